"""Run a plan's fleet through a day that it was not planned on, or run a day again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from planner.case.problem import Problem
from planner.decomposition.branch_and_price import minimise
from planner.decomposition.master import Master
from planner.methods.exact import exact_model
from planner.model.notation import Model, Relation
from planner.model.responding_sets import RespondingSets
from planner.model.terms import Terms
from planner.plan.decisions import Operation, islanding_penalties
from planner.plan.plan import Plan
from planner.progress import Watch


@dataclass(frozen=True, eq=False)
class Operator:
    """Schedules days under the security rule of the method that made the plan."""

    method: str
    terms: Terms
    sets: RespondingSets | None
    #: How far from its optimum a day of weight 1 may stop.
    allowance: float

    @classmethod
    def of(cls, plan: Plan, gap: float) -> Operator:
        design = plan.design
        paid = float(islanding_penalties(plan.problem, plan.operation.island_load_kw).max())
        return cls(
            plan.method,
            Terms(design.built, design.upgraded, penalty_floor=paid),
            RespondingSets.of(plan.case, design.built) if plan.method == "certified" else None,
            gap * abs(plan.costs.total) / plan.case.weights.sum(),
        )

    def operate(self, day: Problem, near: Operation | None = None) -> Operation | None:
        """The cheapest secure operation, or None if none was found.

        With `near`, the responding sets are kept and ties go to that operation.
        """
        if self.method in ("base", "certified"):
            master = Master(day, self.terms, self.sets)
        else:
            master = exact_model(day, self.terms)
        if near is not None:
            _anchor(master, near)
        best = minimise(master, Watch(), 0.0, self.allowance * day.weight.sum() / 24).best
        return best.operation.rounded() if best else None


def _anchor(master: Master, near: Operation) -> None:
    m, problem = master.model, master.problem
    if master.pricing:
        master.pricing.prescribe(near.responding)
    master.limit_reactive_power(set(m.hours))
    moves = [[m.output[u][h] - near.output_kw[u, h] for h in m.hours] for u in m.units]
    moves += [
        [m.kvar_given[u, h] - m.kvar_taken[u, h] - near.reactive_kvar[u, h] for h in m.hours]
        for u in m.units
    ]
    shift_kw = near.load_kw - problem.demand_kw
    moves += [
        [m.raised[n, h] - m.lowered[n, h] - shift_kw[n, h] for h in m.hours] for n in m.flexible
    ]
    price = 1e-3 * (np.abs(problem.import_price).mean() + 1e-3) * (problem.weight + 1e-3)
    m.near = block = pyo.Block()
    block.away = pyo.Var(range(len(moves)), m.hours, [1, -1], bounds=(0, None))
    block.cost = pyo.Objective(expr=sum(price[h] * each for (_, h, _), each in block.away.items()))

    @block.Constraint(range(len(moves)), m.hours)
    def distance(block: Model, n: int, h: int) -> Relation:
        return moves[n][h] == block.away[n, h, 1] - block.away[n, h, -1]

    master.solver.load(block)

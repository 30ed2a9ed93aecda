"""Run a plan's fleet through a day that it was not planned on, or run a day again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from planner.case.problem import Problem
from planner.decomposition.branch_and_price import minimise
from planner.decomposition.master import PlanningModel
from planner.methods.exact import exact_model
from planner.model.responding_sets import RespondingSets
from planner.model.terms import Terms
from planner.plan.decisions import Operation, islanding_penalties
from planner.plan.plan import Plan
from planner.progress import Watch
from planner.solver.highs import dot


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
        """The cheapest secure operation, or None if there is none.

        With `near`, the responding sets are kept and ties go to that operation.
        """
        if self.method in ("base", "certified"):
            model = PlanningModel(day, self.terms, self.sets)
        else:
            model = exact_model(day, self.terms)
        if near is not None:
            _anchor(model, near)
        best = minimise(model, Watch(), 0.0, self.allowance * day.weight.sum() / 24).best
        return best.operation.rounded() if best else None


def _anchor(model: PlanningModel, near: Operation) -> None:
    solver, problem, units = model.solver, model.problem, model.units
    if model.responding:
        model.responding.prescribe(near.responding)
    hours = range(problem.hour_count)
    pairs = [(units.output[asset], near.output_kw[asset]) for asset in units.output]
    pairs += [
        ([given[h] - taken[h] for h in hours], near.reactive_kvar[asset])
        for asset, (given, taken) in units.reactive.items()
    ]
    pairs += [
        ([raised[h] - lowered[h] for h in hours], near.load_kw[n] - problem.demand_kw[n])
        for n, (raised, lowered) in model.loads.shifts.items()
    ]
    units.limit_reactive_power(set(hours))
    price = 1e-3 * (np.abs(problem.import_price).mean() + 1e-3) * (problem.weight + 1e-3)
    for expressions, targets in pairs:
        above, below = (
            solver.variables(name, len(hours), 0, np.inf) for name in ("above", "below")
        )
        solver.constrain(
            "near", (expressions[h] - above[h] + below[h] == targets[h].item() for h in hours)
        )
        solver.charge(dot(price, above.items) + dot(price, below.items))

"""Run a plan's fleet through a day that it was not planned on, or run a day again."""

from __future__ import annotations

from dataclasses import dataclass

from dynamics.arrays import Flags
from planner.case.problem import Problem
from planner.decomposition.branch_and_price import Outcome, minimise
from planner.decomposition.master import Master
from planner.methods.exact import exact_model
from planner.model.responding_sets import RespondingSets
from planner.model.terms import Terms
from planner.plan.decisions import Operation, islanding_penalties
from planner.plan.plan import Plan
from planner.progress import Watch


@dataclass(frozen=True, eq=False)
class OperatedDay:
    """A day, with its true losses if it has any. If it has no operation, `reason` may say why."""

    problem: Problem
    operation: Operation | None
    upgraded: Flags | None = None
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Operator:
    """Schedules days under the security rule of the method that made the plan."""

    method: str
    terms: Terms
    sets: RespondingSets | None
    #: How far from its optimum a day of weight 1 may stop.
    allowance: float
    #: Whether each hour must also pass in simulation.
    simulates: bool = False

    @classmethod
    def of(cls, plan: Plan, gap: float) -> Operator:
        design = plan.design
        paid = float(islanding_penalties(plan.problem, plan.operation.island_load_kw).max())
        return cls(
            plan.method,
            Terms(design.built, design.upgraded, penalty_floor=paid),
            RespondingSets.of(plan.case, design.built) if plan.method == "certified" else None,
            gap * abs(plan.costs.total) / plan.case.weights.sum(),
            plan.method == "certified" and plan.case.needs_settling,
        )

    def operate(self, day: Problem) -> Operation | None:
        """The cheapest secure operation without losses, or None if none was found."""
        best = self.solve(day, self.terms)[1].best
        return best.operation.rounded() if best else None

    def solve(self, day: Problem, terms: Terms) -> tuple[Master, Outcome]:
        if self.method in ("base", "certified"):
            master = Master(day, terms, self.sets)
        else:
            master = exact_model(day, terms)
        return master, minimise(master, Watch(), 0.0, self.allowance * day.weight.sum() / 24)

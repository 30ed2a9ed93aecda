"""Run a plan's fleet through a day that it was not planned on, or run a day again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags
from planner.decomposition.branch_and_price import Outcome, Solution, minimise
from planner.decomposition.master import Master
from planner.methods.exact import exact_model
from planner.methods.month_switching import MonthSwitching
from planner.methods.tidying import tidy
from planner.model.responding_sets import RespondingSets, forming_sets
from planner.model.terms import Terms
from planner.plan.decisions import Design, Operation, islanding_penalties
from planner.plan.marginal_bill import with_rest_of_month
from planner.plan.plan import BASELINE, Plan
from planner.problem.problem import Problem, hours_of
from planner.progress import OutOfTimeError, Watch

#: Each day stops this near its optimum, unless the plan's own gap is wider.
DAY_GAP = 1e-3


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
    watch: Watch
    #: Whether each hour must also pass in simulation.
    simulates: bool = False

    @classmethod
    def for_solution(
        cls, problem: Problem, sets: RespondingSets, found: Solution, watch: Watch
    ) -> Operator:
        """To run the planning days of a `certified` solution again."""
        paid = float(islanding_penalties(problem, found.operation.island_load_kw).max())
        terms = Terms(found.design.built, found.design.upgraded, penalty_floor=paid, smooth=True)
        daily_cost = abs(found.objective) / problem.case.weights.sum()
        return cls(
            "certified", terms, sets, DAY_GAP * daily_cost, watch, problem.case.needs_settling
        )

    @classmethod
    def of(cls, plan: Plan, gap: float, watch: Watch) -> Operator:
        """The plan must have an asset for each bank."""
        design = plan.design
        paid = float(islanding_penalties(plan.problem, plan.operation.island_load_kw).max())
        sets = None
        if plan.method == "certified":
            sets = RespondingSets.of(plan.case, forming_sets(plan.case, design.built))
        return cls(
            plan.method,
            Terms(design.built, design.upgraded, penalty_floor=paid, smooth=True),
            sets and sets.without_trips(design.built),
            gap * abs(plan.costs.total) / plan.case.weights.sum(),
            watch,
            plan.method == "certified" and plan.case.needs_settling,
        )

    def operate(self, day: Problem) -> Operation | None:
        """The cheapest secure operation without losses, or None if none was found."""
        best = self.solve(day, self.terms)[1].best
        return self.tidied(day, best.operation).rounded() if best else None

    def tidied(self, day: Problem, operation: Operation, *, smooth: bool = True) -> Operation:
        """The same cost with fewer idle machines and starts. Say if it is `smooth` already."""
        if self.sets is None or self.terms.built is None or self.terms.upgraded is None:
            return operation
        sets, design = self.sets, Design(self.terms.built, self.terms.upgraded)
        exact = replace(self, allowance=0.0)

        def run_with(responding: Flags) -> Operation | None:
            allowed = np.arange(len(sets.shares))[:, None] == sets.find(responding)
            if not allowed.any(axis=0).all():
                return None
            terms = replace(self.terms, allowed_sets=allowed, armed=operation.armed.astype(float))
            best = exact.solve(day, terms)[1].best
            return best.operation if best else None

        return tidy(day, design, operation, sets, run_with, smooth=smooth)

    def tidied_solution(self, problem: Problem, found: Solution) -> Solution:
        """Every day of a solution that was not made `smooth`."""
        apart = with_rest_of_month(problem, found.operation.grid_kw)
        days = [
            self.tidied(apart.on_days([n]), found.operation.at(hours_of([n])), smooth=False)
            for n in range(len(problem.days))
        ]
        return Solution.of(problem, found.design, Operation.joined(days))

    def solve(self, day: Problem, terms: Terms) -> tuple[Master, Outcome]:
        master = self._build(day, terms)
        outcome = minimise(master, self.watch, 0.0, self.allowance * day.weight.sum() / 24)
        if outcome.timed_out:
            raise OutOfTimeError
        return master, outcome

    def for_month(self, month: Problem) -> MonthSwitching:
        allowance = self.allowance * month.weight.sum() / 24
        return MonthSwitching(self._build, month, self.terms, self.watch, allowance)

    def _build(self, days: Problem, terms: Terms) -> Master:
        if self.method in ("base", "certified", BASELINE):
            return Master(days, replace(terms, switching=self.method == BASELINE), self.sets)
        return exact_model(days, terms)

"""The steps from a problem to a plan: the planning days, their losses, and the whole year."""

from __future__ import annotations

from dataclasses import dataclass

from planner.jobs.parallel import Workers
from planner.methods.catalogue import plan_problem
from planner.plan.plan import Keep, Plan
from planner.problem.problem import Problem
from planner.progress import Watch
from planner.series.hourly import FEW_DAYS
from validation.prove.year import plan_whole_year


@dataclass(frozen=True)
class Planning:
    """How to plan."""

    method: str
    gap: float
    whole_year: bool
    with_losses: bool

    def runs_year(self, problem: Problem) -> bool:
        case = problem.case
        a_history = case.day_count > FEW_DAYS and case.spec.profiles.weights is None
        return self.whole_year and (a_history or len(problem.days) < case.day_count)

    def on_days(self, problem: Problem, watch: Watch, keep: Keep | None = None) -> Plan:
        def plan_once(days: Problem) -> Plan:
            return plan_problem(days, self.method, self.gap, watch, keep)

        if not self.with_losses:
            return plan_once(problem)
        from planner.methods.with_losses import plan_with_losses

        return plan_with_losses(problem, plan_once, self.gap, watch)

    def finished(
        self,
        first: Plan,
        problem: Problem,
        workers: Workers | None,
        watch: Watch,
        keep: Keep = lambda _: None,
    ) -> Plan:
        """`first` is the plan on the problem's own days."""
        if not self.runs_year(problem):
            return first

        def make_plan(days: Problem) -> Plan:
            # The rest of the time is for running the year with it.
            return first if days is problem else self.on_days(days, watch.share(0.4))

        return plan_whole_year(problem, make_plan, self.gap, workers, watch, keep)

"""The steps from a problem to a plan: the planning days, their losses, and the whole year."""

from __future__ import annotations

from dataclasses import dataclass

from planner.case.problem import Problem
from planner.methods.catalogue import plan_problem
from planner.plan.plan import Plan
from planner.progress import Progress, Watch
from planner.series.hourly import FEW_DAYS
from validation.jobs.parallel import Workers
from validation.prove.year import plan_whole_year


@dataclass(frozen=True)
class Planning:
    """How to plan. The time limit holds for each solve of the planning days."""

    method: str
    gap: float
    time_limit_s: float | None
    whole_year: bool
    with_losses: bool

    def runs_year(self, problem: Problem) -> bool:
        case = problem.case
        a_history = case.day_count > FEW_DAYS and case.spec.profiles.weights is None
        return self.whole_year and (a_history or len(problem.days) < case.day_count)

    def on_days(self, problem: Problem, progress: Progress | None = None) -> Plan:
        def plan_once(days: Problem) -> Plan:
            return plan_problem(days, self.method, self.gap, Watch(self.time_limit_s, progress))

        if not self.with_losses:
            return plan_once(problem)
        from planner.methods.with_losses import plan_with_losses

        return plan_with_losses(problem, plan_once, self.gap, progress or (lambda _: None))

    def finished(
        self,
        first: Plan,
        problem: Problem,
        workers: Workers | None,
        progress: Progress | None = None,
    ) -> Plan:
        """`first` is the plan on the problem's own days."""
        if not self.runs_year(problem):
            return first

        def make_plan(days: Problem) -> Plan:
            return first if days is problem else self.on_days(days, progress)

        return plan_whole_year(problem, make_plan, self.gap, workers, progress or (lambda _: None))

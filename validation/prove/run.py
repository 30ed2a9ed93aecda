"""Plan a case and prove the plan."""

from __future__ import annotations

from planner.case.case import Case
from planner.case.problem import Problem
from planner.files.tables.hourly import FEW_DAYS
from planner.methods.catalogue import DEFAULT_GAP, check_settings, plan_problem
from planner.plan.plan import Plan
from planner.progress import Progress, Watch
from validation.crosscheck.pandapower_hours import check_power_flow
from validation.jobs.parallel import Workers
from validation.prove.year import plan_whole_year
from validation.verify.every_hour import verify_plan
from validation.verify.verification import Verification


def run_case(
    case: Case,
    method: str = "certified",
    *,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    whole_year: bool = True,
    ac: bool = False,
    workers: Workers | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Plan and verify. The plan is the result's `plan`.

    If days were clustered, `whole_year` operates and verifies every real day, and plans again
    with any that fail. `ac` plans with the losses and voltages of an AC power flow. The time
    limit holds for each of the planning runs that this takes.
    """
    check_settings(method, gap, time_limit_s)
    say = progress or (lambda _: None)

    def plan_once(problem: Problem) -> Plan:
        return plan_problem(problem, method, gap, Watch(time_limit_s, progress))

    def make_plan(problem: Problem) -> Plan:
        if not ac:
            return plan_once(problem)
        from planner.methods.with_losses import plan_with_losses

        return plan_with_losses(problem, plan_once, gap, say)

    say("Choosing the planning days")
    problem = Problem.of(case)
    a_history = case.day_count > FEW_DAYS and case.spec.profiles.weights is None
    if whole_year and (a_history or len(problem.days) < case.day_count):
        plan = plan_whole_year(problem, make_plan, gap, workers, say)
    else:
        plan = make_plan(problem)
    say(f"Simulating islanding in {plan.problem.hour_count:,} hours")
    found = verify_plan(plan, progress=progress)
    return check_power_flow(found) if ac else found

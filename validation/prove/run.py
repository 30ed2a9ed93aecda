"""Plan a case and prove the plan."""

from __future__ import annotations

import math
from dataclasses import replace

from planner.case.case import Case
from planner.jobs.parallel import Workers, standing_by
from planner.methods.baselines import start_baselines
from planner.methods.catalogue import DEFAULT_GAP, check_settings
from planner.methods.outer_loop import Planning
from planner.operation.year import STRETCH_DAYS
from planner.plan.plan import CHECKING_IN_PANDAPOWER, Keep, Plan
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Progress, Watch
from validation.crosscheck.pandapower_hours import check_power_flow
from validation.study.first_look import with_risk
from validation.verify.every_hour import verify_plan
from validation.verify.verification import Verification

#: The shares of a time limit by which the planning days and the year must be done. If there is no
#: year to run, the days have its share too.
_DAYS_SHARE, _YEAR_SHARE = 0.4, 0.8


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
    baselines: bool = True,
    keep: Keep | None = None,
    risk: bool = True,
) -> Verification:
    """Plan and verify. The plan is the result's `plan`.

    If days were clustered, `whole_year` operates and verifies every real day, and plans again
    with any that fail. `ac` plans with the losses and voltages of an AC power flow. `baselines`
    also plans without security, with and without the candidates, to say whether the plan pays.
    The time limit holds for all of this together, and the plan's `left_undone` lists the steps
    that it cut. `keep` is given each plan that is the best so far. With `risk`, a case that has no
    [uncertainty] gets an estimate of how often its plan would fail.
    """
    check_settings(method, gap, time_limit_s)
    watch, keep = Watch(time_limit_s, progress), keep or (lambda _: None)

    watch.say("Choosing the planning days")
    problem, planning = Problem.of(case), Planning(method, gap, whole_year, ac)
    runs_year = planning.runs_year(problem)
    for_days, for_year = (
        watch.share(_DAYS_SHARE if runs_year else _YEAR_SHARE),
        watch.share(_YEAR_SHARE),
    )
    jobs = math.ceil(case.day_count / (STRETCH_DAYS + 1)) if runs_year else 1
    with standing_by(
        workers, jobs, start_baselines.__module__, at_once=bool(time_limit_s)
    ) as ready:
        compare = start_baselines(problem, planning, ready, watch) if baselines else None
        try:
            plan = planning.on_days(problem, for_days, keep)
        except OutOfTimeError:  # any plan is worth more than the steps after it
            plan = planning.on_days(problem, watch, keep)
        plan = planning.finished(plan, ready, for_year, keep)
        keep(plan)
        watch.say(f"Simulating each event in {plan.problem.hour_count:,} hours")
        found = verify_plan(plan, progress=progress, deadline=watch.deadline, workers=ready)
        found = with_risk(found) if risk and not watch.is_over else found
        if compare and found.plan:
            found = replace(found, plan=compare(found.plan))
    if ac and watch.is_over and found.plan:
        return replace(found, plan=found.plan.without(CHECKING_IN_PANDAPOWER))
    return check_power_flow(found) if ac else found


def plan_and_compare(
    case: Case, method: str, gap: float, watch: Watch, keep: Keep = lambda _: None
) -> Plan:
    """A plan of the planning days, compared with the baselines of the same days."""
    problem, planning = Problem.of(case), Planning(method, gap, whole_year=False, with_losses=False)
    plan = planning.on_days(problem, watch.share(0.9), keep)
    return start_baselines(plan.problem, planning, None, watch)(plan)

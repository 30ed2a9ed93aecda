"""Plan a case and prove the plan."""

from __future__ import annotations

import math
from dataclasses import replace

from planner.case.case import Case
from planner.case.problem import Problem
from planner.methods.catalogue import DEFAULT_GAP, check_settings
from planner.methods.continuous_year import STRETCH_DAYS
from planner.plan.plan import Plan
from planner.progress import Progress
from validation.crosscheck.pandapower_hours import check_power_flow
from validation.jobs.parallel import Workers, standing_by
from validation.prove.baselines import start_baselines
from validation.prove.planning import Planning
from validation.verify.every_hour import verify_plan
from validation.verify.verification import Verification

_COMPARING = "Comparing with doing nothing, and with the cheapest plan"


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
) -> Verification:
    """Plan and verify. The plan is the result's `plan`.

    If days were clustered, `whole_year` operates and verifies every real day, and plans again
    with any that fail. `ac` plans with the losses and voltages of an AC power flow. The time
    limit holds for each of the planning runs that this takes. `baselines` also plans without
    security, with and without the candidates, to say whether the plan pays.
    """
    check_settings(method, gap, time_limit_s)
    say = progress or (lambda _: None)

    say("Choosing the planning days")
    problem, planning = Problem.of(case), Planning(method, gap, time_limit_s, whole_year, ac)
    jobs = math.ceil(case.day_count / (STRETCH_DAYS + 1)) if planning.runs_year(problem) else 1
    with standing_by(workers, jobs, start_baselines.__module__) as ready:
        compared = start_baselines(problem, planning, ready) if baselines else None
        plan = planning.finished(planning.on_days(problem, progress), problem, ready, progress)
        say(f"Simulating islanding in {plan.problem.hour_count:,} hours")
        found = verify_plan(plan, progress=progress)
        if compared and found.plan:
            say(_COMPARING)
            found = replace(found, plan=replace(found.plan, baselines=compared()))
    return check_power_flow(found) if ac else found


def with_baselines(plan: Plan, gap: float, time_limit_s: float | None, say: Progress) -> Plan:
    """A plan of the planning days, compared with the baselines of the same days."""
    say(_COMPARING)
    planning = Planning(plan.method, gap, time_limit_s, whole_year=False, with_losses=False)
    return replace(plan, baselines=start_baselines(plan.problem, planning, None)())

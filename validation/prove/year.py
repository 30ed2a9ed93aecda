"""Run a plan made on representative days through every real day."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planner.case.days import real_days, single_out
from planner.case.problem import Corrections, Problem, hours_of
from planner.errors import SolverError
from planner.methods.daily_operation import OperatedDay, Operator
from planner.plan.audit import require_sound
from planner.plan.decisions import Operation
from planner.plan.plan import Estimate, Plan
from planner.progress import Progress
from validation.jobs.parallel import Workers, run_jobs

_DAYS_PER_JOB = 6
#: Each day stops this near its optimum, unless the plan's own gap is wider.
_DAY_GAP = 1e-3


@dataclass(frozen=True)
class _Job:
    operator: Operator
    problem: Problem
    with_losses: bool


def _operate_days(job: _Job) -> list[OperatedDay]:
    days = (job.problem.on_days([place]) for place in range(len(job.problem.days)))
    lossless = [OperatedDay(day, job.operator.operate(day)) for day in days]
    return [_settled(job, day) for day in lossless]


def _settled(job: _Job, day: OperatedDay) -> OperatedDay:
    if day.operation is None or not (job.with_losses or job.operator.simulates):
        return day
    from planner.methods.settling.day import settle_day

    try:
        return settle_day(job.operator, day.problem, day.operation, with_losses=job.with_losses)
    except SolverError:
        return replace(day, operation=None)  # it then joins the planning days


def plan_whole_year(
    problem: Problem,
    make_plan: Callable[[Problem], Plan],
    gap: float,
    workers: Workers | None,
    say: Progress,
) -> Plan:
    """Plan, add the days that the fleet cannot serve, and plan again until it serves them all."""
    year = Problem(problem.case, real_days(problem.case))
    added: list[int] = []
    failed: list[int] = []
    while True:
        plan = make_plan(problem)
        operator = Operator.of(plan, max(gap, _DAY_GAP))
        done: dict[int, OperatedDay] = {
            day.sources[0]: OperatedDay(
                plan.problem.on_days([place]), plan.operation.at(hours_of([place]))
            )
            for place, day in enumerate(problem.days)
            if len(day.sources) == 1
        }
        # The days that failed the last fleet are the likeliest to fail this one.
        for batch in (failed, range(len(year.days))):
            done |= _replay(
                year, [day for day in batch if day not in done], operator, plan, workers, say
            )
            if failed := sorted(day for day, found in done.items() if found.operation is None):
                break
        if not failed:
            return _whole_year(plan, year, [done[day] for day in sorted(done)], added)
        joining, days = _hardest(year, plan, failed), problem.days
        say(
            f"No secure operation was found for {len(failed)} days; planning again with"
            f" {len(joining)} of them"
        )
        for day in joining:
            days = single_out(days, day)
        problem, added = Problem(problem.case, days), added + joining


def _replay(
    year: Problem,
    days: list[int],
    operator: Operator,
    plan: Plan,
    workers: Workers | None,
    say: Progress,
) -> dict[int, OperatedDay]:
    groups = [tuple(days[n : n + _DAYS_PER_JOB]) for n in range(0, len(days), _DAYS_PER_JOB)]
    with_losses = plan.problem.corrections is not None
    jobs = {group: _Job(operator, year.on_days(group), with_losses) for group in groups}
    done: dict[int, OperatedDay] = {}
    for group, settled in run_jobs(_operate_days, jobs, workers, say):
        done.update(zip(group, settled, strict=True))
        say(f"Operating the real days: {len(done)} of {len(days)}")
    return done


def _hardest(year: Problem, plan: Plan, failed: list[int]) -> list[int]:
    """Of the failed days, those with the highest peak and the most energy to cover."""
    variable = plan.design.built & [isinstance(a.spec.availability, str) for a in year.assets]
    net_kw = (year.demand_kw.sum(axis=0) - year.available_kw[variable].sum(axis=0)).reshape(-1, 24)[
        failed
    ]
    return sorted({failed[np.argmax(score)] for score in (net_kw.max(axis=1), net_kw.sum(axis=1))})


def _whole_year(plan: Plan, year: Problem, settled: list[OperatedDay], added: list[int]) -> Plan:
    if plan.problem.corrections is not None:
        year = replace(year, corrections=Corrections.joined([day.problem for day in settled]))
    whole = replace(
        plan,
        problem=year,
        operation=Operation.joined([day.operation for day in settled if day.operation]),
        estimate=Estimate(plan.costs, len(plan.problem.days), [day + 1 for day in added]),
    )
    require_sound(whole)
    return whole

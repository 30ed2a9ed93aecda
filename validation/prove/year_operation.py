"""One fleet through every real day, on as many workers as there are."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from planner.jobs.parallel import Workers, run_jobs
from planner.methods.continuous_year import YearRunner
from planner.methods.daily_operation import DAY_GAP, OperatedDay, Operator
from planner.plan.audit import require_sound
from planner.plan.banks import Banks
from planner.plan.decisions import Operation
from planner.plan.plan import Estimate, Plan
from planner.problem.boundary import LossCorrections
from planner.problem.problem import Problem, hours_of
from planner.progress import OutOfTimeError, Watch
from validation.prove.estimate_error import FAR_SHARE, excess_costs

#: So many of the days that failed the last fleet are tried before the rest of the year.
_FIRST_TRIED = 12


def operate_year(
    plan: Plan, gap: float, likely_to_fail: list[int], workers: Workers | None, watch: Watch
) -> Plan | list[int]:
    """The plan on every real day; or the days, from 0, for which no secure operation was found."""
    banks = Banks(plan.problem)
    runner = _runner(banks.merged(plan), gap, watch)
    first = likely_to_fail[:: len(likely_to_fail) // _FIRST_TRIED + 1]
    if failed := [day for day in first if runner.alone(day).operation is None]:
        return failed
    done, apart, count = dict[int, OperatedDay](), list[int](), plan.case.day_count
    jobs = {days[0]: (runner, days) for days in runner.stretches}
    for _, (operated, unjoined) in run_jobs(_run_stretch, jobs, workers, watch.say):
        done, apart = done | operated, apart + unjoined
        seams = [day for day in range(1, count - 1) if day not in done]
        ready = [day for day in seams if day - 1 in done and day + 1 in done]
        apart += [day for day in ready if not runner.fill(done, day)]
        watch.say(f"Operating the real days: {len(done)} of {count}")
    apart += [day for day in range(count) if day not in done and not runner.fill(done, day)]
    if failed := [day for day in range(count) if done[day].operation is None]:
        return failed
    alone = dict(done)
    for day in sorted(set(apart)):
        if done[day] is alone[day]:  # else it was joined along with another
            runner.join(done, day)

    year = _assembled(plan, banks, runner, done)
    if not runner.by_month and year.costs.total > plan.costs.total + FAR_SHARE * abs(
        plan.costs.total
    ):
        watch.say("Running the dearest days again with their neighbours")
        with suppress(OutOfTimeError):
            runner.improve(done, np.argsort(-excess_costs(plan, year), kind="stable").tolist())
        year = _assembled(plan, banks, runner, done)
    require_sound(year)
    return year


def _assembled(plan: Plan, banks: Banks, runner: YearRunner, done: dict[int, OperatedDay]) -> Plan:
    days = [done[day] for day in sorted(done)]
    corrections = (
        LossCorrections.joined([day.problem.corrections for day in days])
        if runner.with_losses
        else None
    )
    operation = Operation.joined([day.operation for day in days if day.operation])
    return replace(
        plan,
        problem=replace(
            Problem.of_year(plan.case), corrections=corrections, continuous=runner.joins
        ),
        operation=banks.split(banks.counts(plan.design.built), operation).rounded(),
        estimate=Estimate(plan.costs, len(plan.problem.days), []),
    )


def _runner(banked: Plan, gap: float, watch: Watch) -> YearRunner:
    problem = banked.problem
    known = {
        day.sources[0]: OperatedDay(problem.on_days([n]), banked.operation.at(hours_of([n])))
        for n, day in enumerate(problem.days)
        if len(day.sources) == 1
    }
    return YearRunner(
        Problem.of_year(banked.case),
        Operator.of(banked, max(gap, DAY_GAP), watch),
        with_losses=problem.corrections is not None,
        known=known,
        joins=banked.case.spec.profiles.weights is None,
    )


def _run_stretch(job: tuple[YearRunner, Sequence[int]]) -> tuple[dict[int, OperatedDay], list[int]]:
    return job[0].stretch(job[1])

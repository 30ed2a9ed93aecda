"""A plan's fleet on days that the search did not give it: with true losses, and every real day."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from planner.decomposition.master import Builder, Master, certified_master
from planner.jobs.parallel import Workers
from planner.methods.estimate_error import FAR_SHARE, excess_costs
from planner.methods.paper.exact import exact_model
from planner.model.islanding.responding_sets import RespondingSets, forming_sets
from planner.model.settings import ModelSettings
from planner.operation.operator import DAY_GAP, Operated, Operator
from planner.operation.peak_search import set_accuracy
from planner.operation.running_hours import dual_price, fit_running_hours
from planner.operation.window import joined
from planner.operation.year import Days, Year
from planner.plan.audit import require_sound
from planner.plan.banks import Banks
from planner.plan.marginal_bill import with_rest_of_month
from planner.plan.plan import BASELINE, Estimate, Plan
from planner.problem.problem import Problem, hours_of
from planner.progress import OutOfTimeError, Watch

#: So many of the days that failed the last fleet are tried before the rest of the year.
_FIRST_TRIED = 12


def operator_of(plan: Plan, gap: float, watch: Watch) -> Operator:
    """Under the security rule of the plan's method. The plan must have an asset for each bank."""
    problem, built, sets = plan.problem, plan.design.built, None
    if plan.method == "certified":
        sets = RespondingSets.of(
            plan.case, forming_sets(plan.case, built), set_accuracy(problem, gap)
        )
        sets = sets.without_trips(built)
    build: Builder = partial(certified_master, sets)
    if plan.method not in ("certified", BASELINE):
        build = Master if plan.method == "base" else exact_model
    bill = with_rest_of_month(problem, plan.operation.grid_kw).rest_of_month
    operator = Operator(build, ModelSettings(), sets, watch, 0.0, bool(problem.corrections), bill)
    return operator.like(problem, plan.design, plan.operation, gap)


def operate_year(
    plan: Plan, gap: float, likely_to_fail: list[int], workers: Workers | None, watch: Watch
) -> Plan | list[int]:
    """The plan on every real day; or the days, from 0, for which no secure operation was found.

    Raises `TooManyHoursError` if the fleet's year cannot keep within `max_running_h`.
    """
    banks = Banks(plan.problem)
    banked = banks.merged(plan)
    year = whole = _year_of(banked, gap, watch)
    if limited := plan.design.built[plan.problem.limited].any():
        price = dual_price(year.operator, banked.problem.with_running())
        year = year.with_running(price, np.full(len(price), np.inf))

    def assembled(done: Days) -> Plan:
        problem, operation = joined(Problem.of_year(plan.case), [done[n] for n in sorted(done)])
        return replace(
            plan,
            problem=replace(problem, continuous=year.joins),
            operation=banks.split(banks.counts(plan.design.built), operation).rounded(),
            estimate=Estimate(plan.costs, len(plan.problem.days), []),
        )

    first = likely_to_fail[:: len(likely_to_fail) // _FIRST_TRIED + 1]
    if failed := [day for day in first if year.alone(day).operation is None]:
        return failed
    done = year.run(workers)
    if failed := [day for day in sorted(done) if done[day].operation is None]:
        return failed
    found = assembled(done)
    excess = found.costs.total - plan.costs.total
    if not year.by_month and excess > FAR_SHARE * abs(plan.costs.total):
        watch.say("Running the dearest days again with their neighbours")
        with suppress(OutOfTimeError):
            year.improve(done, np.argsort(-excess_costs(plan, found), kind="stable").tolist())
        found = assembled(done)
    if limited:
        fit_running_hours(whole, done, price)
        found = assembled(done)
    require_sound(found)
    return found


def _year_of(banked: Plan, gap: float, watch: Watch) -> Year:
    problem, year = banked.problem, Problem.of_year(banked.case)
    known = {
        day.sources[0]: Operated(problem.on_days([n]), banked.operation.at(hours_of([n])))
        for n, day in enumerate(problem.days)
        if len(day.sources) == 1
    }
    # A baseline's month is often a plain linear program, and far quicker than its days. With no
    # grid its machines must be switched, which a month does worse than a day.
    is_baseline, joins = banked.method == BASELINE, banked.case.spec.profiles.weights is None
    operator = operator_of(banked, max(gap, DAY_GAP), watch)
    return Year(
        year, operator, known, joins, year.tied_by_bill or (is_baseline and year.case.has_grid)
    )

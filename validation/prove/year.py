"""Run a plan made on representative days through every real day, and learn from the outcome."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from planner.errors import NoPlanError
from planner.jobs.parallel import Workers
from planner.methods.month_search import search_gap
from planner.plan.plan import RUNNING_THE_YEAR, Estimate, Keep, Plan
from planner.problem.days import single_out
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch
from validation.prove.estimate_error import FAR_SHARE, explaining_days, responsible_days
from validation.prove.year_operation import operate_year

#: Most of the estimate's error is common to all fleets. This share is taken to differ among them.
_UNSHARED_ERROR = 1 / 3
_MOST_CORRECTIONS, _MOST_RUNNERS_UP = 3, 2


def plan_whole_year(
    problem: Problem,
    make_plan: Callable[[Problem], Plan],
    gap: float,
    workers: Workers | None,
    watch: Watch,
    keep: Keep,
) -> Plan:
    """The cheapest year of the fleets that the planning days, as they improve, put forward."""
    search = _YearSearch(problem, make_plan, search_gap(problem, gap), workers, watch, keep)
    try:
        year = search.best()
    except OutOfTimeError:
        return replace(search.latest, status="time_limit").without(RUNNING_THE_YEAR)
    if search.cut_short:
        return replace(year, status="time_limit").without("the search for a cheaper year")
    return year


class _YearSearch:
    def __init__(
        self,
        problem: Problem,
        make_plan: Callable[[Problem], Plan],
        gap: float,
        workers: Workers | None,
        watch: Watch,
        keep: Keep,
    ) -> None:
        self.problem, self.make_plan, self.gap = problem, make_plan, gap
        self.workers, self.watch, self.keep = workers, watch, keep
        self.latest, self.cut_short = make_plan(problem), False
        self.years: dict[bytes, Plan] = {}
        self.added: list[int] = []
        self.added_for_cost: list[int] = []

    def best(self) -> Plan:
        plan, year = self.secure_year()
        for _ in range(_MOST_CORRECTIONS):
            if not _far(plan, year):
                break
            days, joining = explaining_days(plan, year)
            self.watch.say(
                f"The year costs {plan.case.money(year.costs.total)} against an estimate of"
                f" {plan.case.money(plan.costs.total)}; planning again with {len(joining)} more"
                " real days"
            )
            self.problem = Problem(plan.case, days)
            try:
                plan, year = self.secure_year()
            except NoPlanError as error:
                self.cut_short = isinstance(error, OutOfTimeError)
                self.problem = Problem(plan.case, plan.problem.days)
                break  # the year in hand is sound all the same
            self.added_for_cost += [day + 1 for day in joining]
        self.try_runners_up(plan, year)
        return self.cheapest(plan)

    def secure_year(self) -> tuple[Plan, Plan]:
        """Plan, add the days that the fleet cannot serve, and plan again until it serves all."""
        failed: list[int] = []
        while True:
            plan = self.latest = self.make_plan(self.problem)
            year = self.operated(plan, failed)
            if isinstance(year, Plan):
                return plan, year
            failed, days = year, self.problem.days
            joining = _hardest(plan, failed)
            self.watch.say(
                f"No secure operation was found for {len(failed)} days; planning again with"
                f" {len(joining)} of them"
            )
            for day in joining:
                days = single_out(days, day)
            self.problem = Problem(plan.case, days)
            self.added += [day + 1 for day in joining]

    def operated(self, plan: Plan, likely_to_fail: list[int]) -> Plan | list[int]:
        """A fleet is run again only if its worst penalty, to which each day is held, has moved."""
        known = self.years.get(_fleet(plan))
        if known and known.estimate:
            moved = abs(plan.costs.islanding - known.estimate.costs.islanding)
            if moved < FAR_SHARE / 5 * abs(plan.costs.total):
                return known
        year = operate_year(plan, self.gap, likely_to_fail, self.workers, self.watch)
        if isinstance(year, Plan) and not (known and known.costs.total < year.costs.total):
            self.years[_fleet(plan)] = year
            self.keep(min(self.years.values(), key=lambda each: each.costs.total))
        return self.years.get(_fleet(plan), year)

    def try_runners_up(self, plan: Plan, year: Plan) -> None:
        """A fleet is close if the estimate's own error could put it ahead by more than the gap."""
        error = _UNSHARED_ERROR * abs(year.costs.total - plan.costs.total)
        reach = error - self.gap * abs(plan.costs.total)
        ceiling = plan.costs.total + min(reach, FAR_SHARE * abs(plan.costs.total))
        close = [built for built, cost in plan.runners_up if cost < ceiling]
        for built in close[:_MOST_RUNNERS_UP]:
            try:
                other = self.make_plan(replace(self.problem, fleet=built))
                if other.costs.total < ceiling:
                    self.watch.say("Trying a fleet that came a close second")
                    self.operated(other, [])
            except NoPlanError as error:
                self.cut_short |= isinstance(error, OutOfTimeError)

    def cheapest(self, plan: Plan) -> Plan:
        """Its estimate and its gap are those of the last planning days."""
        year = min(self.years.values(), key=lambda each: each.costs.total)
        own, bound = plan, plan.costs.total - plan.gap * abs(plan.costs.total)
        if _fleet(year) != _fleet(plan):
            with suppress(NoPlanError):
                own = self.make_plan(replace(self.problem, fleet=year.design.built))
            # Only `certified` can be held to a fleet.
            year = year if own.built == year.built else self.years[_fleet(plan)]
        estimate = Estimate(
            own.costs,
            len(self.problem.days),
            self.added,
            self.added_for_cost,
            [day + 1 for day in responsible_days(own, year)] if _far(own, year) else [],
            [
                {
                    "built": each.built,
                    "upgraded_lines": each.upgraded_lines,
                    "cost": each.costs.total,
                }
                for each in self.years.values()
                if each is not year
            ],
        )
        gap = max(own.costs.total - bound, 0.0) / max(abs(own.costs.total), 1.0)
        return replace(
            year,
            estimate=estimate,
            gap=plan.gap if own is plan else gap,
            status=plan.status,
            history=plan.history,
            seconds=plan.seconds,
        )


def _fleet(plan: Plan) -> bytes:
    return plan.design.built.tobytes() + plan.design.upgraded.tobytes()


def _far(plan: Plan, year: Plan) -> bool:
    return abs(year.costs.total - plan.costs.total) > FAR_SHARE * abs(plan.costs.total)


def _hardest(plan: Plan, failed: list[int]) -> list[int]:
    """Of the failed days, those with the highest peak and the most energy to cover."""
    days = Problem.of_year(plan.case).on_days(failed)
    variable = plan.design.built & [isinstance(a.spec.availability, str) for a in days.assets]
    net_kw = (days.demand_kw.sum(axis=0) - days.available_kw[variable].sum(axis=0)).reshape(-1, 24)
    return sorted({failed[np.argmax(score)] for score in (net_kw.max(axis=1), net_kw.sum(axis=1))})

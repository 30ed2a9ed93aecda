"""The one loop round the search: plan, check, and plan again with what a check has returned.

A check returns the plan, perhaps refined, if it passes. Otherwise it returns a better problem: one
with the losses that it found, or with further days.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dynamics.arrays import Flags
from planner.errors import NoPlanError
from planner.jobs.parallel import Workers
from planner.methods.catalogue import plan_problem
from planner.methods.estimate_error import FAR_SHARE, explaining_days, is_far, responsible_days
from planner.methods.real_days import operate_year, operator_of
from planner.methods.running_limits import Overruns
from planner.operation.peak_search import search_gap
from planner.operation.running_hours import TooManyHoursError
from planner.operation.window import joined, operate_each_day, power_flow
from planner.plan.ac_flow import feeder_for
from planner.plan.audit import require_sound
from planner.plan.banks import Banks
from planner.plan.plan import RUNNING_THE_YEAR, Estimate, Keep, Plan
from planner.problem.boundary import LossCorrections
from planner.problem.days import single_out
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch
from planner.series.hourly import FEW_DAYS

Check = Callable[[Plan], Plan | Problem]

_MOST_LOSS_ROUNDS, _MOST_CORRECTIONS, _MOST_RUNNERS_UP = 8, 3, 2
#: Most of the estimate's error is common to all fleets. This share is taken to differ among them.
_UNSHARED_ERROR = 1 / 3
#: The share of the time that is left for planning again. The rest is for running the year.
_REPLANNING_SHARE = 0.4


def checked(plan: Plan, checks: Sequence[Check], plan_again: Callable[[Problem], Plan]) -> Plan:
    while True:
        for check in checks:
            found = check(plan)
            if isinstance(found, Problem):
                plan = plan_again(found)
                break
            plan = found
        else:
            return plan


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
        if self.with_losses:
            feeder_for(problem.case, "--ac")
        first = plan_problem(problem, self.method, self.gap, watch, keep)

        def plan_again(days: Problem) -> Plan:
            try:
                return plan_problem(days, self.method, self.gap, watch)
            except OutOfTimeError:  # the first plan's days are then corrected as they are
                return replace(first, problem=days, status="time_limit")

        lacks_losses = self.with_losses and not first.problem.corrections
        return checked(first, [_LossCheck(self.gap, watch)] * lacks_losses, plan_again)

    def finished(
        self, first: Plan, workers: Workers | None, watch: Watch, keep: Keep = lambda _: None
    ) -> Plan:
        """The cheapest year of the fleets that the planning days, as they improve, put forward."""
        if not self.runs_year(first.problem):
            return first
        years = _Years(self, search_gap(first.problem, self.gap), workers, watch, keep, first)
        cut_short = False
        try:
            checked(first, [years.check_security, years.check_estimate], years.plan)
            years.try_runners_up()
        except NoPlanError as error:  # a year in hand is sound all the same
            cut_short = isinstance(error, OutOfTimeError)
            if not (years.by_fleet or cut_short):
                raise
        best = years.cheapest() if years.by_fleet else years.last
        undone = "the search for a cheaper year" if years.by_fleet else RUNNING_THE_YEAR
        return replace(best, status="time_limit").without(undone) if cut_short else best


@dataclass
class _LossCheck:
    """Whether each day of a plan can be corrected until the AC power flow agrees with it."""

    gap: float
    watch: Watch
    rounds: int = 0

    def __call__(self, plan: Plan) -> Plan | Problem:
        banks = Banks(plan.problem)
        banked = banks.merged(plan)
        operator = replace(operator_of(banked, self.gap, Watch()), with_losses=True)
        if plan.problem.corrections is None:
            losses = power_flow(operator, banked.problem, banked.operation)
        else:
            days = [day for _, day in operate_each_day(operator, banked.problem, banked.operation)]
            losses = LossCorrections.joined([day.problem.corrections for day in days])
            if all(day.operation for day in days):
                lossy, operation = joined(plan.problem, days)
                operation = banks.split(banks.counts(plan.design.built), operation)
                require_sound(final := replace(plan, problem=lossy, operation=operation))
                return replace(final, gap_is_estimate=True, gap=_gap_of(final, plan))
        self.rounds += 1
        if self.rounds > _MOST_LOSS_ROUNDS:
            raise NoPlanError(
                f"The plan and the AC power flow did not converge in {_MOST_LOSS_ROUNDS} rounds."
                " The feeder may be near voltage collapse: narrow its voltage band, or plan"
                " without --ac and use `verify --ac`."
            )
        self.watch.say(f"Planning again with losses, round {self.rounds}")
        return replace(plan.problem, corrections=losses)


@dataclass
class _Years:
    """Each fleet's whole year, and the checks that come of running it."""

    planning: Planning
    gap: float
    workers: Workers | None
    watch: Watch
    keep: Keep
    #: The last plan of the planning days; once a year is in hand, the last that has one.
    last: Plan
    by_fleet: dict[bytes, Plan] = field(default_factory=dict)
    failed: list[int] = field(default_factory=list)
    added: list[int] = field(default_factory=list)
    added_for_cost: list[int] = field(default_factory=list)
    corrections: int = 0
    overruns: Overruns = field(default_factory=Overruns)

    def plan(self, days: Problem) -> Plan:
        watch = self.watch.share(_REPLANNING_SHARE)
        return self.overruns.plan(days, lambda problem: self.planning.on_days(problem, watch))

    def check_security(self, plan: Plan) -> Plan | Problem:
        """The hardest of the days that the fleet cannot serve join the planning days."""
        self.last = self.last if self.by_fleet else plan
        try:
            self.failed = self._operate(self.overruns.unless_known(plan), self.failed)
        except TooManyHoursError as error:
            self.watch.say("The real days need more running hours than allowed; planning again")
            return self.overruns.next_days(plan, error)
        if not self.failed:
            self.last = plan
            return plan
        joining, days = _hardest(plan, self.failed), plan.problem.days
        self.watch.say(
            f"No secure operation was found for {len(self.failed)} days; planning again with"
            f" {len(joining)} of them"
        )
        for day in joining:
            days = single_out(days, day)
        self.added += [day + 1 for day in joining]
        return Problem(plan.case, days)

    def check_estimate(self, plan: Plan) -> Plan | Problem:
        """If the year is far from the estimate, the days that explain it replace their clusters."""
        year, money = self.by_fleet[_fleet(plan)], plan.case.money
        if not is_far(plan, year) or self.corrections == _MOST_CORRECTIONS:
            return plan
        days, joining = explaining_days(plan, year)
        self.watch.say(
            f"The year costs {money(year.costs.total)} against an estimate of"
            f" {money(plan.costs.total)}; planning again with {len(joining)} more real days"
        )
        self.corrections += 1
        self.added_for_cost += [day + 1 for day in joining]
        return Problem(plan.case, days)

    def _operate(self, plan: Plan, likely_to_fail: list[int]) -> list[int]:
        """The days that fail. A fleet is run again only if its worst penalty has moved."""
        known = self.by_fleet.get(_fleet(plan))
        if known and known.estimate:
            moved = abs(plan.costs.islanding - known.estimate.costs.islanding)
            if moved < FAR_SHARE / 5 * abs(plan.costs.total):
                return []
        year = operate_year(plan, self.gap, likely_to_fail, self.workers, self.watch)
        if not isinstance(year, Plan):
            return [] if known else year
        if not (known and known.costs.total < year.costs.total):
            self.by_fleet[_fleet(plan)] = year
            self.keep(min(self.by_fleet.values(), key=lambda each: each.costs.total))
        return []

    def _held_to(self, built: Flags) -> Plan:
        return self.plan(Problem(self.last.case, self.last.problem.days, fleet=built))

    def try_runners_up(self) -> None:
        """A fleet is close if the estimate's own error could put it ahead by more than the gap."""
        total, year = self.last.costs.total, self.by_fleet[_fleet(self.last)]
        reach = _UNSHARED_ERROR * abs(year.costs.total - total) - self.gap * abs(total)
        ceiling = total + min(reach, FAR_SHARE * abs(total))
        close = [built for built, cost in self.last.runners_up if cost < ceiling]
        for built in close[:_MOST_RUNNERS_UP]:
            with suppress(NoPlanError):
                if (other := self._held_to(built)).costs.total < ceiling:
                    self.watch.say("Trying a fleet that came a close second")
                    self._operate(other, [])
            self.watch.remaining_s()

    def cheapest(self) -> Plan:
        """Its estimate and its gap are those of the last planning days."""
        year = min(self.by_fleet.values(), key=lambda each: each.costs.total)
        own = plan = self.last
        if _fleet(year) != _fleet(plan):
            with suppress(NoPlanError):
                own = self._held_to(year.design.built)
            # Only `certified` can be held to a fleet.
            year = year if own.built == year.built else self.by_fleet[_fleet(plan)]
        others = [
            {"built": each.built, "upgraded_lines": each.upgraded_lines, "cost": each.costs.total}
            for each in self.by_fleet.values()
            if each is not year
        ]
        responsible = [day + 1 for day in responsible_days(own, year)] * is_far(own, year)
        days = len(plan.problem.days), self.added, self.added_for_cost, responsible
        return replace(
            year,
            estimate=Estimate(own.costs, *days, others),
            gap=plan.gap if own is plan else _gap_of(own, plan),
            gap_is_estimate=year.gap_is_estimate or self.overruns.count > 0,
            status=plan.status,
            history=plan.history,
            seconds=plan.seconds,
        )


def _gap_of(plan: Plan, searched: Plan) -> float:
    """Against the bound that the search for another plan came to."""
    bound = searched.costs.total - searched.gap * abs(searched.costs.total)
    return max(plan.costs.total - bound, 0.0) / max(abs(plan.costs.total), 1.0)


def _fleet(plan: Plan) -> bytes:
    return plan.design.built.tobytes() + plan.design.upgraded.tobytes()


def _hardest(plan: Plan, failed: list[int]) -> list[int]:
    """Of the failed days, those with the highest peak and the most energy to cover."""
    days = Problem.of_year(plan.case).on_days(failed)
    variable = plan.design.built & [a.spec.varies for a in days.assets]
    net_kw = (days.demand_kw.sum(axis=0) - days.available_kw[variable].sum(axis=0)).reshape(-1, 24)
    return sorted({failed[np.argmax(score)] for score in (net_kw.max(axis=1), net_kw.sum(axis=1))})

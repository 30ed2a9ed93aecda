"""One fleet through the days of a month, whose bill ties them together.

A MILP of many days does not close. So it is decided day by day what is switched on, under trial
peaks. With that fixed, the month is a linear program, which finds the true peaks and tiers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.decomposition.branch_and_price import Outcome, minimise_committed, relax
from planner.decomposition.master import Builder, Master
from planner.model.settings import ModelSettings
from planner.operation.commitment import (
    LOCAL_SEARCH_GAP,
    cost_of_whole_hours,
    is_partly_on,
    minimise_locally,
    round_dark_hours,
    round_up,
)
from planner.plan.bill import peaks_kw
from planner.plan.decisions import islanding_penalties
from planner.plan.marginal_bill import with_rest_of_month
from planner.problem.problem import Problem, hours_of
from planner.progress import OutOfTimeError, Watch

#: A case of more days than this is long.
_SHORT_CASE_DAYS = 100


def is_long(problem: Problem) -> bool:
    return problem.case.day_count > _SHORT_CASE_DAYS


@dataclass(frozen=True, eq=False)
class SwitchedDay:
    """What a day switches on, its own peaks, and those up to which it would do the same."""

    responding: Flags
    armed: Flags
    dark: Flags
    peak_kw: Floats
    most_kw: Floats

    @classmethod
    def of(
        cls,
        day: Problem,
        responding: Flags,
        armed: Flags,
        dark: Flags,
        grid_kw: Floats,
        trial_kw: Floats,
    ) -> SwitchedDay:
        peak_kw = peaks_kw(day, grid_kw)
        # A higher peak changes what is switched only by sparing a machine, arming or the dark.
        costly = responding[day.machines].any() or armed.any() or dark.any()
        limited = costly & day.charged_hours.any(axis=1)
        most_kw = np.where(limited, np.maximum(peak_kw, trial_kw), np.inf)
        return cls(responding, armed, dark, peak_kw, most_kw)

    def holds(self, trial_kw: Floats) -> bool:
        return bool(((self.peak_kw <= trial_kw + 1e-5) & (trial_kw <= self.most_kw + 1e-5)).all())


Switching = dict[int, SwitchedDay]


@dataclass(frozen=True, eq=False)
class Trial:
    """The days under `trial_kw`, and the month's cost and peaks with what they switch on."""

    days: Switching
    trial_kw: Floats
    cost: float
    peak_kw: Floats


class Month:
    """`by_day` is the month with the rest of its bill given, so that a day can be run alone."""

    def __init__(
        self,
        build: Builder,
        problem: Problem,
        settings: ModelSettings,
        watch: Watch,
        allowance: float,
    ) -> None:
        self._build, self._settings = build, replace(settings, smooth=False)
        self._day_settings = self._settings
        self.problem, self.watch, self.allowance = problem, watch, allowance
        self.by_day = with_rest_of_month(problem, np.zeros(problem.hour_count))
        self.a_day_is_infeasible, self._searches_locally = False, is_long(problem)

    @cached_property
    def master(self) -> Master:
        return self._build(self.problem, self._settings)

    def relax_first(self) -> Trial:
        """The relaxation, with just the days on which it switches everything fully on or off."""
        if (cost := self._relax()) == math.inf:
            return Trial({}, np.zeros(0), cost, np.zeros(0))
        self.by_day = with_rest_of_month(self.problem, self.master.solved.exchange_kw())
        self._searches_locally |= self.allowance >= LOCAL_SEARCH_GAP * abs(cost)
        peak_kw = self._peak_kw()
        return Trial(self._whole_days(peak_kw), peak_kw, cost, peak_kw)

    def costs_of_whole_hours(self) -> Iterator[float]:
        """For each day, about the least that running machines for whole hours adds to the LP.

        This is a Lagrangian bound. Each day has its own peaks, at its share of their dual prices.
        """
        if self.relax_first().cost == math.inf:
            return
        solver, covers = self.master.solver, self.master.model.peak_covers_import
        charge, hour = np.array(list(covers), dtype=np.intp).reshape(-1, 2).T
        prices = np.zeros((len(self.problem.days), len(self.problem.charged_hours)))
        np.add.at(prices, (hour // 24, charge), -solver.duals()[solver.place(covers)])
        for n in np.argsort(-prices.sum(axis=1), kind="stable").tolist():
            day = self._day(n, 0 * prices[n])
            master = self._build(day, replace(self._settings, penalty_price=0.0))
            peaks = master.model.peak_kw
            master.solver.set_costs(master.solver.place(peaks), prices[n, list(peaks)])
            yield cost_of_whole_hours(master, self.watch, self.allowance / len(prices) / 2)

    def by_rounding(self, trial_kw: Floats, _: Switching) -> Trial | None:
        """Far quicker than `day_by_day`, and about 1 % dearer."""
        switches = self.master.switches()
        self.master.solver.set_bounds(switches, 0, 1)
        self._bound_peaks(trial_kw)
        round_dark_hours(self.master, self.watch, self.allowance)
        if round_up(self.master, switches, self.watch, self.allowance) == math.inf:
            return None
        return self._priced(self._whole_days(trial_kw), trial_kw)

    def day_by_day(self, trial_kw: Floats, known: Switching) -> Trial | None:
        days, trial_kw = self.switch_days(trial_kw, known)
        return self._priced(days, trial_kw)

    def switch_days(self, trial_kw: Floats, known: Switching) -> tuple[Switching, Floats]:
        """The hardest days go first, since the peaks that they pay for are then free."""
        days, load_kw = dict(known), self.problem.demand_kw.sum(axis=0).reshape(-1, 24)
        for n in np.argsort(-load_kw.max(axis=1), kind="stable").tolist():
            if n not in days or not days[n].holds(trial_kw):
                if (found := self._run_day(n, trial_kw)) is None:
                    return {}, trial_kw
                days[n], trial_kw = found, np.maximum(trial_kw, found.peak_kw)
        return days, trial_kw

    def solve_with(self, days: Switching) -> Outcome:
        if not self._commit(days):
            return Outcome()
        return minimise_committed(self.master, self.watch, self.allowance / 4)

    def _commit(self, days: Switching) -> bool:
        """False if a day is missing."""
        if len(days) < len(self.problem.days):
            return False
        ordered = [days[n] for n in sorted(days)]
        self._bound_peaks(0.0)
        responding = np.hstack([day.responding for day in ordered])
        dark = np.hstack([day.dark for day in ordered])
        self.master.commit(responding, np.hstack([day.armed for day in ordered]), dark)
        return True

    def _priced(self, days: Switching, trial_kw: Floats) -> Trial | None:
        cost = self._relax() if self._commit(days) else math.inf
        if cost == math.inf or self.master.leans_on_artificials:
            return None
        return Trial(days, trial_kw, cost, self._peak_kw())

    def _relax(self) -> float:
        return relax(self.master, self.watch, 0.0, self.allowance / 20, math.inf)

    def _peak_kw(self) -> Floats:
        return peaks_kw(self.problem, self.master.solved.exchange_kw())

    def _bound_peaks(self, least_kw: Floats | float) -> None:
        peaks, solver = getattr(self.master.model, "peak_kw", {}), self.master.solver
        least_kw = np.broadcast_to(least_kw, len(self.problem.charged_hours))[list(peaks)]
        solver.set_bounds(solver.columns(peaks.values()), least_kw, np.inf)

    def _whole_days(self, trial_kw: Floats) -> Switching:
        days = range(len(self.problem.days))
        shares = self.master.solver.values(self.master.switches()).reshape(-1, len(days), 24)
        whole = [n for n in days if not is_partly_on(shares[:, n]).any()]
        return {n: _switched(self.master, self.by_day.on_days([n]), n, trial_kw) for n in whole}

    def _day(self, n: int, paid_kw: Floats) -> Problem:
        day = self.by_day.on_days([n])
        rest = day.rest_of_month and replace(day.rest_of_month, peak_kw=paid_kw)
        return replace(day, rest_of_month=rest)

    def _run_day(self, n: int, trial_kw: Floats) -> SwitchedDay | None:
        day, settings = self._day(n, trial_kw), self._day_settings
        allowance = self.allowance * (day.weight.sum() + 1e-9) / (self.problem.weight.sum() + 1e-9)
        switched: list[SwitchedDay] = []

        def suffices(master: Master) -> bool:
            if master.solver.integral and not master.islanding.hour_of_row:
                switched.append(_switched(master, day, 0, trial_kw))
            return bool(switched)

        build, always = partial(self._build, day, settings), self._searches_locally
        outcome = minimise_locally(build, self.watch, allowance, always=always, suffices=suffices)
        if switched:
            return switched[0]
        if outcome.timed_out:
            raise OutOfTimeError
        if outcome.best is None:
            self.a_day_is_infeasible = outcome.bound == math.inf
            return None
        found, upgraded = outcome.best.operation, outcome.best.design.upgraded
        penalty = max(islanding_penalties(day, found.island_load_kw).max(), settings.penalty_floor)
        self._day_settings = replace(settings, penalty_floor=penalty, upgraded_before=upgraded)
        return SwitchedDay.of(
            day, found.responding, found.armed, found.dark, found.grid_kw, trial_kw
        )


def _switched(master: Master, day: Problem, place: int, trial_kw: Floats) -> SwitchedDay:
    """One day of the master's solution."""
    solved, hours = master.solved, hours_of([place])
    responding, armed = (x[:, hours] > 0.5 for x in (solved.responding(), solved.armed_shares()))
    dark = solved.dark()[hours] > 0.5
    return SwitchedDay.of(day, responding, armed, dark, solved.exchange_kw()[hours], trial_kw)

"""Three ways to decide what a month switches on, once its peaks are given."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.decomposition.branch_and_price import minimise, relax
from planner.decomposition.master import Master
from planner.model.terms import Terms
from planner.plan.bill import peaks_kw
from planner.plan.decisions import islanding_penalties
from planner.plan.marginal_bill import with_rest_of_month
from planner.problem.problem import Problem, hours_of
from planner.progress import OutOfTimeError, Watch

Builder = Callable[[Problem, Terms], Master]
_WHOLE = 1e-6


@dataclass(frozen=True, eq=False)
class SwitchedDay:
    """What a day switches on, its own peaks, and those up to which it would do the same."""

    responding: Flags
    armed: Flags
    peak_kw: Floats
    most_kw: Floats

    @classmethod
    def of(
        cls, day: Problem, responding: Flags, armed: Flags, grid_kw: Floats, trial_kw: Floats
    ) -> SwitchedDay:
        peak_kw = peaks_kw(day, grid_kw)
        # A higher peak changes what is switched only by sparing a machine or an armed load.
        limited = (responding[day.machines].any() or armed.any()) & day.charged_hours.any(axis=1)
        return cls(
            responding, armed, peak_kw, np.where(limited, np.maximum(peak_kw, trial_kw), np.inf)
        )

    def holds(self, trial_kw: Floats) -> bool:
        return bool(((self.peak_kw <= trial_kw + 1e-5) & (trial_kw <= self.most_kw + 1e-5)).all())


@dataclass(frozen=True, eq=False)
class Trial:
    """The days under `trial_kw`, and the month's cost and peaks with what they switch on."""

    days: dict[int, SwitchedDay]
    trial_kw: Floats
    cost: float
    peak_kw: Floats


class MonthSwitching:
    """Once `relax_first` has run, `apart` is the month ready to be run a day at a time."""

    def __init__(
        self, build: Builder, month: Problem, terms: Terms, watch: Watch, allowance: float
    ) -> None:
        self._build, self._terms = build, terms
        self.month, self.watch, self.allowance = month, watch, allowance
        self.master = build(month, terms)
        self.apart = with_rest_of_month(month, np.zeros(month.hour_count))
        self.a_day_is_infeasible = False

    @property
    def couples_hours(self) -> bool:
        m, month = self.master.model, self.month
        linked = (m.batteries, m.flexible, m.ramp, m.component("start") or ())
        capped = month.per_asset("max_capacity_factor")[m.units].any()
        return any([self.master.pricing, month.feeder, capped, *map(len, linked)])

    def relax_first(self) -> Trial:
        """The relaxation, with just the days on which it switches everything fully on or off."""
        if (cost := self._relax()) == math.inf:
            return Trial({}, np.zeros(0), cost, np.zeros(0))
        self.apart = with_rest_of_month(self.month, self.master.solved.exchange_kw())
        peak_kw = self._peak_kw()
        return Trial(self._whole_days(peak_kw), peak_kw, cost, peak_kw)

    def at_once(self, trial_kw: Floats, _: dict[int, SwitchedDay]) -> Trial | None:
        """With its peaks fixed, a month of independent hours is an easy MILP."""
        self._release(trial_kw, trial_kw + 1e-7)
        solved = self.master.solver.solve_integer(self.watch, 0.0, self.allowance / 4).solved
        return self._priced(self._whole_days(trial_kw), trial_kw) if solved else None

    def by_rounding(self, trial_kw: Floats, _: dict[int, SwitchedDay]) -> Trial | None:
        """On every day, switch fully on what is most nearly on, until nothing is partly on."""
        solver, days = self.master.solver, len(self.month.days)
        switches = self.master.switches().reshape(-1, days, 24).swapaxes(0, 1).reshape(days, -1)
        self._release(trial_kw, np.full(len(trial_kw), np.inf))
        while self._relax() < math.inf:
            shares = solver.values(switches)
            partly = np.where((shares > _WHOLE) & (shares < 1 - _WHOLE), shares, 0.0)
            if not (open_days := np.flatnonzero(partly.any(axis=1))).size:
                return self._priced(self._whole_days(trial_kw), trial_kw)
            solver.set_bounds(switches[open_days, partly[open_days].argmax(axis=1)], 1, 1)
        return None

    def day_by_day(self, trial_kw: Floats, known: dict[int, SwitchedDay]) -> Trial | None:
        """A MILP for each day. The hardest go first, since what they pay for is then free."""
        days, load_kw = dict(known), self.month.demand_kw.sum(axis=0).reshape(-1, 24)
        for n in np.argsort(-load_kw.max(axis=1), kind="stable").tolist():
            if n not in days or not days[n].holds(trial_kw):
                if (found := self._run_day(n, trial_kw)) is None:
                    return None
                days[n], trial_kw = found, np.maximum(trial_kw, found.peak_kw)
        return self._priced(days, trial_kw)

    def commit(self, days: dict[int, SwitchedDay]) -> None:
        ordered = [days[n] for n in sorted(days)]
        self._bound_peaks(0.0, np.inf)
        self.master.commit(
            np.hstack([day.responding for day in ordered]),
            np.hstack([day.armed for day in ordered]),
        )

    def _priced(self, days: dict[int, SwitchedDay], trial_kw: Floats) -> Trial | None:
        if len(days) < len(self.month.days):
            return None
        self.commit(days)
        cost, pricing = self._relax(), self.master.pricing
        if cost == math.inf or (pricing and pricing.leans_on_artificials):
            return None
        return Trial(days, trial_kw, cost, self._peak_kw())

    def _relax(self) -> float:
        return relax(self.master, self.watch, 0.0, self.allowance / 20, math.inf)

    def _peak_kw(self) -> Floats:
        return peaks_kw(self.month, self.master.solved.exchange_kw())

    def _release(self, least_kw: Floats, most_kw: Floats) -> None:
        self.master.solver.set_bounds(self.master.switches(), 0, 1)
        self._bound_peaks(least_kw, most_kw)

    def _bound_peaks(self, least_kw: Floats | float, most_kw: Floats | float) -> None:
        peaks, solver = self.master.model.component("peak_kw") or {}, self.master.solver
        count = len(self.month.charged_hours)
        ends = (np.broadcast_to(kw, count)[list(peaks)] for kw in (least_kw, most_kw))
        solver.set_bounds(solver.columns(peaks.values()), *ends)

    def _whole_days(self, trial_kw: Floats) -> dict[int, SwitchedDay]:
        solved, found = self.master.solved, {}
        responding, armed = solved.responding(), solved.armed_shares()
        shares, grid_kw = np.vstack([responding, armed]), solved.exchange_kw()
        for n in range(len(self.month.days)):
            hours = hours_of([n])
            if (np.abs(shares[:, hours] - shares[:, hours].round()) <= _WHOLE).all():
                switched = responding[:, hours] > 0.5, armed[:, hours] > 0.5
                found[n] = SwitchedDay.of(
                    self.apart.on_days([n]), *switched, grid_kw[hours], trial_kw
                )
        return found

    def _run_day(self, n: int, trial_kw: Floats) -> SwitchedDay | None:
        day, terms = self.apart.on_days([n]), self._terms
        day = replace(
            day, rest_of_month=day.rest_of_month and replace(day.rest_of_month, peak_kw=trial_kw)
        )
        allowance = self.allowance * (day.weight.sum() + 1e-9) / (self.month.weight.sum() + 1e-9)
        outcome = minimise(self._build(day, terms), self.watch, 0.0, allowance)
        if outcome.timed_out:
            raise OutOfTimeError
        if outcome.best is None:
            self.a_day_is_infeasible = outcome.bound == math.inf
            return None
        found, upgraded = outcome.best.operation, outcome.best.design.upgraded
        penalty = max(islanding_penalties(day, found.island_load_kw).max(), terms.penalty_floor)
        self._terms = replace(terms, penalty_floor=penalty, upgraded_before=upgraded)
        return SwitchedDay.of(day, found.responding, found.armed, found.grid_kw, trial_kw)

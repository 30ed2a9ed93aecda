"""One fleet through the days of a month, whose bill ties them together.

A MILP of many days does not close. So the month's relaxation gives trial peaks, and each day that
it leaves fractional is solved alone under them, to learn which machines run. With that fixed, the
month is a linear program, which finds the true peaks and tiers. The relaxation runs machines for
part of an hour, and so shaves too deep: the search then tries higher peaks, a charge at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.case.problem import Problem, hours_of
from planner.decomposition.branch_and_price import Outcome, minimise, relax
from planner.decomposition.master import Master
from planner.errors import SolverError
from planner.model.terms import Terms
from planner.plan.decisions import islanding_penalties
from planner.plan.marginal_bill import charged_peaks_kw, with_bill_so_far
from planner.progress import OutOfTimeError, Watch

#: The moves of a peak that are tried, as shares of the month's greatest load.
_STEPS = (0.04, 0.12, -0.02, 0.015)
_FINE_STEPS = (*_STEPS, -0.008, 0.006, -0.003, 0.002)

#: So many days are still solved as one MILP where the bill ties them.
_FEW_DAYS = 4
#: The finest gap that is worth a search: of a case of up to so many days, and of a longer one.
_SHORT_CASE_DAYS, _SHORT_CASE_GAP, _LONG_CASE_GAP = 100, 1e-3, 5e-3

Builder = Callable[[Problem, Terms], Master]


def is_searched(problem: Problem) -> bool:
    """Whether its months go to `MonthSearch`, which proves no more than their relaxation."""
    return problem.tied_by_bill and len(problem.days) > _FEW_DAYS


def search_gap(problem: Problem, gap: float) -> float:
    short = problem.case.day_count <= _SHORT_CASE_DAYS
    return max(gap, _SHORT_CASE_GAP if short else _LONG_CASE_GAP) if is_searched(problem) else gap


@dataclass(frozen=True, eq=False)
class _Day:
    """What a day switches on, its own peaks, and those up to which it would do the same."""

    responding: Flags
    armed: Flags
    peak_kw: Floats
    most_kw: Floats

    @classmethod
    def of(
        cls, day: Problem, responding: Flags, armed: Flags, grid_kw: Floats, trial_kw: Floats
    ) -> _Day:
        peak_kw = charged_peaks_kw(day, grid_kw)
        # A higher peak changes what is switched only by sparing a machine or an armed load.
        limited = (responding[day.machines].any() or armed.any()) & day.charged_hours.any(axis=1)
        return cls(
            responding, armed, peak_kw, np.where(limited, np.maximum(peak_kw, trial_kw), np.inf)
        )

    def holds(self, trial_kw: Floats) -> bool:
        return bool(((self.peak_kw <= trial_kw + 1e-5) & (trial_kw <= self.most_kw + 1e-5)).all())


@dataclass(frozen=True, eq=False)
class _Trial:
    """The days under `trial_kw`, and the month's cost and peaks with what they switch on."""

    days: dict[int, _Day]
    trial_kw: Floats
    cost: float
    peak_kw: Floats


class MonthSearch:
    """Once `solve` has run, `apart` is the month ready to be run a day at a time."""

    def __init__(
        self, build: Builder, month: Problem, terms: Terms, watch: Watch, allowance: float
    ) -> None:
        self._build, self._month, self._terms = build, month, terms
        self._watch, self._allowance = watch, allowance
        self._load_kw = month.demand_kw.sum(axis=0)
        self._a_day_is_infeasible = False
        self.master = build(month, terms)
        self.apart = with_bill_so_far(month, 0 * self._load_kw)
        m = self.master.model
        linked = (m.batteries, m.flexible, m.ramp, m.component("start") or ())
        capped = month.per_asset("max_capacity_factor")[m.units].any()
        self._couples_hours = any([self.master.pricing, month.feeder, capped, *map(len, linked)])

    def solve(self) -> Outcome:
        """Its bound is the relaxation's, and so may stay further off than the allowance."""
        master, bound = self.master, -math.inf
        try:
            if (bound := self._relax()) == math.inf:
                return Outcome(bound=bound)
            self.apart = with_bill_so_far(self._month, master.solved.exchange_kw())
            if not master.model.switched or master.solver.integral:
                return minimise(master, self._watch, 0.0, self._allowance)
            if (best := self._search(bound)) is None:
                # Consecutive days might still manage it together.
                proven = self._a_day_is_infeasible and not self._month.continuous
                return Outcome(bound=math.inf if proven else bound)
            self._commit(best.days)
            return replace(minimise(master, self._watch, 0.0, self._allowance / 4), bound=bound)
        except OutOfTimeError:
            return Outcome(bound=bound, timed_out=True)
        except SolverError:
            return Outcome(bound=bound)

    def _relax(self) -> float:
        return relax(self.master, self._watch, 0.0, self._allowance / 20, math.inf)

    def _search(self, bound: float) -> _Trial | None:
        month = self._month
        relaxed_kw = charged_peaks_kw(month, self.master.solved.exchange_kw())
        whole = self._whole_days(relaxed_kw)
        best = self._try(relaxed_kw, whole)
        # The days that were solved alone may have left those between them too little.
        if best and whole and best.cost == math.inf:
            best = self._try(relaxed_kw, {})
        charges, present = (
            month.case.billing.demand,
            np.flatnonzero(month.charged_hours.any(axis=1)),
        )
        for n in sorted(present.tolist(), key=lambda n: -charges[n].tiers.rates.max()):
            best = best and self._move_peak(best, n, bound)
        return best

    def _whole_days(self, trial_kw: Floats) -> dict[int, _Day]:
        """The days on which the relaxation switches everything fully on or off."""
        solved, found = self.master.solved, {}
        responding, armed, grid_kw = (
            solved.responding(),
            solved.armed_shares(),
            solved.exchange_kw(),
        )
        shares = np.vstack([responding, armed])
        fractional = (
            (np.abs(shares - shares.round()) > 1e-6).any(axis=0).reshape(-1, 24).any(axis=1)
        )
        for n in np.flatnonzero(~fractional).tolist():
            hours = hours_of([n])
            switched = responding[:, hours] > 0.5, armed[:, hours] > 0.5
            found[n] = _Day.of(self.apart.on_days([n]), *switched, grid_kw[hours], trial_kw)
        return found

    def _move_peak(self, best: _Trial, charge: int, bound: float) -> _Trial:
        """Climb while that saves, and then try shorter steps to either side."""
        charged, greatest_kw = self._month.charged_hours, self._load_kw.max()
        # A charge whose hours include all of this one's cannot have a lower peak.
        wider, own = (charged >= charged[charge]).all(axis=1), np.arange(len(charged)) == charge
        steps, moved = list(_STEPS if self._couples_hours else _FINE_STEPS), False
        for _ in range(2 * len(steps)):
            has_room = best.peak_kw[charge] < best.trial_kw[charge] - _STEPS[0] * greatest_kw
            # No peak is tried below the relaxation's, nor above room that the days left unused.
            while steps and (has_room if steps[0] > 0 else not moved):
                steps.pop(0)
            if not steps or not self._allowance < best.cost - bound < math.inf:
                break
            wanted_kw = best.peak_kw[charge] + steps[0] * greatest_kw
            trial_kw = np.where(own, max(wanted_kw, 0), np.maximum(best.peak_kw, wider * wanted_kw))
            trial = self._try(trial_kw, best.days)
            gain = best.cost - trial.cost if trial else 0.0
            if trial and gain > 0:
                best, moved = trial, True
            if gain < self._allowance / 4 or steps[0] < 0:
                step = steps.pop(0)
                if gain < -self._allowance:
                    steps = [other for other in steps if other / step < 1]
        return best

    def _try(self, trial_kw: Floats, known: dict[int, _Day]) -> _Trial | None:
        """The hardest days go first, since what one has paid for is free for the rest."""
        days = dict(known) if self._couples_hours else self._at_once(trial_kw)
        for n in np.argsort(-self._load_kw.reshape(-1, 24).max(axis=1), kind="stable").tolist():
            if n not in days or not days[n].holds(trial_kw):
                if (found := self._run_day(n, trial_kw)) is None:
                    return None
                days[n], trial_kw = found, np.maximum(trial_kw, found.peak_kw)
        self._commit(days)
        cost, pricing = self._relax(), self.master.pricing
        cost = math.inf if pricing and pricing.leans_on_artificials else cost
        peak_kw = charged_peaks_kw(self._month, self.master.solved.exchange_kw())
        return _Trial(days, trial_kw, cost, peak_kw)

    def _at_once(self, trial_kw: Floats) -> dict[int, _Day]:
        """With its peaks fixed, a month of independent hours is an easy MILP."""
        m, solver = self.master.model, self.master.solver
        peaks = m.component("peak_kw") or {}
        columns, fixed_kw = solver.columns(peaks.values()), trial_kw[list(peaks)] + 1e-7
        solver.set_bounds(solver.place(m.responds), 0, 1)
        solver.set_bounds(columns, fixed_kw, fixed_kw)
        result = solver.solve_integer(self._watch, 0.0, self._allowance / 4)
        solver.set_bounds(columns, 0, np.inf)
        return self._whole_days(trial_kw) if result.solved else {}

    def _run_day(self, n: int, trial_kw: Floats) -> _Day | None:
        day, terms = self.apart.on_days([n]), self._terms
        day = replace(day, so_far=day.so_far and replace(day.so_far, peak_kw=trial_kw))
        allowance = self._allowance * (day.weight.sum() + 1e-9) / (self._month.weight.sum() + 1e-9)
        outcome = minimise(self._build(day, terms), self._watch, 0.0, allowance)
        if outcome.timed_out:
            raise OutOfTimeError
        if outcome.best is None:
            self._a_day_is_infeasible = outcome.bound == math.inf
            return None
        found, upgraded = outcome.best.operation, outcome.best.design.upgraded
        penalty = max(islanding_penalties(day, found.island_load_kw).max(), terms.penalty_floor)
        self._terms = replace(terms, penalty_floor=penalty, upgraded_before=upgraded)
        return _Day.of(day, found.responding, found.armed, found.grid_kw, trial_kw)

    def _commit(self, days: dict[int, _Day]) -> None:
        ordered = [days[n] for n in sorted(days)]
        self.master.commit(
            np.hstack([day.responding for day in ordered]),
            np.hstack([day.armed for day in ordered]),
        )

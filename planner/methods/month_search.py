"""One fleet through the days of a month, whose bill ties them together.

A MILP of many days does not close. So each day is solved alone, under trial peaks, to learn which
machines run. With that fixed, the month is a linear program, which finds the true peaks and tiers.
The first trial is the month's relaxation. It runs machines for a fraction of an hour, and so shaves
too deep: the search then tries higher peaks, a charge at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.case.problem import Problem
from planner.decomposition.branch_and_price import Outcome, minimise, relax
from planner.decomposition.master import Master
from planner.errors import SolverError
from planner.model.terms import Terms
from planner.plan.decisions import Operation, islanding_penalties
from planner.plan.marginal_bill import charged_peaks_kw, with_bill_so_far
from planner.progress import OutOfTimeError, Watch

#: The moves of a peak that are tried, as shares of the month's greatest load.
_STEPS = (0.04, 0.12, 0.015, -0.025)
_MOST_TRIALS = 8

Builder = Callable[[Problem, Terms], Master]


@dataclass(frozen=True, eq=False)
class _Trial:
    """Each day as it was run alone, and what the month then costs and imports."""

    days: list[Operation]
    cost: float
    peak_kw: Floats


class MonthSearch:
    """Once `solve` has run, `apart` is the month ready to be run a day at a time."""

    def __init__(
        self, build: Builder, month: Problem, terms: Terms, watch: Watch, allowance: float
    ) -> None:
        self._build, self._month, self._terms = build, month, terms
        self._watch, self._allowance = watch, allowance
        self.master = build(month, terms)
        self._load_kw = month.demand_kw.sum(axis=0)
        self._impossible = False
        self.apart = with_bill_so_far(month, 0 * self._load_kw)

    def solve(self) -> Outcome:
        """Its bound is the relaxation's, and so may stay further off than the allowance."""
        master, bound = self.master, -math.inf
        try:
            bound = self._relax()
            if bound == math.inf:
                return Outcome(bound=bound)
            self.apart = with_bill_so_far(self._month, master.solved.exchange_kw())
            if master.model.switched and not master.solver.integral:
                found = self._search(bound)
                if isinstance(found, Outcome):
                    return found
                self._commit(found.days)
                return replace(minimise(master, self._watch, 0.0, self._allowance / 4), bound=bound)
        except OutOfTimeError:
            return Outcome(bound=bound, timed_out=True)
        except SolverError:
            return Outcome(bound=bound)
        return minimise(master, self._watch, 0.0, self._allowance)

    def _relax(self) -> float:
        return relax(self.master, self._watch, 0.0, self._allowance / 20, math.inf)

    def _search(self, bound: float) -> _Trial | Outcome:
        month, so_far = self._month, self.apart.so_far
        best = self._try(so_far.peak_kw if so_far else np.zeros(0), {})
        if best is None:
            # Days that each stand alone have no operation together if one has none.
            return Outcome(bound=math.inf if self._impossible and not month.continuous else bound)
        charges = month.case.billing.demand
        present = np.flatnonzero(month.charged_hours.any(axis=1)).tolist()
        for n in sorted(present, key=lambda n: -charges[n].tiers.rates.max()):
            steps = list(_STEPS)
            for _ in range(_MOST_TRIALS):
                if not steps or not self._allowance < best.cost - bound < math.inf:
                    break
                trial = self._moved(best, n, steps[0] * self._load_kw.max())
                gain = best.cost - trial.cost if trial else 0.0
                best = trial if trial and gain > 0 else best
                if gain < self._allowance / 4:
                    steps.pop(0)
        return best

    def _moved(self, best: _Trial, charge: int, step_kw: float) -> _Trial | None:
        """Run the days again that this move of a peak could switch otherwise."""
        charged, peak_kw = self._month.charged_hours, best.peak_kw.copy()
        peak_kw[charge] = max(peak_kw[charge] + step_kw, 0.0)
        wider = (charged >= charged[charge]).all(axis=1)
        peak_kw[wider] = np.maximum(peak_kw[wider], peak_kw[charge])
        joined = Operation.joined(best.days)
        if step_kw > 0:
            hours = self._switched_on(joined) & self._charged_days(charge)
        else:
            hours = charged[charge] & (joined.grid_kw > peak_kw[charge])
        again = hours.reshape(-1, 24).any(axis=1)
        kept = {n: day for n, day in enumerate(best.days) if not again[n]}
        return self._try(peak_kw, kept) if again.any() else None

    def _switched_on(self, operation: Operation) -> Flags:
        machines = operation.responding[self._month.machines]
        return np.asarray(machines.any(axis=0) | operation.armed.any(axis=0))

    def _charged_days(self, charge: int) -> Flags:
        return np.repeat(self._month.charged_hours[charge].reshape(-1, 24).any(axis=1), 24)

    def _try(self, peak_kw: Floats, kept: dict[int, Operation]) -> _Trial | None:
        """The hardest days go first, since what one has paid for is free for the rest."""
        month, terms, days = self._month, self._terms, dict(kept)
        order = np.argsort(-self._load_kw.reshape(-1, 24).max(axis=1), kind="stable").tolist()
        for n in (n for n in order if n not in kept):
            day = self.apart.on_days([n])
            day = replace(day, so_far=day.so_far and replace(day.so_far, peak_kw=peak_kw))
            allowance = self._allowance * (day.weight.sum() + 1e-9) / (month.weight.sum() + 1e-9)
            outcome = minimise(self._build(day, terms), self._watch, 0.0, allowance)
            if outcome.timed_out:
                raise OutOfTimeError
            if outcome.best is None:
                self._impossible = outcome.bound == math.inf
                return None
            found = days[n] = outcome.best.operation
            if day.so_far:
                peak_kw = np.maximum(peak_kw, charged_peaks_kw(day, found.grid_kw))
            penalty = max(islanding_penalties(day, found.island_load_kw).max(), terms.penalty_floor)
            terms = replace(
                terms, penalty_floor=penalty, upgraded_before=outcome.best.design.upgraded
            )
        ordered = [days[n] for n in sorted(days)]
        self._commit(ordered)
        if (cost := self._relax()) < math.inf and self.apart.so_far:
            peak_kw = charged_peaks_kw(month, self.master.solved.exchange_kw())
        return _Trial(ordered, cost, peak_kw)

    def _commit(self, days: list[Operation]) -> None:
        joined = Operation.joined(days)
        self.master.commit(joined.responding, joined.armed)

"""One fleet through the days of a month, whose bill ties them together.

A MILP of many days does not close. So the month's relaxation gives trial peaks, under which it is
decided when each machine runs. With that fixed, the month is a linear program, which finds the
true peaks and tiers. The relaxation runs machines for part of an hour, and so shaves too deep: the
search then tries higher peaks, a charge at a time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from planner.decomposition.branch_and_price import Outcome, minimise
from planner.errors import SolverError
from planner.methods.month_switching import MonthSwitching, SwitchedDay, Trial
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError

#: The moves of a peak that are tried, as shares of the month's greatest load.
_STEPS = (0.04, 0.12, -0.02, 0.015)
_FINE_STEPS = (*_STEPS, -0.008, 0.006, -0.003, 0.002)
#: So many days are still solved as one MILP where the bill ties them.
_FEW_DAYS = 4
#: The finest gap that is worth a search: of a case of up to so many days, and of a longer one.
_SHORT_CASE_DAYS, _SHORT_CASE_GAP, _LONG_CASE_GAP = 100, 1e-3, 5e-3

_Way = Callable[[Floats, dict[int, SwitchedDay]], Trial | None]


def is_searched(problem: Problem) -> bool:
    """Whether its months go to `search_month`, which proves no more than their relaxation."""
    return problem.tied_by_bill and len(problem.days) > _FEW_DAYS


def is_long(problem: Problem) -> bool:
    return problem.case.day_count > _SHORT_CASE_DAYS


def search_gap(problem: Problem, gap: float) -> float:
    least = _LONG_CASE_GAP if is_long(problem) else _SHORT_CASE_GAP
    return max(gap, least) if is_searched(problem) else gap


def search_month(switching: MonthSwitching) -> Outcome:
    """Its bound is the relaxation's, and so may stay further off than the allowance."""
    master, watch, bound = switching.master, switching.watch, -math.inf
    try:
        relaxed = switching.relax_first()
        if (bound := relaxed.cost) == math.inf:
            return Outcome(bound=bound)
        if not master.model.switched:
            return minimise(master, watch, 0.0, switching.allowance)
        for trial in filter(None, _proposals(switching, relaxed)):
            switching.commit(trial.days)
            found = minimise(master, watch, 0.0, switching.allowance / 4)
            if found.best or found.timed_out:
                return replace(found, bound=bound)
    except OutOfTimeError:
        return Outcome(bound=bound, timed_out=True)
    except SolverError:
        return Outcome(bound=bound)
    # Consecutive days might still manage together what one cannot alone.
    proven = switching.a_day_is_infeasible and not switching.month.continuous
    return Outcome(bound=math.inf if proven else bound)


def _proposals(switching: MonthSwitching, relaxed: Trial) -> Iterator[Trial | None]:
    """The best first. The last is for when that breaks a rule which the relaxation lacks."""
    month, short = switching.month, not is_long(switching.month)
    if len(relaxed.days) == len(month.days):
        yield relaxed
    elif not switching.couples_hours:
        yield _best_peaks(switching, switching.at_once, relaxed, _FINE_STEPS if short else _STEPS)
    elif short:
        yield _best_peaks(switching, switching.day_by_day, relaxed, _STEPS)
    else:
        yield _rounded_then_refined(switching, relaxed)
    yield switching.day_by_day(relaxed.peak_kw, {})


def _rounded_then_refined(switching: MonthSwitching, relaxed: Trial) -> Trial | None:
    """Rounding is far quicker, and about 1 % dearer. That serves for days that are an estimate."""
    rounded = _best_peaks(switching, switching.by_rounding, relaxed, _STEPS[:2])
    if rounded is None or rounded.cost - relaxed.cost <= switching.allowance:
        return rounded
    if any(len(day.represents) > 1 for day in switching.month.days):
        return rounded
    # Rounding runs machines too long, so it favours higher peaks than are best.
    refined = switching.day_by_day((relaxed.peak_kw + rounded.peak_kw) / 2, relaxed.days)
    return refined if refined and refined.cost < rounded.cost else rounded


def _best_peaks(
    switching: MonthSwitching, way: _Way, relaxed: Trial, steps: Sequence[float]
) -> Trial | None:
    month, best = switching.month, way(relaxed.peak_kw, relaxed.days)
    charges, present = month.case.billing.demand, np.flatnonzero(month.charged_hours.any(axis=1))
    for n in sorted(present.tolist(), key=lambda n: -charges[n].tiers.rates.max()):
        best = best and _move_peak(switching, way, best, n, list(steps), relaxed.cost)
    return best


def _move_peak(
    switching: MonthSwitching, way: _Way, best: Trial, charge: int, steps: list[float], bound: float
) -> Trial:
    """Climb while that saves, and then try shorter steps to either side."""
    charged, allowance = switching.month.charged_hours, switching.allowance
    greatest_kw, moved = switching.month.demand_kw.sum(axis=0).max(), False
    # A charge whose hours include all of this one's cannot have a lower peak.
    wider, own = (charged >= charged[charge]).all(axis=1), np.arange(len(charged)) == charge
    for _ in range(2 * len(steps) + 2):
        has_room = best.peak_kw[charge] < best.trial_kw[charge] - _STEPS[0] * greatest_kw
        # No peak is tried below the relaxation's, nor above room that the days left unused.
        while steps and (has_room if steps[0] > 0 else not moved):
            steps.pop(0)
        if not steps or best.cost - bound <= allowance:
            break
        wanted_kw = best.peak_kw[charge] + steps[0] * greatest_kw
        trial = way(
            np.where(own, max(wanted_kw, 0), np.maximum(best.peak_kw, wider * wanted_kw)), best.days
        )
        gain = best.cost - trial.cost if trial else 0.0
        if trial and gain > 0:
            best, moved = trial, True
        if gain < allowance / 4 or steps[0] < 0:
            step = steps.pop(0)
            if gain < -allowance:
                steps = [other for other in steps if other / step < 1]
    return best

"""The search for a month's peaks.

The month's relaxation gives the first trial. It runs machines for part of an hour, and so shaves
too deep: the search then tries higher peaks, a charge at a time. A secure month of a long case
takes the peaks of its planning days instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from planner.decomposition.branch_and_price import Outcome, minimise
from planner.errors import SolverError
from planner.operation.commitment import LOCAL_SEARCH_GAP
from planner.operation.month import Month, Switching, Trial, is_long
from planner.problem.boundary import RestOfMonth
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError

#: The moves of a peak that are tried, as shares of the month's greatest load.
_STEPS = (0.04, 0.12, -0.02, 0.015)
#: So many days are still solved as one MILP where the bill ties them.
_FEW_DAYS = 4
#: The finest gap that is worth a search, of a short case and of a long one.
_SHORT_CASE_GAP, _LONG_CASE_GAP = 1e-3, 5e-3

_Way = Callable[[Floats, Switching], Trial | None]


def is_searched(problem: Problem, gap: float = 0.0) -> bool:
    """Whether its months go to `search_month`, which proves no more than their relaxation.

    Where machines are simulated the gap is an estimate anyway, so a wide one is not worth a MILP.
    """
    estimated = gap >= LOCAL_SEARCH_GAP and simulates_machines(problem)
    return problem.tied_by_bill and len(problem.days) > (1 if estimated else _FEW_DAYS)


def simulates_machines(problem: Problem) -> bool:
    return problem.case.needs_simulation and bool((problem.machines & problem.supporting).any())


def search_gap(problem: Problem, gap: float) -> float:
    least = _LONG_CASE_GAP if is_long(problem) else _SHORT_CASE_GAP
    return max(gap, least) if is_searched(problem) else gap


def set_accuracy(problem: Problem, gap: float) -> float:
    """How finely the responding sets are tabulated. The year must have those of its plan."""
    return search_gap(problem, min(gap, 0.01))


def search_month(month: Month, planned: RestOfMonth | None = None) -> Outcome:
    """Its bound is the relaxation's, and so may stay further off than the allowance."""
    bound = -math.inf
    try:
        if planned and is_long(month.problem) and month.master.pricing:
            month.by_day = replace(month.by_day, rest_of_month=planned)
            # A day that raised a peak has made it free for the days before it.
            days, peak_kw = month.switch_days(planned.peak_kw, {})
            found = month.solve_with(days and month.switch_days(peak_kw, days)[0])
            if found.best or found.timed_out:
                return replace(found, bound=bound)
            del month.master
        relaxed = month.relax_first()
        if (bound := relaxed.cost) == math.inf:
            return Outcome(bound=bound)
        if not month.master.model.switched:
            return minimise(month.master, month.watch, 0.0, month.allowance)
        for trial in filter(None, _proposals(month, relaxed)):
            found = month.solve_with(trial.days)
            if found.best or found.timed_out:
                return replace(found, bound=bound)
    except OutOfTimeError:
        return Outcome(bound=bound, timed_out=True)
    except SolverError:
        return Outcome(bound=bound)
    # Consecutive days might still manage together what one cannot alone.
    proven = month.a_day_is_infeasible and not month.problem.continuous
    return Outcome(bound=math.inf if proven else bound)


def _proposals(month: Month, relaxed: Trial) -> Iterator[Trial | None]:
    """The best first. The last is for when that breaks a rule which the relaxation lacks."""
    days = month.problem.days
    if len(relaxed.days) == len(days):
        yield relaxed
    elif not is_long(month.problem):
        yield _best_peaks(month, month.day_by_day, relaxed, _STEPS)
    else:
        yield _rounded_then_refined(month, relaxed)
    yield month.day_by_day(relaxed.peak_kw, relaxed.days)
    yield month.day_by_day(relaxed.peak_kw, {})


def _rounded_then_refined(month: Month, relaxed: Trial) -> Trial | None:
    """Rounding alone serves for days that only give an estimate."""
    rounded = _best_peaks(month, month.by_rounding, relaxed, _STEPS[:2])
    is_estimate = any(len(day.represents) > 1 for day in month.problem.days)
    if rounded is None or is_estimate or rounded.cost - relaxed.cost <= month.allowance:
        return rounded
    # Rounding runs machines too long, so it favours higher peaks than are best.
    refined = month.day_by_day((relaxed.peak_kw + rounded.peak_kw) / 2, relaxed.days)
    return refined if refined and refined.cost < rounded.cost else rounded


def _best_peaks(month: Month, way: _Way, relaxed: Trial, steps: Sequence[float]) -> Trial | None:
    problem, best = month.problem, way(relaxed.peak_kw, relaxed.days)
    present = np.flatnonzero(problem.charged_hours.any(axis=1)).tolist()
    for n in sorted(present, key=lambda n: -problem.case.billing.demand[n].tiers.rates.max()):
        best = best and _move_peak(month, way, best, n, list(steps), relaxed.cost)
    return best


def _move_peak(
    month: Month, way: _Way, best: Trial, charge: int, steps: list[float], bound: float
) -> Trial:
    """Climb while that saves, and then try shorter steps to either side."""
    charged, allowance = month.problem.charged_hours, month.allowance
    greatest_kw, moved = month.problem.demand_kw.sum(axis=0).max(), False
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

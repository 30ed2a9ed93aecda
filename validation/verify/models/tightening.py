"""Run again with tighter tolerances the hours whose verdict might depend on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events.verdict import joined
from dynamics.metrics import LIMIT_TOLERANCE
from validation.schedules.schedule import Schedule
from validation.verify.judging import Effort, Judged, judge
from validation.verify.models.spot_checks import choose_rows
from validation.verify.unverified import NOT_VERIFIED

#: How far the two tolerances may differ in any result, as a share of its limit.
AGREEMENT = 5e-3
#: A timer can gain or lose a whole swing, so it is near its limit within this share.
_TIMER_BAND = 0.3
_ALL_UP_TO = 2000
_CHANGES = f"{NOT_VERIFIED}the verdict changes with the tolerance of the simulation"


def repeat_tightly(
    schedule: Schedule, run: Judged, effort: Effort
) -> tuple[Judged, dict[str, float]]:
    """The run with tighter results in place of some, and how the two tolerances compare."""
    effort.say("Repeating the worst hours with tighter tolerances")
    usual, finite = run, np.where(np.isfinite(run.usage), run.usage, np.nan)
    # A passing hour near a limit is where a false "secure" would hide.
    passing, ran = np.where(run.failing[:, None], np.nan, finite), np.flatnonzero(~run.skipped)
    each_ending = np.unique(run.response.ending[ran], return_index=True)[1]
    rows = ran[np.union1d(choose_rows(np.column_stack([passing, finite])[ran], 2), each_ending)]
    run, differences, jumped = _tighten(schedule, run, rows, replace(effort, deadline=None))
    errors = np.where(run.response.settled[rows], differences, differences.clip(max=AGREEMENT))
    doubted = _in_doubt(schedule, usual, 2 * errors.max())
    # Whether an island recovers from a fault or a start can turn on very little.
    doubted |= schedule.event.needs_network and len(ran) <= _ALL_UP_TO
    left = np.setdiff1d(ran, rows)
    while len(rows := left if jumped else left[doubted[left]]):
        # One verdict that jumps shows that any of them might.
        left = np.setdiff1d(left, rows)
        run, further, jumped = _tighten(schedule, run, rows, effort)
        differences = np.append(differences, further)
    return run, {"hours": len(differences), "greatest_difference": float(differences.max())}


def _in_doubt(schedule: Schedule, run: Judged, error: float) -> Flags:
    """The hours that are within this error of a limit, or near a timer's, and clear of no other."""
    jumps = [limit.is_timer and limit.broken is None for limit in schedule.limits]
    band, beyond = np.where(jumps, _TIMER_BAND, error), run.usage - (1 + LIMIT_TOLERANCE)
    near = (beyond > -band).any(axis=1) & ~(beyond > band).any(axis=1)
    return np.asarray(near | (run.response.other_root == 1))


def _tighten(
    schedule: Schedule, run: Judged, rows: Indices, effort: Effort
) -> tuple[Judged, Floats, bool]:
    """Put a tighter run in place of these hours. Also how far each moved, and if a verdict jumped.

    One that moves much, or changes its verdict, is run tighter still. It is not verified if it may
    then still be on the wrong side, or if its verdict jumped: by a timer, an ending or a root.
    """
    smooth = [not limit.is_timer for limit in schedule.limits]

    def again(rows: Indices, tight: int) -> tuple[Judged, Floats, Flags]:
        found = judge(schedule.take(rows), run.response.on_network, effort, tight=tight)
        old, new = (np.nan_to_num(x[:, smooth], posinf=0.0) for x in (run.usage[rows], found.usage))
        moved = (np.abs(old - new) / np.maximum(new, 1.0)).max(axis=1) * ~found.skipped
        return found, moved, (run.failing[rows] != found.failing) & ~found.skipped

    usual, (found, differences, changed) = run, again(rows, 1)
    worst = np.maximum(usual.usage[rows], found.usage)
    by_timer = (worst[:, np.logical_not(smooth)] > 1 + LIMIT_TOLERANCE).any(axis=1)
    jumped = changed & (by_timer | (usual.response.other_root[rows] != found.response.other_root))
    jumped &= ~(usual.failing & ~usual.refuted)[rows]  # it had no verdict to change
    run, further = run.with_rows(rows, found), (differences > AGREEMENT) | changed
    if len(rows := rows[further]):
        (found, moved, changed), reasons = again(rows, 2), []
        near = found.usage.max(axis=1) + 2 * moved > 1 + LIMIT_TOLERANCE
        moving = (changed | (near & ~found.failing)) & (moved > AGREEMENT)
        for n, reason in enumerate(found.reasons):
            if moving[n]:
                doubt = f"tighter tolerances still change a result by {moved[n]:.2%} of its limit"
                reason = joined(NOT_VERIFIED + doubt, reason)
            elif changed[n] or jumped[further][n]:
                reason = joined(_CHANGES, reason or usual.reasons[rows[n]] or run.reasons[rows[n]])
            reasons.append(reason)
        run = run.with_rows(rows, replace(found, reasons=reasons))
    return run, differences, bool(jumped.any())

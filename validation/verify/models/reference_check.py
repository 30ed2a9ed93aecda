"""Check some hours against python-control, and resolve a disagreement by a tighter run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events.limits import ON_FREQUENCY
from dynamics.events.verdict import joined
from dynamics.metrics import LIMIT_TOLERANCE, NEGLIGIBLE_KW
from dynamics.units import Fleets
from validation.schedules.schedule import Schedule
from validation.verify.judging import Effort, Judged, ModelResult, judge
from validation.verify.models import spot_checks
from validation.verify.unverified import NOT_VERIFIED, is_past


def check_simulated(
    schedule: Schedule, simulated: ModelResult, deadline: float | None
) -> dict[str, float]:
    """How the linear model compares, with a `disagreement` if it is off. It gives no verdict."""
    rows = _sample(schedule, simulated.metrics, not is_past(deadline))
    differences = np.array(
        [
            spot_checks.linear_difference(
                *_event(schedule, row, simulated.metrics), *_setting(schedule, row)
            )
            for row in rows
        ]
    )
    off = differences[~(differences <= _tolerances("simulated", schedule, rows))]
    return _tally(differences) | ({"disagreement": float(off.max())} if len(off) else {})


def check_limited(
    schedule: Schedule, limited: Judged, clipped: Flags, deadline: float | None
) -> tuple[dict[str, float], Judged]:
    """How the `limited` model compares, and its result once any disagreement is resolved."""
    # A secure hour that clips is where a false "secure" would hide.
    passing = np.where(clipped & ~limited.failing, limited.metrics[:, 0], 0.0)
    rows = _sample(schedule, np.column_stack([limited.metrics, passing]), ~limited.skipped)
    differences, expected = _compare(schedule, limited, rows)
    off = ~(differences <= _tolerances("limited", schedule, rows))
    if not off.any():
        return _tally(differences), limited

    # Any hour that passes by less than the error just seen may have the same error.
    narrow = _could_fail(
        schedule, limited, 2 * differences[np.isfinite(differences)].max(initial=0)
    )
    again = np.concatenate([rows[off], np.setdiff1d(narrow, rows[off])])
    tight = judge(schedule.take(again), False, Effort(deadline=deadline), tight=1)
    limited = limited.with_rows(again, tight)
    differences[off], expected[off] = _compare(schedule, limited, rows[off])

    reasons, limits = list(limited.reasons), schedule.frequency_limits
    for n in np.flatnonzero(~(differences <= _tolerances("limited", schedule, rows))):
        row, found = rows[n], limited.metrics[rows[n]]
        differ = limits.met_by(expected[n]).all() != limits.met_by(found).all()
        doubted = [row] * bool(differ)
        if np.isfinite(differences[n]):
            too_low = np.where(expected[n] > found, differences[n], 0.0)
            doubted += _could_fail(schedule, limited, 2 * too_low).tolist()
        how = f"{differences[n]:.2%} off" if np.isfinite(differences[n]) else "at odds with"
        for each in doubted:
            doubt = f"{NOT_VERIFIED}`limited` is {how} python-control's result, even when tightened"
            reasons[each] = joined(doubt, limited.reasons[each])
    return _tally(differences), replace(limited, reasons=reasons)


def _could_fail(schedule: Schedule, limited: Judged, error: Floats) -> Indices:
    """The passing hours that would fail if the metrics, or each of them, grew by this share."""
    errors = dict(zip(ON_FREQUENCY, np.broadcast_to(error, len(ON_FREQUENCY)), strict=True))
    usage = limited.usage * [1 + errors.get(each.name, np.max(error)) for each in schedule.limits]
    return np.flatnonzero(~limited.failing & (usage > 1 + LIMIT_TOLERANCE).any(axis=1))


def _sample(schedule: Schedule, scores: Floats, ran: Flags | bool) -> Indices:
    event_kw = np.abs(schedule.lost_kw) + schedule.shed_kw
    live = np.flatnonzero(ran & schedule.forms_grid & (event_kw > 100 * NEGLIGIBLE_KW))
    scores = np.column_stack([scores, *[schedule.shed_kw] * bool(schedule.shed_kw.any())])
    return live[spot_checks.choose_rows(scores[live], 2)]


def _compare(schedule: Schedule, limited: Judged, rows: Indices) -> tuple[Floats, Floats]:
    """For each row, the relative difference and the reference's metrics."""
    rooms_kw = schedule.headroom_kw, schedule.footroom_kw
    differences, expected = np.zeros(len(rows)), np.zeros((len(rows), 3))
    for n, row in enumerate(rows):
        differences[n], expected[n] = spot_checks.limited_comparison(
            *_event(schedule, row, limited.metrics), rooms_kw, *_setting(schedule, row)
        )
    return differences, expected


def _event(schedule: Schedule, row: int, metrics: Floats) -> tuple[Fleets, int, Floats, float]:
    return schedule.fleets, row, metrics[row], float(schedule.lost_kw[row])


def _setting(schedule: Schedule, row: int) -> tuple[float, float, Floats, tuple[float, float]]:
    case = schedule.case
    drop = float(schedule.shed_kw[row]), case.shed_delay_s
    return (
        case.spec.frequency_hz,
        schedule.frequency_limits.rocof_window_s,
        schedule.output_kw,
        drop,
    )


def _tolerances(model: str, schedule: Schedule, rows: Indices) -> list[float]:
    return [
        spot_checks.tolerance(model, schedule.fleets, armed=schedule.shed_kw[row] > 0)
        for row in rows
    ]


def _tally(differences: Floats) -> dict[str, float]:
    return {"hours": len(differences), "greatest_difference": float(differences.max(initial=0.0))}

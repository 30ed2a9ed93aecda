"""Trajectories of chosen hours, for drawing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.linear.analytical import Aggregate, SecondOrder, deviation_per_kw
from dynamics.response import Response
from dynamics.simulation import simulate_limited
from planner.errors import InputError, suggest
from validation.schedules.schedule import Schedule
from validation.verify.verification import Verification

_POINTS = 72


@dataclass(frozen=True)
class HourCurves:
    """Falls in frequency as (hours, times) by model, and powers as (hours, units, times)."""

    time_s: Floats
    deviation_hz: dict[str, Floats]
    unit_kw: Floats


def horizon_s(schedule: Schedule, rows: Indices, *, clipped: bool = False) -> float:
    """Long enough for the slowest of these hours to have nearly settled. Clipping slows that."""
    form = SecondOrder.of(Aggregate.of(schedule.fleets.take(rows)))
    slowest = form.sigma - np.sqrt((-form.q).clip(min=0))
    span_s = np.ceil((15 if clipped else 5) / slowest[slowest > 0].min(initial=5.0))
    span_s = np.clip(span_s, 8 if schedule.fleets.diesel[rows].any() else 3, 60)
    return float(span_s + max(drop_s(schedule, rows), schedule.event.lasts_s))


def drop_s(schedule: Schedule, rows: Indices) -> float:
    """When loads drop in any of these hours; 0 if none does."""
    delay_s = schedule.actions.opens_s + schedule.case.shed_delay_s
    return delay_s if schedule.shed_kw[rows].any() else 0.0


def sample_times_s(span_s: float, drop_s: float = 0.0, *, points: int = _POINTS) -> Floats:
    """Dense at the start, where the converters act, and with a time on each side of a drop."""
    time_s = span_s * np.linspace(0, 1, points) ** 2.3
    return np.union1d(time_s, [drop_s, drop_s + 2e-4]) if 0 < drop_s < span_s else time_s


def linear_curves(schedule: Schedule, rows: Indices, time_s: Floats) -> HourCurves:
    """The `analytical` and `simulated` response of each hour's responding set, per kW lost."""
    fleets, frequency_hz = schedule.fleets.take(rows), schedule.case.spec.frequency_hz
    size_kw = np.maximum(0.02 * (fleets.capacity_kw * fleets.forming).sum(axis=1), 1e-3)
    endless_kw = 100 * size_kw[:, None] + fleets.capacity_kw
    free = simulate_limited(
        fleets.linear_part,
        size_kw,
        *(endless_kw, endless_kw, frequency_hz, 0.0, time_s),
        output_kw=schedule.output_kw[rows],
    )
    deviations = {
        "analytical": frequency_hz * deviation_per_kw(Aggregate.of(fleets), time_s),
        "simulated": free.deviation_hz / size_kw[:, None],
    }
    return HourCurves(time_s, deviations, free.unit_kw / size_kw[:, None, None])


def worst_hour_times_s(found: Verification, rows: Indices) -> Floats:
    span_s = horizon_s(found.schedule, rows, clipped=bool(found.clipped[rows].all()))
    return sample_times_s(span_s, drop_s(found.schedule, rows))


def worst_hour_curves(found: Verification) -> HourCurves:
    """In the models of one frequency that ran."""
    schedule, rows = found.schedule, found.worst_first[:1]
    time_s = worst_hour_times_s(found, rows)
    if "limited" not in found.models:
        return HourCurves(time_s, {}, np.zeros((1, len(schedule.assets), len(time_s))))
    lost_kw = schedule.lost_kw[rows]
    linear = linear_curves(schedule, rows, time_s).deviation_hz
    limited = schedule.take(rows).simulate(False, time_s=time_s)
    deviations = {name: per_kw * lost_kw[:, None] for name, per_kw in linear.items()}
    if (shed_kw := schedule.shed_kw[rows]).any():
        since_s = (time_s - schedule.case.shed_delay_s).clip(min=0)
        per_kw = linear_curves(schedule, rows, since_s).deviation_hz["simulated"]
        deviations["simulated"] -= per_kw * shed_kw[:, None]
    return HourCurves(time_s, deviations | {"limited": limited.deviation_hz}, limited.unit_kw)


def verdict_deviation_hz(found: Verification, rows: Indices, time_s: Floats) -> Floats:
    """The fall in frequency in the model that gave the verdict, as (hours, times)."""
    return found.schedule.take(rows).simulate(found.phasor is not None, time_s=time_s).deviation_hz


def phasor_curves(found: Verification, rows: Indices, time_s: Floats) -> Response:
    return found.schedule.take(rows).simulate(True, time_s=time_s)


def event_response(
    found: Verification, event: str, day: int, hour: int, time_s: Floats | None = None
) -> tuple[Floats, Response]:
    """Simulate the named event in one verified hour again: the times, and the curves at them.

    The model is the verdict's, and of several losses of a unit this is the worst. The arrays of
    the response have no axis of events.
    """
    if event not in found.by_event:
        raise InputError(f"There is no event '{event}'. {suggest(event, found.by_event)}")
    if not found.simulated:
        raise InputError(f"Nothing can be simulated, because {found.schedule.phasor_obstacle}.")
    schedule = found.by_event[event].schedule
    if not len(rows := np.flatnonzero((schedule.day == day) & (schedule.hour == hour))[:1]):
        raise InputError(f"The schedule has no day {day} hour {hour}. Choose one of its rows.")
    if time_s is None:
        time_s = sample_times_s(horizon_s(schedule, rows), drop_s(schedule, rows), points=600)
    response = schedule.take(rows).simulate(found.phasor is not None, time_s=time_s)
    return np.asarray(time_s, dtype=float), response.take(0)

"""How long a quantity stays out: the timers of relays, and of units beyond their range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Flags, Floats
from dynamics.compiling import compiled
from dynamics.engine.trace import (
    ABOVE,
    BELOW,
    FALL,
    FALL_RATE,
    PER_UNIT,
    SAMPLES_PER_STEP,
    SIGNAL,
    TIME,
    sample_time_s,
    value_at,
)
from dynamics.metrics import OVERLOAD_TOLERANCE
from dynamics.relays import Relay
from dynamics.units import Fleets

Timers = NDArray[Any]
#: The fields of `Response` that the timers fill.
OF_UNITS = ("overload_s", "overload_from_s", "overtime_s", "allowed_overtime_s", "lasting_rise_kw")
OF_RELAYS = ("relay_held", "trip_s")
#: A unit's signal is timed while it is beyond its range by more than `allowed_kw`, and while it
#: is above it by more than `rated_kw`, which is negative by the overload.
_UNIT = np.dtype([(key, np.float64) for key in ("overload", "allowed_kw", "rated_kw", *OF_UNITS)])
#: A relay's timer runs while factor × (its column − normal) is above its level.
_RELAY = np.dtype(
    [("column", np.intp)]
    + [(key, np.float64) for key in ("factor", "normal", "level", "seconds", *OF_RELAYS)]
)
#: A quantity that never reaches this share of its level is not searched for what it holds.
_FAR_SHARE = 0.3
_HALVINGS = 22


def unit_timers(fleets: Fleets, available_kw: Floats, *, timed: Flags) -> Timers:
    """As (events, units). Those that are `timed` may leave their range, but only briefly."""
    timers, overload_kw = np.zeros(available_kw.shape, _UNIT), fleets.overload_kw(available_kw)
    slack_kw = OVERLOAD_TOLERANCE * fleets.capacity_kw
    timers["allowed_kw"] = np.where(timed, slack_kw, np.inf)
    timers["rated_kw"] = np.where(overload_kw > slack_kw, slack_kw - overload_kw, np.inf)
    timers["overload"], timers["allowed_overtime_s"] = fleets.overload, fleets.overload_s
    return timers


def relay_timers(
    relays: Sequence[Relay], frequency_hz: Floats, out_of_service: Flags, on_network: bool
) -> Timers:
    """As (events, relays). One with nothing to watch has no column, and finds NaN."""
    timers = np.zeros((len(frequency_hz), len(relays)), _RELAY)
    timers["relay_held"] = timers["trip_s"] = np.nan
    for timer, relay in zip(timers.T, relays, strict=True):
        trip, way = relay.trip, 1.0 if relay.trip.quantity.startswith("above") else -1.0
        if trip.on_voltage:
            column = SIGNAL + PER_UNIT * out_of_service.shape[1] + relay.bus if on_network else 0
            timer["column"], timer["factor"], timer["normal"] = column, way, 1.0
        elif trip.quantity == "rocof_hz_per_s":
            timer["column"], timer["factor"] = FALL_RATE, frequency_hz
        else:
            timer["column"], timer["factor"] = FALL, -way * frequency_hz
        timer["level"], timer["seconds"] = trip.allowed_excursion(frequency_hz), trip.seconds
        if relay.unit >= 0:
            timer["column"][out_of_service[:, relay.unit]] = 0
    return timers


@compiled
def run_timers(
    trace: Floats, settled: bool, window_s: float, units: Timers, relays: Timers, room: Floats
) -> None:
    """Fill in what the timers find. `room` is two rows, each long enough for all the samples."""
    count = SAMPLES_PER_STEP * (len(trace) - 1) + 1
    time_s, values = room[0][:count], room[1][:count]
    for k in range(count):
        time_s[k] = sample_time_s(trace, k)
    for n in range(len(units)):
        unit, at = units[n], PER_UNIT * n
        if unit.allowed_kw < np.inf:
            above_s, above_from_s = _time_above(trace, at + ABOVE, unit.allowed_kw)
            below_s, below_from_s = _time_above(trace, at + BELOW, unit.allowed_kw)
            unit.overload_s = above_s + below_s
            unit.overload_from_s = min(above_from_s, below_from_s)
        if unit.rated_kw < np.inf:
            unit.overtime_s = _time_above(trace, at + ABOVE, unit.rated_kw)[0]
        if unit.overload > 1:
            _sample(trace, at + SIGNAL, window_s, time_s, values)
            unit.lasting_rise_kw = _held(time_s, values, unit.allowed_overtime_s, settled)
    for n in range(len(relays)):
        relay, greatest = relays[n], -np.inf
        if relay.column:
            _sample(trace, relay.column, window_s, time_s, values)
            for k in range(count):
                values[k] = relay.factor * (values[k] - relay.normal)
                greatest = max(greatest, values[k])
            far = greatest < _FAR_SHARE * relay.level
            relay.relay_held = greatest if far else _held(time_s, values, relay.seconds, settled)
            relay.trip_s = _runs_out(time_s, values, relay.level, relay.seconds, settled)


@compiled
def _sample(trace: Floats, column: int, window_s: float, time_s: Floats, values: Floats) -> None:
    """A column between the steps. The rate of fall is a magnitude, over the window just past."""
    row = earlier = 0
    windowed = column == FALL_RATE and window_s > 0
    for k in range(len(time_s)):
        values[k], row = value_at(trace, FALL if windowed else column, row, time_s[k])
        if windowed:
            before, earlier = value_at(trace, FALL, earlier, max(time_s[k] - window_s, 0.0))
            values[k] = (values[k] - before) / window_s
        if column == FALL_RATE:
            values[k] = abs(values[k])


@compiled
def _runs_out(time_s: Floats, values: Floats, level: float, seconds: float, settled: bool) -> float:
    """When the values have first been above `level` for `seconds` on end; infinite if never."""
    since_s = 0.0 if values[0] > level else np.inf
    for k in range(1, len(values)):
        before, after, until_s = values[k - 1] - level, values[k] - level, time_s[k]
        if (before > 0) != (after > 0):
            crossing_s = time_s[k - 1] + (time_s[k] - time_s[k - 1]) * before / (before - after)
            since_s, until_s = (crossing_s, until_s) if after > 0 else (since_s, crossing_s)
        if until_s >= since_s + seconds:
            return since_s + seconds
        since_s = since_s if after > 0 else np.inf
    return since_s + seconds if settled else np.inf


@compiled
def _held(time_s: Floats, values: Floats, seconds: float, settled: bool) -> float:
    """The highest level that the values stay above for `seconds` on end."""
    low = high = values[-1]
    for value in values:
        low, high = min(low, value), max(high, value)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        lasts = _runs_out(time_s, values, middle, seconds, settled) < np.inf
        low, high = (middle, high) if lasts else (low, middle)
    return high


@compiled
def _time_above(trace: Floats, column: int, level: float) -> tuple[float, float]:
    """How long in all a column is above a level, and from when. Infinite if it ends there."""
    total_s, from_s = 0.0, np.inf
    for row in range(len(trace) - 1):
        start, end = trace[row, column] - level, trace[row + 1, column] - level
        if start > 0 or end > 0:
            step_s = trace[row + 1, TIME] - trace[row, TIME]
            above_s = step_s * (max(start, 0.0) + max(end, 0.0)) / (abs(start) + abs(end))
            total_s += above_s
            from_s = min(from_s, trace[row, TIME] + (0.0 if start > 0 else step_s - above_s))
    return np.inf if trace[-1, column] > level else total_s, from_s

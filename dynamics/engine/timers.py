"""How long a quantity stays out: the timers of relays, and of units beyond their range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats
from dynamics.engine.compiling import compiled, compiled_and_cached
from dynamics.engine.records import FORMING, Units
from dynamics.engine.trace import FALL, FALL_RATE, PER_UNIT, SAMPLES_PER_STEP, SIGNAL, TIME, fall_at
from dynamics.metrics import OVERLOAD_TOLERANCE
from dynamics.relays import Relay

#: A timer runs while factor × (its column − normal) is above its level.
Timers = NDArray[Any]
_TIMER = np.dtype(
    [("column", np.intp), *((key, np.float64) for key in ("factor", "normal", "level", "seconds"))]
)
# The rows of what is found for each unit, and for each relay.
OVERLOAD_S, OVERLOAD_FROM_S, OVERTIME_S, LASTING_RISE_KW = range(4)
HELD, TRIP_S = range(2)
#: A quantity that never reaches this share of its level is not searched for what it holds.
_FAR_SHARE = 0.3
_HALVINGS = 22


def relay_timers(relays: Sequence[Relay], frequency_hz: float, unit_count: int) -> Timers:
    timers = np.zeros(len(relays), _TIMER)
    for n, relay in enumerate(relays):
        trip, way = relay.trip, 1.0 if relay.trip.quantity.startswith("above") else -1.0
        if trip.on_voltage:
            watched = SIGNAL + PER_UNIT * unit_count + relay.bus, way, 1.0
        elif trip.quantity == "rocof_hz_per_s":
            watched = FALL_RATE, frequency_hz, 0.0
        else:
            watched = FALL, -way * frequency_hz, 0.0
        timers[n] = *watched, trip.allowed_excursion(frequency_hz), trip.seconds
    return timers


@compiled_and_cached
def run_timers(
    trace: Floats,
    settled: bool,
    window_s: float,
    units: Units,
    timers: Timers,
    of_units: Floats,
    of_relays: Floats,
) -> None:
    """Fill `of_units` and `of_relays`. A settled trace goes on at its last row for ever."""
    count = SAMPLES_PER_STEP * (len(trace) - 1) + 1
    time_s, values = np.zeros(count), np.zeros(count)
    on_feeder = trace.shape[1] > SIGNAL + PER_UNIT * len(units)
    for n in range(len(units)):
        unit, column = units[n], SIGNAL + PER_UNIT * n
        slack_kw = OVERLOAD_TOLERANCE * unit.capacity_kw
        if unit.kind == FORMING and on_feeder:
            of_units[OVERLOAD_S, n], of_units[OVERLOAD_FROM_S, n] = _time_outside(
                trace, column, -unit.footroom_kw - slack_kw, unit.headroom_kw + slack_kw
            )
        if unit.overload > 1:
            most_kw = unit.lasting_headroom_kw + slack_kw
            if unit.headroom_kw > most_kw:
                of_units[OVERTIME_S, n] = _time_outside(trace, column, -np.inf, most_kw)[0]
            _sample(trace, column, window_s, time_s, values)
            of_units[LASTING_RISE_KW, n] = _held(time_s, values, unit.overload_s, settled)
    for n in range(len(timers)):
        timer = timers[n]
        if timer.column >= trace.shape[1]:
            continue  # a voltage, where there is no network
        _sample(trace, timer.column, window_s, time_s, values)
        greatest = -np.inf
        for k in range(len(values)):
            values[k] = timer.factor * (values[k] - timer.normal)
            greatest = max(greatest, values[k])
        far = greatest < _FAR_SHARE * timer.level
        of_relays[HELD, n] = greatest if far else _held(time_s, values, timer.seconds, settled)
        of_relays[TRIP_S, n] = _runs_out(time_s, values, timer.level, timer.seconds, settled)


@compiled
def _sample(trace: Floats, column: int, window_s: float, time_s: Floats, values: Floats) -> None:
    """A column between the steps. The rate of fall is a magnitude, over the window just past."""
    earlier = 0
    for k in range(len(time_s)):
        row = min(k // SAMPLES_PER_STEP, len(trace) - 2)
        share = k / SAMPLES_PER_STEP - row
        time_s[k] = trace[row, TIME] + share * (trace[row + 1, TIME] - trace[row, TIME])
        values[k] = trace[row, column] + share * (trace[row + 1, column] - trace[row, column])
        if column == FALL or (column == FALL_RATE and window_s > 0):
            values[k] = fall_at(trace, row, time_s[k])[0]
        if column == FALL_RATE and window_s > 0:
            before, earlier = fall_at(trace, earlier, max(time_s[k] - window_s, 0.0))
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
def _time_outside(trace: Floats, column: int, low: float, high: float) -> tuple[float, float]:
    """How long in all a column is outside a range, and from when. Infinite if it ends there."""
    total_s, from_s = 0.0, np.inf
    for row in range(len(trace) - 1):
        step_s = trace[row + 1, TIME] - trace[row, TIME]
        for sign, limit in ((1.0, high), (-1.0, low)):
            start, end = (
                sign * (trace[row, column] - limit),
                sign * (trace[row + 1, column] - limit),
            )
            if start > 0 or end > 0:
                outside_s = step_s * (max(start, 0.0) + max(end, 0.0)) / (abs(start) + abs(end))
                total_s += outside_s
                from_s = min(from_s, trace[row, TIME] + (0.0 if start > 0 else step_s - outside_s))
    if not low <= trace[-1, column] <= high:
        return np.inf, min(from_s, trace[-1, TIME])
    return total_s, from_s

"""How long a quantity stays out: the timers of relays, stalled motors and units at a limit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Flags, Floats
from dynamics.compiling import compiled
from dynamics.devices.device import Record
from dynamics.engine.trace import (
    ABOVE,
    BELOW,
    CURRENT,
    FALL,
    FALL_RATE,
    MOTOR_VOLTAGE,
    PER_LOAD,
    PER_UNIT,
    SAMPLES_PER_STEP,
    SIGNAL,
    SPEED,
    TIME,
    row_at,
    sample_time_s,
    value_at,
)
from dynamics.island import Connection
from dynamics.loads import DROPOUT_S, RUN_UP_SPEED, RUNNING_SPEED, Load
from dynamics.metrics import OVERLOAD_TOLERANCE
from dynamics.relays import Relay
from dynamics.response import Ending
from dynamics.units import Fleets

Timers = NDArray[Any]
#: The fields of `Response` that the timers fill.
OF_UNITS = (
    *("overload_s", "overload_from_s", "overtime_s", "allowed_overtime_s", "lasting_rise_kw"),
    *("at_limit_s", "at_limit_from_s", "lasting_current_pu", "sag_at_limit_s", "sag_current_pu"),
)
OF_LOADS = ("stalled_s", "run_up_s", "lasting_dip_pu", "dropout_s")
OF_RELAYS = ("relay_held", "trip_s")
#: A unit's signal is timed while it is beyond its range by more than `allowed_kw`, and while it
#: is above it by more than `rated_kw`, which is negative by the overload.
_OF_CONVERTERS = ("current_limit_pu", "current_limit_s", "sag_limit_s")
_UNIT_LEVELS = ("overload", "allowed_kw", "rated_kw", *_OF_CONVERTERS)
_UNIT = np.dtype([(key, np.float64) for key in (*_UNIT_LEVELS, *OF_UNITS)])
_LOAD = np.dtype([(key, np.float64) for key in ("dropout_pu", *OF_LOADS)])
#: A relay's timer runs while factor × (its column − normal) is above its level.
_RELAY = np.dtype(
    [("column", np.intp)]
    + [(key, np.float64) for key in ("factor", "normal", "level", "seconds", *OF_RELAYS)]
)
#: A quantity that never reaches this share of its level is not searched for what it holds.
_FAR_SHARE = 0.3
_HALVINGS = 22


class Clocks(NamedTuple):
    """The timers of one event or many."""

    units: Timers
    loads: Timers
    relays: Timers


def unit_timers(
    fleets: Fleets, available_kw: Floats, connections: Sequence[Connection], *, timed: Flags
) -> Timers:
    """As (events, units). Those that are `timed` may leave their range, but only briefly.

    Currents are timed only if there are `connections`.
    """
    timers, overload_kw = np.zeros(available_kw.shape, _UNIT), fleets.overload_kw(available_kw)
    slack_kw = OVERLOAD_TOLERANCE * fleets.capacity_kw
    timers["allowed_kw"] = np.where(timed, slack_kw, np.inf)
    timers["rated_kw"] = np.where(overload_kw > slack_kw, slack_kw - overload_kw, np.inf)
    timers["overload"], timers["allowed_overtime_s"] = fleets.overload, fleets.overload_s
    for key in _OF_CONVERTERS if connections else ():
        timers[key] = fleets.converter * [getattr(each, key) for each in connections]
    return timers


def load_timers(loads: Sequence[Load], count: int) -> Timers:
    timers = np.full((count, len(loads)), np.nan, _LOAD)
    timers["dropout_pu"] = [load.dropout_pu for load in loads]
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
    trace: Floats, ending: int, window_s: float, opens_s: float, clocks: Clocks, room: Floats
) -> None:
    """Fill in what the timers find. `room` is two rows, each long enough for all the samples."""
    units, loads, relays = clocks
    # What a trace ends in goes on for good, unless it only ran out of steps.
    settled, goes_on = ending == Ending.SETTLED.value, ending != Ending.UNSETTLED.value
    count, opened = SAMPLES_PER_STEP * (len(trace) - 1) + 1, row_at(trace, opens_s)
    time_s, values = room[0][:count], room[1][:count]
    for k in range(count):
        time_s[k] = sample_time_s(trace, k)
    island, sag = trace[opened:], trace[:opened]
    for n in range(len(units)):
        unit, at = units[n], PER_UNIT * n
        if unit.allowed_kw < np.inf:
            above_s, above_from_s = _time_beyond(island, at + ABOVE, unit.allowed_kw, 1, goes_on)
            below_s, below_from_s = _time_beyond(island, at + BELOW, unit.allowed_kw, 1, goes_on)
            unit.overload_s = above_s + below_s
            unit.overload_from_s = min(above_from_s, below_from_s)
        if unit.rated_kw < np.inf:
            unit.overtime_s = _time_beyond(trace, at + ABOVE, unit.rated_kw, 1, goes_on)[0]
        if unit.overload > 1:
            _sample(trace, at + SIGNAL, window_s, time_s, values)
            unit.lasting_rise_kw = _held(time_s, values, unit.allowed_overtime_s, settled)
        if unit.current_limit_pu:
            _time_current(island, sag, at + CURRENT, settled, unit)
    for n in range(len(loads)):
        load, at = loads[n], trace.shape[1] - PER_LOAD * (len(loads) - n)
        if trace[0, at + SPEED] >= 0 or trace[-1, at + SPEED] >= 0:
            load.stalled_s = _time_beyond(trace, at + SPEED, RUNNING_SPEED, -1, settled)[0]
            if not trace[0, at + SPEED] > 0:
                load.run_up_s = _time_beyond(trace, at + SPEED, RUN_UP_SPEED, 1, False)[1]
            _sample(trace, at + MOTOR_VOLTAGE, window_s, time_s, values)
            for k in range(count):
                values[k] = 1 - values[k] if values[k] >= 0 else 0.0
            found = _time_relay(time_s, values, 1 - load.dropout_pu, DROPOUT_S, settled)
            load.lasting_dip_pu, load.dropout_s = found
    for n in range(len(relays)):
        relay = relays[n]
        if relay.column:
            _sample(trace, relay.column, window_s, time_s, values)
            for k in range(count):
                values[k] = relay.factor * (values[k] - relay.normal)
            found = _time_relay(time_s, values, relay.level, relay.seconds, settled)
            relay.relay_held, relay.trip_s = found


@compiled
def _time_relay(
    time_s: Floats, values: Floats, level: float, seconds: float, settled: bool
) -> tuple[float, float]:
    """The excursion that lasts the whole delay, and when the relay trips."""
    greatest = -np.inf
    for value in values:
        greatest = max(greatest, value)
    if greatest < _FAR_SHARE * level:
        return greatest, np.inf
    return _held(time_s, values, seconds, settled), _runs_out(
        time_s, values, level, seconds, settled
    )


@compiled
def _time_current(island: Floats, sag: Floats, column: int, settled: bool, unit: Record) -> None:
    limit_pu = unit.current_limit_pu
    unit.at_limit_s, unit.at_limit_from_s = _time_beyond(island, column, limit_pu, 1, settled)
    unit.lasting_current_pu = _held_in_all(island, column, unit.current_limit_s, settled)
    unit.sag_at_limit_s = _time_beyond(sag, column, limit_pu, 1, False)[0]
    unit.sag_current_pu = _held_in_all(sag, column, unit.sag_limit_s, False)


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
def _held_in_all(trace: Floats, column: int, seconds: float, goes_on: bool) -> float:
    """The highest level that a column is above for more than `seconds` in all; else 0."""
    low = high = 0.0
    for row in range(len(trace)):
        high = max(high, trace[row, column])
    for _ in range(_HALVINGS if seconds and high else 0):
        middle = (low + high) / 2
        lasts = _time_beyond(trace, column, middle, 1, goes_on)[0] > seconds
        low, high = (middle, high) if lasts else (low, middle)
    return low if seconds else high


@compiled
def _time_beyond(
    trace: Floats, column: int, level: float, way: int, goes_on: bool
) -> tuple[float, float]:
    """How long in all a column is above a level, or below it if `way` is -1, and from when.

    That is for ever if it ends there and `goes_on`.
    """
    total_s, from_s = 0.0, np.inf
    for row in range(len(trace) - 1):
        start, end = way * (trace[row, column] - level), way * (trace[row + 1, column] - level)
        if (start > 0 or end > 0) and not np.isnan(start + end):
            step_s = trace[row + 1, TIME] - trace[row, TIME]
            beyond_s = step_s * (max(start, 0.0) + max(end, 0.0)) / (abs(start) + abs(end))
            total_s += beyond_s
            from_s = min(from_s, trace[row, TIME] + (0.0 if start > 0 else step_s - beyond_s))
    for_good = goes_on and len(trace) > 0 and way * (trace[-1, column] - level) > 0
    return np.inf if for_good else total_s, from_s

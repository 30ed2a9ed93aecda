"""What is kept of each step of an event, and the values and extremes between the steps."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats
from dynamics.compiling import compiled, inlined
from dynamics.devices.blocks import squared
from dynamics.devices.device import Record
from dynamics.engine.ports import CENTRE
from dynamics.engine.system import System, signal

# The columns of a trace: three for the island, seven for each unit, one for each bus, and three for
# each of the island's loads. ABOVE and BELOW are how far the unit's limited signal is beyond its
# range at that time. CURRENT is what it would give with no limit.
TIME, FALL, FALL_RATE, SIGNAL, POWER, REACTIVE, CURRENT, OWN_FALL, ABOVE, BELOW = range(10)
PER_UNIT = 7
#: The first two are NaN unless it is a motor that is connected.
SPEED, MOTOR_VOLTAGE, DRAWN = range(PER_LOAD := 3)
#: The summary of one column.
EXTREMES = np.dtype(
    [(name, np.float64) for name in ("least", "least_s", "greatest", "greatest_s", "last")]
)
SAMPLES_PER_STEP = 4
#: At an action there are two rows, this far apart.
INSTANT_S = 1e-9


class Columns(NamedTuple):
    """Where the columns of the buses and of the loads start, and how many there are in all."""

    first_bus: int
    first_load: int
    width: int

    @classmethod
    def of(cls, units: int, buses: int, loads: int) -> Columns:
        first_bus = SIGNAL + PER_UNIT * units
        return cls(first_bus, first_bus + buses, first_bus + buses + PER_LOAD * loads)


@inlined
def record(system: System, state: Floats, rate: Floats, time_s: float, row: Floats) -> None:
    row[TIME] = time_s
    row[FALL], row[FALL_RATE] = signal(system, CENTRE, state), signal(system, CENTRE, rate)
    for n in range(system.unit_count):
        port, at, power_kva = system.ports[n], PER_UNIT * n, 0j
        if port.connected and system.on_network:
            power_kva = port.voltage * port.current.conjugate()
        elif port.connected:
            power_kva = port.scheduled_kva + port.current
        row[at + POWER], row[at + REACTIVE] = power_kva.real, power_kva.imag
        signal_kw = row[at + SIGNAL] = port.signal_kw if port.connected else 0.0
        row[at + ABOVE], row[at + BELOW] = (
            signal_kw - port.headroom_kw,
            -signal_kw - port.footroom_kw,
        )
        current = max(squared(port.current), squared(port.asked_current)) ** 0.5
        row[at + CURRENT] = current * port.per_rating * port.connected
        row[at + OWN_FALL] = port.fall if port.connected and port.inertia_kws else np.nan
    for n in range(len(system.buses) if system.on_network else 0):
        row[SIGNAL + PER_UNIT * system.unit_count + n] = squared(system.buses[n].voltage) ** 0.5
    for n in range(system.unit_count, system.moving - 1):
        port, at = system.ports[n], len(row) - PER_LOAD * (system.moving - 1 - n)
        turns = port.connected and port.speed >= 0
        row[at + SPEED] = port.speed if turns else np.nan
        row[at + MOTOR_VOLTAGE] = squared(port.voltage) ** 0.5 if turns else np.nan
        row[at + DRAWN] = -(port.voltage * port.current.conjugate()).real * port.connected


@compiled
def row_at(trace: Floats, time_s: float) -> int:
    """The first row from a time on. Where there is an action, it is the row after."""
    row = 0
    while row < len(trace) and trace[row, TIME] < time_s - INSTANT_S:
        row += 1
    while row < len(trace) - 1 and trace[row + 1, TIME] < time_s + 10 * INSTANT_S and time_s:
        row += 1
    return row


@compiled
def summarise(trace: Floats, summary: NDArray[Any]) -> None:
    """Each column's extremes."""
    for column in range(trace.shape[1]):
        least = greatest = 0
        low = high = trace[0, column]
        for row in range(1, len(trace)):
            if trace[row, column] < low:
                least, low = row, trace[row, column]
            if trace[row, column] > high:
                greatest, high = row, trace[row, column]
        found = summary[column]
        found.least, found.least_s = _peak(trace, column, least)
        found.greatest, found.greatest_s = _peak(trace, column, greatest)
        found.last = trace[-1, column]


@compiled
def _peak(trace: Floats, column: int, best: int) -> tuple[float, float]:
    """The extreme near a row and its time, on a parabola through the three nearest steps."""
    value, time_s = trace[best, column], trace[best, TIME]
    if 0 < best < len(trace) - 1:
        before_s, after_s = time_s - trace[best - 1, TIME], trace[best + 1, TIME] - time_s
        rising = (value - trace[best - 1, column]) / before_s
        falling = (trace[best + 1, column] - value) / after_s
        bend = (falling - rising) / (before_s + after_s)
        # A flat top is a limit that was met, and not a peak between steps.
        if rising * falling < 0 and min(before_s, after_s) > 2 * INSTANT_S:
            slope = rising + bend * before_s
            return value - slope**2 / (4 * bend), time_s - slope / (2 * bend)
    return value, time_s


@inlined
def value_at(trace: Floats, column: int, row: int, time_s: float) -> tuple[float, int]:
    """A column at a time, and the row of that step, which is looked for from `row` on.

    The fall is on the cubic that its rates give, and the rest are on straight lines.
    """
    while row < len(trace) - 2 and trace[row + 1, TIME] < time_s:
        row += 1
    step_s = trace[row + 1, TIME] - trace[row, TIME]
    share = min(1.0, (time_s - trace[row, TIME]) / step_s)
    change, bulge = trace[row + 1, column] - trace[row, column], 0.0
    if column == FALL:
        start = trace[row, FALL_RATE] * step_s - change
        end = trace[row + 1, FALL_RATE] * step_s - change
        bulge = share * (1 - share) * (start * (1 - share) - end * share)
    return trace[row, column] + share * change + bulge, row


@compiled
def sample_time_s(trace: Floats, sample: int) -> float:
    """Each step is divided evenly into `SAMPLES_PER_STEP`."""
    row = min(sample // SAMPLES_PER_STEP, len(trace) - 2)
    share = sample / SAMPLES_PER_STEP - row
    return trace[row, TIME] + share * (trace[row + 1, TIME] - trace[row, TIME])


@compiled
def window_rate(trace: Floats, window_s: float, sudden: bool, found: Record) -> None:
    """Make the extremes of the rate of fall those of its mean over the window.

    With no window, those of a `sudden` event are the rates just after its actions.
    """
    if not (window_s or sudden):
        return
    found.least, found.greatest = np.inf, -np.inf
    if window_s and len(trace) > 1:
        earlier = later = 0
        for sample in range(SAMPLES_PER_STEP * (len(trace) - 1)):
            time_s = sample_time_s(trace, sample)
            start, earlier = value_at(trace, FALL, earlier, time_s)
            end, later = value_at(trace, FALL, later, time_s + window_s)
            _widen(found, (end - start) / window_s, time_s)
        return
    _widen(found, trace[0, FALL_RATE], 0.0)
    for row in range(1, len(trace)):
        rate, jump = trace[row, FALL_RATE], trace[row, FALL_RATE] - trace[row - 1, FALL_RATE]
        acted = trace[row, TIME] - trace[row - 1, TIME] < 2 * INSTANT_S
        if acted and (rate < found.least if jump < 0 else rate > found.greatest):
            _widen(found, rate, trace[row, TIME])


@compiled
def _widen(found: Record, value: float, time_s: float) -> None:
    if value < found.least:
        found.least, found.least_s = value, time_s
    if value > found.greatest:
        found.greatest, found.greatest_s = value, time_s


@compiled
def sample_curves(trace: Floats, settled: bool, time_s: Floats, curves: Floats) -> None:
    """Fill (columns, times). A settled trace goes on at its last row for ever."""
    row = 0
    for k in range(len(time_s)):
        row = row if trace[row, TIME] <= time_s[k] else 0
        for column in range(trace.shape[1] if settled or time_s[k] <= trace[-1, TIME] else 0):
            curves[column, k], row = value_at(trace, column, row, max(time_s[k], 0.0))

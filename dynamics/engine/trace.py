"""What is kept of each step of an event, and the extremes that lie between the steps."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from dynamics.engine.compiling import compiled, compiled_and_cached
from dynamics.engine.network import Buses, squared, taken_kw
from dynamics.engine.records import FORMING, TURBINE, Units
from dynamics.engine.system import Frame, centre_fall

# The columns of a trace: four for the island, then five for each unit, then one for each bus.
TIME, FALL, FALL_RATE, IMBALANCE = range(4)
SIGNAL, POWER, REACTIVE, CURRENT, OWN_FALL = range(4, 9)
PER_UNIT = 5
# The rows of a trace's summary.
LEAST, LEAST_S, GREATEST, GREATEST_S, LAST = range(5)
SAMPLES_PER_STEP = 4
#: Where loads drop there are two rows, this far apart.
INSTANT_S = 1e-9


@compiled
def record(
    units: Units,
    buses: Buses,
    frame: Frame,
    state: Floats,
    rate: Floats,
    time_s: float,
    row: Floats,
) -> None:
    row[TIME], row[IMBALANCE] = time_s, -taken_kw(buses) if len(buses) else np.nan
    row[FALL], row[FALL_RATE] = centre_fall(units, frame, state), centre_fall(units, frame, rate)
    for n in range(len(units)):
        unit, at = units[n], PER_UNIT * n
        row[IMBALANCE] += unit.power_kw
        row[at + SIGNAL] = unit.signal_kw
        row[at + POWER] = unit.power_kw - unit.scheduled_kva.real
        row[at + REACTIVE], row[at + CURRENT] = unit.power_kvar, 0.0
        if len(buses) and unit.kind < TURBINE:
            current = squared(complex(unit.power_kw, unit.power_kvar)) / squared(
                buses[unit.bus].voltage
            )
            row[at + CURRENT] = current**0.5 / unit.rating_kva
        row[at + OWN_FALL] = -state[unit.speed_at] if unit.kind >= FORMING else np.nan
    for n in range(len(buses)):
        buses[n].accepted_voltage = buses[n].voltage
        row[SIGNAL + PER_UNIT * len(units) + n] = squared(buses[n].voltage) ** 0.5


@compiled_and_cached
def summarise(trace: Floats, window_s: float, summary: Floats) -> None:
    """Each column's extremes, with the rate of fall taken over the window."""
    for column in range(trace.shape[1]):
        for sign, at in ((-1.0, LEAST), (1.0, GREATEST)):
            summary[at, column], summary[at + 1, column] = _peak(trace, column, sign)
        summary[LAST, column] = trace[-1, column]
    _windowed_rate(trace, window_s, summary)


@compiled
def _peak(trace: Floats, column: int, sign: float) -> tuple[float, float]:
    """A column's extreme and its time, on a parabola through the three nearest steps."""
    best = 0
    for row in range(1, len(trace)):
        if sign * trace[row, column] > sign * trace[best, column]:
            best = row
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


@compiled
def fall_at(trace: Floats, row: int, time_s: float) -> tuple[float, int]:
    """The fall at a time, on the cubic of its step, which is looked for from `row` on."""
    while row < len(trace) - 2 and trace[row + 1, TIME] < time_s:
        row += 1
    step_s = trace[row + 1, TIME] - trace[row, TIME]
    share = min(1.0, (time_s - trace[row, TIME]) / step_s)
    change = trace[row + 1, FALL] - trace[row, FALL]
    start, end = (
        trace[row, FALL_RATE] * step_s - change,
        trace[row + 1, FALL_RATE] * step_s - change,
    )
    bulge = share * (1 - share) * (start * (1 - share) - end * share)
    return trace[row, FALL] + share * change + bulge, row


@compiled
def _windowed_rate(trace: Floats, window_s: float, summary: Floats) -> None:
    """Replace the extremes of the rate with those of its mean over the window."""
    later = 0
    first = (
        fall_at(trace, 0, window_s)[0] / window_s
        if window_s and len(trace) > 1
        else trace[0, FALL_RATE]
    )
    summary[LEAST, FALL_RATE] = summary[GREATEST, FALL_RATE] = first
    summary[LEAST_S, FALL_RATE] = summary[GREATEST_S, FALL_RATE] = 0.0
    for row in range(1, 0 if window_s else len(trace)):
        if trace[row, TIME] - trace[row - 1, TIME] < 2 * INSTANT_S:
            slope, time_s = trace[row, FALL_RATE], trace[row, TIME]
            if slope < summary[LEAST, FALL_RATE]:
                summary[LEAST, FALL_RATE], summary[LEAST_S, FALL_RATE] = slope, time_s
    for row in range(len(trace) - 1 if window_s else 0):
        for sample in range(SAMPLES_PER_STEP):
            step_s = trace[row + 1, TIME] - trace[row, TIME]
            time_s = trace[row, TIME] + step_s * sample / SAMPLES_PER_STEP
            ahead, later = fall_at(trace, later, time_s + window_s)
            slope = (ahead - fall_at(trace, row, time_s)[0]) / window_s
            if slope < summary[LEAST, FALL_RATE]:
                summary[LEAST, FALL_RATE], summary[LEAST_S, FALL_RATE] = slope, time_s
            if slope > summary[GREATEST, FALL_RATE]:
                summary[GREATEST, FALL_RATE], summary[GREATEST_S, FALL_RATE] = slope, time_s

"""A meter's register, which counts up, as the energy between its readings."""

from __future__ import annotations

import re

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.files.tables.table import Table
from planner.series.clock import Clock

_NAMES = re.compile(
    r"reading|regist|[ck]umul|running|counter|index|stand\b|odometer|lectura|lettura|today|total",
    re.IGNORECASE,
)


def named_as_total(table: Table, column: int) -> bool:
    return bool(_NAMES.search(table.names[column]))


def counts_up(table: Table, clock: Clock, column: int) -> bool:
    """Whether the values are a running total: they keep rising, except at a rare reset."""
    values = table.numbers(column, gaps=True)[clock.order(len(table.row_numbers))]
    values = values[~np.isnan(values)]
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    named = named_as_total(table, column)
    if len(rises) < max(8, len(changes) / 20):
        return False
    if falls > len(rises) / (10 if named else 50):
        # A net meter's register runs both ways, but drifts far more than it moves in a step.
        most = abs(changes).max()
        return bool(abs(values[-1] - values[0]) > 10 * most and np.median(values) > 100 * most)
    # One day's load may climb from start to end.
    one_day = len(values) <= 24 if clock.minutes is None else np.ptp(clock.minutes) < 1440
    return bool(named or not one_day or values[0] > 100 * rises.max())


def restarts_daily(days: Floats) -> bool:
    """Whether hourly values as (days, 24) climb through each day, as an "energy today" does."""
    changes = np.diff(days[:, 1:-1])
    return bool(len(days) > 1 and changes.min() >= 0 and (changes > 0).mean() > 0.5)


def between_readings(table: Table, column: int, readings: Floats, rows: Indices) -> Floats:
    """What was counted from each reading to the next. It is NaN where the meter was reset."""
    counted = np.diff(readings)
    if (counted < 0).sum() > max((counted > 0).sum() / 10, 1):
        return counted  # a net meter, which runs backwards when the site exports
    plausible = 2 * np.nanmax(counted, initial=0)
    for fall in np.flatnonzero(counted < 0).tolist():
        high, low = readings[fall : fall + 2]
        full = 10 ** np.ceil(np.log10(max(high, 1) + 1e-9))
        wraps = high > 0.9 * full and low < 0.1 * full
        recovers = readings[fall + 1 : fall + 100].max() >= high
        if wraps and not recovers and counted[fall] + full <= min(plausible, high):
            table.note(f"the register '{table.names[column]}' rolled over at {full:,.0f}")
            counted[fall] += full
            continue
        if table.options.fill_gaps is None:
            raise table.error(
                rows[fall + 1],
                f"the running total '{table.names[column]}' falls from {high:.10g} to {low:.10g},"
                " so the meter was reset or misread, or is a net meter that ran backwards. Correct"
                " the cell, or set `fill_gaps` to estimate that interval.",
            )
        # A misreading is also a leap up, before the fall or after it.
        leaps = np.flatnonzero(counted[max(fall - 1, 0) :] >= (high - low) / 2) + max(fall - 1, 0)
        leap = int(leaps[0]) if len(leaps) and leaps[0] < fall + 1000 else fall
        first, last = min(fall, leap), max(fall, leap)
        stuck = last - first <= 1 or not counted[first + 1 : last].any()
        counted[slice(first, last + 1) if stuck else fall] = np.nan
    return counted

"""From a column at any step to whole days of hourly means."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.errors import InputError, listing
from planner.files.tables.clock import DAY_MINUTES, Clock
from planner.files.tables.summer_time import to_standard_time
from planner.files.tables.table import Table

#: A table of at most this many days is a choice of days, which need not follow each other.
FEW_DAYS = 14
_YEAR_HOURS = (8760, 8784)
_MAX_SPAN_DAYS = 4000


@dataclass(frozen=True)
class Hourly:
    """Values as (days, 24). `dates` are None if the table has none."""

    values: Floats
    dates: tuple[datetime.date, ...] | None
    step_minutes: int
    span: str


def read_hourly(table: Table, clock: Clock, column: int) -> Hourly:
    values = table.numbers(column, gaps=True)
    if np.isnan(values).all():
        raise table.error(0, f"column '{table.names[column]}' is empty. Choose another.")
    if clock.minutes is None:
        values, rows, minutes, step = _untimed(table, values)
    else:
        rows, minutes, step = order_rows(table, clock, ~np.isnan(values))
        values = values[rows]

    first_day = minutes[0] // DAY_MINUTES
    day_count = (minutes[-1] + step - 1) // DAY_MINUTES - first_day + 1
    if day_count > _MAX_SPAN_DAYS:
        row = rows[np.diff(minutes).argmax() + 1]
        raise table.error(row, f"the times span more than {_MAX_SPAN_DAYS} days. Keep one year.")
    # On a grid of the common divisor, a step such as 45 minutes weighs right in each hour.
    cell = int(np.gcd(step, 60))
    grid, covered = np.full(day_count * DAY_MINUTES // cell, np.nan), step // cell
    slots = ((minutes - first_day * DAY_MINUTES) // cell)[:, None] + np.arange(covered)
    grid[slots] = values[:, None]
    days = first_day + np.arange(day_count)
    grid, days = _keep_days(table, clock, grid.reshape(day_count, -1), days, slots.ravel())

    for day, slot in np.argwhere(np.isnan(grid))[:1]:
        minute = days[day] * DAY_MINUTES + slot * cell
        missing_hours = np.isnan(grid).sum() * cell / 60
        if table.options.fill_gaps is None:
            raise table.error(
                rows[min(np.searchsorted(minutes, minute), len(rows) - 1)],
                f"column '{table.names[column]}' has no value for {_when(minute, clock)} "
                f"({missing_hours:g} h missing in all). Fill the gap, or set `fill_gaps` to "
                '"interpolate", "previous-day" or "zero".',
            )
        table.note(f"{missing_hours:g} h of '{table.names[column]}' were filled in")
        grid = _fill(grid, table.options.fill_gaps)
    dates = tuple(map(datetime.date.fromordinal, days.tolist())) if clock.dated else None
    span = f"{_when(minutes[0], clock)} to {_when(minutes[-1], clock)}"
    return Hourly(grid.reshape(len(days), 24, -1).mean(axis=2), dates, step, span)


def _when(minute: int, clock: Clock) -> str:
    day, (hour, past) = minute // DAY_MINUTES, divmod(minute % DAY_MINUTES, 60)
    if not clock.dated:
        return f"day {day} {hour:02}:{past:02}"
    date = datetime.date.fromordinal(day)
    return f"{date if clock.real_year else f'{date:%d %b}'} {hour:02}:{past:02}"


def _untimed(table: Table, values: Floats) -> tuple[Floats, Indices, Indices, int]:
    """Rows without times start at midnight; their number gives the step."""
    rows, numbers = np.arange(len(values)), np.array(table.row_numbers)
    blanks = [n for n, why in table.passed_over if why == "blank" and numbers[0] < n < numbers[-1]]
    steps = [step for step in range(1, 61) if 60 % step == 0]
    years = {hours * 60 // step: step for hours in _YEAR_HOURS for step in steps}
    if len(values) % 24 and (len(values) + len(blanks)) % 24 == 0:
        places = np.searchsorted(numbers, blanks)
        values, rows = np.insert(values, places, np.nan), np.insert(rows, places, places)
    step = table.options.step_minutes or years.get(len(values), 60)
    if len(values) * step % DAY_MINUTES:
        raise InputError(
            f"{table.path}: {len(values):,} rows without times are not whole days at {step} "
            "minutes a row. Add a time column, or set `step_minutes`."
        )
    if table.options.step_minutes is None:
        table.note(f"no times, so rows are {step} minutes apart; `step_minutes` sets another step")
    return values, rows, DAY_MINUTES + step * np.arange(len(values)), step


def order_rows(table: Table, clock: Clock, filled: Flags) -> tuple[Indices, Indices, int]:
    """The rows in order of time, when each starts in standard time, and the step."""
    assert clock.minutes is not None
    minutes, rows = clock.minutes, np.arange(len(clock.minutes))
    if (np.diff(minutes) < 0).mean() > 0.9 if len(rows) > 1 else False:
        minutes, rows, filled = minutes[::-1], rows[::-1], filled[::-1]
    spacings, counts = np.unique(np.diff(np.unique(minutes)), return_counts=True)
    step = table.options.step_minutes or (int(spacings[counts.argmax()]) if len(counts) else 60)
    if step > 60:
        raise table.error(1, f"rows are {step} minutes apart. Give at least one row an hour.")
    if clock.dated and clock.utc_offset_minutes is None:
        standard = to_standard_time(minutes, filled, step, clock.real_year)
        if standard is not None:
            table.note("a skipped or doubled hour was read as a change to or from summer time")
            minutes, rows = standard[standard >= 0], rows[standard >= 0]
    order = np.argsort(minutes, kind="stable")
    minutes, rows = minutes[order], rows[order]
    for place in np.flatnonzero(np.diff(minutes) % step + (np.diff(minutes) == 0))[:1]:
        again = minutes[place] == minutes[place + 1]
        fault = "comes twice" if again else f"is off the step of {step} minutes"
        raise table.error(
            rows[place + 1],
            f"{_when(minutes[place + 1], clock)} {fault} (see row "
            f"{table.row_numbers[rows[place]]}). Remove or correct one of the two.",
        )
    if minutes[0] % DAY_MINUTES == step and minutes[-1] % DAY_MINUTES == 0:
        table.note("each time was read as the end of its interval")
        minutes = minutes - step
    return rows, minutes - minutes[0] % DAY_MINUTES % step, step


def _keep_days(
    table: Table, clock: Clock, grid: Floats, days: Indices, slots: Indices
) -> tuple[Floats, Indices]:
    """Drop the days that are rightly absent, and settle part days at the two ends."""
    listed: Flags = np.zeros(grid.shape, dtype=bool)
    listed.flat[slots] = True
    keep: Flags = np.asarray(listed.any(axis=1))
    if keep.sum() <= FEW_DAYS:
        if not keep.all():
            table.note("the days do not follow each other, and were read as a choice of days")
        return grid[keep], days[keep]
    dates = [datetime.date.fromordinal(day) for day in days.tolist()] if clock.dated else []
    keep = np.ones(len(days), dtype=bool)
    for place, date in enumerate(dates):
        keep[place] = listed[place].any() or (date.month, date.day) != (2, 29)
    if not listed[0, 0] and len(days) in (366, 367) and (listed[0] | listed[-1]).all():
        # A year that starts within a day ends within that day, and the two parts make it whole.
        whole = np.where(listed[-1], grid[-1], grid[0])
        target = 0 if listed[0].sum() > listed[-1].sum() else -1
        grid[target], keep[-1 - target] = whole, False
        return grid[keep], days[keep]
    for end in (0, -1):
        if not listed[end, end] and table.options.fill_gaps is None:
            keep[end] = False
            where = _when(days[end] * DAY_MINUTES, clock).removesuffix(" 00:00")
            table.note(f"{where} is incomplete and was left out; `fill_gaps` would keep it")
    return grid[keep], days[keep]


def _fill(grid: Floats, method: str) -> Floats:
    if method == "zero":
        return np.nan_to_num(grid)
    if method == "previous-day":
        for days in (grid, grid[::-1]):  # the first day has only later ones to copy
            for day in range(1, len(days)):
                days[day] = np.where(np.isnan(days[day]), days[day - 1], days[day])
    flat = grid.ravel()
    known = np.flatnonzero(~np.isnan(flat))
    return np.interp(np.arange(len(flat)), known, flat[known]).reshape(grid.shape)


def value_columns(table: Table, clock: Clock) -> list[int]:
    return [c for c, kind in enumerate(table.kinds) if kind == "number" and c not in clock.columns]


def only_value_column(table: Table, clock: Clock) -> int:
    columns = value_columns(table, clock)
    if len(columns) != 1:
        names = listing((f"'{table.names[c]}'" for c in columns or range(len(table.names))), 20)
        found = "several columns hold numbers" if columns else "no column holds numbers"
        raise InputError(f"{table.path}: {found}. Set `column` to one of: {names}.")
    return columns[0]

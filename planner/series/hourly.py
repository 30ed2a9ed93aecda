"""From a column at any step to whole days of hourly means."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.errors import InputError
from planner.files.tables.table import Table
from planner.series.clock import DAY_MINUTES, Clock
from planner.series.intervals import Intervals, find_intervals
from planner.series.running_total import between_readings

#: What a value is: a mean over its interval, a sum over it, or a meter's running total.
Meaning = Literal["power", "energy", "total"]

#: A table of at most this many days is a choice of days, which need not follow each other.
FEW_DAYS = 14
_YEAR_HOURS = (8760, 8784)
_MAX_SPAN_DAYS = 4000


@dataclass(frozen=True)
class Hourly:
    """Values as (days, 24). `dates` are None if the table has none."""

    values: Floats
    dates: tuple[datetime.date, ...] | None
    #: The commonest length of an interval.
    step_minutes: int
    span: str
    #: False if `dates` are made up, or the values were moved to other days.
    real_weekdays: bool = False
    #: (days, steps): each finer step as a multiple of its hour's value, so that it has no unit.
    within_hours: Floats | None = None
    #: (days, 24): where the table's clock was an hour ahead of these hours. None if it never was.
    in_summer: Flags | None = None
    #: The share of the time that `fill_gaps` filled in.
    filled_share: float = 0.0

    @property
    def sub_hourly(self) -> bool:
        return self.within_hours is not None

    @property
    def fine_values(self) -> Floats | None:
        """The values as (days, steps), if the table is finer than hourly."""
        if self.within_hours is None:
            return None
        return self.within_hours * self.values.repeat(self.within_hours.shape[1] // 24, axis=1)

    def on_days(self, rows: list[int]) -> Hourly:
        return replace(
            self,
            values=self.values[rows],
            dates=self.dates and tuple(self.dates[row] for row in rows),
            within_hours=None if self.within_hours is None else self.within_hours[rows],
            in_summer=None if self.in_summer is None else self.in_summer[rows],
        )

    def shifted(self, hours: float) -> Hourly:
        """The values so many hours later. Those that pass the end come in at the start."""
        if not hours:
            return self
        whole_h, part = divmod(hours, 1)
        values = np.roll(self.values, int(whole_h))
        values = (1 - part) * values + part * np.roll(values, 1)
        fine = self.fine_values
        if fine is not None:
            fine = _by_hours(np.roll(fine, round(hours * fine.shape[1] / 24)), values)
        # Whoever moves a series by days has lined it up already.
        real_weekdays = self.real_weekdays and abs(whole_h) < 24
        return replace(self, values=values, within_hours=fine, real_weekdays=real_weekdays)


def _by_hours(fine: Floats, hourly: Floats) -> Floats:
    means = hourly.repeat(fine.shape[1] // 24, axis=1)
    return np.divide(fine, means, out=np.ones_like(fine), where=means != 0)


def read_hourly(table: Table, clock: Clock, column: int, meaning: Meaning = "power") -> Hourly:
    values, found = _rates(table, clock, column, meaning)
    rows, minutes, lengths = found.rows, found.starts, found.minutes
    first_day = minutes[0] // DAY_MINUTES
    day_count = (minutes[-1] + lengths[-1] - 1) // DAY_MINUTES - first_day + 1
    if day_count > _MAX_SPAN_DAYS:
        row = rows[np.diff(minutes).argmax() + 1]
        raise table.error(row, f"the times span more than {_MAX_SPAN_DAYS} days. Keep one year.")
    # On a grid of the common divisor, a step such as 45 minutes weighs right in each hour.
    cell = int(np.gcd.reduce([60, *np.unique(lengths), *np.unique(minutes % 60)]))
    grid, covered = np.full(day_count * DAY_MINUTES // cell, np.nan), lengths // cell
    within = np.arange(covered.sum()) - np.repeat(covered.cumsum() - covered, covered)
    slots = np.repeat((minutes - first_day * DAY_MINUTES) // cell, covered) + within
    grid[slots] = np.repeat(values, covered)
    for start in minutes[1:][found.before_lost_hour] - 60:
        _restore_hour(grid, (start - first_day * DAY_MINUTES) // cell, 60 // cell, meaning)
        table.note(f"{clock.describe(start)}, when summer time ends, is taken from the hour beside")
    grid, days = grid.reshape(day_count, -1), first_day + np.arange(day_count)
    keep = _keep_days(table, clock, grid, days, slots, found.part_days)
    grid, days = grid[keep], days[keep]
    filled_share = float(np.isnan(grid).mean() + found.spread_share)

    for day, slot in np.argwhere(np.isnan(grid))[:1]:
        minute = days[day] * DAY_MINUTES + slot * cell
        missing_hours = np.isnan(grid).sum() * cell / 60
        if table.options.fill_gaps is None:
            why = "".join(f"; {note}" for note in table.notes if " are gaps" in note)
            raise table.error(
                rows[min(np.searchsorted(minutes, minute), len(rows) - 1)],
                f"column '{table.names[column]}' has no value for {clock.describe(minute)} "
                f"({missing_hours:g} h missing in all{why}). Fill the gap, or set `fill_gaps` to "
                '"interpolate", "previous-day" or "zero".',
            )
        table.note(f"{missing_hours:g} h of '{table.names[column]}' were filled in")
        grid = _fill(grid, table.options.fill_gaps)
    dates = tuple(map(datetime.date.fromordinal, days.tolist())) if clock.dated else None
    span = f"{clock.describe(minutes[0])} to {clock.describe(minutes[-1])}"
    means, step = grid.reshape(len(days), 24, -1).mean(axis=2), int(np.bincount(lengths).argmax())
    if (in_summer := found.in_summer) is not None:
        middles = days[:, None] * DAY_MINUTES + np.arange(30, DAY_MINUTES, 60)
        in_summer = in_summer[(np.searchsorted(minutes, middles, side="right") - 1).clip(min=0)]
    within_hours = _by_hours(grid, means) if lengths.min() < 60 else None
    return Hourly(means, dates, step, span, clock.real_year, within_hours, in_summer, filled_share)


def _restore_hour(grid: Floats, slot: int, per_hour: int, meaning: Meaning) -> None:
    """An export that hides the doubled hour has dropped it, or added its energy to its twin's."""
    hours = [grid[max(slot + n * per_hour, 0) :][:per_hour] for n in range(-2, 3)]
    twin = hours[1]
    if meaning == "energy" and all(len(hour) == per_hour for hour in hours):
        for near, beside in ((1, (0, 3)), (3, (1, 4))):
            if hours[near].mean() > 1.6 * max(hours[n].mean() for n in beside):
                twin = hours[near]
                twin /= 2
    hours[2][:] = twin


def _rates(table: Table, clock: Clock, column: int, meaning: Meaning) -> tuple[Floats, Intervals]:
    """The mean rate in each interval: the value itself, or its energy for each hour."""
    values = table.numbers(column, gaps=True)
    if np.isnan(values).all():
        raise table.error(0, f"column '{table.names[column]}' is empty. Choose another.")
    if clock.minutes is None:
        if meaning == "total":
            counted = between_readings(table, column, values, np.arange(len(values)))
            values = counted if len(values) % 24 else np.append(counted, np.nan)
        values, found = _untimed(table, values)
    else:
        found = find_intervals(table, clock, ~np.isnan(values), instants=meaning == "total")
        values = values[found.rows]
        if meaning == "total":
            values, found = _counted(table, column, values, found)
    return values if meaning == "power" else values * (60 / found.minutes), found


def _counted(
    table: Table, column: int, readings: Floats, at: Intervals
) -> tuple[Floats, Intervals]:
    """The energy between readings. Over missing ones it is known, but not how it was spread."""
    known = ~np.isnan(readings)
    rows, times = at.rows[known], at.starts[known]
    counted, minutes = between_readings(table, column, readings[known], rows), np.diff(times)
    gaps = minutes > at.minutes[known][:-1]
    gaps &= ~at.before_lost_hour[known[:-1]][: len(gaps)]
    spread_share = 0.0
    if table.options.fill_gaps != "interpolate":
        counted[gaps] = np.nan
    elif gaps.any():
        table.note(f"'{table.names[column]}' was spread evenly over {gaps.sum()} gap(s)")
        spread_share = minutes[gaps].sum() / minutes.sum()
    in_summer = None if at.in_summer is None else at.in_summer[known][:-1]
    return counted, Intervals(rows[1:], times[:-1], minutes, True, in_summer, spread_share)


def _untimed(table: Table, values: Floats) -> tuple[Floats, Intervals]:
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
    lengths = np.full(len(values), step)
    return values, Intervals(rows, DAY_MINUTES + lengths.cumsum() - step, lengths)


def _keep_days(
    table: Table, clock: Clock, grid: Floats, days: Indices, slots: Indices, part_days: bool
) -> Flags:
    """All days but those that are rightly absent, or incomplete at either end of the table."""
    listed: Flags = np.zeros(grid.shape, dtype=bool)
    listed.flat[slots] = True
    keep, whole_days = np.asarray(listed.any(axis=1)), listed.all(axis=1).sum()
    say = table.note
    if keep.sum() <= FEW_DAYS:
        if not keep.all():
            table.note("the days do not follow each other, and were read as a choice of days")
        if keep.all() and clock.dated and not part_days and whole_days >= 2:
            say = table.warn
        elif not (part_days and whole_days):
            return keep
    else:
        dates = map(datetime.date.fromordinal, days.tolist())
        keep |= [(date.month, date.day) != (2, 29) for date in dates] if clock.dated else True
        if not listed[0, 0] and len(days) in (366, 367) and (listed[0] | listed[-1]).all():
            # A year that starts within a day ends within that day, and the two parts make it whole.
            target = 0 if listed[0].sum() > listed[-1].sum() else -1
            grid[target], keep[-1 - target] = np.where(listed[-1], grid[-1], grid[0]), False
            return keep
    for end in (0, -1):
        if not listed[end, end] and table.options.fill_gaps is None:
            keep[end] = False
            where = clock.describe(days[end] * DAY_MINUTES).removesuffix(" 00:00")
            say(f"{where} is incomplete and was left out; `fill_gaps` would keep it")
    return keep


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

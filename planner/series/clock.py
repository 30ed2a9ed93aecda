"""When each row of a table is, from whichever columns say so."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Indices
from planner.files.tables.read_options import Mark
from planner.files.tables.stamps import DAY_MINUTES as DAY_MINUTES
from planner.files.tables.stamps import Date, parse_stamp
from planner.files.tables.summer_rules import KNOWN_RULES
from planner.files.tables.table import Table
from planner.series import time_columns
from planner.series.dates import day_ordinals, minutes_from_midnight

_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_EPOCH_OF_1904 = datetime.date(1904, 1, 1).toordinal()
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Clock:
    """Each row's minute. If `dated`, day n is the date with ordinal n; otherwise only a label.

    `minutes` is None for a table that says nothing of time.
    """

    minutes: Indices | None
    columns: frozenset[int] = frozenset()
    dated: bool = False
    #: False if the year is made up, and so the weekdays are.
    real_year: bool = False
    utc_offset_minutes: int | None = None
    #: How far each time as written is ahead of `minutes`, for summer time.
    ahead_minutes: Indices | int = 0
    #: Which end of its interval a time is, if the table or a setting says.
    marks: Mark | None = None
    #: Each row's day, if there are only dates and the rows of each were counted from midnight.
    counted_days: Indices | None = None

    def order(self, count: int) -> Indices:
        """The table's `count` rows in order of time."""
        return np.arange(count) if self.minutes is None else np.argsort(self.minutes, kind="stable")

    def describe(self, minute: int) -> str:
        day, (hour, past) = minute // DAY_MINUTES, divmod(minute % DAY_MINUTES, 60)
        if not self.dated:
            return f"day {day} {hour:02}:{past:02}"
        date = datetime.date.fromordinal(day)
        return f"{date if self.real_year else f'{date:%d %b}'} {hour:02}:{past:02}"


def _close_days(minutes: Indices) -> Indices:
    """A spreadsheet shows 24:00 as 0:00. After the same date's last hour, it ends that day."""
    newest_first = len(minutes) > 2 and (np.diff(minutes) < 0).mean() > 0.9
    times = minutes[::-1] if newest_first else minutes
    behind = np.append(0, times[:-1] - times[1:])
    closing = (times % DAY_MINUTES == 0) & (behind >= 23 * 60) & (behind < DAY_MINUTES)
    closing &= np.append(times[1:] >= times[:-1] + DAY_MINUTES, True)
    if not closing.any() or not closing[times % DAY_MINUTES == 0].all():
        return minutes
    return minutes + DAY_MINUTES * (closing[::-1] if newest_first else closing)


def read_clock(table: Table) -> Clock:
    parts, named = time_columns.part_columns(table), time_columns.named_as_times(table)
    stamped = [c for c, kind in enumerate(table.kinds) if kind == "time"]
    counters = [c for c in range(len(table.names)) if time_columns.counts_rows(table, c)]
    used, given = frozenset([*parts.values(), *stamped, *named, *counters]), None
    if table.options.time_column is not None:
        named = [given := table.require(table.options.time_column)]
        stamped = sorted({*stamped, given})
        used |= {given}
    numeric = [c for c in named if table.kinds[c] == "number"]
    stamped = [c for c in stamped if c not in numeric and given not in numeric]
    stamped += [c for c in numeric if all(map(parse_stamp, table.columns[c][:50]))]
    numeric = [c for c in numeric if c not in stamped]
    counted = parts.get("hour", parts.get("period"))
    stamped = time_columns.choose_stamps(table, stamped, counted, given)

    dates, minutes, zones, timed = _read_stamps(table, stamped)
    serial = _serial_minutes(table, numeric[0]) if dates is None and numeric else None
    if serial is not None and minutes is None and (serial % DAY_MINUTES).any():
        return Clock(serial, used, True, True, marks=_mark(table, numeric[0], None))
    if dates is None and "month" in parts and "day" in parts:
        month, day = _whole(table, parts["month"], 12), _whole(table, parts["day"], 31)
        year = _whole(table, parts["year"], 9999) if "year" in parts else 0 * day
        dates = list(map(Date, year.tolist(), month.tolist(), day.tolist()))
    in_days = dates is not None or serial is not None
    numbered = minutes is None and ("hour" in parts or (in_days and "period" in parts))
    if numbered:
        minutes, timed = _counted_minutes(table, parts, in_days=in_days), counted
    ends: Mark | None = "end" if numbered and "part" in parts else None
    if not in_days:
        if minutes is None:
            table.check_calculated(0)  # it may be the times
            return Clock(None, used)
        marks = ends or _mark(table, timed, minutes if len(minutes) >= 24 else None)
        days = _day_labels(table, parts.get("day"), minutes)
        return Clock(minutes + DAY_MINUTES * days, used, marks=marks)
    marks = ends or _mark(table, timed, minutes)
    if serial is not None:
        times = serial if minutes is None else _close_days(serial + minutes)
        return Clock(times, used, True, True, marks=marks)
    days, real_year = day_ordinals(table, dates or [])
    counted_days = days if minutes is None else None
    minutes = minutes_from_midnight(table, days) if minutes is None else minutes
    written = days * DAY_MINUTES + (_on_the_clock(days, minutes) if numbered else minutes)
    times = _close_days(written)
    marks = marks or ("end" if (times != written).any() else None)
    if zones is None:
        return Clock(times, used, True, real_year, marks=marks, counted_days=counted_days)
    if (ahead := zones - zones.min()).any():
        table.note("summer time was converted to standard time")
    return Clock(times - ahead, used, True, real_year, int(zones.min()), ahead, marks)


def _mark(table: Table, column: int | None, minutes: Indices | None) -> Mark | None:
    """Days that run to 24:00 and have no 0:00 are written in interval ends."""
    if column is None:
        return "start"  # the rows of each date were counted from midnight
    to_24 = minutes is not None and minutes.min() > 0 and 0 <= minutes.max() - DAY_MINUTES <= 60
    stated = table.options.time_marks or time_columns.stated_mark(table, column)
    return stated or ("end" if to_24 else None)


def _counted_minutes(table: Table, parts: dict[str, int], *, in_days: bool) -> Indices:
    """The time from a column of hours, or of a day's numbered periods."""
    if "hour" not in parts:
        periods = _whole(table, parts["period"], 300)
        per_day = next(n for n in (24, 48, 96, 144, 288) if 24 * periods.max() <= 25 * n)
        return periods * (DAY_MINUTES // per_day)
    hours = _within(table, parts["hour"], 9000 if in_days or "day" in parts else 1e6)
    if time_columns.is_hhmm(np.unique(hours).tolist()):
        hours = hours // 100 + hours % 100 / 60
    minutes = np.rint(60 * hours).astype(int)
    if "part" in parts:  # the end of each
        part = _whole(table, parts["part"], 12)
        return minutes - 60 * (hours.min() > 0) + part * (60 // part.max())
    if "minute" not in parts:
        return minutes
    minutes += _whole(table, parts["minute"], 60)
    # Minutes within an hour 24 show that the hours are counted from 1.
    return minutes - 60 * (hours.min() > 0 and hours.max() == 24 and minutes.max() > DAY_MINUTES)


def _on_the_clock(days: Indices, minutes: Indices) -> Indices:
    """Where hours are numbered through each day, a day of 23 or 25 is a change of the clocks."""
    if minutes.min() == 0 or minutes.max() > DAY_MINUTES + 60:
        return minutes
    span = int(days.min()) * DAY_MINUTES - 1, int(days.max() + 1) * DAY_MINUTES
    springs = {m // DAY_MINUTES for rule in KNOWN_RULES for m in rule.start.between(*span)}
    minutes = minutes.copy()
    for day in {*springs, *days[minutes > DAY_MINUTES].tolist()}:
        last = minutes[days == day].max(initial=0)
        if last == DAY_MINUTES + 60:
            minutes[(days == day) & (minutes > 180)] -= 60
        elif last == DAY_MINUTES - 60 and day < days.max():
            minutes[(days == day) & (minutes > 120)] += 60
    return minutes


def _day_labels(table: Table, column: int | None, minutes: Indices) -> Indices:
    if column is None:
        return 1 + np.append(0, np.cumsum(np.diff(minutes) < -DAY_MINUTES / 2))
    if table.kinds[column] == "text":
        order = {label: n for n, label in enumerate(dict.fromkeys(table.columns[column]), 1)}
        days = np.array([order[label] for label in table.columns[column]])
    else:
        days = _whole(table, column, 100_000)
    # Hours that run on through the days already say which day it is.
    return days if minutes.max() <= DAY_MINUTES else np.full(len(days), days.min())


def _within(table: Table, column: int, most: float) -> np.ndarray:
    values = table.numbers(column)
    for row in np.flatnonzero((values < 0) | (values > most))[:1]:
        raise table.error(row, f"{values[row]:g} is no {table.names[column]}. Correct the cell.")
    return values


def _whole(table: Table, column: int, most: int) -> Indices:
    values = _within(table, column, most)
    for row in np.flatnonzero(values % 1)[:1]:
        raise table.error(
            row, f"{table.names[column]} must be a whole number, not {values[row]:g}."
        )
    return values.astype(int)


def _serial_minutes(table: Table, column: int) -> Indices | None:
    """Spreadsheet day numbers, or Unix seconds or milliseconds."""
    values = table.numbers(column)
    for low, high, per_minute, epoch in (
        (2e4, 8e4, 1 / DAY_MINUTES, _EPOCH_OF_1904 if table.from_1904 else _SPREADSHEET_EPOCH),
        (3e8, 5e9, 60, _UNIX_EPOCH),
        (3e11, 5e12, 6e4, _UNIX_EPOCH),
    ):
        if low < values.min() and values.max() < high:
            return np.rint(values / per_minute).astype(int) + epoch * DAY_MINUTES
    return None


def _read_stamps(
    table: Table, columns: list[int]
) -> tuple[list[Date] | None, Indices | None, Indices | None, int | None]:
    """Dates, clock times and zones, each from the first column that has them; and the times'."""
    dates = minutes = zones = timed = None
    for column in columns:
        table.check_calculated(column)
        stamps = []
        for row, cell in enumerate(table.columns[column]):
            if (stamp := parse_stamp(cell)) is None:
                raise table.error(
                    row, f"'{cell}' is not a date or time. Write it as 2025-01-31 13:00."
                )
            stamps.append(stamp)
        if dates is None and any(date for date, _, _ in stamps):
            for row in [row for row, stamp in enumerate(stamps) if stamp[0] is None][:1]:
                raise table.error(row, "the time has no date, unlike the others. Add it.")
            dates = [date for date, _, _ in stamps if date]
        # Spreadsheets leave the time off at midnight, and put midnight on a bare date.
        if minutes is None and any(minute for _, minute, _ in stamps):
            minutes, timed = np.array([minute or 0 for _, minute, _ in stamps]), column
            if all(zone is not None for _, _, zone in stamps):
                zones = np.array([zone for _, _, zone in stamps])
    return dates, minutes, zones, timed

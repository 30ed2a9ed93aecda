"""When each row of a table is, from whichever columns say so."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dynamics.arrays import Indices
from planner.files.tables.cells import fold
from planner.files.tables.stamps import DAY_MINUTES as DAY_MINUTES
from planner.files.tables.stamps import Date, parse_stamp
from planner.files.tables.table import Table
from planner.series.dates import ordinals, settle_order

Mark = Literal["start", "end"]

_STAMP_NAMES = ("time", "timestamp", "datetime", "date", "datum", "zeit", "snapshot", "utc")
_INDEX_NAMES = ("index", "step", "timestep", "period", "interval", "t", "#", "no", "row", "id")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_EPOCH_OF_1904 = datetime.date(1904, 1, 1).toordinal()
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Clock:
    """Each row's minute. If `dated`, day n is the date with ordinal n; otherwise only a label.

    `minutes` is None for a table that says nothing of time.
    """

    minutes: Indices | None
    columns: frozenset[int]
    dated: bool = False
    #: False if the year is made up, and so the weekdays are.
    real_year: bool = False
    utc_offset_minutes: int | None = None
    #: How far each time as written is ahead of `minutes`, for summer time.
    ahead_minutes: Indices | int = 0
    #: Which end of its interval a time is, if its column's name says.
    marks: Mark | None = None

    def describe(self, minute: int) -> str:
        day, (hour, past) = minute // DAY_MINUTES, divmod(minute % DAY_MINUTES, 60)
        if not self.dated:
            return f"day {day} {hour:02}:{past:02}"
        date = datetime.date.fromordinal(day)
        return f"{date if self.real_year else f'{date:%d %b}'} {hour:02}:{past:02}"


def _marks(name: str) -> Mark | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()
    if re.search(r"\b(start\w*|begin\w*|from|von|début)\b", words):
        return "start"
    ending = re.search(r"\b(end(ed?|ing|time|zeit)?|until|fin)\b|\b(to|bis)$", words)
    return "end" if ending else None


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
    parts = {
        name: column
        for name in ("year", "month", "day", "hour", "minute")
        if (column := table.find(name)) is not None
    }
    stamped = [c for c, kind in enumerate(table.kinds) if kind == "time"]
    named = [c for c, name in enumerate(table.names) if fold(name.split("(")[0]) in _STAMP_NAMES]
    counters = [c for c, name in enumerate(table.names) if _counts_rows(table, c, name)]
    used = frozenset([*parts.values(), *stamped, *named, *counters])
    if table.options.time_column is not None:
        stamped = named = [table.require(table.options.time_column)]
        used |= {stamped[0]}
    numeric = [c for c in named if table.kinds[c] == "number"]
    stamped = [c for c in stamped if c not in numeric]
    stamped += [c for c in numeric if all(map(parse_stamp, table.columns[c][:50]))]
    numeric = [c for c in numeric if c not in stamped]

    dates, minutes, zones, marks = _read_stamps(table, stamped)
    if dates is None and numeric and (serial := _serial_minutes(table, numeric[0])) is not None:
        if minutes is None and "hour" in parts and not (serial % DAY_MINUTES).any():
            minutes = 60 * _whole(table, parts["hour"], 24)
        times = serial if minutes is None else _close_days(serial + minutes)
        return Clock(times, used, True, True, marks=marks or _marks(table.names[numeric[0]]))
    if minutes is None and "hour" in parts:
        alone = dates is None and "day" not in parts
        minutes = np.rint(60 * _within(table, parts["hour"], 1e6 if alone else 9000)).astype(int)
        if "minute" in parts:
            minutes += _whole(table, parts["minute"], 60)
    if dates is None and "month" in parts and "day" in parts:
        month, day = _whole(table, parts["month"], 12), _whole(table, parts["day"], 31)
        year = _whole(table, parts["year"], 9999) if "year" in parts else 0 * day
        dates = [
            Date(*each) for each in zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
        ]
    if dates is not None:
        return replace(_dated_clock(table, dates, minutes, zones, used), marks=marks)
    if minutes is None:
        table.check_calculated(0)  # it may be the times
        return Clock(None, used)
    days = _day_labels(table, parts.get("day"), minutes)
    return Clock(minutes + DAY_MINUTES * days, used, marks=marks)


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


def _counts_rows(table: Table, column: int, name: str) -> bool:
    unnamed = name == str(column + 1) or name.startswith("Unnamed")
    if len(table.names) < 2 or not (fold(name) in _INDEX_NAMES or (unnamed and column == 0)):
        return False
    cells = table.columns[column]
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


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
) -> tuple[list[Date] | None, Indices | None, Indices | None, Mark | None]:
    """Dates, clock times and zones, each from the first column that has them."""
    dates = minutes = zones = marks = None
    for column in columns:
        if dates is not None and minutes is not None:
            table.note(f"times are from '{table.names[columns[0]]}'; `time_column` picks another")
            break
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
            minutes = np.array([minute or 0 for _, minute, _ in stamps])
            marks = _marks(table.names[column])
            if all(zone is not None for _, _, zone in stamps):
                zones = np.array([zone for _, _, zone in stamps])
    return dates, minutes, zones, marks


def _dated_clock(
    table: Table,
    dates: list[Date],
    minutes: Indices | None,
    zones: Indices | None,
    used: frozenset[int],
) -> Clock:
    meant = settle_order(table, dates)
    years = {date.year for date in meant.values()}
    days = ordinals(table, dates, meant)
    # A typical year takes each month from another year.
    typical = len(years) > 1 and np.abs(np.diff(np.unique(days))).max() > 300
    typical &= len({(d.month, d.day) for d in meant.values()}) >= len(np.unique(days)) - 1
    if typical or 0 in years:
        leap = any((date.month, date.day) == (2, 29) for date in meant.values())
        meant = {key: replace(date, year=2000 if leap else 2001) for key, date in meant.items()}
        days = ordinals(table, dates, meant)
        if typical:
            table.note("the months come from different years, and were read as one typical year")
    if minutes is None:
        _, first, counts = np.unique(days, return_index=True, return_counts=True)
        per_day = int(np.median(counts))
        if per_day < 24 or DAY_MINUTES % per_day:
            raise table.error(0, "there are dates but no times. Give at least one row an hour.")
        minutes = (np.arange(len(days)) - first[np.unique(days, return_inverse=True)[1]]) * (
            DAY_MINUTES // per_day
        )
    times, real_year = _close_days(days * DAY_MINUTES + minutes), not (typical or 0 in years)
    if zones is None:
        return Clock(times, used, True, real_year)
    ahead = zones - zones.min()
    if ahead.any():
        table.note("summer time was converted to standard time")
    return Clock(times - ahead, used, True, real_year, int(zones.min()), ahead)

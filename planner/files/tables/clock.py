"""When each row of a table is, from whichever columns say so."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Indices
from planner.files.tables.cells import fold
from planner.files.tables.stamps import Date, parse_stamp
from planner.files.tables.table import Table

DAY_MINUTES = 1440
_STAMP_NAMES = ("time", "timestamp", "datetime", "date", "datum", "zeit", "snapshot", "utc")
_INDEX_NAMES = ("index", "step", "timestep", "period", "interval", "t", "#", "no", "row", "id")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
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

    dates, minutes, zones = _read_stamps(table, stamped)
    if dates is None and numeric and (serial := _serial_minutes(table, numeric[0])) is not None:
        if minutes is None and "hour" in parts and not (serial % DAY_MINUTES).any():
            minutes = 60 * _whole(table, parts["hour"], 24)
        return Clock(serial + (0 if minutes is None else minutes), used, True, True)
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
        return _dated_clock(table, dates, minutes, zones, used)
    if minutes is None:
        return Clock(None, used)
    return Clock(minutes + DAY_MINUTES * _day_labels(table, parts.get("day"), minutes), used)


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
        (2e4, 8e4, 1 / DAY_MINUTES, _SPREADSHEET_EPOCH),
        (3e8, 5e9, 60, _UNIX_EPOCH),
        (3e11, 5e12, 6e4, _UNIX_EPOCH),
    ):
        if low < values.min() and values.max() < high:
            return np.rint(values / per_minute).astype(int) + epoch * DAY_MINUTES
    return None


def _read_stamps(
    table: Table, columns: list[int]
) -> tuple[list[Date] | None, Indices | None, Indices | None]:
    """Dates, clock times and zones, each from the first column that has them."""
    dates = minutes = zones = None
    for column in columns:
        if dates is not None and minutes is not None:
            table.note(f"times are from '{table.names[columns[0]]}'; `time_column` picks another")
            break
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
            if all(zone is not None for _, _, zone in stamps):
                zones = np.array([zone for _, _, zone in stamps])
    return dates, minutes, zones


def _dated_clock(
    table: Table,
    dates: list[Date],
    minutes: Indices | None,
    zones: Indices | None,
    used: frozenset[int],
) -> Clock:
    meant = _settle_order(table, dates)
    years = {date.year for date in meant.values()}
    days = _ordinals(table, dates, meant)
    # A typical year takes each month from another year.
    typical = len(years) > 1 and np.abs(np.diff(np.unique(days))).max() > 300
    typical &= len({(d.month, d.day) for d in meant.values()}) >= len(np.unique(days)) - 1
    if typical or 0 in years:
        leap = any((date.month, date.day) == (2, 29) for date in meant.values())
        meant = {key: replace(date, year=2000 if leap else 2001) for key, date in meant.items()}
        days = _ordinals(table, dates, meant)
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
    offset = None
    if zones is not None:
        offset = int(zones.min())
        minutes = minutes - (zones - offset)
        if zones.max() > offset:
            table.note("summer time was converted to standard time")
    return Clock(days * DAY_MINUTES + minutes, used, True, not (typical or 0 in years), offset)


def _ordinal(date: Date) -> int | None:
    try:
        return datetime.date(date.year or 2000, date.month, date.day).toordinal()
    except ValueError:
        return None


def _ordinals(table: Table, dates: list[Date], meant: dict[Date, Date]) -> Indices:
    ordinals = {written: _ordinal(date) for written, date in meant.items()}
    for written, ordinal in ordinals.items():
        if ordinal is None:
            date = meant[written]
            raise table.error(
                dates.index(written),
                f"month {date.month} has no day {date.day}. Correct the date, or `date_order`.",
            )
    return np.array([ordinals[date] for date in dates])


def _settle_order(table: Table, dates: list[Date]) -> dict[Date, Date]:
    """Each date as written, and the date that it means."""
    day_first = {date: date for date in dates}
    month_first = {
        d: replace(d, month=d.day, day=d.month) if d.open_order else d for d in day_first
    }
    if table.options.date_order is not None:
        return day_first if table.options.date_order == "day-first" else month_first
    faults = [sum(_ordinal(d) is None for d in each.values()) for each in (day_first, month_first)]
    differing = [date for date in day_first if month_first[date] != date]
    if any(faults) or not differing:
        return day_first if faults[0] <= faults[1] else month_first
    date = differing[0]
    if date.dotted:
        table.note("dates with dots were read day first; set `date_order` if that is wrong")
        return day_first
    raise table.error(
        dates.index(date),
        f"the date {date.day:02}/{date.month:02} could be day first or month first. "
        'Set `date_order` to "day-first" or "month-first".',
    )

"""From dates as written to the days that they mean."""

from __future__ import annotations

import datetime
from dataclasses import replace

import numpy as np

from dynamics.arrays import Indices
from planner.errors import InputError
from planner.files.tables.stamps import DAY_MINUTES, Date
from planner.files.tables.table import Table


def _ordinal(date: Date) -> int | None:
    try:
        return datetime.date(date.year or 2000, date.month, date.day).toordinal()
    except ValueError:
        return None


def day_ordinals(table: Table, dates: list[Date]) -> tuple[Indices, bool]:
    """Each row's day, and whether its year is real. If not, one is made up."""
    meant = _resolve_order(table, dates)
    years, days = {date.year for date in meant.values()}, _ordinals(table, dates, meant)
    # A typical year takes each month from another year.
    typical = len(years) > 1 and np.abs(np.diff(np.unique(days))).max() > 300
    in_year = {(date.month, date.day) for date in meant.values()}
    if typical and len(in_year) >= len(np.unique(days)) - 1:
        table.note("the months come from different years, and were read as one typical year")
    elif 0 not in years:
        return days, True
    year = 2000 if (2, 29) in in_year else 2001
    return _ordinals(table, dates, {k: replace(d, year=year) for k, d in meant.items()}), False


def minutes_from_midnight(table: Table, days: Indices) -> Indices:
    """For rows that have dates but no times, each of which is an equal part of its day."""
    _, first, places = np.unique(days, return_index=True, return_inverse=True)
    per_day = int(np.median(np.bincount(places)))
    if per_day < 24 and table.kinds.count("number") >= 23:
        raise InputError(
            f"{table.path}: each row seems to be a day, but the header does not name all of a"
            " day's intervals in order. Name the columns by their times, or number them."
        )
    if per_day < 24 or DAY_MINUTES % per_day:
        raise table.error(0, "there are dates but no times. Give at least one row an hour.")
    return np.asarray((np.arange(len(days)) - first[places]) * (DAY_MINUTES // per_day))


def _ordinals(table: Table, dates: list[Date], meant: dict[Date, Date]) -> Indices:
    known = {written: _ordinal(date) for written, date in meant.items()}
    for written, ordinal in known.items():
        if ordinal is None:
            date = meant[written]
            raise table.error(
                dates.index(written),
                f"month {date.month} has no day {date.day}. Correct the date, or `date_order`.",
            )
    return np.array([known[date] for date in dates])


def _resolve_order(table: Table, dates: list[Date]) -> dict[Date, Date]:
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

"""From dates as written to the days that they mean."""

from __future__ import annotations

import datetime
from dataclasses import replace

import numpy as np

from dynamics.arrays import Indices
from planner.files.tables.stamps import Date
from planner.files.tables.table import Table


def _ordinal(date: Date) -> int | None:
    try:
        return datetime.date(date.year or 2000, date.month, date.day).toordinal()
    except ValueError:
        return None


def ordinals(table: Table, dates: list[Date], meant: dict[Date, Date]) -> Indices:
    known = {written: _ordinal(date) for written, date in meant.items()}
    for written, ordinal in known.items():
        if ordinal is None:
            date = meant[written]
            raise table.error(
                dates.index(written),
                f"month {date.month} has no day {date.day}. Correct the date, or `date_order`.",
            )
    return np.array([known[date] for date in dates])


def settle_order(table: Table, dates: list[Date]) -> dict[Date, Date]:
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

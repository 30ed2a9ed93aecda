"""Undo daylight saving in times that carry no zone."""

from __future__ import annotations

import datetime

import numpy as np

from dynamics.arrays import Flags, Indices
from planner.files.tables.stamps import DAY_MINUTES


def _clocks_may_change(minute: int, real_year: bool, *, weekdays: tuple[int, ...] = (6,)) -> bool:
    """In the night before a Sunday, in spring or autumn of either hemisphere."""
    day, since_2300 = divmod(minute + 60, DAY_MINUTES)
    date = datetime.date.fromordinal(day)
    fitting = date.weekday() in weekdays or not real_year
    return fitting and date.month in (3, 4, 9, 10, 11) and since_2300 <= 5 * 60


def to_standard_time(
    minutes: Indices, filled: Flags, steps: Indices, real_year: bool
) -> Indices | None:
    """Each row's standard time, or −1 for a blank row in the hour that never was.

    None if the clocks did not change. A skipped hour counts as a change only if a doubled
    hour answers it, or the table is too short to hold the answer; otherwise it is a gap.
    """
    order = np.argsort(minutes, kind="stable")
    again = np.zeros(len(minutes), dtype=bool)
    again[order[1:]] = np.diff(minutes[order]) == 0
    doubled = []
    for day in np.unique(minutes[again] // DAY_MINUTES):
        twice = again & (minutes // DAY_MINUTES == day)
        times = minutes[twice]
        if steps[twice].sum() == 60 and _clocks_may_change(times.min(), real_year):
            doubled.append((times.min(), times.max()))
    known, places = np.unique(minutes[filled], return_index=True)
    due = (known + steps[filled][places])[:-1]
    skipped = [
        minute
        for minute in due[known[1:] == due + 60].tolist()
        # Israel skips its hour on a Friday, but without a doubled hour that is likelier a gap.
        if _clocks_may_change(minute, real_year, weekdays=(4, 6) if doubled else (6,))
        and minute % DAY_MINUTES <= 4 * 60
        and all(abs(minute - first) > 90 * DAY_MINUTES for first, _ in doubled)
    ]
    short = minutes.max() - minutes.min() < 300 * DAY_MINUTES
    if not doubled and not (short and len(skipped) == 1):
        return None
    skipped.sort(key=lambda minute: not _clocks_may_change(minute, real_year))
    skipped = skipped[: max(len(doubled), 1)]
    ahead = np.zeros(len(minutes), dtype=int)
    for minute in skipped:
        ahead += 60 * (minutes >= minute)
    for first, last in doubled:
        ahead -= 60 * ((minutes > last) | (again & (minutes >= first)))
    standard = minutes - (ahead - ahead.min())
    if doubled and not skipped and not short:
        # The spring hour was filled in, so the rows keep their clock times and one hour goes.
        standard = minutes.copy()
        for first, last in doubled:
            standard[again & (minutes >= first) & (minutes <= last)] = -1
    for minute in skipped:
        standard[(minutes >= minute) & (minutes < minute + 60)] = -1
    return standard

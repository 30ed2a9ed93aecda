"""Undo daylight saving in times that carry no zone."""

from __future__ import annotations

import datetime

import numpy as np

from dynamics.arrays import Flags, Indices
from planner.files.tables.stamps import DAY_MINUTES
from planner.files.tables.summer_rules import KNOWN_RULES

#: The first and last times of an hour that is written twice.
Doubled = tuple[int, int]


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

    None if the clocks did not change. A change on the date of a known rule implies that rule's
    other changes, which many exports hide. On any other date, a skipped hour is a gap unless a
    doubled hour answers it.
    """
    order = np.argsort(minutes, kind="stable")
    again = np.zeros(len(minutes), dtype=bool)
    again[order[1:]] = np.diff(minutes[order]) == 0
    doubled: list[Doubled] = []
    for day in np.unique(minutes[again] // DAY_MINUTES):
        twice = again & (minutes // DAY_MINUTES == day)
        times = minutes[twice]
        if steps[twice].sum() == 60 and _clocks_may_change(times.min(), real_year):
            doubled.append((int(times.min()), int(times.max())))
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
    if real_year and (ruled := _by_known_rule(minutes, skipped, doubled)):
        skipped, doubled = ruled
    elif doubled or (short and len(skipped) == 1 and not real_year):
        skipped.sort(key=lambda minute: not _clocks_may_change(minute, real_year))
        skipped = skipped[: max(len(doubled), 1)]
    else:
        return None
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


def _by_known_rule(
    minutes: Indices, skipped: list[int], doubled: list[Doubled]
) -> tuple[list[int], list[Doubled]] | None:
    """Every change within the table, by the rule that explains most of those that it shows."""
    span, best, most = (int(minutes.min()), int(minutes.max())), None, 0
    for rule in KNOWN_RULES:
        springs = {
            due: next((seen for seen in skipped if abs(seen - due) <= 120), None)
            for due in rule.start.between(*span)
        }
        autumns = {
            due: next((seen for seen in doubled if abs(seen[0] + 60 - due) <= 120), None)
            for due in rule.end.between(*span)
        }
        shown = sum(map(bool, [*springs.values(), *autumns.values()]))
        fits = set(doubled) <= set(autumns.values()) if doubled else all(springs.values())
        if fits and shown > most:
            # Zones that share a rule may change at different hours of their clocks.
            most, late = shown, next((seen - due for due, seen in springs.items() if seen), 0)
            best = (
                [seen or due for due, seen in springs.items()],
                [seen or (due + late - 60, due + late - 1) for due, seen in autumns.items()],
            )
    return best

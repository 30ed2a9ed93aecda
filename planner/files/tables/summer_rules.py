"""The dates on which summer time starts and ends."""

from __future__ import annotations

import calendar
import datetime
from dataclasses import dataclass

from planner.files.tables.stamps import DAY_MINUTES

#: As a `Change`'s day, the last such weekday of the month.
LAST = 31


@dataclass(frozen=True)
class Change:
    """The first `weekday` from `day` on, or else that day, when the clock shows `minute`."""

    month: int
    day: int
    minute: int = 120
    weekday: int | None = 6  # Monday is 0

    def in_year(self, year: int) -> int:
        latest = calendar.monthrange(year, self.month)[1] - (0 if self.weekday is None else 6)
        date = datetime.date(year, self.month, min(self.day, latest))
        wait = 0 if self.weekday is None else (self.weekday - date.weekday()) % 7
        return (date.toordinal() + wait) * DAY_MINUTES + self.minute

    def between(self, first: int, last: int) -> list[int]:
        """Each time that it comes round, in minutes as `Clock` counts them."""
        years = range(_year(first), _year(last) + 1)
        return [minute for minute in map(self.in_year, years) if first < minute <= last]


@dataclass(frozen=True)
class SummerRule:
    start: Change
    end: Change

    def applies(self, standard_minute: int, shift_minutes: int) -> bool:
        year = _year(standard_minute)
        start, end = self.start.in_year(year), self.end.in_year(year) - shift_minutes
        if start < end:
            return start <= standard_minute < end
        return not end <= standard_minute < start  # south of the equator


def _year(minute: int) -> int:
    return datetime.date.fromordinal(minute // DAY_MINUTES).year


KNOWN_RULES = (
    SummerRule(Change(3, 8), Change(11, 1)),  # North America
    SummerRule(Change(3, LAST), Change(10, LAST, 180)),  # Europe
    SummerRule(Change(10, 1), Change(4, 1, 180)),  # Australia
    SummerRule(Change(9, LAST), Change(4, 1, 180)),  # New Zealand
    SummerRule(Change(9, 2, 0), Change(4, 2, 0)),  # Chile
    SummerRule(Change(4, 1), Change(10, LAST)),  # Mexico to 2022, and North America to 2006
    SummerRule(Change(3, 23, weekday=4), Change(10, LAST)),  # Israel
)

"""The date of each day of a verification, in words and along a chart's axis."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Indices
from validation.report.common.figure import Chart
from validation.verify import sentences
from validation.verify.verification import Verification

# Not from strftime, which would follow the computer's language.
_MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
MONTHS = tuple(name[:3] for name in _MONTH_NAMES)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
#: An axis of more days than this is marked in months.
_MOST_DAYS_NAMED = 62


@dataclass(frozen=True)
class Dates:
    """By the day's number in the schedule. A day that has no single date is left out."""

    of_day: dict[int, datetime.date]
    year_known: bool

    @classmethod
    def of(cls, found: Verification) -> Dates:
        case, timeline = found.schedule.case, found.schedule.as_given.timeline
        real: dict[int, int] = {}
        if found.plan:
            days = enumerate(found.plan.problem.days, 1)
            real = {n: d.sources[0] for n, d in days if len({*d.sources, *d.represents}) == 1}
        elif timeline is not None:
            rows = timeline.matched & timeline.new_day
            in_case = timeline.case_hours[rows] // 24
            real = dict(zip(timeline.day[rows].tolist(), in_case.tolist(), strict=True))
        # A whole year without dates starts on 1 January.
        if not case.dates and (case.day_count not in (365, 366) or case.spec.profiles.weights):
            return cls({}, year_known=False)
        # Another tool's schedule is matched by month and day, and may be of another year.
        year_known = bool(case.years and found.plan)
        return cls({day: case.calendar[n] for day, n in real.items()}, year_known)

    def short(self, day: int) -> str:
        date = self.of_day.get(day)
        return f"{date.day} {MONTHS[date.month - 1]}" if date else ""

    def words(self, day: int) -> str:
        """As "Wed 19 Jul 2023", or "19 Jul" if the year is not known; empty with no date."""
        if self.year_known and (date := self.of_day.get(day)):
            return f"{_WEEKDAYS[date.weekday()][:3]} {self.short(day)} {date.year}"
        return self.short(day)

    def searchable(self, day: int) -> dict[str, object]:
        """A date as the table of hours shows it, and the parts by which it is found."""
        date = self.of_day[day]
        names = [_MONTH_NAMES[date.month - 1], *[_WEEKDAYS[date.weekday()]] * self.year_known]
        return {
            "short": self.short(day),
            "words": self.words(day),
            "names": [name.lower() for name in names],
            "year": date.year if self.year_known else None,
            "month": date.month,
            "dayOfMonth": date.day,
        }

    def mark(self, made: Chart, days: Indices, places: np.ndarray) -> None:
        """Name these days along the x axis, each at its place."""
        numbers, axes = days.tolist(), made.beneath or made.axes
        if not all(day in self.of_day for day in numbers):
            made.name_along_x(places, [f"{day}\n{self.short(day)}".strip() for day in numbers])
            axes.set_xlabel("Day")
            return
        dates = [self.of_day[day] for day in numbers]
        years = "–".join(dict.fromkeys(str(date.year) for date in (dates[0], dates[-1])))
        span = f"days {numbers[0]} to {numbers[-1]}" if len(days) > 1 else f"day {numbers[0]}"
        if len(days) > _MOST_DAYS_NAMED:
            firsts = np.flatnonzero(np.diff([date.month for date in dates], prepend=0))
            # A month that has already begun has no first day to mark.
            firsts = firsts[int(dates[0].day > 1) :]
            made.name_along_x(places[firsts], [MONTHS[dates[n].month - 1] for n in firsts])
        else:
            names = [
                f"{_WEEKDAYS[date.weekday()][:3]}\n" * self.year_known + self.short(day)
                for day, date in zip(numbers, dates, strict=True)
            ]
            made.name_along_x(places, names)
        axes.set_xlabel(f"Date{f' in {years}' * self.year_known} ({span})")


def when(found: Verification, row: int) -> str:
    """As "day 200 hour 17 (19 Jul)"."""
    date = Dates.of(found).words(int(found.schedule.day[row]))
    return found.schedule.when(row) + f" ({date})" * bool(date)


def describe_hour(found: Verification, row: int) -> str:
    """The verifier's sentence, with the date."""
    told = sentences.describe_hour(found, row)
    return when(found, row) + told.removeprefix(found.schedule.when(row))

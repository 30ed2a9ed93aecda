"""Which year each of a case's days is in, and so which weekday it is."""

from __future__ import annotations

import calendar
import datetime
from collections.abc import Mapping

from planner.errors import InputError, listing
from planner.series.hourly import Hourly


def date_days(
    hourly: Mapping[str, Hourly],
    loads: list[str],
    dates: tuple[str, ...],
    year: int | None,
    warnings: list[str],
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """The "MM-DD" and the year of each day of series that are lined up. Either may be empty."""
    for name in loads:
        if hourly[name].real_weekdays:
            years = tuple(date.year for date in hourly[name].dates or ())
            if year is not None and year not in years:
                warnings.append(
                    f"profiles.year is {year}, but the dates of '{name}' are in"
                    f" {listing(sorted(set(years)))}. Those give the weekdays, so remove `year`."
                )
            return dates, years
    if year is None:
        return dates, ()
    count = len(next(iter(hourly.values())).values)
    running = [datetime.date(year, 1, 1) + datetime.timedelta(day) for day in range(count)]
    if not dates:
        return dates, tuple(date.year for date in running)
    if "02-29" in dates and not calendar.isleap(year):
        raise InputError(
            f"profiles.year is {year}, which has no 29 February, but the series have that day or"
            " 366 days. Give the leap year that they are from."
        )
    undated = [name for name in loads if hourly[name].dates is None]
    if undated and count == 365 and calendar.isleap(year) and "02-29" not in dates:
        # Rows without dates follow each other, unless a series of that very year says otherwise.
        real = (each.dates[-1] for each in hourly.values() if each.dates and each.real_weekdays)
        taken = "to leave out 29 February"
        if all(date.year != year for date in real):
            dates = tuple(f"{date:%m-%d}" for date in running)
            taken = "to run from 1 January to 30 December"
        warnings.append(
            f"{year} is a leap year, and the 365 days of '{undated[0]}' were taken {taken}. If that"
            " is wrong, weekdays are a day out from March on: give the load its dates."
        )
    return dates, (year,) * len(dates)

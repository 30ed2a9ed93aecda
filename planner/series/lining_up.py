"""Line series of different years and starts up on one calendar, and find each day's year."""

from __future__ import annotations

import calendar
import datetime
from collections.abc import Mapping

import numpy as np

from dynamics.arrays import Floats
from planner.errors import InputError, listing
from planner.series.hourly import Hourly
from planner.series.load_units import Use

#: The row of each "MM-DD".
Calendar = dict[str, int]


def line_up(
    hourly: Mapping[str, Hourly], uses: Mapping[str, Use], warnings: list[str]
) -> tuple[dict[str, Hourly], tuple[str, ...]]:
    """Match days by month and day, and then move what follows the week onto the same weekdays."""
    calendars = {name: _calendar(name, each, warnings) for name, each in hourly.items()}
    dated = [places for places in calendars.values() if places]
    common = sorted(set.intersection(*map(set, dated))) if dated else []
    counts = {name: len(each.values) for name, each in hourly.items()}
    lengths = {counts[name] for name, places in calendars.items() if not places}
    if len(lengths | ({len(common)} if dated else set())) > 1 or (dated and not common):
        spans = listing(
            f"'{name}' has {counts[name]} days ({hourly[name].span})" for name in hourly
        )
        raise InputError(
            f"The series do not cover the same days: {spans}. Give each the same days."
        )
    rows = {}
    for name, places in calendars.items():
        rows[name] = [places[day] for day in common] if places else list(range(counts[name]))
        if lost := sorted(set(places) - set(common)):
            warnings.append(
                f"Series '{name}': {len(lost)} day(s) were left out because another series "
                f"lacks them: {listing(lost)}."
            )
    weekly = [name for name, use in uses.items() if name in hourly and _weekly(use, hourly[name])]
    known = [name for name in weekly if hourly[name].real_weekdays]
    for name in known[1:]:
        rows[name] = _on_weekdays(name, known[0], hourly, rows, warnings)
    lined_up = {name: hourly[name].on_days(rows[name]) for name in hourly}
    for name in weekly[1:]:
        if not {name, weekly[0]} <= set(known):
            _compare_weeks(name, weekly[0], lined_up, warnings)
    return lined_up, tuple(common)


def _calendar(name: str, hourly: Hourly, warnings: list[str]) -> Calendar:
    """A whole year without dates starts on 1 January."""
    dates, count = hourly.dates, len(hourly.values)
    if dates is None:
        if count not in (365, 366):
            return {}
        first = datetime.date(2001 if count == 365 else 2000, 1, 1)
        dates = tuple(first + datetime.timedelta(days) for days in range(count))
    rows = {f"{date:%m-%d}": row for row, date in enumerate(dates) if (dates[-1] - date).days < 366}
    if len(rows) < count:
        warnings.append(f"Series '{name}' is longer than a year, so its last year is used.")
    return rows


def _weekly(use: Use, hourly: Hourly) -> bool:
    """The weather knows no weekdays, so an availability keeps its dates unless it shows them."""
    return use.of_load or use.price or _week_of(hourly.values) is not None


def _on_weekdays(
    name: str,
    leader: str,
    hourly: Mapping[str, Hourly],
    rows: Mapping[str, list[int]],
    warnings: list[str],
) -> list[int]:
    """For each of the leader's days, this series' nearest day of the same weekday."""
    own, leading = hourly[name].dates or (), hourly[leader].dates or ()
    pairs = [(own[a], leading[b]) for a, b in zip(rows[name], rows[leader], strict=True)]
    moves = [(wanted.weekday() - date.weekday() + 3) % 7 - 3 for date, wanted in pairs]
    if not any(moves):
        return rows[name]
    row_of = {date.toordinal(): row for row, date in enumerate(own)}
    found = []
    for (date, _), move in zip(pairs, moves, strict=True):
        near = (date.toordinal() + days for days in sorted((move, move - 7, move + 7), key=abs))
        found.append(next((row_of[day] for day in near if day in row_of), -1))
    years = f"Series '{name}' is from {_years(own)} and '{leader}' from {_years(leading)}"
    if -1 in found:
        warnings.append(
            f"{years}, and has too few days to line the weekdays up, so they are matched by date."
            " If the weekday matters, give both for the same dates."
        )
        return rows[name]
    most = max(set(moves), key=moves.count)
    moved = f"{abs(most)} day(s) {'earlier' if most > 0 else 'later'}"
    warnings.append(
        f"{years}. To line the weekdays up, '{name}' was moved "
        f"{moved if len(set(moves)) == 1 else 'by up to 3 days'}."
    )
    return found


def _years(dates: tuple[datetime.date, ...]) -> str:
    return "/".join(dict.fromkeys(str(date.year) for date in (dates[0], dates[-1])))


def _week_of(values: Floats) -> Floats | None:
    """How each day of a week stands out from that week, if the pattern is plain."""
    if len(values) < 28:
        return None
    days = values.mean(axis=1)
    # Against the week around it, since within a calendar week a season's trend is a pattern too.
    standing = days[3:-3] - np.convolve(days, np.full(7, 1 / 7), "valid")
    weeks = standing[: len(standing) // 7 * 7].reshape(-1, 7)
    week: Floats = weeks.mean(axis=0)
    # A few weeks of weather look like a pattern by chance, so they must repeat more closely.
    share = max(0.6, 1 - len(weeks) / 40)
    plain = week.var() > share * weeks.var() and np.ptp(week) > 0.02 * abs(values).mean()
    return week if plain else None


def _compare_weeks(
    name: str, leader: str, hourly: Mapping[str, Hourly], warnings: list[str]
) -> None:
    """Without a year the weekdays are not known, but two weekly patterns can still disagree."""
    own, leading = _week_of(hourly[name].values), _week_of(hourly[leader].values)
    if own is None or leading is None:
        return
    likeness = {days: np.corrcoef(np.roll(own, days), leading)[0, 1] for days in range(-3, 4)}
    best = max(likeness, key=lambda days: likeness[days])
    if likeness[best] > 0.9 and abs(likeness[0]) < 0.7:
        warnings.append(
            f"The weekends of '{name}' and '{leader}' seem to fall on different days, and without"
            f" a year their weekdays cannot be lined up. Try moving '{name}' with shift_hours ="
            f" {24 * best}."
        )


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

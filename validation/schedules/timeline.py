"""When a schedule's rows are, which follow each other, and which of the case's hours they are."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.case import Case
from planner.files.tables.table import Table
from planner.series.clock import DAY_MINUTES, read_clock
from planner.series.hourly import FEW_DAYS
from planner.series.intervals import find_intervals

#: How the rows tell their time: by date, by a day's number and an hour, or not at all.
Times = Literal["dates", "labels", "none"]


@dataclass(frozen=True, eq=False)
class Timeline:
    minutes: Indices
    step_minutes: int
    times: Times
    #: Each row's hour of the case's series, or -1 if that is not known.
    case_hours: Indices

    def __len__(self) -> int:
        return len(self.minutes)

    @property
    def day(self) -> Indices:
        return self.minutes // DAY_MINUTES

    @property
    def hour(self) -> Indices:
        return self.minutes % DAY_MINUTES // 60

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @property
    def matched(self) -> Flags:
        return self.case_hours >= 0

    @property
    def is_choice(self) -> bool:
        """Less than a day of rows without times may be any hours, in any order."""
        return self.times == "none" and len(self) * self.step_minutes < DAY_MINUTES

    @cached_property
    def since_h(self) -> Floats:
        """The time since the row before; infinite where there is none."""
        since_h = np.diff(self.minutes, prepend=self.minutes[0]) / 60
        return np.where((since_h > 0) & (not self.is_choice), since_h, np.inf)

    @cached_property
    def new_day(self) -> Flags:
        return np.diff(self.day, prepend=self.day[0] - 1) != 0

    def runs(self, *, by_day: bool = False) -> list[Indices]:
        """The rows, split wherever one does not follow on from the last."""
        starts = ~np.isclose(self.since_h, self.step_h) | (self.new_day & by_day)
        return np.split(np.arange(len(self)), np.flatnonzero(starts)[1:])

    def is_whole_day(self, rows: Indices) -> bool:
        return len(rows) * self.step_minutes == DAY_MINUTES

    def from_series(self, series: Floats | None) -> Floats:
        """A series of the case at each row; NaN where it, or the row's hour, is not known."""
        values = np.nan if series is None else series.ravel()[self.case_hours]
        return np.where(self.matched, values, np.nan)

    @cached_property
    def _clock_hours(self) -> tuple[Indices, Indices]:
        _, places, counts = np.unique(self.minutes // 60, return_inverse=True, return_counts=True)
        return places, counts

    def hourly_means(self, values: Floats) -> Floats:
        """For each row, the mean over its hour, which is all that the case's series tell."""
        places, counts = self._clock_hours
        return values if self.step_minutes == 60 else (np.bincount(places, values) / counts)[places]

    @property
    def in_whole_hour(self) -> Flags:
        places, counts = self._clock_hours
        return (counts >= 60 // self.step_minutes)[places]


def expected_columns(case: Case) -> list[str]:
    """The names by which a schedule's header is recognised."""
    return ["grid_kw", *(f"{asset.name}_kw" for asset in case.assets)]


def in_time_order(table: Table, case: Case) -> tuple[Table, Timeline]:
    clock, count = read_clock(table), len(table.row_numbers)
    times: Times = "none" if clock.minutes is None else "dates" if clock.dated else "labels"
    if clock.minutes is None:
        step = table.options.step_minutes or 60
        minutes = DAY_MINUTES + step * np.arange(count)
    else:
        # With no grid there may be no exchange, and a unit's output tells instead.
        power = next((x for x in expected_columns(case) if table.find(x) is not None), "grid_kw")
        filled = ~np.isnan(table.numbers(power, gaps=True))
        if not (clock.minutes % 60).any():  # a choice of hours need not be evenly spaced
            table = table.with_options(step_minutes=60)
        timed = find_intervals(table, clock, filled, one_step=True)
        step, left_out = int(timed.minutes[0]), np.setdiff1d(np.flatnonzero(filled), timed.rows)
        minutes = np.append(timed.starts, clock.minutes[left_out])
        table = table.in_order(np.append(timed.rows, left_out))
    days = minutes // DAY_MINUTES
    case_day = _case_days(case, days, times)
    known = (case_day >= 0) & (case_day < case.day_count)
    case_hours = np.where(known, 24 * case_day + minutes % DAY_MINUTES // 60, -1)
    if clock.dated:
        minutes = minutes - (days.min() - 1) * DAY_MINUTES
    return table, Timeline(minutes, step, times, case_hours)


def _case_days(case: Case, days: Indices, times: Times) -> Indices:
    labels, places = np.unique(days, return_inverse=True)
    if times == "dates" and case.dates:
        index = {date: n for n, date in enumerate(case.dates)}
        found = [index.get(f"{datetime.date.fromordinal(d):%m-%d}", -1) for d in labels.tolist()]
        return np.array(found)[places]
    if len(labels) == case.day_count:
        return places
    if times != "labels":
        return np.full(len(days), -1)
    # Of a long series, "day 3" may well be the third representative day, so it is not matched.
    # Days that are counted from 0 would all be matched one too early.
    return days - 1 if case.day_count <= FEW_DAYS and labels[0] > 0 else np.full(len(days), -1)


def missing_hours(case: Case, timeline: Timeline) -> list[str]:
    """What the schedule leaves out of the case's hours, or else of its own days."""
    total, whose = 24 * case.day_count, "the case's"
    minutes = timeline.minutes
    if not total:
        days = timeline.day
        count = np.ptp(days) + 1 if len(np.unique(days)) > FEW_DAYS else len(np.unique(days))
        total, whose = 24 * int(count), "its days'"
    elif timeline.matched.any():
        minutes = (60 * timeline.case_hours + minutes % 60)[timeline.matched]
    missing = total - len(np.unique(minutes)) * timeline.step_h
    if missing < 1e-6:
        return []
    return [f"the schedule leaves out {round(missing, 2):,g} of {whose} {total:,} hours"]

"""The hours of a year for which a schedule runs the machines that have a `max_running_h`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dynamics.arrays import Floats
from planner.errors import listing
from planner.plan import operating_rules
from planner.plan.operating_rules import Dispatch, Excess
from validation.schedules.schedule import Schedule
from validation.schedules.timeline import missing_hours

_YEAR_H, _LEAP_YEAR_H = 8760, 8784


def limited(schedule: Schedule) -> list[int]:
    """The units with a limit. A site that has a grid and runs without it is in an outage."""
    if schedule.off_grid and schedule.case.has_grid:
        return []
    return [n for n, a in enumerate(schedule.assets) if a.spec.max_running_h is not None]


def _weights(schedule: Schedule) -> Floats | None:
    """The days that each row stands for, if the rows are a plan's, or cover a stated year."""
    case, timeline = schedule.case, schedule.timeline
    if schedule.days:
        return np.repeat([case.weights[list(day.represents)].sum() for day in schedule.days], 24)
    is_year = case.spec.profiles.weights or 24 * case.day_count >= _YEAR_H
    if is_year and timeline and timeline.matched.all() and not missing_hours(case, timeline):
        repeats = np.bincount(timeline.case_hours)[timeline.case_hours] * timeline.step_h
        return np.asarray(case.weights[timeline.case_hours // 24] / repeats)
    return None


def row_hours(schedule: Schedule) -> Floats:
    """(years, rows): how much of each year each row is. Part of a year is never scaled up."""
    if (weights := _weights(schedule)) is not None:
        return weights[None] * schedule.step_h
    start_h = np.arange(len(schedule)) * schedule.step_h
    year = start_h // _YEAR_H * (start_h[-1] >= _LEAP_YEAR_H)
    return np.asarray((np.unique(year)[:, None] == year) * schedule.step_h)


def is_whole_year(schedule: Schedule) -> bool:
    return _weights(schedule) is not None or len(schedule) * schedule.step_h >= _YEAR_H - 1


def used_h(schedule: Schedule) -> Floats:
    """By unit, in the year in which it runs most."""
    return np.asarray((row_hours(schedule) @ schedule.running).max(axis=0))


def excesses(schedule: Schedule, dispatch: Dispatch) -> Iterator[Excess]:
    for row_h in row_hours(schedule) if limited(schedule) else ():
        yield from operating_rules.running_hours(
            dispatch, row_h, dispatch.per_unit("yearly_running_h")
        )


def unchecked(schedule: Schedule) -> Iterator[str]:
    if (units := limited(schedule)) and not is_whole_year(schedule):
        within = used_h(schedule) <= schedule.per_unit("yearly_running_h")
        # A standby set that ran would break a rule of its own.
        names = [schedule.names[n] for n in units if within[n] and not schedule.specs[n].standby]
        if names:
            yield (
                f"the schedule is only part of a year, so max_running_h was not checked for"
                f" {listing(names)}"
            )

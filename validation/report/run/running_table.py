"""The hours for which each machine runs, against its `max_running_h`."""

from __future__ import annotations

from validation.report.common.cells import TextTable, number
from validation.schedules import running_hours
from validation.schedules.schedule import Schedule


def running_table(schedule: Schedule) -> TextTable:
    """Empty if no machine has a limit."""
    units, rows = running_hours.limited(schedule), []
    for n in units:
        used_h, limit_h = running_hours.used_h(schedule)[n], schedule.specs[n].yearly_running_h
        hours = (number(each, ",.0f") for each in (used_h, limit_h, limit_h - used_h))
        rows.append([schedule.names[n], *hours])
    note = "Outages, and the hour after an islanding, do not count." * schedule.has_grid
    if units and not running_hours.is_whole_year(schedule):
        note += " The schedule is only part of a year, and these are its own hours."
    return TextTable(
        "Running hours", ["Machine", "Hours on", "Limit a year", "Left"], rows, note=note
    )

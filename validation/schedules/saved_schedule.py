"""Another tool's schedule as a result folder keeps it, and back."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Indices
from planner.case.case import Case
from planner.errors import InputError
from planner.files.result_folder import to_csv
from planner.files.saved_tables import read_saved_table
from planner.files.tables.table import Table
from planner.plan.plan import load_columns
from planner.saving import names_in
from planner.series.clock import DAY_MINUTES
from validation.schedules.dispatch_file import read_loads, schedule_on
from validation.schedules.schedule import Schedule
from validation.schedules.timeline import Timeline
from validation.schedules.unit_columns import Columns


def schedule_text(schedule: Schedule, *, whole: bool = True) -> str:
    """The schedule with every assumption written in, so that it reads back the same.

    Unless `whole`, it has only the columns that every release has saved, and those that arm loads.
    """
    import pandas as pd

    case, timeline = schedule.case, schedule.timeline
    columns: dict[str, Any] = {"at_day": schedule.day, "at_hour": schedule.hour}
    columns["grid_kw"] = schedule.grid_kw
    if schedule.dark.any():
        columns["seamless"] = (~schedule.dark).astype(int)
    responding = schedule.responding | schedule.too_empty
    for n, asset in enumerate(schedule.assets):
        columns[f"{asset.name}_kw"] = schedule.output_kw[:, n]
        columns[f"{asset.name}_available_kw"] = schedule.available_kw[:, n]
        columns[f"{asset.name}_responding"] = responding[:, n].astype(int)
        if not np.isnan(schedule.level_kwh[:, n]).any():
            columns[f"{asset.name}_level_kwh"] = schedule.level_kwh[:, n]
    if timeline is not None:
        columns |= schedule.stated_arming
    if not whole:
        return to_csv(pd.DataFrame(columns))
    if schedule.floor_kw is not None:
        for asset, floor_kw in zip(schedule.assets, schedule.floor_kw.T, strict=True):
            if (floor_kw > asset.spec.floor_kw).any():
                columns[f"{asset.name}_floor_kw"] = floor_kw
    if schedule.unmet_kw is not None:
        columns["unmet_kw"] = schedule.unmet_kw
    if case.needs_phasor:
        names = [f"{name}_kvar" for name in schedule.names]
        columns |= dict(zip(names, schedule.reactive_kvar.T, strict=True))
    for n, (load, name) in enumerate(zip(case.spec.loads, load_columns(case), strict=True)):
        if schedule.load_kw is not None:
            columns[name] = schedule.load_kw[:, n]
        elif load.name in schedule.stated_load_kw:
            columns[name] = schedule.stated_load_kw[load.name]
    if timeline is not None:
        columns |= {"at_minute": timeline.minutes % 60, "case_hour": timeline.case_hours}
    return to_csv(pd.DataFrame(columns))


def schedule_facts(schedule: Schedule) -> dict[str, Any]:
    """What `verification.json` keeps of how the schedule was read."""
    facts = {
        "step_h": schedule.step_h,
        "assumptions": schedule.assumptions,
        "loads_shared": schedule.loads_shared,
    }
    if schedule.timeline is None:
        return facts
    return facts | {
        "times": schedule.timeline.times,
        "off_grid": schedule.off_grid,
        "repeated_times": len(schedule) - len(np.unique(schedule.timeline.minutes)),
        "stated_loads": list(schedule.stated_load_kw),
        "unchecked_in_schedule": schedule.unchecked,
    }


def read_saved_schedule(case: Case, path: Path, saved: dict[str, Any]) -> Schedule:
    """The inverse of `schedule_text`. `saved` is the content of `verification.json`."""
    table = read_saved_table(path, ["grid_kw"], names_in(case))
    table, timeline = _timeline(table, case, saved)
    assumed = {load.name for load in case.spec.loads} - set(saved.get("stated_loads", ()))
    off_grid = bool(saved.get("off_grid"))
    schedule = schedule_on(Columns(table, case, timeline), assumed, off_grid=off_grid)
    # A load that was only assumed is assumed again, unless its column has been edited since.
    names, assumed_kw = [load.name for load in case.spec.loads], schedule.load_kw
    if any(
        assumed_kw is None or not np.allclose(assumed_kw[:, names.index(name)], kw, atol=1e-4)
        for name, kw in read_loads(Columns(table, case, timeline)).items()
        if name in assumed
    ):
        schedule = schedule_on(Columns(table, case, timeline), off_grid=off_grid)
    earlier = saved.get("unchecked_in_schedule", ())
    return replace(
        schedule,
        assumptions=tuple(dict.fromkeys([*saved["assumptions"], *schedule.assumptions])),
        unchecked=tuple(dict.fromkeys([*earlier, *schedule.unchecked])),
        loads_shared=saved.get("loads_shared", False) or schedule.loads_shared,
    )


def _timeline(table: Table, case: Case, saved: dict[str, Any]) -> tuple[Table, Timeline]:
    """The rows in order of time. All that were verified must still be there, each once."""

    def whole_numbers(name: str, low: int, high: int) -> Indices:
        values = table.numbers(name)
        for row in np.flatnonzero((values % 1 != 0) | (values < low) | (values > high))[:1]:
            raise table.error(row, f"{values[row]:g} is no {name}. Restore the cell.")
        return values.astype(int)

    step, count = round(60 * saved["step_h"]), len(table.row_numbers)
    hours = 24 * whole_numbers("at_day", 0, 10**6) + whole_numbers("at_hour", 0, 23)
    if table.find("case_hour") is not None:
        minutes = 60 * hours + whole_numbers("at_minute", 0, 59)
        case_hours = whole_numbers("case_hour", -1, 24 * case.day_count - 1)
    else:
        # Earlier releases kept neither, so only a file with all the case's hours is matched.
        order, within = np.argsort(hours, kind="stable"), np.zeros(count, dtype=int)
        within[order] = np.arange(count) - np.searchsorted(hours[order], hours[order])
        minutes = 60 * hours + (step * within).clip(max=60 - step)
        whole = np.array_equal(np.unique(hours) - 24, np.arange(24 * case.day_count))
        case_hours = hours - 24 if whole else np.full(count, -1)
    # A change of clock can put two rows at one time.
    repeats = count - len(np.unique(minutes))
    if count != saved["hours"] or repeats > saved.get("repeated_times", 60 // step):
        raise InputError(
            f"{table.path}: its {count:,} rows are not the {saved['hours']:,} that were verified,"
            " each once. Restore them, or check this schedule with `verify CASE --dispatch FILE`."
        )
    order = np.argsort(minutes, kind="stable")
    times = saved.get("times", "labels" if count * step >= DAY_MINUTES else "none")
    return table.in_order(order), Timeline(minutes[order], step, times, case_hours[order])

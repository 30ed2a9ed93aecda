"""Another tool's schedule as a result folder keeps it, and back."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from planner.case.case import Case
from planner.files.result_folder import to_csv
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.table import read_table
from planner.plan.plan import load_columns
from validation.verify.dispatch_file import read_schedule
from validation.verify.schedule import Schedule


def schedule_text(schedule: Schedule, *, network: bool = True) -> str:
    """The schedule with every assumption written in, so that it reads back the same.

    Without `network`, it lacks the columns that only the `phasor` model reads.
    """
    import pandas as pd

    columns: dict[str, Any] = {"grid_kw": schedule.grid_kw}
    for n, asset in enumerate(schedule.assets):
        columns[f"{asset.name}_kw"] = schedule.output_kw[:, n]
        columns[f"{asset.name}_available_kw"] = schedule.available_kw[:, n]
        columns[f"{asset.name}_responding"] = schedule.responding[:, n].astype(int)
        if not np.isnan(schedule.level_kwh[:, n]).any():
            columns[f"{asset.name}_level_kwh"] = schedule.level_kwh[:, n]
    if network and schedule.case.needs_phasor:
        names = [f"{name}_kvar" for name in schedule.names]
        columns |= dict(zip(names, schedule.reactive_kvar.T, strict=True))
        if schedule.load_kw is not None:
            columns |= dict(zip(load_columns(schedule.case), schedule.load_kw.T, strict=True))
    labels = {"at_day": schedule.day, "at_hour": schedule.hour}
    return to_csv(pd.DataFrame(labels | columns))


def read_saved_schedule(
    case: Case, path: Path, step_h: float, assumptions: list[str], loads_shared: bool = False
) -> Schedule:
    """The inverse of `schedule_text`."""
    options = ReadOptions(step_minutes=round(60 * step_h), decimal=".")
    table = read_table(path, options, ["grid_kw"])
    day, hour = (table.numbers(table.require(name)).astype(int) for name in ("at_day", "at_hour"))
    # A file saved without its loads takes them from the profiles only if it has all their hours.
    whole = np.array_equal(24 * (day - 1) + hour, np.arange(24 * case.day_count))
    schedule = read_schedule(case, path, options, in_case_hours=whole)
    return replace(
        schedule,
        day=day,
        hour=hour,
        assumptions=tuple(dict.fromkeys([*assumptions, *schedule.assumptions])),
        loads_shared=loads_shared or schedule.loads_shared,
    )

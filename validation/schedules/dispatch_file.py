"""Read a schedule from any other tool, and audit it."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Asset, Case
from planner.case.no_grid import with_reference_bus
from planner.errors import InputError, listing
from planner.files.tables.table import Table
from planner.plan.plan import curtailed_column, load_columns
from planner.saving import dark_hours
from planner.size_limits import MAX_SCHEDULE_HOURS
from validation.schedules.arming import arming_columns, read_arming, with_arming
from validation.schedules.battery_levels import read_level_kwh
from validation.schedules.other_tools.result import IDLE_BELOW_KW
from validation.schedules.schedule import Schedule
from validation.schedules.schedule_audit import audited
from validation.schedules.schedule_loads import with_loads, with_restart_loads
from validation.schedules.timeline import Timeline, in_time_order
from validation.schedules.unit_columns import (
    Columns,
    read_available_kw,
    read_floor_kw,
    read_reactive_kvar,
    read_responding,
)
from validation.schedules.unused_columns import unused_columns

_AN_EXCHANGE = re.compile(
    r"(?<![a-z])(grid|gird|import|export|exchange|utility|pcc)", re.IGNORECASE
)
_UNUSED_GRID = (
    "the schedule never uses its grid, so no power is lost with it (for a site that has none, use"
    " --event trip or leave out grid_kw)"
)


def schedule_from_table(case: Case, table: Table, *, off_grid: bool = False) -> Schedule:
    """The audited schedule in a table of our own columns, wherever that came from.

    With no grid in the case and no exchange in the table, the site has no grid. With `off_grid`,
    one whose exchange is always 0 runs as an island too.
    """
    if case.has_grid:
        table.require("grid_kw")
    if off_grid := off_grid or table.find("grid_kw") is None:
        case = with_reference_bus(case)
    table, timeline = in_time_order(table, case)
    if len(timeline) * timeline.step_h > MAX_SCHEDULE_HOURS:
        raise InputError(
            f"{table.path}: more than {MAX_SCHEDULE_HOURS:,} hours. Verify a year at a time."
        )
    return schedule_on(Columns(table, case, timeline), off_grid=off_grid)


def schedule_on(
    columns: Columns, assumed_loads: Collection[str] = (), *, off_grid: bool = False
) -> Schedule:
    """From rows that are in order. The columns of `assumed_loads` are passed over."""
    table, case, timeline = columns.table, columns.case, columns.timeline
    assets = tuple(a for a in case.assets if table.find(f"{a.name}_kw") is not None)
    if absent := [asset.name for asset in case.assets if asset not in assets]:
        columns.assume("A unit with no column was taken as absent", *absent)
    output_kw, available_kw, floor_kw, responding, level_kwh, reactive_kvar = np.reshape(
        [_read_unit(columns, asset) for asset in assets], (len(assets), 6, len(timeline))
    ).transpose(1, 2, 0)
    stated_kw = {x: kw for x, kw in read_loads(columns).items() if x not in assumed_loads}
    exchange = table.find("grid_kw")
    grid_kw = np.zeros(len(timeline)) if exchange is None else columns.numbers(exchange)
    unmet = columns.find_unowned("unmet_kw")
    arming = arming_columns(table, case)
    columns.used.update(arming.values())
    schedule = Schedule(
        case,
        assets,
        timeline.day,
        timeline.hour,
        grid_kw,
        output_kw,
        available_kw,
        responding == 1,
        level_kwh,
        timeline.step_h,
        source=table.path,
        reactive_kvar=reactive_kvar,
        timeline=timeline,
        stated_load_kw=stated_kw,
        floor_kw=floor_kw,
        unmet_kw=None if unmet is None else np.abs(columns.numbers(unmet)),
        off_grid=off_grid and not grid_kw.any(),
        dark=dark_hours(table, case),
    )
    if columns.find("seamless") is not None and not case.spec.interruption:
        columns.assume("With no [interruption] every hour must ride through, whatever", "seamless")
    if idle := np.flatnonzero((schedule.running_kvar != reactive_kvar).any(axis=0)).tolist():
        what = "The kvar of a machine that is off was taken as 0"
        columns.assume(what, *(assets[n].name for n in idle))
    losses = columns.find("losses") if case.spec.network else None
    loss_kw = 0.0 if losses is None else columns.numbers(losses)
    no_grid = _no_grid_note(columns) if exchange is None else []
    notes, unused = unused_columns(table, case, columns.used)
    if case.spec.grid is None and not schedule.off_grid and np.abs(grid_kw).max() < IDLE_BELOW_KW:
        unused.append(_UNUSED_GRID)
    schedule = replace(
        schedule,
        assumptions=(*columns.assumptions, *notes, *_remarks(table, timeline), *no_grid),
        unchecked=(*columns.unchecked, *unused),
    )
    case_hours = timeline.case_hours if timeline.matched.all() else None
    if schedule.dark.any():
        schedule = with_restart_loads(schedule, stated_kw, case_hours)
    if case.needs_phasor:
        schedule = with_loads(schedule, stated_kw, case_hours)
    return audited(with_arming(schedule, read_arming(table, arming)), loss_kw)


def _no_grid_note(columns: Columns) -> list[str]:
    """An exchange under another name must not turn the site into one with no grid."""
    for column, name in enumerate(columns.table.names):
        if column not in columns.used and _AN_EXCHANGE.search(name):
            raise InputError(
                f"{columns.table.path}: no column 'grid_kw', but '{name}' may be the exchange with"
                " a grid. Rename it to grid_kw, or remove it if the site has no grid."
            )
    return ["Neither the case nor the schedule has a grid, so the site was taken to be an island."]


def _read_unit(columns: Columns, asset: Asset) -> list[np.ndarray]:
    output_kw = columns.numbers(columns.table.require(f"{asset.name}_kw"))
    available_kw = read_available_kw(columns, asset, output_kw)
    return [
        output_kw,
        available_kw,
        read_floor_kw(columns, asset),
        read_responding(columns, asset, output_kw, available_kw),
        read_level_kwh(columns, asset, output_kw),
        read_reactive_kvar(columns, asset),
    ]


def read_loads(columns: Columns) -> dict[str, Floats]:
    """The power of each load that has a column."""
    table, wanted, found = columns.table, load_columns(columns.case), {}
    for name, column in table.find_each(wanted).items():
        found[columns.case.spec.loads[wanted.index(name)].name] = values = columns.numbers(column)
        # What was curtailed is already missing from the load's own column.
        columns.used.update(table.find_each([curtailed_column(name)]).values())
        for row in np.flatnonzero(values < -1e-3)[:1]:
            raise table.error(
                row,
                f"{table.names[column]} = {values[row]:g}, but a load is never negative. Give the"
                " power that it draws, and enter generation as a unit.",
            )
    return found


def _remarks(table: Table, timeline: Timeline) -> list[str]:
    remarks, step = [], timeline.step_minutes
    if step < 60:
        remarks.append(f"Rows are {step} minutes apart; each was verified, and counts as an hour.")
    odd = [f"{n} ({why})" for n, why in table.rows_left_out]
    remarks += [f"Rows passed over: {listing(odd)}."] if odd else []
    return remarks + [f"{table.path.name}: {note}." for note in table.notes]

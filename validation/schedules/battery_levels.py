"""A battery's level in a schedule: which column holds it, in what unit, and how it carries over."""

from __future__ import annotations

import re

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.case.case import Asset
from planner.files.tables.cells import fold
from planner.files.tables.units import unit_under_header
from planner.plan.stored_energy import Battery, drawn_kw
from validation.schedules.rounding import rounding_of
from validation.schedules.timeline import Timeline
from validation.schedules.unit_columns import Columns

_LEVEL_ENDING = (
    r"(?:(?P<share>soc|stateofcharge|level)[(\[]?(?P<unit>%|pct|percent|pu|fraction|kwh)?[)\]]?"
    r"|(?:stored|energy|storedenergy|soe)kwh)"
)
_UNITS = {"kwh": "kWh", "pu": "a share of 1", "fraction": "a share of 1"}
#: A state of charge is often given in whole per cent.
_LEVEL_ROUNDING = 0.005


def battery_of(asset: Asset, output_kw: Floats, level_kwh: Floats, timeline: Timeline) -> Battery:
    size_kwh = asset.spec.storage_kwh or 0.0
    return Battery(
        asset.spec,
        output_kw,
        level_kwh,
        timeline.step_h,
        error_kw=rounding_of(output_kw, asset.spec.capacity_kw),
        error_kwh=rounding_of(level_kwh, size_kwh) + _LEVEL_ROUNDING * size_kwh,
        other_losses=True,
    )


def level_runs(battery: Battery, timeline: Timeline) -> list[Indices]:
    """For days that may stand alone: the level carries on, or every day ends where it began."""
    running, days = timeline.runs(), timeline.runs(by_day=True)
    if not battery.drift_kwh(running).any() or not all(map(timeline.is_whole_day, days)):
        return running
    closed = [np.append(rows, rows[0]) for rows in days]
    return min(running, closed, key=lambda runs: np.count_nonzero(battery.drift_kwh(runs)))


def read_level_kwh(columns: Columns, asset: Asset, output_kw: Floats) -> Floats:
    """The level as each row starts; NaN if it is not given."""
    name, size_kwh, timeline = asset.name, asset.spec.storage_kwh, columns.timeline
    found = _level_column(columns, name) if size_kwh else None
    if found is None or not size_kwh:
        return np.full(len(output_kw), np.nan)
    column, unit = found
    values, header = columns.numbers(column), columns.table.names[column]
    scales = {"kWh": 1.0, "per cent": size_kwh / 100, "a share of 1": size_kwh}
    if any("%" in cell for cell in columns.table.columns[column]):
        units = ["a share of 1"]
    elif unit:
        units = [_UNITS.get(unit, "per cent")]
    elif values.max() <= 1.001:
        units = ["a share of 1"]
    else:
        units = ["per cent", "kWh"] if values.max() <= 100.1 else ["kWh"]

    def fits(level_kwh: Floats) -> bool:
        battery = battery_of(asset, output_kw, level_kwh, timeline)
        within = level_kwh.max() <= size_kwh + battery.error_kwh
        return within and not battery.drift_kwh(level_runs(battery, timeline)).any()

    for at_end in (False, True):
        levels = {each: (values * scales[each]).round(9) for each in units}
        if at_end:
            levels = {x: _starts(asset, kwh, output_kw, timeline) for x, kwh in levels.items()}
        if fitting := [each for each in units if fits(levels[each])]:
            break
    else:
        at_end, fitting, levels = False, units[:1], {units[0]: values * scales[units[0]]}
    if len(fitting) > 1 and size_kwh != 100:
        what = "{} could be in kWh or in per cent, and was read as per cent"
        columns.leave_unchecked(what, header)
    elif not unit:
        columns.assume(f"A level was read as {fitting[0]}", header)
    if at_end:
        columns.assume("A level fits the output only as that at each row's end", header)
    return levels[fitting[0]]


def _level_column(columns: Columns, name: str) -> tuple[int, str] | None:
    """The column, and its unit if that is stated."""
    table = columns.table
    if (column := table.find(f"{name}_level_kwh")) is not None:
        return column, "kwh"
    for column, header in enumerate(map(fold, table.names)):
        if ending := re.fullmatch(re.escape(fold(name)) + _LEVEL_ENDING, header):
            below = (unit_under_header(table.unit_rows, column) or "").casefold()
            unit = ending["unit"] or below * (below in ("%", "kwh")) if ending["share"] else "kwh"
            return column, unit
    return None


def _starts(asset: Asset, end_kwh: Floats, output_kw: Floats, timeline: Timeline) -> Floats:
    """A row starts where the one before it ended. A first row is worked back from its own end."""
    eta, start_kwh = asset.spec.efficiency, np.roll(end_kwh, 1)
    drawn_kwh = drawn_kw(output_kw, eta) * timeline.step_h
    firsts = [rows[0] for rows in timeline.runs()]
    start_kwh[firsts] = (end_kwh + drawn_kwh).clip(asset.spec.empty_kwh, asset.spec.full_kwh)[
        firsts
    ]
    return start_kwh

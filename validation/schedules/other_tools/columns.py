"""Lay another tool's result out in our own schedule columns, under the case's names."""

from __future__ import annotations

import datetime
import shlex
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Case
from planner.case.schema.unit_spec import UnitSpec
from planner.errors import InputError, listing, nearest
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.table import Table
from planner.plan.plan import load_columns
from planner.plan.stored_energy import drawn_kw
from planner.series.clock import DAY_MINUTES, Clock
from validation.schedules.other_tools.names import GRID, Names
from validation.schedules.other_tools.result import IDLE_BELOW_KW, Component, ToolResult
from validation.schedules.other_tools.sizes import Fit, fit_to_unit, resized

# The audit takes a smaller surplus for losses by itself.
_PLAIN_LOSSES = 0.04


def as_table(result: ToolResult, case: Case, names: Names) -> tuple[Case, Table, list[str]]:
    """The case at the tool's sizes, the table, and clauses for the verdict's line."""
    result.check_balance()
    columns, loads_kw = {"grid_kw": result.grid_kw.copy()}, dict(result.loads_kw)
    holders: dict[str, str] = {}
    matched, idle, unsized, fits, has_grid = [], [], [], [], result.has_grid
    for component in result.components:
        ours = names.of_component(*component.names)
        if ours in names.units:
            spec = names.units[ours]
            copies, fit = _take_copies(result, component, spec, ours, holders)
            if copies:
                fits.append(fit)
                columns |= _unit_columns(component, fit, copies, result.step_minutes / 60)
                unsized += [] if component.sizes_kw else [ours]
                matched.append(f"'{component.name}' as {listing(copies)}")
        elif ours == GRID:
            columns["grid_kw"] += component.output_kw
            has_grid |= any(component.sizes_kw)
            matched.append(f"'{component.name}' as the grid")
        elif ours is not None:
            loads_kw[component.name] = -component.output_kw
            names.mapped[component.name] = ours
            matched.append(f"'{component.name}' as a part of the load {ours}")
        elif not component.idle:
            raise _unmatched(result, component, names)
        elif any(component.sizes_kw) or not component.sizes_kw:
            idle.append(f"'{component.name}'")
    notes = [f"read as a result of {result.tool}, with {listing(matched, 20) or 'no units'}"]
    if idle:
        notes.append(f"left out, as they match no unit and never run: {listing(idle, 20)}")
    columns |= _with_losses(result, _load_columns(result, loads_kw, case, names), case)
    if not (has_grid or case.has_grid) and np.abs(columns["grid_kw"]).max() < IDLE_BELOW_KW:
        del columns["grid_kw"]  # even one of zeros would state that there is a grid
    if np.max(result.unmet_kw) >= IDLE_BELOW_KW:
        columns["unmet_kw"] = np.asarray(result.unmet_kw)
    if unsized:
        result.clauses.append(
            f"{result.tool} gives no rating for {listing(sorted(unsized))}, so the case's was taken"
        )
    return resized(case, fits), _table(result, columns, notes + result.notes), result.clauses


def _unmatched(result: ToolResult, component: Component, names: Names) -> InputError:
    taken = {names.of_component(*each.names) for each in result.components}
    specs = {spec.name: spec for spec in names.units.values() if spec.name not in taken}
    free = [n for n, spec in specs.items() if bool(spec.storage_kwh) == bool(component.storage)]
    meant = free[0] if len(free) == 1 else nearest(component.name, free) or "NAME"
    peak_kw = component.output_kw[np.abs(component.output_kw).argmax()]
    choices = f" Units still free: {listing(free, 20)}." if len(free) > 1 else ""
    grid = f" If it is the grid, use --map {shlex.quote(f'grid={component.name}')}."
    return InputError(
        f"{result.path}: '{component.name}' {'gives' if peak_kw > 0 else 'takes'} up to "
        f"{abs(peak_kw):.6g} kW, but matches no unit of the case. Add it to the case, or match it "
        f"with --map {shlex.quote(f'{meant}={component.name}')}.{choices}"
        f"{grid if result.tool == 'PyPSA' and not component.storage else ''}"
    )


def _take_copies(
    result: ToolResult, component: Component, spec: UnitSpec, ours: str, holders: dict[str, str]
) -> tuple[list[str], Fit]:
    wanted = spec.copy_names if ours == spec.name else [ours]
    free = [name for name in wanted if name not in holders]
    if not free:
        raise InputError(
            f"{result.path}: '{holders[wanted[0]]}' and '{component.name}' both match {ours}. "
            "Give each a unit of its own in the case, and match them with --map NAME=THEIRS."
        )
    fit = fit_to_unit(result, component, spec, len(free))
    copies = free[: fit.count]
    holders |= dict.fromkeys(copies, component.name)
    return copies, fit


def _unit_columns(
    component: Component, fit: Fit, copies: list[str], step_h: float
) -> dict[str, Floats]:
    count, output_kw, columns = fit.count, component.output_kw, {}
    on = np.full(len(output_kw), count)
    if component.running is not None:
        on = np.floor(component.running * count + 0.01).astype(int)
    sharing = np.where(on > 0, on, count)
    level_kwh = _start_levels(component, fit, step_h)
    for place, name in enumerate(copies):
        columns[f"{name}_kw"] = np.where(place < sharing, output_kw / sharing, 0.0)
        if component.available_kw is not None:
            # Copies that are off have no share of what the others already give.
            given_kw = np.minimum(output_kw, component.available_kw) / sharing
            available_kw = np.maximum(component.available_kw / count, given_kw)
            columns[f"{name}_available_kw"] = available_kw.clip(0, fit.capacity_kw)
        if component.floor_kw is not None:
            floor_kw = component.floor_kw
            columns[f"{name}_floor_kw"] = floor_kw / np.where(floor_kw > 0, sharing, count)
        if component.running is not None and fit.spec.control != "none":
            columns[f"{name}_responding"] = (place < on).astype(float)
        if level_kwh is not None:
            columns[f"{name}_level_kwh"] = level_kwh / count
    return columns


def _start_levels(component: Component, fit: Fit, step_h: float) -> Floats | None:
    storage, output_kw = component.storage, component.output_kw
    if storage is None or storage.end_kwh is None or storage.start_kwh is None:
        return None
    total_kwh, eta = fit.count * (fit.storage_kwh or 0.0), fit.spec.efficiency
    size_kwh = storage.size_kwh or total_kwh
    drawn_kwh = drawn_kw(output_kw, eta) * step_h
    worked_back_kwh = (storage.end_kwh + drawn_kwh).clip(
        fit.spec.min_soc * size_kwh, fit.spec.max_soc * size_kwh
    )
    start_kwh = np.where(np.isnan(storage.start_kwh), worked_back_kwh, storage.start_kwh)
    return start_kwh * min(1.0, total_kwh / size_kwh)


def _load_columns(
    result: ToolResult, loads_kw: dict[str, Floats], case: Case, names: Names
) -> dict[str, Floats]:
    """The only load takes all. Several take theirs by name, or else are left to the case."""
    column = dict(zip(names.loads, load_columns(case), strict=True))
    found: dict[str, Floats] = {}
    unknown = []
    for theirs, load_kw in loads_kw.items():
        ours = names.of_load(theirs)
        if ours is not None and ours not in column:
            raise InputError(
                f"{result.path}: '{theirs}' is a load, so --map cannot give it to {ours}. "
                "Name one of the case's loads."
            )
        if ours := names.loads[0] if len(column) == 1 else ours:
            found[column[ours]] = found.get(column[ours], 0.0) + load_kw
        elif column and np.abs(load_kw).max() >= IDLE_BELOW_KW:
            unknown.append(f"'{theirs}'")
    if unknown:
        result.notes.append(
            f"no load of the case matches {listing(unknown, 20)}; --map LOAD=THEIRS matches one"
        )
    return found


def _with_losses(result: ToolResult, loads_kw: dict[str, Floats], case: Case) -> dict[str, Floats]:
    """A case on one bus has no other place for great losses than its loads."""
    total_kw = np.sum(list(loads_kw.values()), axis=0)
    small = np.all(result.losses_kw <= _PLAIN_LOSSES * total_kw + 0.01)
    if case.spec.network or not loads_kw or small:
        return loads_kw
    result.notes.append(f"losses of up to {np.max(result.losses_kw):.3g} kW were counted as load")
    parts = {name: load_kw + IDLE_BELOW_KW for name, load_kw in loads_kw.items()}
    whole = sum(parts.values())
    return {name: kw + result.losses_kw * parts[name] / whole for name, kw in loads_kw.items()}


def _time_columns(clock: Clock) -> dict[str, list[str]]:
    assert clock.minutes is not None
    days, minutes = (part.tolist() for part in np.divmod(clock.minutes, DAY_MINUTES))
    parts = {"day": days}
    if clock.dated:
        dates = [datetime.date.fromordinal(day) for day in days]
        keys = ("year", "month", "day") if clock.real_year else ("month", "day")
        parts = {key: [getattr(date, key) for date in dates] for key in keys}
    parts |= {"hour": [m // 60 for m in minutes], "minute": [m % 60 for m in minutes]}
    return {name: list(map(str, values)) for name, values in parts.items()}


def _table(result: ToolResult, columns: dict[str, Floats], notes: list[str]) -> Table:
    cells = _time_columns(result.clock)
    for name, values in columns.items():
        cells[name] = [f"{value:.6f}" for value in (values.round(6) + 0.0).tolist()]
    numbers = result.row_numbers or range(1, len(result.grid_kw) + 1)
    rows = list(zip(numbers, map(list, zip(*cells.values(), strict=True)), strict=True))
    options = ReadOptions(decimal=".", step_minutes=result.step_minutes)
    return replace(Table.of(result.path, options, list(cells), rows), notes=notes)

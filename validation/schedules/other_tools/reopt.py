"""REopt's result JSON: from REopt.jl, or from version 3 or 2 of the API."""

from __future__ import annotations

import datetime
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.errors import InputError, listing
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.text import decode, read_bytes
from planner.series.clock import DAY_MINUTES, Clock
from planner.size_limits import MAX_TABLE_BYTES
from validation.schedules.other_tools.names import Names
from validation.schedules.other_tools.result import (
    Bottleneck,
    Component,
    Storage,
    ToolResult,
    step_starts,
)

# The versions differ in how a key starts, as in electric_to_load and year_one_to_load.
_TO_LOAD, _TO_GRID = ("to_load_series_kw",), ("to_grid_series_kw",)
_TO_STORAGE = ("to_storage_series_kw", "to_battery_series_kw")
_CURTAILED = ("curtailed_series_kw", "curtailed_production_series_kw")
_SOC = ("soc_series_fraction", "soc_series_pct")
_LOAD = ("load_series_kw", "year_one_electric_load_series_kw")
_GRID_SECTIONS = ("ElectricUtility", "ElectricTariff")
_STORAGE_SECTIONS = ("ElectricStorage", "Storage")
_WEATHER_DRIVEN = ("PV", "Wind")
_YEAR_HOURS = 8760
_DEFAULT_DC_AC_RATIO = 1.2


class _Section:
    """One technology's results. Every series must have `steps` values, once that is known."""

    def __init__(self, path: Path, name: str, content: Any, steps: int = 0) -> None:
        self.path, self.name, self._steps = path, name, steps
        self.content: dict[str, Any] = content if isinstance(content, dict) else {}

    def error(self, key: str, fault: str) -> InputError:
        return InputError(f"{self.path}: {self.name}.{key} {fault}. Save REopt's result again.")

    def number(self, key: str) -> float | None:
        if (value := self.content.get(key)) is None:
            return None
        if not _is_number(value):
            raise self.error(key, f"is {json.dumps(value)[:40]}, which is not a number")
        return float(value)

    def series(self, endings: tuple[str, ...], *, whole_key: bool = False) -> Floats | None:
        """None if it is absent or empty, as it is for a technology that was not chosen."""
        for key, values in self.content.items():
            if not (key in endings if whole_key else key.endswith(endings)) or values in (None, []):
                continue
            if not isinstance(values, list):
                raise self.error(key, "is not a list of numbers")
            if self._steps and len(values) != self._steps:
                raise self.error(key, f"has {len(values):,} values, and others {self._steps:,}")
            for step, value in enumerate(values, 1):
                if not _is_number(value):
                    raise self.error(key, f"has {json.dumps(value)[:40]} in step {step}")
            return np.array(values, dtype=float)
        return None

    def flow_kw(self, endings: tuple[str, ...]) -> Floats:
        found = self.series(endings)
        return np.zeros(self._steps) if found is None else found


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e15 and math.isfinite(value)


def read_reopt(path: Path, options: ReadOptions, names: Names) -> ToolResult:
    outputs, inputs, status = _open(path, options)
    grids = [_Section(path, name, outputs.get(name)) for name in _GRID_SECTIONS]
    sections = [
        (kind, str(each.get("name") or each.get("pv_name") or kind), each)
        for kind, content in outputs.items()
        if kind not in (*_GRID_SECTIONS, "Outages")
        for each in (content if isinstance(content, list) else [content])
        if isinstance(each, dict)
        and "size_kw" in each
        and (kind in _STORAGE_SECTIONS or any(key.endswith(_TO_LOAD) for key in each))
    ]
    found = (s.series(_TO_LOAD) for s in grids + [_Section(path, n, c) for _, n, c in sections])
    if not (steps := next((len(series) for series in found if series is not None), 0)):
        why = f"REopt's status is '{status}'" if status else "it may be REopt's input"
        raise InputError(
            f"{path}: this JSON holds no dispatch, such as ElectricUtility."
            f"electric_to_load_series_kw; {why}. Give the results of a run that has finished."
        )
    grid = next((s for s in grids if s.series(_TO_LOAD) is not None), grids[0])
    grid = _Section(path, grid.name, grid.content, steps)
    techs = [(kind, _Section(path, name, content, steps)) for kind, name, content in sections]
    charge_kw = sum((tech.flow_kw(_TO_STORAGE) for _, tech in techs), grid.flow_kw(_TO_STORAGE))
    import_kw = grid.flow_kw(_TO_LOAD) + grid.flow_kw(_TO_STORAGE)
    grid_kw = import_kw - sum(tech.flow_kw(_TO_GRID) for _, tech in techs)
    components = [
        _battery(tech, charge_kw, _Section(path, f"inputs.{kind}", inputs.get(kind)))
        if kind in _STORAGE_SECTIONS
        else _generator(kind, tech, inputs.get(kind), alone=[k for k, _ in techs].count(kind) == 1)
        for kind, tech in techs
    ]
    notes: list[str] = []
    clauses = _reported_failures(outputs, status)
    if grid.series(_TO_LOAD) is None:
        notes.append("it has no ElectricUtility series, so the site was taken to import nothing")
    supply_kw = grid_kw + sum(each.output_kw for each in components)
    loads_kw, unmet_kw = _served_load(path, outputs, supply_kw, import_kw, notes, clauses)
    clock, step = _clock(path, inputs, options, steps, notes)
    names.match_spelling([*(name for each in components for name in each.names), *loads_kw])
    read = ToolResult("REopt", path, clock, step, grid_kw, components, loads_kw, notes=notes)
    has_grid = grid.series(_TO_LOAD) is not None and not _is_off_grid(outputs, inputs)
    return replace(read, unmet_kw=unmet_kw, has_grid=has_grid, clauses=clauses)


def _is_off_grid(outputs: dict[str, Any], inputs: dict[str, Any]) -> bool:
    """Such a result still has the utility's series, as zeros."""
    sections = [x for x in (inputs, *inputs.values(), *outputs.values()) if isinstance(x, dict)]
    marks = ("off_grid_flag", "offgrid_load_met_series_kw", "load_met_series_kw")
    return any(section.get(key) for section in sections for key in marks)


def _reported_failures(outputs: dict[str, Any], status: str) -> list[str]:
    def greatest(value: Any) -> float:
        if isinstance(value, list):
            return max(map(greatest, value), default=0.0)
        return value if _is_number(value) else 0.0

    clauses = [f"REopt's status is '{status}'"] * (status not in ("", "optimal"))
    outages = outputs.get("Outages")
    for key, value in outages.items() if isinstance(outages, dict) else ():
        if key.startswith("unserved_load_per_outage") and (kwh := greatest(value)) > 0:
            clauses.append(f"REopt leaves up to {kwh:,.6g} kWh unmet in the outages that it models")
    return clauses


def _open(path: Path, options: ReadOptions) -> tuple[dict[str, Any], dict[str, Any], str]:
    """The outputs and inputs by section, and the status."""
    text, _ = decode(read_bytes(path, MAX_TABLE_BYTES), path, options.encoding)
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Save REopt's result again.") from None
    if isinstance(whole, list) and len(whole) == 1:
        whole = whole[0]
    if not isinstance(whole, dict):
        raise InputError(f"{path}: this JSON is not one result of REopt. Give one result a file.")

    def sections(part: Any) -> dict[str, Any]:
        found = dict(part) if isinstance(part, dict) else {}
        for level in ("Scenario", "Site"):  # version 2 nests them
            if "Scenario" in found and isinstance(found.get(level), dict):
                found |= found[level]
        return found

    outputs = sections(whole.get("outputs", whole))
    status = whole.get("status") or outputs.get("status") or ""
    return outputs, sections(whole.get("inputs")), str(status)[:80].strip().casefold()


def _size(tech: _Section, key: str, output_kw: Floats) -> float:
    if (size := tech.number(key)) is None and output_kw.any():
        raise tech.error(key, "is missing")
    return size or 0.0


def _generator(kind: str, tech: _Section, given: Any, alone: bool) -> Component:
    output_kw = tech.flow_kw(_TO_LOAD) + tech.flow_kw(_TO_STORAGE) + tech.flow_kw(_TO_GRID)
    size_kw, available_kw = _size(tech, "size_kw", output_kw), output_kw + tech.flow_kw(_CURTAILED)
    return Component(
        tech.name,
        output_kw,
        (size_kw,),
        available_kw if kind in _WEATHER_DRIVEN else None,
        aliases=(kind,) if alone else (),
        bottleneck=_inverter(tech, given, size_kw, available_kw.max()) if kind == "PV" else None,
    )


def _inverter(tech: _Section, given: Any, size_kw: float, peak_kw: float) -> Bottleneck | None:
    """An array's `size_kw` is DC. `given` is the inputs of one array, or a list of several."""
    arrays = [x for x in (given if isinstance(given, list) else [given]) if isinstance(x, dict)]
    own = [x for x in arrays if len(arrays) == 1 or tech.name in (x.get("name"), x.get("pv_name"))]
    stating = [tech, *(_Section(tech.path, f"inputs.{tech.name}", x) for x in own)]
    for section in stating:
        if (ratio := section.number("dc_ac_ratio")) is not None:
            if ratio <= 0:
                raise section.error("dc_ac_ratio", f"is {ratio:g}, which is not above 0")
            name = f"an inverter with a dc_ac_ratio of {ratio:g}"
            return Bottleneck(name, (size_kw / ratio,))
    # REopt.jl's results leave the inputs out. A greater peak shows that the ratio was changed.
    rating_kw = size_kw / _DEFAULT_DC_AC_RATIO
    name = f"an inverter with REopt's default dc_ac_ratio of {_DEFAULT_DC_AC_RATIO:g}"
    return Bottleneck(name, (rating_kw,)) if peak_kw <= 1.001 * rating_kw + 0.01 else None


def _battery(tech: _Section, charge_kw: Floats, given: _Section) -> Component:
    """REopt lists the charge under each source, and not under the battery."""
    output_kw = tech.flow_kw(_TO_LOAD) + tech.flow_kw(_TO_GRID) - charge_kw
    size_kwh, storage = _size(tech, "size_kwh", output_kw), None
    if (soc := tech.series(_SOC)) is not None:
        initial = given.number("soc_init_fraction") or given.number("soc_init_pct")
        if initial is None or given.content.get("optimize_soc_init_fraction"):
            initial = np.nan
        storage = Storage(size_kwh, size_kwh * step_starts(soc, initial), size_kwh * soc)
    size_kw = _size(tech, "size_kw", output_kw)
    return Component(tech.name, output_kw, (size_kw,), storage=storage or Storage(size_kwh))


def _served_load(
    path: Path,
    outputs: dict[str, Any],
    supply_kw: Floats,
    import_kw: Floats,
    notes: list[str],
    clauses: list[str],
) -> tuple[dict[str, Floats], Floats | float]:
    """The load that is served, and the part that a site with no grid goes without."""
    name = "LoadProfile" if "LoadProfile" in outputs else "ElectricLoad"
    section = _Section(path, name, outputs.get(name), len(supply_kw))
    load_kw = section.series(("offgrid_load_met_series_kw", "load_met_series_kw"), whole_key=True)
    asked_kw = section.series(_LOAD, whole_key=True)
    if load_kw is None and (load_kw := asked_kw) is None:
        return {}, 0.0
    short_kw = (load_kw if asked_kw is None else asked_kw) - load_kw
    unmet_kw = np.where(short_kw > 0.011, short_kw, 0.0)  # the two may be rounded differently
    differs = ~np.isclose(supply_kw, load_kw, rtol=1e-3, atol=0.02)
    if (critical_kw := section.series(("critical_load_series_kw",), whole_key=True)) is not None:
        outage = differs & (import_kw == 0) & np.isclose(supply_kw, critical_kw, 1e-3, 0.02)
        if outage.any():
            clauses.append(
                f"{outage.sum():,} steps are an outage, and serve only the critical load"
            )
            load_kw, differs = np.where(outage, critical_kw, load_kw), differs & ~outage
    thermal = [
        kind
        for kind, content in outputs.items()
        if isinstance(content, dict)
        and any("electric_consumption" in key and value for key, value in content.items())
    ]
    if thermal and differs.any():
        # The load series is that of the site as it was, before its heating and cooling changed.
        notes.append(f"the load was taken as what is supplied, since {listing(thermal)} changes it")
        load_kw = supply_kw
    return {name: load_kw}, unmet_kw


def _clock(
    path: Path, inputs: dict[str, Any], options: ReadOptions, steps: int, notes: list[str]
) -> tuple[Clock, int]:
    """A result has no times. Its year starts at midnight on 1 January."""
    settings = _Section(path, "inputs.Settings", inputs.get("Settings", inputs))
    per_hour = settings.number("time_steps_per_hour")
    if per_hour is None and steps % _YEAR_HOURS == 0:
        per_hour = steps // _YEAR_HOURS
    if per_hour is None:
        step = options.step_minutes or 60
        notes.append(f"its {steps:,} steps are not a year, and were taken as {step} minutes each")
    elif per_hour < 1 or 60 % per_hour:
        raise settings.error("time_steps_per_hour", f"would be {per_hour:g}, which REopt has not")
    else:
        step = int(60 // per_hour)
    minutes = step * np.arange(steps)
    if steps * step != 60 * _YEAR_HOURS:
        return Clock(DAY_MINUTES + minutes), step
    load = inputs.get("ElectricLoad", inputs.get("LoadProfile"))
    year = _Section(path, "inputs.ElectricLoad", load).number("year") or 0
    real = 1900 <= year <= 2200
    first = datetime.date(int(year) if real else 2001, 1, 1).toordinal()
    return Clock(first * DAY_MINUTES + minutes, dated=True, real_year=real), step

"""From a case file to a checked `Case`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from planner.case.bill_warnings import bill_warnings
from planner.case.case import Case
from planner.case.checks import check_series, check_structure, equipment_warnings
from planner.case.messages import validate
from planner.case.profiles import Profiles, case_file, read_profiles, uses_of
from planner.case.schema.case_spec import GridSpec
from planner.case.source import Overrides, Source, locate_case, parse_overrides
from planner.case.tariff_reading import check_saved_calendar, read_tariff, saved_tariff
from planner.errors import InputError, nearest
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.table import read_table

_LINE_COLUMNS = ("from", "to", "r_ohm", "x_ohm", "rating_kva")
_UPGRADE_COLUMNS = ("upgrade_kva", "upgrade_cost")


def load_case(case: str | Path, overrides: Overrides = (), *, need_series: bool = True) -> Case:
    """Read a TOML file, a folder with `case.toml`, or a bundled example.

    `overrides` is a mapping such as `{"limits.qss_hz": 0.1}`, or texts such as
    `"limits.qss_hz=0.1"`. Without `need_series`, profiles or a tariff that cannot be read give
    a warning.
    """
    source = Source.read(locate_case(case))
    source.tables.setdefault("name", source.path.resolve().parent.name or "case")
    settings = parse_overrides(overrides)
    of_lines = {
        key: settings.pop(key) for key in list(settings) if key.startswith("network.lines.")
    }
    for key, value in settings.items():
        source.override(key, value)
    _read_line_table(source)
    for key, value in of_lines.items():
        source.override(key, value)
    spec = validate(source)
    check_structure(spec, source)
    uses = uses_of(spec)
    profiles = Profiles()
    try:
        profiles = read_profiles(spec.profiles, source.path.parent, uses.keys(), uses)
        check_series(spec, profiles, source)
    except InputError as error:
        if need_series:
            raise
        profiles = Profiles(warnings=[f"The profiles were not read. {error}"])
    tariff, warnings = None, [*source.warnings, *equipment_warnings(spec), *profiles.warnings]
    if spec.grid and spec.grid.tariff is not None:
        try:
            tariff, of_tariff = read_tariff(spec.grid, profiles, source)
        except InputError as error:
            if need_series:
                raise
            of_tariff = [f"The tariff was not read. {error}"]
        warnings += of_tariff
    found = Case(
        spec,
        profiles.series,
        profiles.dates,
        readings=profiles.readings,
        source=str(source.path),
        years=profiles.years,
        tariff=tariff,
        summer_hours=profiles.summer_hours,
        doubts=tuple(profiles.doubts),
    )
    return replace(found, warnings=(*warnings, *bill_warnings(found, profiles)))


def case_from_json(saved: dict[str, Any], path: Path) -> Case:
    """The inverse of `Case.to_json`, with the same checks as a case file gets."""
    source = Source(path, "", saved["case"])
    spec = validate(source)
    check_structure(spec, source)
    series = {name: np.array(v, dtype=float).reshape(-1, 24) for name, v in saved["series"].items()}
    if series:
        check_series(spec, Profiles(series), source)
    dates, warnings = tuple(saved["dates"]), tuple(saved["warnings"])
    case = Case(spec, series, dates, warnings, source=str(path), **saved_tariff(saved, path))
    check_saved_calendar(case, path)
    return replace(case, doubts=tuple(map(str, saved.get("doubts", ()))))


def with_reference_bus(case: Case) -> Case:
    """A network with no grid starts from the bus of its first unit that forms the grid."""
    buses = [asset.spec.bus for asset in case.assets if asset.unit.forms_grid]
    if case.spec.grid or not case.spec.network or not case.spec.network.lines or not buses:
        return case
    grid = GridSpec(bus=buses[0], capacity_kw=0, import_price=0)
    spec = case.spec.model_copy(update={"grid": grid})
    source = Source(Path(case.source), "", spec.model_dump(by_alias=True))
    source.origins["grid",] = f"{case.source}, the first unit that forms the grid"
    check_structure(spec, source)
    return replace(case, spec=spec)


def _read_line_table(source: Source) -> None:
    """Replace a file name under `network.lines` with that file's rows."""
    network = source.tables.get("network")
    if not isinstance(network, dict) or not isinstance(network.get("lines"), str):
        return
    try:
        options = ReadOptions(**{k: v for k, v in network.items() if k in ReadOptions.model_fields})
    except ValidationError as error:
        fault = error.errors()[0]
        raise source.error(
            ("network", *fault["loc"]), f"{fault['msg'].removeprefix('Value error, ').rstrip('.')}."
        ) from None
    table = read_table(case_file(source.path.parent, network["lines"]), options, _LINE_COLUMNS)
    columns = {key: table.require(key) for key in _LINE_COLUMNS}
    columns |= {key: c for key in ("name", *_UPGRADE_COLUMNS) if (c := table.find(key)) is not None}
    for column, name in enumerate(table.names):
        meant = nearest(name, set(_UPGRADE_COLUMNS) - set(columns))
        if meant and column not in columns.values():
            raise InputError(f"{table.path}: unknown column '{name}'. Did you mean '{meant}'?")
    values = {
        key: table.texts(column)
        if key in ("name", "from", "to")
        else table.numbers(column, gaps=True).tolist()
        for key, column in columns.items()
    }
    named = [name for name in values.get("name", ()) if name]
    if len(set(named)) < len(named):  # such as the cable's type
        del values["name"]
    network["lines"] = []
    for row, number in enumerate(table.row_numbers):
        cells = {key: column[row] for key, column in values.items()}
        network["lines"].append({k: v for k, v in cells.items() if v == v and v != ""})
        source.origins["network", "lines", row] = f"{table.path}, row {number}"
    skipped = [f"row {n} was passed over ({why})" for n, why in table.passed_over if why == "text"]
    source.warnings += [f"{table.path}: {note}." for note in table.notes + skipped]

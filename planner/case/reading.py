"""From a case file to a checked `Case`."""

from __future__ import annotations

import datetime
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from planner.case.bill_warnings import bill_warnings
from planner.case.case import Case
from planner.case.checks import (
    check_motors,
    check_series,
    check_structure,
    clock_doubts,
    equipment_warnings,
)
from planner.case.messages import validate
from planner.case.no_grid import idle_keys
from planner.case.profiles import Profiles, case_file, read_profiles
from planner.case.schema.case_spec import GridSpec
from planner.case.schema.network_spec import BranchSpec, LineSpec, TransformerSpec
from planner.case.source import Overrides, Source, locate_case, parse_overrides
from planner.case.uncertainty import check_uncertainty
from planner.errors import InputError, nearest
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.reading import read_table
from planner.spec import Spec, Whole, first_fault
from planner.tariff.tariff import Tariff
from planner.tariff.urdb import read_urdb

#: The lists under [network] that may be a table's rows.
_BRANCHES: dict[str, type[BranchSpec]] = {"lines": LineSpec, "transformers": TransformerSpec}


def load_case(case: str | Path, overrides: Overrides = (), *, need_series: bool = True) -> Case:
    """Read a TOML file, a folder with `case.toml`, or a bundled example.

    `overrides` is a mapping such as `{"limits.qss_hz": 0.1}`, or texts such as
    `"limits.qss_hz=0.1"`. Without `need_series`, profiles or a tariff that cannot be read give
    a warning.
    """
    source = Source.read(locate_case(case))
    source.tables.setdefault("name", source.path.resolve().parent.name or "case")
    settings = parse_overrides(overrides)
    in_lists = tuple(f"network.{key}." for key in _BRANCHES)
    of_branches = {k: settings.pop(k) for k in list(settings) if k.startswith(in_lists)}
    for key, value in settings.items():
        source.override(key, value)
    for key in _BRANCHES:
        _read_branch_table(source, key)
    for key, value in of_branches.items():
        source.override(key, value)
    spec = validate(source)
    check_structure(spec, source)
    check_motors(spec, source)
    check_uncertainty(Case(spec, {}), source)
    try:
        profiles = read_profiles(spec, source.path.parent)
        check_series(spec, profiles, source)
    except InputError as error:
        if need_series:
            raise
        profiles = Profiles(warnings=[f"The profiles were not read. {error}"])
    tariff, warnings = None, [*source.warnings, *equipment_warnings(spec), *profiles.warnings]
    if spec.grid and spec.grid.capacity_kw and spec.grid.tariff is not None:
        try:
            tariff, of_tariff = _read_tariff(spec.grid, profiles, source)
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
    )
    # A schedule from another tool may state an exchange, and then those keys have their use.
    if not found.has_grid and (spec.grid or (need_series and spec.loads)):
        warnings += idle_keys(spec)
    doubts = (*profiles.doubts, *clock_doubts(found))
    return replace(found, warnings=(*warnings, *bill_warnings(found, profiles)), doubts=doubts)


class _Saved(Spec):
    """The fields of a `Case` that are saved beside its tables and series."""

    dates: tuple[str, ...]
    warnings: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    tariff: Tariff | None = None
    years: tuple[Whole, ...] = ()
    summer_hours: tuple[tuple[Whole, Whole], ...] = ()


def case_from_json(saved: dict[str, Any], path: Path) -> Case:
    """The inverse of `Case.to_json`, with the same checks as a case file gets."""

    def damaged(place: str, cause: str) -> InputError:
        return InputError(f"{path}: {place}: {cause}. Restore the file, or run again.")

    source = Source(path, "", saved["case"])
    spec = validate(source)
    series = {name: np.array(v, dtype=float).reshape(-1, 24) for name, v in saved["series"].items()}
    check_structure(spec, source)
    if series:
        check_series(spec, Profiles(series), source)
    try:
        others = _Saved(**{key: saved[key] for key in _Saved.model_fields if key in saved})
    except ValidationError as error:
        place, cause = first_fault(error)
        raise damaged(".".join(map(str, place)), cause) from None
    case = Case(spec, series, source=str(path), **dict(others))
    if case.tariff and not (spec.grid and spec.grid.tariff):
        raise damaged("tariff", "the case names none in grid.tariff")
    for key, given in (("years", case.years), ("dates", case.dates or case.years)):
        if (case.years or case.tariff) and len(given) != case.day_count:
            raise damaged(key, f"{len(given)} are given for {case.day_count} days")
    for year, date in zip(case.years, case.dates or ["01-01"], strict=False):
        try:
            datetime.date.fromisoformat(f"{year:04}-{date}")
        except ValueError:
            raise damaged("years", f"there is no day {year}-{date}") from None
    if not all(0 <= first < end <= 24 * case.day_count for first, end in case.summer_hours):
        raise damaged("summer_hours", "they are not among the case's hours")
    return case


def _read_tariff(grid: GridSpec, profiles: Profiles, source: Source) -> tuple[Tariff, list[str]]:
    """The file `grid.tariff`, less what the case overrules, and the warnings."""
    if not grid.tariff or "://" in grid.tariff:
        raise source.error(("grid", "tariff"), "must name a file. Save the tariff as JSON first.")
    tariff, warnings = read_urdb(case_file(source.path.parent, grid.tariff))
    if profiles.series and not profiles.years:
        raise source.error(
            ("profiles", "year"),
            "is missing. The tariff needs each day's weekday, and the load has no dates with a"
            " year, or was moved off them by shift_hours. Add the year that the load is from.",
        )
    if grid.import_price is not None:
        warnings.append("grid.import_price is not used, since grid.tariff replaces it. Remove it.")
    if grid.demand_charge and (tariff.flat_demand or tariff.time_of_use_demand):
        warnings.append(
            "grid.demand_charge is added to the tariff's own demand charges. Remove it, unless the"
            " site pays both."
        )
    if tariff.sell and "export_price" in grid.model_fields_set:
        warnings.append("Exports earn grid.export_price, and not the tariff's `sell` rates.")
        tariff = tariff.model_copy(update={"sell": None})
    return tariff, warnings


def _read_branch_table(source: Source, listed: str) -> None:
    """Replace a file name under `network.lines` or `network.transformers` with that file's rows."""
    network = source.tables.get("network")
    if not isinstance(network, dict) or not isinstance(network.get(listed), str):
        return
    try:
        options = ReadOptions(**{k: v for k, v in network.items() if k in ReadOptions.model_fields})
    except ValidationError as error:
        place, cause = first_fault(error)
        raise source.error(("network", *place), f"{cause}.") from None
    keys = {field.alias or key: field for key, field in _BRANCHES[listed].model_fields.items()}
    required = tuple(key for key, field in keys.items() if field.is_required())
    table = read_table(case_file(source.path.parent, network[listed]), options, required)
    columns = {key: table.require(key) for key in required}
    columns |= {
        key: c for key in keys if key not in required and (c := table.find(key)) is not None
    }
    for column, name in enumerate(table.names):
        meant = nearest(name, keys.keys() - {"name", *columns})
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
    network[listed] = []
    for row, number in enumerate(table.row_numbers):
        cells = {key: column[row] for key, column in values.items()}
        network[listed].append({k: v for k, v in cells.items() if v == v and v != ""})
        source.origins["network", listed, row] = f"{table.path}, row {number}"
    skipped = [f"row {n} was passed over ({why})" for n, why in table.rows_left_out]
    notes = [note for note in table.notes if note not in table.warnings] + skipped
    source.warnings += [f"{table.path}: {note}." for note in notes]

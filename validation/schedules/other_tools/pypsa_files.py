"""The tables of a PyPSA network, from its CSV folder or its netCDF file.

PyPSA saves no column that holds only its default, so each look-up gives that default.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.errors import InputError
from planner.extras import require
from planner.files.tables.cells import fold, split_text
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.table import Table
from planner.files.tables.text import decode, read_bytes
from planner.size_limits import MAX_ROWS, MAX_TABLE_BYTES
from validation.schedules.other_tools.names import spelt_like

_AGAIN = "Export the solved network again."
_ENDLESS = {"inf": np.inf, "-inf": -np.inf}
_FLAGS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_ELECTRIC = ("ac", "dc", "electricity", "electric", "electrical", "elec", "power", "lowvoltage")
_UNIT = re.compile(r"(|k|m|g|kilo|mega|giga)(?:w|watt)(?:s|h|hours?)?(?:e|el|elec|th|ac|dc)?")
_KW_PER_UNIT = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}


class Network:
    """`kind` is one of PyPSA's list names, such as "generators", or "snapshots"."""

    def __init__(self, path: Path, table: Callable[[str], Table | None]) -> None:
        """`table` gives one such as "generators" or "generators-p", or None if there is none."""
        self.path, self._table, self.series = path, cache(table), cache(self._series)

    def names(self, kind: str) -> list[str]:
        table = self._table(kind)
        return list(table.columns[table.find("name") or 0]) if table else []

    def texts(self, kind: str, key: str) -> list[str] | None:
        if (table := self._table(kind)) is None or (column := table.find(key)) is None:
            return None
        return list(table.columns[column])

    def numbers(self, kind: str, key: str) -> Floats | None:
        if (table := self._table(kind)) is None or (column := table.find(key)) is None:
            return None
        values = np.array([_ENDLESS.get(cell.casefold(), 0.0) for cell in table.columns[column]])
        finite = np.flatnonzero(values == 0)
        values[finite] = table.in_order(finite).numbers(column, gaps=True)
        return values

    def _series(self, kind: str, key: str) -> dict[str, Floats]:
        if (table := self._table(f"{kind}-{key}")) is None:
            return {}
        snapshots, labels = self.names("snapshots"), list(table.columns[0])
        if labels != snapshots:
            # Some versions number the rows of one file and date those of another.
            other = self.texts("snapshots", "snapshot") or list(map(str, range(len(snapshots))))
            known = next((x for x in (snapshots, other) if sorted(x) == sorted(labels)), None)
            if known is None:
                raise InputError(
                    f"{table.path}: its {len(labels):,} rows are not the {len(snapshots):,} of "
                    f"snapshots.csv. {_AGAIN}"
                )
            place = {label: row for row, label in enumerate(labels)}
            table = table.in_order(np.array([place[label] for label in known]))
        names, found = self.names(kind), {}
        for title in table.names[1:]:
            if not (alike := spelt_like(title, names)):
                fault = f"{kind}-{key} has '{title}', which is not among the {kind}"
                raise InputError(f"{self.path}: {fault}. {_AGAIN}")
            found[alike[-1]] = table.numbers(title, gaps=True)
        return found

    def items(self, kind: str) -> list[Item]:
        """The components of this kind that are active."""
        self.series(kind, "p0")  # refuses a flow whose branch is not listed
        found = [Item(self, kind, name, n) for n, name in enumerate(self.names(kind))]
        return [item for item in found if item.flag("active", True)]

    @cached_property
    def electric_buses(self) -> set[str]:
        return {x.name for x in self.items("buses") if fold(x.text("carrier", "AC")) in _ELECTRIC}

    @cached_property
    def _units(self) -> dict[str, str]:
        """Of the buses that state one."""
        stated = {bus.name: bus.text("unit", "None") for bus in self.items("buses")}
        return {bus: unit for bus, unit in stated.items() if fold(unit) not in ("none", "nan")}

    def kw_per_unit(self, bus: str) -> float:
        """By the bus's `unit`. One with none has that of the electric buses, or else MW."""
        if bus in self._units:
            if (factor := _kw_per(self._units[bus])) is None:
                raise InputError(
                    f"{self.path}: bus '{bus}' has unit = '{self._units[bus]}', which is no unit of"
                    " power. Write W, kW, MW or GW, or give the bus a carrier that is not electric."
                )
            return factor
        usual = {_kw_per(u) for name, u in self._units.items() if name in self.electric_buses}
        factors = [factor for factor in usual if factor]
        return factors[0] if len(factors) == 1 else _KW_PER_UNIT["m"]


def _kw_per(unit: str) -> float | None:
    found = _UNIT.fullmatch(re.sub(r"[\W_]", "", unit).casefold())
    return _KW_PER_UNIT[found[1][:1]] if found else None


class Item:
    """One component."""

    def __init__(self, network: Network, kind: str, name: str, place: int) -> None:
        self._network, self.kind, self.name, self._place = network, kind, name, place

    def error(self, fault: str) -> InputError:
        return InputError(f"{self._network.path}: '{self.name}' of the {self.kind} {fault}")

    def text(self, key: str, default: str = "") -> str:
        texts = self._network.texts(self.kind, key)
        return (texts[self._place] if texts else "") or default

    def flag(self, key: str, default: bool = False) -> bool:
        if (found := _FLAGS.get(self.text(key, str(default)).casefold())) is None:
            raise self.error(f"has {key} = '{self.text(key)}'. Write True or False.")
        return found

    def number(self, key: str, default: float) -> float:
        values = self._network.numbers(self.kind, key)
        value = np.nan if values is None else float(values[self._place])
        return default if np.isnan(value) else value

    def bus(self, key: str = "bus") -> str:
        if (bus := self.text(key)) not in self._network.names("buses"):
            raise self.error(f"has {key} = '{bus}', which is not among the buses. {_AGAIN}")
        return bus

    def kw_per_unit(self, bus: str = "") -> float:
        """On this bus, or else on its own."""
        return self._network.kw_per_unit(bus or self.bus())

    def varies(self, key: str) -> bool:
        return self.name in self._network.series(self.kind, key)

    def series(self, key: str, default: float = 0.0) -> Floats:
        """The series, or else the constant of the same name."""
        if not self.varies(key):
            return np.full(len(self._network.names("snapshots")), self.number(key, default))
        values = self._network.series(self.kind, key)[self.name]
        for step in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self.error(f"has no {key} in snapshot {step + 1}. Solve every snapshot. {_AGAIN}")
        return values

    def size(self, key: str) -> float:
        """`p_nom`, `e_nom` or `s_nom` as it was solved."""
        return self.number(f"{key}_opt" if self.flag(f"{key}_extendable") else key, 0.0)


def csv_table(folder: Path, options: ReadOptions, stem: str) -> Table | None:
    """No row is passed over as a title or a total, since a component may have any name."""
    if not (path := folder / f"{stem}.csv").is_file():
        return None
    text, _ = decode(read_bytes(path, MAX_TABLE_BYTES), path, options.encoding)
    cells = split_text(text, path, options, (), [])
    if not (rows := [row for row in cells.rows if any(row[1])]):
        raise InputError(f"{path}: the file is empty. {_AGAIN}")
    (_, header), *body = rows
    for number, row in body:
        if len(row) < len(header) or any(row[len(header) :]):
            fault = f"{len(row)} cells, but the first row has {len(header)}"
            raise InputError(f"{path}, row {number}: {fault}. {_AGAIN}")
    names = header[:-1] if len(header) > 1 and not header[-1] else header
    table = replace(Table.of(path, options, names, body), separator=cells.separator)
    plain = cells.separator == "," and not any("," in cell for _, row in body for cell in row)
    return table.with_options(decimal=options.decimal or ".") if plain else table


def netcdf_tables(path: Path) -> Callable[[str], Table | None]:
    """Gives each table as the CSV folder has it."""
    with warnings.catch_warnings(action="ignore"):  # about the NumPy that it was built with
        library = require("netCDF4", "netcdf", f"{path}: reading a netCDF file")
    try:
        with library.Dataset("network", memory=read_bytes(path, MAX_TABLE_BYTES)) as file:
            if sum(each.size for each in file.variables.values()) > 50 * MAX_ROWS:
                raise InputError(f"{path}: too large for a microgrid. Export only the site.")
            arrays = {name: _array(library, each) for name, each in file.variables.items()}
    except (OSError, RuntimeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not a readable netCDF file ({error}). {_AGAIN}") from None

    def table(stem: str) -> Table | None:
        kind, _, key = stem.partition("-")
        index = arrays.get("snapshots" if key else kind, arrays.get(f"{kind}_i"))
        if index is None or (key and f"{kind}_t_{key}" not in arrays):
            return None
        own = [name for name in arrays if re.match(rf"{kind}_(?!t_|i$)", name)]
        names, values = [x.removeprefix(f"{kind}_") for x in own], [arrays[x] for x in own]
        if key:
            names = list(map(str, arrays.get(f"{kind}_t_{key}_i", ())))
            values = list(arrays[f"{kind}_t_{key}"].T)
        if len(names) != len(values) or any(each.shape != index.shape for each in values):
            raise InputError(f"{path}: {stem} is not a whole table. {_AGAIN}")
        rows = (list(map(str, row)) for row in zip(index, *values, strict=True))
        return Table.of(path, ReadOptions(decimal="."), ["name", *names], list(enumerate(rows, 1)))

    return table


def _array(library: Any, variable: Any) -> np.ndarray:
    values = variable[:]
    if " since " in (units := str(getattr(variable, "units", ""))):
        return np.asarray(library.num2date(values, units, "proleptic_gregorian"))
    return np.ma.filled(values, np.nan) if np.ma.is_masked(values) else np.asarray(values)

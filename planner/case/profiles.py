"""Read a case's series, and line them up on one calendar."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dynamics.arrays import Floats
from planner.case.schema.case_spec import CaseSpec, ProfilesSpec, SeriesSpec
from planner.errors import InputError, listing
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.reading import read_table
from planner.files.tables.table import Table
from planner.series.clock import Clock, read_clock
from planner.series.columns import add_up, only_value_column, spread_channels, value_columns
from planner.series.hourly import Hourly
from planner.series.lining_up import date_days, line_up
from planner.series.load_units import SeriesColumn, Use


@dataclass(frozen=True)
class SeriesReading:
    """What was understood of one series, for `check` to show."""

    file: str
    column: str
    step_minutes: int
    span: str
    passed_over: list[tuple[int, str]]
    notes: list[str]


@dataclass
class Profiles:
    """Every series as (days, 24). `dates` are "MM-DD", or empty if the days have none."""

    series: dict[str, Floats] = field(default_factory=dict)
    dates: tuple[str, ...] = ()
    readings: dict[str, SeriesReading] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: As a `Case` has them.
    doubts: list[str] = field(default_factory=list)
    years: tuple[int, ...] = ()
    summer_hours: tuple[tuple[int, int], ...] = ()
    #: Each load that is finer than hourly, as (days, steps).
    fine_kw: dict[str, Floats] = field(default_factory=dict)
    #: Of each series whose times name their zone.
    utc_offsets_minutes: dict[str, int] = field(default_factory=dict)


def case_file(folder: Path, name: str) -> Path:
    """A path from a case file, which may have been written on Windows."""
    path = folder / Path(name).expanduser()
    return path if path.exists() else folder / name.replace("\\", "/")


def _uses(spec: CaseSpec) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    for place, name in spec.series_uses():
        role = "price" if place[0] == "grid" else "availability"
        if place[0] == "loads":
            role = "load" if spec.loads[int(place[1])].peak_kw is None else "shape"
        uses[name] = replace(uses.get(name, Use()), **{role: True})
    return uses


def read_profiles(case: CaseSpec, folder: Path) -> Profiles:
    """A fault in a column that the case does not use is no error."""
    spec, used = case.profiles, _uses(case)
    reader = _Reader(spec, folder, used)
    if spec.file is not None:
        reader.read_shared_table(spec.file, [name for name in used if name not in spec.series])
    for name, own in spec.series.items():
        reader.read_own_file(name, own)
    found, offsets = reader.found, reader.found.utc_offsets_minutes
    if reader.hourly:
        reader.put_on_one_calendar()
    if len(set(offsets.values())) > 1 and not any(s.shift_hours for s in spec.series.values()):
        zones = listing(f"'{name}' in UTC{m / 60:+g}" for name, m in offsets.items())
        found.warnings.append(f"The series are in different time zones: {zones}. Set shift_hours.")
    return found


class _Reader:
    def __init__(self, spec: ProfilesSpec, folder: Path, uses: Mapping[str, Use]) -> None:
        self.spec, self.folder, self.uses = spec, folder, uses
        self.found = Profiles()
        self.hourly: dict[str, Hourly] = {}
        self._tables: dict[tuple[str, ReadOptions], tuple[Table, Clock]] = {}

    def _open(self, file: str, own: ReadOptions, expected: list[str]) -> tuple[Table, Clock]:
        keys = ReadOptions.model_fields
        options = ReadOptions(**{key: getattr(own, key) or getattr(self.spec, key) for key in keys})
        if (file, options) not in self._tables:
            table = read_table(case_file(self.folder, file), options, expected)
            self._tables[file, options] = table, read_clock(table)
        table, clock = self._tables[file, options]
        spread = spread_channels(table, clock, expected)
        return (spread, read_clock(spread)) if spread else (table, clock)

    def read_shared_table(self, file: str, used: list[str]) -> None:
        table, clock = self._open(file, self.spec, used)
        named = {name: column for name in used if (column := table.pick(name)) is not None}
        for name, column in named.items():
            self._add(name, table, clock, column)
        for column in value_columns(table, clock):
            name = table.label(column)
            if column in named.values() or name in self.spec.series:
                continue
            try:
                self._add(name, table, clock, column)
            except InputError:
                if not used:
                    raise
                table.note(f"column '{name}' is not used and could not be read")

    def read_own_file(self, name: str, own: SeriesSpec) -> None:
        names = own.column if isinstance(own.column, list) else [own.column] if own.column else []
        table, clock = self._open(own.file, own, [each for each in names if not each.isdigit()])
        columns = [table.require(each, loosely=True) for each in names]
        if len(columns) > 1:
            table, columns = add_up(table, clock, columns), [len(table.names)]
        self._add(name, table, clock, columns[0] if columns else only_value_column(table, clock))

    def put_on_one_calendar(self) -> None:
        found = self.found
        hourly, dates = line_up(self.hourly, self.uses, found.warnings)
        found.series = {name: each.values for name, each in hourly.items()}
        loads = [n for n, use in self.uses.items() if n in hourly and use.of_load]
        found.dates, found.years = date_days(hourly, loads, dates, self.spec.year, found.warnings)
        for name in loads:
            if (fine_kw := hourly[name].fine_values) is not None:
                found.fine_kw[name] = fine_kw
            if (in_summer := hourly[name].in_summer) is not None and not found.summer_hours:
                edges = np.flatnonzero(np.diff(in_summer.ravel(), prepend=False, append=False))
                found.summer_hours = tuple((a, b) for a, b in edges.reshape(-1, 2).tolist())

    def _add(self, name: str, table: Table, clock: Clock, column: int) -> None:
        use, own = self.uses.get(name, Use()), self.spec.series.get(name)
        warnings = self.found.warnings
        scale = own.scale if own and "scale" in own.model_fields_set else None
        unit = own.unit if own else self.spec.unit if use.of_load else None
        if unit and (use.price or use.availability) and not use.of_load:
            warnings.append(
                f"Series '{name}' is not a load, so its `unit` does nothing. Remove it."
            )
        source = SeriesColumn(name, table, clock, column, warnings, self.found.doubts)
        hourly = source.read(use, unit, scale, self.spec.unit)
        of_table = (f"{table.path}: {text}." for text in table.warnings)
        warnings += [each for each in of_table if each not in warnings]
        hourly = hourly.shifted(own.shift_hours if own else 0)
        self.hourly[name] = replace(hourly, values=hourly.values * (1 if scale is None else scale))
        self.found.readings[name] = SeriesReading(
            str(table.path),
            table.names[column],
            hourly.step_minutes,
            hourly.span,
            table.passed_over,
            table.notes,
        )
        if clock.utc_offset_minutes is not None:
            self.found.utc_offsets_minutes[name] = clock.utc_offset_minutes

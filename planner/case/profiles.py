"""Read a case's series, and line them up on one calendar."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dynamics.arrays import Floats
from planner.case.schema import ProfilesSpec, SeriesSpec
from planner.errors import InputError, listing
from planner.files.tables.clock import Clock, read_clock
from planner.files.tables.hourly import Hourly, only_value_column, read_hourly, value_columns
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.table import Table, read_table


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


def case_file(folder: Path, name: str) -> Path:
    """A path from a case file, which may have been written on Windows."""
    path = folder / Path(name).expanduser()
    return path if path.exists() else folder / name.replace("\\", "/")


def read_profiles(spec: ProfilesSpec, folder: Path, used: Collection[str]) -> Profiles:
    """`used` names the series that the case refers to; a fault in another column is no error."""
    reader = _Reader(spec, folder)
    if spec.file is not None:
        reader.read_shared_table(spec.file, [name for name in used if name not in spec.series])
    for name, own in spec.series.items():
        reader.read_own_file(name, own)
    found = reader.found
    if reader.hourly:
        found.series, found.dates = _line_up(reader.hourly, found.warnings)
    if len(set(reader.zones.values())) > 1 and not any(s.shift_hours for s in spec.series.values()):
        zones = listing(f"'{name}' in UTC{m / 60:+g}" for name, m in reader.zones.items())
        found.warnings.append(f"The series are in different time zones: {zones}. Set shift_hours.")
    return found


class _Reader:
    def __init__(self, spec: ProfilesSpec, folder: Path) -> None:
        self.spec, self.folder = spec, folder
        self.found = Profiles()
        self.hourly: dict[str, Hourly] = {}
        self.zones: dict[str, int] = {}
        self._tables: dict[tuple[str, ReadOptions], tuple[Table, Clock]] = {}

    def _open(self, file: str, own: ReadOptions, expected: list[str]) -> tuple[Table, Clock]:
        keys = set(ReadOptions.model_fields)
        shared, given = (
            each.model_dump(include=keys, exclude_none=True) for each in (self.spec, own)
        )
        options = ReadOptions(**shared | given)
        if (file, options) not in self._tables:
            table = read_table(case_file(self.folder, file), options, expected)
            self._tables[file, options] = table, read_clock(table)
        return self._tables[file, options]

    def read_shared_table(self, file: str, used: list[str]) -> None:
        table, clock = self._open(file, self.spec, used)
        named = {name: column for name in used if (column := table.find(name)) is not None}
        for name, column in named.items():
            self._add(name, table, clock, column)
        for column in value_columns(table, clock):
            name = table.names[column]
            if column in named.values() or name in self.spec.series:
                continue
            try:
                self._add(name, table, clock, column)
            except InputError:
                if not used:
                    raise
                table.note(f"column '{name}' is not used and could not be read")

    def read_own_file(self, name: str, own: SeriesSpec) -> None:
        expected = [own.column] if own.column and not own.column.isdigit() else []
        table, clock = self._open(own.file, own, expected)
        column = table.require(own.column) if own.column else only_value_column(table, clock)
        self._add(name, table, clock, column, own.scale, own.shift_hours)

    def _add(
        self,
        name: str,
        table: Table,
        clock: Clock,
        column: int,
        scale: float = 1,
        shift_h: float = 0,
    ) -> None:
        hourly, title = read_hourly(table, clock, column), table.names[column]
        whole_h, part = divmod(shift_h, 1)
        values = np.roll(hourly.values, int(whole_h))
        values = (1 - part) * values + part * np.roll(values, 1)
        self.hourly[name] = replace(hourly, values=values * scale)
        self.found.readings[name] = SeriesReading(
            str(table.path), title, hourly.step_minutes, hourly.span, table.passed_over, table.notes
        )
        if clock.utc_offset_minutes is not None:
            self.zones[name] = clock.utc_offset_minutes
        is_energy = re.search(r"(?<![/a-z])[km]?wh\b", title.replace("_", " "), re.IGNORECASE)
        is_price = re.search(r"price|cost|per|tariff", title, re.IGNORECASE)
        if is_energy and not is_price and hourly.step_minutes < 60 and scale == 1:
            self.found.warnings.append(
                f"{table.path}: '{title}' looks like energy in each {hourly.step_minutes} minutes, "
                f"but was read as power. If so, set scale = {60 / hourly.step_minutes:g}."
            )


def _line_up(
    hourly: dict[str, Hourly], warnings: list[str]
) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """Match days by month and day, so that series of different years and starts agree."""
    calendars = {name: _calendar(name, each, warnings) for name, each in hourly.items()}
    dated = [calendar for calendar in calendars.values() if calendar]
    common = sorted(set.intersection(*map(set, dated))) if dated else []
    counts = {name: len(each.values) for name, each in hourly.items()}
    lengths = {counts[name] for name, calendar in calendars.items() if not calendar}
    if len(lengths | ({len(common)} if dated else set())) > 1 or (dated and not common):
        spans = listing(
            f"'{name}' has {counts[name]} days ({hourly[name].span})" for name in hourly
        )
        raise InputError(
            f"The series do not cover the same days: {spans}. Give each the same days."
        )
    series = {}
    for name, calendar in calendars.items():
        series[name] = hourly[name].values[
            [calendar[d] for d in common] if calendar else slice(None)
        ]
        if lost := sorted(set(calendar) - set(common)):
            warnings.append(
                f"Series '{name}': {len(lost)} day(s) were left out because another series "
                f"lacks them: {listing(lost)}."
            )
    return series, tuple(common)


def _calendar(name: str, hourly: Hourly, warnings: list[str]) -> dict[str, int]:
    """The row of each "MM-DD". A whole year without dates starts on 1 January."""
    dates, count = hourly.dates, len(hourly.values)
    if dates is None:
        if count not in (365, 366):
            return {}
        first = datetime.date(2001 if count == 365 else 2000, 1, 1)
        dates = tuple(first + datetime.timedelta(days) for days in range(count))
    rows = {f"{date:%m-%d}": row for row, date in enumerate(dates) if (dates[-1] - date).days < 366}
    if len(rows) < count:
        warnings.append(f"Series '{name}' is longer than a year, so its last year is used.")
    return rows

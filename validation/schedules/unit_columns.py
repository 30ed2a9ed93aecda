"""One unit's columns of a schedule. What they leave out is taken on the safe side, and listed."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.case.case import Asset, Case
from planner.errors import InputError, listing
from planner.files.tables.cells import fold
from planner.files.tables.table import Table
from planner.files.tables.units import as_unit, unit_under_header
from planner.spec import MAX_POWER_KW
from validation.schedules.rounding import rounding_of
from validation.schedules.schedule import off_below_kw
from validation.schedules.timeline import Timeline

ABOVE_THE_CASE = "{} was not used where it is above what the case makes available"
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass
class Columns:
    """A schedule's table, with what has been used, assumed and left unchecked while reading it."""

    table: Table
    case: Case
    timeline: Timeline
    used: set[int] = field(default_factory=set)
    _assumed: dict[str, list[str]] = field(default_factory=dict)
    _unchecked: dict[str, list[str]] = field(default_factory=dict)

    def assume(self, what: str, *names: str) -> None:
        self._assumed.setdefault(what, []).extend(names)

    def leave_unchecked(self, what: str, name: str) -> None:
        """`what` has {} where the names go."""
        self._unchecked.setdefault(what, []).append(name)

    @property
    def assumptions(self) -> list[str]:
        return [f"{what}: {listing(names, 20)}." for what, names in self._assumed.items()]

    @property
    def unchecked(self) -> list[str]:
        return [what.format(listing(names)) for what, names in self._unchecked.items()]

    def find(self, name: str) -> int | None:
        if (column := self.table.find(name)) is not None:
            self.used.add(column)
        return column

    def find_unowned(self, name: str) -> int | None:
        """None also if it is the power of a unit or a load, such as one called "first floor"."""
        owners = [x.name for x in self.case.assets] + [x.name for x in self.case.spec.loads]
        return None if any(fold(f"{x}_kw") == fold(name) for x in owners) else self.find(name)

    def numbers(self, column: int) -> Floats:
        table, name = self.table, self.table.names[column]
        self.used.add(column)
        named = as_unit(name.replace(" ", "_").rpartition("_")[2])
        stated = as_unit(unit_under_header(table.unit_rows, column) or "")
        if named and stated and named != stated:
            raise InputError(
                f"{table.path}: column '{name}' is in {named} by its name, but in {stated} by the"
                f" row below. Give it in {named}, and correct that row."
            )
        values = table.numbers(column)
        for row in np.flatnonzero(np.abs(values) > 100 * MAX_POWER_KW)[:1]:
            raise table.error(row, f"{name} = {values[row]:g} is too large. Give kW, kvar and kWh.")
        return values


def read_reactive_kvar(columns: Columns, asset: Asset) -> Floats:
    column = columns.find(f"{asset.name}_kvar")
    if columns.case.needs_phasor:
        if column is not None:
            return columns.numbers(column)
        columns.assume("A unit with no kvar column gives no reactive power", asset.name)
    return np.zeros(len(columns.timeline))


def read_available_kw(columns: Columns, asset: Asset, output_kw: Floats) -> Floats:
    """The schedule may lower what the case makes available, but never raise it."""
    name, capacity_kw, share = asset.name, asset.spec.capacity_kw, asset.spec.availability
    timeline, column = columns.timeline, columns.find(f"{name}_available_kw")
    stated_kw = (output_kw if column is None else columns.numbers(column)).clip(min=0)
    if isinstance(share, str):
        # A series that could not be read allows anything, and is matched with no hour.
        series = columns.case.series.get(share)
        case_kw = capacity_kw * timeline.from_series(series).clip(0, 1)
        ever_kw = capacity_kw * (1.0 if series is None else min(series.max(), 1.0))
        # The series gives each hour's mean, which a part of the hour may be above.
        above_kw = (stated_kw - timeline.hourly_means(stated_kw)).clip(min=0) * (case_kw > 0)
        unknown = np.isnan(case_kw)
        most_kw = np.where(unknown, ever_kw, np.minimum(case_kw + above_kw, capacity_kw))
    else:
        most_kw, unknown = np.full(len(timeline), capacity_kw * share), np.zeros(1, dtype=bool)
    if unknown.any():
        columns.leave_unchecked("the power of {} was not checked against the case's series", name)
    if column is not None:
        if (stated_kw > most_kw + rounding_of(stated_kw, capacity_kw)).any():
            columns.leave_unchecked(ABOVE_THE_CASE, columns.table.names[column])
        return np.minimum(stated_kw, most_kw)
    if unknown.any():
        what = "A unit whose availability series could not be read for these hours has no headroom"
        columns.assume(what, name)
    elif isinstance(share, str):
        columns.assume("Available power was taken from the case's series", name)
    return np.where(unknown, np.minimum(stated_kw, most_kw), most_kw)


def read_floor_kw(columns: Columns, asset: Asset) -> Floats:
    """The schedule may raise the lowest output that a response can reach, but never lower it."""
    column = columns.find_unowned(f"{asset.name}_floor_kw")
    floor_kw = np.full(len(columns.timeline), asset.spec.floor_kw)
    return floor_kw if column is None else np.maximum(floor_kw, columns.numbers(column))


def read_responding(
    columns: Columns, asset: Asset, output_kw: Floats, available_kw: Floats
) -> Flags:
    table, column = columns.table, columns.find(f"{asset.name}_responding")
    if not (asset.supports or asset.spec.standby):
        return np.zeros(len(output_kw), dtype=bool)
    if column is None and asset.is_machine:
        columns.assume("A machine at 0 kW was taken as off", asset.name)
        return output_kw > off_below_kw(asset)
    if column is None:
        columns.assume("A converter was taken to respond in every hour", asset.name)
        return np.ones(len(output_kw), dtype=bool)
    flags = read_flags(table, column)
    if asset.is_machine and (flags & (available_kw <= off_below_kw(asset))).any():
        what = "{} was not used where the machine has no power available"
        columns.leave_unchecked(what, table.names[column])
    return flags


def read_flags(table: Table, column: int) -> Flags:
    words = [_WORDS.get(cell.casefold()) for cell in table.columns[column]]
    values = table.numbers(column) if None in words else np.array(words, dtype=float)
    # A solver's 0 and 1 are not exact.
    for row in np.flatnonzero(np.minimum(np.abs(values), np.abs(values - 1)) > 1e-5)[:1]:
        raise table.error(row, f"{table.names[column]} must be 0 or 1, not {values[row]:g}.")
    return values > 0.5

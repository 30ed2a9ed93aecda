"""Read a schedule from any other tool. What it leaves out is taken on the safe side, and listed."""

from __future__ import annotations

import datetime
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.case import Asset, Case
from planner.case.spec import MAX_POWER_KW
from planner.errors import InputError, listing, nearest
from planner.files.tables.cells import fold
from planner.files.tables.clock import DAY_MINUTES, read_clock
from planner.files.tables.hourly import FEW_DAYS, order_rows
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.table import Table, read_table
from planner.plan.plan import load_columns
from planner.size_limits import MAX_SCHEDULE_HOURS
from validation.verify.schedule import OFF_BELOW_KW, Schedule
from validation.verify.schedule_loads import with_loads

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_ENDINGS = (
    *("kw", "available_kw", "responding", "level_kwh"),
    *("reserve_up_kw", "reserve_down_kw", "kvar"),
)


def read_schedule(
    case: Case, path: Path, options: ReadOptions | None = None, *, in_case_hours: bool = True
) -> Schedule:
    """Without `in_case_hours`, no row is matched with an hour of the case's series."""
    table = read_table(path, options, expected_columns(case))
    return schedule_from_table(case, table, in_case_hours=in_case_hours)


def expected_columns(case: Case) -> list[str]:
    """The names by which a schedule's header is recognised."""
    return ["grid_kw", *(f"{asset.name}_kw" for asset in case.assets)]


def schedule_from_table(case: Case, table: Table, *, in_case_hours: bool = True) -> Schedule:
    """The schedule in a table of our own columns, wherever that came from."""
    path = table.path
    table.require("grid_kw")
    table, day, hour, step, case_hours = _in_time_order(table, case)
    if len(day) * step > 60 * MAX_SCHEDULE_HOURS:
        raise InputError(
            f"{path}: more than {MAX_SCHEDULE_HOURS:,} hours. Verify a year at a time."
        )
    case_hours = case_hours if in_case_hours else None
    assets = tuple(a for a in case.assets if table.find(f"{a.name}_kw") is not None)
    reader = _UnitReader(table, case, case_hours)
    if absent := [asset.name for asset in case.assets if asset not in assets]:
        reader.assume("A unit with no column was taken as absent", *absent)
    shape = (len(assets), 5, len(day))
    output_kw, available_kw, responding, level_kwh, reactive_kvar = np.reshape(
        [reader.read(asset) for asset in assets], shape
    ).transpose(1, 2, 0)
    assumptions = [f"{what}: {listing(names, 20)}." for what, names in reader.assumed.items()]
    assumptions += _remarks(table, case, step)
    schedule = Schedule(
        case,
        assets,
        day,
        hour,
        _numbers(table, table.require("grid_kw")),
        output_kw,
        available_kw,
        responding == 1,
        level_kwh,
        step / 60,
        tuple(assumptions),
        path,
        reactive_kvar,
    )
    if not case.needs_phasor:
        return schedule
    if idle := np.flatnonzero((schedule.running_kvar != reactive_kvar).any(axis=0)).tolist():
        names = listing([assets[n].name for n in idle], 20)
        assumptions.append(f"The kvar of a machine that is off was taken as 0: {names}.")
    schedule = replace(schedule, assumptions=tuple(assumptions))
    return with_loads(schedule, read_loads(table, case), case_hours)


def read_loads(table: Table, case: Case) -> dict[str, Floats]:
    """The power of each load that has a column."""
    found, wanted = {}, load_columns(case)
    for load, name in zip(case.spec.loads, wanted, strict=True):
        column = table.find(name)
        # Two loads' names may differ only in letter case, and then each needs its own column.
        if column is None or (table.names[column] != name and table.names[column] in wanted):
            continue
        found[load.name] = values = _numbers(table, column)
        for row in np.flatnonzero(values < -1e-3)[:1]:
            raise table.error(
                row,
                f"{table.names[column]} = {values[row]:g}, but a load is never negative. Give the"
                " power that it draws, and enter generation as a unit.",
            )
    return found


def _numbers(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    for row in np.flatnonzero(np.abs(values) > 100 * MAX_POWER_KW)[:1]:
        name = table.names[column]
        raise table.error(row, f"{name} = {values[row]:g} is too large. Give kW, kvar and kWh.")
    return values


def _remarks(table: Table, case: Case, step: int) -> list[str]:
    known = ["grid_kw", *(f"{asset.name}_{end}" for asset in case.assets for end in _ENDINGS)]
    known += load_columns(case) if case.needs_phasor else []
    endings = ("kw", "kwh", "responding", *["kvar"] * case.needs_phasor)
    owner = "unit or load" if case.needs_phasor else "unit"
    folded, remarks = {fold(name) for name in known}, []
    for name in table.names:
        if fold(name) not in folded and fold(name).endswith(endings):
            meant = nearest(name, [each for each in known if table.find(each) is None])
            hint = f" Did you mean '{meant}'?" if meant else ""
            remarks.append(f"Column '{name}' matches no {owner} and was not used.{hint}")
    if step < 60:
        remarks.append(f"Rows are {step} minutes apart; each was verified, and counts as an hour.")
    odd = [
        f"{n} ({why})"
        for n, why in table.passed_over
        if why in ("text", "below the table", "totals")
    ]
    remarks += [f"Rows passed over: {listing(odd)}."] if odd else []
    return remarks + [f"{table.path.name}: {note}." for note in table.notes]


def _in_time_order(table: Table, case: Case) -> tuple[Table, Indices, Indices, int, Indices | None]:
    """The table, each row's day and hour, the step, and its hour of the case's series if known."""
    clock, count = read_clock(table), len(table.row_numbers)
    if clock.minutes is None:
        step = table.options.step_minutes or 60
        minutes = DAY_MINUTES + step * np.arange(count)
    else:
        filled = ~np.isnan(table.numbers(table.require("grid_kw"), gaps=True))
        if not (clock.minutes % 60).any():  # a choice of hours need not be evenly spaced
            table = replace(table, options=table.options.model_copy(update={"step_minutes": 60}))
        rows, minutes, step = order_rows(table, clock, filled)
        left_out = np.setdiff1d(np.flatnonzero(filled), rows)
        minutes = np.append(minutes, clock.minutes[left_out])
        table = table.in_order(np.append(rows, left_out))
    days, hour = minutes // DAY_MINUTES, minutes % DAY_MINUTES // 60
    labels, places = np.unique(days, return_inverse=True)
    if clock.dated and case.dates:
        index = {date: n for n, date in enumerate(case.dates)}
        found = [index.get(f"{datetime.date.fromordinal(d):%m-%d}", -1) for d in labels.tolist()]
        case_day = np.array(found)[places]
    elif len(labels) == case.day_count:
        case_day = places
    else:
        # Of a long series, "day 3" may well be the third representative day, so it is not matched.
        labelled = clock.minutes is not None and not clock.dated and case.day_count <= FEW_DAYS
        case_day = days - 1 if labelled else days * 0 - 1
    known = ((case_day >= 0) & (case_day < case.day_count)).all()
    day = days - days.min() + 1 if clock.dated else days
    return table, day, hour, step, 24 * case_day + hour if known else None


class _UnitReader:
    def __init__(self, table: Table, case: Case, case_hours: Indices | None) -> None:
        self._table, self._case, self._case_hours = table, case, case_hours
        self.assumed: dict[str, list[str]] = {}

    def assume(self, what: str, *names: str) -> None:
        self.assumed.setdefault(what, []).extend(names)

    def read(self, asset: Asset) -> list[Any]:
        output_kw = _numbers(self._table, self._table.require(f"{asset.name}_kw"))
        level_kwh = np.full(len(output_kw), np.nan)
        if asset.spec.storage_kwh:
            if (column := self._table.find(f"{asset.name}_level_kwh")) is None:
                self.assume("With no level column, stored energy was not checked", asset.name)
            else:
                level_kwh = _numbers(self._table, column)
        return [
            output_kw,
            self._available(asset, output_kw),
            self._responding(asset, output_kw),
            level_kwh,
            self._reactive(asset, len(output_kw)),
        ]

    def _reactive(self, asset: Asset, hours: int) -> Floats:
        if self._case.needs_phasor:
            if (column := self._table.find(f"{asset.name}_kvar")) is not None:
                return _numbers(self._table, column)
            self.assume("A unit with no kvar column gives no reactive power", asset.name)
        return np.zeros(hours)

    def _available(self, asset: Asset, output_kw: Floats) -> Floats:
        capacity_kw, share = asset.spec.capacity_kw, asset.spec.availability
        if (column := self._table.find(f"{asset.name}_available_kw")) is not None:
            return _numbers(self._table, column).clip(0, capacity_kw)
        if not isinstance(share, str):
            return np.full(len(output_kw), capacity_kw * share)
        if self._case_hours is not None and share in self._case.series:
            self.assume("Available power was taken from the case's series", asset.name)
            return capacity_kw * self._case.series[share].ravel()[self._case_hours]
        self.assume(
            "A unit whose availability series could not be read for these hours has no headroom",
            asset.name,
        )
        return output_kw.clip(0, capacity_kw)

    def _responding(self, asset: Asset, output_kw: Floats) -> Flags:
        table = self._table
        column = table.find(f"{asset.name}_responding")
        if not asset.supports:
            return np.zeros(len(output_kw), dtype=bool)
        if column is None and asset.is_machine:
            self.assume("A machine at 0 kW was taken as off", asset.name)
            return output_kw > OFF_BELOW_KW
        if column is None:
            self.assume("A converter was taken to respond in every hour", asset.name)
            return np.ones(len(output_kw), dtype=bool)
        words = [_WORDS.get(cell.casefold()) for cell in table.columns[column]]
        values = table.numbers(column) if None in words else np.array(words, dtype=float)
        for row in np.flatnonzero((values != 0) & (values != 1))[:1]:
            raise table.error(row, f"{table.names[column]} must be 0 or 1, not {values[row]:g}.")
        return values == 1

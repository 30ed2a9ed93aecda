"""HOMER's time series export, where each column is a component's name and then a quantity."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import product

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.errors import InputError
from planner.files.tables.cells import fold
from planner.files.tables.table import Table
from planner.series.clock import DAY_MINUTES, Clock, read_clock
from planner.series.intervals import find_intervals
from validation.schedules.other_tools.homer_buses import Converter, on_alternating_current
from validation.schedules.other_tools.names import Names
from validation.schedules.other_tools.result import (
    IDLE_BELOW_KW,
    Component,
    Storage,
    ToolResult,
    step_starts,
)

_TOTAL_LOAD, _EXCESS = "Total Electrical Load Served", "Excess Electrical Production"
#: Any one of these columns marks a table as HOMER's.
HOMER_COLUMNS = (_TOTAL_LOAD, _EXCESS, "AC Primary Load Served", "Grid Purchases")
_NO_COMPONENT = re.compile(r"|total(renewable|electrical)?|.*(inverter|rectifier)")
_DATE_ORDERS = ("month-first", "day-first")
_LEAST_SHORTAGE_KW = 0.01


class _Columns:
    def __init__(self, table: Table) -> None:
        self._table, self.zeros = table, np.zeros(len(table.row_numbers))
        self._words = [name.replace("_", " ").split() for name in table.names]

    def owners(self, quantity: str) -> list[str]:
        """The names that stand before this quantity."""
        count = len(quantity.split())
        return [
            " ".join(name.split()[:-count] or words[:-count])
            for name, words in zip(self._table.names, self._words, strict=True)
            if fold("".join(words[-count:])) == fold(quantity)
        ]

    def get(self, owner: str, quantity: str = "", *, gaps: bool = False) -> Floats | None:
        column = self._table.find(f"{owner} {quantity}".strip())
        return None if column is None else self._table.numbers(column, gaps=gaps)

    def kw(self, owner: str, quantity: str = "") -> Floats:
        found = self.get(owner, quantity)
        return self.zeros if found is None else found

    def total(self, quantity: str) -> Floats:
        return sum((self.kw(owner, quantity) for owner in self.owners(quantity)), self.zeros)


def read_homer(table: Table, names: Names) -> ToolResult:
    table, clock, step = _in_time_order(table)
    columns = _Columns(table)
    assert clock.minutes is not None
    follows = np.append(False, np.diff(clock.minutes) == step)
    stored = ("Energy Content", "State of Charge", "Discharge Power")
    storing = dict.fromkeys(name for quantity in stored for name in columns.owners(quantity))
    batteries = [name for name in storing if name and not fold(name).endswith("maximum")]
    sources = [name for name in columns.owners("Power Output") if _is_component(name)]
    loads_kw = _loads(columns, batteries)
    names.match_spelling([*sources, *batteries, *loads_kw])
    components = [_source(columns, name, names) for name in sources]
    components += [_battery(table, columns, name, follows) for name in batteries]
    notes = list(table.notes)
    if not columns.owners("Purchases"):
        notes.append("it has no Grid Purchases, so the site was taken to exchange nothing")
    sides = product(("Inverter", "Rectifier"), ("Input", "Output"))
    converter = Converter(*(columns.total(f"{part} Power {side}") for part, side in sides))
    direct_load_kw = sum((kw for n, kw in loads_kw.items() if n.startswith("DC")), columns.zeros)
    components, dumped_kw, losses_kw = on_alternating_current(
        components, converter, direct_load_kw, columns.kw(_EXCESS).clip(min=0)
    )
    if dumped_kw.max() >= IDLE_BELOW_KW and loads_kw:
        notes.append("excess that no renewable unit can curtail was taken as a dump load")
        loads_kw[_EXCESS] = dumped_kw
    grid_kw = columns.total("Purchases") - columns.total("Sales")
    rows = table.row_numbers
    read = ToolResult(
        "HOMER", table.path, clock, step, grid_kw, components, loads_kw, losses_kw, notes, rows
    )
    has_grid, clauses = bool(columns.owners("Purchases")), _shortages(columns, step)
    return replace(read, unmet_kw=_unmet_kw(columns), has_grid=has_grid, clauses=clauses)


def _unmet_kw(columns: _Columns) -> Floats:
    """By HOMER's own column, or by what the primary loads ask for and are not served."""
    unserved_kw = (
        (columns.kw(name, "Load") - columns.kw(name, "Load Served")).clip(min=0)
        for name in columns.owners("Load Served")
        if "primary" in fold(name)
    )
    stated_kw = (columns.kw(name) for name in ("Unmet Electrical Load", "Unmet Load"))
    return np.max([sum(unserved_kw, columns.zeros), *stated_kw], axis=0)


def _shortages(columns: _Columns, step_minutes: int) -> list[str]:
    """A capacity shortage is a lack of the operating reserve that HOMER was told to keep."""
    short_kw = columns.total("Capacity Shortage")
    if not columns.owners("Capacity Shortage"):
        for bus in ("AC", "DC"):
            held_kw = columns.get(bus, "Operating Capacity", gaps=True)
            needed_kw = columns.get(bus, "Required Operating Capacity", gaps=True)
            if held_kw is not None and needed_kw is not None:
                short_kw = short_kw + np.fmax(needed_kw - held_kw, 0)
    hours = (short_kw >= _LEAST_SHORTAGE_KW).sum() * step_minutes / 60
    how_much = f"up to {short_kw.max():,.4g} kW in {hours:,g} hours"
    return [f"HOMER reports a capacity shortage of {how_much}"] if hours else []


def _is_component(name: str) -> bool:
    return not _NO_COMPONENT.fullmatch(fold(name))


def _in_time_order(table: Table) -> tuple[Table, Clock, int]:
    """HOMER writes dates as the computer's region does, but its days follow each other."""
    clocks, faults = [], []
    for order in [table.options.date_order] if table.options.date_order else _DATE_ORDERS:
        try:
            clocks.append(read_clock(replace(table.with_options(date_order=order), notes=[])))
        except InputError as fault:
            faults.append(fault)
    if not clocks:
        raise faults[0]
    count = len(table.row_numbers)
    clock = min(clocks, key=lambda each: 0 if each.minutes is None else np.ptp(each.minutes))
    if clock.minutes is None:
        step = table.options.step_minutes or (60 * 8760 // count if count % 8760 == 0 else 60)
        table.note(f"no times, so rows are {step} minutes apart")
        return table, replace(clock, minutes=DAY_MINUTES + step * np.arange(count)), step
    timed = find_intervals(table, clock, np.ones(count, dtype=bool), one_step=True)
    minutes, step = timed.starts, int(timed.minutes[0])
    if table.find("End Time") is not None and minutes[0] == clock.minutes.min():
        minutes = minutes - step
    # HOMER's year is a label, and says nothing of the site's weekdays.
    return table.in_order(timed.rows), replace(clock, minutes=minutes, real_year=False), step


def _loads(columns: _Columns, batteries: list[str]) -> dict[str, Floats]:
    loads_kw = {
        f"{name} Load": columns.kw(name, "Load Served")
        for name in columns.owners("Load Served")
        if _is_component(name) and not any(word in fold(name) for word in ("thermal", "hydrogen"))
    }
    if not loads_kw and (total_kw := columns.get(_TOTAL_LOAD)) is not None:
        loads_kw = {"Total Electrical Load": total_kw - columns.total("Sales")}  # it counts them
    elif not loads_kw and (asked_kw := columns.get("AC Primary Load")) is not None:
        loads_kw = {"AC Primary Load": asked_kw - columns.kw("Unmet Electrical Load")}
    for name in columns.owners("Input Power"):  # such as an electrolyser
        if name not in batteries and _is_component(name):
            loads_kw[name] = columns.kw(name, "Input Power")
    return loads_kw


def _source(columns: _Columns, name: str, names: Names) -> Component:
    """Operating Status is not used: real exports hold 0 there while the generator runs."""
    output_kw, unit = columns.kw(name, "Power Output"), names.unit(name)
    fuelled = name in columns.owners("Fuel") or (unit and unit.is_machine)
    return Component(name, output_kw, available_kw=None if fuelled else output_kw)


def _battery(table: Table, columns: _Columns, name: str, follows: Flags) -> Component:
    if (input_kw := columns.get(name, "Input Power")) is None:
        discharge_kw = table.numbers(f"{name} Discharge Power")
        input_kw = table.numbers(f"{name} Charge Power") - discharge_kw
    end_kwh, percent = columns.get(name, "Energy Content"), columns.get(name, "State of Charge")
    size_kwh = None
    if percent is not None and "%" in table.columns[table.require(f"{name} State of Charge")][0]:
        percent = 100 * percent
    if end_kwh is not None and percent is not None and percent.max() > 1:
        # Taken early, since a battery that ages loses capacity through the year.
        row = np.argmax(percent >= percent.max() / 2)
        size_kwh = float(100 * end_kwh[row] / percent[row])
    storage = Storage(size_kwh)
    if end_kwh is not None:
        storage = Storage(size_kwh, np.where(follows, step_starts(end_kwh), np.nan), end_kwh)
    elif percent is not None:
        raise InputError(
            f"{table.path}: '{name}' has a State of Charge but no Energy Content. "
            "Export all of HOMER's columns."
        )
    most_kw = columns.get(name, "Maximum Discharge Power")
    charging_kw = columns.get(name, "Maximum Charge Power")
    floor_kw = None if charging_kw is None else -np.abs(charging_kw)
    return Component(name, -input_kw, available_kw=most_kw, storage=storage, floor_kw=floor_kw)

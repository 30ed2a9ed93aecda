"""Checks that span tables: names, buses and the values of series."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Case
from planner.case.events import check_events
from planner.case.profiles import Profiles
from planner.case.schema.case_spec import CaseSpec
from planner.case.schema.load_spec import MOTOR_LIMITS
from planner.case.source import Place, Source
from planner.case.topology import TopologyError, check_network
from planner.errors import listing, suggest
from planner.files.tables.cells import fold
from planner.series.load_units import CLOCK_GUESSED
from planner.size_limits import MAX_UNITS
from planner.spec import MAX_POWER_KW, MAX_PRICE

#: What may follow a unit's name in a schedule's column, before "_kw".
UNIT_COLUMNS = ("", "_available", "_reserve_up", "_reserve_down")
_AS_A_SHARE = "Availability is a share of capacity: divide by the rated power with `scale`."
_SERIES_RANGES = {
    "profile": (0, MAX_POWER_KW, "A load is in kW: check `unit` and `scale`."),
    "availability": (0, 1, _AS_A_SHARE),
    "import_price": (-MAX_PRICE, MAX_PRICE, "Give prices per kWh."),
    "export_price": (-MAX_PRICE, MAX_PRICE, "Give prices per kWh."),
}


def check_structure(spec: CaseSpec, source: Source) -> None:
    _check_names(spec, source)
    _check_buses(spec, source)
    check_events(spec, source)
    if sum(unit.max_count for unit in spec.units) > MAX_UNITS:
        raise source.error(("units",), f"more than {MAX_UNITS} with their copies. Lower max_count.")
    for n, unit in enumerate(spec.units):
        rates = {unit.discount_rate, spec.discount_rate}
        if unit.capital_cost is not None and rates == {None}:
            raise source.error(
                ("units", n, "capital_cost"),
                "needs a discount_rate, here or at the top of the file. 0 is allowed.",
            )
        if unit.preset == "ieee1547-pv" and spec.loads and unit.availability == 1:
            raise source.error(
                ("units", n, "availability"),
                "is missing, so this PV would shine all night. Name a series of its output, as a"
                " share of capacity_kw.",
            )


def check_motors(spec: CaseSpec, source: Source) -> None:
    """For a case file alone: a saved case leaves out a `motor_share` that was set to 0."""
    for n, load in enumerate(spec.loads):
        if load.motor and "motor_share" not in load.model_fields_set:
            message = "needs motor_share, the share of the load's kW that the motor draws. Add it."
            raise source.error(("loads", n, "motor"), message)


def equipment_warnings(spec: CaseSpec) -> list[str]:
    """Keys that have no effect, and where a genset's model is kinder than its data sheet."""
    found = [
        f"The {key} of load {load.name} is not used, since it has no motor_share."
        for load, key in product(spec.loads, MOTOR_LIMITS)
        if getattr(load, key) is not None and "motor_share" not in load.model_fields_set
    ]
    if spec.grid and spec.grid.x_over_r is not None and not spec.grid.short_circuit_kva:
        found.append("grid.x_over_r is not used, since the grid has no short_circuit_kva.")
    for unit in spec.units:
        if unit.roll_off_hz is not None and unit.roll_off_slope is None:
            found.append(f"The roll_off_hz of {unit.name} is not used without roll_off_slope.")
        model_s = unit.recovery_s and unit.model_recovery_s(spec.frequency_hz)
        if unit.recovery_s and model_s is not None and model_s < unit.recovery_s:
            found.append(
                f"The model of {unit.name} is optimistic: it recovers from the load step in"
                f" {model_s:.1f} s, and the data sheet's recovery_s is {unit.recovery_s:g}. Keep a"
                " margin on any relay that acts after a delay."
            )
    return found


def _check_names(spec: CaseSpec, source: Source) -> None:
    for key, noun in (("loads", "load"), ("units", "unit")):
        names = [each.name for each in getattr(spec, key)]
        for n, name in enumerate(names):
            if name in names[:n]:
                raise source.error((key, n, "name"), f"duplicate name '{name}'. Rename one {noun}.")
    # A schedule's columns are matched without letter case or spacing, so must differ in more.
    owners = {"grid": "the grid's column"}
    if any(load.sheddable for load in spec.loads):
        owners["shed"] = "the column of the armed loads"
    for n, unit in enumerate(spec.units):
        for name, ending in product(unit.copy_names, UNIT_COLUMNS):
            if (column := fold(name + ending)) in owners:
                fault = f"'{name}' would be a duplicate of {owners[column]} in a schedule"
                raise source.error(("units", n, "name"), f"{fault}. Rename it.")
            owners[column] = f"unit '{name}'"


def _check_buses(spec: CaseSpec, source: Source) -> None:
    if spec.network is None:
        return
    ends = [(each.from_bus, each.to_bus) for each in spec.branches]
    buses = list(dict.fromkeys(bus for pair in ends for bus in pair))
    placed: list[tuple[Place, str | None]] = [
        *([(("grid", "bus"), spec.grid.bus)] if spec.grid else []),
        *((("loads", n, "bus"), load.bus) for n, load in enumerate(spec.loads)),
        *((("units", n, "bus"), unit.bus) for n, unit in enumerate(spec.units)),
    ]
    if not ends:
        named = [(place, bus) for place, bus in placed if bus is not None]
        for place, name in named:
            if name != named[0][1]:
                raise source.error(
                    place,
                    f"names a second bus, '{name}', but the network has no lines. Add"
                    " [[network.lines]], or put everything on one bus.",
                )
    # With no grid, `simulate` can do without the buses. A transformer needs them for its voltages.
    in_use = spec.network.transformers or all(bus for _, bus in placed)
    if not ends or not (spec.grid or (spec.units and in_use)):
        return
    for place, bus in placed:
        if bus is None:
            raise source.error(place, "is missing; a case with a network needs it.")
        if bus not in buses:
            kinds = "line" + " or transformer" * bool(spec.network.transformers)
            raise source.error(place, f"no {kinds} reaches bus '{bus}'. {suggest(bus, buses)}")
    try:
        check_network(spec.network, str(spec.voltage_bus))
    except TopologyError as fault:
        raise source.error(("network", *spec.network.place_of(fault.branch)), str(fault)) from None


def check_series(spec: CaseSpec, profiles: Profiles, source: Source) -> None:
    """Check each series against its use, and add warnings to `profiles`."""
    for place, name in spec.series_uses():
        if name not in profiles.series:
            raise source.error(place, f"no series '{name}'. {suggest(name, profiles.series)}")
        values = profiles.series[name]
        low, high, remedy = _SERIES_RANGES[str(place[-1])]
        for day, hour in np.argwhere(~((values >= low) & (values <= high + 1e-9)))[:1]:
            if place[-1] == "profile" and values[day, hour] < 0:
                remedy = _negative_load(values)
            origin = f" of {profiles.readings[name].file}" if name in profiles.readings else ""
            date = f" ({profiles.dates[day]})" if profiles.dates else ""
            raise source.error(
                place,
                f"series '{name}'{origin} is {values[day, hour]:g} on day {day + 1}{date}, hour "
                f"{hour}, outside {low:g} to {high:g}. {remedy}",
            )
    for n, load in enumerate(spec.loads):
        if load.peak_kw and not profiles.series[load.profile].any():
            raise source.error(("loads", n, "peak_kw"), f"series '{load.profile}' is all 0.")
    for name in {name: 0 for place, name in spec.series_uses() if place[-1] == "availability"}:
        if (offset_h := _hours_from_noon(profiles.series[name])) is not None:
            profiles.warnings.append(
                f"Series '{name}' looks like PV but peaks near {(12 + offset_h) % 24:.0f}:00. Its "
                f"time zone may differ from the load's: try shift_hours = {-offset_h:.0f}."
            )
    weights, days = spec.profiles.weights, max(map(len, profiles.series.values()), default=0)
    if weights is not None:
        if len(weights) != days or not any(weights):
            raise source.error(
                ("profiles", "weights"),
                f"has {len(weights)} weights for {days} days. Give one for each, not all 0.",
            )
        if not 360 <= sum(weights) <= 370:
            profiles.warnings.append(f"The weights add up to {sum(weights):g} days, not a year.")


def clock_doubts(case: Case) -> Iterator[str]:
    """Each series whose clock was guessed, if its hours must match those of another source."""
    uses, own = case.spec.series_uses(), case.spec.profiles.series
    readings = {name: case.readings[name] for _, name in uses if name in case.readings}
    for name, reading in readings.items():
        shifted = name in own and "shift_hours" in own[name].model_fields_set
        # A note names the setting that would replace its guess.
        settings = ["time_marks", *["`shift_hours`"] * (not shifted)]
        if any(key in note for key in settings for note in reading.notes):
            others = [f"'{x}'" for x, each in readings.items() if each.file != reading.file]
            others += ["the tariff"] * bool(case.tariff and case.tariff.varies_by_hour)
            if others:
                yield f"the times of the series '{name}', beside {listing(others)}, {CLOCK_GUESSED}"


def _negative_load(values: Floats) -> str:
    if values.max() <= 0:
        return (
            "It is never positive, so the file may count consumption as negative. If so, give"
            " `unit`, and set scale = -1."
        )
    return (
        f"It is negative in {(values < 0).sum():,} hour(s), as a net meter is when the site"
        " exports: such a meter shows the load less the site's own generation. Add the generation"
        " back to get the gross load, and enter the generator as a unit with an `availability`."
        " Setting those hours to 0 would understate the load that an island must carry."
    )


def _hours_from_noon(values: Floats) -> float | None:
    """How late a series that has nights peaks, if that is far from noon."""
    shape = values.mean(axis=0)
    if not shape.any() or (shape < 0.01 * shape.max()).sum() < 4:
        return None
    turn = np.exp(2j * np.pi * (np.arange(24) + 0.5 - 12) / 24)
    offset_h = float(np.angle(shape @ turn) * 12 / np.pi)
    return offset_h if abs(offset_h) > 2.5 else None

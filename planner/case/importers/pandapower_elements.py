"""The loads and units of a pandapower network, each by what it does rather than by its table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from planner.case.importers.own_names import distinct
from planner.case.importers.pandapower_network import Reduced
from planner.case.importers.pandapower_rows import finite, live_rows, stated
from planner.case.schema.motor_spec import MotorSpec, motor_of
from planner.errors import listing

Entry = dict[str, Any]

#: Tables in which positive power is drawn. In the others it is generated.
_DRAWING = ("load", "asymmetric_load", "motor", "ward", "storage")
_GENERATING = ("gen", "sgen", "asymmetric_sgen")
_LEAST_KW = 1e-3
#: pandapower's converters write 1e9 or the like for no limit.
_NO_LIMIT_MW = 1e4
_LEAST_POWER_FACTOR = 0.1


@dataclass(frozen=True)
class _Element:
    table: str
    row: Any
    #: The kW and kvar that it draws in pandapower's balanced power flow, at nominal voltage.
    drawn_kva: complex

    def __str__(self) -> str:
        return f"{self.table} {self.row.Index}"


def limit_kw(row: Any, key: str, sign: int = 1) -> float | None:
    """A limit in MW or MVA, if the network states one."""
    value = stated(row, key)
    return None if value is None or abs(value) >= _NO_LIMIT_MW else round(1000 * sign * value, 6)


def loads_and_units(
    net: Any, feeder: Reduced, frequency_hz: float
) -> tuple[list[Entry], list[Entry]]:
    """The case's `[[loads]]` and `[[units]]`. What changed on the way joins `feeder.remarks`."""
    elements, remarks = _energised(net, feeder), feeder.remarks
    loads: list[Entry] = []
    units: list[Entry] = []
    for element in elements:
        name = element.row.name, f"{element.table}{element.row.Index}"
        place = {"name": name, "bus": feeder.bus_names[element.row.bus]}
        drawn_kw, table = element.drawn_kva.real, element.table
        gives = drawn_kw <= -_LEAST_KW or (table in _GENERATING and drawn_kw < _LEAST_KW)
        as_unit = _battery if table == "storage" else _generator if gives else None
        if as_unit and (unit := as_unit(element, remarks)):
            units.append(place | unit | {"existing": True, "energy_cost": 0.0, "control": "none"})
        elif drawn_kw >= _LEAST_KW:
            loads.append(place | _load(element, remarks) | _devices(element, frequency_hz, remarks))
        elif table in (*_GENERATING, "storage"):
            remarks.append(f"{element} has no power or energy to give, and was left out.")
        else:
            remarks.append(f"{element} draws no active power, and was left out.")
    # A unit's name starts its columns in a schedule, so it must not look like another's column.
    endings = ("available", "floor", "reserve_up", "reserve_down")
    for entries, unfit in ((loads, ((), ())), (units, (("grid", "shed"), endings))):
        names = distinct([entry["name"] for entry in entries], *unfit)
        for entry, text in zip(entries, names, strict=True):
            entry["name"] = text
    if uneven := [each for each in elements if each.table.startswith("asymmetric")]:
        remarks.append(f"{listing(uneven)}: the three phases were added, and taken as balanced.")
    if varying := [each for each in elements if _varies_with_voltage(each.row)]:
        remarks.append(
            f"{listing(varying)}: before an event, the power is that at nominal voltage. In one, a"
            " load's kvar has the same impedance_share as its kW, and the rest is constant power."
        )
    return loads, units


def _energised(net: Any, feeder: Reduced) -> list[_Element]:
    found = []
    for table in (*_DRAWING[:-1], *_GENERATING, "storage"):
        for row in live_rows(net, table):
            if row.bus not in feeder.bus_names:
                feeder.remarks.append(
                    f"{table} {row.Index} is on a bus that is not energised, and was left out."
                )
            elif (table, row.Index) not in feeder.grids:
                sign = 1 if table in _DRAWING else -1
                found.append(_Element(table, row, 1000 * sign * _set_point_mva(table, row)))
    return found


def _set_point_mva(table: str, row: Any) -> complex:
    def total(*keys: str) -> float:
        return sum(finite(table, row, key) for key in keys)

    if table == "ward":
        return complex(total("ps_mw", "pz_mw"), total("qs_mvar", "qz_mvar"))
    if table == "motor":
        p_mw = total("pn_mech_mw") * total("loading_percent") / total("efficiency_percent")
        power = complex(p_mw, p_mw * math.tan(math.acos(total("cos_phi"))))
    elif table.startswith("asymmetric"):
        power = sum(complex(total(f"p_{x}_mw"), total(f"q_{x}_mvar")) for x in "abc")
    else:
        power = complex(total("p_mw"), 0 if table == "gen" else total("q_mvar"))
    return power * total("scaling")


def _varies_with_voltage(row: Any) -> bool:
    keys = [key for key in row._fields if key.startswith(("const_z", "const_i", "pz_", "qz_"))]
    return any(stated(row, key) for key in keys)


def _load(element: _Element, remarks: list[str]) -> Entry:
    kw, kvar = element.drawn_kva.real, element.drawn_kva.imag
    if element.table in (*_GENERATING, "storage"):
        remarks.append(f"{element} draws {kw:g} kW and gives none, so it became a load.")
    if kvar < 0:
        remarks.append(f"{element} is capacitive, and was given a power factor of 1.")
    if (factor := kw / math.hypot(kw, max(kvar, 0))) < _LEAST_POWER_FACTOR:
        remarks.append(f"The power factor of {element} was raised to {_LEAST_POWER_FACTOR}.")
    return {
        "profile": "load",
        "peak_kw": round(kw, 6),
        "power_factor": round(max(factor, _LEAST_POWER_FACTOR), 9),
        "disconnection_cost": 10,
    }


def _devices(element: _Element, frequency_hz: float, remarks: list[str]) -> Entry:
    """The keys that say how much of a load is a motor, or an impedance."""
    row = element.row
    if element.table != "motor":
        percent = stated(row, "const_z_p_percent") or stated(row, "const_z_percent") or 0
        share = percent / 100 or 1000 * (stated(row, "pz_mw") or 0) / element.drawn_kva.real
        return {"impedance_share": round(min(share, 1), 9)} if share > 0 else {}
    motor: Entry = {"type": "fan"}
    if starting_pu := stated(row, "lrc_pu"):
        try:
            motor_of(MotorSpec(type="fan", starting_current_pu=starting_pu), frequency_hz)
            motor["starting_current_pu"] = starting_pu
        except ValueError:
            remarks.append(
                f"{element} has lrc_pu = {starting_pu:g}, which was left out as impossible."
            )
    return {"motor_share": 1.0, "motor": motor}


def _sized(element: _Element, limits_kw: list[float | None], remarks: list[str]) -> Entry | None:
    """The least rating that the network states, or else the set point."""
    set_kw, rating_kva = abs(element.drawn_kva.real), limit_kw(element.row, "sn_mva") or None
    ratings_kw = [limit for limit in (*limits_kw, rating_kva) if limit is not None]
    capacity_kw = min(ratings_kw, default=set_kw)
    if capacity_kw < _LEAST_KW:
        return None
    if not ratings_kw:
        remarks.append(f"{element} has no rating, so its scaled set point became its capacity.")
    elif set_kw > capacity_kw * (1 + 1e-6):
        remarks.append(
            f"{element} is set to {set_kw:g} kW, above its rating. Its capacity is the rating,"
            f" {capacity_kw:g} kW."
        )
    elif element.row.scaling != 1:
        remarks.append(
            f"{element} has a scaling of {element.row.scaling:g}, which applies to its set point."
            f" Its capacity is its rating, {capacity_kw:g} kW."
        )
    size = {"capacity_kw": round(capacity_kw, 6)}
    return size | ({"rating_kva": rating_kva} if rating_kva else {})


def _generator(element: _Element, remarks: list[str]) -> Entry | None:
    if element.table in _GENERATING:
        unit = _sized(element, [limit_kw(element.row, "max_p_mw")], remarks)
    else:
        unit = {"capacity_kw": round(-element.drawn_kva.real, 6)}
        remarks.append(f"{element} gives {unit['capacity_kw']:g} kW, so it became a unit.")
    return unit and unit | ({} if element.table == "gen" else {"availability": "sun"})


def _battery(element: _Element, remarks: list[str]) -> Entry | None:
    """pandapower counts charging as positive, so `min_p_mw` is what limits the discharge."""
    row = element.row
    usable_kwh = 1000 * ((stated(row, "max_e_mwh") or 0) - (stated(row, "min_e_mwh") or 0))
    if usable_kwh < _LEAST_KW:
        return None
    discharge_kw, charge_kw = limit_kw(row, "min_p_mw", -1), limit_kw(row, "max_p_mw")
    # A battery that could never charge is a snapshot's way to say that it is discharging.
    unit = _sized(element, [discharge_kw, charge_kw if (charge_kw or 0) > 0 else None], remarks)
    if unit and None not in (discharge_kw, charge_kw) and discharge_kw != charge_kw:
        remarks.append(
            f"{element} may discharge at {discharge_kw:g} kW and charge at {charge_kw:g} kW. A case"
            f" has one rating for both, and got {unit['capacity_kw']:g} kW."
        )
    return unit and unit | {"storage_kwh": round(usable_kwh, 6)}

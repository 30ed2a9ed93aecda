"""An island reduced to what decides how long it lasts: its surplus, lines, tanks and batteries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.outage.outages import Outages

#: A shortfall of no more than this comes from rounding.
TRACE_KWH = 1e-5


@dataclass(frozen=True, eq=False)
class Resources:
    """An island as zones, tanks and batteries. Each array has those first, and hours last."""

    #: The supply that needs no stored energy, less the critical load, once lines have evened it.
    surplus_kw: Floats
    #: For each line, the zone that it comes from, and what more it can carry outward and inward.
    near: Indices
    outward_kw: Floats
    inward_kw: Floats
    tank_zone: Indices
    fuel_kwh: Floats
    machine_kw: Floats
    battery_zone: Indices
    size_kwh: Floats
    efficiency: Floats
    charge_kw: Floats
    discharge_kw: Floats
    #: What each battery must hold at both ends of each hour.
    kept_kwh: Floats


def alike(outages: Outages, among: Flags, shares: Floats, level_kwh: Floats) -> Flags:
    """(groups, assets): the copies that differ in nothing, and so lose nothing by acting as one."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for n in np.flatnonzero(among & (shares > 0)).tolist():
        state = shares[n], level_kwh[n].tobytes(), outages.available_kw[n].tobytes()
        groups.setdefault((outages.assets[n].spec.name, *state), []).append(n)
    members = np.zeros((len(groups), len(shares)), dtype=bool)
    for row, group in zip(members, groups.values(), strict=True):
        row[group] = True
    return members


def resources_of(
    outages: Outages, shares: Floats, upgraded: Flags | Floats, tanks: Flags, batteries: Flags
) -> Resources:
    zones, available_kw = outages.zones, outages.available_kw * shares[:, None]
    in_zone = np.arange(len(zones))[:, None] == outages.asset_zone
    surplus_kw = (in_zone & ~outages.tanks & ~outages.batteries) @ available_kw
    surplus_kw -= outages.critical_kw
    limit_kw = zones.limit_kw(upgraded)[:, None]
    sent_kw = np.zeros(surplus_kw[1:].shape)
    for line in reversed(range(len(sent_kw))):
        sent_kw[line] = surplus_kw[line + 1].clip(-limit_kw[line], limit_kw[line])
        surplus_kw[line + 1] -= sent_kw[line]
        surplus_kw[zones.near[line]] += sent_kw[line]
    first_tank, first_battery = (
        np.array([row.argmax() for row in groups], dtype=np.intp) for groups in (tanks, batteries)
    )
    return Resources(
        surplus_kw=surplus_kw,
        near=zones.near,
        outward_kw=limit_kw + sent_kw,
        inward_kw=limit_kw - sent_kw,
        tank_zone=outages.asset_zone[first_tank],
        fuel_kwh=tanks @ (shares * outages.per_asset("fuel_kwh")),
        machine_kw=tanks @ available_kw,
        battery_zone=outages.asset_zone[first_battery],
        size_kwh=batteries @ (shares * outages.per_asset("storage_kwh")),
        efficiency=outages.per_asset("efficiency")[first_battery],
        charge_kw=batteries @ (shares * outages.per_asset("capacity_kw")),
        discharge_kw=batteries @ available_kw,
        kept_kwh=np.zeros((len(batteries), surplus_kw.shape[1])),
    )

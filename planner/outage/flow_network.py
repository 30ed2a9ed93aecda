"""An island as a flow network through time.

Each hour has a node for each zone and each battery, and each tank has one node for all hours.
Charging and discharging are arcs that lose energy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.outage.outages import Outages

#: A shortfall of no more than this comes from rounding.
TRACE_KWH = 1e-5


class Flow(NamedTuple):
    """Nodes are the tanks, and then each hour's zones and batteries. Arc n ^ 1 undoes arc n."""

    #: (hours, ...): the nodes, and the arcs. The first arcs bring in levels, and the next fuel.
    nodes: Indices
    arcs: Indices
    tanks: int
    #: (hours, zones), and (hours, batteries). A floor is carried into its hour outside the flow.
    surplus_kw: Floats
    kept_kwh: Floats
    floor_kwh: Floats
    #: By arc. It can take in `capacity` while there is no flow, and `room` as things are.
    tail: Indices
    gain: Floats
    length: Floats
    capacity: Floats
    room: Floats
    #: The arcs into node n are `entering[first[n] : first[n + 1]]`, in order of their hours.
    first: Indices
    entering: Indices
    #: By node. Spare energy is negative where it is short. The potentials keep the reduced length
    #: of every arc with room from being negative. The rest is for the search.
    spare: Floats
    potential: Floats
    distance: Floats
    onward: Indices
    seen: Indices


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


def zone_balance(
    outages: Outages, shares: Floats, upgraded: Flags | Floats
) -> tuple[Floats, Floats]:
    """Each zone's surplus without stored energy, once the lines have evened it as far as they can.

    With it comes what more each line can carry, as (outward and inward, lines, hours).
    """
    zones, unlimited = outages.zones, ~outages.tanks & ~outages.batteries
    in_zone = np.arange(len(zones))[:, None] == outages.asset_zone
    surplus_kw = (in_zone * unlimited * shares) @ outages.available_kw - outages.critical_kw
    limit_kw, sent_kw = zones.limit_kw(upgraded)[:, None], np.zeros(surplus_kw[1:].shape)
    for line in reversed(range(len(sent_kw))):
        sent_kw[line] = surplus_kw[line + 1].clip(-limit_kw[line], limit_kw[line])
        surplus_kw[line + 1] -= sent_kw[line]
        surplus_kw[zones.near[line]] += sent_kw[line]
    return surplus_kw, np.array([limit_kw + sent_kw, limit_kw - sent_kw])


def empty_flow(
    outages: Outages,
    balance: tuple[Floats, Floats],
    tanks: Floats,
    batteries: Floats,
    kept_kwh: Floats,
) -> Flow:
    """`tanks` and `batteries` are (groups, assets), with the share of each asset that is built.

    `kept_kwh` is what each battery must hold at both ends of each hour.
    """
    surplus_kw, (outward_kw, inward_kw) = balance
    zones, hours = surplus_kw.shape
    nodes = len(tanks) + np.arange(hours * (zones + len(batteries))).reshape(hours, -1)
    of_tank, of_battery = ([row.argmax() for row in groups] for groups in (tanks, batteries))
    at_asset, battery = nodes[:, outages.asset_zone], nodes[:, zones:]
    beside, eta = at_asset[:, of_battery], outages.per_asset("efficiency")[of_battery]
    size_kwh = batteries @ outages.usable_kwh
    floor_kwh = np.maximum(kept_kwh, np.roll(kept_kwh, 1, axis=1)).T.copy()
    kinds = (  # tail, head, gain, and the capacity each way
        (np.roll(battery, 1, axis=0), battery, 1, size_kwh - floor_kwh, 0),
        (np.arange(len(tanks)), at_asset[:, of_tank], 1, (tanks @ outages.available_kw).T, 0),
        (beside, battery, eta, batteries @ outages.per_asset("capacity_kw"), 0),
        (battery, beside, eta, (batteries @ outages.available_kw).T / eta, 0),
        (nodes[:, outages.zones.near], nodes[:, 1:zones], 1, outward_kw.T, inward_kw.T),
    )
    columns = zip(*(np.broadcast_arrays(*kind) for kind in kinds), strict=True)
    tail, head, gain, forward, back = (np.hstack(each) for each in columns)
    tail, head, gain, capacity = (
        np.stack(pair, axis=-1).ravel()
        for pair in ((tail, head), (head, tail), (gain, 1 / gain), (forward, back))
    )
    entering, count = np.argsort(head, kind="stable"), len(tanks) + nodes.size
    return Flow(
        nodes=nodes,
        arcs=np.arange(0, len(tail), 2).reshape(hours, -1),
        tanks=len(tanks),
        surplus_kw=surplus_kw.T.copy(),
        kept_kwh=kept_kwh.T.copy(),
        floor_kwh=floor_kwh,
        tail=tail,
        gain=gain,
        length=-np.log(gain),
        capacity=capacity,
        room=np.zeros(len(tail)),
        first=np.searchsorted(head[entering], np.arange(count + 1)),
        entering=entering,
        spare=np.append(tanks @ outages.per_asset("fuel_kwh"), np.zeros(nodes.size)),
        potential=np.zeros(count),
        distance=np.full(count, np.inf),
        onward=np.zeros(count, np.intp),
        seen=np.zeros(count, np.intp),
    )

"""Reduce a pandapower network to one radial feeder at one voltage."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from planner.case.feeder import TopologyError, find_tree
from planner.errors import InputError, listing

_PLACEHOLDER_KA = 10.0
_SWITCHED = {"l": "line", "t": "trafo"}
_UNSUPPORTED = (
    *("trafo3w", "impedance", "dcline", "shunt", "ward", "xward", "motor", "svc", "ssc", "tcsc"),
    *("vsc", "line_dc", "asymmetric_load", "asymmetric_sgen", "controller"),
)


@dataclass
class Branch:
    ends: tuple[str, str]
    ohms: complex
    rating_kva: float
    placeholder: bool = False


@dataclass
class Reduced:
    """`bus_names` maps each energised pandapower bus to its name in the case."""

    root: str
    voltage_kv: float
    bus_names: dict[int, str]
    branches: list[Branch]
    remarks: list[str] = field(default_factory=list)


def live_rows(net: Any, table: str) -> list[Any]:
    frame = net.get(table)
    return (
        [] if frame is None else [r for r in frame.itertuples() if getattr(r, "in_service", True)]
    )


def _singletons(items: Iterable[Any]) -> Any:
    from scipy.cluster.hierarchy import DisjointSet

    return DisjointSet(items)


def reduce_network(net: Any, path: Path) -> Reduced:
    grids = [row.bus for row in live_rows(net, "ext_grid")] or [
        r.bus for r in live_rows(net, "gen") if r.slack
    ]
    if len(set(grids)) != 1:
        raise InputError(
            f"{path}: {len(set(grids))} external grids are in service, and a microgrid has one "
            "connection. Leave exactly one ext_grid in service."
        )
    # Closed switches make their two buses one.
    joined = _singletons(row.Index for row in live_rows(net, "bus"))
    switches = live_rows(net, "switch")
    for switch in switches:
        if switch.et == "b" and switch.closed and switch.bus in joined and switch.element in joined:
            joined.merge(switch.bus, switch.element)
    names = {int(bus): str(min(group)) for group in joined.subsets() for bus in group}
    if grids[0] not in names:
        raise InputError(
            f"{path}: the external grid's bus {grids[0]} is out of service. Put it in service."
        )
    opened = {(switch.et, switch.element) for switch in switches if not switch.closed}
    voltage_kv = float(net.bus.vn_kv[list(names)].mode().min())
    found = Reduced(names[grids[0]], voltage_kv, names, [])
    found.remarks += [
        f"{table} {listing(rows, 50)} cannot be represented, and was left out."
        for table in _UNSUPPORTED
        if (rows := [row.Index for row in live_rows(net, table)])
    ]
    if cut := sorted(f"{_SWITCHED[kind]} {n}" for kind, n in opened if kind in _SWITCHED):
        found.remarks.append(f"Open switches leave out {listing(cut, 50)}.")
    branches = _lines(net, found, opened) + _transformers(net, found, opened)
    found.branches = _in_parallel([b for b in branches if b.ends[0] != b.ends[1]], found.remarks)
    _keep_energised(found, path)
    if any(abs(row.vm_pu - 1) > 1e-9 for row in live_rows(net, "ext_grid")):
        found.remarks.append(
            "The external grid's voltage set point is not 1 p.u., which the case assumes."
        )
    return found


def _lines(net: Any, found: Reduced, opened: set[tuple[str, int]]) -> list[Branch]:
    names, branches, charged = found.bus_names, [], 0
    for line in live_rows(net, "line"):
        if ("l", line.Index) in opened or line.from_bus not in names or line.to_bus not in names:
            continue
        own_kv = net.bus.vn_kv[line.from_bus]
        ohms = complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / line.parallel
        placeholder = not 0 < line.max_i_ka < _PLACEHOLDER_KA
        ka = _PLACEHOLDER_KA if placeholder else line.max_i_ka * line.df * line.parallel
        ends = names[line.from_bus], names[line.to_bus]
        branches.append(
            Branch(
                ends,
                ohms * (found.voltage_kv / own_kv) ** 2,
                1000 * math.sqrt(3) * own_kv * ka,
                placeholder,
            )
        )
        charged += line.c_nf_per_km > 0
    if charged:
        found.remarks.append(
            f"The capacitance of {charged} lines cannot be represented, and was left out."
        )
    return branches


def _transformers(net: Any, found: Reduced, opened: set[tuple[str, int]]) -> list[Branch]:
    names, branches = found.bus_names, []
    for trafo in live_rows(net, "trafo"):
        if ("t", trafo.Index) in opened or trafo.hv_bus not in names or trafo.lv_bus not in names:
            continue
        percent = complex(
            trafo.vkr_percent, math.sqrt(max(trafo.vk_percent**2 - trafo.vkr_percent**2, 0))
        )
        mva, ends = trafo.sn_mva * trafo.parallel, (names[trafo.hv_bus], names[trafo.lv_bus])
        branches.append(
            Branch(ends, percent / 100 * found.voltage_kv**2 / mva, 1000 * mva * trafo.df)
        )
        found.remarks.append(
            f"trafo {trafo.Index} became line {'-'.join(ends)}, referred to {found.voltage_kv:g}"
            " kV, at its nominal ratio and without its taps, phase shift and iron losses."
        )
    return branches


def _in_parallel(branches: list[Branch], remarks: list[str]) -> list[Branch]:
    groups: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in branches:
        groups[frozenset(branch.ends)].append(branch)
    merged = []
    for first, *others in groups.values():
        if others:
            group = [first, *others]
            ohms = 1 / sum(1 / (each.ohms or 1e-9) for each in group)
            # They share the flow by impedance, so the first to fill up sets the rating.
            rating_kva = min(each.rating_kva * abs((each.ohms or 1e-9) / ohms) for each in group)
            remarks.append(f"{len(group)} parallel branches became line {'-'.join(first.ends)}.")
            merged.append(
                Branch(first.ends, ohms, rating_kva, any(each.placeholder for each in group))
            )
        else:
            merged.append(first)
    return merged


def _keep_energised(found: Reduced, path: Path) -> None:
    reached = _singletons(found.bus_names.values())
    for branch in found.branches:
        reached.merge(*branch.ends)
    live = reached.subset(found.root)
    if dead := sorted(bus for bus, name in found.bus_names.items() if name not in live):
        found.remarks.append(f"bus {listing(dead, 50)} is cut off from the grid, and was left out.")
    found.bus_names = {bus: name for bus, name in found.bus_names.items() if name in live}
    found.branches = [branch for branch in found.branches if branch.ends[0] in live]
    try:
        find_tree(found.root, [branch.ends for branch in found.branches])
    except TopologyError as fault:
        raise InputError(f"{path}: the network is meshed: {fault}") from None

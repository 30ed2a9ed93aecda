"""Reduce a pandapower network to one radial feeder."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from planner.case.importers.own_names import as_text, distinct
from planner.case.importers.pandapower_branches import Branch, merge_parallel, read_branches
from planner.case.importers.pandapower_rows import LEFT_OUT, finite, live_rows, stated
from planner.case.schema.network_spec import MAX_KV
from planner.case.topology import TopologyError, find_tree
from planner.errors import InputError, listing

_SWITCHED = {"l": "line", "t": "trafo"}
_UNSUPPORTED = (
    *("trafo3w", "dcline", "shunt", "xward", "svc", "ssc", "tcsc", "vsc", "line_dc"),
    "controller",
)


@dataclass
class Reduced:
    """`bus_names` maps each energised pandapower bus to its name in the case."""

    root: str
    #: Each nominal voltage, by the bus's name in the case.
    bus_kv: dict[str, float]
    bus_names: dict[int, str]
    branches: list[Branch]
    #: The elements that stand for the grid, by table and index.
    grids: dict[tuple[str, int], Any]
    remarks: list[str] = field(default_factory=list)


def reduce_network(net: Any, path: Path) -> Reduced:
    from scipy.cluster.hierarchy import DisjointSet

    slacks = {("gen", row.Index): row for row in live_rows(net, "gen") if row.slack}
    sources = {("ext_grid", row.Index): row for row in live_rows(net, "ext_grid")} or slacks
    grids = [row.bus for row in sources.values()]
    if len(set(grids)) != 1:
        raise InputError(
            f"{path}: {len(set(grids))} external grids are in service, and a microgrid has one "
            "connection. Leave exactly one ext_grid in service."
        )
    # Closed switches make their two buses one.
    joined = DisjointSet(row.Index for row in live_rows(net, "bus"))
    switches = live_rows(net, "switch")
    for switch in switches:
        if _joins(switch, joined) and not (stated(switch, "z_ohm") or 0) > 0:
            joined.merge(switch.bus, switch.element)
    names = _bus_names(net, sorted(map(sorted, joined.subsets())))
    if grids[0] not in names:
        raise InputError(
            f"{path}: the external grid's bus {grids[0]} is out of service. Put it in service."
        )
    bus_kv = {names[row.Index]: finite("bus", row, "vn_kv", 0.01) for row in live_rows(net, "bus")}
    found = Reduced(
        names[grids[0]], {b: min(kv, MAX_KV) for b, kv in bus_kv.items()}, names, [], sources
    )
    if found.bus_kv != bus_kv:
        found.remarks.append(
            f"Each voltage above {MAX_KV} kV became {MAX_KV} kV, with its per-unit impedances kept."
        )
    if slacks:
        fate = "stands for the grid, and is not a unit" if sources is slacks else "became a unit"
        found.remarks.append(f"The slack gen {listing(index for _, index in slacks)} {fate}.")
    found.remarks += [
        f"{table} {listing(rows, 50)} {LEFT_OUT}"
        for table in _UNSUPPORTED
        if (rows := [row.Index for row in live_rows(net, table)])
    ]
    opened = (x for x in switches if x.et in _SWITCHED and not x.closed)
    if cut := sorted({f"{_SWITCHED[switch.et]} {switch.element}" for switch in opened}):
        found.remarks.append(f"Open switches leave out {listing(cut, 50)}.")
    branches = [x for x in read_branches(net, names, cut, found.remarks) if x.ends[0] != x.ends[1]]
    found.branches, reached = merge_parallel(branches, found.remarks), DisjointSet(names.values())
    for branch in found.branches:
        reached.merge(*branch.ends)
        if branch.kind == "line" and len({bus_kv[bus] for bus in branch.ends}) > 1:
            branch.kind = "transformer"
            found.remarks.append(f"{branch.name} joins two voltages, so it became a transformer.")
    _keep_energised(found, reached.subset(found.root), path)
    given = [(branch.own_name, "-".join(branch.ends)) for branch in found.branches]
    for branch, name in zip(found.branches, distinct(given), strict=True):
        branch.own_name = branch.own_name and name
    if any(abs(row.vm_pu - 1) > 1e-9 for row in sources.values()):
        found.remarks.append(
            "The external grid's voltage set point is not 1 p.u., which the case assumes."
        )
    return found


def _bus_names(net: Any, groups: list[list[int]]) -> dict[int, str]:
    """Buses that are joined go by the first name among them."""
    own = [next(filter(None, map(as_text, net.bus.name[group])), "") for group in groups]
    given = [(name, str(group[0])) for name, group in zip(own, groups, strict=True)]
    names = distinct(given)
    return {int(bus): name for group, name in zip(groups, names, strict=True) for bus in group}


def _joins(switch: Any, buses: Any) -> bool:
    return switch.et == "b" and switch.closed and switch.bus in buses and switch.element in buses


def _keep_energised(found: Reduced, live: set[str], path: Path) -> None:
    if dead := sorted(bus for bus, name in found.bus_names.items() if name not in live):
        found.remarks.append(f"bus {listing(dead, 50)} is cut off from the grid, and was left out.")
    found.bus_names = {bus: name for bus, name in found.bus_names.items() if name in live}
    found.branches = [branch for branch in found.branches if branch.ends[0] in live]
    try:
        find_tree(found.root, [branch.ends for branch in found.branches])
    except TopologyError as fault:
        raise InputError(f"{path}: the network is meshed: {fault}") from None

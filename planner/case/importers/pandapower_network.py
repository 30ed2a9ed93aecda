"""Reduce a pandapower network to one radial feeder at one voltage."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from planner.case.feeder import TopologyError, find_tree
from planner.case.importers.own_names import as_text, distinct
from planner.errors import InputError, listing

_PLACEHOLDER_KA = 10.0
_SWITCHED = {"l": "line", "t": "trafo"}
_UNSUPPORTED = (
    *("trafo3w", "dcline", "shunt", "xward", "svc", "ssc", "tcsc", "vsc", "line_dc"),
    "controller",
)
#: The resistance over the reactance that pandapower's power flow gives a switch.
_SWITCH_R_OVER_X = 2


class BadValueError(ValueError):
    """An element holds a value that no case can."""


@dataclass
class Branch:
    ends: tuple[str, str]
    ohms: complex
    #: The rated current, as kVA at nominal voltage until `rate_at_lowest_voltage`.
    rating_kva: float
    placeholder: bool = False
    #: Empty if the network gives none.
    own_name: str = ""

    @property
    def name(self) -> str:
        return self.own_name or "-".join(self.ends)


@dataclass
class Reduced:
    """`bus_names` maps each energised pandapower bus to its name in the case."""

    root: str
    voltage_kv: float
    bus_names: dict[int, str]
    branches: list[Branch]
    #: The elements that stand for the grid, by table and index.
    grids: dict[tuple[str, int], Any]
    remarks: list[str] = field(default_factory=list)


def live_rows(net: Any, table: str) -> list[Any]:
    frame = net.get(table)
    return (
        [] if frame is None else [r for r in frame.itertuples() if getattr(r, "in_service", True)]
    )


def stated(row: Any, key: str) -> float | None:
    """An optional number. pandapower leaves one out as NaN, as None or as a missing column."""
    value = getattr(row, key, None)
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def finite(table: str, row: Any, key: str, least: float = -math.inf) -> float:
    if (value := stated(row, key)) is None or value < least:
        wanted = "a number" + f" of at least {least:g}" * math.isfinite(least)
        raise BadValueError(
            f"{table} {row.Index} has {key} = {getattr(row, key, None)}, and a case needs {wanted}"
        )
    return value


def _singletons(items: Iterable[Any]) -> Any:
    from scipy.cluster.hierarchy import DisjointSet

    return DisjointSet(items)


def reduce_network(net: Any, path: Path) -> Reduced:
    slacks = {("gen", row.Index): row for row in live_rows(net, "gen") if row.slack}
    sources = {("ext_grid", row.Index): row for row in live_rows(net, "ext_grid")} or slacks
    grids = [row.bus for row in sources.values()]
    if len(set(grids)) != 1:
        raise InputError(
            f"{path}: {len(set(grids))} external grids are in service, and a microgrid has one "
            "connection. Leave exactly one ext_grid in service."
        )
    # Closed switches make their two buses one.
    joined = _singletons(row.Index for row in live_rows(net, "bus"))
    switches = live_rows(net, "switch")
    for switch in switches:
        if _joins(switch, joined) and not (stated(switch, "z_ohm") or 0) > 0:
            joined.merge(switch.bus, switch.element)
    names = _bus_names(net, sorted(map(sorted, joined.subsets())))
    if grids[0] not in names:
        raise InputError(
            f"{path}: the external grid's bus {grids[0]} is out of service. Put it in service."
        )
    opened = {(switch.et, switch.element) for switch in switches if not switch.closed}
    voltage_kv = float(net.bus.vn_kv[list(names)].mode().min())
    found = Reduced(names[grids[0]], voltage_kv, names, [], sources)
    if slacks:
        fate = "stands for the grid, and is not a unit" if sources is slacks else "became a unit"
        found.remarks.append(f"The slack gen {listing(index for _, index in slacks)} {fate}.")
    found.remarks += [
        f"{table} {listing(rows, 50)} cannot be represented, and was left out."
        for table in _UNSUPPORTED
        if (rows := [row.Index for row in live_rows(net, table)])
    ]
    if cut := sorted(f"{_SWITCHED[kind]} {n}" for kind, n in opened if kind in _SWITCHED):
        found.remarks.append(f"Open switches leave out {listing(cut, 50)}.")
    branches = _lines(net, found, opened) + _transformers(net, found, opened)
    branches += _impedances(net, found) + _resistive_switches(net, found)
    found.branches = _in_parallel([b for b in branches if b.ends[0] != b.ends[1]], found.remarks)
    _keep_energised(found, path)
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


def _allowed_share(table: str, row: Any) -> float:
    """Of one circuit's rated current."""
    percent = min(stated(row, "max_loading_percent") or 100, 100)
    return finite(table, row, "df", 1e-6) * finite(table, row, "parallel", 1) * percent / 100


def _by_current(
    found: Reduced,
    row: Any,
    buses: tuple[int, int],
    ohms: complex,
    rated_ka: float | None,
    own_kv: float,
) -> Branch:
    ends = found.bus_names[buses[0]], found.bus_names[buses[1]]
    rating_kva = 1000 * math.sqrt(3) * own_kv * (rated_ka or _PLACEHOLDER_KA)
    ohms *= (found.voltage_kv / own_kv) ** 2
    return Branch(ends, ohms, rating_kva, not rated_ka, as_text(row.name))


def _lines(net: Any, found: Reduced, opened: set[tuple[str, int]]) -> list[Branch]:
    names, branches, charged = found.bus_names, [], 0
    for line in live_rows(net, "line"):
        if ("l", line.Index) in opened or line.from_bus not in names or line.to_bus not in names:
            continue
        r, x, km = (
            finite("line", line, k, 0) for k in ("r_ohm_per_km", "x_ohm_per_km", "length_km")
        )
        share, ka = _allowed_share("line", line), stated(line, "max_i_ka") or 0
        branches.append(
            _by_current(
                found,
                line,
                (line.from_bus, line.to_bus),
                complex(r, x) * km / line.parallel,
                ka * share if 0 < ka < _PLACEHOLDER_KA else None,
                net.bus.vn_kv[line.from_bus],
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
        vk, vkr = (finite("trafo", trafo, key, 0) for key in ("vk_percent", "vkr_percent"))
        mva, share = finite("trafo", trafo, "sn_mva", 1e-6), _allowed_share("trafo", trafo)
        # The percentages are on the winding's own voltage, which may differ from its bus's.
        kv = found.voltage_kv * finite("trafo", trafo, "vn_lv_kv") / net.bus.vn_kv[trafo.lv_bus]
        ohms = complex(vkr, math.sqrt(max(vk**2 - vkr**2, 0))) / 100 * kv**2 / mva / trafo.parallel
        ends = names[trafo.hv_bus], names[trafo.lv_bus]
        branches.append(Branch(ends, ohms, 1000 * mva * share, own_name=as_text(trafo.name)))
        found.remarks.append(
            f"trafo {trafo.Index} became line {branches[-1].name}, referred to {found.voltage_kv:g}"
            " kV, at its nominal ratio and without its taps, phase shift and iron losses."
        )
    return branches


def _impedances(net: Any, found: Reduced) -> list[Branch]:
    """`sn_mva` is only the base of the per-unit values, so it is no more than a placeholder."""
    names, branches = found.bus_names, []
    for row in live_rows(net, "impedance"):
        if row.from_bus not in names or row.to_bus not in names:
            continue
        ways = [
            complex(*(finite("impedance", row, f"{part}{way}_pu", 0) for part in "rx"))
            for way in ("ft", "tf")
        ]
        mva, ends = (
            finite("impedance", row, "sn_mva", 1e-6),
            (names[row.from_bus], names[row.to_bus]),
        )
        ohms = max(ways, key=abs) * found.voltage_kv**2 / mva
        branches.append(Branch(ends, ohms, 1000 * mva, True, as_text(row.name)))
        shunt = any(stated(row, f"{part}_pu") for part in ("gf", "bf", "gt", "bt"))
        found.remarks.append(
            f"impedance {row.Index} became line {branches[-1].name}"
            f"{', with the greater of its two directions' * (ways[0] != ways[1])}"
            f"{', without its shunt admittance' * shunt}."
        )
    return branches


def _resistive_switches(net: Any, found: Reduced) -> list[Branch]:
    angle = complex(_SWITCH_R_OVER_X, 1) / math.hypot(_SWITCH_R_OVER_X, 1)
    return [
        _by_current(
            found,
            row,
            (row.bus, row.element),
            ohms * angle,
            stated(row, "in_ka"),
            net.bus.vn_kv[row.bus],
        )
        for row in live_rows(net, "switch")
        if _joins(row, found.bus_names) and (ohms := stated(row, "z_ohm") or 0) > 0
    ]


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
            name = " + ".join(dict.fromkeys(each.own_name for each in group if each.own_name))
            placeholder = any(each.placeholder for each in group)
            merged.append(Branch(first.ends, ohms, rating_kva, placeholder, name))
            remarks.append(f"{len(group)} parallel branches became line {merged[-1].name}.")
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

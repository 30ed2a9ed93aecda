"""Reduce a pandapower network to one radial feeder at one voltage."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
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
#: pandapower's power flow gives a switch twice as much resistance as reactance.
_SWITCH_ANGLE = (2 + 1j) / abs(2 + 1j)
_LEFT_OUT = "cannot be represented, and was left out."


class BadValueError(ValueError):
    """An element holds a value that no case can."""


@dataclass
class Branch:
    ends: tuple[str, str]
    ohms: complex
    #: The rated current, as kVA at nominal voltage until the case is written.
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
    rows = () if net.get(table) is None else net[table].itertuples()
    return [row for row in rows if getattr(row, "in_service", True)]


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
    voltage_kv = float(net.bus.vn_kv[list(names)].mode().min())
    found = Reduced(names[grids[0]], voltage_kv, names, [], sources)
    if slacks:
        fate = "stands for the grid, and is not a unit" if sources is slacks else "became a unit"
        found.remarks.append(f"The slack gen {listing(index for _, index in slacks)} {fate}.")
    found.remarks += [
        f"{table} {listing(rows, 50)} {_LEFT_OUT}"
        for table in _UNSUPPORTED
        if (rows := [row.Index for row in live_rows(net, table)])
    ]
    opened = (x for x in switches if x.et in _SWITCHED and not x.closed)
    if cut := sorted({f"{_SWITCHED[switch.et]} {switch.element}" for switch in opened}):
        found.remarks.append(f"Open switches leave out {listing(cut, 50)}.")
    branches = [each for each in _branches(net, found, cut) if each.ends[0] != each.ends[1]]
    found.branches, reached = _in_parallel(branches, found.remarks), DisjointSet(names.values())
    for branch in found.branches:
        reached.merge(*branch.ends)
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


def _allowed_share(table: str, row: Any) -> float:
    """Of one circuit's rated current."""
    percent = min(stated(row, "max_loading_percent") or 100, 100)
    return finite(table, row, "df", 1e-6) * finite(table, row, "parallel", 1) * percent / 100


def _branches(net: Any, found: Reduced, opened: list[str]) -> Iterator[Branch]:
    """The lines, transformers, impedances and resistive switches, at the feeder's voltage."""
    names, kv, remarks = found.bus_names, found.voltage_kv, found.remarks

    def connected(table: str, *keys: str) -> Iterator[tuple[Any, tuple[str, str]]]:
        for row in live_rows(net, table):
            one, other = (names.get(getattr(row, key)) for key in keys)
            if one and other and f"{table} {row.Index}" not in opened:
                yield row, (one, other)

    def by_current(ohms: complex, rated_ka: float | None, bus: int) -> tuple[complex, float, bool]:
        own_kv = net.bus.vn_kv[bus]
        rating_kva = 1000 * math.sqrt(3) * own_kv * (rated_ka or _PLACEHOLDER_KA)
        return ohms * (kv / own_kv) ** 2, rating_kva, not rated_ka

    for row, ends in (lines := list(connected("line", "from_bus", "to_bus"))):
        r, x = (finite("line", row, f"{part}_ohm_per_km", 0) for part in "rx")
        km, share = finite("line", row, "length_km", 0), _allowed_share("line", row)
        ka = stated(row, "max_i_ka") or 0
        ohms, rated_ka = complex(r, x) * km / row.parallel, ka * share * (0 < ka < _PLACEHOLDER_KA)
        yield Branch(ends, *by_current(ohms, rated_ka, row.from_bus), as_text(row.name))
    if charged := sum(row.c_nf_per_km > 0 for row, _ in lines):
        remarks.append(f"The capacitance of {charged} lines {_LEFT_OUT}")

    for row, ends in connected("trafo", "hv_bus", "lv_bus"):
        vk, vkr = (finite("trafo", row, key, 0) for key in ("vk_percent", "vkr_percent"))
        mva, share = finite("trafo", row, "sn_mva", 1e-6), _allowed_share("trafo", row)
        # The percentages are on the winding's own voltage, which may differ from its bus's.
        base_kv = kv * finite("trafo", row, "vn_lv_kv") / net.bus.vn_kv[row.lv_bus]
        ohms = complex(vkr, math.sqrt(max(vk**2 - vkr**2, 0))) / 100 * base_kv**2 / mva
        branch = Branch(ends, ohms / row.parallel, 1000 * mva * share, False, as_text(row.name))
        remarks.append(
            f"trafo {row.Index} became line {branch.name}, referred to {kv:g} kV, at its nominal"
            " ratio and without its taps, phase shift and iron losses."
        )
        yield branch

    for row, ends in connected("impedance", "from_bus", "to_bus"):
        ways = [
            complex(*(finite("impedance", row, f"{part}{way}_pu", 0) for part in "rx"))
            for way in ("ft", "tf")
        ]
        # `sn_mva` is only the base of the per-unit values, so it is no more than a placeholder.
        mva = finite("impedance", row, "sn_mva", 1e-6)
        branch = Branch(ends, max(ways, key=abs) * kv**2 / mva, 1000 * mva, True, as_text(row.name))
        shunt = any(stated(row, f"{part}_pu") for part in ("gf", "bf", "gt", "bt"))
        remarks.append(
            f"impedance {row.Index} became line {branch.name}"
            f"{', with the greater of its two directions' * (ways[0] != ways[1])}"
            f"{', without its shunt admittance' * shunt}."
        )
        yield branch

    for row, ends in connected("switch", "bus", "element"):
        if _joins(row, names) and (size := stated(row, "z_ohm") or 0) > 0:
            rated = by_current(size * _SWITCH_ANGLE, stated(row, "in_ka"), row.bus)
            yield Branch(ends, *rated, as_text(row.name))


def _in_parallel(branches: list[Branch], remarks: list[str]) -> list[Branch]:
    groups: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in branches:
        groups[frozenset(branch.ends)].append(branch)
    for group in (group for group in groups.values() if group[1:]):
        ohms = 1 / sum(1 / (each.ohms or 1e-9) for each in group)
        # They share the flow by impedance, so the first to fill up sets the rating.
        rating_kva = min(each.rating_kva * abs((each.ohms or 1e-9) / ohms) for each in group)
        name = " + ".join(dict.fromkeys(each.own_name for each in group if each.own_name))
        merged = Branch(group[0].ends, ohms, rating_kva, any(x.placeholder for x in group), name)
        remarks.append(f"{len(group)} parallel branches became line {merged.name}.")
        group[0] = merged
    return [group[0] for group in groups.values()]


def _keep_energised(found: Reduced, live: set[str], path: Path) -> None:
    if dead := sorted(bus for bus, name in found.bus_names.items() if name not in live):
        found.remarks.append(f"bus {listing(dead, 50)} is cut off from the grid, and was left out.")
    found.bus_names = {bus: name for bus, name in found.bus_names.items() if name in live}
    found.branches = [branch for branch in found.branches if branch.ends[0] in live]
    try:
        find_tree(found.root, [branch.ends for branch in found.branches])
    except TopologyError as fault:
        raise InputError(f"{path}: the network is meshed: {fault}") from None

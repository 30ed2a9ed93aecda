"""The limits that the branches between a PyPSA unit and the site put on its response.

After an islanding the units replace the grid, so their response must reach the grid's bus.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Floats
from planner.case.schema.unit_spec import UnitSpec
from planner.errors import listing
from validation.schedules.other_tools.pypsa_files import Item
from validation.schedules.other_tools.pypsa_parts import Branch
from validation.schedules.other_tools.result import IDLE_BELOW_KW, Bottleneck, Component


@dataclass(frozen=True, eq=False)
class Hop:
    """The branches in parallel that lead from a bus to the next one on the way to the site."""

    bus: str
    next_bus: str
    branches: list[Branch]

    @property
    def name(self) -> str:
        return listing([f"'{each.name}'" for each in self.branches])

    def rating_kw(self, bus: str, sign: int) -> float:
        most = sum(each.most(bus, sign).max().clip(min=0) for each in self.branches)
        return float(self.branches[0].item.kw_per_unit(bus) * most)

    def room_kw(self, sign: int) -> Floats:
        """How much more the units behind it can give, or with a `sign` of -1 how much less."""
        rooms = [each.room(self.bus, -sign) for each in self.branches]
        return self.branches[0].item.kw_per_unit(self.bus) * np.sum(rooms, axis=0)

    def efficiency(self) -> Floats:
        to_kw = self.branches[0].item.kw_per_unit
        gains = np.array([each.gain(self.bus, self.next_bus) for each in self.branches])
        gains *= to_kw(self.next_bus) / to_kw(self.bus)
        return np.asarray(np.where(gains > 0, gains, 1).min(axis=0).clip(max=1))


def routes_to(root: str, branches: Sequence[Branch], occupied: set[str]) -> dict[str, list[Hop]]:
    """Each bus's way to the root. In a mesh, only the way with the greatest rating counts.

    A root with nothing but the grid on it moves inwards, as the grid's own tie carries no response.
    """
    between: dict[tuple[str, str], list[Branch]] = {}
    for each in branches:
        for one, other in ((a, b) for a in each.buses for b in each.buses):
            if (each.gain(one, other) > 0).any():
                between.setdefault((one, other), []).append(each)
    hops = [Hop(*ends, found) for ends, found in between.items()]
    hops.sort(key=lambda hop: -hop.rating_kw(hop.bus, -1))
    while root not in occupied and len(near := [x.bus for x in hops if x.next_bus == root]) == 1:
        hops, root = [hop for hop in hops if root not in (hop.bus, hop.next_bus)], near[0]
    routes: dict[str, list[Hop]] = {root: []}
    while hop := next((x for x in hops if x.next_bus in routes and x.bus not in routes), None):
        routes[hop.bus] = [hop, *routes[hop.next_bus]]
    return routes


def within_ratings(
    units: Mapping[Component, tuple[UnitSpec, list[Hop] | None]],
    feeders: set[Hop],
    notes: list[str],
) -> Iterator[Component]:
    """Each unit, given with its route, as the site sees it. With no route it cannot respond.

    Units behind one branch share its room in proportion to their own. The `feeders` have loads
    behind them, and so are no unit's own converter.
    """
    wanted_kw = {part: _rooms_kw(part, spec) for part, (spec, _) in units.items()}
    asked_kw: dict[Hop, Floats] = {}
    for part, (_, route) in units.items():
        for hop in route or ():
            asked_kw[hop] = asked_kw.get(hop, 0.0) + wanted_kw[part]
    shares = {
        hop: _share(np.array([hop.room_kw(1), hop.room_kw(-1)]), kw) for hop, kw in asked_kw.items()
    }
    for part, (spec, route) in units.items():
        if route == []:
            yield part
            continue
        passed = np.min([shares[hop] for hop in route], axis=0) if route else 0.0
        efficiency = np.prod([hop.efficiency() for hop in route or ()], axis=0)
        own_kw = wanted_kw[part]
        up_kw, down_kw = own_kw * passed * efficiency
        if (own_kw * (1 - passed)).max() >= IDLE_BELOW_KW:
            full = [hop.name for hop in route or () if shares[hop].min() < 1]
            why = f"the rating of {listing(full)}" if full else "having no branch to the grid's bus"
            notes.append(f"the response of '{part.name}' is limited by {why}")
        part = replace(part, bottleneck=_bottleneck([x for x in route or () if x not in feeders]))
        if spec.control == "none":
            yield part
            continue
        if (up_kw < own_kw[0] - IDLE_BELOW_KW).any():
            part = _reaching(part, spec, part.output_kw + up_kw)
        yield replace(part, floor_kw=part.output_kw - down_kw)


def _reaching(part: Component, spec: UnitSpec, most_kw: Floats) -> Component:
    """The unit with so little power available that even its overload stays within `most_kw`."""
    giving, running = part.output_kw > IDLE_BELOW_KW, part.running
    # The available power cannot be less than the output, so the overload itself may have to give.
    overload = (most_kw[giving] / part.output_kw[giving]).min(initial=spec.overload_factor)
    available_kw = np.minimum(most_kw / overload, _own_range_kw(part, spec)[1])
    # Nor can it be negative, as it would be for a battery that could not even stop charging.
    if (stuck := most_kw < -IDLE_BELOW_KW).any():
        running = np.where(stuck, 0.0, 1.0 if running is None else running)
    return replace(part, available_kw=available_kw, running=running, overload=float(overload))


def _own_range_kw(part: Component, spec: UnitSpec) -> tuple[Floats | float, Floats | float]:
    size_kw = min(max(part.sizes_kw, default=np.inf), 1.03 * spec.max_count * spec.capacity_kw)
    least_kw = -size_kw * bool(part.storage) if part.floor_kw is None else part.floor_kw
    return least_kw, size_kw if part.available_kw is None else part.available_kw


def _rooms_kw(part: Component, spec: UnitSpec) -> Floats:
    """As (2, snapshots): how far the unit itself could rise, with its overload, and fall."""
    least_kw, most_kw = _own_range_kw(part, spec)
    rooms_kw = [spec.overload_factor * most_kw - part.output_kw, part.output_kw - least_kw]
    return np.clip(rooms_kw, 0, None) * (spec.control != "none")


def _share(room: Floats, asked: Floats) -> Floats:
    return np.divide(room, asked, out=np.ones(asked.shape), where=asked > room)


def _bottleneck(route: list[Hop]) -> Bottleneck | None:
    """The smallest converter on the way. A line limits a unit's power, but is not its rating."""
    converters = [hop for hop in route if all(each.converts for each in hop.branches)]
    if (hop := min(converters, key=lambda x: x.rating_kw(x.bus, -1), default=None)) is None:
        return None
    return Bottleneck(hop.name, (hop.rating_kw(hop.bus, -1), hop.rating_kw(hop.next_bus, 1)))


def spare_supply(
    bus: str, items: Mapping[str, list[Item]], branches: Sequence[Branch]
) -> Floats | float:
    """How much more a bus outside the site, such as a fuel's, could give, in its own unit."""
    if any(x.text("bus") == bus for kind in ("stores", "storage_units") for x in items[kind]):
        return np.inf
    spare: Floats | float = 0.0
    for each in (x for x in items["generators"] if x.text("bus") == bus):
        most = min(each.size("p_nom"), 1e12) * each.series("p_max_pu", 1)
        spare = spare + abs(each.number("sign", 1)) * (most - each.series("p")).clip(min=0)
    further = [each for each in branches if bus not in each.buses]
    for branch in (each for each in branches if bus in each.buses):
        for source in branch.buses:
            if (gain := branch.gain(source, bus)).min() > 0:
                supplied = gain * spare_supply(source, items, further)
                spare = spare + np.minimum(branch.room(bus, 1), supplied)
    return spare

"""The tree that a network's branches form, and the nominal voltage of each bus."""

from __future__ import annotations

import math
from collections import defaultdict

from planner.case.schema.network_spec import NetworkSpec
from planner.errors import listing


class TopologyError(ValueError):
    """The branches do not fit together; `branch` is the number of the one to blame."""

    def __init__(self, branch: int, message: str) -> None:
        super().__init__(message)
        self.branch = branch


def find_tree(root: str, ends: list[tuple[str, str]]) -> dict[str, tuple[str, int]]:
    """Each bus but the root, nearest first, with its parent and the branch between them."""
    neighbours = defaultdict(list)
    for branch, (one, other) in enumerate(ends):
        neighbours[one].append((other, branch))
        neighbours[other].append((one, branch))
    parents: dict[str, tuple[str, int]] = {}
    queue = [root]

    def path(bus: str) -> list[str]:
        buses = [bus]
        while buses[-1] != root:
            buses.append(parents[buses[-1]][0])
        return buses

    for bus in queue:
        for other, branch in neighbours[bus]:
            if bus != root and branch == parents[bus][1]:
                continue
            if other == root or other in parents:
                up, down = path(bus), path(other)
                fork = next(each for each in up if each in down)
                loop = [*reversed(up[: up.index(fork) + 1]), *down[: down.index(fork) + 1]]
                merge = ", or enter two in parallel as one" * (len(loop) == 3)
                raise TopologyError(
                    branch,
                    f"the lines form a loop: {' - '.join(loop)}. "
                    f"The network must be radial, so open one of them{merge}.",
                )
            parents[other] = bus, branch
            queue.append(other)
    if cut_off := [bus for bus in neighbours if bus != root and bus not in parents]:
        raise TopologyError(
            neighbours[cut_off[0]][0][1],
            f"bus {listing(cut_off)} is cut off from the grid bus '{root}'. "
            "Add the missing line, or correct the spelling.",
        )
    return parents


def find_levels(network: NetworkSpec, stated_at: str) -> dict[str, float]:
    """Each bus's nominal kV, where `network.voltage_kv` is that of the bus `stated_at`.

    It is NaN at a bus that has no line and no stated voltage, since nothing then depends on it.
    """
    known = {stated_at: (network.voltage_kv, "network.voltage_kv")}

    def words(bus: str) -> str:
        return f"{known[bus][0]:g} kV, from {known[bus][1]}"

    for n, each in enumerate(network.transformers, len(network.lines)):
        for key, bus in (("to_kv", each.to_bus), ("from_kv", each.from_bus)):
            if (kv := getattr(each, key)) is None:
                continue
            if known.setdefault(bus, (kv, f"the {key} of {each.label}"))[0] != kv:
                raise TopologyError(
                    n,
                    f"has {key} = {kv:g}, but bus '{bus}' is at {words(bus)}. A bus has one"
                    " voltage: correct one of the two, or swap `from` and `to`.",
                )
    # Lines spread each voltage, so the one to blame is where two voltages meet.
    lines_at = defaultdict(list)
    for n, line in enumerate(network.lines):
        lines_at[line.from_bus].append((line.to_bus, n))
        lines_at[line.to_bus].append((line.from_bus, n))
    queue = list(known)
    for bus in queue:
        for other, n in lines_at[bus]:
            if other not in known:
                known[other] = known[bus]
                queue.append(other)
            elif known[other][0] != known[bus][0]:
                raise TopologyError(
                    n,
                    f"this line joins two voltages: bus '{bus}' is at {words(bus)}, and bus"
                    f" '{other}' at {words(other)}. Only a transformer can do that. Check the"
                    " buses of the lines between them, and each transformer's `to` and to_kv.",
                )
    return {bus: kv for bus, (kv, _) in known.items()} | {
        each.from_bus: math.nan for each in network.transformers if each.from_bus not in known
    }


def check_network(network: NetworkSpec, root: str) -> None:
    """Raises `TopologyError` unless it is one tree, in which each line has one known voltage."""
    bus_kv = find_levels(network, root)
    find_tree(root, [(each.from_bus, each.to_bus) for each in network.branches])
    with_lines = {bus for line in network.lines for bus in (line.from_bus, line.to_bus)}
    for n, each in enumerate(network.transformers, len(network.lines)):
        if math.isnan(bus_kv[each.from_bus]) and each.from_bus in with_lines:
            raise TopologyError(
                n,
                f"nothing gives the voltage of bus '{each.from_bus}' and its lines. Add from_kv,"
                f" or let `from` be the side that is nearer to bus '{root}'.",
            )

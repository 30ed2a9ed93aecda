"""A radial network as arrays, and its lossless LinDistFlow."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.arrays import Floats
from planner.case.schema.case_spec import NetworkSpec
from planner.errors import listing

# The outward normals of the 12-gon that has a corner on the P axis.
_ANGLES = (np.arange(12) + 0.5) * np.pi / 6
FACET_KW, FACET_KVAR = np.cos(_ANGLES) / np.cos(np.pi / 12), np.sin(_ANGLES) / np.cos(np.pi / 12)


class TopologyError(ValueError):
    """The lines do not form one tree; `line` is the one to blame."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def find_tree(root: str, ends: list[tuple[str, str]]) -> dict[str, tuple[str, int]]:
    """Each bus but the root, nearest first, with its parent and the line between them."""
    neighbours = defaultdict(list)
    for line, (one, other) in enumerate(ends):
        neighbours[one].append((other, line))
        neighbours[other].append((one, line))
    parents: dict[str, tuple[str, int]] = {}
    queue = [root]

    def path(bus: str) -> list[str]:
        buses = [bus]
        while buses[-1] != root:
            buses.append(parents[buses[-1]][0])
        return buses

    for bus in queue:
        for other, line in neighbours[bus]:
            if bus != root and line == parents[bus][1]:
                continue
            if other == root or other in parents:
                up, down = path(bus), path(other)
                fork = next(each for each in up if each in down)
                loop = [*reversed(up[: up.index(fork) + 1]), *down[: down.index(fork) + 1]]
                raise TopologyError(
                    line,
                    f"the lines form a loop: {' - '.join(loop)}. "
                    "The network must be radial, so open one of them.",
                )
            parents[other] = bus, line
            queue.append(other)
    if cut_off := [bus for bus in neighbours if bus != root and bus not in parents]:
        raise TopologyError(
            neighbours[cut_off[0]][0][1],
            f"bus {listing(cut_off)} is cut off from the grid bus '{root}'. "
            "Add the missing line, or correct the spelling.",
        )
    return parents


@dataclass(frozen=True)
class Feeder:
    """Bus 0 is the grid bus. Lines keep the case's order, and flow counts away from the grid."""

    spec: NetworkSpec
    buses: tuple[str, ...]
    #: For each line, the bus nearer to the grid and the one beyond it.
    ends: tuple[tuple[int, int], ...]
    #: (lines, buses): 1 where the bus is fed through the line.
    feeds: Floats

    @classmethod
    def of(cls, spec: NetworkSpec, root: str) -> Feeder:
        parents = find_tree(root, [(line.from_bus, line.to_bus) for line in spec.lines])
        index = {bus: n for n, bus in enumerate([root, *parents])}
        feeds = np.zeros((len(spec.lines), len(index)))
        ends = {}
        for bus, (parent, line) in parents.items():
            feeds[:, index[bus]] = feeds[:, index[parent]]
            feeds[line, index[bus]] = 1
            ends[line] = index[parent], index[bus]
        return cls(spec, tuple(index), tuple(ends[line] for line in sorted(ends)), feeds)

    def number(self, bus: str | None) -> int:
        """A bus's place in `buses`. With no lines, everything is on the one bus."""
        return self._numbers[str(bus)] if self.ends else 0

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {bus: n for n, bus in enumerate(self.buses)}

    def column(self, key: str) -> Floats:
        """One key of every line; 0 where it is not given."""
        return np.array([getattr(line, key) or 0.0 for line in self.spec.lines])

    @cached_property
    def rating_kva(self) -> Floats:
        return self.column("rating_kva")

    @cached_property
    def upgrade_kva(self) -> Floats:
        return self.column("upgrade_kva")

    @cached_property
    def drop_per_flow(self) -> Floats:
        """(2, lines): the fall in squared per-unit voltage for each kW and each kvar of flow."""
        ohms = np.array([self.column("r_ohm"), self.column("x_ohm")])
        return 2 * ohms / (1000 * self.spec.voltage_kv**2)

    @property
    def squared_band(self) -> tuple[float, float]:
        return self.spec.min_voltage_pu**2, self.spec.max_voltage_pu**2

    def flows(self, drawn: Floats) -> Floats:
        """From (2, buses, hours) of kW and kvar drawn to (2, lines, hours)."""
        return self.feeds @ drawn

    def drops(self, flows: Floats) -> Floats:
        """How far each bus's squared voltage is below the grid bus's, as (buses, hours)."""
        return self.feeds.T @ (self.drop_per_flow[..., None] * flows).sum(axis=0)


def polygon_kva(flows: Floats) -> tuple[Floats, np.ndarray]:
    """The least rating whose 12-gon holds each flow, and the facet that the flow is nearest."""
    facet = np.floor(np.arctan2(flows[1], flows[0]) * 6 / np.pi).astype(int) % 12
    return FACET_KW[facet] * flows[0] + FACET_KVAR[facet] * flows[1], facet

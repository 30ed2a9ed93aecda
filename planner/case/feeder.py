"""A radial network as arrays, and its lossless LinDistFlow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.arrays import Floats
from dynamics.branches import Line, Transformer
from planner.case.schema.network_spec import LineSpec, NetworkSpec
from planner.case.topology import find_levels, find_tree

# The outward normals of the 12-gon that has a corner on the P axis.
_ANGLES = (np.arange(12) + 0.5) * np.pi / 6
FACET_KW, FACET_KVAR = np.cos(_ANGLES) / np.cos(np.pi / 12), np.sin(_ANGLES) / np.cos(np.pi / 12)


@dataclass(frozen=True)
class Feeder:
    """Bus 0 is the grid bus. Branches keep the case's order, and flow counts away from the grid."""

    spec: NetworkSpec
    buses: tuple[str, ...]
    #: For each branch, the bus nearer to the grid and the one beyond it.
    ends: tuple[tuple[int, int], ...]
    #: (branches, buses): 1 where the bus is fed through the branch.
    feeds: Floats

    @classmethod
    def of(cls, spec: NetworkSpec, root: str) -> Feeder:
        parents = find_tree(root, [(each.from_bus, each.to_bus) for each in spec.branches])
        index = {bus: n for n, bus in enumerate([root, *parents])}
        feeds = np.zeros((len(parents), len(index)))
        ends = {}
        for bus, (parent, branch) in parents.items():
            feeds[:, index[bus]] = feeds[:, index[parent]]
            feeds[branch, index[bus]] = 1
            ends[branch] = index[parent], index[bus]
        return cls(spec, tuple(index), tuple(ends[branch] for branch in sorted(ends)), feeds)

    def number(self, bus: str | None) -> int:
        """A bus's place in `buses`. With no branches, everything is on the one bus."""
        return self._numbers[str(bus)] if self.ends else 0

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {bus: n for n, bus in enumerate(self.buses)}

    @cached_property
    def bus_kv(self) -> dict[str, float]:
        """Each bus's nominal voltage; NaN where the case need not give it, and does not."""
        return find_levels(self.spec, self.buses[0])

    @cached_property
    def branches(self) -> list[Line | Transformer]:
        """Each branch as it is seen from the grid, whichever way round the case has it."""
        found: list[Line | Transformer] = []
        for (near, far), each in zip(self.ends, self.spec.branches, strict=True):
            ends = self.buses[near], self.buses[far]
            if isinstance(each, LineSpec):
                found.append(Line(*ends, each.r_ohm, each.x_ohm))
                continue
            far_kv, ratio, impedance_pu = self.bus_kv[ends[1]], each.ratio, each.impedance_pu
            if each.from_bus != ends[0]:
                ratio, impedance_pu = 1 / ratio, impedance_pu / ratio**2
            to_kv = each.to_kv if math.isnan(far_kv) else far_kv
            found.append(
                Transformer(*ends, to_kv, each.rating_kva, impedance_pu, each.x_over_r, ratio)
            )
        return found

    @cached_property
    def labels(self) -> list[str]:
        return [branch.label for branch in self.spec.branches]

    def column(self, key: str) -> Floats:
        """One key of every branch; 0 where it is not given."""
        return np.array([getattr(branch, key) or 0.0 for branch in self.spec.branches])

    @cached_property
    def rating_kva(self) -> Floats:
        return self.column("rating_kva")

    @cached_property
    def upgrade_kva(self) -> Floats:
        return self.column("upgrade_kva")

    @cached_property
    def squared_gain(self) -> Floats:
        """Each bus's squared voltage at no load, as a multiple of the grid bus's."""
        ratios = [each.ratio for each in self.branches]
        return np.asarray(np.exp(2 * np.log(ratios) @ self.feeds))

    @cached_property
    def drop_per_flow(self) -> Floats:
        """(2, branches): the fall in squared per-unit voltage for each kW and each kvar of flow.

        It is referred to the grid's side of every ratio, so that the falls along a path add up.
        """
        per_kva = np.array([each.drop_per_kva(self.bus_kv[each.to_bus]) for each in self.branches])
        gain = self.squared_gain[[far for _, far in self.ends]]
        return np.asarray(2 * np.array([per_kva.real, per_kva.imag]) / gain)

    @property
    def squared_band(self) -> tuple[float, float]:
        return self.spec.min_voltage_pu**2, self.spec.max_voltage_pu**2

    def flows(self, drawn: Floats) -> Floats:
        """From (2, buses, hours) of kW and kvar drawn to (2, branches, hours)."""
        return self.feeds @ drawn

    def squared_voltages(self, flows: Floats, root: Floats | float = 1.0) -> Floats:
        """As (buses, hours), where `root` is the grid bus's."""
        drops = self.feeds.T @ (self.drop_per_flow[..., None] * flows).sum(axis=0)
        return np.asarray(self.squared_gain[:, None] * (root - drops))

    def drops(self, flows: Floats) -> Floats:
        """How far each bus's squared voltage is below 1 while the grid's is 1."""
        return 1 - self.squared_voltages(flows)

    def excess_spread(self, flows: Floats) -> Floats:
        """For each hour, above 0 if no voltage of an island keeps every bus in the band."""
        unfed, gain = self.squared_voltages(flows, 0.0), self.squared_gain[:, None]
        least_root, most_root = ((edge - unfed) / gain for edge in self.squared_band)
        return np.asarray(least_root.max(axis=0) - most_root.min(axis=0))


def polygon_kva(flows: Floats) -> tuple[Floats, np.ndarray]:
    """The least rating whose 12-gon holds each flow, and the facet that the flow is nearest."""
    facet = np.floor(np.arctan2(flows[1], flows[0]) * 6 / np.pi).astype(int) % 12
    return FACET_KW[facet] * flows[0] + FACET_KVAR[facet] * flows[1], facet

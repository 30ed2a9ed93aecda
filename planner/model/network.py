"""Branch ratings and the voltage band of a radial feeder, in lossless LinDistFlow.

Every flow and voltage is a linear function of what the buses draw, so the network needs no
variables of its own. Its rows are many and few of them bind, so each is given on request.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.case.feeder import FACET_KVAR, FACET_KW, Feeder
from planner.model.notation import Draw, Model, Relation, dot
from planner.problem.boundary import LossCorrections
from planner.problem.problem import Problem


class Limit(NamedTuple):
    """One facet of a line's rating, or one side of a bus's voltage band."""

    kind: Literal["rating", "low", "high"]
    place: int
    facet: int = 0


@dataclass(frozen=True, eq=False)
class Network:
    """`fixed` is the kW and kvar that no variable decides, as (2, buses, hours)."""

    feeder: Feeder
    fixed: Floats
    draws: Sequence[Draw]
    upgrade: Any
    #: The squared voltage of the grid bus: a variable in an island, and otherwise None for 1.
    root_voltage: Any = None
    corrections: LossCorrections | None = None

    @cached_property
    def buses(self) -> Indices:
        return np.array([draw.bus for draw in self.draws], dtype=np.intp)

    @cached_property
    def effects(self) -> Floats:
        return np.array([[d.kw for d in self.draws], [d.kvar for d in self.draws]])

    def row(self, hour: int, limit: Limit) -> Relation:
        if limit.kind == "rating":
            return self.line_rating(hour, limit.place, limit.facet)
        return self.voltage_band(hour, limit.place, limit.kind == "high")

    def line_rating(self, hour: int, line: int, facet: int) -> Relation:
        """The line's (P, Q) is inside one side of the 12-gon inscribed in its rating's circle."""
        feeder, known = self.feeder, self.corrections
        flow_kva = self._sum(
            np.outer([FACET_KW[facet], FACET_KVAR[facet]], feeder.feeds[line]), hour
        )
        room_kva = float(feeder.rating_kva[line] - (known.line_kva[line, hour] if known else 0))
        return None, flow_kva - float(feeder.upgrade_kva[line]) * self.upgrade[line], room_kva

    def voltage_band(self, hour: int, bus: int, high: bool) -> Relation:
        """The squared voltage, which falls by 2(rP + xQ) along each branch, is within the band.

        Both are referred to the grid's side of the transformers' ratios.
        """
        feeder, known = self.feeder, self.corrections
        drop_per_kw = (feeder.drop_per_flow * feeder.feeds[:, bus]) @ feeder.feeds
        # Scaled to kW, so that the solver's tolerances mean the same as on a line.
        scale = (-1 if high else 1) / max(float(drop_per_kw.max()), 1e-12)
        edge = feeder.squared_band[high] + float(known.squared_drop[bus, hour] if known else 0)
        edge /= float(feeder.squared_gain[bus])
        root = 1 if self.root_voltage is None else self.root_voltage
        return None, self._sum(scale * drop_per_kw, hour) - scale * root, -scale * edge

    def _sum(self, weights: Floats, hour: int) -> Any:
        """Σ weight · draw, with a weight for the kW and for the kvar of each bus."""
        factors = (weights[:, self.buses] * self.effects).sum(axis=0)
        variable = dot(factors, [draw.variables[hour] for draw in self.draws])
        return variable + float((weights * self.fixed[..., hour]).sum())


def add_network(m: Model, problem: Problem) -> None:
    assert problem.feeder is not None
    idle = np.zeros(problem.available_kw.shape)
    demand = problem.drawn(problem.demand_kw, idle, idle)
    m.network = Network(problem.feeder, demand, m.draws, m.upgrade, None, problem.corrections)

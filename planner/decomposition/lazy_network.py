"""The network's rows, each added only once a solution breaks it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo

from planner.case.feeder import polygon_kva
from planner.model.elastic import HOURLY_SHARE
from planner.model.network import Limit, Network
from planner.model.notation import Relation
from planner.solver.highs import Solver

_LINES_PER_ROUND = 4
_RATING_TOLERANCE = 1e-7
_VOLTAGE_TOLERANCE = 1e-8


class LazyNetwork:
    """With `elastic`, a row may be missed, at the costs of `planner.model.elastic`."""

    def __init__(self, solver: Solver, network: Network, *, elastic: bool = False) -> None:
        self._solver, self._network, self._elastic = solver, network, elastic
        columns = solver.columns(item for draw in network.draws for item in draw.variables)
        self._columns = columns.reshape(-1, network.fixed.shape[-1])
        self.rows: dict[tuple[int, Limit], int] = {}
        self._greatest_miss: dict[tuple[int, str, int], Any] = {}

    def broken(self) -> list[tuple[int, Limit]]:
        """The worst limits that each hour breaks in the solver's solution."""
        network, solver, feeder = self._network, self._solver, self._network.feeder
        drawn, known = network.fixed.copy(), network.corrections
        for part, effect in zip(drawn, network.effects, strict=True):
            np.add.at(part, network.buses, effect[:, None] * solver.values(self._columns))
        flows = feeder.flows(drawn)
        needed_kva, facet = polygon_kva(flows)
        rating_kva = feeder.rating_kva + feeder.upgrade_kva * solver.values(network.upgrade)
        overload = (needed_kva + (known.line_kva if known else 0)) / rating_kva[:, None] - 1
        root = 1 if network.root_voltage is None else solver.values(network.root_voltage)
        squared = feeder.squared_voltages(flows, root) - (known.squared_drop if known else 0)
        low, high = feeder.squared_band

        found = []
        for hour in np.flatnonzero(overload.max(axis=0, initial=0) > _RATING_TOLERANCE).tolist():
            lines = np.flatnonzero(overload[:, hour] > _RATING_TOLERANCE)
            ranked = lines[np.argsort(-overload[lines, hour])].tolist()
            limits = ((hour, Limit("rating", n, int(facet[n, hour]))) for n in ranked)
            found += [key for key in limits if key not in self.rows][:_LINES_PER_ROUND]
        for hour in np.flatnonzero(squared.min(axis=0) < low - _VOLTAGE_TOLERANCE).tolist():
            found.append((hour, Limit("low", int(squared[:, hour].argmin()))))
        for hour in np.flatnonzero(squared.max(axis=0) > high + _VOLTAGE_TOLERANCE).tolist():
            found.append((hour, Limit("high", int(squared[:, hour].argmax()))))
        return [key for key in found if key not in self.rows]

    def add(self, limits: Iterable[tuple[int, Limit]]) -> bool:
        keys = [key for key in limits if key not in self.rows]
        if keys:
            relations = [self._network.row(*key) for key in keys]
            if self._elastic:
                relations = self._with_misses(keys, relations)
            rows = self._solver.constrain("network_limits", relations)
            self.rows.update(zip(keys, rows.tolist(), strict=True))
        return bool(keys)

    def _with_misses(self, keys: list[tuple[int, Limit]], rows: list[Relation]) -> list[Relation]:
        days = [(hour // 24, limit.kind, limit.place) for hour, limit in keys]
        new = sorted(set(days) - set(self._greatest_miss))
        self._solver.model.add_component(f"misses_{len(self.rows)}", block := pyo.Block())
        block.miss, block.greatest = (pyo.Var(range(len(x)), bounds=(0, None)) for x in (keys, new))
        self._greatest_miss.update(zip(new, block.greatest.values(), strict=True))
        block.at_most_the_greatest = pyo.Constraint(
            range(len(keys)), rule=lambda b, n: b.miss[n] <= self._greatest_miss[days[n]]
        )
        block.cost = pyo.Objective(
            expr=sum(block.greatest.values()) + HOURLY_SHARE * sum(block.miss.values())
        )
        self._solver.load(block)
        return [(None, body - block.miss[n], most) for n, (_, body, most) in enumerate(rows)]

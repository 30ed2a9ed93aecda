"""Line ratings and voltage limits, each row added only once a solution breaks it.

On a radial feeder every flow and voltage is a linear function of what the buses draw,
so the network needs no variables of its own.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from dynamics.arrays import Floats
from planner.case.feeder import FACET_KVAR, FACET_KW, Feeder, polygon_kva
from planner.case.problem import Corrections
from planner.model.terms import Draw
from planner.solver.highs import Solver, Variables, dot

_LINES_PER_ROUND = 4
_RATING_TOLERANCE = 1e-7
_VOLTAGE_TOLERANCE = 1e-8


class Limit(NamedTuple):
    """One facet of a line's rating, or one side of a bus's voltage band."""

    kind: Literal["rating", "low", "high"]
    place: int
    facet: int = 0


class Network:
    """With `floating`, the grid bus's voltage is free within the band, as in an island."""

    def __init__(
        self,
        solver: Solver,
        feeder: Feeder,
        fixed: Floats,
        draws: list[Draw],
        upgrade: Variables,
        *,
        floating: bool = False,
        corrections: Corrections | None = None,
        elastic: bool = False,
    ) -> None:
        self._solver, self._feeder, self._fixed = solver, feeder, fixed
        self._draws, self._upgrade, self._elastic = draws, upgrade, elastic
        hours = fixed.shape[-1]
        self._bus = np.array([draw.bus for draw in draws], dtype=np.intp)
        self._effect = np.array([[draw.kw for draw in draws], [draw.kvar for draw in draws]])
        self._columns = np.array([d.variables.columns for d in draws], np.intp).reshape(-1, hours)
        self._root = solver.variables("voltage", 1, *(feeder.squared_band if floating else (1, 1)))
        self._extra_kva = (
            corrections.line_kva if corrections else np.zeros((len(feeder.ends), hours))
        )
        self._extra_drop = corrections.squared_drop if corrections else np.zeros(fixed.shape[1:])
        self.rows: dict[tuple[int, Limit], int] = {}

    def broken(self) -> list[tuple[int, Limit]]:
        """The worst limits that each hour breaks in the solver's solution."""
        feeder, solver = self._feeder, self._solver
        drawn = self._fixed.copy()
        for part, effect in zip(drawn, self._effect, strict=True):
            np.add.at(part, self._bus, effect[:, None] * solver.values(self._columns))
        flows = feeder.flows(drawn)
        needed_kva, facet = polygon_kva(flows)
        rating_kva = feeder.rating_kva + feeder.upgrade_kva * solver.values(self._upgrade)
        overload = (needed_kva + self._extra_kva) / rating_kva[:, None] - 1
        squared = solver.values(self._root) - feeder.drops(flows) - self._extra_drop
        low, high = feeder.squared_band

        found = []
        for hour in np.flatnonzero(overload.max(axis=0) > _RATING_TOLERANCE).tolist():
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
            relations = [self._relation(*key) for key in keys]
            self.rows.update(
                zip(keys, self._solver.constrain("network", relations).tolist(), strict=True)
            )
        return bool(keys)

    def _relation(self, hour: int, limit: Limit) -> object:
        feeder, place = self._feeder, limit.place
        if limit.kind == "rating":
            by_bus = np.outer([FACET_KW[limit.facet], FACET_KVAR[limit.facet]], feeder.feeds[place])
            room = feeder.rating_kva[place] - self._extra_kva[place, hour]
            relief, variable = feeder.upgrade_kva[place], self._upgrade[place]
        else:
            per_kw = (feeder.drop_per_flow * feeder.feeds[:, place]) @ feeder.feeds
            # Scaled to kW, so that the solver's tolerances mean the same as on a line.
            relief = (1 if limit.kind == "low" else -1) / max(per_kw.max(), 1e-12)
            edge = feeder.squared_band[limit.kind == "high"]
            by_bus, room = per_kw * relief, -(edge + self._extra_drop[place, hour]) * relief
            variable = self._root[0]
        factors = [*(by_bus[:, self._bus] * self._effect).sum(axis=0), -relief]
        variables = [*(draw.variables[hour] for draw in self._draws), variable]
        if self._elastic:
            factors.append(-1)
            variables += self._solver.variables("network_excess", 1, 0, np.inf).items
            self._solver.charge(1.0 * variables[-1])
        return dot(factors, variables) <= float(room - (by_bus * self._fixed[..., hour]).sum())

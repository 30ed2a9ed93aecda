"""The events of the island, secured in the hour after an islanding by its own responding set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Flags, Floats, Indices
from planner.model.islanding.island_conditions import Conditions
from planner.model.notation import Model, Relation, dot
from planner.model.settings import IslandTightening
from planner.problem.critical_loads import kept_connected
from planner.problem.problem import Problem

#: A unit with no more than this share of its capacity available stands still.
_STANDS_STILL = 1e-3


class IslandRules:
    """The `Conditions` in each of a problem's hours, as rows: slopes · powers + fixed ≤ stored.

    What is stored is each asset's energy above its least, and then its room for more.
    """

    def __init__(
        self, problem: Problem, conditions: Conditions, tightening: IslandTightening | None = None
    ) -> None:
        self.problem, self.conditions, self.kept = problem, conditions, kept_connected(problem)
        self.shares, rows, count = conditions.shares, conditions.rows, len(problem.assets)
        self.tightening = tightening or IslandTightening(
            np.ones((len(conditions.listed), problem.hour_count)),
            np.zeros((len(self.shares), problem.hour_count), dtype=bool),
            np.zeros(problem.hour_count, dtype=bool),
        )
        #: (loads, hours), as is `kept`.
        self.dropped = ~self.kept & self.tightening.lightened
        #: (rows, what is stored)
        self.on_stored = np.zeros((len(rows), 2 * count))
        for n, row in enumerate(rows):
            if row.kind in ("energy", "forming", "room"):
                self.on_stored[n, row.unit + count * (row.kind == "room")] = 1.0
        ones = np.ones(problem.hour_count)
        self._given = np.vstack([problem.available_kw, problem.short_time_kw, ones])

    @cached_property
    def tightens(self) -> Flags:
        """The rows that `tightening` acts on. No dispatch changes the size of a step of load."""
        powers = self.conditions.power_count
        return np.array(
            [
                row.response[:, : powers if row.kind == "secure" else None].any()
                for row in self.conditions.rows
            ]
        )

    @cached_property
    def offered(self) -> Flags:
        """(sets, hours): those whose members all have power available, and that are not banned."""
        still = self.problem.available_kw <= _STANDS_STILL * self.problem.per_asset("capacity_kw")
        return np.asarray(((self.shares > 0) @ still == 0) & ~self.tightening.banned)

    def rows_of(self, sets: Indices, hours: Indices) -> tuple[Floats, Floats]:
        """For pairs of a set and an hour: slopes as (pairs, rows, powers), and the fixed parts."""
        return self._split(sum(self._parts(sets, hours)), hours)

    def values(self, sets: Indices, hours: Indices, powers: Floats) -> list[Floats]:
        """Each row before its event, and the response, at `powers` (pairs, powers)."""
        parts = (self._split(part, hours) for part in self._parts(sets, hours))
        return [np.einsum("nrp,np->nr", slopes, powers) + fixed for slopes, fixed in parts]

    def powers(self, output_kw: Floats, hours: Indices) -> Floats:
        """From a fleet's outputs as (pairs, assets)."""
        available_kw, shaded = self.problem.available_kw[:, hours], self.conditions.shaded
        beyond_kw = [(output_kw[:, u] - k * available_kw[u]).clip(min=0) for u, k in shaded]
        return np.column_stack([output_kw, *beyond_kw])

    def _parts(self, sets: Indices, hours: Indices) -> tuple[Floats, Floats]:
        factors = self.tightening.factors[:, hours][[x.contingency for x in self.conditions.rows]]
        before, response = self.conditions.terms[:, sets]
        return before, response * np.where(self.tightens, factors.T, 1.0)[..., None]

    def _split(self, terms: Any, hours: Indices) -> tuple[Floats, Floats]:
        slopes, on_given = np.split(terms, [self.conditions.power_count], axis=2)
        return slopes, np.einsum("nrg,gn->nr", on_given, self._given[:, hours])


def add_island_events(
    island: Model, rules: IslandRules, hour: int, built: Mapping[int, Any], stored: Sequence[Any]
) -> None:
    """The critical loads stay connected, and one set meets the conditions of every event.

    Each set has a copy of the powers, which is 0 unless it is chosen. So one row serves them all.
    """
    problem, shaded, count = rules.problem, rules.conditions.shaded, len(rules.problem.assets)
    sets = island.sets = np.flatnonzero(rules.offered[:, hour])
    for n, connected in island.connected.items():
        connected.bounds = int(rules.kept[n, hour]), int(not rules.dropped[n, hour])
    shares, owners = rules.shares[sets], [*range(count), *(u for u, _ in shaded)]
    # A machine that does not respond is off.
    runs = np.where(shares > 0, shares, ~problem.machines) * [u in built for u in range(count)]
    most_kw = (runs * problem.available_kw[:, hour])[:, owners]
    of_set, of_power = np.nonzero(most_kw)
    island.chosen = pyo.Var(range(len(sets)), domain=pyo.Binary)
    island.power = pyo.Var(range(len(of_set)), bounds=(0, None))
    chosen, power = list(island.chosen.values()), list(island.power.values())
    island.one_set = pyo.Constraint(expr=(1, dot(1, chosen), 1))

    @island.Constraint(island.power.index_set())
    def only_if_chosen(island: Model, n: int) -> Relation:
        return power[n] <= float(most_kw[of_set[n], of_power[n]]) * chosen[of_set[n]]

    @island.Constraint(list(built))
    def output_is_the_sets(island: Model, u: int) -> Relation:
        return island.output[u] - dot(1.0 * (of_power == u), power) == 0

    @island.Constraint([u for u in built if not isinstance(built[u], int)])
    def responds_if_built(island: Model, u: int) -> Relation:
        return dot(shares[:, u], chosen) - built[u] <= 0

    @island.Constraint([u for u in built if problem.machines[u]], [1, -1])
    def reactive_if_on(island: Model, u: int, sign: int) -> Relation:
        limit_kvar = problem.assets[u].spec.reactive_limit_kvar
        return sign * island.kvar[u] - dot(limit_kvar * shares[:, u], chosen) <= 0

    slopes, fixed = rules.rows_of(sets, np.full(len(sets), hour))
    # Many rows hold at any output, whichever set is chosen.
    greatest = np.einsum("srp,sp->sr", slopes.clip(min=0), most_kw) + fixed

    @island.Constraint(np.flatnonzero((greatest > 1e-9).any(axis=0)).tolist())
    def condition(island: Model, r: int) -> Relation:
        needed = dot(np.append(slopes[of_set, r, of_power], fixed[:, r]), power + chosen)
        return needed - sum(stored[n] for n in np.flatnonzero(rules.on_stored[r]).tolist()) <= 0


def stored_kwh(problem: Problem, level_kwh: Floats, built: Flags | Floats) -> Floats:
    """Each asset's energy and then its room, as (2 × assets, hours)."""
    empty_kwh, full_kwh = (problem.per_asset(k) * built[:, None] for k in ("empty_kwh", "full_kwh"))
    return np.vstack([level_kwh - empty_kwh, full_kwh - level_kwh]).clip(min=0)


def stored_in_model(m: Model, problem: Problem, hour: int) -> list[Any]:
    """As `stored_kwh`, from the level at which the hour on the grid starts."""
    found: list[Any] = [0.0] * (2 * len(problem.assets))
    for b in m.batteries:
        spec, level = problem.assets[b].spec, m.level[b, hour]
        found[b] = level - spec.empty_kwh * m.built[b]
        found[len(problem.assets) + b] = spec.full_kwh * m.built[b] - level
    return found

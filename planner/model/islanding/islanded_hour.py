"""The hour after an islanding: which loads are served, by which units, and at what penalty."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.model.network import Network
from planner.model.notation import Draw, Model, Relation, bound, dot, given
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem


def add_worst_penalty(m: Model) -> None:
    """The paper's γ, paid for each islanding of the year."""
    m.worst_penalty, m.penalty_price = pyo.Var(), given(m, penalty_price)
    bound(m, m.worst_penalty, lambda _, s: (s.penalty_floor, np.inf))
    m.cost["islanding"] = m.penalty_price * m.worst_penalty


def penalty_price(problem: Problem, settings: ModelSettings) -> float:
    price = settings.penalty_price
    return (problem.grid.islandings_per_year if price is None else price) * (not problem.elastic)


def greatest_penalty(problem: Problem) -> float:
    """That of the hour in which it costs most to disconnect every load."""
    return float((problem.per_load("disconnection_cost") * problem.demand_kw).sum(axis=0).max())


def add_islanded_hour(
    island: Model, problem: Problem, hour: int, most_kw: Floats, most_kvar: Floats
) -> None:
    """A load is disconnected, or served to within its flexible share.

    Paper, eq. (8d), `eqn:inequal-im`, and (8b), `eqn:com 21`, by which γ covers every hour.
    """
    m, loads, units = island.model(), range(len(problem.loads)), range(len(problem.assets))
    demand_kw = problem.demand_kw[:, hour].tolist()
    island.served = pyo.Var(loads, bounds=lambda _, n: (0, demand_kw[n]))
    island.connected = pyo.Var(loads, domain=pyo.Binary)
    island.output = pyo.Var(units, bounds=lambda _, u: (0, float(most_kw[u])))
    island.kvar = pyo.Var(units, bounds=lambda _, u: (-float(most_kvar[u]), float(most_kvar[u])))
    served, output, kvar = (list(v.values()) for v in (island.served, island.output, island.kvar))

    @island.Constraint(loads)
    def served_if_connected(island: Model, n: int) -> Relation:
        beyond_kw = served[n] - demand_kw[n] * island.connected[n]
        return beyond_kw <= 0 if problem.loads[n].flexible_share else beyond_kw == 0

    @island.Constraint([n for n in loads if problem.loads[n].flexible_share])
    def least_served(island: Model, n: int) -> Relation:
        return (
            served[n] >= (1 - problem.loads[n].flexible_share) * demand_kw[n] * island.connected[n]
        )

    cost = problem.per_load("disconnection_cost")[:, 0]
    island.balance = pyo.Constraint(expr=dot(1, served) - dot(1, output) == 0)
    island.penalty = pyo.Constraint(
        expr=m.worst_penalty + dot(cost, served) >= float(cost @ demand_kw)
    )
    if feeder := problem.feeder:
        kvar_per_kw = problem.per_load("kvar_per_kw")[:, 0]
        island.reactive_balance = pyo.Constraint(
            expr=(0, dot(kvar_per_kw, served) - dot(1, kvar), 0)
        )
        island.root_voltage = pyo.Var(bounds=feeder.squared_band)
        draws = [
            *(Draw([served[n]], problem.load_bus[n], 1, kvar_per_kw[n]) for n in loads),
            *(Draw([output[u]], problem.asset_bus[u], -1, 0) for u in units),
            *(Draw([kvar[u]], problem.asset_bus[u], 0, -1) for u in units),
        ]
        nothing = np.zeros((2, len(feeder.buses), 1))
        island.network = Network(feeder, nothing, draws, m.upgrade, island.root_voltage)


def island_ceilings(m: Model, problem: Problem, u: int, hour: int) -> dict[int, Any]:
    """What a unit's availability (0), its ramp (1) and its stored energy (2) let it give."""
    spec = problem.assets[u].spec
    found = {0: float(problem.available_kw[u, hour]) * m.built[u]}
    if spec.ramp_kw_per_h is not None:
        found[1] = m.output[u][hour] + spec.ramp_kw_per_h
    if spec.storage_kwh:
        found[2] = spec.efficiency * (m.level[u, hour] - spec.empty_kwh * m.built[u])
    return found


def add_link_to_schedule(island: Model, problem: Problem, hour: int) -> None:
    """The island starts from what was built, and from the connected hour's dispatch."""
    m = island.model()
    island.ceiling = pyo.ConstraintList()
    for u in m.units:
        for ceiling_kw in island_ceilings(m, problem, u, hour).values():
            island.ceiling.add(island.output[u] <= ceiling_kw)

    @island.Constraint([u for u in m.units if not m.certain[u]], [1, -1])
    def reactive_if_built(island: Model, u: int, sign: int) -> Relation:
        return sign * island.kvar[u] <= problem.assets[u].spec.reactive_limit_kvar * m.build[u]

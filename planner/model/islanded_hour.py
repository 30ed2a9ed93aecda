"""One hour without the grid: which loads are served, and by which units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.case.problem import Problem
from planner.model.network import Limit, Network
from planner.model.terms import Draw
from planner.solver.highs import Solver, Variables, dot


class IslandedHour:
    """`most_kw` and `most_kvar` bound each asset; `cap` adds bounds that are expressions.

    `known` holds the network limits that other islanded hours have met, and is added to.
    """

    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        hour: int,
        most_kw: Floats,
        most_kvar: Floats,
        upgrade: Variables,
        known: dict[Limit, None],
    ) -> None:
        self._solver, self._known = solver, known
        demand_kw, assets = problem.demand_kw[:, hour], len(problem.assets)
        least_kw = (demand_kw * (1 - problem.per_load("flexible_share")[:, 0])).tolist()
        served = self.served = solver.variables("island_served", len(demand_kw), 0, demand_kw)
        connected = solver.variables("connected", len(demand_kw), 0, 1, integer=True)
        self.output = solver.variables("island_output", assets, 0, most_kw)
        self.reactive = solver.variables("island_reactive", assets, -most_kvar, most_kvar)

        rows = []
        for n, kw in enumerate(demand_kw.tolist()):
            slack = served[n] - kw * connected[n]
            rows += (
                [slack == 0]
                if least_kw[n] == kw
                else [slack <= 0, served[n] >= least_kw[n] * connected[n]]
            )
        solver.constrain("served_if_connected", rows)
        cost = problem.per_load("disconnection_cost")[:, 0]
        self.penalty = float(cost @ demand_kw) - dot(cost, served.items)
        solver.constrain("island_balance", [dot(1, served.items) - dot(1, self.output.items) == 0])

        self.network = None
        if problem.feeder:
            kvar_per_kw = problem.per_load("kvar_per_kw")[:, 0]
            balance = dot(kvar_per_kw, served.items) - dot(1, self.reactive.items)
            solver.constrain("island_balance", [(0, balance, 0)])
            draws = [
                *(
                    Draw(_one(served, n), bus, 1, kvar_per_kw[n])
                    for n, bus in enumerate(problem.load_bus)
                ),
                *(
                    Draw(_one(self.output, n), bus, -1, 0)
                    for n, bus in enumerate(problem.asset_bus)
                ),
                *(
                    Draw(_one(self.reactive, n), bus, 0, -1)
                    for n, bus in enumerate(problem.asset_bus)
                ),
            ]
            nothing = np.zeros((2, len(problem.feeder.buses), 1))
            self.network = Network(solver, problem.feeder, nothing, draws, upgrade, floating=True)
            self.network.add((0, limit) for limit in known)

    def cap(self, ceilings: Mapping[int, list[Any]], reactive: Mapping[int, Any]) -> None:
        """Bound assets by expressions in the planning model's variables."""
        rows = [self.output[asset] <= each for asset, own in ceilings.items() for each in own]
        rows += [
            sign * self.reactive[a] <= most for a, most in reactive.items() for sign in (1, -1)
        ]
        self._solver.constrain("island_ceiling", rows)

    def separate(self) -> bool:
        """Add the network rows that the solution breaks."""
        broken = self.network.broken() if self.network else []
        self._known.update(dict.fromkeys(limit for _, limit in broken))
        return bool(self.network and self.network.add(broken))

    def solution(self) -> Floats:
        """Served kW of each load, then kW and kvar of each asset."""
        return np.concatenate(
            [self._solver.values(v) for v in (self.served, self.output, self.reactive)]
        )


def _one(variables: Variables, index: int) -> Variables:
    return Variables(variables.items[index : index + 1], variables.columns[index : index + 1])

"""The exchange with the main grid, and the balance of power that it closes."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from planner.case.problem import Problem
from planner.model.terms import Draw
from planner.solver.highs import Solver, dot


class Grid:
    def __init__(self, solver: Solver, problem: Problem, draws: list[Draw]) -> None:
        self._solver = solver
        count, most_kw = problem.hour_count, problem.grid.capacity_kw
        # What the microgrid can take or give is a far tighter bound for the binaries below.
        demand_kw = problem.demand_kw.sum(axis=0) + problem.loss_kw
        self.most_import_kw = np.minimum(
            most_kw, 2 * demand_kw - problem.per_asset("floor_kw").sum()
        )
        self.most_export_kw = np.minimum(most_kw, problem.available_kw.sum(axis=0))
        bought = self.bought = solver.variables("imported", count, 0, self.most_import_kw)
        sold = self.sold = solver.variables("exported", count, 0, self.most_export_kw)
        self.exchange = [bought[h] - sold[h] for h in range(count)]

        draws = [Draw(bought, 0, -1, 0), Draw(sold, 0, 1, 0), *(d for d in draws if d.kw)]
        if problem.elastic:
            for name, sign in (("short", -1), ("surplus", 1)):
                missed = solver.variables(name, count, 0, np.inf)
                solver.charge(dot(1, missed.items))
                draws.append(Draw(missed, 0, sign, 0))
        else:
            solver.charge(dot(problem.weight * problem.import_price, bought.items))
            solver.charge(dot(-problem.weight * problem.export_price, sold.items))
            self._forbid_arbitrage(problem)
        signs = [draw.kw for draw in draws]
        solver.constrain(
            "balance",
            (
                dot(signs, [draw.variables[h] for draw in draws]) == -kw
                for h, kw in enumerate(demand_kw.tolist())
            ),
        )

    def _forbid_arbitrage(self, problem: Problem) -> None:
        """Importing and exporting at once pays only when exports fetch more."""
        hours = np.flatnonzero(problem.export_price > problem.import_price).tolist()
        importing = self._solver.variables("importing", len(hours), 0, 1, integer=True)
        pairs = list(zip(hours, importing.items, strict=True))
        buy_kw, sell_kw = self.most_import_kw.tolist(), self.most_export_kw.tolist()
        self._solver.constrain("one_way", (self.bought[h] <= buy_kw[h] * on for h, on in pairs))
        self._solver.constrain(
            "one_way", (self.sold[h] <= sell_kw[h] * (1 - on) for h, on in pairs)
        )

    def exchange_kw(self) -> Floats:
        return self._solver.values(self.bought) - self._solver.values(self.sold)

"""Which units are built and which lines are upgraded."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.case.problem import Problem
from planner.model.terms import Terms
from planner.plan.decisions import Design
from planner.solver.highs import Solver, dot


class Investment:
    def __init__(self, solver: Solver, problem: Problem, terms: Terms) -> None:
        self._solver = solver
        assets, charged = problem.assets, not problem.elastic
        self.certain = problem.existing if terms.built is None else terms.built
        self.possible = np.ones(len(assets), dtype=bool) if terms.built is None else terms.built
        self.build = solver.variables(
            "build", len(assets), self.certain, self.possible, integer=True
        )
        if terms.built is None:
            solver.charge(dot(problem.annual_cost * charged, self.build.items))
            # Copies are interchangeable, so they are built in order.
            copies = [n for n in range(1, len(assets)) if assets[n].spec is assets[n - 1].spec]
            solver.constrain("copy_order", (self.build[n] <= self.build[n - 1] for n in copies))

        offered = problem.feeder.upgrade_kva > 0 if problem.feeder else np.zeros(0)
        bounds = (0, offered) if terms.upgraded is None else (terms.upgraded, terms.upgraded)
        self.upgrade = solver.variables("upgrade", len(offered), *bounds, integer=True)
        if terms.upgraded is None:
            prices = problem.upgrade_cost if terms.upgrade_cost is None else terms.upgrade_cost
            solver.charge(dot(prices * charged, self.upgrade.items))

    @property
    def present(self) -> list[int]:
        """The assets that can be in service."""
        return np.flatnonzero(self.possible).tolist()

    def built(self, asset: int) -> Any:
        """1, or the asset's binary."""
        return 1 if self.certain[asset] else self.build[asset]

    def shares(self) -> tuple[Floats, Floats]:
        """Build and upgrade values as solved, fractions included."""
        return self._solver.values(self.build), self._solver.values(self.upgrade)

    def design(self) -> Design:
        built, upgraded = self.shares()
        return Design(built > 0.5, upgraded > 0.5)

"""The whole planning model: its families, put together on one persistent solver."""

from __future__ import annotations

import math

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.case.problem import Problem
from planner.decomposition.lazy_islanding import Islanding
from planner.decomposition.pricing import Responding
from planner.model.generation import Units
from planner.model.grid import Grid
from planner.model.investment import Investment
from planner.model.loads import Loads
from planner.model.network import Network
from planner.model.responding_sets import RespondingSets
from planner.model.terms import Terms
from planner.plan.decisions import Operation
from planner.solver.highs import Solver


class PlanningModel:
    """Without `sets` there is no frequency security yet; a method adds its own rows."""

    def __init__(
        self, problem: Problem, terms: Terms | None = None, sets: RespondingSets | None = None
    ) -> None:
        self.problem, terms = problem, terms or Terms()
        solver = self.solver = Solver(_cost_scale(problem))
        self.investment = Investment(solver, problem, terms)
        self.units = Units(solver, problem, self.investment, switching=sets is not None)
        self.loads = Loads(solver, problem)
        self.draws = self.units.draws + self.loads.draws
        self.grid = Grid(solver, problem, self.draws)
        self.islanding = Islanding(solver, problem, self.investment, self.units, terms)
        self.responding = Responding(solver, problem, self.units, self.grid, sets) if sets else None
        self.network = None
        if problem.feeder:
            idle = np.zeros(problem.available_kw.shape)
            self.network = Network(
                solver,
                problem.feeder,
                problem.drawn(problem.demand_kw, idle, idle),
                self.draws,
                self.investment.upgrade,
                corrections=problem.corrections,
                elastic=problem.elastic,
            )

    def separate(self) -> bool:
        """Add the rows that the solution breaks; False if it breaks none."""
        broken = self.network.broken() if self.network else []
        grew = self.islanding.separate()
        if self.network and self.network.add(broken):
            self.units.limit_reactive_power({hour for hour, _ in broken})
            return True
        return grew

    def forbid_overlap(self) -> bool:
        return any([store.forbid_overlap() for store in self.units.stores.values()])  # noqa: C419

    def idle_by_preference(self) -> Indices:
        """Columns that should be 0 where they cost nothing and help nothing."""
        shifts = [lowered for _, lowered in self.loads.shifts.values()]
        parts = [*self.units.idle_by_preference(), *shifts, self.grid.sold]
        return np.concatenate([part.columns for part in parts])

    def shared_prices(self) -> tuple[Floats, Floats]:
        """What each day pays, in the LP, towards the worst penalty (days,) and the upgrades."""
        hour_of = dict(self.islanding.hour_of_row)
        if self.network:
            hour_of |= {row: hour for (hour, _), row in self.network.rows.items()}
        for hour, island in self.islanding.hours.items():
            hour_of |= dict.fromkeys(island.network.rows.values() if island.network else (), hour)
        columns = [*self.islanding.worst.columns, *self.investment.upgrade.columns]
        prices, duals = np.zeros((len(self.problem.days), len(columns))), self.solver.duals()
        for place, column in enumerate(columns):
            for row, value in zip(*self.solver.entries(int(column)), strict=True):
                if row < len(duals):
                    prices[hour_of[row] // 24, place] += duals[row] * value
        prices[prices < 1e-9] = 0.0
        return prices[:, 0], prices[:, 1:]

    def operation(self) -> Operation:
        """The solution. The islanded hours must have been settled."""
        problem, units, grid_kw = self.problem, self.units, self.grid.exchange_kw()
        if self.responding:
            responding = units.responding() > 0.5
            reserves = self.responding.sets.reserves_kw(responding, grid_kw)
        else:
            fleet = self.investment.design().built & problem.supporting
            responding = np.repeat(fleet[:, None], problem.hour_count, axis=1)
            reserves = np.zeros(responding.shape), np.zeros(responding.shape)
        witnesses = self.islanding.witnesses
        return Operation(
            grid_kw,
            units.output_kw(),
            units.reactive_kvar(),
            responding,
            units.level_kwh(),
            *reserves,
            self.loads.load_kw(),
            *witnesses.parts(witnesses.table.copy()),
        )


def _cost_scale(problem: Problem) -> float:
    """A power of two that brings a typical kWh near 10, whatever the currency and the weights."""
    price = max(
        np.abs(problem.import_price).mean(), problem.per_asset("energy_cost").max(initial=0)
    )
    typical = float(price * problem.weight.mean())
    return 1.0 if problem.elastic or typical < 1e-12 else 2.0 ** round(math.log2(10 / typical))

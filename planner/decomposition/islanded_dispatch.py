"""For a given schedule, a way to run each islanded hour at no more than the worst penalty.

Only the worst hour's penalty costs anything, so a greedy answer does for most hours,
and the few that it leaves in doubt are solved exactly.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.case.feeder import polygon_kva
from planner.case.problem import Problem
from planner.model.islanded_hour import IslandedHour
from planner.model.network import Limit
from planner.plan.decisions import islanding_penalties
from planner.progress import Watch
from planner.solver.highs import Solver

_TOLERANCE = 1e-6


class Witnesses:
    """`table` has a column for each hour, laid out as `IslandedHour.solution`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.known: dict[Limit, None] = {}
        self.table = np.zeros((len(problem.loads) + 2 * len(problem.assets), problem.hour_count))

    def parts(self, table: Floats) -> list[Floats]:
        """Served kW, output kW and reactive kvar."""
        loads, assets = len(self._problem.loads), len(self._problem.assets)
        return np.split(table, [loads, loads + assets])

    def settle(
        self, most_kw: Floats, most_kvar: Floats, upgraded: Floats, paid: float, allowance: float
    ) -> tuple[float, list[int]]:
        """The worst penalty, and the hours that raised it above `paid`, worst last."""
        greedy = self._greedy(most_kw, most_kvar)
        kept, fresh = (
            self._penalties(t, most_kw, most_kvar, upgraded) for t in (self.table, greedy)
        )
        self.table = np.where(fresh < kept, greedy, self.table)
        penalties = np.minimum(kept, fresh)
        self.table[:, np.isinf(penalties)] = 0.0  # disconnecting everything is always possible
        penalties = islanding_penalties(self._problem, self.parts(self.table)[0])
        estimates = islanding_penalties(self._problem, self.parts(greedy)[0])
        worst, raised = paid, []
        for hour in np.lexsort((-penalties, -estimates)).tolist():
            if penalties[hour] > worst * (1 + 1e-9) + _TOLERANCE:
                penalty = self._solve(hour, most_kw[:, hour], most_kvar, upgraded, worst, allowance)
                if penalty > worst * (1 + 1e-9) + _TOLERANCE:
                    worst = penalty
                    raised.append(hour)
        return float(islanding_penalties(self._problem, self.parts(self.table)[0]).max()), raised

    def _greedy(self, most_kw: Floats, most_kvar: Floats) -> Floats:
        """Serve the dearest loads first, and share them among the units by capability."""
        problem = self._problem
        total_kw, total_kvar = most_kw.sum(axis=0), most_kvar.sum()
        left_kw, left_kvar = total_kw.copy(), np.full(len(total_kw), total_kvar)
        served_kw = np.zeros(problem.demand_kw.shape)
        ranks = [(-load.disconnection_cost, load.flexible_share) for load in problem.loads]
        for n in sorted(range(len(ranks)), key=lambda n: (ranks[n], -problem.demand_kw[n].max())):
            load, demand_kw = problem.loads[n], problem.demand_kw[n]
            kvar_per_kw = load.kvar_per_kw if problem.feeder else 0.0
            possible_kw = np.minimum(demand_kw, left_kw + 1e-9)
            if kvar_per_kw:
                possible_kw = np.minimum(possible_kw, left_kvar / kvar_per_kw + 1e-9)
            enough = possible_kw >= demand_kw * (1 - load.flexible_share)
            served_kw[n] = np.where(enough, possible_kw.clip(min=0), 0.0)
            left_kw -= served_kw[n]
            left_kvar -= served_kw[n] * kvar_per_kw
        output_kw = most_kw * (total_kw - left_kw) / np.maximum(total_kw, 1e-12)
        reactive_kvar = np.outer(most_kvar, total_kvar - left_kvar) / max(total_kvar, 1e-12)
        return np.vstack([served_kw, output_kw, reactive_kvar])

    def _penalties(
        self, table: Floats, most_kw: Floats, most_kvar: Floats, upgraded: Floats
    ) -> Floats:
        """Each hour's penalty, or infinity where the table's answer is not possible."""
        problem = self._problem
        served_kw, output_kw, reactive_kvar = self.parts(table)
        possible: Flags = np.all(output_kw <= most_kw + _TOLERANCE, axis=0)
        possible &= (np.abs(reactive_kvar) <= most_kvar[:, None] + _TOLERANCE).all(axis=0)
        if feeder := problem.feeder:
            flows = feeder.flows(problem.drawn(served_kw, output_kw, reactive_kvar))
            rating_kva = feeder.rating_kva + feeder.upgrade_kva * upgraded
            possible &= (polygon_kva(flows)[0] <= rating_kva[:, None] * (1 + _TOLERANCE)).all(
                axis=0
            )
            low, high = feeder.squared_band
            possible &= np.ptp(feeder.drops(flows), axis=0) <= high - low + 1e-7
        return np.where(possible, islanding_penalties(problem, served_kw), np.inf)

    def _solve(
        self,
        hour: int,
        most_kw: Floats,
        most_kvar: Floats,
        upgraded: Floats,
        paid: float,
        allowance: float,
    ) -> float:
        """Solve the hour alone. Any penalty under `paid` will do, which ends the search early."""
        solver, watch = Solver(), Watch()
        upgrade = solver.variables("upgrade", len(upgraded), upgraded, upgraded)
        island = IslandedHour(solver, self._problem, hour, most_kw, most_kvar, upgrade, self.known)
        counted = solver.variables("worst_penalty", 1, paid, np.inf)[0]
        solver.constrain("penalty", [counted >= island.penalty])
        solver.charge(counted)
        while True:
            solver.solve_integer(watch, 0.0, allowance)
            with solver.integers_fixed(np.zeros(0, dtype=np.intp)):
                solver.solve_relaxed(watch)
            if not island.separate():
                self.table[:, hour] = island.solution()
                return solver.objective

"""For a given schedule, a way to run each islanded hour at no more than the worst penalty.

Only the worst hour's penalty costs anything, so a greedy answer does for most hours,
and the few that it leaves in doubt are solved exactly.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Flags, Floats
from planner.case.feeder import polygon_kva
from planner.decomposition.lazy_network import LazyNetwork
from planner.errors import SolverError
from planner.model.islanding.islanded_hour import add_islanded_hour
from planner.model.network import Limit
from planner.model.notation import Model
from planner.plan.decisions import islanding_penalties
from planner.problem.problem import Problem
from planner.progress import Watch
from planner.solver.highs import Solver

_TOLERANCE = 1e-6


class Supply(NamedTuple):
    """What a schedule leaves to the hour after an islanding."""

    #: (assets, hours) and (assets,)
    most_kw: Floats
    most_kvar: Floats
    upgraded: Floats
    #: Each asset's energy and then its room, by hour.
    stored_kwh: Floats


class LoadedIsland:
    """An islanded hour in a solver. `known` gathers the network limits that such hours have met."""

    def __init__(self, solver: Solver, block: Model, known: dict[Limit, None]) -> None:
        self._solver, self._block, self._known = solver, block, known
        self.network = LazyNetwork(solver, block.network) if hasattr(block, "network") else None
        if self.network:
            self.network.add((0, limit) for limit in known)

    def separate(self) -> bool:
        """Add the network rows that the solution breaks."""
        broken = self.network.broken() if self.network else []
        self._known.update(dict.fromkeys(limit for _, limit in broken))
        return bool(self.network and self.network.add(broken))

    def solution(self) -> Floats:
        """Served kW of each load, then kW and kvar of each asset, and any responding set."""
        block = self._block
        found = [self._solver.values(part) for part in (block.served, block.output, block.kvar)]
        if hasattr(block, "chosen"):
            found.append(block.sets[[self._solver.values(block.chosen).argmax()]])
        return np.concatenate(found)


class IslandedDispatch:
    """`table` has a column for each hour, laid out as `LoadedIsland.solution`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.known: dict[Limit, None] = {}
        self.table = np.zeros((len(problem.loads) + 2 * len(problem.assets), problem.hour_count))

    def parts(self, table: Floats) -> list[Floats]:
        """Served kW, output kW and reactive kvar."""
        loads, assets = len(self._problem.loads), len(self._problem.assets)
        return np.split(table[: loads + 2 * assets], [loads, loads + assets])

    @property
    def responding(self) -> Flags:
        return np.zeros(self._problem.available_kw.shape, dtype=bool)

    def complete(self, supply: Supply, paid: float, allowance: float) -> tuple[float, list[int]]:
        """The worst penalty, and the hours that raised it above `paid`, worst last."""
        greedy = self._greedy(supply.most_kw, supply.most_kvar)
        kept, fresh = (self._penalties(table, supply) for table in (self.table, greedy))
        self.table = np.where(fresh < kept, greedy, self.table)
        penalties = np.minimum(kept, fresh)
        self.table[:, np.isinf(penalties)] = 0.0  # disconnecting everything is always possible
        estimates = islanding_penalties(self._problem, self.parts(greedy)[0])
        return self._solve_doubtful(supply, estimates, paid, allowance)

    @staticmethod
    def _in_doubt(penalties: Floats, paid: float) -> Flags:
        return np.isinf(penalties) | (penalties > paid * (1 + 1e-9) + _TOLERANCE)

    def _solve_doubtful(
        self, supply: Supply, estimates: Floats, paid: float, allowance: float
    ) -> tuple[float, list[int]]:
        """Solve the hours that seem to be above the worst so far, the likeliest first."""
        penalties = islanding_penalties(self._problem, self.parts(self.table)[0])
        worst, raised = paid, []
        for hour in np.lexsort((-penalties, -estimates)).tolist():
            if penalties[hour] > worst * (1 + 1e-9) + _TOLERANCE:
                penalty = penalties[hour]  # if the solver fails, the dearer dispatch stands
                with suppress(SolverError):
                    penalty = self._solve(hour, supply, worst, allowance)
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

    def _penalties(self, table: Floats, supply: Supply) -> Floats:
        """Each hour's penalty, or infinity where the table's answer is not possible."""
        problem, (most_kw, most_kvar, upgraded, _) = self._problem, supply
        served_kw, output_kw, reactive_kvar = self.parts(table)
        possible: Flags = np.all(output_kw <= most_kw + _TOLERANCE, axis=0)
        possible &= (np.abs(reactive_kvar) <= most_kvar[:, None] + _TOLERANCE).all(axis=0)
        if feeder := problem.feeder:
            flows = feeder.flows(problem.drawn(served_kw, output_kw, reactive_kvar))
            rating_kva = feeder.rating_kva + feeder.upgrade_kva * upgraded
            possible &= feeder.excess_spread(flows) <= 1e-7
            possible &= (rating_kva * (1 + _TOLERANCE) >= polygon_kva(flows)[0].T).all(axis=1)
        return np.where(possible, islanding_penalties(problem, served_kw), np.inf)

    def _add_hour(self, m: Model, hour: int, supply: Supply) -> None:
        add_islanded_hour(m, self._problem, hour, supply.most_kw[:, hour], supply.most_kvar)

    def _solve(self, hour: int, supply: Supply, paid: float, allowance: float) -> float:
        """Solve the hour alone. Any penalty under `paid` will do, which ends the search early."""
        m, watch, upgraded = pyo.ConcreteModel(), Watch(), supply.upgraded
        m.upgrade = pyo.Var(range(len(upgraded)), bounds=lambda _, n: (float(upgraded[n]),) * 2)
        m.worst_penalty = pyo.Var(bounds=(float(paid), None))
        m.total_cost = pyo.Objective(expr=m.worst_penalty)
        self._add_hour(m, hour, supply)
        solver = Solver(m)
        island = LoadedIsland(solver, m, self.known)
        while solver.solve_integer(watch, 0.0, allowance).solved or solver.dive(watch):
            with solver.integers_fixed():
                if not solver.solve_relaxed(watch):
                    break
            if not island.separate():
                self.table[:, hour] = island.solution()
                return solver.objective
        raise SolverError

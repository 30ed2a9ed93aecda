"""The worst islanding penalty of any hour.

No hour is in the model at first. A solution that understates the penalty gets a one-row cut from
the power it leaves available; only an hour that still understates it is added in full. So is an
hour for which it leaves no obvious way to secure the events of the island.
"""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.decomposition.islanded_dispatch import IslandedDispatch, LoadedIsland, Supply
from planner.decomposition.readout import Readout
from planner.decomposition.secured_dispatch import SecuredDispatch
from planner.model.islanding.island_conditions import Conditions
from planner.model.islanding.island_events import (
    IslandRules,
    add_island_events,
    stored_in_model,
    stored_kwh,
)
from planner.model.islanding.islanded_hour import (
    add_islanded_hour,
    add_link_to_schedule,
    island_ceilings,
    penalty_price,
)
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem
from planner.solver.highs import Solver

_CUTS_PER_ROUND = 48
_HOURS_PER_ROUND, _INSECURE_HOURS_PER_ROUND = 2, 48
#: While the fleet is open, the islanded hours in the model hold at most so many sets in all.
_MOST_SETS_IN_BOUND = 1000


class LazyIslanding:
    def __init__(
        self, solver: Solver, problem: Problem, settings: ModelSettings, *, certified: bool
    ) -> None:
        self._solver, self._problem, self._m = solver, problem, solver.model
        self.price, self._floor = penalty_price(problem, settings), settings.penalty_floor
        self.dispatch = IslandedDispatch(problem)
        self.hours: dict[int, LoadedIsland] = {}
        #: The hour behind each row that holds the worst penalty.
        self.hour_of_row: dict[int, int] = {}
        self._cuts: set[tuple[object, ...]] = set()
        self._kvar = problem.per_asset("reactive_limit_kvar")[:, 0]
        self._rules: IslandRules | None = None
        self._most_hours = problem.hour_count
        if certified and problem.case.events_after_islanding and not problem.elastic:
            conditions = Conditions.of(problem.case, self._m.possible, self._m.certain)
            self._rules = IslandRules(problem, conditions, settings.island_tightening)
            self.dispatch = SecuredDispatch(self._rules)
            if settings.built is None:
                self._most_hours = 1 + _MOST_SETS_IN_BOUND // (len(conditions.shares) + 1)
                variable = problem.per_asset("varies") * problem.available_kw
                net_kw = (problem.demand_kw * self._rules.kept).sum(axis=0) - variable.sum(axis=0)
                self.add_hours([int(net_kw.argmax())])

    @property
    def worst_penalty(self) -> float:
        """As the solution has it."""
        return float(self._solver.values(self._m.worst_penalty)[0])

    def _ceiling_values(self) -> Floats:
        """The solution's `island_ceilings`, as (3, assets, hours)."""
        problem, solved = self._problem, Readout(self._solver, self._problem)
        ceilings = np.full((3, *problem.available_kw.shape), np.inf)
        built = self._solver.values(self._m.build)[:, None]
        ceilings[0] = problem.available_kw * built
        ceilings[1] = solved.output_kw() + problem.per_asset("hourly_ramp_kw")
        usable_kwh = solved.level_kwh() - problem.per_asset("empty_kwh") * built
        stored_kw = problem.per_asset("efficiency") * usable_kwh
        ceilings[2, self._m.batteries] = stored_kw[self._m.batteries]
        return ceilings.clip(min=0)

    def separate(self) -> bool:
        grew = [island.separate() for island in self.hours.values()]
        if not self.price:
            return any(grew)
        return any([*grew, self._cut(False), self._problem.feeder and self._cut(reactive=True)])

    def _cut(self, reactive: bool) -> bool:
        """For any price λ of supply: penalty ≥ Σ demand·min(its cost, λ·its use) − λ·supply."""
        problem, m = self._problem, self._m
        cost = problem.per_load("disconnection_cost")[:, 0]
        use = problem.per_load("kvar_per_kw")[:, 0] if reactive else np.ones(len(cost))
        prices = np.unique(cost[use > 0] / use[use > 0])
        if not len(prices):
            return False
        ceilings = self._ceiling_values()
        supply = self._kvar @ self._solver.values(m.build) if reactive else ceilings.min(0).sum(0)
        at_stake = np.minimum(cost, np.outer(prices, use)) @ problem.demand_kw
        least = at_stake - prices[:, None] * supply
        excess = least.max(axis=0) - self.worst_penalty * (1 + 1e-8) - 1e-5
        cuts, count = {}, min((excess > 0).sum(), 1 if reactive else _CUTS_PER_ROUND)
        for hour in np.argsort(-excess)[:count].tolist():
            choice, tightest = int(least[:, hour].argmax()), ceilings[:, :, hour].argmin(0).tolist()
            key = (reactive, hour, choice, *tightest)
            if key in self._cuts:
                continue
            self._cuts.add(key)
            if reactive:
                total = sum(float(self._kvar[a]) * m.built[a] for a in m.units)
            else:
                total = sum(island_ceilings(m, problem, a, hour)[tightest[a]] for a in m.units)
            covered = m.worst_penalty + float(prices[choice]) * total
            cuts[hour] = covered >= float(at_stake[choice, hour])
        rows = self._solver.constrain("penalty_cut", cuts.values()).tolist()
        self.hour_of_row.update(zip(rows, cuts, strict=True))
        return bool(cuts)

    def add_hours(self, hours: list[int]) -> bool:
        """Put these islanded hours into the model in full."""
        solver, problem, m = self._solver, self._problem, self._m
        new = [hour for hour in hours if hour not in self.hours and (self.price or self._rules)]
        if len(new) > (room := self._most_hours - len(self.hours)):
            # More may follow, once other fleets have shown which hours matter to them.
            new = sorted(new, key=lambda hour: -problem.demand_kw[:, hour].sum())[: room // 2]
        for hour in new:
            m.add_component(f"islanded_hour_{hour}", block := pyo.Block())
            most_kw = problem.available_kw[:, hour] * m.possible
            add_islanded_hour(block, problem, hour, most_kw, self._kvar * m.possible)
            add_link_to_schedule(block, problem, hour)
            if self._rules:
                stored = stored_in_model(m, problem, hour)
                add_island_events(block, self._rules, hour, m.built, stored)
            solver.load(block)
            self.hour_of_row[int(solver.place(block.penalty)[0])] = hour
            self.hours[hour] = LoadedIsland(solver, block, self.dispatch.known)
        return bool(new)

    def true_cost(self, allowance: float) -> tuple[float, list[int]]:
        """The true cost of the solution's worst penalty, and the hours that it understates.

        The cost is infinite if those hours have no dispatch that secures the island's events.
        """
        if not self._problem.case.has_grid:
            return 0.0, []
        built, upgraded = (self._solver.values(v).round() for v in (self._m.build, self._m.upgrade))
        for hour, island in self.hours.items():
            self.dispatch.table[:, hour] = island.solution()
        paid = self.worst_penalty if self.price else np.inf
        most_kw, slack = self._ceiling_values().min(axis=0), allowance / (self.price or 1)
        stored = stored_kwh(self._problem, Readout(self._solver, self._problem).level_kwh(), built)
        supply = Supply(most_kw, self._kvar * built, upgraded, stored)
        worst, hours = self.dispatch.complete(supply, paid, slack)
        if worst == np.inf:
            return worst, hours[-_INSECURE_HOURS_PER_ROUND:]
        return self.price * max(worst, self._floor), hours[-_HOURS_PER_ROUND:]

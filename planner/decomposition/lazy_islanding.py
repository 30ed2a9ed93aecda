"""The worst islanding penalty of any hour.

No hour is in the model at first. A solution that understates the penalty gets a one-row cut from
the power it leaves available; only an hour that still understates it is added in full.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.case.problem import Problem
from planner.decomposition.islanded_dispatch import Witnesses
from planner.model.generation import Units
from planner.model.investment import Investment
from planner.model.islanded_hour import IslandedHour
from planner.model.terms import Terms
from planner.solver.highs import Solver

_CUTS_PER_ROUND = 48
_HOURS_PER_ROUND = 2


class Islanding:
    def __init__(
        self, solver: Solver, problem: Problem, investment: Investment, units: Units, terms: Terms
    ) -> None:
        self._solver, self._problem, self._investment, self._units = (
            solver,
            problem,
            investment,
            units,
        )
        price = (
            problem.grid.islandings_per_year if terms.penalty_price is None else terms.penalty_price
        )
        self.price = 0.0 if problem.elastic else price
        self._floor = terms.penalty_floor
        self.worst = solver.variables("worst_penalty", 1, terms.penalty_floor, np.inf)
        solver.charge(self.price * self.worst[0])
        self.witnesses = Witnesses(problem)
        self.hours: dict[int, IslandedHour] = {}
        #: The hour behind each row that the worst penalty stands in.
        self.hour_of_row: dict[int, int] = {}
        self._cuts: set[tuple[object, ...]] = set()
        self._kvar = problem.per_asset("reactive_limit_kvar")[:, 0]

    def _ceiling_values(self) -> Floats:
        """(3, assets, hours): what availability, the ramp and the stored energy each allow."""
        problem, units = self._problem, self._units
        ceilings = np.full((3, *problem.available_kw.shape), np.inf)
        ceilings[0] = problem.available_kw * self._investment.shares()[0][:, None]
        output_kw, level_kwh = units.output_kw(), units.level_kwh()
        for asset in self._investment.present:
            spec = problem.assets[asset].spec
            if spec.ramp_kw_per_h is not None:
                ceilings[1, asset] = output_kw[asset] + spec.ramp_kw_per_h
            if spec.storage_kwh:
                ceilings[2, asset] = spec.efficiency * level_kwh[asset]
        return ceilings.clip(min=0)

    def _ceilings(self, asset: int, hour: int) -> dict[int, Any]:
        """The same three as expressions, where they apply."""
        spec, units = self._problem.assets[asset].spec, self._units
        found = {0: float(self._problem.available_kw[asset, hour]) * self._investment.built(asset)}
        if spec.ramp_kw_per_h is not None:
            found[1] = units.output[asset][hour] + spec.ramp_kw_per_h
        if spec.storage_kwh:
            found[2] = spec.efficiency * units.stores[asset].level[hour]
        return found

    def separate(self) -> bool:
        if not self.price:
            return False
        grew = [island.separate() for island in self.hours.values()]
        return (
            self._cut(reactive=False) | (bool(self._problem.feeder) and self._cut(True)) | any(grew)
        )

    def _cut(self, reactive: bool) -> bool:
        """For any price λ of supply: penalty ≥ Σ demand·min(its cost, λ·its use) − λ·supply."""
        problem, present = self._problem, self._investment.present
        cost = problem.per_load("disconnection_cost")[:, 0]
        use = problem.per_load("kvar_per_kw")[:, 0] if reactive else np.ones(len(cost))
        prices = np.unique(cost[use > 0] / use[use > 0])
        if not len(prices):
            return False
        ceilings = self._ceiling_values()
        supply = self._kvar @ self._investment.shares()[0] if reactive else ceilings.min(0).sum(0)
        at_stake = np.minimum(cost, np.outer(prices, use)) @ problem.demand_kw
        least = at_stake - prices[:, None] * supply
        excess = least.max(axis=0) - self._solver.values(self.worst)[0] * (1 + 1e-8) - 1e-5
        rows, hours = [], []
        for hour in np.argsort(-excess)[: 1 if reactive else _CUTS_PER_ROUND].tolist():
            choice, tightest = int(least[:, hour].argmax()), ceilings[:, :, hour].argmin(0).tolist()
            key = (reactive, hour, choice, *tightest)
            if excess[hour] <= 0 or key in self._cuts:
                continue
            self._cuts.add(key)
            if reactive:
                total = sum(float(self._kvar[a]) * self._investment.built(a) for a in present)
            else:
                total = sum(self._ceilings(a, hour)[tightest[a]] for a in present)
            rows.append(
                self.worst[0] + float(prices[choice]) * total >= float(at_stake[choice, hour])
            )
            hours.append(hour)
        self.hour_of_row.update(
            zip(self._solver.constrain("penalty_cut", rows).tolist(), hours, strict=True)
        )
        return bool(rows)

    def add_hours(self, hours: list[int]) -> bool:
        """Put these islanded hours into the model in full."""
        solver, problem, investment = self._solver, self._problem, self._investment
        new = [hour for hour in hours if hour not in self.hours] if self.price else []
        for hour in new:
            most_kw = problem.available_kw[:, hour] * investment.possible
            most_kvar, known = self._kvar * investment.possible, self.witnesses.known
            island = IslandedHour(
                solver, problem, hour, most_kw, most_kvar, investment.upgrade, known
            )
            open_assets = [a for a in investment.present if not investment.certain[a]]
            island.cap(
                {a: list(self._ceilings(a, hour).values()) for a in investment.present},
                {a: float(self._kvar[a]) * investment.built(a) for a in open_assets},
            )
            self.hour_of_row[
                int(solver.constrain("penalty", [self.worst[0] >= island.penalty])[0])
            ] = hour
            self.hours[hour] = island
        return bool(new)

    def settle(self, allowance: float) -> tuple[float, list[int]]:
        """The true cost of the solution's worst penalty, and the hours that it understates."""
        built, upgraded = (share.round() for share in self._investment.shares())
        for hour, island in self.hours.items():
            self.witnesses.table[:, hour] = island.solution()
        paid = float(self._solver.values(self.worst)[0]) if self.price else np.inf
        most_kw, slack = self._ceiling_values().min(axis=0), allowance / (self.price or 1)
        worst, hours = self.witnesses.settle(most_kw, self._kvar * built, upgraded, paid, slack)
        return self.price * max(worst, self._floor), hours[-_HOURS_PER_ROUND:]

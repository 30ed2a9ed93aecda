"""Output, commitment, ramps and reactive power of the units."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.case.problem import Problem
from planner.model.investment import Investment
from planner.model.storage import Storage
from planner.model.terms import Draw
from planner.solver.highs import Solver, Variables, dot


class Units:
    """With `switching`, each supporting unit has a binary for each hour: whether it responds."""

    def __init__(
        self, solver: Solver, problem: Problem, investment: Investment, switching: bool
    ) -> None:
        self._solver, self._problem, self._investment = solver, problem, investment
        self.draws: list[Draw] = []
        self.responds: dict[int, Variables] = {}
        self.stores: dict[int, Storage] = {}
        #: Rows of output ≤ available power, where a reserve will have to fit in too.
        self.ceiling_rows: dict[int, Indices] = {}
        self.output: dict[int, list[Any]] = {}
        self.on: dict[int, list[Any]] = {}
        self._supply: dict[int, Variables] = {}
        self.reactive: dict[int, tuple[Variables, Variables]] = {}
        self._reactive_hours: set[int] = set()
        for asset in investment.present:
            self._commitment(asset, switching)
            self._output(asset)
            self._ramps(asset)
            if problem.feeder:
                self._reactive_power(asset)

    def _commitment(self, asset: int, switching: bool) -> None:
        solver, problem = self._solver, self._problem
        built, hours = self._investment.built(asset), problem.hour_count
        self.on[asset] = [built] * hours
        if switching and problem.supporting[asset]:
            responds = self.responds[asset] = solver.variables(
                "responds", hours, 0, 1, integer=True
            )
            if not self._investment.certain[asset]:
                solver.constrain("responds_if_built", (each <= built for each in responds.items))
            if problem.machines[asset]:
                self.on[asset] = responds.items
        if (rate := problem.assets[asset].spec.running_cost) and not problem.elastic:
            prices = (problem.weight * rate).tolist()
            solver.charge(sum(price * on for price, on in zip(prices, self.on[asset], strict=True)))

    def _output(self, asset: int) -> None:
        solver, problem, on = self._solver, self._problem, self.on[asset]
        spec, bus = problem.assets[asset].spec, problem.asset_bus[asset]
        built, available_kw = self._investment.built(asset), problem.available_kw[asset].tolist()
        supply = self._supply[asset] = solver.variables("output", len(on), 0, available_kw)
        solver.charge(dot(problem.weight * spec.energy_cost * (not problem.elastic), supply.items))
        self.draws.append(Draw(supply, bus, -1, 0))
        self.output[asset] = supply.items
        if spec.storage_kwh:
            store = self.stores[asset] = Storage(solver, spec, supply, built)
            self.draws.append(Draw(store.charge, bus, 1, 0))
            self.output[asset] = store.output
        hourly = list(zip(self.output[asset], available_kw, on, strict=True))
        if asset in self.responds or not self._investment.certain[asset]:
            rows = (output - kw * is_on <= 0 for output, kw, is_on in hourly)
            self.ceiling_rows[asset] = solver.constrain("ceiling", rows)
        if spec.min_output_kw:
            least = (output >= spec.min_output_kw * is_on for output, _, is_on in hourly)
            solver.constrain("least_output", least)
        if spec.max_capacity_factor is not None:
            daily_kwh = 24 * spec.capacity_kw * spec.max_capacity_factor
            days = (supply[start : start + 24] for start in range(0, len(on), 24))
            solver.constrain("capacity_factor", (dot(1, day) <= daily_kwh * built for day in days))

    def _ramps(self, asset: int) -> None:
        spec, output = self._problem.assets[asset].spec, self.output[asset]
        if (ramp := spec.ramp_kw_per_h) is not None and ramp < spec.capacity_kw - spec.floor_kw:
            steps = (output[h] - output[h - 1] for h in range(len(output)) if h % 24)
            self._solver.constrain("ramp", ((-ramp, step, ramp) for step in steps))

    def _reactive_power(self, asset: int) -> None:
        """In two parts, so that none is used unless the network asks for it."""
        problem = self._problem
        limit_kvar = problem.assets[asset].spec.reactive_limit_kvar
        given, taken = self.reactive[asset] = (
            self._solver.variables("reactive_given", problem.hour_count, 0, limit_kvar),
            self._solver.variables("reactive_taken", problem.hour_count, 0, limit_kvar),
        )
        bus = problem.asset_bus[asset]
        self.draws += [Draw(given, bus, 0, -1), Draw(taken, bus, 0, 1)]

    def loosen_bounds(self) -> None:
        """Leave the range of each supporting generator to its ceiling and floor rows."""
        for asset in self.responds.keys() - self.stores.keys():
            size_kw = self._problem.assets[asset].spec.capacity_kw
            self._solver.set_bounds(self._supply[asset].columns, -size_kw, 2 * size_kw)

    def limit_reactive_power(self, hours: set[int]) -> None:
        """Only a unit that is on has reactive power. That matters once an hour has network rows."""
        new = sorted(hours - self._reactive_hours)
        self._reactive_hours |= hours
        for asset, (given, taken) in self.reactive.items():
            on, limit_kvar = self.on[asset], self._problem.assets[asset].spec.reactive_limit_kvar
            if new and not isinstance(on[0], int):
                rows = (given[h] + taken[h] <= limit_kvar * on[h] for h in new)
                self._solver.constrain("reactive_if_on", rows)

    def idle_by_preference(self) -> list[Variables]:
        parts = [part for pair in self.reactive.values() for part in pair]
        return parts + [store.charge for store in self.stores.values()]

    def _table(self, columns: dict[int, Variables]) -> Floats:
        table = np.zeros(self._problem.available_kw.shape)
        for asset, variables in columns.items():
            table[asset] = self._solver.values(variables)
        return table

    def output_kw(self) -> Floats:
        charging = {asset: store.charge for asset, store in self.stores.items()}
        return self._table(self._supply) - self._table(charging)

    def level_kwh(self) -> Floats:
        return self._table({asset: store.level for asset, store in self.stores.items()})

    def reactive_kvar(self) -> Floats:
        given, taken = ({a: pair[side] for a, pair in self.reactive.items()} for side in (0, 1))
        return self._table(given) - self._table(taken)

    def responding(self) -> Floats:
        return self._table(self.responds)

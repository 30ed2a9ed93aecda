"""The planning model written flat: flow variables, and every islanded hour and line row present.

It is the baseline for speed, and the tests' oracle. It takes a case's arrays from the planner
and none of its rows; responding sets are simulated in python-control, one by one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs

from dynamics import FullModel, analytical_metrics
from planner.case.schema.network_spec import LineSpec
from planner.case.topology import find_levels
from planner.problem.problem import Problem


class FlatModel:
    """`base`, `exact`, `certified` or `baseline`. `solve` sets `built` and `exchange_kw`."""

    def __init__(self, problem: Problem, method: str) -> None:
        self.problem, self.model = problem, pyo.ConcreteModel()
        self.model.x, self.model.rows = pyo.VarList(), pyo.ConstraintList()
        self.add = self.model.rows.add
        self.specs = [asset.spec for asset in problem.assets]
        self.lines = problem.case.spec.branches
        self.build = [self.binary(low=int(spec.existing)) for spec in self.specs]
        self.upgrade = [self.binary() for _ in self.lines]
        self.worst = self.real()
        self.cost = problem.grid.islandings_per_year * self.worst
        self.cost += sum(a.annual_cost * b for a, b in zip(problem.assets, self.build, strict=True))
        self.cost += sum(
            (n.upgrade_cost or 0) * u for n, u in zip(self.lines, self.upgrade, strict=True)
        )
        self.sets = self._simulate_sets() if method == "certified" else None
        self.exchange: list[Any] = []
        self.bought: list[Any] = []
        self.switching = method == "baseline"
        self.running_h: list[Any] = [0] * len(self.specs)
        span = problem.hour_count if problem.continuous else 24
        for first in range(0, problem.hour_count, span):
            self._cycle(range(first, first + span))
        for spec, hours in zip(self.specs, self.running_h, strict=True):
            if spec.max_running_h is not None:
                self.add(hours <= spec.max_running_h)
        self._demand_charges()
        if method == "exact":
            self._fleet_limit()

    def real(self, low: float | None = 0, high: float | None = None) -> Any:
        variable = self.model.x.add()
        variable.bounds = low, high
        return variable

    def binary(self, low: int = 0) -> Any:
        variable = self.real(low, 1)
        variable.domain = pyo.Integers
        return variable

    def within(self, value: Any, low: Any, high: Any) -> None:
        self.add(value >= low)
        self.add(value <= high)

    def _subsets(self) -> list[tuple[int, ...]]:
        supporting = np.flatnonzero(self.problem.supporting).tolist()
        return [s for size in range(1, len(supporting) + 1) for s in combinations(supporting, size)]

    def _simulate_sets(self) -> list[tuple[float, dict[int, tuple[float, float]]]]:
        case, found = self.problem.case, []
        for members in self._subsets():
            units = [case.assets[n].unit for n in members]
            if any(unit.forms_grid for unit in units):
                model = FullModel(units, case.spec.frequency_hz)
                per_kw = model.metrics(1, case.limits.rocof_window_s).as_array()
                ranges = zip(*(each.tolist() for each in model.signal_ranges()), strict=True)
                found.append(
                    (
                        float(min(case.limits.as_array() / per_kw)),
                        dict(zip(members, ranges, strict=True)),
                    )
                )
        return found

    def _fleet_limit(self) -> None:
        case, chosen, secure = self.problem.case, {}, 0
        for members in self._subsets():
            units = [case.assets[n].unit for n in members]
            if any(unit.inertia_s for unit in units):
                per_kw = analytical_metrics(units, 1, case.spec.frequency_hz).as_array()
                chosen[members] = self.binary()
                secure += float(min(case.limits.as_array() / per_kw)) * chosen[members]
        self.add(sum(chosen.values()) == 1)
        for n in np.flatnonzero(self.problem.supporting):
            self.add(sum(z for members, z in chosen.items() if n in members) == self.build[n])
        for exchange in self.exchange:
            self.within(exchange, -secure, secure)

    def _demand_charges(self) -> None:
        """Tiers whose rates rise, as the greatest of their lines."""
        billing = self.problem.case.billing
        for charge in billing.demand:
            peak, cost = self.real(), self.real()
            for h in np.flatnonzero(self.problem.hours_in(charge)):
                self.add(peak >= self.bought[h])
            for start, rate in zip(charge.tiers.starts, charge.tiers.rates, strict=True):
                self.add(cost >= charge.tiers.cost(start) + float(rate) * (peak - float(start)))
            self.cost += float(billing.bills[charge.month]) * cost

    def _cycle(self, hours: range) -> None:
        problem, specs = self.problem, self.specs
        output = {h: [self.real(None) for _ in specs] for h in hours}
        level = {h: [self.real() for _ in specs] for h in hours}
        shift = {h: [self.real(None) for _ in problem.loads] for h in hours}
        days = [hours[n : n + 24] for n in range(0, len(hours), 24)]
        for n, day in product(range(len(problem.loads)), days):
            self.add(sum(shift[h][n] for h in day) == 0)
        for n, spec in enumerate(specs):
            for day in days if spec.max_capacity_factor is not None else ():
                daily_kwh = 24 * spec.capacity_kw * (spec.max_capacity_factor or 0)
                self.add(sum(output[h][n] for h in day) <= daily_kwh)
            for h in hours[1:] if spec.ramp_kw_per_h is not None else ():
                self.within(
                    output[h][n] - output[h - 1][n], -spec.ramp_kw_per_h, spec.ramp_kw_per_h
                )
        for h in hours:
            self._connected(h, output[h], (level[h], level[hours[(h + 1) % len(hours)]]), shift[h])
            self._islanded(h, output[h], level[h])

    def _connected(
        self, h: int, output: list[Any], levels: Sequence[list[Any]], shift: list[Any]
    ) -> None:
        problem, most_kw = self.problem, self.problem.grid.capacity_kw
        bought, sold = self.real(0, most_kw), self.real(0, most_kw)
        if problem.export_price[h] > problem.import_price[h]:
            buying = self.binary()
            self.add(bought <= most_kw * buying)
            self.add(sold <= most_kw * (1 - buying))
        self.exchange.append(bought - sold)
        self.bought.append(bought)
        cost = float(problem.import_price[h]) * bought - float(problem.export_price[h]) * sold
        on = self.build if self.sets is None else self._responding(h, output, levels)
        if self.switching:
            on = [self.binary() if s.is_machine else b for s, b in zip(self.specs, on, strict=True)]
            for runs, built in zip(on, self.build, strict=True):
                self.add(runs <= built)
        reactive = [self.real(None) for _ in self.specs]
        for n, spec in enumerate(self.specs):
            available_kw, sold_kw = float(problem.available_kw[n, h]), output[n]
            self.within(
                output[n], (spec.floor_kw + spec.min_output_kw) * on[n], available_kw * on[n]
            )
            self.within(
                reactive[n], -spec.reactive_limit_kvar * on[n], spec.reactive_limit_kvar * on[n]
            )
            if spec.storage_kwh:
                sold_kw, charge, charging = self.real(), self.real(), self.binary()
                self.add(output[n] == sold_kw - charge)
                self.add(charge <= spec.capacity_kw * charging)
                self.add(sold_kw <= spec.capacity_kw * (1 - charging))
                self.add(
                    levels[1][n]
                    == levels[0][n] + spec.efficiency * charge - sold_kw / spec.efficiency
                )
                size_kwh = spec.storage_kwh * on[n]
                self.within(levels[0][n], spec.min_soc * size_kwh, spec.max_soc * size_kwh)
            self.running_h[n] += float(problem.weight[h]) * on[n]
            cost += spec.energy_cost * sold_kw + spec.running_cost * on[n]
        served = []
        for n, load in enumerate(problem.loads):
            demand_kw, lowered = float(problem.demand_kw[n, h]), self.real()
            shift[n].bounds = -load.flexible_share * demand_kw, load.flexible_share * demand_kw
            self.add(lowered >= -shift[n])
            cost += load.shift_cost * lowered
            served.append(demand_kw + shift[n])
        self.cost += float(problem.weight[h]) * cost
        self._network(served, output, reactive, (bought - sold, self.real(None)))

    def _responding(self, h: int, output: list[Any], levels: Sequence[list[Any]]) -> list[Any]:
        """A binary and a copy of the exchange for each set. Returns whether each unit is on."""
        available_kw, assets, on = self.problem.available_kw[:, h], self.problem.assets, []
        choices = [
            (self.binary(), self.real(None), secure_kw, ranges)
            for secure_kw, ranges in self.sets or ()
            if any(assets[n].unit.forms_grid and available_kw[n] > 0 for n in ranges)
        ]
        self.add(sum(z for z, *_ in choices) == 1)
        self.add(sum(lost for _, lost, *_ in choices) == self.exchange[-1])
        for z, lost, secure_kw, _ in choices:
            self.within(lost, -secure_kw * z, secure_kw * z)
        for n, spec in enumerate(self.specs):
            own = [(z, lost, ranges[n]) for z, lost, _, ranges in choices if n in ranges]
            responds = sum(z for z, *_ in own)
            self.add(responds <= self.build[n])
            on.append(responds if spec.is_machine else self.build[n])
            answers = [sum(kappa[side] * lost for _, lost, kappa in own) for side in (0, 1)]
            for answer in answers:
                self.within(
                    output[n] + answer, spec.floor_kw * on[n], float(available_kw[n]) * on[n]
                )
            for level in levels if spec.storage_kwh else ():
                for answer in (0, answers[1]):
                    self.within(
                        level[n] - 0.25 * (output[n] + answer) / spec.efficiency,
                        spec.min_soc * spec.storage_kwh * on[n],
                        spec.max_soc * spec.storage_kwh * on[n],
                    )
        return on

    def _islanded(self, h: int, scheduled: list[Any], level: list[Any]) -> None:
        problem, penalty, served = self.problem, 0, []
        if not problem.grid.islandings_per_year:
            return
        output, reactive = [self.real() for _ in self.specs], [self.real(None) for _ in self.specs]
        for n, (spec, built) in enumerate(zip(self.specs, self.build, strict=True)):
            self.add(output[n] <= float(problem.available_kw[n, h]) * built)
            self.within(
                reactive[n], -spec.reactive_limit_kvar * built, spec.reactive_limit_kvar * built
            )
            if spec.ramp_kw_per_h is not None:
                self.add(output[n] <= scheduled[n] + spec.ramp_kw_per_h)
            if spec.storage_kwh:
                usable_kwh = level[n] - spec.min_soc * spec.storage_kwh * built
                self.add(output[n] <= spec.efficiency * usable_kwh)
        for load, demand_kw in zip(problem.loads, problem.demand_kw[:, h].tolist(), strict=True):
            served.append(self.real())
            connected = self.binary()
            self.within(
                served[-1], (1 - load.flexible_share) * demand_kw * connected, demand_kw * connected
            )
            penalty += load.disconnection_cost * (demand_kw - served[-1])
        self.add(self.worst >= penalty)
        self._network(served, output, reactive, None)

    def _network(
        self,
        served: list[Any],
        output: list[Any],
        reactive: list[Any],
        grid: tuple[Any, Any] | None,
    ) -> None:
        problem, network = self.problem, self.problem.case.spec.network
        if network is None:
            self.add(sum(served) == sum(output) + (grid[0] if grid else 0))
            return
        buses = dict.fromkeys(bus for line in self.lines for bus in (line.from_bus, line.to_bus))
        voltage = {
            bus: self.real(network.min_voltage_pu**2, network.max_voltage_pu**2) for bus in buses
        }
        terms: list[tuple[Any, Any, Any]] = [
            (s.bus, p, q) for s, p, q in zip(self.specs, output, reactive, strict=True)
        ]
        terms += [
            (load.bus, -p, -load.kvar_per_kw * p)
            for load, p in zip(problem.loads, served, strict=True)
        ]
        if grid:
            terms.append((problem.grid.bus, *grid))
            self.add(voltage[problem.grid.bus] == 1)
        bus_kv = find_levels(network, str(problem.grid.bus))
        for line, upgraded in zip(self.lines, self.upgrade, strict=True):
            p, q = self.real(None), self.real(None)
            terms += [(line.from_bus, -p, -q), (line.to_bus, p, q)]
            if isinstance(line, LineSpec):
                ratio, base_ohm = 1.0, 1000 * bus_kv[line.to_bus] ** 2
                drop = 2 * (line.r_ohm * p + line.x_ohm * q) / base_ohm
            else:
                ratio, r_pu = line.ratio, line.impedance_pu / math.hypot(1, line.x_over_r)
                drop = 2 * r_pu * (p + line.x_over_r * q) / line.rating_kva
            self.add(voltage[line.to_bus] == ratio**2 * voltage[line.from_bus] - drop)
            reach = (line.rating_kva + (line.upgrade_kva or 0) * upgraded) * math.cos(math.pi / 12)
            for angle in (math.radians(15 + 30 * facet) for facet in range(12)):
                self.add(math.cos(angle) * p + math.sin(angle) * q <= reach)
        for bus in buses:
            for part in (1, 2):
                self.add(sum(term[part] for term in terms if term[0] == bus) == 0)

    def solve(self, gap: float = 1e-4, time_limit_s: float | None = None) -> float:
        """The least cost found; infinite if there is no plan. No plan costs less than `bound`."""
        self.model.objective = pyo.Objective(expr=self.cost)
        result = Highs().solve(
            self.model,
            rel_gap=gap,
            time_limit=time_limit_s,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        self.bound = result.objective_bound
        if result.incumbent_objective is None:
            return math.inf
        result.solution_loader.load_vars()
        self.built = np.array([(each.value or 0) > 0.5 for each in self.build])
        self.exchange_kw = np.array([pyo.value(each) for each in self.exchange])
        return float(result.incumbent_objective)

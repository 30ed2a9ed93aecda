"""The planning model written flat: flow variables, and every islanded hour and line row present.

It is the baseline for speed, and the tests' oracle. It takes a case's arrays from the planner
and none of its rows; responding sets are simulated in python-control, one by one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs

from dynamics import FullModel, analytical_metrics
from planner.case.schema.network_spec import LineSpec
from planner.case.topology import find_levels
from planner.problem.problem import Problem

Members = tuple[int, ...]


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
        self.chosen: list[dict[Members, Any]] = []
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

    def _subsets(self, *, standby: bool = False) -> list[tuple[int, ...]]:
        supporting = np.flatnonzero(
            self.problem.supporting | self.problem.standby & standby
        ).tolist()
        return [s for size in range(1, len(supporting) + 1) for s in combinations(supporting, size)]

    def _simulate_sets(self) -> list[dict[Members, tuple[Any, dict[int, Any]]]]:
        """Each set's metrics and its members' ranges, at every corner of the units' inertia."""
        case, tables = self.problem.case, []
        share = case.spec.uncertainty.get("inertia_s", 0)
        ends = [{1 - share, 1 + share} if a.unit.inertia_s else {1} for a in case.assets]
        for factors in product(*ends):
            tables.append(table := {})
            for members in self._subsets(standby=bool(case.events_after_islanding)):
                units = [case.assets[n].unit for n in members]
                units = [
                    replace(unit, inertia_s=unit.inertia_s * factors[n])
                    for n, unit in zip(members, units, strict=True)
                ]
                if any(unit.forms_grid for unit in units):
                    model = FullModel(units, case.spec.frequency_hz)
                    per_kw = model.metrics(1, case.limits.rocof_window_s).as_array()
                    ranges = zip(*(each.tolist() for each in model.signal_ranges()), strict=True)
                    table[members] = per_kw, dict(zip(members, ranges, strict=True))
        return tables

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

    def _responding(
        self, h: int, output: list[Any], levels: Sequence[list[Any]], *, after: bool = False
    ) -> list[Any]:
        """A binary for each set, which must cover each event. Returns whether each unit is on."""
        case, available_kw = self.problem.case, self.problem.available_kw[:, h]
        on_grid = case.has_grid and not after
        events = [event for event in case.events if event.opens_tie == on_grid]
        losses = {n for event in events for n in np.flatnonzero(event.lost_in_turn(self.specs))}
        formers = {n for n, a in enumerate(case.assets) if a.unit.forms_grid and available_kw[n]}
        chosen = {
            members: self.binary()
            for members in self._subsets(standby=after)
            if all(formers.intersection(members) - {n} for n in (-1, *losses))
        }
        # Every hour is taken to be able to restart, with no help from a battery.
        dark = self.binary() if on_grid and case.spec.interruption else self.real(0, 0)
        if case.spec.interruption:
            chance = case.grid.islandings_per_year * self.problem.weight[h] / 8760
            self.cost += float(case.spec.interruption.cost * chance) * dark
        self.add(sum(chosen.values()) + dark == 1)
        self.chosen += [chosen] * (not after)
        on = []
        for n, spec in enumerate(self.specs):
            responds = sum(z for members, z in chosen.items() if n in members)
            if spec.is_machine and not spec.standby and case.spec.interruption:
                self.add((unsecured := self.binary()) <= dark)
                responds += unsecured
            self.add(responds <= self.build[n])
            on.append(responds if spec.is_machine else self.build[n])
            if after and spec.least_level_kwh:
                self.add(levels[1][n] >= spec.least_level_kwh * responds)

        def in_range(n: int, kw: Any, *, lasts: bool) -> None:
            spec = self.specs[n]
            self.within(kw, spec.floor_kw * on[n], float(available_kw[n]) * on[n])
            for level in levels if spec.storage_kwh and lasts else ():
                after_kwh = level[n] - 0.25 * kw / spec.efficiency
                size_kwh = spec.storage_kwh * on[n]
                excused_kwh = spec.capacity_kw * dark
                self.within(
                    after_kwh,
                    spec.min_soc * size_kwh - excused_kwh,
                    spec.max_soc * size_kwh + excused_kwh,
                )

        share, exchange = case.spec.uncertainty.get("load", 0), 0 if after else self.exchange[-1]
        for error in {share, -share}:
            error_kw, before = error * (exchange + sum(output)), list(output)
            if error and not on_grid:
                for members, kw in self._copies(chosen, error_kw, lambda _: 1e4).items():
                    rated_kw = sum(self.specs[n].capacity_kw for n in members)
                    for n in members:
                        before[n] = before[n] + self.specs[n].capacity_kw / rated_kw * kw
            for n, kw in enumerate(before):
                in_range(n, kw, lasts=True)
            for event in events:
                self.within(dropped := self.real(None), -1e3 * dark, 1e3 * dark)
                amount = exchange + error_kw - dropped if event.opens_tie else event.added_kw
                for lost in np.flatnonzero(event.lost_in_turn(self.specs)).tolist() or [-1]:
                    kw = before[lost] if lost >= 0 else amount
                    for n, answer, lasts in self._answers(
                        chosen, kw, lost, case.limits_in(event)[0].as_array()
                    ):
                        in_range(n, before[n] + answer, lasts=lasts)
        return on

    def _copies(self, chosen: dict[Members, Any], kw: Any, most_kw: Any) -> dict[Members, Any]:
        """A copy of an amount for each set, which is 0 unless that set is chosen."""
        copies = {members: self.real(None) for members in chosen}
        self.add(sum(copies.values()) == kw)
        for members, z in chosen.items():
            self.within(copies[members], -most_kw(members) * z, most_kw(members) * z)
        return copies

    def _answers(
        self, chosen: dict[Members, Any], kw: Any, lost: int, limits: Any
    ) -> Iterator[Any]:
        """Each unit's least and greatest response to a loss, and whether it needs energy."""
        left = {members: tuple(n for n in members if n != lost) for members in chosen}
        tables = self.sets or ()
        copies = self._copies(
            chosen, kw, lambda each: float(min(min(limits / t[left[each]][0]) for t in tables))
        )
        for table, n, side in product(tables, range(len(self.specs)), (0, 1)):
            own = [members for members in chosen if n in left[members]]
            if own:
                yield n, sum(table[left[each]][1][n][side] * copies[each] for each in own), side

    def _islanded(self, h: int, scheduled: list[Any], level: list[Any]) -> None:
        problem, penalty, served = self.problem, 0, []
        secured = bool(self.sets and problem.case.events_after_islanding)
        if not (problem.grid.islandings_per_year or secured):
            return
        output, reactive = [self.real() for _ in self.specs], [self.real(None) for _ in self.specs]
        ends = [
            kwh - kw / s.efficiency for kwh, kw, s in zip(level, output, self.specs, strict=True)
        ]
        on = self._responding(h, output, (level, ends), after=True) if secured else self.build
        for n, (spec, built) in enumerate(zip(self.specs, on, strict=True)):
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
            # The units on offer are taken to be able to supply the critical loads.
            connected = self.binary(low=int(secured and load.is_critical))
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

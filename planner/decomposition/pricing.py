"""Each hour's responding set, its secure exchange, and the reserves that it needs.

An hour is a mix of columns, each one set at its greatest import, its greatest export or no
exchange. Binary membership leaves a single set in the mix, so the model is exact. Columns are
added as their reduced costs call for them, which lets the sets number thousands.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.problem import RIDE_THROUGH_H, Problem
from planner.model.generation import Units
from planner.model.grid import Grid
from planner.model.responding_sets import RespondingSets
from planner.solver.highs import Solver

# A weight never passes 1. With a finite bound, dual simplex takes a new column without restarting.
_LOOSE_BOUND = 2.0


class Responding:
    def __init__(
        self, solver: Solver, problem: Problem, units: Units, grid: Grid, sets: RespondingSets
    ) -> None:
        self._solver, self._problem, self.sets = solver, problem, sets
        hours = problem.hour_count
        # A column's entry in each row is `fixed` + |exchange|·(`on_import` or `on_export`).
        self._rows: list[Indices] = []
        self._entries: list[tuple[Floats, Floats, Floats]] = []
        none, one = np.zeros(len(sets.members)), np.ones(len(sets.members))

        unserved = solver.variables("no_set", hours, 0, np.inf)
        self._link(
            solver.constrain("one_set", (each == 1 for each in unserved.items)), one, none, none
        )
        exchange_rows = solver.constrain("exchange_of_set", (each == 0 for each in grid.exchange))
        self._link(exchange_rows, none, -one, one)
        loose_rows: list[int] = []
        for asset, responds in units.responds.items():
            rows = solver.constrain("member", (each == 0 for each in responds.items))
            self._link(rows, -sets.members[:, asset].astype(float), none, none)
            loose_rows += rows.tolist() if problem.machines[asset] else []
            self._reserve_rows(asset, units)
        for asset in units.stores:
            self._energy_rows(asset, units)
        # Bounds that repeat a row would take its dual, and make useless sets look promising.
        self._responds = units.responds
        for responds in self._responds.values():
            solver.set_bounds(responds.columns, -1, 2)
        units.loosen_bounds()
        self._row_table = np.array(self._rows)
        self._fixed, self._on_import, self._on_export = np.array(self._entries).transpose(1, 2, 0)

        # Dear stand-ins keep the LP feasible until the right columns are in. The bound stays
        # valid whatever they cost, and they are closed before any integer solve.
        dear, peak_kw = _ruinous_cost(problem), problem.demand_kw.sum(axis=0).max() + 1
        rows = np.concatenate([exchange_rows, exchange_rows, loose_rows]).astype(np.intp)
        signs = np.where(np.arange(len(rows)) < hours, 1.0, -1.0)
        cost = np.where(np.arange(len(rows)) < 2 * hours, dear / peak_kw, dear)
        solver.charge(dear * sum(unserved.items))
        self._stand_ins = np.append(
            unserved.columns, solver.add_columns(cost, rows[:, None], signs[:, None], np.inf)
        )

        self._allowed, most_kw = _hourly_limits(problem, sets)
        self._import_kw = np.minimum(most_kw, grid.most_import_kw)
        self._export_kw = np.minimum(most_kw, grid.most_export_kw)
        self._present = np.zeros(most_kw.shape, dtype=bool)
        self._open: Indices = np.arange(len(sets.members))
        self._regret, self._best = np.zeros(most_kw.shape), np.zeros(hours)
        if len(self._open):
            widest = np.where(self._allowed, most_kw, -1).argmax(axis=0)
            self._add(widest, np.arange(hours))

    def _link(self, rows: Indices, fixed: Floats, on_import: Floats, on_export: Floats) -> None:
        self._rows.append(rows)
        self._entries.append((fixed, on_import, on_export))

    def _reserve_rows(self, asset: int, units: Units) -> None:
        solver, spec = self._solver, self._problem.assets[asset].spec
        rise, dip = self.sets.rise[:, asset], self.sets.dip[:, asset]
        output, on, none = units.output[asset], units.on[asset], 0 * rise
        self._link(units.ceiling_rows[asset], none, rise, dip)
        floor = (spec.floor_kw * is_on - kw <= 0 for kw, is_on in zip(output, on, strict=True))
        self._link(solver.constrain("floor", floor), none, dip, rise)

    def _energy_rows(self, asset: int, units: Units) -> None:
        """A battery can keep up its output and its response, from either end of the hour."""
        spec, store = self._problem.assets[asset].spec, units.stores[asset]
        kwh_per_kw = RIDE_THROUGH_H / spec.efficiency
        drain, none = kwh_per_kw * self.sets.rise[:, asset], 0 * self.sets.secure_kw
        for levels in (store.level.items, store.level_after):
            left = [level - kwh_per_kw * kw for level, kw in zip(levels, store.output, strict=True)]
            rooms = (
                kwh - spec.storage_kwh * on <= 0
                for kwh, on in zip(left, units.on[asset], strict=True)
            )
            self._link(
                self._solver.constrain("energy", (kwh >= 0 for kwh in left)), none, -drain, none
            )
            self._link(self._solver.constrain("room", rooms), none, none, drain)

    def _add(self, sets: Indices, hours: Indices) -> bool:
        new = self._allowed[sets, hours] & ~self._present[sets, hours]
        sets, hours = sets[new], hours[new]
        self._present[sets, hours] = True
        fixed, rows = self._fixed[sets], self._row_table.T[hours]
        self._solver.add_columns(np.zeros(len(sets)), rows, fixed, _LOOSE_BOUND)
        for kw, per_kw in ((self._import_kw, self._on_import), (self._export_kw, self._on_export)):
            size_kw = kw[sets, hours]
            values = (fixed + size_kw[:, None] * per_kw[sets])[size_kw > 0]
            self._solver.add_columns(np.zeros(len(values)), rows[size_kw > 0], values, _LOOSE_BOUND)
        return bool(len(sets))

    def restrict(self, possible: Flags) -> None:
        """Price only the sets that these assets can form."""
        self._open = self.sets.within(possible)

    def price(self, duals: Floats) -> float:
        """The most that the absent columns could still lower the LP's objective (0 or less)."""
        sets, prices = self._open, duals[self._row_table]
        gain = np.maximum(
            self._import_kw[sets] * (self._on_import[sets] @ prices),
            self._export_kw[sets] * (self._on_export[sets] @ prices),
        ).clip(min=0)
        self._regret = np.where(self._allowed[sets], -(self._fixed[sets] @ prices) - gain, np.inf)
        self._best = self._regret.min(axis=0, initial=0.0)
        return float(self._best.sum())

    def extend(self, count: int | None = None, below: float = -1e-7) -> bool:
        """Add each hour's `count` most promising absent sets, if their reduced cost is `below`."""
        # Among thousands of sets the LP is degenerate, and stalls if given only a few at a time.
        count = count or min(max(2, len(self.sets.members) // 256), 32)
        regret = np.where(self._present[self._open], np.inf, self._regret)
        if count < len(regret):
            ranked = np.argpartition(regret, count, axis=0)[:count]
        else:
            ranked = np.indices(regret.shape)[0]
        rank, hours = np.nonzero(np.take_along_axis(regret, ranked, axis=0) < below)
        return self._add(self._open[ranked[rank, hours]], hours)

    def least_regret(self) -> float:
        """How far above the last priced bound any plan must be that uses an absent set."""
        absent = np.where(self._present[self._open], np.inf, self._regret - self._best)
        return float(absent.min(initial=np.inf))

    def close(self) -> bool:
        """Take the stand-ins away; True if the solution did without them."""
        self._solver.set_bounds(self._stand_ins, 0, 0)
        for responds in self._responds.values():
            self._solver.set_bounds(responds.columns, 0, 1)
        return not (self._solver.values(self._stand_ins) > 1e-9).any()

    def prescribe(self, responding: Flags) -> None:
        """Allow each hour only the set that a known schedule gave it."""
        chosen, hours = self.sets.find(responding), np.arange(responding.shape[1])
        self._add(chosen, hours)
        self._allowed &= self._present
        for asset, responds in self._responds.items():
            rows = (responds[h] == int(responding[asset, h]) for h in hours.tolist())
            self._solver.constrain("prescribed", rows)


def _hourly_limits(problem: Problem, sets: RespondingSets) -> tuple[Flags, Floats]:
    """Whether each set may serve each hour, and the most exchange that it can cover then."""
    available_kw = problem.available_kw
    range_kw = available_kw - problem.per_asset("floor_kw")
    forming = np.array([asset.unit.forms_grid for asset in problem.assets], dtype=bool)
    members = sets.members.astype(np.float32)
    allowed = members[:, forming] @ (available_kw[forming] > 0) > 0
    # A member with no power allows no exchange, so the set without it is as good.
    allowed &= members @ (range_kw == 0) == 0
    most_kw = np.repeat(sets.secure_kw[:, None], problem.hour_count, axis=1)
    for asset, swing in enumerate((sets.rise + sets.dip).T):
        rows = np.flatnonzero(swing > 0)
        most_kw[rows] = np.minimum(most_kw[rows], range_kw[asset] / swing[rows, None])
    return allowed, most_kw


def _ruinous_cost(problem: Problem) -> float:
    """More than any sensible plan costs."""
    demand_kw = problem.demand_kw.sum(axis=0)
    if problem.elastic:
        return float(100 * demand_kw.max() + 1)
    price = max(np.abs(problem.import_price).max(), problem.per_asset("energy_cost").max(initial=0))
    running = problem.per_asset("running_cost").sum()
    penalty = (problem.per_load("disconnection_cost") * problem.demand_kw).sum(axis=0).max()
    yearly = (
        problem.weight @ (price * demand_kw + running) + problem.grid.islandings_per_year * penalty
    )
    return float(10 * (yearly + problem.annual_cost.sum()) + 1)

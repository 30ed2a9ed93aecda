"""Column generation for each hour's responding set.

An hour is a mix of columns, each one set at its greatest import, its greatest export, no exchange,
or a corner of its polygon with loads armed. Binary membership leaves a single set in the mix, so
the model is exact. Columns are added as their reduced costs call for them, which lets the sets
number thousands. Each contingency has such a mix of its own, and a set is priced for all at once.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.model.islanding.contingencies import Contingency
from planner.model.islanding.islanded_hour import greatest_penalty
from planner.model.islanding.reserves import set_definitions
from planner.model.islanding.responding_sets import RespondingSets
from planner.model.islanding.set_responses import Responses
from planner.model.notation import hourly
from planner.problem.problem import Problem
from planner.solver.columns import GeneratedColumns
from planner.solver.highs import Solver

_FEW_SETS, _MANY_DAYS = 24, 20


class SetPricing:
    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        sets: RespondingSets,
        allowed: Floats | Flags | None = None,
    ) -> None:
        self._solver, self.sets, m, hours = solver, sets, solver.model, problem.hour_count
        tables = [sets.tables[c] for c in m.contingencies]
        kinds = [set_definitions(m, sets.shares, table) for table in tables]
        self._shares_peaks = problem.tied_by_bill
        self._columns = GeneratedColumns(solver, len(kinds[0]), len(tables) * hours)
        values = np.array([[kind[1:4] for kind in each] for each in kinds])
        #: (contingencies, sets, kinds), and the same for each corner.
        self._fixed, self._on_import, self._on_export = values.transpose(2, 0, 3, 1)
        corners = [np.array([kind.at_corners for kind in each]).T for each in kinds]
        self._corners = np.zeros((max(map(len, corners)), *self._fixed.shape))
        for c, own in enumerate(corners):
            self._corners[: len(own), c] = own

        # Bounds that repeat a row would take its dual, and make useless sets look promising.
        solver.set_bounds(solver.place(m.responds), -1, 2)
        for u in set(m.switched) - set(m.batteries):
            size_kw = problem.assets[u].spec.capacity_kw
            solver.set_bounds(solver.columns(hourly(m.supply, u)), -size_kw, 2 * size_kw)

        # Dear artificial variables keep the LP feasible until the right columns are in. The bound
        # stays valid whatever they cost, and they are removed before any integer solve.
        dear, peak_kw = _ruinous_cost(problem), problem.demand_kw.sum(axis=0).max() + 1
        members = solver.place(m.members_respond).reshape(-1, len(tables) * hours)
        machines = members[problem.machines[m.switched]]
        self._artificial = np.concatenate(
            [
                solver.add_slacks(solver.place(m.one_set), 1, dear),
                solver.add_slacks(solver.place(m.loss_is_covered), 1, dear / peak_kw),
                solver.add_slacks(solver.place(m.loss_is_covered), -1, dear / peak_kw),
                solver.add_slacks(machines.ravel(), -1, dear),
                solver.add_slacks(solver.place(m.armed_loads_drop), -1, dear / peak_kw),
            ]
        )

        self._allowed = _hours_served(problem, sets)
        shape = self._allowed.shape
        self._derating = np.ones(shape) * (1 if allowed is None else allowed)
        self._allowed &= self._derating > 0
        most_kw = [
            _most_covered_kw(problem, m.listed[c], sets.shares, sets.tables[c], self._derating)
            for c in m.contingencies
        ]
        #: (contingencies, sets, hours)
        self._import_kw, self._export_kw = np.swapaxes(most_kw, 0, 1)
        #: Which columns are in: first a set's three without shedding, and then each corner.
        self._present = np.zeros((1 + len(self._corners), *shape), dtype=bool)
        self._open: Indices = np.arange(len(sets.shares))
        self._reduced_cost, self._best = np.zeros(shape), np.zeros(hours)
        self._best_column = np.zeros(self._import_kw.shape, dtype=np.intp)
        few = _FEW_SETS if self._shares_peaks else _FEW_SETS / 3
        if len(self._open) <= few and len(problem.days) < _MANY_DAYS:
            self._add_to_every_hour(0 * self._open, self._open)
        else:
            widest = np.where(self._allowed, self._import_kw.sum(axis=0), -1).argmax(axis=0)
            self._add(0 * widest, widest, np.arange(hours))

    def _add(self, columns: Indices, sets: Indices, hours: Indices) -> bool:
        """Add these columns of these sets in these hours, and with each its set's first three."""
        wanted = np.append(0 * columns, columns), np.tile(sets, 2), np.tile(hours, 2)
        places = np.unique(np.ravel_multi_index(wanted, self._present.shape))
        places = places[~self._present.flat[places]]
        columns, sets, hours = np.unravel_index(places, self._present.shape)
        new = self._allowed[sets, hours]
        if not new.any():
            return False
        self._present[columns[new], sets[new], hours[new]] = True
        plain, armed = new & (columns == 0), new & (columns > 0)
        at, derating = (sets[plain], hours[plain]), self._derating[sets[armed], hours[armed], None]
        corners = columns[armed] - 1, sets[armed]
        sets, hours = (np.append(np.tile(x[plain], 3), x[armed]) for x in (sets, hours))
        for c, fixed in enumerate(self._fixed):
            steps = np.vstack(
                [
                    0 * fixed[at[0]],
                    self._import_kw[c][at][:, None] * self._on_import[c, at[0]],
                    self._export_kw[c][at][:, None] * self._on_export[c, at[0]],
                    self._corners[:, c][corners] * derating,
                ]
            )
            real = steps.any(axis=1) | (np.arange(len(steps)) < plain.sum())
            stages = c * len(self._best) + hours[real]
            self._columns.add(stages, fixed[sets[real]] + steps[real], sets[real])
        return True

    def _add_to_every_hour(self, columns: Indices, sets: Indices) -> bool:
        """The price of a peak or a unit falls on one hour after another, so pricing would crawl."""
        hours = np.arange(len(self._best))
        pairs = np.unique([columns, sets], axis=1).repeat(len(hours), axis=1)
        return self._add(pairs[0], pairs[1], np.resize(hours, pairs.shape[1]))

    def _add_whole(self, sets: Indices, hours: Indices) -> bool:
        count = len(self._present)
        return self._add(
            np.repeat(np.arange(count), len(sets)), np.tile(sets, count), np.tile(hours, count)
        )

    def include(self, responding: Flags, armed: Flags) -> None:
        """Add the set that each hour of `responding` (assets, hours) uses."""
        sets, shedding = self.sets.find(responding), np.flatnonzero(armed.any(axis=0))
        self._add(0 * sets, sets, np.arange(len(sets)))
        self._add_whole(sets[shedding], shedding)

    def restrict(self, least: Floats, most: Floats) -> None:
        """Use only the sets in which each member's share is in this range."""
        self._open = self.sets.within(least, most)
        self._columns.allow(self._open)

    def price(self, duals: Floats) -> float:
        """The most that the absent columns could still lower the LP's objective (0 or less)."""
        sets, prices = self._open, self._columns.prices(duals)
        prices = prices.reshape(len(prices), len(self._fixed), -1).swapaxes(0, 1)
        gain = np.maximum(
            self._import_kw[:, sets] * (self._on_import[:, sets] @ prices),
            self._export_kw[:, sets] * (self._on_export[:, sets] @ prices),
        ).clip(min=0)
        self._best_column = np.zeros(gain.shape, dtype=np.intp)
        for n, corner in enumerate(self._corners[:, :, sets], 1):
            at_corner = corner @ prices * self._derating[sets]
            self._best_column[at_corner > gain + 1e-9] = n
            gain = np.maximum(gain, at_corner)
        worth = (self._fixed[:, sets] @ prices + gain).sum(axis=0)
        self._reduced_cost = np.where(self._allowed[sets], -worth, np.inf)
        self._best = self._reduced_cost.min(axis=0, initial=0.0)
        return float(self._best.sum())

    def extend(self) -> bool:
        """Add each hour's most promising absent columns, for an LP."""
        # Among thousands of sets the LP is degenerate, and stalls if given only a few at a time.
        count = min(max(2, len(self.sets.shares) // 256), 32)
        hours = np.arange(len(self._best))
        present = self._present[self._best_column, self._open[:, None], hours].all(axis=0)
        places, hours = self._cheapest(np.asarray(present), count, -1e-7)
        columns, count = self._best_column[:, places, hours].ravel(), len(self._fixed)
        sets, hours = np.tile(self._open[places], count), np.tile(hours, count)
        if len(np.unique(sets) if self._shares_peaks else self.sets.shares) <= _FEW_SETS:
            return self._add_to_every_hour(columns, sets)
        return self._add(columns, sets, hours)

    def widen(self, count: int, below: float) -> None:
        """For a MILP, add each hour's `count` best absent sets that cost less than `below`.

        Every set that is in then has all its columns.
        """
        places, hours = self._cheapest(self._present[0, self._open], count, below)
        self._add(0 * places, self._open[places], hours)
        self._add_whole(*np.nonzero(self._present[0]))

    def _cheapest(self, present: Flags, count: int, below: float) -> tuple[Indices, Indices]:
        costs = np.where(present, np.inf, self._reduced_cost)
        if count < len(costs):
            ranked = np.argpartition(costs, count, axis=0)[:count]
        else:
            ranked = np.indices(costs.shape)[0]
        rank, hours = np.nonzero(np.take_along_axis(costs, ranked, axis=0) < below)
        return ranked[rank, hours], hours

    def least_reduced_cost(self) -> float:
        """How far above the last priced bound any plan must be that uses an absent set."""
        absent = np.where(self._present[0, self._open], np.inf, self._reduced_cost - self._best)
        return float(absent.min(initial=np.inf))

    def close(self) -> bool:
        """Remove the artificial variables and their costs; True if the solution did without."""
        solver = self._solver
        solver.set_bounds(self._artificial, 0, 0)
        solver.set_costs(self._artificial, 0)
        responds = solver.place(solver.model.responds)
        solver.set_bounds(responds, *np.clip(solver.bounds(responds), 0, 1))
        return not self.leans_on_artificials

    @property
    def leans_on_artificials(self) -> bool:
        return bool((self._solver.values(self._artificial) > 1e-9).any())


def _range_kw(problem: Problem) -> Floats:
    return problem.short_time_kw - problem.per_asset("floor_kw")


def _hours_served(problem: Problem, sets: RespondingSets) -> Flags:
    """Whether each set may serve each hour."""
    forming = np.array([asset.unit.forms_grid for asset in problem.assets], dtype=bool)
    members = sets.shares.astype(np.float32)
    allowed = members[:, forming] @ (problem.available_kw[forming] > 0) > 0
    # A member with no power allows no exchange, so the set without it is as good.
    return np.asarray(allowed & (members @ (_range_kw(problem) == 0) == 0))


def _most_covered_kw(
    problem: Problem, contingency: Contingency, shares: Floats, table: Responses, derating: Floats
) -> list[Floats]:
    """The greatest loss and the greatest surplus that each set can cover in each hour."""
    most_kw, range_kw = np.full(derating.shape, np.inf), _range_kw(problem)
    for asset, swing in enumerate(table.per_kw(table.up_kw).sum(axis=0).T):
        rows = np.flatnonzero(swing > 0)
        per_kw = shares[rows, asset] / swing[rows]
        most_kw[rows] = np.minimum(most_kw[rows], np.outer(per_kw, range_kw[asset]))
    sides = zip(contingency.most_kw(problem, shares), table.secure_kw.T, strict=True)
    return [np.minimum(most_kw, asked).clip(max=kw[:, None] * derating) for asked, kw in sides]


def _ruinous_cost(problem: Problem) -> float:
    """More than any sensible plan costs."""
    demand_kw = problem.demand_kw.sum(axis=0)
    if problem.elastic:
        return float(100 * demand_kw.max() + 1)
    price = max(np.abs(problem.import_price).max(), problem.per_asset("energy_cost").max(initial=0))
    running = (problem.running_cost + problem.per_asset("start_cost")).sum()
    yearly = problem.weight @ (price * demand_kw + running)
    yearly += problem.grid.islandings_per_year * greatest_penalty(problem)
    yearly += problem.case.billing.most_per_peak_kw * demand_kw.max()
    return float(10 * (yearly + problem.annual_cost.sum()) + 1)

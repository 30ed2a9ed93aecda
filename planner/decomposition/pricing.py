"""Column generation for each hour's responding set.

An hour is a mix of columns, each one set at its greatest import, its greatest export, no exchange,
or a corner of its polygon with loads armed. Binary membership leaves a single set in the mix, so
the model is exact. Columns are added as their reduced costs call for them, which lets the sets
number thousands.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.model.notation import hourly
from planner.model.responding_sets import RespondingSets
from planner.model.security import FollowsFromSet
from planner.problem.problem import Problem
from planner.solver.columns import GeneratedColumns
from planner.solver.highs import Solver

_FEW_SETS = 24


class SetPricing:
    def __init__(
        self,
        solver: Solver,
        problem: Problem,
        sets: RespondingSets,
        kinds: list[FollowsFromSet],
        allowed: Floats | Flags | None = None,
    ) -> None:
        self._solver, self.sets, m, hours = solver, sets, solver.model, problem.hour_count
        self._shares_peaks = problem.tied_by_bill
        self._columns = GeneratedColumns(solver, len(kinds), hours)
        values = np.array([kind[1:4] for kind in kinds])
        self._fixed, self._on_import, self._on_export = values.transpose(1, 2, 0)
        #: (corners, sets, kinds)
        self._corners = np.array([kind.at_corners for kind in kinds]).transpose(2, 1, 0)

        # Bounds that repeat a row would take its dual, and make useless sets look promising.
        solver.set_bounds(solver.place(m.responds), -1, 2)
        for u in set(m.switched) - set(m.batteries):
            size_kw = problem.assets[u].spec.capacity_kw
            solver.set_bounds(solver.columns(hourly(m.supply, u)), -size_kw, 2 * size_kw)

        # Dear artificial variables keep the LP feasible until the right columns are in. The bound
        # stays valid whatever they cost, and they are removed before any integer solve.
        dear, peak_kw = _ruinous_cost(problem), problem.demand_kw.sum(axis=0).max() + 1
        machines = solver.place(m.members_respond).reshape(-1, hours)[problem.machines[m.switched]]
        self._artificial = np.concatenate(
            [
                solver.add_slacks(solver.place(m.one_set), 1, dear),
                solver.add_slacks(solver.place(m.exchange_is_covered), 1, dear / peak_kw),
                solver.add_slacks(solver.place(m.exchange_is_covered), -1, dear / peak_kw),
                solver.add_slacks(machines.ravel(), -1, dear),
            ]
        )

        self._allowed, most_kw = _hourly_limits(problem, sets)
        self._derating = np.ones(most_kw.shape) * (1 if allowed is None else allowed)
        self._allowed &= self._derating > 0
        import_kw, export_kw = sets.secure_kw.T[..., None] * self._derating
        self._import_kw = np.minimum(most_kw, m.most_import_kw).clip(max=import_kw)
        self._export_kw = np.minimum(most_kw, m.most_export_kw).clip(max=export_kw)
        self._present = np.zeros(most_kw.shape, dtype=bool)
        self._open: Indices = np.arange(len(sets.shares))
        self._reduced_cost, self._best = np.zeros(most_kw.shape), np.zeros(hours)
        if self._shares_peaks and len(self._open) <= _FEW_SETS:
            self._add_to_every_hour(self._open)
        elif len(self._open):
            widest = np.where(self._allowed, most_kw.clip(max=sets.secure_kw[:, :1]), -1).argmax(
                axis=0
            )
            self._add(widest, np.arange(hours))

    def _add(self, sets: Indices, hours: Indices) -> bool:
        new = self._allowed[sets, hours] & ~self._present[sets, hours]
        if not new.any():
            return False
        sets, hours = sets[new], hours[new]
        self._present[sets, hours] = True
        steps = [
            np.zeros_like(self._fixed[sets]),
            self._import_kw[sets, hours, None] * self._on_import[sets],
            self._export_kw[sets, hours, None] * self._on_export[sets],
            *self._corners[:, sets] * self._derating[sets, hours, None],
        ]
        step, place = np.nonzero([each.any(axis=1) | (n == 0) for n, each in enumerate(steps)])
        points = self._fixed[sets[place]] + np.array(steps)[step, place]
        self._columns.add(hours[place], points, sets[place])
        return True

    def _add_to_every_hour(self, sets: Indices) -> bool:
        """A peak's whole price falls on one hour after another, so pricing would crawl."""
        pairs = np.meshgrid(sets, np.arange(len(self._best)))
        return self._add(*(each.ravel() for each in pairs))

    def include(self, responding: Flags) -> None:
        """Add the set that each hour of `responding` (assets, hours) uses."""
        self._add(self.sets.find(responding), np.arange(responding.shape[1]))

    def restrict(self, least: Floats, most: Floats) -> None:
        """Use only the sets in which each member's share is in this range."""
        self._open = self.sets.within(least, most)
        self._columns.allow(self._open)

    def price(self, duals: Floats) -> float:
        """The most that the absent columns could still lower the LP's objective (0 or less)."""
        sets, prices = self._open, self._columns.prices(duals)
        gain = np.maximum(
            self._import_kw[sets] * (self._on_import[sets] @ prices),
            self._export_kw[sets] * (self._on_export[sets] @ prices),
        ).clip(min=0)
        if len(self._corners):
            at_corners = reduce(np.maximum, (corner[sets] @ prices for corner in self._corners))
            gain = np.maximum(gain, at_corners * self._derating[sets])
        self._reduced_cost = np.where(
            self._allowed[sets], -(self._fixed[sets] @ prices) - gain, np.inf
        )
        self._best = self._reduced_cost.min(axis=0, initial=0.0)
        return float(self._best.sum())

    def extend(self, count: int | None = None, below: float = -1e-7) -> bool:
        """Add each hour's `count` most promising absent sets, if their reduced cost is `below`."""
        # Among thousands of sets the LP is degenerate, and stalls if given only a few at a time.
        count = count or min(max(2, len(self.sets.shares) // 256), 32)
        costs = np.where(self._present[self._open], np.inf, self._reduced_cost)
        if count < len(costs):
            ranked = np.argpartition(costs, count, axis=0)[:count]
        else:
            ranked = np.indices(costs.shape)[0]
        rank, hours = np.nonzero(np.take_along_axis(costs, ranked, axis=0) < below)
        sets = self._open[ranked[rank, hours]]
        if self._shares_peaks and below < 0 and len(np.unique(sets)) <= _FEW_SETS:
            return self._add_to_every_hour(np.unique(sets))
        return self._add(sets, hours)

    def least_reduced_cost(self) -> float:
        """How far above the last priced bound any plan must be that uses an absent set."""
        absent = np.where(self._present[self._open], np.inf, self._reduced_cost - self._best)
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


def _hourly_limits(problem: Problem, sets: RespondingSets) -> tuple[Flags, Floats]:
    """Whether each set may serve each hour, and the most exchange that it can cover then."""
    available_kw = problem.available_kw
    range_kw = problem.short_time_kw - problem.per_asset("floor_kw")
    forming = np.array([asset.unit.forms_grid for asset in problem.assets], dtype=bool)
    members = sets.shares.astype(np.float32)
    allowed = members[:, forming] @ (available_kw[forming] > 0) > 0
    # A member with no power allows no exchange, so the set without it is as good.
    allowed &= members @ (range_kw == 0) == 0
    most_kw = np.repeat(sets.secure_kw.max(axis=1, keepdims=True), problem.hour_count, axis=1)
    for asset, swing in enumerate(sets.per_kw(sets.events.up_kw).sum(axis=0).T):
        rows = np.flatnonzero(swing > 0)
        per_kw = sets.shares[rows, asset] / swing[rows]
        most_kw[rows] = np.minimum(most_kw[rows], np.outer(per_kw, range_kw[asset]))
    return allowed, most_kw


def _ruinous_cost(problem: Problem) -> float:
    """More than any sensible plan costs."""
    demand_kw = problem.demand_kw.sum(axis=0)
    if problem.elastic:
        return float(100 * demand_kw.max() + 1)
    price = max(np.abs(problem.import_price).max(), problem.per_asset("energy_cost").max(initial=0))
    running = (problem.per_asset("running_cost") + problem.per_asset("start_cost")).sum()
    penalty = (problem.per_load("disconnection_cost") * problem.demand_kw).sum(axis=0).max()
    yearly = (
        problem.weight @ (price * demand_kw + running) + problem.grid.islandings_per_year * penalty
    )
    yearly += problem.case.billing.most_per_peak_kw * demand_kw.max()
    return float(10 * (yearly + problem.annual_cost.sum()) + 1)

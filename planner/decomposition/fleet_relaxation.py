"""The linear relaxation that bounds the cost of a range of fleets.

Simplex slows with the square of a model's length. So where there are many months, only the first
is in the master, and each of the others returns Benders cuts on what all of them share.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.decomposition.branch_and_price import relax
from planner.decomposition.master import Builder, Master
from planner.model.islanding.dark_hours import restart_needs, starters
from planner.model.islanding.islanded_hour import greatest_penalty
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem
from planner.progress import Watch
from planner.solver.compiled import Rows

#: The months are split only if there are at least so many, and if they share at most so much.
_LEAST_MONTHS, _MOST_SHARED = 4, 16
_MOST_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Relaxation:
    """What the LP says of a fleet: its worst penalty, and each day's dual prices."""

    bound: float
    penalty: float
    penalty_prices: Floats
    upgrade_prices: Floats
    running_price: Floats


def _shared(master: Master) -> Indices:
    m = master.model
    return np.concatenate([master.solver.place(v) for v in (m.build, m.worst_penalty, m.upgrade)])


def _restrict(master: Master, least: Floats, most: Floats) -> None:
    master.solver.set_bounds(master.solver.place(master.model.build), least, most)
    if master.pricing:
        master.pricing.restrict(least, most)
    if len(master.dark):
        # A further unit can spoil a restart, so no fleet speaks for a range of them.
        decided = (least == most)[starters(master.problem)].all()
        possible = restart_needs(master.problem, most).possible if decided else 1
        master.solver.set_bounds(master.dark, 0, 1.0 * possible)


class _Subproblem:
    """A month may depart from what it is given at a price, and so is feasible if any fleet is."""

    def __init__(self, master: Master) -> None:
        self.master, solver, shared = master, master.solver, _shared(master)
        count, prices = len(shared), 2 * solver.costs(shared) + 1
        solver.set_costs(shared, 0)
        self._rows = solver.add_rows(
            Rows(np.zeros(count), np.zeros(count), np.arange(count), shared, np.ones(count))
        )
        for sign in (1, -1):
            solver.set_costs(solver.add_slacks(self._rows, sign, 0.0), prices)
        self.slopes = np.zeros(count)

    def cost(self, given: Floats, watch: Watch, gap: float) -> float:
        """A bound on the month's cost. With `slopes`, it holds for anything else that is given."""
        self.master.solver.set_rows(self._rows, given, given)
        if (bound := relax(self.master, watch, gap, 0.0, math.inf)) < math.inf:
            self.slopes = self.master.solver.duals()[self._rows]
        return bound


class FleetRelaxation:
    """Each bank is at its full size in `problem`, and `master` builds a share of it."""

    def __init__(self, problem: Problem, build: Builder) -> None:
        months = problem.months() if problem.tied_by_bill else []
        shared = (~problem.existing).sum() + np.count_nonzero(problem.upgrade_cost)
        if len(months) < _LEAST_MONTHS or shared > _MOST_SHARED or problem.limited.size:
            months = [list(range(len(problem.days)))]
        self._days, self._months = len(problem.days), months
        self.master, *others = (build(problem.on_days(days), ModelSettings()) for days in months)
        self._others = list(map(_Subproblem, others))
        count = len(others)
        if others:  # their cuts together may pay more for the worst penalty than it costs
            penalty = self.master.solver.place(self.master.model.worst_penalty)
            self.master.solver.set_bounds(penalty, 0, greatest_penalty(problem))
        self._costs = self.master.solver.add_columns(np.ones(count), -np.inf, np.inf)
        #: The rows of each round, their right-hand sides, and the fleets for which they hold.
        self._cuts: list[tuple[Indices, Floats, Floats, Floats]] = []

    def bound(self, least: Floats, most: Floats, watch: Watch, gap: float, cutoff: float) -> float:
        """For shares from `least` to `most`: a bound within `gap`, or one at or above `cutoff`."""
        master, solver, shared = self.master, self.master.solver, _shared(self.master)
        for each in (master, *(other.master for other in self._others)):
            _restrict(each, least, most)
        if not self._others:
            return relax(master, watch, gap / 10, 0.0, cutoff)
        for n, (rows, sides, low, high) in enumerate(self._cuts):
            # A cut knows only the sets of its own range. The first is of the whole range.
            holds = not n or ((low <= least).all() and (most <= high).all())
            solver.set_rows(rows, sides if holds else -np.inf, np.inf)
        middle = np.append((least + most) / 2, np.zeros(len(shared) - len(most)))
        if not self._cuts and self._cut(middle, least, most, watch, gap) == math.inf:
            return math.inf
        for rounds in range(_MOST_ROUNDS + 1):
            bound = relax(master, watch, gap / 100, 0.0, cutoff)
            if bound >= cutoff or rounds == _MOST_ROUNDS:
                break
            allowance, assumed = gap / 3 * abs(bound), solver.values(self._costs).sum()
            if (cost := self._cut(solver.values(shared), least, most, watch, gap)) == math.inf:
                return math.inf
            if cost - assumed <= allowance:
                return relax(master, watch, gap / 100, 0.0, cutoff)
        return bound

    def _cut(self, given: Floats, least: Floats, most: Floats, watch: Watch, gap: float) -> float:
        """Add cost ≥ its value + slopes · (shared − given) for each month, and return their sum."""
        count, solver, shared = len(self._others), self.master.solver, _shared(self.master)
        costs = np.array([each.cost(given, watch, gap / 4) for each in self._others])
        if np.isfinite(costs).all():
            slopes = np.array([each.slopes for each in self._others])
            columns = np.column_stack([np.tile(shared, (count, 1)), self._costs])
            values, sides = np.column_stack([-slopes, np.ones(count)]), costs - slopes @ given
            entries = np.repeat(np.arange(count), len(shared) + 1), columns.ravel(), values.ravel()
            rows = solver.add_rows(Rows(sides, np.full(count, np.inf), *entries))
            self._cuts.append((rows, sides, least, most))
        return float(costs.sum())

    def prices(self, bound: float) -> Relaxation:
        """Of the last LP. A month's prices are laid on its first day."""
        master, assets = self.master, len(self.master.problem.assets)
        prices = np.zeros((self._days, len(_shared(master)) - assets))
        prices[self._months[0]] = master.shared_prices()
        for days, other in zip(self._months[1:], self._others, strict=True):
            prices[days[0]] = -other.slopes[assets:].clip(max=0)
        penalty = master.islanding.worst_penalty
        return Relaxation(bound, penalty, prices[:, 0], prices[:, 1:], master.running_price())

    def model_in_full(self, hours: set[int]) -> None:
        """The islanded hours that have been found to matter, as hours of the whole problem."""
        masters = (self.master, *(other.master for other in self._others))
        for days, master in zip(self._months, masters, strict=True):
            own = [24 * days.index(h // 24) + h % 24 for h in sorted(hours) if h // 24 in days]
            master.islanding.add_hours(own)

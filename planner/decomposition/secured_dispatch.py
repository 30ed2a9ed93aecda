"""For a given schedule, a way to run each islanded hour that also secures the island's events.

Running a machine in that hour costs nothing, so in most hours an obvious set of units will do.
"""

from __future__ import annotations

import math

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.decomposition.islanded_dispatch import IslandedDispatch, Supply
from planner.decomposition.obvious_dispatch import obvious_dispatch, ranked_sets
from planner.errors import SolverError
from planner.model.islanding.island_events import IslandRules, add_island_events
from planner.model.notation import Model

_SETS_TRIED = 3
_TOLERANCE_KW = 1e-5


class SecuredDispatch(IslandedDispatch):
    """The `table` has one more row, for each hour's set. That is -1 until the hour has one."""

    def __init__(self, rules: IslandRules) -> None:
        super().__init__(rules.problem)
        self.rules = rules
        self.table = np.vstack([self.table, np.full(rules.problem.hour_count, -1.0)])

    @property
    def sets(self) -> Indices:
        return self.table[-1].astype(np.intp)

    @property
    def responding(self) -> Flags:
        members = np.pad(self.rules.shares > 0, ((0, 1), (0, 0)))
        return np.asarray(members[self.sets].T)

    def complete(self, supply: Supply, paid: float, allowance: float) -> tuple[float, list[int]]:
        """If no dispatch was found for some hours, the penalty is infinite and those are named."""
        penalties = self.try_obvious(supply, paid)
        if len(stuck := np.flatnonzero(np.isinf(penalties))):
            load_kw = (self._problem.demand_kw * self.rules.kept).sum(axis=0)
            return math.inf, stuck[np.argsort(load_kw[stuck], kind="stable")].tolist()
        return self._solve_doubtful(supply, penalties, paid, allowance)

    def try_obvious(self, supply: Supply, paid: float) -> Floats:
        """In the hours that have no dispatch within `paid`. Returns each hour's penalty."""
        penalties = self._penalties(self.table, supply)
        hours = np.flatnonzero(self._in_doubt(penalties, paid))
        for sets in ranked_sets(self.rules, supply, hours)[:_SETS_TRIED] if len(hours) else ():
            if (own := (sets >= 0) & self._in_doubt(penalties[hours], paid)).any():
                table = self.table.copy()
                table[:, hours[own]] = obvious_dispatch(self.rules, supply, sets[own], hours[own])
                penalties = self.offer(table, supply, penalties, paid)
        return penalties

    def offer(self, table: Floats, supply: Supply, penalties: Floats, paid: float) -> Floats:
        """Take another table's hours where they are better than ours, of these `penalties`."""
        offered = self._penalties(table, supply)
        better = self._in_doubt(penalties, paid) & (offered < penalties)
        self.table = np.where(better, table, self.table)
        return np.where(better, offered, penalties)

    def has_dispatch(self, hour: int, supply: Supply) -> bool:
        """Solve the hour exactly, for any dispatch at all."""
        try:
            self._solve(hour, supply, 0.0, math.inf)
        except SolverError:
            return False
        return bool(np.isfinite(self._penalties(self.table, supply)[hour]))

    def values(self, table: Floats, supply: Supply, hours: Indices) -> tuple[Floats, Floats]:
        """As (hours, rows): the room that each condition has for a response, and the response."""
        sets, rules = table[-1, hours].astype(np.intp), self.rules
        powers = rules.powers(self.parts(table)[1][:, hours].T, hours)
        before, response = rules.values(sets, hours, powers)
        return (rules.on_stored @ supply.stored_kwh[:, hours]).T - before, response

    def _penalties(self, table: Floats, supply: Supply) -> Floats:
        hours, meets = np.flatnonzero(table[-1] >= 0), np.zeros(table.shape[1], dtype=bool)
        room, response = self.values(table, supply, hours)
        meets[hours] = (response <= room + _TOLERANCE_KW).all(axis=1)
        meets[hours] &= self.rules.offered[table[-1, hours].astype(np.intp), hours]
        served_kw, output_kw, _ = self.parts(table)
        meets &= np.abs(served_kw.sum(axis=0) - output_kw.sum(axis=0)) <= _TOLERANCE_KW
        meets &= (served_kw * self.rules.dropped <= _TOLERANCE_KW).all(axis=0)
        return np.where(meets, super()._penalties(table, supply), np.inf)

    def _add_hour(self, m: Model, hour: int, supply: Supply) -> None:
        super()._add_hour(m, hour, supply)
        units = dict.fromkeys(np.flatnonzero(supply.most_kw[:, hour]).tolist(), 1)
        units |= dict.fromkeys(np.flatnonzero(supply.most_kvar).tolist(), 1)
        add_island_events(m, self.rules, hour, units, supply.stored_kwh[:, hour].tolist())

"""Which responding sets each hour of a day may still use.

An hour keeps the set that the lossless model chose, until no dispatch makes that set pass.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.events.verdict import names_in
from planner.model.islanding.responding_sets import RespondingSets
from planner.problem.problem import Problem

#: A set is given up when it has missed its cuts twice running, or failed this often running.
_MOST_FAILURES = 8
_MISSED_KW = 1e-4


class SetChoice:
    def __init__(self, day: Problem, sets: RespondingSets) -> None:
        self._sets, self._hours = sets, np.arange(day.hour_count)
        self._forming = np.array([asset.unit.forms_grid for asset in day.assets], dtype=bool)
        self._banned = np.zeros((len(sets.shares), day.hour_count), dtype=bool)
        self._last_set = np.full(day.hour_count, -1)
        self._failures, self._last_missed_kw = np.zeros((2, day.hour_count))

    @property
    def has_bans(self) -> bool:
        return bool(self._banned.any())

    def usable(self, responding: Flags) -> Flags:
        """The hours whose present set is not banned."""
        return ~self._banned[self._sets.find(responding), self._hours]

    def allowed(self, responding: Flags, kept: Flags | np.bool_) -> Flags:
        """As (sets, hours): the present set in the `kept` hours, and any not banned in the rest."""
        present = np.arange(len(self._banned))[:, None] == self._sets.find(responding)
        return np.where(kept, present, ~self._banned)

    def review(
        self,
        responding: Flags,
        reasons: list[str],
        missed_kw: Floats,
        hopeless: Flags | bool = False,
    ) -> Flags:
        """Ban the sets that a round has shown to be hopeless, and return their hours."""
        chosen, failing = self._sets.find(responding), np.array(reasons, dtype=bool)
        same = failing & (chosen == self._last_set)
        self._failures = failing + same * self._failures
        missing = (self._last_missed_kw > _MISSED_KW) & (missed_kw > self._last_missed_kw / 2)
        stuck = (same & missing) | (self._failures >= _MOST_FAILURES) | hopeless
        for hour in np.flatnonzero(stuck):
            self._banned[:, hour] |= self._no_better(chosen[hour], reasons[hour])
        self._last_set, self._last_missed_kw = chosen, missed_kw * failing
        return np.asarray(stuck)

    def _no_better(self, failed: int, reason: str) -> Flags:
        """Only the units that form the grid hold the voltage, so the others cannot mend that.

        Beside another fault, a dip may be only what the dispatch gave up in trying to mend it.
        """
        members = self._sets.members
        on_voltage = all("voltage" in fault for fault in reason.split("; "))
        on_voltage |= {"low", "current"} <= names_in(reason)
        compared = self._forming if on_voltage else slice(None)
        return np.asarray((members[:, compared] == members[failed, compared]).all(axis=1))

"""Charge, discharge and level of one battery."""

from __future__ import annotations

from typing import Any

import numpy as np

from planner.case.problem import next_hour
from planner.case.schema import UnitSpec
from planner.solver.highs import Solver, Variables


class Storage:
    def __init__(self, solver: Solver, spec: UnitSpec, discharge: Variables, built: Any) -> None:
        self._solver, self._capacity_kw, self._discharge = solver, spec.capacity_kw, discharge
        hours, size_kwh = range(len(discharge.items)), spec.storage_kwh or 0.0
        # An islanded battery cannot charge, so it must be able to ramp up to 0.
        ramp_kw = np.inf if spec.ramp_kw_per_h is None else spec.ramp_kw_per_h
        charge = solver.variables("charge", len(hours), 0, min(spec.capacity_kw, ramp_kw))
        level = solver.variables("level", len(hours), 0, size_kwh)
        self.charge, self.level = charge, level
        self.output = [discharge[h] - charge[h] for h in hours]
        self.level_after = [level[h] for h in next_hour(np.array(hours)).tolist()]
        self._one_way_days: set[int] = set()

        eta = spec.efficiency
        solver.constrain(
            "level_balance",
            (self.level_after[h] == level[h] + eta * charge[h] - discharge[h] / eta for h in hours),
        )
        rated = (charge[h] + discharge[h] <= spec.capacity_kw * built for h in hours)
        solver.constrain("storage_rating", rated)
        if not isinstance(built, int):
            solver.constrain("level_if_built", (level[h] <= size_kwh * built for h in hours))

    def forbid_overlap(self) -> bool:
        """Give binaries to each day that charges and discharges at once. Few days ever do."""
        solver, rated_kw = self._solver, self._capacity_kw
        overlap_kw = np.minimum(solver.values(self.charge), solver.values(self._discharge))
        days = set((np.flatnonzero(overlap_kw > 1e-6) // 24).tolist()) - self._one_way_days
        self._one_way_days |= days
        hours = [24 * day + hour for day in sorted(days) for hour in range(24)]
        if hours:
            charging = solver.variables("charging", len(hours), 0, 1, integer=True)
            pairs = list(zip(hours, charging.items, strict=True))
            solver.constrain("one_way", (self.charge[h] <= rated_kw * on for h, on in pairs))
            solver.constrain(
                "one_way", (self._discharge[h] <= rated_kw * (1 - on) for h, on in pairs)
            )
        return bool(hours)

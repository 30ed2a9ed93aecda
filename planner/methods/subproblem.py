"""The paper's feasibility LP: the least change of exchange that the Taylor model calls secure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate
from planner.case.case import Case
from planner.methods.paper import fleets_of
from planner.progress import Watch
from planner.solver.highs import Solver, dot


@dataclass(frozen=True)
class Correction:
    """The LP's optimum, and its duals on the rows that fix the exchange and the parameters."""

    size_kw: float
    by_exchange: float
    by_parameter: Floats


class FeasibilityLP:
    """Linearised about the fleet `built`. Its parameters give (M̄, D̄, R̄, F̄) as `to_sums` @ them."""

    def __init__(self, case: Case, built: Flags, to_sums: Floats) -> None:
        fleet, solver = Aggregate.of(fleets_of(case, built)), Solver()
        fixed = solver.variables("fixed", 1 + to_sums.shape[1], -np.inf, np.inf)
        up, down = solver.variables("correction", 2, 0, np.inf).items
        solver.charge(up + down)
        self._solver = solver
        self._fixing_rows = solver.constrain("fixing", (each == 0 for each in fixed.items)).tolist()

        slopes = taylor.gradients(fleet)[0]
        offsets = analytical.denominators(fleet)[0] - slopes @ fleet.sums[0]
        shares = case.limits.as_array() / case.spec.frequency_hz
        for share, offset, slope in zip(shares, offsets, slopes @ to_sums, strict=True):
            secure_kw = float(share * offset) + dot(share * slope, fixed[1:])
            corrected_kw = fixed[0] + up - down
            solver.constrain("limit", [corrected_kw <= secure_kw, -corrected_kw <= secure_kw])

    def solve(self, exchange_kw: float, parameters: Floats) -> Correction:
        for row, value in zip(self._fixing_rows, [exchange_kw, *parameters], strict=True):
            self._solver.set_row(row, value)
        if not self._solver.solve_relaxed(Watch()):
            raise RuntimeError("the feasibility LP has no solution at its own fleet")
        duals = self._solver.duals()[self._fixing_rows]
        return Correction(self._solver.objective, float(duals[0]), duals[1:])

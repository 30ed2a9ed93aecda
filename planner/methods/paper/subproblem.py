"""The paper's feasibility LP: the least change of exchange that the Taylor model calls secure."""

from __future__ import annotations

from dataclasses import dataclass

import pyomo.core as pyo

from dynamics.arrays import Flags, Floats
from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate
from planner.case.case import Case
from planner.methods.paper.master import fleets_of
from planner.model.notation import Model, Relation, dot
from planner.progress import Watch
from planner.solver.highs import Solver


@dataclass(frozen=True)
class Correction:
    """The LP's optimum, and its duals on the rows that fix the exchange and the parameters."""

    size_kw: float
    by_exchange: float
    by_parameter: Floats


class FeasibilityLP:
    """Linearised about the fleet `built`. Its parameters give (M̄, D̄, R̄, F̄) as `to_sums` @ them.

    Paper, eq. (13), `eq:sub-alg1`, and eq. (16), `eq:sub-alg2`.
    """

    def __init__(self, case: Case, built: Flags, to_sums: Floats) -> None:
        fleet = Aggregate.of(fleets_of(case, built))
        slopes = taylor.gradients(fleet)[0]
        offsets = analytical.denominators(fleet)[0] - slopes @ fleet.sums[0]
        shares = case.limits.as_array() / case.spec.frequency_hz

        m = pyo.ConcreteModel()
        m.given = pyo.Var(range(1 + to_sums.shape[1]))
        m.correction = pyo.Var([1, -1], bounds=(0, None))
        m.size = pyo.Objective(expr=m.correction[1] + m.correction[-1])
        exchange_kw, *parameters = m.given.values()

        @m.Constraint(m.given.index_set())
        def fixing(m: Model, n: int) -> Relation:
            """(13h-l); `solve` sets the right-hand sides."""
            return m.given[n] == 0

        @m.Constraint(range(3), [1, -1])
        def limit(m: Model, metric: int, sign: int) -> Relation:
            """(13b) `eq:nadir-const2`, (13c) `eq:nadir-const22`, (13d) `eq:rocof-const2`,
            (13e) `eq:rocof-const22`, (13f) `eq:qss-const2` and (13g) `eq:qss-const22`."""
            denominator = float(offsets[metric]) + dot(slopes[metric] @ to_sums, parameters)
            corrected_kw = exchange_kw + m.correction[1] - m.correction[-1]
            return sign * corrected_kw <= float(shares[metric]) * denominator

        self._solver = Solver(m)
        self._fixing_rows = self._solver.place(m.fixing)

    def solve(self, exchange_kw: float, parameters: Floats) -> Correction:
        given = [exchange_kw, *parameters]
        self._solver.set_rows(self._fixing_rows, given, given)
        if not self._solver.solve_relaxed(Watch()):
            raise RuntimeError("the feasibility LP has no solution at its own fleet")
        duals = self._solver.duals()[self._fixing_rows]
        return Correction(self._solver.objective, float(duals[0]), duals[1:])

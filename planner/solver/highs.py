"""A Pyomo model kept in step with one HiGHS instance.

Pyomo's own interface cannot add columns to existing rows, swallows Ctrl-C, and passes NaN and
huge coefficients on. This one sends only what is new, and reads solutions as arrays.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from dynamics.arrays import Floats, Indices
from planner.errors import InputError, NoPlanError
from planner.interrupts import deferred_interrupt
from planner.progress import OutOfTimeError, Watch

_STATUS = highspy.HighsModelStatus
_NO_SOLUTION = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible, _STATUS.kObjectiveBound)
_DUAL, _PRIMAL = 1, 4
_LARGEST_COEFFICIENT = 1e14
_MIP_TOLERANCE = 1e-7
_OPTIONS = {
    "output_flag": False,
    "mip_feasibility_tolerance": _MIP_TOLERANCE,
    # Our MILPs are small and nearly integral, so these cost more than they find.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True)
class Variables:
    """A run of Pyomo variables, and their columns in HiGHS."""

    items: list[Any]
    columns: Indices

    def __getitem__(self, index: Any) -> Any:
        return self.items[index]


@dataclass(frozen=True)
class IntegerResult:
    """`bound` is proven. If `solved`, the solver holds a solution."""

    bound: float
    solved: bool
    timed_out: bool


def dot(coefficients: ArrayLike, variables: Sequence[Any]) -> Any:
    """A linear expression, built without Pyomo's slower operators."""
    factors = np.broadcast_to(coefficients, len(variables)).tolist()
    pairs = zip(factors, variables, strict=True)
    return LinearExpression([MonomialTermExpression(pair) for pair in pairs if pair[0]])


class Solver:
    def __init__(self, cost_scale: float = 1.0) -> None:
        self.model = pyo.ConcreteModel()
        self.model.costs = pyo.Expression(pyo.Any)
        self.highs = highspy.Highs()
        self._set(**_OPTIONS)
        self._scale = cost_scale
        self._column_of: dict[int, int] = {}
        self._cost, self._lower, self._upper, self._values = np.zeros((4, 0))
        self._integer: Indices = np.zeros(0, dtype=np.intp)
        self._solution: Any = None
        self._pressed = threading.Event()

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS refused the option {name} = {value}")

    def _family(self, name: str, kind: Any) -> Any:
        if self.model.component(name) is None:
            self.model.add_component(name, kind())
        return self.model.component(name)

    def variables(
        self, name: str, count: int, lower: ArrayLike, upper: ArrayLike, *, integer: bool = False
    ) -> Variables:
        family = self._family(name, pyo.VarList)
        columns = self._new_columns(np.zeros(count), lower, upper)
        items = [family.add() for _ in range(count)]
        bounds = self._lower[columns].tolist(), self._upper[columns].tolist()
        for item, column, low, high in zip(items, columns.tolist(), *bounds, strict=True):
            item.bounds = low, high
            if integer:
                item.domain = pyo.Integers
            self._column_of[id(item)] = column
        if integer:
            self._integer = np.append(self._integer, columns)
        return Variables(items, columns)

    def constrain(self, name: str, relations: Iterable[Any]) -> Indices:
        """Add rows to the family `name`, and return their numbers."""
        family = self._family(name, pyo.ConstraintList)
        first = self.highs.getNumRow()
        lower, upper, starts = [], [], []
        columns: list[int] = []
        values: list[float] = []
        for relation in relations:
            low, body, high = family.add(relation).to_bounded_expression(True)
            linear = generate_standard_repn(body, quadratic=False)
            lower.append(-math.inf if low is None else low - linear.constant)
            upper.append(math.inf if high is None else high - linear.constant)
            starts.append(len(columns))
            columns += [self._column_of[id(item)] for item in linear.linear_vars]
            values += linear.linear_coefs
        _check_finite(values, name)
        self.highs.addRows(len(starts), lower, upper, len(values), starts, columns, values)
        return np.arange(first, first + len(starts))

    def charge(self, expression: Any) -> None:
        """Add a term to the objective."""
        self.model.costs[len(self.model.costs)] = expression
        linear = generate_standard_repn(expression, quadratic=False)
        _check_finite(linear.linear_coefs, "cost")
        columns = np.array(
            [self._column_of[id(item)] for item in linear.linear_vars], dtype=np.intp
        )
        self._cost[columns] += linear.linear_coefs
        self.highs.changeColsCost(len(columns), columns, self._cost[columns] * self._scale)
        offset = self.highs.getObjectiveOffset()[1] + linear.constant * self._scale
        self.highs.changeObjectiveOffset(offset)

    def add_columns(self, cost: Floats, rows: Indices, values: Floats, upper: float) -> Indices:
        """Add columns from 0 to `upper` to existing rows, with (columns, entries) of each."""
        entries = np.abs(values) > 1e-9
        starts = np.cumsum(entries.sum(axis=1)) - entries.sum(axis=1)
        return self._new_columns(cost, 0, upper, (starts, rows[entries], values[entries]))

    def _new_columns(
        self, cost: Floats, lower: ArrayLike, upper: ArrayLike, matrix: Any = ((), (), ())
    ) -> Indices:
        first, count = len(self._cost), len(cost)
        low, high = (np.broadcast_to(each, count).astype(float) for each in (lower, upper))
        self.highs.addCols(count, cost * self._scale, low, high, len(matrix[2]), *matrix)
        self._cost = np.append(self._cost, cost)
        self._lower, self._upper = np.append(self._lower, low), np.append(self._upper, high)
        self._values = np.append(self._values, np.zeros(count))
        return np.arange(first, first + count)

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self.highs.changeColsBounds(
            len(columns), columns, self._lower[columns], self._upper[columns]
        )

    def set_row(self, row: int, value: float) -> None:
        """Change the right-hand side of an equality."""
        self.highs.changeRowBounds(row, value, value)

    def values(self, of: Variables | Indices) -> Floats:
        return self._values[of.columns if isinstance(of, Variables) else of]

    @property
    def objective(self) -> float:
        return float(self._cost @ self._values + self.highs.getObjectiveOffset()[1] / self._scale)

    @property
    def integral(self) -> bool:
        values = self._values[self._integer]
        return bool((np.abs(values - values.round()) < 1e-8).all())

    def duals(self) -> Floats:
        """Of every row in the last relaxed solve: the objective's slope in its right-hand side."""
        return np.array(self._solution.row_dual) / self._scale

    def reduced_costs(self, columns: Indices) -> Floats:
        return np.array(self._solution.col_dual)[columns] / self._scale

    def entries(self, column: int) -> tuple[Indices, Floats]:
        """The rows that a column stands in, and its coefficients there."""
        count = self.highs.getCol(column)[-1]
        _, rows, values = self.highs.getColEntries(column)
        return rows[:count], values[:count]

    def solve_relaxed(self, watch: Watch, *, primal: bool = False) -> bool:
        """Solve with integers relaxed; False if infeasible. `primal` suits a few new columns."""
        status = None
        for afresh in (False, True):  # a stale basis now and then leaves simplex stuck
            if afresh:
                self.highs.clearSolver()
            # For an LP, HiGHS counts the limit from the instance's first solve.
            self._set(time_limit=self.highs.getRunTime() + watch.remaining_s())
            self._set(simplex_strategy=_PRIMAL if primal and not afresh else _DUAL)
            status = self._run()
            if status in _NO_SOLUTION:
                return False
            if status == _STATUS.kTimeLimit:
                raise OutOfTimeError
            if status in (_STATUS.kOptimal, _STATUS.kModelEmpty):
                self._read()
                return True
        raise _failure(status)

    def solve_integer(
        self, watch: Watch, gap: float, allowance: float, cutoff: float = math.inf
    ) -> IntegerResult:
        """Solve to a relative `gap` or an absolute `allowance`, seeking only below `cutoff`."""
        if not len(self._integer):
            solved = self.solve_relaxed(watch)
            return IntegerResult(self.objective if solved else math.inf, solved, False)
        self._set(time_limit=watch.remaining_s(), objective_bound=cutoff * self._scale)
        self._set(simplex_strategy=_DUAL, mip_rel_gap=gap, mip_abs_gap=allowance * self._scale)
        basis = self.highs.getBasis()
        self._mark_integers(True)
        self.highs.cbMipInterrupt.subscribe(self._stop_if_pressed)
        try:
            status = self._run()
            if status == _STATUS.kSolveError:
                # Rare, on large feeders. The caller solves the LP again, and plans are audited.
                self.highs.clearSolver()
                self._set(presolve="off", mip_feasibility_tolerance=10 * _MIP_TOLERANCE)
                status = self._run()
                self._set(presolve="choose", mip_feasibility_tolerance=_MIP_TOLERANCE)
            info = self.highs.getInfo()
            solved = info.primal_solution_status == 2
            if solved:
                self._read()
            bound = math.inf if status in _NO_SOLUTION else info.mip_dual_bound / self._scale
        finally:
            self.highs.cbMipInterrupt.clear()
            self._mark_integers(False)
            self._set(objective_bound=math.inf)
        if basis.valid:
            self.highs.setBasis(basis)
        if status not in (*_NO_SOLUTION, _STATUS.kOptimal, _STATUS.kTimeLimit):
            raise _failure(status)
        return IntegerResult(min(bound, cutoff), solved, status == _STATUS.kTimeLimit)

    @contextmanager
    def integers_fixed(self, discouraged: Indices) -> Iterator[None]:
        """Hold the integers at their rounded values, and break ties against `discouraged`."""
        columns = self._integer
        bounds, rounded = (
            (self._lower[columns], self._upper[columns]),
            self._values[columns].round(),
        )
        cost = self._cost[discouraged] * self._scale
        self.set_bounds(columns, rounded, rounded)
        self.highs.changeColsCost(len(discouraged), discouraged, cost + 2e-6)
        try:
            yield
        finally:
            self.set_bounds(columns, *bounds)
            self.highs.changeColsCost(len(discouraged), discouraged, cost)

    def _mark_integers(self, integer: bool) -> None:
        kinds = np.full(len(self._integer), integer, dtype=np.uint8)
        self.highs.changeColsIntegrality(len(kinds), self._integer, kinds)

    def _stop_if_pressed(self, event: Any) -> None:
        if self._pressed.is_set():
            event.interrupt()

    def _run(self) -> Any:
        with deferred_interrupt() as self._pressed:
            self.highs.run()
        return self.highs.getModelStatus()

    def _read(self) -> None:
        self._solution = self.highs.getSolution()
        self._values = np.array(self._solution.col_value)


def _check_finite(values: Sequence[float], family: str) -> None:
    if not (np.abs(values) < _LARGEST_COEFFICIENT).all():
        raise InputError(
            f"A coefficient of '{family}' is too large for the solver. Check the case's sizes and "
            "prices, or state money in a larger unit."
        )


def _failure(status: Any) -> NoPlanError:
    return NoPlanError(
        f"HiGHS gave up ({status.name.removeprefix('k')}). "
        "Look for sizes or prices that differ by many orders of magnitude."
    )

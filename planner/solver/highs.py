"""Solve with HiGHS, recover from its numerical failures, and read solutions as arrays."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from dynamics.arrays import Floats, Indices
from planner.errors import SolverError
from planner.interrupts import deferred_interrupt
from planner.progress import OutOfTimeError, Watch
from planner.solver.matrix import Matrix

_STATUS = highspy.HighsModelStatus
_NO_SOLUTION = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible, _STATUS.kObjectiveBound)
_DUAL, _PRIMAL = 1, 4
_OPTIONS = {
    "output_flag": False,
    "solver": "choose",
    "presolve": "choose",
    "ipm_iteration_limit": 300,  # it can go round for ever on an LP that simplex has failed on
    "mip_feasibility_tolerance": 1e-7,
    # Our MILPs are small and nearly integral, so these cost more than they find.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
#: After a numerical failure, each of these is tried in a fresh instance.
_LP_RETRIES: tuple[dict[str, object], ...] = ({}, {"presolve": "off"}, {"solver": "ipm"})
_MIP_RETRIES: tuple[dict[str, object], ...] = (
    {"mip_feasibility_tolerance": 1e-6},
    {"mip_feasibility_tolerance": 1e-5, "presolve": "off"},
)
_TIE_BREAK = 2e-6


@dataclass(frozen=True)
class IntegerResult:
    """`bound` is proven. If `solved`, the solver holds a solution."""

    bound: float
    solved: bool
    timed_out: bool = False


class Solver(Matrix):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._set(**_OPTIONS)
        self._solution: Any = None
        self._pressed = threading.Event()
        #: The first optimal basis of earlier models, by their size. Like models may share it.
        self.bases: dict[tuple[int, int], Any] = {}

    def values(self, of: Any) -> Floats:
        """Of a Pyomo variable, or of some columns."""
        return self._values[of if isinstance(of, np.ndarray) else self.place(of)]

    @property
    def objective(self) -> float:
        return float(self._cost @ self._values + self.highs.getObjectiveOffset()[1] / self._scale)

    @property
    def integral(self) -> bool:
        values = self._values[self._integer]
        return bool((np.abs(values - values.round()) < 1e-8).all())

    def adopt_fixed_integers(self) -> bool:
        """If their bounds fix all the integers, take those as their values."""
        lower, upper = self.bounds(self._integer)
        if fixed := bool((lower == upper).all()):
            self._values[self._integer] = lower
        return fixed

    def duals(self) -> Floats:
        """Of every row in the last relaxed solve: the objective's slope in its right-hand side."""
        return np.array(self._solution.row_dual) / self._scale

    def reduced_costs(self, of: Any) -> Floats:
        columns = of if isinstance(of, np.ndarray) else self.place(of)
        return np.array(self._solution.col_dual)[columns] / self._scale

    def solve_relaxed(self, watch: Watch, *, primal: bool = False) -> bool:
        """Solve with integers relaxed; False if infeasible. `primal` suits a few new columns."""
        size, first = (self.highs.getNumRow(), len(self._cost)), self._solution is None
        if first and size in self.bases:
            self.highs.setBasis(self.bases[size])
        for retry in (None, *_LP_RETRIES):
            with self._attempt(retry):
                # For an LP, HiGHS counts the limit from the instance's first solve.
                self._set(time_limit=self.highs.getRunTime() + watch.remaining_s())
                self._set(simplex_strategy=_PRIMAL if primal and retry is None else _DUAL)
                status = self._run()
            if status in _NO_SOLUTION:
                return False
            if status == _STATUS.kTimeLimit:
                raise OutOfTimeError
            if status in (_STATUS.kOptimal, _STATUS.kModelEmpty):
                if first:
                    self.bases[size] = self.highs.getBasis()
                self._read()
                return True
        raise SolverError

    def solve_integer(
        self,
        watch: Watch,
        gap: float,
        allowance: float,
        cutoff: float = math.inf,
        *,
        only: Indices | None = None,
    ) -> IntegerResult:
        """Solve to a relative `gap` or an absolute `allowance`, seeking only below `cutoff`.

        With `only`, just those columns need be whole.
        If HiGHS fails every time, the result has no solution and proves nothing.
        """
        if not len(self._integer):
            solved = self.solve_relaxed(watch)
            return IntegerResult(self.objective if solved else math.inf, solved)
        retries, whole = [None, *_MIP_RETRIES], self._integer if only is None else only
        while retries:
            retry = retries.pop(0)
            with self._attempt(retry), self._as_mip(whole, cutoff):
                self._set(time_limit=watch.remaining_s(), simplex_strategy=_DUAL)
                self._set(mip_rel_gap=gap, mip_abs_gap=allowance * self._scale)
                status, info = self._run(), self.highs.getInfo()
                if solved := self.highs.getSolution().value_valid:
                    self._read()
            if status in _NO_SOLUTION and cutoff == math.inf and retries:
                del retries[:-1]  # after presolve, HiGHS's cuts can wrongly remove every solution
                continue
            if status in _NO_SOLUTION:
                return IntegerResult(cutoff, solved and info.primal_solution_status == 2)
            bound = min(info.mip_dual_bound / self._scale, cutoff)
            if status in (_STATUS.kOptimal, _STATUS.kTimeLimit):
                return IntegerResult(bound, solved, status == _STATUS.kTimeLimit)
            # Its last check may refuse good integers because a row is out by a rounding error.
            if solved and info.valid:
                with self.integers_fixed():
                    if self.solve_relaxed(watch):
                        return IntegerResult(min(bound, self.objective), True)
        return IntegerResult(-math.inf, False)

    def dive(self, watch: Watch) -> bool:
        """Seek any integer solution by LPs alone, rounding one variable at a time."""
        columns = self._integer
        lower, upper = self._lower[columns], self._upper[columns]
        untried = [(lower, upper)]
        try:
            for _ in range(10 * len(columns) + 1):
                low, high = untried.pop()
                self.set_bounds(columns, low, high)
                if self.solve_relaxed(watch):
                    if self.integral:
                        return True
                    values = self._values[columns]
                    fraction = (values + 1e-8) % 1
                    chosen = np.arange(len(columns)) == fraction.argmax()
                    untried.append((low, np.where(chosen, np.floor(values), high)))
                    untried.append((np.where(chosen, np.ceil(values), low), high))
                if not untried:
                    break
            return False
        finally:
            self.set_bounds(columns, lower, upper)

    @contextmanager
    def integers_fixed(
        self, discouraged: Indices | None = None, weights: Floats | float = 1.0
    ) -> Iterator[None]:
        """Hold the integers at their rounded values, and break ties against `discouraged`."""
        columns, rounded = self._integer, self._values[self._integer].round()
        lower, upper = self._lower[columns], self._upper[columns]
        discouraged = columns[:0] if discouraged is None else discouraged
        cost = self._cost[discouraged] * self._scale
        self.set_bounds(columns, rounded, rounded)
        self.highs.changeColsCost(len(discouraged), discouraged, cost + _TIE_BREAK * weights)
        try:
            yield
        finally:
            self.set_bounds(columns, lower, upper)
            self.highs.changeColsCost(len(discouraged), discouraged, cost)

    @contextmanager
    def _attempt(self, retry: dict[str, object] | None) -> Iterator[None]:
        """A retry starts afresh, since a stale basis or scaling is the usual cause."""
        if retry is not None:
            problem, self.highs = self.highs.getLp(), highspy.Highs()
            self._set(**_OPTIONS | retry)
            self.highs.passModel(problem)
        try:
            yield
        finally:
            self._set(**{name: _OPTIONS[name] for name in retry or ()})

    @contextmanager
    def _as_mip(self, columns: Indices, cutoff: float) -> Iterator[None]:
        count, basis = len(columns), self.highs.getBasis()
        self._set(objective_bound=cutoff * self._scale)
        self.highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
        self.highs.cbMipInterrupt.subscribe(self._stop_if_pressed)
        try:
            yield
        finally:
            self.highs.cbMipInterrupt.clear()
            self.highs.changeColsIntegrality(count, columns, np.zeros(count, dtype=np.uint8))
            self._set(objective_bound=math.inf)
        if basis.valid:
            self.highs.setBasis(basis)

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS refused the option {name} = {value}")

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

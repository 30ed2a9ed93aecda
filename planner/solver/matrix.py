"""A Pyomo model kept in step with the columns and rows of one HiGHS instance.

Pyomo's own interface cannot add columns to existing rows, swallows Ctrl-C, and passes NaN and
huge coefficients on. This one sends only what is new.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.repn import generate_standard_repn

from dynamics.arrays import Floats, Indices
from planner.errors import InputError

_LARGEST_COEFFICIENT = 1e14


class Rows(NamedTuple):
    """A family of constraints by its entries. A generated variable's column is −1 − its number."""

    lower: list[float]
    upper: list[float]
    row: Indices
    column: Indices
    value: Floats


class Matrix:
    """Costs are sent times `cost_scale`.

    A variable in `generated` gets no column. It stands for a sum over columns that are yet to be
    added, so its entries are kept aside in `generated_entries`, as rows, numbers and values.
    """

    def __init__(self, model: Any, cost_scale: float = 1.0, generated: Sequence[Any] = ()) -> None:
        self.model, self.highs, self._scale = model, highspy.Highs(), cost_scale
        self.highs.setOptionValue("output_flag", False)
        self._column_of = {id(variable): -1 - n for n, variable in enumerate(generated)}
        self.generated_entries: list[tuple[Indices, Indices, Floats]] = []
        #: Each family of constraints that was loaded, by name.
        self.loaded: dict[str, Rows] = {}
        self._places: dict[int, Indices] = {}
        self._cost, self._lower, self._upper, self._values = np.zeros((4, 0))
        self._integer: Indices = np.zeros(0, dtype=np.intp)
        self.load(model)

    def load(self, block: Any) -> None:
        """Send the variables, constraints and objective of a new block."""
        items: list[Any] = []
        for family in block.component_objects(pyo.Var):
            own = [item for item in family.values() if id(item) not in self._column_of]
            self._places[id(family)] = len(self._cost) + len(items) + np.arange(len(own))
            items += own
        bounds = np.array([item.bounds for item in items], dtype=float).reshape(-1, 2)
        lower, upper = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T
        columns = self.add_columns(np.zeros(len(items)), lower, upper)
        self._column_of.update(zip(map(id, items), columns.tolist(), strict=True))
        whole = [item.domain is not pyo.Reals for item in items]
        self._integer = np.append(self._integer, columns[whole])
        for family in block.component_objects(pyo.Constraint):
            rows = self.loaded[family.name] = self._compile(family.values(), family.local_name)
            self._places[id(family)] = self.add_rows(rows)
        for objective in block.component_objects(pyo.Objective, active=True):
            self.charge(objective.expr)

    def constrain(self, name: str, relations: Iterable[Any]) -> Indices:
        """Add lazy constraints or cuts to the model's list `name`, and return their rows."""
        if self.model.component(name) is None:
            self.model.add_component(name, pyo.ConstraintList())
        return self.add_rows(self._compile(map(self.model.component(name).add, relations), name))

    def place(self, family: Any) -> Indices:
        """The columns of a Pyomo variable or the rows of a constraint, in its index's order."""
        return self._places[id(family)]

    def columns(self, variables: Iterable[Any]) -> Indices:
        return np.array([self._column_of[id(item)] for item in variables], dtype=np.intp)

    def _compile(self, constraints: Iterable[Any], name: str) -> Rows:
        lower, upper, sizes = [], [], []
        columns: list[int] = []
        values: list[float] = []
        for constraint in constraints:
            low, body, high = constraint.to_bounded_expression(True)
            linear = generate_standard_repn(body, quadratic=False)
            lower.append(-math.inf if low is None else low - linear.constant)
            upper.append(math.inf if high is None else high - linear.constant)
            sizes.append(len(linear.linear_vars))
            columns += [self._column_of[id(item)] for item in linear.linear_vars]
            values += linear.linear_coefs
        _check_finite(values, name)
        row = np.repeat(np.arange(len(sizes)), sizes)
        return Rows(lower, upper, row, np.array(columns, np.intp), np.array(values, float))

    def add_rows(self, rows: Rows) -> Indices:
        first, count, real = self.highs.getNumRow(), len(rows.lower), rows.column >= 0
        if not real.all():
            aside = first + rows.row[~real], -1 - rows.column[~real], rows.value[~real]
            self.generated_entries.append(aside)
        if count:
            starts = np.searchsorted(rows.row[real], np.arange(count))
            entries = int(real.sum()), starts, rows.column[real], rows.value[real]
            self.highs.addRows(count, rows.lower, rows.upper, *entries)
        return np.arange(first, first + count)

    def charge(self, expression: Any) -> None:
        """Add a term to the objective."""
        linear = generate_standard_repn(expression, quadratic=False)
        _check_finite(linear.linear_coefs, "cost")
        columns = self.columns(linear.linear_vars)
        self.set_costs(columns, self._cost[columns] + linear.linear_coefs)
        offset = self.highs.getObjectiveOffset()[1] + linear.constant * self._scale
        self.highs.changeObjectiveOffset(offset)

    def add_columns(
        self, cost: Floats, lower: ArrayLike, upper: ArrayLike, matrix: Any = ((), (), ())
    ) -> Indices:
        """`matrix` holds their entries in existing rows, as column starts, rows and values."""
        first, count = len(self._cost), len(cost)
        low, high = (np.broadcast_to(each, count).astype(float) for each in (lower, upper))
        self.highs.addCols(count, cost * self._scale, low, high, len(matrix[2]), *matrix)
        self._cost = np.append(self._cost, cost)
        self._lower, self._upper = np.append(self._lower, low), np.append(self._upper, high)
        self._values = np.append(self._values, np.zeros(count))
        return np.arange(first, first + count)

    def add_slacks(self, rows: Indices, sign: float, cost: float) -> Indices:
        """Let each row be missed at a price: from below with sign 1, from above with −1."""
        entries = np.arange(len(rows)), rows, np.full(len(rows), float(sign))
        return self.add_columns(np.full(len(rows), float(cost)), 0, np.inf, entries)

    def set_costs(self, columns: Indices, cost: ArrayLike) -> None:
        self._cost[columns] = cost
        self.highs.changeColsCost(len(columns), columns, self._cost[columns] * self._scale)

    def bounds(self, columns: Indices) -> tuple[Floats, Floats]:
        return self._lower[columns], self._upper[columns]

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self.highs.changeColsBounds(
            len(columns), columns, self._lower[columns], self._upper[columns]
        )

    def set_row(self, row: int, value: float) -> None:
        """Change the right-hand side of an equality."""
        self.highs.changeRowBounds(row, value, value)

    def entries(self, column: int) -> tuple[Indices, Floats]:
        """The rows that a column is in, and its coefficients there."""
        count = self.highs.getCol(column)[-1]
        _, rows, values = self.highs.getColEntries(column)
        return rows[:count], values[:count]


def _check_finite(values: Sequence[float], family: str) -> None:
    if not (np.abs(values) < _LARGEST_COEFFICIENT).all():
        raise InputError(
            f"A coefficient of '{family}' is too large for the solver. Check the case's sizes and "
            "prices, or state money in a larger unit."
        )

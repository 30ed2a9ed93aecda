"""A Pyomo model kept in step with the columns and rows of one HiGHS instance.

Pyomo's own interface cannot add columns to existing rows, swallows Ctrl-C, and passes NaN and
huge coefficients on. This one sends only what is new.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from dynamics.arrays import Floats, Indices
from planner.solver.compiled import CompiledBlock, Expressions, Numbering, Rows


class Matrix:
    """Costs are sent times `cost_scale`. `model` may extend a `base`, filled with `inputs`.

    A generated variable gets no column. It stands for a sum over columns that are yet to be added,
    so its entries are kept aside in `generated_entries`, as rows, numbers and values.
    """

    def __init__(
        self,
        model: Any,
        cost_scale: float = 1.0,
        base: CompiledBlock | None = None,
        inputs: ArrayLike = (),
    ) -> None:
        self.model, self.highs, self._scale = model, highspy.Highs(), cost_scale
        self.highs.setOptionValue("output_flag", False)
        self._numbering = copy.copy(base.numbering) if base else Numbering()
        self._numbering.column_of = dict(self._numbering.column_of)
        self._inputs = np.append(1.0, inputs)
        self.generated_entries: list[tuple[Indices, Indices, Floats]] = []
        self._places: dict[int, Indices] = {}
        self._cost, self._lower, self._upper, self._values = np.zeros((4, 0))
        self._integer: Indices = np.zeros(0, dtype=np.intp)
        if base:
            self._send(base)
        self.load(model)

    def load(self, block: Any) -> None:
        """Send the variables, constraints and objective of a new block."""
        self._send(CompiledBlock(block, self._numbering, len(self._cost)))

    def _send(self, block: CompiledBlock) -> None:
        columns = self.add_columns(np.zeros(len(block.whole)), block.lower, block.upper)
        self._integer = np.append(self._integer, columns[block.whole])
        rows = self.add_rows(block.constraints.filled(self._inputs))
        self._places |= block.columns | {key: rows[own] for key, own in block.rows.items()}
        cost = block.cost.filled(self._inputs)
        self.set_costs(cost.column, self._cost[cost.column] + cost.value)
        offset = self.highs.getObjectiveOffset()[1] - cost.upper[0] * self._scale
        self.highs.changeObjectiveOffset(offset)

    def constrain(self, name: str, relations: Iterable[Any]) -> Indices:
        """Add lazy constraints or cuts to the model's list `name`, and return their rows."""
        if not (relations := list(relations)):
            return np.zeros(0, dtype=np.intp)
        if self.model.component(name) is None:
            self.model.add_component(name, pyo.ConstraintList())
        added = map(self.model.component(name).add, relations)
        rows = Expressions((each.to_bounded_expression(True) for each in added), self._numbering)
        return self.add_rows(rows.filled(self._inputs))

    def place(self, family: Any) -> Indices:
        """The columns of a Pyomo variable or the rows of a constraint, in its index's order."""
        return self._places[id(family)]

    def columns(self, variables: Iterable[Any]) -> Indices:
        return np.array([self._numbering.column_of[id(item)] for item in variables], dtype=np.intp)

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

    def costs(self, columns: Indices) -> Floats:
        return self._cost[columns]

    def bounds(self, columns: Indices) -> tuple[Floats, Floats]:
        return self._lower[columns], self._upper[columns]

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self.highs.changeColsBounds(
            len(columns), columns, self._lower[columns], self._upper[columns]
        )

    def set_rows(self, rows: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        for row, low, high in np.broadcast(rows, lower, upper):
            self.highs.changeRowBounds(row, low, high)

    def entries(self, column: int) -> tuple[Indices, Floats]:
        """The rows that a column is in, and its coefficients there."""
        count = self.highs.getCol(column)[-1]
        _, rows, values = self.highs.getColEntries(column)
        return rows[:count], values[:count]

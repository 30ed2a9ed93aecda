"""A Pyomo block as arrays, compiled once and then filled with any number of sets of data.

The data are *inputs*: variables that get no column, but a value each time the block is used. They
may multiply a variable or stand alone. (Pyomo's mutable parameters are far slower to evaluate.)
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from dynamics.arrays import Flags, Floats, Indices
from planner.errors import InputError

_LARGEST_COEFFICIENT = 1e14
#: The column of a term that has no variable.
_CONSTANT = -(2**30)


class Rows(NamedTuple):
    """Constraints by their entries. A generated variable's column is −1 − its number."""

    lower: Floats
    upper: Floats
    row: Indices
    column: Indices
    value: Floats


class Numbering:
    """The column of each variable, and the place of each input. Input 0 is the number 1."""

    def __init__(self, generated: Sequence[Any] = (), inputs: Sequence[Any] = ()) -> None:
        self.column_of = {id(item): -1 - n for n, item in enumerate(generated)}
        self.input_of = {id(item): 1 + n for n, item in enumerate(inputs)}


class Expressions:
    """Rows whose entries are each a sum of factor × input."""

    def __init__(self, relations: Iterable[Any], numbering: Numbering) -> None:
        column_of, input_of = numbering.column_of, numbering.input_of
        bounds, parts = [], []
        for row, (low, body, high) in enumerate(relations):
            bounds.append((-math.inf if low is None else low, math.inf if high is None else high))
            found = generate_standard_repn(body)
            parts.append((row, _CONSTANT, 0, found.constant))
            for item, factor in zip(map(id, found.linear_vars), found.linear_coefs, strict=True):
                place = input_of.get(item, 0)
                parts.append((row, _CONSTANT if place else column_of[item], place, factor))
            for pair, factor in zip(found.quadratic_vars, found.quadratic_coefs, strict=True):
                given, item = map(id, pair if id(pair[0]) in input_of else pair[::-1])
                parts.append((row, column_of[item], input_of[given], factor))
        self._bounds = np.array(bounds, dtype=float).reshape(-1, 2).T
        *places, self._factor = np.array(parts, dtype=float).reshape(-1, 4).T
        row, column, self._input = (each.astype(np.intp) for each in places)
        entries, self._entry = np.unique((row << 32) + column - _CONSTANT, return_inverse=True)
        self._row, self._column = entries >> 32, (entries & (2**32 - 1)) + _CONSTANT

    def __len__(self) -> int:
        return self._bounds.shape[1]

    def filled(self, inputs: Floats) -> Rows:
        values = np.bincount(self._entry, self._factor * inputs[self._input], len(self._row))
        constant = self._column == _CONSTANT
        if not (np.abs(values[~constant]) < _LARGEST_COEFFICIENT).all():
            raise InputError(
                "A coefficient of the model is too large for the solver. Check the case's sizes and"
                " prices, or state money in a larger unit."
            )
        kept = ~constant & (values != 0)
        lower, upper = self._bounds - values[constant]
        return Rows(lower, upper, self._row[kept], self._column[kept], values[kept])


class CompiledBlock:
    """Its columns are numbered from `first_column`, and are added to `numbering`."""

    def __init__(self, block: Any, numbering: Numbering, first_column: int = 0) -> None:
        self.numbering = numbering
        #: The columns of each family of variables, and the block's own rows of each constraint.
        self.columns: dict[int, Indices] = {}
        self.rows: dict[int, Indices] = {}
        items: list[Any] = []
        for family in block.component_objects(pyo.Var):
            own = [
                item
                for item in family.values()
                if id(item) not in numbering.column_of and id(item) not in numbering.input_of
            ]
            self.columns[id(family)] = first_column + len(items) + np.arange(len(own))
            items += own
        numbering.column_of.update((id(item), first_column + n) for n, item in enumerate(items))
        bounds = np.array([item.bounds for item in items], dtype=float).reshape(-1, 2)
        self.lower, self.upper = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T
        self.whole: Flags = np.array([item.domain is not pyo.Reals for item in items], dtype=bool)
        relations: list[Any] = []
        for family in block.component_objects(pyo.Constraint):
            self.rows[id(family)] = len(relations) + np.arange(len(family))
            relations += [each.to_bounded_expression(True) for each in family.values()]
        self.constraints = Expressions(relations, numbering)
        cost = sum(each.expr for each in block.component_objects(pyo.Objective, active=True))
        self.cost = Expressions([(0, cost, 0)], numbering)

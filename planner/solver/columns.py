"""Dantzig-Wolfe columns for a model that is made of like stages, such as hours."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.solver.matrix import Matrix

# A weight never passes 1. With a finite bound, dual simplex takes a new column without restarting.
_LOOSE_BOUND = 2.0


class GeneratedColumns:
    """The matrix's generated variables form a table of (kinds, stages).

    A column is a point: a value of each kind for one stage. The stage's variables are then the
    weighted sum of its points.
    """

    def __init__(self, matrix: Matrix, kinds: int, stages: int) -> None:
        self._matrix, self._shape = matrix, (kinds, stages)
        rows, variables, values = map(np.concatenate, zip(*matrix.generated_entries, strict=True))
        # Each stage's entries, padded with zeros. SciPy's sparse arrays would have Pyomo import all
        # of scipy.stats, which takes each worker over a second.
        kind, stage = np.divmod(variables, stages)
        order = np.lexsort((rows, stage))
        place = np.arange(len(order)) - np.searchsorted(stage[order], stage[order])
        self._kind, self._row = np.zeros((2, stages, place.max() + 1), dtype=np.intp)
        self._value = np.zeros(self._row.shape)
        for table, each in ((self._kind, kind), (self._row, rows), (self._value, values)):
            table[stage[order], place] = each[order]
        self._added: list[tuple[Indices, Indices, Floats]] = []

    def prices(self, duals: Floats) -> Floats:
        """What one of each variable is worth to the LP, as (kinds, stages)."""
        found = np.zeros(self._shape)
        stages = np.arange(self._shape[1])[:, None]
        np.add.at(found, (self._kind, stages), self._value * duals[self._row])
        return found

    def add(self, stages: Indices, points: Floats, owners: Indices) -> None:
        """Add a column for each row of `points` (columns, kinds), with its owner for `allow`."""
        count = len(stages)
        # A tolerance of 1e-7 on a weight would be 3e-5 in a row that holds it times 300.
        scale = 2.0 ** np.log2(np.abs(points).max(axis=1)).round()
        values = np.where(np.abs(points) > 1e-9, points / scale[:, None], 0.0)
        parts = np.take_along_axis(values, self._kind[stages], axis=1) * self._value[stages]
        column, place = np.nonzero(parts)
        # Two kinds may be in one row.
        keys = column * (rows := int(self._row.max()) + 1) + self._row[stages[column], place]
        keys, same = np.unique(keys, return_inverse=True)
        sums = np.bincount(same, parts[column, place], len(keys))
        entries = np.searchsorted(keys, rows * np.arange(count)), keys % rows, sums
        columns = self._matrix.add_columns(np.zeros(count), 0, _LOOSE_BOUND * scale, entries)
        self._added.append((columns, owners, _LOOSE_BOUND * scale))

    def allow(self, owners: Indices) -> None:
        """Hold the columns of all other owners at 0."""
        if self._added:
            columns, owner, most = map(np.concatenate, zip(*self._added, strict=True))
            self._matrix.set_bounds(columns, 0, most * np.isin(owner, owners))

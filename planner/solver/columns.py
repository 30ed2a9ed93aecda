"""Dantzig-Wolfe columns for a model that is made of like stages, such as hours."""

from __future__ import annotations

import numpy as np
from scipy import sparse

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
        shape = kinds * stages, matrix.highs.getNumRow()
        self._entries = sparse.csr_array((values, (variables, rows)), shape=shape)
        self._added: list[tuple[Indices, Indices, Floats]] = []

    def prices(self, duals: Floats) -> Floats:
        """What one of each variable is worth to the LP, as (kinds, stages)."""
        return (self._entries @ duals[: self._entries.shape[1]]).reshape(self._shape)

    def add(self, stages: Indices, points: Floats, owners: Indices) -> None:
        """Add a column for each row of `points` (columns, kinds), with its owner for `allow`."""
        (kinds, stage_count), count = self._shape, len(stages)
        # A tolerance of 1e-7 on a weight would be 3e-5 in a row that holds it times 300.
        scale = 2.0 ** np.log2(np.abs(points).max(axis=1)).round()
        values = np.where(np.abs(points) > 1e-9, points / scale[:, None], 0.0)
        variables = stages[:, None] + stage_count * np.arange(kinds)
        layout = values.ravel(), variables.ravel(), kinds * np.arange(count + 1)
        new = sparse.csr_array(layout, shape=(count, kinds * stage_count)) @ self._entries
        entries = new.indptr[:-1], new.indices, new.data
        columns = self._matrix.add_columns(np.zeros(count), 0, _LOOSE_BOUND * scale, entries)
        self._added.append((columns, owners, _LOOSE_BOUND * scale))

    def allow(self, owners: Indices) -> None:
        """Hold the columns of all other owners at 0."""
        if self._added:
            columns, owner, most = map(np.concatenate, zip(*self._added, strict=True))
            self._matrix.set_bounds(columns, 0, most * np.isin(owner, owners))

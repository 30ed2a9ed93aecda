"""Whether a battery's level follows from its output."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.case.schema.unit_spec import UnitSpec

#: Another tool's battery may be lossless, or keep as little as this each way, and leak this share
#: of its size in an hour.
WORST_EFFICIENCY, WORST_LEAK_PER_H = 0.8, 0.002


def drawn_kw(output_kw: Floats, efficiency: Floats | float) -> Floats:
    """How fast a battery's level falls at this output. It is negative while charging."""
    return np.where(output_kw > 0, output_kw / efficiency, output_kw * efficiency)


@dataclass(frozen=True, eq=False)
class Battery:
    """Each row's output, and the level as the row starts, which is NaN if it is not known."""

    spec: UnitSpec
    output_kw: Floats
    level_kwh: Floats
    step_h: float = 1.0
    #: How far each output and each level may be from the true one.
    error_kw: float = 0.0
    error_kwh: float = 0.0
    #: Whether it may have other losses than the case gives it.
    other_losses: bool = False

    def _gains_kwh(self) -> tuple[Floats, Floats]:
        """The least and the most by which each row can raise the level."""
        best = worst = self.spec.efficiency
        leak_kwh = 0.0
        if self.other_losses:
            best, worst = 1.0, min(worst**2, WORST_EFFICIENCY)
            leak_kwh = WORST_LEAK_PER_H * (self.spec.storage_kwh or 0.0) * self.step_h
        # Following the net output alone also shows any charging during discharge.
        least_kwh = -drawn_kw(self.output_kw + self.error_kw, worst) * self.step_h - leak_kwh
        return least_kwh, -drawn_kw(self.output_kw - self.error_kw, best) * self.step_h

    def drift_kwh(self, runs: Sequence[Indices]) -> Floats:
        """By how much each row's output misses the next level, or the range if that is not known.

        The span of levels that the battery could truly have is carried through each run of rows,
        so that an error too small to show in one row still shows once it has added up. A run that
        ends with its first row again must end at the level where it began.
        """
        least, most = (each.tolist() for each in self._gains_kwh())
        error_kwh = self.error_kwh
        whole = (self.spec.empty_kwh - error_kwh, self.spec.full_kwh + error_kwh)
        spans = [
            whole if math.isnan(kwh) else (kwh - error_kwh, kwh + error_kwh)
            for kwh in self.level_kwh.tolist()
        ]
        drift_kwh = np.zeros(len(spans))
        for run in runs:
            rows = run.tolist()
            closed = len(rows) > 1 and rows[-1] == rows[0]
            targets = [spans[row] for row in rows[1:]] + [whole] * (not closed)
            low, high = spans[rows[0]]
            for row, (bottom, top) in zip(rows, targets, strict=False):
                low, high = max(low + least[row], bottom), min(high + most[row], top)
                if low > high:
                    drift_kwh[row] = low - high
                    # With no level to go on from, an empty battery stays empty and a full one full.
                    edge = bottom if low == bottom else top
                    low, high = (edge, edge) if (bottom, top) == whole else (bottom, top)
            if closed and spans[rows[0]] == whole:
                sums = sum(least[row] for row in rows[1:]), -sum(most[row] for row in rows[1:])
                drift_kwh[rows[-2]] = max(drift_kwh[rows[-2]], *sums)
        return drift_kwh

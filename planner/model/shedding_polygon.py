"""What each responding set can lose when armed loads drop soon after the tie opens.

The linear response is lost·r(t) − shed·r(t − delay). So the secure events are a convex region in
(lost, shed), and each reserve is a convex function on it. Both are tabulated at the corners of a
polygon inside that region, between which interpolation errs only on the safe side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.linear.batch import simulate_linear
from dynamics.units import Fleets
from planner.case.case import Case

#: A corner is added wherever it would gain this share of a limit, or of the event's size.
_ACCURACY = 3e-4
#: A genset's linear response is only a first guess, which settling mends. Finer corners would add
#: nothing to it but time.
_ACCURACY_WITH_GENSETS = 3e-3
_FIRST_CORNERS, _MOST_ROUNDS = 5, 11


@dataclass(frozen=True, eq=False)
class Polygons:
    """Arrays of (sets, corners) and (sets, corners, assets), from no shedding to no loss.

    A set that needs fewer corners than another has the rest at 0. Without shedding there are none.
    """

    lost_kw: Floats
    shed_kw: Floats
    up_kw: Floats
    down_kw: Floats

    @classmethod
    def of(cls, case: Case, shares: Floats) -> Polygons:
        tables = _tabulate(case, shares) if case.sheds else [[] for _ in shares]
        count = shares.shape[1]
        corners = np.zeros((len(shares), max(map(len, tables), default=0), 2 + 2 * count))
        for own, table in zip(corners, tables, strict=True):
            for corner, (shed_share, usage, *reserves) in zip(own, table, strict=False):
                corner[:] = np.array([1 - shed_share, shed_share, *reserves]) / usage
        return cls(corners[..., 0], corners[..., 1], *np.split(corners[..., 2:], 2, axis=-1))

    def take(self, rows: Indices) -> Polygons:
        return Polygons(*(values[rows] for values in vars(self).values()))

    def scaled(self, scale: Floats) -> Polygons:
        """With each corner moved to this share of its distance from no event."""
        reserves = self.up_kw * scale[..., None], self.down_kw * scale[..., None]
        return Polygons(self.lost_kw * scale, self.shed_kw * scale, *reserves)

    def reserves_kw(self, row: int, lost_kw: float, shed_kw: float) -> list[Floats]:
        """Each asset's room above and below its output, for one set and one event."""
        sizes_kw, size_kw = self.lost_kw[row] + self.shed_kw[row], max(lost_kw, 0.0) + shed_kw
        real = sizes_kw > 0
        known = self.shed_kw[row, real] / sizes_kw[real]
        return [
            size_kw * np.array([np.interp(shed_kw / size_kw, known, each) for each in per_kw])
            for per_kw in (kw[row, real].T / sizes_kw[real] for kw in (self.up_kw, self.down_kw))
        ]


def _tabulate(case: Case, shares: Floats) -> list[list[list[float]]]:
    """For each set, rows of the share that is shed and `_per_kw`, halving where that curves."""
    rows = np.repeat(np.arange(len(shares)), _FIRST_CORNERS)
    at = np.tile(np.linspace(0, 1, _FIRST_CORNERS), len(shares))
    values = _per_kw(case, shares[rows], at)
    accuracy = _ACCURACY_WITH_GENSETS if case.has_responding_gensets else _ACCURACY
    left = np.flatnonzero(at < 1)
    right = left + 1
    for _ in range(_MOST_ROUNDS):
        if not len(left):
            break
        middle = (at[left] + at[right]) / 2
        found = _per_kw(case, shares[rows[left]], middle)
        gain = (values[left] + values[right]) / 2 - found
        gain[:, 0] /= found[:, 0]
        curved = gain.max(axis=1) > accuracy
        new = len(at) + np.arange(curved.sum())
        rows, at = np.append(rows, rows[left[curved]]), np.append(at, middle[curved])
        values = np.vstack([values, found[curved]])
        left, right = np.append(left[curved], new), np.append(new, right[curved])
    tables: list[list[list[float]]] = [[] for _ in shares]
    for n in np.argsort(at, kind="stable"):
        if np.isfinite(values[n]).all():
            tables[rows[n]].append([at[n], *values[n]])
    return tables


def _per_kw(case: Case, shares: Floats, shed_share: Floats) -> Floats:
    """Where lost + shed is 1 kW: the greatest share of a limit, then each rise, then each dip."""
    fleets = Fleets.of([asset.unit for asset in case.assets], shares)
    found = simulate_linear(
        fleets,
        case.spec.frequency_hz,
        case.limits.rocof_window_s,
        signals=True,
        output_kw=np.zeros(shares.shape),
        lost_kw=1 - shed_share,
        shed_kw=shed_share,
        shed_delay_s=case.shed_delay_s,
        rough=case.has_responding_gensets,
    )
    # With no delay, shedding just what is lost has no limit but the connection's.
    tie_kw = case.spec.grid.capacity_kw if case.spec.grid else 0.0
    usage = (found.metrics / case.limits.as_array()).max(axis=1).clip(min=1 / (4 * tie_kw + 1))
    return np.column_stack([usage, found.greatest_signal, -found.least_signal])

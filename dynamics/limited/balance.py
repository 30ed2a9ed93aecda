"""The power balance with clipped units: one monotone, piecewise-linear equation a row.

Arrays are (units, rows), so that sums over units run along contiguous memory.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats


def solve_balance(
    slope: Floats,
    target: Floats,
    offsets: Floats,
    gains: Floats,
    bounds: tuple[Floats, Floats],
    guess: Floats,
) -> Floats:
    """The v for which slope·v + Σ clip(offset + gain·v, low, high) = target.

    `slope` must be above 0 and `gains` at least 0, which makes v unique.
    """
    low, high = bounds
    signal = offsets + gains * guess
    clipped = np.minimum(np.maximum(signal, low), high)
    free = signal == clipped
    found = guess + (target - slope * guess - clipped.sum(0)) / (slope + (gains * free).sum(0))
    # One Newton step is exact unless it crosses a corner, which few rows do.
    moved = offsets + gains * found
    now = np.minimum(np.maximum(moved, low), high)
    crossed = np.flatnonzero((now != np.where(free, moved, clipped)).any(0))
    if len(crossed):
        parts = (part[..., crossed] for part in (slope, target, offsets, gains, low, high))
        found[crossed] = _between_corners(*parts)
    return np.asarray(found)


def _between_corners(
    slope: Floats, target: Floats, offsets: Floats, gains: Floats, low: Floats, high: Floats
) -> Floats:
    """Find the linear piece that holds the root, and solve on it."""
    divisor = np.where(gains > 0, gains, np.inf)
    leaves_low, reaches_high = (low - offsets) / divisor, (high - offsets) / divisor

    def short_at(corners: Floats) -> Floats:
        supplied = np.minimum(np.maximum(offsets + gains * corners[:, None], low), high).sum(1)
        return np.asarray(target - slope * corners - supplied)

    at_low = (short_at(leaves_low) < 0) & (gains > 0)
    at_high = (short_at(reaches_high) > 0) & (gains > 0)
    fixed = np.where(gains > 0, offsets, np.clip(offsets, low, high))
    fixed = np.where(at_low, low, np.where(at_high, high, fixed))
    return np.asarray((target - fixed.sum(0)) / (slope + (gains * ~(at_low | at_high)).sum(0)))

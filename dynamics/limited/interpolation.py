"""Values and peaks between the integrator's steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.limited.integrator import Steps

_Curve = Callable[[Indices, Floats], tuple[Floats, Floats]]


class Curves:
    """Each row's deviation as a cubic Hermite spline through its steps."""

    def __init__(self, steps: Steps) -> None:
        self.steps = steps
        self.first = np.flatnonzero(np.diff(steps.row, prepend=-1))
        self.last = np.append(self.first[1:], len(steps.row)) - 1
        # Complex numbers sort by real and then imaginary part: by row, then by time.
        self._keys = steps.row + 1j * steps.time_s

    def _locate(self, row: Indices, time_s: Floats) -> tuple[Indices, Indices, Floats, Floats]:
        left = np.searchsorted(self._keys, row + 1j * time_s, side="right") - 1
        right = np.minimum(left + 1, self.last[row])
        width_s = np.where(right > left, self.steps.time_s[right] - self.steps.time_s[left], 1.0)
        share = np.where(right > left, (time_s - self.steps.time_s[left]) / width_s, 0.0)
        return left, right, share, width_s

    def deviation(self, row: Indices, time_s: Floats) -> tuple[Floats, Floats]:
        """x and dx/dt. After its last step a row holds still."""
        left, right, share, width_s = self._locate(row, time_s)
        x, rate = self.steps.deviation, self.steps.rate
        mean = (x[right] - x[left]) / width_s
        square = 3 * mean - 2 * rate[left] - rate[right]
        cube = rate[left] + rate[right] - 2 * mean
        value = x[left] + width_s * share * (rate[left] + share * (square + share * cube))
        return value, rate[left] + share * (2 * square + 3 * share * cube)

    def linear(self, values: Floats, row: Indices, time_s: Floats) -> Floats:
        """`values` of (..., steps), joined by straight lines."""
        left, right, share, _ = self._locate(row, time_s)
        return np.asarray(values[..., left] * (1 - share) + values[..., right] * share)

    def greatest_deviation(self) -> Floats:
        steps = self.steps
        return self._greatest(self.deviation, steps.time_s, steps.deviation, steps.rate)

    def greatest_change(self, window_s: float) -> Floats:
        """The greatest |x(t + window) − x(t)| of each row."""
        steps = self.steps

        def change(row: Indices, time_s: Floats) -> tuple[Floats, Floats]:
            later, earlier = self.deviation(row, time_s + window_s), self.deviation(row, time_s)
            return later[0] - earlier[0], later[1] - earlier[1]

        # A sharp feature can lie under either end of the window.
        starts = steps.time_s, np.maximum(steps.time_s - window_s, 0.0)
        first, second = (self._greatest(change, t, *change(steps.row, t)) for t in starts)
        return np.maximum(first, second)

    def _greatest(self, curve: _Curve, time_s: Floats, values: Floats, slopes: Floats) -> Floats:
        row = self.steps.row
        found: Floats = np.maximum.reduceat(np.abs(values), self.first)
        turn = np.flatnonzero((slopes[:-1] * slopes[1:] < 0) & (row[:-1] == row[1:]))
        share = slopes[turn] / (slopes[turn] - slopes[turn + 1])
        peak_s = time_s[turn] + share * (time_s[turn + 1] - time_s[turn])
        np.maximum.at(found, row[turn], np.abs(curve(row[turn], peak_s)[0]))
        return found

    def greatest_of(self, values: Floats) -> Floats:
        """The greatest of `values` (units, steps) in each row; a parabola refines local maxima."""
        row, time_s = self.steps.row, self.steps.time_s
        found: Floats = np.maximum.reduceat(values, self.first, axis=1)
        middle = values[:, 1:-1]
        is_maximum = (middle > values[:, :-2]) & (middle > values[:, 2:]) & (row[:-2] == row[2:])
        unit, step = np.nonzero(is_maximum)
        before_s, after_s = time_s[step + 1] - time_s[step], time_s[step + 2] - time_s[step + 1]
        rise = (values[unit, step + 1] - values[unit, step]) / before_s
        fall = (values[unit, step + 2] - values[unit, step + 1]) / after_s
        bend = (fall - rise) / (before_s + after_s)
        peak = values[unit, step + 1] - (rise + bend * before_s) ** 2 / (4 * bend)
        np.maximum.at(found, (unit, row[step]), peak)
        return found

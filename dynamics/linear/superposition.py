"""The linear response to a loss that armed loads soon lessen: lost·r(t) − shed·r(t − delay).

The step response r is sampled once, so any number of such events cost little more than one.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from dynamics.arrays import Complexes, Floats, Indices
from dynamics.linear import peaks
from dynamics.linear.modes import Modes

#: Each sample is this much later than the last. Peaks are then good to about 1e-6, or to 1e-4.
_FINE_GROWTH, _ROUGH_GROWTH = 0.01, 0.05
#: Within this time of a step, the samples are evenly spaced.
_EVEN_S = 0.01
_LONGEST_S = 1e5
#: The signals of a response, after which come those of the units.
FALL, RATE, UNITS = 0, 1, 2


class Superposition:
    """The rate is the mean over the window that starts at each time. `rough` is far quicker."""

    def __init__(self, modes: Modes, delay_s: float, window_s: float, *, rough: bool) -> None:
        self._modes, self._window_s = modes, window_s
        growth = _ROUGH_GROWTH if rough else _FINE_GROWTH
        end_s = delay_s + min(peaks.DECAY / -modes.poles.real.max(), _LONGEST_S)
        # Between these times nothing switches, so each signal is smooth.
        corners_s = sorted({0.0, max(delay_s - window_s, 0.0), delay_s, end_s})
        times_s, pieces = [], []
        for start_s, stop_s in pairwise(corners_s):
            span = math.log1p((stop_s - start_s) / _EVEN_S)
            step = growth if stop_s == end_s else span / max(math.ceil(span / growth), 2)
            after_s = _EVEN_S * np.expm1(step * np.arange(round(span / step) + 1))
            times_s.append(start_s + after_s)
            pieces.append(self._sample([start_s, start_s - delay_s], after_s))
        self.time_s, self._steps = np.hstack(times_s), np.concatenate(pieces, axis=-1)
        self._starts = np.cumsum([0, *map(len, times_s)])
        self._inner = ~np.isin(np.arange(len(self.time_s)), [*self._starts, *self._starts - 1])

    def _sample(self, ages_s: list[float], after_s: Floats) -> Floats:
        """Steps that are already so old, as (rows, steps, signals, times)."""
        modes, window_s = self._modes, self._window_s
        terms = np.concatenate([modes.finals[..., None], modes.residues], axis=2)

        def aged(age_s: float) -> Complexes:
            if age_s < -1e-12:
                return 0 * terms
            return terms * np.insert(np.exp(modes.poles * max(age_s, 0.0)), 0, 1, axis=1)[:, None]

        steps = []
        for age_s in ages_s:
            now = aged(age_s)
            if window_s:
                rate = (aged(age_s + window_s)[:, 0] - now[:, 0]) / window_s
            else:
                rate = now[:, 0] * np.insert(modes.poles, 0, 0, axis=1)
            steps.append(np.insert(now, RATE, rate, axis=1))
        both = np.hstack(steps)
        values = peaks.sample(modes.poles, both[..., 1:], after_s[None]) + both[..., :1].real
        return values.reshape(len(values), len(steps), -1, len(after_s))

    def curves(self, rows: Indices, lost_kw: Floats, shed_kw: Floats) -> Floats:
        """As (events, signals, times). `rows` says which of the fleets each event befalls."""
        amounts_kw = np.column_stack([lost_kw, -shed_kw])
        found = np.empty((len(rows), *self._steps.shape[2:]))
        flat = found.reshape(len(rows), self._steps[0, 0].size)
        for row in np.unique(rows):
            flat[rows == row] = amounts_kw[rows == row] @ self._steps[row].reshape(2, -1)
        return found

    def extremes(self, curves: Floats) -> tuple[Floats, Floats]:
        """Each signal's least and greatest value, as (events, signals)."""
        least, greatest = (self._refined(curves, at) for at in (curves.argmin(2), curves.argmax(2)))
        if not self._window_s:  # RoCoF is then the slope as the tie opens, or as the loads drop
            slopes = curves[:, RATE, self._starts[:-1]]
            least[:, RATE], greatest[:, RATE] = slopes.min(axis=1), slopes.max(axis=1)
        return least, greatest

    def metrics(self, curves: Floats, least: Floats, greatest: Floats) -> Floats:
        """Nadir, RoCoF and qss as shares of the nominal frequency, as (events, 3)."""
        sizes = np.maximum(-least, greatest)
        return np.column_stack([sizes[:, FALL], sizes[:, RATE], np.abs(curves[:, FALL, -1])])

    def _refined(self, curves: Floats, at: Indices) -> Floats:
        """The top of the parabola through a sample and its neighbours."""
        beside = self._inner[at]
        before, middle, after = (
            np.take_along_axis(curves, (at + by * beside)[..., None], 2)[..., 0]
            for by in (-1, 0, 1)
        )
        bend = 2 * middle - before - after
        return middle + np.divide((after - before) ** 2, 8 * bend, 0 * bend, where=bend != 0)

    def held(self, curves: Floats, seconds: float) -> Floats:
        """About the highest level that each curve stays above for so long on end."""
        lowest, places = curves, np.arange(len(self.time_s))
        for later_s in np.linspace(0, seconds, 4)[1:]:
            share, at = np.modf(np.interp(self.time_s + later_s, self.time_s, places))
            at = at.astype(np.intp)
            earlier, later = (curves.take(at + by, axis=-1, mode="clip") for by in (0, 1))
            lowest = np.minimum(lowest, earlier + share * (later - earlier))
        return np.asarray(lowest.max(axis=-1))

"""Peaks of signals that are sums of decaying exponentials, for many rows at once."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dynamics.units import Floats

Complexes = NDArray[np.complex128]

_DECAY = 16.0
_BASE_POINTS = 48
_NEWTON_STEPS = 4
_MAX_GRID_VALUES = 400_000


def grid_points(poles: Complexes) -> Floats:
    """How many geometrically spaced samples resolve every swing that has not yet died away."""
    first_s, last_s = _span_s(poles)
    swing = (np.abs(poles.imag) / -poles.real).max(axis=1)
    growth = 1 / np.maximum(4.0, 7 * swing)
    needed = np.log(last_s / first_s) / np.log1p(growth)
    # Rounding up to a few sizes lets rows share one array.
    return np.asarray(_BASE_POINTS * 1.5 ** np.ceil(np.log(needed / _BASE_POINTS) / np.log(1.5)))


def _span_s(poles: Complexes) -> tuple[Floats, Floats]:
    return 0.2 / np.abs(poles).max(axis=1), _DECAY / -poles.real.max(axis=1)


def greatest(poles: Complexes, residues: Complexes, finals: Floats) -> Floats:
    """The supremum over t ≥ 0 of final + Σ residue·exp(pole·t), as (rows, signals).

    `poles` is (rows, modes), `residues` (rows, signals, modes) and `finals` (rows, signals).
    """
    found = np.empty(finals.shape)
    points = grid_points(poles).astype(int)
    for count in np.unique(points):
        rows = np.flatnonzero(points == count)
        size = max(1, _MAX_GRID_VALUES // (count * max(residues.shape[1:])))
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            found[part] = finals[part] + _greatest_transient(poles[part], residues[part], count)
    return found


def _greatest_transient(poles: Complexes, residues: Complexes, count: int) -> Floats:
    first_s, last_s = _span_s(poles)
    time_s = np.zeros((len(poles), count + 1))
    time_s[:, 1:] = first_s[:, None] * (last_s / first_s)[:, None] ** np.linspace(0, 1, count)
    values = _sample(poles, residues, time_s)
    best = np.maximum(values.max(axis=2), 0.0)

    padded = np.pad(values, ((0, 0), (0, 0), (1, 1)), constant_values=-np.inf)
    summits = np.where((values >= padded[..., :-2]) & (values > padded[..., 2:]), values, -np.inf)
    for _ in range(2):  # the grid can rank two near-equal summits wrongly
        place = summits.argmax(axis=2)
        height = np.take_along_axis(summits, place[..., None], axis=2)[..., 0]
        np.put_along_axis(summits, place[..., None], -np.inf, axis=2)
        row, signal = np.nonzero(np.isfinite(height) & (place < count))
        at = place[row, signal]
        bracket = time_s[row, np.maximum(at - 1, 0)], time_s[row, at], time_s[row, at + 1]
        refined = _climb(poles[row], residues[row, signal], *bracket)
        best[row, signal] = np.maximum(best[row, signal], refined)
    return np.asarray(best)


def _sample(poles: Complexes, residues: Complexes, time_s: Floats) -> Floats:
    """Σ residue·exp(pole·t). Most modes are real, and need no sine or cosine."""
    basis = np.exp(np.maximum(poles.real[:, :, None] * time_s[:, None, :], -60.0))
    row, mode = np.nonzero(poles.imag)
    angle = poles.imag[row, mode, None] * time_s[row]
    upper = poles.imag[row, mode] > 0
    basis[row[upper], mode[upper]] *= np.cos(angle[upper])
    basis[row[~upper], mode[~upper]] *= np.sin(angle[~upper])
    # Of a conjugate pair, one member carries the cosine term and the other the sine term.
    side = np.sign(poles.imag)[:, None, :]
    weights = np.where(side < 0, -2 * residues.imag, (1 + side) * residues.real)
    return np.asarray(weights @ basis)


def _climb(
    poles: Complexes, residues: Complexes, low_s: Floats, time_s: Floats, high_s: Floats
) -> Floats:
    """Newton's method on the slope, bisecting whenever a step would leave the bracket."""
    best = np.full(len(poles), -np.inf)
    for _ in range(_NEWTON_STEPS + 1):
        terms = residues * np.exp(poles * time_s[:, None])
        best = np.maximum(best, terms.real.sum(axis=1))
        terms *= poles
        slope, curvature = terms.real.sum(axis=1), (terms * poles).real.sum(axis=1)
        low_s, high_s = np.where(slope > 0, time_s, low_s), np.where(slope > 0, high_s, time_s)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            newton_s = time_s - slope / curvature
        inside = (newton_s >= low_s) & (newton_s <= high_s)
        time_s = np.where(inside, newton_s, (low_s + high_s) / 2)
    return best

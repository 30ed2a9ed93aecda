"""Peaks of signals that are sums of decaying exponentials, for many rows at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices

#: A mode has fallen to 1e-7 of its size after this many time constants.
DECAY = 16.0
#: A mode that rings for longer than this many radians has long passed its greatest swing.
_MOST_SWING = 200.0
_BASE_POINTS = 48
_NEWTON_STEPS = 12
# A peak's error is about the square of this.
_TIME_TOLERANCE = 1e-5
# Between samples a signal passes them by well under this share of its size.
_NEAR_SHARE = 0.1
_MAX_GRID_VALUES = 400_000


def _grid_points(poles: Complexes) -> Floats:
    """How many geometrically spaced samples resolve every swing that has not yet died away."""
    first_s, last_s = _span_s(poles)
    swing = (np.abs(poles.imag) / -poles.real).max(axis=1).clip(max=_MOST_SWING)
    growth = 1 / np.maximum(4.0, 7 * swing)
    needed = np.log(last_s / first_s) / np.log1p(growth)
    # Rounding up to a few sizes lets rows share one array.
    return np.asarray(_BASE_POINTS * 1.5 ** np.ceil(np.log(needed / _BASE_POINTS) / np.log(1.5)))


def _span_s(poles: Complexes) -> tuple[Floats, Floats]:
    return 0.2 / np.abs(poles).max(axis=1), DECAY / -poles.real.max(axis=1)


def greatest(
    poles: Complexes, residues: Complexes, finals: Floats, either_sign: Flags | None = None
) -> Floats:
    """The supremum over t ≥ 0 of final + Σ residue·exp(pole·t), as (rows, signals).

    `poles` is (rows, modes), `residues` (rows, signals, modes) and `finals` (rows, signals).
    In the signals marked `either_sign`, the sum counts by its magnitude.
    """
    best, maxima = np.empty(finals.shape), []
    points = _grid_points(poles).astype(int)
    for count in np.unique(points):
        rows = np.flatnonzero(points == count)
        size = max(1, _MAX_GRID_VALUES // (count * max(residues.shape[1:])))
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            best[part], row, *rest = _scan(poles[part], residues[part], count, either_sign)
            maxima.append((part[row], *rest))
    if maxima:
        row, signal, sign, *bracket = map(np.concatenate, zip(*maxima, strict=True))
        refined = _refine(poles[row], sign[:, None] * residues[row, signal], *bracket)
        np.maximum.at(best, (row, signal), refined)
    return finals + best


def _scan(
    poles: Complexes, residues: Complexes, count: int, either_sign: Flags | None
) -> tuple[Any, ...]:
    """Each signal's greatest sample; then row, signal, sign and times of its high local maxima."""
    first_s, last_s = _span_s(poles)
    time_s = np.zeros((len(poles), count + 1))
    logs = np.log(last_s / first_s)[:, None] * (np.arange(count) / (count - 1))
    time_s[:, 1:] = first_s[:, None] * np.exp(logs)
    signed = sample(poles, residues, time_s)
    sizes = np.abs(signed)
    values = signed if either_sign is None else np.where(either_sign[:, None], sizes, signed)
    best = np.maximum(values.max(axis=2), 0.0)

    # The grid can rank near-equal local maxima wrongly, so all near the best are refined.
    floor = best - _NEAR_SHARE * sizes.max(axis=2)
    is_maximum = (values[..., :-1] > values[..., 1:]) & (values[..., :-1] >= floor[..., None])
    is_maximum[..., 1:] &= values[..., 1:-1] >= values[..., :-2]
    row, signal, at = np.nonzero(is_maximum)
    sign = np.where(values[row, signal, at] == signed[row, signal, at], 1.0, -1.0)
    bracket = time_s[row, np.maximum(at - 1, 0)], time_s[row, at], time_s[row, at + 1]
    return best, row, signal, sign, *bracket


def sample(poles: Complexes, residues: Complexes, time_s: Floats) -> Floats:
    """Σ residue·exp(pole·t), at times (rows or 1, times). Real modes need no sine or cosine."""
    basis = np.exp(np.maximum(poles.real[:, :, None] * time_s[:, None, :], -60.0))
    row, mode = np.nonzero(poles.imag)
    angle = poles.imag[row, mode, None] * (time_s[row] if len(time_s) > 1 else time_s)
    upper = poles.imag[row, mode] > 0
    basis[row[upper], mode[upper]] *= np.cos(angle[upper])
    basis[row[~upper], mode[~upper]] *= np.sin(angle[~upper])
    # Of a conjugate pair, one member carries the cosine term and the other the sine term.
    side = np.sign(poles.imag)[:, None, :]
    weights = np.where(side < 0, -2 * residues.imag, (1 + side) * residues.real)
    return np.asarray(weights @ basis)


def _refine(
    poles: Complexes, residues: Complexes, low_s: Floats, time_s: Floats, high_s: Floats
) -> Floats:
    """Newton's method on the slope, bisecting whenever a step would leave the bracket."""
    best = np.full(len(poles), -np.inf)
    at: Indices = np.arange(len(poles))
    for _ in range(_NEWTON_STEPS):
        terms = residues * np.exp(poles.real * time_s[:, None])
        row, mode = np.nonzero(poles.imag)
        terms[row, mode] *= np.exp(1j * poles.imag[row, mode] * time_s[row])
        best[at] = np.maximum(best[at], np.einsum("ij->i", terms.real))
        terms *= poles
        slope, curvature = np.einsum("ij->i", terms.real), np.einsum("ij,ij->i", terms, poles).real
        low_s, high_s = np.where(slope > 0, time_s, low_s), np.where(slope > 0, high_s, time_s)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            newton_s = time_s - slope / curvature
        inside = (newton_s >= low_s) & (newton_s <= high_s)
        next_s = np.where(inside, newton_s, (low_s + high_s) / 2)
        moving = np.abs(next_s - time_s) > _TIME_TOLERANCE * time_s
        if not moving.any():
            break
        at, poles, residues = at[moving], poles[moving], residues[moving]
        low_s, time_s, high_s = low_s[moving], next_s[moving], high_s[moving]
    return best

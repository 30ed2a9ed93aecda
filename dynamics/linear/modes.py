"""The full linear model of whole batches of fleets, as poles and residues.

Paper, eq. (1), `eq:G1`. Every unit's power is m·dx/dt + d·x + e·z, where x is the fall in frequency
and z follows it with the unit's lag. A genset adds the ten states of its governor and dead time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Complexes, Floats, Indices
from dynamics.units import LOAD_SHARING_DROOP, PARAMETERS, VSM, Fleets

#: Residues this many times the answer have cancelled away the digits that we promise.
_MAX_CANCELLATION = 1e6
#: That happens at a repeated pole, which a relative change of the matrix by this much parts.
_NUDGES = (1e-9, 1e-7, 1e-5)
_MAX_MATRIX_VALUES = 400_000
#: A governor's lag of 0 is taken as this long. They differ, so that no pole is repeated.
_LEAST_LAGS_S = {"t2_s": 1e-6, "t5_s": 1.3e-6, "t6_s": 1.7e-6, "dead_time_s": 1e-5}
_GENSET_STATES, _THROTTLE, _DELAY = 10, 4, 5


@dataclass(frozen=True, eq=False)
class Modes:
    """Responses to a step of 1 kW, each final + Σ residue·exp(pole·t), of some `rows` of a batch.

    Signal 0 is the fall as a share of nominal frequency. If they were asked for, there follow the
    kW that each unit's limits act on: a valve's demand, a throttle or a converter's power.
    """

    rows: Indices
    #: (rows, modes), (rows, signals, modes) and (rows, signals).
    poles: Complexes
    residues: Complexes
    finals: Floats

    def take(self, some: Indices | slice) -> Modes:
        return Modes(*(values[some] for values in vars(self).values()))


def stable_modes(fleets: Fleets, output_kw: Floats, *, signals: bool) -> Iterator[Modes]:
    """Of each fleet that forms the grid and comes to rest, in groups with as many states.

    A genset is linearised about its `output_kw`.
    """
    leader = _first_of_like_gensets(fleets)
    merging = leader[:, None] == np.arange(len(leader))
    merged = replace(fleets, capacity_kw=fleets.capacity_kw @ merging)
    slowing_kw = (output_kw * fleets.diesel).sum(axis=1)
    settles = fleets.forming.any(axis=1) & (_stiffness_kw(fleets, slowing_kw) > 0)
    counts = (_channels(merged)[2] != 0).sum(axis=1), merged.diesel.sum(axis=1)
    layouts = counts[0] + counts[1] * (len(leader) + 1)
    for layout in np.unique(layouts[settles]):
        group = np.flatnonzero(settles & (layouts == layout))
        states = 1 + counts[0][group[0]] + _GENSET_STATES * counts[1][group[0]]
        size = max(1, min(_MAX_MATRIX_VALUES // states**2, 2000 if signals else len(group)))
        for rows in np.split(group, range(size, len(group), size)):
            found = _modes_of(merged.take(rows), slowing_kw[rows], rows, signals)
            if signals and (leader != np.arange(len(leader))).any():
                found = _shared_out(found, fleets.capacity_kw, merged.capacity_kw, leader)
            stable = np.flatnonzero((found.poles.real < 0).all(axis=1))
            if len(stable):
                yield found.take(stable)


def _first_of_like_gensets(fleets: Fleets) -> Indices:
    """Gensets that differ only in size move as one, which spares their states."""
    leader = np.arange(fleets.control.shape[1])
    gensets = np.flatnonzero(fleets.diesel.any(axis=0))
    keys = [getattr(fleets, key) for key in ("control", *PARAMETERS["diesel"])]
    for n in gensets:
        leader[n] = next(k for k in gensets if all((v[:, k] == v[:, n]).all() for v in keys))
    return leader


def _shared_out(found: Modes, own_kw: Floats, merged_kw: Floats, leader: Indices) -> Modes:
    shares = own_kw[found.rows] / merged_kw[found.rows][:, leader].clip(min=1e-300)
    shares, source = np.column_stack([np.ones(len(shares)), shares]), np.append(0, leader + 1)
    residues = found.residues[:, source] * shares[..., None]
    return replace(found, residues=residues, finals=found.finals[:, source] * shares)


def _stiffness_kw(fleets: Fleets, slowing_kw: Floats) -> Floats:
    """The lasting kW for each unit of fall. An engine loses power as it slows."""
    return np.asarray((fleets.damping_kw + fleets.droop_gain_kw).sum(axis=1) - slowing_kw)


def _channels(fleets: Fleets) -> tuple[Floats, Floats, Floats]:
    """m, d and e of each unit. A genset has only m."""
    lag_s, droop_kw = fleets.time_constant_s, np.where(fleets.diesel, 0.0, fleets.droop_gain_kw)
    steady_kw = fleets.damping_kw + droop_kw
    instant_kw = np.where(
        fleets.control == VSM,
        fleets.inertia_kws / np.where(lag_s > 0, lag_s, 1.0),
        fleets.damping_kw + droop_kw * fleets.turbine_fraction,
    )
    instant_kw = np.where(lag_s > 0, instant_kw, steady_kw)
    return fleets.inertia_kws * fleets.forming, instant_kw, steady_kw - instant_kw


def _modes_of(fleets: Fleets, slowing_kw: Floats, rows: Indices, signals: bool) -> Modes:
    inertia, instant, lagged = _channels(fleets)
    lags, gensets = (np.nonzero(each)[1].reshape(len(rows), -1) for each in (lagged, fleets.diesel))
    followers = np.arange(1, 1 + lags.shape[1])
    count = len(followers) + 1 + _GENSET_STATES * gensets.shape[1]
    fall = 1 / _stiffness_kw(fleets, slowing_kw)

    # Row 0 is the swing equation, in kW until it is divided by the inertia.
    matrix, at_rest = np.zeros((len(rows), count, count)), np.zeros((len(rows), count))
    matrix[:, 0, 0] = slowing_kw - instant.sum(axis=1)
    matrix[:, 0, followers] = -np.take_along_axis(lagged, lags, axis=1)
    matrix[:, followers, 0] = 1 / np.take_along_axis(fleets.time_constant_s, lags, axis=1)
    matrix[:, followers, followers] = -matrix[:, followers, 0]
    at_rest[:, : 1 + len(followers)] = fall[:, None]
    throttles = 1 + len(followers) + _THROTTLE + _GENSET_STATES * np.arange(gensets.shape[1])
    if len(throttles):
        _add_gensets(fleets, gensets, throttles, matrix, at_rest)
    matrix[:, 0] /= inertia.sum(axis=1)[:, None]

    poles, states = _decomposed(matrix, at_rest, np.append(0, [*followers, *throttles]).astype(int))
    if not signals:
        return Modes(rows, poles, states[:, :1], fall[:, None])
    direct = np.where(fleets.machine, np.where(fleets.diesel, 0.0, fleets.droop_gain_kw), instant)
    converter = ~fleets.machine
    weights = np.zeros((*inertia.shape, states.shape[1]))
    weights[..., 0], each_row = direct, np.arange(len(rows))[:, None]
    weights[each_row, lags, followers] = np.take_along_axis(lagged * converter, lags, axis=1)
    own_throttle = 1 + len(followers) + np.arange(len(throttles))
    weights[each_row, gensets, own_throttle] = fleets.capacity_kw[each_row, gensets]
    of_units = weights @ states + (inertia * converter)[..., None] * poles[:, None] * states[:, :1]
    finals = np.einsum("rus,rs->ru", weights, at_rest[:, [0, *followers, *throttles]])
    return Modes(rows, poles, np.hstack([states[:, :1], of_units]), np.column_stack([fall, finals]))


def _add_gensets(
    fleets: Fleets, gensets: Indices, throttles: Indices, matrix: Floats, at_rest: Floats
) -> None:
    """DEGOV1 with a fifth-order Padé delay. Each quantity is a row of weights on the states."""

    def of(key: str) -> Floats:
        values = np.take_along_axis(getattr(fleets, key), gensets, axis=1)
        return np.maximum(values, _LEAST_LAGS_S.get(key, 0.0))[..., None]

    state, first = np.eye(matrix.shape[1]), throttles - _THROTTLE
    filtered, slope, lagged, actuator, throttle, *delay = (state[first + k] for k in range(10))
    size_kw, droop, span_s = of("capacity_kw"), of("droop"), np.maximum(of("t1_s"), of("t3_s"))
    sharing_kw = size_kw * (droop == 0)
    all_sharing_kw = sharing_kw.sum(axis=1, keepdims=True).clip(min=1e-300)
    mean = (sharing_kw * throttle).sum(axis=1, keepdims=True) / all_sharing_kw
    error = state[0] - np.where(droop > 0, droop * throttle, LOAD_SHARING_DROOP * (throttle - mean))

    filter_rate = slope / span_s
    lag_rate = (filtered + of("t3_s") * filter_rate - lagged) / of("t5_s")
    rates = [
        filter_rate,
        span_s * (error - filtered - of("t1_s") * filter_rate) / (of("t1_s") * of("t2_s")),
        lag_rate,
        (lagged + of("t4_s") * lag_rate - actuator) / of("t6_s"),
        of("governor_gain") * actuator,
        *(k * term / of("dead_time_s") for k, term in zip((2, 4.5, 8, 14), delay[1:], strict=True)),
        30 * (throttle - sum(delay)) / of("dead_time_s"),
    ]
    for k, rate in enumerate(rates):
        matrix[:, first + k] = rate
    matrix[:, 0] -= (size_kw * (2 * sum(delay[::2]) - throttle)).sum(axis=1)
    resting = np.where(droop > 0, at_rest[:, :1, None], 1.0) / np.where(
        droop, droop, all_sharing_kw
    )
    at_rest[:, throttles] = at_rest[:, first + _DELAY] = resting[..., 0]


def _decomposed(matrix: Floats, at_rest: Floats, wanted: Indices) -> tuple[Complexes, Complexes]:
    """The poles, and the residues of the `wanted` states on their way from 0 to rest."""
    count, size = matrix.shape[:2]
    poles, residues = (
        np.zeros((count, size), complex),
        np.zeros((count, len(wanted), size), complex),
    )
    left, diagonal = np.arange(count), np.arange(size)
    for nudge in (0.0, *_NUDGES):
        nudged = matrix[left]
        nudged[:, diagonal, diagonal] *= 1 + nudge * np.cos(diagonal)
        poles[left], shapes = np.linalg.eig(nudged)
        singular = np.linalg.slogdet(shapes)[0] == 0
        shapes[singular] = np.eye(size)
        weights = np.linalg.solve(shapes, -at_rest[left, :, None])
        residues[left] = shapes[:, wanted] * weights.transpose(0, 2, 1)
        cancelled = np.abs(residues[left]).sum(axis=2).max(axis=1)
        left = left[singular | (cancelled > _MAX_CANCELLATION * np.abs(at_rest[left]).max(axis=1))]
        if not len(left):
            break
    return poles, residues

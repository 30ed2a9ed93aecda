"""Diesel sets with the Woodward governor, DEGOV1, as python-control state-space models."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.units import LOAD_SHARING_DROOP, Unit

_PADE_ORDER = 5


@cache
def _one_second_delay() -> Any:
    """As all-pass sections, whose entries are all of the size of their poles."""
    import control

    delay = control.ss([], [], [], 1.0)
    for pole in np.roots(control.pade(1.0, _PADE_ORDER)[1]):
        size, decay = abs(pole), -pole.real
        if pole.imag == 0:
            delay *= control.ss(-decay, decay, 2.0, -1.0)
        elif pole.imag > 0:
            delay *= control.ss([[0, size], [-size, -2 * decay]], [[0], [2 * decay]], [0, -2], 1.0)
    return delay


def pade_delay(dead_time_s: float) -> Any:
    """The fifth-order Padé form of a dead time."""
    import control

    if dead_time_s == 0:
        return control.ss([], [], [], 1.0)
    delay = _one_second_delay()
    return control.ss(delay.A / dead_time_s, delay.B / dead_time_s, delay.C, delay.D)


def _governor(unit: Unit) -> Any:
    """From the error to the change of throttle. Each factor is proper, whichever lags are 0."""
    import control

    t1, t2, t3 = unit.t1_s, unit.t2_s, unit.t3_s
    if t2:
        box = control.ss([[0, 1 / t1], [-1 / t2, -1 / t2]], [[0], [1 / t2]], [1, t3 / t1], 0.0)
    else:
        box = control.ss(-1 / t1, 1 / t1, 1 - t3 / t1, t3 / t1)
    governor = control.ss(0, unit.governor_gain, 1, unit.governor_gain * unit.t4_s) * box
    for lag_s in filter(None, (unit.t5_s, unit.t6_s)):
        governor = control.ss(-1 / lag_s, 1 / lag_s, 1, 0) * governor
    return governor


def throttle_droops(units: Sequence[Unit]) -> Floats:
    """The matrix R of the errors x − R·(θ − θ₀), with a load-sharing line for isochronous sets."""
    capacity_kw = np.array([unit.capacity_kw for unit in units])
    droops = np.diag([unit.droop for unit in units]).astype(float)
    if len(sharing := np.flatnonzero(droops.diagonal() == 0)):
        mean = capacity_kw[sharing] / capacity_kw[sharing].sum()
        droops[np.ix_(sharing, sharing)] = LOAD_SHARING_DROOP * (np.eye(len(sharing)) - mean)
    return droops


def diesel_sets(units: Sequence[Unit], output_kw: Sequence[float] | Floats) -> Any:
    """From the fall in frequency x to each set's extra kW but its inertia's, then its throttle's.

    An engine gives torque, so to first order it loses `output_kw`·x as it slows.
    """
    import control

    def gain(matrix: Any) -> Any:
        return control.ss([], [], [], matrix)

    count, capacity_kw = len(units), np.array([unit.capacity_kw for unit in units])
    droops = throttle_droops(units)
    governors = control.feedback(control.append(*map(_governor, units)), gain(droops))
    throttles = gain(np.vstack([np.eye(count)] * 2)) * governors * gain(np.ones((count, 1)))
    delays = control.append(*(pade_delay(unit.dead_time_s) for unit in units), gain(np.eye(count)))
    slowing = np.append(output_kw, np.zeros(count))[:, None]
    return gain(np.diag(np.tile(capacity_kw, 2))) * delays * throttles - gain(slowing)

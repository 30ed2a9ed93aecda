"""The diesel sets of the reference system, written from the block diagram of DEGOV1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Floats
from dynamics.linear.woodward import pade_delay, throttle_droops
from dynamics.units import Unit

#: Stands for a lag of 0, and is how softly a throttle meets its stop, since LSODA needs no jumps.
_INSTANT_S = 1e-5
# Each set's states are the control box's two, the actuator's two, the throttle and the dead time's.
_THROTTLE = 4


class DieselSet(NamedTuple):
    unit: Unit
    output_kw: float
    footroom_kw: float
    headroom_kw: float
    #: As a share of the nominal frequency.
    deadband: float


def _matrices(unit: Unit) -> tuple[Floats, Floats, Floats]:
    """A, B and C from the error to the change of torque, as kW at rated speed, with no stops."""
    delay = pade_delay(unit.dead_time_s)
    t2, t5, t6 = (max(lag_s, _INSTANT_S) for lag_s in (unit.t2_s, unit.t5_s, unit.t6_s))
    each = np.eye(_THROTTLE + 1 + delay.nstates)
    box, box_rate, first_lag, second_lag, throttle = each[: _THROTTLE + 1]
    delayed = each[_THROTTLE + 1 :]
    into_first_lag = (box + unit.t3_s / unit.t1_s * box_rate - first_lag) / t5
    into_second_lag = (first_lag - second_lag) / t6
    a = np.vstack(
        [
            box_rate / unit.t1_s,
            -(box + box_rate) / t2,
            into_first_lag,
            into_second_lag,
            unit.governor_gain * (second_lag + unit.t4_s * into_second_lag),
            delay.A @ delayed + delay.B * throttle,
        ]
    )
    return a, box_rate[:, None] * unit.capacity_kw / t2, delay.C @ delayed + delay.D * throttle


class Diesels:
    """All the sets of a fleet together, since those that are isochronous share the load."""

    def __init__(self, sets: Sequence[DieselSet]) -> None:
        from scipy.linalg import block_diag

        units, *columns = zip(*sets, strict=True)
        self._output_kw, self._footroom_kw, self._headroom_kw, self._deadband = np.array(columns)
        a, b, c = zip(*map(_matrices, units), strict=True)
        self._a, self._b, self._c = block_diag(*a), block_diag(*b), block_diag(*c)
        self._throttles = np.cumsum([0, *map(len, a[:-1])]) + _THROTTLE
        self._droops_per_kw = throttle_droops(units) / [unit.capacity_kw for unit in units]
        self.state_count = len(self._a)
        self.isochronous_deadband = max(each.deadband * (each.unit.droop == 0) for each in sets)
        self.inertia_kws = sum(unit.capacity_kw * unit.inertia_s for unit in units)

    def respond(self, x: float, state: Floats) -> tuple[Floats, float]:
        """The rates of the states, and the engines' extra kW."""
        throttle_kw = state[self._throttles]
        beyond = x - np.minimum(np.maximum(x, -self._deadband), self._deadband)
        rates = self._a @ state + self._b @ (beyond - self._droops_per_kw @ throttle_kw)
        rates[self._throttles] = np.minimum(
            np.maximum(rates[self._throttles], -(self._footroom_kw + throttle_kw) / _INSTANT_S),
            (self._headroom_kw - throttle_kw) / _INSTANT_S,
        )
        return rates, float(((1 - x) * (self._c @ state) - x * self._output_kw).sum())

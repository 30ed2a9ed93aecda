"""The clipped equations as a python-control nonlinear system, to check the batch integrator.

It is written from the transfer functions alone and shares no code with the integrator.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.metrics import Metrics
from dynamics.units import Unit

_COLLAPSE = 0.2


class ClippedSystem:
    """States are x and one lag for each unit, in kW."""

    def __init__(
        self,
        units: Sequence[Unit],
        lost_kw: float,
        headroom_kw: Sequence[float],
        footroom_kw: Sequence[float],
    ) -> None:
        self.lost_kw = lost_kw
        self.members = list(zip(units, footroom_kw, headroom_kw, strict=True))

    def derivatives(self, _time_s: float, state: Floats, *_: Any) -> list[float]:
        x, short_kw, inertia_kws = float(state[0]), self.lost_kw, 0.0
        lag_rates, instant = [], []
        for (unit, fall_kw, rise_kw), z in zip(self.members, state[1:].tolist(), strict=True):
            size, lag_s = unit.capacity_kw, unit.time_constant_s
            droop_kw, damping_kw = size * unit.gain / unit.droop * x, size * unit.damping * x
            if unit.control == "synchronous":
                valve_kw = min(max(droop_kw, -fall_kw), rise_kw)
                fast = unit.turbine_fraction if lag_s else 1.0
                short_kw -= damping_kw + fast * valve_kw + (1 - fast) * z
                inertia_kws += size * unit.inertia_s
                lag_rates.append((valve_kw - z) / lag_s if lag_s else 0.0)
            elif lag_s:
                output_kw = z + size * unit.inertia_s * x / lag_s
                short_kw -= min(max(output_kw, -fall_kw), rise_kw)
                lag_rates.append((droop_kw + damping_kw - output_kw) / lag_s)
            else:
                instant.append((size * unit.inertia_s, droop_kw + damping_kw, -fall_kw, rise_kw))
                lag_rates.append(0.0)
        return [_rate(inertia_kws, short_kw, instant), *lag_rates]

    def final_deviation(self) -> float:
        """Where the static balance holds; NaN if that is beyond a collapse."""
        from scipy.optimize import brentq

        def surplus_kw(x: float) -> float:
            total = -self.lost_kw
            for unit, fall_kw, rise_kw in self.members:
                damping_kw = unit.capacity_kw * unit.damping * x
                unclipped_kw = damping_kw if unit.control == "synchronous" else 0.0
                signal_kw = unit.capacity_kw * unit.gain / unit.droop * x + damping_kw
                total += unclipped_kw + min(max(signal_kw - unclipped_kw, -fall_kw), rise_kw)
            return total

        if surplus_kw(-_COLLAPSE) * surplus_kw(_COLLAPSE) >= 0:
            return np.nan
        return float(brentq(surplus_kw, -_COLLAPSE, _COLLAPSE, xtol=1e-18))


def _rate(inertia_kws: float, short_kw: float, instant: Sequence[tuple[float, ...]]) -> float:
    """dx/dt, by interpolating the supplied power between its corners."""
    if not instant:
        return short_kw / inertia_kws
    corners = sorted((end - kw) / m for m, kw, *ends in instant if m for end in ends)
    rates = [-1e3, *(corner for corner in corners if abs(corner) < 1e3), 1e3]
    supplied_kw = [
        inertia_kws * rate + sum(min(max(m * rate + kw, low), high) for m, kw, low, high in instant)
        for rate in rates
    ]
    if not supplied_kw[0] <= short_kw <= supplied_kw[-1]:
        raise _NoBalanceError
    return float(np.interp(short_kw, supplied_kw, rates))


class _NoBalanceError(Exception):
    pass


def reference_metrics(
    system: ClippedSystem, frequency_hz: float, window_s: float
) -> Metrics | None:
    """The metrics by LSODA at tight tolerances; None for a collapse."""
    import control
    from scipy.interpolate import CubicSpline

    final = system.final_deviation()
    if np.isnan(final):
        return None
    count = len(system.members) + 1
    model = control.nlsys(system.derivatives, None, states=count, inputs=0)
    tolerances = 1e-10 * np.abs([final, *[system.lost_kw] * (count - 1)])
    for horizon_s in (60.0, 600.0, 6000.0, 60000.0):
        time_s = np.append(0.0, np.geomspace(1e-5, horizon_s, 1500))
        try:
            run = control.input_output_response(
                model,
                [0.0, horizon_s],
                0,
                np.zeros(count),
                evaluation_times=time_s,
                solve_ivp_method="LSODA",
                solve_ivp_kwargs={"rtol": 1e-8, "atol": tolerances},
                squeeze=False,
            )
        except _NoBalanceError:
            return None
        deviation = run.states[0]
        if np.abs(deviation).max() >= _COLLAPSE:
            return None
        if np.abs(deviation[-60:] - final).max() <= 1e-4 * abs(final):
            break
    curve = CubicSpline(time_s, deviation)
    fine_s = np.append(0.0, np.geomspace(1e-5, horizon_s - window_s, 15000))
    if window_s:
        rocof = np.abs(curve(fine_s + window_s) - curve(fine_s)).max() / window_s
    else:
        rocof = abs(system.derivatives(0.0, np.zeros(count))[0])
    nadir = max(np.abs(curve(fine_s)).max(), abs(final))
    return Metrics(*(float(value) * frequency_hz for value in (nadir, rocof, abs(final))))

"""The clipped equations as a python-control nonlinear system, to check the engine.

It is written from the transfer functions alone and shares no code with the engine.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.linear.full_model import FullModel
from dynamics.metrics import Metrics
from dynamics.reference.diesels import Diesels, DieselSet
from dynamics.units import ENGINE_FRICTION, Unit

_COLLAPSE = 0.2
_DIFFERENCE = 1e-8
_INSTANT_S, _FIRST_SPAN_S, _LAST_S = 1e-9, 7.5, 60000.0
#: A swing that is no smaller in this many spans running, each twice as long, goes on for ever.
_LASTING_SPANS = 2
#: An isochronous set hunts if it stays within this many of its deadbands, and is not still by then.
_HUNTING_BANDS, _HUNTING_S = 4.0, 120.0


class ClippedSystem:
    """States are x and then, in kW, one lag for each unit but a diesel, and the diesels' own.

    Outputs matter only to a diesel and to an overload. By default a machine's is its footroom,
    and a converter's leaves its headroom. A deadband needs `frequency_hz`. Loads of `shed_kw`
    drop after `shed_delay_s`.
    """

    def __init__(
        self,
        units: Sequence[Unit],
        lost_kw: float,
        headroom_kw: Sequence[float],
        footroom_kw: Sequence[float],
        output_kw: Sequence[float] | None = None,
        frequency_hz: float | None = None,
        shed_kw: float = 0.0,
        shed_delay_s: float = 0.0,
    ) -> None:
        if frequency_hz is None and any(unit.deadband_hz for unit in units):
            raise ValueError("a unit has a deadband, so frequency_hz must be given")
        self.units, self.lost_kw, self.output_kw = units, lost_kw, np.zeros(len(units))
        if not shed_delay_s:
            self.lost_kw, shed_kw = lost_kw - shed_kw, 0.0
        self.shed_kw, self.drop_s = shed_kw, shed_delay_s if shed_kw else np.inf
        self.members: list[tuple[Unit, float, float, float]] = []
        sets = []
        for n, (unit, fall_kw, rise_kw) in enumerate(
            zip(units, footroom_kw, headroom_kw, strict=True)
        ):
            size = unit.capacity_kw
            usual_kw = fall_kw if unit.is_machine else size - rise_kw
            before_kw = min(max(usual_kw if output_kw is None else output_kw[n], -size), size)
            self.output_kw[n] = before_kw
            rise_kw += (unit.overload - 1) * min(max(before_kw + rise_kw, 0.0), size)
            deadband = unit.deadband_hz / frequency_hz if frequency_hz else 0.0
            if unit.control == "diesel":
                fall_kw += ENGINE_FRICTION * size
                sets.append(DieselSet(unit, before_kw, fall_kw, rise_kw, deadband))
            else:
                self.members.append((unit, fall_kw, rise_kw, deadband))
        self.diesels = Diesels(sets) if sets else None
        self.state_count = 1 + len(self.members) + (self.diesels.state_count if self.diesels else 0)

    def derivatives(self, time_s: float, state: Floats, *_: Any) -> list[float]:
        x, inertia_kws = float(state[0]), 0.0
        short_kw = self.lost_kw - self.shed_kw * (time_s > self.drop_s)
        lag_rates, instant = [], []
        lags, engines = state[1 : 1 + len(self.members)], state[1 + len(self.members) :]
        for (unit, fall_kw, rise_kw, deadband), z in zip(self.members, lags.tolist(), strict=True):
            size, lag_s = unit.capacity_kw, unit.time_constant_s
            droop_kw = size * unit.gain / unit.droop * (x - min(max(x, -deadband), deadband))
            damping_kw = size * unit.damping * x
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
        if self.diesels:
            rates, extra_kw = self.diesels.respond(x, engines)
            lag_rates += rates.tolist()
            short_kw -= extra_kw
            inertia_kws += (1 - x) * self.diesels.inertia_kws
        return [_rate(inertia_kws, short_kw, instant), *lag_rates]

    def final_deviation(self) -> float:
        """Where the static balance holds, if there is no diesel; NaN if beyond a collapse."""
        from scipy.optimize import brentq

        def surplus_kw(x: float) -> float:
            total = -self.lost_kw
            for unit, fall_kw, rise_kw, deadband in self.members:
                damping_kw = unit.capacity_kw * unit.damping * x
                unclipped_kw = damping_kw if unit.control == "synchronous" else 0.0
                beyond = x - min(max(x, -deadband), deadband)
                signal_kw = unit.capacity_kw * unit.gain / unit.droop * beyond + damping_kw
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
    """The metrics by LSODA at tight tolerances; None for a collapse or a swing that never dies."""
    if system.lost_kw == system.shed_kw == 0:
        stable = not system.diesels or FullModel(system.units, 1.0, system.output_kw).stable
        return Metrics(0.0, 0.0, 0.0) if stable else None
    try:
        found = (_until_at_rest if system.diesels or system.shed_kw else _until_balanced)(system)
    except _NoBalanceError:
        return None
    if found is None:
        return None
    curve, fine_s, final = found
    if window_s:
        start_s = fine_s[fine_s + window_s <= fine_s[-1]]
        if system.shed_kw:
            start_s = np.append(start_s, max(system.drop_s - window_s, 0.0))
        rocof = np.abs(curve(start_s + window_s) - curve(start_s)).max(initial=0.0) / window_s
    else:
        rocof = abs(system.derivatives(0.0, np.zeros(system.state_count))[0])
        if system.shed_kw:
            rocof = max(rocof, -curve(system.drop_s + _INSTANT_S, 1))
    nadir = max(np.abs(curve(fine_s)).max(), abs(final))
    return Metrics(*(float(value) * frequency_hz for value in (nadir, rocof, abs(final))))


def _until_balanced(system: ClippedSystem) -> tuple[Any, Floats, float] | None:
    """x as a function of time, times that resolve its peaks, and its final value."""
    import control
    from scipy.interpolate import CubicSpline

    final, count = system.final_deviation(), system.state_count
    if np.isnan(final):
        return None
    model = control.nlsys(system.derivatives, None, states=count, inputs=0)
    tolerances = 1e-10 * np.abs([final, *[system.lost_kw] * (count - 1)])
    for horizon_s in (60.0, 600.0, 6000.0, _LAST_S):
        time_s = np.append(0.0, np.geomspace(1e-5, horizon_s, 1500))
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
        deviation = run.states[0]
        if np.abs(deviation).max() >= _COLLAPSE:
            return None
        if np.abs(deviation[-60:] - final).max() <= 1e-4 * abs(final):
            break
    fine_s = np.append(0.0, np.geomspace(1e-5, horizon_s, 15000))
    return CubicSpline(time_s, deviation), fine_s, final


def _first_rate_per_kw(system: ClippedSystem) -> float:
    """From the inertia alone if loads drop, since the loss itself may then be nothing."""
    if not system.shed_kw:
        return system.derivatives(0.0, np.zeros(system.state_count))[0] / system.lost_kw
    return 1 / sum(u.capacity_kw * u.inertia_s for u in system.units if u.forms_grid)


def _until_at_rest(system: ClippedSystem) -> tuple[Any, Floats, float] | None:
    """The same with diesels or a drop, where the end depends on the path and may never come.

    A set that hunts about its deadband is taken to end at its widest swing.
    """
    from scipy.integrate import solve_ivp
    from scipy.interpolate import CubicHermiteSpline

    def collapse(_time_s: float, state: Floats) -> float:
        return _COLLAPSE - abs(state[0])

    collapse.terminal = True  # type: ignore[attr-defined]
    state = np.zeros(system.state_count)
    # x is measured against its fall in the first tenth of a second, and the rest against the loss.
    size_kw = max(abs(system.lost_kw), system.shed_kw)
    first_rate = _first_rate_per_kw(system) * size_kw
    scales = np.abs([0.1 * first_rate, *[size_kw] * (len(state) - 1)])
    times_s, states = [np.zeros(1)], [state[:, None]]
    end_s, swing_before, lasting = _FIRST_SPAN_S, np.inf, 0
    band = system.diesels.isochronous_deadband if system.diesels else 0.0

    def jacobian(time_s: float, at: Floats) -> Floats:
        """LSODA's own differences shrink with the states, into rounding as those come to 0."""
        steps = np.vstack([np.zeros(len(at)), np.diag(_DIFFERENCE * scales)])
        rates = np.array([system.derivatives(time_s, at + step) for step in steps])
        return np.asarray((rates[1:] - rates[0]).T / (_DIFFERENCE * scales))

    def advance(until_s: float) -> Any:
        run = solve_ivp(
            system.derivatives,
            (times_s[-1][-1], until_s),
            states[-1][:, -1],
            "LSODA",
            jac=jacobian,
            events=collapse,
            rtol=1e-8,
            atol=1e-9 * scales,
            max_step=until_s / 20,
        )
        times_s.append(run.t[1:])
        states.append(run.y[:, 1:])
        return run

    if system.shed_kw:
        if advance(system.drop_s).status:
            return None
        times_s.append(np.array([system.drop_s + _INSTANT_S]))
        states.append(states[-1][:, -1:])
        end_s += 2 * system.drop_s
    while True:
        if (run := advance(end_s)).status:
            return None
        late = run.y[:, run.t >= 0.6 * end_s]
        swing = (np.ptp(late, axis=1) / scales).max()
        final, widest = abs(late[0, -1]), np.abs(run.y[0]).max()
        hunting = widest < _HUNTING_BANDS * band
        if swing < 1e-5:
            break
        if hunting and end_s >= _HUNTING_S:
            final = max(widest, band)
            break
        crossings = np.count_nonzero(np.diff(late[0] > late[0].mean()))
        lasting = lasting + 1 if crossings > 3 and swing > 0.95 * swing_before else 0
        if (lasting >= _LASTING_SPANS and not hunting) or end_s > _LAST_S:
            return None
        end_s, swing_before = 2 * end_s, swing
    time_s, path = np.concatenate(times_s), np.hstack(states)
    rates = [system.derivatives(*each)[0] for each in zip(time_s, path.T, strict=True)]
    fine_s = np.interp(np.arange(8 * len(time_s) - 7) / 8, np.arange(len(time_s)), time_s)
    # What is left of an isochronous set's deviation is rounding.
    final *= final > 1e-4 * np.abs(path[0]).max()
    return CubicHermiteSpline(time_s, path[0], rates), fine_s, float(final)

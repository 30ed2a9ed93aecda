"""The multi-machine system in python-control: the reference for every faster linear model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.linear.woodward import diesel_sets
from dynamics.metrics import Metrics, Trajectory
from dynamics.units import Unit

# A mode has fallen to 1e-7 of its size after this many time constants.
_DECAY = 16.0


class NoGridError(ValueError):
    """The units hold neither a machine nor a VSM of zero lag."""


def _proper_part(unit: Unit) -> tuple[float, float]:
    """(b1, b0) of the unit's (b1·s + b0)/(1 + sT): all of its response but instant inertia."""
    droop_kw = unit.capacity_kw * unit.gain / unit.droop
    damping_kw = unit.capacity_kw * unit.damping
    if unit.control == "synchronous":
        lead = (damping_kw + droop_kw * unit.turbine_fraction) * unit.time_constant_s
        return lead, damping_kw + droop_kw
    return (0.0 if unit.forms_grid else unit.capacity_kw * unit.inertia_s), damping_kw + droop_kw


def _lag_block(lag_s: float, lead: float, steady: float) -> Any:
    import control

    if lag_s == 0:
        return control.ss([], [], [], [[steady]])
    return control.ss(-1 / lag_s, 1 / lag_s, steady - lead / lag_s, lead / lag_s)


def _close_loop(inertia_kws: float, blocks: Sequence[Any], throttles: int) -> Any:
    """From kW lost to (x, dx/dt, each block's outputs). All but the last `throttles` are powers.

    In state space, because sums of transfer functions lose their poles to rounding.
    """
    import control

    count = len(blocks)
    swing = control.ss(0, 1 / inertia_kws, [[1], [0]], [[0], [1 / inertia_kws]])
    fan_out = np.vstack([np.eye(2), np.tile([1.0, 0.0], (count, 1))])
    branches = control.append(control.ss([], [], [], np.eye(2)), *blocks)
    forward = branches * control.ss([], [], [], fan_out) * swing
    supplies = [0, 0, *[1] * (forward.noutputs - 2 - throttles), *[0] * throttles]
    return control.feedback(forward, control.ss([], [], [], [supplies]))


class FullModel:
    """The linear response of `units` to a lost exchange, each with its own time constant.

    `system` is the python-control state-space model. Its input is the kW lost; its outputs are
    the fall in frequency in Hz and then each unit's extra kW. A diesel is linearised about its
    `output_kw`, by default its capacity, where it is least damped.

    Paper, eq. (1), `eq:G1`, in kW rather than per unit.
    """

    def __init__(
        self,
        units: Sequence[Unit],
        frequency_hz: float,
        output_kw: Sequence[float] | Floats | None = None,
    ) -> None:
        import control

        self.units = tuple(units)
        self.frequency_hz = frequency_hz
        if output_kw is None:
            output_kw = [unit.capacity_kw for unit in units]
        if len(output_kw) != len(units) or not np.isfinite(output_kw).all():
            raise ValueError(f"output_kw must hold a finite number for each of {len(units)} units")
        self._output_kw = np.array(output_kw, dtype=float)
        inertias = np.array([u.capacity_kw * u.inertia_s * u.forms_grid for u in units])
        self._inertia_kws = float(inertias.sum())
        if self._inertia_kws == 0:
            raise NoGridError(
                "this set of units does not form the grid: "
                "it needs a synchronous machine or a VSM with time_constant_s = 0"
            )
        self._diesels = diesels = [n for n, unit in enumerate(units) if unit.control == "diesel"]
        others = [n for n in range(len(units)) if n not in diesels]
        blocks = [_lag_block(units[n].time_constant_s, *_proper_part(units[n])) for n in others]
        if diesels:
            blocks.append(diesel_sets([units[n] for n in diesels], self._output_kw[diesels]))
        loop = _close_loop(self._inertia_kws, blocks, len(diesels))
        outputs = np.zeros((len(units) + 1, loop.noutputs))
        outputs[0, 0] = frequency_hz
        outputs[1:, 1] = inertias
        outputs[1 + np.array(others + diesels), 2 + np.arange(len(units))] = 1.0
        self.system = control.ss([], [], [], outputs) * loop
        self._throttles = loop.C[2 + len(units) :]
        self._isochronous = any(units[n].droop == 0 for n in diesels)
        self._settles = bool(diesels) or any(_proper_part(unit)[1] > 0 for unit in units)

    @property
    def stable(self) -> bool:
        """Whether no disturbance grows. Only a diesel can make one do so."""
        return not self._diesels or bool(self.system.poles().real.max() < 0)

    def transfer_function(self) -> Any:
        """From kW lost to the fall in Hz. Units that differ only in size share their poles."""
        import control

        merged: dict[float, Floats] = defaultdict(lambda: np.zeros(2))
        like_sets: dict[Unit, Floats] = defaultdict(lambda: np.zeros(2))
        for unit, output_kw in zip(self.units, self._output_kw, strict=True):
            if unit.control == "diesel":
                like_sets[replace(unit, name="", capacity_kw=1.0)] += unit.capacity_kw, output_kw
            else:
                merged[unit.time_constant_s] += _proper_part(unit)
        blocks = [_lag_block(lag_s, *parts) for lag_s, parts in merged.items()]
        if like_sets:
            sets = [replace(unit, capacity_kw=kw[0]) for unit, kw in like_sets.items()]
            blocks.append(diesel_sets(sets, [kw[1] for kw in like_sets.values()]))
        poles = _close_loop(self._inertia_kws, blocks, len(like_sets)).poles()
        zeros = [pole for block in blocks for pole in block.poles()]
        return control.zpk(zeros, poles, self.frequency_hz / self._inertia_kws)

    def step_response(self, lost_kw: float, time_s: Floats | None = None) -> Trajectory:
        """The response at equally spaced times from 0; by default, until it settles or soars."""
        import control

        if time_s is None:
            slowest = abs(self.system.poles().real.max()) if self._settles else 1.0
            time_s = np.linspace(0, 8 / slowest, 2001)
        outputs = control.step_response(self.system, time_s, squeeze=False).outputs[:, 0] * lost_kw
        return Trajectory(np.asarray(time_s), outputs[0], outputs[1:])

    def metrics(self, lost_kw: float, rocof_window_s: float = 0.1) -> Metrics:
        """The three metrics, with peaks solved for between the samples; infinite if unstable."""
        from scipy.linalg import expm

        if not self.stable:
            return Metrics(math.inf, math.inf, math.inf)
        a, b, c = self.system.A, self.system.B[:, 0], self.system.C[0]
        size_kw = abs(lost_kw)
        initial = Metrics(math.inf, float(c @ b) * size_kw, math.inf)
        if not self._settles:
            return initial if size_kw else Metrics(0.0, 0.0, 0.0)
        start = np.linalg.solve(a, b)
        final = 0.0 if self._isochronous else float(-c @ start)
        across_window = c @ expm(a * rocof_window_s) - c
        nadir, change = self._greatest(np.array([c, across_window]), start, np.array([final, 0.0]))
        found = replace(initial, nadir_hz=nadir * size_kw, qss_hz=final * size_kw)
        if rocof_window_s == 0:
            return found
        return replace(found, rocof_hz_per_s=change / rocof_window_s * size_kw)

    def metrics_with_drop(
        self, lost_kw: float, shed_kw: float, delay_s: float, rocof_window_s: float = 0.1
    ) -> Metrics:
        """Of lost·r(t) − shed·r(t − delay), where r is the response to 1 kW, to about four digits.

        With no window, RoCoF is the steeper of the slopes at the loss and just after the drop.
        """
        from scipy.interpolate import CubicHermiteSpline

        if not (self.stable and self._settles):
            return Metrics(math.inf, math.inf, math.inf)
        a, b, c = self.system.A, self.system.B[:, 0], self.system.C[0]
        start = np.linalg.solve(a, b)
        final = 0.0 if self._isochronous else float(-c @ start)
        knots_s, states = self._free_response(start)
        distinct = np.diff(knots_s, prepend=-1.0) > 1e-9 * knots_s
        knots_s, states = knots_s[distinct], states[:, distinct]
        step = CubicHermiteSpline(knots_s, final + c @ states, c @ a @ states)

        def fall_hz(time_s: Floats) -> Floats:
            since_s = np.clip([time_s, time_s - delay_s], 0, knots_s[-1])
            return np.asarray(np.array([lost_kw, -shed_kw]) @ step(since_s))

        places = np.arange(len(knots_s))
        fine_s = np.interp(np.arange(16 * len(places) - 15) / 16, places, knots_s)
        time_s = np.append(fine_s, fine_s + delay_s)
        if window_s := rocof_window_s:
            from_s = np.append(time_s, time_s - window_s).clip(min=0)
            rocof = np.abs(fall_hz(from_s + window_s) - fall_hz(from_s)).max() / window_s
        else:
            after = lost_kw * step(min(delay_s, knots_s[-1]), 1) - shed_kw * step(0.0, 1)
            rocof = max(abs(lost_kw * step(0.0, 1)), -after) if delay_s else abs(after)
        qss = abs((lost_kw - shed_kw) * final)
        return Metrics(max(float(np.abs(fall_hz(time_s)).max()), qss), float(rocof), qss)

    def signal_ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each unit's limited signal, per kW lost.

        That is a turbine's valve, a diesel's throttle and a converter's power.
        """
        if not self.stable:
            return np.full(len(self.units), -np.inf), np.full(len(self.units), np.inf)
        a, outputs = self.system.A, self.system.C[1:].copy()
        direct = self.system.D[1:, 0].copy()
        for row, unit in enumerate(self.units):
            if unit.control == "synchronous":
                valve_kw_per_hz = unit.capacity_kw * unit.gain / unit.droop / self.frequency_hz
                outputs[row], direct[row] = valve_kw_per_hz * self.system.C[0], 0.0
        outputs[self._diesels], direct[self._diesels] = self._throttles, 0.0
        start = np.linalg.solve(a, self.system.B[:, 0])
        values = self._turning_values(outputs, start, direct - outputs @ start)
        least, greatest = np.array([(min(each), max(each)) for each in values]).T
        return np.minimum(least, 0.0), np.maximum(greatest, 0.0)

    def _greatest(self, outputs: Floats, start: Floats, finals: Floats) -> list[float]:
        return [max(map(abs, each)) for each in self._turning_values(outputs, start, finals)]

    def _turning_values(self, outputs: Floats, start: Floats, finals: Floats) -> list[list[float]]:
        """For each signal final + output·exp(At)·start: its ends and its outermost turns."""
        from scipy.linalg import expm
        from scipy.optimize import brentq

        a = self.system.A
        time_s, states = self._free_response(start)
        found = []
        for output, final in zip(outputs, finals, strict=True):
            values, slopes = final + output @ states, output @ a @ states
            turns = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
            ranked = turns[np.argsort(values[turns])]
            extremes = [float(final), float(values.min()), float(values.max())]

            def slope(t: float, output: Floats = output) -> float:
                return float(output @ a @ expm(a * t) @ start)

            for turn in {*ranked[:2], *ranked[-2:]}:
                if slope(time_s[turn]) * slope(time_s[turn + 1]) < 0:
                    peak_s = brentq(slope, time_s[turn], time_s[turn + 1], rtol=1e-8)
                    extremes.append(float(final + output @ expm(a * peak_s) @ start))
            found.append(extremes)
        return found

    def _free_response(self, start: Floats) -> tuple[Floats, Floats]:
        """States sampled on one grid for each time scale, since poles can lie decades apart."""
        import control

        horizons: dict[int, float] = {}
        for pole in self.system.poles():
            scale = math.ceil(math.log(abs(pole), 4))
            horizons[scale] = max(horizons.get(scale, 0.0), _DECAY / -pole.real)
        grids = [
            np.linspace(0, horizon_s, min(math.ceil(4 * horizon_s * 4.0**scale), 200_000))
            for scale, horizon_s in horizons.items()
        ]
        runs = [
            control.initial_response(self.system, grid, start, squeeze=False).states
            for grid in grids
        ]
        time_s, first = np.unique(np.concatenate(grids), return_index=True)
        return time_s, np.hstack(runs)[:, first]

"""The `simulated` model: the metrics of the full linear model, for whole batches of fleets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.linear import peaks
from dynamics.linear.modes import Modes, stable_modes
from dynamics.linear.superposition import UNITS, Superposition
from dynamics.units import Fleets

#: What is left of a swing that is not there is rounding.
_NO_SWING = 1e-10
_MOST_SAMPLED = 200


@dataclass(frozen=True)
class LinearResponse:
    """Per kW lost: the metrics (rows, 3), and κ⁻ and κ⁺ (rows, units) if they were asked for.

    Metrics are NaN where a fleet does not form the grid, and infinite where it is unstable.
    """

    metrics: Floats
    least_signal: Floats
    greatest_signal: Floats
    unstable: Flags


def simulate_linear(
    fleets: Fleets,
    frequency_hz: float | Floats,
    rocof_window_s: float,
    *,
    signals: bool = False,
    output_kw: Floats | None = None,
    lost_kw: Floats | float = 1.0,
    shed_kw: Floats | float = 0.0,
    shed_delay_s: float = 0.0,
) -> LinearResponse:
    """The `simulated` metrics of every fleet; with `signals`, also each limited signal's range.

    A diesel is linearised about its `output_kw`, by default its capacity, where it is least damped.
    Where loads of `shed_kw` drop after `shed_delay_s`, the results are for that and `lost_kw`.
    Elsewhere they are for 1 kW lost.
    """
    lost_kw, shed_kw = (np.broadcast_to(kw, len(fleets)) for kw in (lost_kw, shed_kw))
    output_kw = fleets.capacity_kw if output_kw is None else output_kw
    inertia_kws = (fleets.inertia_kws * fleets.forming).sum(axis=1)
    metrics = np.where(inertia_kws[:, None] > 0, np.inf, np.full(3, np.nan))
    least, greatest = np.zeros((2, *fleets.control.shape))
    for modes in stable_modes(fleets, output_kw, signals=signals):
        rows = modes.rows
        metrics[rows] = _metrics(modes, rocof_window_s)
        if signals:
            least[rows], greatest[rows] = _signal_ranges(modes)
        if not rocof_window_s:
            metrics[rows, 1] = 1 / inertia_kws[rows]
        armed = np.flatnonzero(shed_kw[rows] > 0)
        for first in range(0, len(armed), _MOST_SAMPLED):
            some = modes.take(armed[first : first + _MOST_SAMPLED])
            both, at = Superposition(some, shed_delay_s, rocof_window_s, rough=False), some.rows
            curves = both.curves(np.arange(len(at)), lost_kw[at], shed_kw[at])
            low, high = both.extremes(curves)
            metrics[at] = both.metrics(curves, low, high)
            metrics[at, 2] = np.abs(some.finals[:, 0] * (lost_kw - shed_kw)[at])
            if signals:
                least[at], greatest[at] = low[:, UNITS:].clip(max=0), high[:, UNITS:].clip(min=0)
    drifting = np.isinf(metrics[:, 0])
    unstable = drifting & fleets.diesel.any(axis=1)
    # With nothing to stop it, frequency keeps its first slope.
    metrics[drifting & ~unstable, 1] = 1 / inertia_kws[drifting & ~unstable]
    return LinearResponse(metrics * np.asarray(frequency_hz)[..., None], least, greatest, unstable)


def _metrics(modes: Modes, window_s: float) -> Floats:
    fall, final = modes.residues[:, 0], modes.finals[:, :1]
    rate = fall * (np.expm1(modes.poles * window_s) / window_s if window_s else 0.0)
    either_sign = np.array([False, True])
    found = peaks.greatest(modes.poles, np.stack([fall, rate], 1), final * [1.0, 0.0], either_sign)
    return np.hstack([found, final])


def _signal_ranges(modes: Modes) -> tuple[Floats, Floats]:
    residues, finals = modes.residues[:, 1:], modes.finals[:, 1:]
    both = peaks.greatest(
        modes.poles, np.hstack([-residues, residues]), np.hstack([-finals, finals])
    )
    below, above = np.hsplit(np.where(both > _NO_SWING, both, 0.0), 2)
    return -below, above

"""The full linear model for whole batches of fleets, from the modes of each.

Every unit's power is m·dx/dt + d·x + e·z, where z follows x with the unit's lag.
Rows whose modes cannot be trusted, as at a repeated pole, go to python-control instead.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.linear import peaks
from dynamics.linear.full_model import FullModel
from dynamics.units import VSM, Fleets

# Residues this many times the answer have cancelled away the digits that we promise.
_MAX_CANCELLATION = 1e5
#: With no limit to damp it, a diesel can ring for many cycles, over which errors add up.
_RINGING_TOLERANCE = 1e-5
_MAX_GRID_POINTS = 20_000
_MAX_MATRIX_VALUES = 1_000_000


@dataclass(frozen=True)
class LinearResponse:
    """Per kW lost: the metrics (rows, 3), and κ⁻ and κ⁺ (rows, units) if they were asked for.

    Metrics are NaN where a fleet does not form the grid, and infinite where it is unstable.
    """

    metrics: Floats
    least_signal: Floats
    greatest_signal: Floats
    unstable: Flags


def _channels(fleets: Fleets) -> tuple[Floats, Floats, Floats]:
    """m, d and e of each unit."""
    lag_s = fleets.time_constant_s
    steady_kw = fleets.damping_kw + fleets.droop_gain_kw
    instant_kw = np.where(
        fleets.control == VSM,
        fleets.inertia_kws / np.where(lag_s > 0, lag_s, 1.0),
        fleets.damping_kw + fleets.droop_gain_kw * fleets.turbine_fraction,
    )
    instant_kw = np.where(lag_s > 0, instant_kw, steady_kw)
    return fleets.inertia_kws * fleets.forming, instant_kw, steady_kw - instant_kw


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
    rough: bool = False,
) -> LinearResponse:
    """The `simulated` metrics of every fleet; with `signals`, also each limited signal's range.

    A diesel is linearised about its `output_kw`, by default its capacity, where it is least damped.
    Where loads of `shed_kw` drop after `shed_delay_s`, the results are for that and `lost_kw`.
    Elsewhere they are for 1 kW lost. If `rough`, what is integrated is good to three digits only.
    """
    shed_kw = np.broadcast_to(shed_kw, len(fleets))
    engines = fleets.diesel.any(axis=1) | ((shed_kw > 0) & fleets.forming.any(axis=1))
    if not engines.any():
        return _from_modes(fleets, frequency_hz, rocof_window_s, signals)
    frequency_hz = np.broadcast_to(frequency_hz, len(fleets))
    output_kw = fleets.capacity_kw if output_kw is None else output_kw
    least, greatest = np.zeros((2, *fleets.control.shape))
    found = LinearResponse(np.zeros((len(fleets), 3)), least, greatest, np.zeros(len(fleets), bool))
    event = np.where(shed_kw > 0, lost_kw, 1.0)[engines], shed_kw[engines], shed_delay_s
    stepped = fleets.take(engines), frequency_hz[engines], rocof_window_s, output_kw[engines]
    parts = (
        _integrated(*stepped, event, rough),
        _from_modes(fleets.take(~engines), frequency_hz[~engines], rocof_window_s, signals),
    )
    for rows, part in zip((engines, ~engines), parts, strict=True):
        for key, values in vars(part).items():
            getattr(found, key)[rows] = values
    return found


def _integrated(
    fleets: Fleets,
    frequency_hz: Floats,
    rocof_window_s: float,
    output_kw: Floats,
    event: tuple[Floats, Floats, float],
    rough: bool,
) -> LinearResponse:
    """Like diesels repeat their poles, which spoils residues, and shedding is a second step."""
    # Numba is slow to import.
    from dynamics.engine.events import TIGHT_TOLERANCE, TOLERANCE, simulate_one_frequency

    lost_kw, shed_kw, shed_delay_s = event
    endless_kw = np.full(fleets.control.shape, np.inf)
    # Any size will do that is large beside the integrator's floor and small beside a collapse.
    size_kw = 0.02 * (fleets.capacity_kw * fleets.forming).sum(axis=1)
    scale = size_kw / (np.abs(lost_kw) + shed_kw)
    fine = TIGHT_TOLERANCE if shed_kw.any() else _RINGING_TOLERANCE
    found = simulate_one_frequency(
        fleets.linear_part,
        scale * lost_kw,
        output_kw,
        (endless_kw, endless_kw),
        frequency_hz,
        rocof_window_s,
        tolerance=TOLERANCE if rough else fine,
        linear=True,
        shed_kw=scale * shed_kw,
        shed_delay_s=shed_delay_s,
    )
    metrics = np.where(np.isnan(found.metrics), np.inf, found.metrics / scale[:, None])
    # What is left of a swing that is not there is rounding.
    fall, rise = (
        np.where(kw > 1e-5 * size_kw[:, None], kw / scale[:, None], 0.0)
        for kw in (found.fall_kw, found.rise_kw)
    )
    return LinearResponse(metrics, -fall, rise, np.isnan(found.metrics[:, 0]))


def _from_modes(
    fleets: Fleets, frequency_hz: float | Floats, rocof_window_s: float, signals: bool
) -> LinearResponse:
    """Paper, eq. (1), `eq:G1`, solved from its poles and residues."""
    inertia, instant, lagged = _channels(fleets)
    metrics = np.full((len(fleets), 3), np.nan)
    least, greatest = np.zeros((2, *inertia.shape))
    forms = inertia.sum(axis=1) > 0
    settles = forms & ((fleets.damping_kw + fleets.droop_gain_kw).sum(axis=1) > 0)
    metrics[forms & ~settles] = np.inf
    lag_counts = (lagged != 0).sum(axis=1)

    for count in np.unique(lag_counts[settles]):
        group = np.flatnonzero(settles & (lag_counts == count))
        size = max(1, _MAX_MATRIX_VALUES // (count + 1) ** 2)
        for rows in np.split(group, range(size, len(group), size)):
            part = _Modes(fleets.take(rows), inertia[rows], instant[rows], lagged[rows])
            metrics[rows[part.trusted]] = part.metrics(rocof_window_s)
            if signals:
                least[rows[part.trusted]], greatest[rows[part.trusted]] = part.signal_ranges()
            for row in rows[~part.trusted]:
                reference = FullModel(fleets.units(row), 1.0)
                metrics[row] = reference.metrics(1.0, rocof_window_s).as_array()
                if signals:
                    present = fleets.capacity_kw[row] > 0
                    least[row, present], greatest[row, present] = reference.signal_ranges()

    initial = forms if rocof_window_s == 0 else forms & ~settles
    metrics[initial, 1] = 1 / inertia[initial].sum(axis=1)
    return LinearResponse(
        metrics * np.asarray(frequency_hz)[..., None],
        least,
        greatest,
        np.zeros(len(fleets), dtype=bool),
    )


class _Modes:
    """Poles and residues of fleets that have the same number of lags."""

    def __init__(self, fleets: Fleets, inertia: Floats, instant: Floats, lagged: Floats) -> None:
        rows = len(fleets)
        columns: Indices = np.nonzero(lagged)[1].reshape(rows, -1)
        count = columns.shape[1]
        rate = 1 / np.take_along_axis(fleets.time_constant_s, columns, axis=1)
        total_inertia = inertia.sum(axis=1)
        matrix = np.zeros((rows, count + 1, count + 1))
        matrix[:, 0, 0] = -instant.sum(axis=1) / total_inertia
        matrix[:, 0, 1:] = -np.take_along_axis(lagged, columns, axis=1) / total_inertia[:, None]
        matrix[:, 1:, 0] = rate
        diagonal = np.arange(1, count + 1)
        matrix[:, diagonal, diagonal] = -rate

        values, vectors = np.linalg.eig(matrix)
        poles, shapes = values.astype(complex), vectors.astype(complex)
        singular = np.linalg.slogdet(shapes)[0] == 0
        shapes[singular] = np.eye(count + 1)
        # Every state starts at 0 and ends at x's final value.
        weights = np.linalg.solve(shapes, -np.ones((rows, count + 1, 1)))
        residues = shapes * weights.transpose(0, 2, 1)
        trusted = ~singular & (np.abs(residues).sum(axis=2).max(axis=1) < _MAX_CANCELLATION)
        trusted &= (poles.real < 0).all(axis=1)
        trusted[trusted] = peaks.grid_points(poles[trusted]) < _MAX_GRID_POINTS

        self.trusted: Flags = trusted
        self.fleets, self.columns = fleets.take(trusted), columns[trusted]
        self.inertia, self.instant, self.lagged = (a[trusted] for a in (inertia, instant, lagged))
        self.final = 1 / (self.fleets.damping_kw + self.fleets.droop_gain_kw).sum(axis=1)
        self.poles: Complexes = poles[trusted]
        self.residues: Complexes = residues[trusted] * self.final[:, None, None]

    def metrics(self, window_s: float) -> Floats:
        deviation = self.residues[:, 0]
        rate = deviation * (np.expm1(self.poles * window_s) / window_s if window_s else 0.0)
        signals, finals = np.stack([deviation, rate], axis=1), self.final[:, None] * [1.0, 0.0]
        greatest = peaks.greatest(self.poles, signals, finals, np.array([False, True]))
        return np.column_stack([greatest, self.final])

    def signal_ranges(self) -> tuple[Floats, Floats]:
        machine, deviation = self.fleets.machine, self.residues[:, :1]
        followers = np.zeros((*machine.shape, self.poles.shape[1]), dtype=complex)
        np.put_along_axis(followers, self.columns[..., None], self.residues[:, 1:], axis=1)
        output = (
            self.inertia[..., None] * self.poles[:, None] + self.instant[..., None]
        ) * deviation
        output += self.lagged[..., None] * followers
        valve_kw = self.fleets.droop_gain_kw
        residues = np.where(machine[..., None], valve_kw[..., None] * deviation, output)
        finals = np.where(machine, valve_kw, self.instant + self.lagged) * self.final[:, None]
        both = peaks.greatest(
            self.poles, np.concatenate([-residues, residues], axis=1), np.hstack([-finals, finals])
        )
        below, above = np.hsplit(np.where(both > 1e-10, both, 0.0), 2)  # the rest is rounding
        return -below, above

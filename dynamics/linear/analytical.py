"""The second-order closed form, in every damping regime.

With x the fall in frequency per unit, one kW lost gives

    x(s) = (1 + sT) / (s·M·T·(s² + 2σs + ωn²)),
    σ = (M + T(D + F)) / (2MT),   ωn² = (D + R) / (MT).

The code uses a = σ − 1/T, q = ωn² − σ² (the damped frequency squared, negative when
overdamped) and c = a² + q = (R − F)/(MT), in which the regimes join smoothly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Floats
from dynamics.metrics import Metrics
from dynamics.units import Fleets, Unit

#: Why `analytical` and `taylor` have no result for a fleet with an isochronous set.
NO_CLOSED_FORM = "an isochronous governor has no droop, and the paper's closed form needs one"


@dataclass(frozen=True)
class Aggregate:
    """Fleets reduced to the sums M̄, D̄, R̄, F̄ and one turbine constant, an entry for each fleet."""

    inertia_kws: Floats
    damping_kw: Floats
    governor_kw: Floats
    fast_governor_kw: Floats
    turbine_s: Floats

    @classmethod
    def of(cls, fleets: Fleets) -> Aggregate:
        """Sum each fleet. Converter lags are dropped; T is the machines' mean by P·K/R.

        Paper, eq. (3), `eq:fre-met param`: M̄ is (3e), `eqn: Msup`, and D̄ is (3f), `eqn: Dsup`.
        The sums are in kW, so the paper's two power bases drop out. They are NaN for a fleet with
        an isochronous set.
        """
        sums = unit_shares(fleets).sum(axis=1)
        weighted = (_governor_kw(fleets) * turbines(fleets)[1]).sum(axis=1)
        turbine_s = np.divide(weighted, sums[:, 2], out=np.zeros(len(fleets)), where=sums[:, 2] > 0)
        return cls.from_sums(sums, turbine_s)

    @classmethod
    def from_sums(cls, sums: ArrayLike, turbine_s: ArrayLike) -> Aggregate:
        """From (M̄, D̄, R̄, F̄), for one fleet or as (fleets, 4). F̄ is held to at most R̄."""
        inertia, damping, governor, fast = np.atleast_2d(np.asarray(sums, dtype=float)).T
        lags = np.broadcast_to(np.asarray(turbine_s, dtype=float), inertia.shape)
        return cls(inertia, damping, governor, np.minimum(fast, governor), lags)

    @property
    def sums(self) -> Floats:
        """(M̄, D̄, R̄, F̄) as (fleets, 4)."""
        parts = self.inertia_kws, self.damping_kw, self.governor_kw, self.fast_governor_kw
        return np.stack(parts, axis=-1)

    @property
    def stiffness_kw(self) -> Floats:
        """D̄ + R̄, the steady response per unit of frequency."""
        return self.damping_kw + self.governor_kw


def turbines(fleets: Fleets) -> tuple[Floats, Floats]:
    """F and T of each machine. A diesel's are fitted to the linear response of its governor.

    R·θ/x is e^(−sτ)/(1 + s/(R·K·L(s))), where L holds the leads and lags. The paper's
    (1 + sFT)/(1 + sT) is given the same terms in s and s², so that its step response has the same
    area and the same mean time.
    """
    fitted = fleets.diesel & ~fleets.isochronous
    if not fitted.any():
        return fleets.turbine_fraction, fleets.time_constant_s
    loop_s = 1 / np.where(fitted, fleets.droop * fleets.governor_gain, 1.0)
    lead_s = fleets.t3_s + fleets.t4_s - fleets.t1_s - fleets.t5_s - fleets.t6_s
    area_s = loop_s + fleets.dead_time_s
    lag_s = (loop_s * (area_s + lead_s) + fleets.dead_time_s**2 / 2) / area_s
    lag_s = np.maximum(lag_s, area_s)  # F cannot be negative
    return (
        np.where(fitted, 1 - area_s / lag_s, fleets.turbine_fraction),
        np.where(fitted, lag_s, fleets.time_constant_s),
    )


def _governor_kw(fleets: Fleets) -> Floats:
    return np.where(fleets.isochronous, np.nan, fleets.droop_gain_kw) * fleets.machine


def unit_shares(fleets: Fleets) -> Floats:
    """What each unit adds to (M̄, D̄, R̄, F̄), as (fleets, units, 4).

    Paper, eq. (3a-d), `eq:fre-met param`, term by term. A droop converter adds P·K/R, where (3d)
    misprints R.
    """
    governor_kw = _governor_kw(fleets)
    damping_kw = fleets.damping_kw + np.where(fleets.machine, 0.0, fleets.droop_gain_kw)
    fast_kw = governor_kw * turbines(fleets)[0]
    return np.stack([fleets.inertia_kws, damping_kw, governor_kw, fast_kw], axis=-1)


@dataclass(frozen=True)
class SecondOrder:
    """The symbols of the module's docstring. They are NaN for a fleet without inertia.

    Paper, eq. (2), `eq:G2`, with σ = ζ·ωn.
    """

    turbine_s: Floats
    sigma: Floats
    a: Floats
    c: Floats
    q: Floats

    @classmethod
    def of(cls, fleet: Aggregate) -> SecondOrder:
        # An instant turbine is all fast fraction, and then any T cancels out.
        lagging = fleet.turbine_s > 0
        turbine_s = np.where(lagging, fleet.turbine_s, 1.0)
        fast_kw = np.where(lagging, fleet.fast_governor_kw, fleet.governor_kw)
        inertia_kws = np.where(fleet.inertia_kws > 0, fleet.inertia_kws, np.nan)
        sigma = (1 / turbine_s + (fleet.damping_kw + fast_kw) / inertia_kws) / 2
        a = sigma - 1 / turbine_s
        c = np.maximum(fleet.governor_kw - fast_kw, 0) / (inertia_kws * turbine_s)
        return cls(turbine_s, sigma, a, c, c - a * a)

    @property
    def damping_ratio(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self.sigma / np.sqrt(self.q + self.sigma**2))

    @property
    def nadir_time_s(self) -> Floats:
        """When the deviation peaks; infinite if it never overshoots.

        Paper, t_m of eq. (5), `eq:nadir`. The printed form holds only for ζ < 1, and needs the
        two-argument arctangent.
        """
        a, c, q = self.a, self.c, self.q
        root = np.sqrt(np.abs(q))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            underdamped = np.arctan2(root, a) / root
            overdamped = np.log1p(2 * root * (a + root) / c) / (2 * root)
            regimes = [q > 0, (q == 0) & (a > 0), (q < 0) & (a > 0) & (c > 0)]
            return np.select(regimes, [underdamped, 1 / a, overdamped], np.inf)

    @property
    def overshoot(self) -> Floats:
        """nadir / qss − 1. Paper, the second term in the bracket of eq. (5), `eq:nadir`."""
        return np.asarray(
            self.turbine_s * np.sqrt(self.c) * np.exp(-self.sigma * self.nadir_time_s)
        )


def denominators(fleet: Aggregate) -> Floats:
    """(h, M̄, D̄ + R̄) as (fleets, 3). Each metric is f0·ΔP over its denominator.

    Paper, eq. (5), `eq:nadir`, eq. (6), `eq:rocof`, and eq. (7), `eq:qss`. h is eq. (11).
    """
    h = fleet.stiffness_kw / (1 + SecondOrder.of(fleet).overshoot)
    return np.stack([h, fleet.inertia_kws, fleet.stiffness_kw], axis=-1)


def metrics_per_kw(metric_denominators: Floats, frequency_hz: float | Floats) -> Floats:
    """The metrics for one kW lost. A denominator of 0 or less gives infinity.

    Paper, eq. (10) for the nadir; RoCoF and qss have the same form.
    """
    with np.errstate(divide="ignore"):
        return np.asarray(frequency_hz)[..., None] / np.maximum(metric_denominators, 0.0)


def deviation_per_kw(fleet: Aggregate, time_s: Floats) -> Floats:
    """x(t) for one kW lost, as (fleets, times).

    Paper, eq. (4), `model3_coef`, derived again from eq. (2) because the printed form has
    misprints.
    """
    form = SecondOrder.of(fleet)
    sigma = form.sigma[:, None]
    # One complex root covers all regimes; decaying exponentials cannot overflow as cosh would.
    root = np.sqrt(-form.q.astype(complex))[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        slow = np.exp((root - sigma) * time_s)
        spread = -np.expm1(-2 * root * time_s)
        cosine = slow * (1 - spread / 2)
        sine = slow * np.where(root == 0, time_s, spread / (2 * root))
        stiffness_kw, inertia_kws = fleet.stiffness_kw[:, None], fleet.inertia_kws[:, None]
        settling = (1 - cosine - sigma * sine).real / stiffness_kw + sine.real / inertia_kws
        return np.where(stiffness_kw > 0, settling, time_s / inertia_kws)


def aggregate_of(units: Sequence[Unit]) -> Aggregate:
    """The sums of one fleet. Raises `ValueError` if it has none."""
    fleets = Fleets.of(units)
    for n in np.flatnonzero(fleets.isochronous[0]).tolist():
        raise ValueError(f"{units[n].name}: {NO_CLOSED_FORM}")
    return Aggregate.of(fleets)


def analytical_metrics(units: Sequence[Unit], lost_kw: float, frequency_hz: float) -> Metrics:
    """The closed-form metrics of `units` when an exchange of `lost_kw` is lost.

    Paper, eq. (5), `eq:nadir`, eq. (6), `eq:rocof`, and eq. (7), `eq:qss`, as magnitudes.
    """
    per_kw = metrics_per_kw(denominators(aggregate_of(units)), frequency_hz)
    return Metrics(*(per_kw[0] * abs(lost_kw)).tolist())


def analytical_deviation_hz(
    units: Sequence[Unit], lost_kw: float, frequency_hz: float, time_s: Floats
) -> Floats:
    """The closed-form fall in frequency at `time_s`; negative for a lost export.

    Paper, eq. (4), `model3_coef`.
    """
    per_kw = deviation_per_kw(aggregate_of(units), np.asarray(time_s, dtype=float))
    return np.asarray(per_kw[0] * lost_kw * frequency_hz)

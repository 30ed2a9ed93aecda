"""First-order expansion of the metrics' denominators in (M̄, D̄, R̄, F̄), with T held."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dynamics.arrays import Floats
from dynamics.linear import analytical
from dynamics.linear.analytical import Aggregate, SecondOrder
from dynamics.metrics import Metrics
from dynamics.units import Unit

# Nearer to critical damping than this, ∂t/∂q cancels badly and its series takes over.
_SERIES_RADIUS = 1e-3


def _overshoot_gradient(fleet: Aggregate) -> Floats:
    """∂(nadir/qss)/∂(M̄, D̄, R̄, F̄), in the symbols of `analytical`."""
    form = SecondOrder.of(fleet)
    a, c, q, time_s = form.a, form.c, form.q, form.nadir_time_s
    overshoot = form.overshoot
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        u = q / a**2
        series = (-1 / 3 + u * (2 / 5 + u * (-3 / 7 + u * 4 / 9))) / a**3
        near_critical = (np.abs(u) < _SERIES_RADIUS) & (a > 0)
        time_by_q = np.where(near_critical, series, (a / c - time_s) / (2 * q))
        by_c = overshoot * (1 / (2 * c) - form.sigma * time_by_q)
        by_sigma = overshoot * (form.sigma * (1 / c + 2 * a * time_by_q) - time_s)

        inertia_kws = fleet.inertia_kws
        by_damping = by_sigma / (2 * inertia_kws)
        by_governor = by_c / (inertia_kws * form.turbine_s)
        instant_kw = fleet.damping_kw + fleet.fast_governor_kw
        by_inertia = -(by_damping * instant_kw + by_c * c) / inertia_kws
        parts = np.stack([by_inertia, by_damping, by_governor, by_damping - by_governor], axis=-1)
    return np.where(overshoot[:, None] > 0, parts, 0.0)


def gradients(fleet: Aggregate) -> Floats:
    """Exact derivatives of (h, M̄, D̄ + R̄) by (M̄, D̄, R̄, F̄), as (fleets, 3, 4).

    Paper, the partial derivatives in eq. (12b).
    """
    ratio = 1 + SecondOrder.of(fleet).overshoot[:, None]
    of_stiffness = np.array([0.0, 1.0, 1.0, 0.0])
    of_inertia = np.array([1.0, 0.0, 0.0, 0.0])
    of_h = (of_stiffness - fleet.stiffness_kw[:, None] * _overshoot_gradient(fleet) / ratio) / ratio
    return np.stack(np.broadcast_arrays(of_h, of_inertia, of_stiffness), axis=1)


def denominators(fleet: Aggregate, about: Aggregate) -> Floats:
    """The denominators of `fleet` as the tangent at `about` gives them, as (fleets, 3).

    Paper, eq. (12b), which expands the h of eq. (11). The other two are linear already.
    """
    step = (fleet.sums - about.sums)[:, None, :]
    return np.asarray(analytical.denominators(about) + (gradients(about) * step).sum(axis=-1))


def taylor_metrics(
    units: Sequence[Unit], about: Sequence[Unit], lost_kw: float, frequency_hz: float
) -> Metrics:
    """The metrics of `units`, from the expansion about the fleet `about`.

    Paper, eq. (10) with the expansion of eq. (12b): the nadir that eq. (12a) limits.
    """
    expanded = denominators(analytical.aggregate_of(units), analytical.aggregate_of(about))
    return Metrics(*(analytical.metrics_per_kw(expanded, frequency_hz)[0] * abs(lost_kw)).tolist())

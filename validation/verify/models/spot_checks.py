"""Run a sample of a batch again in python-control, so that a fault in a fast engine shows."""

from __future__ import annotations

import numpy as np

from dynamics import FullModel, Metrics
from dynamics.arrays import Floats
from dynamics.metrics import OVERLOAD_TOLERANCE
from dynamics.reference.clipped_system import ClippedSystem, reference_metrics
from dynamics.units import Fleets

TOLERANCES = {"simulated": 1e-6, "limited": 1e-3}


def choose_rows(scores: Floats, others: int) -> list[int]:
    """The worst row by each column of `scores`, and some evenly spread over the rest."""
    if not len(scores):
        return []
    worst = np.where(np.isnan(scores), -np.inf, scores).argmax(axis=0)
    spread = np.linspace(0, len(scores) - 1, others + 2)[1:-1].round().astype(int)
    return sorted({*worst.tolist(), *spread.tolist()})


def _difference(found: Floats, reference: Metrics | None, shed_kw: float = 0.0) -> float:
    if reference is None or np.isnan(found).any():
        return 0.0 if reference is None and np.isnan(found).any() else np.inf
    expected = reference.as_array()
    differ = found != expected
    # An isochronous set's qss is 0, as is that of a drop that matches the loss, so its error is
    # measured against the nadir.
    sizes = np.maximum(expected, [0, 0, (0.5 if shed_kw else 1e-2) * expected[0]])[differ]
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.abs((found - expected)[differ] / sizes).max(initial=0.0))


def tolerance(model: str, fleets: Fleets, *, armed: bool = False) -> float:
    """A diesel's least lags and a drop's sampled peaks leave `simulated` as near as `limited`."""
    return TOLERANCES["limited" if armed or fleets.diesel.any() else model]


def linear_difference(
    fleets: Fleets,
    row: int,
    found: Floats,
    lost_kw: float,
    frequency_hz: float,
    window_s: float,
    output_kw: Floats | None = None,
    drop: tuple[float, float] = (0.0, 0.0),
) -> float:
    """The greatest relative difference of one row's metrics from python-control's.

    `drop` is the kW that are shed, and their delay.
    """
    own_kw = None if output_kw is None else output_kw[row, fleets.capacity_kw[row] > 0]
    model = FullModel(fleets.units(row), frequency_hz, own_kw)
    if drop[0]:
        return _difference(found, model.metrics_with_drop(lost_kw, *drop, window_s), drop[0])
    return _difference(found, model.metrics(lost_kw, window_s))


def limited_comparison(
    fleets: Fleets,
    row: int,
    found: Floats,
    lost_kw: float,
    rooms_kw: tuple[Floats, Floats],
    frequency_hz: float,
    window_s: float,
    output_kw: Floats | None = None,
    drop: tuple[float, float] = (0.0, 0.0),
) -> tuple[float, Floats]:
    """As `linear_difference`, and the reference's metrics, which are NaN if it loses the island."""
    units, present = fleets.units(row), fleets.capacity_kw[row] > 0
    own_kw = None if output_kw is None else output_kw[row, present].tolist()

    def reference(overload_kw: Floats | float) -> Metrics | None:
        rise_kw, fall_kw = ((room[row] + overload_kw)[present].tolist() for room in rooms_kw)
        system = ClippedSystem(units, lost_kw, rise_kw, fall_kw, own_kw, frequency_hz, *drop)
        return reference_metrics(system, frequency_hz, window_s)

    expected = reference(0.0)
    if expected is None and not np.isnan(found).any() and not fleets.machine[row].any():
        # The reference knows no overload tolerance, so there it can only confirm the survival.
        overload_kw = OVERLOAD_TOLERANCE * (fleets.capacity_kw * fleets.forming)[row]
        if reference(overload_kw):
            return 0.0, found
    metrics = np.full(3, np.nan) if expected is None else expected.as_array()
    return _difference(found, expected, drop[0]), metrics

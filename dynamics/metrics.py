"""The three frequency metrics and their limits.

Batch functions return them as an array of (rows, 3), in the order of `METRICS`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats

METRICS = ("nadir_hz", "rocof_hz_per_s", "qss_hz")
METRIC_LABELS = ("nadir", "RoCoF", "qss")
METRIC_UNITS = ("Hz", "Hz/s", "Hz")

#: A metric is within its limit up to this share above it.
LIMIT_TOLERANCE = 1e-3
#: An exchange below this is taken as none.
NEGLIGIBLE_KW = 1e-6
#: A deviation of this share of the nominal frequency is a collapse.
COLLAPSE_DEVIATION = 0.2
#: The share of its capacity by which a unit may pass its range unnoticed.
OVERLOAD_TOLERANCE = 1e-3
#: An island needs this share of its gensets' output as headroom, or they are about to stall.
STALL_SHARE = 1e-3
#: Why an hour fails in every model when no responding unit sets the frequency.
NO_GRID = "the responding set does not form the grid"


@dataclass(frozen=True)
class Metrics:
    """Magnitudes of the greatest deviation, its rate and the final deviation."""

    nadir_hz: float
    rocof_hz_per_s: float
    qss_hz: float

    def as_array(self) -> Floats:
        return np.array([self.nadir_hz, self.rocof_hz_per_s, self.qss_hz])


@dataclass(frozen=True)
class Limits(Metrics):
    """The greatest allowed metrics. A window of 0 takes RoCoF as the initial slope."""

    rocof_window_s: float = 0.1

    def met_by(self, metrics: Floats) -> Flags:
        """Which of `metrics` (..., 3) are within their limit. NaN never is."""
        return metrics <= self.as_array() * (1 + LIMIT_TOLERANCE)

    def secure_exchange_kw(self, metrics_per_kw: Floats) -> Floats:
        """The greatest exchange that keeps a linear model at or under every limit."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.nan_to_num((self.as_array() / metrics_per_kw).min(axis=-1)))


@dataclass(frozen=True)
class Trajectory:
    """The fall in frequency, and each unit's extra power as (units, times)."""

    time_s: Floats
    deviation_hz: Floats
    unit_kw: Floats

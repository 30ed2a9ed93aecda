"""The three limits of frequency, drawn on a chart of an event."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dynamics.arrays import Floats
from dynamics.metrics import Limits
from validation.report.common.style import FREQUENCY_LIMIT_STYLES


def draw_frequency_limits(
    axes: Axes, limits: Limits, falls_hz: Iterable[Floats], nominal_hz: float = 0.0
) -> None:
    """On the side to which a curve goes furthest, and on the other if it goes far there too."""
    sides = set()
    for fall_hz in falls_hz:
        known = fall_hz[np.isfinite(fall_hz)]
        reach_hz = {-1: known.max(initial=0), 1: -known.min(initial=0)}
        sides.add(max(reach_hz, key=lambda side: reach_hz[side]))
        far_hz = min(limits.qss_hz, limits.nadir_hz, max(reach_hz.values()) / 2)
        sides |= {side for side, hz in reach_hz.items() if hz > far_hz}
    end_s = min(limits.nadir_hz / limits.rocof_hz_per_s, axes.dataLim.x1)
    for n, side in enumerate(sorted(sides)):
        key: dict[str, Any] = {"label": "_"} if n else {}
        nadir, qss, rocof = (
            dict[str, Any](look, label=name) | key for name, look in FREQUENCY_LIMIT_STYLES.items()
        )
        axes.axhline(nominal_hz + side * limits.nadir_hz, **nadir)
        axes.axhline(nominal_hz + side * limits.qss_hz, **qss)
        slope_hz = [nominal_hz, nominal_hz + side * limits.rocof_hz_per_s * end_s]
        axes.plot([0, end_s], slope_hz, **rocof)

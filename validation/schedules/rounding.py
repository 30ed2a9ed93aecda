"""How far another tool's numbers may be from the true ones, judged by the digits that they show."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from planner.plan.decisions import DECIMALS

#: However few digits a column shows, it is trusted to this share of its size.
_COARSEST = 0.05
#: However many it shows, a solver has left this share.
_FINEST = 1e-4


def rounding_of(values: Floats, size: float) -> float:
    """Half of the last digit, with a fixed number of decimals or of significant digits."""
    values = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(values):
        return _FINEST * size

    def fits(digit: Floats | float) -> bool:
        return bool(np.abs(values / digit - np.rint(values / digit)).max() < 1e-4)

    digit = next((10.0**-n for n in range(DECIMALS) if fits(10.0**-n)), 0.0)
    leading = 10.0 ** np.floor(np.log10(values))
    if shown := next((n for n in range(4, 7) if fits(leading * 10.0 ** (1 - n))), None):
        digit = max(digit, float(leading.max()) * 10.0 ** (1 - shown))
    return min(digit / 2, _COARSEST * size) + _FINEST * size

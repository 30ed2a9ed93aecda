"""Fixed inputs to the model of some days: losses, adjacent days, and the rest of the month."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats


@dataclass(frozen=True)
class LossCorrections:
    """What an AC power flow adds to the lossless model. Hours are the last axis."""

    loss_kw: Floats
    line_kva: Floats
    squared_drop: Floats
    #: It matters only with no grid, where the units must supply it.
    loss_kvar: Floats

    @classmethod
    def joined(cls, days: Sequence[LossCorrections | None]) -> LossCorrections:
        parts = (vars(day).values() for day in days)
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class BoundaryConditions:
    """The day before some days and the day after them, already run, as (assets, 48 hours)."""

    on: Flags
    output_kw: Floats
    #: (assets, 2): each battery's level as the days between must start, and as they must end.
    level_kwh: Floats


@dataclass(frozen=True, eq=False)
class RestOfMonth:
    """What the other days of its month already cost, for a day that is operated on its own."""

    #: For each demand charge, the peak that is paid for in any case.
    peak_kw: Floats
    #: What the energy tiers add to the price of one more kWh, as (real days, 24).
    surcharge: Floats

"""What the model of some days is told from outside: losses, neighbours and the month's bill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dynamics.arrays import Flags, Floats

if TYPE_CHECKING:
    from planner.case.problem import Problem


@dataclass(frozen=True)
class Corrections:
    """What an AC power flow adds to the lossless model. Hours are the last axis."""

    loss_kw: Floats
    line_kva: Floats
    squared_drop: Floats

    @classmethod
    def joined(cls, days: Sequence[Problem]) -> Corrections:
        parts = (vars(day.corrections).values() for day in days)
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The day before some days and the day after them, already run, as (assets, 48 hours)."""

    on: Flags
    output_kw: Floats
    #: (assets, 2): each battery's level as the days between must start, and as they must end.
    level_kwh: Floats


@dataclass(frozen=True, eq=False)
class BillSoFar:
    """What the rest of its month has settled, for a day that is run apart from it."""

    #: For each demand charge, the peak that is paid for in any case.
    peak_kw: Floats
    #: What the energy tiers add to the price of one more kWh, as (real days, 24).
    surcharge: Floats

"""A charge whose rate changes with the amount."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Floats
from planner.tariff.tariff import Tier


@dataclass(frozen=True, eq=False)
class Tiers:
    """Each of `rates` holds from its own start to the next. The first starts at 0."""

    starts: Floats
    rates: Floats

    @classmethod
    def of(cls, tiers: Sequence[Tier], days_in_month: float) -> Tiers:
        ends = [(tier.up_to or 0.0) * (days_in_month if tier.daily else 1) for tier in tiers[:-1]]
        return cls(np.maximum.accumulate([0.0, *ends]), np.array([tier.rate for tier in tiers]))

    @classmethod
    def mixed(cls, parts: Sequence[Tiers], shares: Sequence[float]) -> Tiers:
        starts = np.unique(np.concatenate([[0.0], *(part.starts for part in parts)]))
        rates = [[part.rate_at(start) for part in parts] for start in starts]
        return cls(starts, np.reshape(rates, (len(starts), -1)) @ np.array(shares, dtype=float))

    def rate_at(self, amount: float) -> float:
        """The rate of the next kW or kWh."""
        return float(self.rates[np.searchsorted(self.starts, max(amount, 0), side="right") - 1])

    def cost(self, amount: float) -> float:
        return float(np.diff(np.minimum([*self.starts, np.inf], max(amount, 0))) @ self.rates)

    def beyond(self, amount: float) -> Tiers:
        """The charge on what is added to `amount`."""
        first = np.searchsorted(self.starts, max(amount, 0), side="right") - 1
        return Tiers((self.starts[first:] - amount).clip(min=0), self.rates[first:])

"""The prices and charges of the grid, laid out on a case's real days."""

from __future__ import annotations

import calendar
import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.tariff.tariff import Rates, Tariff, Tier


@dataclass(frozen=True, eq=False)
class Tiers:
    """A charge whose rate changes with the amount. Each rate holds from its start to the next."""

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


@dataclass(frozen=True, eq=False)
class Charge:
    """Tiers that apply to some `hours` (days, 24) of one month, which is a place in `months`."""

    month: int
    hours: Flags
    tiers: Tiers


@dataclass(frozen=True, eq=False)
class Billing:
    """Arrays of (days, 24) or (months,). Each sum is that of one bill."""

    #: The calendar's number of each month that the case has, and each day's place among them.
    months: tuple[int, ...]
    month_of_day: Indices
    #: How many of a year's bills each month stands for.
    bills: Floats
    #: Per kWh, in the first tier.
    import_price: Floats
    export_price: Floats
    #: What the upper tiers of an energy period add to its price, by the whole month's kWh.
    surcharges: tuple[Charge, ...]
    #: On the greatest import in their hours.
    demand: tuple[Charge, ...]
    fixed: Floats
    minimum: Floats
    yearly_minimum: float

    @classmethod
    def of(
        cls,
        tariff: Tariff,
        dates: Sequence[datetime.date],
        weights: Floats,
        summer_hours: Sequence[tuple[int, int]],
        *,
        import_price: Floats,
        export_price: Floats,
        demand_charge: float,
    ) -> Billing:
        """The two prices hold where the tariff has none, and `demand_charge` adds to its own."""
        numbers, month_of_day = np.unique([date.month for date in dates], return_inverse=True)
        leap = any((date.month, date.day) == (2, 29) for date in dates)
        lengths = np.array([calendar.monthrange(2001 - leap, n)[1] for n in numbers.tolist()])
        days = np.bincount(month_of_day, weights)
        if 360 <= days.sum() <= 370:
            # A year has twelve bills, whichever months stand for it, so each is stretched to suit.
            lengths = lengths * (days / lengths).sum() / 12
        bills = (days / lengths).round(12)
        weekend, hour = _on_the_clock(dates, summer_hours)

        def periods(rates: Rates) -> Indices:
            tables = np.array([rates.weekday, rates.weekend], dtype=np.intp)
            return tables[weekend, numbers[month_of_day, None] - 1, hour]

        def charges(rates: Rates | None) -> Iterator[Charge]:
            if rates is None:
                return
            period = periods(rates)
            for month, length in enumerate(lengths.tolist()):
                own = (month_of_day == month)[:, None]
                for n in np.unique(period[own[:, 0]]).tolist():
                    tiers = Tiers.of(rates.periods[n], length)
                    yield Charge(month, own & (period == n), tiers)

        price = import_price.astype(float)
        surcharges = []
        for each in charges(tariff.energy):
            price[each.hours] = each.tiers.rates[0]
            added = Tiers(each.tiers.starts, each.tiers.rates - each.tiers.rates[0])
            surcharges += [replace(each, tiers=added)] * bool(added.rates.any())
        if tariff.monthly_adders:
            price += np.array(tariff.monthly_adders)[numbers - 1][month_of_day, None]
        if tariff.energy and tariff.sell:
            export_price = np.array(tariff.sell)[periods(tariff.energy)]
        one_line = Tiers(np.zeros(1), np.array([demand_charge]))
        demand = [
            *charges(tariff.flat_demand),
            *charges(tariff.time_of_use_demand),
            *(
                Charge(month, np.tile(month_of_day == month, (24, 1)).T, one_line)
                for month in range(len(numbers))
            ),
        ]
        # A day that stands for none sets no peak.
        demand = [replace(c, hours=c.hours & (weights > 0)[:, None]) for c in demand]
        return cls(
            tuple(numbers.tolist()),
            month_of_day,
            bills,
            price,
            export_price,
            tuple(surcharges),
            tuple(each for each in demand if each.tiers.rates.any() and each.hours.any()),
            tariff.fixed_per_month + tariff.fixed_per_day * lengths,
            tariff.minimum_per_month + tariff.minimum_per_day * lengths,
            tariff.minimum_per_year,
        )

    @property
    def most_per_peak_kw(self) -> float:
        """The most that one more kW in every hour could add to a year's demand charges."""
        return float(sum(self.bills[each.month] * each.tiers.rates.max() for each in self.demand))

    @property
    def ties_days(self) -> bool:
        """Whether what an hour costs depends on the rest of its month."""
        return bool(self.demand or self.surcharges or self.minimum.any() or self.yearly_minimum)


def _on_the_clock(
    dates: Sequence[datetime.date], summer_hours: Sequence[tuple[int, int]]
) -> tuple[Indices, Indices]:
    """Whether each hour is in a weekend (1) or not (0), and its hour, as the local clock has it."""
    hour = np.tile(np.arange(24), len(dates))
    for first, end in summer_hours:
        hour[first:end] += 1
    weekday = np.repeat([date.weekday() for date in dates], 24) + hour // 24
    return (weekday % 7 > 4).astype(np.intp).reshape(-1, 24), (hour % 24).reshape(-1, 24)

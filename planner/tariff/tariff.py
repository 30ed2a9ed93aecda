"""A utility's tariff, whatever file it came from. It is saved with the case."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from planner.spec import Money, Number, Spec, Whole

#: The period, counted from 0, of each hour of the day in each month.
PeriodTable = Annotated[
    list[Annotated[list[int], Field(min_length=24, max_length=24)]],
    Field(min_length=12, max_length=12),
]


class Tier(Spec):
    """`rate` holds `up_to` so many kWh a month, or kW. A period's last tier has no end."""

    rate: Number
    up_to: Number | None = None
    #: Whether `up_to` is in kWh for each day of the month.
    daily: bool = False


class Rates(Spec):
    """The tiers of each period, and when each period applies."""

    periods: list[list[Tier]]
    weekday: PeriodTable
    weekend: PeriodTable

    @model_validator(mode="after")
    def _periods_are_whole(self) -> Self:
        named = {period for month in (*self.weekday, *self.weekend) for period in month}
        if not named <= set(range(len(self.periods))):
            raise ValueError("an hour is in a period that has no rates")
        for tiers in self.periods:
            if not tiers or any((tier.up_to or 0) <= 0 for tier in tiers[:-1]):
                raise ValueError("a period needs tiers, and each but the last an end above 0")
        return self


class Tariff(Spec):
    name: str = ""
    energy: Rates | None = None
    #: What an exported kWh earns in each of the energy's periods, in place of `export_price`.
    sell: list[Number] | None = None
    #: Added to each kWh, by month.
    monthly_adders: Annotated[list[Number], Field(min_length=12, max_length=12)] | None = None
    #: One period for each month.
    flat_demand: Rates | None = None
    time_of_use_demand: Rates | None = None
    fixed_per_month: Number = 0.0
    fixed_per_day: Number = 0.0
    minimum_per_month: Money = 0.0
    minimum_per_day: Money = 0.0
    minimum_per_year: Money = 0.0
    #: The time over which the utility averages demand, if the tariff says.
    demand_window_minutes: Whole | None = Field(default=None, ge=1)

    @property
    def varies_by_hour(self) -> bool:
        timed = filter(None, (self.energy, self.time_of_use_demand))
        return any(len(set(day)) > 1 for rates in timed for day in rates.weekday + rates.weekend)

    @model_validator(mode="after")
    def _rates_can_be_billed(self) -> Self:
        if self.sell and len(self.sell) != (len(self.energy.periods) if self.energy else 0):
            raise ValueError("`sell` needs one rate for each of the energy's periods")
        for rates in filter(None, (self.flat_demand, self.time_of_use_demand)):
            if any(tier.rate < 0 for tiers in rates.periods for tier in tiers):
                raise ValueError("a demand rate is negative")
        return self

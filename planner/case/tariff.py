"""A utility's tariff, whatever file it came from. It is saved with the case."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from planner.case.spec import Number, Spec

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
    minimum_per_month: Number = 0.0
    minimum_per_day: Number = 0.0
    minimum_per_year: Number = 0.0

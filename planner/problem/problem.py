"""A case as arrays over the hours of some days: all that a model needs, and no algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.metrics import STALL_SHARE
from planner.case.case import Asset, Case
from planner.case.feeder import Feeder
from planner.case.no_grid import as_island
from planner.case.schema.case_spec import GridSpec
from planner.case.schema.load_spec import LoadSpec
from planner.errors import InputError
from planner.problem.boundary import BoundaryConditions, LossCorrections, RestOfMonth
from planner.problem.days import Day, choose_days, hardest_outage_days, real_days, single_out
from planner.tariff.billing import Charge

#: How long a battery must be able to keep up its output after islanding.
RIDE_THROUGH_H = 0.25


@dataclass(frozen=True, eq=False)
class Problem:
    """Hours are the last axis of every array."""

    case: Case
    days: tuple[Day, ...]
    corrections: LossCorrections | None = None
    #: To explain an infeasible case: constraints get slack, and only the slack costs.
    elastic: bool = False
    #: Whether the days are consecutive. Otherwise each is cyclic, and represents other days.
    continuous: bool = False
    #: Where consecutive days join the rest of the year. If None, they end as they began.
    boundary: BoundaryConditions | None = None
    #: The only fleet for `certified` to consider, by asset.
    fleet: Flags | None = None
    #: If None, the days stand for whole months and pay their whole bills.
    rest_of_month: RestOfMonth | None = None
    #: For each `limited` machine: a price on each running hour, which is no true cost, and the
    #: weighted hours that these days may use in place of its `max_running_h`.
    running_price: Floats | float = 0.0
    most_running_h: Floats | None = None

    @classmethod
    def of(cls, case: Case) -> Problem:
        """The problem on the case's planning days."""
        if not case.spec.loads:
            raise InputError(f"{case.source}: planning needs [[loads]]. Add it.")
        case = case if case.has_grid else as_island(case)
        year = cls.of_year(case)
        variable = [asset.spec.varies for asset in case.assets]
        totals = year.demand_kw.sum(axis=0), year.available_kw[variable].sum(axis=0)
        days = choose_days(case, *(each.reshape(-1, 24) for each in totals))
        for real in hardest_outage_days(case, year.demand_kw, totals[1]):
            days = days if Day.real(real) in days else single_out(days, real)
        return cls(case, days)

    @classmethod
    def of_year(cls, case: Case) -> Problem:
        return cls(case, real_days(case))

    def on_days(self, places: Sequence[int]) -> Problem:
        """The problem on some of its days, each standing alone."""
        hours, known = hours_of(places), self.corrections
        if known is not None:
            known = LossCorrections(*(values[..., hours] for values in vars(known).values()))
        days = tuple(self.days[place] for place in places)
        found = Problem(self.case, days, known, self.elastic, rest_of_month=self.rest_of_month)
        return found.with_running(self.running_price, self.most_running_h)

    def with_running(self, price: Floats | float = 0.0, most_h: Floats | None = None) -> Problem:
        return replace(self, running_price=price, most_running_h=most_h)

    @property
    def tied_by_bill(self) -> bool:
        """Whether what an hour costs depends on the other days of its month."""
        return self.case.billing.ties_days and not self.elastic and self.rest_of_month is None

    def months(self) -> list[list[int]]:
        """The places of each month's days."""
        month = self.case.billing.month_of_day[[day.represents[0] for day in self.days]]
        return [np.flatnonzero(month == n).tolist() for n in np.unique(month)]

    @property
    def assets(self) -> tuple[Asset, ...]:
        return self.case.assets

    @property
    def loads(self) -> list[LoadSpec]:
        return self.case.spec.loads

    @property
    def feeder(self) -> Feeder | None:
        return self.case.feeder

    @property
    def grid(self) -> GridSpec:
        return self.case.grid

    @property
    def hour_count(self) -> int:
        return 24 * len(self.days)

    def later(self, hour: Any, by: int = 1) -> Any:
        """The hour that is `by` hours on. A boundary day's is negative, or from `hour_count` up."""
        if not self.continuous:
            return hour - hour % 24 + (hour + by) % 24
        return hour + by if self.boundary else (hour + by) % self.hour_count

    def shifted(self, values: np.ndarray, by: int, key: str) -> np.ndarray:
        """`values` (assets, hours) as they are `by` hours on. `key` names them in `boundary`."""
        hours = self.later(np.arange(self.hour_count), by)
        if self.boundary:
            before, after = np.split(getattr(self.boundary, key), 2, axis=1)
            values = np.hstack([values, after, before])
        return values[:, hours]

    def end_level_kwh(self, level_kwh: Floats) -> Floats:
        """Each asset's level as each hour ends."""
        return self.shifted(level_kwh, 1, "level_kwh")

    def per_asset(self, key: str) -> Floats:
        """One key of every asset as a column; 0 where it is not given."""
        return np.array([getattr(a.spec, key) or 0.0 for a in self.assets], dtype=float)[:, None]

    def per_load(self, key: str) -> Floats:
        return np.array([getattr(load, key) for load in self.loads], dtype=float)[:, None]

    def on_these_days(self, daily: Floats) -> Floats:
        """From (real days, 24) to (hours,)."""
        means = []
        for day in self.days:
            rows = list(day.sources)
            weights = self.case.weights[rows] + 1e-12
            means.append(
                daily[rows[0]] if len(rows) == 1 else weights @ daily[rows] / weights.sum()
            )
        return np.concatenate(means)

    @cached_property
    def weight(self) -> Floats:
        return np.repeat([self.case.weights[list(day.represents)].sum() for day in self.days], 24)

    @cached_property
    def demand_kw(self) -> Floats:
        names = {load.profile for load in self.loads}
        shapes = {name: self.on_these_days(self.case.series[name]) for name in names}
        return np.array([shapes[load.profile] * self.case.scale_of(load) for load in self.loads])

    @cached_property
    def available_kw(self) -> Floats:
        shares = [self.on_these_days(self.case.hourly(a.spec.availability)) for a in self.assets]
        return np.reshape(shares, (-1, self.hour_count)).clip(0, 1) * self.per_asset("capacity_kw")

    @cached_property
    def standby(self) -> Flags:
        return np.array([asset.spec.standby for asset in self.assets], dtype=bool)

    @property
    def critical_kw(self) -> Floats:
        return self.per_load("is_critical") * self.demand_kw

    @property
    def islanding_chance(self) -> float:
        """That of one hour. Any hour may island."""
        return float(self.grid.islandings_per_year / (24 * self.case.weights.sum()))

    @cached_property
    def shed_price(self) -> Floats:
        """The expected cost of arming a kW of each load for an hour."""
        return self.per_load("disconnection_cost") * self.islanding_chance

    @property
    def dark_price(self) -> float:
        """The expected cost of leaving an hour unsecured."""
        interruption = self.case.spec.interruption
        return interruption.cost * self.islanding_chance if interruption else 0.0

    @cached_property
    def short_time_kw(self) -> Floats:
        """The available power with each unit's overload, on which its reserve may count.

        A genset with no overload keeps a little back, or it could sit on the edge of a stall.
        """
        factor = self.per_asset("overload_factor")
        at_risk = (factor == 1) & (self.per_asset("is_genset") > 0)
        return np.asarray(self.available_kw * (factor - 2 * STALL_SHARE * at_risk))

    @cached_property
    def import_price(self) -> Floats:
        return self.on_these_days(self.case.billing.import_price)

    @cached_property
    def export_price(self) -> Floats:
        return self.on_these_days(self.case.billing.export_price)

    @cached_property
    def month_weights(self) -> Floats:
        """(months, hours): how many hours of each month each hour stands for."""
        billing, weights = self.case.billing, self.case.weights
        days = (list(day.represents) for day in self.days)
        daily = [
            np.bincount(billing.month_of_day[d], weights[d], len(billing.months)) for d in days
        ]
        return np.repeat(np.transpose(daily), 24, axis=1)

    def hours_in(self, charge: Charge) -> Flags:
        """The hours that stand for any of the charge's."""
        return np.concatenate([charge.hours[list(day.represents)].any(axis=0) for day in self.days])

    @cached_property
    def charged_hours(self) -> Flags:
        """(demand charges, hours)"""
        present = self.month_weights.sum(axis=1) > 0
        found = np.zeros((len(self.case.billing.demand), self.hour_count), dtype=bool)
        for n, charge in enumerate(self.case.billing.demand):
            found[n] = present[charge.month] and self.hours_in(charge)
        return found

    @cached_property
    def surcharge(self) -> Floats:
        month = self.rest_of_month
        return self.on_these_days(month.surcharge) if month else 0 * self.weight

    @cached_property
    def exports_fetch_more(self) -> Flags:
        """The hours in which it could pay to import and export at once."""
        tiers = (each.tiers.rates.min() for each in self.case.billing.surcharges)
        return self.export_price > self.import_price + min(tiers, default=0.0)

    @property
    def loss_kw(self) -> Floats:
        return self.corrections.loss_kw if self.corrections else np.zeros(self.hour_count)

    @property
    def loss_kvar(self) -> Floats:
        return self.corrections.loss_kvar if self.corrections else np.zeros(self.hour_count)

    @cached_property
    def adjustable(self) -> list[int]:
        """The loads whose power the plan decides."""
        return [n for n, load in enumerate(self.loads) if load.flexible_share or load.curtailable]

    @cached_property
    def most_import_kw(self) -> Floats:
        """What the microgrid can take is a far tighter bound than the connection's size."""
        taken_kw = (
            2 * (self.demand_kw.sum(axis=0) + self.loss_kw) - self.per_asset("floor_kw").sum()
        )
        return np.minimum(self.grid.capacity_kw, taken_kw)

    @cached_property
    def most_export_kw(self) -> Floats:
        return np.minimum(self.grid.capacity_kw, self.available_kw.sum(axis=0))

    @cached_property
    def existing(self) -> Flags:
        return np.array([asset.spec.existing for asset in self.assets], dtype=bool)

    @cached_property
    def machines(self) -> Flags:
        return np.array([asset.is_machine for asset in self.assets], dtype=bool)

    @cached_property
    def limited(self) -> Indices:
        """The machines whose `max_running_h` could bind. A standby set runs only in outages."""
        year_h = 24 * self.case.weights.sum() - 1e-6
        short = np.array([a.spec.yearly_running_h < year_h for a in self.assets], dtype=bool)
        return np.flatnonzero(short & ~self.standby)

    @property
    def running_limit_h(self) -> Floats:
        given_h = self.most_running_h
        return self.per_asset("max_running_h")[self.limited, 0] if given_h is None else given_h

    @property
    def running_price_range(self) -> tuple[Floats, Floats]:
        """A price that only breaks ties, and one at which a machine runs only if it must."""
        kwh_price = max(
            np.abs(self.import_price).mean(), *self.per_asset("energy_cost")[:, 0], 1e-3
        )
        full_load = kwh_price * self.per_asset("capacity_kw")[:, 0]
        own = full_load[self.limited]
        return 1e-3 * own, np.full(len(own), 1e3 * full_load.sum())

    @property
    def running_allowance(self) -> float:
        """At a price that dwarfs the true costs, a day need only get its whole hours right."""
        beyond = self.running_price - self.running_price_range[1] / 100
        return 0.2 * float(beyond.max(initial=0) * self.weight.sum()) / 24

    @property
    def running_cost(self) -> Floats:
        """Of an hour for which each asset is on, with the `running_price`, as a column."""
        cost = self.per_asset("running_cost")
        cost[self.limited, 0] += self.running_price
        return cost

    @cached_property
    def supporting(self) -> Flags:
        return np.array([asset.supports for asset in self.assets], dtype=bool)

    @cached_property
    def annual_cost(self) -> Floats:
        return np.array([asset.annual_cost for asset in self.assets], dtype=float)

    @cached_property
    def upgrade_cost(self) -> Floats:
        return self.feeder.column("upgrade_cost") if self.feeder else np.zeros(0)

    @cached_property
    def asset_bus(self) -> Indices:
        return np.array([self.case.bus_number(a.spec.bus) for a in self.assets], dtype=np.intp)

    @cached_property
    def load_bus(self) -> Indices:
        return np.array([self.case.bus_number(load.bus) for load in self.loads], dtype=np.intp)

    def drawn(self, load_kw: Floats, output_kw: Floats, reactive_kvar: Floats) -> Floats:
        """The kW and kvar taken from each bus, as (2, buses, hours)."""
        found = np.zeros((2, len(self.feeder.buses) if self.feeder else 1, load_kw.shape[1]))
        np.add.at(found[0], self.load_bus, load_kw)
        np.add.at(found[1], self.load_bus, load_kw * self.per_load("kvar_per_kw"))
        np.subtract.at(found[0], self.asset_bus, output_kw)
        np.subtract.at(found[1], self.asset_bus, reactive_kvar)
        return found

    def when(self, hour: int) -> str:
        """An hour as the user's profiles name it."""
        day = self.days[hour // 24]
        if len(day.sources) > 1:
            return (
                f"the typical day of days {day.sources[0] + 1}, {day.sources[1] + 1}, ... hour"
                f" {hour % 24}"
            )
        return f"day {day.sources[0] + 1} hour {hour % 24}"


def hours_of(days: Sequence[int]) -> Indices:
    return (24 * np.asarray(days, dtype=np.intp)[:, None] + np.arange(24)).ravel()

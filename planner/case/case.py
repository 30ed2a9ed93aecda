"""A case that has been read and checked."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dynamics import Limits, Unit
from dynamics.arrays import Flags, Floats
from dynamics.events.limits import VoltageLimits
from dynamics.island import Island
from dynamics.loads import Load
from dynamics.relays import Relay
from planner.case.events import CLEAN_ISLANDING, events_of
from planner.case.feeder import Feeder
from planner.case.profiles import SeriesReading
from planner.case.schema.case_spec import NO_GRID, CaseSpec, GridSpec
from planner.case.schema.event_spec import EventSpec
from planner.case.schema.load_spec import LoadSpec
from planner.case.schema.network_spec import NetworkSpec
from planner.case.schema.unit_spec import UnitSpec
from planner.errors import InputError
from planner.tariff.billing import Billing
from planner.tariff.tariff import Tariff

#: The name of the bus of a network with no lines, unless `grid.bus` gives another.
ONLY_BUS = "main"


@dataclass(frozen=True)
class Asset:
    """One unit that exists or could be built. A `max_count` of n gives n of them."""

    name: str
    spec: UnitSpec
    unit: Unit
    annual_cost: float

    @property
    def is_machine(self) -> bool:
        return self.unit.is_machine

    @property
    def supports(self) -> bool:
        """Whether it gives a frequency response when the tie opens."""
        return self.spec.control != "none" and not self.spec.standby


@dataclass(frozen=True, eq=False)
class Case:
    """A case with everything it refers to. Each of `series` is an array of (days, 24)."""

    spec: CaseSpec
    series: dict[str, Floats]
    #: "MM-DD" of each day, or empty.
    dates: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    readings: dict[str, SeriesReading] = field(default_factory=dict)
    source: str = "case"
    #: The year of each day, or empty if that is not known.
    years: tuple[int, ...] = ()
    #: What the file `grid.tariff` holds.
    tariff: Tariff | None = None
    #: The first hour and the end of each span in which the clocks are an hour ahead of the series.
    summer_hours: tuple[tuple[int, int], ...] = ()
    #: Why a load may be greater than was read, as clauses for the verdict's line.
    doubts: tuple[str, ...] = ()
    #: Where the copies of each converter have been merged into one unit, the case before that.
    on_offer: Case | None = None
    #: At a corner of [uncertainty], the units with their data as they are there.
    varied_assets: tuple[Asset, ...] = ()

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def limits(self) -> Limits:
        return self.spec.limits.as_limits()

    @property
    def day_count(self) -> int:
        return max(map(len, self.series.values()), default=0)

    @cached_property
    def weights(self) -> Floats:
        """The days of a year that each day stands for."""
        given = self.spec.profiles.weights
        return np.array(given or [365 / self.day_count for _ in range(self.day_count)])

    @cached_property
    def calendar(self) -> tuple[datetime.date, ...]:
        """Each day's date. Without `dates` they run from 1 January. The year may be made up."""
        if not self.dates:
            first = datetime.date(self.years[0] if self.years else 2001, 1, 1)
            return tuple(first + datetime.timedelta(day) for day in range(self.day_count))
        years = self.years or [2000] * len(self.dates)
        return tuple(
            datetime.date.fromisoformat(f"{year:04}-{date}")
            for year, date in zip(years, self.dates, strict=True)
        )

    @property
    def grid(self) -> GridSpec:
        """The connection to the grid. A site with none has one of no capacity and no price."""
        return self.spec.grid if self.spec.grid and self.has_grid else NO_GRID

    @cached_property
    def billing(self) -> Billing:
        grid = self.grid
        if grid.tariff is not None and self.tariff is None:
            raise InputError(
                f"{self.source}: grid.tariff: '{grid.tariff}' was not read, so nothing can be"
                " billed. Run `islandproof check` on the case file to see why."
            )
        return Billing.of(
            self.tariff or Tariff(),
            self.calendar,
            self.weights,
            self.summer_hours,
            import_price=self.hourly(0.0 if self.tariff else grid.import_price or 0.0),
            export_price=self.hourly(grid.export_price),
            demand_charge=grid.demand_charge,
        )

    @property
    def has_monthly_bill(self) -> bool:
        """Whether the grid has a tariff that was read, or else a demand charge."""
        return bool(self.tariff or (self.grid.demand_charge and not self.grid.tariff))

    def bus_number(self, bus: str | None) -> int:
        return self.feeder.number(bus) if self.feeder else 0

    def scale_of(self, load: LoadSpec) -> float:
        """The factor from the load's series to its kW."""
        if load.peak_kw is None:
            return 1.0
        return float(load.peak_kw / (self.series[load.profile].max() or 1.0))

    @property
    def outage_h(self) -> int:
        """How long the island must last from every start."""
        return self.spec.outage.hours if self.spec.outage else 0

    def money(self, amount: float, decimals: int = 0) -> str:
        return in_currency(amount, self.spec.currency, decimals)

    @cached_property
    def assets(self) -> tuple[Asset, ...]:
        return self.varied_assets or tuple(
            Asset(name, spec, spec.as_unit(name), spec.cost_per_year(self.spec.discount_rate))
            for spec in self.spec.units
            for name in spec.copy_names
        )

    @cached_property
    def feeder(self) -> Feeder | None:
        """None without a network, or if the case does not say where its lines meet the grid."""
        network, grid_bus = self.spec.network, self.spec.grid and self.spec.grid.bus
        if network is None or (network.branches and not grid_bus):
            return None
        return Feeder.of(network, grid_bus or ONLY_BUS)

    @property
    def needs_phasor(self) -> bool:
        """Whether the `phasor` model gives the verdict, and not `limited`."""
        return self.spec.network is not None and not self.spec.network.lossless

    @property
    def sheds(self) -> bool:
        return any(load.sheddable for load in self.spec.loads)

    def with_nothing_armed(self) -> Case:
        """No load is shed for an event that happens in an island."""
        loads = [load.model_copy(update={"sheddable": False}) for load in self.spec.loads]
        return replace(self, spec=self.spec.model_copy(update={"loads": loads}))

    @property
    def has_responding_gensets(self) -> bool:
        return any(asset.spec.is_genset and asset.supports for asset in self.assets)

    @property
    def shed_delay_s(self) -> float:
        return self.spec.protection.shed_delay_s if self.spec.protection else 0.0

    @property
    def needs_simulation(self) -> bool:
        """Whether linear reasoning is inexact here, so that `certified` must simulate its plans."""
        responding = (a for a in self.assets if a.supports or self.events_after_islanding)
        is_nonlinear = any(asset.unit.is_nonlinear for asset in responding)
        is_nonlinear |= not all(event.is_step for event in self.events)
        # The linear model keeps each unit's room within the range that is planned.
        uncertain = (name for name, share in self.spec.uncertainty.items() if share)
        is_nonlinear |= any(name.endswith(("capacity_kw", "overload")) for name in uncertain)
        return self.needs_phasor or is_nonlinear or bool(self.relays(self.assets))

    @property
    def needs_settling(self) -> bool:
        """The released name of `needs_simulation`."""
        return self.needs_simulation

    def typical_values(self, assets: Sequence[Asset]) -> dict[str, dict[str, float | str]]:
        """What the models use and the case does not give, by kind of unit, load and grid."""
        found = {a.spec.name: a.spec.typical_values(electrical=self.needs_phasor) for a in assets}
        if not self.needs_phasor:
            return {name: values for name, values in found.items() if values}
        for load in self.spec.loads:
            if values := load.typical_values(self.spec.frequency_hz):
                found[f"load {load.name}"] = values
        if (grid := self.spec.grid) and grid.short_circuit_kva and grid.x_over_r is None:
            found["grid"] = {"x_over_r": Island.grid_x_over_r}
        return found

    def relays(self, assets: Sequence[Asset]) -> list[Relay]:
        """Every setting of these units, and of the loads."""
        owners = [(asset.name, asset.spec, n) for n, asset in enumerate(assets)]
        loads = [(load.name, load, -1) for load in self.spec.loads]
        return [
            Relay(name, trip, self.bus_number(spec.bus), unit)
            for name, spec, unit in (*owners, *loads)
            for trip in spec.trip_settings
        ]

    @property
    def voltage_limits(self) -> VoltageLimits:
        return self.limits_in(CLEAN_ISLANDING)[1]

    @property
    def has_grid(self) -> bool:
        return bool(self.spec.grid and self.spec.grid.capacity_kw)

    @property
    def events(self) -> tuple[EventSpec, ...]:
        """All that the site must ride through. With a grid, the first is the clean islanding."""
        return events_of(self.spec, has_grid=self.has_grid)

    def uncertain_share(self, name: str) -> float:
        """By how much the "load", or any unit's "availability", may differ from the forecast."""
        shares = self.spec.uncertainty.items()
        return max((x for key, x in shares if key.rpartition(".")[2] == name), default=0.0)

    @property
    def events_after_islanding(self) -> tuple[EventSpec, ...]:
        """With a grid, the events of the island, which start from the hour after an islanding."""
        return tuple(event for event in self.events if self.has_grid and not event.opens_tie)

    def limits_in(self, event: EventSpec) -> tuple[Limits, VoltageLimits]:
        """The case's limits, with the event's own in their place."""
        limits, network = event.limits.over(self.spec.limits), self.spec.network
        band = (network.min_voltage_pu, network.max_voltage_pu) if network else ()
        voltages = VoltageLimits(limits.voltage_dip_pu, limits.voltage_rise_pu, *band)
        return limits.as_limits(), voltages

    @property
    def restart_limits(self) -> tuple[Limits, VoltageLimits]:
        """Those of each step of a restart."""
        own = {"limits": self.spec.interruption.limits} if self.spec.interruption else {}
        return self.limits_in(CLEAN_ISLANDING.model_copy(update=own))

    def island(self, assets: Sequence[Asset]) -> Island:
        """The feeder with these units, whose buses keep their order. With none, a nominal bus."""
        feeder = self.feeder or Feeder.of(NetworkSpec(voltage_kv=1), ONLY_BUS)
        outward = sorted(zip(feeder.ends, feeder.branches, strict=True), key=lambda x: x[0][1])
        grid = self.spec.grid.model_dump(exclude_none=True) if self.spec.grid else {}
        return Island(
            frequency_hz=self.spec.frequency_hz,
            voltage_kv=feeder.spec.voltage_kv,
            grid_bus=feeder.buses[0],
            lines=[branch for _, branch in outward],
            connections=[
                asset.spec.as_connection(asset.name, feeder.buses[feeder.number(asset.spec.bus)])
                for asset in assets
            ],
            relays=self.relays(assets),
            shed_delay_s=self.shed_delay_s,
            loads=[device for _, device in self.load_devices],
            short_circuit_kva=grid.get("short_circuit_kva", math.inf),
            grid_x_over_r=grid.get("x_over_r", Island.grid_x_over_r),
        )

    @cached_property
    def load_devices(self) -> list[tuple[int, Load]]:
        """The motors and impedances on the network, each with the number of its load."""
        if (feeder := self.feeder) is None:
            return []
        return [
            (n, device)
            for n, load in enumerate(self.spec.loads)
            for device in load.devices(
                feeder.buses[feeder.number(load.bus)], self.spec.frequency_hz
            )
        ]

    def loads_on_network(
        self, load_kw: Floats, armed: Flags | Floats | None = None
    ) -> dict[str, Any]:
        """The loads as fields of `OperatingPoints`, from arrays of (events, loads)."""
        loads, owners = self.spec.loads, [n for n, _ in self.load_devices]
        own_kva = load_kw * np.array([complex(1, load.kvar_per_kw) for load in loads])
        share = np.zeros(own_kva.shape) if armed is None else armed.astype(float)
        buses = np.array([self.bus_number(load.bus) for load in loads], dtype=np.intp)
        shape = 2, len(own_kva), len(self.feeder.buses) if self.feeder else 1
        load_kva, armed_kva = np.zeros(shape, dtype=complex)
        np.add.at(load_kva.T, buses, own_kva.T)
        np.add.at(armed_kva.T, buses, (own_kva * share).T)
        return {
            "load_kva": load_kva,
            "armed_kva": armed_kva,
            "whole_load_kva": own_kva[:, owners],
            "armed_share": share[:, owners],
        }

    def hourly(self, value: float | str) -> Floats:
        """A series by name, or a constant, as (days, 24)."""
        shape = self.day_count, 24
        return self.series[value] if isinstance(value, str) else np.full(shape, value)

    def to_json(self) -> dict[str, Any]:
        optional = {
            "years": list(self.years),
            "doubts": list(self.doubts),
            "summer_hours": [list(span) for span in self.summer_hours],
            "tariff": self.tariff and self.tariff.model_dump(exclude_defaults=True),
        }
        return {
            "format": 1,
            "case": self.spec.model_dump(by_alias=True, exclude_defaults=True),
            "dates": list(self.dates),
            "warnings": list(self.warnings),
            "series": {name: values.tolist() for name, values in self.series.items()},
        } | {key: value for key, value in optional.items() if value}


def in_currency(amount: float, currency: str, decimals: int = 0) -> str:
    """A space follows a code, but not a symbol: $1,200 and EUR 1,200."""
    if not math.isfinite(amount):
        return "–"
    sign, space = "-" if round(amount, decimals) < 0 else "", " " * currency[-1].isalpha()
    return f"{sign}{currency}{space}{abs(amount):,.{decimals}f}"

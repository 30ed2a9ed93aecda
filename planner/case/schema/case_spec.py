"""The tables of a case file, and the checks that need only one table."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from planner import size_limits
from planner.case.schema.event_spec import AnyEvent
from planner.case.schema.limits_spec import LimitsSpec, OwnLimitsSpec
from planner.case.schema.load_spec import LoadSpec
from planner.case.schema.motor_spec import motor_of
from planner.case.schema.network_spec import LineSpec, NetworkSpec, TransformerSpec, XOverR
from planner.case.schema.unit_spec import UnitSpec
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.units import ENERGY_KWH, POWER_KW, as_unit
from planner.spec import (
    Emission,
    KeyProblemError,
    Money,
    Name,
    Number,
    Power,
    Price,
    Rate,
    Spec,
    Whole,
    as_name,
    no_flag,
    parse_share,
)


def _as_load_unit(value: Any) -> Any:
    symbol = as_unit(value) if isinstance(value, str) else None
    if symbol not in POWER_KW | ENERGY_KWH:
        raise ValueError('is no unit of power or energy. Give one such as "kW", "MW" or "kWh".')
    return symbol


LoadUnit = Annotated[str, BeforeValidator(_as_load_unit)]


def _as_columns(value: Any) -> Any:
    names = [as_name(each) for each in (value if isinstance(value, list) else [value])]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("must be a column's name, or a list of names to add up.")
    return names if isinstance(value, list) else names[0]


class SeriesSpec(ReadOptions):
    file: str
    column: Annotated[str | list[str], BeforeValidator(_as_columns)] | None = None
    unit: LoadUnit | None = None
    scale: Number = Field(default=1.0, ge=-1e12, le=1e12)
    shift_hours: Number = Field(default=0, ge=-8784, le=8784)


class ProfilesSpec(ReadOptions):
    file: str | None = None
    unit: LoadUnit | None = None
    weights: list[Annotated[Number, Field(ge=0, le=1e4)]] | None = None
    representative_days: Whole | None = Field(default=None, ge=1, le=10_000)
    clustering: Literal["kmeans", "real-days"] = "kmeans"
    seed: Whole = Field(default=0, ge=0, lt=2**32)
    year: Whole | None = Field(default=None, ge=1900, le=2200)
    series: dict[str, SeriesSpec] = Field(default={})


class GridSpec(Spec):
    bus: Name | None = None
    capacity_kw: Power
    import_price: Price | None = None
    tariff: str | None = None
    demand_charge: Rate = 0.0
    export_price: Price = 0.0
    co2_kg_per_kwh: Emission | None = None
    islandings_per_year: Number = Field(default=1.0, ge=0, le=8760)
    short_circuit_kva: Number | None = Field(default=None, gt=0, le=1e12)
    x_over_r: XOverR | None = None

    @model_validator(mode="after")
    def _imports_have_a_price(self) -> Self:
        if self.capacity_kw and self.import_price is None and self.tariff is None:
            message = "is missing. Give a price per kWh, or name a URDB file with `tariff`."
            raise KeyProblemError("import_price", message)
        return self

    @model_validator(mode="after")
    def _strength_is_possible(self) -> Self:
        if self.short_circuit_kva is not None and self.short_circuit_kva < self.capacity_kw / 10:
            raise KeyProblemError(
                "short_circuit_kva",
                f"is {self.short_circuit_kva:g}, far below capacity_kw, which so weak a grid could"
                " not carry. It is in kVA: √3 × kV × the three-phase fault current in A.",
            )
        return self


NO_GRID = GridSpec(capacity_kw=0, islandings_per_year=0)


NOTHING_TO_INTERRUPT = (
    "lets a site go dark when it loses its grid, but this one has none. Remove [interruption], or"
    " give [grid] a capacity_kw."
)


class OutageSpec(Spec):
    hours: Whole = Field(ge=0, le=size_limits.MAX_OUTAGE_H)


class InterruptionSpec(Spec):
    cost: Money
    limits: OwnLimitsSpec = OwnLimitsSpec()


class ProtectionSpec(Spec):
    shed_delay_s: Number = Field(ge=0, le=10)

    @model_validator(mode="after")
    def _delay_can_be_simulated(self) -> Self:
        if 0 < self.shed_delay_s < 1e-4:
            raise KeyProblemError("shed_delay_s", "is under 0.1 ms. It is in seconds, such as 0.1.")
        return self


def _as_shares(table: Any, *, within: tuple[str, ...] = ()) -> Any:
    """A table within the table gives dotted names, such as `diesel.inertia_s`."""
    if not isinstance(table, dict):
        return table
    found: dict[str, float] = {}
    for key, given in table.items():
        if isinstance(given, dict):
            shares = _as_shares(given, within=(*within, key))
        elif 0 <= (share := parse_share(given)) < 1:
            shares = {".".join((*within, key)).replace('"', ""): share}
        else:
            message = f'is {given!r}, and no share from 0 to under 1. For ±20 % write 0.2 or "20%".'
            raise KeyProblemError(key, message, within)
        if twice := found.keys() & shares.keys():
            raise KeyProblemError(min(twice), "is given twice. Remove one.")
        found |= shares
    return found


class CaseSpec(Spec):
    """A whole case file. Simulating and verifying need only `limits` and `units`."""

    format: Annotated[Literal[1], BeforeValidator(no_flag)] = 1
    name: Name
    frequency_hz: Number = Field(ge=10, le=1000)
    discount_rate: Number | None = Field(default=None, ge=0, lt=1)
    project_years: Whole = Field(default=25, ge=1, le=100)
    currency: Annotated[Name, Field(max_length=12)] = "$"
    limits: LimitsSpec
    profiles: ProfilesSpec = ProfilesSpec()
    grid: GridSpec | None = None
    protection: ProtectionSpec | None = None
    outage: OutageSpec | None = None
    interruption: InterruptionSpec | None = None
    network: NetworkSpec | None = None
    loads: list[LoadSpec] = Field(default=[], max_length=size_limits.MAX_LOADS)
    units: list[UnitSpec] = Field(default=[], max_length=size_limits.MAX_UNITS)
    events: list[AnyEvent] = Field(default=[], max_length=size_limits.MAX_EVENTS)
    uncertainty: Annotated[dict[str, float], BeforeValidator(_as_shares)] = Field(default={})

    @model_validator(mode="after")
    def _equipment_suits_the_frequency(self) -> Self:
        for n, load in enumerate(self.loads):
            load.check_trips(self.frequency_hz, ("loads", n))
            if load.motor:
                motor_of(load.motor, self.frequency_hz, ("loads", n))
        for n, unit in enumerate(self.units):
            unit.check_trips(self.frequency_hz, ("units", n))
            unit.fit_governor(self.frequency_hz, ("units", n))
        return self

    @model_validator(mode="after")
    def _shedding_has_its_delay(self) -> Self:
        for n, load in enumerate(self.loads):
            if load.sheddable and self.protection is None:
                message = "needs the time that shedding takes. Add [protection] with shed_delay_s."
                raise KeyProblemError("sheddable", message, ("loads", n))
        return self

    @model_validator(mode="after")
    def _only_an_island_curtails(self) -> Self:
        for n, load in enumerate(self.loads):
            if load.curtailable and self.grid and self.grid.capacity_kw:
                message = (
                    "is for a site with no grid. Remove it; with a grid, sheddable = true drops the"
                    " load in an islanding, and flexible_share moves it within the day."
                )
                raise KeyProblemError("curtailable", message, ("loads", n))
        return self

    @model_validator(mode="after")
    def _only_a_grid_is_interrupted(self) -> Self:
        if self.interruption and self.grid and not self.grid.capacity_kw:
            raise KeyProblemError("interruption", NOTHING_TO_INTERRUPT)
        return self

    @property
    def lines(self) -> list[LineSpec]:
        return self.network.lines if self.network else []

    @property
    def branches(self) -> list[LineSpec | TransformerSpec]:
        return self.network.branches if self.network else []

    @property
    def transformer_names(self) -> list[str]:
        return [each.name for each in self.network.transformers] if self.network else []

    @property
    def voltage_bus(self) -> str | None:
        """The bus that has `network.voltage_kv`: the grid's, or with no grid the first unit's."""
        return self.grid.bus if self.grid else next((unit.bus for unit in self.units), None)

    def series_uses(self) -> list[tuple[tuple[str | int, ...], str]]:
        """Each key that names a series, and that name."""
        keys: list[tuple[tuple[str | int, ...], float | str]] = [
            *((("loads", n, "profile"), load.profile) for n, load in enumerate(self.loads)),
            *((("units", n, "availability"), u.availability) for n, u in enumerate(self.units)),
        ]
        if self.grid and self.grid.capacity_kw:
            prices = ["import_price"] * (self.grid.tariff is None) + ["export_price"]
            keys += [(("grid", key), getattr(self.grid, key)) for key in prices]
        return [(place, name) for place, name in keys if isinstance(name, str)]

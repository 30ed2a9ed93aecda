"""The tables of a case file, and the checks that need only one table."""

from __future__ import annotations

import math
import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from dynamics import Limits, Unit
from dynamics.phasor.island import (
    ELECTRICAL_KEYS,
    MACHINE_DATA,
    Connection,
    ElectricalDataError,
    electrical_keys,
)
from dynamics.units import PARAMETERS, Control
from planner import size_limits
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.units import ENERGY_KWH, POWER_KW, as_unit

MAX_POWER_KW = 1e7
MAX_PRICE = 1e7


class KeyProblemError(ValueError):
    """A fault that one key of a table is to blame for."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false.")
    return value


def _as_name(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        return value
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise ValueError("holds a control character, such as a line break. Remove it.")
    return value.strip()


def _as_price(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip()
    if not isinstance(_no_flag(value), int | float) or not abs(value) <= MAX_PRICE:
        raise ValueError(f"must be a series name, or a price per kWh within ±{MAX_PRICE:g}.")
    return value


def _as_load_unit(value: Any) -> Any:
    symbol = as_unit(value) if isinstance(value, str) else None
    if symbol not in POWER_KW | ENERGY_KWH:
        raise ValueError('is no unit of power or energy. Give one such as "kW", "MW" or "kWh".')
    return symbol


LoadUnit = Annotated[str, BeforeValidator(_as_load_unit)]
Number = Annotated[float, BeforeValidator(_no_flag), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_no_flag)]
Name = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_as_name)]
Size = Annotated[Number, Field(ge=1e-3, le=MAX_POWER_KW)]
Power = Annotated[Number, Field(ge=0, le=MAX_POWER_KW)]
Share = Annotated[Number, Field(ge=0, le=1)]
PowerFactor = Annotated[Number, Field(ge=0.1, le=1)]
Rate = Annotated[Number, Field(ge=0, le=MAX_PRICE)]
Money = Annotated[Number, Field(ge=0, le=1e12)]
Price = Annotated[float | str, BeforeValidator(_as_price)]
Ohms = Annotated[Number, Field(ge=0, le=1e4)]
Reactance = Annotated[Number, Field(ge=0, le=10)]
Lag = Annotated[Number, Field(ge=1e-3, le=1000)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class LimitsSpec(Spec):
    nadir_hz: Number = Field(ge=1e-6, le=100)
    rocof_hz_per_s: Number = Field(ge=1e-6, le=1000)
    qss_hz: Number = Field(ge=1e-6, le=100)
    rocof_window_s: Number = Field(default=0.1, ge=0, le=10)
    voltage_dip_pu: Number = Field(default=0.2, ge=1e-3, lt=1)
    voltage_rise_pu: Number = Field(default=0.2, ge=1e-3, le=1)

    def as_limits(self) -> Limits:
        return Limits(self.nadir_hz, self.rocof_hz_per_s, self.qss_hz, self.rocof_window_s)


class SeriesSpec(ReadOptions):
    file: str
    column: Annotated[str, BeforeValidator(_as_name)] | None = None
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
    series: dict[str, SeriesSpec] = Field(default={})


class GridSpec(Spec):
    bus: Name | None = None
    capacity_kw: Power
    import_price: Price
    export_price: Price = 0.0
    islandings_per_year: Number = Field(default=1.0, ge=0, le=8760)


class LineSpec(Spec):
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    r_ohm: Ohms
    x_ohm: Ohms
    rating_kva: Size
    upgrade_kva: Power | None = None
    upgrade_cost: Money | None = None

    @model_validator(mode="after")
    def _upgrade_is_whole(self) -> Self:
        if self.upgrade_kva and self.upgrade_cost is None:
            raise KeyProblemError("upgrade_kva", "needs upgrade_cost, per year. Add it.")
        if self.upgrade_cost and self.upgrade_kva is None:
            raise KeyProblemError("upgrade_cost", "needs upgrade_kva. Add it.")
        return self

    @property
    def name(self) -> str:
        return f"{self.from_bus}-{self.to_bus}"


class NetworkSpec(ReadOptions):
    voltage_kv: Number = Field(ge=0.01, le=200)
    min_voltage_pu: Number = Field(default=0.9, ge=0.1, le=1)
    max_voltage_pu: Number = Field(default=1.1, ge=1, le=2)
    lossless: StrictBool = False
    lines: list[LineSpec] = Field(default=[], max_length=size_limits.MAX_BUSES - 1)


class LoadSpec(Spec):
    name: Name
    bus: Name | None = None
    profile: Name
    peak_kw: Power | None = None
    power_factor: PowerFactor = 0.95
    flexible_share: Share = 0.0
    shift_cost: Rate = 0.0
    disconnection_cost: Rate

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class UnitSpec(Spec):
    name: Name
    bus: Name | None = None
    capacity_kw: Size
    existing: bool = False
    annual_cost: Money | None = None
    capital_cost: Money | None = None
    lifetime_years: Number | None = Field(default=None, ge=0.1, le=200)
    annual_upkeep: Money | None = None
    discount_rate: Number | None = Field(default=None, ge=0, lt=1)
    max_count: Whole = Field(default=1, ge=1, le=size_limits.MAX_UNITS)
    energy_cost: Number = Field(default=0.0, ge=0, le=MAX_PRICE)
    running_cost: Money = 0.0
    min_output_kw: Power = 0.0
    ramp_kw_per_h: Power | None = None
    max_capacity_factor: Share | None = None
    min_power_factor: PowerFactor = 0.9
    availability: Annotated[float | str, BeforeValidator(_as_price)] = 1.0
    storage_kwh: Number | None = Field(default=None, ge=1e-3, le=1e9)
    round_trip_efficiency: Number | None = Field(default=None, ge=0.01, le=1)
    control: Control = "none"
    inertia_s: Number | None = Field(default=None, ge=1e-3, le=1000)
    damping: Number | None = Field(default=None, ge=0, le=1000)
    gain: Number | None = Field(default=None, ge=1e-3, le=100)
    droop: Number | None = Field(default=None, ge=1e-4, lt=1)
    turbine_fraction: Share | None = None
    time_constant_s: Number | None = Field(default=None, ge=0, le=1000)
    rating_kva: Size | None = None
    voltage_droop: Number | None = Field(default=None, ge=0, le=0.5)
    current_limit_pu: Number | None = Field(default=None, ge=0.1, le=10)
    xl_pu: Reactance | None = None
    xd_pu: Reactance | None = None
    xq_pu: Reactance | None = None
    xd_transient_pu: Reactance | None = None
    xq_transient_pu: Reactance | None = None
    x_subtransient_pu: Reactance | None = None
    td_transient_s: Lag | None = None
    td_subtransient_s: Lag | None = None
    tq_transient_s: Lag | None = None
    tq_subtransient_s: Lag | None = None
    exciter_gain: Number | None = Field(default=None, ge=1, le=10_000)
    exciter_lead_s: Number | None = Field(default=None, ge=0, le=1000)
    exciter_lag_s: Lag | None = None
    exciter_field_s: Lag | None = None
    field_min_pu: Number | None = Field(default=None, ge=-100, le=100)
    field_max_pu: Number | None = Field(default=None, ge=0.1, le=100)

    @model_validator(mode="after")
    def _control_has_its_parameters(self) -> Self:
        for key in PARAMETERS["synchronous"]:
            given, used = getattr(self, key) is not None, key in PARAMETERS[self.control]
            if given and not used:
                message = f"is not used by control = '{self.control}'. Remove it, or set `control`."
                raise KeyProblemError(key, message)
            if used and not given and key != "gain":
                raise KeyProblemError(key, f"is missing; control = '{self.control}' needs it.")
        if 0 < (self.time_constant_s or 0) < 1e-6:
            raise KeyProblemError("time_constant_s", "is under a microsecond. Write 0 for no lag.")
        return self

    @model_validator(mode="after")
    def _electrical_data_is_possible(self) -> Self:
        if self.rating_kva is not None and self.rating_kva < self.capacity_kw:
            raise KeyProblemError("rating_kva", "is below capacity_kw. Raise it, or remove it.")
        try:
            self.as_connection(self.name, "")
        except ElectricalDataError as fault:
            raise KeyProblemError(fault.key, fault.problem) from None
        # A converter's keys are all accepted, so that changing its lag alone stays possible.
        machine = self.control == "synchronous"
        for key in ("current_limit_pu",) if machine else MACHINE_DATA:
            if getattr(self, key) is not None:
                kind = "converters" if machine else "machines"
                raise KeyProblemError(key, f"is for {kind} only. Remove it, or set `control`.")
        return self

    @model_validator(mode="after")
    def _cost_is_given_one_way(self) -> Self:
        ways = [key for key in ("annual_cost", "capital_cost") if getattr(self, key) is not None]
        ways += ["existing"] * self.existing
        if len(ways) != 1:
            found = f"cannot stand beside {ways[-1]}" if ways else "is missing"
            raise KeyProblemError(
                ways[0] if ways else "annual_cost",
                f"{found}. Give exactly one of existing = true, annual_cost and capital_cost.",
            )
        if self.capital_cost is not None and self.lifetime_years is None:
            raise KeyProblemError("lifetime_years", "is missing; capital_cost needs it.")
        for key in ("lifetime_years", "annual_upkeep", "discount_rate"):
            if self.capital_cost is None and getattr(self, key) is not None:
                raise KeyProblemError(key, "goes only with capital_cost. Remove it.")
        if self.existing and self.max_count > 1:
            raise KeyProblemError("max_count", "is for candidates. List each existing unit.")
        return self

    @model_validator(mode="after")
    def _operating_range_is_possible(self) -> Self:
        if self.min_output_kw > self.capacity_kw:
            raise KeyProblemError("min_output_kw", "is above capacity_kw. Lower it.")
        if not isinstance(self.availability, str) and not 0 <= self.availability <= 1:
            raise KeyProblemError("availability", "must be from 0 to 1, or name a series.")
        if self.storage_kwh is None:
            if self.round_trip_efficiency is not None:
                raise KeyProblemError("round_trip_efficiency", "needs storage_kwh. Add it.")
            return self
        if self.control == "synchronous":
            raise KeyProblemError("control", "storage needs a converter: use vsm, droop or none.")
        if self.min_output_kw or self.max_capacity_factor is not None:
            key = "min_output_kw" if self.min_output_kw else "max_capacity_factor"
            raise KeyProblemError(key, "does not apply to storage. Remove it.")
        return self

    @property
    def floor_kw(self) -> float:
        return -self.capacity_kw if self.storage_kwh else 0.0

    @property
    def hourly_ramp_kw(self) -> float:
        return math.inf if self.ramp_kw_per_h is None else self.ramp_kw_per_h

    @property
    def efficiency(self) -> float:
        """Of charging, and of discharging."""
        return math.sqrt(self.round_trip_efficiency or 0.9)

    @property
    def reactive_limit_kvar(self) -> float:
        return self.capacity_kw * math.tan(math.acos(self.min_power_factor))

    def as_unit(self, name: str) -> Unit:
        given = self.model_dump(include=set(PARAMETERS[self.control]), exclude_none=True)
        return Unit(name=name, control=self.control, capacity_kw=self.capacity_kw, **given)

    def as_connection(self, name: str, bus: str) -> Connection:
        given = self.model_dump(include=set(ELECTRICAL_KEYS), exclude_none=True)
        given.setdefault("rating_kva", self.capacity_kw / self.min_power_factor)
        return Connection(unit=self.as_unit(name), bus=bus, **given)

    def typical_values(self) -> dict[str, float]:
        """The electrical data that the `phasor` model uses and the case does not give."""
        connection = self.as_connection(self.name, "")
        keys = electrical_keys(connection.unit)
        return {key: getattr(connection, key) for key in keys if getattr(self, key) is None}

    def cost_per_year(self, discount_rate: float | None) -> float:
        """`annual_cost`, or the annuity of `capital_cost` plus the upkeep."""
        if self.capital_cost is None or self.lifetime_years is None:
            return self.annual_cost or 0.0
        rate = discount_rate if self.discount_rate is None else self.discount_rate
        years = self.lifetime_years
        share = rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
        return self.capital_cost * share + (self.annual_upkeep or 0.0)

    @property
    def copy_names(self) -> list[str]:
        numbered = [f"{self.name}-{n}" for n in range(1, self.max_count + 1)]
        return numbered if self.max_count > 1 else [self.name]


class CaseSpec(Spec):
    """A whole case file. Simulating and verifying need only `limits` and `units`."""

    format: Annotated[Literal[1], BeforeValidator(_no_flag)] = 1
    name: Name
    frequency_hz: Number = Field(ge=10, le=1000)
    discount_rate: Number | None = Field(default=None, ge=0, lt=1)
    limits: LimitsSpec
    profiles: ProfilesSpec = ProfilesSpec()
    grid: GridSpec | None = None
    network: NetworkSpec | None = None
    loads: list[LoadSpec] = Field(default=[], max_length=size_limits.MAX_LOADS)
    units: list[UnitSpec] = Field(default=[], max_length=size_limits.MAX_UNITS)

    def series_uses(self) -> list[tuple[tuple[str | int, ...], str]]:
        """Each key that names a series, and that name."""
        keys: list[tuple[tuple[str | int, ...], float | str]] = [
            *((("loads", n, "profile"), load.profile) for n, load in enumerate(self.loads)),
            *((("units", n, "availability"), u.availability) for n, u in enumerate(self.units)),
        ]
        if self.grid:
            keys += [
                (("grid", key), getattr(self.grid, key)) for key in ("import_price", "export_price")
            ]
        return [(place, name) for place, name in keys if isinstance(name, str)]

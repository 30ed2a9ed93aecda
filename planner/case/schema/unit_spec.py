"""A unit's table in a case file: its cost, its operating range and its electrical data."""

from __future__ import annotations

import math
from typing import Self

from pydantic import Field, PrivateAttr, StrictBool, model_validator

from dynamics.island import (
    CONVERTER_DATA,
    ELECTRICAL_KEYS,
    MACHINE_DATA,
    Connection,
    ElectricalDataError,
    electrical_keys,
)
from planner import size_limits
from planner.case.schema.control_spec import ControlSpec
from planner.spec import (
    MAX_PRICE,
    Emission,
    KeyProblemError,
    Lag,
    Money,
    Number,
    Power,
    PowerFactor,
    Price,
    Reactance,
    Share,
    Size,
    Whole,
)

FORMING_LEVEL = 0.02
_LONGEST_YEAR_H = 8784
_CATEGORY_III_CEASES_ABOVE_PU = 1.1

_GROWS_WITH_COPIES = (
    *("capacity_kw", "storage_kwh", "rating_kva", "min_output_kw", "ramp_kw_per_h"),
    *("running_cost", "annual_cost", "capital_cost", "annual_upkeep"),
)


class UnitSpec(ControlSpec):
    _copies: int = PrivateAttr(default=1)

    existing: bool = False
    annual_cost: Money | None = None
    capital_cost: Money | None = None
    lifetime_years: Number | None = Field(default=None, ge=0.1, le=200)
    annual_upkeep: Money | None = None
    discount_rate: Number | None = Field(default=None, ge=0, lt=1)
    max_count: Whole = Field(default=1, ge=1, le=size_limits.MAX_UNITS)
    energy_cost: Number = Field(default=0.0, ge=0, le=MAX_PRICE)
    co2_kg_per_kwh: Emission | None = None
    fuel_kwh: Number | None = Field(default=None, ge=0, le=1e12)
    running_cost: Money = 0.0
    start_cost: Money = 0.0
    min_up_h: Whole = Field(default=1, ge=1, le=24)
    min_down_h: Whole = Field(default=1, ge=1, le=24)
    max_running_h: Number | None = Field(default=None, ge=0, le=_LONGEST_YEAR_H)
    standby: StrictBool = False
    start_delay_s: Number = Field(default=15, ge=0, le=900)
    min_output_kw: Power = 0.0
    ramp_kw_per_h: Power | None = None
    max_capacity_factor: Share | None = None
    min_power_factor: PowerFactor = 0.9
    availability: Price = 1.0
    storage_kwh: Number | None = Field(default=None, ge=1e-3, le=1e9)
    min_soc: Number = Field(default=0.0, ge=0)
    max_soc: Number = Field(default=1.0, gt=0)
    round_trip_efficiency: Number | None = Field(default=None, ge=0.01, le=1)
    rating_kva: Size | None = None
    voltage_droop: Number | None = Field(default=None, ge=0, le=0.5)
    current_limit_pu: Number | None = Field(default=None, ge=0.1, le=10)
    current_limit_s: Number | None = Field(default=None, ge=0, le=3600)
    sag_limit_s: Number | None = Field(default=None, ge=0, le=3600)
    cease_below_pu: Number | None = Field(default=None, ge=0, lt=1)
    cease_above_pu: Number | None = Field(default=None, gt=1, le=5)
    return_s: Lag | None = None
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
    roll_off_slope: Number | None = Field(default=None, ge=0, le=20)
    roll_off_hz: Number | None = Field(default=None, ge=0, le=20)

    @model_validator(mode="after")
    def _electrical_data_is_possible(self) -> Self:
        if self.rating_kva is not None and self.rating_kva < self.capacity_kw:
            raise KeyProblemError("rating_kva", "is below capacity_kw. Raise it, or remove it.")
        try:
            self.as_connection(self.name, "")
        except ElectricalDataError as fault:
            raise KeyProblemError(fault.key, fault.problem) from None
        # A converter's keys are all accepted, so that changing its lag alone stays possible.
        machine = self.is_machine
        for key in CONVERTER_DATA if machine else MACHINE_DATA:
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
        if self.overload_factor > 1 and not (self.is_machine or self.storage_kwh):
            raise KeyProblemError(
                "overload", "needs a machine or a battery behind it. Remove it, or add storage_kwh."
            )
        if self.storage_kwh is None:
            if self.round_trip_efficiency is not None:
                raise KeyProblemError("round_trip_efficiency", "needs storage_kwh. Add it.")
            return self
        if self.is_machine:
            raise KeyProblemError(
                "control", "storage needs a converter: use forming-droop, vsm, droop or none."
            )
        if self.min_output_kw or self.max_capacity_factor is not None:
            key = "min_output_kw" if self.min_output_kw else "max_capacity_factor"
            raise KeyProblemError(key, "does not apply to storage. Remove it.")
        return self

    @model_validator(mode="after")
    def _band_of_charge_is_possible(self) -> Self:
        for key, whole in (("min_soc", 0), ("max_soc", 1)):
            if (share := getattr(self, key)) != whole and not self.storage_kwh:
                raise KeyProblemError(key, "is for batteries only. Remove it, or add storage_kwh.")
            if share > 1:
                example = share if share <= 100 else 20
                hint = f"For {example:g} % write {example / 100:g}."
                raise KeyProblemError(key, f"is a share of storage_kwh, from 0 to 1. {hint}")
        if self.min_soc >= self.max_soc:
            raise KeyProblemError("min_soc", f"must be below max_soc = {self.max_soc:g}. Lower it.")
        if self.least_level_kwh and self.max_soc - self.min_soc <= FORMING_LEVEL + 1e-9:
            raise KeyProblemError(
                "min_soc" if self.min_soc else "max_soc",
                f"leaves too narrow a band: a battery forms the grid only with {FORMING_LEVEL:g} of"
                " its storage above min_soc. Lower min_soc, or raise max_soc.",
            )
        return self

    @model_validator(mode="after")
    def _only_machines_start(self) -> Self:
        changed = self.model_dump(exclude_defaults=True)
        timing = "min_up_h", "min_down_h", "max_running_h", "start_delay_s"
        for key in ("start_cost", *timing, "standby", "fuel_kwh"):
            if key in changed and not self.is_machine:
                raise KeyProblemError(key, "is for machines only. Remove it, or set `control`.")
        return self

    @property
    def varies(self) -> bool:
        """Whether its available power is a series, as PV's is."""
        return isinstance(self.availability, str)

    @property
    def copies(self) -> int:
        """How many converters it stands for, if it is a bank."""
        return self._copies

    def as_bank(self, count: int) -> UnitSpec:
        """This many copies as one unit."""
        sizes = {key: getattr(self, key) for key in _GROWS_WITH_COPIES}
        scale = count / self._copies
        grown = {key: size * scale for key, size in sizes.items() if size is not None}
        bank = self.model_copy(update=grown | {"max_count": 1})
        bank._copies = count
        return bank

    @property
    def floor_kw(self) -> float:
        return -self.capacity_kw if self.storage_kwh else 0.0

    @property
    def empty_kwh(self) -> float:
        """The lowest level that a battery may reach."""
        return self.min_soc * (self.storage_kwh or 0.0)

    @property
    def full_kwh(self) -> float:
        """The highest level that a battery may reach."""
        return self.max_soc * (self.storage_kwh or 0.0)

    @property
    def least_level_kwh(self) -> float:
        """What a battery that forms the grid must hold to respond. An empty one has no voltage."""
        no_lag = self.time_constant_s == 0
        forms_grid = self.control == "forming-droop" or (self.control == "vsm" and no_lag)
        return (self.min_soc + FORMING_LEVEL) * (self.storage_kwh or 0.0) * forms_grid

    @property
    def yearly_running_h(self) -> float:
        return math.inf if self.max_running_h is None else self.max_running_h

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

    def as_connection(self, name: str, bus: str) -> Connection:
        given = self.model_dump(include=set(ELECTRICAL_KEYS), exclude_none=True)
        given.setdefault("rating_kva", self.capacity_kw / self.min_power_factor)
        if self.trip_category == "ieee1547-III" and not self.is_machine:
            given.setdefault("cease_above_pu", _CATEGORY_III_CEASES_ABOVE_PU)
        return Connection(unit=self.as_unit(name), bus=bus, **given)

    def typical_values(self, *, electrical: bool = True) -> dict[str, float | str]:
        """What the models use and the case does not give. Only `phasor` uses electrical data."""
        connection = self.as_connection(self.name, "")
        keys = [key for key in electrical_keys(connection.unit) if getattr(self, key) is None]
        found = {key: getattr(connection, key) for key in keys if electrical}
        if not connection.roll_off_slope:
            found.pop("roll_off_hz", None)
        return self.typical_response() | {k: v for k, v in found.items() if math.isfinite(v)}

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

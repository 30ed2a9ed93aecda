"""The tables `[[events]]`. A new kind of event is one class here, and its entry in `KINDS`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events import kinds
from dynamics.events.actions import Event
from dynamics.island import Island
from planner.case.schema.limits_spec import OwnLimitsSpec
from planner.case.schema.motor_spec import MotorChoice, motor_of
from planner.case.schema.unit_spec import UnitSpec
from planner.errors import listing, suggest
from planner.spec import MAX_POWER_KW, KeyProblemError, Name, Number, PowerFactor, Share, Size, Spec


class EventSpec(Spec):
    """Wherever a method takes `units`, they are those in service, with an entry for each copy."""

    kind: str
    own_name: Name | None = Field(default=None, alias="name")
    limits: OwnLimitsSpec = OwnLimitsSpec()

    #: Whether it starts with the grid connected. Otherwise it happens in an island at rest.
    opens_tie: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return self.own_name or self.kind

    @property
    @abstractmethod
    def words(self) -> str:
        """What happens, as a noun phrase."""

    @property
    @abstractmethod
    def relief(self) -> str:
        """How to make it milder, as a clause of a remedy."""

    @abstractmethod
    def as_event(self, island: Island, units: Sequence[UnitSpec], lost_unit: Indices) -> Event:
        """`lost_unit` is, for each operating point, one of those `lost_in_turn`, or -1."""

    @property
    def needs_network(self) -> bool:
        """Whether it has no meaning without voltages."""
        return False

    @property
    def is_step(self) -> bool:
        """Whether on one bus it is a step of power, which the linear models can follow."""
        return False

    @property
    def is_clean_islanding(self) -> bool:
        return False

    @property
    def added_kw(self) -> float:
        """The load that it switches on."""
        return 0.0

    @property
    def lasts_s(self) -> float:
        """About how long its cause goes on, so that a picture can show all of it."""
        return 0.0

    def lost_in_turn(self, units: Sequence[UnitSpec]) -> Flags:
        """The units of which it removes one at a time."""
        return np.zeros(len(units), dtype=bool)

    def share_left(self, units: Sequence[UnitSpec]) -> Floats:
        """How much of each unit's available power remains after it."""
        return np.ones(len(units))

    def why_idle(self, units: Sequence[UnitSpec]) -> str:
        """Why it does less than its name promises, as a clause; empty if it does not."""
        return ""

    def check(self, units: Sequence[UnitSpec], buses: Sequence[str], frequency_hz: float) -> None:
        """Raises `KeyProblemError` if it does not fit the case. With no `buses`, any will do."""


class Islanding(EventSpec):
    sag_pu: Share = 1.0
    jump_deg: Number = Field(default=0.0, ge=-180, le=180)
    open_delay_s: Number = Field(default=0.0, ge=0, le=10)
    grace_s: Number = Field(default=0.2, ge=0, le=10)

    opens_tie = True

    @property
    def relief(self) -> str:
        return "open the tie sooner" if self.needs_network else "exchange less with the grid"

    @property
    def words(self) -> str:
        faults = [f"a sag to {self.sag_pu:g} p.u."] * (self.sag_pu < 1)
        faults += [f"a phase jump of {self.jump_deg:g}°"] * bool(self.jump_deg)
        if not faults:
            return "a clean islanding"
        return f"an islanding {self.open_delay_s:g} s after {' and '.join(faults)}"

    @property
    def needs_network(self) -> bool:
        return self.sag_pu < 1 or bool(self.jump_deg)

    @property
    def is_step(self) -> bool:
        return not self.needs_network

    @property
    def is_clean_islanding(self) -> bool:
        return self.is_step and not self.open_delay_s

    @property
    def lasts_s(self) -> float:
        return self.open_delay_s

    def why_idle(self, units: Sequence[UnitSpec]) -> str:
        idle = self.needs_network and not self.open_delay_s
        return "it has no open_delay_s, so the tie opens before the fault is felt" * idle

    def as_event(self, island: Island, units: Sequence[UnitSpec], lost_unit: Indices) -> Event:
        # With a healthy grid nothing happens until the tie opens, so time counts from then.
        delay_s = self.open_delay_s * self.needs_network
        return kinds.islanding(island, self.sag_pu, self.jump_deg, delay_s, self.grace_s)


class _OfUnits(EventSpec):
    units: list[Name] | None = None

    def _chosen(self, units: Sequence[UnitSpec]) -> Flags:
        return np.array([self.units is None or x.name in self.units for x in units], dtype=bool)

    def why_idle(self, units: Sequence[UnitSpec]) -> str:
        absent = [name for name in self.units or () if all(x.name != name for x in units)]
        return f"the schedule has no {listing(absent)}" * bool(absent)

    def check(self, units: Sequence[UnitSpec], buses: Sequence[str], frequency_hz: float) -> None:
        if self.units == []:
            raise KeyProblemError("units", "is empty. Name a unit, or leave the key out for all.")
        names = [unit.name for unit in units]
        for name in self.units or ():
            if name not in names:
                raise KeyProblemError("units", f"there is no unit '{name}'. {suggest(name, names)}")


class UnitLoss(_OfUnits):
    @property
    def relief(self) -> str:
        return "spread the output over more units"

    @property
    def words(self) -> str:
        return (
            f"the loss of any one {f'of {listing(self.units)}' if self.units else 'running unit'}"
        )

    @property
    def is_step(self) -> bool:
        return True

    def lost_in_turn(self, units: Sequence[UnitSpec]) -> Flags:
        return self._chosen(units)

    def as_event(self, island: Island, units: Sequence[UnitSpec], lost_unit: Indices) -> Event:
        return kinds.unit_loss(lost_unit)


class Cloud(_OfUnits):
    share: Share
    seconds: Number = Field(ge=0, le=600)

    @property
    def relief(self) -> str:
        return "curtail the units that it shades"

    @property
    def words(self) -> str:
        whose = f" of {listing(self.units)}" if self.units else ""
        return f"a cloud that takes {100 * self.share:g} %{whose} in {self.seconds:g} s"

    @property
    def lasts_s(self) -> float:
        return self.seconds

    def _chosen(self, units: Sequence[UnitSpec]) -> Flags:
        varying = np.array([unit.varies for unit in units], dtype=bool)
        return super()._chosen(units) & varying

    def share_left(self, units: Sequence[UnitSpec]) -> Floats:
        return 1 - self.share * self._chosen(units)

    def why_idle(self, units: Sequence[UnitSpec]) -> str:
        nothing = "no unit in the schedule has an availability series"
        return super().why_idle(units) or nothing * (not self._chosen(units).any())

    def check(self, units: Sequence[UnitSpec], buses: Sequence[str], frequency_hz: float) -> None:
        super().check(units, buses, frequency_hz)
        shaded = {unit.name for unit, own in zip(units, self._chosen(units), strict=True) if own}
        if steady := [name for name in self.units or () if name not in shaded]:
            message = (
                "has no availability series for a cloud to lower. Give it one, or leave it out."
            )
            raise KeyProblemError("units", f"'{steady[0]}' {message}")
        if not shaded:
            raise KeyProblemError(
                "kind",
                "a cloud needs a unit whose availability is a series, and the case has none. Name"
                " the PV's series as its availability, or remove this event.",
            )

    def as_event(self, island: Island, units: Sequence[UnitSpec], lost_unit: Indices) -> Event:
        return kinds.cloud(np.flatnonzero(self._chosen(units)).tolist(), self.share, self.seconds)


class _AtBus(EventSpec):
    bus: Name | None = None

    @property
    def _where(self) -> str:
        return f" at {self.bus}" if self.bus else ""

    def _bus_of(self, island: Island) -> str:
        return str(self.bus) if island.lines else island.grid_bus

    def check(self, units: Sequence[UnitSpec], buses: Sequence[str], frequency_hz: float) -> None:
        if self.bus is None and len(buses) > 1:
            raise KeyProblemError("bus", f"is missing. {suggest('', buses)}")
        if self.bus is not None and buses and self.bus not in buses:
            message = f"the network has no bus '{self.bus}'. {suggest(self.bus, buses)}"
            raise KeyProblemError("bus", message)


class LoadStep(_AtBus):
    kw: Number = Field(ge=-MAX_POWER_KW, le=MAX_POWER_KW)
    power_factor: PowerFactor = 0.95

    @property
    def relief(self) -> str:
        return "switch that load in stages"

    @property
    def words(self) -> str:
        return f"a load {'step' if self.kw >= 0 else 'drop'} of {abs(self.kw):g} kW{self._where}"

    @property
    def is_step(self) -> bool:
        return True

    @property
    def added_kw(self) -> float:
        return self.kw

    def as_event(self, island: Island, units: Sequence[UnitSpec], lost_unit: Indices) -> Event:
        kva = self.kw * complex(1, np.tan(np.arccos(self.power_factor)))
        return kinds.load_step(self._bus_of(island), kva)


class MotorStart(_AtBus):
    kw: Size
    motor: MotorChoice | None = None
    inertia_s: Number | None = Field(default=None, ge=1e-3, le=1000)
    start_voltage_pu: Number = Field(default=1.0, ge=0.1, le=1)
    start_s: Number = Field(default=5.0, gt=0, le=600)
    stall_s: Number = Field(default=10.0, gt=0, le=600)
    dropout_pu: Share = 0.5

    @property
    def relief(self) -> str:
        return "start the motor at a lower start_voltage_pu or behind a drive"

    @property
    def words(self) -> str:
        reduced = f", at {self.start_voltage_pu:g} of the voltage" * (self.start_voltage_pu < 1)
        return f"the start of a {self.kw:g} kW motor{self._where}{reduced}"

    @property
    def lasts_s(self) -> float:
        return self.start_s

    @property
    def needs_network(self) -> bool:
        return True

    @property
    def added_kw(self) -> float:
        return self.kw

    def check(self, units: Sequence[UnitSpec], buses: Sequence[str], frequency_hz: float) -> None:
        super().check(units, buses, frequency_hz)
        motor_of(self.motor, frequency_hz)

    def as_event(self, island: Island, units: Sequence[UnitSpec], lost_unit: Indices) -> Event:
        motor = motor_of(self.motor, island.frequency_hz)
        motor = replace(motor, inertia_s=self.inertia_s or motor.inertia_s)
        starter = self.start_voltage_pu, self.start_s, self.stall_s, self.dropout_pu
        return kinds.motor_start(self.name, self._bus_of(island), self.kw, motor, *starter)


KINDS: dict[str, type[EventSpec]] = {
    "islanding": Islanding,
    "unit-loss": UnitLoss,
    "load-step": LoadStep,
    "motor-start": MotorStart,
    "cloud": Cloud,
}


def _of_its_kind(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        fault = "is missing" if kind is None else f"there is no kind of event {kind!r}"
        raise KeyProblemError("kind", f"{fault}. {suggest(str(kind or ''), KINDS)}")
    keys = [field.alias or key for key, field in KINDS[kind].model_fields.items()]
    for key in table:
        if key not in keys:
            raise KeyProblemError(key, f"unknown key for the kind {kind}. {suggest(key, keys)}")
    return KINDS[kind].model_validate(table)


AnyEvent = Annotated[SerializeAsAny[EventSpec], BeforeValidator(_of_its_kind)]

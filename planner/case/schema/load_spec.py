"""A load's table in a case file: its series, its worth, and the devices that it is made of."""

from __future__ import annotations

import math
from dataclasses import asdict

from pydantic import Field, StrictBool

from dynamics.loads import Load, load_devices
from planner.case.schema.motor_spec import MotorChoice, MotorSpec, motor_of
from planner.case.schema.trip_spec import ProtectedSpec
from planner.spec import Name, Number, Power, PowerFactor, Rate, Share

#: The limits of a load's motor.
MOTOR_LIMITS = ("stall_s", "dropout_pu")


class LoadSpec(ProtectedSpec):
    profile: Name
    peak_kw: Power | None = None
    power_factor: PowerFactor = 0.95
    flexible_share: Share = 0.0
    shift_cost: Rate = 0.0
    disconnection_cost: Rate
    sheddable: StrictBool = False
    curtailable: StrictBool = False
    critical: StrictBool | None = None
    motor_share: Share = 0.0
    motor: MotorChoice | None = None
    largest_motor_kw: Power | None = None
    impedance_share: Share = 0.0
    stall_s: Number | None = Field(default=None, ge=0, le=600)
    dropout_pu: Number | None = Field(default=None, ge=0, lt=1)

    @property
    def is_critical(self) -> bool:
        """Whether an island must serve it through an outage."""
        return not (self.sheddable or self.curtailable) if self.critical is None else self.critical

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))

    def devices(self, bus: str, frequency_hz: float) -> list[Load]:
        """Its motor and then its impedance, of which it may have neither."""
        if not (self.motor_share or self.impedance_share):
            return []
        motor = motor_of(self.motor, frequency_hz)
        limits = self.model_dump(include=set(MOTOR_LIMITS), exclude_none=True)
        return load_devices(self.name, bus, self.motor_share, motor, self.impedance_share, **limits)

    def typical_values(self, frequency_hz: float) -> dict[str, float | str]:
        """What its motor is simulated with, and the case does not give."""
        if not self.motor_share:
            return {}
        device, motor = self.devices("", frequency_hz)[0], self.motor or MotorSpec()
        data = asdict(motor_of(motor, frequency_hz))
        if motor.starting_current_pu:
            del data["x_transient_pu"]
        return {f"motor.{key}": v for key, v in data.items() if getattr(motor, key) is None} | {
            key: getattr(device, key) for key in MOTOR_LIMITS if getattr(self, key) is None
        }

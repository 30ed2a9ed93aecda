"""The parts of a load that do not keep their power: induction motors and impedances."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from dynamics.compiling import compiled

#: A motor's kW as a share of its rating in kVA.
MOTOR_LOADING = 0.8
#: Below this share of nominal speed a motor is stalled, or still starting.
RUNNING_SPEED = 0.85
#: A motor's time to run up is that to this speed.
RUN_UP_SPEED = 0.9
#: A contactor opens once its voltage has been too low for this long.
DROPOUT_S = 0.02


class MotorDataError(ValueError):
    """Values that no real motor has; `key` is the one to blame."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"motor: {key} {problem}")
        self.key, self.problem = key, problem


@compiled
def steady_slip_rad(motor: Any, squared_pu: float) -> float:
    """ω₀·T′ times the lower slip at which it draws its kW at this voltage; NaN if it cannot."""
    conductance, r = MOTOR_LOADING / squared_pu, motor.r_pu
    a = conductance * (r**2 + motor.x_transient_pu**2) - r
    b = (motor.x_pu - motor.x_transient_pu) * (1 - 2 * conductance * r)
    c = conductance * (r**2 + motor.x_pu**2) - r
    discriminant = b**2 - 4 * a * c
    if discriminant < 0 or b <= 0 or c <= 0:
        return math.nan
    return float(2 * c / (b + math.sqrt(discriminant)))


@dataclass(frozen=True)
class Motor:
    """A single-cage induction motor, in per unit on its rating.

    `t_transient_s` is the open-circuit constant, and `inertia_s` is M = 2H with what it drives.
    The load's torque is in proportion to the speed raised to `torque_exponent`.
    """

    r_pu: float
    x_pu: float
    x_transient_pu: float
    t_transient_s: float
    inertia_s: float
    torque_exponent: float

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            may_be_zero = key in ("r_pu", "torque_exponent")
            if not (math.isfinite(value) and (value > 0 or (may_be_zero and value == 0))):
                least = "0 or more" if may_be_zero else "above 0"
                raise MotorDataError(key, f"must be {least}, not {value:g}.")
        if self.x_transient_pu >= self.x_pu:
            problem = f"is {self.x_transient_pu:g}, and must be below x_pu, which is {self.x_pu:g}."
            raise MotorDataError("x_transient_pu", problem)
        if math.isnan(steady_slip_rad(self, 1.0)):
            key = "r_pu" if self.r_pu > self.x_transient_pu else "x_transient_pu"
            problem = (
                f"is {getattr(self, key):g}, so that the motor cannot draw its load at any slip."
                f" Give values in per unit on its kW / {MOTOR_LOADING:g}; X′ is usually 0.1 to 0.3."
            )
            raise MotorDataError(key, problem)

    def with_starting_current(self, current_pu: float, frequency_hz: float) -> Motor:
        """With the X′ that gives this steady current at standstill and 1 p.u."""
        slip_rad = 2 * math.pi * frequency_hz * self.t_transient_s
        most_pu = math.hypot(1, slip_rad) / (self.x_pu + slip_rad * self.r_pu)
        if not 0 < current_pu < most_pu:
            problem = f"is {current_pu:g}, but this motor's must be below {most_pu:.3g}."
            raise MotorDataError("starting_current_pu", f"{problem} It is usually 5 to 7.")
        left = math.hypot(1, slip_rad) * math.sqrt(current_pu**-2 - most_pu**-2)
        try:
            return replace(self, x_transient_pu=(self.r_pu + left) / slip_rad)
        except MotorDataError:
            problem = f"is {current_pu:g}, too little for a motor that can draw its load."
            raise MotorDataError(
                "starting_current_pu", f"{problem} It is usually 5 to 7."
            ) from None


#: Fans and pumps are motors B and C of GridPACK's composite load example. The compressor has the
#: typical values of the WECC motor in CRESYM's Colib, at the low end of its inertia.
MOTORS = {
    "fan": Motor(0.02, 2.0, 0.20, 0.16, 0.6, 2),
    "compressor": Motor(0.02, 1.8, 0.12, 0.08, 0.2, 0),
}


@dataclass(frozen=True)
class Load:
    """A share of a load that is a device of another kind than constant power.

    If it turns, it may be stalled for `stall_s` in all, and drops out below `dropout_pu`.
    """

    kind: str
    bus: str
    share: float
    parameters: Mapping[str, float] = field(default_factory=dict)
    name: str = ""
    stall_s: float = math.inf
    dropout_pu: float = 0.0


def load_devices(
    name: str,
    bus: str,
    motor_share: float = 0.0,
    motor: Motor = MOTORS["fan"],
    impedance_share: float = 0.0,
    stall_s: float = 10.0,
    dropout_pu: float = 0.5,
) -> list[Load]:
    """The devices of one load. `impedance_share` is of what is not the motor."""
    parts = (
        Load("motor", bus, motor_share, asdict(motor), name, stall_s, dropout_pu),
        Load("impedance", bus, (1 - motor_share) * impedance_share, name=name),
    )
    return [part for part in parts if part.share]

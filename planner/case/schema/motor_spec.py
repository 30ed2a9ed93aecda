"""The value of a `motor` key: a type of induction motor, with any of its data replaced."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from dynamics.loads import MOTORS, Motor, MotorDataError
from planner.errors import suggest
from planner.spec import KeyProblemError, Lag, Number, Spec


def _as_type(value: Any) -> Any:
    if isinstance(value, str) and value not in MOTORS:
        raise ValueError(f"is not a type of motor. {suggest(value, MOTORS)}")
    return value


class MotorSpec(Spec):
    type: Annotated[str, BeforeValidator(_as_type)] = "fan"
    r_pu: Number | None = Field(default=None, ge=0, le=1)
    x_pu: Number | None = Field(default=None, ge=0.1, le=100)
    x_transient_pu: Number | None = Field(default=None, ge=0.01, le=10)
    t_transient_s: Lag | None = None
    inertia_s: Lag | None = None
    torque_exponent: Number | None = Field(default=None, ge=0, le=10)
    starting_current_pu: Number | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _reactance_is_given_once(self) -> Self:
        if self.starting_current_pu and self.x_transient_pu:
            message = "gives x_transient_pu a second time. Remove one of the two."
            raise KeyProblemError("starting_current_pu", message)
        return self


def _as_table(value: Any) -> Any:
    if not isinstance(value, str | dict | MotorSpec):
        raise ValueError('must be a type, such as "fan", or a table of the motor\'s data.')
    return {"type": _as_type(value)} if isinstance(value, str) else value


MotorChoice = Annotated[MotorSpec, BeforeValidator(_as_table)]


def motor_of(
    choice: MotorSpec | str | None, frequency_hz: float, place: tuple[str | int, ...] = ()
) -> Motor:
    """A fan by default. `place` is that of the table with the `motor` key, for a fault."""
    if not isinstance(choice, MotorSpec):
        choice = MotorSpec(type=choice or "fan")
    given = choice.model_dump(exclude={"type", "starting_current_pu"}, exclude_none=True)
    try:
        motor = replace(MOTORS[choice.type], **given)
        if choice.starting_current_pu is None:
            return motor
        return motor.with_starting_current(choice.starting_current_pu, frequency_hz)
    except MotorDataError as fault:
        raise KeyProblemError(fault.key, fault.problem, (*place, "motor")) from None

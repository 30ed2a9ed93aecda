"""The events that a case can name, each as its list of actions."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import asdict

from dynamics.arrays import Complexes, Indices
from dynamics.events.actions import (
    Action,
    Event,
    OpenTie,
    RampAvailability,
    RemoveUnit,
    ScaleGrid,
    ShedArmed,
    SupplyLoad,
    SwitchLoad,
)
from dynamics.island import Island
from dynamics.loads import MOTORS, Load, Motor


def islanding(
    island: Island,
    sag_pu: float = 1.0,
    jump_deg: float = 0.0,
    open_delay_s: float = 0.0,
    grace_s: float = 0.2,
) -> Event:
    """The grid's voltage sags and turns, the tie opens, and then the armed loads drop."""
    factor = cmath.rect(sag_pu, math.radians(jump_deg))
    actions = (
        ScaleGrid(factor),
        OpenTie(open_delay_s),
        ShedArmed(open_delay_s + island.shed_delay_s),
    )
    return Event(
        "islanding",
        actions,
        judged_from_s=open_delay_s + grace_s if sag_pu < 1 else 0.0,
        sudden=factor == 1,
        needs_network=factor != 1,
    )


def unit_loss(unit: Indices) -> Event:
    """`unit` is the place of the one that goes at each point, or -1 if none does."""
    return Event("trip", [RemoveUnit(unit)])


def load_step(bus: str, kva: Complexes | complex) -> Event:
    return Event("load-step", [SwitchLoad(bus, kva)])


def motor_start(
    name: str,
    bus: str,
    kw: float,
    motor: Motor = MOTORS["fan"],
    start_voltage_pu: float = 1.0,
    start_s: float = 5.0,
    stall_s: float = 10.0,
    dropout_pu: float = 0.5,
) -> Event:
    """A starter gives full voltage once the motor runs, and after `start_s` at the latest."""
    load = Load("starting motor", bus, 0.0, asdict(motor), name, stall_s, dropout_pu)
    actions: list[Action] = [SupplyLoad(load, kw, start_voltage_pu)]
    actions += [SupplyLoad(load, kw, at_s=start_s)]
    return Event(name, actions, [load], sudden=False, needs_network=True)


def cloud(units: Sequence[int], share: float, seconds: float) -> Event:
    """The power available to these units falls by `share`, evenly over `seconds`."""
    falling = [RampAvailability(units, 0.0, share / seconds)] if seconds else []
    fallen = RampAvailability(units, share, 0.0, at_s=seconds)
    return Event("cloud", [*falling, fallen], sudden=False)

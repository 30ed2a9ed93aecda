"""An induction motor: a voltage behind its transient impedance, and a rotor that slips."""

from __future__ import annotations

import math
from dataclasses import fields, replace

from dynamics.compiling import compiled
from dynamics.devices.blocks import VOLTAGE_SCALE, squared, stopped_ahead
from dynamics.devices.device import Device, Record, Terminal
from dynamics.loads import MOTOR_LOADING, RUNNING_SPEED, Motor, steady_slip_rad
from dynamics.response import Ending

_SPEED_SCALE = 0.1


@compiled
def _torque_share(own: Record, speed: float) -> float:
    speed = max(speed, 0.0)
    return speed * speed if own.torque_exponent == 2 else float(speed**own.torque_exponent)


@compiled
def _run_steadily(port: Record, own: Record, voltage: complex) -> tuple[complex, complex, float]:
    """Its internal voltage, current and speed as it draws its kW. This sets the load's torque."""
    slip_rad = steady_slip_rad(own, squared(voltage))
    impedance = complex(own.r_pu, own.x_transient_pu)
    rotor = 1j * (own.x_pu - own.x_transient_pu) / complex(1, slip_rad)
    current = voltage / (impedance + rotor)
    speed = 1 - slip_rad / (port.nominal_rad_per_s * own.t_transient_s)
    own.torque_pu = rotor.real * squared(current) / _torque_share(own, speed)
    own.conductance, own.susceptance = (1 / impedance).real, (1 / impedance).imag
    if not speed > 0:
        port.ending = Ending.MOTOR_OVERLOADED.value
    return rotor * current, current, speed


def _rest_running(port: Record, own: Record, state: Record, rate: Record) -> None:
    emf, current, state.speed = _run_steadily(port, own, port.voltage)
    state.emf_real, state.emf_imaginary = emf.real, emf.imag
    # A shunt makes up the kvar that the load is said to draw.
    stated_pu = MOTOR_LOADING * port.scheduled_kva.imag / port.scheduled_kva.real
    drawn_pu = (port.voltage * current.conjugate()).imag
    own.shunt_susceptance = (drawn_pu - stated_pu) / squared(port.voltage)


def _rest_standing(port: Record, own: Record, state: Record, rate: Record) -> None:
    _run_steadily(port, own, 1 + 0j)
    own.shunt_susceptance = 0.0


def _source(port: Record, own: Record, state: Record, rate: Record) -> None:
    own.starter = 1.0 if port.triggered else port.voltage_factor.real
    rating_kva = -port.scheduled_kva.real / MOTOR_LOADING
    through = own.starter * rating_kva * complex(own.conductance, own.susceptance)
    port.source = through * complex(state.emf_real, state.emf_imaginary)
    port.admittance = own.starter * through + 1j * (rating_kva * own.shunt_susceptance)


def _rates(port: Record, own: Record, state: Record, rate: Record) -> None:
    emf = complex(state.emf_real, state.emf_imaginary)
    current = (own.starter * port.voltage - emf) * complex(own.conductance, own.susceptance)
    slip_rad_per_s = port.nominal_rad_per_s * (1 - port.centre_fall - state.speed)
    decay = (emf - 1j * (own.x_pu - own.x_transient_pu) * current) * (1 / own.t_transient_s)
    change = -1j * slip_rad_per_s * emf - decay
    rate.emf_real, rate.emf_imaginary = change.real, change.imag
    torque_pu = (emf * current.conjugate()).real - own.torque_pu * _torque_share(own, state.speed)
    rate.speed = stopped_ahead(port, torque_pu / own.inertia_s, state.speed, 0.0, math.inf)
    port.speed = max(state.speed, 0.0)
    port.trigger = state.speed - RUNNING_SPEED if own.starter != 1 else -1.0


_RUNNING = Terminal(
    rest=_rest_running,
    source=_source,
    rates=_rates,
    parameters=tuple(each.name for each in fields(Motor)),
    memory=("torque_pu", "conductance", "susceptance", "shunt_susceptance", "starter"),
    states={"emf_real": VOLTAGE_SCALE, "emf_imaginary": VOLTAGE_SCALE, "speed": _SPEED_SCALE},
    stopped="speed",
)
MOTOR = Device(terminal=_RUNNING)
#: It has no flux and no speed until an event switches it on.
STANDING_MOTOR = Device(terminal=replace(_RUNNING, rest=_rest_standing))

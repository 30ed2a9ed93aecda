"""The units and the network together, as one system of differential equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynamics.arrays import Floats
from dynamics.phasor.compiling import compiled
from dynamics.phasor.equipment import (
    ANGLE,
    FIELD,
    FOLLOWING,
    FORMING,
    LEAD_LAG,
    MACHINE,
    SPEED,
    STATE_COUNTS,
    TURBINE,
    Units,
    follow,
    move_converter,
    move_machine,
    rest_converter,
    rest_machine,
    set_emf,
)
from dynamics.phasor.network import Buses, factorise, solve_voltages, squared

#: In the table of scales, a state that is a speed: its scale is the event's own deviation.
SCALED_AS_SPEED = 0.0
_ANGLE_SCALE, _FLUX_SCALE, _FIELD_SCALE = 0.03, 0.1, 2.0


class Frame(NamedTuple):
    """Angles turn with one unit, so that a settled island is a fixed point."""

    unit: int
    angle: float
    radians_per_s: float
    inertia_kws: float


@compiled
def open_tie(units: Units, buses: Buses, frequency_hz: float) -> tuple[Floats, Floats, Frame]:
    """Put each unit at rest on the solved power flow. Returns the state, its scales, the frame."""
    count, heaviest, inertia_kws = 0, -1, 0.0
    for n in range(len(units)):
        units[n].first_state = count
        count += STATE_COUNTS[units[n].kind]
    state, scales = np.zeros(count), np.zeros(count)
    for n in range(len(units)):
        unit = units[n]
        unit.signal_kw, unit.power_kw = 0.0, unit.scheduled_kva.real
        if unit.kind < FORMING:
            continue
        at, voltage = unit.first_state, buses[unit.bus].voltage
        current_pu = (unit.scheduled_kva / voltage).conjugate() / unit.rating_kva
        for k in range(STATE_COUNTS[unit.kind]):
            scales[at + k] = SCALED_AS_SPEED if k in (SPEED, TURBINE) else _FLUX_SCALE
        scales[at + ANGLE] = _ANGLE_SCALE
        if unit.kind == MACHINE:
            rest_machine(unit, voltage, current_pu, state)
            scales[at + FIELD] = _FIELD_SCALE
            scales[at + LEAD_LAG] = _FIELD_SCALE / unit.exciter_gain
        else:
            rest_converter(unit, voltage, current_pu, state)
        buses[unit.bus].admittance += unit.admittance
        inertia_kws += unit.inertia_kws
        if heaviest < 0 or unit.inertia_kws > units[heaviest].inertia_kws:
            heaviest = n
    factorise(buses)
    angle = state[units[heaviest].first_state + ANGLE]
    return state, scales, Frame(heaviest, angle, 2 * np.pi * frequency_hz, inertia_kws)


@compiled
def centre_fall(units: Units, frame: Frame, values: Floats) -> float:
    """The fall in speed of the centre of inertia; or its rate, if `values` are rates."""
    total = 0.0
    for n in range(len(units)):
        if units[n].kind >= FORMING:
            total -= units[n].inertia_kws * values[units[n].first_state + SPEED]
    return total / frame.inertia_kws


@compiled
def evaluate(
    units: Units, buses: Buses, frame: Frame, state: Floats, rate: Floats, tolerance_pu: float
) -> bool:
    """Fill `rate` with the state's derivative; False if the network has no solution."""
    fall = centre_fall(units, frame, state)
    for n in range(len(units)):
        buses[units[n].bus].source = buses[units[n].bus].injection = 0j
    for n in range(len(units)):
        unit = units[n]
        if unit.kind >= FORMING:
            set_emf(unit, state)
            buses[unit.bus].source += unit.emf * unit.admittance
            continue
        if unit.kind == FOLLOWING:
            follow(unit, fall, state, rate)
        buses[unit.bus].injection += complex(unit.power_kw, unit.scheduled_kva.imag)
    if not solve_voltages(buses, False, tolerance_pu):
        return False

    reference = units[frame.unit].first_state
    for n in range(len(units)):
        unit, voltage = units[n], buses[units[n].bus].voltage
        if unit.kind < FORMING:
            power_kva = complex(unit.power_kw, unit.scheduled_kva.imag)
            unit.squared_current_pu = squared(power_kva) / squared(voltage) / unit.rating_kva**2
            continue
        current_pu = (unit.emf - voltage) * unit.admittance * (1 / unit.rating_kva)
        unit.power_kw = (voltage * current_pu.conjugate()).real * unit.rating_kva
        slip = state[unit.first_state + SPEED] - state[reference + SPEED]
        rate[unit.first_state + ANGLE] = frame.radians_per_s * slip
        if unit.kind == MACHINE:
            unit.squared_current_pu = 0.0
            move_machine(unit, voltage, current_pu, state, rate)
        else:
            unit.squared_current_pu = squared(current_pu)
            move_converter(unit, voltage, current_pu, state, rate)
    # This is 0 throughout, and spares the Jacobian a zero eigenvalue.
    rate[reference + ANGLE] = frame.angle - state[reference + ANGLE]
    return True


@compiled
def out_of_step(units: Units, frame: Frame, state: Floats) -> int:
    """A unit that has slipped half a turn from the frame, or -1."""
    for n in range(len(units)):
        at = units[n].first_state + ANGLE
        if units[n].kind >= FORMING and abs(state[at] - frame.angle) > np.pi:
            return n
    return -1

"""The units together, with their feeder if they have one, as one system of equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynamics.arrays import Floats
from dynamics.engine.compiling import compiled
from dynamics.engine.controls import (
    CONTROL_STATES,
    diesel_torque_kw,
    follow,
    shared_throttle,
    turbine_kw,
)
from dynamics.engine.network import Buses, factorise, solve_voltages
from dynamics.engine.one_frequency import balance
from dynamics.engine.records import DIESEL, FOLLOWING, FORMING, TURBINE, Record, Units
from dynamics.engine.windings import (
    ANGLE,
    FEEDER_STATES,
    FIELD,
    LEAD_LAG,
    SPEED,
    move_fluxes,
    regulate_converter,
    rest_converter,
    rest_machine,
    set_emf,
)

#: In the table of scales, a state that is a speed: its scale is the event's own deviation.
SCALED_AS_SPEED = 0.0
_ANGLE_SCALE, _FLUX_SCALE, _FIELD_SCALE = 0.03, 0.1, 2.0


class Event(NamedTuple):
    """`lost_kw`, `linear` and `shed_kw` are for an island with no buses."""

    frequency_hz: float
    lost_kw: float
    linear: bool
    shed_kw: float = 0.0
    #: When the armed loads drop; infinite if there are none.
    shed_s: float = np.inf


class Frame(NamedTuple):
    """Angles turn with one unit, so that a settled island is a fixed point."""

    event: Event
    unit: int
    angle: float
    inertia_kws: float


@compiled
def start(units: Units, buses: Buses, event: Event) -> tuple[Floats, Floats, Frame]:
    """Put each unit at rest, on the buses' voltages. Returns the state, its scales, the frame."""
    count, heaviest, inertia_kws = (0 if len(buses) else 1), -1, 0.0
    for n in range(len(units)):
        unit = units[n]
        unit.first_state, unit.speed_at = count, count + SPEED if len(buses) else 0
        unit.control_at = count + (FEEDER_STATES[unit.kind] if len(buses) else 0)
        count = unit.control_at + CONTROL_STATES[unit.kind]
        unit.power_kw, unit.power_kvar = unit.scheduled_kva.real, unit.scheduled_kva.imag
        if unit.kind >= FORMING:
            inertia_kws += unit.inertia_kws
            if heaviest < 0 or unit.inertia_kws > units[heaviest].inertia_kws:
                heaviest = n
    state, scales = np.zeros(count), np.zeros(count)
    if len(buses):
        for n in range(len(units)):
            if units[n].kind >= FORMING:
                _rest_on_feeder(units[n], buses[units[n].bus].voltage, state, scales)
                buses[units[n].bus].admittance += units[n].admittance
        factorise(buses)
    angle = state[units[heaviest].first_state + ANGLE] if len(buses) else 0.0
    return state, scales, Frame(event, heaviest, angle, inertia_kws)


@compiled
def drop_armed_loads(buses: Buses, frame: Frame) -> Frame:
    for n in range(len(buses)):
        buses[n].load -= buses[n].armed
    before = frame.event
    after = Event(before.frequency_hz, before.lost_kw - before.shed_kw, before.linear, 0.0, np.inf)
    return Frame(after, frame.unit, frame.angle, frame.inertia_kws)


@compiled
def _rest_on_feeder(unit: Record, voltage: complex, state: Floats, scales: Floats) -> None:
    at, current_pu = unit.first_state, (unit.scheduled_kva / voltage).conjugate() / unit.rating_kva
    for k in range(FEEDER_STATES[unit.kind]):
        scales[at + k] = _FLUX_SCALE
    scales[at + ANGLE], scales[at + SPEED] = _ANGLE_SCALE, SCALED_AS_SPEED
    if unit.kind == FORMING:
        rest_converter(unit, voltage, current_pu, state)
    else:
        rest_machine(unit, voltage, current_pu, state)
        scales[at + FIELD], scales[at + LEAD_LAG] = _FIELD_SCALE, _FIELD_SCALE / unit.exciter_gain


@compiled
def centre_fall(units: Units, frame: Frame, values: Floats) -> float:
    """The fall in speed of the centre of inertia; or its rate, if `values` are rates."""
    total = 0.0
    for n in range(len(units)):
        if units[n].kind >= FORMING:
            total -= units[n].inertia_kws * values[units[n].speed_at]
    return total / frame.inertia_kws


@compiled
def evaluate(
    units: Units, buses: Buses, frame: Frame, state: Floats, rate: Floats, tolerance_pu: float
) -> bool:
    """Fill `rate` with the state's derivative; False if the powers cannot balance."""
    fall = centre_fall(units, frame, state)
    for n in range(len(units)):
        if units[n].kind == FOLLOWING:
            follow(units[n], fall, state, rate)
    if not len(buses):
        return balance(units, frame.event.lost_kw, frame.event.linear, state, rate)

    for n in range(len(units)):
        buses[units[n].bus].source = buses[units[n].bus].injection = 0j
    for n in range(len(units)):
        unit = units[n]
        if unit.kind >= FORMING:
            set_emf(unit, state)
            buses[unit.bus].source += unit.emf * unit.admittance
        else:
            buses[unit.bus].injection += complex(unit.power_kw, unit.power_kvar)
    if not solve_voltages(buses, False, tolerance_pu):
        return False

    reference, shared = units[frame.unit].first_state, shared_throttle(units, state)
    for n in range(len(units)):
        unit, voltage = units[n], buses[units[n].bus].voltage
        if unit.kind >= FORMING:
            _swing(unit, voltage, shared, state, rate)
            slip = state[unit.speed_at] - state[reference + SPEED]
            rate[unit.first_state + ANGLE] = 2 * np.pi * frame.event.frequency_hz * slip
    # This is 0 throughout, and spares the Jacobian a zero eigenvalue.
    rate[reference + ANGLE] = frame.angle - state[reference + ANGLE]
    return True


@compiled
def _swing(unit: Record, voltage: complex, shared: float, state: Floats, rate: Floats) -> None:
    """A unit that forms the grid, on its own speed and at its own bus."""
    current_pu = (unit.emf - voltage) * unit.admittance * (1 / unit.rating_kva)
    power_kva, fall = voltage * current_pu.conjugate() * unit.rating_kva, -state[unit.speed_at]
    unit.power_kw, unit.power_kvar = power_kva.real, power_kva.imag
    surplus_kw = unit.scheduled_kva.real + unit.damping_kw * fall - unit.power_kw
    if unit.kind == FORMING:
        unit.signal_kw = unit.power_kw - unit.scheduled_kva.real
        regulate_converter(unit, voltage, current_pu, rate)
    else:
        move_fluxes(unit, voltage, current_pu, state, rate)
    if unit.kind == TURBINE:
        surplus_kw += turbine_kw(unit, fall, state, rate)
    elif unit.kind == DIESEL:
        torque_kw = unit.scheduled_kva.real + diesel_torque_kw(unit, fall, shared, state, rate)
        surplus_kw = torque_kw - unit.power_kw / (1 - fall)
    rate[unit.speed_at] = surplus_kw / unit.inertia_kws


@compiled
def beyond_field_limits(units: Units, state: Floats) -> int:
    """A machine whose exciter cannot give its field voltage, or -1."""
    for n in range(len(units)):
        unit, at = units[n], units[n].first_state + FIELD
        if unit.kind >= TURBINE and not unit.field_min_pu <= state[at] <= unit.field_max_pu:
            return n
    return -1


@compiled
def out_of_step(units: Units, frame: Frame, state: Floats) -> int:
    """A unit that has slipped half a turn from the frame, or -1."""
    for n in range(len(units)):
        at = units[n].first_state + ANGLE
        if units[n].kind >= FORMING and abs(state[at] - frame.angle) > np.pi:
            return n
    return -1

"""The voltage of a machine or a forming converter: its equations, and its state of rest."""

from __future__ import annotations

import cmath

import numpy as np

from dynamics.arrays import Floats
from dynamics.engine.compiling import compiled
from dynamics.engine.controls import stopped
from dynamics.engine.network import squared
from dynamics.engine.records import FORMING, Record
from dynamics.island import COUPLING_REACTANCE_PU, VOLTAGE_GAIN_PER_S

#: How many states each kind of unit has on a feeder, besides its control's.
FEEDER_STATES = (0, 0, 3, 8, 8)
# Forming converters and machines share their first two. A speed is a deviation in per unit.
ANGLE, SPEED, EMF = range(3)
FLUX_D, FLUX_Q, DAMPER_D, DAMPER_Q, LEAD_LAG, FIELD = range(2, 8)


@compiled
def regulated_pu(unit: Record, voltage: complex, current_pu: complex) -> float:
    """The voltage that a regulator sees, with its droop on reactive current."""
    return squared(voltage + 1j * unit.voltage_droop * current_pu) ** 0.5


@compiled
def rest_converter(unit: Record, voltage: complex, current_pu: complex, state: Floats) -> None:
    at, emf = unit.first_state, voltage + 1j * COUPLING_REACTANCE_PU * current_pu
    state[at + ANGLE], state[at + EMF] = cmath.phase(emf), abs(emf)
    unit.set_point_pu = regulated_pu(unit, voltage, current_pu)


@compiled
def regulate_converter(unit: Record, voltage: complex, current_pu: complex, rate: Floats) -> None:
    error_pu = unit.set_point_pu - regulated_pu(unit, voltage, current_pu)
    rate[unit.first_state + EMF] = VOLTAGE_GAIN_PER_S * error_pu


@compiled
def rest_machine(unit: Record, voltage: complex, current_pu: complex, state: Floats) -> None:
    at, angle = unit.first_state, cmath.phase(voltage + 1j * unit.xq_pu * current_pu)
    to_rotor = 1j * cmath.exp(-1j * angle)
    v_q, i_d, i_q = (
        (voltage * to_rotor).imag,
        (current_pu * to_rotor).real,
        (current_pu * to_rotor).imag,
    )
    state[at + ANGLE] = angle
    state[at + FLUX_D] = v_q + unit.xd_transient_pu * i_d
    state[at + FLUX_Q] = (unit.xq_pu - unit.xq_transient_pu) * i_q
    state[at + DAMPER_D] = v_q + unit.xl_pu * i_d
    state[at + DAMPER_Q] = (unit.xq_pu - unit.xl_pu) * i_q
    state[at + FIELD] = v_q + unit.xd_pu * i_d
    state[at + LEAD_LAG] = state[at + FIELD] / unit.exciter_gain
    unit.set_point_pu = regulated_pu(unit, voltage, current_pu) + state[at + LEAD_LAG]


@compiled
def _subtransient_flux(unit: Record, transient_pu: float, flux: float, damper: float) -> float:
    share = (unit.x_subtransient_pu - unit.xl_pu) / (transient_pu - unit.xl_pu)
    return share * flux + (1 - share) * damper


@compiled
def set_emf(unit: Record, state: Floats) -> None:
    """The voltage behind the unit's reactance."""
    at = unit.first_state
    unit.rotor = complex(np.cos(state[at + ANGLE]), np.sin(state[at + ANGLE]))
    if unit.kind == FORMING:
        unit.emf = state[at + EMF] * unit.rotor
        return
    d = _subtransient_flux(unit, unit.xd_transient_pu, state[at + FLUX_D], state[at + DAMPER_D])
    q = _subtransient_flux(unit, unit.xq_transient_pu, state[at + FLUX_Q], state[at + DAMPER_Q])
    unit.emf = complex(d, -q) * unit.rotor


@compiled
def _axis(
    unit: Record, steady_pu: float, transient_pu: float, flux: float, damper: float, current: float
) -> tuple[float, float]:
    """One axis of GENROU: what drives its transient flux, less the field, and its damper flux."""
    leakage_gap = transient_pu - unit.xl_pu
    damper_drive = flux - damper - leakage_gap * current
    damper_current = (transient_pu - unit.x_subtransient_pu) / leakage_gap**2 * damper_drive
    return -flux - (steady_pu - transient_pu) * (current + damper_current), damper_drive


@compiled
def move_fluxes(
    unit: Record, voltage: complex, current_pu: complex, state: Floats, rate: Floats
) -> None:
    at, current = unit.first_state, current_pu * 1j * unit.rotor.conjugate()
    d, damper_d = _axis(
        unit, unit.xd_pu, unit.xd_transient_pu,
        state[at + FLUX_D], state[at + DAMPER_D], current.real,
    )  # fmt: skip
    q, damper_q = _axis(
        unit, unit.xq_pu, unit.xq_transient_pu,
        state[at + FLUX_Q], state[at + DAMPER_Q], -current.imag,
    )  # fmt: skip
    rate[at + FLUX_D] = (state[at + FIELD] + d) / unit.td_transient_s
    rate[at + FLUX_Q] = q / unit.tq_transient_s
    rate[at + DAMPER_D] = damper_d / unit.td_subtransient_s
    rate[at + DAMPER_Q] = damper_q / unit.tq_subtransient_s
    _excite(unit, unit.set_point_pu - regulated_pu(unit, voltage, current_pu), state, rate)


@compiled
def _excite(unit: Record, error_pu: float, state: Floats, rate: Floats) -> None:
    """SEXS: a lead-lag, and then a gain with a lag whose output is held at its limits."""
    at = unit.first_state
    rate[at + LEAD_LAG] = (error_pu - state[at + LEAD_LAG]) / unit.exciter_lag_s
    asked_pu = unit.exciter_gain * (
        state[at + LEAD_LAG] + unit.exciter_lead_s * rate[at + LEAD_LAG]
    )
    field_pu = state[at + FIELD]
    rising = (asked_pu - field_pu) / unit.exciter_field_s
    rate[at + FIELD] = stopped(rising, field_pu, unit.field_min_pu, unit.field_max_pu)

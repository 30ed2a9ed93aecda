"""The differential equations of each kind of unit, and its state of rest before the event.

Speeds are deviations in per unit. A unit's states lie together, from its `first_state` on.
"""

from __future__ import annotations

import cmath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats
from dynamics.phasor.compiling import compiled
from dynamics.phasor.island import (
    COUPLING_REACTANCE_PU,
    ELECTRICAL_KEYS,
    VOLTAGE_GAIN_PER_S,
    Island,
)
from dynamics.phasor.network import squared
from dynamics.units import Fleets

Units = NDArray[Any]
#: One element of `Units`.
Record = Any

FIXED, FOLLOWING, FORMING, MACHINE = range(4)
STATE_COUNTS = (0, 1, 3, 9)
# Forming converters and machines share their first two states.
ANGLE, SPEED, EMF = range(3)
FLUX_D, FLUX_Q, DAMPER_D, DAMPER_Q, LEAD_LAG, FIELD, TURBINE = range(2, 9)
#: The field voltage comes to rest on a limit with this time constant, so no wind-up and no jump.
_FIELD_STOP_S = 1e-3

_RESPONSE = ("inertia_kws", "damping_kw", "droop_gain_kw", "turbine_fraction", "time_constant_s")
_UNIT = np.dtype(
    [
        *((name, np.intp) for name in ("bus", "responds_as", "kind", "first_state")),
        *((name, np.float64) for name in ("capacity_kw", *_RESPONSE, *ELECTRICAL_KEYS)),
        *((name, np.float64) for name in ("headroom_kw", "footroom_kw", "set_point_pu")),
        # What the last evaluation of the equations found.
        *((name, np.float64) for name in ("signal_kw", "power_kw", "squared_current_pu")),
        *((name, np.complex128) for name in ("scheduled_kva", "admittance", "emf", "rotor")),
    ],
    align=True,
)


def unit_records(island: Island) -> Units:
    units, fleet = np.zeros(len(island.connections), _UNIT), Fleets.of(island.units)
    units["bus"] = island.unit_bus
    for key in ("capacity_kw", *_RESPONSE):
        units[key] = getattr(fleet, key)[0]
    for key in ELECTRICAL_KEYS:
        units[key] = [getattr(connection, key) for connection in island.connections]
    supports = np.array([unit.control != "none" for unit in island.units], dtype=bool)
    units["responds_as"] = np.select(
        [fleet.machine[0], fleet.forming[0], supports], [MACHINE, FORMING, FOLLOWING], FIXED
    )
    reactance_pu = np.where(fleet.machine[0], units["x_subtransient_pu"], COUPLING_REACTANCE_PU)
    units["admittance"] = units["rating_kva"] / (1j * reactance_pu)
    return units


@compiled
def clipped_kw(unit: Record) -> float:
    return min(max(unit.signal_kw, -unit.footroom_kw), unit.headroom_kw)


@compiled
def regulated_pu(unit: Record, voltage: complex, current_pu: complex) -> float:
    """The voltage that a regulator sees, with its droop on reactive current."""
    return squared(voltage + 1j * unit.voltage_droop * current_pu) ** 0.5


@compiled
def follow(unit: Record, fall: float, state: Floats, rate: Floats) -> None:
    """P·(K/R + D + sM)/(1 + sT) on the fall in frequency, clipped at the output."""
    at, steady_kw = unit.first_state, unit.droop_gain_kw + unit.damping_kw
    if unit.time_constant_s > 0:
        rate[at] = (fall - state[at]) / unit.time_constant_s
        unit.signal_kw = steady_kw * state[at] + unit.inertia_kws * rate[at]
    else:
        rate[at] = -state[at]
        unit.signal_kw = steady_kw * fall
    unit.power_kw = unit.scheduled_kva.real + clipped_kw(unit)


@compiled
def rest_converter(unit: Record, voltage: complex, current_pu: complex, state: Floats) -> None:
    at, emf = unit.first_state, voltage + 1j * COUPLING_REACTANCE_PU * current_pu
    state[at + ANGLE], state[at + EMF] = cmath.phase(emf), abs(emf)
    unit.set_point_pu = regulated_pu(unit, voltage, current_pu)


@compiled
def move_converter(
    unit: Record, voltage: complex, current_pu: complex, state: Floats, rate: Floats
) -> None:
    at = unit.first_state
    unit.signal_kw = unit.power_kw - unit.scheduled_kva.real
    rate[at + SPEED] = -(unit.signal_kw + unit.damping_kw * state[at + SPEED]) / unit.inertia_kws
    error_pu = unit.set_point_pu - regulated_pu(unit, voltage, current_pu)
    rate[at + EMF] = VOLTAGE_GAIN_PER_S * error_pu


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
def move_machine(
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
    surplus_kw = unit.scheduled_kva.real + _govern(unit, state, rate) - unit.power_kw
    rate[at + SPEED] = (surplus_kw - unit.damping_kw * state[at + SPEED]) / unit.inertia_kws


@compiled
def _excite(unit: Record, error_pu: float, state: Floats, rate: Floats) -> None:
    """SEXS: a lead-lag, and then a gain with a lag whose output is held at its limits."""
    at = unit.first_state
    rate[at + LEAD_LAG] = (error_pu - state[at + LEAD_LAG]) / unit.exciter_lag_s
    asked_pu = unit.exciter_gain * (
        state[at + LEAD_LAG] + unit.exciter_lead_s * rate[at + LEAD_LAG]
    )
    field_pu = state[at + FIELD]
    rate[at + FIELD] = min(
        max(
            (asked_pu - field_pu) / unit.exciter_field_s,
            (unit.field_min_pu - field_pu) / _FIELD_STOP_S,
        ),
        (unit.field_max_pu - field_pu) / _FIELD_STOP_S,
    )


@compiled
def _govern(unit: Record, state: Floats, rate: Floats) -> float:
    """The turbine's extra kW: (1 + sFT)/(1 + sT) on the clipped valve demand."""
    at = unit.first_state
    unit.signal_kw = -unit.droop_gain_kw * state[at + SPEED]
    # The lagged part is kept as a speed, so that one tolerance suits both.
    valve, lagged = clipped_kw(unit) / unit.droop_gain_kw, state[at + TURBINE]
    if unit.time_constant_s == 0:
        rate[at + TURBINE] = -lagged
        return unit.droop_gain_kw * valve
    rate[at + TURBINE] = (valve - lagged) / unit.time_constant_s
    return unit.droop_gain_kw * (lagged + unit.turbine_fraction * (valve - lagged))

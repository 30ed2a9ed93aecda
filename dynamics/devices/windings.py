"""The terminal of every machine: a round rotor (GENROU) with a simple exciter (SEXS)."""

from __future__ import annotations

import cmath
import math

from dynamics.compiling import compiled
from dynamics.devices.blocks import SWING_STATES, VOLTAGE_SCALE, regulated_pu, stopped_ahead, swing
from dynamics.devices.device import Record, Terminal
from dynamics.island import MACHINE_DATA
from dynamics.response import Ending

_FIELD_SCALE = 2.0


def _rest(port: Record, own: Record, state: Record, rate: Record) -> None:
    port.admittance = -1j * (own.rating_kva / own.x_subtransient_pu)
    current_pu = port.current * (1 / own.rating_kva)
    state.angle = cmath.phase(port.voltage + 1j * own.xq_pu * current_pu)
    to_rotor = complex(math.sin(state.angle), math.cos(state.angle))
    v_q, current = (port.voltage * to_rotor).imag, current_pu * to_rotor
    state.flux_d = v_q + own.xd_transient_pu * current.real
    state.flux_q = (own.xq_pu - own.xq_transient_pu) * current.imag
    state.damper_d = v_q + own.xl_pu * current.real
    state.damper_q = (own.xq_pu - own.xl_pu) * current.imag
    state.field = state.lead_lag = v_q + own.xd_pu * current.real
    own.set_point_pu = regulated_pu(port, own.voltage_droop / own.rating_kva)
    own.set_point_pu += state.field / own.exciter_gain
    if not own.field_min_pu <= state.field <= own.field_max_pu:
        port.ending = Ending.FIELD_LIMIT.value


@compiled
def _subtransient_flux(own: Record, transient_pu: float, flux: float, damper: float) -> float:
    share = (own.x_subtransient_pu - own.xl_pu) / (transient_pu - own.xl_pu)
    return share * flux + (1 - share) * damper


def _source(port: Record, own: Record, state: Record, rate: Record) -> None:
    own.cosine, own.sine = math.cos(state.angle), math.sin(state.angle)
    d = _subtransient_flux(own, own.xd_transient_pu, state.flux_d, state.damper_d)
    q = _subtransient_flux(own, own.xq_transient_pu, state.flux_q, state.damper_q)
    port.source = complex(d, -q) * complex(own.cosine, own.sine) * port.admittance


@compiled
def _axis(
    own: Record, steady_pu: float, transient_pu: float, flux: float, damper: float, current: float
) -> tuple[float, float]:
    """One axis of GENROU: what drives its transient flux, less the field, and its damper flux."""
    leakage_gap = transient_pu - own.xl_pu
    damper_drive = flux - damper - leakage_gap * current
    damper_current = (transient_pu - own.x_subtransient_pu) / leakage_gap**2 * damper_drive
    return -flux - (steady_pu - transient_pu) * (current + damper_current), damper_drive


def _rates(port: Record, own: Record, state: Record, rate: Record) -> None:
    rate.fall, rate.angle = swing(port)
    current = port.current * complex(own.sine, own.cosine) * (1 / own.rating_kva)
    i_d, i_q = current.real, current.imag
    d, damper_d = _axis(own, own.xd_pu, own.xd_transient_pu, state.flux_d, state.damper_d, i_d)
    q, damper_q = _axis(own, own.xq_pu, own.xq_transient_pu, state.flux_q, state.damper_q, -i_q)
    rate.flux_d = (state.field + d) / own.td_transient_s
    rate.flux_q = q / own.tq_transient_s
    rate.damper_d = damper_d / own.td_subtransient_s
    rate.damper_q = damper_q / own.tq_subtransient_s
    # SEXS: a gain, a lead-lag, and a lag whose output is held at its limits. Beyond a knee the
    # voltage rolls off with the speed, which lightens the load on a slowing engine.
    error_pu = own.set_point_pu - regulated_pu(port, own.voltage_droop / own.rating_kva)
    knee = 2 * math.pi * own.roll_off_hz / port.nominal_rad_per_s
    error_pu -= own.roll_off_slope * max(port.fall - knee, 0.0)
    rate.lead_lag = (own.exciter_gain * error_pu - state.lead_lag) / own.exciter_lag_s
    asked_pu = state.lead_lag + own.exciter_lead_s * rate.lead_lag
    rising = (asked_pu - state.field) / own.exciter_field_s
    rate.field = stopped_ahead(port, rising, state.field, own.field_min_pu, own.field_max_pu)


WINDINGS = Terminal(
    rest=_rest,
    source=_source,
    rates=_rates,
    parameters=("rating_kva", "voltage_droop", *MACHINE_DATA),
    memory=("set_point_pu", "cosine", "sine"),
    states=SWING_STATES
    | dict.fromkeys(("flux_d", "flux_q", "damper_d", "damper_q"), VOLTAGE_SCALE)
    | dict.fromkeys(("lead_lag", "field"), _FIELD_SCALE),
    stopped="field",
)

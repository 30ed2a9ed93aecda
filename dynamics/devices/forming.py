"""A converter that forms the grid: a voltage behind a reactance, whose angle swings."""

from __future__ import annotations

import cmath
import math

from dynamics.devices.blocks import (
    SWING_STATES,
    VOLTAGE_SCALE,
    electrical_extra_kw,
    hold_current,
    regulated_pu,
    stopped_ahead,
    swing,
)
from dynamics.devices.device import Control, Device, Record, Terminal
from dynamics.island import COUPLING_REACTANCE_PU, MOST_EMF_PU, VOLTAGE_GAIN_PER_S


def _respond(port: Record, own: Record, state: Record, rate: Record) -> None:
    port.extra_kw, port.inertia_kws = own.damping_kw * port.fall, own.inertia_kws


def _rest(port: Record, own: Record, state: Record, rate: Record) -> None:
    port.admittance = -1j * (own.rating_kva / COUPLING_REACTANCE_PU)
    state.emf, state.angle = cmath.polar(port.voltage + port.current / port.admittance)
    own.set_point_pu = regulated_pu(port, own.voltage_droop / own.rating_kva)


def _source(port: Record, own: Record, state: Record, rate: Record) -> None:
    turned = complex(math.cos(state.angle), math.sin(state.angle))
    port.source = state.emf * turned * port.admittance


def _current(port: Record, own: Record, state: Record, rate: Record) -> None:
    """The limiter of WECC's REGFM_A1."""
    hold_current(port, own, port.source - port.admittance * port.voltage)


def _rates(port: Record, own: Record, state: Record, rate: Record) -> None:
    rate.fall, rate.angle = swing(port)
    error_pu = own.set_point_pu - regulated_pu(port, own.voltage_droop / own.rating_kva)
    rate.emf = stopped_ahead(port, VOLTAGE_GAIN_PER_S * error_pu, state.emf, 0.0, MOST_EMF_PU)
    port.signal_kw = electrical_extra_kw(port)


FORMING = Device(
    control=Control(respond=_respond, parameters=("inertia_kws", "damping_kw")),
    terminal=Terminal(
        rest=_rest,
        source=_source,
        current=_current,
        rates=_rates,
        parameters=("rating_kva", "voltage_droop", "current_limit_pu"),
        memory=("set_point_pu",),
        states=SWING_STATES | {"emf": VOLTAGE_SCALE},
        stopped="emf",
    ),
    limits_all_power=True,
)

"""The main grid: a source at nominal frequency behind its short-circuit impedance."""

from __future__ import annotations

import cmath
import math

from dynamics.devices.blocks import SWING_STATES
from dynamics.devices.device import Device, Record, Terminal

#: An infinite grid is taken as this, which no result can tell from it.
_STRONGEST_KVA = 1e12


def _rest(port: Record, own: Record, state: Record, rate: Record) -> None:
    strength_kva = min(own.short_circuit_kva, _STRONGEST_KVA)
    port.admittance = cmath.rect(strength_kva, -math.atan(own.grid_x_over_r))
    own.emf_pu, state.angle = cmath.polar(port.voltage + port.current / port.admittance)


def _source(port: Record, own: Record, state: Record, rate: Record) -> None:
    port.source = cmath.rect(own.emf_pu, state.angle) * port.voltage_factor * port.admittance


def _rates(port: Record, own: Record, state: Record, rate: Record) -> None:
    """Angles are kept against the island's centre of inertia, so the grid's is the one to move."""
    rate.angle = port.nominal_rad_per_s * port.centre_fall


GRID = Device(
    terminal=Terminal(
        rest=_rest,
        source=_source,
        rates=_rates,
        parameters=("short_circuit_kva", "grid_x_over_r"),
        memory=("emf_pu",),
        states={"angle": SWING_STATES["angle"]},
    )
)

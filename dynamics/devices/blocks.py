"""Pieces of equations that several devices use."""

from __future__ import annotations

from dynamics.compiling import compiled
from dynamics.devices.device import LIKE_FALL, Record

#: A state comes to rest on its limit with this time constant: no wind-up, and no jump.
STOP_S = 1e-4
#: The states of `swing`, and the scale of a flux or an internal voltage.
SWING_STATES = {"fall": LIKE_FALL, "angle": 0.03}
VOLTAGE_SCALE = 0.1


@compiled
def squared(value: complex) -> float:
    return value.real**2 + value.imag**2


@compiled
def stopped(rate: float, value: float, low: float, high: float) -> float:
    """The rate of a state that cannot pass its limits."""
    return min(max(rate, (low - value) / STOP_S), (high - value) / STOP_S)


@compiled
def clipped_kw(port: Record, extra_kw: float) -> float:
    return min(max(extra_kw, -port.footroom_kw), port.headroom_kw)


@compiled
def sensed_fall(port: Record) -> float:
    """The fall beyond the deadband."""
    return port.fall - port.fall_offset - min(max(port.fall, -port.deadband), port.deadband)


@compiled
def electrical_extra_kw(port: Record) -> float:
    return (port.voltage * port.current.conjugate()).real - port.scheduled_kva.real


@compiled
def swing(port: Record) -> tuple[float, float]:
    """The rates of a unit's own fall, and of its angle against the centre of inertia."""
    fall_rate = (electrical_extra_kw(port) - port.extra_kw) / port.inertia_kws
    return fall_rate, port.nominal_rad_per_s * (port.centre_fall - port.fall)


@compiled
def regulated_pu(port: Record, droop_per_kva: float) -> float:
    """The voltage that a regulator sees, with its droop on reactive current."""
    return squared(port.voltage + 1j * droop_per_kva * port.current) ** 0.5

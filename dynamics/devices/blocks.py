"""Pieces of equations that several devices use."""

from __future__ import annotations

import numpy as np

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
def stopped_ahead(port: Record, rate: float, value: float, low: float, high: float) -> float:
    """The same for a terminal's `stopped` state. One that is leaving a stop is not held back."""
    held = stopped(rate, value, low if rate < 0 else -np.inf, high if rate > 0 else np.inf)
    port.terminal_at_stop = held != rate
    return held


@compiled
def clipped_kw(port: Record, extra_kw: float) -> float:
    return min(max(extra_kw, -port.footroom_kw), port.headroom_kw)


@compiled
def hold_current(port: Record, own: Record, asked: complex) -> None:
    """Give the current that is asked, scaled down to the limit and keeping its angle."""
    most, size = own.current_limit_pu * own.rating_kva, squared(asked)
    port.asked_current, port.at_current_limit = asked, port.holds_current and size > most**2
    port.current = asked * (most / size**0.5) if port.at_current_limit else asked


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

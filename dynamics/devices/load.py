"""A load that keeps its power, but for a low voltage, at which it is an impedance.

A machine that does not respond is such a load, with the other sign.
"""

from __future__ import annotations

from dynamics.devices.blocks import squared
from dynamics.devices.device import Device, Record, Terminal
from dynamics.island import CONSTANT_POWER_ABOVE_PU


def _current(port: Record, own: Record, state: Record, rate: Record) -> None:
    size = max(squared(port.voltage), CONSTANT_POWER_ABOVE_PU**2)
    port.current = (port.scheduled_kva + port.extra_kw).conjugate() * port.voltage * (1 / size)


LOAD = Device(terminal=Terminal(current=_current))

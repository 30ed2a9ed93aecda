"""A load whose power varies with the square of its voltage."""

from __future__ import annotations

from dynamics.devices.blocks import squared
from dynamics.devices.device import Device, Record, Terminal


def _rest(port: Record, own: Record, state: Record, rate: Record) -> None:
    own.per_squared_pu = 1 / squared(port.voltage)


def _source(port: Record, own: Record, state: Record, rate: Record) -> None:
    port.admittance = -port.scheduled_kva.conjugate() * own.per_squared_pu


IMPEDANCE = Device(terminal=Terminal(rest=_rest, source=_source, memory=("per_squared_pu",)))

"""A converter that follows the grid, and a unit that only holds its schedule."""

from __future__ import annotations

from dynamics.devices.blocks import clipped_kw, sensed_fall, squared
from dynamics.devices.device import LIKE_FALL, Control, Device, Record, Terminal


def _respond(port: Record, own: Record, state: Record, rate: Record) -> None:
    """P·(K/R + D + sM)/(1 + sT), clipped at its output."""
    steady_kw, sensed = own.droop_gain_kw + own.damping_kw, sensed_fall(port)
    if own.time_constant_s > 0:
        rate.lagged = (sensed - state.lagged) / own.time_constant_s
        port.signal_kw = steady_kw * state.lagged + own.inertia_kws * rate.lagged
    else:
        rate.lagged = -state.lagged
        port.signal_kw = steady_kw * sensed
    port.extra_kw = clipped_kw(port, port.signal_kw)
    # Only a converter with inertia makes the equations much stiffer when it is not clipped.
    port.at_stop = own.inertia_kws > 0 and port.extra_kw != port.signal_kw


def _current(port: Record, own: Record, state: Record, rate: Record) -> None:
    power_kva = port.scheduled_kva + port.extra_kw
    port.current = power_kva.conjugate() * port.voltage * (1 / squared(port.voltage))


_CONTROL = Control(
    respond=_respond,
    parameters=("inertia_kws", "damping_kw", "droop_gain_kw", "time_constant_s"),
    states={"lagged": LIKE_FALL},
)
CONSTANT_POWER = Device(terminal=Terminal(current=_current))
FOLLOWING = Device(control=_CONTROL, terminal=CONSTANT_POWER.terminal)

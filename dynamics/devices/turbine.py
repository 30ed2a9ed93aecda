"""A synchronous machine whose turbine has a droop governor."""

from __future__ import annotations

from dynamics.devices.blocks import clipped_kw, sensed_fall
from dynamics.devices.device import LIKE_FALL, Control, Device, Record
from dynamics.devices.windings import WINDINGS


def _respond(port: Record, own: Record, state: Record, rate: Record) -> None:
    """(1 + sFT)/(1 + sT) on the clipped valve demand, and the machine's damping."""
    port.signal_kw = own.droop_gain_kw * sensed_fall(port)
    opening = valve = clipped_kw(port, port.signal_kw) / own.droop_gain_kw
    rate.lagged = -state.lagged
    if own.time_constant_s > 0:
        rate.lagged = (valve - state.lagged) / own.time_constant_s
        opening = state.lagged + own.turbine_fraction * (valve - state.lagged)
    port.extra_kw = own.droop_gain_kw * opening + own.damping_kw * port.fall
    port.inertia_kws = own.inertia_kws


_GOVERNOR = Control(
    respond=_respond,
    parameters=(
        *("inertia_kws", "damping_kw", "droop_gain_kw"),
        *("turbine_fraction", "time_constant_s"),
    ),
    states={"lagged": LIKE_FALL},
)
TURBINE = Device(control=_GOVERNOR, terminal=WINDINGS)

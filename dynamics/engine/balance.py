"""On one frequency, the rate of fall at which the devices' extra powers add up to nothing."""

from __future__ import annotations

from dynamics.compiling import compiled, inlined
from dynamics.devices.blocks import clipped_kw
from dynamics.devices.device import Record
from dynamics.engine.system import System


@compiled
def _limited_kw(port: Record, asked_kw: float, slack: float) -> float:
    within_kw, slack_kw = clipped_kw(port, asked_kw), slack * port.slack_kw
    return within_kw + min(max(asked_kw - within_kw, -slack_kw), slack_kw)


@inlined
def balance(system: System, slack: float) -> bool:
    """Set the one node's "voltage" to that rate; False if there is none.

    Solve as if no unit were clipped, hold those on the side that is further out at their limits,
    and repeat. Each pass holds at least one more, and those held stay right.
    """
    ports, low, high = system.ports, -1e200, 1e200
    for _ in range(len(ports) + 1):
        inertia_kws = short_kw = cut_off_kw = 0.0
        for n in range(len(ports)):
            port = ports[n]
            if port.connected and port.limits_all_power:
                least_kw = _limited_kw(port, port.extra_kw + port.inertia_kws * low, slack)
                most_kw = _limited_kw(port, port.extra_kw + port.inertia_kws * high, slack)
                port.held, port.current = least_kw >= most_kw, least_kw
            if port.connected:
                inertia_kws += 0.0 if port.held else port.inertia_kws
                short_kw -= port.current.real if port.held else port.extra_kw
        fall_rate = short_kw / inertia_kws
        for n in range(len(ports)):
            port = ports[n]
            if port.connected and port.limits_all_power:
                port.signal_kw = port.extra_kw + port.inertia_kws * fall_rate
                if not port.held:
                    cut_off_kw += port.signal_kw - _limited_kw(port, port.signal_kw, slack)
        if inertia_kws == 0:
            return False
        if abs(cut_off_kw) <= 1e-11 * (abs(short_kw) + 1):
            system.buses[0].voltage = fall_rate
            return True
        low, high = (fall_rate, high) if cut_off_kw > 0 else (low, fall_rate)
    return False

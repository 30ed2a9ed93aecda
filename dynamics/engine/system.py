"""The devices together, with their feeder if they have one, as one system of equations.

The state vector has each device's states, and then two numbers for each bus: the parts of its
voltage. An island on one frequency has a single such node. There the *rate of the fall* takes the
place of the voltage, and extra power that of the current, so that both models have one Jacobian.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dynamics.arrays import Floats
from dynamics.compiling import call_back, compiled, inlined
from dynamics.devices.device import Record
from dynamics.engine.ports import CENTRE, SIGNALS, Ports
from dynamics.network.sweeps import Buses

#: One point's run. Only one whose `ending` starts as settled is simulated.
RUN = np.dtype(
    [
        *((name, np.intp) for name in ("ending", "blamed", "state_count")),
        # Errors are measured against no less than `least_fall`, and may be `easing` times the
        # tolerance once the peak is past.
        *((name, np.float64) for name in ("tolerance", "least_fall", "easing")),
        # The sign of the power lost, and the deadband within which nothing holds the frequency.
        *((name, np.float64) for name in ("way", "hunting_band", "longest_lag_s")),
        # A bit for each switching: where to take the other root, and where there was one.
        *((name, np.int64) for name in ("other_roots", "forks", "switchings")),
        # The sign of the determinant on the root in hand, and whether its slopes are out of date.
        ("orientation", np.float64),
        ("stale", np.bool_),
        # Whether a headroom moves with time, and whether the current limits are lifted.
        *((name, np.bool_) for name in ("ramping", "unlimited")),
    ],
    align=True,
)


class System(NamedTuple):
    run: Record
    ports: Ports
    #: The ports are the units, the island's loads, the grid, and a constant-power load at each bus.
    #: All up to the grid may have states or a control.
    moving: int
    unit_count: int
    buses: Buses
    on_network: bool
    state_count: int


@compiled
def _at(values: Floats, place: int) -> Any:
    """The address of an element."""
    return np.intp(values.ctypes.data) + 8 * place


@compiled
def run_terminal(equation: int, port: Record, state: Floats, rate: Floats) -> None:
    if equation:
        first = port.first_state + port.control_states
        call_back(equation, port, port.terminal_parameters, _at(state, first), _at(rate, first))


@inlined
def drive(port: Record, state: Floats, rate: Floats) -> None:
    """The equations that need no voltage."""
    own_fall, first = port.signal_state[CENTRE], port.first_state
    port.fall = state[first + own_fall] if own_fall >= 0 else port.centre_fall
    if port.respond:
        call_back(port.respond, port, port.control_parameters, _at(state, first), _at(rate, first))
    run_terminal(port.source_equation, port, state, rate)


@inlined
def deliver(port: Record, on_network: bool, state: Floats, rate: Floats) -> None:
    """The current at `port.voltage`, and the rates that depend on it."""
    if on_network:
        port.current = port.source - port.admittance * port.voltage
        run_terminal(port.current_equation, port, state, rate)
        run_terminal(port.rates, port, state, rate)
    elif port.signal_state[CENTRE] >= 0:
        # This port is the frequency itself, and its schedule is the power that the event takes
        # away. The second part of its current only keeps the node's equations regular.
        rate[port.first_state] = port.voltage.real
        port.current = complex(port.extra_kw, -port.voltage.imag)
    elif not port.held:
        port.current = port.extra_kw + port.inertia_kws * port.voltage.real


@compiled
def switch(system: System, settings: Ports) -> None:
    """Give each device its settings of one stage of the event."""
    ports, run = system.ports, system.run
    run.ramping = False
    for n in range(len(ports)):
        port, setting = ports[n], settings[n]
        port.connected, port.scheduled_kva = setting.connected, setting.scheduled_kva
        port.headroom_kw, port.footroom_kw = setting.headroom_kw, setting.footroom_kw
        port.ramp_start_kw, port.headroom_kw_per_s = setting.headroom_kw, setting.headroom_kw_per_s
        port.voltage_factor = setting.voltage_factor
        run.ramping |= port.headroom_kw_per_s != 0
    ramp(system, 0.0)
    if not system.on_network:
        ports[-1].extra_kw = ports[-1].scheduled_kva.real
    for which in range(SIGNALS):
        total = 0.0
        for n in range(system.moving):
            total += ports[n].signal_weight[which] * ports[n].connected
        for n in range(system.moving):
            weight = ports[n].signal_weight[which] * ports[n].connected
            ports[n].signal_share[which] = weight / total if weight else 0.0


@compiled
def ramp(system: System, time_s: float) -> None:
    """Set the units' headroom. Even one with no control gives no more than it has."""
    for n in range(system.unit_count):
        port = system.ports[n]
        port.headroom_kw = port.ramp_start_kw + port.headroom_kw_per_s * time_s
        if not port.respond:
            port.extra_kw = min(port.headroom_kw, 0.0)


@inlined
def signal(system: System, which: int, values: Floats) -> float:
    """A signal that the devices share; or its rate, if `values` are rates."""
    total = 0.0
    for n in range(system.moving):
        port = system.ports[n]
        if port.signal_share[which]:
            total += port.signal_share[which] * values[port.first_state + port.signal_state[which]]
    return total

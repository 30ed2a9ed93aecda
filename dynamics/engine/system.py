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
from dynamics.devices.blocks import clipped_kw
from dynamics.devices.device import Record
from dynamics.engine.ports import CENTRE, SHARED, SIGNALS, Ports
from dynamics.network.sweeps import MAX_SWEEPS, Buses, fold_admittances, sweep


class System(NamedTuple):
    ports: Ports
    #: How many of the first ports may have states or a control, and how many of those are units.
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
    ports, buses = system.ports, system.buses
    for n in range(len(buses)):
        buses[n].admittance = buses[n].mirrored = 0j
    for n in range(len(ports)):
        port, setting = ports[n], settings[n]
        port.connected, port.scheduled_kva = setting.connected, setting.scheduled_kva
        port.headroom_kw, port.footroom_kw = setting.headroom_kw, setting.footroom_kw
        buses[port.bus].admittance += port.admittance if port.connected else 0j
    if not system.on_network:
        ports[-1].extra_kw = ports[-1].scheduled_kva.real
    fold_admittances(buses)
    for which in range(SIGNALS):
        total = 0.0
        for n in range(system.moving):
            total += ports[n].signal_weight[which] * ports[n].connected
        for n in range(system.moving):
            weight = ports[n].signal_weight[which] * ports[n].connected
            ports[n].signal_share[which] = weight / total if weight else 0.0


@inlined
def signal(system: System, which: int, values: Floats) -> float:
    """A signal that the devices share; or its rate, if `values` are rates."""
    total = 0.0
    for n in range(system.moving):
        port = system.ports[n]
        if port.signal_share[which]:
            total += port.signal_share[which] * values[port.first_state + port.signal_state[which]]
    return total


@compiled
def evaluate(system: System, state: Floats, rate: Floats, tolerance_pu: float) -> bool:
    """Fill `rate`, and correct the voltages in `state`. False if the powers cannot balance."""
    ports, buses, first_bus = system.ports, system.buses, system.state_count
    centre_fall, shared_mean = signal(system, CENTRE, state), signal(system, SHARED, state)
    for n in range(system.moving):
        if ports[n].connected:
            ports[n].centre_fall, ports[n].shared_mean = centre_fall, shared_mean
            drive(ports[n], state, rate)
    if system.on_network:
        for n in range(len(buses)):
            buses[n].voltage = complex(state[first_bus + 2 * n], state[first_bus + 2 * n + 1])
        if not _solve_voltages(system, state, rate, tolerance_pu):
            return False
    # Converters that form the grid with no machine beside them may pass their range a little.
    elif not (_balance(system, 0.0) or _balance(system, 1.0)):
        return False
    for n in range(len(buses)):
        state[first_bus + 2 * n] = buses[n].voltage.real
        state[first_bus + 2 * n + 1] = buses[n].voltage.imag
    for n in range(system.moving):
        port = ports[n]
        if port.connected:
            port.voltage = buses[port.bus].voltage
            deliver(port, system.on_network, state, rate)
        else:
            for k in range(port.state_count):
                rate[port.first_state + k] = 0.0
    return True


@compiled
def _solve_voltages(system: System, state: Floats, rate: Floats, tolerance_pu: float) -> bool:
    """Iterate on whatever the devices' currents differ by from their Norton equivalents."""
    ports, buses = system.ports, system.buses
    for _ in range(MAX_SWEEPS):
        for n in range(len(buses)):
            buses[n].current = 0j
        for n in range(len(ports)):
            port, bus = ports[n], buses[ports[n].bus]
            if port.connected and port.current_equation:
                port.voltage = bus.voltage
                run_terminal(port.current_equation, port, state, rate)
                bus.current += port.current + port.admittance * bus.voltage
            elif port.connected:
                bus.current += port.source
        change = sweep(buses, False)
        if not tolerance_pu**2 <= change < 1e6:
            return change < 1
    return False


@compiled
def _limited_kw(port: Record, asked_kw: float, slack: float) -> float:
    within_kw, slack_kw = clipped_kw(port, asked_kw), slack * port.slack_kw
    return within_kw + min(max(asked_kw - within_kw, -slack_kw), slack_kw)


@inlined
def _balance(system: System, slack: float) -> bool:
    """On one frequency, find the rate of fall at which the extra powers add up to nothing.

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

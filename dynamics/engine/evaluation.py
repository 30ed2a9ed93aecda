"""The rates of all the states, once the powers balance."""

from __future__ import annotations

from dynamics.arrays import Floats
from dynamics.compiling import compiled, inlined
from dynamics.engine.balance import balance
from dynamics.engine.ports import CENTRE, SHARED
from dynamics.engine.system import System, deliver, drive, ramp, signal
from dynamics.engine.voltages import choose_root, first_root, follow_root

#: The network is solved to this share of the tolerance, but no finer than rounding allows.
_NETWORK_SHARE, _FINEST_PU = 1e-4, 1e-12


@compiled
def evaluate(system: System, state: Floats, rate: Floats, time_s: float) -> bool:
    """Fill `rate`, and correct the voltages in `state`. False if the powers cannot balance."""
    ports, buses, first_bus = system.ports, system.buses, system.state_count
    _drive_all(system, state, rate, time_s)
    if system.on_network:
        if not follow_root(system, state, rate, _tolerance_pu(system)):
            return False
    # Converters that form the grid with no machine beside them may pass their range a little.
    elif not (balance(system, 0.0) or balance(system, 1.0)):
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
def evaluate_afresh(
    system: System, state: Floats, rate: Floats, time_s: float, switched: bool
) -> bool:
    """The same where the voltages may jump: after a switching, or where their root vanishes."""
    if system.on_network:
        _drive_all(system, state, rate, time_s)
        tolerance_pu, buses, first_bus = _tolerance_pu(system), system.buses, system.state_count
        if switched and not choose_root(system, state, rate, tolerance_pu):
            return False
        if not switched and not first_root(system, state, rate, tolerance_pu):
            return False
        for n in range(len(buses)):
            state[first_bus + 2 * n] = buses[n].voltage.real
            state[first_bus + 2 * n + 1] = buses[n].voltage.imag
    return evaluate(system, state, rate, time_s)


@compiled
def _tolerance_pu(system: System) -> float:
    return float(max(_NETWORK_SHARE * system.run.tolerance, _FINEST_PU))


@inlined
def _drive_all(system: System, state: Floats, rate: Floats, time_s: float) -> None:
    """All that needs no voltage. The buses start from the voltages in `state`."""
    ports, buses, first_bus = system.ports, system.buses, system.state_count
    if system.run.ramping:
        ramp(system, time_s)
    centre_fall, shared_mean = signal(system, CENTRE, state), signal(system, SHARED, state)
    for n in range(system.moving):
        if ports[n].connected:
            ports[n].centre_fall, ports[n].shared_mean = centre_fall, shared_mean
            drive(ports[n], state, rate)
    for n in range(len(buses) if system.on_network else 0):
        buses[n].voltage = complex(state[first_bus + 2 * n], state[first_bus + 2 * n + 1])

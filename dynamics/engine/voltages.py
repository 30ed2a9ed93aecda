"""The network's voltages for given states.

Constant-power loads and current limits give these equations several roots. Between switchings one
root is followed, by Newton's method with slopes that are kept for as long as they serve. The sign
of the determinant tells a root from the one with which it merges when it vanishes.
"""

from __future__ import annotations

import cmath

import numpy as np

from dynamics.arrays import Floats
from dynamics.compiling import compiled, inlined
from dynamics.devices.blocks import squared
from dynamics.engine.system import System, run_terminal
from dynamics.network.sweeps import MAX_SWEEPS, fold_admittances, sweep

_DIFFERENCE_PU = 1e-7
#: A root that is further than this from where it was expected is another one.
_LEAP_PU = 0.05
#: Roots that are nearer together than this are the same.
_SAME_ROOT_PU = 1e-3
_CORRECTIONS, _NEWTON_STEPS = 12, 60
#: Slopes are taken again once a correction is more than a tenth of the one before.
_SLOW = 0.1**2
_REACH_PU = 0.25
#: Where to look for a root, as shares of a guess and as turns from it in radians.
_SHARES = (1.0, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1, 0.03)
_TURNS = (0.0, -0.5, 0.5, -1.2, 1.2, -2.2, 2.2, 3.1)


@inlined
def follow_root(system: System, state: Floats, rate: Floats, tolerance_pu: float) -> bool:
    """Correct voltages that are near the root in hand; False if it is not there."""
    run, previous, moved_pu = system.run, 0.0, 0.0
    for _ in range(_CORRECTIONS):
        if run.stale or _gather(system, state, rate):
            if _take_slopes(system, state, rate) != run.orientation:
                break
            run.stale, previous = False, 0.0
        change = sweep(system.buses, False)
        moved_pu += change**0.5
        if not moved_pu < _LEAP_PU:
            break
        # What is left is about the next correction, which shrinks as this one did.
        if change * (min(4 * change / previous, 1.0) if previous else 1.0) < tolerance_pu**2:
            return True
        run.stale, previous = 0 < _SLOW * previous < change, change
    run.stale = True
    return False


@compiled
def first_root(system: System, state: Floats, rate: Floats, tolerance_pu: float) -> bool:
    """Solve with no current limits, go on from that answer, and failing that look lower down."""
    buses = system.buses
    _hold_currents(system, False)
    _iterate_on_currents(system, state, rate)
    _hold_currents(system, True)
    for n in range(len(buses)):
        buses[n].guess_pu = buses[n].voltage
    for share in _SHARES:
        for turn in _TURNS:
            for n in range(len(buses)):
                buses[n].voltage = buses[n].guess_pu * cmath.rect(share, turn)
            if _newton(system, state, rate, tolerance_pu) and system.run.orientation > 0:
                return True
    return False


@compiled
def choose_root(system: System, state: Floats, rate: Floats, tolerance_pu: float) -> bool:
    """After a switching: the first root, or if this run is told so, that nearest to the last.

    The run notes each switching at which the two differ.
    """
    run, buses = system.run, system.buses
    for n in range(len(buses)):
        buses[n].other_pu = buses[n].voltage
    if not first_root(system, state, rate, tolerance_pu):
        return False
    _swap_roots(system)
    found, gap = _newton(system, state, rate, tolerance_pu), 0.0
    for n in range(len(buses)):
        gap = max(gap, squared(buses[n].voltage - buses[n].other_pu))
    switching, run.switchings = 1 << min(run.switchings, 62), run.switchings + 1
    if found and gap > _SAME_ROOT_PU**2:
        run.forks |= switching
    if not (run.forks & run.other_roots & switching):
        _swap_roots(system)
        run.orientation, run.stale = 1.0, True
    return True


@compiled
def _swap_roots(system: System) -> None:
    for n in range(len(system.buses)):
        bus = system.buses[n]
        bus.voltage, bus.other_pu = bus.other_pu, bus.voltage


@compiled
def _hold_currents(system: System, holding: bool) -> None:
    for n in range(system.moving):
        system.ports[n].holds_current = holding and not system.run.unlimited


@compiled
def _iterate_on_currents(system: System, state: Floats, rate: Floats) -> None:
    """With each device's Norton admittance for its slope, which draws to the highest root.

    Voltages that find none are put back.
    """
    ports, buses, change = system.ports, system.buses, np.inf
    for n in range(len(buses)):
        bus = buses[n]
        bus.last_pu, bus.own_admittance, bus.own_mirrored = bus.voltage, 0j, 0j
    for n in range(len(ports)):
        if ports[n].connected and ports[n].current_equation:
            buses[ports[n].bus].own_admittance += ports[n].admittance
    _fold(system)
    for _ in range(MAX_SWEEPS):
        _gather(system, state, rate)
        change = sweep(buses, False)
        if not _SAME_ROOT_PU**2 * 1e-4 <= change < 1e6:
            break
    for n in range(0 if change < _SAME_ROOT_PU**2 else len(buses)):
        buses[n].voltage = buses[n].last_pu


@compiled
def _newton(system: System, state: Floats, rate: Floats, tolerance_pu: float) -> bool:
    """From any voltages, in steps that are shortened whenever they stop shrinking."""
    run, buses, reach_pu, previous_pu = system.run, system.buses, _REACH_PU, np.inf
    for _ in range(_NEWTON_STEPS):
        run.orientation, run.stale = _take_slopes(system, state, rate), False
        for n in range(len(buses)):
            buses[n].last_pu = buses[n].voltage
        step_pu = sweep(buses, False) ** 0.5
        if step_pu < tolerance_pu:
            return True
        reach_pu = reach_pu if step_pu < 0.99 * previous_pu else min(reach_pu, step_pu) / 2
        if not (step_pu < np.inf and reach_pu > _SAME_ROOT_PU / 10):
            return False
        share, previous_pu = min(1.0, reach_pu / step_pu), step_pu
        for n in range(len(buses)):
            buses[n].voltage = buses[n].last_pu + share * (buses[n].voltage - buses[n].last_pu)
    return False


@compiled
def _gather(system: System, state: Floats, rate: Floats) -> bool:
    """Each bus's Norton current. True if a converter has met or left its limit since the slopes."""
    ports, buses, changed = system.ports, system.buses, False
    for n in range(len(buses)):
        bus = buses[n]
        bus.current = bus.own_admittance * bus.voltage + bus.own_mirrored * bus.voltage.conjugate()
    for n in range(len(ports)):
        port, bus = ports[n], buses[ports[n].bus]
        if port.connected and port.current_equation:
            port.voltage = bus.voltage
            run_terminal(port.current_equation, port, state, rate)
            bus.current += port.current
            changed |= port.at_current_limit != port.sloped_at_limit
        elif port.connected:
            bus.current += port.source
    return changed


@compiled
def _take_slopes(system: System, state: Floats, rate: Floats) -> float:
    """Linearise the currents here, gather them, and return the sign of the determinant."""
    ports, buses = system.ports, system.buses
    for n in range(len(buses)):
        buses[n].own_admittance = buses[n].own_mirrored = buses[n].current = 0j
    for n in range(len(ports)):
        port, bus = ports[n], buses[ports[n].bus]
        if port.connected and port.current_equation:
            along = across = 0j
            for step_pu in (_DIFFERENCE_PU + 0j, _DIFFERENCE_PU * 1j, 0j):
                along, across, port.voltage = across, port.current, bus.voltage + step_pu
                run_terminal(port.current_equation, port, state, rate)
            along, across = along - port.current, 1j * (across - port.current)
            admittance = (across - along) * (0.5 / _DIFFERENCE_PU)
            mirrored = -(across + along) * (0.5 / _DIFFERENCE_PU)
            bus.own_admittance += admittance
            bus.own_mirrored += mirrored
            bus.current += admittance * bus.voltage + mirrored * bus.voltage.conjugate()
            bus.current += port.current
            port.sloped_at_limit = port.at_current_limit
        elif port.connected:
            bus.current += port.source
    return _fold(system)


@compiled
def _fold(system: System) -> float:
    """The linear devices' admittances with the others' slopes, along the tree."""
    ports, buses = system.ports, system.buses
    for n in range(len(buses)):
        buses[n].admittance, buses[n].mirrored = buses[n].own_admittance, buses[n].own_mirrored
    for n in range(len(ports)):
        if ports[n].connected and not ports[n].current_equation:
            buses[ports[n].bus].admittance += ports[n].admittance
    return fold_admittances(buses)

"""What the integrator looks for in the devices after each step."""

from __future__ import annotations

import cmath

import numpy as np

from dynamics.arrays import Floats
from dynamics.compiling import compiled, inlined
from dynamics.engine.ports import CENTRE
from dynamics.engine.system import System


@inlined
def note_stops(system: System) -> bool:
    """Whether any device has met or left a stop or its current limit since the last step."""
    changed = False
    for n in range(system.moving):
        port = system.ports[n]
        before = port.was_at_stop, port.terminal_was_at_stop, port.was_at_limit
        now = port.at_stop, port.terminal_at_stop, port.at_current_limit
        changed |= now != before
        port.was_at_stop, port.terminal_was_at_stop, port.was_at_limit = now
    return changed


@inlined
def share_past_trigger(system: System) -> float:
    """How much of the step just tried came after a device's trigger was reached."""
    share = 0.0
    for n in range(system.moving):
        port = system.ports[n]
        if port.trigger > 0 and port.connected and not port.triggered:
            share = max(share, port.trigger / (port.trigger - port.last_trigger))
    return share


@inlined
def note_triggers(system: System) -> bool:
    """Whether any device has just reached its trigger."""
    reached = False
    for n in range(system.moving):
        port = system.ports[n]
        port.last_trigger = port.trigger
        if port.trigger >= 0 and not port.triggered:
            port.triggered = reached = True
    return reached


@compiled
def out_of_step(system: System, state: Floats) -> int:
    """A unit that has slipped half a turn from the grid, or the one with most inertia; or -1."""
    ports, heaviest = system.ports, 0
    for n in range(system.moving):
        if ports[n].signal_share[CENTRE] > ports[heaviest].signal_share[CENTRE]:
            heaviest = n
    leader = ports[system.moving - 1 if ports[system.moving - 1].connected else heaviest]
    reference = state[leader.first_state + leader.angle_state] + cmath.phase(leader.voltage_factor)
    for n in range(system.unit_count):
        port = ports[n]
        turns = port.connected and port.angle_state >= 0
        if turns and abs(state[port.first_state + port.angle_state] - reference) > np.pi:
            return n
    return -1

"""The linearised system, built and solved in time proportional to its devices and buses.

Devices are coupled only through their *inputs*: the two parts of their bus's voltage, and the
shared signals. Their *outputs* are the two parts of their current, and what they add to each
signal. So each has a small block of derivatives [[A, B], [C, D]], of its rates and outputs by its
states and inputs. Eliminating its states leaves an admittance from inputs to outputs, and the
admittances fold along the tree as in a sweep, with the signals passing every line unchanged.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats, Indices
from dynamics.compiling import compiled, inlined
from dynamics.devices.blocks import STOP_S, clipped_kw
from dynamics.devices.device import LIKE_FALL, Record
from dynamics.engine.ports import CENTRE, SHARED, SIGNALS
from dynamics.engine.system import System, deliver, drive

INPUTS = 2 + SIGNALS
Inputs = tuple[float, float, float, float]
_DIFFERENCE = 1e-7
#: A bus with all beyond it gives the outputs `source` − `admittance` × its inputs.
NODE = np.dtype(
    [
        # The part of the admittance that is D of its own devices.
        ("direct", np.float64, (INPUTS, INPUTS)),
        ("admittance", np.float64, (INPUTS, INPUTS)),
        ("source", np.float64, INPUTS),
        # The rise in voltage along its line, for each current that it would give with no line.
        ("rise", np.float64, (2, 2)),
    ],
    align=True,
)


class Jacobian(NamedTuple):
    """Arrays over the moving devices, and one more: for any other device, or the first bus."""

    blocks: Floats
    #: What gives a device's step and outputs from its right-hand side and its inputs.
    gains: Floats
    nodes: NDArray[Any]
    #: Room for two columns of a block, and for its pivots.
    columns: Floats
    pivots: Indices


@compiled
def differentiate(
    system: System, jacobian: Jacobian, state: Floats, rate: Floats, scales: Floats, way: float
) -> None:
    """By differences in the direction `way`, on each device alone. `state` was just evaluated."""
    nodes, before, after = jacobian.nodes, jacobian.columns[0], jacobian.columns[1]
    for n in range(len(nodes)):
        for row in range(INPUTS):
            for column in range(INPUTS):
                nodes[n].direct[row, column] = 0.0
    for n in range(len(system.ports)):
        port = system.ports[n]
        if not port.connected:
            continue
        first, count = port.first_state, port.state_count
        held = port.stopped_state if port.at_stop else -1
        held_at_terminal = port.terminal_stopped if port.terminal_at_stop else -1
        block, direct = jacobian.blocks[min(n, system.moving)], nodes[port.bus].direct
        rooms_kw = port.headroom_kw, port.footroom_kw
        _keep_side_of_limits(port)
        _respond(port, system.on_network, state, rate, before)
        for column in range(count + (INPUTS if n < system.moving else 2)):
            step, inputs = way * _DIFFERENCE, (port.voltage, port.centre_fall, port.shared_mean)
            value = state[first + column] if column < count else 0.0
            if column < count:
                step *= 1 if scales[first + column] == LIKE_FALL else 100 * scales[first + column]
                state[first + column] += step
            port.voltage += complex(step * (column == count), step * (column == count + 1))
            port.centre_fall += step * (column == count + 2 + CENTRE)
            port.shared_mean += step * (column == count + 2 + SHARED)
            _respond(port, system.on_network, state, rate, after)
            port.voltage, port.centre_fall, port.shared_mean = inputs
            for row in range(count + 2):
                block[row, column] = (after[row] - before[row]) / step
            for which in range(SIGNALS):
                adds = column == port.signal_state[which]
                block[count + 2 + which, column] = port.signal_share[which] * adds
            for row in (held, held_at_terminal):
                if row >= 0:  # a difference may step off the stop
                    block[row, column] = -(column == row) / STOP_S
            if column < count:
                state[first + column] = value
            else:
                for row in range(2):
                    direct[row, column - count] -= block[count + row, column]
        port.headroom_kw, port.footroom_kw = rooms_kw


@compiled
def _keep_side_of_limits(port: Record) -> None:
    """Make a free device stay free, and a clipped one clipped.

    Differences across a corner would mix its two sides, and steps would then chatter there.
    """
    within_kw, has_stop = clipped_kw(port, port.signal_kw), port.stopped_state >= 0
    free = not port.at_stop if has_stop else within_kw == port.signal_kw
    if free and port.headroom_kw + port.footroom_kw > 0:
        port.headroom_kw = port.footroom_kw = np.inf
    elif not has_stop:
        port.headroom_kw, port.footroom_kw = within_kw, -within_kw


@compiled
def _respond(port: Record, on_network: bool, state: Floats, rate: Floats, found: Floats) -> None:
    """One device's rates, and then its current."""
    drive(port, state, rate)
    deliver(port, on_network, state, rate)
    for k in range(port.state_count):
        found[k] = rate[port.first_state + k]
    found[port.state_count], found[port.state_count + 1] = port.current.real, port.current.imag


@compiled
def factorise(system: System, jacobian: Jacobian, span_s: float) -> None:
    """Prepare to `solve` with the matrix I − span·J."""
    nodes = jacobian.nodes
    for n in range(len(nodes)):
        for row in range(INPUTS):
            for column in range(INPUTS):
                nodes[n].admittance[row, column] = nodes[n].direct[row, column]
    for n in range(system.moving):
        port, block, gains = system.ports[n], jacobian.blocks[n], jacobian.gains[n]
        count = port.state_count
        if not (port.connected and count):
            continue
        # [[I − span·A, span·B], [−C, 0]], since the nodes have D already.
        for row in range(count + INPUTS):
            weight = span_s if row < count else 1.0
            for column in range(count):
                gains[row, column] = (row == column) - weight * block[row, column]
            for column in range(count, count + INPUTS):
                gains[row, column] = span_s * block[row, column] if row < count else 0.0
        _invert(gains, jacobian.pivots, count, count + INPUTS)
        for row in range(INPUTS):
            for column in range(INPUTS):
                nodes[port.bus].admittance[row, column] -= gains[count + row, count + column]
    for n in range(len(nodes) - 1, 0, -1):
        _fold(nodes[n], system.buses[n], nodes[system.buses[n].parent])
    # At the first bus the currents add up to nothing, and the other outputs to the signals.
    root = jacobian.gains[-1]
    for row in range(INPUTS):
        for column in range(INPUTS):
            root[row, column] = nodes[0].admittance[row, column] + (row == column >= 2)
    _invert(root, jacobian.pivots, INPUTS, INPUTS)


@compiled
def _fold(node: Record, bus: Record, parent: Record) -> None:
    """Add a node's admittance Y, as seen through its ratio and impedance Z, to its parent's."""
    y, rise, r, x = node.admittance, node.rise, bus.impedance.real, bus.impedance.imag
    # Z·(I + Y·Z)⁻¹, on the two parts of the current.
    a, b = 1 + y[0, 0] * r + y[0, 1] * x, y[0, 1] * r - y[0, 0] * x
    c, d = y[1, 0] * r + y[1, 1] * x, 1 + y[1, 1] * r - y[1, 0] * x
    scale = 1 / (a * d - b * c)
    rise[0, 0], rise[0, 1] = scale * (r * d + x * c), -scale * (r * b + x * a)
    rise[1, 0], rise[1, 1] = scale * (x * d - r * c), scale * (r * a - x * b)
    for column in range(INPUTS):
        real, imaginary = _rise(node, y[0, column], y[1, column])
        for row in range(INPUTS):
            through_line = y[row, column] - y[row, 0] * real - y[row, 1] * imaginary
            ratios = (bus.ratio if row < 2 else 1.0) * (bus.ratio if column < 2 else 1.0)
            parent.admittance[row, column] += ratios * through_line


@compiled
def _rise(node: Record, real: float, imaginary: float) -> tuple[float, float]:
    rise = node.rise
    return rise[0, 0] * real + rise[0, 1] * imaginary, rise[1, 0] * real + rise[1, 1] * imaginary


@compiled
def _times(matrix: Floats, row: int, first: int, values: Inputs) -> float:
    """The product of four values with four elements of a row, from column `first` on."""
    a, b, c, d = values
    of_voltage = matrix[row, first] * a + matrix[row, first + 1] * b
    return of_voltage + (matrix[row, first + 2] * c + matrix[row, first + 3] * d)


@inlined
def solve(system: System, jacobian: Jacobian, given: Floats, found: Floats) -> tuple[float, float]:
    """Fill `found` with the states' steps and then the voltages'. Returns those of the signals."""
    ports, buses, nodes = system.ports, system.buses, jacobian.nodes
    for n in range(len(nodes)):
        for k in range(INPUTS):
            nodes[n].source[k] = 0.0
    for n in range(system.moving):
        first, count = np.uintp(ports[n].first_state), np.uintp(ports[n].state_count)
        gains, source = jacobian.gains[n], nodes[ports[n].bus].source
        for column in range(count if ports[n].connected else np.uintp(0)):
            value = given[first + column]
            for k in range(INPUTS):
                source[k] += gains[count + np.uintp(k), column] * value
    for n in range(len(nodes) - 1, 0, -1):
        y, source, parent = nodes[n].admittance, nodes[n].source, nodes[buses[n].parent]
        real, imaginary = _rise(nodes[n], source[0], source[1])
        for k in range(INPUTS):
            through_line = source[k] - y[k, 0] * real - y[k, 1] * imaginary
            parent.source[k] += (buses[n].ratio if k < 2 else 1.0) * through_line

    root, source, voltages = jacobian.gains[-1], nodes[0].source, found[system.state_count :]
    outputs = source[0], source[1], source[2], source[3]
    voltages[0], voltages[1] = _times(root, 0, 0, outputs), _times(root, 1, 0, outputs)
    centre, shared = _times(root, 2, 0, outputs), _times(root, 3, 0, outputs)
    for n in range(1, len(nodes)):
        y, source, at = nodes[n].admittance, nodes[n].source, 2 * buses[n].parent
        inputs = buses[n].ratio * voltages[at], buses[n].ratio * voltages[at + 1], centre, shared
        currents = source[0] - _times(y, 0, 0, inputs), source[1] - _times(y, 1, 0, inputs)
        real, imaginary = _rise(nodes[n], *currents)
        voltages[2 * n], voltages[2 * n + 1] = inputs[0] + real, inputs[1] + imaginary
    for n in range(system.moving):
        first, count = np.uintp(ports[n].first_state), np.uintp(ports[n].state_count)
        gains, at = jacobian.gains[n], 2 * ports[n].bus
        inputs = voltages[at], voltages[at + 1], centre, shared
        for row in range(count):
            total = _times(gains, row, ports[n].state_count, inputs)
            for column in range(count):
                total += gains[row, column] * given[first + column]
            found[first + row] = total if ports[n].connected else 0.0
    return centre, shared


@compiled
def write_out(
    system: System, jacobian: Jacobian, given: Floats, found: Floats, matrix: Floats
) -> None:
    """The whole Jacobian of the states, for its eigenvalues. The two vectors are only room."""
    factorise(system, jacobian, 0.0)
    for moved in range(system.state_count):
        for k in range(system.state_count):
            given[k] = k == moved
        centre, shared = solve(system, jacobian, given, found)
        for n in range(system.moving):
            port, block = system.ports[n], jacobian.blocks[n]
            at, own = system.state_count + 2 * port.bus, moved - port.first_state
            inputs = found[at], found[at + 1], centre, shared
            for row in range(port.state_count if port.connected else 0):
                slope = _times(block, row, port.state_count, inputs)
                slope += block[row, own] if 0 <= own < port.state_count else 0.0
                matrix[port.first_state + row, moved] = slope


@inlined
def _invert(matrix: Floats, pivots: Indices, count: int, size: int) -> None:
    """Gauss-Jordan in place: [[M, E], [F, G]] becomes [[M⁻¹, M⁻¹E], [−FM⁻¹, G − FM⁻¹E]].

    M is `count` wide. At these sizes a call to LAPACK would cost more than the work.
    """
    for k in range(count):
        best = k
        for row in range(k + 1, count):
            best = row if abs(matrix[row, k]) > abs(matrix[best, k]) else best
        pivots[k], scale = best, 1 / matrix[best, k]
        matrix[best, k] = 1.0
        for column in range(size):
            value, matrix[best, column] = matrix[best, column], matrix[k, column]
            matrix[k, column] = scale * value
        for row in range(size):
            share = matrix[row, k]
            if share and row != k:
                matrix[row, k] = 0.0
                for column in range(size):
                    matrix[row, column] -= share * matrix[k, column]
    for k in range(count - 1, -1, -1):
        for row in range(size if pivots[k] != k else 0):
            matrix[row, k], matrix[row, pivots[k]] = matrix[row, pivots[k]], matrix[row, k]

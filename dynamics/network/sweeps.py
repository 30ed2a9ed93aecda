"""A tree of lines and transformers, solved for given currents in time proportional to its buses.

Voltages are per unit, powers kVA, and currents kVA per unit of voltage. Every bus comes after
its parent, so one sweep inwards and one outwards solve the linear part exactly. A current may be
linear in the voltage's conjugate too, as the tangent of a constant power or a limiter is.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.compiling import compiled
from dynamics.island import Island

Buses = NDArray[Any]
BUS = np.dtype(
    [
        # The branch from the parent: an ideal ratio, and then an impedance.
        ("parent", np.intp),
        ("ratio", np.float64),
        ("impedance", np.complex128),
        # Everything here and beyond gives `current` − `admittance`·V − `mirrored`·conj(V).
        *((name, np.complex128) for name in ("current", "admittance", "mirrored")),
        # The inverse of 1 + impedance × those two, as two such terms again.
        *((name, np.complex128) for name in ("divider", "mirrored_divider")),
        ("voltage", np.complex128),
        # For whoever iterates: the two terms of this bus's own nonlinear devices, and voltages.
        *((name, np.complex128) for name in ("own_admittance", "own_mirrored")),
        *((name, np.complex128) for name in ("last_pu", "guess_pu", "other_pu")),
    ],
    align=True,
)
#: Currents that depend on the voltage are iterated on for at most this many sweeps.
MAX_SWEEPS = 400


def bus_records(island: Island) -> Buses:
    buses = np.zeros(len(island.buses), BUS)
    buses["parent"][1:] = [island.bus_number[line.from_bus] for line in island.lines]
    far_ends = zip(island.lines, island.bus_kv[1:], strict=True)
    buses["impedance"][1:] = [line.drop_per_kva(far_kv) for line, far_kv in far_ends]
    buses["ratio"], buses["divider"] = [1, *(line.ratio for line in island.lines)], 1
    return buses


@compiled
def fold_admittances(buses: Buses) -> float:
    """Add each bus's admittance to its parent's, and return the sign of the determinant."""
    sign = 1.0
    for n in range(len(buses) - 1, -1, -1):
        bus = buses[n]
        y, w, z = bus.admittance, bus.mirrored, bus.impedance if n else 1 + 0j
        direct, mirrored = (n > 0) + z * y, z * w
        determinant = direct.real**2 + direct.imag**2 - mirrored.real**2 - mirrored.imag**2
        bus.divider = direct.conjugate() * (1 / determinant)
        bus.mirrored_divider = -w * (1 / determinant)
        sign *= np.sign(determinant)
        if n:
            parent, inwards = buses[bus.parent], bus.mirrored_divider * z.conjugate()
            parent.admittance += bus.ratio**2 * (bus.divider * y + inwards * w.conjugate())
            parent.mirrored += bus.ratio**2 * (bus.divider * w + inwards * y.conjugate())
    return sign


@compiled
def sweep(buses: Buses, connected: bool) -> float:
    """Find the voltages from each bus's own `current`, and return their mean squared change.

    While `connected`, the grid holds bus 0 at 1 p.u.
    """
    for n in range(len(buses) - 1, 0, -1):
        bus = buses[n]
        mirrored = bus.mirrored_divider * (bus.impedance * bus.current).conjugate()
        buses[bus.parent].current += bus.ratio * (bus.divider * bus.current + mirrored)
    total, voltage = 0.0, 1 + 0j
    for n in range(len(buses)):
        bus = buses[n]
        if n:
            unloaded = bus.ratio * buses[bus.parent].voltage + bus.impedance * bus.current
            mirrored = bus.impedance * bus.mirrored_divider * unloaded.conjugate()
            voltage = bus.divider * unloaded + mirrored
        elif not connected:
            voltage = bus.divider * bus.current + bus.mirrored_divider * bus.current.conjugate()
        change, bus.voltage = voltage - bus.voltage, voltage
        total += change.real**2 + change.imag**2
    return total / len(buses)

"""A tree of series impedances, solved for given currents in time proportional to its buses.

Voltages are per unit, powers kVA, and currents kVA per unit of voltage. Every bus comes after
its parent, so one sweep inwards and one outwards solve the linear part exactly.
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
        ("parent", np.intp),
        ("impedance", np.complex128),  # of the line from the parent
        ("admittance", np.complex128),  # of the Norton sources here and beyond
        ("divider", np.complex128),  # 1 / (1 + impedance × admittance)
        ("current", np.complex128),  # the Norton current of everything here and beyond
        ("voltage", np.complex128),
    ],
    align=True,
)
#: Currents that depend on the voltage are iterated on for at most this many sweeps.
MAX_SWEEPS = 400


def bus_records(island: Island) -> Buses:
    buses = np.zeros(len(island.buses), BUS)
    buses["parent"][1:] = [island.bus_number[line.from_bus] for line in island.lines]
    ohms = np.array([complex(line.r_ohm, line.x_ohm) for line in island.lines])
    buses["impedance"][1:], buses["divider"] = ohms / (1000 * island.voltage_kv**2), 1
    return buses


@compiled
def fold_admittances(buses: Buses) -> None:
    """Add each bus's `admittance` to its parent's, from the far ends inwards."""
    for n in range(len(buses) - 1, 0, -1):
        bus = buses[n]
        bus.divider = 1 / (1 + bus.impedance * bus.admittance)
        buses[bus.parent].admittance += bus.divider * bus.admittance
    buses[0].divider = 1 / buses[0].admittance if buses[0].admittance else np.nan


@compiled
def sweep(buses: Buses, connected: bool) -> float:
    """Find the voltages from each bus's own `current`, and return their mean squared change.

    While `connected`, the grid holds bus 0 at 1 p.u.
    """
    for n in range(len(buses) - 1, 0, -1):
        buses[buses[n].parent].current += buses[n].divider * buses[n].current
    total, voltage = 0.0, 1 + 0j if connected else buses[0].current * buses[0].divider
    for n in range(len(buses)):
        bus = buses[n]
        if n:
            voltage = bus.divider * (buses[bus.parent].voltage + bus.impedance * bus.current)
        change, bus.voltage = voltage - bus.voltage, voltage
        total += change.real**2 + change.imag**2
    return total / len(buses)

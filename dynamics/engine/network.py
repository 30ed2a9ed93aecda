"""The algebraic network: a tree of series impedances, solved in time proportional to its buses.

Voltages are per unit, powers kVA, and currents kVA per unit of voltage. Every bus comes after
its parent, so one sweep inwards and one outwards solve the linear part exactly.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.engine.compiling import compiled
from dynamics.island import CONSTANT_POWER_ABOVE_PU, Island

Buses = NDArray[Any]
_BUS = np.dtype(
    [
        ("parent", np.intp),
        *(
            (name, np.complex128)
            for name in (
                "impedance",  # of the line from the parent
                "load",
                "armed",  # the part of the load that is dropped after the delay
                "injection",  # of units that set their power
                "source",  # Norton current of units that set a voltage
                "admittance",  # of those units, here and beyond
                "divider",  # 1 / (1 + impedance × admittance)
                "current",  # Norton current of everything here and beyond
                "voltage",
                "accepted_voltage",  # at the last accepted step, to start again from
            )
        ),
    ],
    align=True,
)
_MAX_SWEEPS = 400


NO_BUSES = np.zeros(0, _BUS)


def bus_records(island: Island) -> Buses:
    buses = np.zeros(len(island.buses), _BUS)
    buses["parent"][1:] = [island.bus_number[line.from_bus] for line in island.lines]
    ohms = np.array([complex(line.r_ohm, line.x_ohm) for line in island.lines])
    buses["impedance"][1:] = ohms / (1000 * island.voltage_kv**2)
    return buses


@compiled
def squared(value: complex) -> float:
    return value.real**2 + value.imag**2


@compiled
def factorise(buses: Buses) -> None:
    """Fold each bus's `admittance` into its parent's, from the far ends inwards."""
    for n in range(len(buses) - 1, 0, -1):
        bus = buses[n]
        bus.divider = 1 / (1 + bus.impedance * bus.admittance)
        buses[bus.parent].admittance += bus.divider * bus.admittance
    buses[0].divider = 1 / buses[0].admittance if buses[0].admittance else 0


@compiled
def load_share(squared_voltage: float) -> float:
    """How much of its power a load draws."""
    return min(1.0, squared_voltage / CONSTANT_POWER_ABOVE_PU**2)


@compiled
def solve_voltages(buses: Buses, connected: bool, tolerance_pu: float) -> bool:
    """Iterate on the constant-power currents from the present voltages; False if that fails.

    While `connected`, the grid holds bus 0 at 1 p.u., and loads keep their power at any voltage.
    """
    for _ in range(_MAX_SWEEPS):
        for n in range(len(buses)):
            bus = buses[n]
            size = squared(bus.voltage)
            power = bus.injection - bus.load * (1.0 if connected else load_share(size))
            bus.current = bus.source + power.conjugate() * bus.voltage * (1 / size)
        for n in range(len(buses) - 1, 0, -1):
            buses[buses[n].parent].current += buses[n].divider * buses[n].current
        voltage = 1 + 0j if connected else buses[0].current * buses[0].divider
        change = squared(voltage - buses[0].voltage)
        buses[0].voltage = voltage
        for n in range(1, len(buses)):
            bus = buses[n]
            voltage = bus.divider * (buses[bus.parent].voltage + bus.impedance * bus.current)
            change += squared(voltage - bus.voltage)
            bus.voltage = voltage
        if change < len(buses) * tolerance_pu**2:
            return True
        if not change < 1e6:
            break
    for n in range(len(buses)):
        buses[n].voltage = buses[n].accepted_voltage
    return False


@compiled
def solve_connected(buses: Buses) -> bool:
    """The power flow with the grid, from a flat start. Bus 0's `current` then flows to the grid."""
    for n in range(len(buses)):
        bus = buses[n]
        bus.source = bus.admittance = 0j
        bus.voltage = bus.accepted_voltage = bus.divider = 1 + 0j
    return solve_voltages(buses, True, 1e-13)


@compiled
def taken_kw(buses: Buses) -> float:
    """What the loads draw and the lines lose."""
    total_kw = 0.0
    for n in range(len(buses)):
        bus = buses[n]
        total_kw += bus.load.real * load_share(squared(bus.voltage))
        total_kw += bus.impedance.real * squared(bus.admittance * bus.voltage - bus.current)
    return total_kw

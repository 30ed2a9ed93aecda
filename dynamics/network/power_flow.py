"""The AC power flow of the feeder while the grid holds its first bus at 1 p.u."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Complexes
from dynamics.compiling import compiled_and_cached
from dynamics.island import Island
from dynamics.network.sweeps import MAX_SWEEPS, Buses, bus_records, sweep

_TOLERANCE_PU = 1e-13


@dataclass(frozen=True)
class PowerFlow:
    """Arrays of (events, buses). An event with no solution is NaN."""

    voltage_pu: Complexes
    #: What arrives at each bus from the grid's side, for itself and for all beyond it.
    received_kva: Complexes
    #: The same at the near end of the bus's line.
    sent_kva: Complexes

    @property
    def grid_kva(self) -> Complexes:
        return self.received_kva[:, 0]


def power_flow(island: Island, drawn_kva: Complexes) -> PowerFlow:
    """From the net kW + j kvar that is drawn at each bus, as (events, buses)."""
    buses = bus_records(island)
    voltage_pu, current = np.full((2, *drawn_kva.shape), np.nan, dtype=complex)
    _solve_each(buses, np.array(drawn_kva, dtype=complex, order="C"), voltage_pu, current)
    sending_pu = voltage_pu[:, buses["parent"]] * buses["ratio"]
    return PowerFlow(voltage_pu, voltage_pu * current.conj(), sending_pu * current.conj())


@compiled_and_cached
def _solve_each(
    buses: Buses, drawn_kva: Complexes, voltage_pu: Complexes, current: Complexes
) -> None:
    """From a flat start. The loads keep their power at any voltage."""
    for row in range(len(drawn_kva)):
        for n in range(len(buses)):
            buses[n].voltage = 1 + 0j
        for _ in range(MAX_SWEEPS):
            for n in range(len(buses)):
                voltage = buses[n].voltage
                size = voltage.real**2 + voltage.imag**2
                buses[n].current = -drawn_kva[row, n].conjugate() * voltage * (1 / size)
            change = sweep(buses, True)
            if not _TOLERANCE_PU**2 <= change < 1e6:
                break
        for n in range(len(buses) if change < _TOLERANCE_PU**2 else 0):
            voltage_pu[row, n], current[row, n] = buses[n].voltage, -buses[n].current

"""The AC power flow of the feeder while the grid holds its first bus at 1 p.u."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Complexes
from dynamics.engine.compiling import compiled_and_cached
from dynamics.engine.network import Buses, bus_records, solve_connected
from dynamics.island import Island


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
    return PowerFlow(
        voltage_pu, voltage_pu * current.conj(), voltage_pu[:, buses["parent"]] * current.conj()
    )


@compiled_and_cached
def _solve_each(
    buses: Buses, drawn_kva: Complexes, voltage_pu: Complexes, current: Complexes
) -> None:
    for row in range(len(drawn_kva)):
        for n in range(len(buses)):
            buses[n].load = drawn_kva[row, n]
        if solve_connected(buses):
            for n in range(len(buses)):
                voltage_pu[row, n], current[row, n] = buses[n].voltage, -buses[n].current

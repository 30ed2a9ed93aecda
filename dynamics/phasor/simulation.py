"""The `phasor` model of many events on one island."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Complexes, Floats, Indices
from dynamics.engine.events import TIGHT_TOLERANCE, TOLERANCE, Events, run_events
from dynamics.engine.network import bus_records
from dynamics.engine.records import Units, unit_records
from dynamics.engine.response import Response
from dynamics.island import COUPLING_REACTANCE_PU, ELECTRICAL_KEYS, Island, OperatingPoints
from dynamics.phasor.power_flow import power_flow
from dynamics.units import Fleets

__all__ = ["TIGHT_TOLERANCE", "TOLERANCE", "simulate_phasor", "simulate_unit_loss"]


def simulate_phasor(
    island: Island,
    points: OperatingPoints,
    rocof_window_s: float,
    *,
    time_s: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Response:
    """Open the tie at each operating point, with curves at `time_s` if given."""
    drawn_kva = np.array(points.load_kva, dtype=complex)
    np.subtract.at(drawn_kva.T, island.unit_bus, points.output_kva.T)
    before = power_flow(island, drawn_kva)
    events = _events(island, points, before.grid_kva, before.voltage_pu)
    return run_events(events, rocof_window_s, time_s, tolerance)


def simulate_unit_loss(
    island: Island,
    points: OperatingPoints,
    voltage_pu: Complexes,
    lost_unit: Indices,
    lost_kva: Complexes,
    rocof_window_s: float,
    *,
    time_s: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Response:
    """Lose one unit from each of these islands, which are at rest at nominal frequency.

    With that unit at `lost_kva`, outputs and voltages must balance, as a settled `Response`'s do.
    """
    lost = np.arange(len(island.connections)) == lost_unit[:, None]
    left = replace(
        points, output_kva=points.output_kva * ~lost, responding=points.responding & ~lost
    )
    events = _events(island, left, lost_kva, voltage_pu)
    events = replace(events, out_of_service=events.out_of_service | lost)
    return run_events(events, rocof_window_s, time_s, tolerance)


def _events(
    island: Island, points: OperatingPoints, lost_kva: Complexes, start_pu: Complexes
) -> Events:
    fleets = Fleets.of(island.units, points.responding)
    rooms_kw = points.headroom_kw, points.footroom_kw
    return Events(
        units=_connect(
            island, unit_records(fleets, points.output_kva, rooms_kw, island.frequency_hz)
        ),
        frequency_hz=np.full(len(points), float(island.frequency_hz)),
        lost_kva=lost_kva,
        buses=bus_records(island),
        load_kva=points.load_kva,
        start_pu=start_pu,
        relays=island.relays,
        out_of_service=fleets.stopped,
        armed_kva=points.armed_kva,
        shed_delay_s=island.shed_delay_s,
    )


def _connect(island: Island, units: Units) -> Units:
    units["bus"] = island.unit_bus
    for key in ELECTRICAL_KEYS:
        units[key] = [getattr(connection, key) for connection in island.connections]
    machine = np.array([unit.is_machine for unit in island.units], dtype=bool)
    reactance_pu = np.where(machine, units["x_subtransient_pu"], COUPLING_REACTANCE_PU)
    units["admittance"] = units["rating_kva"] / (1j * reactance_pu)
    return units

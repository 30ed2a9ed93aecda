"""An event as the engine takes it: every device's settings, from each action's time on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Complexes, Floats
from dynamics.devices.catalogue import LOADS
from dynamics.events.actions import SETTING, Event, Settings
from dynamics.island import Island, OperatingPoints
from dynamics.network.power_flow import power_flow
from dynamics.units import ENGINE_FRICTION

#: The most that a tie may carry in an event that happens in an island.
_IDLE_TIE_KVA = 1e-3
#: What is left of a load that has been shed is rounding.
_NO_LOAD_KVA = 1e-9


class Stages(NamedTuple):
    """Points are the first axis, and the devices of `Settings` the last."""

    #: The voltages before the event, which are NaN if the power flow has no solution.
    start_pu: Complexes
    before_kva: Complexes
    #: What the grid or the units that go supplied.
    lost_kva: Complexes
    #: (points, stages, devices). The first stage starts at time 0, and the last never does.
    settings: NDArray[Any]
    times_s: Floats

    def take(self, rows: Any) -> Stages:
        return Stages._make(values[rows] for values in self)


def stages_of(island: Island, points: OperatingPoints, event: Event, on_network: bool) -> Stages:
    times_s = sorted({0.0, *(float(action.at_s) for action in event.actions)})
    if not all(0 <= time_s < np.inf for time_s in times_s):
        raise ValueError(f"{event.name}: each action's time must be finite and 0 or more")
    if event.needs_network and not on_network:
        raise ValueError(f"{event.name} needs voltages, so it must be simulated on the network")
    start_pu, grid_kva = _before_event(island, points, on_network)
    if not event.opens_tie and (np.abs(grid_kva) > _IDLE_TIE_KVA).any():
        raise ValueError(f"{event.name} leaves the tie closed, so it must start in an island")
    before = _settings(island, points, grid_kva)
    Settings(island, points, before).grid["connected"] = event.opens_tie
    records = np.repeat(before[:, None], len(times_s) + 1, axis=1)
    starts_s = np.full(records.shape[:2], np.inf)
    simulated = [on_network or bool(LOADS[load.kind].control) for load in island.loads]
    for n, time_s in enumerate(times_s):
        settings = Settings(island, points, records[:, n])
        for action in (each for each in event.actions if each.at_s == time_s):
            action.apply(settings)
        for loads in (settings.loads, settings.buses):
            loads["connected"] = np.abs(loads["scheduled_kva"]) > _NO_LOAD_KVA
        settings.loads["connected"] &= np.array(simulated, dtype=bool)
        # A later stage that changes nothing at a point never starts there.
        starts_s[(records[:, n] != records[:, n - 1]).any(axis=1) if n else ..., n] = time_s
        records[:, n + 1] = records[:, n]
    gone_kva = np.where(settings.units["connected"], 0, points.output_kva).sum(axis=1)
    order = np.arange(len(points))[:, None], starts_s.argsort(axis=1, kind="stable")
    lost_kva = gone_kva + grid_kva * event.opens_tie
    return Stages(start_pu, before["scheduled_kva"], lost_kva, records[order], starts_s[order])


def _before_event(
    island: Island, points: OperatingPoints, on_network: bool
) -> tuple[Complexes, Complexes]:
    """The voltages, and what the grid supplies."""
    if not on_network:
        net_kw = points.load_kva.real.sum(axis=1) - points.output_kva.real.sum(axis=1)
        exchange_kw = net_kw if points.exchange_kw is None else points.exchange_kw
        return np.zeros((len(points), 0), dtype=complex), exchange_kw.astype(complex)
    if points.voltage_pu is not None:
        return points.voltage_pu, np.zeros(len(points), dtype=complex)
    flow = power_flow(island, points.drawn_kva(island))
    return flow.voltage_pu, flow.grid_kva


def _settings(island: Island, points: OperatingPoints, grid_kva: Complexes) -> NDArray[Any]:
    fleets = points.fleets
    assert fleets is not None
    of_loads, of_buses = points.parts_kva(island)
    powers_kva = np.column_stack([points.output_kva, -of_loads, grid_kva, -of_buses])
    records = np.zeros(powers_kva.shape, SETTING)
    records["scheduled_kva"], records["connected"], records["voltage_factor"] = powers_kva, True, 1

    units = Settings(island, points, records).units
    units["headroom_kw"] = points.headroom_kw.clip(0) + fleets.overload_kw(points.available_kw)
    friction_kw = ENGINE_FRICTION * fleets.capacity_kw * fleets.diesel
    units["footroom_kw"] = points.footroom_kw.clip(0) + friction_kw
    return records

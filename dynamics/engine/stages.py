"""An event as the engine takes it: every device's settings, from each action's time on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynamics.arrays import Complexes, Floats
from dynamics.engine.ports import PORT, Ports
from dynamics.events.actions import Event, Settings
from dynamics.island import Island, OperatingPoints
from dynamics.network.power_flow import power_flow
from dynamics.units import ENGINE_FRICTION

_KEYS = ("scheduled_kva", "headroom_kw", "footroom_kw", "connected")
_SETTING = np.dtype([(key, PORT[key]) for key in _KEYS], align=True)
#: The most that a tie may carry in an event that leaves it closed.
_IDLE_TIE_KVA = 1e-3


class Stages(NamedTuple):
    """Points are the first axis, and the devices of `Settings` the last."""

    #: The voltages before the event, which are NaN if the power flow has no solution.
    start_pu: Complexes
    before_kva: Complexes
    #: (points, stages, devices). The first stage starts at time 0, and the last never does.
    settings: Ports
    times_s: Floats

    def take(self, rows: slice) -> Stages:
        return Stages._make(values[rows] for values in self)

    @property
    def lost_kva(self) -> Complexes:
        return np.where(self.settings["connected"][:, 0], 0, self.before_kva).sum(axis=1)


def stages_of(island: Island, points: OperatingPoints, event: Event, on_network: bool) -> Stages:
    times_s = sorted({0.0, *(float(action.at_s) for action in event.actions)})
    if not all(0 <= time_s < np.inf for time_s in times_s):
        raise ValueError(f"{event.name}: each action's time must be finite and 0 or more")
    start_pu, grid_kva = _before_event(island, points, on_network)
    before = _settings(island, points, grid_kva)
    settings = np.repeat(before[:, None], len(times_s) + 1, axis=1)
    starts_s = np.full(settings.shape[:2], np.inf)
    for n, time_s in enumerate(times_s):
        for action in (each for each in event.actions if each.at_s == time_s):
            action.apply(Settings(**{key: settings[key][:, n] for key in _KEYS}))
        # A later stage that changes nothing at a point never starts there.
        starts_s[(settings[:, n] != settings[:, n - 1]).any(axis=1) if n else ..., n] = time_s
        settings[:, n + 1] = settings[:, n]
    if (settings["connected"][:, 0, -1] & (np.abs(grid_kva) > _IDLE_TIE_KVA)).any():
        raise ValueError(f"{event.name} leaves the tie closed, so it must start in an island")
    order = np.arange(len(points))[:, None], starts_s.argsort(axis=1, kind="stable")
    return Stages(start_pu, before["scheduled_kva"], settings[order], starts_s[order])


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


def _settings(island: Island, points: OperatingPoints, grid_kva: Complexes) -> Ports:
    fleets = points.fleets
    assert fleets is not None
    shares = np.zeros((points.load_kva.shape[1], len(island.loads)))
    for n, load in enumerate(island.loads):
        shares[island.bus_number[load.bus], n] = load.share
    loads_kva = points.load_kva @ shares, points.load_kva * (1 - shares.sum(axis=1))
    powers_kva = np.column_stack([points.output_kva, -np.hstack(loads_kva), grid_kva])
    settings = np.zeros(powers_kva.shape, _SETTING)
    settings["scheduled_kva"], settings["connected"] = powers_kva, True

    units = settings[:, : fleets.control.shape[1]]
    units["headroom_kw"] = points.headroom_kw.clip(0) + fleets.overload_kw(points.available_kw)
    friction_kw = ENGINE_FRICTION * fleets.capacity_kw * fleets.diesel
    units["footroom_kw"] = points.footroom_kw.clip(0) + friction_kw
    return settings

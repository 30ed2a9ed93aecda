"""An island's devices at some operating points, laid out as a batch for the compiled code."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Flags, Floats, Indices
from dynamics.devices.catalogue import LOADS, UNITS
from dynamics.devices.device import Device
from dynamics.devices.grid import GRID
from dynamics.devices.load import LOAD
from dynamics.engine.batch import Batch
from dynamics.engine.ports import CENTRE, COMMON_FREQUENCY, PORT, SHARED, Ports, kind_of
from dynamics.engine.stages import Stages
from dynamics.engine.system import RUN
from dynamics.engine.timers import Clocks, load_timers, relay_timers, unit_timers
from dynamics.engine.trace import Columns
from dynamics.events.actions import Event
from dynamics.island import ELECTRICAL_KEYS, Island, OperatingPoints
from dynamics.metrics import OVERLOAD_TOLERANCE
from dynamics.network.sweeps import BUS, bus_records
from dynamics.response import Ending
from dynamics.units import Fleets

#: The first is what a port is unless it is anything else.
_ALWAYS = (LOAD, GRID)
#: The least fall against which errors are measured, where stops or a network add noise.
_LEAST_FALL = 1e-4
#: Without either the equations are smooth and cheap, and are held this many times tighter.
_SMOOTH_TIGHTENING, _SMOOTH_LEAST_FALL = 10.0, 1e-9


def assemble(
    island: Island,
    points: OperatingPoints,
    event: Event,
    stages: Stages,
    window_s: float,
    tolerance: float,
) -> Batch:
    """`points` must have their `fleets` and `frequency_hz`."""
    fleets, frequency_hz = points.fleets, points.frequency_hz
    assert fleets is not None
    assert frequency_hz is not None
    on_network, units = bool(stages.start_pu.shape[1]), slice(fleets.control.shape[1])
    grid, settings = units.stop + len(island.loads), stages.settings
    devices = [*_ALWAYS, *UNITS, *(LOADS[load.kind] for load in island.loads)]
    # Each port's place among `devices`. One that never does anything needs no states.
    kinds = np.zeros(stages.before_kva.shape, np.intp)
    kinds[:, grid] = devices.index(GRID)
    kinds[:, units.stop : grid] = range(len(devices) - len(island.loads), len(devices))
    for kind, selects in enumerate(UNITS.values(), start=len(_ALWAYS)):
        kinds[:, units][selects(fleets)] = kind
    kinds[:, units] *= (points.output_kva != 0) | fleets.forming | fleets.following
    kinds *= settings["connected"].any(axis=1)
    if not on_network:
        # The grid's port stands for the frequency, and takes all the power that the event changes.
        gone = ~settings["connected"]
        gone[..., units.stop : grid] = False
        after_kva = np.where(gone, 0, settings["scheduled_kva"])
        settings, kinds = settings[..., : grid + 1].copy(), kinds[:, : grid + 1]
        settings["scheduled_kva"][..., -1] = (after_kva - stages.before_kva[:, None]).sum(axis=2)
        settings["connected"][..., -1], kinds[:, -1] = True, len(devices)

    ports, parameters, scales = _ports(island, fleets, devices, kinds, on_network)
    forms = np.array([device.forms_grid for device in devices])[kinds[:, units]]
    ports["scheduled_kva"] = stages.before_kva[:, : ports.shape[1]]
    ports["deadband"][:, units] = fleets.deadband_hz / frequency_hz[:, None]
    ports["slack_kw"][:, units] = OVERLOAD_TOLERANCE * fleets.capacity_kw
    ports["signal_weight"][:, units, SHARED] = fleets.sharing_kw
    if on_network:
        ports["bus"] = [*island.unit_bus, *island.load_bus, 0, *range(len(island.buses))]
        ports["nominal_rad_per_s"] = 2 * np.pi * frequency_hz[:, None]
        ports["signal_weight"][:, units, CENTRE] = fleets.inertia_kws * forms
        ports["per_rating"][:, units] = 1 / _values(island, fleets, "rating_kva")

    first, timed = settings[:, 0, units], ports["limits_all_power"][:, units] & on_network
    forms &= first["connected"] & (first["headroom_kw"] + first["footroom_kw"] > 0)
    connections = island.connections if on_network else ()
    clocks = Clocks(
        unit_timers(fleets, points.available_kw, connections, timed=timed),
        load_timers(island.loads, len(points)),
        relay_timers(island.relays, frequency_hz, fleets.stopped | ~first["connected"], on_network),
    )
    return Batch(
        _runs(ports, fleets, stages, forms, tolerance),
        *(ports, parameters, settings, stages.times_s, stages.start_pu.copy(), clocks, scales),
        bus_records(island) if on_network else np.zeros(1, BUS),
        Columns.of(units.stop, stages.start_pu.shape[1], len(island.loads)),
        *(on_network, float(window_s), float(event.opens_s), float(event.judged_from_s)),
        event.sudden,
    )


def _ports(
    island: Island, fleets: Fleets, devices: list[Device], kinds: Indices, on_network: bool
) -> tuple[Ports, Floats, Floats]:
    """Each port as its kind has it, their parameters, and the scales of each kind's states."""
    present = {
        n: kind_of(devices[n], on_network) if n < len(devices) else COMMON_FREQUENCY
        for n in {0, *np.flatnonzero(np.bincount(kinds.ravel())).tolist()}
    }
    units, loads = fleets.control.shape[1], island.loads
    templates, shape = np.zeros(len(devices) + 1, PORT), (len(kinds), units + len(loads) + 1)
    scales = np.zeros((len(templates), max(len(kind.scales) for kind in present.values())))
    parameters = np.zeros((*shape, max(kind.width for kind in present.values())))
    for n, kind in present.items():
        templates[n], scales[n, : len(kind.scales)] = kind.port[0], kind.scales
        load, own = n - (len(devices) - len(loads)), kinds[:, :units] == n
        for k, key in enumerate(kind.parameters):
            if load >= 0:
                parameters[:, units + load, k] = loads[load].parameters[key]
            elif devices[n] is GRID:
                parameters[:, -1, k] = getattr(island, key)
            else:
                np.copyto(parameters[:, :units, k], _values(island, fleets, key), where=own)
    ports = templates.take(kinds)
    ports["kind"] = kinds
    ports["first_state"] = ports["state_count"].cumsum(axis=1) - ports["state_count"]
    offsets = 8 * parameters.shape[2] * np.arange(shape[0] * shape[1]).reshape(shape)
    for key in ("control_parameters", "terminal_parameters"):
        ports[key][:, : shape[1]] += parameters.ctypes.data + offsets
    return ports, parameters, scales


def _values(island: Island, fleets: Fleets, key: str) -> Floats:
    if key in ELECTRICAL_KEYS:
        return np.array([getattr(each, key) for each in island.connections], dtype=float)
    return getattr(fleets, key)


def _runs(
    ports: Ports, fleets: Fleets, stages: Stages, forms: Flags, tolerance: float
) -> NDArray[Any]:
    runs = np.zeros(len(ports), RUN)
    runs["ending"][np.isnan(stages.start_pu).any(axis=1)] = Ending.NO_POWER_FLOW
    runs["ending"][~forms.any(axis=1)] = Ending.NO_GRID
    runs["blamed"], runs["state_count"] = -1, ports["state_count"].sum(axis=1)
    smooth = (ports["stopped_state"] < 0).all(axis=1) & (not stages.start_pu.size)
    runs["easing"] = np.where(smooth, _SMOOTH_TIGHTENING, 1)
    runs["tolerance"] = tolerance / runs["easing"]
    runs["least_fall"] = np.where(smooth, _SMOOTH_LEAST_FALL, _LEAST_FALL)
    added_kw = (stages.before_kva - stages.settings["scheduled_kva"][:, 0]).real.sum(axis=1)
    runs["way"] = np.where(np.where(stages.lost_kva, stages.lost_kva.real, added_kw) < 0, -1, 1)
    runs["longest_lag_s"] = fleets.time_constant_s.max(axis=1, initial=0)
    sharing = ports["signal_weight"][..., SHARED] > 0
    runs["hunting_band"] = (ports["deadband"] * sharing).max(axis=1)
    return runs

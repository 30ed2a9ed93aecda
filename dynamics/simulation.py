"""Simulate an event at many operating points of an island."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Floats
from dynamics.engine import trace as columns
from dynamics.engine.assembly import assemble
from dynamics.engine.batch import Batch, run_batch
from dynamics.engine.stages import Stages, stages_of
from dynamics.engine.timers import OF_RELAYS, OF_UNITS
from dynamics.events.actions import Event, islanding
from dynamics.island import Island, OperatingPoints
from dynamics.relays import Relay
from dynamics.response import Ending, Response
from dynamics.units import Fleets

#: The error allowed in a step, as a share of each state's scale.
TOLERANCE = 1e-4
TIGHT_TOLERANCE = 1e-6
#: A batch has about this many devices over all its points, which bounds its memory.
_BATCH_DEVICES = 8_000


def simulate(
    island: Island,
    points: OperatingPoints,
    event: Event | None = None,
    *,
    on_network: bool = True,
    rocof_window_s: float = 0.1,
    time_s: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Response:
    """The response to `event`, which is by default an islanding, with curves at `time_s` if given.

    `on_network` it is the `phasor` model. Otherwise it is `limited`, which has one frequency and no
    voltages.
    """
    if points.fleets is None:
        points = replace(points, fleets=Fleets.of(island.units, points.responding))
    if points.frequency_hz is None:
        points = replace(points, frequency_hz=np.full(len(points), float(island.frequency_hz)))
    stages = stages_of(island, points, event or islanding(island, points), on_network)
    time_s = np.array([] if time_s is None else time_s, dtype=float)
    size, parts = max(1, _BATCH_DEVICES // stages.before_kva.shape[1]), []
    for start in range(0, max(len(points), 1), size):
        rows = slice(start, start + size)
        some = points if len(points) <= size else points.take(rows)
        batch = assemble(island, some, stages.take(rows), rocof_window_s, tolerance)
        parts.append(_response(some, stages.take(rows), batch, *run_batch(batch, time_s)))
    return Response.joined(parts) if parts[1:] else parts[0]


def simulate_limited(
    fleets: Fleets,
    lost_kw: Floats,
    headroom_kw: Floats,
    footroom_kw: Floats,
    frequency_hz: float | Floats,
    rocof_window_s: float,
    time_s: Floats | None = None,
    *,
    output_kw: Floats | None = None,
    relays: Sequence[Relay] = (),
    shed_kw: Floats | float = 0.0,
    shed_delay_s: float = 0.0,
) -> Response:
    """An islanding in the `limited` model, for fleets that may differ from point to point.

    Outputs matter only to a diesel and to an overload. By default a machine's is its footroom, and
    a converter's leaves its headroom. Loads of `shed_kw` drop after `shed_delay_s`.
    """
    capacity_kw, count = fleets.capacity_kw, len(fleets)
    if output_kw is None:
        output_kw = np.where(fleets.machine, footroom_kw.clip(0), capacity_kw - headroom_kw.clip(0))
    armed_kva = np.full(count, shed_kw, dtype=complex)[:, None]
    points = OperatingPoints(
        load_kva=armed_kva,
        output_kva=output_kw.clip(-capacity_kw, capacity_kw) + 0j,
        responding=capacity_kw > 0,
        headroom_kw=headroom_kw,
        footroom_kw=footroom_kw,
        armed_kva=armed_kva,
        exchange_kw=lost_kw,
        fleets=fleets,
        frequency_hz=np.full(count, frequency_hz, dtype=float),
    )
    bus = Island(
        frequency_hz=np.nan,
        voltage_kv=1,
        grid_bus="",
        connections=(),
        relays=relays,
        shed_delay_s=shed_delay_s,
    )
    return simulate(bus, points, on_network=False, rocof_window_s=rocof_window_s, time_s=time_s)


def _response(
    points: OperatingPoints, stages: Stages, batch: Batch, summary: NDArray[Any], curves: Floats
) -> Response:
    output_kw, frequency_hz = points.output_kva.real, np.asarray(points.frequency_hz)
    buses = slice(columns.SIGNAL + columns.PER_UNIT * output_kw.shape[1], None)
    signal, power, reactive, current, own_fall = (
        slice(first, buses.start, columns.PER_UNIT)
        for first in range(columns.SIGNAL, columns.ABOVE)
    )
    least, least_s, greatest, greatest_s, last = (summary[key] for key in summary.dtype.names or ())
    if_settled = np.where(batch.runs["ending"] == Ending.SETTLED, 1.0, np.nan)[:, None]
    settled, of_metrics = last * if_settled, [columns.FALL, columns.FALL_RATE, columns.FALL]
    signed = np.stack([least[:, of_metrics], greatest[:, of_metrics]], axis=2)
    # What is left of an isochronous set's deviation is rounding.
    kept = np.abs(last[:, columns.FALL]) >= TOLERANCE * np.abs(signed[:, 0]).max(axis=1)
    signed[:, 2] = np.where(kept, last[:, columns.FALL], 0.0)[:, None]
    signed *= (if_settled * frequency_hz[:, None])[..., None]
    metrics_s = np.where(signed.sum(axis=2) < 0, least_s[:, of_metrics], greatest_s[:, of_metrics])
    metrics_s[:, 2] = last[:, columns.TIME]
    return Response(
        ending=batch.runs["ending"].copy(),
        end_s=np.fmax(last[:, columns.TIME], 0.0),
        ending_unit=batch.runs["blamed"].copy(),
        lost_kva=stages.lost_kva,
        before_pu=np.abs(stages.start_pu),
        metrics=np.abs(signed).max(axis=2),
        metrics_s=metrics_s * if_settled,
        signed_metrics=signed,
        lowest_pu=least[:, buses],
        lowest_s=least_s[:, buses],
        highest_pu=greatest[:, buses],
        highest_s=greatest_s[:, buses],
        settled_pu=settled[:, buses],
        settled_phasor_pu=batch.voltage_pu * if_settled,
        settled_kva=settled[:, power] + 1j * settled[:, reactive],
        current_pu=greatest[:, current],
        current_s=greatest_s[:, current],
        rise_kw=np.fmax(greatest[:, signal], 0.0),
        fall_kw=np.fmax(-least[:, signal], 0.0),
        **{key: batch.unit_timers[key] for key in OF_UNITS},
        **{key: batch.relay_timers[key] for key in OF_RELAYS},
        deviation_hz=curves[:, columns.FALL] * frequency_hz[:, None],
        unit_deviation_hz=curves[:, own_fall] * frequency_hz[:, None, None],
        unit_kw=curves[:, power] - output_kw[..., None],
        voltage_pu=curves[:, buses],
    )

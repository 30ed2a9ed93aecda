"""Simulate an event at many operating points of an island."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.engine.assembly import assemble
from dynamics.engine.batch import run_batch
from dynamics.engine.readout import read_out
from dynamics.engine.stages import stages_of
from dynamics.events.actions import Event
from dynamics.events.kinds import islanding
from dynamics.events.limits import Limit, VoltageLimits, limits_of
from dynamics.events.verdict import failing, usage
from dynamics.island import Island, OperatingPoints
from dynamics.metrics import Limits
from dynamics.relays import Relay
from dynamics.response import Response
from dynamics.units import Fleets

#: The error allowed in a step, as a share of each state's scale.
TOLERANCE = 1e-4
TIGHT_TOLERANCE = 1e-6
#: A batch has about this many devices over all its points, which bounds its memory.
_BATCH_DEVICES = 8_000
#: A pass that uses more than this share of a limit is a narrow one.
_NARROW = 0.99


def simulate(
    island: Island,
    points: OperatingPoints,
    event: Event | None = None,
    *,
    on_network: bool = True,
    limits: Sequence[Limit] | None = None,
    rocof_window_s: float = 0.1,
    time_s: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Response:
    """The response to `event`, which is by default an islanding, with curves at `time_s` if given.

    `on_network` it is the `phasor` model. Otherwise it is `limited`, which has one frequency and no
    voltages. Where the network's equations have a second root, that is simulated too, and is the
    one returned if it comes off worse against `limits`.
    """
    event = event or islanding(island)
    island, time_s = event.on(island), np.array([] if time_s is None else time_s, dtype=float)
    if points.fleets is None:
        points = replace(points, fleets=Fleets.of(island.units, points.responding))
    if points.frequency_hz is None:
        points = replace(points, frequency_hz=np.full(len(points), float(island.frequency_hz)))
    stages = stages_of(island, points, event, on_network)

    def run(rows: Indices, other_roots: Indices) -> tuple[Response, Indices]:
        size, parts, forks = max(1, _BATCH_DEVICES // stages.before_kva.shape[1]), [], []
        for start in range(0, max(len(rows), 1), size):
            own, whole = rows[start : start + size], len(rows) <= size and not other_roots.any()
            some, its = (points, stages) if whole else (points.take(own), stages.take(own))
            batch = assemble(island, some, event, its, rocof_window_s, tolerance)
            batch.runs["other_roots"] = other_roots[start : start + size]
            parts.append(read_out(some, its, batch, *run_batch(batch, time_s)))
            forks.append(batch.runs["forks"])
        return Response.joined(parts) if parts[1:] else parts[0], np.concatenate(forks)

    found, forks = run(np.arange(len(points)), np.zeros(len(points), dtype=np.intp))
    if forks.any():
        limits = limits or limits_of(island, Limits(np.inf, np.inf, np.inf), VoltageLimits())
        found = _with_other_roots(found, forks, run, limits)
    return found


def _with_other_roots(
    found: Response,
    forks: Indices,
    run: Callable[[Indices, Indices], tuple[Response, Indices]],
    limits: Sequence[Limit],
) -> Response:
    """Take each fork, and each that follows from it, until a point fails or has none left."""
    rows, taken = np.arange(len(found)), np.zeros(len(found), dtype=np.intp)
    while True:
        bits = 1 << np.arange(int(forks.max()).bit_length())
        untried = (forks[:, None] & bits > 0) & (bits > taken[:, None])
        parents, bit = np.nonzero(untried & ~failing(found, limits)[rows, None])
        if not len(parents):
            return found
        rows, taken = rows[parents], taken[parents] | bits[bit]
        other, forks = run(rows, taken)
        both, order = Response.joined([found, other]), np.arange(len(found))
        # A pass is only worse than another if it is narrow, and so worth a closer look.
        ranks = usage(both, limits).max(axis=1).clip(_NARROW, 2) + 2 * failing(both, limits)
        for n, row in enumerate(rows.tolist(), start=len(found)):
            order[row] = n if ranks[n] > ranks[order[row]] else order[row]
        found = both.take(order)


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

"""Many operating points through their event, in one call of compiled code."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Complexes, Floats
from dynamics.compiling import compiled, compiled_and_cached
from dynamics.devices.blocks import clipped_kw, sensed_fall
from dynamics.devices.device import Record
from dynamics.engine.evaluation import evaluate_afresh
from dynamics.engine.integrator import Work, integrate, linearise
from dynamics.engine.jacobian import INPUTS, NODE, Jacobian, write_out
from dynamics.engine.ports import Ports
from dynamics.engine.stability import find_instabilities
from dynamics.engine.system import System, run_terminal, switch
from dynamics.engine.timers import Clocks, run_timers
from dynamics.engine.trace import (
    EXTREMES,
    FALL,
    FALL_RATE,
    PER_UNIT,
    SAMPLES_PER_STEP,
    SIGNAL,
    TIME,
    Columns,
    row_at,
    sample_curves,
    summarise,
    window_rate,
)
from dynamics.network.sweeps import Buses
from dynamics.response import Ending

_MAX_STEPS = 20_000


class Batch(NamedTuple):
    """Points are the first axis of all up to the clocks. A run writes its results into these."""

    runs: NDArray[Any]
    ports: Ports
    #: What the ports' addresses of parameters point into.
    parameters: Floats
    #: (points, stages, ports), and when each stage starts.
    settings: Ports
    times_s: Floats
    #: The voltages at the start, and afterwards those at the end.
    voltage_pu: Complexes
    clocks: Clocks
    #: The scales of each `kind` of port's states.
    scales: Floats
    buses: Buses
    columns: Columns
    on_network: bool
    window_s: float
    #: As the event has them.
    opens_s: float
    judged_from_s: float
    sudden: bool


def run_batch(batch: Batch, time_s: Floats) -> tuple[NDArray[Any], Floats]:
    """The extremes of each column of the trace, and the curves as (points, columns, times).

    The extremes are (2, points, columns): over the whole event, and over the time that is judged.
    """
    count, buses, width = len(batch.runs), len(batch.buses), batch.columns.width
    summary = np.full((count, 2, width), np.nan, EXTREMES)
    curves = np.full((count, width, len(time_s)), np.nan)
    size, side = batch.runs["state_count"].max(initial=0), batch.scales.shape[1] + INPUTS
    blocks, gains = np.zeros((2, _moving(batch) + 1, side, side))
    nodes, pivots = np.zeros(buses, NODE), np.zeros(side, np.intp)
    work = Work(
        **{key: np.zeros(size + 2 * buses) for key in Work._fields[:-3]},
        stages=np.zeros((4, size + 2 * buses)),
        trace=np.empty((_MAX_STEPS, width)),
        jacobian=Jacobian(blocks, gains, nodes, np.zeros((2, side)), pivots),
    )
    matrices, room = np.zeros((count, size, size)), np.empty((2, SAMPLES_PER_STEP * _MAX_STEPS))
    _run_each(batch, work, room, time_s, summary, curves, matrices)
    find_instabilities(batch.runs, batch.ports, batch.clocks.units.shape[1], matrices)
    return summary.swapaxes(0, 1), curves


@compiled
def _moving(batch: Batch) -> int:
    """The units, the island's loads and the grid."""
    return int(batch.clocks.units.shape[1] + batch.clocks.loads.shape[1] + 1)


@compiled_and_cached
def _run_each(
    batch: Batch,
    work: Work,
    room: Floats,
    time_s: Floats,
    summary: NDArray[Any],
    curves: Floats,
    matrices: Floats,
) -> None:
    for point in range(len(batch.runs)):
        run, settings, times_s = batch.runs[point], batch.settings[point], batch.times_s[point]
        units, loads, relays = batch.clocks
        clocks, moving = Clocks(units[point], loads[point], relays[point]), _moving(batch)
        ports, buses, voltage_pu = batch.ports[point], batch.buses, batch.voltage_pu[point]
        count = len(clocks.units)
        system = System(run, ports, moving, count, buses, batch.on_network, run.state_count)
        if run.ending == Ending.SETTLED.value:
            _come_to_rest(system, voltage_pu, batch.scales, work)
        if run.ending != Ending.SETTLED.value:
            continue
        at_rest = work.state.copy()
        run.ending, run.blamed, rows = integrate(
            system, settings, times_s, batch.judged_from_s, work
        )
        trace = work.trace[:rows]
        for n in range(len(voltage_pu)):
            voltage_pu[n] = buses[n].voltage
        _sum_up(system, batch, trace, summary[point])
        settled = run.ending == Ending.SETTLED.value
        if rows > 1:
            run_timers(trace, run.ending, batch.window_s, batch.opens_s, clocks, room)
            sample_curves(trace, settled, time_s, curves[point])
        # An oscillation that grows ends in one of these, so ask whether it would with no limits.
        lost = run.ending in (Ending.FREQUENCY_COLLAPSE.value, Ending.UNSETTLED.value)
        if lost and batch.sudden:
            switch(system, settings[np.searchsorted(times_s, batch.opens_s)])
            for k in range(len(at_rest)):
                work.state[k] = at_rest[k]
        if settled or (lost and batch.sudden):
            _lift_limits(system, lost)
            balanced = settled or evaluate_afresh(system, work.state, work.rate, 0.0, False)
            if balanced and linearise(system, work, 0.0):
                write_out(system, work.jacobian, work.trial, work.trial_rate, matrices[point])
            elif settled:
                run.ending = Ending.UNSETTLED.value


@compiled
def _sum_up(system: System, batch: Batch, trace: Floats, summary: NDArray[Any]) -> None:
    run, whole, judged = system.run, summary[0], trace[row_at(trace, batch.judged_from_s) :]
    if len(trace):
        summarise(trace, whole)
    if len(judged) == len(trace):
        for column in range(len(whole)):
            summary[1, column] = whole[column]
    elif len(judged):
        summarise(judged, summary[1])
    if len(judged):
        window_rate(judged, batch.window_s, batch.sudden, summary[1][FALL_RATE])
    for n in range(system.unit_count):  # where no balance was found, a unit was asked for no end
        signal_kw, asked = system.ports[n].signal_kw, whole[SIGNAL + PER_UNIT * n]
        if np.isinf(signal_kw) and run.ending == Ending.FREQUENCY_COLLAPSE.value:
            asked.least = np.fmin(asked.least, signal_kw)
            asked.greatest = np.fmax(asked.greatest, signal_kw)
    if run.ending == Ending.HUNTING.value:
        _settle_at_widest_swing(run, trace, whole[FALL])


@compiled
def _come_to_rest(system: System, voltage_pu: Complexes, scales: Floats, work: Work) -> None:
    run, state, first_bus = system.run, work.state, system.state_count
    for n in range(len(voltage_pu)):
        state[first_bus + 2 * n] = voltage_pu[n].real
        state[first_bus + 2 * n + 1] = voltage_pu[n].imag
    for n in range(system.moving):
        port = system.ports[n]
        for k in range(port.state_count):
            state[port.first_state + k] = 0.0
            work.scales[port.first_state + k] = scales[port.kind, k]
        if port.rest:
            port.voltage = voltage_pu[port.bus]
            port.current = (port.scheduled_kva / port.voltage).conjugate()
            run_terminal(port.rest, port, state, work.rate)
        if port.ending and not run.ending:
            run.ending, run.blamed = port.ending, n


@compiled
def _settle_at_widest_swing(run: Record, trace: Floats, fall: Record) -> None:
    """A slow drift may not have got to the edge of the deadband yet, but it will."""
    swing = run.hunting_band
    for row in range(len(trace)):
        if trace[row, TIME] > trace[-1, TIME] / 2:
            swing = max(swing, abs(trace[row, FALL]))
    fall.last, run.ending = run.way * swing, Ending.SETTLED.value
    fall.least, fall.greatest = min(fall.least, fall.last), max(fall.greatest, fall.last)


@compiled
def _lift_limits(system: System, every: bool) -> None:
    """Remove the deadbands, and `every` limit or only those that are not pressed against.

    A drift inside a band ends at its edge, so the response beyond it decides whether the island is
    stable. An isochronous set leaves the others just where they were, often on a limit, and
    differences across that corner are no Jacobian.
    """
    system.run.unlimited = every
    for n in range(system.moving):
        port = system.ports[n]
        port.fall = 0.0 if every else port.centre_fall
        port.fall_offset, port.deadband = port.fall - sensed_fall(port), 0.0
        beyond_kw = abs(port.signal_kw - clipped_kw(port, port.signal_kw))
        pressing = port.pressing or beyond_kw > port.slack_kw
        if every or (not pressing and port.headroom_kw + port.footroom_kw > 0):
            port.headroom_kw = port.footroom_kw = np.inf

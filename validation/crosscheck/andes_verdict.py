"""Measure a run of ANDES, and judge it by the rules of the `phasor` model."""

from __future__ import annotations

from dataclasses import astuple, replace

import numpy as np

from dynamics.arrays import Floats
from dynamics.compiling import compiled_and_cached
from dynamics.engine import timers
from dynamics.engine import trace as columns
from dynamics.events.limits import VoltageLimits, limits_of
from dynamics.events.verdict import failures
from dynamics.island import Connection, Island, OperatingPoints
from dynamics.metrics import METRICS, Limits
from dynamics.relays import Relay
from dynamics.response import Ending, Response
from dynamics.units import Fleets
from validation.crosscheck.andes_run import AndesRun

#: How nearly the engines must agree: a share of each metric, current and reserve, and a voltage.
AGREEMENT_SHARE, AGREEMENT_PU = 0.01, 0.005
_run_timers = compiled_and_cached(timers.run_timers)


def signed_metrics(run: AndesRun, fall_hz: Floats, window_s: float) -> tuple[Floats, Floats]:
    """The least and greatest fall, rate and final fall as (3, 2), and when each was reached."""
    time_s, from_s = run.time_s, run.event.judged_from_s
    if window_s:
        time_s, fall_hz = np.append(0.0, time_s), np.append(0.0, fall_hz)
        rate_s = np.append(time_s, np.array(run.switchings_s) - window_s).clip(from_s)
        start_hz, end_hz = np.interp([rate_s, rate_s + window_s], time_s, fall_hz)
        rate = (end_hz - start_hz) / window_s
    else:
        rate, rate_s = np.diff(fall_hz) / np.diff(time_s), time_s[:-1]
        after = np.searchsorted(rate_s, np.array(run.switchings_s) + 1e-6)
        kept = after[after < len(rate)] if run.event.sudden else rate_s >= min(from_s, rate_s[-1])
        rate, rate_s = rate[kept], rate_s[kept]
    curves = ((time_s, fall_hz), (rate_s, rate), (time_s[-1:], fall_hz[-1:]))
    values = [[curve.min(), curve.max()] for _, curve in curves]
    return np.array(values), np.array([times[np.abs(curve).argmax()] for times, curve in curves])


def _ending(run: AndesRun) -> Ending:
    if run.collapsed:
        return Ending.FREQUENCY_COLLAPSE
    if run.growth_per_s > 0:
        return Ending.UNSTABLE
    return Ending.SETTLED if run.settled else Ending.UNSETTLED


def _current_pu(island: Island, run: AndesRun) -> Floats:
    ratings_kva = np.array([each.rating_kva for each in island.connections])
    return np.asarray(
        np.abs(run.output_kva) / run.voltage_pu[island.unit_bus] / ratings_kva[:, None]
    )


def _trace(island: Island, run: AndesRun, room_kw: tuple[Floats, Floats]) -> Floats:
    """The columns of a trace that the timers read, from the beginning of the event."""
    time_s, fall = np.append(0.0, run.time_s), np.append(0.0, run.centre_hz) / island.frequency_hz
    sizes = len(island.units), len(island.buses), len(island.loads)
    first_bus, first_load, width = columns.Columns.of(*sizes)
    trace = np.full((len(time_s), width), np.nan)
    trace[1:, columns.CURRENT : first_bus : columns.PER_UNIT] = _current_pu(island, run).T
    trace[1:, columns.SIGNAL : first_bus : columns.PER_UNIT] = run.signal_kw.T
    trace[1:, columns.ABOVE : first_bus : columns.PER_UNIT] = run.signal_kw.T - room_kw[0]
    trace[1:, columns.BELOW : first_bus : columns.PER_UNIT] = -run.signal_kw.T - room_kw[1]
    trace[1:, first_bus:first_load] = run.voltage_pu.T
    speeds = trace[:, first_load + columns.SPEED :: columns.PER_LOAD]
    speeds[1:] = run.motor_speed.T.clip(0)
    motor_pu = np.where(np.isnan(run.motor_speed), np.nan, run.voltage_pu[island.load_bus])
    trace[1:, first_load + columns.MOTOR_VOLTAGE :: columns.PER_LOAD] = motor_pu.T
    trace[0] = trace[1]
    speeds[0, len(island.loads) - len(run.event.loads) :] = 0  # of the motors that it starts
    trace[:, columns.TIME], trace[:, columns.FALL] = time_s, fall
    trace[1:, columns.FALL_RATE] = np.gradient(fall[1:], run.time_s)
    trace[0, columns.FALL_RATE] = trace[1, columns.FALL_RATE]
    return trace


def _timed(
    island: Island, point: OperatingPoints, run: AndesRun, window_s: float
) -> dict[str, Floats]:
    """What the timers of the units and relays find in ANDES's curves."""
    fleets, available_kw = Fleets.of(island.units, point.responding), point.available_kw[None]
    headroom_kw = point.headroom_kw.clip(0) + fleets.overload_kw(available_kw)
    trace = _trace(island, run, (headroom_kw, point.footroom_kw.clip(0)))
    timed = fleets.forming & ~fleets.machine
    (units,) = timers.unit_timers(fleets, available_kw, island.connections, timed=timed)
    (loads,) = timers.load_timers(island.loads, 1)
    frequency_hz = np.array([island.frequency_hz], dtype=float)
    (relays,) = timers.relay_timers(island.relays, frequency_hz, fleets.stopped, True)
    room = np.empty((2, columns.SAMPLES_PER_STEP * len(trace)))
    clocks = timers.Clocks(units, loads, relays)
    _run_timers(trace, _ending(run).value, float(window_s), float(run.event.opens_s), clocks, room)
    filled = zip(clocks, (timers.OF_UNITS, timers.OF_LOADS, timers.OF_RELAYS), strict=True)
    return {key: each[key] for each, keys in filled for key in keys}


def measure(island: Island, point: OperatingPoints, run: AndesRun, window_s: float) -> Response:
    """The run as a response of one event, with its curves at ANDES's own steps."""
    island = run.event.on(island)
    ending, time_s, voltage_pu = _ending(run), run.time_s, run.voltage_pu
    judged_s = time_s.clip(run.event.judged_from_s)
    judged_pu = np.array([np.interp(judged_s, time_s, each) for each in voltage_pu])
    if_settled = 1.0 if ending == Ending.SETTLED else np.nan
    signed, metrics_s = signed_metrics(run, run.centre_hz, window_s)
    signed[2] = run.final_hz
    signed[0] = min(signed[0, 0], run.final_hz), max(signed[0, 1], run.final_hz)
    units, ratings_kva = island.units, np.array([each.rating_kva for each in island.connections])
    converter = np.array([not unit.is_machine for unit in units])
    current_pu = _current_pu(island, run)
    before_current_pu = np.abs(point.output_kva) / run.voltage_before_pu[island.unit_bus]
    absent_hz = np.full(len(time_s), np.nan)
    event = {
        "ending": ending,
        "end_s": time_s[-1],
        "ending_unit": -1,
        "lost_kva": run.lost_kva,
        "before_pu": run.voltage_before_pu,
        "metrics": np.abs(signed).max(axis=1) * if_settled,
        "metrics_s": metrics_s,
        "signed_metrics": signed * if_settled,
        "lowest_pu": judged_pu.min(axis=1),
        "lowest_s": judged_s[judged_pu.argmin(axis=1)],
        "highest_pu": voltage_pu.max(axis=1),
        "highest_s": time_s[voltage_pu.argmax(axis=1)],
        "settled_pu": voltage_pu[:, -1] * if_settled,
        "current_pu": current_pu.max(axis=1) * converter,
        "before_current_pu": before_current_pu / ratings_kva,
        "settled_current_pu": current_pu[:, -1] * if_settled,
        "unit_current_pu": current_pu,
        "other_root": False,
        "deepest_pu": voltage_pu.min(axis=1),
        "slowest_speed": np.fmin.reduce(run.motor_speed, axis=1).clip(0),
        "motor_speed": run.motor_speed,
        "load_kw": np.full((len(island.loads), len(time_s)), np.nan),
        "current_s": time_s[current_pu.argmax(axis=1)],
        **_timed(island, point, run, window_s),
        "deviation_hz": run.centre_hz,
        "unit_deviation_hz": [run.unit_hz.get(n, absent_hz) for n in range(len(units))],
        "unit_kw": run.output_kva.real - point.output_kva.real[:, None],
        "voltage_pu": voltage_pu,
        # No rule needs these, and ANDES does not give them.
        "rise_kw": np.full(len(units), np.nan),
        "fall_kw": np.full(len(units), np.nan),
        "settled_kva": np.full(len(units), np.nan),
        "settled_phasor_pu": np.full(len(island.buses), np.nan),
    }
    return Response(**{key: np.array([value]) for key, value in event.items()})


def why_it_fails(
    island: Island,
    point: OperatingPoints,
    run: AndesRun,
    limits: Limits,
    voltages: VoltageLimits,
    *,
    allow_disagreement: bool,
) -> str:
    """Empty if the run passes. A plan sits on its limits, so another engine may be just past."""
    island, window_s = run.event.on(island), limits.rocof_window_s
    found = measure(island, point, run, window_s)
    reason = failures(island, found, limits_of(island, limits, voltages))[0]
    if not (reason and allow_disagreement):
        return reason
    more, more_pu = 1 + AGREEMENT_SHARE, AGREEMENT_PU
    tolerant = replace(
        island,
        connections=[_stronger(each) for each in island.connections],
        relays=[_slower(relay, island.frequency_hz) for relay in island.relays],
        loads=[
            replace(load, stall_s=more * load.stall_s, dropout_pu=load.dropout_pu - more_pu)
            for load in island.loads
        ],
    )
    started = tolerant.loads[len(island.loads) - len(run.event.loads) :]
    run = replace(run, event=replace(run.event, loads=started))
    roomier = replace(
        point, headroom_kw=more * point.headroom_kw, footroom_kw=more * point.footroom_kw
    )
    wider = limits_of(
        tolerant,
        replace(limits, **{key: more * getattr(limits, key) for key in METRICS}),
        VoltageLimits(*(np.array(astuple(voltages)) + more_pu * np.array([1, 1, -1, 1]))),
    )
    return reason if failures(tolerant, measure(tolerant, roomier, run, window_s), wider)[0] else ""


def _stronger(data: Connection) -> Connection:
    """With the allowance on its current, and on the size and duration of any overload."""
    unit, more = data.unit, 1 + AGREEMENT_SHARE
    if unit.overload > 1:
        overload = 1 + more * (unit.overload - 1)
        unit = replace(unit, overload=overload, overload_s=more * unit.overload_s)
    return replace(data, unit=unit, rating_kva=more * data.rating_kva)


def _slower(relay: Relay, frequency_hz: float) -> Relay:
    """With the allowance on its setting and its delay."""
    trip = relay.trip
    wider = AGREEMENT_SHARE * abs(trip.allowed_excursion(frequency_hz))
    wider = AGREEMENT_PU if trip.on_voltage else wider
    setting = trip.setting + (-wider if trip.quantity.startswith("below") else wider)
    seconds = (1 + AGREEMENT_SHARE) * trip.seconds
    return replace(relay, trip=replace(trip, setting=setting, seconds=seconds))


def disagreement(
    andes: Response, phasor: Response, limits: Limits | None = None
) -> tuple[Floats, float]:
    """The gap in each metric, as a share of it, and in voltage, in p.u.

    An hour that loses nothing has no metric to divide by, so a tenth of the limit is the least.
    """
    floor = 0.1 * limits.as_array() if limits else 0.0
    shares = np.abs(andes.metrics - phasor.metrics) / np.maximum(andes.metrics, floor)
    voltages = ("lowest_pu", "highest_pu", "settled_pu")
    gaps_pu = np.abs([getattr(andes, key) - getattr(phasor, key) for key in voltages])
    return shares.max(axis=0), float(gaps_pu.max())

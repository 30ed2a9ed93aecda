"""Run many events, and gather what they found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.engine import timers
from dynamics.engine import trace as columns
from dynamics.engine.integrator import integrate
from dynamics.engine.network import NO_BUSES, Buses
from dynamics.engine.records import DIESEL, FORMING, Units, unit_records
from dynamics.engine.response import Ending, Response
from dynamics.engine.system import Event
from dynamics.engine.trace import GREATEST, GREATEST_S, LAST, LEAST, LEAST_S, PER_UNIT, summarise
from dynamics.relays import Relay
from dynamics.units import Fleets

#: The error allowed in a step, as a share of each state's scale.
TOLERANCE = 1e-4
TIGHT_TOLERANCE = 1e-6
_MAX_STEPS = 20_000
#: A mode that grows faster than this is an instability, and not rounding in the Jacobian.
_GROWTH_PER_S = 1e-3


@dataclass(frozen=True, eq=False)
class Events:
    """Events are the first axis. `start_pu` is NaN where the feeder has no power flow."""

    units: Units
    frequency_hz: Floats
    lost_kva: Complexes
    buses: Buses
    load_kva: Complexes
    start_pu: Complexes
    relays: Sequence[Relay]
    #: (events, units): the machines that are off and the units that are lost, whose relays rest.
    out_of_service: Flags
    #: What drops after `shed_delay_s`, as (events, buses); with no buses, in one column.
    armed_kva: Complexes
    shed_delay_s: float
    linear: bool = False


def simulate_one_frequency(
    fleets: Fleets,
    lost_kw: Floats,
    output_kw: Floats,
    rooms_kw: tuple[Floats, Floats],
    frequency_hz: float | Floats,
    rocof_window_s: float,
    *,
    relays: Sequence[Relay] = (),
    time_s: Floats | None = None,
    tolerance: float = TOLERANCE,
    linear: bool = False,
    shed_kw: Floats | float = 0.0,
    shed_delay_s: float = 0.0,
) -> Response:
    """The `limited` model of any equipment, from each unit's output, headroom and footroom.

    If `linear`, an engine's power is taken to first order about its output. Loads of `shed_kw` drop
    after `shed_delay_s`.
    """
    none = np.zeros((len(fleets), 0), dtype=complex)
    events = Events(
        units=unit_records(fleets, output_kw, rooms_kw, frequency_hz),
        frequency_hz=np.broadcast_to(frequency_hz, len(fleets)),
        lost_kva=lost_kw.astype(complex),
        buses=NO_BUSES,
        load_kva=none,
        start_pu=none,
        relays=relays,
        out_of_service=fleets.stopped,
        armed_kva=np.broadcast_to(shed_kw, len(fleets))[:, None] + 0j,
        shed_delay_s=shed_delay_s,
        linear=linear,
    )
    return run_events(events, rocof_window_s, time_s, tolerance)


class _Findings:
    def __init__(self, events: Events, time_count: int) -> None:
        (count, units), buses = events.units.shape, len(events.buses)
        self.width = columns.SIGNAL + PER_UNIT * units + buses
        rooms_kw = events.units["headroom_kw"] + events.units["footroom_kw"]
        forms = ((events.units["kind"] >= FORMING) & (rooms_kw > 0)).any(axis=1)
        self.ending: Indices = np.select(
            [~forms, np.isnan(events.start_pu).any(axis=1)],
            [Ending.NO_GRID, Ending.NO_POWER_FLOW],
            Ending.SETTLED,
        )
        self.blamed = np.full(count, -1)
        self.summary = np.full((count, 5, self.width), np.nan)
        self.curves = np.full((count, self.width, time_count), np.nan)
        self.of_units = np.zeros((count, 4, units))
        self.of_relays = np.full((count, 2, len(events.relays)), np.nan)
        self.last_pu = np.full((count, buses), np.nan, dtype=complex)


def run_events(
    events: Events, rocof_window_s: float, time_s: Floats | None, tolerance: float
) -> Response:
    time_s, window_s = np.empty(0) if time_s is None else time_s, float(rocof_window_s)
    found, unit_count = _Findings(events, len(time_s)), events.units.shape[1]
    trace = np.empty((_MAX_STEPS, found.width))
    timers_at = cache(lambda hz: timers.relay_timers(events.relays, hz, unit_count))
    for row in np.flatnonzero(found.ending == Ending.SETTLED).tolist():
        steps = _run_one(events, row, tolerance, trace, found)
        if steps:
            summarise(trace[:steps], window_s, found.summary[row])
        if found.ending[row] == Ending.HUNTING:
            _settle_at_widest_swing(events, row, trace[:steps], found)
        settled = bool(found.ending[row] == Ending.SETTLED)
        if steps > 1:
            own = timers_at(float(events.frequency_hz[row]))
            results = found.of_units[row], found.of_relays[row]
            timers.run_timers(trace[:steps], settled, window_s, events.units[row], own, *results)
        if steps > 1 and len(time_s):
            found.curves[row] = _sample(trace[:steps], time_s, settled)
    for n, relay in enumerate(events.relays):
        if relay.unit >= 0:
            found.of_relays[events.out_of_service[:, relay.unit], :, n] = np.nan
    return _response(events, found)


def _run_one(events: Events, row: int, tolerance: float, trace: Floats, found: _Findings) -> int:
    """Returns how many rows of `trace` it wrote."""
    armed_kva = events.armed_kva[row]
    event = Event(
        float(events.frequency_hz[row]),
        float(events.lost_kva[row].real),
        events.linear,
        float(armed_kva.real.sum()),
        float(events.shed_delay_s) if armed_kva.any() else np.inf,
    )
    units, buses = events.units[row].copy(), events.buses

    def run(rows: Floats) -> tuple[int, int, int, Floats]:
        if len(buses):
            buses["load"], buses["admittance"], buses["source"] = events.load_kva[row], 0, 0
            buses["armed"] = armed_kva
            buses["voltage"] = buses["accepted_voltage"] = events.start_pu[row]
        return integrate(units, buses, event, float(tolerance), rows)

    ending, blamed, steps, jacobian = run(trace)
    found.last_pu[row] = buses["accepted_voltage"]
    at_rest = ending in (Ending.SETTLED, Ending.HUNTING)
    growing = _growing_unit(jacobian, units, oscillating=False) if at_rest else None
    if ending in (Ending.FREQUENCY_COLLAPSE, Ending.UNSETTLED):
        # An oscillation that grows ends in one of these, so ask whether it would with no limits.
        units["headroom_kw"] = units["footroom_kw"] = np.inf
        growing = _growing_unit(run(np.empty((1, found.width)))[3], units, oscillating=True)
    found.ending[row], found.blamed[row] = (
        (ending, blamed) if growing is None else (Ending.UNSTABLE, growing)
    )
    return steps


def _settle_at_widest_swing(events: Events, row: int, trace: Floats, found: _Findings) -> None:
    """A slow drift may not have got to the edge of the deadband yet, but it will."""
    late = trace[trace[:, columns.TIME] > trace[-1, columns.TIME] / 2, columns.FALL]
    isochronous = (events.units[row]["kind"] == DIESEL) & (events.units[row]["droop"] == 0)
    swing = max(np.abs(late).max(), events.units[row]["deadband"][isochronous].max())
    fall = found.summary[row, :, columns.FALL]
    fall[LAST] = np.copysign(swing, events.lost_kva[row].real)
    fall[LEAST], fall[GREATEST] = min(fall[LEAST], fall[LAST]), max(fall[GREATEST], fall[LAST])
    found.ending[row] = Ending.SETTLED


def _growing_unit(jacobian: Floats, units: Units, *, oscillating: bool) -> int | None:
    """The unit that takes most part in a growing mode; -1 if no one does, None if none grows.

    Long implicit steps would settle on an unstable steady state too, so this must be asked.
    """
    if np.linalg.eigvals(jacobian).real.max() <= _GROWTH_PER_S:
        return None
    rates, shapes = np.linalg.eig(jacobian)
    mode = rates.real.argmax()
    if oscillating and not rates[mode].imag:
        return None
    parts = np.abs(shapes[:, mode] * np.linalg.pinv(shapes)[mode])
    shares = [part.sum() for part in np.split(parts, units["first_state"])[1:]]
    return int(np.argmax(shares)) if max(shares) > 0 else -1


def _sample(trace: Floats, time_s: Floats, settled: bool) -> Floats:
    from scipy.interpolate import PchipInterpolator

    steps_s, absent = trace[:, columns.TIME], np.isnan(trace[0])
    curve = PchipInterpolator(steps_s, np.nan_to_num(trace), extrapolate=False)
    return np.where(absent, np.nan, curve(time_s.clip(0, steps_s[-1] if settled else None))).T


def _response(events: Events, found: _Findings) -> Response:
    ending, summary, curves = found.ending, found.summary, found.curves
    voltages = slice(found.width - len(events.buses), None)
    signal, power, reactive, current, own_fall = (
        slice(first, voltages.start, PER_UNIT)
        for first in range(columns.SIGNAL, columns.SIGNAL + PER_UNIT)
    )
    frequency_hz = events.frequency_hz[:, None, None]
    settled = np.where((ending == Ending.SETTLED)[:, None, None], summary, np.nan)
    metric_columns = np.array([columns.FALL, columns.FALL_RATE, columns.FALL])[:, None]
    metric_rows = np.array([[LEAST, GREATEST], [LEAST, GREATEST], [LAST, LAST]])
    signed = settled[:, metric_rows, metric_columns] * frequency_hz
    # What is left of an isochronous set's deviation is rounding.
    signed[np.abs(signed[:, 2, 0]) < TOLERANCE * np.abs(signed[:, 0]).max(axis=1), 2] = 0.0
    times_s = settled[:, [[LEAST_S, GREATEST_S]] * 3, metric_columns]
    times_s[:, 2] = settled[:, LAST, columns.TIME, None]
    return Response(
        ending=ending,
        end_s=np.nan_to_num(summary[:, LAST, columns.TIME]),
        ending_unit=found.blamed,
        lost_kva=events.lost_kva,
        before_pu=np.abs(events.start_pu),
        metrics=np.abs(signed).max(axis=2),
        metrics_s=np.where(signed.sum(axis=2) < 0, times_s[..., 0], times_s[..., 1]),
        signed_metrics=signed,
        lowest_pu=summary[:, LEAST, voltages],
        lowest_s=summary[:, LEAST_S, voltages],
        highest_pu=summary[:, GREATEST, voltages],
        highest_s=summary[:, GREATEST_S, voltages],
        settled_pu=settled[:, LAST, voltages],
        settled_phasor_pu=np.where(np.isnan(settled[:, LAST, voltages]), np.nan, found.last_pu),
        settled_kva=events.units["scheduled_kva"].real
        + settled[:, LAST, power]
        + 1j * settled[:, LAST, reactive],
        current_pu=summary[:, GREATEST, current],
        current_s=summary[:, GREATEST_S, current],
        rise_kw=np.fmax(summary[:, GREATEST, signal], 0.0),
        fall_kw=np.fmax(-summary[:, LEAST, signal], 0.0),
        overload_s=found.of_units[:, timers.OVERLOAD_S],
        overload_from_s=found.of_units[:, timers.OVERLOAD_FROM_S],
        overtime_s=found.of_units[:, timers.OVERTIME_S],
        lasting_rise_kw=found.of_units[:, timers.LASTING_RISE_KW],
        relay_held=found.of_relays[:, timers.HELD],
        trip_s=found.of_relays[:, timers.TRIP_S],
        imbalance_kw=np.abs(summary[:, [LEAST, GREATEST], columns.IMBALANCE]).max(axis=1),
        deviation_hz=curves[:, columns.FALL] * frequency_hz[:, 0],
        unit_deviation_hz=curves[:, own_fall] * frequency_hz,
        unit_kw=curves[:, power],
        voltage_pu=curves[:, voltages],
    )

"""The `limited` model: the full system with each valve and converter clipped at its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.engine.response import Ending, Response
from dynamics.limited.balance import solve_balance
from dynamics.limited.integrator import Events, integrate
from dynamics.limited.interpolation import Curves
from dynamics.metrics import COLLAPSE_DEVIATION, OVERLOAD_TOLERANCE, Metrics
from dynamics.relays import Relay
from dynamics.units import VSM, Fleets, Unit

#: An exchange below this is taken as none.
NEGLIGIBLE_KW = 1e-6
_BATCH_VALUES = 12_000


class Outcome(IntEnum):
    """How an event ended. Only a settled one has metrics."""

    SETTLED = 0
    NO_GRID = 1
    COLLAPSE = 2
    UNSETTLED = 3
    UNSTABLE = 4


_OUTCOMES = {
    Ending.SETTLED: Outcome.SETTLED,
    Ending.FREQUENCY_COLLAPSE: Outcome.COLLAPSE,
    Ending.UNSETTLED: Outcome.UNSETTLED,
    Ending.UNSTABLE: Outcome.UNSTABLE,
}


@dataclass(frozen=True)
class LimitedResponse:
    """What happened in each event.

    `demand_kw` is the most that each unit's limited signal asked for, in the direction that
    covers the loss, and `reverse_demand_kw` the most against it; both are magnitudes. The curves
    are (rows, times) and (rows, units, times), and NaN after a collapse. `overtime_s`,
    `relay_held` and `trip_s` are as in the engine's `Response`.
    """

    outcome: Indices
    metrics: Floats
    demand_kw: Floats
    reverse_demand_kw: Floats
    deviation_hz: Floats
    unit_kw: Floats
    overtime_s: Floats
    relay_held: Floats
    trip_s: Floats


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
    tight: bool = False,
) -> LimitedResponse:
    """Simulate one event for each fleet, with curves at `time_s` if given.

    A unit can rise by its `headroom_kw` and fall by its `footroom_kw`. One with neither has no
    power available, and cannot be the one that forms the grid. Outputs matter only to a diesel and
    to an overload. By default a machine's is its footroom, and a converter's leaves its headroom.

    The paper's units are integrated here, all at once and with nothing to compile. Fleets with
    other equipment, with relays, or whose loads of `shed_kw` drop after `shed_delay_s`, go to the
    compiled engine. With `tight` all do, at a hundredth of its tolerance.
    """
    count, units = fleets.capacity_kw.shape
    time_s = np.empty(0) if time_s is None else time_s
    frequencies_hz = np.broadcast_to(frequency_hz, count)
    headroom_kw, footroom_kw = np.maximum(headroom_kw, 0.0), np.maximum(footroom_kw, 0.0)
    forms = (fleets.forming & (headroom_kw + footroom_kw > 0)).any(axis=1)
    found = LimitedResponse(
        np.where(forms, Outcome.SETTLED, Outcome.NO_GRID),
        np.zeros((count, 3)),
        np.zeros((count, units)),
        np.zeros((count, units)),
        np.zeros((count, len(time_s))),
        np.zeros((count, units, len(time_s))),
        np.zeros((count, units)),
        *np.full((2, count, len(relays)), np.nan),
    )
    shed_kw = np.broadcast_to(shed_kw, count)
    by_engine = forms & (fleets.beyond_paper | bool(relays) | tight | (shed_kw > 0))
    if len(rows := np.flatnonzero(by_engine)):
        from dynamics.engine import events as engine  # Numba is slow to import

        if output_kw is None:
            output_kw = np.where(fleets.machine, footroom_kw, fleets.capacity_kw - headroom_kw)
        response = engine.simulate_one_frequency(
            fleets.take(rows),
            lost_kw[rows],
            output_kw[rows].clip(-fleets.capacity_kw[rows], fleets.capacity_kw[rows]),
            (headroom_kw[rows], footroom_kw[rows]),
            frequencies_hz[rows],
            rocof_window_s,
            relays=relays,
            time_s=time_s,
            tolerance=engine.TIGHT_TOLERANCE if tight else engine.TOLERANCE,
            shed_kw=shed_kw[rows],
            shed_delay_s=shed_delay_s,
        )
        _adopt(found, rows, response)
    # An export is an import in a mirror.
    importing = (lost_kw >= 0)[:, None]
    along_kw = np.where(importing, headroom_kw, footroom_kw)
    against_kw = np.where(importing, footroom_kw, headroom_kw)
    live = np.flatnonzero(forms & ~by_engine & (np.abs(lost_kw) > NEGLIGIBLE_KW))
    size = max(1, _BATCH_VALUES // max(units, 1))
    for start in range(0, len(live), size):
        rows = live[start : start + size]
        part = fleets.take(rows)
        events = _events(part, np.abs(lost_kw[rows]), along_kw[rows], against_kw[rows])
        curves = Curves(integrate(events))
        _record(found, rows, curves, events, lost_kw[rows], frequencies_hz[rows], rocof_window_s)
        if len(time_s):
            deviation, power = _sample(curves, events, part, time_s)
            found.deviation_hz[rows] = deviation * (lost_kw * frequencies_hz)[rows, None]
            found.unit_kw[rows] = power * lost_kw[rows, None, None]
    found.metrics[found.outcome != Outcome.SETTLED] = np.nan
    found.deviation_hz[~forms] = found.unit_kw[~forms] = np.nan
    return found


def _adopt(found: LimitedResponse, rows: Indices, response: Response) -> None:
    found.outcome[rows] = [_OUTCOMES[ending] for ending in response.ending]
    importing = (response.lost_kva.real >= 0)[:, None]
    found.demand_kw[rows] = np.where(importing, response.rise_kw, response.fall_kw)
    found.reverse_demand_kw[rows] = np.where(importing, response.fall_kw, response.rise_kw)
    for key in ("metrics", "deviation_hz", "unit_kw", "overtime_s", "relay_held", "trip_s"):
        getattr(found, key)[rows] = getattr(response, key)


def _events(fleets: Fleets, size_kw: Floats, along_kw: Floats, against_kw: Floats) -> Events:
    """Scale each event to a loss of 1, so that one tolerance suits them all."""
    machine, lag_s = fleets.machine, fleets.time_constant_s
    alone = ~machine.any(axis=1, keepdims=True)
    carrier_kw = np.where(fleets.forming & alone, fleets.capacity_kw, 0.0)
    # Converters that carry the first instant alone may do so within the overload tolerance.
    shortfall_kw = size_kw - (along_kw * (carrier_kw > 0)).sum(axis=1)
    overload = shortfall_kw / np.maximum(carrier_kw.sum(axis=1), NEGLIGIBLE_KW) + 1e-9
    allowed = np.where(overload <= OVERLOAD_TOLERANCE + 1e-9, np.maximum(overload, 0.0), 0.0)
    high = (along_kw + allowed[:, None] * carrier_kw) / size_kw[:, None]
    low = -against_kw / size_kw[:, None]
    margin = OVERLOAD_TOLERANCE * carrier_kw / size_kw[:, None]
    never = np.where(alone, -np.inf, np.inf)

    lagging = ~machine & (lag_s > 0)
    steady_kw = fleets.droop_gain_kw + fleets.damping_kw * ~machine
    kick_kw = fleets.inertia_kws / np.where(lagging, lag_s, np.inf)
    by_deviation = np.where(lagging, kick_kw, steady_kw)
    by_rate = fleets.inertia_kws * ((fleets.control == VSM) & (lag_s == 0))
    damping_kw = (fleets.damping_kw * machine).sum(axis=1)
    # A trace of inertia and damping keeps the balance solvable when every unit is clipped;
    # the deviation then runs off at once and is caught as a collapse.
    inertia_kws = (fleets.inertia_kws * machine).sum(axis=1) + 1e-12 * by_rate.sum(axis=1)
    trace_kw = 1e-12 * (steady_kw.sum(axis=1) + size_kw)
    zeros, bounds = np.zeros(len(fleets)), (low.T.copy(), high.T.copy())
    final = solve_balance(damping_kw + trace_kw, zeros + 1, 0 * low.T, steady_kw.T, bounds, zeros)
    return Events(
        inertia=inertia_kws,
        damping=damping_kw,
        by_rate=by_rate.T.copy(),
        by_deviation=by_deviation.T.copy(),
        by_lag=(steady_kw - by_deviation).T.copy(),
        direct=np.where(machine & (lag_s > 0), fleets.turbine_fraction, 1.0).T.copy(),
        lag_s=np.where(fleets.capacity_kw > 0, lag_s, 0.0).T.copy(),
        machine=machine.T.copy(),
        low=bounds[0],
        high=bounds[1],
        trip_high=np.where(carrier_kw > 0, high + margin, never).T.copy(),
        trip_low=np.where(carrier_kw > 0, low - margin, -never).T.copy(),
        collapse_at=COLLAPSE_DEVIATION / size_kw,
        final=final,
    )


def _record(
    found: LimitedResponse,
    rows: Indices,
    curves: Curves,
    events: Events,
    lost_kw: Floats,
    frequency_hz: Floats,
    window_s: float,
) -> None:
    steps, size_kw = curves.steps, np.abs(lost_kw)
    nadir = np.maximum(curves.greatest_deviation(), events.final)
    rocof = curves.greatest_change(window_s) / window_s if window_s else steps.rate[curves.first]
    metrics = np.stack([nadir, rocof, events.final], axis=1)
    found.metrics[rows] = metrics * (size_kw * frequency_hz)[:, None]
    found.outcome[rows[steps.unsettled]] = Outcome.UNSETTLED
    found.outcome[rows[steps.collapsed | (nadir >= events.collapse_at)]] = Outcome.COLLAPSE
    steady = (events.by_deviation + events.by_lag) * np.minimum(events.final, events.collapse_at)
    found.demand_kw[rows] = (np.maximum(curves.greatest_of(steps.signal), steady) * size_kw).T
    found.reverse_demand_kw[rows] = (np.maximum(curves.greatest_of(-steps.signal), 0) * size_kw).T


def _sample(
    curves: Curves, events: Events, fleets: Fleets, time_s: Floats
) -> tuple[Floats, Floats]:
    """x as (rows, times) and unit powers as (rows, units, times), per kW lost."""
    steps, count = curves.steps, len(fleets)
    of = steps.row
    clipped = np.clip(steps.signal, events.low[:, of], events.high[:, of])
    swing = fleets.inertia_kws.T[:, of] * steps.rate + fleets.damping_kw.T[:, of] * steps.deviation
    direct = events.direct[:, of]
    power = direct * clipped + (1 - direct) * steps.lagged + swing * events.machine[:, of]
    row, at_s = np.repeat(np.arange(count), len(time_s)), np.tile(time_s, count)
    lost = np.where(steps.collapsed[row] & (at_s > steps.time_s[curves.last[row]]), np.nan, 1.0)
    deviation = (curves.deviation(row, at_s)[0] * lost).reshape(count, -1)
    powers = (curves.linear(power, row, at_s) * lost).reshape(-1, count, len(time_s))
    return deviation, powers.transpose(1, 0, 2)


def limited_metrics(
    units: Sequence[Unit],
    lost_kw: float,
    frequency_hz: float,
    *,
    headroom_kw: Sequence[float],
    footroom_kw: Sequence[float],
    rocof_window_s: float = 0.1,
    shed_kw: float = 0.0,
    shed_delay_s: float = 0.0,
) -> Metrics | None:
    """The metrics when each unit can rise and fall only so far; None if the island is lost.

    A diesel's output before the event is its footroom. `shed_kw` drops after `shed_delay_s`.
    """
    response = simulate_limited(
        Fleets.of(units),
        np.array([lost_kw], dtype=float),
        np.array([headroom_kw], dtype=float),
        np.array([footroom_kw], dtype=float),
        frequency_hz,
        rocof_window_s,
        shed_kw=shed_kw,
        shed_delay_s=shed_delay_s,
    )
    settled = response.outcome[0] == Outcome.SETTLED
    return Metrics(*response.metrics[0].tolist()) if settled else None

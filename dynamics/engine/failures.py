"""The rules by which a simulated event fails, and the words for each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.engine.response import Ending, Response
from dynamics.island import Island
from dynamics.metrics import (
    LIMIT_TOLERANCE,
    METRIC_LABELS,
    METRIC_UNITS,
    NO_GRID,
    STALL_SHARE,
    Limits,
)
from dynamics.relays import Relay
from dynamics.units import Fleets, Unit

#: How long in all a converter that forms the grid may be outside its range of power.
OVERLOAD_ALLOWED_S = 0.1
UNSTABLE = "unstable: an oscillation or drift of {unit} grows instead of dying away"
STALLING = "unstable: no unit has headroom left, so the least further load would stall {unit}"

_ENDINGS = {
    Ending.NO_GRID: NO_GRID,
    Ending.NO_POWER_FLOW: "the power flow before the event has no solution",
    Ending.FIELD_LIMIT: "{unit} needs a field voltage beyond its exciter's limits before the event",
    Ending.FREQUENCY_COLLAPSE: "collapse: the responding units cannot cover the loss, and"
    " frequency is 20 % off at {time}",
    Ending.VOLTAGE_COLLAPSE: "voltage collapse: the network equations have no solution at {time}",
    Ending.OUT_OF_STEP: "{unit} loses synchronism at {time}",
    Ending.UNSTABLE: UNSTABLE,
    Ending.UNSETTLED: "not verified: the response has not settled by {time}",
}


@dataclass(frozen=True)
class VoltageLimits:
    """How far below and above 1 p.u. a bus may swing, and the band in which it must settle."""

    dip_pu: float = 0.2
    rise_pu: float = 0.2
    settled_min_pu: float = 0.9
    settled_max_pu: float = 1.1


def _broken_rules(
    island: Island, found: Response, limits: Limits, voltages: VoltageLimits, allowed: float
) -> dict[str, Flags]:
    """For each rule, where it is broken, as (events, metrics or buses or units)."""
    current_limit_pu = np.array([each.current_limit_pu for each in island.connections])
    return {
        "frequency": found.metrics > limits.as_array() * allowed,
        "dip": 1 - found.lowest_pu > voltages.dip_pu * allowed,
        "rise": found.highest_pu - 1 > voltages.rise_pu * allowed,
        "low": 1 - found.settled_pu > (1 - voltages.settled_min_pu) * allowed + 1e-9,
        "high": found.settled_pu - 1 > (voltages.settled_max_pu - 1) * allowed + 1e-9,
        "current": found.current_pu > current_limit_pu * allowed,
        "overload": found.overload_s > OVERLOAD_ALLOWED_S * allowed,
        "overtime": found.overtime_s
        > np.array([unit.overload_s for unit in island.units]) * allowed,
        "trip": np.isfinite(found.trip_s),
    }


def failures(
    island: Island,
    found: Response,
    limits: Limits,
    voltages: VoltageLimits,
    *,
    allowance: float = LIMIT_TOLERANCE,
) -> list[str]:
    """Why each event fails, with the bus or unit, the quantity and the time; empty if it passes."""
    broken = _broken_rules(island, found, limits, voltages, 1 + allowance)
    failing = np.column_stack([found.ending != Ending.SETTLED, *broken.values()]).any(axis=1)
    reasons = [""] * len(found)
    for row in np.flatnonzero(failing):
        rules = {rule: np.flatnonzero(where[row]) for rule, where in broken.items()}
        event = found.take(row)
        parts = [
            *_frequency_faults(island, event, limits, rules["frequency"]),
            *_voltage_faults(island, event, voltages, rules),
            *_converter_faults(island, event, rules),
            *timer_faults(
                island.units,
                island.relays,
                event.overtime_s * broken["overtime"][row],
                event.trip_s,
            ),
        ]
        reasons[row] = "; ".join(parts)
    return reasons


def _time(time_s: float | Floats) -> str:
    return f"{time_s:.2f} s" if time_s >= 0.005 else "the first instant"


def _frequency_faults(
    island: Island, event: Response, limits: Limits, over: np.ndarray
) -> Iterator[str]:
    if event.ending != Ending.SETTLED:
        unit = island.units[event.ending_unit].name if event.ending_unit >= 0 else "the island"
        yield _ENDINGS[Ending(int(event.ending))].format(unit=unit, time=_time(event.end_s))
    for k in over:
        when = "once settled" if k == 2 else f"at {_time(event.metrics_s[k])}"
        yield (
            f"{METRIC_LABELS[k]} {event.metrics[k]:.4g} {METRIC_UNITS[k]} is above its limit of"
            f" {limits.as_array()[k]:g} {when}"
        )


def _voltage_faults(
    island: Island, event: Response, voltages: VoltageLimits, rules: dict[str, np.ndarray]
) -> Iterator[str]:
    for rule, values, times_s, side, limit_pu in (
        ("dip", event.lowest_pu, event.lowest_s, "below", 1 - voltages.dip_pu),
        ("rise", event.highest_pu, event.highest_s, "above", 1 + voltages.rise_pu),
        ("low", event.settled_pu, None, "below", voltages.settled_min_pu),
        ("high", event.settled_pu, None, "above", voltages.settled_max_pu),
    ):
        if len(buses := rules[rule]):
            bus = buses[np.abs(values[buses] - 1).argmax()]
            when = "once settled" if times_s is None else f"at {_time(times_s[bus])}"
            yield (
                f"the voltage of bus {island.buses[bus]} is {values[bus]:.4f} p.u. {when},"
                f" {side} its limit of {limit_pu:g}"
            )


def _converter_faults(
    island: Island, event: Response, rules: dict[str, np.ndarray]
) -> Iterator[str]:
    for unit in rules["current"]:
        yield (
            f"the current of {island.units[unit].name} is {event.current_pu[unit]:.3f} p.u. at"
            f" {_time(event.current_s[unit])}, above its limit of"
            f" {island.connections[unit].current_limit_pu:g}"
        )
    for unit in rules["overload"]:
        lasts_s = event.overload_s[unit]
        how_long = f"for {lasts_s:.2f} s" if np.isfinite(lasts_s) else "for good"
        yield (
            f"the power of {island.units[unit].name} is outside its range {how_long}, from"
            f" {_time(event.overload_from_s[unit])}"
        )


def stalling(fleets: Fleets, output_kw: Floats, spare_kw: Floats) -> Flags:
    """As (events, units): the gensets of an island that settles with too little headroom in all.

    At full throttle an engine gives less power as it slows, and so slows further. A simulation
    that loses nothing rests on that edge for ever, but no real island would.
    """
    genset_kw = (output_kw * fleets.diesel).sum(axis=1)
    undamped = (fleets.damping_kw * fleets.machine).sum(axis=1) < genset_kw
    return np.asarray(fleets.diesel & (undamped & (spare_kw < STALL_SHARE * genset_kw))[:, None])


def timer_faults(
    units: Sequence[Unit], relays: Sequence[Relay], overtime_s: Floats, trip_s: Floats
) -> Iterator[str]:
    """Of one event: each unit that uses its overload too long, and each owner's first trip."""
    for unit, lasts_s in zip(units, overtime_s, strict=True):
        if lasts_s > unit.overload_s:
            how_long = f"for {lasts_s:.1f} s" if np.isfinite(lasts_s) else "for good"
            yield f"{unit.name} is overloaded {how_long}, and may be for {unit.overload_s:g} s"
    tripped = set()
    for n in np.argsort(trip_s)[: np.isfinite(trip_s).sum()]:
        if relays[n].owner not in tripped:
            tripped.add(relays[n].owner)
            yield f"{relays[n].owner} trips at {_time(trip_s[n])}, on its setting {relays[n].trip}"

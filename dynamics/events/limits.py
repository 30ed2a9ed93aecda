"""Every limit that a response must keep, listed once.

The verdict, its reasons and causes, the planner's tangents and the report all read `limits_of`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.island import Island
from dynamics.loads import RUNNING_SPEED
from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, STALL_SHARE, Limits
from dynamics.response import Response
from dynamics.units import Fleets

#: How long in all a converter that forms the grid may be outside its range of power.
OVERLOAD_ALLOWED_S = 0.1
#: The share of its rating at which a machine's current may settle.
MACHINE_CURRENT_PU = 1.1
#: The names of the limits on the three metrics.
ON_FREQUENCY = ("nadir", "rocof", "qss")


@dataclass(frozen=True)
class VoltageLimits:
    """How far below and above 1 p.u. a bus may swing, and the band in which it must settle."""

    dip_pu: float = 0.2
    rise_pu: float = 0.2
    settled_min_pu: float = 0.9
    settled_max_pu: float = 1.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Limit:
    """A quantity that must stay under a ceiling at each *place*, such as a bus or a unit."""

    name: str
    #: What it requires, for an engineer, and what it is a limit on, for anyone.
    bound: str
    subject: str
    #: The quantity as (events, places).
    measure: Callable[[Response], Floats]
    ceiling: Floats | float
    #: For one event and the places at which it breaks the limit, the clauses of its reason.
    words: Callable[[Response, Indices], Iterable[str]]
    #: Where it is broken, if the ceiling alone does not decide that.
    broken: Callable[[Response], Flags] | None = None
    #: Whether a timer measures it, so that it jumps when a swing grazes a level.
    is_timer: bool = False
    #: At how many places at most the planner takes its tangent; None for all.
    tangents: int | None = None


def limits_of(island: Island, limits: Limits, voltages: VoltageLimits) -> list[Limit]:
    """In the order of a reason's clauses. Those on voltage have no places without a network."""
    names, lowest, highest = island.names, voltages.settled_min_pu, voltages.settled_max_pu
    excursions = [relay.trip.allowed_excursion(island.frequency_hz) for relay in island.relays]

    def on_voltage(name: str, subject: str, key: str, limit_pu: float, way: int) -> Limit:
        settled = key == "settled"

        def words(event: Response, buses: Indices) -> Iterator[str]:
            values_pu = getattr(event, f"{key}_pu")
            bus = buses[np.abs(values_pu[buses] - 1).argmax()]
            # Where the voltage creeps up to its extreme, the time of that is only rounding.
            lasts = abs(values_pu[bus] - event.settled_pu[bus]) < 5e-5
            when = "once settled" if lasts else f"at {instant(getattr(event, f'{key}_s')[bus])}"
            yield (
                f"the voltage of bus {island.buses[bus]} is {values_pu[bus]:.4f} p.u. {when},"
                f" {'above' if way > 0 else 'below'} its limit of {limit_pu:g}"
            )

        size = f"{100 * limit_pu:g} % of normal" if settled else f"{100 * abs(limit_pu - 1):g} %"
        return Limit(
            name=name,
            bound=f"{'settled ' * settled}voltage {'≤' if way > 0 else '≥'} {limit_pu:g} p.u.",
            subject=f"{subject} ({size})",
            measure=lambda found: way * (getattr(found, f"{key}_pu") - 1),
            # A band may end at 1 p.u., and a share of nothing has no meaning.
            ceiling=max(way * (limit_pu - 1), 1e-9),
            words=words,
            tangents=3,
        )

    def first_trips(event: Response, tripped: Indices) -> Iterable[str]:
        first: dict[str, str] = {}
        for n in tripped[np.argsort(event.trip_s[tripped])]:
            owner, when, trip = island.relays[n].owner, event.trip_s[n], island.relays[n].trip
            first.setdefault(owner, f"{owner} trips at {instant(when)}, on its setting {trip}")
        return first.values()

    return [
        _on_frequency(limits, 0, "how far the frequency swings ({:g} Hz)"),
        _on_frequency(limits, 1, "how fast the frequency changes ({:g} Hz a second)"),
        _on_frequency(limits, 2, "how far from normal the frequency settles ({:g} Hz)"),
        on_voltage("dip", "how far the voltage dips", "lowest", 1 - voltages.dip_pu, -1),
        on_voltage("rise", "how far the voltage rises", "highest", 1 + voltages.rise_pu, 1),
        on_voltage("low", "how low the voltage settles", "settled", lowest, -1),
        on_voltage("high", "how high the voltage settles", "settled", highest, 1),
        *_on_currents(island),
        Limit(
            name="overload",
            bound="a forming converter's range of power",
            subject="a converter's power",
            measure=lambda found: found.overload_s,
            ceiling=OVERLOAD_ALLOWED_S,
            words=lambda event, units: (
                f"the power of {names[n]} is outside its range {_lasting(event.overload_s[n], 2)},"
                f" from {instant(event.overload_from_s[n])}"
                for n in units
            ),
            is_timer=True,
            tangents=0,
        ),
        Limit(
            name="overtime",
            bound="a unit's time in overload",
            subject="how long a unit may be overloaded",
            measure=lambda found: found.overtime_s / found.allowed_overtime_s,
            ceiling=1.0,
            words=lambda event, units: (
                f"{names[n]} is overloaded {_lasting(event.overtime_s[n], 1)}, and may be for"
                f" {event.allowed_overtime_s[n]:g} s"
                for n in units
            ),
            is_timer=True,
            tangents=0,
        ),
        Limit(
            name="trip",
            bound="a relay's setting",
            subject="how long a relay waits before it trips",
            measure=lambda found: np.nan_to_num(found.relay_held),
            ceiling=np.array(excursions),
            words=first_trips,
            broken=lambda found: np.isfinite(found.trip_s),
            is_timer=True,
        ),
        *_on_motors(island),
    ]


def _on_currents(island: Island) -> Iterator[Limit]:
    names, data = island.names, island.connections
    machine = np.array([unit.is_machine for unit in island.units], dtype=bool)
    limit_pu = np.array([each.current_limit_pu for each in data])
    yield Limit(
        name="starting_current",
        bound="a converter's current limit before the event",
        subject="a converter's current before the event",
        measure=lambda found: found.before_current_pu * ~machine,
        ceiling=limit_pu,
        words=lambda event, units: (
            f"the current of {names[n]} is {event.before_current_pu[n]:.3f} p.u. before the event,"
            f" above its limit of {limit_pu[n]:g}"
            for n in units
        ),
        tangents=1,
    )
    yield Limit(
        name="sag_current",
        bound="a converter's time at its current limit in a sag",
        subject="a converter's current in a sag",
        measure=lambda found: found.sag_current_pu,
        ceiling=limit_pu,
        words=lambda event, units: (
            f"{names[n]} is at its current limit {_lasting(event.sag_at_limit_s[n], 3)} before the"
            f" tie opens, and may be for {data[n].sag_limit_s:g} s"
            for n in units
        ),
        tangents=0,
    )
    yield Limit(
        name="current",
        bound="a converter's current limit",
        subject="a converter's current",
        measure=lambda found: found.lasting_current_pu,
        ceiling=limit_pu,
        words=lambda event, units: (
            f"the current of {names[n]} is at its limit of {limit_pu[n]:g} p.u."
            f" {_lasting(event.at_limit_s[n], 3)}, from {instant(event.at_limit_from_s[n])}, and"
            f" may be for {data[n].current_limit_s:g} s"
            for n in units
        ),
    )
    yield Limit(
        name="machine_current",
        bound=f"a machine's settled current ≤ {MACHINE_CURRENT_PU:g} p.u.",
        subject="a machine's current",
        measure=lambda found: found.settled_current_pu * machine,
        ceiling=MACHINE_CURRENT_PU,
        words=lambda event, units: (
            f"the current of {names[n]} is {event.settled_current_pu[n]:.3f} p.u. once settled,"
            f" above its limit of {MACHINE_CURRENT_PU:g}"
            for n in units
        ),
    )


def _on_motors(island: Island) -> Iterator[Limit]:
    names, loads = island.device_names[len(island.names) :], island.loads
    yield Limit(
        name="stall",
        bound="a motor's time below running speed",
        subject="how long a motor may be stalled",
        measure=lambda found: np.where(found.stalled_s > 0, found.stalled_s, 0.0),
        ceiling=np.array([load.stall_s for load in loads]),
        words=lambda event, motors: _first_few(
            f"{names[n]} is below {RUNNING_SPEED:g} of its speed {_lasting(event.stalled_s[n], 2)},"
            f" and may be for {loads[n].stall_s:g} s"
            for n in motors
        ),
        is_timer=True,
        tangents=0,
    )
    yield Limit(
        name="dropout",
        bound="the voltage at which a motor's contactor opens",
        subject="how far a motor's voltage dips",
        measure=lambda found: np.nan_to_num(found.lasting_dip_pu),
        ceiling=np.array([max(1 - load.dropout_pu, 1e-9) for load in loads]),
        words=lambda event, motors: _first_few(
            f"{names[n]} drops out at {instant(event.dropout_s[n])}, below"
            f" {loads[n].dropout_pu:g} p.u."
            for n in motors
        ),
        broken=lambda found: np.isfinite(found.dropout_s),
        is_timer=True,
        tangents=3,
    )


def _first_few(clauses: Iterable[str]) -> list[str]:
    """What befalls one motor often befalls them all."""
    every = list(clauses)
    return [*every[:2], f"so do {len(every) - 2} more motors"] if len(every) > 3 else every


def _on_frequency(limits: Limits, metric: int, subject: str) -> Limit:
    """Its two places are a rise in frequency and a fall."""
    name, most = ON_FREQUENCY[metric], float(limits.as_array()[metric])

    def words(event: Response, _sides: Indices) -> Iterator[str]:
        when = " once settled" if name == "qss" else f" at {instant(event.metrics_s[metric])}"
        yield above_limit(metric, event.metrics[metric], most) + when * event.on_network

    return Limit(
        name=name,
        bound=f"{METRIC_LABELS[metric]} ≤ {most:g} {METRIC_UNITS[metric]}",
        subject=subject.format(most),
        measure=lambda found: found.signed_metrics[:, metric] * [-1, 1],
        ceiling=most,
        words=words,
    )


def above_limit(metric: int, value: float, most: float) -> str:
    label, unit = METRIC_LABELS[metric], METRIC_UNITS[metric]
    return f"{label} {value:.4g} {unit} is above its limit of {most:g}"


def instant(time_s: float | Floats) -> str:
    return f"{time_s:.2f} s" if time_s >= 0.005 else "the first instant"


def _lasting(seconds: float, decimals: int) -> str:
    return f"for {seconds:.{decimals}f} s" if np.isfinite(seconds) else "for good"


def stalling(fleets: Fleets, output_kw: Floats, spare_kw: Floats) -> Flags:
    """As (events, units): the gensets of an island that settles with too little headroom in all.

    At full throttle an engine gives less power as it slows, and so slows further. A simulation
    that loses nothing rests on that edge for ever, but no real island would.
    """
    genset_kw = (output_kw * fleets.diesel).sum(axis=1)
    undamped = (fleets.damping_kw * fleets.machine).sum(axis=1) < genset_kw
    return np.asarray(fleets.diesel & (undamped & (spare_kw < STALL_SHARE * genset_kw))[:, None])

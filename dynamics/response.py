"""What the simulation finds in each event. With no network, there are 0 buses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices


class Ending(IntEnum):
    """How an event ended. Only a settled one has metrics and settled voltages."""

    SETTLED = 0
    NO_GRID = 1
    #: The power flow before the event has no solution.
    NO_POWER_FLOW = 2
    #: A machine's field voltage before the event is beyond its exciter's limits.
    FIELD_LIMIT = 3
    FREQUENCY_COLLAPSE = 4
    #: The network equations have no solution.
    VOLTAGE_COLLAPSE = 5
    OUT_OF_STEP = 6
    #: The island has a steady state, but a small disturbance of it grows.
    UNSTABLE = 7
    UNSETTLED = 8
    #: It wanders for ever about the deadband of isochronous sets. That is reported as settled.
    HUNTING = 9
    #: Before the event, a converter is outside its band of voltage, or a motor cannot draw its kW.
    OUTSIDE_BAND = 10
    MOTOR_OVERLOADED = 11


@dataclass(frozen=True, eq=False)
class Response:
    """Events are the first axis. Extremes cover the time from its start to `end_s`."""

    ending: Indices
    end_s: Floats
    #: The unit that `ending` is blamed on, or -1. The island's `loads` count on after its units.
    ending_unit: Indices
    #: Whether this is the response from another root of the network's equations than the first.
    other_root: Flags
    #: What the grid or unit that was lost supplied, and the voltages before, as (events, buses).
    lost_kva: Complexes
    before_pu: Floats
    #: (events, 3) at the centre of inertia, and when each was reached.
    metrics: Floats
    metrics_s: Floats
    #: (events, 3, 2): the least and greatest fall in frequency, its rate, and its final value.
    signed_metrics: Floats
    #: (events, buses). `deepest_pu` covers a sag too, and `lowest_pu` only the time that is judged.
    deepest_pu: Floats
    lowest_pu: Floats
    lowest_s: Floats
    highest_pu: Floats
    highest_s: Floats
    settled_pu: Floats
    #: The settled voltages as phasors, and each unit's settled kW + j kvar as (events, units).
    settled_phasor_pu: Complexes
    settled_kva: Complexes
    #: (events, units): each converter's greatest current on its rating; 0 for a machine.
    current_pu: Floats
    current_s: Floats
    #: (events, units): each unit's current before the event, and once it has settled.
    before_current_pu: Floats
    settled_current_pu: Floats
    #: (events, units): how long in all a converter was at its current limit in the island, from
    #: when, and the current that it would have given for as long as it may be there. Then the same
    #: for the time before the tie opens.
    at_limit_s: Floats
    at_limit_from_s: Floats
    lasting_current_pu: Floats
    sag_at_limit_s: Floats
    sag_current_pu: Floats
    #: (events, the island's `loads`), which is NaN for all but the motors that run: the least
    #: speed, the time stalled in all, and when it first runs up if it starts from rest.
    slowest_speed: Floats
    stalled_s: Floats
    run_up_s: Floats
    #: Likewise, the dip below 1 p.u. that lasts a contactor's delay, and when the contactor opens.
    lasting_dip_pu: Floats
    dropout_s: Floats
    #: (events, units): the most that each unit's limited signal asked for above and below its
    #: schedule, as magnitudes. For a converter that forms the grid, that signal is its power,
    #: and is infinite if the island is lost for want of it.
    rise_kw: Floats
    fall_kw: Floats
    #: (events, units): how long in all a forming converter was outside its range, and from when.
    overload_s: Floats
    overload_from_s: Floats
    #: (events, units), for a unit with an `overload`: how long in all it used that, how long it
    #: may, and the extra power that it was asked to keep up for that long on end.
    overtime_s: Floats
    allowed_overtime_s: Floats
    lasting_rise_kw: Floats
    #: (events, relays): the greatest excursion that lasts a relay's whole delay (or, if far from
    #: its setting, the greatest of all), and when it trips, which is infinite if it does not.
    #: Both are NaN for a relay that is out of service, or whose voltage is not simulated.
    relay_held: Floats
    trip_s: Floats
    #: Curves, with times as the last axis. They are NaN after an island is lost. The fall in
    #: frequency is that of the centre of inertia, and of each machine and forming converter.
    deviation_hz: Floats
    unit_deviation_hz: Floats
    unit_kw: Floats
    unit_current_pu: Floats
    voltage_pu: Floats
    #: Of each of the island's `loads`, on the network.
    motor_speed: Floats
    load_kw: Floats

    def __len__(self) -> int:
        return len(self.ending)

    @property
    def on_network(self) -> bool:
        return bool(self.before_pu.shape[-1])

    @property
    def settled(self) -> Flags:
        return self.ending == Ending.SETTLED

    @classmethod
    def joined(cls, parts: Sequence[Response]) -> Response:
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))

    def take(self, rows: Any) -> Response:
        """The events that an index array, mask or slice selects."""
        return Response(*(values[rows] for values in vars(self).values()))

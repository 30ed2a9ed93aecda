"""What the units lack in an islanding, of energy or of room, in either model's verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.engine.failures import STALLING, stalling
from planner.case.schema.unit_spec import FORMING_LEVEL
from planner.errors import listing
from planner.problem.problem import RIDE_THROUGH_H
from validation.schedules.schedule import Schedule


@dataclass(frozen=True)
class UnitFaults:
    """Arrays are (some of the schedule's hours, units)."""

    schedule: Schedule
    #: The energy, and the room for energy, that each battery lacks.
    lacking_kwh: Floats
    overflow_kwh: Floats
    #: The gensets that the least further load would stall.
    stalling: Flags

    @classmethod
    def of(
        cls, schedule: Schedule, rows: Indices, rise_kw: Floats, fall_kw: Floats, carried_kw: Floats
    ) -> UnitFaults:
        """From the most that each unit is asked for above and below its schedule.

        `carried_kw` is what they give beyond it once the island has settled; NaN if it does not.
        """
        rise_kw = np.minimum(rise_kw, schedule.headroom_kw[rows])
        fall_kw = np.minimum(fall_kw, schedule.footroom_kw[rows])
        output_kw, eta = schedule.output_kw[rows], schedule.per_unit("efficiency")
        start_kwh, end_kwh = schedule.level_kwh[rows], schedule.end_level_kwh[rows]
        size_kwh, kwh_per_kw = schedule.per_unit("storage_kwh"), RIDE_THROUGH_H / eta
        least_kwh = np.minimum(start_kwh, end_kwh) - kwh_per_kw * (output_kw + rise_kw)
        most_kwh = np.maximum(start_kwh, end_kwh) - kwh_per_kw * (output_kw - fall_kw)
        tolerance_kwh = 1e-3 * kwh_per_kw * np.maximum(rise_kw, fall_kw) + 1e-5 * size_kwh + 1e-5
        lacking, overflow = (
            np.where(kwh > tolerance_kwh, kwh, 0.0) for kwh in (-least_kwh, most_kwh - size_kwh)
        )
        spare_kw = schedule.short_time_headroom_kw[rows].sum(axis=1) - carried_kw
        at_edge = stalling(schedule.fleets.take(rows), output_kw, spare_kw)
        return cls(schedule, lacking, overflow, at_edge)

    @property
    def failing(self) -> Flags:
        return np.asarray(((self.lacking_kwh + self.overflow_kwh > 0) | self.stalling).any(axis=1))

    def words(self, place: int, unit: int) -> Iterator[str]:
        name = self.schedule.assets[unit].name
        for what, kwh in (("energy", self.lacking_kwh), ("room", self.overflow_kwh)):
            if kwh[place, unit]:
                yield f"{name} lacks {kwh[place, unit]:.3g} kWh of {what} for a quarter of an hour"
        if self.stalling[place, unit]:
            yield STALLING.format(unit=name)


def saturation(schedule: Schedule, row: int, unit: int, asked_kw: float, rising: bool) -> str:
    """Why a unit did not give what it was asked for."""
    name = schedule.assets[unit].name
    room_kw = (schedule.short_time_headroom_kw if rising else schedule.footroom_kw)[row, unit]
    if room_kw >= 0.05:
        way = "headroom" if rising else "room to turn down"
        # In a collapse the demand has no bound, and its value says nothing.
        endless = asked_kw > 100 * schedule.units(row)[unit].capacity_kw
        asked = "more" if endless else f"{asked_kw:.1f} kW"
        return f"{name} has only {room_kw:.1f} kW of {way} and is asked for {asked}"
    if not rising:
        output_kw = round(schedule.output_kw[row, unit], 1) + 0
        return f"{name} cannot turn down: it is at {output_kw:g} kW"
    available_kw = round(schedule.available_kw[row, unit], 1)
    return f"{name} has no headroom: {available_kw:g} kW available" + (
        ", all in use" if available_kw else ""
    )


def circumstances(schedule: Schedule, row: int) -> Iterator[str]:
    """What helps to explain a failing hour, without being a fault itself."""
    shed_kw, lost_kw = schedule.shed_kw[row], schedule.grid_kw[row]
    if shed_kw > max(lost_kw, 0.0) + 0.05:
        yield f"{shed_kw:,.1f} kW is shed, which leaves a surplus of {shed_kw - lost_kw:,.1f} kW"
    if empty := [schedule.names[n] for n in np.flatnonzero(np.asarray(schedule.too_empty)[row])]:
        yield (
            f"{listing(empty)} cannot respond: a battery forms the grid only with"
            f" {100 * FORMING_LEVEL:g} % of its storage at both ends of the hour"
        )


def timer_usage(
    schedule: Schedule, relay_held: Floats, overtime_s: Floats, rows: Indices | slice = slice(None)
) -> Floats:
    """As (hours, 2): the greatest share of a relay's setting, and of a time in overload."""
    frequency_hz = schedule.case.spec.frequency_hz
    allowed = [relay.trip.allowed_excursion(frequency_hz) for relay in schedule.relays]
    shares = relay_held / allowed, overtime_s / schedule.fleets.overload_s[rows]
    return np.column_stack([np.fmax.reduce(each, axis=1, initial=0.0) for each in shares])

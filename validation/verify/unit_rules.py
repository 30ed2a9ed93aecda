"""What the units lack in an event, of energy or of room, in either model's verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.events.limits import stalling
from dynamics.events.verdict import STALLING, Reason
from dynamics.response import Response
from planner.case.schema.unit_spec import FORMING_LEVEL
from planner.errors import listing
from planner.problem.problem import RIDE_THROUGH_H
from validation.schedules.schedule import Schedule


@dataclass(frozen=True)
class UnitFaults:
    """Arrays are (hours, units)."""

    schedule: Schedule
    #: The energy, and the room for energy, that each battery lacks.
    lacking_kwh: Floats
    overflow_kwh: Floats
    #: The gensets that the least further load would stall.
    stalling: Flags

    @classmethod
    def of(cls, schedule: Schedule, found: Response) -> UnitFaults:
        rise_kw = np.minimum(found.rise_kw, schedule.headroom_kw)
        fall_kw = np.minimum(found.fall_kw, schedule.footroom_kw)
        if not found.on_network:
            # A swing back is over in a moment, but what a drop of load leaves can last.
            importing, armed = schedule.lost_kw[:, None] >= 0, schedule.shed_kw[:, None] > 0
            rise_kw, fall_kw = rise_kw * (importing | armed), fall_kw * (~importing | armed)
        output_kw, eta = schedule.output_kw * ~schedule.removed, schedule.per_unit("efficiency")
        start_kwh, end_kwh = schedule.level_kwh, schedule.end_level_kwh
        size_kwh, kwh_per_kw = schedule.per_unit("storage_kwh"), RIDE_THROUGH_H / eta
        least_kwh = np.minimum(start_kwh, end_kwh) - kwh_per_kw * (output_kw + rise_kw)
        most_kwh = np.maximum(start_kwh, end_kwh) - kwh_per_kw * (output_kw - fall_kw)
        tolerance_kwh = 1e-3 * kwh_per_kw * np.maximum(rise_kw, fall_kw) + 1e-5 * size_kwh + 1e-5
        empty_kwh, full_kwh = schedule.per_unit("empty_kwh"), schedule.per_unit("full_kwh")
        beyond_kwh = empty_kwh - least_kwh, most_kwh - full_kwh
        lacking, overflow = (np.where(kwh > tolerance_kwh, kwh, 0.0) for kwh in beyond_kwh)
        most_kw = schedule.short_time_headroom_kw + output_kw - schedule.shaded_kw
        spare_kw = ((most_kw - found.settled_kva.real) * schedule.responding).sum(axis=1)
        return cls(schedule, lacking, overflow, stalling(schedule.fleets, output_kw, spare_kw))

    @property
    def failing(self) -> Flags:
        return np.asarray(((self.lacking_kwh + self.overflow_kwh > 0) | self.stalling).any(axis=1))

    def words(self, row: int, unit: int) -> Iterator[str]:
        name = self.schedule.assets[unit].name
        for what, kwh in (("energy", self.lacking_kwh), ("room", self.overflow_kwh)):
            if kwh[row, unit]:
                lacks = f"{name} lacks {kwh[row, unit]:.3g} kWh of {what}"
                yield Reason(f"{lacks} for a quarter of an hour", "battery_energy")
        if self.stalling[row, unit]:
            yield Reason(STALLING.format(unit=name), "engine_stall")


def lacking_kw(schedule: Schedule, found: Response) -> Floats:
    """What the responding units must make up. On a network, an exchange is the power flow's."""
    return found.lost_kva.real if schedule.event.opens_tie else schedule.lost_kw


def short_of_room(schedule: Schedule, found: Response) -> Flags:
    """As (2, hours, units): those asked for more than their room to fall, and to rise."""
    noticed_kw = (
        1e-3 * np.fmax(np.abs(lacking_kw(schedule, found)), schedule.shed_kw)[:, None] + 1e-5
    )
    rooms_kw = np.array([schedule.footroom_kw, schedule.short_time_headroom_kw])
    return np.array([found.fall_kw, found.rise_kw]) > rooms_kw + noticed_kw


def saturation(schedule: Schedule, row: int, unit: int, asked_kw: float, rising: bool) -> str:
    """Why a unit did not give what it was asked for."""
    name = schedule.assets[unit].name
    room_kw = (schedule.short_time_headroom_kw if rising else schedule.footroom_kw)[row, unit]
    if room_kw >= 0.05:
        way = "headroom" if rising else "room to turn down"
        # In a collapse the demand has no bound, and its value says nothing.
        endless = asked_kw > 100 * schedule.units(row)[unit].capacity_kw
        asked = "more" if endless else f"{asked_kw:.1f} kW"
        lack = f"has only {room_kw:.1f} kW of {way} and is asked for {asked}"
    elif rising:
        available_kw = round(schedule.available_kw[row, unit], 1)
        lack = f"has no headroom: {available_kw:g} kW available" + ", all in use" * bool(
            available_kw
        )
    else:
        lack = f"cannot turn down: it is at {round(schedule.output_kw[row, unit], 1) + 0:g} kW"
    return Reason(f"{name} {lack}", "no_room")


def circumstances(schedule: Schedule, row: int) -> Iterator[str]:
    """What helps to explain a failing hour, without being a fault itself."""
    shed_kw, lost_kw = schedule.shed_kw[row], schedule.grid_kw[row]
    if shed_kw > max(lost_kw, 0.0) + 0.05:
        surplus = f"a surplus of {shed_kw - lost_kw:,.1f} kW"
        yield Reason(f"{shed_kw:,.1f} kW is shed, which leaves {surplus}", "surplus")
    if empty := [schedule.names[n] for n in np.flatnonzero(np.asarray(schedule.too_empty)[row])]:
        above = " above min_soc" * bool(schedule.per_unit("min_soc").any())
        yield (
            f"{listing(empty)} cannot respond: a battery forms the grid only with"
            f" {100 * FORMING_LEVEL:g} % of its storage{above} at both ends of the hour"
        )

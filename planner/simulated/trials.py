"""Simulates a fleet through one event, with one unit lost, at one corner of what is not known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.events.actions import Event
from dynamics.events.limits import limits_of, stalling
from dynamics.events.verdict import STALLING, Reason, failures, names_in, usage
from dynamics.island import Island, OperatingPoints
from dynamics.metrics import NEGLIGIBLE_KW
from dynamics.response import Response
from dynamics.simulation import simulate
from dynamics.units import Fleets
from planner.case.case import Asset, Case
from planner.case.schema.event_spec import EventSpec
from planner.case.uncertainty import Corner, corners
from planner.plan.at_rest import balanced, shares_of
from planner.problem.problem import RIDE_THROUGH_H

_SHORT_OF_ENERGY = "{unit} cannot keep up its response for 15 minutes"


class States(NamedTuple):
    """Hours as they are planned, as (hours, units) or (hours, loads)."""

    output_kva: Complexes
    responding: Flags
    available_kw: Floats
    #: The lower and the higher of each battery's levels at the two ends of the hour.
    least_kwh: Floats
    most_kwh: Floats
    load_kw: Floats
    armed: Flags
    #: (hours,): what the lines lose, where the event is simulated without them.
    loss_kw: Floats

    def take(self, rows: Any) -> States:
        return States._make(values[rows] for values in self)


class Tried(NamedTuple):
    response: Response
    #: (hours, units): how far each goes above and below its schedule, and above it for long.
    rise_kw: Floats
    fall_kw: Floats
    lasting_kw: Floats
    points: OperatingPoints


class Trial:
    """`units` are places among the case's assets, and `lost` is a place among those, or -1."""

    def __init__(self, corner: Corner, units: Indices, event: EventSpec, lost: int = -1) -> None:
        self.corner, self.event, self.lost, case = corner, event, lost, corner.case
        assets = [case.assets[u] for u in units]
        self.specs = [asset.spec for asset in assets]
        planned_kw = {unit.name: unit.capacity_kw for unit in case.spec.units}
        #: Each unit's capacity here, as a share of the planned one.
        self._size = np.array([spec.capacity_kw / planned_kw[spec.name] for spec in self.specs])
        #: The unit that each simulated one is part of, and its share. A bank loses one copy.
        self._whole, self._share = np.arange(len(assets)), np.ones(len(assets))
        self._gone = lost
        if lost >= 0 and (copies := assets[lost].spec.copies) > 1:
            self._whole, self._gone = np.append(self._whole, lost), len(assets)
            self._share = np.append(self._share, 1 / copies)
            self._share[lost] -= 1 / copies
            assets.append(_with_copies(assets[lost], 1))
            assets[lost] = _with_copies(assets[lost], copies - 1)
        self._assets, self._island = assets, case.island(assets)
        self._frequency_limits, voltages = case.limits_in(event)
        self.island = self._actions(0).on(self._island)
        self.limits = limits_of(self.island, self._frequency_limits, voltages)

    def _actions(self, count: int) -> Event:
        specs = [asset.spec for asset in self._assets]
        return self.event.as_event(self._island, specs, np.full(count, self._gone))

    @cached_property
    def _unlimited(self) -> Island:
        """A converter at its limit can lose the voltage at once, so tangents are to its peak."""
        return self._island.without_current_limits()

    def _of(self, key: str) -> Floats:
        return np.array([getattr(spec, key) or 0.0 for spec in self.specs], dtype=float)

    @property
    def margin(self) -> float:
        """The share of each limit that is kept free. An event that is no step is less exact."""
        return 0.0 if self.event.is_step else 0.01

    @property
    def place(self) -> str:
        """Which event this is, to stand before a reason; empty if it is the case's only one."""
        words = [f"in the event '{self.event.name}'"] * bool(self.corner.case.spec.events)
        words += [f"with {self._assets[self._gone].name} lost"] if self.lost >= 0 else []
        words += ["at a corner of [uncertainty]"] * (not self.corner.is_planned)
        return "".join(f"{each}, " for each in words)

    def happens(self, states: States) -> Flags:
        """The hours in which there is anything to simulate."""
        if self.lost < 0:
            return np.ones(len(states.loss_kw), dtype=bool)
        gives = np.abs(states.output_kva[:, self.lost]) > NEGLIGIBLE_KW
        return np.asarray(gives | states.responding[:, self.lost])

    def sure_kw(self, states: States) -> Floats:
        """What each unit has available here. One that responds counts on no more sun than least."""
        off = self._of("varies") * (self.corner.availability - 1)
        sun = 1 + np.where(states.responding, -np.abs(off), off)
        sun = sun * self._size
        return np.asarray(np.minimum(states.available_kw * sun, self._of("capacity_kw")))

    def simulate(self, states: States, *, clipped: bool) -> Tried:
        """Without `clipped` no unit meets a limit, so that the results vary smoothly."""
        case, points = self.corner.case, self._points(states, clipped)
        found = simulate(
            self._island if clipped else self._unlimited,
            points,
            self._actions(len(points)),
            on_network=case.needs_phasor,
            limits=self.limits,
            rocof_window_s=self._frequency_limits.rocof_window_s,
        )
        own = slice(len(self.specs))
        share = self._share[own]
        moved_kw = points.output_kva.real[:, own] / share - states.output_kva.real
        swings_kw = found.rise_kw, found.fall_kw, found.lasting_rise_kw
        rise_kw, fall_kw, lasting_kw = (each[:, own] / share for each in swings_kw)
        return Tried(found, rise_kw + moved_kw, fall_kw - moved_kw, lasting_kw + moved_kw, points)

    def _points(self, states: States, clipped: bool) -> OperatingPoints:
        corner, case, island = self.corner, self.corner.case, self._island
        available_kw, planned_kw = self.sure_kw(states), states.output_kva.real
        # More sun is taken to raise every output, as it does those that are not curtailed.
        sun = 1 + self._of("varies") * ~states.responding * max(corner.availability - 1, 0)
        output_kw = planned_kw * sun
        if not corner.is_planned:
            within_kw = output_kw.clip(self._of("floor_kw"), available_kw)
            output_kw = np.where(states.responding, output_kw, within_kw)
        output_kw, kvar, planned_kw, available_kw, floor_kw = (
            values[..., self._whole] * self._share
            for values in (
                *(output_kw, states.output_kva.imag, planned_kw),
                *(available_kw, self._of("floor_kw")),
            )
        )
        members, load_kw = states.responding[:, self._whole], states.load_kw * corner.load
        armed = states.armed & self.event.opens_tie
        loads = case.loads_on_network(load_kw, armed)
        points = OperatingPoints(
            output_kva=output_kw + 1j * kvar,
            responding=members,
            headroom_kw=available_kw,
            footroom_kw=available_kw,
            availability_kw=available_kw,
            **loads,
        )
        lacking_kw = load_kw.sum(axis=1) + np.nan_to_num(states.loss_kw) - output_kw.sum(axis=1)
        range_kw = (floor_kw, available_kw) if clipped else (-np.inf, np.inf)
        if self.event.opens_tie:
            points = replace(points, exchange_kw=lacking_kw)
        else:
            error_kw = (load_kw - states.load_kw).sum(axis=1) + (planned_kw - output_kw).sum(axis=1)
            rated_kw = members * np.array([unit.capacity_kw for unit in island.units])
            output_kva = points.output_kva + shares_of(rated_kw) * error_kw[:, None]
            points = self._at_rest(
                replace(points, output_kva=output_kva), lacking_kw - error_kw, range_kw
            )
        output_kw = points.output_kva.real
        return replace(
            points, headroom_kw=range_kw[1] - output_kw, footroom_kw=output_kw - range_kw[0]
        )

    def _at_rest(
        self, points: OperatingPoints, lacking_kw: Floats, range_kw: Any
    ) -> OperatingPoints:
        island, count = self._island, len(points)
        forming = Fleets.of(island.units, points.responding).forming
        if self.corner.case.needs_phasor:
            output_kva, voltage_pu = balanced(island, points, forming, range_kw, np.ones(count))
            return replace(points, output_kva=output_kva, voltage_pu=voltage_pu)
        shares = shares_of(forming * np.array([each.rating_kva for each in island.connections]))
        output_kva = points.output_kva + shares * lacking_kw[:, None]
        return replace(points, output_kva=output_kva, exchange_kw=np.zeros(count))

    def judge(self, states: States) -> tuple[list[str], Floats]:
        """Why each hour fails, with none of the verifier's allowance, and its share of a limit."""
        tried = self.simulate(states, clipped=True)
        found, names = tried.response, self._island.names
        # Time outside a range jumps with the least change, so the planner keeps well inside it.
        overload_s = found.overload_s * (1 + self.event.is_step)
        found = replace(found, overload_s=overload_s, overtime_s=1.02 * found.overtime_s)
        reasons = failures(self.island, found, self.limits, allowance=-self.margin)
        for words, name, broken in (
            ("{unit} is beyond its range before the event", "overload", self._beyond(tried)),
            (_SHORT_OF_ENERGY, "battery_energy", self._short_of_energy(states, tried)),
            (STALLING, "engine_stall", self._stalling(tried)),
        ):
            for row, unit in np.argwhere(broken):
                reasons[row] = reasons[row] or Reason(words.format(unit=names[unit]), name)
        placed: list[str] = [why and Reason(self.place + why, *names_in(why)) for why in reasons]
        return placed, usage(found, self.limits).max(axis=1)

    def _beyond(self, tried: Tried) -> Flags:
        """The units that cannot take their share of the forecast's error."""
        points, slack_kw = tried.points, 1e-4 * self._of("capacity_kw")[self._whole]
        beyond = np.minimum(points.headroom_kw, points.footroom_kw) < -slack_kw
        return np.asarray(beyond & points.responding & (not self.corner.is_planned))

    def _stalling(self, tried: Tried) -> Flags:
        points, specs = tried.points, [asset.spec for asset in self._assets]
        staying = points.responding & (np.arange(len(specs)) != self._gone)
        left = self.event.share_left(specs) + self._of("overload_factor")[self._whole] - 1
        spare_kw = (points.available_kw * left - tried.response.settled_kva.real) * staying
        fleets = Fleets.of(self._island.units, staying)
        return stalling(fleets, points.output_kva.real, spare_kw.sum(axis=1))

    def _short_of_energy(self, states: States, tried: Tried) -> Flags:
        size_kwh, output_kw = self._of("storage_kwh"), states.output_kva.real
        kwh_per_kw = RIDE_THROUGH_H / self._of("efficiency")
        most_kw = np.minimum(
            output_kw + tried.rise_kw,
            states.available_kw * self._size * self._of("overload_factor"),
        )
        least_kw = np.maximum(output_kw - tried.fall_kw, self._of("floor_kw"))
        lacking_kwh = np.maximum(
            kwh_per_kw * most_kw + self._of("empty_kwh") - states.least_kwh,
            -kwh_per_kw * least_kw - self._of("full_kwh") + states.most_kwh,
        )
        staying = np.arange(len(size_kwh)) != self._gone
        return np.asarray((size_kwh > 0) & staying & (lacking_kwh > 5e-6 * size_kwh))


def _with_copies(bank: Asset, count: int) -> Asset:
    spec = bank.spec.as_bank(count)
    return replace(bank, spec=spec, unit=spec.as_unit(bank.name))


def trials(case: Case, units: Indices, events: Sequence[EventSpec]) -> list[Trial]:
    """Each of these events, with each unit that it loses, at each corner. The planned is first."""
    specs = [case.assets[u].spec for u in units]
    return [
        Trial(corner, units, event, lost)
        for corner in corners(case, units)
        for event in events
        for lost in np.flatnonzero(event.lost_in_turn(specs)).tolist()
        or [-1] * (not event.lost_in_turn([a.spec for a in case.assets]).any())
    ]

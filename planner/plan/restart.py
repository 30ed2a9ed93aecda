"""The restart of a site that has gone dark, for the planner and the verifier alike.

The units that can form the grid start, and pick up the critical loads one at a time. Each step
begins from the island at rest, in which they share the load by their available power.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events import kinds
from dynamics.events.actions import Event
from dynamics.events.limits import Limit, limits_of, stalling
from dynamics.events.verdict import STALLING, Reason, failures, joined, names_in, usage
from dynamics.island import Island, OperatingPoints
from dynamics.metrics import LIMIT_TOLERANCE, NEGLIGIBLE_KW
from dynamics.response import Response
from dynamics.simulation import TIGHT_TOLERANCE, TOLERANCE, simulate
from dynamics.units import Fleets
from planner.case.case import Asset, Case
from planner.case.schema.load_spec import MOTOR_LIMITS
from planner.case.schema.motor_spec import motor_of
from planner.case.uncertainty import Corner
from planner.plan.at_rest import balanced, shares_of
from planner.problem.problem import RIDE_THROUGH_H

NO_STARTER = "no unit can form the grid: none has power available, or a battery lacks its 2 %"
#: A step has settled once the frequency stays this share of `qss_hz` from its final value.
#: It takes a second at least.
_SETTLED_SHARE = 0.1
_TIMES_S = np.geomspace(1, 120, 40)
#: The planner keeps this far inside the limits of a load step, and of a motor's start.
_MARGINS = 1e-3, 0.01
#: A step that passes with this share of a limit is simulated again, with a tighter tolerance.
_NARROW = 0.99


def can_restart(asset: Asset) -> bool:
    return asset.unit.forms_grid and asset.spec.fuel_kwh != 0


class Step(NamedTuple):
    """A load is picked up. The powers are (hours,), and `before_kw` is (hours, loads)."""

    load: int
    words: str
    before_kw: Floats
    switched_kw: Floats
    motor_kw: Floats

    def take(self, rows: Indices) -> Step:
        return Step(self.load, self.words, *(each[rows] for each in self[2:]))


def steps_of(case: Case, load_kw: Floats) -> Iterator[Step]:
    """The critical loads in the case's order. Only on a network does a motor start from rest."""
    before_kw, none = np.zeros(load_kw.shape), np.zeros(len(load_kw))
    for n, load in enumerate(case.spec.loads):
        whole_kw = load_kw[:, n] * load.is_critical
        motor_kw = whole_kw * load.motor_share * case.needs_phasor
        parts = [(load.name, whole_kw - motor_kw, motor_kw)]
        if load.largest_motor_kw is not None and case.needs_phasor:
            motor_kw = (whole_kw * (load.motor_share or 1)).clip(max=load.largest_motor_kw)
            parts = [(load.name, whole_kw - motor_kw, none)]
            parts += [(f"the largest motor of {load.name}", none, motor_kw)]
        for words, switched_kw, started_kw in parts:
            yield Step(n, words, before_kw.copy(), switched_kw, started_kw)
            before_kw[:, n] += switched_kw + started_kw


@dataclass(frozen=True, eq=False)
class Restarts:
    """What each hour's restart comes to, up to the first step that fails."""

    reasons: NDArray[np.object_]
    #: The greatest share of any limit, and the step and the corner that use it.
    usage: Floats
    step: Indices
    corner: Indices
    #: (hours, 3): the worst of each over the steps.
    metrics: Floats
    #: From the blackout until the last step has settled; NaN if it was not timed.
    dark_s: Floats
    #: (hours, units): those that start, and what each battery must hold for that.
    started: Flags
    needed_kwh: Floats

    @classmethod
    def of_none(cls, hours: int, units: int) -> Restarts:
        """With no step taken."""
        places, of_units = np.zeros((2, hours), dtype=np.intp), np.zeros((hours, units))
        reasons, dark_s = np.full(hours, "", dtype=object), np.full(hours, np.nan)
        figures = np.zeros(hours), places[0], places[1], np.zeros((hours, 3)), dark_s
        return cls(reasons, *figures, of_units > 0, of_units)

    @property
    def failing(self) -> Flags:
        return self.reasons.astype(bool)

    def put(self, rows: Indices, other: Restarts, theirs: Flags | slice = slice(None)) -> None:
        for own, values in zip(vars(self).values(), vars(other).values(), strict=True):
            own[rows[theirs]] = values[theirs]


@dataclass(frozen=True, eq=False)
class Restart:
    """Some hours of these `units`, as (hours, units) and (hours, loads)."""

    corners: Sequence[Corner]
    units: Sequence[Asset]
    available_kw: Floats
    load_kw: Floats
    #: Where the units' data differ from hour to hour.
    fleets: Fleets | None = None

    def __len__(self) -> int:
        return len(self.load_kw)

    def take(self, rows: Indices) -> Restart:
        fleets = None if self.fleets is None else self.fleets.take(rows)
        return Restart(
            self.corners, self.units, self.available_kw[rows], self.load_kw[rows], fleets
        )

    @property
    def names(self) -> list[str]:
        return [asset.name for asset in self.units]

    def assets(self, corner: int = 0) -> Sequence[Asset]:
        if self.corners[corner].is_planned:
            return self.units
        known = {asset.name: asset for asset in self.corners[corner].case.assets}
        return [known[name] for name in self.names]

    def of(self, key: str) -> Floats:
        return np.array([getattr(asset.spec, key) or 0.0 for asset in self.assets()], dtype=float)

    @property
    def able(self) -> Flags:
        return np.asarray(
            (self.available_kw > 0) & np.array([*map(can_restart, self.assets())], bool)
        )

    def steps(self, corner: int) -> list[Step]:
        return list(steps_of(self.corners[corner].case, self.load_kw * self.corners[corner].load))

    def judge(self, level_kwh: Floats) -> Restarts:
        """With these levels. Where the batteries spoil a restart, the other units try alone."""
        stores, slack_kwh = self.of("storage_kwh") > 0, 1e-5 + 5e-6 * self.of("storage_kwh")
        started = self.able & (~stores | (level_kwh + slack_kwh >= self.of("least_level_kwh")))
        found = self.attempt(started, planning=False)
        for row, unit in np.argwhere(started & stores & (level_kwh + slack_kwh < found.needed_kwh)):
            found.reasons[row] = found.reasons[row] or Reason(
                f"{self.names[unit]} holds {level_kwh[row, unit]:,.1f} kWh, and needs"
                f" {found.needed_kwh[row, unit]:,.1f} to form the grid and keep up its output for"
                " 15 minutes",
                "battery_energy",
            )
        others = started & ~stores
        rows = np.flatnonzero(found.failing & others.any(axis=1) & (started & stores).any(axis=1))
        alone = self.take(rows).attempt(others[rows], planning=False)
        found.put(rows, alone, ~alone.failing)
        return found

    def attempt(self, started: Flags, *, planning: bool) -> Restarts:
        """By these units, whatever they hold. For `planning` it has a margin, and is not timed."""
        count, kwh_per_kw = len(self), RIDE_THROUGH_H / self.of("efficiency")
        found, peak_kw = Restarts.of_none(*started.shape), np.zeros(started.shape)
        reasons, shares, metrics = found.reasons, found.usage, found.metrics
        reasons[~started.any(axis=1)] = Reason(NO_STARTER, "no_grid")
        steps_s = np.zeros((len(self.corners), count))
        for c, corner in enumerate(self.corners):
            at = "at a corner of [uncertainty], " * (not corner.is_planned)
            for s, step in enumerate(self.steps(c)):
                size_kw = step.switched_kw + step.motor_kw
                if not len(rows := np.flatnonzero((size_kw > NEGLIGIBLE_KW) & (reasons == ""))):
                    continue
                tried = self.take(rows).tried(c, step.take(rows), started[rows], planning=planning)
                for row, why in zip(rows, tried.reasons, strict=True):
                    words = f"{at}picking up {step.words} ({size_kw[row]:,.1f} kW), {why}"
                    reasons[row] = why and Reason(words, *names_in(why))
                worse = rows[(tried.usage > shares[rows]) | (reasons[rows] != "")]
                found.step[worse], found.corner[worse] = s, c
                shares[rows] = np.maximum(shares[rows], tried.usage)
                metrics[rows] = np.maximum(metrics[rows], tried.metrics)
                peak_kw[rows] = np.maximum(peak_kw[rows], tried.peak_kw)
                steps_s[c, rows] += tried.settled_s
        needed_kwh = (self.of("least_level_kwh") + kwh_per_kw * peak_kw) * started
        dark_s = (self.of("start_delay_s") * started).max(axis=1, initial=0) + steps_s.max(axis=0)
        dark_s[reasons != ""], metrics[~started.any(axis=1)] = np.nan, np.nan
        needed_kwh *= self.of("storage_kwh") > 0
        return replace(found, dark_s=dark_s, started=started, needed_kwh=needed_kwh)

    def tried(
        self, corner: int, step: Step, started: Flags, *, planning: bool, tight: bool = False
    ) -> _Tried:
        time_s = None if planning else _TIMES_S
        run = self.simulate(corner, step, started, time_s, TIGHT_TOLERANCE if tight else TOLERANCE)
        found, points, margin = run.response, run.points, _MARGINS[bool(step.motor_kw.any())]
        allowance = -margin if planning else LIMIT_TOLERANCE
        reasons = failures(run.island, found, run.limits, allowance=allowance)
        assert points.fleets is not None
        most_kw = points.available_kw * self.of("overload_factor")
        spare_kw = ((most_kw - found.settled_kva.real) * started).sum(axis=1)
        for row, unit in np.argwhere(stalling(points.fleets, points.output_kva.real, spare_kw)):
            why = Reason(STALLING.format(unit=self.names[unit]), "engine_stall")
            reasons[row] = reasons[row] or why
        # A machine's damping would let it settle above its available power.
        load_kw = step.before_kw.sum(axis=1) + step.switched_kw + step.motor_kw
        short_kw = load_kw - points.available_kw.sum(axis=1)
        for row in np.flatnonzero(short_kw > (0 if planning else NEGLIGIBLE_KW)):
            words = f"the loads are {short_kw[row]:,.4g} kW above the power available"
            reasons[row] = joined(Reason(words, "overload"), reasons[row])
        shares = usage(found, run.limits).max(axis=1)
        peak_kw = np.fmin(points.output_kva.real + found.rise_kw, most_kw)
        settled_s = np.full(len(self), np.nan)
        if not planning:
            band_hz = _SETTLED_SHARE * self.corners[corner].case.restart_limits[0].qss_hz
            moving = np.abs(found.deviation_hz - found.deviation_hz[:, -1:]) > band_hz
            settled_s = np.where(moving[:, :-1], _TIMES_S[1:], _TIMES_S[0]).max(axis=1)
            run_up_s = np.where(np.isfinite(found.run_up_s), found.run_up_s, 0.0)
            settled_s = np.maximum(settled_s, run_up_s.max(axis=1, initial=0))
            rows = np.flatnonzero((shares > _NARROW) & [not why for why in reasons])
            if len(rows) and not tight:
                again = self.take(rows).tried(
                    corner, step.take(rows), started[rows], planning=False, tight=True
                )
                for row, reason in zip(rows, again.reasons, strict=True):
                    reasons[row] = reason
        return _Tried(reasons, shares, found.metrics, peak_kw, settled_s)

    def simulate(
        self,
        corner: int,
        step: Step,
        started: Flags,
        time_s: Floats | None = None,
        tolerance: float = TOLERANCE,
    ) -> Simulated:
        case, island = self.corners[corner].case, self._island(corner, step)
        event, points = _event(case, island, step), self._at_rest(corner, island, step, started)
        frequency, voltages = case.restart_limits
        limits = limits_of(event.on(island), frequency, voltages)
        found = simulate(
            island,
            points,
            event,
            on_network=case.needs_phasor,
            limits=limits,
            rocof_window_s=frequency.rocof_window_s,
            time_s=time_s,
            tolerance=tolerance,
        )
        return Simulated(event.on(island), points, limits, found)

    def _island(self, corner: int, step: Step) -> Island:
        """Without the relays of the loads that are still off."""
        case = self.corners[corner].case
        island = case.island(self.assets(corner))
        on = {load.name for load in case.spec.loads[: step.load + 1] if load.is_critical}
        return replace(island, relays=[x for x in island.relays if x.unit >= 0 or x.owner in on])

    def _at_rest(self, corner: int, island: Island, step: Step, started: Flags) -> OperatingPoints:
        case, sun = self.corners[corner].case, min(self.corners[corner].availability, 1.0)
        available_kw = self.available_kw * np.where(self.of("varies"), sun, 1.0) * started
        output_kw = shares_of(available_kw) * step.before_kw.sum(axis=1, keepdims=True)
        own = Fleets.of(island.units, started) if self.fleets is None else self.fleets.only(started)
        floor_kw = self.of("floor_kw") * started
        points = OperatingPoints(
            output_kva=output_kw + 0j,
            responding=started,
            headroom_kw=available_kw,
            footroom_kw=available_kw,
            availability_kw=available_kw,
            fleets=own,
            **case.loads_on_network(step.before_kw),
        )
        if case.needs_phasor:
            at_rest = balanced(
                island, points, started, (floor_kw, available_kw), np.ones(len(self))
            )
            points = replace(points, output_kva=at_rest[0], voltage_pu=at_rest[1])
        else:
            points = replace(points, exchange_kw=np.zeros(len(self)))
        output_kw = points.output_kva.real
        return replace(
            points, headroom_kw=(available_kw - output_kw).clip(0), footroom_kw=output_kw - floor_kw
        )


class Simulated(NamedTuple):
    island: Island
    points: OperatingPoints
    limits: Sequence[Limit]
    response: Response


class _Tried(NamedTuple):
    reasons: list[str]
    usage: Floats
    metrics: Floats
    peak_kw: Floats
    settled_s: Floats


def _event(case: Case, island: Island, step: Step) -> Event:
    load = case.spec.loads[step.load]
    bus = island.buses[case.bus_number(load.bus)]
    switched = kinds.load_step(bus, np.asarray(step.switched_kw * complex(1, load.kvar_per_kw)))
    if not step.motor_kw.any():
        return switched
    motor = motor_of(load.motor, island.frequency_hz)
    own = load.model_dump(include=set(MOTOR_LIMITS), exclude_none=True)
    # The actions take a power for each point as readily as one for all.
    start = kinds.motor_start(load.name, bus, step.motor_kw, motor, **own)  # type: ignore[arg-type]
    return replace(start, actions=[*switched.actions, *start.actions])

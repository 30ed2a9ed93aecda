"""Each event as the linear model has it: an amount of kW, and the set that must make it up."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Case
from planner.case.schema.event_spec import EventSpec
from planner.problem.problem import Problem


class Powers(NamedTuple):
    """Of one hour in the model, or as arrays over a plan's hours. Units go by their places."""

    exchange_kw: Any
    output_kw: Mapping[int, Any]
    #: How far a unit's output is above a share of its available power; 0 if it is not.
    beyond_kw: Callable[[int, float], Any]


@dataclass(frozen=True, eq=False)
class Contingency:
    """With no `event`, it is the forecast's error itself, which an island's units share."""

    #: With the event's own limits.
    case: Case
    event: EventSpec | None
    #: The asset of which one copy is lost, or -1.
    lost: int = -1
    #: 1 with the most load and the least sun, -1 with the opposite, and 0 as forecast.
    side: int = 0

    @property
    def lost_share(self) -> float:
        """Of that asset, which may be a bank. A unit that gives all that it has may have more."""
        spec = self.case.assets[self.lost].spec
        return (1 + self.case.uncertain_share("availability") * spec.varies) / spec.copies

    @property
    def shares_left(self) -> dict[int, float]:
        """Of the available power of each unit that the event or the forecast's error lowers."""
        specs = [asset.spec for asset in self.case.assets]
        if self.event and not self.event.opens_tie:
            left = self.event.share_left(specs)
        else:
            less = self.case.uncertain_share("availability") * (self.side > 0)
            left = 1 - less * np.array([spec.varies for spec in specs])
        return {n: float(share) for n, share in enumerate(left) if share < 1}

    def lost_kw(self, now: Powers, moved_kw: Callable[[int], Any]) -> Any:
        """`moved_kw` is what a unit gives beyond its schedule, for the forecast's error."""
        if self.lost >= 0:
            return self.lost_share * (now.output_kw[self.lost] + moved_kw(self.lost))
        left = self.shares_left
        shaded_kw = sum(now.beyond_kw(u, left[u]) for u in now.output_kw if u in left)
        if self.event and not self.event.opens_tie:
            return self.event.added_kw + shaded_kw
        lost_kw = now.exchange_kw + shaded_kw
        if load := self.side * self.case.uncertain_share("load"):
            lost_kw = lost_kw + load * (now.exchange_kw + sum(now.output_kw.values()))
        if sun := self.case.uncertain_share("availability") * (self.side < 0):
            varying = (kw for u, kw in now.output_kw.items() if self.case.assets[u].spec.varies)
            lost_kw = lost_kw - sun * sum(varying)
        return lost_kw

    def most_kw(self, problem: Problem, shares: Floats) -> tuple[Floats, Floats]:
        """The most that it can take away and add, as (sets, hours) or what broadcasts to that."""
        if self.lost >= 0:
            runs = (shares[:, [self.lost]] > 0) | ~problem.machines[self.lost]
            floor_kw = problem.per_asset("floor_kw")[self.lost]
            most_kw = problem.available_kw[self.lost] * runs, -floor_kw * runs
            return self.lost_share * most_kw[0], self.lost_share * most_kw[1]
        shaded_kw = sum((1 - k) * problem.available_kw[u] for u, k in self.shares_left.items())
        if self.event and not self.event.opens_tie:
            added_kw = np.array(self.event.added_kw)
            return added_kw.clip(min=0) + shaded_kw, (-added_kw).clip(min=0)
        load, sun = map(self.case.uncertain_share, ("load", "availability"))
        most_load_kw = (1 + problem.per_load("flexible_share")) * problem.demand_kw
        error_kw = load * (most_load_kw.sum(axis=0) + 2 * problem.loss_kw + 1)
        error_kw += sun * (problem.per_asset("varies") * problem.available_kw).sum(axis=0)
        return (
            problem.most_import_kw + error_kw * (self.side > 0),
            problem.most_export_kw + error_kw * (self.side < 0),
        )


def scheduled_events(case: Case) -> list[EventSpec]:
    """The events that start from the schedule, and not from the hour after an islanding."""
    return [event for event in case.events if event.opens_tie == case.has_grid]


def contingencies(case: Case, events: Sequence[EventSpec] | None = None) -> list[Contingency]:
    """Of the `scheduled_events`, unless others are given. Any errors of the forecast come first.

    A sag adds nothing that a linear model can see. A motor start and a cloud are taken as forecast.
    """
    events = scheduled_events(case) if events is None else events
    specs = [asset.spec for asset in case.assets]
    sides = (1, -1) if any(map(case.uncertain_share, ("load", "availability"))) else (0,)
    in_island = any(not event.opens_tie for event in events)
    found = [Contingency(case, None, side=side) for side in sides if side and in_island]
    for event in (event for event in events if event.is_step or not event.opens_tie):
        spec = case.spec.model_copy(update={"limits": event.limits.over(case.spec.limits)})
        own = replace(case, spec=spec) if event.limits.are_given else case
        losses = np.flatnonzero(event.lost_in_turn(specs)).tolist() or [-1]
        found += [
            Contingency(own, event, lost, side)
            for lost in losses
            for side in (sides if event.is_step else (0,))
        ]
    return found


def powers_of(problem: Problem, grid_kw: Floats, output_kw: Floats) -> Powers:
    return Powers(
        grid_kw,
        dict(enumerate(output_kw)),
        lambda u, share: (output_kw[u] - share * problem.available_kw[u]).clip(min=0),
    )

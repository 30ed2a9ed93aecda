"""Every event in every hour again, at the corners of [uncertainty] and at points inside it.

A **point** gives each parameter a place from -1 to 1 in its range. A corner has only -1 and 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events.verdict import Reason
from planner.case.schema.event_spec import EventSpec
from planner.case.uncertainty import box_of, likely_ends
from planner.case.variation import Parameter
from planner.problem.problem import RIDE_THROUGH_H
from validation.schedules.schedule import Schedule
from validation.schedules.variation import varied_schedule
from validation.verify.every_event import verify_events
from validation.verify.judging import Effort, InBox, Judged
from validation.verify.unverified import OUT_OF_TIME, behind, is_past
from validation.verify.verification import BOX, Verification

#: With up to so many parameters every corner is run in every hour, or in the scouting hours.
_EVERY_HOUR_UP_TO, _EVERY_CORNER_UP_TO = 3, 6
#: In a schedule of no more hours than this, they are all scouting hours.
_FEW_HOURS = 48
_MOST_CLIMBS = 4
#: The points inside share the hours between them, but each has at least so many.
_INSIDE, _HOURS_INSIDE = 8, 24
#: A share of a limit or of a unit's room below this is far from binding, and two this close tie.
_FAR, _TIE = 0.5, 1e-4
#: Above any share that is told apart from others.
_FAILS = 10.0


def with_box(
    found: Verification, given: Schedule, events: Sequence[EventSpec], effort: Effort
) -> Verification:
    """The last of `events` are those of `found`, and they start from the schedule `given`."""
    parameters = box_of(given.case, given.assets)
    if not (parameters and found.simulated):
        return found
    search = _Search(given, events, parameters, effort, found)
    every, count, notes = np.arange(len(given)), len(parameters), found.notes
    if count <= _EVERY_HOUR_UP_TO:
        for corner in likely_ends(parameters):
            search.run(corner, every)
    else:
        notes += search.scout()
    rng = np.random.default_rng(0)
    order, size = rng.permutation(every), max(-(-len(given) // _INSIDE), _HOURS_INSIDE)
    for n, point in enumerate(rng.uniform(-1, 1, (_INSIDE, count)).round(2)):
        search.run(point, np.unique(order.take(np.arange(size) + n * size, mode="wrap")))
    if given.case.needs_phasor:
        search.repeat_the_worst()
    first, *others = (
        replace(each, models=each.models | {BOX: worst.result()})
        for each, worst in zip((found.first, *found.others), search.worst, strict=True)
    )
    return replace(first, others=tuple(others), notes=notes)


class _Worst:
    """Of one event: each hour's worst values so far, and the point that is worst for it."""

    def __init__(self, planned: Verification) -> None:
        self.metrics = np.full((planned.hours, 3), np.nan)
        self.usage = np.zeros(planned.limit_usage.shape)
        self.severity, self.point = np.full(planned.hours, -1.0), np.zeros(planned.hours, np.intp)
        self.reasons, self.places = np.full((2, planned.hours), "", dtype=object)

    def add(self, found: Verification, rows: Indices, point: int, place: str) -> None:
        self.metrics[rows] = np.fmax(self.metrics[rows], found.verdict.metrics)
        self.usage[rows] = np.maximum(self.usage[rows], found.limit_usage * ~found.skipped[:, None])
        severity = _severity(found)
        for n in np.flatnonzero(severity > self.severity[rows]).tolist():
            row, why = rows[n], found.verdict.reasons[n]
            why = why or (found.restart.reasons[n] if found.restart else "")
            self.severity[row], self.point[row], self.places[row] = severity[n], point, place
            why = Reason(why, "no_balance") if n in found.schedule.broken_rules else why
            self.reasons[row] = why and behind(f"at {place}: ", why)

    def skip(self, rows: Indices) -> None:
        self.reasons[rows[~self.reasons[rows].astype(bool)]] = OUT_OF_TIME

    def result(self) -> InBox:
        return InBox(self.metrics, list(self.reasons), usage=self.usage, places=list(self.places))


class _Search:
    def __init__(
        self,
        given: Schedule,
        events: Sequence[EventSpec],
        parameters: Sequence[Parameter],
        effort: Effort,
        planned: Verification,
    ) -> None:
        self.given, self.events, self.parameters = given, events, parameters
        self.effort = replace(effort, progress=None, verdict_only=True)
        self.say, self.points = effort.say, list[Floats]()
        self.worst = [_Worst(each) for each in (planned.first, *planned.others)]

    def run(self, point: Floats, rows: Indices, *, repeats: bool = False) -> Floats:
        """Each hour's `_shares` there, for all events side by side; none if time has run out."""
        if is_past(self.effort.deadline):
            for worst in self.worst:
                worst.skip(rows)
            return np.zeros((len(rows), 0))
        self.points.append(point)
        self.say(f"Simulating [uncertainty] at point {len(self.points):,}")
        offs = point * [each.share for each in self.parameters]
        hours = varied_schedule(self.given.take(rows), self.parameters, 1 + offs)
        # A motor that an event starts is varied in the case's own list of events.
        own = {event.name: event for event in hours.events}
        events = [own[x.name] if x in self.given.events else x for x in self.events]
        found = verify_events(hours, events, replace(self.effort, repeats=repeats))
        results = (found.first, *found.others)[-len(self.worst) :]
        pairs = zip(self.parameters, offs, strict=True)
        place = ", ".join(f"{each.name} {100 * off:+.3g} %" for each, off in pairs)
        for worst, each in zip(self.worst, results, strict=True):
            worst.add(each, rows, len(self.points) - 1, place)
        return np.hstack([_shares(each) for each in results])

    def scout(self) -> tuple[str, ...]:
        """Try many corners in the hours nearest to a limit, and the worst of them in every hour.

        Returns a note that says how many, unless that is every corner in every hour.
        """
        every, count = np.arange(len(self.given)), len(self.parameters)
        # With all else at its worse end, most load and least sun, and the opposite.
        worse = np.array([each.worse_end for each in self.parameters])
        opening = [worse, np.where([each.is_forecast for each in self.parameters], -worse, worse)]
        opening = list(np.unique(opening, axis=0))
        rows = self._nearest_hours(np.hstack([self.run(each, every) for each in opening]))
        rows = every if len(every) <= _FEW_HOURS else rows
        tried, chosen = dict[tuple[float, ...], Floats](), list[tuple[float, ...]]()
        fresh = [*map(tuple, opening), *map(tuple, likely_ends(self.parameters))]
        fresh += product((-1.0, 1.0), repeat=count) if count <= _EVERY_CORNER_UP_TO else ()
        for _ in range(_MOST_CLIMBS):
            tried |= {
                x: self.run(np.array(x), rows) for x in dict.fromkeys(fresh) if x not in tried
            }
            if is_past(self.effort.deadline):
                self.run(worse, every)
                break
            chosen = _worst_corners(tried)
            fresh = [tuple(x) for corner in chosen for x in corner * (1 - 2 * np.eye(count))]
        chosen = [each for each in chosen if each not in map(tuple, opening)]
        for corner in chosen if len(rest := np.setdiff1d(every, rows)) else ():
            self.run(np.array(corner), rest)
        note = (
            f"Of the {2**count:,} corners of [uncertainty], {len(tried):,} were simulated in the"
            f" {len(rows):,} hours nearest to a limit. Each that was the worst there was then"
            " simulated in every hour."
        )
        return (note,) * (len(tried) * len(rows) < 2**count * len(every))

    def _nearest_hours(self, shares: Floats) -> Indices:
        """Among the hours of each responding set, armed or dark, those with most of each share."""
        given = self.given
        sets = [given.responding, given.shed_kw > 0, given.dark]
        sets += [] if given.island_responding is None else [given.island_responding]
        kinds = np.unique(np.column_stack(sets), axis=0, return_inverse=True)[1].ravel()
        found = []
        for rows in (np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)):
            most = shares[rows].max(axis=0)
            found += rows[
                shares[rows].argmax(axis=0)[most >= min(_FAR, most.max(initial=0))]
            ].tolist()
        return np.unique(found or [0])

    def repeat_the_worst(self) -> None:
        """Each passing hour's worst point again, with the checks of the integrator's tolerance."""
        for n, point in enumerate(self.points.copy()):
            near = [
                (x.point == n) & (x.severity > _FAR) & (x.severity < _FAILS) for x in self.worst
            ]
            if len(rows := np.flatnonzero(np.any(near, axis=0))):
                self.run(point, rows, repeats=True)


def _severity(found: Verification) -> Floats:
    """The share of the nearest limit, plus `_FAILS` if not verified and twice that if it fails."""
    nearest = found.limit_usage.max(axis=1).clip(max=_FAILS - 1)
    return np.asarray(nearest + _FAILS * found.failing + _FAILS * found.refuted)


def _shares(found: Verification) -> Floats:
    """What each hour uses of each limit, and of each unit's room in power and in energy."""
    hours, verdict = found.schedule, found.verdict
    assert isinstance(verdict, Judged)
    rise_kw, fall_kw = verdict.response.rise_kw, verdict.response.fall_kw
    output_kw, ends_kwh = hours.output_kw, (hours.level_kwh, hours.end_level_kwh)
    held_kwh = np.minimum(*ends_kwh) - hours.per_unit("empty_kwh")
    free_kwh = hours.per_unit("full_kwh") - np.maximum(*ends_kwh)
    needs = [
        (rise_kw, hours.short_time_headroom_kw),
        (fall_kw, hours.footroom_kw),
        (RIDE_THROUGH_H * (output_kw + rise_kw), held_kwh),
        (RIDE_THROUGH_H * (fall_kw - output_kw), free_kwh),
    ]
    shares = [found.limit_usage, *(need / room.clip(min=1e-3) for need, room in needs)]
    if found.restart:
        # Its limits are its own, so it is never taken to be far from them.
        shares.append(_FAR + found.restart.metrics / hours.frequency_limits.as_array())
    return np.nan_to_num(np.column_stack([*shares, found.failing])).clip(0, _FAILS)


def _worst_corners(tried: dict[tuple[float, ...], Floats]) -> list[tuple[float, ...]]:
    """Few corners, among which is the worst for each share that matters, in each hour."""
    shares = np.array([each.ravel() for each in tried.values()])
    most = shares.max(axis=0)
    is_worst: Flags = (shares >= most - _TIE)[:, most >= min(_FAR, most.max())]
    found = []
    while is_worst.size:
        found.append(best := int(is_worst.sum(axis=1).argmax()))
        is_worst = is_worst[:, ~is_worst[best]]
    return [list(tried)[n] for n in found]

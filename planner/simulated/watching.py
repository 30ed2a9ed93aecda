"""Which trials of which hours need tangents, as a day is corrected round by round."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.events.verdict import names_in
from planner.model.settings import Cut
from planner.plan.decisions import Operation
from planner.simulated.hours import Findings, FleetHours
from planner.simulated.tangents import EventTangents

#: A step that uses this share of a limit may fail once its neighbours have moved.
_NEAR = 0.95
_FAR = 1.2
#: What tells that the voltage has collapsed, or that it cannot start a motor.
_COLLAPSE = frozenset({"low", "stall", "voltage_collapse", "out_of_step"})


class WatchedTrials:
    """A lone islanding has tangents in every hour. Other trials get them where they fail."""

    def __init__(self, fleet: FleetHours) -> None:
        self._fleet, trials, hours = fleet, fleet.trials, fleet.problem.hour_count
        self._steps = np.array([trial.event.is_step for trial in trials], dtype=bool)[:, None]
        self._watched = np.zeros((len(trials), hours), dtype=bool)
        self._failing, self._tangents = self._watched & False, dict[int, EventTangents]()
        self._sets: Flags | None = None
        self._excess = np.zeros(hours)
        #: The hours that have just come nearer to passing a sag, a start or a cloud.
        self.improving = np.zeros(hours, dtype=bool)

    def _follow(self, operation: Operation) -> None:
        self._watched[:1] |= self._fleet.problem.case.has_grid
        self._watched &= ~operation.dark

    def judge(self, operation: Operation, *, in_full: bool) -> tuple[Findings, bool]:
        """What is found in all the trials or in the watched, and whether more are now watched."""
        if self._sets is not None:  # what failed with one set says nothing of another
            self._watched &= self._steps | (self._sets == operation.responding).all(axis=0)
        self._follow(operation)
        found = self._fleet.judge(operation, in_full or self._watched)
        self._failing, self._sets = found.failing, operation.responding
        before, self._excess = (
            self._excess,
            ((found.usage.clip(1, 9) - 1) * ~self._steps).sum(axis=0),
        )
        self.improving = self._excess < 0.9 * before
        grew = bool((self._failing & ~self._watched).any())
        self._watched |= self._failing | (self._steps & (found.usage > _NEAR))
        return found, grew

    @property
    def beyond_steps(self) -> Flags:
        """The hours that have tangents to a sag, a start or a cloud."""
        return np.asarray((self._watched & ~self._steps).any(axis=0))

    @property
    def failing_beyond_steps(self) -> Flags:
        """Those that fail one, of which the linear model knows little."""
        return np.asarray((self._failing & ~self._steps).any(axis=0))

    def hopeless(self, found: Findings) -> Flags:
        """The hours in which a sag or a start brings the island down. No tangent leads out."""
        down = np.vectorize(lambda why: bool(names_in(why) & _COLLAPSE), [bool])(found.reasons)
        down &= found.usage > _FAR
        # Where a step brings it down too, the dispatch is to blame.
        return np.asarray((down & ~self._steps).any(axis=0) & ~(down & self._steps).any(axis=0))

    def move_to(self, decisions: Floats, operation: Operation, doubted: Flags, kept: Flags) -> None:
        self._follow(operation)
        for n in np.flatnonzero(self._watched.any(axis=1)).tolist():
            if n not in self._tangents:
                self._tangents[n] = EventTangents(self._fleet, self._fleet.trials[n], operation)
            hours = self._watched[n] & (kept | self._steps[n])
            self._tangents[n].move_to(decisions, operation, hours, doubted)

    @property
    def usage_of_steps(self) -> Floats:
        """The greatest share of a limit in each hour, with no unit at a limit of its own."""
        shares = [
            own.usage * self._watched[n] * self._steps[n] for n, own in self._tangents.items()
        ]
        return np.asarray(np.max([np.zeros(self._watched.shape[1]), *shares], axis=0))

    def cuts(self, hours: Flags, margins: Floats) -> list[Cut]:
        pairs = np.argwhere(self._watched & hours).tolist()
        return [cut for n, hour in pairs for cut in self._tangents[n].cuts(hour, margins[hour])]

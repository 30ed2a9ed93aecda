"""The hours that a schedule leaves to go dark. Their restart is simulated, and no islanding."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.events.verdict import Reason, names_in
from planner.case.uncertainty import Corner, corners
from planner.errors import listing
from planner.plan.at_rest import shares_of
from planner.plan.restart import Restart, Restarts, can_restart
from planner.problem.problem import Problem
from validation.schedules.schedule import Schedule
from validation.verify.judging import Effort, ModelResult
from validation.verify.unverified import NOT_VERIFIED, OUT_OF_TIME, behind, blocks

#: The name in `Verification.models`, and in `verification.csv`.
RESTART = "restart"
_AT_ONCE = 500
_NO_LOADS = (
    f"{NOT_VERIFIED}a restart needs the size of each load. Add [[loads]] with LOAD_kw columns,"
    " profiles or peak_kw"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Restarted(ModelResult):
    """A row for every hour, of which the dark ones are `covered`."""

    restart: Restart
    found: Restarts
    #: How many hours of a year each row stands for.
    weight: Floats

    @property
    def rows(self) -> Indices:
        return np.flatnonzero(self.covered)  # type: ignore[arg-type]

    @property
    def worst_row(self) -> int:
        rows = self.rows
        return int(rows[np.lexsort((self.found.usage[rows], self.refuted[rows]))[-1]])

    @property
    def longest_s(self) -> int | None:
        """Of the restarts that pass, rounded up."""
        passing = self.rows[~self.failing[self.rows]]
        return math.ceil(self.found.dark_s[passing].max()) if len(passing) else None

    @property
    def words(self) -> str:
        """As a clause for the verdict's line."""
        count, failing = len(self.rows), int(self.refuted.sum())
        told = f"the site goes dark in {count:,} of {len(self.reasons):,} hours"
        told += f", for up to {self.longest_s:,} s" if self.longest_s else ""
        return told + f", and cannot restart in {failing:,} of them" * bool(failing)

    def summary(self) -> dict[str, Any]:
        """The entry `interruption` of `verification.json`."""
        return {
            "dark_hours": len(self.rows),
            "seamless_share": 1 - float(self.weight[self.rows].sum() / self.weight.sum()),
            "longest_s": self.longest_s,
            "failing_restarts": int(self.refuted.sum()),
        }


def verify_restarts(schedule: Schedule, effort: Effort) -> Restarted:
    """From the schedule's own loads, available powers and levels, over [uncertainty]."""
    case, rows, count = schedule.case, np.flatnonzero(schedule.dark), len(schedule)
    units = [n for n, x in enumerate(case.assets) if x.name in schedule.names and can_restart(x)]
    tried = [Corner(case, is_planned=True)] if effort.verdict_only else corners(case, units)
    load_kw = schedule.restart_load_kw
    load_kw = np.zeros((count, len(case.spec.loads))) if load_kw is None else load_kw
    restart = Restart(
        tried, schedule.assets, schedule.available_kw, load_kw, schedule.varied_fleets
    )
    obstacle = case.needs_phasor and schedule.phasor_obstacle
    why = NOT_VERIFIED + obstacle if obstacle else _NO_LOADS * (schedule.restart_load_kw is None)
    found = Restarts.of_none(count, len(schedule.assets))
    found.reasons[rows], found.metrics[:] = why or OUT_OF_TIME, np.nan
    level_kwh = np.minimum(schedule.level_kwh, schedule.end_level_kwh)
    for block in blocks(len(rows) * (not why), effort.deadline, _AT_ONCE):
        effort.say(f"Restarting: {block[0]:,} of {len(rows):,} dark hours")
        found.put(rows[block], restart.take(rows[block]).judge(level_kwh[rows[block]]))
    stores = (schedule.per_unit("storage_kwh") > 0) & [*map(can_restart, schedule.assets)]
    reasons = [_as_told(each) for each in found.reasons]
    for row in np.flatnonzero(found.failing & (np.isnan(level_kwh) & stores).any(axis=1)):
        names = listing(np.array(schedule.names)[np.isnan(level_kwh[row]) & stores])
        reasons[row] = f"{NOT_VERIFIED}a restart needs the level of {names}. Add NAME_level_kwh"
    weight = Problem(case, schedule.days).weight if schedule.days else np.ones(count)
    return Restarted(
        found.metrics, reasons, schedule.dark, restart=restart, found=found, weight=weight
    )


def _as_told(why: str) -> str:
    before, mark, after = why.partition(NOT_VERIFIED)
    why = Reason(mark + before + after, RESTART, *names_in(why))
    return why and behind("in the restart, ", why)


def as_restarted(hours: Schedule, restarted: Restarted, rows: Indices) -> Schedule:
    """`hours` are these `rows`. A dark one becomes the island with its critical loads picked up."""
    dark, started = hours.dark[:, None], restarted.found.started[rows]
    load_kw = restarted.restart.load_kw[rows] * [x.is_critical for x in hours.case.spec.loads]
    output_kw = shares_of(hours.available_kw * started) * load_kw.sum(axis=1, keepdims=True)
    return replace(
        hours,
        grid_kw=hours.grid_kw * ~hours.dark,
        shed_kw=hours.shed_kw * ~hours.dark,
        armed=None if hours.armed is None else hours.armed * ~dark,
        output_kw=np.where(dark, output_kw, hours.output_kw),
        connected_kw=hours.output_kw if hours.connected_kw is None else hours.connected_kw,
        reactive_kvar=hours.reactive_kvar * ~dark,
        responding=np.where(dark, started, hours.responding),
        load_kw=None if hours.load_kw is None else np.where(dark, load_kw, hours.load_kw),
    )

"""How long the island lasts from each hour of a schedule, and whether that is long enough."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.schema.load_spec import LoadSpec
from planner.errors import listing
from planner.outage.outages import Outages
from planner.outage.survival import survived_h
from planner.plan.decisions import DECIMALS
from planner.plan.operating_rules import Breach
from planner.problem.problem import Problem
from planner.size_limits import MAX_OUTAGE_H
from validation.schedules.schedule import Schedule
from validation.schedules.schedule_loads import profile_kw
from validation.schedules.timeline import missing_hours

_RULE = "the island would last {name} h, which is {by} h less than outage.hours"
QUOTED_H = (1, 4, 8, 12, 24, 48, 72, 168, MAX_OUTAGE_H)


def obstacle(schedule: Schedule) -> str:
    """Why the hours survived cannot be known, as a clause; empty if they can."""
    if schedule.has_grid and not schedule.event.opens_tie:
        return "the event is the loss of a unit"
    schedule = schedule.as_given
    case, timeline = schedule.case, schedule.timeline
    if not (schedule.has_grid or case.outage_h):  # with it, an outage is a time with no new fuel
        return "the site has no grid"
    if case.needs_phasor and schedule.phasor_obstacle:
        return "the network could not be simulated"
    if schedule.days:
        return ""
    if schedule.step_h != 1:
        return "the rows are not an hour apart"
    if not case.spec.loads:
        return "the case has no loads"
    if case.spec.network and case.feeder is None:
        return "the case does not say where its lines meet the grid"
    if timeline is None or timeline.is_choice:
        return "the rows have no times"
    in_order = np.array_equal(timeline.case_hours, np.arange(24 * case.day_count))
    if not in_order and (len(timeline.runs()) > 1 or missing_hours(case, timeline)):
        return "the schedule leaves hours out"
    unknown = np.isnan(schedule.level_kwh).any(axis=0) & (schedule.per_unit("storage_kwh") > 0)
    if unknown.any():
        return f"no level is given for {listing(np.array(schedule.names)[unknown])}"
    if loads := [x.name for x in case.spec.loads if _critical_kw(schedule, x) is None]:
        return f"there is no column or profile for {listing(loads)}"
    return ""


def _critical_kw(schedule: Schedule, load: LoadSpec) -> Floats | None:
    """Of another tool's schedule. A flexible load's column has been shifted, so it comes second."""
    timeline, stated_kw = schedule.timeline, schedule.stated_load_kw.get(load.name)
    if not load.is_critical:
        return np.zeros(len(schedule))
    if stated_kw is not None and not load.flexible_share:
        return stated_kw
    series_kw = profile_kw(schedule.case, load)
    if series_kw is None or timeline is None or not timeline.matched.all():
        return stated_kw
    return timeline.from_series(series_kw)


def lasting_h(schedule: Schedule, most_h: int = MAX_OUTAGE_H) -> Indices:
    """From each hour, if its islanding holds. The schedule must have no `obstacle`."""
    case, stated_kw = schedule.case, schedule.available_kw.T
    if schedule.days:
        year, names = Problem.of_year(case), set(schedule.names)
        available_kw = year.available_kw[[asset.name in names for asset in case.assets]]
        outages = Outages.of(case, schedule.assets, year.demand_kw, available_kw)
        outages = _as_lowered(outages, schedule, most_h)
    else:
        demand_kw = np.array([_critical_kw(schedule, load) for load in case.spec.loads])
        outages = Outages.of(case, schedule.assets, demand_kw, stated_kw).from_every_hour(most_h)
    lines = np.arange(len(case.spec.branches))
    in_service, upgraded = np.ones(len(schedule.assets)), np.isin(lines, schedule.upgraded_lines)
    return survived_h(outages, schedule.level_kwh.T, in_service, upgraded, most_h)


def _as_lowered(real: Outages, schedule: Schedule, most_h: int) -> Outages:
    """The outages of a plan's days, with any available power that an edit has lowered."""
    case, stated_kw = schedule.case, schedule.available_kw.T
    outages = real.from_days(schedule.days, case.weights, most_h)
    lowered = stated_kw < outages.available_kw[:, outages.starts] - 10.0**-DECIMALS
    if not lowered.any():
        return outages
    available_kw = real.available_kw.copy().reshape(len(stated_kw), -1, 24)
    ceiling_kw = np.where(lowered, stated_kw, np.inf).reshape(len(stated_kw), -1, 24)
    for n, day in enumerate(schedule.days):
        sources = list(day.sources)
        available_kw[:, sources] = np.minimum(available_kw[:, sources], ceiling_kw[:, [n]])
    real = replace(real, available_kw=available_kw.reshape(len(stated_kw), -1))
    return real.from_days(schedule.days, case.weights, most_h)


def short_outages(schedule: Schedule, failing: Flags) -> list[Breach]:
    """The hours whose only fault is to last less than `[outage] hours`."""
    needed_h = schedule.case.outage_h
    if not needed_h or obstacle(schedule):
        return []
    lasts_h = lasting_h(schedule, needed_h)
    lasts_h[[*np.flatnonzero(failing), *schedule.broken_rules]] = needed_h
    spans_h = np.unique(lasts_h[lasts_h < needed_h])
    by_h = (lasts_h == spans_h[:, None]) * (needed_h - lasts_h).astype(float)
    return [Breach(_RULE, [str(span) for span in spans_h], by_h)] if len(spans_h) else []


def marked_short(schedule: Schedule) -> Flags:
    """The hours that `short_outages` has marked."""
    rows = [row for breach in schedule.broken if breach.rule == _RULE for row in breach.rows]
    return np.isin(np.arange(len(schedule)), rows)


def chance_of_lasting(schedule: Schedule, lasts_h: Indices) -> Floats:
    """At least 0, 1, 2, ... hours, up to two weeks. Each start has the weight of its day."""
    schedule = schedule.as_given
    case, timeline, weights = schedule.case, schedule.timeline, np.ones(len(schedule))
    if schedule.days:
        weights = Problem(case, schedule.days).weight
    elif timeline is not None and timeline.matched.all():
        weights = case.weights[timeline.case_hours // 24]
    tails = np.bincount(lasts_h, weights, MAX_OUTAGE_H + 1)[::-1].cumsum()[::-1]
    return np.asarray(tails / tails[0])


def lasted_by(chances: Floats, share: float) -> int:
    """The most hours that at least this share of the starts last."""
    return int(np.flatnonzero(chances >= share - 1e-12)[-1])


def summary(schedule: Schedule, lasts_h: Indices) -> dict[str, Any]:
    """The entry `outage` of `verification.json`."""
    chances, needed_h = chance_of_lasting(schedule, lasts_h), schedule.case.outage_h
    quoted_h = sorted({*QUOTED_H, needed_h} - {0})
    return {
        "required_h": needed_h or None,
        "least_h": int(lasts_h.min()),
        "median_h": lasted_by(chances, 0.5),
        "chance_of_lasting": {str(hours): round(float(chances[hours]), 9) for hours in quoted_h},
    }

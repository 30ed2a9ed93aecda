"""Check another tool's schedule by the rules of our own plans, allowing for rounding and losses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.errors import listing
from planner.plan import operating_rules
from planner.plan.operating_rules import Breach, Dispatch, Excess
from planner.plan.plan import Plan
from planner.plan.stored_energy import Battery
from planner.problem.problem import Problem
from planner.series.hourly import FEW_DAYS
from validation.schedules import running_hours
from validation.schedules.battery_levels import battery_of, level_runs
from validation.schedules.power_balance import PowerBalance
from validation.schedules.rounding import rounding_of
from validation.schedules.schedule import Schedule
from validation.schedules.timeline import Timeline, missing_hours

_NOISE_KW = 1e-4


def audited(schedule: Schedule, loss_kw: Floats | float = 0.0) -> Schedule:
    """The schedule with the rules that it breaks, and what could not be checked.

    `loss_kw` is what the schedule itself says that the network loses.
    """
    case, timeline = schedule.case, schedule.timeline
    assert timeline is not None
    dispatch = _dispatch(schedule, timeline)
    power = PowerBalance(schedule, timeline, dispatch.supply_error_kw, loss_kw)
    excesses = [*power.excesses, *operating_rules.units(dispatch)]
    if case.spec.grid:
        excesses += operating_rules.exchange(dispatch, case.spec.grid.capacity_kw)
    excesses += [*_lines(schedule, dispatch), *_up_and_down(schedule, timeline, dispatch)]
    excesses += running_hours.excesses(schedule, dispatch)
    unchecked = [
        *missing_hours(case, timeline),
        *power.unchecked,
        *_unchecked_units(schedule, timeline, dispatch),
        *running_hours.unchecked(schedule),
        *schedule.unchecked,
    ]
    broken = [*Breach.among(excesses, _NOISE_KW), *schedule.broken]
    return replace(schedule, broken=tuple(broken), unchecked=tuple(dict.fromkeys(unchecked)))


def out_of_range(schedule: Schedule) -> tuple[Breach, ...]:
    """Only the rule that needs no other hour: each output is within its unit's range."""
    under_kw = (schedule.per_unit("floor_kw") - schedule.output_kw).T
    over_kw = (schedule.output_kw - schedule.available_kw).T
    error_kw = _NOISE_KW * schedule.per_unit("capacity_kw")[:, None]
    excesses = operating_rules.ranges(schedule.names, under_kw, over_kw, error_kw)
    return tuple(Breach.among(excesses, _NOISE_KW))


def midnight_jumps(plan: Plan) -> list[Breach]:
    """Of a year that an earlier release ran day by day, the hours that do not join up."""
    problem, output_kw = plan.problem, plan.operation.output_kw
    estimate = plan.estimate or (plan.as_planned or {}).get("estimate")
    if not estimate or problem.continuous or plan.clustered or plan.case.spec.profiles.weights:
        return []
    names, hours = [asset.name for asset in problem.assets], np.arange(problem.hour_count)
    remedy = " at midnight, as an earlier release ran each day alone. Plan again"
    step_kw = np.abs(np.diff(output_kw, prepend=output_kw[:, :1])) * (hours % 24 == 0)
    over_kw = step_kw - problem.per_asset("hourly_ramp_kw")
    allowed_kw = _NOISE_KW * problem.per_asset("capacity_kw")
    excesses = [Excess("{name} ramps {by} kW too fast" + remedy, names, over_kw, allowed_kw)]
    for n in np.flatnonzero(problem.per_asset("storage_kwh")[:, 0] * plan.design.built):
        battery = Battery(problem.assets[n].spec, output_kw[n], plan.operation.level_kwh[n])
        jump_kwh = battery.drift_kwh([hours]) * (hours % 24 == 23)
        rule = "the level of {name} jumps by {by} kWh" + remedy
        excesses.append(Excess(rule, [names[n]], jump_kwh, allowed_kw[n]))
    return Breach.among(excesses, _NOISE_KW)


def _days_stand_alone(schedule: Schedule, timeline: Timeline) -> bool:
    """Whether the days are the case's own few, or weighted ones, which stand for others."""
    case = schedule.case
    weighted = bool(case.spec.profiles.weights) and len(np.unique(timeline.day)) <= case.day_count
    return weighted or (timeline.times != "dates" and 0 < case.day_count <= FEW_DAYS)


def _days_may_be_a_sample(schedule: Schedule, timeline: Timeline) -> bool:
    """Numbered days may be a choice of days too, unless they are too many for that."""
    count, case_count = len(np.unique(timeline.day)), schedule.case.day_count
    chosen = count < case_count / 2 if case_count else count <= FEW_DAYS
    return (timeline.times == "labels" and chosen) or _days_stand_alone(schedule, timeline)


def _up_and_down(schedule: Schedule, timeline: Timeline, dispatch: Dispatch) -> list[Excess]:
    """Before a run of rows nothing is known. Days that are a sample may each be a cycle instead."""

    def through(runs: list[Indices], *, cyclic: bool) -> list[Excess]:
        lengths = [len(rows) for rows in runs]
        first, length = np.repeat([rows[0] for rows in runs], lengths), np.repeat(lengths, lengths)
        place = np.arange(len(timeline)) - first

        def earlier(rows: int) -> Flags:
            back = (place - rows) % length if cyclic else (place - rows).clip(min=0)
            return dispatch.on[:, first + back]

        return list(operating_rules.up_and_down(dispatch, earlier))

    readings, days = [through(timeline.runs(), cyclic=False)], timeline.runs(by_day=True)
    if _days_may_be_a_sample(schedule, timeline):
        readings.append(through(days, cyclic=all(map(timeline.is_whole_day, days))))
    return min(readings, key=lambda found: sum(np.count_nonzero(each.by) for each in found))


def _dispatch(schedule: Schedule, timeline: Timeline) -> Dispatch:
    sampled = _days_may_be_a_sample(schedule, timeline)
    # A unit that is neither responding nor giving power is off, and free of its least output.
    may_stop = schedule.machines | (schedule.per_unit("min_output_kw") > 0)
    on = schedule.running | ~may_stop
    batteries = {
        n: battery_of(asset, schedule.output_kw[:, n], schedule.level_kwh[:, n], timeline)
        for n, asset in enumerate(schedule.assets)
        if asset.spec.storage_kwh
    }
    sizes_kw = schedule.per_unit("capacity_kw")
    moved_kw = np.abs(schedule.grid_kw) + np.abs(schedule.output_kw).sum(axis=1)
    return Dispatch(
        assets=schedule.assets,
        grid_kw=schedule.grid_kw,
        output_kw=np.where(on, schedule.output_kw, schedule.output_kw.clip(max=0)).T,
        reactive_kvar=schedule.running_kvar.T,
        available_kw=schedule.available_kw.T,
        on=on.T,
        day=timeline.day,
        step_h=timeline.step_h,
        ramp_h=np.where(timeline.new_day & sampled, np.inf, timeline.since_h),
        batteries={
            n: (each, level_runs(each, timeline) if sampled else timeline.runs())
            for n, each in batteries.items()
        },
        off_grid=schedule.off_grid,
        grid_error_kw=rounding_of(schedule.grid_kw, float(moved_kw.max())),
        error_kw=np.array([*map(rounding_of, schedule.output_kw.T, sizes_kw)])[:, None],
        error_kvar=np.array([*map(rounding_of, schedule.reactive_kvar.T, sizes_kw)])[:, None],
    )


def _lines(schedule: Schedule, dispatch: Dispatch) -> Iterator[Excess]:
    """Active power alone, against the upgraded rating: the rest is seldom known."""
    case, feeder = schedule.case, schedule.case.feeder
    if feeder is None or schedule.load_kw is None or schedule.loads_shared:
        return
    output_kw = np.zeros((len(case.assets), len(schedule)))
    output_kw[[case.assets.index(asset) for asset in schedule.assets]] = schedule.output_kw.T
    flow_kw = feeder.flows(Problem(case, ()).drawn(schedule.load_kw.T, output_kw, output_kw))[0]
    rating_kva = (feeder.rating_kva + feeder.upgrade_kva)[:, None]
    rule = "{name} is {by} kW over its rating"
    allowed_kw = dispatch.supply_error_kw + 0.01 * rating_kva
    yield Excess(rule, feeder.labels, abs(flow_kw) - rating_kva, allowed_kw)


def _unchecked_units(schedule: Schedule, timeline: Timeline, dispatch: Dispatch) -> Iterator[str]:
    names = schedule.names
    if unknown := [names[n] for n in dispatch.batteries if np.isnan(schedule.level_kwh[0, n])]:
        yield f"with no level column, stored energy was not checked for {listing(unknown)}"
    ramped = np.isfinite(dispatch.per_unit("hourly_ramp_kw")).any()
    if timeline.is_choice and len(timeline) > 1 and (ramped or dispatch.batteries):
        yield "the rows have no times, so ramps and stored energy were not followed between them"
    timed = (dispatch.per_unit("min_up_h") > 1) | (dispatch.per_unit("min_down_h") > 1)
    if timeline.is_choice and len(timeline) > 1 and timed.any():
        yield "the rows have no times, so least up and down times were not checked"
    if _days_may_be_a_sample(schedule, timeline) and not _days_stand_alone(schedule, timeline):
        for n, (battery, runs) in dispatch.batteries.items():
            if battery.drift_kwh(timeline.runs()).any() and not battery.drift_kwh(runs).any():
                yield f"the level of {names[n]} jumps at midnight, so each day was taken alone"
        midnights_h = np.where(np.isinf(dispatch.ramp_h), timeline.since_h, np.inf)
        joined = replace(dispatch, ramp_h=midnights_h)
        for jump in Breach.among(operating_rules.ramps(joined), _NOISE_KW):
            row = jump.worst_row
            why = f"{jump.words(row)} if day {timeline.day[row]} follows on"
            yield f"ramps between days were not checked ({why})"

"""The ways into the verifier: a plan, another tool's file, or a schedule."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dynamics.arrays import Flags
from planner.case.case import Case
from planner.case.events import ANY_UNIT_LOSS, event_names
from planner.case.schema.case_spec import NOTHING_TO_INTERRUPT
from planner.errors import InputError
from planner.files.tables.read_options import ReadOptions
from planner.jobs.parallel import Workers, standing_by
from planner.plan.audit import PROVISIONS
from planner.plan.audit import breaches as plan_breaches
from planner.plan.plan import Plan
from planner.progress import Progress
from validation.schedules.dispatch_file import schedule_from_table
from validation.schedules.other_tools.names import NameMap
from validation.schedules.other_tools.reading import read_any_schedule
from validation.schedules.schedule import Schedule
from validation.schedules.schedule_audit import midnight_jumps, out_of_range
from validation.verify.box import with_box
from validation.verify.dark_hours import RESTART
from validation.verify.every_event import verify_events, verify_in_island, with_broken_rules
from validation.verify.island_start import IslandStart
from validation.verify.judging import Effort
from validation.verify.verification import Verification

#: A worker takes about as long to start as this many simulations on a network.
_SIMULATIONS_A_WORKER = 5000


def verify_plan(
    plan: Plan,
    *,
    progress: Progress | None = None,
    deadline: float | None = None,
    workers: Workers | None = None,
) -> Verification:
    """Simulate each of the case's events in every hour of the plan.

    Once `time.monotonic()` passes `deadline`, the remaining hours are left not verified. The first
    200 of each event are always simulated.
    """
    return verify_planned(plan, Schedule.of(plan), progress, deadline, workers)


def verify_planned(
    plan: Plan,
    schedule: Schedule,
    progress: Progress | None = None,
    deadline: float | None = None,
    workers: Workers | None = None,
    *,
    box: bool = True,
) -> Verification:
    """`schedule` is the plan's own, with what else its edited `dispatch.csv` says or breaks."""
    faults = [*plan_breaches(plan.problem, plan.design, plan.operation), *schedule.broken]
    unchecked, notes = schedule.unchecked, []
    if faults:
        sentences = [each.sentence(schedule.when(each.worst_row)) for each in faults[:3]]
        notes.append(f"The schedule no longer obeys the case's rules: {'; '.join(sentences)}.")
        plan = plan.after_edit(broken=True)
    # What the plan set aside is not what the operator does, so the simulation judges that.
    broken = [each for each in faults if not each.rule.startswith(PROVISIONS)]
    if faults and not broken:
        unchecked += ("the plan's reserves or islanded hours no longer fit it, so it has no cost",)
    broken += [*out_of_range(schedule), *midnight_jumps(plan)]
    islanded = tuple(each for each in faults if each.rule.startswith("islanded"))
    schedule = replace(schedule, broken=tuple(broken), island_broken=islanded, unchecked=unchecked)
    found = verify_schedule(schedule, plan.taylor_fleet, progress, deadline, workers, box=box)
    return replace(found, plan=plan, notes=(*notes, *found.notes))


def verify_dispatch(
    case: Case,
    schedule_file: str | Path,
    *,
    name_map: NameMap | None = None,
    off_grid: bool = False,
    progress: Progress | None = None,
    workers: Workers | None = None,
    **read_options: Any,
) -> Verification:
    """Verify a table of our own columns, or a result of REopt, HOMER or PyPSA.

    `name_map` leads from the case's names to the other tool's, as `{"battery": "ElectricStorage"}`
    does. The other options are a table's, such as `decimal=","`. With `off_grid`, which is for
    `verify_unit_loss`, a schedule whose exchange is always 0 runs as an island.
    """
    try:
        options = ReadOptions(**read_options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{schedule_file}: option {fault['loc'][0]}: {fault['msg']}.") from None
    case, table, unchecked = read_any_schedule(case, Path(schedule_file), options, name_map)
    schedule = schedule_from_table(case, table, off_grid=off_grid)
    schedule = replace(schedule, unchecked=(*schedule.unchecked, *unchecked))
    return verify_schedule(schedule, progress=progress, workers=workers)


def verify_schedule(
    schedule: Schedule,
    taylor_fleet: Flags | None = None,
    progress: Progress | None = None,
    deadline: float | None = None,
    workers: Workers | None = None,
    *,
    box: bool = True,
) -> Verification:
    """Every event that the schedule must ride through, in every hour, and in all of its `box`."""
    events = schedule.events
    if not schedule.has_grid and (names := [each.name for each in events if each.opens_tie]):
        raise InputError(
            f"{schedule.case.source}: events.{names[0]}: the site has no grid to lose, as the case"
            " has none and the schedule states no exchange. Add [grid], or remove this event."
        )
    if schedule.case.spec.interruption and not schedule.has_grid:
        raise InputError(f"{schedule.case.source}: interruption: {NOTHING_TO_INTERRUPT}")
    simulations = len(schedule) * len(events) * schedule.case.needs_phasor * bool(events[1:])
    jobs = simulations // _SIMULATIONS_A_WORKER
    with standing_by(workers, jobs, __name__, at_once=True) as ready:
        effort = Effort(progress, deadline, (ready or Workers()) if jobs > 1 else None)
        found = verify_events(schedule, events, effort, taylor_fleet)
        return with_box(found, schedule, events, effort) if box else found


def verify_unit_loss(islanding: Verification, *, progress: Progress | None = None) -> Verification:
    """From the verification of a schedule, that of each hour's worst loss of a unit alone.

    Each loss starts at nominal frequency, from the outputs at which the islanding settled.
    """
    if not islanding.simulated:
        return islanding
    given = replace(islanding.schedule.as_given, broken=islanding.schedule.broken)
    effort = Effort(progress)
    effort.say("Simulating the loss of each running unit")
    first = islanding.first if islanding.event == "islanding" else None
    given = replace(given, island_responding=None)
    start = IslandStart.of(given, first)
    found = with_broken_rules(verify_in_island(start, ANY_UNIT_LOSS, effort, one_trial=True))
    before = [first.schedule.event] if first else []
    found = with_box(found, given, [*before, ANY_UNIT_LOSS], effort)
    others = [
        each.name
        for each in given.events[given.has_grid :]
        if each.model_copy(update={"own_name": None}) != ANY_UNIT_LOSS
    ]
    left_out = [f"these events of the case were not tried: {event_names(others)}"] * bool(others)
    return replace(
        found,
        schedule=replace(found.schedule, unchecked=(*found.schedule.unchecked, *left_out)),
        models=found.models | ({RESTART: islanding.restart} if islanding.restart else {}),
        notes=tuple(dict.fromkeys([*islanding.notes, *found.notes])),
        plan=islanding.plan,
        unit_loss_alone=True,
    )

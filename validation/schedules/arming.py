"""Which loads a schedule arms to drop when the tie opens, and whether the case allows that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.case.case import Case
from planner.errors import InputError, listing
from planner.files.tables.cells import fold
from planner.files.tables.table import Table
from planner.plan.operating_rules import Breach, Excess
from planner.plan.plan import load_columns
from validation.schedules.rounding import rounding_of
from validation.schedules.schedule import Schedule
from validation.schedules.schedule_loads import profile_kw, with_loads
from validation.schedules.unit_columns import read_flags

TOTAL = "shed_kw"
_NOISE_KW = 1e-4


def arming_columns(table: Table, case: Case) -> dict[str, int]:
    """By our own name for it, each column that says what is armed."""
    found = table.find_each([f"{load.name}_armed" for load in case.spec.loads])
    taken = [*load_columns(case), *(f"{asset.name}_kw" for asset in case.assets)]
    knowable = case.spec.loads or case.spec.protection
    if knowable and fold(TOTAL) not in map(fold, taken):
        found |= {} if (column := table.find(TOTAL)) is None else {TOTAL: column}
    return found


def read_arming(table: Table, columns: Mapping[str, int]) -> dict[str, Floats]:
    stated = {
        name: table.numbers(column) if name == TOTAL else read_flags(table, column).astype(int)
        for name, column in columns.items()
    }
    for row in np.flatnonzero(stated.get(TOTAL, np.zeros(0)) < -1e-3)[:1]:
        raise table.error(row, f"{TOTAL} is negative. Give the power of the armed loads, or 0.")
    return stated


def with_arming(schedule: Schedule, stated: Mapping[str, Floats]) -> Schedule:
    """The schedule with what these columns arm, as far as the case allows it."""
    case, loads = schedule.case, schedule.case.spec.loads
    schedule = replace(schedule, stated_arming=stated)
    if schedule.off_grid or not any(values.any() for values in stated.values()):
        unused = ("with no tie to open, no load was shed",) * any(map(np.any, stated.values()))
        note = "With no shed_kw or LOAD_armed column, no load was taken to be armed."
        notes = (note,) * (case.sheds and not stated and not schedule.off_grid)
        return replace(
            schedule,
            unchecked=(*schedule.unchecked, *unused),
            assumptions=(*schedule.assumptions, *notes),
        )
    sheddable = np.array([load.sheddable for load in loads], dtype=bool)
    never, by_load = np.zeros(len(schedule)), bool(stated.keys() - {TOTAL})
    if case.spec.network and case.sheds and not by_load:
        example = next(load.name for load in loads if load.sheddable)
        raise InputError(
            f"{schedule.source or 'The schedule'}: on a network, {TOTAL} does not say where the"
            f" load drops. Add a column of 0 and 1 for each armed load, such as {example}_armed."
        )
    asked = np.reshape([stated.get(f"{x.name}_armed", never) for x in loads], (-1, len(never))).T
    armed = asked * sheddable * 1.0
    counted = (armed if by_load else sheddable + 0 * armed) > 0
    least_kw, most_kw, unchecked = _armed_range_kw(schedule, counted, TOTAL in stated)
    least_kw *= by_load
    names, rule = [load.name for load in loads] or [""], "{name} is armed, but is not sheddable"
    excesses = [Excess(rule, names, (asked - armed).T)]
    if TOTAL in stated:
        total_kw, whose = stated[TOTAL], "loads that are armed" if by_load else "sheddable load"
        allowed_kw = rounding_of(total_kw, float(total_kw.max())) + sum(
            rounding_of(kw, kw.max()) for kw in schedule.stated_load_kw.values()
        )
        excesses += [
            Excess(f"{TOTAL} is {{by}} kW {side} the {whose}", [""], by_kw, allowed_kw)
            for side, by_kw in (("above", total_kw - most_kw), ("below", least_kw - total_kw))
        ]
    if TOTAL in stated and not (by_load and case.needs_phasor):
        shed_kw = stated[TOTAL].clip(least_kw, np.maximum(least_kw, most_kw))
    else:
        schedule, load_kw = _with_armed_loads(schedule, counted)
        shed_kw = (armed * load_kw).sum(axis=1)
    return replace(
        schedule,
        armed=armed if by_load else None,
        shed_kw=shed_kw,
        broken=(*schedule.broken, *Breach.among(excesses, _NOISE_KW)),
        unchecked=(*schedule.unchecked, *unchecked),
    )


def known_load_kw(schedule: Schedule) -> Floats:
    """Each load from its column or else its profile, as (hours, loads); NaN if neither tells."""
    case, timeline = schedule.case, schedule.timeline
    if timeline is None:
        assert schedule.load_kw is not None
        return schedule.load_kw
    stated_kw = schedule.stated_load_kw
    kw = [stated_kw.get(x.name, timeline.from_series(profile_kw(case, x))) for x in case.spec.loads]
    return np.reshape(kw, (-1, len(schedule))).T


def _armed_range_kw(
    schedule: Schedule, counted: Flags, has_total: bool
) -> tuple[Floats, Floats, list[str]]:
    """The least and the most that the `counted` loads can draw, and what is not known of them."""
    loads, known_kw = schedule.case.spec.loads, known_load_kw(schedule)
    supply_kw = (schedule.grid_kw + schedule.output_kw.sum(axis=1)).clip(min=0)
    if not loads:
        clause = f"the case has no loads, so {TOTAL} was not checked against the sheddable load"
        return 0 * supply_kw, supply_kw, [clause]
    stated = [schedule.timeline is None or x.name in schedule.stated_load_kw for x in loads]
    shift = np.where(stated, 0.0, [load.flexible_share for load in loads])
    unknown = np.isnan(known_kw) & counted
    peaks_kw = [np.inf if load.peak_kw is None else load.peak_kw for load in loads]
    least_kw = (np.nan_to_num(known_kw) * (1 - shift) * counted).sum(axis=1)
    most_kw = np.where(counted, np.where(unknown, peaks_kw, known_kw) * (1 + shift), 0).sum(axis=1)
    most_kw = np.where(unknown.any(axis=1), np.minimum(most_kw, supply_kw), most_kw)
    unchecked, used_total = [], has_total and not schedule.case.needs_phasor
    if names := [loads[n].name for n in np.flatnonzero(unknown.any(axis=0))]:
        effect = f"{TOTAL} was not checked against it" if used_total else "what drops was assumed"
        unchecked.append(f"the power of {listing(names)} is not known, so {effect}")
    if names := [loads[n].name for n in np.flatnonzero((counted * shift).any(axis=0))]:
        effect = f"{TOTAL} may be any shift of it" if used_total else "it was shed unshifted"
        unchecked.append(f"the flexible load {listing(names)} has no column, so {effect}")
    return least_kw, most_kw, unchecked


def _with_armed_loads(schedule: Schedule, armed: Flags) -> tuple[Schedule, Floats]:
    """The power of each load that is armed. One that is not known takes its share of the supply."""
    if schedule.load_kw is not None:
        return schedule, schedule.load_kw
    known_kw = known_load_kw(schedule)
    if not (np.isnan(known_kw) & armed).any():
        return schedule, np.nan_to_num(known_kw)
    shared = with_loads(schedule, schedule.stated_load_kw, None)
    if shared.load_kw is None:
        raise InputError(
            f"{schedule.source}: the power of the armed loads is not known. Add {TOTAL}, or a"
            " LOAD_kw column for each."
        )
    load_kw = np.where(np.isnan(known_kw), shared.load_kw, known_kw)
    return replace(schedule, assumptions=shared.assumptions), load_kw

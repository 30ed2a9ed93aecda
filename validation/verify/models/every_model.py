"""The rows of a schedule, with their event, in every model that can follow it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.linear.analytical import NO_CLOSED_FORM
from validation.schedules.schedule import Schedule
from validation.verify.judging import Effort, Judged, judge
from validation.verify.models.exchange_search import secure_on_one_bus_kw
from validation.verify.models.linear import papers_models, simulated_model
from validation.verify.models.phasor_verdict import PhasorVerdict, judge_on_network
from validation.verify.models.reference_check import check_limited, check_simulated
from validation.verify.models.seamless_hours import over_all_hours
from validation.verify.models.tightening import repeat_tightly
from validation.verify.unit_rules import short_of_room
from validation.verify.unverified import blocks, is_past
from validation.verify.verification import Verification

NO_SHEDDING = (
    "The analytical and taylor models have no load shedding, so their figures for an armed hour are"
    " those of the event with nothing dropped."
)


def in_every_model(
    schedule: Schedule, effort: Effort, taylor_fleet: Flags | None = None
) -> Verification:
    """Of one event, and of the simulations alone: the rules that the schedule breaks come later."""
    event, on_network = schedule.event, schedule.case.needs_phasor
    if event.opens_tie and schedule.dark.any():
        # Where all are dark, one hour is still run, to give the results their shape.
        rows = np.flatnonzero(~schedule.dark) if not schedule.dark.all() else np.arange(1)
        broken = tuple(replace(each, by=each.by[:, rows]) for each in schedule.broken)
        hours = replace(schedule.take(rows), dark=schedule.dark[:0], broken=broken)
        found = in_every_model(hours, effort, taylor_fleet)
        unchecked = schedule.unchecked if schedule.dark.all() else found.schedule.unchecked
        return over_all_hours(found, replace(schedule, unchecked=unchecked))
    # The verdict's model comes first, so that it has the time that there is.
    verdict = judge_on_network(schedule, effort) if on_network else None
    unknown_kw, clipped = np.full(len(schedule), np.nan), np.zeros(len(schedule), dtype=bool)
    found = Verification(schedule, {}, unknown_kw, unknown_kw, clipped, {}, schedule.assumptions)
    if effort.verdict_only:
        if verdict:
            return _with_phasor(found, verdict)
        return replace(found, models={"limited": judge(schedule, False, effort)})
    if not event.needs_network:
        limited = judge(schedule, False, effort)
        if not on_network and not event.is_clean_islanding:
            limited = repeat_tightly(schedule, limited, effort)[0]
        clipped = np.asarray(short_of_room(schedule, limited.response).any(axis=(0, 2)))
        found = replace(found, models={"limited": limited}, clipped=clipped)
        if event.is_step:
            found = _with_linear_models(found, limited, effort.deadline, taylor_fleet)
    if verdict:
        return _with_phasor(found, verdict)
    if event.is_clean_islanding and not is_past(effort.deadline):
        return replace(found, secure_exchange_kw=_secure_kw(found, effort.deadline))
    return found


def _with_linear_models(
    found: Verification, limited: Judged, deadline: float | None, taylor_fleet: Flags | None
) -> Verification:
    """Also the checks in python-control, which knows only a step of power."""
    schedule, checked, notes = found.schedule, {}, found.notes
    simulated, per_kw = simulated_model(schedule, deadline)
    if schedule.event.is_clean_islanding or not schedule.case.needs_phasor:
        of_limited, limited = check_limited(schedule, limited, found.clipped, deadline)
        of_simulated = check_simulated(schedule, simulated, deadline)
        checked = {"simulated": of_simulated, "limited": of_limited}
        if off := of_simulated.get("disagreement"):
            what = "The simulated model, which gives no verdict"
            notes += (f"{what}, is {off:.2g} off python-control.",)
    models = papers_models(schedule, taylor_fleet) | {"simulated": simulated, "limited": limited}
    if schedule.fleets.isochronous.any():
        what = "The analytical and taylor models leave out an isochronous set's hours"
        notes += (f"{what}: {NO_CLOSED_FORM}.",)
    notes += (NO_SHEDDING,) * bool(schedule.shed_kw.any() and "analytical" in models)
    linear_kw = schedule.frequency_limits.secure_exchange_kw(per_kw) * schedule.forms_grid
    return replace(found, models=models, linear_secure_kw=linear_kw, reference=checked, notes=notes)


def _secure_kw(found: Verification, deadline: float | None) -> Floats:
    schedule, secure_kw = found.schedule, np.full(found.hours, np.nan)
    refuted = np.flatnonzero(found.models["limited"].refuted)
    failing = np.setdiff1d(refuted, list(schedule.broken_rules))
    for block in blocks(len(failing), deadline):
        rows = failing[block].astype(int)
        secure_kw[rows] = secure_on_one_bus_kw(schedule.take(rows), found.linear_secure_kw[rows])
    return secure_kw


def _with_phasor(found: Verification, verdict: PhasorVerdict) -> Verification:
    return replace(
        found,
        models=found.models | {"phasor": verdict.result},
        secure_exchange_kw=verdict.secure_exchange_kw,
        reference=found.reference | ({"phasor": verdict.repeated} if verdict.repeated else {}),
        notes=(*found.notes, *verdict.notes),
        schedule=replace(found.schedule, unchecked=(*found.schedule.unchecked, *verdict.unchecked)),
        phasor=verdict.result.response if isinstance(verdict.result, Judged) else None,
    )

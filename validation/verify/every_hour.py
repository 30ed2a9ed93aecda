"""Every hour in every model."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from dynamics.arrays import Flags, Floats
from dynamics.events.verdict import joined
from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate
from dynamics.linear.batch import simulate_linear
from dynamics.metrics import NEGLIGIBLE_KW, NO_GRID
from dynamics.units import Fleets
from planner.case.case import Case
from planner.case.reading import with_reference_bus
from planner.errors import InputError
from planner.files.tables.read_options import ReadOptions
from planner.plan.audit import PROVISIONS
from planner.plan.audit import breaches as plan_breaches
from planner.plan.plan import Plan
from planner.progress import Progress
from validation.schedules.dispatch_file import schedule_from_table
from validation.schedules.other_tools.names import NameMap
from validation.schedules.other_tools.reading import read_any_schedule
from validation.schedules.schedule import Schedule
from validation.schedules.schedule_audit import midnight_jumps, out_of_range
from validation.verify.exchange_search import secure_on_one_bus_kw
from validation.verify.judging import LINEAR_UNSTABLE, Judged, ModelResult, breaches, judge
from validation.verify.outage import short_outages
from validation.verify.phasor_verdict import PhasorVerdict, judge_on_network
from validation.verify.reference_check import check_limited, check_simulated
from validation.verify.unit_rules import circumstances, short_of_room
from validation.verify.unverified import NO_TIE, blocks, is_past
from validation.verify.verification import Verification

NO_SHEDDING = (
    "The analytical and taylor models have no load shedding, so their figures for an armed hour are"
    " those of the event with nothing dropped."
)


def verify_plan(
    plan: Plan, *, progress: Progress | None = None, deadline: float | None = None
) -> Verification:
    """Simulate islanding in every hour of the plan.

    Once `time.monotonic()` passes `deadline`, the remaining hours are left not verified. The first
    200 hours are always simulated.
    """
    return verify_planned(plan, Schedule.of(plan), progress, deadline)


def verify_planned(
    plan: Plan, schedule: Schedule, progress: Progress | None = None, deadline: float | None = None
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
    schedule = replace(schedule, broken=tuple(broken), unchecked=unchecked)
    found = verify_schedule(schedule, plan.taylor_fleet, progress, deadline)
    return replace(found, plan=plan, notes=(*notes, *found.notes))


def verify_dispatch(
    case: Case,
    schedule_file: str | Path,
    *,
    name_map: NameMap | None = None,
    off_grid: bool = False,
    progress: Progress | None = None,
    **read_options: Any,
) -> Verification:
    """Verify a table of our own columns, or a result of REopt, HOMER or PyPSA.

    `name_map` leads from the case's names to the other tool's, as `{"battery": "ElectricStorage"}`
    does. The other options are a table's, such as `decimal=","`. With `off_grid`, which is for
    `verify_unit_loss`, a case and a schedule need have no grid.
    """
    try:
        options = ReadOptions(**read_options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{schedule_file}: option {fault['loc'][0]}: {fault['msg']}.") from None
    case = with_reference_bus(case) if off_grid else case
    case, table, unchecked = read_any_schedule(case, Path(schedule_file), options, name_map)
    schedule = schedule_from_table(case, table, off_grid=off_grid)
    schedule = replace(schedule, unchecked=(*schedule.unchecked, *unchecked))
    return verify_schedule(schedule, progress=progress)


def verify_schedule(
    schedule: Schedule,
    taylor_fleet: Flags | None = None,
    progress: Progress | None = None,
    deadline: float | None = None,
) -> Verification:
    # The verdict's model comes first, so that it has the time that there is.
    on_network = (
        judge_on_network(schedule, progress, deadline) if schedule.case.needs_phasor else None
    )
    limited = judge(schedule, False, deadline=deadline)
    clipped = np.asarray(short_of_room(schedule, limited.response).any(axis=(0, 2)))
    simulated, per_kw = _simulated(schedule, deadline)
    of_limited, limited = check_limited(schedule, limited, clipped, deadline)
    checked = {"simulated": check_simulated(schedule, simulated, deadline), "limited": of_limited}
    models = _papers_models(schedule, taylor_fleet) | {"simulated": simulated, "limited": limited}
    linear_secure_kw = schedule.case.limits.secure_exchange_kw(per_kw) * schedule.forms_grid

    secure_kw = np.full(len(schedule), np.nan)
    if not on_network and schedule.lost_unit is None and not is_past(deadline):
        failing = np.setdiff1d(np.flatnonzero(limited.refuted), list(schedule.broken_rules))
        for block in blocks(len(failing), deadline):
            rows = failing[block].astype(int)
            secure_kw[rows] = secure_on_one_bus_kw(schedule.take(rows), linear_secure_kw[rows])
    notes = schedule.assumptions
    if off := checked["simulated"].get("disagreement"):
        notes += (f"The simulated model, which gives no verdict, is {off:.2g} off python-control.",)
    if schedule.fleets.isochronous.any():
        why = analytical.NO_CLOSED_FORM
        notes += (f"The analytical and taylor models leave out an isochronous set's hours: {why}.",)
    notes += (NO_SHEDDING,) * bool(schedule.shed_kw.any() and "analytical" in models)
    found = Verification(schedule, models, linear_secure_kw, secure_kw, clipped, checked, notes)
    found = _with_phasor(found, on_network) if on_network else found
    if short := short_outages(schedule, found.failing & ~found.unverified):
        broken = (*schedule.broken, *short)
        found = replace(found, schedule=replace(found.schedule, broken=broken))
    return replace(_with_broken_rules(found), cut_short=is_past(deadline))


def _with_broken_rules(found: Verification) -> Verification:
    """An hour that cannot be run as it is written fails, whatever its simulation gave.

    With no tie to open, an hour that passes has proven nothing.
    """
    model = found.models[found.verdict_model]
    reasons = list(model.reasons)
    for row in np.flatnonzero(model.refuted).tolist():
        reasons[row] = joined(reasons[row], *circumstances(found.schedule, row))
    for row, words in found.schedule.broken_rules.items():
        reasons[row] = joined(words, reasons[row])
    if found.event == "islanding" and found.schedule.has_no_tie:
        reasons = [reason or NO_TIE for reason in reasons]
    return replace(
        found, models=found.models | {found.verdict_model: replace(model, reasons=reasons)}
    )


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


def _papers_models(schedule: Schedule, taylor_fleet: Flags | None) -> dict[str, ModelResult]:
    """They know nothing of what a unit has to give, so they count even an empty battery."""
    case, unknown_kwh = schedule.case, np.full(schedule.level_kwh.shape, np.nan)
    responding = schedule.responding | schedule.too_empty
    credited = replace(schedule, responding=responding, level_kwh=unknown_kwh, too_empty=False)
    if credited.fleets.isochronous.any(axis=1).all():
        return {}
    if taylor_fleet is None:
        taylor_fleet = np.array([a.spec.existing and a.supports for a in case.assets], dtype=bool)
    sums, about = (
        Aggregate.of(credited.fleets),
        Fleets.of([a.unit for a in case.assets], taylor_fleet),
    )
    found = {"analytical": analytical.denominators(sums)}
    if about.inertia_kws.any() and not about.isochronous.any():
        found["taylor"] = taylor.denominators(sums, Aggregate.of(about))
    return {
        name: _scaled(credited, name, analytical.metrics_per_kw(each, case.spec.frequency_hz))
        for name, each in found.items()
    }


def _simulated(schedule: Schedule, deadline: float | None) -> tuple[ModelResult, Floats]:
    """The linear model's result, and its metrics for each kW lost."""
    metrics, per_kw = np.full((2, len(schedule), 3), np.nan)
    reasons, covered = np.full(len(schedule), "", dtype=object), np.zeros(len(schedule), dtype=bool)
    for rows in blocks(len(schedule), deadline):
        some = schedule.take(rows)
        per_kw[rows] = _simulated_per_kw(some)
        found = _with_drop(some, _scaled(some, "simulated", per_kw[rows]))
        metrics[rows], reasons[rows], covered[rows] = found.metrics, found.reasons, True
    return ModelResult(metrics, reasons.tolist(), None if covered.all() else covered), per_kw


def _simulated_per_kw(schedule: Schedule) -> Floats:
    """Each responding set is computed once, for each output of its diesels."""
    case = schedule.case
    alike = np.hstack([schedule.responding, schedule.output_kw * schedule.fleets.diesel])
    _, first, copies = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    return simulate_linear(
        schedule.fleets.take(first),
        case.spec.frequency_hz,
        case.limits.rocof_window_s,
        output_kw=schedule.output_kw[first],
    ).metrics[copies.ravel()]


def _scaled(schedule: Schedule, name: str, per_kw: Floats) -> ModelResult:
    size_kw = np.abs(schedule.lost_kw)[:, None]
    metrics = np.multiply(
        per_kw, size_kw, out=np.zeros(per_kw.shape), where=size_kw > NEGLIGIBLE_KW
    )
    left_out = np.asarray(schedule.fleets.isochronous.any(axis=1) & (name != "simulated"))
    metrics[~schedule.forms_grid | left_out] = np.nan
    reasons = np.array(breaches(metrics, schedule.case.limits), dtype=object)
    reasons[np.isinf(per_kw).all(axis=1) & schedule.fleets.diesel.any(axis=1)] = LINEAR_UNSTABLE
    reasons[~schedule.forms_grid] = NO_GRID
    reasons[left_out] = ""
    return ModelResult(metrics, reasons.tolist(), ~left_out if left_out.any() else None)


def _with_drop(schedule: Schedule, simulated: ModelResult) -> ModelResult:
    """An armed hour's response is no multiple of its loss, so it is simulated on its own."""
    case, rows = schedule.case, np.flatnonzero((schedule.shed_kw > 0) & schedule.forms_grid)
    metrics, reasons = simulated.metrics.copy(), np.array(simulated.reasons, dtype=object)
    if len(rows):
        metrics[rows] = simulate_linear(
            schedule.fleets.take(rows),
            case.spec.frequency_hz,
            case.limits.rocof_window_s,
            output_kw=schedule.output_kw[rows],
            lost_kw=schedule.grid_kw[rows],
            shed_kw=schedule.shed_kw[rows],
            shed_delay_s=case.shed_delay_s,
        ).metrics
    stable = rows[reasons[rows] != LINEAR_UNSTABLE]
    reasons[stable] = breaches(metrics[stable], case.limits)
    return ModelResult(metrics, reasons.tolist())

"""Whether the island survives the loss of each running unit in turn.

Each loss is a row of a `Schedule` of an island at rest, whose event removes that unit. The same
models and limits then judge it as judge an islanding.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Complexes, Flags, Indices
from dynamics.events.verdict import Reason, names_in
from dynamics.metrics import NEGLIGIBLE_KW
from dynamics.network.power_flow import power_flow
from planner.progress import Progress
from validation.schedules.schedule import Schedule
from validation.verify.every_hour import verify_schedule
from validation.verify.judging import Judged, judge
from validation.verify.unverified import behind
from validation.verify.verification import Verification

_SHARING_ROUNDS = 12


def verify_unit_loss(islanding: Verification, *, progress: Progress | None = None) -> Verification:
    """From the verification of a schedule's islanding, that of each hour's worst loss of a unit.

    Each loss starts at nominal frequency, from the outputs at which the islanding settled.
    """
    given, say = islanding.schedule.as_given, progress or (lambda _: None)
    if islanding.event == "trip" or not islanding.simulated:
        return islanding
    say("Simulating the loss of each running unit")
    connected = np.abs(given.grid_kw) + given.shed_kw > 100 * NEGLIGIBLE_KW
    island = _as_island(islanding, connected)
    worst = _losing(island, np.arange(len(given)), _worst_losses(island, say))
    unchecked = given.unchecked
    if connected.any():
        unchecked += ("a controller is assumed to restore the frequency after the islanding",)
    worst = replace(worst, broken=given.broken, unchecked=unchecked, before_loss=given)
    found = verify_schedule(worst, progress=progress)

    model, before = found.models[found.verdict_model], islanding.models[islanding.verdict_model]
    reasons = []
    for row, (name, reason) in enumerate(zip(found.lost_units, model.reasons, strict=True)):
        if connected[row] and before.reasons[row] and row not in given.broken_rules:
            if before.refuted[row]:
                why = before.reasons[row]
                reason = Reason(
                    f"the islanding before it fails: {why}", "islanding", *names_in(why)
                )
            else:
                reason = behind("in the islanding before it, ", before.reasons[row])
        elif reason and name and row not in given.broken_rules:
            reason = behind(f"with {name} lost, ", reason)
        reasons.append(reason)
    return replace(
        found,
        models=found.models | {found.verdict_model: replace(model, reasons=reasons)},
        notes=tuple(dict.fromkeys([*islanding.notes, *found.notes])),
        plan=islanding.plan,
    )


def _as_island(islanding: Verification, connected: Flags) -> Schedule:
    """Each hour with no exchange and no armed loads, at the outputs and voltages of its island."""
    given, start_pu = islanding.schedule, None
    output_kva: Complexes = given.output_kw.astype(complex)
    if islanding.phasor is not None:
        output_kva, start_pu = _balanced(given)
        output_kva[connected] = islanding.phasor.settled_kva[connected]
        start_pu[connected] = islanding.phasor.settled_phasor_pu[connected]
    elif isinstance(limited := islanding.models["limited"], Judged):
        output_kva[connected] = limited.response.settled_kva[connected]
    output_kva = np.where(np.isnan(output_kva), given.output_kw, output_kva)
    load_kw = given.load_kw
    if load_kw is not None and given.armed is not None:
        load_kw = load_kw * (1 - given.armed)
    return replace(
        given.take(np.arange(len(given))).disarmed(),
        grid_kw=np.zeros(len(given)),
        load_kw=load_kw,
        output_kw=output_kva.real,
        reactive_kvar=output_kva.imag,
        start_pu=start_pu,
        connected_kw=given.output_kw,
    )


def _balanced(schedule: Schedule) -> tuple[Complexes, Complexes]:
    """The units that form the grid share, by rating, what the schedule leaves to the grid."""
    island, points = schedule.island, schedule.operating_points
    shares = schedule.fleets.forming * np.array([each.rating_kva for each in island.connections])
    shares = shares / shares.sum(axis=1, keepdims=True).clip(min=1e-9)
    output_kva = points.output_kva.copy()
    for _ in range(_SHARING_ROUNDS):
        flow = power_flow(island, replace(points, output_kva=output_kva).drawn_kva(island))
        output_kva += shares * np.nan_to_num(flow.grid_kva)[:, None]
        if not (np.abs(flow.grid_kva) > 1e-7).any():
            break
    return output_kva, flow.voltage_pu


def _losing(island: Schedule, rows: Indices, lost_unit: Indices) -> Schedule:
    some = replace(island.take(rows), lost_unit=lost_unit)
    return replace(some, responding=some.responding & ~some.removed)


def _worst_losses(island: Schedule, say: Progress) -> Indices:
    """For each hour, the unit whose loss fails or comes nearest to a limit; -1 if none runs."""
    running = island.responding | (np.hypot(island.output_kw, island.reactive_kvar) > 1e-4)
    states = island.output_kw, island.reactive_kvar, island.available_kw, island.responding
    for n in range(len(island.assets) - 1, 0, -1):
        if island.assets[n].spec is island.assets[n - 1].spec:  # a copy in the same state
            same = [np.isclose(each[:, n], each[:, n - 1], equal_nan=True) for each in states]
            levels = island.level_kwh[:, n], island.level_kwh[:, n - 1]
            running[:, n] &= ~np.all([*same, np.isclose(*levels, equal_nan=True)], axis=0)
    rows, units = np.nonzero(running)
    worst = np.full(len(island), -1)
    if not len(rows):
        return worst
    losses = _losing(island, rows, units)
    on_network = island.case.needs_phasor
    run = judge(losses, on_network, progress=say if on_network else None)
    order = np.lexsort((np.abs(losses.lost_kw), run.usage.max(axis=1), run.failing, rows))
    last = order[np.diff(rows[order], append=len(island)) > 0]
    worst[rows[last]] = units[last]
    return worst

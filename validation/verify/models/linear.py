"""A step of power in the linear models, which give no verdict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate
from dynamics.linear.batch import simulate_linear
from dynamics.metrics import NEGLIGIBLE_KW, NO_GRID
from dynamics.units import Fleets
from validation.schedules.schedule import Schedule
from validation.verify.judging import LINEAR_UNSTABLE, ModelResult, breaches
from validation.verify.unverified import blocks


def papers_models(schedule: Schedule, taylor_fleet: Flags | None) -> dict[str, ModelResult]:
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


def simulated_model(schedule: Schedule, deadline: float | None) -> tuple[ModelResult, Floats]:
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
        schedule.frequency_limits.rocof_window_s,
        output_kw=schedule.output_kw[first],
    ).metrics[copies.ravel()]


def _scaled(schedule: Schedule, name: str, per_kw: Floats) -> ModelResult:
    size_kw = np.abs(schedule.lost_kw)[:, None]
    metrics = np.multiply(
        per_kw, size_kw, out=np.zeros(per_kw.shape), where=size_kw > NEGLIGIBLE_KW
    )
    left_out = np.asarray(schedule.fleets.isochronous.any(axis=1) & (name != "simulated"))
    metrics[~schedule.forms_grid | left_out] = np.nan
    reasons = np.array(breaches(metrics, schedule.frequency_limits), dtype=object)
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
            schedule.frequency_limits.rocof_window_s,
            output_kw=schedule.output_kw[rows],
            lost_kw=schedule.grid_kw[rows],
            shed_kw=schedule.shed_kw[rows],
            shed_delay_s=case.shed_delay_s,
        ).metrics
    stable = rows[reasons[rows] != LINEAR_UNSTABLE]
    reasons[stable] = breaches(metrics[stable], schedule.frequency_limits)
    return ModelResult(metrics, reasons.tolist())

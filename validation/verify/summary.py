"""A verification as plain data, for `verification.json` and the tables of its worst values."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.metrics import METRICS
from validation.verify import causes, outage, sentences
from validation.verify.dark_hours import RESTART
from validation.verify.verification import BOX, EXTREMES, Verification

_LEAST_SHARE_OF_LIMIT = 0.05


def _worst_metrics(metrics: Floats) -> dict[str, float]:
    worst = np.fmax.reduce(np.where(np.isfinite(metrics), metrics, np.nan), axis=0)
    return dict(zip(METRICS, worst.tolist(), strict=True))


def _tried_metrics(found: Verification, name: str) -> Floats:
    """NaN in a dark hour, but for its restart."""
    return np.where(found.tried[:, None] | (name == RESTART), found.models[name].metrics, np.nan)


def _worst_extremes(results: list[Verification]) -> dict[str, float | None]:
    values = {key: np.concatenate([each.extremes[key] for each in results]) for key in EXTREMES}
    worst = {key: float(EXTREMES[key].reduce(each)) for key, each in values.items()}
    return {key: None if np.isnan(value) else value for key, value in worst.items()}


def _errors(found: Verification, name: str) -> Floats:
    """Relative to `simulated`; NaN where the model has no metrics, or the event is not linear."""
    metrics, simulated = _tried_metrics(found, name), found.models.get("simulated")
    if simulated is None or name in (BOX, RESTART):
        return metrics * np.nan
    # An hour with next to no exchange has next to no deviation to measure an error against.
    least = _LEAST_SHARE_OF_LIMIT * found.schedule.frequency_limits.as_array()
    both = np.isfinite(metrics) & np.isfinite(simulated.metrics) & (simulated.metrics > least)
    ratios = np.divide(metrics, simulated.metrics, out=np.ones(both.shape), where=both)
    return np.where(np.isfinite(metrics), ratios - 1, np.nan)


def model_rows(found: Verification) -> list[dict[str, Any]]:
    """For each model, over its events: the worst metrics, failing hours and greatest error."""
    rows = []
    for name in dict.fromkeys(name for each in found.by_event.values() for name in each.models):
        results = [each for each in found.by_event.values() if name in each.models]
        models = [each.models[name] for each in results]
        covered = [np.ones(found.hours) if x.covered is None else x.covered for x in models]
        errors = np.vstack([_errors(each, name) for each in results])
        greatest = errors[np.nan_to_num(np.abs(errors), nan=-1).argmax(axis=0), range(len(METRICS))]
        rows.append(
            {
                "model": name,
                "hours": int(np.any(covered, axis=0).sum()),
                "failing_hours": int(np.any([x.refuted for x in models], axis=0).sum()),
                "worst": _worst_metrics(
                    np.vstack([_tried_metrics(each, name) for each in results])
                ),
                "greatest_error": dict(zip(METRICS, greatest.tolist(), strict=True)),
            }
        )
        if name == "phasor" and found.simulated:
            rows[-1] |= _worst_extremes(results)
    return rows


def event_rows(found: Verification) -> list[dict[str, Any]]:
    """For each event: the hours that pass it, and its worst values in the verdict's model."""
    return [
        {
            "name": name,
            "kind": each.schedule.event.kind,
            "what": each.schedule.event.words,
            "secure_hours": int((~each.failing & each.tried).sum()),
            "failing_hours": int((each.refuted & each.tried).sum()),
            "unverified_hours": int((each.unverified & each.tried).sum()),
            "dark_hours": int((~each.tried).sum()),
            "limits": each.schedule.event.limits.over(each.schedule.case.spec.limits).model_dump(),
            "worst": _worst_metrics(_tried_metrics(each, each.verdict_model)),
            **_worst_extremes([each]),
            "binding_limit": sentences.binding_limit(each),
            "worst_hour": sentences.describe_hour(each, int(each.worst_first[0])),
            "repeated_with_tighter_tolerances": each.reference.get("phasor"),
        }
        for name, each in found.by_event.items()
    ]


def _box(found: Verification) -> dict[str, Any]:
    """Its shares, the hours that pass without it, and the point that is worst in the worst hour."""
    planned = np.any([each.verdict.failing for each in found.by_event.values()], axis=0)
    box = found.worst_event(row := int(found.worst_first[0])).box
    return {
        "shares": found.schedule.case.spec.uncertainty,
        "secure_hours_as_planned": int((~planned).sum()),
        "worst_corner": box and box.places[row],
    }


def summary(found: Verification) -> dict[str, Any]:
    """The content of `verification.json`."""
    checks, survived_h = dict(found.reference), found.survived_h
    repeated = checks.pop("phasor", None)
    return {
        "secure": found.secure,
        "hours": found.hours,
        "secure_hours": found.secure_hours,
        "unverified_hours": int(found.unverified.sum()),
        "not_proven": sentences.not_proven(found) or None,
        "verdict": sentences.headline(found),
        "unchecked": found.unchecked,
        "broken_rules": [
            each.sentence(found.schedule.when(each.worst_row)) for each in found.schedule.broken
        ],
        "verdict_model": found.verdict_model,
        "event": found.event,
        "unit_loss_alone": found.unit_loss_alone,
        "events": event_rows(found),
        **({"uncertainty": _box(found)} if found.box else {}),
        **({"risk": asdict(found.risk)} if found.risk else {}),
        "binding_event": found.binding.schedule.event.name,
        "causes": causes.summary(found),
        "binding_limit": sentences.binding_limit(found),
        "worst_hour": sentences.describe_hour(found, int(found.worst_first[0])),
        "outage": None if survived_h is None else outage.summary(found.schedule, survived_h),
        "interruption": found.restart and found.restart.summary(),
        "caveats": sentences.caveats(found),
        "models": model_rows(found),
        "checked_in_python_control": checks,
        "repeated_with_tighter_tolerances": repeated,
    }

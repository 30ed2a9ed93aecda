"""A verification in a few sentences, shared by the terminal, the report and the saved summary."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, METRICS
from validation.verify.verification import Verification

_BINDING = 0.99


def headline(found: Verification) -> str:
    if found.secure:
        return f"Secure: {found.hours:,} of {found.hours:,} hours ride through islanding."
    failing = found.hours - found.secure_hours
    return (
        f"Not secure: {failing:,} of {found.hours:,} hours fail ({found.secure_hours:,} are"
        " secure)."
    )


def binding_limit(found: Verification) -> str:
    usage = found.usage[np.isfinite(found.usage).all(axis=1)]
    if not len(usage):
        return "None can be measured: the island is lost in every hour"
    k = int(usage.max(axis=0).argmax())
    limit = f"{METRIC_LABELS[k]} ≤ {found.schedule.case.limits.as_array()[k]:g} {METRIC_UNITS[k]}"
    nearest, reached = usage[:, k].max(), int((usage[:, k] >= _BINDING).sum())
    if not reached:
        return f"None; the nearest is {limit}, at {nearest:.0%}"
    return f"{limit}, {'reached' if nearest <= 1.001 else 'reached or broken'} in {reached:,} hours"


def describe_hour(found: Verification, row: int) -> str:
    grid_kw, metrics = found.schedule.grid_kw[row], found.models["limited"].metrics[row]
    event = (
        f"{found.schedule.when(row)}, {abs(grid_kw):,.1f} kW"
        f" {'export' if grid_kw < 0 else 'import'}"
    )
    if not found.failing[row]:
        values = zip(METRIC_LABELS, metrics, METRIC_UNITS, strict=True)
        return f"{event}: " + ", ".join(
            f"{label} {value:.3f} {unit}" for label, value, unit in values
        )
    secure_kw = found.secure_exchange_kw[row]
    if not found.models["limited"].failing[row]:
        return f"{event}: {found.reason(row)}"
    remedy = (
        "no exchange"
        if np.isnan(secure_kw)
        else f"an exchange of up to {np.floor(abs(secure_kw) * 10) / 10:,.1f} kW"
    )
    return f"{event}: {found.reason(row)}. With this dispatch {remedy} would be secure"


def caveats(found: Verification) -> list[str]:
    """Everything that the verdict assumed or left out."""
    notes, plan = list(found.notes), found.plan
    if found.schedule.case.spec.network and found.power_flow is None:
        if plan and plan.problem.corrections:
            notes.append("The exchange includes the planned losses; --ac checks them again.")
        else:
            notes.append("The network was taken as lossless; --ac checks a plan with losses.")
    if plan and plan.status == "time_limit":
        notes.append(
            f"Planning stopped at the time limit, within {plan.gap:.2%} of the best bound."
        )
    if plan and plan.status == "feasible":
        notes.append(
            f"The solver had numerical trouble, so the cost is proven only within {plan.gap:.2%}."
        )
    if plan and plan.method != "certified" and not found.secure:
        credit = (
            "The method base plans with no frequency security."
            if plan.method == "base"
            else (
                f"The method {plan.method} credits every unit with its full response, even one with"
                " no headroom."
            )
        )
        notes.append(f"{credit} The method certified plans for the real limits.")
    return notes


def model_rows(found: Verification) -> list[dict[str, Any]]:
    """For each model: its worst metrics, failing hours, and greatest error against `simulated`."""
    rows, simulated = [], found.models["simulated"].metrics
    for name, model in found.models.items():
        finite = np.isfinite(model.metrics)
        both = finite & np.isfinite(simulated) & (simulated > 0)
        ratios = np.divide(model.metrics, simulated, out=np.ones(finite.shape), where=both) - 1
        errors = np.take_along_axis(ratios, np.abs(ratios).argmax(axis=0)[None], axis=0)[0]
        worst = np.fmax.reduce(np.where(finite, model.metrics, np.nan), axis=0)
        rows.append(
            {
                "model": name,
                "hours": found.hours if model.covered is None else int(model.covered.sum()),
                "failing_hours": int(model.failing.sum()),
                "worst": dict(zip(METRICS, worst.tolist(), strict=True)),
                "greatest_error": dict(zip(METRICS, errors.tolist(), strict=True)),
            }
        )
    return rows


def summary(found: Verification) -> dict[str, Any]:
    """The content of `verification.json`."""
    return {
        "secure": found.secure,
        "hours": found.hours,
        "secure_hours": found.secure_hours,
        "verdict": headline(found),
        "binding_limit": binding_limit(found),
        "worst_hour": describe_hour(found, int(found.worst_first[0])),
        "caveats": caveats(found),
        "models": model_rows(found),
        "checked_in_python_control": found.reference,
    }

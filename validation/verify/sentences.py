"""A verification in a few sentences, shared by the terminal, the report and the saved summary."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, METRICS
from planner.errors import listing
from planner.plan.plan import Plan
from validation.verify import causes, outage
from validation.verify.unverified import NO_TIE, NOT_VERIFIED
from validation.verify.verification import Verification

_BINDING, _LEAST_SHARE_OF_LIMIT = 0.99, 0.05


def headline(found: Verification) -> str:
    schedule, failing = found.schedule, int((found.failing & ~found.unverified).sum())
    trip = found.event == "trip"
    if why := not_proven(found):
        verdict = f"Not proven: {why}"
    elif failing:
        verdict = (
            f"Not secure: {failing:,} of {found.hours:,} hours fail{' when a unit is lost' * trip}"
            f" ({found.secure_hours:,} are secure)"
        )
        if broken := len(schedule.broken_rules):
            verdict += f", {broken:,} of them by breaking the case's rules"
        if found.unverified.any():
            verdict += f", and {_unverified_hours(found)}"
        elif schedule.has_no_tie and not trip:
            verdict += f", and {NO_TIE.removeprefix(NOT_VERIFIED)}"
    else:
        verdict = (
            f"Secure: {found.hours:,} of {found.hours:,} hours ride through"
            f" {'the loss of any one running unit' if trip else 'islanding'}"
        )
    if clauses := "; ".join(found.unchecked):
        verdict += f"{', but' if found.secure else '. Also,'} {clauses}"
    return f"{verdict}."


def not_proven(found: Verification) -> str:
    """Why there is no verdict either way, as a clause; empty if there is a verdict."""
    if not found.simulated:
        return (
            f"{found.schedule.phasor_obstacle}, or set network.lossless = true for a verdict on"
            " frequency alone and without losses"
        )
    if found.proof_left_undone and (found.unverified == found.failing).all():
        return (
            f"the time limit left no time for {' or '.join(found.proof_left_undone)}. Run again"
            " with a longer --time-limit"
        )
    only_unverified = found.unverified.any() and (found.unverified == found.failing).all()
    return _unverified_hours(found) if only_unverified else ""


def undone_notes(plan: Plan) -> list[str]:
    steps = ", or for ".join(plan.left_undone)
    return [f"The time limit left no time for {steps}."] * bool(steps)


def _unverified_hours(found: Verification) -> str:
    rows = np.flatnonzero(found.unverified).tolist()
    whys = Counter(found.reason(row).partition(NOT_VERIFIED)[2].split("; ")[0] for row in rows)
    (cause, count), verb = whys.most_common(1)[0], "was" if len(rows) == 1 else "were"
    some = f" {count:,} of them" * (count < len(rows))
    return f"{len(rows):,} of {found.hours:,} hours {verb} not verified,{some} because {cause}"


def binding_limit(found: Verification) -> str:
    if not found.simulated:
        return "Not known: the network was not simulated"
    usage = found.limit_usage[np.isfinite(found.usage).all(axis=1)]
    if not len(usage):
        return "None can be measured: the island is lost in every hour"
    k = int(usage.max(axis=0).argmax())
    limit = found.schedule.limits[k].bound
    nearest, reached = usage[:, k].max(), int((usage[:, k] >= _BINDING).sum())
    told = f"{limit}, {'reached' if nearest <= 1.001 else 'reached or broken'} in {reached:,} hours"
    told = told if reached else f"None; the nearest is {limit}, at {nearest:.0%}"
    if lost := int(found.island_lost.sum()):
        return f"The island is lost in {lost:,} hours. In the rest: {told.replace('None', 'none')}"
    return told


def _event(found: Verification, row: int) -> str:
    if found.event == "trip":
        name, when = found.lost_units[row], found.schedule.when(row)
        return f"{when}, {name} lost at {found.lost_kw[row]:,.1f} kW" if name else when

    def exchange(kw: float) -> str:
        return f"{abs(kw):,.1f} kW {'export' if kw < 0 else 'import'}"

    stated, lost = exchange(found.schedule.grid_kw[row]), exchange(found.lost_kw[row])
    in_flow = "" if lost == stated else f" ({lost} in the power flow)"
    shed_kw = found.schedule.shed_kw[row]
    shed = f" and {shed_kw:,.1f} kW armed" if shed_kw else ""
    return f"{found.schedule.when(row)}, {stated}{in_flow}{shed}"


def describe_hour(found: Verification, row: int) -> str:
    event, model = _event(found, row), found.models[found.verdict_model]
    if not found.failing[row]:
        values = zip(METRIC_LABELS, model.metrics[row], METRIC_UNITS, strict=True)
        parts = [f"{label} {value:.3f} {unit}" for label, value, unit in values]
        if (phasor := found.phasor) is not None:
            span = phasor.lowest_pu[row].min(), phasor.highest_pu[row].max()
            parts.append(f"voltage {span[0]:.3f} to {span[1]:.3f} p.u.")
        return f"{event}: {', '.join(parts)}"
    if not found.simulated:
        return f"{event}: not proven"
    failure, secure_kw = f"{event}: {found.reason(row)}", found.secure_exchange_kw[row]
    if row in found.schedule.broken_rules or found.event == "trip":
        return failure
    if not model.failing[row] or found.unverified[row] or (found.cut_short and np.isnan(secure_kw)):
        return failure
    if found.schedule.shed_kw[row]:
        if np.isnan(secure_kw):
            return f"{failure}. With this dispatch and arming no secure exchange was found"
        more = secure_kw > found.schedule.grid_kw[row]
        import_kw = (np.ceil if more else np.floor)(secure_kw * 10) / 10 + 0.0
        return (
            f"{failure}. With this dispatch and arming the nearest secure import is"
            f" {import_kw:,.1f} kW"
        )
    if not np.isnan(secure_kw):
        size_kw = np.floor(abs(secure_kw) * 10) / 10
        return (
            f"{failure}. With this dispatch an exchange of up to {size_kw:,.1f} kW would be secure"
        )
    if found.phasor is not None:
        return f"{failure}. With this dispatch no secure exchange was found"
    return f"{failure}. With this dispatch no exchange would be secure"


def caveats(found: Verification) -> list[str]:
    """What the verdict assumed. What it could not check is in its own line."""
    notes, plan, case = list(found.notes), found.plan, found.schedule.case
    if case.spec.network and not case.needs_phasor and found.power_flow is None:
        if plan and plan.problem.corrections:
            notes.append("The exchange includes the planned losses; --ac checks them again.")
        else:
            notes.append(
                "The network was taken as lossless. Without network.lossless, its losses and"
                " voltages are simulated too."
            )
    assumed = case.typical_values(found.schedule.assets)
    if typical := [name for name, values in assumed.items() if values]:
        what = "electrical data" if found.phasor is not None else "data"
        notes.append(f"Typical {what} was assumed for {listing(typical, 20)}; `check` lists it.")
    if plan and found.event == "trip" and not found.secure and not not_proven(found):
        notes.append("A plan is made to ride through islanding, and not the loss of a unit.")
    if plan and plan.status == "time_limit":
        notes.append(
            f"Planning stopped at the time limit, within {plan.gap:.2%} of the best bound."
        )
    notes += undone_notes(plan) if plan else []
    if plan and plan.status == "feasible":
        notes.append(
            f"The solver had numerical trouble, so the cost is proven only within {plan.gap:.2%}."
        )
    if (
        plan
        and plan.method != "certified"
        and found.event == "islanding"
        and (found.failing & ~found.unverified).sum() > len(found.schedule.broken_rules)
    ):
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
    # An hour with next to no exchange has next to no deviation to measure an error against.
    least = _LEAST_SHARE_OF_LIMIT * found.schedule.case.limits.as_array()
    for name, model in found.models.items():
        finite = np.isfinite(model.metrics)
        both = finite & np.isfinite(simulated) & (simulated > least)
        ratios = np.divide(model.metrics, simulated, out=np.ones(finite.shape), where=both) - 1
        errors = np.take_along_axis(ratios, np.abs(ratios).argmax(axis=0)[None], axis=0)[0]
        errors[~finite.any(axis=0)] = np.nan
        worst = np.fmax.reduce(np.where(finite, model.metrics, np.nan), axis=0)
        rows.append(
            {
                "model": name,
                "hours": found.hours if model.covered is None else int(model.covered.sum()),
                "failing_hours": int(model.refuted.sum()),
                "worst": dict(zip(METRICS, worst.tolist(), strict=True)),
                "greatest_error": dict(zip(METRICS, errors.tolist(), strict=True)),
            }
        )
        if name == "phasor" and (phasor := found.phasor) is not None:
            rows[-1]["min_voltage_pu"] = float(np.fmin.reduce(phasor.lowest_pu, axis=None))
            rows[-1]["max_voltage_pu"] = float(np.fmax.reduce(phasor.highest_pu, axis=None))
    return rows


def summary(found: Verification) -> dict[str, Any]:
    """The content of `verification.json`."""
    checks, survived_h = dict(found.reference), found.survived_h
    repeated = checks.pop("phasor", None)
    return {
        "secure": found.secure,
        "hours": found.hours,
        "secure_hours": found.secure_hours,
        "unverified_hours": int(found.unverified.sum()),
        "not_proven": not_proven(found) or None,
        "verdict": headline(found),
        "unchecked": found.unchecked,
        "broken_rules": [
            each.sentence(found.schedule.when(each.worst_row)) for each in found.schedule.broken
        ],
        "verdict_model": found.verdict_model,
        "event": found.event,
        "causes": causes.summary(found),
        "binding_limit": binding_limit(found),
        "worst_hour": describe_hour(found, int(found.worst_first[0])),
        "outage": None if survived_h is None else outage.summary(found.schedule, survived_h),
        "caveats": caveats(found),
        "models": model_rows(found),
        "checked_in_python_control": checks,
        "repeated_with_tighter_tolerances": repeated,
    }

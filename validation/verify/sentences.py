"""A verification in a few sentences, shared by the terminal, the report and the saved summary."""

from __future__ import annotations

from collections import Counter

import numpy as np

from dynamics.metrics import METRIC_LABELS, METRIC_UNITS
from planner.case.events import event_names
from planner.case.uncertainty import box_words
from planner.errors import listing
from planner.plan.plan import Plan
from validation.verify.unverified import NO_TIE, NOT_VERIFIED
from validation.verify.verification import Verification

_BINDING = 0.99


def headline(found: Verification) -> str:
    schedule, failing, names = found.schedule, int(found.refuted.sum()), event_names(found.by_event)
    alone = not found.names_events
    trip = alone and found.event == "trip"
    box = box_words(schedule.case.spec.uncertainty) if found.box else ""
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
        elif schedule.has_no_tie and found.event == "islanding" and not found.others:
            verdict += f", and {NO_TIE.removeprefix(NOT_VERIFIED)}"
    else:
        what = schedule.event.words if trip else "islanding" if alone else f"every event ({names})"
        verdict = f"Secure: {found.hours:,} of {found.hours:,} hours ride through {what}"
        verdict += f", anywhere within {box}" * bool(box)
    if found.restart and found.secure:
        seamless, rest = found.hours - len(found.restart.rows), verdict.partition(" hours ")[2]
        verdict = f"Not seamless, but it restarts: if the grid fails, {found.restart.words}"
        verdict += f". The other {seamless:,} {rest}" * bool(seamless)
        verdict += f", anywhere within {box}" * bool(box and not seamless)
        after = event_names(x for x, each in found.by_event.items() if each.tried.all())
        verdict += f". The island then passes {after}" * bool(after and not seamless)
    elif found.restart:
        verdict += f". If the grid fails, {found.restart.words}"
    if found.simulated and not found.secure and not alone:
        verdict += f". Events tried: {names}"
    if box and not found.secure:
        planned = np.any([each.verdict.refuted for each in found.by_event.values()], axis=0).sum()
        verdict += f". Uncertainty tried: {box}"
        count = f"{planned:,} fail" if planned > 1 else f"{planned or 'none'} fails"
        verdict += f"; at the planned values {count}" * bool(failing)
    if clauses := "; ".join(found.unchecked):
        verdict += f"{', but' if found.secure else '. Also,'} {clauses}"
    return f"{verdict}."


def is_good(found: Verification) -> bool | None:
    """The colour of the verdict. One with dark hours that all restart has neither."""
    return None if found.secure and found.restart else found.secure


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


def method_notes(plan: Plan) -> list[str]:
    """The paper's methods know of one event, which a site with no grid does not have."""
    what = "plans with no frequency security"
    if plan.method != "base":
        what = "secures only the loss of a grid, so here it plans as base does, with no security"
    note = (
        f"The method {plan.method} {what}, and keeps every machine running. The method certified"
        f" plans for the site's events ({event_names(each.name for each in plan.case.events)})."
    )
    return [note] * (plan.method != "certified" and not plan.case.has_grid)


def undone_notes(plan: Plan) -> list[str]:
    steps = ", or for ".join(plan.left_undone)
    return [f"The time limit left no time for {steps}."] * bool(steps)


def _unverified_hours(found: Verification) -> str:
    rows = np.flatnonzero(found.unverified).tolist()
    whys = Counter(
        found.worst_event(row).reason(row).partition(NOT_VERIFIED)[2].split("; ")[0] for row in rows
    )
    (cause, count), verb = whys.most_common(1)[0], "was" if len(rows) == 1 else "were"
    some = f" {count:,} of them" * (count < len(rows))
    return f"{len(rows):,} of {found.hours:,} hours {verb} not verified,{some} because {cause}"


def binding_limit(found: Verification) -> str:
    if not found.simulated:
        return "Not known: the network was not simulated"
    found = found.binding
    if not found.tried.any():
        if not found.restart:
            return "None: every hour goes dark"
        usage = found.restart.found.usage.max()
        return "Those of the restart" + f", used up to {usage:.0%}" * bool(np.isfinite(usage))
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
    if not found.schedule.event.opens_tie:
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
    """The hour in its worst event."""
    several, why, found = bool(found.others), found.reason(row), found.worst_event(row)
    event, model = _event(found, row), found.verdict
    if not found.tried[row]:
        return f"{event}: {why or 'the site goes dark, and restarts'}"
    if not found.failing[row]:
        values = zip(METRIC_LABELS, model.metrics[row], METRIC_UNITS, strict=True)
        parts = [f"{label} {value:.3f} {unit}" for label, value, unit in values]
        if (phasor := found.phasor) is not None:
            span = phasor.lowest_pu[row].min(), phasor.highest_pu[row].max()
            parts.append(f"voltage {span[0]:.3f} to {span[1]:.3f} p.u.")
        return f"{event}: {f'in {found.schedule.event.name}, ' * several}{', '.join(parts)}"
    if not found.simulated:
        return f"{event}: not proven"
    failure, secure_kw = f"{event}: {why}", found.secure_exchange_kw[row]
    if row in found.schedule.broken_rules or not found.schedule.event.is_clean_islanding:
        return failure
    if not model.failing[row] or found.unverified[row] or (found.cut_short and np.isnan(secure_kw)):
        return failure
    given = "For the clean islanding, with" if several else "With"
    if found.schedule.shed_kw[row]:
        if np.isnan(secure_kw):
            return f"{failure}. {given} this dispatch and arming no secure exchange was found"
        more = secure_kw > found.schedule.grid_kw[row]
        import_kw = (np.ceil if more else np.floor)(secure_kw * 10) / 10 + 0.0
        return (
            f"{failure}. {given} this dispatch and arming the nearest secure import is"
            f" {import_kw:,.1f} kW"
        )
    if not np.isnan(secure_kw):
        size_kw = np.floor(abs(secure_kw) * 10) / 10
        most = f"an exchange of up to {size_kw:,.1f} kW"
        return f"{failure}. {given} this dispatch {most} would be secure"
    if found.phasor is not None:
        return f"{failure}. {given} this dispatch no secure exchange was found"
    return f"{failure}. {given} this dispatch no exchange would be secure"


def caveats(found: Verification) -> list[str]:
    """What the verdict assumed. What it could not check is in its own line."""
    notes, plan, case = list(found.notes), found.plan, found.schedule.case
    if case.spec.network and not case.needs_phasor and found.power_flow is None:
        if plan and plan.problem.corrections:
            notes.append("The schedule includes the planned losses; --ac checks them again.")
        else:
            notes.append(
                "The network was taken as lossless. Without network.lossless, its losses and"
                " voltages are simulated too."
            )
    if found.restart and sum(load.is_critical for load in case.spec.loads) > 1:
        notes.append(
            "In a restart, a controller is assumed to restore the frequency between loads."
        )
    assumed = case.typical_values(found.schedule.assets)
    if typical := [name for name, values in assumed.items() if values]:
        what = "electrical data" if found.phasor is not None else "data"
        notes.append(f"Typical {what} was assumed for {listing(typical, 20)}; `check` lists it.")
    notes += _beyond_the_planner(found) if plan and case.has_grid else []
    notes += method_notes(plan) if plan else []
    if plan and plan.method != "certified" and found.box and not found.secure:
        notes.append("The paper's methods take no notice of [uncertainty]. Use certified for it.")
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
        and found.first.refuted.sum() > len(found.schedule.broken_rules)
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


def _beyond_the_planner(found: Verification) -> list[str]:
    """The events that a plan fails by themselves, and that it was not made for."""
    names = [
        name
        for name, each in found.by_event.items()
        if not each.schedule.event.is_clean_islanding or each.schedule.event.limits.are_given
        if set(np.flatnonzero(each.refuted)) - set(each.schedule.broken_rules)
    ]
    if found.event == "trip":
        remedy = 'Add [[events]] with kind = "unit-loss" to the case, and plan again.'
        return [f"This plan was not made for the loss of a unit. {remedy}"] * bool(names)
    note = (
        f"The paper's methods take no notice of {event_names(names)}, which this plan fails. The"
        " method certified secures every event."
    )
    return [note] * bool(names and found.plan and found.plan.method != "certified")

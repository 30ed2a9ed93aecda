"""The cards that open the page of a plan or schedule, in a client's words."""

from __future__ import annotations

import math

import numpy as np

from dynamics.metrics import LIMIT_TOLERANCE
from planner.case.uncertainty import box_words
from planner.plan.plan import Plan, new_assets
from validation.report.common.dates import when
from validation.report.common.fleet_names import kinds, upgrade_words
from validation.report.common.rendering import Answer, Card
from validation.report.run.assumptions import in_brief
from validation.report.run.charts.security import ON_THE_LIMIT
from validation.report.run.fuel_section import fuel_cards
from validation.report.run.money_section import money_card
from validation.report.run.outage_section import outage_card
from validation.verify import sentences
from validation.verify.causes import causes_of
from validation.verify.dark_hours import Restarted
from validation.verify.verification import Risk, Verification


def run_answer(found: Verification) -> Answer:
    plan, case = found.plan, found.schedule.case
    cards = plan_cards(plan) if plan else [schedule_card(found)]
    cards.append(ride_through_card(found))
    if found.event == "islanding" or found.survived_h is not None:
        cards.append(outage_card(found))
    cards += [risk_card(found, found.risk)] if found.risk else []
    notes = [*(in_brief(plan) if plan else ()), *sentences.caveats(found), *case.warnings]
    return Answer(case.name, sentences.headline(found), sentences.is_good(found), {}, notes, cards)


def plan_cards(plan: Plan) -> list[Card]:
    return [build_card(plan), money_card(plan), *fuel_cards(plan)]


def build_card(plan: Plan) -> Card:
    lines = []
    if plan.upgraded_lines:
        upgrades = upgrade_words(plan.upgraded_lines, plan.case.spec.transformer_names)
        lines.append(f"Upgrade {upgrades}.")
    if existing := kinds((a for a in plan.problem.assets if a.spec.existing), plan.case):
        lines.append(f"Already on site: {'; '.join(existing)}.")
    new = kinds(new_assets(plan.problem, plan.design.built), plan.case)
    return Card("What to build", new or ["No new units"], lines)


def schedule_card(found: Verification) -> Card:
    line = (
        "These units run to the schedule that was given. It was checked, and not planned or costed."
    )
    units = kinds(found.schedule.assets, found.schedule.case)
    return Card("What was checked", units or ["No units"], [line])


def ride_through_card(found: Verification) -> Card:
    trip, listed = found.event == "trip", found.names_events
    what = "every event" if listed else f"the loss of {'a unit' if trip else 'the grid'}"
    title = f"Does it ride through {what}?"
    if why := sentences.not_proven(found):
        return Card(title, ["Not proven"], [f"{why[0].upper()}{why[1:]}."], good=False)
    worst = int(found.worst_first[0])
    if not found.secure:
        failing = (found.failing & ~found.unverified).sum()
        event = found.worst_event(worst)
        named = f", in the event {event.schedule.event.name}" * listed
        lines = [f"The worst is {when(found, worst)}{named}. {_failure(event, worst)}"]
        causes = causes_of(found.binding)
        main = min(causes, key=lambda each: each.key == "islanding_fails")
        count, what = f"{len(main.rows):,}" if causes[1:] else "each", main.what
        these = (
            f"{count} of these hours" if main.rows[1:] or causes[1:] or not listed else "that hour"
        )
        remedy = f"In {these}: {what[0].lower()}{what[1:]}. {main.remedy}"
        if found.others:
            hours = f"{found.binding.refuted.sum():,} of {found.hours:,} hours"
            remedy = f"{_binding(found)}, which fails {hours}. {remedy}"
        lines.insert(0 if found.others else 1, remedy)
        lines += ["The other causes are counted below."] * bool(causes_of(found)[1:])
        return Card(title, [f"No: {failing:,} of {found.hours:,} hours fail"], lines, good=False)
    if found.restart:
        return _interrupted_card(found, found.restart, title)
    cause = "If any one running unit trips" if trip else "If the grid fails without warning"
    if listed:
        cause = (
            f"In all {len(found.by_event)} events"
            if found.others
            else f"In {found.schedule.event.words}"
        )
    kept = "frequency and voltage within their" if found.phasor else "frequency within its"
    lines = [f"{cause}, the site keeps its {kept} limits.", _margin(found.binding)]
    if found.others:
        lines[1] = f"{_binding(found)}. {lines[1]}"
    if armed := np.count_nonzero(found.schedule.shed_kw):
        lines[0] += f" In {armed:,} of the hours it does so by dropping some loads."
    if found.unchecked:
        lines.append("That holds only with the reservations in the verdict's line.")
    figure = f"Yes, in all {found.hours:,} hours" if found.hours > 1 else "Yes, in the one hour"
    return Card(title, [figure + " checked" * bool(found.unchecked)], lines, good=True)


def risk_card(found: Verification, risk: Risk) -> Card:
    what = "islandings" if found.event == "islanding" and not found.others else "hours"
    share, shares = risk.failures / risk.samples, risk.tolerances
    figure = f"About {max(100 * share, 1):.0f} % of {what} would fail"
    figure = figure if share >= 0.01 else f"Under 1 % of {what} would fail"
    keys = " and ".join(f"{name} = {x:g}" for name, x in shares.items())
    lines = [
        f"With the load within {100 * shares['load']:g} % and the inertia within"
        f" {100 * shares['inertia_s']:g} %, {risk.failures:,} of {risk.samples:,} samples fail"
        f" (95 % interval: {100 * risk.low:.1f} to {100 * risk.high:.1f} %).",
        f"To plan for that, add [uncertainty] to the case, with {keys}.",
    ]
    return Card(
        "What if the data are off?", [figure if risk.failures else "No sample fails"], lines
    )


def _interrupted_card(found: Verification, restarted: Restarted, title: str) -> Card:
    dark = len(restarted.rows)
    lines = [
        f"If the grid fails in {f'the other {dark:,}' if dark < found.hours else 'any hour'}, the"
        f" site goes dark for up to {restarted.longest_s:,} s, while its units start and pick up"
        " the critical loads.",
        "For fewer such hours, raise interruption.cost." * bool(found.plan),
        "That holds only with the reservations in the verdict's line." * bool(found.unchecked),
    ]
    figure = f"In {found.hours - dark:,} of {found.hours:,} hours" if dark < found.hours else "No"
    return Card(title, [figure], list(filter(None, lines)))


def _binding(found: Verification) -> str:
    event = found.binding.schedule.event
    return f"The event that binds is {event.name} ({event.words})"


def _margin(found: Verification) -> str:
    usage = found.limit_usage
    k = int(usage.max(axis=0).argmax())
    margin, limit = 1 - usage[:, k].max(), found.schedule.limits[k].subject
    if found.box:
        left = f"{max(math.floor(100 * margin), 0)} % of the limit on {limit} is left"
        box = box_words(found.schedule.case.spec.uncertainty)
        return f"That holds anywhere within {box}. At the worst corner of that, {left}."
    if margin > ON_THE_LIMIT:
        # Rounded down, so that no more is promised than there is.
        return f"The least margin is {math.floor(100 * margin)} % of the limit on {limit}."
    close = int((usage.max(axis=1) >= 1 - ON_THE_LIMIT).sum())
    opening = "There is no margin: at worst it sits exactly on"
    if margin > LIMIT_TOLERANCE:
        opening = "There is almost no margin: at worst it all but reaches"
    told = f"{opening} the limit on {limit}"
    told += f", and {close:,} hours are within 1 % of a limit." if close > 1 else "."
    advice = " A least-cost plan uses all the room that it has; for a margin, add [uncertainty]."
    return told + advice * bool(found.plan)


def _failure(found: Verification, row: int) -> str:
    usage = found.limit_usage[row]
    if row in found.schedule.broken_rules:
        return f"There the schedule breaks the case's rules: {found.schedule.broken_rules[row]}."
    if found.box and not found.verdict.failing[row]:
        return f"It passes as planned, but fails {found.reason(row)}."
    if not np.isfinite(found.usage[row]).all():
        return "There the site would lose its supply."
    k = int(usage.argmax())
    if usage[k] <= 1 + LIMIT_TOLERANCE:
        return f"There it fails for this reason: {found.reason(row)}."
    past = f"{100 * (usage[k] - 1):,.{int(usage[k] < 1.1)}f} % " * bool(np.isfinite(usage[k]))
    return f"There it goes {past}past the limit on {found.schedule.limits[k].subject}."

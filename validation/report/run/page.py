"""The page for a verified plan or schedule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from planner.errors import listing
from planner.plan.plan import Plan
from validation.crosscheck.pandapower_hours import describe_power_flow
from validation.report.common import verdict_tables as verdicts
from validation.report.common.cells import percent
from validation.report.common.plan_tables import (
    cost_table,
    fleet_table,
    solver_facts,
    transformer_table,
)
from validation.report.common.rendering import Section, render
from validation.report.run.assumptions import assumed_section, typical_value_section
from validation.report.run.bill_section import bill_section
from validation.report.run.charts import security
from validation.report.run.charts.feeder import feeder_chart
from validation.report.run.charts.network import network_charts
from validation.report.run.charts.plan import convergence_charts, dispatch_chart, operation_charts
from validation.report.run.charts.relays import trip_charts
from validation.report.run.charts.worst_hour import lost_island_text, worst_hour_charts
from validation.report.run.event_costs_section import event_costs_section
from validation.report.run.event_sections import events_section, worst_hours_section
from validation.report.run.first_screen import run_answer
from validation.report.run.fuel_section import fuel_section
from validation.report.run.hour_table import hour_data
from validation.report.run.interruption_section import interruption_section
from validation.report.run.money_section import money_section
from validation.report.run.outage_section import outage_section
from validation.report.run.running_table import running_table
from validation.report.run.shedding_section import shedding_section
from validation.verify.verification import Verification

_METRICS = (
    "The frequency has three limits. The nadir is its greatest deviation from nominal, RoCoF is its"
    " rate of change, and qss is the deviation at which it settles."
)
_SIMPLER = (
    "Simulated is the same without those limits, analytical is the closed form, and taylor is its"
    " linearisation."
)
_MODELS = {
    "limited": "The limited model gives the verdict: it simulates every machine and converter, each"
    " held within its available power.",
    "phasor": "The phasor model gives the verdict: it simulates every machine and converter on the"
    " network, with its losses, reactive power and voltages. The others are for comparison, and"
    " decide nothing. Limited has one frequency and no network, and holds each unit within its"
    " available power.",
}
_NOT_PROVEN = (
    "Only the phasor model, which simulates the network, can give this case a verdict, and it could"
    " not run. The other models leave out losses and voltages, so an hour that they pass can fail."
)
_NETWORK = {
    "islanding": "When the tie to the grid opens, the island's units take over the lost import and"
    " the lost reactive power",
    "trip": "When a unit is lost, the others take over its active and reactive power",
}
_ANY_EVENT = "The island's units take up the change in active and reactive power"
_TRIP = (
    "In each hour every running unit was lost in turn, and the figures show the worst of those"
    " losses. Each starts at nominal frequency, from the outputs {start}."
)
_BANDS = (
    ", and the voltage dips or rises. Every bus must stay between the dip and rise"
    " limits throughout, and end inside the settling band. Voltages are in per unit (p.u.) of the"
    " nominal voltage. The centre of inertia is the mean frequency of the machines and grid-forming"
    " converters, weighted by their inertia, and the frequency limits apply to it."
)


def run_page(found: Verification) -> dict[str, str]:
    plan, calendar = found.plan, [security.margin_calendar(found)] if found.simulated else []
    sections = [Section("Why it fails", tables=[verdicts.cause_table(found)])]
    sections.append(events_section(found))
    if plan:
        sections += [
            _plan_section(found, plan),
            money_section(plan),
            event_costs_section(plan),
            bill_section(found, plan) if plan.case.has_grid else fuel_section(plan),
        ]
    sections += [
        Section(
            "How it runs",
            tables=[running_table(found.schedule.as_given)],
            charts=[dispatch_chart(found)],
        ),
        interruption_section(found),
        Section("The margin in every hour", charts=calendar),
        outage_section(found),
        *([assumed_section(plan)] if plan else []),
    ]
    return render(run_answer(found), list(_for_engineer(found)), for_client=sections)


def _for_engineer(whole: Verification) -> Iterator[Section]:
    """The models are compared, and the feeder is drawn, in the first event."""
    found = whole.first
    yield worst_hours_section(whole)
    yield _security_section(found)
    yield shedding_section(found)
    if found.simulated:
        yield Section("Relays", charts=trip_charts(whole))
    if found.phasor is not None:
        text = [*_of_event(found), _NETWORK.get(found.event, _ANY_EVENT) + _BANDS]
        yield Section("On the network", text, charts=network_charts(found))
    operation = operation_charts(found)
    if found.simulated and found.event == "islanding":
        operation.append(security.exchange_chart(found))
    yield Section("Operation", charts=operation)
    yield Section("Every hour", [_hours_text(whole)], hours=hour_data(whole))
    if found.power_flow is not None:
        charts = security.power_flow_charts(found)
        yield Section("AC power flow", [describe_power_flow(found)], charts=charts)
    if runs := found.network_runs:
        yield Section("Cross-check in ANDES", tables=verdicts.network_tables(runs))
    yield typical_value_section(found)
    how = Section("How this was found", _provenance(found))
    if plan := found.plan:
        charts = convergence_charts(plan)
        how = replace(how, tables=[cost_table(plan)], charts=charts, facts=solver_facts(plan))
    yield how


def _plan_section(found: Verification, plan: Plan) -> Section:
    """The fleet, and the feeder unless the network's section draws it with its voltages."""
    feeder = plan.problem.feeder
    coloured = found.phasor is not None and np.isfinite(found.phasor.lowest_pu).any()
    charts = [feeder_chart(found, feeder)] if feeder and not coloured else []
    return Section(
        "The plan", tables=[fleet_table(plan), transformer_table(plan.case)], charts=charts
    )


def _of_event(found: Verification) -> list[str]:
    event = found.schedule.event
    return [f"This section is of the event {event.name} alone: {event.words}."] * found.names_events


def _security_section(found: Verification) -> Section:
    tables = [verdicts.model_table(found, errors="simulated" in found.models)]
    facts = verdicts.verdict_facts(found)
    if not found.simulated:
        return Section("Security", [_NOT_PROVEN], tables, facts=facts)
    charts = [*worst_hour_charts(found), *security.metric_charts(found)]
    start = "at which the islanding settled" if found.schedule.has_grid else "in the schedule"
    if found.schedule.as_given.after_islanding():
        start = "that are planned for the hour after an islanding"
    text = _of_event(found) + [_TRIP.format(start=start)] * (found.event == "trip")
    models = _MODELS[found.verdict_model]
    # The linear models can follow only a step of power, and a motor's start needs the network.
    if "limited" not in found.models:
        models = models.partition(" The others")[0]
    elif "simulated" in found.models:
        models += f" {_SIMPLER}"
    text += [_METRICS, models, *lost_island_text(found)]
    return Section("Security", text, tables, charts, facts=facts)


def _hours_text(found: Verification) -> str:
    if not found.simulated:
        return "No hour was simulated on the network, so none has a response to show."
    text = (
        "Choose an hour to see its response below the table, or a heading to sort. In the table,"
        " the arrow keys, Page Up, Page Down, Home and End move from hour to hour."
    )
    if found.others:
        return (
            f"{text} Under each event is the share of its nearest limit that the hour uses, with ✓"
            " if it passes, ✗ if it fails and ? if it was not verified. The binding event is the"
            " hour's worst. Events whose names do not fit go by number, as listed below the table."
        )
    if not found.secure and found.event == "islanding":
        text += " A failing hour also shows any import at which the same dispatch would pass."
    if found.phasor is not None and found.event == "islanding":
        text += (
            " The figures are those of the phasor model. The import is as scheduled, and what is"
            " lost comes from the power flow, with the lines' losses. The lowest and highest"
            " voltages are of any bus after the tie opens."
        )
    return text


def _provenance(found: Verification) -> list[str]:
    text = []
    if found.plan and (estimate := found.plan.estimate):
        text.append(
            f"The fleet was chosen on {estimate.planning_days} planning days, then operated through"
            " every real day."
        )
        if estimate.added_days:
            text[0] += (
                f" Day {listing(estimate.added_days, 20)} had no secure operation at first, and"
                " joined them."
            )
    checks = [
        f"{each['hours']} of the {name} model (greatest relative difference"
        f" {each['greatest_difference']:.0e})"
        for name, each in found.reference.items()
        if name != "phasor"
    ]
    if repeated := found.reference.get("phasor"):
        text.append(
            "Hours of the phasor model run again with tighter tolerances, the worst among them:"
            f" {repeated['hours']}. The greatest difference was"
            f" {percent(repeated['greatest_difference'])} of a limit."
        )
    again = f"Hours run again in python-control, the worst among them: {' and '.join(checks)}."
    return text + [again] * bool(checks)

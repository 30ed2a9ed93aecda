"""The page for a verified plan or schedule."""

from __future__ import annotations

from planner.errors import listing
from planner.plan.plan import Plan
from validation.crosscheck.pandapower_hours import describe_power_flow
from validation.report import plan_charts, security_charts, text_tables
from validation.report.hour_table import hour_data
from validation.report.rendering import Answer, Section, render
from validation.verify import sentences
from validation.verify.verification import Verification

_MODELS = (
    "The limited model gives the verdict: it simulates every machine and converter, each held "
    "within its available power. Simulated is the same without those limits, analytical is the "
    "closed form, and taylor is its linearisation."
)


def run_page(found: Verification) -> dict[str, str]:
    plan, case = found.plan, found.schedule.case
    facts = text_tables.verdict_facts(found)
    if plan:
        of_plan = text_tables.plan_facts(plan)
        facts = {key: of_plan[key] for key in ("Build", "Cost")} | facts | of_plan
    answer = Answer(
        case.name,
        sentences.headline(found),
        found.secure,
        facts,
        [*sentences.caveats(found), *case.warnings],
    )
    security = [
        *security_charts.worst_hour_charts(found),
        *security_charts.metric_charts(found),
        security_charts.margin_map(found),
    ]
    operation = [*plan_charts.operation_charts(found), security_charts.exchange_chart(found)]
    sections = [
        *([_plan_section(plan)] if plan else []),
        Section("Security", [_MODELS], [text_tables.model_table(found, errors=True)], security),
        Section("Operation", charts=operation),
        Section(
            "Every hour",
            ["Choose an hour to see its response, or a heading to sort."],
            hours=hour_data(found),
        ),
    ]
    if found.power_flow is not None:
        sections.append(
            Section(
                "AC power flow",
                [describe_power_flow(found)],
                charts=security_charts.power_flow_charts(found),
            )
        )
    if found.network_runs:
        sections.append(
            Section("Network simulation", tables=text_tables.network_tables(found.network_runs))
        )
    sections.append(
        Section(
            "How this was found",
            _provenance(found),
            charts=plan_charts.convergence_charts(plan) if plan else (),
        )
    )
    return render(answer, sections)


def _plan_section(plan: Plan) -> Section:
    feeder = plan.problem.feeder
    charts = [plan_charts.feeder_chart(plan, feeder)] if feeder else []
    return Section(
        "The plan",
        tables=[text_tables.fleet_table(plan), text_tables.cost_table(plan)],
        charts=charts,
    )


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
    ]
    return [
        *text,
        f"Hours run again in python-control, the worst among them: {' and '.join(checks)}.",
    ]

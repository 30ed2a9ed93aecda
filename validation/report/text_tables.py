"""Results as tables of text, for the page and the terminal alike."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, METRICS
from planner.errors import listing
from planner.plan.plan import Plan
from validation.verify import sentences
from validation.verify.verification import Verification

METRIC_HEADINGS = [
    f"{label}, {unit}" for label, unit in zip(METRIC_LABELS, METRIC_UNITS, strict=True)
]
VOLTAGE_HEADINGS = {"min_voltage_pu": "Lowest, p.u.", "max_voltage_pu": "Highest, p.u."}
LABEL_OF = dict(zip(METRICS, METRIC_LABELS, strict=True))
COST_PARTS = {
    "investment": "Investment",
    "operation": "Operation",
    "demand_shift": "Demand shift",
    "islanding": "Islanding",
    "total": "Total",
}


@dataclass(frozen=True)
class TextTable:
    """The columns numbered in `words` hold text, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)


def number(value: float | None, form: str = ".4f") -> str:
    if value is None or not math.isfinite(value):
        return "–"
    text = format(value, form)
    return text.lstrip("+-") if not text.strip("+-0.,%") else text


def percent(share: float | None) -> str:
    """Three significant digits; what is left of rounding shows as 0."""
    if share is None or not math.isfinite(share):
        return "–"
    return f"{round(100 * share, 3) + 0:.3g} %" if abs(share) < 9.99 else f"{100 * share:,.0f} %"


def plan_facts(plan: Plan) -> dict[str, str]:
    build = ", ".join(plan.built) or "No new units"
    if plan.upgraded_lines:
        build += f"; upgrade line {', '.join(plan.upgraded_lines)}"
    if plan.status == "invalid":
        return {
            "Build": build,
            "Cost": "None: the plan breaks the rules that it was planned under",
            "Method": f"{plan.method}, but edited since",
        }
    cost = f"{plan.costs.total:,.2f} a year"
    if plan.status == "edited":
        return {"Build": build, "Cost": cost, "Method": f"{plan.method}, but edited since"}
    if plan.estimate:
        cost += (
            f" (estimated at {plan.estimate.costs.total:,.2f} on {plan.estimate.planning_days}"
            " planning days)"
        )
    quality: str = "stopped at the time limit" if plan.status == "time_limit" else plan.status
    if plan.method in ("a0", "a1", "a2") and plan.status == "optimal":
        quality = f"converged in {plan.iterations} iterations"
    if plan.gap_is_estimate and quality == "optimal":
        quality = "search complete"
    gap = "estimated gap" if plan.gap_is_estimate else "gap"
    return {
        "Build": build,
        "Cost": cost,
        "Method": f"{plan.method}, {quality}, {gap} {percent(plan.gap)}"
        + " on the planning days" * bool(plan.estimate or plan.clustered),
        "Proven": _what_is_proven(plan),
    }


def _what_is_proven(plan: Plan) -> str:
    estimate, within = plan.estimate, percent(plan.gap)
    count = estimate.planning_days if estimate else len(plan.problem.days)
    days = f"the {count} planning days" if estimate or plan.clustered else "the case's days"
    if plan.gap_is_estimate or plan.method in ("a0", "a1", "a2"):
        text = (
            f"The search found no cheaper plan for {days}, but does not prove that there is none."
        )
    else:
        text = f"On {days}, no plan by this method is cheaper by more than {within}."
    if estimate is None:
        return text + " The real days were not run, and may cost more." * plan.clustered
    off = plan.costs.total / (estimate.costs.total or 1) - 1
    text += (
        f" The year's cost is that of a schedule for every real day, {percent(abs(off))}"
        f" {'above' if off > 0 else 'below'} the estimate, and is not proven to be the least."
    )
    if estimate.days_responsible:
        text += f" Days {listing(estimate.days_responsible, 10)} add most to that difference."
    if others := [each["cost"] for each in estimate.other_fleets]:
        text += f" The best other fleet that was run through the year costs {min(others):,.0f}."
    return text


def verdict_facts(found: Verification) -> dict[str, str]:
    worst = sentences.describe_hour(found, int(found.worst_first[0]))
    return {"Binding limit": sentences.binding_limit(found), "Worst hour": worst}


def cost_table(plan: Plan) -> TextTable:
    columns = {"Per year": plan.costs}
    if plan.estimate:
        columns = {"Every real day": plan.costs, "Planning days": plan.estimate.costs}
    rows = [
        [label, *(number(asdict(c)[key], ",.2f") for c in columns.values())]
        for key, label in COST_PARTS.items()
    ]
    return TextTable("Costs", ["Part", *columns], rows)


def fleet_table(plan: Plan) -> TextTable:
    rows = [
        [
            asset.name,
            "existing" if asset.spec.existing else "build" if built else "not built",
            asset.spec.control
            + (f", {asset.spec.storage_kwh:,g} kWh" if asset.spec.storage_kwh else ""),
            f"{asset.spec.capacity_kw:,g}",
            number(asset.annual_cost, ",.0f"),
            number(plan.problem.weight @ output_kw.clip(min=0) / 1000 if built else None, ",.1f"),
        ]
        for asset, built, output_kw in zip(
            plan.problem.assets, plan.design.built, plan.operation.output_kw, strict=True
        )
    ]
    return TextTable(
        "Units", ["Unit", "Decision", "Control", "kW", "Cost a year", "MWh a year"], rows, (0, 1, 2)
    )


def values_table(title: str, of_units: Mapping[str, Mapping[str, float | str]]) -> TextTable:
    """A row for each value of each key, with the units that have it."""
    users: dict[str, dict[str, list[str]]] = {}
    for name, values in of_units.items():
        for key, value in values.items():
            shown = value if isinstance(value, str) else f"{value:,.6g}"
            users.setdefault(key, {}).setdefault(shown, []).append(name)
    rows = [
        [key, shown, listing(names, 20)] for key in users for shown, names in users[key].items()
    ]
    return TextTable(title, ["Key", "Value", "Units"], rows, (0, 2))


def model_table(found: Verification, *, errors: bool = False) -> TextTable:
    case, voltages = found.schedule.case, found.schedule.case.voltage_limits
    shown = {} if found.phasor is None else VOLTAGE_HEADINGS
    rows = [
        [
            row["model"],
            *map(number, row["worst"].values()),
            *(number(row.get(key)) for key in shown),
            f"{row['failing_hours']:,} of {row['hours']:,}",
            *(map(percent, row["greatest_error"].values()) if errors else ()),
        ]
        for row in sentences.model_rows(found)
    ]
    extra = [f"{label} against simulated" for label in METRIC_LABELS] * errors
    limits = [*case.limits.as_array(), *[1 - voltages.dip_pu, 1 + voltages.rise_pu][: len(shown)]]
    rows.append(["limit", *map(number, limits), *[""] * (1 + len(extra))])
    return TextTable(
        f"Worst values in each model; {found.verdict_model} gives the verdict",
        ["Model", *METRIC_HEADINGS, *shown.values(), "Failing hours", *extra],
        rows,
    )


def network_tables(runs: list[dict[str, Any]]) -> list[TextTable]:
    hours, local = [], []
    for run in runs:
        when = f"day {run['day']} hour {run['hour']}"
        stable = {True: "yes", False: "no", None: "–"}[run.get("small_signal_stable")]
        losses = (number(run.get(key), ",.1f") for key in ("lost_kw", "lost_kvar"))
        voltages = (number(run.get(key), ".3f") for key in ("voltage_dip_pu", "min_voltage_pu"))
        hours.append([when, *losses, *voltages, stable, run["reason"] or "secure"])
        places = (
            [("centre of inertia", run["metrics"]), *run["units"].items()]
            if "metrics" in run
            else []
        )
        local += [
            [when, name, *(number(metrics[key]) for key in METRICS)] for name, metrics in places
        ]
    header = [
        "Hour",
        "Lost kW",
        "Lost kvar",
        "Voltage dip, p.u.",
        "Lowest, p.u.",
        "Stable",
        "Result",
    ]
    return [
        TextTable("Network simulation", header, hours, (0, 5, 6)),
        TextTable("Local frequency", ["Hour", "Where", *METRIC_HEADINGS], local, (0, 1)),
    ]


def point_tables(points: list[dict[str, Any]]) -> list[TextTable]:
    """A comparison or sweep: a row for each plan."""
    costs, fleets, failures = [], [], []
    models = ["analytical", "taylor", "simulated", "limited"]
    models += ["phasor"] * any(point.get("verdict_model") == "phasor" for point in points)
    for point in points:
        label = point["label"]
        if point["status"] == "no_plan":
            costs.append([label, *["–"] * (len(COST_PARTS) - 1), "no plan"])
            continue
        costs.append([label, *(number(point["costs"][key], ",.0f") for key in COST_PARTS)])
        built = ", ".join([*point["built"], *(f"line {name}" for name in point["upgraded_lines"])])
        sums = (number(point[key], ",.0f") for key in ("inertia_kws", "damping_kw"))
        seconds = f"{point['seconds']:.2f}" + " (limit)" * (point["status"] == "time_limit")
        fleets.append([label, built or "nothing", *sums, str(point["iterations"]), seconds])
        failing = {row["model"]: row["failing_hours"] for row in point["models"]}
        counts = (number(failing.get(model), ",d") for model in models)
        verdict = "secure" if point["secure"] else "not secure"
        verdict += ", on frequency alone" * point.get("lossless", False)
        failures.append([label, verdict, *counts, f"{point['hours']:,}"])
    return [
        TextTable("Costs a year", ["Plan", *COST_PARTS.values()], costs),
        TextTable(
            "Fleets",
            ["Plan", "Builds", "Inertia, kW·s", "Damping, kW", "Iterations", "Seconds"],
            fleets,
            (0, 1),
        ),
        TextTable("Failing hours", ["Plan", "Verdict", *models, "of"], failures, (0, 1)),
    ]


def pair_label(entry: dict[str, Any]) -> str:
    step = entry.get("step", "all")
    return f"{entry['model']} / {entry['reference']}" + ("" if step == "all" else f", {step}")


def error_table(summary: dict[str, Any], *, full: bool) -> TextTable:
    rows = []
    for entry in summary["comparisons"]:
        for key, each in entry["metrics"].items():
            relative = each["relative"]
            if not full and (entry["step"] != "all" or (relative["max"] or 0) < 1e-7):
                continue
            shares = [
                relative["mean"],
                relative["p99"],
                relative["max"],
                each["optimistic_share"],
                each["margin_999"],
            ]
            rows.append([pair_label(entry), LABEL_OF[key], *map(percent, shares)])
            if full:
                sizes = each["signed"]["mean"], each["absolute"]["max"]
                rows[-1] += [*map(number, sizes), percent(each["false_secure"]["rate"])]
    header = ["Model / reference", "Metric", "Mean", "99th", "Max", "Optimistic", "Margin 99.9"]
    extra = ["Signed mean, Hz or Hz/s", "Greatest, Hz or Hz/s", "False secure"] * full
    return TextTable("Relative errors", header + extra, rows, (0, 1))


def false_secure_table(summary: dict[str, Any]) -> TextTable:
    rows = []
    for entry in summary["comparisons"]:
        each = entry["false_secure"]
        counts = f"{each['count']:,} of {each['called_secure']:,}"
        rows.append(
            [
                pair_label(entry),
                counts,
                percent(each["rate"]),
                " to ".join(map(percent, each["interval"])),
            ]
        )
    return TextTable(
        "Called secure, but not in the reference",
        ["Model / reference", "Samples", "Rate", "95 % interval"],
        rows,
    )

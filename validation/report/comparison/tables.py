"""The plans of a comparison or sweep as text, a row for each."""

from __future__ import annotations

from typing import Any

from planner.case.case import in_currency
from planner.case.events import CLEAN_ISLANDING
from planner.case.schema.case_spec import CaseSpec
from validation.report.common.cells import TextTable, number
from validation.report.common.fleet_names import build_words
from validation.report.common.plan_tables import cost_labels, energy_figures
from validation.report.common.verdict_tables import SHORTCOMINGS

Point = dict[str, Any]


def verdict_model(point: Point) -> str:
    """The model that gave the verdict. Results from before `phasor` do not name it."""
    return str(point.get("verdict_model", "limited"))


def currency(point: Point) -> str:
    """The case's currency. Results from before cases had one take the default."""
    return str(point.get("currency", CaseSpec.model_fields["currency"].default))


def money(point: Point, amount: float, decimals: int = 0) -> str:
    return in_currency(amount, currency(point), decimals)


def builds(point: Point) -> str:
    """What the plan builds, in words. An older result has only the name of each copy."""
    return build_words(
        point["fleet" if "fleet" in point else "built"],
        point["upgraded_lines"],
        point.get("transformers", ()),
    )


def dark_words(point: Point) -> str:
    """Empty if no hour of the plan goes dark."""
    if not (dark := point.get("interruption")):
        return ""
    lasts = f", for up to {dark['longest_s']:,} s" if dark["longest_s"] else ""
    return f"goes dark in {dark['dark_hours']:,} of {point['hours']:,} hours{lasts}"


def seamless_share(point: Point) -> float:
    return float((point.get("interruption") or {}).get("seamless_share", 1.0))


def any_grid(points: list[Point]) -> bool:
    return any(point.get("has_grid", True) for point in points)


def with_plans(points: list[Point]) -> list[Point]:
    return [point for point in points if point["status"] != "no_plan"]


def event_names_of(points: list[Point]) -> list[str]:
    """None where the clean islanding is the only event, as it is in every older result."""
    events = [event for point in points for event in point.get("events", ())]
    alone = all(event["what"] == CLEAN_ISLANDING.words for event in events)
    names = list(dict.fromkeys(event["name"] for event in events))
    return [] if alone and len(names) < 2 else names


def events_table(points: list[Point]) -> TextTable:
    rows = [
        [
            point["label"],
            point["binding_event"],
            "; ".join(
                f"{event['name']}: {event['failing_hours']:,}"
                for event in point["events"]
                if event["failing_hours"]
            )
            or "none",
        ]
        for point in points
        if event_names_of([point])
    ]
    return TextTable("Events", ["Plan", "Binding event", "Failing hours"], rows, (0, 1, 2))


def point_tables(points: list[Point]) -> list[TextTable]:
    planned = with_plans(points)
    return [
        outcome_table(points),
        _cost_table(planned),
        _energy_table(planned),
        _failures(planned),
        _fleets(planned),
    ]


def _energy_table(points: list[Point]) -> TextTable:
    rows = [
        {"Plan": point["label"]} | energy_figures(point["energy"], currency(point))
        for point in points
        if point.get("energy")
    ]
    return TextTable.of("A year's energy", rows)


def outcome_table(points: list[Point]) -> TextTable:
    rows = []
    for point in points:
        if point["status"] == "no_plan":
            rows.append([point["label"], "no plan", "–", "–"])
            continue
        verdict = "secure" if point["secure"] else "not secure"
        verdict = "not proven" if point.get("not_proven") else verdict
        if dark := dark_words(point):
            verdict = dark if point["secure"] else f"{verdict}; {dark}"
        verdict += ", on frequency alone" * point.get("lossless", False)
        rows.append([point["label"], verdict, money(point, point["costs"]["total"]), builds(point)])
    estimated = any(point.get("clustered") for point in points)
    note = "The costs and verdicts are those of the planning days; --year runs every real day."
    header = ["Plan", "Verdict", "Cost a year", "Builds"]
    return TextTable("What each plan builds", header, rows, (0, 1, 3), note * estimated)


def _cost_table(points: list[Point]) -> TextTable:
    labels = cost_labels(has_grid=any_grid(points))
    rows = [[p["label"], *(money(p, p["costs"][key]) for key in labels)] for p in points]
    note = (
        "Investment is the yearly cost of what is built, and operation that of energy and running."
        " Demand shift is paid for moving load, and islanding for load that an island cuts off"
        " and for any blackouts."
    )
    return TextTable("Costs a year", ["Plan", *labels.values()], rows, note=note * any_grid(points))


def _failures(points: list[Point]) -> TextTable:
    others = [name for name in SHORTCOMINGS if any(verdict_model(p) != name for p in points)]
    rows = []
    for point in points:
        failing = {row["model"]: row["failing_hours"] for row in point["models"]}
        judge = verdict_model(point)
        counted = f"{failing.pop(judge):,} of {point['hours']:,} in {judge}"
        counted += f", {failing['restart']:,} in the restart" if "restart" in failing else ""
        rows.append([point["label"], counted, *(number(failing.get(m), ",d") for m in others)])
    header = ["Plan", "The verdict", *(f"{name} (does not count)" for name in others)]
    reasons = "; ".join(f"{name}: {SHORTCOMINGS[name]}" for name in others)
    note = f"The models that do not count are simpler, and can err either way ({reasons})."
    return TextTable("Failing hours", header, rows, note=note)


def _fleets(points: list[Point]) -> TextTable:
    rows = []
    for point in points:
        sums = (number(point[key], ",.0f") for key in ("inertia_kws", "damping_kw"))
        seconds = f"{point['seconds']:.2f}" + " (limit)" * (point["status"] == "time_limit")
        rows.append([point["label"], *sums, str(point["iterations"]), seconds])
    note = (
        "Inertia slows a change of frequency, and damping opposes it. Both are of the whole fleet."
        " Iterations and seconds are the solver's."
    )
    header = ["Plan", "Inertia, kW·s", "Damping, kW", "Iterations", "Seconds"]
    return TextTable("Fleets, and the work of finding them", header, rows, note=note)

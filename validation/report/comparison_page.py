"""The page for a comparison of methods, or a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from validation.report import text_tables
from validation.report.comparison_charts import (
    Point,
    bars,
    box_chart,
    cost_chart,
    exchange_chart,
    judge,
    worst_chart,
)
from validation.report.rendering import Answer, Section, render

_MOST_DRAWN = 24
_MOST_CURVES = 8


def comparison_answer(saved: dict[str, Any]) -> Answer:
    points = saved["points"]
    planned = [point for point in points if point["status"] != "no_plan"]
    secure = [point for point in planned if point["secure"]]
    what = "methods" if saved["kind"] == "compare" else "points"
    headline = (
        f"{len(secure)} of {len(points)} {what} {'gives' if len(secure) == 1 else 'give'} a secure"
        " plan."
    )
    facts, notes = (
        {},
        [
            f"{point['label']}: {point['message']}"
            for point in points
            if point["status"] == "no_plan"
        ][:10],
    )
    if planned:
        best = min(
            secure or planned,
            key=lambda point: (point["hours"] - point["secure_hours"], point["costs"]["total"]),
        )
        facts = {
            "Cheapest secure" if secure else "Fewest failures": best["label"],
            "Build": (
                ", ".join([*best["built"], *(f"line {name}" for name in best["upgraded_lines"])])
                or "No new units"
            ),
            "Cost": f"{best['costs']['total']:,.2f} a year",
            "Binding limit": best["binding_limit"],
            "Worst hour": best["worst_hour"],
        }
        notes += [f"In {best['label']}, {clause}." for clause in best.get("unchecked", ())]
        notes += [*best["caveats"], *best["warnings"]]
    subject = f"{points[0]['case']}: " + (
        "methods compared" if what == "methods" else f"a sweep by {points[0]['method']}"
    )
    return Answer(subject, headline, None if secure else False, facts, notes)


def comparison_page(saved: dict[str, Any]) -> dict[str, str]:
    planned = [point for point in saved["points"] if point["status"] != "no_plan"]
    sections = [Section("Side by side", tables=text_tables.point_tables(saved["points"]))]
    if planned:
        drawn = _thinned(planned, _MOST_DRAWN)
        text = (
            [f"The figures show {len(drawn)} of the {len(planned)} plans."]
            if len(drawn) < len(planned)
            else []
        )
        fleets = [
            cost_chart(drawn),
            bars(
                drawn,
                "failing",
                f"Hours that fail in {judge(drawn)}.",
                "Failing hours",
                [p["hours"] - p["secure_hours"] for p in drawn],
            ),
            bars(
                drawn,
                "inertia",
                "Inertia of the fleet, with every unit responding.",
                "Inertia, kW·s",
                [p["inertia_kws"] for p in drawn],
            ),
            bars(
                drawn,
                "damping",
                "Damping of the fleet, droop converters included.",
                "Damping, kW per unit of frequency",
                [p["damping_kw"] for p in drawn],
            ),
        ]
        curves = _thinned(planned, _MOST_CURVES)
        security = [
            *(box_chart(drawn, k) for k in range(3)),
            worst_chart(curves),
            exchange_chart(curves),
        ]
        sections += [
            Section("Costs and fleets", text, charts=fleets),
            Section("Security", charts=security),
        ]
    return render(comparison_answer(saved), sections)


def _thinned(points: list[Point], most: int) -> list[Point]:
    return [points[n] for n in np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))]

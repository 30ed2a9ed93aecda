"""The page for a comparison of methods, or a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from validation.report.common.rendering import Answer, Section, render
from validation.report.comparison.charts import (
    bars,
    box_chart,
    cost_chart,
    exchange_chart,
    judge,
    worst_chart,
)
from validation.report.comparison.tables import Point, builds, money, point_tables, with_plans
from validation.report.comparison.words import (
    PAPER_METHODS,
    method_meanings,
    what_it_shows,
    what_was_varied,
    which_to_use,
)

_MOST_DRAWN = 24
_MOST_CURVES = 8
_SWEEP = (
    "Each point is the same case with the values in its name, planned afresh by the method below"
    " and then simulated in every hour. Each is judged by its own limits, so a point with looser"
    " limits can be secure and yet less safe."
)
_SECURITY = (
    "An hour is secure if an islanding, the sudden loss of the grid, keeps every limit. The nadir"
    " is the greatest deviation of frequency, RoCoF its rate of change, and qss the deviation at"
    " which it settles."
)
_SUMS = (
    (
        "inertia",
        "inertia_kws",
        "Inertia of the fleet, with every unit responding.",
        "Inertia, kW·s",
    ),
    (
        "damping",
        "damping_kw",
        "Damping of the fleet, droop converters included.",
        "Damping, kW per unit of frequency",
    ),
)


def comparison_answer(saved: dict[str, Any], *, reasons: bool = True) -> Answer:
    """With `reasons`, the notes say why a point has no plan."""
    points = saved["points"]
    planned = with_plans(points)
    secure = [point for point in planned if point["secure"]]
    what = "methods" if saved["kind"] == "compare" else "points"
    headline = (
        f"{len(secure)} of {len(points)} {what} {'gives' if len(secure) == 1 else 'give'} a secure"
        " plan."
    )
    if planned and all(point.get("not_proven") for point in planned):
        headline = f"Not proven: {planned[0]['not_proven']}."
    facts = (
        {"Which to use": which_to_use(points)}
        if saved["kind"] == "compare"
        else {"Varied": what_was_varied(points), "It shows": what_it_shows(points)}
    )
    notes = _why_no_plan(points) * reasons
    if planned:
        best = min(
            secure or planned,
            key=lambda point: (
                point["hours"] - point["secure_hours"],
                round(point["costs"]["total"], 2),
                point["method"] != "certified",
            ),
        )
        facts |= {
            "Cheapest secure" if secure else "Fewest failures": best["label"],
            "Build": builds(best),
            "Cost": f"{money(best, best['costs']['total'], 2)} a year",
            "Binding limit": best["binding_limit"],
            "Worst hour": best["worst_hour"],
        }
        notes += [f"In {best['label']}, {clause}." for clause in best.get("unchecked", ())]
        notes += [*best["caveats"], *best["warnings"]]
    subject = f"{points[0]['case']}: " + (
        "methods compared" if what == "methods" else f"a sweep by {points[0]['method']}"
    )
    return Answer(subject, headline, None if secure else False, facts, notes)


def _why_no_plan(points: list[Point]) -> list[str]:
    return [f"{p['label']}: {p['message']}" for p in points if p["status"] == "no_plan"][:10]


def comparison_page(saved: dict[str, Any]) -> dict[str, str]:
    points = saved["points"]
    if saved["kind"] == "compare":
        opening = Section("The methods", [PAPER_METHODS], facts=method_meanings(points))
    else:
        opening = Section("The sweep", [_SWEEP], facts=method_meanings(points))
    sections = [opening, Section("Side by side", tables=point_tables(points))]
    if planned := with_plans(points):
        sections += [_fleet_section(planned), _security_section(planned)]
    if reasons := _why_no_plan(points):
        sections.append(Section("Where no plan was found", reasons))
    return render(comparison_answer(saved, reasons=False), sections)


def _fleet_section(planned: list[Point]) -> Section:
    drawn, text = _thinned(planned, _MOST_DRAWN), []
    if len(drawn) < len(planned):
        text.append(f"The figures show {len(drawn)} of the {len(planned)} plans.")
    charts = [cost_chart(drawn)]
    if any(failing := [point["hours"] - point["secure_hours"] for point in drawn]):
        caption = f"Hours that fail in {judge(drawn)}."
        charts.append(bars(drawn, "failing", caption, "Failing hours", failing))
    else:
        text.append("No hour fails in any plan that is drawn.")
    for name, key, caption, x in _SUMS:
        if any(values := [point[key] for point in drawn]):
            charts.append(bars(drawn, name, caption, x, values))
    return Section("Costs and fleets", text, charts=charts)


def _security_section(planned: list[Point]) -> Section:
    drawn, curves = _thinned(planned, _MOST_DRAWN), _thinned(planned, _MOST_CURVES)
    text, charts = [_SECURITY], []
    if any(quantiles for point in drawn for quantiles in point["quantiles"].values()):
        charts += [box_chart(drawn, k) for k in range(3)]
    if any(np.isfinite(np.array(p["worst_deviation_hz"], dtype=float)).any() for p in curves):
        charts.append(worst_chart(curves))
    else:
        text.append("The island is lost at once in each plan's worst hour, so it has no curve.")
    return Section("Security", text, charts=[*charts, exchange_chart(curves)])


def _thinned(points: list[Point], most: int) -> list[Point]:
    return [points[n] for n in np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))]

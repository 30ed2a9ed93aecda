"""The page for a comparison of methods, or a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from planner.case.events import event_names
from validation.report.common.rendering import Answer, Section, render
from validation.report.comparison import charts, words
from validation.report.comparison.tables import (
    Point,
    builds,
    dark_words,
    event_names_of,
    events_table,
    money,
    point_tables,
    seamless_share,
    with_plans,
)

_MOST_DRAWN = 24
_MOST_CURVES = 8
_SWEEP = (
    "Each point is the same case with the values in its name, planned afresh by the method below"
    " and then simulated in every hour. Each is judged by its own limits, so a point with looser"
    " limits can be secure and yet less safe."
)
_SECURITY = (
    "An hour is secure if {events} keeps every limit. The nadir"
    " is the greatest deviation of frequency, RoCoF its rate of change, and qss the deviation at"
    " which it settles."
)
_SUMS = {
    "inertia_kws": ("Inertia of the fleet, with every unit responding.", "Inertia, kW·s"),
    "damping_kw": (
        "Damping of the fleet, droop converters included.",
        "Damping, kW per unit of frequency",
    ),
}


def comparison_answer(saved: dict[str, Any], *, reasons: bool = True) -> Answer:
    """With `reasons`, the notes say why a point has no plan."""
    points = saved["points"]
    planned = with_plans(points)
    secure = [point for point in planned if point["secure"]]
    sweep, give = saved["kind"] == "sweep", "gives" if len(secure) == 1 else "give"
    what = "points" if sweep else "methods"
    headline = f"{len(secure)} of {len(points)} {what} {give} a secure plan."
    if dark := [point for point in secure if dark_words(point)]:
        seamless, most = len(secure) - len(dark), min(dark, key=seamless_share)
        headline = (
            f"{seamless} of {len(points)} {what} give{'s' * (seamless == 1)} a secure plan, and"
            f" {len(dark)} a plan that goes dark and restarts. With {most['label']} the site"
            f" {dark_words(most)}."
        )
    if planned and all(point.get("not_proven") for point in planned):
        headline = f"Not proven: {planned[0]['not_proven']}."
    if sweep:
        facts = {"Varied": words.what_was_varied(points), "It shows": words.what_it_shows(points)}
    else:
        facts = {"Which to use": words.which_to_use(points)}
    notes = _why_no_plan(points) * reasons
    if planned:
        best = min(secure or planned, key=_preference)
        heading = (
            "Cheapest that passes" if dark else "Cheapest secure" if secure else "Fewest failures"
        )
        facts |= {
            heading: best["label"] + f", which {dark_words(best)}" * bool(dark_words(best)),
            "Build": builds(best),
            "Cost": f"{money(best, best['costs']['total'], 2)} a year",
            **({"Binding event": best["binding_event"]} if event_names_of([best]) else {}),
            "Binding limit": best["binding_limit"],
            "Worst hour": best["worst_hour"],
        }
        notes += [f"In {best['label']}, {clause}." for clause in best.get("unchecked", ())]
        notes += [*best["caveats"], *best["warnings"]]
    subject = f"a sweep by {points[0]['method']}" if sweep else "methods compared"
    good = None if secure else False
    return Answer(f"{points[0]['case']}: {subject}", headline, good, facts, notes)


def _preference(point: Point) -> tuple[int, float, bool]:
    failing = point["hours"] - point["secure_hours"]
    return failing, round(point["costs"]["total"], 2), point["method"] != "certified"


def _why_no_plan(points: list[Point]) -> list[str]:
    return [f"{p['label']}: {p['message']}" for p in points if p["status"] == "no_plan"][:10]


def comparison_page(saved: dict[str, Any]) -> dict[str, str]:
    points, sweep = saved["points"], saved["kind"] == "sweep"
    title, text = ("The sweep", _SWEEP) if sweep else ("The methods", words.PAPER_METHODS)
    sections = [Section(title, [text], facts=words.method_meanings(points))]
    sections.append(Section("Side by side", tables=point_tables(points)))
    if (planned := with_plans(points)) and sweep and "interruption.cost" in points[0]["values"]:
        sections.insert(
            0, Section("The price of staying on", charts=[charts.seamless_chart(planned)])
        )
    if planned:
        sections += [_fleet_section(planned), _security_section(planned)]
    sections.append(Section("Where no plan was found", _why_no_plan(points)))
    return render(comparison_answer(saved, reasons=False), sections)


def _fleet_section(planned: list[Point]) -> Section:
    drawn, text = _thinned(planned, _MOST_DRAWN), []
    if len(drawn) < len(planned):
        text.append(f"The figures show {len(drawn)} of the {len(planned)} plans.")
    figures = [charts.cost_chart(drawn)]
    if any(failing := [point["hours"] - point["secure_hours"] for point in drawn]):
        caption = f"Hours that fail in {charts.judge(drawn)}."
        figures.append(charts.bars(drawn, "failing", caption, "Failing hours", failing))
    else:
        text.append("No hour fails in any plan that is drawn.")
    for key, (caption, x) in _SUMS.items():
        if any(values := [point[key] for point in drawn]):
            figures.append(charts.bars(drawn, key.partition("_")[0], caption, x, values))
    return Section("Costs and fleets", text, charts=figures)


def _security_section(planned: list[Point]) -> Section:
    drawn, curves = _thinned(planned, _MOST_DRAWN), _thinned(planned, _MOST_CURVES)
    names, events = event_names_of(planned), "an islanding, the sudden loss of the grid,"
    if names:
        events = f"every event ({event_names(names)})"
    text, figures = [_SECURITY.format(events=events)], []
    if any(quantiles for point in drawn for quantiles in point["quantiles"].values()):
        figures += [charts.box_chart(drawn, k) for k in range(3)]
    if any(np.isfinite(np.array(p["worst_deviation_hz"], dtype=float)).any() for p in curves):
        figures.append(charts.worst_chart(curves))
    else:
        text.append("The island is lost at once in each plan's worst hour, so it has no curve.")
    if connected := [point for point in curves if point.get("event", "islanding") == "islanding"]:
        figures.append(charts.exchange_chart(connected))
    return Section("Security", text, [events_table(planned)], figures)


def _thinned(points: list[Point], most: int) -> list[Point]:
    return [points[n] for n in np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))]

"""The page for a comparison of methods, or a sweep."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.metrics import METRIC_LABELS, METRICS
from validation.report import text_tables
from validation.report.rendering import Answer, Section, render
from validation.report.style import (
    ITEM_COLOURS,
    LIMIT_STYLE,
    MODEL_STYLES,
    Chart,
    chart,
    item_styles,
    label,
)

Point = dict[str, Any]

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
            _cost_chart(drawn),
            _bars(
                drawn,
                "failing",
                f"Hours that fail in {_judge(drawn)}.",
                "Failing hours",
                [p["hours"] - p["secure_hours"] for p in drawn],
            ),
            _bars(
                drawn,
                "inertia",
                "Inertia of the fleet, with every unit responding.",
                "Inertia, kW·s",
                [p["inertia_kws"] for p in drawn],
            ),
            _bars(
                drawn,
                "damping",
                "Damping of the fleet, droop converters included.",
                "Damping, kW per unit of frequency",
                [p["damping_kw"] for p in drawn],
            ),
        ]
        curves = _thinned(planned, _MOST_CURVES)
        security = [
            *(_box_chart(drawn, k) for k in range(3)),
            _worst_chart(curves),
            _exchange_chart(curves),
        ]
        sections += [
            Section("Costs and fleets", text, charts=fleets),
            Section("Security", charts=security),
        ]
    return render(comparison_answer(saved), sections)


def _thinned(points: list[Point], most: int) -> list[Point]:
    return [points[n] for n in np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))]


def _name(point: Point) -> str:
    short = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in point["values"].items())
    return label(short or point["label"], 34)


def _verdict_model(point: Point) -> str:
    """A result that names none is older than the `phasor` model."""
    return str(point.get("verdict_model", "limited"))


def _judge(points: list[Point]) -> str:
    models = set(map(_verdict_model, points))
    return f"the {models.pop()} model" if len(models) == 1 else "the model that gives its verdict"


def _height(points: list[Point]) -> float:
    return max(2.6, 1.2 + 0.36 * len(points))


def _name_rows(made: Chart, points: list[Point]) -> None:
    made.axes.set_yticks(range(len(points)), [_name(point) for point in points])
    made.axes.set_ylim(len(points) - 0.5, -0.5)
    made.axes.grid(False, axis="y")
    made.axes.locator_params(axis="x", nbins=4)


def _bars(points: list[Point], name: str, caption: str, x: str, values: list[float]) -> Chart:
    with chart(name, caption, x, "", height=_height(points)) as made:
        bars = made.axes.barh(range(len(points)), values, 0.6, color=ITEM_COLOURS[1])
        made.axes.bar_label(bars, [f"{value:,.0f}" for value in values], padding=3)
        made.axes.set_xlim(0, 1.25 * max(*values, 1))
        _name_rows(made, points)
    return made


def _cost_chart(points: list[Point]) -> Chart:
    with chart("costs", "Cost by part.", "Cost a year", "", height=_height(points)) as made:
        above = np.zeros(len(points))
        for (key, part), colour in zip(
            list(text_tables.COST_PARTS.items())[:-1], ITEM_COLOURS, strict=False
        ):
            values = np.array([point["costs"][key] for point in points])
            made.axes.barh(
                range(len(points)),
                values,
                0.6,
                left=above * (values > 0),
                color=colour,
                edgecolor="white",
                label=part,
            )
            above += values.clip(min=0)
        _name_rows(made, points)
    return made


def _box_chart(points: list[Point], k: int) -> Chart:
    caption = (
        f"The {METRIC_LABELS[k]} over all hours: range, quartiles and median. Hours that lose the"
        " island have no value."
    )
    with chart(
        METRICS[k], caption, text_tables.METRIC_HEADINGS[k], "", height=_height(points)
    ) as made:
        for model in ("analytical", *sorted(set(map(_verdict_model, points)))):
            offset = -0.17 if model == "analytical" else 0.17
            colour = MODEL_STYLES[model]["color"]
            rows = [
                n
                for n, point in enumerate(points)
                if model in ("analytical", _verdict_model(point)) and point["quantiles"][model]
            ]
            keys = ("whislo", "q1", "med", "q3", "whishi")
            boxes = [dict(zip(keys, points[n]["quantiles"][model][k], strict=True)) for n in rows]
            if boxes:
                lines = {f"{part}props": {"color": colour} for part in ("whisker", "cap", "median")}
                made.axes.bxp(
                    boxes,
                    np.add(rows, offset),
                    widths=0.26,
                    orientation="horizontal",
                    showfliers=False,
                    patch_artist=True,
                    boxprops={"facecolor": colour + "66", "edgecolor": colour},
                    label=model,
                    **lines,  # type: ignore[arg-type]
                )
        places, limits = np.arange(len(points)), [point["limits"][k] for point in points]
        made.axes.vlines(limits, places - 0.5, places + 0.5, label="limit", **LIMIT_STYLE)
        made.axes.set_xlim(0, _near_the_limit(made, made.axes.get_xlim()[1], points, k))
        _name_rows(made, points)
    return made


def _near_the_limit(made: Chart, reach: float, points: list[Point], k: int) -> float:
    """Where an axis ends. One wild plan must not hide how the others meet the limit."""
    end = 3 * max(point["limits"][k] for point in points)
    if reach > end:
        made.caption += " The axis ends at three times the limit."
    return min(reach, end)


def _worst_chart(points: list[Point]) -> Chart:
    caption = f"Each plan's worst hour, in {_judge(points)}."
    with chart(
        "worst_frequency", caption, "Time after islanding, s", "Deviation of frequency, Hz"
    ) as made:
        for n, (point, line) in enumerate(zip(points, item_styles(), strict=False)):
            size_hz = np.abs(np.array(point["worst_deviation_hz"], dtype=float))
            made.axes.plot(
                point["worst_time_s"],
                size_hz,
                label=_name(point),
                color=line["color"],
                linestyle=("-", "--", ":")[n % 3],
            )
        if len({point["limits"][0] for point in points}) == 1:
            made.axes.axhline(points[0]["limits"][0], label="nadir limit", **LIMIT_STYLE)
        made.axes.set_ylim(0, _near_the_limit(made, made.axes.get_ylim()[1], points, 0))
    return made


def _exchange_chart(points: list[Point]) -> Chart:
    x = (
        "Share of hours, highest first, %"
        if points[0]["exchange_is_ranked"]
        else "Hour of the planning days"
    )
    with chart(
        "exchange",
        "The exchange with the grid, which is what an islanding loses.",
        x,
        "Import, kW",
        wide=True,
    ) as made:
        for n, (point, line) in enumerate(zip(points, item_styles(), strict=False)):
            count = len(point["exchange_kw"])
            edges = np.linspace(0, 100 if point["exchange_is_ranked"] else count, count + 1)
            made.axes.stairs(
                point["exchange_kw"],
                edges,
                baseline=None,
                linewidth=1.4,
                label=_name(point),
                color=line["color"],
                linestyle=("-", "--", ":")[n % 3],
            )
    return made

"""Figures that set the plans of a comparison or sweep side by side."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from dynamics.metrics import METRIC_LABELS, METRICS
from validation.report.common import style
from validation.report.common.cells import METRIC_HEADINGS
from validation.report.common.figure import Chart, chart
from validation.report.common.plan_tables import cost_labels
from validation.report.common.style import ITEM_COLOURS, MODEL_STYLES, item_styles, label
from validation.report.comparison.tables import (
    Point,
    any_grid,
    currency,
    event_names_of,
    seamless_share,
    verdict_model,
)

_OWN_LIMITS = "The limits drawn are the case's, and an event may have its own."
_BOX_KEYS = ("whislo", "q1", "med", "q3", "whishi")
_BOX: Any = {"widths": 0.26, "orientation": "horizontal", "showfliers": False, "patch_artist": True}


def _name(point: Point) -> str:
    short = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in point["values"].items())
    return label(short or point["label"], 34)


def judge(points: list[Point]) -> str:
    models = set(map(verdict_model, points))
    return f"the {models.pop()} model" if len(models) == 1 else "the model that gives its verdict"


def _height(points: list[Point]) -> float:
    return max(2.6, 1.2 + 0.36 * len(points))


def _name_rows(made: Chart, points: list[Point], most_steps: int = 4) -> None:
    made.name_rows([_name(point) for point in points])
    made.axes.locator_params(axis="x", nbins=most_steps)


def _lines(points: list[Point]) -> Iterator[tuple[Point, dict[str, Any]]]:
    for point, line, dash in zip(points, item_styles(), cycle(("-", "--", ":")), strict=False):
        yield point, line | {"linestyle": dash, "label": _name(point)}


def bars(points: list[Point], name: str, caption: str, x: str, values: list[float]) -> Chart:
    with chart(name, caption, x, "", height=_height(points)) as made:
        bars = made.axes.barh(range(len(points)), values, 0.6, color=ITEM_COLOURS[1])
        made.axes.bar_label(bars, [f"{value:,.0f}" for value in values], padding=3)
        made.axes.set_xlim(0, 1.25 * max(*values, 1))
        _name_rows(made, points)
    return made


def cost_chart(points: list[Point]) -> Chart:
    x = f"Cost a year, {' or '.join(dict.fromkeys(map(currency, points)))}"
    labels = [*cost_labels(has_grid=any_grid(points)).items()][:-1]
    parts = {name: [p["costs"][key] for p in points] for key, name in labels}
    with chart("costs", "Cost by part.", x, "", height=_height(points)) as made:
        made.stacked_rows(parts, ITEM_COLOURS)
        made.axes.xaxis.set_major_formatter("{x:,.10g}")
        _name_rows(made, points, 3)
    return made


def seamless_chart(points: list[Point]) -> Chart:
    """A curve for each value of the sweep's other keys."""
    curves: dict[str, list[Point]] = {}
    for point in sorted(points, key=lambda each: float(each["values"]["interruption.cost"])):
        others = {key: v for key, v in point["values"].items() if key != "interruption.cost"}
        curves.setdefault(_name(point | {"values": others}) * bool(others), []).append(point)
    caption = (
        "What each plan costs without its blackouts, against the share of hours in which it rides"
        " through. Beside each is the least cost of a blackout at which it was chosen."
    )
    x, y = "Seamless hours, % of the year", f"Cost a year, {currency(points[0])}"
    with chart("seamless", caption, x, y, wide=True, height=3.8) as made:
        for (name, own), line in zip(curves.items(), item_styles(), strict=False):
            shares = [100 * seamless_share(point) for point in own]
            costs = [p["costs"]["total"] - p.get("cost_of_blackouts", 0.0) for p in own]
            made.axes.plot(shares, costs, marker="o", label=name or None, **line)
            for n, (point, *place) in enumerate(zip(own, shares, costs, strict=True)):
                if not point["secure"]:
                    made.axes.plot(*place, "x", color=style.FAIL, markersize=11)
                if not n or abs(shares[n] - shares[n - 1]) > 3:
                    text = f"{float(point['values']['interruption.cost']):,.10g}"
                    made.axes.annotate(
                        text, (shares[n], costs[n]), (-5, 6), textcoords="offset points", ha="right"
                    )
        made.caption += " A cross marks a plan that fails." * (not all(p["secure"] for p in points))
        made.axes.set_xlim(-8, 103)
        made.axes.margins(y=0.15)
        made.axes.yaxis.set_major_formatter("{x:,.10g}")
    return made


def box_chart(points: list[Point], k: int) -> Chart:
    caption = (
        f"The {METRIC_LABELS[k]} over all hours: range, quartiles and median. Hours that lose the"
        " island have no value."
    )
    caption += f" Every event counts. {_OWN_LIMITS}" * bool(event_names_of(points))
    with chart(METRICS[k], caption, METRIC_HEADINGS[k], "", height=_height(points)) as made:
        for model in ("analytical", *sorted(set(map(verdict_model, points)))):
            offset, role = (-0.17, "does not count") if model == "analytical" else (0.17, "verdict")
            boxes = {
                n + offset: dict(zip(_BOX_KEYS, point["quantiles"][model][k], strict=True))
                for n, point in enumerate(points)
                if model in ("analytical", verdict_model(point)) and point["quantiles"][model]
            }
            colour = MODEL_STYLES[model]["color"]
            look: Any = dict(_BOX, boxprops={"facecolor": colour + "66", "edgecolor": colour})
            look |= {f"{part}props": {"color": colour} for part in ("whisker", "cap", "median")}
            if boxes:
                made.axes.bxp([*boxes.values()], [*boxes], label=f"{model} ({role})", **look)
        places, limits = np.arange(len(points)), [point["limits"][k] for point in points]
        made.axes.vlines(limits, places - 0.5, places + 0.5, label="limit", **style.LIMIT_STYLE)
        made.axes.set_xlim(0, _near_the_limit(made, made.axes.get_xlim()[1], points, k))
        _name_rows(made, points)
    return made


def _near_the_limit(made: Chart, reach: float, points: list[Point], k: int) -> float:
    """Where an axis ends. One wild plan must not hide how the others meet the limit."""
    end = 3 * max(point["limits"][k] for point in points)
    if reach > end:
        made.caption += " The axis ends at three times the limit."
    return min(reach, end)


def worst_chart(points: list[Point]) -> Chart:
    caption = f"Each plan's worst hour, in {judge(points)}."
    x, y = "Time after islanding, s", "Deviation of frequency, Hz"
    if event_names_of(points):
        x, caption = style.AFTER_EVENT, f"{caption} It is in that hour's worst event. {_OWN_LIMITS}"
    with chart("worst_frequency", caption, x, y) as made:
        for point, line in _lines(points):
            size_hz = np.abs(np.array(point["worst_deviation_hz"], dtype=float))
            made.axes.plot(point["worst_time_s"], size_hz, **line)
        _frequency_limits(made, points)
        made.axes.set_ylim(0, _near_the_limit(made, made.axes.get_ylim()[1], points, 0))
    return made


def _frequency_limits(made: Chart, points: list[Point]) -> None:
    """A limit on which the plans differ is drawn for each, in the plan's colour."""
    end_s = made.axes.dataLim.x1
    for k, (name, look) in zip((0, 2, 1), style.FREQUENCY_LIMIT_STYLES.items(), strict=True):
        shared = len({point["limits"][k] for point in points}) == 1
        made.axes.plot([], [], label=name, **look)
        if not shared:
            made.caption += f" Each plan's own {METRIC_LABELS[k]} limit is in its colour."
        for point, line in zip(points[:1] if shared else points, item_styles(), strict=False):
            own, limit = look if shared else look | {"color": line["color"]}, point["limits"][k]
            if METRIC_LABELS[k] == "RoCoF":
                reached_s = min(point["limits"][0] / limit, end_s)
                made.axes.plot([0, reached_s], [0, limit * reached_s], **own)
            else:
                made.axes.axhline(limit, **own)


def exchange_chart(points: list[Point]) -> Chart:
    ranked = points[0]["exchange_is_ranked"]
    x = "Share of hours, highest first, %" if ranked else "Hour of the planning days"
    caption = "The exchange with the grid, which is what an islanding loses."
    with chart("exchange", caption, x, "Import, kW", wide=True) as made:
        for point, line in _lines(points):
            count = len(point["exchange_kw"])
            edges = np.linspace(0, 100 if point["exchange_is_ranked"] else count, count + 1)
            made.axes.stairs(point["exchange_kw"], edges, baseline=None, linewidth=1.4, **line)
    return made

"""Figures that set the plans of a comparison or sweep side by side."""

from __future__ import annotations

import numpy as np

from dynamics.metrics import METRIC_LABELS, METRICS
from validation.report.common.cells import METRIC_HEADINGS
from validation.report.common.plan_tables import COST_PARTS
from validation.report.common.style import (
    FREQUENCY_LIMIT_STYLES,
    ITEM_COLOURS,
    LIMIT_STYLE,
    MODEL_STYLES,
    Chart,
    chart,
    item_styles,
    label,
)
from validation.report.comparison.tables import Point, currency, verdict_model


def _name(point: Point) -> str:
    short = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in point["values"].items())
    return label(short or point["label"], 34)


def judge(points: list[Point]) -> str:
    models = set(map(verdict_model, points))
    return f"the {models.pop()} model" if len(models) == 1 else "the model that gives its verdict"


def _height(points: list[Point]) -> float:
    return max(2.6, 1.2 + 0.36 * len(points))


def _name_rows(made: Chart, points: list[Point]) -> None:
    made.axes.set_yticks(range(len(points)), [_name(point) for point in points])
    made.axes.set_ylim(len(points) - 0.5, -0.5)
    made.axes.grid(False, axis="y")
    made.axes.locator_params(axis="x", nbins=4)


def bars(points: list[Point], name: str, caption: str, x: str, values: list[float]) -> Chart:
    with chart(name, caption, x, "", height=_height(points)) as made:
        bars = made.axes.barh(range(len(points)), values, 0.6, color=ITEM_COLOURS[1])
        made.axes.bar_label(bars, [f"{value:,.0f}" for value in values], padding=3)
        made.axes.set_xlim(0, 1.25 * max(*values, 1))
        _name_rows(made, points)
    return made


def cost_chart(points: list[Point]) -> Chart:
    x = f"Cost a year, {' or '.join(dict.fromkeys(map(currency, points)))}"
    with chart("costs", "Cost by part.", x, "", height=_height(points)) as made:
        above = np.zeros(len(points))
        for (key, part), colour in zip(list(COST_PARTS.items())[:-1], ITEM_COLOURS, strict=False):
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
        made.axes.xaxis.set_major_formatter("{x:,.10g}")
        _name_rows(made, points)
        made.axes.locator_params(axis="x", nbins=3)
    return made


def box_chart(points: list[Point], k: int) -> Chart:
    caption = (
        f"The {METRIC_LABELS[k]} over all hours: range, quartiles and median. Hours that lose the"
        " island have no value."
    )
    with chart(METRICS[k], caption, METRIC_HEADINGS[k], "", height=_height(points)) as made:
        for model in ("analytical", *sorted(set(map(verdict_model, points)))):
            offset = -0.17 if model == "analytical" else 0.17
            colour = MODEL_STYLES[model]["color"]
            rows = [
                n
                for n, point in enumerate(points)
                if model in ("analytical", verdict_model(point)) and point["quantiles"][model]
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
                    label=f"{model} ({'does not count' if model == 'analytical' else 'verdict'})",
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


def worst_chart(points: list[Point]) -> Chart:
    caption = f"Each plan's worst hour, in {judge(points)}."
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
        _frequency_limits(made, points)
        made.axes.set_ylim(0, _near_the_limit(made, made.axes.get_ylim()[1], points, 0))
    return made


def _frequency_limits(made: Chart, points: list[Point]) -> None:
    """A limit on which the plans differ is drawn for each, in the plan's colour."""
    end_s = made.axes.dataLim.x1
    for k, (name, look) in zip((0, 2, 1), FREQUENCY_LIMIT_STYLES.items(), strict=True):
        shared = len({point["limits"][k] for point in points}) == 1
        made.axes.plot([], [], label=name, **look)
        made.caption += f" Each plan's own {METRIC_LABELS[k]} limit is in its colour." * (
            not shared
        )
        for point, line in zip(points[:1] if shared else points, item_styles(), strict=False):
            own, limit = look if shared else look | {"color": line["color"]}, point["limits"][k]
            if METRIC_LABELS[k] == "RoCoF":
                reached_s = min(point["limits"][0] / limit, end_s)
                made.axes.plot([0, reached_s], [0, limit * reached_s], **own)
            else:
                made.axes.axhline(limit, **own)


def exchange_chart(points: list[Point]) -> Chart:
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

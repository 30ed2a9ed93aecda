"""Figures of a verification: metrics against limits, margins, and the exchange."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dynamics.arrays import Floats, Indices
from dynamics.metrics import METRIC_LABELS, METRICS
from validation.report.style import (
    DRAWING_ORDER,
    FAIL,
    GREY,
    LIMIT_STYLE,
    MODEL_STYLES,
    Chart,
    chart,
)
from validation.report.text_tables import METRIC_HEADINGS
from validation.verify.verification import Verification

#: Up to this many hours are drawn one by one.
FEW_HOURS = 24 * 16


def shown_rows(found: Verification) -> tuple[Indices, str]:
    """All hours, or the week of the worst one, and words for which."""
    if found.hours <= FEW_HOURS:
        return np.arange(found.hours), ""
    first = int(np.clip(found.worst_first[0] // 24 * 24 - 72, 0, found.hours - 168))
    return np.arange(first, first + 168), " in the week of the worst hour"


def mark_days(axes: Axes, found: Verification, rows: Indices) -> None:
    days = found.schedule.day[rows]
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    if len(starts) == 1:
        axes.set_xticks(np.arange(0, len(rows), 3), found.schedule.hour[rows][::3].astype(str))
        axes.set_xlabel("Hour of the day")
    else:
        starts = starts[:: len(starts) // 17 + 1]
        axes.set_xticks(starts, days[starts].astype(str))
    axes.set_xlim(0, len(rows))


def ranked(values: Floats) -> tuple[Floats, Floats]:
    """A duration curve, thinned to what can be seen."""
    falling = np.sort(values[np.isfinite(values)])[::-1]
    kept = np.unique(np.linspace(0, len(falling) - 1, min(len(falling), 500)).astype(int))
    return kept + 1.0, falling[kept]


def metric_charts(found: Verification) -> list[Chart]:
    charts, limits = [], found.schedule.case.limits.as_array()
    lost = int(np.isnan(found.models[found.verdict_model].metrics[:, 0]).sum())
    absent = f" The island is lost in {lost:,} hours, which have no value." if lost else ""
    for k, key in enumerate(METRICS if lost < found.hours else ()):
        caption = f"The {METRIC_LABELS[k]} of every hour, worst first, against its limit.{absent}"
        with chart(key, caption, "Hours", METRIC_HEADINGS[k]) as made:
            for name in (name for name in DRAWING_ORDER if name in found.models):
                sparse = found.hours < 3 or found.models[name].covered is not None
                marker = "o" if sparse else None
                made.axes.plot(
                    *ranked(found.models[name].metrics[:, k]),
                    label=name,
                    marker=marker,
                    **MODEL_STYLES[name],
                )
            made.axes.axhline(limits[k], label="limit", **LIMIT_STYLE)
            made.axes.set_ylim(0, max(made.axes.get_ylim()[1], 1.08 * limits[k]))
        charts.append(made)
    return charts


def margin_map(found: Verification) -> Chart:
    schedule, on_network = found.schedule, found.verdict_model == "phasor"
    days, column = np.unique(schedule.day, return_inverse=True)
    margin = np.full((24, len(days)), np.nan)
    np.fmin.at(
        margin, (schedule.hour, column), np.maximum(100 * (1 - found.limit_usage.max(axis=1)), -100)
    )
    caption = (
        f"Margin to the nearest limit{', of frequency, voltage or current,' * on_network} in the"
        f" {found.verdict_model} model. Failing hours are marked."
    )
    with chart("margin", caption, "Day", "Hour of the day", wide=len(days) > 31) as made:
        axes = made.axes
        colours = colormaps["RdBu"].with_extremes(bad="#C8CBD0")
        image = axes.imshow(
            margin,
            cmap=colours,
            vmin=-100,
            vmax=100,
            aspect="auto",
            origin="lower",
            interpolation="none",
        )
        axes.figure.colorbar(image, label="Margin, % of the limit")
        dots: dict[str, Any] = (
            {"marker": "X", "markersize": 6, "markeredgecolor": "white", "markeredgewidth": 0.5}
            if len(days) <= 31
            else {"marker": ".", "markersize": 1.5}
        )
        axes.plot(
            column[found.failing],
            schedule.hour[found.failing],
            linestyle="",
            color="black",
            rasterized=found.hours > FEW_HOURS,
            **dots,
        )
        ticks = np.arange(0, len(days), len(days) // 13 + 1)
        axes.set_xticks(ticks, days[ticks].astype(str))
        axes.set_yticks(range(0, 24, 6))
        axes.grid(False)
    return made


def exchange_chart(found: Verification) -> Chart:
    rows, which = shown_rows(found)
    grid_kw, edges = found.schedule.grid_kw[rows], np.arange(len(rows) + 1)
    band_kw = found.linear_secure_kw[rows]
    caption = (
        f"The exchange{which}, and what each hour's responding units could lose if none met a"
        " limit."
    )
    on_network = found.verdict_model == "phasor"
    caption += " That band ignores the network, so an hour inside it can fail." * on_network
    shed_kw = found.schedule.shed_kw[rows]
    caption += " The band is for a loss with nothing shed." * bool(shed_kw.any())
    with chart("exchange", caption, "Day", "Import, kW", wide=True) as made:
        axes, failing = made.axes, np.flatnonzero(found.failing[rows])
        axes.stairs(
            band_kw,
            edges,
            baseline=-band_kw,
            fill=True,
            alpha=0.3,
            color=MODEL_STYLES["simulated"]["color"],
            label="band of the simulated model",
        )
        axes.stairs(grid_kw, edges, baseline=None, color="black", linewidth=1.3, label="exchange")
        if shed_kw.any():
            left: dict[str, Any] = {
                "color": "black",
                "linestyle": ":",
                "label": "less the armed loads",
            }
            axes.stairs(grid_kw - shed_kw, edges, baseline=None, **left)
        flow_kw = grid_kw if found.phasor is None else found.phasor.lost_kva.real[rows]
        if (np.abs(flow_kw - grid_kw) > 0.01 * np.abs(grid_kw).max()).any():
            axes.stairs(flow_kw, edges, baseline=None, color=GREY, label="power flow")
        if len(failing):
            axes.plot(failing + 0.5, grid_kw[failing], "x", color=FAIL, label="fails")
            secure_kw = found.secure_exchange_kw[rows][failing]
            axes.plot(
                failing + 0.5,
                secure_kw,
                "_",
                color=MODEL_STYLES[found.verdict_model]["color"],
                label="secure on the network" if on_network else "secure with unit limits",
            )
        axes.use_sticky_edges = False
        mark_days(axes, found, rows)
    return made


def power_flow_charts(found: Verification) -> list[Chart]:
    table, network = found.power_flow, found.schedule.case.spec.network
    assert table is not None
    assert network is not None
    drawn = (
        (
            "voltage",
            "The lowest voltage of each hour.",
            "Voltage, p.u.",
            "min_voltage_pu",
            1,
            network.min_voltage_pu,
        ),
        (
            "loading",
            "The most loaded line of each hour.",
            "Loading, % of rating",
            "loading",
            100,
            100,
        ),
        (
            "losses",
            "Losses, which add to the import that is lost.",
            "Losses, kW",
            "loss_kw",
            1,
            None,
        ),
    )
    charts = []
    for name, caption, y, column, factor, limit in drawn:
        planned = table["planned_loss_kw" if limit is None else f"linear_{column}"].to_numpy()
        with chart(f"ac_{name}", caption, "Hours, highest first", y) as made:
            made.axes.plot(
                *ranked(factor * planned),
                color=GREY,
                linewidth=3,
                label="as planned" if limit is None else "linear model",
            )
            made.axes.plot(
                *ranked(factor * table[column].to_numpy()), label="ac", **MODEL_STYLES["ac"]
            )
            if limit is not None:
                made.axes.axhline(limit, label="limit", **LIMIT_STYLE)
            made.axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        charts.append(made)
    return charts

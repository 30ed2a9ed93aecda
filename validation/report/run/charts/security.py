"""Figures of a verification: metrics against limits, margins, and the exchange."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dynamics.arrays import Floats, Indices
from dynamics.metrics import METRIC_LABELS, METRICS
from validation.report.common.cells import METRIC_HEADINGS
from validation.report.common.dates import Dates
from validation.report.common.style import (
    DRAWING_ORDER,
    FAIL,
    GREY,
    LIMIT_STYLE,
    MODEL_STYLES,
    SECURE,
    Chart,
    chart,
    fitted_ticks,
)
from validation.verify.verification import Verification

#: Up to this many hours are drawn one by one.
FEW_HOURS = 24 * 16


def shown_rows(found: Verification) -> tuple[Indices, str]:
    """All hours, or the week of the worst one, and words for which."""
    day = found.schedule.day
    days = np.unique(day)
    if found.hours <= FEW_HOURS or len(days) <= 7:
        return np.arange(found.hours), ""
    first = int(np.clip(np.searchsorted(days, day[found.worst_first[0]]) - 3, 0, len(days) - 7))
    week = days[first : first + 7]
    real = np.ptp(week) == 6 and not (found.plan and found.plan.clustered)
    which = " in the week of the worst hour" if real else " on seven days around the worst hour"
    return np.flatnonzero(np.isin(day, week)), which


def mark_days(axes: Axes, found: Verification, rows: Indices) -> None:
    days, dates = found.schedule.day[rows], Dates.of(found)
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    if len(starts) == 1:
        hours = found.schedule.hour[rows]
        marked = np.flatnonzero(np.diff(hours, prepend=-1))[:: 3 if len(set(hours)) > 8 else 1]
        fitted_ticks(axes, marked, [str(hour) for hour in hours[marked]])
        axes.set_xlabel(f"Hour of {dates.words(int(days[0])) or 'the day'}")
    else:
        dates.mark(axes, days[starts], starts)
    axes.set_xlim(0, len(rows))


def ranked(values: Floats) -> tuple[Floats, Floats]:
    """A duration curve, thinned to what can be seen."""
    falling = np.sort(values[np.isfinite(values)])[::-1]
    kept = np.unique(np.linspace(0, len(falling) - 1, min(len(falling), 500)).astype(int))
    return kept + 1.0, falling[kept]


def metric_charts(found: Verification) -> list[Chart]:
    charts, limits = [], found.schedule.case.limits.as_array()
    judged = np.isfinite(found.usage).all(axis=1)
    lost = int(found.island_lost.sum())
    absent = f" It leaves out the {lost:,} hours in which the island is lost." * bool(lost)
    for k, key in enumerate(METRICS if judged.any() else ()):
        caption = f"The {METRIC_LABELS[k]} of every hour, worst first, against its limit.{absent}"
        with chart(key, caption, "Hours, worst first", METRIC_HEADINGS[k]) as made:
            for name in (name for name in DRAWING_ORDER if name in found.models):
                sparse = judged.sum() < 3 or found.models[name].covered is not None
                marker = "o" if sparse else None
                made.axes.plot(
                    *ranked(found.models[name].metrics[judged, k]),
                    label=f"{name} (verdict)" if name == found.verdict_model else name,
                    marker=marker,
                    **MODEL_STYLES[name],
                )
            made.axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            made.axes.axhline(limits[k], label="limit", **LIMIT_STYLE)
            made.axes.set_ylim(0, max(made.axes.get_ylim()[1], 1.08 * limits[k]))
        charts.append(made)
    return charts


def exchange_chart(found: Verification) -> Chart:
    """Each hour has the colour of its verdict, and no bound surrounds an hour that fails."""
    rows, which = shown_rows(found)
    grid_kw, edges = found.schedule.grid_kw[rows], np.arange(len(rows) + 1)
    failing, shed_kw = found.failing[rows], found.schedule.shed_kw[rows]
    caption = f"The exchange with the grid{which}, which is what an islanding loses."
    with chart("exchange", caption, "Day", "Import, kW", wide=True) as made:
        axes = made.axes
        for own, name, colour in (
            (~failing, "secure hour", SECURE),
            (failing, "failing hour", FAIL),
        ):
            if own.any():
                steps_kw = np.repeat(np.where(own, grid_kw, 0), 2)
                axes.fill_between(
                    np.repeat(edges, 2)[1:-1], steps_kw, color=colour, linewidth=0, label=name
                )
        if np.isfinite(bound_kw := np.where(failing, np.nan, found.linear_secure_kw[rows])).any():
            made.caption += (
                " The linear bound is what the responding units could lose if none met a limit of"
                f" power{' and nothing were shed' * bool(shed_kw.any())}"
                f"{', on one bus' * (found.verdict_model == 'phasor')}. It is no verdict"
                f"{', and is left out where an hour fails' * bool(failing.any())}."
            )
            for side, name in ((1, "linear bound"), (-1, "_"))[: 1 + int(grid_kw.min() < 0)]:
                axes.stairs(side * bound_kw, edges, baseline=None, label=name, **LIMIT_STYLE)
        if shed_kw.any():
            left: dict[str, Any] = {"color": "black", "label": "less the armed loads"}
            axes.stairs(grid_kw - shed_kw, edges, baseline=None, **left)
        flow_kw = grid_kw if found.phasor is None else found.phasor.lost_kva.real[rows]
        if (np.abs(flow_kw - grid_kw) > 0.01 * np.abs(grid_kw).max()).any():
            axes.stairs(flow_kw, edges, baseline=None, color=GREY, label="power flow")
        if failing.any():
            # A failing hour may exchange nothing, and so have no bar.
            crosses: dict[str, Any] = {"color": FAIL, "markersize": 4}
            axes.plot(edges[:-1][failing] + 0.5, grid_kw[failing], "x", **crosses)
        if np.isfinite(remedy_kw := passing_exchange_kw(found)[rows]).any():
            dots: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "markersize": 4}
            axes.plot(edges[:-1] + 0.5, remedy_kw, "o", label="exchange that would pass", **dots)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.use_sticky_edges = False
        mark_days(axes, found, rows)
    return made


def passing_exchange_kw(found: Verification) -> Floats:
    """For each failing hour that another exchange would mend, that exchange; otherwise NaN."""
    mended = found.models[found.verdict_model].failing.copy()
    mended[list(found.schedule.broken_rules)] = False
    return np.where(mended, found.secure_exchange_kw, np.nan)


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

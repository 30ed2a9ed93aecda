"""Figures of a verification: metrics against limits, margins, and the exchange."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from dynamics.arrays import Floats, Indices
from dynamics.metrics import METRIC_LABELS, METRICS
from validation.report.common.cells import METRIC_HEADINGS
from validation.report.common.dates import Dates
from validation.report.common.figure import Chart, chart
from validation.report.common.style import FAIL, GREY, LIMIT_STYLE, MODEL_STYLES, SECURE
from validation.verify.verification import Verification

#: Up to this many hours are drawn one by one.
FEW_HOURS = 24 * 16
#: Each figure's column of `power_flow.csv`, axis and caption.
_POWER_FLOW = {
    "voltage": ("min_voltage_pu", "Voltage, p.u.", "The lowest voltage of each hour."),
    "loading": ("loading", "Loading, % of rating", "The most loaded line of each hour."),
    "losses": ("loss_kw", "Losses, kW", "Losses, which add to the import that is lost."),
}
#: An hour with less margin than this share of a limit is said to be on it.
ON_THE_LIMIT = 0.01
DARK = "#6B5B95"
#: Red is for failure alone, and is the darkest, so that it shows in grey print too.
_CLASSES = {
    "not verified": GREY,
    "fails": FAIL,
    "goes dark": DARK,
    "on a limit (under 1 %)": "#F2B134",
    "1 to 10 %": "#FBE7B2",
    "10 to 25 %": "#DCEBF6",
    "25 to 50 %": "#A9CDE9",
    "over 50 %": "#6FA8D6",
}
_EDGES = (ON_THE_LIMIT, 0.1, 0.25, 0.5)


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


def mark_days(made: Chart, found: Verification, rows: Indices) -> None:
    days, dates, axes = found.schedule.day[rows], Dates.of(found), made.beneath or made.axes
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    if len(starts) == 1:
        hours = found.schedule.hour[rows]
        marked = np.flatnonzero(np.diff(hours, prepend=-1))[:: 3 if len(set(hours)) > 8 else 1]
        made.name_along_x(marked, [str(hour) for hour in hours[marked]])
        axes.set_xlabel(f"Hour of {dates.words(int(days[0])) or 'the day'}")
    else:
        dates.mark(made, days[starts], starts)
    axes.set_xlim(0, len(rows))


def metric_charts(found: Verification) -> list[Chart]:
    charts, limits = [], found.schedule.frequency_limits.as_array()
    judged = np.isfinite(found.usage).all(axis=1) & found.tried
    lost = int(found.island_lost.sum())
    absent = f" It leaves out the {lost:,} hours in which the island is lost." * bool(lost)
    absent += " Hours that go dark are left out." * bool(found.restart)
    for k, key in enumerate(METRICS if judged.any() else ()):
        caption = f"The {METRIC_LABELS[k]} of every hour, worst first, against its limit.{absent}"
        with chart(key, caption, "Hours, worst first", METRIC_HEADINGS[k]) as made:
            for name in filter(found.models.get, MODEL_STYLES):
                model, verdict = found.models[name], " (verdict)" * (name == found.verdict_model)
                sparse = judged.sum() < 3 or model.covered is not None
                look: Any = dict(MODEL_STYLES[name], marker="o" if sparse else None)
                made.ranked(model.metrics[judged, k], label=name + verdict, **look)
            made.limit(limits[k])
            made.axes.set_ylim(0, max(made.axes.get_ylim()[1], 1.08 * limits[k]))
        charts.append(made)
    return charts


def exchange_chart(found: Verification) -> Chart:
    """Each hour has the colour of its verdict, and no bound surrounds an hour that fails."""
    rows, which = shown_rows(found)
    grid_kw, edges = found.schedule.lost_kw[rows], np.arange(len(rows) + 1)
    failing, shed_kw = found.failing[rows], found.schedule.shed_kw[rows]
    caption = f"The exchange with the grid{which}, which is what an islanding loses."
    caption += f" The colours are of {found.schedule.event.name} alone." * found.names_events
    passing = "passing hour" if found.names_events else "secure hour"
    with chart("exchange", caption, "Day", "Import, kW", wide=True) as made:
        axes = made.axes
        kinds = np.where(failing, 1, 2 * found.schedule.dark[rows])
        looks = (passing, SECURE), ("failing hour", FAIL), ("hour that goes dark", DARK)
        for kind, (name, colour) in enumerate(looks):
            if kind in kinds:
                steps = np.repeat(edges, 2)[1:-1], np.repeat(grid_kw * (kinds == kind), 2)
                axes.fill_between(*steps, color=colour, linewidth=0, label=name)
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
            axes.stairs(grid_kw - shed_kw, baseline=None, color="k", label="less the armed loads")
        flow_kw = grid_kw if found.phasor is None else found.phasor.lost_kva.real[rows]
        if (np.abs(flow_kw - grid_kw) > 0.01 * np.abs(grid_kw).max()).any():
            axes.stairs(flow_kw, edges, baseline=None, color=GREY, label="power flow")
        if failing.any():
            # A failing hour may exchange nothing, and so have no bar.
            axes.plot(edges[:-1][failing] + 0.5, grid_kw[failing], "x", color=FAIL, markersize=4)
        if np.isfinite(remedy_kw := passing_exchange_kw(found)[rows]).any():
            dots: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "markersize": 4}
            axes.plot(edges[:-1] + 0.5, remedy_kw, "o", label="exchange that would pass", **dots)
        made.zero_line()
        axes.use_sticky_edges = False
        mark_days(made, found, rows)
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
    charts, limits = [], {"voltage": network.min_voltage_pu, "loading": 100}
    for name, (column, y, caption) in _POWER_FLOW.items():
        planned = f"linear_{column}" if name in limits else f"planned_{column}"
        factor, key = 100 if "%" in y else 1, "linear model" if name in limits else "as planned"
        with chart(f"ac_{name}", caption, "Hours, highest first", y) as made:
            made.ranked(factor * table[planned].to_numpy(), color=GREY, linewidth=3, label=key)
            made.ranked(factor * table[column].to_numpy(), label="ac", **MODEL_STYLES["ac"])
            if name in limits:
                made.limit(limits[name])
        charts.append(made)
    return charts


def margins(found: Verification) -> Floats:
    """As shares of the nearest limit. NaN if the hour goes dark, or fails within its limits."""
    margin = 1 - found.limit_usage.max(axis=1)
    return np.where((found.failing | ~found.tried) & (margin >= 0), np.nan, margin)


def margin_calendar(found: Verification) -> Chart:
    # The worst class comes last.
    classes = len(_EDGES) - np.searchsorted(_EDGES, margins(found))
    classes = np.where(found.schedule.as_given.dark, len(_EDGES) + 1, classes)
    classes = np.where(found.failing, len(_EDGES) + 2 + found.unverified, classes)
    of_what = "frequency, voltage or current" if found.verdict_model == "phasor" else "frequency"
    caption = (
        f"Each cell is an hour. Its margin is the unused share of its nearest limit of {of_what}."
    )
    caption += " It is taken at the worst corner of [uncertainty]." * bool(found.box)
    caption += " It is the least over all the events." * bool(found.others)
    return calendar(
        found, "margin", caption, dict(reversed(_CLASSES.items())), classes, len(_EDGES)
    )


def calendar(
    found: Verification,
    name: str,
    caption: str,
    colours: dict[str, str],
    classes: Indices,
    always_named: int = -1,
) -> Chart:
    """Each hour in its class's colour. Those up to `always_named` are in the legend anyway."""
    schedule = found.schedule
    days, column = np.unique(schedule.day, return_inverse=True)
    cells = np.full((24, len(days)), np.nan)
    np.fmax.at(cells, (schedule.hour, column), classes)
    caption += " White hours are not in the schedule." * bool(np.isnan(cells).any())
    with chart(name, caption, "Day", "Hour of the day", wide=len(days) > 7) as made:
        axes, palette = made.axes, ListedColormap(list(colours.values()))
        place: Any = {"extent": (0, len(days), 0, 24), "aspect": "auto", "origin": "lower"}
        axes.imshow(cells, palette, interpolation="none", **place).set_clim(-0.5, palette.N - 0.5)
        for n, (words, colour) in reversed(list(enumerate(colours.items()))):
            if n <= always_named or n in classes:
                axes.plot([], [], "s", color=colour, markersize=9, label=words)
        Dates.of(found).mark(made, days, np.arange(len(days)) + 0.5)
        axes.set_yticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
        axes.grid(False)
        if len(days) <= 31:
            axes.hlines(range(1, 24), 0, len(days), color="white", linewidth=0.5)
            axes.vlines(range(1, len(days)), 0, 24, color="white", linewidth=1)
    return made

"""Figures of a plan: dispatch, reserves, the feeder and convergence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dynamics.arrays import Floats
from planner.case.feeder import Feeder
from planner.plan.plan import Plan
from validation.report.security_charts import FEW_HOURS, mark_days, shown_rows
from validation.report.style import GREY, ITEM_COLOURS, Chart, chart, item_styles, label
from validation.verify.verification import Verification


def _stack(axes: Axes, names: Sequence[str], *layers: Floats) -> None:
    """Stack (hours, items) upwards where positive and downwards where negative."""
    count = len(layers[0])
    edges, up, down = np.arange(count + 1), np.zeros(count), np.zeros(count)
    for item, (name, line) in enumerate(zip(names, item_styles(), strict=False)):
        colour, key = GREY if name == "grid" else line["color"], label(name)
        hatch = None if line["linestyle"] == "-" else "////"
        for values in (layer[:, item] for layer in layers):
            for base, part in ((up, values.clip(min=0)), (down, values.clip(max=0))):
                if np.abs(part).max() > 1e-6:
                    axes.stairs(
                        base + part,
                        edges,
                        baseline=base.copy(),
                        fill=True,
                        facecolor=colour,
                        edgecolor="white",
                        linewidth=0,
                        hatch=hatch,
                        label=key,
                        rasterized=len(names) > 12,
                    )
                    base += part
                    key = "_"
    axes.axhline(0, color="black", linewidth=0.6)
    axes.use_sticky_edges = False


def operation_charts(found: Verification) -> list[Chart]:
    schedule, plan, (rows, which) = found.schedule, found.plan, shown_rows(found)
    names, supply_kw = (
        [*schedule.names, "grid"],
        np.column_stack([schedule.output_kw, schedule.grid_kw]),
    )
    with chart(
        "dispatch",
        f"Dispatch{which}. Exports and charging are below zero.",
        "Day",
        "Power, kW",
        wide=True,
    ) as made:
        _stack(made.axes, names, supply_kw[rows])
        made.axes.stairs(
            supply_kw[rows].sum(axis=1), baseline=None, color="black", linewidth=1.1, label="load"
        )
        mark_days(made.axes, found, rows)
    charts = [made]

    if plan and plan.method == "certified":
        what = "Reserves that the responding units must hold"
        up_kw, down_kw = (
            kw[plan.design.built].T
            for kw in (plan.operation.reserve_up_kw, plan.operation.reserve_down_kw)
        )
    else:
        what, up_kw, down_kw = (
            "Room that the responding units have",
            schedule.headroom_kw,
            schedule.footroom_kw,
        )
    with chart(
        "reserves",
        f"{what}{which}: to rise above zero, and to fall below it.",
        "Day",
        "Reserve, kW",
        wide=True,
        height=2.8,
    ) as made:
        _stack(made.axes, schedule.names, up_kw[rows], -down_kw[rows])
        mark_days(made.axes, found, rows)
    charts.append(made)

    if found.hours > FEW_HOURS:
        starts = np.flatnonzero(np.diff(schedule.day, prepend=-1))
        daily_kwh = (
            np.add.reduceat(kw, starts) * schedule.step_h
            for kw in (supply_kw.clip(min=0), supply_kw.clip(max=0))
        )
        with chart(
            "energy", "The energy of every day.", "Day", "Energy, kWh a day", wide=True
        ) as made:
            _stack(made.axes, names, *daily_kwh)
            made.axes.set_xlim(0, len(starts))
        charts.append(made)
    return charts


def _layout(feeder: Feeder) -> Floats:
    """Each bus's (depth, lane). The longest branch keeps its parent's lane."""
    children: dict[int, list[int]] = {bus: [] for bus in range(len(feeder.buses))}
    for parent, child in feeder.ends:
        children[parent].append(child)
    reach = [0] * len(children)
    for bus in reversed(children):
        reach[bus] = max((reach[child] + 1 for child in children[bus]), default=0)
    places, lanes = np.zeros((len(children), 2)), 0
    stack = [(0, 0, False)]
    while stack:
        bus, depth, branches = stack.pop()
        lanes += branches
        places[bus] = depth, -lanes
        ranked = sorted(children[bus], key=reach.__getitem__)
        stack += [(child, depth + 1, child != ranked[-1]) for child in ranked]
    return places


def feeder_chart(plan: Plan, feeder: Feeder) -> Chart:
    places, problem = _layout(feeder), plan.problem
    height = min(1.5 - 0.45 * places[:, 1].min(), 12)
    with chart(
        "feeder",
        "The feeder, with its units and upgrades. Not to scale.",
        "",
        "",
        wide=True,
        height=height,
    ) as made:
        axes = made.axes
        for upgraded, width, colour, key in (
            (False, 1.2, GREY, None),
            (True, 4, ITEM_COLOURS[0], "upgraded line"),
        ):
            ends = [
                pair
                for pair, done in zip(feeder.ends, plan.design.upgraded, strict=True)
                if done == upgraded
            ]
            corners = [
                point
                for a, b in ends
                for point in (places[a], (places[a, 0], places[b, 1]), places[b], (np.nan, np.nan))
            ]
            if corners:
                axes.plot(*np.array(corners).T, color=colour, linewidth=width, label=key)
        axes.plot(*places.T, ".", color=GREY)
        axes.plot(
            *places[np.unique(problem.load_bus)].T, "v", color="black", markersize=5, label="load"
        )
        axes.plot(
            *places[0], "s", color="none", markeredgecolor="black", markersize=17, label="grid bus"
        )
        new = plan.design.built & ~problem.existing
        for key, chosen, marker, size in (
            ("existing unit", problem.existing, "o", 11),
            ("new unit", new, "D", 10),
        ):
            if chosen.any():
                colour = ITEM_COLOURS[3 if marker == "o" else 5]
                axes.plot(
                    *places[problem.asset_bus[chosen]].T,
                    marker,
                    color="none",
                    markeredgecolor=colour,
                    markeredgewidth=2,
                    markersize=size,
                    label=key,
                )
        for bus, name in enumerate(feeder.buses):
            here = [
                problem.assets[n].name
                for n in np.flatnonzero(plan.design.built & (problem.asset_bus == bus))
            ]
            if here or len(feeder.buses) <= 60:
                axes.annotate(
                    label(name, 12),
                    tuple(places[bus]),
                    (7, -13),
                    textcoords="offset points",
                    size=8,
                    color="#565C66",
                )
            if here:
                axes.annotate(
                    label(", ".join(here), 40),
                    tuple(places[bus]),
                    (8, 7),
                    textcoords="offset points",
                    weight="bold",
                    size=9,
                )
        axes.set(xlim=(-0.5, places[:, 0].max() + 1), ylim=(places[:, 1].min() - 0.6, 0.6))
        axes.set_axis_off()
    return made


def convergence_charts(plan: Plan) -> list[Chart]:
    steps, history = np.arange(1, plan.iterations + 1), plan.history
    cutting = plan.method in ("a0", "a1", "a2")
    caption = (
        "The master problem's cost in each iteration."
        if cutting
        else "The best plan so far, and the proven bound."
    )
    with chart("convergence", caption, "Iteration", "Cost a year") as made:
        made.axes.plot(
            steps, [each.cost for each in history], "o-", color=ITEM_COLOURS[0], label="cost"
        )
        if not cutting:
            bounds = [np.nan if each.bound is None else each.bound for each in history]
            made.axes.plot(steps, bounds, "x--", color=ITEM_COLOURS[1], label="bound")
        made.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not cutting:
        return [made]
    with chart(
        "correction",
        "How far the worst hour was from secure.",
        "Iteration",
        "Greatest correction, kW",
    ) as second:
        second.axes.plot(
            steps, [each.greatest_correction_kw for each in history], "o-", color=ITEM_COLOURS[0]
        )
        second.axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return [made, second]

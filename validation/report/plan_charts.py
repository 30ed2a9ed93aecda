"""Figures of a plan: dispatch, reserves and convergence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dynamics.arrays import Floats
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
                    # `stairs` takes ten times as long to find its own extent.
                    axes.fill_between(
                        np.repeat(edges, 2)[1:-1],
                        np.repeat(base, 2),
                        np.repeat(base + part, 2),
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
        key = "load and losses" if plan and plan.problem.loss_kw.any() else "load"
        made.axes.stairs(
            supply_kw[rows].sum(axis=1), baseline=None, color="black", linewidth=1.1, label=key
        )
        mark_days(made.axes, found, rows)
    charts = [made]

    if found.phasor is not None:
        caption = f"Reactive power{which}. The grid's part is what an islanding loses."
        supply_kvar = np.column_stack([schedule.running_kvar, found.phasor.lost_kva.imag])
        with chart(
            "reactive", caption, "Day", "Reactive power, kvar", wide=True, height=2.8
        ) as made:
            _stack(made.axes, names, np.nan_to_num(supply_kvar[rows]))
            mark_days(made.axes, found, rows)
        charts.append(made)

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


def convergence_charts(plan: Plan) -> list[Chart]:
    steps, history = np.arange(1, plan.iterations + 1), plan.history
    cutting = plan.method in ("a0", "a1", "a2")
    caption = (
        "The master problem's cost in each iteration."
        if cutting
        else "The best plan so far, and the bound without losses, from which the gap is estimated."
        if plan.gap_is_estimate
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

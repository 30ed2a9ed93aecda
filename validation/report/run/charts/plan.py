"""Figures of a plan: dispatch, reserves and convergence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dynamics.arrays import Floats
from planner.plan.plan import Plan
from validation.report.common.dates import Dates
from validation.report.common.fleet_names import groups, summed
from validation.report.common.style import (
    GREY,
    ITEM_COLOURS,
    Chart,
    chart,
    group_label,
    item_styles,
)
from validation.report.run.charts.security import mark_days, shown_rows
from validation.schedules.schedule import Schedule
from validation.verify.verification import Verification


def _stack(axes: Axes, names: Sequence[str], *layers: Floats) -> None:
    """Stack (hours, items) upwards where positive and downwards where negative."""
    count = len(layers[0])
    edges, up, down = np.arange(count + 1), np.zeros(count), np.zeros(count)
    for item, (name, line) in enumerate(zip(names, item_styles(), strict=False)):
        colour, key = GREY if name == "grid" else line["color"], group_label(name)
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


def _supply(schedule: Schedule, of_units: Floats, of_grid: Floats) -> tuple[list[str], Floats]:
    drawn = groups(schedule.assets)
    names = [*(group.name for group in drawn), "grid"]
    return names, np.column_stack([summed(of_units, drawn), of_grid])


def dispatch_chart(found: Verification) -> Chart:
    """Who supplies the load, with the batteries' state of charge beneath."""
    schedule, plan, (rows, which) = found.schedule.as_given, found.plan, shown_rows(found)
    names, supply_kw = _supply(schedule, schedule.output_kw, schedule.grid_kw)
    size_kwh = schedule.per_unit("storage_kwh")
    stores = [
        (group.members, line)
        for group, line in zip(groups(schedule.assets), item_styles(), strict=False)
        if size_kwh[group.members].all() and np.isfinite(schedule.level_kwh[:, group.members]).all()
    ]
    caption = f"Who supplies the load{which}. Exports and charging are below zero."
    if stores:
        caption += " Beneath is each battery's state of charge, in its own colour."
    elif size_kwh.any():
        caption += " The schedule does not give the batteries' state of charge."
    beneath, height = ("Charge, %", 4.4) if stores else ("", 3.3)
    with chart(
        "dispatch", caption, "Day", "Power, kW", wide=True, height=height, y_beneath=beneath
    ) as made:
        _stack(made.axes, names, supply_kw[rows])
        key = "load and losses" if plan and plan.problem.loss_kw.any() else "load"
        made.axes.stairs(
            supply_kw[rows].sum(axis=1), baseline=None, color="black", linewidth=1.1, label=key
        )
        if made.beneath:
            # Each row is drawn from its start to its end, since days that stand alone do not join.
            places = (np.arange(len(rows))[:, None] + [0, 1, np.nan]).ravel()
            for members, line in stores:
                start, end = (
                    100 * kwh[rows][:, members].sum(axis=1) / size_kwh[members].sum()
                    for kwh in (schedule.level_kwh, schedule.end_level_kwh)
                )
                charge = np.column_stack([start, end, end]).ravel()
                made.beneath.plot(places, charge, color=line["color"], solid_capstyle="round")
            made.beneath.set(ylim=(-5, 105), yticks=(0, 50, 100))
        mark_days(made.beneath or made.axes, found, rows)
    return made


def operation_charts(found: Verification) -> list[Chart]:
    schedule, plan, (rows, which) = found.schedule.as_given, found.plan, shown_rows(found)
    charts = []
    if found.phasor is not None:
        caption = f"Reactive power{which}. The grid's part is what an islanding loses."
        names, supply_kvar = _supply(schedule, schedule.running_kvar, found.phasor.lost_kva.imag)
        charts += _stacked(
            found, "reactive", caption, "Reactive power, kvar", names, np.nan_to_num(supply_kvar)
        )

    what = "Room that the responding units have"
    up_kw, down_kw = schedule.headroom_kw, schedule.footroom_kw
    if plan and plan.method == "certified":
        what = "Reserves that the responding units must hold"
        up_kw, down_kw = (
            kw[plan.design.built].T
            for kw in (plan.operation.reserve_up_kw, plan.operation.reserve_down_kw)
        )
    drawn = groups(schedule.assets)
    caption = f"{what}{which}: to rise above zero, and to fall below it."
    layers = summed(up_kw, drawn), -summed(down_kw, drawn)
    names = [group.name for group in drawn]
    charts += _stacked(found, "reserves", caption, "Reserve, kW", names, *layers)

    if len(rows) < found.hours:
        names, supply_kw = _supply(schedule, schedule.output_kw, schedule.grid_kw)
        starts = np.flatnonzero(np.diff(schedule.day, prepend=-1))
        daily_kwh = (
            np.add.reduceat(kw, starts) * schedule.step_h
            for kw in (supply_kw.clip(min=0), supply_kw.clip(max=0))
        )
        with chart(
            "energy", "The energy of every day.", "Day", "Energy, kWh a day", wide=True
        ) as made:
            _stack(made.axes, names, *daily_kwh)
            Dates.of(found).mark(made.axes, schedule.day[starts], np.arange(len(starts)))
            made.axes.set_xlim(0, len(starts))
        charts.append(made)
    return charts


def _stacked(
    found: Verification, name: str, caption: str, y: str, names: Sequence[str], *layers: Floats
) -> list[Chart]:
    """Nothing if all that it would show is zero."""
    rows = shown_rows(found)[0]
    if not any((np.abs(layer[rows]) > 1e-6).any() for layer in layers):
        return []
    with chart(name, caption, "Day", y, wide=True, height=2.8) as made:
        _stack(made.axes, names, *(layer[rows] for layer in layers))
        mark_days(made.axes, found, rows)
    return [made]


def convergence_charts(plan: Plan) -> list[Chart]:
    """Nothing if there was only one step to show."""
    if plan.iterations < 2:
        return []
    steps, history = np.arange(1, plan.iterations + 1), plan.history
    cutting = plan.method in ("a0", "a1", "a2")
    caption = (
        "The master problem's cost in each iteration."
        if cutting
        else "The best plan so far, and the bound from which the gap is estimated."
        if plan.gap_is_estimate
        else "The best plan so far, and the proven bound."
    )
    with chart(
        "convergence", caption, "Iteration", f"Cost a year, {plan.case.spec.currency}"
    ) as made:
        made.axes.plot(
            steps, [each.cost for each in history], "o-", color=ITEM_COLOURS[0], label="cost"
        )
        made.axes.yaxis.set_major_formatter("{x:,.10g}")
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

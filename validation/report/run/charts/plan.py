"""Figures of a plan: dispatch, reserves and convergence."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.plan.plan import Plan
from validation.report.common.dates import Dates
from validation.report.common.figure import Chart, chart
from validation.report.common.fleet_names import Group, groups
from validation.report.common.plan_tables import ITERATIVE
from validation.report.common.style import GREY, ITEM_COLOURS
from validation.report.run.charts.security import mark_days, shown_rows
from validation.schedules.schedule import Schedule
from validation.verify.verification import Verification


def _stack(made: Chart, schedule: Schedule, *layers: Floats) -> None:
    """Stack each group's units upwards where positive, and downwards where negative.

    A layer is (rows, units), and may have the grid as a last column.
    """
    drawn, count = groups(schedule.assets), len(layers[0])
    if layers[0].shape[1] > len(schedule.assets):
        drawn.append(Group("grid", [-1], {"color": GREY, "linestyle": "-"}))
    edges, up, down = np.repeat(np.arange(count + 1), 2)[1:-1], np.zeros(count), np.zeros(count)
    for group in drawn:
        look = {"facecolor": group.line["color"], "edgecolor": "white", "linewidth": 0}
        look |= {"hatch": None if group.line["linestyle"] == "-" else "////"}
        look |= {"label": group.label, "rasterized": len(drawn) > 12}
        for values in (layer[:, group.members].sum(axis=1) for layer in layers):
            for base, part in ((up, values.clip(min=0)), (down, values.clip(max=0))):
                if np.abs(part).max() > 1e-6:
                    # `stairs` takes ten times as long to find its own extent.
                    made.axes.fill_between(edges, base.repeat(2), (base + part).repeat(2), **look)
                    base += part
                    look["label"] = None
    made.zero_line()
    made.axes.use_sticky_edges = False


def dispatch_chart(found: Verification) -> Chart:
    """Who supplies the load, with the batteries' state of charge beneath."""
    schedule, plan, (rows, which) = found.schedule.as_given, found.plan, shown_rows(found)
    supply_kw = np.column_stack([schedule.output_kw, schedule.grid_kw])[rows]
    size_kwh = schedule.per_unit("storage_kwh")
    known = (size_kwh > 0) & np.isfinite(schedule.level_kwh).all(axis=0)
    stores = [group for group in groups(schedule.assets) if known[group.members].all()]
    caption = f"Who supplies the load{which}."
    if schedule.has_grid:
        caption += " Exports and charging are below zero."
    elif (supply_kw < 0).any():
        caption += " Charging is below zero."
    if stores:
        caption += " Beneath is each battery's state of charge, in its own colour."
        if any(a.spec.min_soc or a.spec.max_soc < 1 for a in schedule.assets):
            caption += " Dotted lines are its min_soc and max_soc."
    elif size_kwh.any():
        caption += " The schedule does not give the batteries' state of charge."
    size: dict[str, Any] = (
        {"y_beneath": ["Charge, %"], "top_share": 2.3, "height": 4.4} if stores else {}
    )
    with chart("dispatch", caption, "Day", "Power, kW", wide=True, **size) as made:
        _stack(made, schedule, supply_kw)
        key = "load and losses" if plan and plan.problem.loss_kw.any() else "load"
        made.axes.stairs(supply_kw.sum(axis=1), baseline=None, color="k", linewidth=1.1, label=key)
        if made.beneath:
            # Each row is drawn from its start to its end, since days that stand alone do not join.
            places = (np.arange(len(rows))[:, None] + [0, 1, np.nan]).ravel()
            for _, members, line in stores:
                start, end = (
                    100 * kwh[rows][:, members].sum(axis=1) / size_kwh[members].sum()
                    for kwh in (schedule.level_kwh, schedule.end_level_kwh)
                )
                charge = np.column_stack([start, end, end]).ravel()
                made.beneath.plot(places, charge, color=line["color"], solid_capstyle="round")
                spec = schedule.assets[members[0]].spec
                for share in {spec.min_soc, spec.max_soc} - {0, 1}:
                    made.beneath.axhline(100 * share, color=line["color"], ls=":", linewidth=1)
            made.beneath.set(ylim=(-5, 105), yticks=(0, 50, 100))
        mark_days(made, found, rows)
    return made


def operation_charts(found: Verification) -> list[Chart]:
    schedule, plan, (rows, which) = found.schedule.as_given, found.plan, shown_rows(found)
    charts = []
    if found.phasor is not None:
        caption, kvar = f"The units' reactive power{which}.", schedule.running_kvar
        if found.schedule.event.opens_tie:
            caption = f"Reactive power{which}. The grid's part is what an islanding loses."
            kvar = np.column_stack([kvar, np.nan_to_num(found.phasor.lost_kva.imag)])
        charts += _stacked(found, "reactive", caption, "Reactive power, kvar", kvar)

    what = "Room that the responding units have"
    up_kw, down_kw = schedule.headroom_kw, schedule.footroom_kw
    if plan and plan.method == "certified":
        what = "Reserves that the responding units must hold"
        up_kw = plan.operation.reserve_up_kw[plan.design.built].T
        down_kw = plan.operation.reserve_down_kw[plan.design.built].T
    caption = f"{what}{which}: to rise above zero, and to fall below it."
    charts += _stacked(found, "reserves", caption, "Reserve, kW", up_kw, -down_kw)

    if len(rows) < found.hours:
        supply_kwh = np.column_stack([schedule.output_kw, schedule.grid_kw]) * schedule.step_h
        starts = np.flatnonzero(np.diff(schedule.day, prepend=-1))
        parts_kwh = supply_kwh.clip(min=0), supply_kwh.clip(max=0)
        caption = "The energy of every day."
        with chart("energy", caption, "Day", "Energy, kWh a day", wide=True) as made:
            _stack(made, schedule, *(np.add.reduceat(kwh, starts) for kwh in parts_kwh))
            Dates.of(found).mark(made, schedule.day[starts], np.arange(len(starts)))
            made.axes.set_xlim(0, len(starts))
        charts.append(made)
    return charts


def _stacked(found: Verification, name: str, caption: str, y: str, *layers: Floats) -> list[Chart]:
    """A stacked chart of the hours shown, unless all its values are zero."""
    rows = shown_rows(found)[0]
    if not any((np.abs(layer[rows]) > 1e-6).any() for layer in layers):
        return []
    with chart(name, caption, "Day", y, wide=True, height=2.8) as made:
        _stack(made, found.schedule, *(layer[rows] for layer in layers))
        mark_days(made, found, rows)
    return [made]


def convergence_charts(plan: Plan) -> list[Chart]:
    """The cost in each iteration, if there was more than one."""
    if plan.iterations < 2:
        return []
    steps, history = np.arange(1, plan.iterations + 1), plan.history
    axis, iterative = f"Cost a year, {plan.case.spec.currency}", plan.method in ITERATIVE
    bound = "bound from which the gap is estimated" if plan.gap_is_estimate else "proven bound"
    caption = f"The best plan so far, and the {bound}."
    caption = "The master problem's cost in each iteration." if iterative else caption
    with chart("convergence", caption, "Iteration", axis) as made:
        costs, bounds = np.array([(each.cost, each.bound) for each in history], dtype=float).T
        made.axes.plot(steps, costs, "o-", color=ITEM_COLOURS[0], label="cost")
        if not iterative:
            made.axes.plot(steps, bounds, "x--", color=ITEM_COLOURS[1], label="bound")
        made.axes.yaxis.set_major_formatter("{x:,.10g}")
        made.count_along_x()
    if not iterative:
        return [made]
    caption = "How far the worst hour was from secure."
    with chart("correction", caption, "Iteration", "Greatest correction, kW") as second:
        corrections_kw = [each.greatest_correction_kw for each in history]
        second.axes.plot(steps, corrections_kw, "o-", color=ITEM_COLOURS[0])
        second.count_along_x()
    return [made, second]

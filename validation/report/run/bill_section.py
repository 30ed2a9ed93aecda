"""The utility's bill by month, and what the batteries do at each month's peak."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import FuncFormatter

from planner.plan.bill import Bill
from planner.plan.plan import Plan
from validation.report.common.cells import TextTable, number
from validation.report.common.dates import MONTHS, Dates
from validation.report.common.rendering import Section
from validation.report.common.style import GREY, ITEM_COLOURS, Chart, chart, fitted_ticks
from validation.verify.verification import Verification

_PARTS = {"energy": "Energy", "demand": "Demand", "fixed": "Fixed", "total": "Total"}


def bill_sections(found: Verification, plan: Plan) -> list[Section]:
    if plan.status == "invalid" or not plan.bill.months:
        return []
    bill, money = plan.bill, plan.case.money
    before = plan.baselines.do_nothing.bill if plan.baselines else None
    text = f"The bill is {money(bill.total)} a year"
    text += f", against {money(before.total)} for doing nothing." if before else "."
    if plan.case.billing.demand:
        text += " A demand charge is paid on each month's greatest import, its peak."
    if any(abs(month.weight - 1) > 0.01 for month in bill.months):
        text += " The case is not a whole year, so its months were scaled up to one."
    tables = [_bill_table(plan, before), _peak_table(found, plan)]
    charts = [_bill_chart(plan, before)] if len(bill.months) > 1 else []
    return [Section("The bill", [text], tables, charts)]


def _bill_table(plan: Plan, before: Bill | None) -> TextTable:
    bill, money = plan.bill, plan.case.money
    parts = [key for key in _PARTS if key in ("energy", "total") or getattr(bill, key)]
    header = ["Month", *(_PARTS[key] for key in parts), "Peak, kW"]
    rows = [
        [
            MONTHS[each.month - 1],
            *(money(getattr(each, key)) for key in parts),
            f"{each.peak_kw:,.0f}",
        ]
        for each in bill.months
    ]
    rows.append(["Year", *(money(getattr(bill, key)) for key in parts), ""])
    if before:
        header += ["Doing nothing", "Its peak, kW"]
        others = [[money(each.total), f"{each.peak_kw:,.0f}"] for each in before.months]
        for row, more in zip(rows, [*others, [money(before.total), ""]], strict=True):
            row += more
    note = "Energy is net of what exports earn."
    return TextTable("Bills", header, rows, note=note, emphasis={len(rows) - 1: "strong"})


def _peak_table(found: Verification, plan: Plan) -> TextTable:
    problem, operation, dates = plan.problem, plan.operation, Dates.of(found)
    batteries = plan.design.built & (problem.per_asset("storage_kwh")[:, 0] > 0)
    given_kw, held_kw, level_kwh, rated_kw, size_kwh = (
        each[batteries].sum(axis=0)
        for each in (
            *(operation.output_kw, operation.reserve_up_kw, operation.level_kwh),
            *(problem.per_asset("capacity_kw"), problem.per_asset("storage_kwh")),
        )
    )
    rows, charged = [], problem.charged_hours.any(axis=0)
    for month in problem.month_weights if batteries.any() and plan.method == "certified" else ():
        if not (hours := np.flatnonzero(charged & (month > 0))).size:
            continue
        h = hours[(operation.grid_kw + given_kw)[hours].argmax()]
        day = dates.words(h // 24 + 1) or f"Day {h // 24 + 1}"
        powers_kw = operation.load_kw[:, h].sum(), operation.grid_kw[h], given_kw[h], held_kw[h]
        rows.append([f"{day}, {h % 24}:00", *(number(kw, ",.0f") for kw in powers_kw)])
        rows[-1].append(f"{100 * level_kwh[h] / size_kwh[0]:.0f} %")
    header = [
        "Hour",
        "Load, kW",
        "Import, kW",
        "Batteries give, kW",
        "And hold in reserve, kW",
        "Their charge",
    ]
    note = (
        "In each month, the hour in which the import would be greatest without the batteries. The"
        " reserve is the further power that they must give at once if the grid fails then. Both"
        f" come out of the same {rated_kw[0]:,.10g} kW, and the hour was simulated so."
    )
    return TextTable("Shaving the peak and holding the reserve", header, rows, note=note)


def _bill_chart(plan: Plan, before: Bill | None) -> Chart:
    months = plan.bill.months
    places, bottom = np.arange(len(months)), np.zeros(len(months))
    with chart("bill", "The bill of each month.", "", "Bill", wide=True, height=2.8) as made:
        for key, colour in zip(("energy", "demand", "fixed"), ITEM_COLOURS[1:], strict=False):
            if (values := np.array([getattr(each, key) for each in months])).any():
                base = np.where(values < 0, 0, bottom)
                made.axes.bar(places, values, 0.6, bottom=base, color=colour, label=key)
                bottom += values.clip(min=0)
        if before:
            totals = [each.total for each in before.months]
            made.axes.plot(places, totals, "o--", color=GREY, label="doing nothing")
        fitted_ticks(made.axes, places, [MONTHS[each.month - 1] for each in months])
        made.axes.yaxis.set_major_formatter(FuncFormatter(lambda v, _: plan.case.money(v)))
    return made

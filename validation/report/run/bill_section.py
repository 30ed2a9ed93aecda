"""The utility's bill by month, and what the batteries do at each month's peak."""

from __future__ import annotations

import numpy as np

from planner.plan.bill import Bill
from planner.plan.plan import Plan
from validation.report.common.cells import TextTable, number
from validation.report.common.dates import MONTHS, Dates
from validation.report.common.figure import Chart, chart
from validation.report.common.rendering import Section
from validation.report.common.style import GREY, ITEM_COLOURS
from validation.verify.verification import Verification

_PARTS, _SIZES = ("energy", "demand", "fixed"), ("capacity_kw", "storage_kwh")


def bill_section(found: Verification, plan: Plan) -> Section:
    if plan.status == "invalid" or not (plan.bill.months and plan.case.has_grid):
        return Section("The bill")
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
    return Section("The bill", [text], tables, charts)


def _bill_table(plan: Plan, before: Bill | None) -> TextTable:
    bill, money = plan.bill, plan.case.money
    parts = [key for key in _PARTS if key == "energy" or getattr(bill, key)]
    columns = {"Month": [*(MONTHS[each.month - 1] for each in bill.months), "Year"]}

    def amounts(of_year: Bill, key: str) -> list[str]:
        return [money(getattr(each, key)) for each in (*of_year.months, of_year)]

    def peaks(of_year: Bill) -> list[str]:
        return [*(f"{each.peak_kw:,.0f}" for each in of_year.months), ""]

    columns |= {key.title(): amounts(bill, key) for key in (*parts, "total")}
    columns["Peak, kW"] = peaks(bill)
    if before:
        columns |= {"Doing nothing": amounts(before, "total"), "Its peak, kW": peaks(before)}
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    note = "Energy is net of what exports earn."
    return TextTable("Bills", list(columns), rows, note=note, emphasis={len(rows) - 1: "strong"})


def _peak_table(found: Verification, plan: Plan) -> TextTable:
    problem, operation, dates = plan.problem, plan.operation, Dates.of(found)
    batteries = plan.design.built & (problem.per_asset("storage_kwh")[:, 0] > 0)
    hourly = np.array([operation.output_kw, operation.reserve_up_kw, operation.level_kwh])
    given_kw, held_kw, level_kwh = hourly[:, batteries].sum(axis=1)
    rated_kw, size_kwh = (problem.per_asset(key)[batteries].sum() for key in _SIZES)
    rows, charged = [], problem.charged_hours.any(axis=0)
    for month in problem.month_weights if batteries.any() and plan.method == "certified" else ():
        if not (hours := np.flatnonzero(charged & (month > 0))).size:
            continue
        h = hours[(operation.grid_kw + given_kw)[hours].argmax()]
        day = dates.words(h // 24 + 1) or f"Day {h // 24 + 1}"
        powers_kw = {"Load, kW": operation.load_kw[:, h].sum(), "Import, kW": operation.grid_kw[h]}
        powers_kw |= {"Batteries give, kW": given_kw[h], "And hold in reserve, kW": held_kw[h]}
        row = {"Hour": f"{day}, {h % 24}:00"} | {k: number(v, ",.0f") for k, v in powers_kw.items()}
        rows.append(row | {"Their charge": f"{100 * level_kwh[h] / size_kwh:.0f} %"})
    note = (
        "In each month, the hour in which the import would be greatest without the batteries. The"
        " reserve is the further power that they must give at once if the grid fails then. Both"
        f" come out of the same {rated_kw:,.10g} kW, and the hour was simulated so."
    )
    return TextTable.of("Shaving the peak and holding the reserve", rows, note=note)


def _bill_chart(plan: Plan, before: Bill | None) -> Chart:
    months = plan.bill.months
    places, bottom = np.arange(len(months)), np.zeros(len(months))
    with chart("bill", "The bill of each month.", "", "Bill", wide=True, height=2.8) as made:
        for key, colour in zip(_PARTS, ITEM_COLOURS[1:], strict=False):
            if (values := np.array([getattr(each, key) for each in months])).any():
                base = np.where(values < 0, 0, bottom)
                made.axes.bar(places, values, 0.6, bottom=base, color=colour, label=key)
                bottom += values.clip(min=0)
        if before:
            totals = [each.total for each in before.months]
            made.axes.plot(places, totals, "o--", color=GREY, label="doing nothing")
        made.name_along_x(places, [MONTHS[each.month - 1] for each in months])
        made.axes.yaxis.set_major_formatter(lambda v, _: plan.case.money(v))
    return made

"""What `check` shows of a tariff."""

from __future__ import annotations

import calendar
from typing import Any

from planner import Case
from planner.plan.bill import Bill, MonthlyBill, bill_of
from planner.problem.problem import Problem
from validation.cli import terminal
from validation.report.common.cells import TextTable
from validation.report.common.plan_tables import charges_table


def bill_of_load(case: Case) -> Bill | None:
    """The bill if the grid served every load, where it is more than a price for each kWh."""
    grid = case.spec.grid
    if not (grid and case.spec.loads and (case.tariff or grid.demand_charge)):
        return None
    year = Problem.of_year(case)
    return bill_of(year, year.demand_kw.sum(axis=0))


def show_tariff(case: Case, tariff: dict[str, Any] | None, bill: Bill | None) -> None:
    if tariff:
        title = ": ".join(filter(None, ("Tariff", tariff["name"])))
        terminal.show_table(charges_table(title, case, tariff))
        if case.tariff and tariff["years"]:
            clock = ", and the hours follow the load's summer time" * tariff["follows_summer_time"]
            terminal.say(f"The weekdays are those of {'/'.join(map(str, tariff['years']))}{clock}.")
    if bill:
        terminal.show_table(_bill_table(case, bill))


def _bill_table(case: Case, bill: Bill) -> TextTable:
    def sums(of: Bill | MonthlyBill) -> list[str]:
        return [case.money(amount) for amount in (of.energy, of.demand, of.fixed, of.total)]

    rows = [
        [
            calendar.month_abbr[month.month],
            f"{month.weight:.3g}",
            f"{month.import_kwh:,.0f}",
            f"{month.peak_kw:,.1f}",
            *sums(month),
        ]
        for month in bill.months
    ]
    count = sum(month.weight for month in bill.months)
    kwh = sum(month.weight * month.import_kwh for month in bill.months)
    peak_kw = max(month.peak_kw for month in bill.months)
    rows.append(["Year", f"{count:.3g}", f"{kwh:,.0f}", f"{peak_kw:,.1f}", *sums(bill)])
    header = ["Month", "Bills", "kWh", "Peak kW", "Energy", "Demand", "Fixed", "Total"]
    return TextTable("The bill of the load alone, with no unit running", header, rows)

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
    if not (case.spec.loads and case.has_monthly_bill):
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
    def row(name: str, count: float, kwh: float, kw: float, of: Bill | MonthlyBill) -> list[str]:
        sums = map(case.money, (of.energy, of.demand, of.fixed, of.total))
        return [name, f"{count:.3g}", f"{kwh:,.0f}", f"{kw:,.1f}", *sums]

    months = bill.months
    rows = [row(calendar.month_abbr[m.month], m.weight, m.import_kwh, m.peak_kw, m) for m in months]
    count, kwh = sum(m.weight for m in months), sum(m.weight * m.import_kwh for m in months)
    rows.append(row("Year", count, kwh, max(m.peak_kw for m in months), bill))
    header = ["Month", "Bills", "kWh", "Peak kW", "Energy", "Demand", "Fixed", "Total"]
    return TextTable("The bill of the load alone, with no unit running", header, rows)

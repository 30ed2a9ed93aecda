"""What a result rests on: in brief for the first screen, and in full."""

from __future__ import annotations

from planner.case.case import Case
from planner.case.events import event_names
from planner.case.schema.presets import PRESETS
from planner.case.summary import describe_tariff
from planner.economics.money import money_of
from planner.plan.plan import Plan
from planner.problem.problem import Problem
from validation.report.common.cells import TextTable, percent
from validation.report.common.plan_tables import charges_table, values_table
from validation.report.common.rendering import Section
from validation.verify.verification import Verification


def in_brief(plan: Plan) -> list[str]:
    problem, sums = Problem.of_year(plan.case), money_of(plan)
    load_kw = problem.demand_kw.sum(axis=0)
    pays = f" It pays {_prices(plan.case)}." if plan.case.has_grid else ""
    site = (
        f"The site uses {problem.weight @ load_kw / 1000:,.0f} MWh a year, and"
        f" {load_kw.max():,.0f} kW at most.{pays} Load and weather are known in advance."
    )
    if sums is None:
        return [site]
    rate = f" The discount rate is {percent(sums.discount_rate)}." * bool(sums.discount_rate)
    real = f"Sums are in today's money: nothing escalates, and there is no tax.{rate}"
    return [site, real, *sums.left_out]


def _per_kwh(case: Case, low: float, high: float) -> str:
    ends = dict.fromkeys(case.money(price, 3) for price in (low, high))
    return f"{' to '.join(ends)} a kWh"


def _prices(case: Case) -> str:
    price, grid = case.billing.import_price, case.grid
    energy = _per_kwh(case, price.min(), price.max())
    if case.tariff:
        energy = f"the tariff “{case.tariff.name or grid.tariff}”"
    demand = f", and {case.money(grid.demand_charge, 2)} a kW of each month's peak"
    return energy + demand * bool(grid.demand_charge)


def _grid_facts(plan: Plan) -> dict[str, str]:
    if not plan.case.has_grid:
        return {}
    case, grid, sold = plan.case, plan.problem.grid, plan.case.billing.export_price
    return {
        "Grid": f"Up to {grid.capacity_kw:,.10g} kW. The site pays {_prices(case)}. Exports earn"
        f" {_per_kwh(case, sold.min(), sold.max())}.",
        "Islanding": f"{grid.islandings_per_year:g} a year, without warning and in any hour.",
    }


def assumed_section(plan: Plan) -> Section:
    case, grid, limits = plan.case, plan.problem.grid, plan.case.limits
    spec = case.spec
    facts = {
        "Data": f"{case.day_count:,} days of hourly load and weather"
        + (", which stand for a year." if case.day_count < 365 else "."),
        **_grid_facts(plan),
        "Limits": f"Frequency may swing by {limits.nadir_hz:g} Hz, change by"
        f" {limits.rocof_hz_per_s:g} Hz a second, and settle {limits.qss_hz:g} Hz from"
        f" {spec.frequency_hz:g} Hz.",
        "Operation": "Each day is scheduled with perfect knowledge of its load and weather"
        + ", and of its month's peaks" * case.has_grid
        + ". A real controller will save somewhat less. Nothing degrades.",
    }
    if own := [event.name for event in case.events if event.limits.are_given]:
        facts["Limits"] += f" These events have limits of their own: {event_names(own)}."
    if sums := money_of(plan):
        facts["Money"] = (
            f"The project lasts {sums.project_years} years. Prices and the discount rate are real:"
            " nothing escalates, and there is no tax or subsidy. A unit is bought again at the end"
            " of its life, and the life that is left at the project's end is credited in a straight"
            " line. Whatever has only a cost per year is paid out of the yearly saving."
        )
    if sums and sums.co2_kg is not None:
        rates = {"the grid": grid.co2_kg_per_kwh} | {u.name: u.co2_kg_per_kwh for u in spec.units}
        given = ", ".join(f"{name} {rate:g}" for name, rate in rates.items() if rate)
        exports = ", and exports earn no credit" * case.has_grid
        facts["CO₂"] = f"In kg a kWh: {given or 'none'}. The rest count as 0{exports}."
    tables = [_unit_costs(case)]
    if case.tariff and (tariff := describe_tariff(case)):
        tables.append(charges_table("The tariff", case, tariff))
    return Section("What was assumed", tables=tables, facts=facts)


def _unit_costs(case: Case) -> TextTable:
    rows = []
    for unit in case.spec.units:
        bought = "existing" if unit.existing else f"{case.money(unit.annual_cost or 0)} a year"
        if unit.capital_cost is not None:
            bought = f"{case.money(unit.capital_cost)} for {unit.lifetime_years:g} years"
        upkeep, running = case.money(unit.annual_upkeep or 0), case.money(unit.running_cost, 2)
        rows.append([unit.name, bought, upkeep, case.money(unit.energy_cost, 3), running])
    header = ["Unit", "Price of one", "Upkeep a year", "Each kWh", "Each hour on"]
    return TextTable("The units' prices", header, rows, (0, 1))


def typical_value_section(found: Verification) -> Section:
    case, assets = found.schedule.case, found.schedule.assets
    typical = values_table("Typical values", case.typical_values(assets))
    derived = {asset.spec.name: asset.spec.derived_values() for asset in assets}
    tables = [typical, values_table("Derived from data sheets", derived)]
    presets = dict.fromkeys(asset.spec.preset for asset in assets if asset.spec.preset)
    text = [
        "The case does not give these values. They affect the verdict: set the real ones under each"
        " unit or load, with these keys. Per-unit values are on a unit's rating_kva, and on a"
        " motor's kW / 0.8.",
        *(f"Preset {name}: {PRESETS[name].source}" for name in presets),
    ]
    return Section("Assumed values", text * any(table.rows for table in tables), tables)

"""Fuel and energy at a site with no grid: the first screen's card, and the section behind it."""

from __future__ import annotations

from planner.economics.energy import energy_of
from planner.plan.baselines import Energy
from planner.plan.plan import Plan
from validation.report.common.cells import TextTable, number
from validation.report.common.plan_tables import energy_figures, mwh
from validation.report.common.rendering import Card, Section

_TITLE = "Fuel and energy"
_TERMS = (
    "Fuel is what the units that burn it cost to run: energy_cost for each kWh, running_cost for"
    " each hour on, and start_cost. The renewable share is of all the energy that is generated."
    " Spilt energy is what the renewable units could have given, and did not. Curtailed load is"
    " what the plan leaves unserved. The cost of a kWh is the year's whole cost, with new equipment"
    " spread over its life and curtailed load at its price, for each kWh served."
)


def fuel_cards(plan: Plan) -> list[Card]:
    """None for a site that has a grid."""
    if (energy := energy_of(plan)) is None:
        return []
    figures, nothing = _figures(plan, energy), plan.baselines and plan.baselines.do_nothing.energy
    fuel = f"Fuel costs {figures['Fuel']} a year"
    if nothing and round(nothing.fuel_cost) != round(energy.fuel_cost):
        fuel += f", against {plan.case.money(nothing.fuel_cost)} with the existing units alone"
    lines = [f"{fuel}."]
    if energy.running_h:
        lines.append(
            f"A year has {figures['Running hours']} running hours and {figures['Starts']} starts,"
            " over all the machines."
        )
    spilt, cut = (mwh(kwh) for kwh in (energy.spilt_kwh, energy.curtailed_kwh))
    lines.append(
        f"{f'{spilt} MWh a year are' if energy.spilt_kwh >= 1 else 'No energy is'} spilt, and"
        f" {f'{cut} MWh of load are' if energy.curtailed_kwh >= 1 else 'no load is'} curtailed."
    )
    figure = [f"{figures['Cost of a kWh']} a kWh", f"{figures['Renewable share']} renewable"]
    return [Card(_TITLE, figure, lines)]


def fuel_section(plan: Plan) -> Section:
    if (energy := energy_of(plan)) is None:
        return Section(_TITLE)
    choices = {"This plan": energy}
    if known := plan.baselines:
        others = {"Doing nothing": known.do_nothing, "The cheapest plan": known.cheapest}
        choices = {name: each.energy for name, each in others.items() if each.energy} | choices
    columns = [_figures(plan, each) for each in choices.values()]
    rows = [[key, *(column[key] for column in columns)] for key in columns[0]]
    tables = [TextTable("A year's energy", ["Measure", *choices], rows), _unit_table(plan, energy)]
    return Section(_TITLE, [_TERMS], tables)


def _figures(plan: Plan, energy: Energy) -> dict[str, str]:
    return energy_figures(vars(energy), plan.case.spec.currency)


def _unit_table(plan: Plan, energy: Energy) -> TextTable:
    rows = []
    for name, unit in energy.units.items():
        fuel = "–" if unit.fuel_cost is None else plan.case.money(unit.fuel_cost)
        counts = (number(each, ",.0f") for each in (unit.running_h, unit.starts))
        rows.append([name, mwh(unit.output_kwh), fuel, *counts, mwh(unit.spilt_kwh)])
    header = ["Unit", "Output, MWh", "Fuel", "Running hours", "Starts", "Spilt, MWh"]
    note = "A unit with a figure under Spilt counts as renewable. A battery's output is discharge."
    return TextTable("Each unit's year", header, rows, note=note)

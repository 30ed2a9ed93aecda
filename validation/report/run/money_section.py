"""Whether the plan pays: the first screen's card, and the section behind it."""

from __future__ import annotations

import numpy as np

from planner.economics.money import Money, cash_flows, cost_parts, money_of, running_total
from planner.plan.baselines import Baseline
from planner.plan.plan import Plan, new_assets
from validation.report.common.cells import TextTable, number, percent
from validation.report.common.figure import Chart, chart
from validation.report.common.fleet_names import build_words, kinds
from validation.report.common.rendering import Card, Section
from validation.report.common.style import ITEM_COLOURS

_TITLE = "What it costs and saves"
_BASELINES = (
    "The plan is compared with two others, at the same prices on the same days. Doing nothing"
    " runs the existing units as cheaply as it can. The cheapest plan may also build. Neither need"
    " ride through {event}, so the price of security is what the plan costs beyond the cheapest."
    " The command compare gives the same price on the same days: it takes the planning days"
    " unless it has --year."
)
_TERMS = (
    "The yearly saving is against doing nothing, after upkeep and before the capital cost. Payback"
    " is when the running total of savings less purchases, replacements included, first reaches"
    " zero. The net present value is the savings less the purchases, all discounted to today."
)
_PARTS = {
    "energy_charges": "Energy charges, less exports",
    "demand_charges": "Demand charges",
    "fixed_charges": "Fixed charges",
    "fuel_and_running": "Fuel and running",
    "demand_shift": "Shifting or curtailing load",
    "islanding": "Lost load",
    "upkeep_and_annual_costs": "Upkeep, and equipment paid by the year",
}


def money_card(plan: Plan) -> Card:
    if plan.status == "invalid":
        return Card(_TITLE, ["No cost"], ["The plan breaks the rules that it was planned under."])
    money, sums = plan.case.money, money_of(plan)
    figure = [f"{money(plan.costs.total)} a year"]
    lines = ["That is with equipment spread over its life."] * bool(plan.costs.investment)
    if sums and sums.yearly_saving is not None:
        saves = "Saves {} a year" if sums.yearly_saving >= 0 else "Costs {} a year more"
        figure = [f"{money(sums.capital_cost)} to build"] if sums.capital_cost else []
        figure.append(saves.format(money(abs(sums.yearly_saving))))
        nothing = "doing nothing" if plan.case.has_grid else "the existing units alone"
        lines = [" ".join([f"That is against {nothing}.", *_returns(plan, sums)])]
        spread = ", with equipment spread over its life" * bool(plan.costs.investment)
        lines.append(f"In all it costs {money(plan.costs.total)} a year{spread}.")
    if sums and sums.price_of_security is not None and plan.method == "certified":
        price = f"Of that, {money(sums.price_of_security)} is the price of security."
        lines[-1:] = [" ".join([*lines[-1:], price])]
    if sums and sums.co2_saved_kg is not None:
        change = "falls" if sums.co2_saved_kg >= 0 else "rises"
        lines.append(f"CO₂ {change} by {abs(sums.co2_saved_kg) / 1000:,.1f} t a year.")
    if plan.clustered:
        lines.append(f"This is an estimate from {len(plan.problem.days)} typical days.")
    if plan.status == "edited":
        lines.append("The schedule has been edited since it was planned.")
    return Card(_TITLE, figure, lines)


def _returns(plan: Plan, sums: Money) -> list[str]:
    said = []
    if sums.capital_cost:
        told = f"It does not pay back in the project's {sums.project_years} years"
        if sums.payback_years is not None:
            told = f"It pays back in {sums.payback_years:,.1f} years"
        if sums.behind_again_years is not None:
            told += f", but a replacement puts it behind again after {sums.behind_again_years:g}"
        said.append(f"{told}.")
    if sums.net_present_value is not None:
        value = plan.case.money(sums.net_present_value)
        said.append(f"Its net present value is {value} over {sums.project_years} years.")
    return said


def money_section(plan: Plan) -> Section:
    sums, title = money_of(plan), "Whether it pays"
    if sums is None or plan.baselines is None:
        return Section(title)
    tables = [_returns_table(plan, sums), *_saving_tables(plan, sums), _choice_table(plan, sums)]
    invests = sums.net_present_value is not None and sums.capital_cost
    text = [_BASELINES.format(event="an islanding" if plan.case.has_grid else "any event"), _TERMS]
    return Section(title, text, tables, [_cash_chart(plan, sums)] if invests else [])


def _returns_table(plan: Plan, sums: Money) -> TextTable:
    def money(amount: float | None) -> str | None:
        return None if amount is None else plan.case.money(amount)

    payback = f"not in {sums.project_years} years"
    if sums.payback_years is not None:
        payback = f"{sums.payback_years:,.1f} years"
    years, rate, saved_kg = sums.project_years, percent(sums.discount_rate), sums.co2_saved_kg
    # The other methods' plans are seldom secure.
    certified = plan.method == "certified"
    beyond_cheapest = ("Price of security" if certified else "Above the cheapest plan") + ", a year"
    figures = {
        "Capital cost": money(sums.capital_cost),
        "Yearly saving": money(sums.yearly_saving),
        "Payback": payback if sums.capital_cost and sums.yearly_saving is not None else None,
        "Behind again after": sums.behind_again_years and f"{sums.behind_again_years:g} years",
        f"Net present value over {years} years at {rate}": money(sums.net_present_value),
        "CO₂ saved a year": None if saved_kg is None else f"{saved_kg / 1000:,.1f} t",
        beyond_cheapest: money(sums.price_of_security),
    }
    return TextTable("Returns", ["Measure", "Value"], [[k, v] for k, v in figures.items() if v])


def _saving_tables(plan: Plan, sums: Money) -> list[TextTable]:
    assert plan.baselines is not None
    nothing = plan.baselines.do_nothing
    if nothing.costs is None or nothing.bill is None or sums.yearly_saving is None:
        return []
    before = np.array([cost_parts(nothing.costs, nothing.bill)[part] for part in _PARTS])
    saved = np.array([sums.saving_by_part[part] for part in _PARTS])
    # The parts that are nearest to rounding the other way take up what rounding leaves over.
    shown = saved.round()
    short = round(sums.yearly_saving) - int(shown.sum())
    shown[np.argsort(np.sign(short) * (shown - saved))[: abs(short)]] += np.sign(short)
    amounts = np.column_stack([before, before - saved, shown])
    named = zip([*_PARTS.values(), "Total"], [*amounts, amounts.sum(axis=0)], strict=True)
    rows = [
        [name, *map(plan.case.money, row)]
        for name, row in named
        if row.round().any() or name == "Total"
    ]
    header = ["A year's cost of", "Doing nothing", "This plan", "Saving"]
    note = "A negative saving is a cost that the plan adds. Capital is left out; sums are rounded."
    title = "Where the yearly saving comes from"
    return [TextTable(title, header, rows, note=note, emphasis={len(rows) - 1: "strong"})]


def _choice_table(plan: Plan, sums: Money) -> TextTable:
    assert plan.baselines is not None
    own = Baseline(plan.costs, plan.bill, sums.co2_kg, (*plan.built,), (*plan.upgraded_lines,))
    others = plan.baselines.do_nothing, plan.baselines.cheapest
    choices = zip(("Doing nothing", "The cheapest plan", "This plan"), (*others, own), strict=True)
    rows = []
    for name, each in choices:
        if each.costs is None or each.bill is None:
            continue
        costs, assets = each.costs, (a for a in plan.case.assets if a.name in each.built)
        parts = {
            "Fuel and running": costs.operation,
            "Load curtailed or shifted": costs.demand_shift,
        }
        if plan.case.has_grid:
            running = costs.operation - each.bill.total + costs.demand_shift
            parts = {"Bill": each.bill.total, "Running and shifting": running}
            parts["Lost load"] = costs.islanding
        parts = {"Equipment": costs.investment, **parts, "Total": costs.total}
        builds = build_words(
            kinds(assets, plan.case), each.upgraded_lines, plan.case.spec.transformer_names
        )
        rows.append([name, builds, *map(plan.case.money, parts.values())])
        rows[-1] += [number(each.co2_kg / 1000, ",.1f")] if each.co2_kg is not None else []
    header = ["Choice", "Builds", *parts]
    note = "Equipment is the capital cost spread over each unit's life, and its upkeep."
    if plan.case.has_grid:
        note += (
            " Lost load is what the units cannot serve in the hour after an islanding. Where the"
            " frequency is not held, an islanding may also black the whole site out, and that is"
            " not priced"
        )
        note += ", except in this plan's dark hours." if plan.operation.dark.any() else "."
    header += ["CO₂, t"] * (sums.co2_kg is not None)
    return TextTable("Costs a year", header, rows, (0, 1), note, {len(rows) - 1: "strong"})


def _cash_chart(plan: Plan, sums: Money) -> Chart:
    assert sums.yearly_saving is not None
    units = [asset.spec for asset in new_assets(plan.problem, plan.design.built)]
    years, amounts = np.transpose(cash_flows(sums.yearly_saving, units, sums.project_years))
    caption = (
        "The running total of savings less purchases, which steps down where a unit is bought"
        " again. The discounted total takes each saving at its year's end and credits the life"
        " that is left at the last, so it ends at the net present value."
    )
    with chart("cash", caption, "Years", "Running total", wide=True, height=2.8) as made:
        as_paid = np.transpose(running_total(sums.yearly_saving, units, sums.project_years))
        today = np.cumsum(amounts * (1 + (sums.discount_rate or 0.0)) ** -years)
        axes, colour = made.axes, ITEM_COLOURS[3]
        axes.plot(*as_paid, label="as paid", color=colour)
        axes.step(years, today, "--", where="post", label="discounted to today", color=colour)
        made.zero_line()
        made.count_along_x()
        axes.yaxis.set_major_formatter(lambda v, _: plan.case.money(v))
    return made

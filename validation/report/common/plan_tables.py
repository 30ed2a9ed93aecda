"""A plan as text: what it builds, what it costs, and what is proven of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from planner.case.case import Case, in_currency
from planner.case.topology import find_levels
from planner.errors import listing
from planner.plan.plan import Plan
from validation.report.common.cells import TextTable, number, percent
from validation.report.common.fleet_names import equipment, size_words

ITERATIVE = ("a0", "a1", "a2")
COST_PARTS = {
    "investment": "Investment",
    "operation": "Operation",
    "demand_shift": "Demand shift",
    "islanding": "Islanding",
    "total": "Total",
}


def cost_labels(*, has_grid: bool) -> dict[str, str]:
    if has_grid:
        return COST_PARTS
    own = {"operation": "Fuel and running", "demand_shift": "Load curtailed or shifted"}
    return {key: label for key, label in (COST_PARTS | own).items() if key != "islanding"}


def plan_facts(plan: Plan) -> dict[str, str]:
    money = plan.case.money
    cost = f"{money(plan.costs.total, 2)} a year"
    if plan.status == "invalid":
        cost = "None: the plan breaks the rules that it was planned under"
    elif plan.estimate:
        cost += (
            f" (estimated at {money(plan.estimate.costs.total, 2)} on"
            f" {plan.estimate.planning_days} planning days)"
        )
    return {"Cost": cost} | solver_facts(plan)


def solver_facts(plan: Plan) -> dict[str, str]:
    if plan.status in ("invalid", "edited"):
        return {"Method": f"{plan.method}, but edited since"}
    quality: str = "stopped at the time limit" if plan.status == "time_limit" else plan.status
    if plan.method in ITERATIVE and plan.status == "optimal":
        quality = f"converged in {plan.iterations} iterations"
    if plan.gap_is_estimate and quality == "optimal":
        quality = "search complete"
    gap = "estimated gap" if plan.gap_is_estimate else "gap"
    return {
        "Method": f"{plan.method}, {quality}, {gap} {percent(plan.gap)}"
        + " on the planning days" * bool(plan.estimate or plan.clustered),
        "Proven": _what_is_proven(plan),
    }


def _what_is_proven(plan: Plan) -> str:
    estimate, within = plan.estimate, percent(plan.gap)
    count = estimate.planning_days if estimate else len(plan.problem.days)
    days = f"the {count} planning days" if estimate or plan.clustered else "the case's days"
    if plan.gap_is_estimate or plan.method in ITERATIVE:
        text = f"The search found no cheaper plan for {days}"
        text += ", but does not prove that there is none."
    else:
        text = f"On {days}, no plan by this method is cheaper by more than {within}."
    if estimate is None:
        return text + " The real days were not run, and may cost more." * plan.clustered
    off = plan.costs.total / (estimate.costs.total or 1) - 1
    text += (
        f" The year's cost is that of a schedule for every real day, {percent(abs(off))}"
        f" {'above' if off > 0 else 'below'} the estimate, and is not proven to be the least."
    )
    if estimate.days_responsible:
        text += f" Days {listing(estimate.days_responsible, 10)} add most to that difference."
    if others := [each["cost"] for each in estimate.other_fleets]:
        least = plan.case.money(min(others))
        text += f" The best other fleet that was run through the year costs {least}."
    return text


def cost_table(plan: Plan) -> TextTable:
    columns = {"Cost": plan.costs}
    if plan.estimate:
        columns = {"Every real day": plan.costs, "Planning days": plan.estimate.costs}
    rows = [
        [label, *(plan.case.money(asdict(c)[key], 2) for c in columns.values())]
        for key, label in cost_labels(has_grid=plan.case.has_grid).items()
    ]
    return TextTable("Costs a year", ["Part", *columns], rows, emphasis={len(rows) - 1: "strong"})


def mwh(kwh: float | None) -> str:
    return "–" if kwh is None else number(kwh / 1000, ",.3f" if 1 <= kwh < 100 else ",.1f")


def energy_figures(energy: Mapping[str, Any], currency: str) -> dict[str, str]:
    """Of a site with no grid, from the entry `energy` of its plan."""
    per_kwh = energy["cost_per_kwh"]
    return {
        "Cost of a kWh": "–" if per_kwh is None else in_currency(per_kwh, currency, 3),
        "Fuel": in_currency(energy["fuel_cost"], currency),
        "Renewable share": f"{100 * energy['renewable_share']:.0f} %",
        "Running hours": number(energy["running_h"], ",.0f"),
        "Starts": number(energy["starts"], ",.0f"),
        "Load served, MWh": mwh(energy["served_kwh"]),
        "Spilt energy, MWh": mwh(energy["spilt_kwh"]),
        "Curtailed load, MWh": mwh(energy["curtailed_kwh"]),
    }


def fleet_table(plan: Plan) -> TextTable:
    """A row for each kind of unit. One that is not built shows the size and cost of one."""
    assets, rows = plan.problem.assets, []
    energy_mwh = plan.operation.output_kw.clip(min=0) @ plan.problem.weight / 1000
    for spec in plan.case.spec.units:
        copies = np.array([n for n, asset in enumerate(assets) if asset.spec.name == spec.name])
        built = copies[plan.design.built[copies]]
        decision = "existing" if spec.existing else "build" if len(built) else "not built"
        if len(built) and len(copies) > 1:
            decision += f" {len(built)} of at most {len(copies)}"
        cost = plan.case.money(assets[copies[0]].annual_cost * max(len(built), 1))
        row = {"Unit": spec.name, "Size": size_words(spec, len(built)), "Decision": decision}
        row |= {"Kind": equipment(plan.case, spec), "Frequency control": spec.control}
        row["Investment a year"] = "–" if spec.existing else cost if len(built) else f"({cost})"
        row["Output, MWh a year"] = number(energy_mwh[built].sum() if len(built) else None, ",.1f")
        rows.append(row)
    unbuilt = [n for n, row in enumerate(rows) if row["Decision"] == "not built"]
    note = "A sum in brackets is what one such unit would have cost." * bool(unbuilt)
    return TextTable.of("Units", rows, (0, 1, 2, 3, 4), note, dict.fromkeys(unbuilt, "faint"))


def values_table(title: str, of_units: Mapping[str, Mapping[str, float | str]]) -> TextTable:
    """A row for each value of each key, with the units that have it."""
    users: dict[str, dict[str, list[str]]] = {}
    for name, values in of_units.items():
        for key, value in values.items():
            shown = value if isinstance(value, str) else f"{value:,.6g}"
            users.setdefault(key, {}).setdefault(shown, []).append(name)
    rows = [[key, x, listing(names, 20)] for key in users for x, names in users[key].items()]
    return TextTable(title, ["Key", "Value", "For"], rows, (0, 2))


def transformer_table(case: Case) -> TextTable:
    """Each transformer as it was read, with the voltage of its `from` side if that is known."""
    network, rows = case.spec.network, []
    bus_kv = find_levels(network, str(case.spec.voltage_bus)) if network else {}
    for each in network.transformers if network else ():
        kv = f"{bus_kv[each.from_bus]:g} / {each.to_kv:g}".replace("nan", "–")
        numbers = each.rating_kva, 100 * each.impedance_pu, each.x_over_r, each.ratio
        rows.append([each.name, each.from_bus, each.to_bus, kv, *(f"{x:,.6g}" for x in numbers)])
    header = ["Name", "From", "To", "kV", "kVA", "Z, %", "X/R", "Ratio"]
    return TextTable("Transformers", header, rows, (0, 1, 2))


def charges_table(title: str, case: Case, tariff: Mapping[str, Any]) -> TextTable:
    """`tariff` is as `describe_tariff` gives it."""
    header = ["Charge", "When", f"Rate, {case.spec.currency}"]
    return TextTable(title, header, [list(each.values()) for each in tariff["charges"]], (0, 1, 2))

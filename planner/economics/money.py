"""Whether a plan pays. Prices and the discount rate are real, and there is no tax."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from planner.case.schema.unit_spec import UnitSpec
from planner.errors import listing
from planner.plan.bill import Bill
from planner.plan.decisions import Costs
from planner.plan.plan import Plan, new_assets


@dataclass(frozen=True)
class Money:
    """Against doing nothing. What is not known is None; `left_out` says why, and what is rough."""

    currency: str
    project_years: int
    discount_rate: float | None
    capital_cost: float | None
    #: Net of upkeep, and of whatever is paid for by the year; before any capital cost.
    yearly_saving: float | None
    net_present_value: float | None
    #: When the running total first reaches 0. None also if it does not within the project.
    payback_years: float | None
    co2_kg: float | None
    co2_saved_kg: float | None
    #: Per year: the plan's cost less the cheapest plan's.
    price_of_security: float | None
    left_out: list[str]
    #: After the payback, when a replacement first takes the running total below 0 again.
    behind_again_years: float | None = None
    #: By the names of `cost_parts`. They add up to `yearly_saving`.
    saving_by_part: dict[str, float] = field(default_factory=dict)


def _purchases(units: Sequence[UnitSpec], project_years: int) -> tuple[dict[float, float], float]:
    """What is paid at each time, as the units wear out, and the worth of the life left over."""
    paid, left_over = defaultdict[float, float](float), 0.0
    for unit in units:
        if unit.capital_cost is not None and unit.lifetime_years is not None:
            lives = project_years / unit.lifetime_years
            count = math.ceil(lives - 1e-9)
            for n in range(count):
                paid[n * unit.lifetime_years] += unit.capital_cost
            left_over += (count - lives) * unit.capital_cost
    return paid, left_over


def cash_flows(
    yearly_saving: float, units: Sequence[UnitSpec], project_years: int
) -> list[tuple[float, float]]:
    """Each year and sum, in order, for discounting. A year's saving comes at its end.

    The share of each unit's life that is left at the project's end is credited.
    """
    paid, left_over = _purchases(units, project_years)
    flows = defaultdict[float, float](float, {year: -amount for year, amount in paid.items()})
    for year in range(1, project_years + 1):
        flows[year] += yearly_saving
    flows[project_years] += left_over
    return sorted(flows.items())


def running_total(
    yearly_saving: float, units: Sequence[UnitSpec], project_years: int
) -> list[tuple[float, float]]:
    """The savings less the purchases so far, just before and after each purchase, and at the end.

    Savings build up evenly. The life that is left over is no cash, and does not count.
    """
    corners, spent = [], 0.0
    for year, amount in sorted(_purchases(units, project_years)[0].items()):
        corners += [(year, yearly_saving * year - each) for each in (spent, spent + amount)]
        spent += amount
    return [*corners, (project_years, yearly_saving * project_years - spent)]


def payback(corners: Sequence[tuple[float, float]]) -> tuple[float | None, float | None]:
    """When a running total first rises to 0, and when it next falls below."""
    for n, ((start, before), (end, after)) in enumerate(pairwise(corners)):
        if before < after and after >= 0:
            behind = next((year for year, total in corners[n + 1 :] if total < 0), None)
            return start + (end - start) * -before / (after - before), behind
    return None, None


def cost_parts(costs: Costs, bill: Bill, annuities: float = 0.0) -> dict[str, float]:
    """A year's cost, less the `annuities` that stand for capital costs."""
    return {
        "energy_charges": bill.energy,
        "demand_charges": bill.demand,
        "fixed_charges": bill.fixed,
        "fuel_and_running": costs.operation - bill.total,
        "demand_shift": costs.demand_shift,
        "islanding": costs.islanding,
        "upkeep_and_annual_costs": costs.investment - annuities,
    }


def co2_kg(plan: Plan) -> float | None:
    """Per year, of imports and of the units' output. Exports earn no credit."""
    problem, operation = plan.problem, plan.operation
    rates = [problem.grid.co2_kg_per_kwh, *(unit.co2_kg_per_kwh for unit in plan.case.spec.units)]
    if all(rate is None for rate in rates):
        return None
    of_units = (problem.per_asset("co2_kg_per_kwh") * operation.output_kw.clip(min=0)).sum(axis=0)
    imported = (problem.grid.co2_kg_per_kwh or 0.0) * operation.grid_kw.clip(min=0)
    return float(problem.weight @ (of_units + imported))


def money_of(plan: Plan) -> Money | None:
    """None for a plan that has no baselines, or no cost."""
    if plan.baselines is None or plan.status == "invalid":
        return None
    spec, nothing, cheapest = plan.case.spec, plan.baselines.do_nothing, plan.baselines.cheapest
    new = new_assets(plan.problem, plan.design.built)
    bought = [asset for asset in new if asset.spec.capital_cost is not None]
    units = [asset.spec for asset in bought]
    # The case's own rate, or else the one that all that is bought has in common.
    rate, rates, left_out = spec.discount_rate, {unit.discount_rate for unit in units}, []
    rate = rates.pop() if rate is None and len(rates) == 1 else rate
    capital = saving = value = paid_back = behind = price_of_security = None
    by_part = {}
    if rented := dict.fromkeys(a.spec.name for a in new if a.spec.capital_cost is None):
        left_out.append(
            f"Capital cost, present value and payback need a capital_cost for {listing(rented)}."
        )
    else:
        capital = float(sum(asset.spec.capital_cost or 0.0 for asset in bought))
    if nothing.costs is None:
        left_out.append(f"No saving is given, since doing nothing fails. {nothing.reason}")
    else:
        annuities = sum(asset.annual_cost - (asset.spec.annual_upkeep or 0.0) for asset in bought)
        saving = nothing.costs.total - (plan.costs.total - annuities)
        if nothing.bill:
            before = cost_parts(nothing.costs, nothing.bill)
            after = cost_parts(plan.costs, plan.bill, annuities)
            by_part = {part: before[part] - after[part] for part in before}
    if capital is not None and saving is not None:
        paid_back, behind = payback(running_total(saving, units, spec.project_years))
        if rate is None:
            left_out.append("Net present value needs a discount_rate at the top of the case.")
        else:
            flows = cash_flows(saving, units, spec.project_years)
            value = sum(amount * (1 + rate) ** -year for year, amount in flows)
    if cheapest.costs is None:
        left_out.append(f"The price of security is not known. {cheapest.reason}")
    else:  # The plan is itself one of those that need not ride through, so none is dearer.
        price_of_security = max(plan.costs.total - cheapest.costs.total, 0.0)
    for name, each in (("doing nothing", nothing), ("the cheapest plan", cheapest)):
        if each.unproven_gap > 1e-3:
            left_out.append(
                f"Time ran out for {name}, whose cost may be up to {each.unproven_gap:.1%} too"
                " high. Give a longer --time-limit."
            )
    emitted_kg, before_kg = co2_kg(plan), nothing.co2_kg
    return Money(
        currency=spec.currency,
        project_years=spec.project_years,
        discount_rate=rate,
        capital_cost=capital,
        yearly_saving=saving,
        net_present_value=value,
        payback_years=paid_back,
        co2_kg=emitted_kg,
        co2_saved_kg=None if emitted_kg is None or before_kg is None else before_kg - emitted_kg,
        price_of_security=price_of_security,
        left_out=left_out,
        behind_again_years=behind,
        saving_by_part=by_part,
    )

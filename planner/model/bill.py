"""What a tariff adds to each hour's price: demand charges, tiers, and fixed and minimum charges."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pyomo.core as pyo

from planner.model.notation import Model, Relation, dot
from planner.plan.bill import monthly_hours
from planner.plan.marginal_bill import tiers_about
from planner.problem.problem import Problem
from planner.tariff.billing import Billing, Tiers


def is_exact(billing: Billing) -> bool:
    """The model linearises tiers that go with time of use, and leaves a yearly minimum out."""
    days = Counter(billing.month_of_day.tolist())
    whole = all(each.hours.sum() == 24 * days[each.month] for each in billing.surcharges)
    return whole and not billing.yearly_minimum


def add_bill(m: Model, problem: Problem) -> None:
    """`m.monthly[n]` is what one bill of month n holds beyond the hourly prices."""
    billing, bought = problem.case.billing, list(m.bought.values())
    m.monthly = dict.fromkeys(np.flatnonzero(problem.month_weights.any(axis=1)).tolist(), 0)
    add_demand_charges(m, problem)
    if problem.rest_of_month:
        m.cost["tiers"] = dot(problem.weight * problem.surcharge, bought)
    else:
        add_energy_tiers(m, problem)
        add_fixed_charges(m, problem)
    m.cost["bill"] = sum(float(billing.bills[n]) * charges for n, charges in m.monthly.items())


def add_demand_charges(m: Model, problem: Problem) -> None:
    """Each is on its greatest import, as far as that passes the peak that is paid for already."""
    charges, charged = problem.case.billing.demand, problem.charged_hours
    paid_kw = problem.rest_of_month.peak_kw if problem.rest_of_month else np.zeros(len(charges))
    m.peak_kw = pyo.Var(np.flatnonzero(charged.any(axis=1)).tolist(), bounds=(0, None))

    @m.Constraint([tuple(pair) for pair in np.argwhere(charged).tolist()])
    def peak_covers_import(m: Model, n: int, h: int) -> Relation:
        return m.bought[h] - m.peak_kw[n] <= float(paid_kw[n])

    for n, peak_kw in m.peak_kw.items():
        tiers, most_kw = (
            charges[n].tiers.beyond(paid_kw[n]),
            problem.most_import_kw[charged[n]].max(),
        )
        m.monthly[charges[n].month] += _tiered(m, f"demand_{n}", peak_kw, tiers, most_kw)


def add_energy_tiers(m: Model, problem: Problem) -> None:
    hours, bought = monthly_hours(problem), list(m.bought.values())
    tiers, price = tiers_about(problem, problem.demand_kw.sum(axis=0))
    for month, each in tiers.items():
        kwh, most_kwh = dot(hours[month], bought), hours[month] @ problem.most_import_kw
        m.monthly[month] += _tiered(m, f"energy_{month}", kwh, each, most_kwh)
        m.monthly[month] += dot(hours[month] * problem.on_these_days(price), bought)


def add_fixed_charges(m: Model, problem: Problem) -> None:
    """Each day bears its share of the fixed charge. A bill under its minimum is made up to it."""
    billing, hours = problem.case.billing, monthly_hours(problem)
    whole_h = 24 * np.bincount(billing.month_of_day, problem.case.weights)
    for n in m.monthly:
        m.monthly[n] += float(billing.fixed[n] * problem.month_weights[n].sum() / whole_h[n])
    m.made_up = pyo.Var([n for n in m.monthly if billing.minimum[n] > 0], bounds=(0, None))

    @m.Constraint(list(m.made_up))
    def minimum_charge(m: Model, n: int) -> Relation:
        imports = dot(hours[n] * problem.import_price, list(m.bought.values()))
        exports = dot(hours[n] * problem.export_price, list(m.sold.values()))
        return imports - exports + m.monthly[n] + m.made_up[n] >= float(billing.minimum[n])

    for n, made_up in m.made_up.items():
        m.monthly[n] = m.monthly[n] + made_up


def _tiered(m: Model, name: str, amount: Any, tiers: Tiers, most: float) -> Any:
    """The cost of `amount`. Only falling rates need binaries to fill the tiers in order."""
    reached = tiers.starts < max(most, 1e-9)
    rates, widths = tiers.rates[reached], np.diff([*tiers.starts[reached], max(most, 0)]).tolist()
    if len(rates) == 1:
        return float(rates[0]) * amount
    m.add_component(name, block := pyo.Block())
    block.within = pyo.Var(range(len(rates)), bounds=lambda _, k: (0, widths[k]))
    block.adds_up = pyo.Constraint(expr=sum(block.within.values()) - amount == 0)
    block.entered = pyo.Var(
        range(1, len(rates)) if (np.diff(rates) < 0).any() else [], domain=pyo.Binary
    )

    @block.Constraint(list(block.entered))
    def only_if_entered(block: Model, k: int) -> Relation:
        return block.within[k] <= widths[k] * block.entered[k]

    @block.Constraint(list(block.entered))
    def entered_from_a_full_tier(block: Model, k: int) -> Relation:
        return block.within[k - 1] >= widths[k - 1] * block.entered[k]

    return dot(rates, list(block.within.values()))

"""The marginal bill of one day, given the rest of its month."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from planner.plan.bill import bill_of, monthly_hours, peaks_kw
from planner.problem.boundary import RestOfMonth
from planner.problem.problem import Problem
from planner.tariff.billing import Tiers


def tiers_about(problem: Problem, bought_kw: Floats) -> tuple[dict[int, Tiers], Floats]:
    """The energy tiers as tiers on each month's import, and a price for each real hour.

    Each period pays for its share of the month's kWh. The price is the slope in those shares, about
    `bought_kw`, and is 0 where a month's periods all have the same steps.
    """
    billing, hours = problem.case.billing, monthly_hours(problem)
    tiers, price = {}, np.zeros(billing.import_price.shape)
    for month in {each.month for each in billing.surcharges if hours[each.month].any()}:
        kwh = hours[month] * (bought_kw + 1e-9)
        own = [each for each in billing.surcharges if each.month == month]
        shares = [kwh[problem.hours_in(each)].sum() / kwh.sum() for each in own]
        tiers[month] = Tiers.mixed([each.tiers for each in own], shares)
        price[billing.month_of_day == month] -= tiers[month].cost(kwh.sum()) / kwh.sum()
        for each in own:
            price[each.hours] += each.tiers.cost(kwh.sum()) / kwh.sum()
    return tiers, price


def with_rest_of_month(problem: Problem, grid_kw: Floats) -> Problem:
    """The problem with its bill linearised about this exchange, so that each day stands alone."""
    if not problem.tied_by_bill:
        return problem
    bought_kw = grid_kw.clip(min=0)
    tiers, price = tiers_about(problem, bought_kw)
    for month, each in tiers.items():
        kwh = monthly_hours(problem)[month] @ bought_kw
        price[problem.case.billing.month_of_day == month] += each.rate_at(kwh)
    return replace(problem, rest_of_month=RestOfMonth(peaks_kw(problem, grid_kw), price))


def other_charges(problem: Problem, grid_kw: Floats) -> float:
    """What the bill holds beyond each hour's own price, per year."""
    billing = problem.case.billing
    if problem.rest_of_month is None:
        if not (billing.ties_days or billing.fixed.any()):
            return 0.0
        price = np.where(grid_kw > 0, problem.import_price, problem.export_price)
        return bill_of(problem, grid_kw).total - float(problem.weight @ (price * grid_kw))
    peaks = zip(
        billing.demand, problem.rest_of_month.peak_kw, peaks_kw(problem, grid_kw), strict=True
    )
    demand = sum(
        billing.bills[each.month] * each.tiers.beyond(paid_kw).cost(peak_kw - paid_kw)
        for each, paid_kw, peak_kw in peaks
        if peak_kw > paid_kw
    )
    return float(demand + problem.weight @ (problem.surcharge * grid_kw.clip(min=0)))

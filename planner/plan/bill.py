"""What the utility charges for a schedule's exchange."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Floats
from planner.problem.problem import Problem


@dataclass(frozen=True)
class MonthlyBill:
    """One bill. `energy` is net of what exports earn, and `fixed` makes up any minimum charge."""

    month: int
    energy: float
    demand: float
    fixed: float
    total: float
    import_kwh: float
    export_kwh: float
    peak_kw: float
    #: How many of the year's bills it stands for: 1 if the case is a whole year.
    weight: float


@dataclass(frozen=True)
class Bill:
    """Per year: the sum of the `months`, each by its weight."""

    energy: float
    demand: float
    fixed: float
    total: float
    months: list[MonthlyBill]


def peaks_kw(problem: Problem, grid_kw: Floats) -> Floats:
    """The greatest import under each demand charge."""
    return np.asarray((problem.charged_hours * grid_kw).max(axis=1, initial=0.0))


def monthly_hours(problem: Problem) -> Floats:
    """(months, hours): how many hours of one of the month's bills each hour stands for."""
    return problem.month_weights / problem.case.billing.bills.clip(min=1e-12)[:, None]


def bill_of(problem: Problem, grid_kw: Floats) -> Bill:
    """The bill of each month that the problem's days stand for."""
    billing, bought_kw, sold_kw = problem.case.billing, grid_kw.clip(min=0), (-grid_kw).clip(min=0)
    hours = monthly_hours(problem)
    import_kwh, export_kwh = hours @ bought_kw, hours @ sold_kw
    energy = hours @ (problem.import_price * bought_kw - problem.export_price * sold_kw)
    for each in billing.surcharges:
        # The month's whole import decides the tiers, and each period pays for its share.
        own_kwh = hours[each.month] @ (bought_kw * problem.hours_in(each))
        all_kwh = import_kwh[each.month]
        energy[each.month] += own_kwh / (all_kwh or 1) * each.tiers.cost(all_kwh)
    demand = np.zeros(len(hours))
    for each, peak_kw in zip(billing.demand, peaks_kw(problem, grid_kw), strict=True):
        demand[each.month] += each.tiers.cost(peak_kw)
    least = np.where(billing.minimum > 0, billing.minimum, -np.inf)
    fixed = np.maximum(billing.fixed, least - energy - demand)
    present = np.flatnonzero(hours.any(axis=1))
    if billing.yearly_minimum and len(present) == np.count_nonzero(billing.bills):
        short = billing.yearly_minimum * billing.bills.sum() / 12
        short -= billing.bills @ (energy + demand + fixed)
        fixed[present[-1]] += max(short, 0.0) / billing.bills[present[-1]]
    parts = np.array([energy, demand, fixed, energy + demand + fixed])
    peak_kw = ((hours > 0) * bought_kw).max(axis=1)
    columns = np.vstack([parts, import_kwh, export_kwh, peak_kw, billing.bills])
    months = [MonthlyBill(billing.months[n], *columns[:, n].tolist()) for n in present]
    yearly = (parts[:, present] @ billing.bills[present]).tolist()
    return Bill(yearly[0], yearly[1], yearly[2], yearly[3], months)

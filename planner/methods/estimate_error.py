"""Which real days make the year's cost differ from the planning days' estimate."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from planner.plan.bill import peaks_kw
from planner.plan.decisions import hourly_costs, islanding_penalties
from planner.plan.plan import Plan
from planner.problem.days import Day, single_out

#: The estimate is far from the year's cost if it is off by more than this share.
FAR_SHARE = 0.03
_MOST_SPLITS, _MOST_NAMED = 4, 10
#: A difference below this share of the estimate is not worth a planning day.
_SMALL_SHARE = 0.002


def is_far(plan: Plan, year: Plan) -> bool:
    return abs(year.costs.total - plan.costs.total) > FAR_SHARE * abs(plan.costs.total)


def _daily_costs(plan: Plan) -> Floats:
    """Of each day once, whatever its weight."""
    costs = sum(hourly_costs(plan.problem, plan.design, plan.operation))
    return np.asarray(costs).reshape(-1, 24).sum(axis=1)


def excess_costs(plan: Plan, year: Plan) -> Floats:
    """What each real day adds to the year's cost beyond what its planning day allowed for."""
    expected = np.zeros(plan.case.day_count)
    for day, cost in zip(plan.problem.days, _daily_costs(plan), strict=True):
        expected[list(day.represents)] = cost
    excess = plan.case.weights * (_daily_costs(year) - expected)
    billing, grid_kw = plan.case.billing, year.operation.grid_kw
    planned_kw = peaks_kw(plan.problem, plan.operation.grid_kw)
    for charge, hours, peak_kw in zip(
        billing.demand, year.problem.charged_hours, planned_kw, strict=True
    ):
        top = int((grid_kw * hours).argmax())
        more = charge.tiers.cost(grid_kw[top] * hours[top]) - charge.tiers.cost(peak_kw)
        excess[top // 24] += billing.bills[charge.month] * more
    return np.asarray(excess)


def _worst_penalty(plan: Plan, year: Plan) -> tuple[int, float]:
    """The day of the year's worst islanding penalty, and what that costs beyond the estimate."""
    planned, real = (
        islanding_penalties(each.problem, each.operation.island_load_kw) for each in (plan, year)
    )
    extra = year.problem.grid.islandings_per_year * (real.max() - planned.max())
    return int(real.argmax()) // 24, float(extra)


def responsible_days(plan: Plan, year: Plan) -> list[int]:
    excess, (day, extra) = excess_costs(plan, year), _worst_penalty(plan, year)
    excess[day] += extra
    return np.argsort(-excess * np.sign(excess.sum()), kind="stable")[:_MOST_NAMED].tolist()


def explaining_days(plan: Plan, year: Plan) -> tuple[tuple[Day, ...], list[int]]:
    """Better planning days, and the real days among them that are new.

    A mean day is smoother, and so cheaper, than the days that it stands for. So the clusters that
    err most are split by their days' true costs, and each that errs gets a real day of mean cost.
    """
    small, days = _SMALL_SHARE * abs(plan.costs.total), plan.problem.days
    excess, costs, weights = excess_costs(plan, year), _daily_costs(year), plan.case.weights + 1e-12
    worst_day, extra = _worst_penalty(plan, year)
    if extra > small:
        days = single_out(days, worst_day)

    def typical(members: list[int]) -> Day:
        off = np.abs(costs[members] - np.average(costs[members], weights=weights[members]))
        return Day((members[int(off.argmin())],), tuple(members))

    errors = np.array([abs(excess[list(day.represents)].sum()) for day in days])
    split = set(np.argsort(-errors)[:_MOST_SPLITS].tolist())
    better: list[Day] = []
    for n, day in enumerate(days):
        members = np.array(day.represents)
        dear = costs[members] > costs[members].mean()
        if errors[n] < small / 2 or len(members) == 1:
            better.append(day)
        elif n in split and errors[n] > small and dear.any() and not dear.all():
            better += [typical(members[dear].tolist()), typical(members[~dear].tolist())]
        else:
            better.append(typical(members.tolist()))
    before = {day.sources for day in plan.problem.days}
    new = [day.sources[0] for day in better if len(day.sources) == 1 and day.sources not in before]
    return tuple(better), sorted(new)

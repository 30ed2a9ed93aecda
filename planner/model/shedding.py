"""Loads that are armed, each one whole, to drop just after the tie opens."""

from __future__ import annotations

import math
from typing import Any

import pyomo.core as pyo

from planner.model.notation import Model, Relation, dot, hourly
from planner.model.terms import Terms
from planner.problem.problem import Problem


def add_shedding(m: Model, problem: Problem, terms: Terms) -> None:
    """`m.shed_kw` is all that is armed, which the hour's responding set must be able to take."""
    m.sheddable = [n for n, load in enumerate(problem.loads) if load.sheddable]
    if not m.sheddable:
        return
    demand_kw = problem.demand_kw.tolist()

    def choices(_: Model, n: int, h: int) -> tuple[float, float]:
        given = math.nan if terms.armed is None else float(terms.armed[n, h])
        return (0, float(demand_kw[n][h] > 0)) if math.isnan(given) else (given, given)

    m.armed = pyo.Var(m.sheddable, m.hours, domain=pyo.Integers, bounds=choices)
    m.shed_kw = pyo.Var(m.hours)
    # A flexible load drops with its shift, so the product of the two needs rows of its own.
    shifting = [n for n in m.sheddable if n in m.flexible]
    m.armed_shift_kw = pyo.Var(shifting, m.hours)

    def armed_kw(n: int, h: int) -> Any:
        return demand_kw[n][h] * m.armed[n, h] + (m.armed_shift_kw[n, h] if n in shifting else 0)

    for n in m.sheddable:
        prices = problem.shed_price[n] * problem.weight
        m.cost["shedding", n] = dot(prices * demand_kw[n], hourly(m.armed, n))
        if n in shifting:
            m.cost["shedding", n] += dot(prices, hourly(m.armed_shift_kw, n))

    @m.Constraint(m.hours)
    def armed_loads_drop(m: Model, h: int) -> Relation:
        return sum(armed_kw(n, h) for n in m.sheddable) - m.shed_kw[h] == 0

    @m.Constraint(shifting, m.hours, [1, -1])
    def no_shift_unless_armed(m: Model, n: int, h: int, sign: int) -> Relation:
        return sign * m.armed_shift_kw[n, h] <= m.raised[n, h].ub * m.armed[n, h]

    @m.Constraint(shifting, m.hours, [1, -1])
    def whole_shift_if_armed(m: Model, n: int, h: int, sign: int) -> Relation:
        left_kw = m.raised[n, h] - m.lowered[n, h] - m.armed_shift_kw[n, h]
        return sign * left_kw <= m.raised[n, h].ub * (1 - m.armed[n, h])

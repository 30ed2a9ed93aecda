"""Loads that are armed, each one whole, to drop just after the tie opens."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.model.notation import Model, Relation, bound, given
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem


def add_shedding(m: Model, problem: Problem) -> None:
    """`m.shed_kw` is all that is armed, which the hour's responding set must be able to take."""
    loads = m.sheddable = [n for n, load in enumerate(problem.loads) if load.sheddable]
    # A flexible load drops with its shift, so the product of the two needs rows of its own.
    shifting = [n for n in loads if n in m.flexible]
    m.sheddable_kw = given(m, lambda p, _: p.demand_kw[loads], loads, m.hours)
    m.arming_cost = given(
        m, lambda p, _: (p.weight * p.shed_price * p.demand_kw)[loads], loads, m.hours
    )
    m.shed_price = given(m, lambda p, _: (p.weight * p.shed_price)[shifting], shifting, m.hours)
    m.armed = pyo.Var(loads, m.hours, domain=pyo.Integers)
    bound(m, m.armed, lambda p, s: _choices(p, s)[:, loads])
    m.armed_shift_kw = pyo.Var(shifting, m.hours)
    m.shed_kw = [
        sum(m.sheddable_kw[n, h] * m.armed[n, h] for n in loads)
        + sum(m.armed_shift_kw[n, h] for n in shifting)
        for h in m.hours
    ]
    m.cost["arming"] = sum(m.arming_cost[key] * armed for key, armed in m.armed.items())
    m.cost["arming"] += sum(m.shed_price[key] * kw for key, kw in m.armed_shift_kw.items())

    def room_kw(n: int, h: int) -> Any:
        return problem.loads[n].flexible_share * m.sheddable_kw[n, h]

    @m.Constraint(shifting, m.hours, [1, -1])
    def no_shift_unless_armed(m: Model, n: int, h: int, sign: int) -> Relation:
        return sign * m.armed_shift_kw[n, h] <= room_kw(n, h) * m.armed[n, h]

    @m.Constraint(shifting, m.hours, [1, -1])
    def whole_shift_if_armed(m: Model, n: int, h: int, sign: int) -> Relation:
        left_kw = m.raised[n, h] - m.lowered[n, h] - m.armed_shift_kw[n, h]
        return sign * left_kw <= room_kw(n, h) * (1 - m.armed[n, h])


def _choices(problem: Problem, settings: ModelSettings) -> Floats:
    """The least and the most of each binary, as (2, loads, hours)."""
    free = np.array([0 * problem.demand_kw, problem.demand_kw > 0], dtype=float)
    return (
        free if settings.armed is None else np.where(np.isnan(settings.armed), free, settings.armed)
    )

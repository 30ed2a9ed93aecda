"""Loads that are shifted within the day, or cut."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from planner.model.notation import Draw, Model, Relation, bound, given, hourly, priced
from planner.problem.problem import Problem


def add_flexible_loads(m: Model, problem: Problem) -> None:
    """A load is raised in some hours and lowered in others, with each day's energy kept."""
    m.flexible = [n for n, load in enumerate(problem.loads) if load.flexible_share]
    m.demand_kw = given(m, lambda p, _: p.demand_kw[p.adjustable], problem.adjustable, m.hours)
    m.raised, m.lowered = pyo.Var(m.flexible, m.hours), pyo.Var(m.flexible, m.hours)
    for shift in (m.raised, m.lowered):
        bound(m, shift, lambda p, _: (0, (p.per_load("flexible_share") * p.demand_kw)[m.flexible]))
    for n in m.flexible:
        load, bus = problem.loads[n], problem.load_bus[n]
        m.cost["shift", n] = load.shift_cost * priced(m.weight, hourly(m.lowered, n))
        m.draws.append(Draw(hourly(m.raised, n), bus, kw=1, kvar=load.kvar_per_kw))
        m.draws.append(Draw(hourly(m.lowered, n), bus, kw=-1, kvar=-load.kvar_per_kw))

    @m.Constraint(m.flexible, m.days)
    def daily_energy(m: Model, n: int, d: int) -> Relation:
        day = range(24 * d, 24 * d + 24)
        return sum(m.raised[n, h] for h in day) == sum(m.lowered[n, h] for h in day)


def add_curtailment(m: Model, problem: Problem) -> None:
    """With no grid, any part of a curtailable load may go unserved, at its price."""
    m.curtailable = [n for n, load in enumerate(problem.loads) if load.curtailable]
    m.curtailed = pyo.Var(m.curtailable, m.hours)
    bound(m, m.curtailed, lambda p, _: (0, p.demand_kw[m.curtailable]))
    for n in m.curtailable:
        load, cut = problem.loads[n], hourly(m.curtailed, n)
        m.cost["curtailment", n] = load.disconnection_cost * priced(m.weight, cut)
        m.draws.append(Draw(cut, problem.load_bus[n], kw=-1, kvar=-load.kvar_per_kw))

    @m.Constraint([n for n in m.curtailable if n in m.flexible], m.hours)
    def never_negative(m: Model, n: int, h: int) -> Relation:
        return served_kw(m, n, h) >= 0


def served_kw(m: Model, n: int, h: int) -> Any:
    """What a flexible or curtailable load draws."""
    shift_kw = m.raised[n, h] - m.lowered[n, h] if n in m.flexible else 0
    return m.demand_kw[n, h] + shift_kw - (m.curtailed[n, h] if n in m.curtailable else 0)

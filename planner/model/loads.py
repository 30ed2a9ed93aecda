"""Flexible loads."""

from __future__ import annotations

import pyomo.core as pyo

from planner.model.notation import Draw, Model, Relation, dot, hourly
from planner.problem.problem import Problem


def add_flexible_loads(m: Model, problem: Problem) -> None:
    """A load is raised in some hours and lowered in others, with each day's energy kept."""
    m.flexible = [n for n, load in enumerate(problem.loads) if load.flexible_share]
    room_kw = (problem.per_load("flexible_share") * problem.demand_kw).tolist()
    m.raised = pyo.Var(m.flexible, m.hours, bounds=lambda _, n, h: (0, room_kw[n][h]))
    m.lowered = pyo.Var(m.flexible, m.hours, bounds=lambda _, n, h: (0, room_kw[n][h]))
    for n in m.flexible:
        load, bus = problem.loads[n], problem.load_bus[n]
        m.cost["shift", n] = dot(problem.weight * load.shift_cost, hourly(m.lowered, n))
        m.draws.append(Draw(hourly(m.raised, n), bus, kw=1, kvar=load.kvar_per_kw))
        m.draws.append(Draw(hourly(m.lowered, n), bus, kw=-1, kvar=-load.kvar_per_kw))

    @m.Constraint(m.flexible, m.days)
    def daily_energy(m: Model, n: int, d: int) -> Relation:
        day = range(24 * d, 24 * d + 24)
        return sum(m.raised[n, h] for h in day) == sum(m.lowered[n, h] for h in day)

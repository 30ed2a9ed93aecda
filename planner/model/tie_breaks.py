"""What an operator would prefer among schedules of equal cost. None of it enters the cost."""

from __future__ import annotations

from itertools import permutations

import pyomo.core as pyo

from planner.case.problem import Problem
from planner.model.notation import Model, Relation


def add_smoothness(m: Model, problem: Problem) -> None:
    """How unevenly the machines that are on share the load, and how far each moves, in kW."""
    machines = [u for u in m.units if problem.machines[u] and not problem.standby[u]]
    pairs = list(permutations(machines, 2))
    size_kw = [asset.spec.capacity_kw for asset in problem.assets]
    moving = machines if pairs else []
    m.uneven_kw = pyo.Var(moving, m.hours, bounds=(0, None))
    m.moved_kw = pyo.Var(moving, range(1, problem.hour_count), bounds=(0, None))

    @m.Constraint(pairs, m.hours)
    def behind_another(m: Model, u: int, v: int, h: int) -> Relation:
        share_kw = size_kw[u] * (m.output[v][h] / size_kw[v] - 1 + m.on[u][h])
        return m.uneven_kw[u, h] >= share_kw - m.output[u][h]

    @m.Constraint(list(m.moved_kw), [1, -1])
    def moves_from_last_hour(m: Model, u: int, h: int, sign: int) -> Relation:
        return m.moved_kw[u, h] >= sign * (m.output[u][h] - m.output[u][h - 1])

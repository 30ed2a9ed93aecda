"""What an operator would prefer among schedules of equal cost. No plan is charged for it."""

from __future__ import annotations

from itertools import permutations
from typing import Any

import pyomo.core as pyo

from planner.model.notation import Model, Relation, given
from planner.problem.problem import Problem

#: On a network, a machine that is on should carry this much of its even share.
_LEAST_OF_SHARE = 0.15


def _machines(m: Model, problem: Problem) -> list[int]:
    found = [u for u in m.units if problem.machines[u] and not problem.standby[u]]
    return found if len(found) > 1 else []


def _even_share_kw(m: Model, problem: Problem, u: int, other: int, h: int) -> Any:
    """What would load a machine as fully as the other one is; 0 or less if it is off."""
    size_kw, other_kw = (problem.assets[n].spec.capacity_kw for n in (u, other))
    return size_kw * (m.output[other][h] / other_kw - 1 + m.on[u][h])


def add_smoothness(m: Model, problem: Problem) -> None:
    """How unevenly the machines that are on share the load, and how far each moves, in kW."""
    machines = _machines(m, problem)
    m.uneven_kw = pyo.Var(machines, m.hours, bounds=(0, None))
    m.moved_kw = pyo.Var(machines, range(1, problem.hour_count), bounds=(0, None))

    @m.Constraint(list(permutations(machines, 2)), m.hours)
    def behind_another(m: Model, u: int, other: int, h: int) -> Relation:
        return m.uneven_kw[u, h] >= _even_share_kw(m, problem, u, other, h) - m.output[u][h]

    @m.Constraint(list(m.moved_kw), [1, -1])
    def moves_from_last_hour(m: Model, u: int, h: int, sign: int) -> Relation:
        return m.moved_kw[u, h] >= sign * (m.output[u][h] - m.output[u][h - 1])


def add_idling(m: Model, problem: Problem) -> None:
    """Losses break every tie, and would leave a machine idle to save a few watts of them."""
    machines = _machines(m, problem)
    m.idle_kw = pyo.Var(machines, m.hours, bounds=(0, None))
    m.idle_price = given(m, lambda _, s: s.linearisation.idle_prices, m.hours)
    m.cost["idling"] = sum(m.idle_price[h] * kw for (_, h), kw in m.idle_kw.items())

    @m.Constraint(list(permutations(machines, 2)), m.hours)
    def far_behind_another(m: Model, u: int, other: int, h: int) -> Relation:
        least_kw = _LEAST_OF_SHARE * _even_share_kw(m, problem, u, other, h)
        return m.idle_kw[u, h] >= least_kw - m.output[u][h]

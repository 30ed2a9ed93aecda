"""Which units are on and respond in each hour, and the rules on starting a machine."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Flags
from planner.model.notation import Model, Relation, given, hourly, priced
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem


def add_commitment(m: Model, problem: Problem, settings: ModelSettings, *, certified: bool) -> None:
    """If `certified`, a unit may sit out an hour's response. A machine is then off."""
    free = problem.supporting & (certified | (settings.switching & problem.machines))
    m.switched = [u for u in m.units if free[u]]
    m.responds = pyo.Var(m.switched, m.hours, domain=pyo.Binary)
    m.on = {
        u: hourly(m.responds, u)
        if u in m.switched and problem.machines[u]
        else [0 if problem.standby[u] else m.built[u]] * problem.hour_count
        for u in m.units
    }
    costly = [u for u in m.units if problem.assets[u].spec.running_cost or u in problem.limited]
    m.running_cost = given(m, lambda p, _: p.running_cost[costly] * p.weight, costly, m.hours)
    for u in costly:
        m.cost["running", u] = priced(hourly(m.running_cost, u), m.on[u])

    @m.Constraint([u for u in m.switched if not m.certain[u]], m.hours)
    def responds_if_built(m: Model, u: int, h: int) -> Relation:
        return m.responds[u, h] <= m.build[u]


def add_running_limits(m: Model, problem: Problem) -> None:
    """`max_running_h`. On only some of the days, it is a relaxation of the rule for them all."""
    m.limited = [u for u in problem.limited.tolist() if u in m.switched]
    own = np.isin(problem.limited, m.limited)
    m.most_h = given(m, lambda p, _: p.running_limit_h[own].clip(max=p.weight.sum() + 1), m.limited)

    @m.Constraint(m.limited)
    def running_limit(m: Model, u: int) -> Relation:
        return priced(m.weight, m.on[u]) - m.most_h[u] * m.built[u] <= 0


def add_starts(m: Model, problem: Problem) -> None:
    """The cost of a start, and the least times up and down, which also bind the neighbours."""
    spec, count, known = [a.spec for a in problem.assets], problem.hour_count, problem.boundary
    timed = [
        u for u in m.switched if spec[u].start_cost or spec[u].min_up_h * spec[u].min_down_h > 1
    ]
    # A start in the first hour of the next day also depends on ours.
    free = range(count + bool(known))
    m.start = pyo.Var(timed, free, bounds=(0, 1))

    # The hours of the day before and the day after, as the boundary conditions have them.
    outside = [*range(-24, 0), *range(count, count + 24)] if known else []
    if known:
        m.was_on = given(m, lambda p, _: p.boundary.on[timed], timed, outside)
        m.did_start = given(m, lambda p, _: _starts(p.boundary.on[timed]), timed, outside)

    def on(u: int, h: int) -> Any:
        return m.on[u][h] if 0 <= h < count else m.was_on[u, h]

    def starts_within(u: int, h: int, span_h: int) -> Any:
        hours = [problem.later(h, -back) for back in range(span_h)]
        return sum(m.start[u, k] if k in free else m.did_start[u, k] for k in hours)

    for u in timed:
        weighted = sum(m.weight[min(h, count - 1)] * m.start[u, h] for h in free)
        m.cost["starts", u] = spec[u].start_cost * weighted

    @m.Constraint(timed, free)
    def started(m: Model, u: int, h: int) -> Relation:
        return m.start[u, h] >= on(u, h) - on(u, problem.later(h, -1))

    def reach(key: str) -> list[tuple[int, int]]:
        spans = {u: getattr(spec[u], key) for u in timed}
        return [(u, h) for u, k in spans.items() if k > 1 for h in range(count + k * bool(known))]

    @m.Constraint(reach("min_up_h"))
    def stays_up(m: Model, u: int, h: int) -> Relation:
        return starts_within(u, h, spec[u].min_up_h) <= on(u, h)

    @m.Constraint(reach("min_down_h"))
    def stays_down(m: Model, u: int, h: int) -> Relation:
        span_h = spec[u].min_down_h
        return starts_within(u, h, span_h) <= 1 - on(u, problem.later(h, -span_h))


def _starts(on: Flags) -> Flags:
    return on & ~np.column_stack([on[:, :1], on[:, :-1]])

"""Output, ramps and reactive power of the units."""

from __future__ import annotations

import pyomo.core as pyo

from planner.model.notation import Draw, Model, Relation, bound, dot, given, hourly, priced
from planner.problem.problem import Problem


def add_output(m: Model, problem: Problem) -> None:
    """`m.output[u][h]` is what a unit supplies, less what it takes if it is a battery."""
    m.available_kw = given(m, lambda p, _: p.available_kw[m.units], m.units, m.hours)
    m.supply = pyo.Var(m.units, m.hours)
    bound(m, m.supply, lambda p, _: (0, (p.available_kw * ~p.standby[:, None])[m.units]))
    m.output = {u: hourly(m.supply, u) for u in m.units}
    for u in m.units:
        if price := problem.assets[u].spec.energy_cost:
            m.cost["energy", u] = price * priced(m.weight, m.output[u])
        m.draws.append(Draw(m.output[u], problem.asset_bus[u], kw=-1, kvar=0))


def add_unit_limits(m: Model, problem: Problem, *, reserves: bool) -> None:
    """Available power, least output, ramps, and each day's energy."""
    spec = [asset.spec for asset in problem.assets]

    # A unit that holds reserves has this row in `add_reserves`, with its reserve in it.
    limited = [u for u in m.units if (not reserves if u in m.switched else not m.certain[u])]

    @m.Constraint(limited, m.hours)
    def available_power(m: Model, u: int, h: int) -> Relation:
        return m.output[u][h] <= m.available_kw[u, h] * m.on[u][h]

    @m.Constraint([u for u in m.units if spec[u].min_output_kw and not spec[u].standby], m.hours)
    def least_output(m: Model, u: int, h: int) -> Relation:
        return m.output[u][h] >= spec[u].min_output_kw * m.on[u][h]

    @m.Constraint([u for u in m.units if spec[u].max_capacity_factor is not None], m.days)
    def capacity_factor(m: Model, u: int, d: int) -> Relation:
        daily_kwh = 24 * spec[u].capacity_kw * (spec[u].max_capacity_factor or 0.0)
        return dot(1, m.output[u][24 * d : 24 * d + 24]) <= daily_kwh * m.built[u]

    slow = [u for u in m.units if spec[u].hourly_ramp_kw < spec[u].capacity_kw - spec[u].floor_kw]

    known = problem.boundary
    # Each list gains the hour after our last and, at index -1, the hour before our first.
    sides = ["after", "before"] if known else []
    if known:
        m.outside_kw = given(m, lambda p, _: p.boundary.output_kw[slow][:, [24, 23]], slow, sides)
    output = {u: m.output[u] + [m.outside_kw[u, side] for side in sides] for u in slow}
    steps = [h for h in range(problem.hour_count + bool(known)) if h % 24 or problem.continuous]

    @m.Constraint(slow, steps)
    def ramp(m: Model, u: int, h: int) -> Relation:
        return -spec[u].hourly_ramp_kw, output[u][h] - output[u][h - 1], spec[u].hourly_ramp_kw


def add_reactive_power(m: Model, problem: Problem) -> None:
    """In two parts, so that none is used unless the network asks for it."""
    limit_kvar = [a.spec.reactive_limit_kvar * (not a.spec.standby) for a in problem.assets]
    m.kvar_given = pyo.Var(m.units, m.hours, bounds=lambda _, u, h: (0, limit_kvar[u]))
    m.kvar_taken = pyo.Var(m.units, m.hours, bounds=lambda _, u, h: (0, limit_kvar[u]))
    for u in m.units:
        m.draws.append(Draw(hourly(m.kvar_given, u), problem.asset_bus[u], kw=0, kvar=-1))
        m.draws.append(Draw(hourly(m.kvar_taken, u), problem.asset_bus[u], kw=0, kvar=1))


def reactive_only_if_on(m: Model, problem: Problem, u: int, h: int) -> Relation:
    limit_kvar = problem.assets[u].spec.reactive_limit_kvar
    return m.kvar_given[u, h] + m.kvar_taken[u, h] <= limit_kvar * m.on[u][h]

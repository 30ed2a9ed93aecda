"""Charge, discharge and level of the batteries. A battery's discharge is its `m.supply`."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Flags, Floats
from planner.model.notation import Draw, Model, Relation, bound, hourly
from planner.problem.problem import Problem


def add_storage(m: Model, problem: Problem) -> None:
    """Energy balance, rating and size. `m.level` starts each hour, and `m.end_level` ends it."""
    spec = [asset.spec for asset in problem.assets]
    m.batteries = [u for u in m.units if spec[u].storage_kwh]
    # An islanded battery cannot charge, so it must be able to ramp up to 0.
    most_kw = {b: min(spec[b].capacity_kw, spec[b].hourly_ramp_kw) for b in m.batteries}
    m.charge = pyo.Var(m.batteries, m.hours, bounds=lambda _, b, h: (0, most_kw[b]))
    m.level = pyo.Var(m.batteries, m.hours)
    bound(m, m.level, lambda p, _: _level_range_kwh(p, m.certain)[:, m.batteries, :-1])
    m.end_level, m.last_level = {}, pyo.Var(m.batteries if problem.boundary else [])
    if problem.boundary:
        bound(m, m.last_level, lambda p, _: _level_range_kwh(p, m.certain)[:, m.batteries, -1])
    for b in m.batteries:
        levels = hourly(m.level, b) + ([m.last_level[b]] if problem.boundary else [])
        m.end_level[b] = [levels[problem.later(h)] for h in m.hours]
        m.output[b] = [m.supply[b, h] - m.charge[b, h] for h in m.hours]
        m.draws.append(Draw(hourly(m.charge, b), problem.asset_bus[b], kw=1, kvar=0))

    @m.Constraint(m.batteries, m.hours)
    def energy_balance(m: Model, b: int, h: int) -> Relation:
        eta = spec[b].efficiency
        return m.end_level[b][h] == m.level[b, h] + eta * m.charge[b, h] - m.supply[b, h] / eta

    @m.Constraint(m.batteries, m.hours)
    def converter_rating(m: Model, b: int, h: int) -> Relation:
        return m.charge[b, h] + m.supply[b, h] <= spec[b].capacity_kw * m.built[b]

    on_offer = [b for b in m.batteries if not m.certain[b]]

    @m.Constraint(on_offer, m.hours)
    def level_if_built(m: Model, b: int, h: int) -> Relation:
        return m.level[b, h] <= spec[b].full_kwh * m.build[b]

    @m.Constraint([b for b in on_offer if spec[b].empty_kwh], m.hours)
    def least_level_if_built(m: Model, b: int, h: int) -> Relation:
        return m.level[b, h] >= spec[b].empty_kwh * m.build[b]


def _level_range_kwh(problem: Problem, certain: Flags) -> Floats:
    """The least and the most, as (2, assets, hours + 1). Boundary conditions fix both ends."""
    band_kwh = problem.per_asset("empty_kwh") * certain[:, None], problem.per_asset("full_kwh")
    range_kwh = np.repeat(band_kwh, problem.hour_count + 1, axis=2)
    if problem.boundary:
        range_kwh[..., [0, -1]] = problem.boundary.level_kwh.clip(*band_kwh)
    return range_kwh


def add_one_way(block: Model, problem: Problem, b: int, day: int) -> None:
    """On this day the battery never charges and discharges at once."""
    m, rated_kw = block.model(), problem.assets[b].spec.capacity_kw
    hours = range(24 * day, 24 * day + 24)
    block.charging = pyo.Var(hours, domain=pyo.Binary)

    @block.Constraint(hours)
    def charge_if_charging(block: Model, h: int) -> Relation:
        return m.charge[b, h] <= rated_kw * block.charging[h]

    @block.Constraint(hours)
    def discharge_otherwise(block: Model, h: int) -> Relation:
        return m.supply[b, h] <= rated_kw * (1 - block.charging[h])

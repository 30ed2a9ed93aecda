"""`[interruption]`: an hour may go without a responding set, at a price, if the fleet can restart.

`m.dark` takes the place of a set in the hour's mix. It covers any exchange, and lets any machine be
on with no reserve.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Flags, Floats
from planner.case.uncertainty import corners
from planner.model.islanding.contingencies import contingencies
from planner.model.notation import Model, Relation, bound, given, priced
from planner.model.settings import ModelSettings
from planner.plan.restart import Restart, can_restart
from planner.problem.problem import Problem

#: A battery holds this share more than its restart was found to need.
_ENERGY_MARGIN = 1e-3


class RestartNeeds(NamedTuple):
    """The hours that a fleet can restart, and as (assets, hours) what its batteries must hold."""

    possible: Flags
    level_kwh: Floats


def starters(problem: Problem) -> Flags:
    return np.array([can_restart(asset) for asset in problem.assets], dtype=bool)


@lru_cache(maxsize=64)
def _known_hours(_: str) -> dict[bytes, Floats]:
    """For one site and fleet, by an hour's powers: what was found. A day is planned many times."""
    return {}


def restart_needs(problem: Problem, shares: Floats | Flags) -> RestartNeeds:
    """Of the fleet with this share of each asset, which is below 1 only for a part of a bank."""
    case, units = problem.case, np.flatnonzero((shares > 0) & starters(problem))
    copies = {
        problem.assets[u].spec.name: round(shares[u] * problem.assets[u].spec.copies)
        for u in units
        if shares[u] < 1
    }
    if copies:
        specs = [x.as_bank(copies[x.name]) if x.name in copies else x for x in case.spec.units]
        case = replace(case, spec=case.spec.model_copy(update={"units": specs}))
    assets, critical_kw = [case.assets[u] for u in units], problem.critical_kw.T
    restart = Restart(
        corners(case, units), assets, (problem.available_kw[units].T * shares[units]), critical_kw
    )
    of_units = (asset.name + asset.spec.model_dump_json() for asset in restart.assets())
    known = _known_hours("".join([case.spec.model_dump_json(exclude={"units"}), *of_units]))
    keys = [row.tobytes() for row in np.hstack([restart.available_kw, critical_kw]).round(9)]
    if new := {key: hour for hour, key in enumerate(keys) if key not in known}:
        known.update(zip(new, _needed_kwh(restart.take(np.array([*new.values()]))), strict=True))
    found, level_kwh = np.array([known[key] for key in keys]).T, 0 * problem.available_kw
    level_kwh[units] = found[1:] * (1 + _ENERGY_MARGIN)
    return RestartNeeds(found[0] > 0, level_kwh)


def _needed_kwh(restart: Restart) -> Floats:
    """For each hour, 1 if it restarts, and then the levels. Batteries start only if they must."""
    able, stores = restart.able, restart.of("storage_kwh") > 0
    found = restart.attempt(able & ~stores, planning=True)
    rows = np.flatnonzero(found.failing & (able & stores).any(axis=1))
    found.put(rows, restart.take(rows).attempt(able[rows], planning=True))
    fits = (found.needed_kwh * (1 + _ENERGY_MARGIN) <= restart.of("full_kwh")).all(axis=1)
    return (
        np.column_stack([np.ones(len(able)), found.needed_kwh]) * (fits & ~found.failing)[:, None]
    )


def add_dark_hours(m: Model, problem: Problem, settings: ModelSettings) -> None:
    hours = m.hours if problem.case.spec.interruption else []
    m.dark = pyo.Var(hours, domain=pyo.Binary)
    if not hours:
        return
    m.dark_cost = given(m, lambda p, _: p.weight * p.dark_price, hours)
    m.cost["dark"] = priced(m.dark_cost, list(m.dark.values()))
    m.may_go_dark = given(m, _may_go_dark, hours)

    @m.Constraint(hours)
    def dark_only_if_allowed(m: Model, h: int) -> Relation:
        return m.dark[h] - m.may_go_dark[h] <= 0

    machines = [u for u in m.switched if problem.machines[u]]
    m.on_in_dark = pyo.Var(machines, hours)
    bound(m, m.on_in_dark, lambda p, s: _on_in_dark(p, s)[:, machines])

    @m.Constraint(machines, hours)
    def on_without_a_set(m: Model, u: int, h: int) -> Relation:
        return m.on_in_dark[u, h] <= m.dark[h]

    listed, ways = range(len(contingencies(problem.case))), [1, -1]
    m.unsecured_kw = pyo.Var(listed, hours)
    m.most_unsecured_kw = given(m, lambda p, _: _most_lost_kw(p, m.units), listed, ways, hours)

    @m.Constraint(listed, ways, hours)
    def unsecured_if_dark(m: Model, c: int, way: int, h: int) -> Relation:
        return way * m.unsecured_kw[c, h] - m.most_unsecured_kw[c, way, h] * m.dark[h] <= 0

    (_add_enough_power if settings.built is None else _add_enough_energy)(m, problem)


def in_dark(m: Model, name: str, *index: int) -> Any:
    """One of the variables above, or 0 where the model has no such."""
    family: Any = getattr(m, name, ())
    return family[index] if (index if index[1:] else index[0]) in family else 0


def _may_go_dark(problem: Problem, settings: ModelSettings) -> Floats:
    """In `allowed_sets` the empty set, which is the last, stands for a dark hour."""
    found = np.ones(problem.hour_count)
    if settings.built is not None:
        found *= restart_needs(problem, settings.built).possible
    return found if settings.allowed_sets is None else found * (settings.allowed_sets[-1] > 0)


def _on_in_dark(problem: Problem, settings: ModelSettings) -> Floats:
    held, shape = settings.on_in_dark, problem.available_kw.shape
    return np.array(
        [np.zeros(shape), problem.available_kw > 0] if held is None else [held] * 2, float
    )


def _most_lost_kw(problem: Problem, units: list[int]) -> Floats:
    """As (contingencies, import and export, hours). The tighter it is, the better the LP."""
    load_kw = ((1 + problem.per_load("flexible_share")) * problem.demand_kw).sum(axis=0)
    drawn_kw = load_kw * (1 + bool(problem.corrections) / 10) + problem.loss_kw
    drawn_kw -= problem.per_asset("floor_kw")[units].sum()
    spare_kw = (
        problem.most_import_kw - drawn_kw,
        problem.most_export_kw - problem.available_kw[units].sum(axis=0),
    )
    most_kw = [each.most_kw(problem, np.zeros(0)) for each in contingencies(problem.case)]
    return np.asarray(np.array(most_kw) - np.clip(spare_kw, 0, None))


def _add_enough_power(m: Model, problem: Problem) -> None:
    """While the fleet is still to be chosen, this stands in for its restart."""
    units = np.flatnonzero(starters(problem)).tolist()
    m.starting_kw = given(m, lambda p, _: p.available_kw[units], units, m.hours)
    m.critical_kw = given(m, lambda p, _: p.critical_kw.sum(axis=0), m.hours)

    @m.Constraint(m.hours)
    def power_to_restart(m: Model, h: int) -> Relation:
        starting_kw = sum(m.starting_kw[u, h] * m.built[u] for u in units)
        return m.critical_kw[h] * m.dark[h] - starting_kw <= 0


def _add_enough_energy(m: Model, problem: Problem) -> None:
    units = [b for b in m.batteries if can_restart(problem.assets[b])]

    def above_empty_kwh(p: Problem, settings: ModelSettings) -> Floats:
        assert settings.built is not None
        needed_kwh = restart_needs(p, settings.built).level_kwh - p.per_asset("empty_kwh")
        return np.asarray(needed_kwh[units].clip(min=0))

    m.restart_kwh = given(m, above_empty_kwh, units, m.hours)

    @m.Constraint(units, ["start", "end"], m.hours)
    def energy_to_restart(m: Model, b: int, end: str, h: int) -> Relation:
        level = m.level[b, h] if end == "start" else m.end_level[b][h]
        return level - m.restart_kwh[b, h] * m.dark[h] >= problem.assets[b].spec.empty_kwh

"""Frequency security as `certified` has it: each hour's responding set, and its reserves.

This takes the place of the paper's limits, eq. (8e-g). One linear simulation of a set gives the
exchange that it can lose, and how far each member swings for each kW lost.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.case.problem import RIDE_THROUGH_H, Problem
from planner.model.notation import Model, Relation, hourly
from planner.model.responding_sets import RespondingSets
from planner.model.storage import following


class FollowsFromSet(NamedTuple):
    """Hourly variables that equal fixed + on_import · import + on_export · export, by set."""

    variables: list[Any]
    fixed: Floats
    on_import: Floats
    on_export: Floats


def set_definitions(m: Model, sets: RespondingSets) -> list[FollowsFromSet]:
    """What an hour's choice of set and of exchange makes of the variables that depend on it."""
    none, one = np.zeros(len(sets.members)), np.ones(len(sets.members))
    found = [
        FollowsFromSet(list(m.sets_chosen.values()), one, none, none),
        FollowsFromSet(list(m.covered_kw.values()), none, one, -one),
    ]
    for u in m.switched:
        rise, dip = sets.rise[:, u], sets.dip[:, u]
        found += [
            FollowsFromSet(hourly(m.member, u), one * sets.members[:, u], none, none),
            FollowsFromSet(hourly(m.reserve_up, u), none, rise, dip),
            FollowsFromSet(hourly(m.reserve_down, u), none, dip, rise),
        ]
    for b in m.batteries:
        found += [
            FollowsFromSet(hourly(m.extra_discharge, b), none, sets.rise[:, b], none),
            FollowsFromSet(hourly(m.extra_charge, b), none, none, sets.rise[:, b]),
        ]
    return found


def add_responding_sets(m: Model, problem: Problem) -> None:
    """Each hour has one set, which covers its exchange."""
    m.sets_chosen, m.covered_kw = pyo.Var(m.hours), pyo.Var(m.hours)
    m.member = pyo.Var(m.switched, m.hours)

    @m.Constraint(m.hours)
    def one_set(m: Model, h: int) -> Relation:
        return m.sets_chosen[h] == 1

    @m.Constraint(m.hours)
    def exchange_is_covered(m: Model, h: int) -> Relation:
        return m.exchange[h] - m.covered_kw[h] == 0

    @m.Constraint(m.switched, m.hours)
    def members_respond(m: Model, u: int, h: int) -> Relation:
        return m.responds[u, h] - m.member[u, h] == 0


def add_reserves(m: Model, problem: Problem) -> None:
    """No member meets a limit as it responds, so the linear response is the true one."""
    available_kw, floor_kw = (
        problem.short_time_kw.tolist(),
        [a.spec.floor_kw for a in problem.assets],
    )
    m.reserve_up, m.reserve_down = pyo.Var(m.switched, m.hours), pyo.Var(m.switched, m.hours)

    @m.Constraint(m.switched, m.hours)
    def headroom(m: Model, u: int, h: int) -> Relation:
        return m.output[u][h] + m.reserve_up[u, h] - available_kw[u][h] * m.on[u][h] <= 0

    @m.Constraint(m.switched, m.hours)
    def footroom(m: Model, u: int, h: int) -> Relation:
        return floor_kw[u] * m.on[u][h] - m.output[u][h] + m.reserve_down[u, h] <= 0


def add_battery_reserves(m: Model, problem: Problem) -> None:
    """A battery can keep up its output and its response, from either end of the hour."""
    m.extra_discharge = pyo.Var(m.batteries, m.hours)
    m.extra_charge = pyo.Var(m.batteries, m.hours)
    spec = [asset.spec for asset in problem.assets]

    def level_after(b: int, h: int, end: str, response_kw: Any) -> Any:
        level = m.level[b, h if end == "start" else following(h)]
        return level - RIDE_THROUGH_H / spec[b].efficiency * (m.output[b][h] + response_kw)

    @m.Constraint(m.batteries, ["start", "end"], m.hours)
    def energy_to_ride_through(m: Model, b: int, end: str, h: int) -> Relation:
        return level_after(b, h, end, m.extra_discharge[b, h]) >= 0

    @m.Constraint(m.batteries, ["start", "end"], m.hours)
    def room_to_ride_through(m: Model, b: int, end: str, h: int) -> Relation:
        return level_after(b, h, end, -m.extra_charge[b, h]) <= spec[b].storage_kwh * m.built[b]

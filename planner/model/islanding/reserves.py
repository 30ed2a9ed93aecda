"""Frequency security as `certified` has it: each hour's responding set, and its reserves.

This takes the place of the paper's limits, eq. (8e-g). One linear simulation of a set gives the
exchange that it can lose, and how far each member swings for each kW lost.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.model.islanding.responding_sets import RespondingSets
from planner.model.islanding.set_responses import CORNERS
from planner.model.notation import Model, Relation, given
from planner.problem.problem import RIDE_THROUGH_H, Problem

#: A corner's reserves are raised by this share of its event, to cover the simulation's error.
_SIMULATION_ERROR = 2e-5


class FollowsFromSet(NamedTuple):
    """Hourly variables that equal fixed + on_import · import + on_export · export, by set.

    With loads armed, the rest is a mix of the values `at_corners` (sets, corners) of its polygon.
    """

    variable: Any
    #: The unit whose part of the variable it is, if that is indexed by unit.
    owner: int | None
    fixed: Floats
    on_import: Floats
    on_export: Floats
    at_corners: Floats


def set_definitions(m: Model, sets: RespondingSets) -> list[FollowsFromSet]:
    """What an hour's choice of set and of exchange makes of the variables that depend on it."""
    none, one, events = np.zeros(len(sets.shares)), np.ones(len(sets.shares)), sets.events
    lost_kw, shed_kw = events.lost_kw[:, CORNERS], events.shed_kw[:, CORNERS]
    found = [
        FollowsFromSet(m.sets_chosen, None, one, none, none, 0 * lost_kw),
        FollowsFromSet(m.covered_kw, None, none, one, -one, lost_kw),
    ]
    if m.sheddable:
        found.append(FollowsFromSet(m.shed_kw, None, none, none, none, shed_kw))
    found += [
        FollowsFromSet(m.member, u, sets.shares[:, u], none, none, 0 * lost_kw) for u in m.switched
    ]
    # Each variable with its units, its table, and whether an import and an export count.
    for variable, units, table_kw, sides in (
        (m.reserve_up, m.switched, events.up_kw, (1, 1)),
        (m.reserve_down, m.switched, events.down_kw, (1, 1)),
        (m.lasting_reserve, m.overloading, events.lasting_kw, (1, 1)),
        (m.extra_discharge, m.batteries, events.up_kw, (1, 0)),
        (m.extra_charge, m.batteries, events.down_kw, (0, 1)),
    ):
        on_import, on_export = sets.per_kw(table_kw) * np.reshape(sides, (2, 1, 1))
        corners_kw = table_kw[:, CORNERS]
        corners_kw = corners_kw + _SIMULATION_ERROR * (lost_kw + shed_kw)[..., None] * (
            corners_kw > 0
        )
        found += [
            FollowsFromSet(variable, u, none, on_import[:, u], on_export[:, u], corners_kw[..., u])
            for u in units
        ]
    return found


def add_responding_sets(m: Model) -> None:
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
    """No member meets a limit as it responds, so the linear response is the true one.

    An overload serves only the part of a response that is over in time.
    """
    m.short_time_kw = given(m, lambda p, _: p.short_time_kw[m.switched], m.switched, m.hours)
    floor_kw = [asset.spec.floor_kw for asset in problem.assets]
    m.overloading = [u for u in m.switched if problem.assets[u].unit.overload > 1]
    m.lasting_reserve = pyo.Var(m.overloading, m.hours)
    m.reserve_up, m.reserve_down = pyo.Var(m.switched, m.hours), pyo.Var(m.switched, m.hours)

    @m.Constraint(m.switched, m.hours)
    def headroom(m: Model, u: int, h: int) -> Relation:
        return m.output[u][h] + m.reserve_up[u, h] - m.short_time_kw[u, h] * m.on[u][h] <= 0

    @m.Constraint(m.overloading, m.hours)
    def lasting_headroom(m: Model, u: int, h: int) -> Relation:
        return m.output[u][h] + m.lasting_reserve[u, h] - m.available_kw[u, h] * m.on[u][h] <= 0

    @m.Constraint(m.switched, m.hours)
    def footroom(m: Model, u: int, h: int) -> Relation:
        return floor_kw[u] * m.on[u][h] - m.output[u][h] + m.reserve_down[u, h] <= 0


def add_battery_reserves(m: Model, problem: Problem) -> None:
    """A battery can keep up its output and its response, from either end of the hour."""
    m.extra_discharge = pyo.Var(m.batteries, m.hours)
    m.extra_charge = pyo.Var(m.batteries, m.hours)
    spec = [asset.spec for asset in problem.assets]

    def level(b: int, h: int, end: str) -> Any:
        return m.level[b, h] if end == "start" else m.end_level[b][h]

    def level_after(b: int, h: int, end: str, response_kw: Any) -> Any:
        return level(b, h, end) - RIDE_THROUGH_H / spec[b].efficiency * (
            m.output[b][h] + response_kw
        )

    @m.Constraint(m.batteries, ["start", "end"], m.hours)
    def energy_to_ride_through(m: Model, b: int, end: str, h: int) -> Relation:
        return level_after(b, h, end, m.extra_discharge[b, h]) >= spec[b].empty_kwh * m.built[b]

    @m.Constraint(m.batteries, ["start", "end"], m.hours)
    def room_to_ride_through(m: Model, b: int, end: str, h: int) -> Relation:
        return level_after(b, h, end, -m.extra_charge[b, h]) <= spec[b].full_kwh * m.built[b]

    @m.Constraint([b for b in m.switched if spec[b].least_level_kwh], ["start", "end"], m.hours)
    def charged_to_form_the_grid(m: Model, b: int, end: str, h: int) -> Relation:
        return spec[b].least_level_kwh * m.responds[b, h] - level(b, h, end) <= 0

"""Frequency security as `certified` has it: each hour's responding set, and its reserves.

This takes the place of the paper's limits, eq. (8e-g). One linear simulation of a set gives the
power that it can lose, and how far each member swings for each kW lost.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.model.islanding.contingencies import Powers, contingencies
from planner.model.islanding.dark_hours import in_dark
from planner.model.islanding.set_responses import CORNERS, Responses
from planner.model.notation import Model, Relation, given
from planner.problem.problem import RIDE_THROUGH_H, Problem

#: A corner's reserves are raised by this share of its event, to cover the simulation's error.
_SIMULATION_ERROR = 2e-5


class FollowsFromSet(NamedTuple):
    """Variables that equal fixed + on_import · import + on_export · export, by set.

    With loads armed, the rest is a mix of the values `at_corners` (sets, corners) of its polygon.
    """

    #: One for each contingency and hour. They are looked up only if they are asked for.
    variables: Iterator[Any]
    fixed: Floats
    on_import: Floats
    on_export: Floats
    at_corners: Floats


def set_definitions(m: Model, shares: Floats, events: Responses) -> list[FollowsFromSet]:
    """What a set and the kW that it loses make of the variables, by one contingency's table."""

    def of(variable: Any, *owner: int) -> Iterator[Any]:
        return (variable[*owner, c, h] for c in m.contingencies for h in m.hours)

    none, one = np.zeros(len(shares)), np.ones(len(shares))
    lost_kw, shed_kw = events.lost_kw[:, CORNERS], events.shed_kw[:, CORNERS]
    found = [
        FollowsFromSet(of(m.sets_chosen), one, none, none, 0 * lost_kw),
        FollowsFromSet(of(m.covered_kw), none, one, -one, lost_kw),
    ]
    if m.sheddable:
        found.append(FollowsFromSet(of(m.dropped_kw), none, none, none, shed_kw))
    found += [
        FollowsFromSet(of(m.member, u), shares[:, u], none, none, 0 * lost_kw) for u in m.switched
    ]
    # Each variable with its units, its table, and whether an import and an export count.
    for variable, units, table_kw, sides in (
        (m.reserve_up, m.switched, events.up_kw, (1, 1)),
        (m.reserve_down, m.switched, events.down_kw, (1, 1)),
        (m.lasting_reserve, m.overloading, events.lasting_kw, (1, 1)),
        (m.extra_discharge, m.batteries, events.up_kw, (1, 0)),
        (m.extra_charge, m.batteries, events.down_kw, (0, 1)),
    ):
        on_import, on_export = events.per_kw(table_kw) * np.reshape(sides, (2, 1, 1))
        corners_kw = table_kw[:, CORNERS]
        corners_kw = corners_kw + _SIMULATION_ERROR * (lost_kw + shed_kw)[..., None] * (
            corners_kw > 0
        )
        found += [
            FollowsFromSet(
                of(variable, u), none, on_import[:, u], on_export[:, u], corners_kw[..., u]
            )
            for u in units
        ]
    return found


def add_responding_sets(m: Model, problem: Problem) -> None:
    """Each hour has one set, which covers each contingency by itself."""
    listed = m.listed = contingencies(problem.case)
    # Some table must say which sets there are, even if the fleet has none of the units to lose.
    m.contingencies = [c for c, each in enumerate(listed) if each.lost in (-1, *m.units)] or [0]
    each_hour = m.contingencies, m.hours
    m.sets_chosen, m.covered_kw = pyo.Var(*each_hour), pyo.Var(*each_hour)
    m.member, m.reserve_up, m.reserve_down = (pyo.Var(m.switched, *each_hour) for _ in range(3))
    m.dropped_kw = pyo.Var(m.contingencies if m.sheddable else [], m.hours)
    lowered = {pair for c in m.contingencies for pair in listed[c].shares_left.items()}
    m.lowered_units = sorted(pair for pair in lowered if pair[0] in m.units)
    m.beyond_kw = pyo.Var(m.lowered_units, m.hours, bounds=(0, None))

    @m.Constraint(*each_hour)
    def one_set(m: Model, c: int, h: int) -> Relation:
        return m.sets_chosen[c, h] + in_dark(m, "dark", h) == 1

    @m.Constraint(*each_hour)
    def loss_is_covered(m: Model, c: int, h: int) -> Relation:
        output_kw = defaultdict(float, {u: m.output[u][h] for u in m.units})
        now = Powers(m.exchange[h], output_kw, lambda u, share: m.beyond_kw[u, share, h])
        lost_kw = listed[c].lost_kw(now, lambda u: _moved_kw(m, u, c, h))
        return lost_kw - m.covered_kw[c, h] - in_dark(m, "unsecured_kw", c, h) == 0

    @m.Constraint(m.switched, *each_hour)
    def members_respond(m: Model, u: int, c: int, h: int) -> Relation:
        return m.responds[u, h] - m.member[u, c, h] - in_dark(m, "on_in_dark", u, h) == 0

    @m.Constraint(m.dropped_kw.index_set())
    def armed_loads_drop(m: Model, c: int, h: int) -> Relation:
        factor = 1 + listed[c].side * problem.case.uncertain_share("load")
        return factor * m.shed_kw[h] - m.dropped_kw[c, h] == 0

    @m.Constraint(m.lowered_units, m.hours)
    def beyond_what_is_left(m: Model, u: int, share: float, h: int) -> Relation:
        return (
            m.output[u][h] - share * m.available_kw[u, h] * m.built[u] <= m.beyond_kw[u, share, h]
        )


def _moved_kw(m: Model, u: int, c: int, h: int) -> Any:
    """In an island, what a unit gives for the forecast's error before the contingency begins."""
    own = m.listed[c]
    errors = (e for e, each in enumerate(m.listed) if each.event is None and each.side == own.side)
    error = next(errors, c) if u in m.switched else c
    return 0 if error == c else m.reserve_up[u, error, h] - m.reserve_down[u, error, h]


def _before_kw(m: Model, u: int, c: int, h: int) -> Any:
    return m.output[u][h] + _moved_kw(m, u, c, h)


def add_reserves(m: Model, problem: Problem) -> None:
    """No member meets a limit as it responds, so the linear response is the true one.

    An overload serves only the part of a response that is over in time.
    """
    m.short_time_kw = given(m, lambda p, _: p.short_time_kw[m.switched], m.switched, m.hours)
    floor_kw = [asset.spec.floor_kw for asset in problem.assets]
    each_hour, sun = (m.contingencies, m.hours), problem.case.uncertain_share("availability")
    m.overloading = [u for u in m.switched if problem.assets[u].unit.overload > 1]
    m.lasting_reserve = pyo.Var(m.overloading, *each_hour)

    def sure_share(u: int, h: int) -> Any:
        """A member counts only on the sun that it is sure of."""
        doubt = sun * problem.assets[u].spec.varies
        return m.on[u][h] - doubt * m.responds[u, h] if doubt else m.on[u][h]

    @m.Constraint(m.switched, *each_hour)
    def headroom(m: Model, u: int, c: int, h: int) -> Relation:
        needed_kw = _before_kw(m, u, c, h) + m.reserve_up[u, c, h]
        return needed_kw - m.short_time_kw[u, h] * sure_share(u, h) <= 0

    @m.Constraint(m.overloading, *each_hour)
    def lasting_headroom(m: Model, u: int, c: int, h: int) -> Relation:
        needed_kw = _before_kw(m, u, c, h) + m.lasting_reserve[u, c, h]
        return needed_kw - m.available_kw[u, h] * sure_share(u, h) <= 0

    @m.Constraint(m.switched, *each_hour)
    def footroom(m: Model, u: int, c: int, h: int) -> Relation:
        return floor_kw[u] * m.on[u][h] - _before_kw(m, u, c, h) + m.reserve_down[u, c, h] <= 0


def add_battery_reserves(m: Model, problem: Problem) -> None:
    """A battery can keep up its output and its response, from either end of the hour."""
    m.extra_discharge = pyo.Var(m.batteries, m.contingencies, m.hours)
    m.extra_charge = pyo.Var(m.batteries, m.contingencies, m.hours)
    spec = [asset.spec for asset in problem.assets]

    def level(b: int, h: int, end: str) -> Any:
        return m.level[b, h] if end == "start" else m.end_level[b][h]

    def excused_kw(b: int, h: int) -> Any:
        """A dark hour's output need not be kept up."""
        return spec[b].capacity_kw * in_dark(m, "dark", h)

    def level_after(b: int, c: int, h: int, end: str, response_kw: Any) -> Any:
        return level(b, h, end) - RIDE_THROUGH_H / spec[b].efficiency * (
            _before_kw(m, b, c, h) + response_kw
        )

    @m.Constraint(m.batteries, ["start", "end"], m.contingencies, m.hours)
    def energy_to_ride_through(m: Model, b: int, end: str, c: int, h: int) -> Relation:
        response_kw = m.extra_discharge[b, c, h] - excused_kw(b, h)
        return level_after(b, c, h, end, response_kw) >= spec[b].empty_kwh * m.built[b]

    @m.Constraint(m.batteries, ["start", "end"], m.contingencies, m.hours)
    def room_to_ride_through(m: Model, b: int, end: str, c: int, h: int) -> Relation:
        response_kw = excused_kw(b, h) - m.extra_charge[b, c, h]
        return level_after(b, c, h, end, response_kw) <= spec[b].full_kwh * m.built[b]

    @m.Constraint([b for b in m.switched if spec[b].least_level_kwh], ["start", "end"], m.hours)
    def charged_to_form_the_grid(m: Model, b: int, end: str, h: int) -> Relation:
        return spec[b].least_level_kwh * m.responds[b, h] - level(b, h, end) <= 0

"""The whole planning model, as a list of constraint families."""

from __future__ import annotations

from collections.abc import Hashable

import pyomo.core as pyo

from planner.model.bill import add_bill
from planner.model.commitment import add_commitment, add_running_limits, add_starts
from planner.model.elastic import make_supply_elastic
from planner.model.generation import add_output, add_reactive_power, add_unit_limits
from planner.model.grid import add_exchange, add_power_balance, add_reactive_balance
from planner.model.investment import add_investment
from planner.model.islanding.dark_hours import add_dark_hours
from planner.model.islanding.islanded_hour import add_worst_penalty
from planner.model.islanding.reserves import add_battery_reserves, add_reserves, add_responding_sets
from planner.model.islanding.shedding import add_shedding
from planner.model.linearised import add_cuts, add_extra_loss, add_moves
from planner.model.loads import add_curtailment, add_flexible_loads
from planner.model.network import add_network
from planner.model.notation import Model, given
from planner.model.settings import ModelSettings
from planner.model.storage import add_storage
from planner.model.tie_breaks import add_idling, add_smoothness
from planner.problem.problem import Problem


def add_planning_model(
    m: Model, problem: Problem, settings: ModelSettings, *, certified: bool
) -> None:
    """Least yearly cost, with frequency security only if `certified`.

    Paper, eq. (8), `eqn:compact2`. The objective is (8a), `eqn:com11`, and the rules of a
    connected hour are (8c), `eqn:inequal-gm`. The other methods add their own forms of (8e-g).
    These families serve any days with the same `layout`, since their data is `given`.
    """
    m.hours, m.days = pyo.Set(initialize=range(problem.hour_count)), range(len(problem.days))
    m.cost, m.draws, m.inputs, m.bounds = {}, [], [], []
    m.weight = given(m, lambda p, _: p.weight, m.hours)

    add_investment(m, problem, settings)
    add_commitment(m, problem, settings, certified=certified)
    add_running_limits(m, problem)
    add_output(m, problem)
    add_storage(m, problem)
    add_flexible_loads(m, problem)
    add_curtailment(m, problem)
    add_exchange(m, problem)
    if settings.linearisation:
        add_extra_loss(m)
    add_power_balance(m)
    add_worst_penalty(m)
    if certified or settings.switching:
        add_starts(m, problem)
    if certified:
        add_shedding(m, problem)
        add_dark_hours(m, problem, settings)
        add_responding_sets(m, problem)
        add_reserves(m, problem)
        add_battery_reserves(m, problem)
    add_unit_limits(m, problem, reserves=certified)
    if problem.feeder:
        add_reactive_power(m, problem)
    if problem.feeder and not problem.case.has_grid and m.units:
        add_reactive_balance(m)
    if settings.linearisation:
        add_idling(m, problem)
        add_moves(m, problem)
    if settings.smooth:
        add_smoothness(m, problem)
    m.total_cost = pyo.Objective(expr=sum(m.cost.values()))
    if problem.elastic:
        make_supply_elastic(m)


def layout(problem: Problem, settings: ModelSettings, *, certified: bool) -> Hashable:
    """All that decides which variables and rows `add_planning_model` writes."""
    return (
        *(
            problem.case.spec.model_dump_json(),
            problem.hour_count,
            problem.exports_fetch_more.tobytes(),
        ),
        problem.limited.tobytes(),
        *(problem.continuous, problem.boundary is None, problem.elastic, certified),
        None if settings.built is None else settings.built.tobytes(),
        *(settings.switching, settings.smooth, settings.linearisation is None),
    )


def add_own_families(m: Model, problem: Problem, settings: ModelSettings) -> None:
    """The families whose very rows differ from one day to the next."""
    m.cost = {}
    if problem.feeder:
        add_network(m, problem)
    if settings.linearisation:
        add_cuts(m, problem, settings.linearisation)
    if not problem.elastic and (problem.case.tariff or problem.case.billing.ties_days):
        add_bill(m, problem)
    m.own_cost = pyo.Objective(expr=sum(m.cost.values()))

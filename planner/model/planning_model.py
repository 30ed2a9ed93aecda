"""The whole planning model, as a list of constraint families."""

from __future__ import annotations

import pyomo.core as pyo

from planner.model.bill import add_bill
from planner.model.commitment import add_commitment, add_starts
from planner.model.generation import add_output, add_reactive_power, add_unit_limits
from planner.model.grid import add_exchange, add_power_balance
from planner.model.investment import add_investment
from planner.model.islanded_hour import add_worst_penalty
from planner.model.linearised import add_cuts, add_extra_loss, add_moves
from planner.model.loads import add_flexible_loads
from planner.model.network import add_network
from planner.model.notation import Model
from planner.model.security import add_battery_reserves, add_reserves, add_responding_sets
from planner.model.shedding import add_shedding
from planner.model.storage import add_storage
from planner.model.terms import Terms
from planner.model.tie_breaks import add_idling, add_smoothness
from planner.problem.problem import Problem


def add_planning_model(m: Model, problem: Problem, terms: Terms, *, certified: bool) -> None:
    """Least yearly cost, with frequency security only if `certified`.

    Paper, eq. (8), `eqn:compact2`. The objective is (8a), `eqn:com11`, and the rules of a
    connected hour are (8c), `eqn:inequal-gm`. The other methods add their own forms of (8e-g).
    """
    m.hours, m.days = pyo.Set(initialize=range(problem.hour_count)), range(len(problem.days))
    m.cost, m.draws = {}, []

    add_investment(m, problem, terms)
    add_commitment(m, problem, terms, certified=certified)
    add_output(m, problem)
    add_storage(m, problem)
    add_flexible_loads(m, problem)
    add_exchange(m, problem)
    if terms.near:
        add_extra_loss(m)
    add_power_balance(m, problem)
    add_worst_penalty(m, problem, terms)
    if certified or terms.switching:
        add_starts(m, problem)
    if certified:
        add_shedding(m, problem, terms)
        add_responding_sets(m, problem)
        add_reserves(m, problem)
        add_battery_reserves(m, problem)
    add_unit_limits(m, problem, reserves=certified)
    if terms.smooth:
        add_smoothness(m, problem)
    if problem.feeder:
        add_reactive_power(m, problem)
        add_network(m, problem)
    if terms.near:
        add_idling(m, problem, terms.near.idle_prices)
        add_moves(m, problem, terms.near)
        add_cuts(m, problem, terms.near)
    # Last, since its variables differ from day to day, and would renumber any that follow.
    if not problem.elastic and (problem.case.tariff or problem.case.billing.ties_days):
        add_bill(m, problem)

    m.total_cost = pyo.Objective(expr=sum(m.cost.values()))

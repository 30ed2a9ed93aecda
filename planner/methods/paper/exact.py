"""`exact`: the proven optimum of the paper's nonlinear problem.

The analytical secure exchange depends only on the fleet, so each fleet gets a weight.
Binary build decisions leave all the weight on one.
"""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from planner.decomposition.branch_and_price import minimise
from planner.decomposition.master import Master
from planner.methods.history import Result, record
from planner.methods.paper import master as paper
from planner.model.islanding.responding_sets import list_sets
from planner.model.notation import Model, Relation, dot
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem
from planner.progress import Watch


def exact_model(problem: Problem, settings: ModelSettings | None = None) -> Master:
    master = paper.master_model(problem, settings)
    master.model.fleet = pyo.Block()
    add_frequency_limits(master.model.fleet, problem)
    master.solver.load(master.model.fleet)
    return master


def add_frequency_limits(fleet: Model, problem: Problem) -> None:
    """Paper, eq. (8e) `eq:nadir-const`, (8f) `eq:rocof-const` and (8g) `eq:qss-const`."""
    m = fleet.model()
    fleets = list_sets(problem.case, m.possible, [True] * len(problem.assets), always=m.certain)
    secure_kw = paper.secure_exchange_kw(problem.case, fleets).clip(max=problem.grid.capacity_kw)
    fleet.weight = pyo.Var(range(len(fleets)), bounds=(0, 1))
    fleet.secure_kw = pyo.Var(bounds=(0, None))
    weights = list(fleet.weight.values())
    fleet.one_fleet = pyo.Constraint(expr=dot(1, weights) == 1)
    fleet.secure_exchange = pyo.Constraint(expr=dot(secure_kw, weights) == fleet.secure_kw)

    @fleet.Constraint(np.flatnonzero(problem.supporting & m.possible & ~m.certain).tolist())
    def members_are_built(fleet: Model, u: int) -> Relation:
        return dot(fleets[:, u], weights) == m.build[u]

    @fleet.Constraint(m.hours)
    def exchange_is_secure(fleet: Model, h: int) -> Relation:
        return m.bought[h] + m.sold[h] <= fleet.secure_kw


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    outcome = minimise(exact_model(problem), watch, gap)
    return Result(outcome, record(problem, outcome, watch))

"""`exact`: the proven optimum of the paper's nonlinear problem.

The analytical secure exchange depends only on the fleet, so each fleet gets a weight.
Binary build decisions leave all the weight on one.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags
from planner.case.problem import Problem
from planner.decomposition.branch_and_price import minimise
from planner.decomposition.master import PlanningModel
from planner.methods import paper
from planner.methods.history import Result, record
from planner.model.responding_sets import list_sets
from planner.model.terms import Terms
from planner.progress import Watch
from planner.solver.highs import dot


def exact_model(problem: Problem, terms: Terms | None = None) -> PlanningModel:
    model = paper.master_model(problem, terms)
    solver, investment = model.solver, model.investment
    in_order = [True] * len(problem.assets)
    fleets = list_sets(problem.case, investment.possible, in_order, always=investment.certain)
    weights = solver.variables("fleet", len(fleets), 0, 1).items
    secure = solver.variables("secure_exchange", 1, 0, np.inf)[0]
    secure_kw = paper.secure_exchange_kw(problem.case, fleets).clip(max=problem.grid.capacity_kw)
    chosen: Flags = problem.supporting & investment.possible & ~investment.certain
    solver.constrain(
        "fleet_choice",
        [
            dot(1, weights) == 1,
            dot(secure_kw, weights) == secure,
            *(
                dot(1.0 * fleets[:, a], weights) == investment.build[a]
                for a in np.flatnonzero(chosen)
            ),
        ],
    )
    hours = zip(model.grid.bought.items, model.grid.sold.items, strict=True)
    solver.constrain("secure", (bought + sold <= secure for bought, sold in hours))
    return model


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    outcome = minimise(exact_model(problem), watch, gap)
    return Result(outcome, record(problem, outcome, watch))

"""`a0`: tighten the bound on each insecure hour's exchange, by part of what it is over."""

from __future__ import annotations

from dataclasses import replace

from dynamics.arrays import Flags
from planner.case.problem import Problem
from planner.decomposition.master import PlanningModel
from planner.methods import paper
from planner.methods.cutting_loop import iterate
from planner.methods.history import Result
from planner.progress import Watch

ALPHA = 0.7


def tighten(model: PlanningModel, built: Flags, insecure: dict[int, float]) -> None:
    secure_kw = float(paper.secure_exchange_kw(model.problem.case, built)[0])
    rows = []
    for hour, exchange_kw in insecure.items():
        side = model.grid.bought if exchange_kw > 0 else model.grid.sold
        rows.append(side[hour] <= abs(exchange_kw) - ALPHA * (abs(exchange_kw) - secure_kw))
    model.solver.constrain("tightened", rows)


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    return replace(iterate(problem, gap, watch, tighten), taylor_fleet=None)

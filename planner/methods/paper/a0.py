"""`a0`: tighten the bound on each insecure hour's exchange, by part of what it is over."""

from __future__ import annotations

from dataclasses import replace

from dynamics.arrays import Flags
from planner.decomposition.master import Master
from planner.methods.history import Result
from planner.methods.paper import master as paper
from planner.methods.paper.cutting_loop import iterate
from planner.problem.problem import Problem
from planner.progress import Watch

ALPHA = 0.7


def tighten(master: Master, built: Flags, insecure: dict[int, float]) -> None:
    secure_kw = float(paper.secure_exchange_kw(master.problem.case, built)[0])
    rows = []
    for hour, exchange_kw in insecure.items():
        side = master.model.bought if exchange_kw > 0 else master.model.sold
        rows.append(side[hour] <= abs(exchange_kw) - ALPHA * (abs(exchange_kw) - secure_kw))
    master.solver.constrain("tightened", rows)


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    return replace(iterate(problem, gap, watch, tighten), taylor_fleet=None)

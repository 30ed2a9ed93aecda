"""`base`: least cost with no frequency security."""

from __future__ import annotations

from planner.decomposition.branch_and_price import minimise
from planner.decomposition.master import Master
from planner.methods.history import Result, record
from planner.problem.problem import Problem
from planner.progress import Watch


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    outcome = minimise(Master(problem), watch, gap)
    return Result(outcome, record(problem, outcome, watch))

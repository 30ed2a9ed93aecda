"""`base`: least cost with no frequency security."""

from __future__ import annotations

from planner.methods.result import Result, record
from planner.model.planning import PlanningModel
from planner.problem import Problem
from planner.search import minimise
from planner.watch import Watch


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    outcome = minimise(PlanningModel(problem), watch, gap)
    return Result(outcome, record(problem, outcome, watch))

"""The battery levels and the fleet from which the island lasts `[outage] hours`."""

from __future__ import annotations

from planner.case.problem import Problem
from planner.model.terms import Terms
from planner.solver.highs import Solver


class LazyOutage:
    def __init__(self, solver: Solver, problem: Problem, terms: Terms) -> None:
        #: The hour behind each row.
        self.hour_of_row: dict[int, int] = {}

    def separate(self) -> bool:
        raise NotImplementedError

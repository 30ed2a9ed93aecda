"""Flexible loads: raised in some hours and lowered in others, with each day's energy kept."""

from __future__ import annotations

from dynamics.arrays import Floats
from planner.case.problem import Problem
from planner.model.terms import Draw
from planner.solver.highs import Solver, Variables, dot


class Loads:
    def __init__(self, solver: Solver, problem: Problem) -> None:
        self._solver, self._problem = solver, problem
        self.shifts: dict[int, tuple[Variables, Variables]] = {}
        self.draws: list[Draw] = []
        hours = problem.hour_count
        for n, load in enumerate(problem.loads):
            if not load.flexible_share:
                continue
            room_kw = load.flexible_share * problem.demand_kw[n]
            raised, lowered = self.shifts[n] = (
                solver.variables("load_raised", hours, 0, room_kw),
                solver.variables("load_lowered", hours, 0, room_kw),
            )
            days = [slice(start, start + 24) for start in range(0, hours, 24)]
            solver.constrain(
                "daily_energy", (dot(1, raised[d]) == dot(1, lowered[d]) for d in days)
            )
            solver.charge(
                dot(problem.weight * load.shift_cost * (not problem.elastic), lowered.items)
            )
            bus, kvar = problem.load_bus[n], load.kvar_per_kw
            self.draws += [Draw(raised, bus, 1, kvar), Draw(lowered, bus, -1, -kvar)]

    def load_kw(self) -> Floats:
        served_kw = self._problem.demand_kw.copy()
        for n, (raised, lowered) in self.shifts.items():
            served_kw[n] += self._solver.values(raised) - self._solver.values(lowered)
        return served_kw

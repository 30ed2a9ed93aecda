"""What a method hands back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dynamics.units import Flags
from planner.problem import Problem
from planner.watch import Watch

if TYPE_CHECKING:  # reading a saved plan should not load the solver
    from planner.search import Outcome


@dataclass(frozen=True)
class Iteration:
    """One master solve, or one improvement of the best plan."""

    seconds: float
    cost: float
    bound: float | None
    built: list[str]
    insecure_hours: int = 0
    greatest_correction_kw: float = 0.0


@dataclass(frozen=True, eq=False)
class Result:
    outcome: Outcome
    history: list[Iteration] = field(default_factory=list)
    #: The fleet behind the last Taylor cut.
    taylor_fleet: Flags | None = None


def new_units(problem: Problem, built: Flags) -> list[str]:
    return [problem.assets[n].name for n in np.flatnonzero(built & ~problem.existing)]


def record(problem: Problem, outcome: Outcome, watch: Watch) -> list[Iteration]:
    """The outcome as an entry of the history; none if it has no solution."""
    if outcome.best is None:
        return []
    cost, built = outcome.best.objective, new_units(problem, outcome.best.design.built)
    bound = min(outcome.bound, cost) if math.isfinite(outcome.bound) else None
    return [Iteration(round(watch.elapsed_s, 3), cost, bound, built)]

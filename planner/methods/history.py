"""What a method hands back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from dynamics.arrays import Flags
from planner.decomposition.branch_and_price import Outcome
from planner.plan.plan import Iteration, new_units
from planner.problem.problem import Problem
from planner.progress import Watch

RELAX = "Relax the limit named, or offer more or larger units."


@dataclass(frozen=True)
class NoPlan:
    """Why no plan exists, the places of the days that show it, and what to try in general."""

    message: str
    days: tuple[int, ...] = ()
    advice: str = ""


@dataclass(frozen=True, eq=False)
class Result:
    outcome: Outcome
    history: list[Iteration] = field(default_factory=list)
    #: The fleet behind the last Taylor cut.
    taylor_fleet: Flags | None = None
    #: The other fleets that the search came to, cheapest first, each with its cost.
    runners_up: list[tuple[Flags, float]] = field(default_factory=list)
    #: If there is no solution, the reason, where the search itself has found it.
    failure: NoPlan | None = None


def record(problem: Problem, outcome: Outcome, watch: Watch) -> list[Iteration]:
    """The outcome as an entry of the history; none if it has no solution."""
    if outcome.best is None:
        return []
    cost, built = outcome.best.objective, new_units(problem, outcome.best.design.built)
    bound = min(outcome.bound, cost) if math.isfinite(outcome.bound) else None
    return [Iteration(round(watch.elapsed_s, 3), cost, bound, built)]

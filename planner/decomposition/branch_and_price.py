"""Solve a planning model whose rows and columns arrive as they are needed.

Leaving rows out only lowers the optimum, so every bound found on the way is a proven one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from planner.decomposition.master import Master
from planner.errors import SolverError
from planner.plan.audit import audit
from planner.plan.decisions import Design, Operation, costs_of
from planner.problem.boundary import LossCorrections
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch

_FIRST_SETS_PER_HOUR = 6


@dataclass(frozen=True, eq=False)
class Solution:
    design: Design
    operation: Operation
    before_penalty: float
    penalty_cost: float
    #: The losses and voltages of an operation that was corrected on the AC network.
    corrections: LossCorrections | None = None

    @classmethod
    def of(cls, problem: Problem, design: Design, operation: Operation) -> Solution:
        costs = costs_of(problem, design, operation)
        return cls(design, operation, costs.total - costs.islanding, costs.islanding)

    @property
    def objective(self) -> float:
        return self.before_penalty + self.penalty_cost


@dataclass(frozen=True)
class Outcome:
    """The best solution and a proven bound. Only an infinite bound shows that there is none."""

    best: Solution | None = None
    bound: float = -math.inf
    timed_out: bool = False

    def closed(self, gap: float, allowance: float = 0.0) -> bool:
        cost = self.best.objective if self.best else None
        return cost is not None and cost - self.bound <= max(gap * abs(cost), allowance, 1e-7)

    def with_solution(self, found: Solution | None) -> Outcome:
        better = found and (self.best is None or found.objective < self.best.objective)
        return replace(self, best=found) if better else self


def relax(master: Master, watch: Watch, gap: float, allowance: float, cutoff: float) -> float:
    """A lower bound within the tolerances of the full LP's optimum, or one at or above `cutoff`."""
    solver, sets = master.solver, master.pricing
    previous, primal = math.inf, False
    while solver.solve_relaxed(watch, primal=primal):
        objective = solver.objective
        shortfall = sets.price(solver.duals()) if sets else 0.0
        if objective + shortfall >= cutoff:
            return objective + shortfall
        new_rows = master.separate()
        tolerance = allowance + (gap + 1e-9) * abs(objective)
        new_columns = sets is not None and -shortfall > tolerance and sets.extend()
        if not new_rows and not new_columns:
            return objective + shortfall
        # Near the end new columns move little, and primal simplex takes them in a few steps.
        primal = not new_rows and abs(previous - objective) < 0.05 * abs(objective)
        previous = objective
    return math.inf


def minimise(master: Master, watch: Watch, gap: float, allowance: float = 0.0) -> Outcome:
    """Solve to a relative `gap` or an absolute `allowance`.

    Where the solver fails, the outcome may be a dearer solution with a wider gap, or none.
    """
    solver, sets, outcome = master.solver, master.pricing, Outcome()
    try:
        relaxed = relax(master, watch, gap / 10, allowance / 10, math.inf)
        outcome = Outcome(bound=relaxed)
        if relaxed == math.inf:
            return outcome
        slack = max(gap * abs(relaxed), allowance) / 10
        if (sets is None or sets.close()) and solver.integral:
            outcome = outcome.with_solution(_complete(master, slack)[0])
        width, grew = _FIRST_SETS_PER_HOUR, False
        while not outcome.closed(gap, allowance) and outcome.bound < math.inf:
            ceiling = outcome.best.objective if outcome.best else math.inf
            if sets and not (grew and width > _FIRST_SETS_PER_HOUR):
                sets.widen(width, below=ceiling - relaxed)
                width *= 5
            beyond = relaxed + sets.least_reduced_cost() if sets else math.inf
            result = solver.solve_integer(watch, 0.8 * gap, 0.8 * allowance, ceiling)
            outcome = replace(outcome, bound=max(outcome.bound, min(result.bound, beyond)))
            found, grew = _complete(master, slack) if result.solved else (None, False)
            outcome = outcome.with_solution(found)
            if result.timed_out:
                raise OutOfTimeError
            # With no sound solution and no proof that there is none, the solver has failed.
            if not (found or grew) and result.bound < ceiling and solver.dive(watch):
                found, grew = _complete(master, slack)
                outcome = outcome.with_solution(found)
            enough = min(ceiling, result.bound) if outcome.best else math.inf
            if not grew and beyond >= enough:
                break
    except OutOfTimeError:
        return replace(outcome, timed_out=not outcome.closed(gap, allowance))
    except SolverError:
        pass  # what was found and proven so far still holds
    return outcome


def minimise_committed(master: Master, watch: Watch, allowance: float) -> Outcome:
    """Once every switch is fixed, one LP often is all that is left. It proves no bound."""
    if master.solver.adopt_fixed_integers():
        if master.pricing:
            master.pricing.close()
        found, grew = _complete(master, allowance / 10)
        if found and not grew:
            return Outcome(found)
    return minimise(master, watch, 0.0, allowance)


def _complete(master: Master, allowance: float) -> tuple[Solution | None, bool]:
    """Keep the integers and mend the rest. Returns a true solution if so, and if the model grew."""
    solver, islanding, grew = master.solver, master.islanding, False
    with solver.integers_fixed(*master.tie_breaks()):
        while (feasible := solver.solve_relaxed(Watch())) and master.separate():
            grew = True
    if not feasible or master.forbid_overlap():
        return None, grew or feasible
    before_penalty = solver.objective - islanding.price * islanding.worst_penalty
    penalty_cost, hours = islanding.true_cost(allowance)
    if penalty_cost == math.inf:
        return None, islanding.add_hours(hours) or grew
    found = Solution(master.solved.design(), master.operation(), before_penalty, penalty_cost)
    problem = master.solved.problem()
    sound = problem.elastic or not audit(problem, found.design, found.operation)
    return found if sound else None, islanding.add_hours(hours) or grew

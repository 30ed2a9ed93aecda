"""`certified`: the cheapest plan that is secure without driving any unit into a limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from planner.decomposition.branch_and_price import Outcome
from planner.methods.fleet_search import Tree
from planner.methods.history import Result
from planner.methods.simulated_search import SimulatedTree
from planner.model.islanding.responding_sets import RespondingSets, forming_sets, likely_sets
from planner.operation.peak_search import set_accuracy
from planner.plan.banks import Banks
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch

#: The gap of the plan that is made first under a time limit.
_FIRST_GAP = 0.05


def solve(
    problem: Problem, gap: float, watch: Watch, keep: Callable[[Result], None] | None = None
) -> Result:
    """With `keep` and a time limit, the largest fleet first gets a rough plan from a few sets."""
    kind = SimulatedTree if problem.case.needs_simulation and not problem.elastic else Tree
    banks, first = Banks(problem), Result(Outcome(timed_out=True))
    case, accuracy = banks.problem_of(banks.most).case, set_accuracy(problem, gap)
    try:
        if keep and watch.deadline is not None:
            watch.say("Making a first plan, with every candidate")
            every = replace(problem, fleet=banks.built(banks.most))
            few = RespondingSets.of(case, likely_sets(case), accuracy)
            rough = kind(every, _FIRST_GAP, watch.whole, few).result()
            first = Result(Outcome(rough.outcome.best, timed_out=True), rough.history[-1:])
            if first.outcome.best:
                keep(first)
        watch.say("Simulating every responding set")
        sets = RespondingSets.of(case, forming_sets(case, sizes=banks.most), accuracy, watch)
    except OutOfTimeError:
        return first
    known = first.outcome.best

    def keep_if_better(result: Result) -> None:
        if keep and result.outcome.with_solution(known).best is result.outcome.best:
            keep(result)

    may_give_up, keeping = known is not None or keep is None, keep and keep_if_better
    found = kind(problem, gap, watch, sets, keeping, may_give_up=may_give_up).result()
    if found.outcome.timed_out:
        return replace(found, outcome=found.outcome.with_solution(known))
    return found


def solve_without_security(problem: Problem, gap: float, watch: Watch) -> Result:
    return Tree(problem, gap, watch, None).result()

"""`certified`: the cheapest plan that is secure without driving any unit into a limit.

Branch and bound on the build decisions alone. A node's bound is the LP of the whole problem with
every responding set priced; a node with a single fleet is solved exactly, day by day.
"""

from __future__ import annotations

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dynamics.arrays import Flags
from planner.case.problem import Problem
from planner.decomposition.branch_and_price import Outcome, relax
from planner.decomposition.master import PlanningModel
from planner.methods.fleet_days import FleetDays, Relaxation
from planner.methods.history import Result, record
from planner.model.responding_sets import RespondingSets
from planner.plan.plan import Iteration
from planner.progress import OutOfTimeError, Watch

# A fleet is first solved only this near, since a better one may make its proof needless.
_ROUGH_GAP = 0.01


@dataclass(order=True)
class _Node:
    """The fleets that hold all of `certain` and nothing outside `possible`."""

    bound: float
    number: int
    certain: Flags = field(compare=False)
    possible: Flags = field(compare=False)
    #: Whether this single fleet has had its rough solve.
    tried: bool = field(default=False, compare=False)


class _Tree:
    def __init__(self, problem: Problem, gap: float, watch: Watch) -> None:
        self.problem, self.gap, self.watch = problem, gap, watch
        watch.say("Simulating every responding set")
        self.sets = RespondingSets.of(problem.case)
        self.model = PlanningModel(problem, sets=self.sets)
        self.outcome = Outcome()
        self.history: list[Iteration] = []
        self.islanded: set[int] = set()
        self.numbers = itertools.count()
        self.open = [
            _Node(-math.inf, next(self.numbers), problem.existing, np.ones_like(problem.existing))
        ]
        #: The least bound of the nodes that are done with.
        self.closed_bound = math.inf

    @property
    def cutoff(self) -> float:
        best = self.outcome.best
        return best.objective - max(self.gap * abs(best.objective), 1e-7) if best else math.inf

    @property
    def bound(self) -> float:
        return min([self.closed_bound, *(node.bound for node in self.open)])

    def search(self) -> None:
        node = None
        while self.open:
            node = node or self.open[0]
            children = self.expand(node) if node.bound < self.cutoff else []
            self.open.remove(node)
            self.open += children
            heapq.heapify(self.open)
            if not children:
                self.closed_bound = min(self.closed_bound, node.bound)
            # Dive until there is a plan, and after that while the child is as good as any node.
            diving = children and (
                self.outcome.best is None or children[0].bound <= self.open[0].bound
            )
            node = children[0] if diving else None
            self.report()

    def expand(self, node: _Node) -> list[_Node]:
        """Raise the node's bound, and return its children, the LP's favourite first."""
        model, solver, build = self.model, self.model.solver, self.model.investment.build
        assert model.responding is not None
        solver.set_bounds(build.columns, node.certain, node.possible)
        model.responding.restrict(node.possible)
        undecided = np.flatnonzero(node.possible & ~node.certain)
        relaxed = relax(model, self.watch, self.gap / 10, 0.0, self.cutoff)
        node.bound = max(node.bound, relaxed)
        if node.bound >= self.cutoff:
            return []
        if not len(undecided):
            rough = not node.tried and self.gap < _ROUGH_GAP
            self.solve_fleet(node, _ROUGH_GAP if rough else self.gap)
            return [replace(node, number=next(self.numbers), tried=True)] if rough else []
        shares, reduced = solver.values(build), solver.reduced_costs(build.columns)
        doubt = np.minimum(shares, 1 - shares) * (self.problem.annual_cost + 1e-6)
        if doubt[undecided].max() > 1e-6:
            undecided = undecided[[doubt[undecided].argmax()]]
        # An LP that builds whole units is split into its own fleet and each way to differ from it.
        certain, possible, others = node.certain, node.possible, []
        for asset in undecided[np.argsort(np.abs(reduced[undecided]))]:
            alone = np.arange(len(shares)) == asset
            sides = [(certain, possible & ~alone), (certain | alone, possible)]
            other, (certain, possible) = sides if shares[asset] >= 0.3 else sides[::-1]
            bound = max(node.bound, relaxed + abs(reduced[asset]))
            others.append(_Node(bound, next(self.numbers), *other))
        return [_Node(node.bound, next(self.numbers), certain, possible), *others]

    def solve_fleet(self, node: _Node, gap: float) -> None:
        model = self.model
        penalty = float(model.solver.values(model.islanding.worst)[0])
        relaxed = Relaxation(node.bound, penalty, *model.shared_prices())
        allowance = max(0.9 * gap * min(abs(node.bound), abs(self.cutoff)), 1e-6)
        days = FleetDays(
            self.problem, self.sets, node.certain, self.watch, allowance, self.islanded
        )
        found = days.solve(relaxed, self.cutoff)
        node.bound = max(node.bound, found.bound)
        before, self.outcome = self.outcome, self.outcome.with_solution(found.best)
        if self.outcome is not before:
            self.history += record(
                self.problem, replace(self.outcome, bound=self.bound), self.watch
            )
        if found.timed_out:
            raise OutOfTimeError
        model.islanding.add_hours(sorted(self.islanded))

    def report(self) -> None:
        best = (
            f"best plan {self.outcome.best.objective:,.0f}" if self.outcome.best else "no plan yet"
        )
        self.watch.say(
            f"Choosing the fleet: {best}, bound {self.bound:,.0f}, {len(self.open)} open"
        )


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    tree = _Tree(problem, gap, watch)
    with suppress(OutOfTimeError):
        tree.search()
    outcome = replace(tree.outcome, bound=tree.bound, timed_out=bool(tree.open))
    return Result(outcome, tree.history + record(problem, outcome, watch))

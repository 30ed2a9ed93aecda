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
from planner.decomposition.branch_and_price import Outcome, Solution, relax
from planner.decomposition.master import Master
from planner.errors import SolverError
from planner.methods.fleet_days import FleetDays, Relaxation, SolvedDays
from planner.methods.history import Result, record
from planner.model.responding_sets import RespondingSets
from planner.plan.plan import Iteration
from planner.progress import OutOfTimeError, Watch

# A fleet is first solved only this near, since a better one may make its proof needless.
_ROUGH_GAP = 0.01


@dataclass(order=True)
class Node:
    """The fleets that hold all of `certain` and nothing outside `possible`."""

    bound: float
    number: int
    certain: Flags = field(compare=False)
    possible: Flags = field(compare=False)
    #: Whether this single fleet has had its rough solve.
    tried: bool = field(default=False, compare=False)


class Tree:
    def __init__(self, problem: Problem, gap: float, watch: Watch) -> None:
        self.problem, self.gap, self.watch = problem, gap, watch
        watch.say("Simulating every responding set")
        self.sets = RespondingSets.of(problem.case)
        self.master = Master(problem, sets=self.sets)
        self.outcome = Outcome()
        self.history: list[Iteration] = []
        self.islanded: set[int] = set()
        self.solved: SolvedDays = {}
        self.numbers = itertools.count()
        self.open = [
            Node(-math.inf, next(self.numbers), problem.existing, np.ones_like(problem.existing))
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

    def expand(self, node: Node) -> list[Node]:
        """Raise the node's bound, and return its children, the LP's favourite first."""
        master, solver, build = self.master, self.master.solver, self.master.model.build
        assert master.pricing is not None
        solver.set_bounds(solver.place(build), node.certain, node.possible)
        master.pricing.restrict(node.possible)
        undecided = np.flatnonzero(node.possible & ~node.certain)
        try:
            relaxed = relax(master, self.watch, self.gap / 10, 0.0, self.cutoff)
        except SolverError:
            return self.expand_without_lp(node)
        node.bound = max(node.bound, relaxed)
        if node.bound >= self.cutoff:
            return []
        if not len(undecided):
            rough = not node.tried and self.gap < _ROUGH_GAP
            prices = Relaxation(node.bound, master.islanding.worst_penalty, *master.shared_prices())
            self.solve_fleet(node, _ROUGH_GAP if rough else self.gap, prices)
            return [replace(node, number=next(self.numbers), tried=True)] if rough else []
        shares, reduced = solver.values(build), solver.reduced_costs(build)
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
            others.append(Node(bound, next(self.numbers), *other))
        return [Node(node.bound, next(self.numbers), certain, possible), *others]

    def expand_without_lp(self, node: Node) -> list[Node]:
        """Where the LP fails, the node keeps its bound and only its fullest fleet is tried."""
        days, fleet = len(self.problem.days), replace(node, certain=node.possible)
        unpriced = np.zeros(days), np.zeros((days, len(self.problem.upgrade_cost)))
        self.solve_fleet(fleet, self.gap, Relaxation(node.bound, 0.0, *unpriced))
        return []

    def solve_fleet(self, node: Node, gap: float, relaxed: Relaxation) -> None:
        size = min(abs(node.bound), abs(self.cutoff))
        allowance = max(0.9 * gap * size, 1e-6) if math.isfinite(size) else 1e-6
        days = FleetDays(
            self.problem, self.sets, node.certain, self.watch, allowance, self.islanded, self.solved
        )
        found = days.solve(relaxed, self.cutoff)
        node.bound = max(node.bound, found.bound)
        if found.best:
            self.offer(node, found.best, final=gap == self.gap or found.timed_out)
        if found.timed_out:
            raise OutOfTimeError
        self.master.islanding.add_hours(sorted(self.islanded))

    def offer(self, node: Node, found: Solution, *, final: bool) -> None:
        """Keep a fleet's solution if it is the best. Unless `final`, a better one may follow."""
        before, self.outcome = self.outcome, self.outcome.with_solution(found)
        if self.outcome is not before:
            self.history += record(
                self.problem, replace(self.outcome, bound=self.bound), self.watch
            )

    def report(self) -> None:
        best = (
            f"best plan {self.outcome.best.objective:,.0f}" if self.outcome.best else "no plan yet"
        )
        self.watch.say(
            f"Choosing the fleet: {best}, bound {self.bound:,.0f}, {len(self.open)} open"
        )

    def result(self) -> Result:
        with suppress(OutOfTimeError):
            self.search()
        outcome = replace(self.outcome, bound=self.bound, timed_out=bool(self.open))
        return Result(outcome, self.history + record(self.problem, outcome, self.watch))


def solve(problem: Problem, gap: float, watch: Watch) -> Result:
    return Tree(problem, gap, watch).result()

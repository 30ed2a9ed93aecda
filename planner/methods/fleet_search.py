"""Branch and bound on the size of each bank alone.

A node's bound is the LP of the whole problem with every responding set priced. A node with a single
fleet is solved exactly, day by day.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dynamics.arrays import Indices
from planner.decomposition.branch_and_price import Outcome, Solution
from planner.decomposition.fleet_relaxation import FleetRelaxation, Relaxation
from planner.decomposition.master import certified_master
from planner.errors import SolverError
from planner.methods.history import Result, record
from planner.model.islanding.dark_hours import starters
from planner.model.islanding.responding_sets import RespondingSets
from planner.model.settings import ModelSettings
from planner.operation.limited_days import LimitedDays
from planner.operation.month import is_long
from planner.operation.operator import DAY_GAP, Operator
from planner.operation.peak_search import is_searched, search_gap
from planner.operation.planning_days import PlanningDays, SolvedDays
from planner.operation.window import joined, operate_each_day
from planner.plan.banks import Banks
from planner.plan.decisions import Design
from planner.plan.plan import Iteration
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch

# A fleet is first solved only this near, since a better one may make its proof needless.
_ROUGH_GAP = 0.01
#: The gap of a test for any plan at all.
_ANY_GAP = 0.5
#: Once several fleets have been searched under demand charges, another is taken to pay this share
#: of the least that any has cost beyond its relaxation.
_SHARE_OF_INTEGER_COST = 0.7


def a_unit_never_harms(problem: Problem) -> bool:
    """A further unit need not respond or run, unless it has a least output or joins a restart."""
    forced = (problem.per_asset("min_output_kw")[:, 0] > 0) & ~problem.machines
    forced |= starters(problem) & bool(problem.case.spec.interruption)
    return not (forced & ~problem.existing).any()


@dataclass(order=True)
class Node:
    """The fleets in which each bank has from `least` to `most` copies."""

    bound: float
    number: int
    least: Indices = field(compare=False)
    most: Indices = field(compare=False)
    #: Whether this single fleet has had its rough solve.
    tried: bool = field(default=False, compare=False)


class Tree:
    """The master has each bank at its full size, and builds a share of it.

    With no `sets` no hour need ride through, and machines are switched for their cost alone.
    """

    #: The share of the time that the solver may use before a fleet in hand is finished.
    SHARE_OF_TIME = 0.95

    def __init__(
        self,
        problem: Problem,
        gap: float,
        watch: Watch,
        sets: RespondingSets | None,
        keep: Callable[[Result], None] | None = None,
        *,
        may_give_up: bool = False,
    ) -> None:
        self.problem, self.gap, self.sets, self.keep = problem, search_gap(problem, gap), sets, keep
        self.watch, self.finishing = watch.share(self.SHARE_OF_TIME), watch
        #: Whether time may run out on the fleet in hand, because another plan is known.
        self.may_give_up = may_give_up
        self.banks = banks = Banks(problem)
        largest = banks.problem_of(banks.most)
        sets = sets and sets.without_trips(largest.existing)
        self.relaxation = FleetRelaxation(largest, partial(certified_master, sets))
        #: Its solution has an asset for each bank, and `counts` is its fleet.
        self.outcome, self.counts = Outcome(), banks.existing
        self.history: list[Iteration] = []
        self.islanded: set[int] = set()
        self.solved: dict[bytes, SolvedDays] = {}
        #: The cost of each single fleet that the search came to, or else its bound.
        self.fleet_costs: dict[tuple[int, ...], float] = {}
        self.numbers = itertools.count()
        given = None if problem.fleet is None else banks.counts(problem.fleet)
        sizes = (banks.existing, banks.most) if given is None else (given, given)
        self.open = [Node(-math.inf, next(self.numbers), *sizes)]
        #: The least bound of the nodes that are done with.
        self.closed_bound = math.inf
        #: By how much each fleet that `search_month` has run costs more than its relaxation.
        self.integer_costs: list[float] = []
        self.largest_tried = given is not None or sets is None or problem.elastic

    def fleet(self, counts: Indices, watch: Watch) -> tuple[Problem, Operator]:
        """The problem with an asset for each bank of this fleet, and what runs it."""
        problem = self.banks.problem_of(counts)
        sets = self.sets and self.sets.of_fleet(counts / self.banks.most).without_trips(counts > 0)
        lossy = problem.case.needs_phasor or bool(problem.corrections)
        operator = Operator(partial(certified_master, sets), ModelSettings(counts > 0), sets, watch)
        return problem, replace(operator, with_losses=lossy and problem.case.needs_simulation)

    @property
    def cutoff(self) -> float:
        best = self.outcome.best
        if best is None:
            return math.inf
        enough = len(self.integer_costs) >= (3 if is_long(self.problem) else 8)
        expected = _SHARE_OF_INTEGER_COST * min(self.integer_costs) if enough else 0.0
        return best.objective - max(self.gap * abs(best.objective), 1e-7) - expected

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
            if self.outcome.best is None and not children and self.largest_fleet_fails():
                self.open, self.closed_bound = [], math.inf
                return
            # Dive until there is a plan, and after that while the child is as good as any node.
            diving = children and (
                self.outcome.best is None or children[0].bound <= self.open[0].bound
            )
            node = children[0] if diving else None
            self.report()

    def largest_fleet_fails(self) -> bool:
        """Then every fleet does. The candidates' relays are left out, since they could harm."""
        if self.largest_tried or self.sets is None or not a_unit_never_harms(self.problem):
            return False
        problem, most = self.banks.problem_of(self.banks.most), self.banks.most
        self.largest_tried = True
        every = replace(self.problem, fleet=self.banks.built(most))
        hopeful = self.sets.without_trips(problem.existing).without_relays()
        trial = Tree(every, _ANY_GAP, self.watch, hopeful)
        trial.search()
        return trial.outcome.best is None and trial.bound == math.inf

    def expand(self, node: Node) -> list[Node]:
        """Raise the node's bound, and return its children, the LP's favourite first."""
        shares = node.least / self.banks.most, node.most / self.banks.most
        try:
            relaxed = self.relaxation.bound(*shares, self.watch, self.gap, self.cutoff)
        except SolverError:
            return self.expand_without_lp(node)
        node.bound = max(node.bound, relaxed)
        if single := (node.least == node.most).all():
            self.fleet_costs.setdefault(tuple(node.most.tolist()), node.bound)
        if node.bound >= self.cutoff:
            return []
        if single:
            rough = not node.tried and self.gap < _ROUGH_GAP and not is_searched(self.problem)
            prices = self.relaxation.prices(node.bound)
            self.solve_fleet(node, _ROUGH_GAP if rough else self.gap, prices)
            return [replace(node, number=next(self.numbers), tried=True)] if rough else []
        return self.branch(node, relaxed)

    def branch(self, node: Node, relaxed: float) -> list[Node]:
        master, sizes = self.relaxation.master, self.banks.most
        solver, build = master.solver, master.model.build
        counts, per_copy = solver.values(build) * sizes, abs(solver.reduced_costs(build)) / sizes
        undecided = np.flatnonzero(node.least < node.most)
        doubt = abs(counts - counts.round()) * (master.problem.annual_cost / sizes + 1e-6)
        favourite = np.floor(counts + 0.7).astype(np.intp).clip(node.least, node.most)
        if doubt[undecided].max() > 1e-6:
            bank = undecided[doubt[undecided].argmax()]
            alone, below = np.arange(len(sizes)) == bank, int(counts[bank])
            below = min(max(below, node.least[bank]), node.most[bank] - 1)
            sides = [
                (node.least, np.where(alone, below, node.most)),
                (np.where(alone, below + 1, node.least), node.most),
            ]
            sides = sides[::-1] if favourite[bank] > below else sides
            return [Node(node.bound, next(self.numbers), *side) for side in sides]
        # An LP that builds whole units is split into its own fleet and each way to differ from it.
        least, most, others = node.least, node.most, []
        for bank in undecided[np.argsort(per_copy[undecided])]:
            alone, bound = np.arange(len(sizes)) == bank, max(node.bound, relaxed + per_copy[bank])
            fewer = least, np.where(alone, favourite - 1, most)
            more = np.where(alone, favourite + 1, least), most
            sides = [side for side in (fewer, more) if (side[0] <= side[1]).all()]
            others += [Node(bound, next(self.numbers), *side) for side in sides]
            least, most = np.where(alone, favourite, least), np.where(alone, favourite, most)
        return [Node(node.bound, next(self.numbers), least, most), *others]

    def expand_without_lp(self, node: Node) -> list[Node]:
        """Where the LP fails, the node keeps its bound and only its fullest fleet is tried."""
        days, fleet = len(self.problem.days), replace(node, least=node.most)
        unpriced = np.zeros(days), np.zeros((days, len(self.problem.upgrade_cost)))
        free_hours = np.zeros(len(self.problem.limited))
        self.solve_fleet(fleet, self.gap, Relaxation(node.bound, 0.0, *unpriced, free_hours))
        return []

    def solve_fleet(self, node: Node, gap: float, relaxed: Relaxation) -> None:
        size = min(abs(node.bound), abs(self.cutoff))
        searched = is_searched(self.problem, self.gap)
        allowance = max(0.9 * gap * size, 1e-6) if math.isfinite(size) else 1e-6
        known = self.islanded, self.solved.setdefault(node.most.tobytes(), {})
        problem, operator = self.fleet(node.most, self.watch)
        tied = np.isfinite(problem.running_limit_h[node.most[problem.limited] > 0]).any()
        days = LimitedDays if tied else PlanningDays
        found = days(problem, operator, allowance, *known, searched=searched).solve(
            relaxed, self.cutoff
        )
        node.bound = max(node.bound, found.bound)
        cost = found.best.objective if found.best else node.bound
        self.fleet_costs[tuple(node.most.tolist())] = cost
        if found.best:
            self.integer_costs += [max(cost - node.bound, 0.0)] * searched
            self.offer(node, found.best, final=gap == self.gap or found.timed_out)
        if found.timed_out:
            raise OutOfTimeError
        self.relaxation.model_in_full(self.islanded)

    def offer(self, node: Node, found: Solution, *, final: bool) -> None:
        """Keep a fleet's solution if it is the best. Unless `final`, a better one may follow."""
        before, self.outcome = self.outcome, self.outcome.with_solution(found)
        if self.outcome is not before:
            self.counts = node.most
            so_far = self.by_copy(self.outcome)
            self.history += record(self.problem, so_far, self.watch)
            if self.keep:
                self.keep(Result(replace(so_far, timed_out=True), list(self.history)))

    def by_copy(self, outcome: Outcome) -> Outcome:
        """With the search's bound, and with the case's own assets in place of the banks."""
        if (best := outcome.best) is not None:
            design = Design(self.banks.built(self.counts), best.design.upgraded)
            operation = self.banks.split(self.counts, best.operation)
            best = replace(best, design=design, operation=operation)
        return Outcome(best, self.bound, bool(self.open))

    def finish(self, best: Solution) -> Solution:
        if self.problem.elastic or self.sets is None:
            return best
        problem, operator = self.fleet(self.counts, self.finishing)
        operator = operator.like(problem, best.design, best.operation, DAY_GAP)
        with suppress(OutOfTimeError):
            days = [day for _, day in operate_each_day(operator, problem, best.operation)]
            best = Solution.of(problem, best.design, joined(problem, days)[1])
        return best

    def true_costs(self) -> dict[tuple[int, ...], float]:
        """Of the fleets that may be compared with the best."""
        return self.fleet_costs

    def report(self) -> None:
        best, left = self.outcome.best, f"bound {self.bound:,.0f}, {len(self.open)} open"
        found = f"best plan {best.objective:,.0f}" if best else "no plan yet"
        self.watch.say(f"Choosing the fleet: {found}, {left}")

    def result(self) -> Result:
        with suppress(OutOfTimeError):
            self.search()
        outcome = self.by_copy(Outcome(self.outcome.best and self.finish(self.outcome.best)))
        ranked = sorted(self.true_costs().items(), key=lambda fleet: fleet[1])
        others = [
            (self.banks.built(np.array(counts)), cost)
            for counts, cost in ranked
            if counts != tuple(self.counts.tolist())
        ]
        history = self.history + record(self.problem, outcome, self.watch)
        return Result(outcome, history, runners_up=others)

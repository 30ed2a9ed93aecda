"""`certified` with a network, real gensets or relays: the cheapest plan found that passes.

The linear, lossless model ranks the fleets, and each promising one is then corrected by simulation.
A fleet that fails gives a cut. The bounds leave out what the corrections cost, so they guide the
search but prove nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynamics.arrays import Indices
from planner.decomposition.branch_and_price import Solution
from planner.errors import SolverError
from planner.methods.fleet_search import Node, Tree
from planner.methods.history import RELAX, NoPlan, Result
from planner.model.islanding.islanded_hour import greatest_penalty
from planner.operation.operator import DAY_GAP, Operated
from planner.operation.running_hours import TooManyHoursError, dual_price, fit_running_hours
from planner.operation.window import joined, operate, operate_each_day
from planner.operation.year import Year
from planner.plan.decisions import Design, costs_of, running_h
from planner.plan.marginal_bill import with_rest_of_month
from planner.problem.problem import hours_of
from planner.progress import Watch

#: The search ends once this many fleets in a row have been simulated and found no cheaper.
_PATIENCE = 6
#: Another fleet is taken to pay at least this share of the least that losses have cost so far.
_SHARE_OF_LOSSES = 0.5


@dataclass(frozen=True)
class Failure:
    """A day on which a fleet has no secure operation."""

    day: int
    reason: str


class SimulatedTree(Tree):
    SHARE_OF_TIME = 0.8

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.finishing = self.finishing if self.may_give_up else Watch(progress=self.watch.say)
        peaks_kw = self.problem.demand_kw.sum(axis=0).reshape(-1, 24).max(axis=1)
        #: The days that are likeliest to fail come first.
        self.order: list[int] = np.argsort(-peaks_kw).tolist()
        self.failure: Failure | None = None
        self.simulated_costs: dict[tuple[int, ...], float] = {}
        self.hopeless: list[Indices] = []
        self.least_surcharge, self.no_cheaper, self.day_allowance = math.inf, 0, 0.0

    @property
    def cutoff(self) -> float:
        if self.outcome.best is None:
            return math.inf
        if self.no_cheaper >= _PATIENCE:
            return -math.inf
        return super().cutoff - _SHARE_OF_LOSSES * self.least_surcharge

    def expand(self, node: Node) -> list[Node]:
        if any((node.most <= fleet).all() for fleet in self.hopeless):
            node.bound = math.inf
            return []
        return super().expand(node)

    def offer(self, node: Node, found: Solution, *, final: bool) -> None:
        if not final or found.objective >= self.cutoff:
            return
        best = self.outcome.best
        try:
            true = self.simulated(node.most, found, best.objective if best else math.inf)
        except SolverError:
            return  # the node keeps its bound, so this is not taken for having no plan
        if isinstance(true, Failure):
            node.bound = math.inf
            self.rule_out(node.most, true)
            return
        if true:
            self.simulated_costs[tuple(node.most.tolist())] = true.objective
            price = self.problem.weight * np.abs(self.problem.import_price)
            losses = float(price @ true.corrections.loss_kw) if true.corrections else 0.0
            surcharge = min(self.least_surcharge, losses, true.objective - found.objective)
            self.least_surcharge = max(surcharge, 0.0)
            super().offer(node, true, final=True)
        self.no_cheaper = self.no_cheaper + 1 if self.outcome.best is best else 0

    def simulated(
        self, counts: Indices, linear: Solution, cutoff: float
    ) -> Solution | Failure | None:
        """The fleet's true solution; None as soon as it is plain that it costs over `cutoff`."""
        problem, operator = self.fleet(counts, self.finishing)
        design, first, cost = linear.design, linear.operation, linear.objective
        operator = operator.like(problem, design, first, max(DAY_GAP, self.gap / 4))
        self.day_allowance, days = operator.allowance, dict[int, Operated]()
        each_day = operate_each_day(operator, problem, first, self.order, may_upgrade=True)
        for place, found in each_day:
            if found.operation is None and design.built[problem.limited].any():
                # It may lack only running hours, which other days can then give up.
                day = with_rest_of_month(problem, first.grid_kw).on_days([place])
                dearest = day.running_price_range[1]
                day = day.with_running(dearest, dearest + np.inf)
                again = operate(operator.given(upgraded=design.upgraded), day, may_upgrade=True)
                found = again._replace(problem=again.problem.with_running(problem.running_price))
            day, operation, upgraded, reason = found
            self.watch.say(f"Simulating a fleet: day {len(days) + 1} of {len(self.order)}")
            if operation is None or upgraded is None:
                self.order = [place, *(other for other in self.order if other != place)]
                return Failure(place, reason)
            days[place], design = Operated(day, operation), Design(design.built, upgraded)
            start = first.at(hours_of([place]))
            before, after = (costs_of(day, design, each) for each in (start, operation))
            cost += after.operation + after.demand_shift - before.operation - before.demand_shift
            cost += day.dark_price * float(day.weight @ (1.0 * operation.dark - start.dark))
            if cost >= cutoff:
                return None
        used_h = sum(running_h(d.problem, d.operation) for d in days.values() if d.operation)
        if (used_h > problem.running_limit_h + 1e-6).any():
            operator = operator.given(upgraded=design.upgraded)
            try:
                year = Year(problem, operator, {}, joins=False)
                fit_running_hours(year, days, dual_price(operator, problem))
            except TooManyHoursError as error:
                return Failure(self.order[0], f"the year as a whole: {error}")
        lossy, operation = joined(problem, [days[place] for place in sorted(days)])
        return replace(Solution.of(problem, design, operation), corrections=lossy.corrections)

    def rule_out(self, counts: Indices, failure: Failure) -> None:
        fleet, self.failure = self.widened(counts, failure)
        self.hopeless.append(fleet)
        master, sizes = self.relaxation.master, self.banks.most
        wider = np.flatnonzero(fleet < sizes).tolist()
        if others := [float(sizes[u] / (fleet[u] + 1)) * master.model.build[u] for u in wider]:
            master.solver.constrain("needs_another_unit", [sum(others) >= 1])

    def widened(self, counts: Indices, failure: Failure) -> tuple[Indices, Failure]:
        """Add candidates for as long as the day still fails. No fleet within the result can pass.

        That rests on a further unit never doing harm, since it need not respond.
        """
        everything = self.banks.most
        if (counts < everything).any() and (worst := self.fails_too(everything, failure)):
            return everything, worst
        problem = self.banks.problem_of(everything)
        specs = [asset.spec for asset in problem.assets]
        forming = np.array([asset.unit.forms_grid for asset in problem.assets])
        for bank in np.lexsort((problem.annual_cost, problem.supporting, forming)):
            copy_is_next = not bank or counts[bank - 1] or specs[bank] is not specs[bank - 1]
            # The largest size of this bank that still fails, by halving.
            high = everything[bank] if copy_is_next else 0
            while counts[bank] < high:
                wider = counts.copy()
                wider[bank] = (counts[bank] + high + 1) // 2
                self.watch.remaining_s()
                self.watch.say(f"A fleet fails in simulation; trying {problem.assets[bank].name}")
                if (wider < everything).any() and self.fails_too(wider, failure):
                    counts = wider
                else:
                    high = wider[bank] - 1
        return counts, failure

    def fails_too(self, counts: Indices, known: Failure) -> Failure | None:
        """Whether this fleet, with every line upgraded, is known to fail on the same day."""
        problem, operator = self.fleet(counts, self.finishing)
        offered = problem.feeder.upgrade_kva > 0 if problem.feeder else np.zeros(0, dtype=bool)
        day = problem.on_days([known.day])
        operator = operator.given(upgraded=offered, penalty_floor=greatest_penalty(day))
        try:
            found = operate(replace(operator, allowance=self.day_allowance), day)
        except SolverError:
            return None
        return replace(known, reason=found.reason) if found.reason else None

    def finish(self, best: Solution) -> Solution:
        return best  # it was tidied before it was simulated

    def result(self) -> Result:
        found = super().result()
        if self.failure is None or found.outcome.best:
            return found
        message = (
            "No plan passes in simulation. With every candidate on offer, the closest fails in"
            f"\n  {self.failure.reason}."
        )
        return replace(found, failure=NoPlan(message, (self.failure.day,), RELAX))

    def true_costs(self) -> dict[tuple[int, ...], float]:
        return self.simulated_costs

"""Settle every planning day of a fleet, and learn from a fleet that fails."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags
from planner.case.problem import Corrections, Problem, hours_of
from planner.decomposition.branch_and_price import Solution
from planner.errors import SolverError
from planner.methods.daily_operation import OperatedDay, Operator
from planner.methods.settling.day import settle_day
from planner.model.responding_sets import RespondingSets
from planner.model.terms import Terms
from planner.plan.decisions import Design, Operation, costs_of, islanding_penalties
from planner.progress import Watch

#: Each day's linear programs stop this near their optimum.
_DAY_GAP = 1e-3


@dataclass(frozen=True)
class Failure:
    """A day on which a fleet has no secure operation."""

    day: int
    reason: str


class FleetSettler:
    def __init__(self, problem: Problem, sets: RespondingSets, watch: Watch) -> None:
        self._problem, self._sets, self._watch = problem, sets, watch
        peaks_kw = problem.demand_kw.sum(axis=0).reshape(-1, 24).max(axis=1)
        #: The days that are likeliest to fail come first.
        self._order: list[int] = np.argsort(-peaks_kw).tolist()
        self._daily_cost = 0.0
        self._with_losses = problem.case.needs_phasor or problem.corrections is not None

    def settle(self, lossless: Solution, cutoff: float = math.inf) -> Solution | Failure | None:
        """The fleet's true solution; None as soon as it is plain that it costs over `cutoff`."""
        problem, design = self._problem, lossless.design
        self._daily_cost = abs(lossless.objective) / problem.case.weights.sum()
        paid = float(islanding_penalties(problem, lossless.operation.island_load_kw).max())
        days: dict[int, OperatedDay] = {}
        cost = lossless.objective
        for place in self._order:
            self._watch.say(f"Simulating a fleet: day {len(days) + 1} of {len(self._order)}")
            day, start = problem.on_days([place]), lossless.operation.at(hours_of([place]))
            found = settle_day(
                self._operator(design, paid),
                day,
                start,
                with_losses=self._with_losses,
                may_upgrade=True,
            )
            if found.operation is None or found.upgraded is None:
                self._order.sort(key=lambda other: other != place)
                return Failure(place, found.reason)
            days[place], design = found, Design(design.built, found.upgraded)
            before, after = (costs_of(day, design, each) for each in (start, found.operation))
            cost += after.operation + after.demand_shift - before.operation - before.demand_shift
            if cost >= cutoff:
                return None
        settled = [days[place] for place in sorted(days)]
        operation = Operation.joined([each.operation for each in settled if each.operation])
        costs = costs_of(problem, design, operation)
        corrections = (
            Corrections.joined([each.problem for each in settled]) if self._with_losses else None
        )
        return Solution(
            design, operation, costs.total - costs.islanding, costs.islanding, corrections
        )

    def widen(self, built: Flags, failure: Failure) -> tuple[Flags, Failure]:
        """Add candidates for as long as the day still fails. No fleet within the result can pass.

        That rests on a further unit never doing harm, since it need not respond.
        """
        problem = self._problem
        everything = np.ones_like(built)
        if not built.all() and (worst := self._failure(everything, failure)):
            return everything, worst
        specs = [asset.spec for asset in problem.assets]
        forming = np.array([asset.unit.forms_grid for asset in problem.assets])
        for asset in np.lexsort((problem.annual_cost, problem.supporting, forming)):
            wider = built | (np.arange(len(built)) == asset)
            copy_is_next = not asset or built[asset - 1] or specs[asset] is not specs[asset - 1]
            if copy_is_next and not built[asset] and not wider.all():
                self._watch.remaining_s()
                self._watch.say(f"A fleet fails in simulation; trying {problem.assets[asset].name}")
                built = wider if self._failure(wider, failure) else built
        return built, failure

    def _failure(self, built: Flags, known: Failure) -> Failure | None:
        """Whether this fleet, with every line upgraded, is known to fail on the same day."""
        feeder = self._problem.feeder
        offered = feeder.upgrade_kva > 0 if feeder else np.zeros(0, dtype=bool)
        day = self._problem.on_days([known.day])
        unpriced = float((day.per_load("disconnection_cost") * day.demand_kw).sum(axis=0).max())
        operator = self._operator(Design(built, offered), unpriced)
        try:
            start = operator.operate(day)
            found = (
                settle_day(operator, day, start, with_losses=self._with_losses) if start else None
            )
        except SolverError:
            found = None
        return None if found is None or found.operation else replace(known, reason=found.reason)

    def _operator(self, design: Design, penalty_paid: float) -> Operator:
        terms = Terms(design.built, design.upgraded, penalty_floor=penalty_paid)
        sets = self._sets.take(self._sets.within(design.built))
        return Operator("certified", terms, sets, _DAY_GAP * self._daily_cost, simulates=True)

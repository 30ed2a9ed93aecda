"""Settle every planning day of a fleet, and learn from a fleet that fails."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Indices
from planner.decomposition.branch_and_price import Solution
from planner.errors import SolverError
from planner.methods.daily_operation import OperatedDay, Operator
from planner.methods.settling.day import ready_to_settle, settle_day
from planner.model.responding_sets import RespondingSets
from planner.model.terms import Terms
from planner.plan.banks import Banks
from planner.plan.decisions import Design, Operation, costs_of
from planner.problem.boundary import LossCorrections
from planner.problem.problem import Problem, hours_of
from planner.progress import Watch


@dataclass(frozen=True)
class Failure:
    """A day on which a fleet has no secure operation."""

    day: int
    reason: str


class FleetSettler:
    """`fleet` gives the problem and the sets of a fleet, from the copies in each of its `banks`."""

    def __init__(
        self, banks: Banks, fleet: Callable[[Indices], tuple[Problem, RespondingSets]], watch: Watch
    ) -> None:
        self._banks, self._fleet, self._watch, problem = banks, fleet, watch, banks.problem
        peaks_kw = problem.demand_kw.sum(axis=0).reshape(-1, 24).max(axis=1)
        #: The days that are likeliest to fail come first.
        self._order: list[int] = np.argsort(-peaks_kw).tolist()
        self._allowance = 0.0
        self._with_losses = problem.case.needs_phasor or problem.corrections is not None

    def settle(
        self, counts: Indices, lossless: Solution, cutoff: float = math.inf
    ) -> Solution | Failure | None:
        """The fleet's true solution; None as soon as it is plain that it costs over `cutoff`."""
        (problem, sets), design = self._fleet(counts), lossless.design
        operator = Operator.for_solution(problem, sets, lossless, self._watch)
        self._allowance = operator.allowance
        days: dict[int, OperatedDay] = {}
        cost = lossless.objective
        apart = ready_to_settle(
            problem, design.built, lossless.operation, with_losses=self._with_losses
        )
        for place in self._order:
            self._watch.say(f"Simulating a fleet: day {len(days) + 1} of {len(self._order)}")
            day, start = apart.on_days([place]), lossless.operation.at(hours_of([place]))
            operator = replace(operator, terms=replace(operator.terms, upgraded=design.upgraded))
            tidied = operator.tidied(day, start, smooth=False)
            found = settle_day(
                operator, day, tidied, with_losses=self._with_losses, may_upgrade=True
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
        corrections = (
            LossCorrections.joined([each.problem.corrections for each in settled])
            if self._with_losses
            else None
        )
        return replace(Solution.of(problem, design, operation), corrections=corrections)

    def widen(self, counts: Indices, failure: Failure) -> tuple[Indices, Failure]:
        """Add candidates for as long as the day still fails. No fleet within the result can pass.

        That rests on a further unit never doing harm, since it need not respond.
        """
        everything = self._banks.most
        if (counts < everything).any() and (worst := self._failure(everything, failure)):
            return everything, worst
        problem = self._fleet(everything)[0]
        specs = [asset.spec for asset in problem.assets]
        forming = np.array([asset.unit.forms_grid for asset in problem.assets])
        for bank in np.lexsort((problem.annual_cost, problem.supporting, forming)):
            copy_is_next = not bank or counts[bank - 1] or specs[bank] is not specs[bank - 1]
            # The largest size of this bank that still fails, by halving.
            high = everything[bank] if copy_is_next else 0
            while counts[bank] < high:
                wider = counts.copy()
                wider[bank] = (counts[bank] + high + 1) // 2
                self._watch.remaining_s()
                self._watch.say(f"A fleet fails in simulation; trying {problem.assets[bank].name}")
                if (wider < everything).any() and self._failure(wider, failure):
                    counts = wider
                else:
                    high = wider[bank] - 1
        return counts, failure

    def _failure(self, counts: Indices, known: Failure) -> Failure | None:
        """Whether this fleet, with every line upgraded, is known to fail on the same day."""
        problem, sets = self._fleet(counts)
        offered = problem.feeder.upgrade_kva > 0 if problem.feeder else np.zeros(0, dtype=bool)
        day = problem.on_days([known.day])
        unpriced = float((day.per_load("disconnection_cost") * day.demand_kw).sum(axis=0).max())
        terms = Terms(counts > 0, offered, penalty_floor=unpriced)
        operator = Operator("certified", terms, sets, self._allowance, self._watch, simulates=True)
        try:
            start = operator.operate(day)
            found = (
                settle_day(operator, day, start, with_losses=self._with_losses) if start else None
            )
        except SolverError:
            found = None
        return None if found is None or found.operation else replace(known, reason=found.reason)

"""A fixed fleet through the planning days, by Lagrangian decomposition.

Days share only the line upgrades and the worst islanding penalty. A few lead days decide both,
and every other day is solved alone under that decision. The bound splits the two costs among
the days as the LP did. While a gap remains, the day that adds most to it joins the lead.

Where the bill ties a month's days together, each month takes the place of a day.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.decomposition.branch_and_price import Outcome, Solution
from planner.decomposition.fleet_relaxation import Relaxation
from planner.model.settings import ModelSettings
from planner.operation.month import Month, is_long
from planner.operation.operator import Operator
from planner.operation.peak_search import simulates_machines
from planner.plan.decisions import Operation, islanding_penalties
from planner.problem.problem import Problem, hours_of

# Most days end far inside their share of the allowance, so at first each gets this many shares.
_FIRST_LOOSENESS = 2.5


@dataclass(frozen=True)
class Part:
    outcome: Outcome
    allowance: float
    #: Whether the penalty or a line's rating had any say in it.
    coupled: bool


SolvedDays = dict[tuple[object, ...], Part]


@dataclass(frozen=True)
class Led:
    """The other days, solved under the settings that the lead days have `given`."""

    solution: Solution | None
    given: ModelSettings
    parts: dict[int, Part]
    #: The sum of the gaps at which the days stopped.
    unproven: float


class PlanningDays:
    """`islanded` collects the hours that had to be modelled in full, and `solved` the days, so
    that a finer solve of the same fleet repeats only those that a rough one left open."""

    def __init__(
        self,
        problem: Problem,
        operator: Operator,
        allowance: float,
        islanded: set[int],
        solved: SolvedDays,
        *,
        searched: bool,
    ) -> None:
        assert operator.settings.built is not None
        self._searched = searched
        self._problem, self._operator, self._built = problem, operator, operator.settings.built
        alone = [[day] for day in range(len(problem.days))]
        self._groups = problem.months() if problem.tied_by_bill else alone
        self._allowance, self._islanded = allowance, islanded
        self._investment = float(problem.annual_cost @ self._built) * (not problem.elastic)
        self._price = problem.grid.islandings_per_year * (not problem.elastic)
        self._solved = solved
        # The days with the most energy are the hardest, so they get more of the allowance.
        sizes = (problem.weight * problem.demand_kw.sum(axis=0)).reshape(-1, 24).sum(axis=1) ** 2
        sizes += sizes.mean() + 1e-12
        self._day_shares = sizes / sizes.sum()
        self._looseness = 1.0 if searched else _FIRST_LOOSENESS

    def solve(self, relaxed: Relaxation, cutoff: float = math.inf) -> Outcome:
        """Solve to the allowance, or prove that the fleet costs at least `cutoff`."""
        relaxed = replace(
            relaxed,
            penalty_prices=np.array([relaxed.penalty_prices[g].sum() for g in self._groups]),
            upgrade_prices=np.array([relaxed.upgrade_prices[g].sum(axis=0) for g in self._groups]),
        )
        payments = relaxed.penalty_prices * relaxed.penalty + relaxed.upgrade_prices.sum(axis=1)
        load_kw = self._problem.demand_kw.sum(axis=0)
        peaks = [load_kw[hours_of(group)].max() for group in self._groups]
        lead = [int(np.lexsort((peaks, relaxed.penalty_prices, payments))[-1])]
        outcome = Outcome(bound=self._tightened(relaxed.bound, cutoff))
        if outcome.bound >= cutoff:
            return outcome
        while True:
            led = self._led_by(lead, relaxed)
            if isinstance(led, Outcome):
                others = [day for day in range(len(self._groups)) if day not in lead]
                if led.bound == math.inf:
                    return replace(outcome, bound=math.inf)
                if self._timed_out or not others:
                    return replace(outcome, timed_out=self._timed_out)
                lead = sorted([*lead, others[0]])  # the solver failed, and may not on a new model
                continue
            outcome = outcome.with_solution(led.solution)
            if outcome.best and self._searched:
                return replace(outcome, timed_out=self._timed_out)
            if not outcome.closed(0, self._allowance):
                bound, excess = self._bound(lead, led.parts, led.given, relaxed)
                outcome = replace(outcome, bound=max(outcome.bound, bound))
            if outcome.closed(0, self._allowance) or outcome.bound >= cutoff:
                return outcome
            if self._timed_out:
                return replace(outcome, timed_out=True)
            if not led.parts:
                return outcome
            if led.unproven > 0.9 * self._allowance and self._looseness > 1:
                self._looseness = 1.0
                continue
            costliest = max(excess, key=excess.__getitem__)
            # Led by that day alone, the plan is often good enough, and far quicker to find.
            if len(led.parts) > 2 and isinstance(other := self._led_by([costliest], relaxed), Led):
                outcome = outcome.with_solution(other.solution)
                if outcome.closed(0, self._allowance):
                    return outcome
            lead = sorted([*lead, costliest])

    def _tightened(self, bound: float, cutoff: float) -> float:
        """The LP's bound with what whole hours add, where that is quick and need not be a proof."""
        problem, operator = self._problem, self._operator
        quick = self._searched and not is_long(problem)
        if not (quick and operator.sets and simulates_machines(problem)):
            return bound
        for days in self._groups:
            allowance = self._allowance * len(days) / len(problem.days)
            month = Month(
                operator.build, problem.on_days(days), operator.settings, operator.watch, allowance
            )
            for cost in month.costs_of_whole_hours():
                if (bound := bound + cost) >= cutoff:
                    return bound
        return bound

    @property
    def _timed_out(self) -> bool:
        return any(part.outcome.timed_out for part in self._solved.values())

    def _led_by(self, lead: list[int], relaxed: Relaxation) -> Led | Outcome:
        """Let these days decide what is shared. If they have no operation, their outcome."""
        first, given = self._lead(lead, relaxed, self._problem)
        if first.best is None:
            return first
        others = [day for day in range(len(self._groups)) if day not in lead]
        parts = {day: self._part([day], given) for day in others}
        outcomes = [first, *(part.outcome for part in parts.values())]
        unproven = sum(each.best.objective - each.bound for each in outcomes if each.best)
        found = [each.best for each in outcomes if each.best]
        solution = self._joined([*lead, *parts], found) if len(found) == len(outcomes) else None
        return Led(solution, given, parts, unproven)

    def _lead(
        self, lead: list[int], relaxed: Relaxation, problem: Problem
    ) -> tuple[Outcome, ModelSettings]:
        """The outcome of the lead days, and the settings that it gives the others."""
        floor = relaxed.penalty if np.delete(relaxed.penalty_prices, lead).any() else 0.0
        led, settings = problem.on_days(self._days(lead)), ModelSettings(self._built)
        first = self._part(lead, replace(settings, penalty_floor=floor), led).outcome
        if best := first.best:
            floor = max(float(islanding_penalties(led, best.operation.island_load_kw).max()), floor)
            settings = replace(settings, upgraded=best.design.upgraded, penalty_floor=floor)
        return first, settings

    def _days(self, groups: list[int]) -> list[int]:
        return [day for group in groups for day in self._groups[group]]

    def _part(self, groups: list[int], settings: ModelSettings, own: Problem | None = None) -> Part:
        """`own` is the problem of these groups, if it has other terms for running hours."""
        days = self._days(groups)
        own = own or self._problem.on_days(days)
        given = (v.tobytes() if isinstance(v, np.ndarray) else v for v in vars(settings).values())
        key = *days, *given, own.running_cost.tobytes(), own.running_limit_h.tobytes()
        share = min(self._looseness * float(self._day_shares[days].sum()), 1.0)
        allowance = 0.9 * self._allowance * share + own.running_allowance
        known = self._solved.get(key)
        if known and (known.allowance == allowance or known.outcome.closed(0, allowance)):
            return known
        hours = hours_of(days).tolist()
        master, outcome = replace(self._operator, settings=settings).solve(
            own, allowance, by_month=self._searched
        )
        self._islanded.update(hours[hour] for hour in master.islanding.hours)
        rated = master.network and any(limit.kind == "rating" for _, limit in master.network.rows)
        rated = rated or bool(master.outage and master.outage.counts_on_upgrades)
        self._solved[key] = Part(outcome, allowance, bool(rated or master.islanding.hour_of_row))
        return self._solved[key]

    def _joined(self, groups: list[int], found: list[Solution]) -> Solution:
        """The solutions cover these groups, in this order."""
        joined = Operation.joined([each.operation for each in found])
        operation = joined.at(np.argsort(hours_of(self._days(groups))))
        # Each part paid for its own worst penalty, but the plan pays only for the worst of all.
        penalties = islanding_penalties(self._problem, operation.island_load_kw)
        total = self._investment + sum(each.before_penalty for each in found)
        return Solution(found[0].design, operation, total, self._price * float(penalties.max()))

    def _bound(
        self, lead: list[int], parts: dict[int, Part], given: ModelSettings, relaxed: Relaxation
    ) -> tuple[float, dict[int, float]]:
        """A Lagrangian bound, and how much of the gap each other day is to blame for."""
        assert given.upgraded is not None
        bounds, excess = {}, {}
        penalty_price, upgrade_cost = self._price, self._problem.upgrade_cost.copy()
        paid = self._price * given.penalty_floor
        for day, part in parts.items():
            share, shares = float(relaxed.penalty_prices[day]), relaxed.upgrade_prices[day]
            cost = part.outcome.best.objective - paid if part.outcome.best else math.inf
            if part.coupled:
                settings = ModelSettings(self._built, upgrade_cost=shares, penalty_price=share)
                bounds[day] = self._part([day], settings).outcome.bound
                penalty_price, upgrade_cost = penalty_price - share, upgrade_cost - shares
                cost += share * given.penalty_floor + shares @ given.upgraded
            else:
                bounds[day] = part.outcome.bound - paid
            excess[day] = cost - bounds[day] if bounds[day] < math.inf else 0.0
        rest = ModelSettings(self._built)
        if penalty_price != self._price or (upgrade_cost != self._problem.upgrade_cost).any():
            rest = replace(rest, upgrade_cost=upgrade_cost, penalty_price=max(penalty_price, 0.0))
        values = [self._part(lead, rest).outcome.bound, *bounds.values()]
        return (math.inf if math.inf in values else self._investment + sum(values)), excess

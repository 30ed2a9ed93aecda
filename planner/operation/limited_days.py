"""The planning days of a fleet whose `max_running_h` also ties them together."""

from __future__ import annotations

import math
from dataclasses import replace

from planner.decomposition.branch_and_price import Outcome
from planner.decomposition.fleet_relaxation import Relaxation
from planner.decomposition.hour_sharing import HourSharing, Solve
from planner.model.settings import ModelSettings
from planner.operation.planning_days import Led, Part, PlanningDays
from planner.problem.problem import Problem


class LimitedDays(PlanningDays):
    """The lead days decide the upgrades and the penalty, and then all days share the hours.

    The bound shares them again, with those two costs split among the days.
    """

    def _led_by(self, lead: list[int], relaxed: Relaxation) -> Led | Outcome:
        blocks = self._blocks(lead)
        if len(blocks) == 1 and not self._searched:
            return super()._led_by(lead, relaxed)
        most_h = self._problem.running_limit_h + (math.inf if self._searched else 0)
        priced = self._problem.with_running(relaxed.running_price, most_h)
        first, given = self._lead(lead, relaxed, priced)
        if first.best is None:
            return first
        parts: dict[int, Part] = {}

        def solve(n: int, days: Problem) -> Outcome:
            part = self._part(blocks[n], given, days)
            if n and (part.coupled or blocks[n][0] not in parts):
                parts[blocks[n][0]] = part
            return part.outcome

        self._sharing = sharing = self._sharing_among(blocks, solve)
        sharing.run(relaxed.running_price)
        if not sharing.best:
            if self._searched and not (sharing.unsolved or self._timed_out):
                return Outcome(bound=math.inf)  # the dearest price left too many hours
            return Led(None, given, parts, 0.0)
        upgrades = float(self._problem.upgrade_cost @ first.best.design.upgraded)
        solution = self._joined([group for block in blocks for group in block], sharing.best)
        solution = replace(solution, before_penalty=solution.before_penalty + upgrades)
        return Led(solution, given, parts, sharing.cost - sharing.bound)

    def _blocks(self, lead: list[int]) -> list[list[int]]:
        return [lead, *([group] for group in range(len(self._groups)) if group not in lead)]

    def _sharing_among(self, blocks: list[list[int]], solve: Solve) -> HourSharing:
        days = [self._problem.on_days(self._days(block)) for block in blocks]
        return HourSharing(days, solve, 0.9 * self._allowance, exact=not self._searched)

    def _bound(
        self, lead: list[int], parts: dict[int, Part], given: ModelSettings, relaxed: Relaxation
    ) -> tuple[float, dict[int, float]]:
        if not parts and not self._searched:
            return super()._bound(lead, parts, given, relaxed)
        blocks, paid = self._blocks(lead), self._price * given.penalty_floor
        coupled = [group for group, part in parts.items() if part.coupled]
        penalty_prices, upgrade_prices = relaxed.penalty_prices, relaxed.upgrade_prices
        rest = ModelSettings(
            self._built,
            upgrade_cost=self._problem.upgrade_cost - upgrade_prices[coupled].sum(axis=0),
            penalty_price=max(self._price - float(penalty_prices[coupled].sum()), 0.0),
        )

        def solve(n: int, days: Problem) -> Outcome:
            if not n:
                return self._part(lead, rest, days).outcome
            group = blocks[n][0]
            if group not in coupled and not (part := self._part([group], given, days)).coupled:
                best = part.outcome.best
                best = best and replace(best, penalty_cost=best.penalty_cost - paid)
                return replace(part.outcome, best=best, bound=part.outcome.bound - paid)
            own = ModelSettings(
                self._built,
                upgrade_cost=upgrade_prices[group] * (group in coupled),
                penalty_price=float(penalty_prices[group]) * (group in coupled),
            )
            return self._part([group], own, days).outcome

        sharing = self._sharing_among(blocks, solve)
        if not self._searched:
            sharing.run(relaxed.running_price, self._sharing.answers)
        blame = {
            group: math.inf if n in self._sharing.unsolved else 1.0 * (group in coupled)
            for n, [group] in enumerate(blocks[1:], 1)
        }
        return self._investment + sharing.bound, blame

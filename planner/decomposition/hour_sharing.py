"""Shares the machines' `max_running_h` among blocks of days that are solved one at a time.

A price on each running hour comes first, by column generation. That leaves a gap, since hours are
whole. A small integer program then offers each block some hours, and learns from what they cost it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.decomposition.branch_and_price import Outcome, Solution
from planner.model.notation import Model, dot
from planner.plan.decisions import running_h
from planner.problem.problem import Problem
from planner.progress import Watch
from planner.solver.highs import Solver

_MOST_PRICES, _MOST_OFFERS = 14, 40
#: The price moves by at most this factor in the first round, and by its powers after that.
_PRICE_STEP = 1.3
#: Two sums of weighted hours that are nearer than this count as the same.
_SAME_H = 0.05
#: A bound of this many times every known cost is made of prices, and shows that no sharing fits.
_RUINOUS = 100

#: From a block's number, and its days with the terms in them, to its outcome.
Solve = Callable[[int, Problem], Outcome]


class Terms(NamedTuple):
    """What a block is solved under, for each of the problem's `limited` machines."""

    block: int
    price: tuple[float, ...]
    most_h: tuple[float, ...]


@dataclass(frozen=True)
class _Answer:
    """The bound includes the price of the hours, and the solution does not."""

    bound: float
    best: Solution | None
    used_h: Floats


class HourSharing:
    """Unless `exact`, a block is only ever given a price, and nothing is proven."""

    def __init__(
        self,
        blocks: Sequence[Problem],
        solve: Solve,
        allowance: float,
        *,
        exact: bool,
    ) -> None:
        self._blocks, self._solve, self._allowance, self._exact = blocks, solve, allowance, exact
        self._limit_h, self._machines = blocks[0].running_limit_h, range(len(blocks[0].limited))
        self._uncapped = (
            tuple(self._limit_h.tolist()) if exact else (math.inf,) * len(self._limit_h)
        )
        self.answers: dict[Terms, _Answer] = {}
        #: A solution for each block, which together keep the limits; and a bound on any such sum.
        self.best: list[Solution] = []
        self.bound, self._timed_out = -math.inf, False
        self._offers: list[Terms] = []

    @property
    def cost(self) -> float:
        return sum(each.objective for each in self.best) if self.best else math.inf

    @property
    def unsolved(self) -> set[int]:
        solved = {terms.block for terms, answer in self.answers.items() if answer.best}
        return set(range(len(self._blocks))) - solved

    def run(self, price: Floats, hints: Iterable[Terms] = ()) -> None:
        """From a first guess of the price, or from the terms that a like sharing came to."""
        self._ask(hints)
        if not (self.best or self.bound == math.inf):
            self._find_price(price)
        for _ in range(_MOST_OFFERS * self._exact):
            if self._is_done or not self._ask(self._offers):
                break

    @property
    def _is_done(self) -> bool:
        closed = self.bound == math.inf or self.cost - self.bound <= self._allowance
        return closed or self._timed_out or bool(self.unsolved)

    def _find_price(self, price: Floats) -> None:
        least, dearest = self._blocks[0].running_price_range
        price = np.minimum(price, dearest)
        for step in _PRICE_STEP ** np.arange(1, _MOST_PRICES + 1) ** 1.5:
            blocks = [n for n in range(len(self._blocks)) if not self._is_off_at(n, price)]
            asked = [Terms(n, tuple(price.tolist()), self._uncapped) for n in blocks]
            self._ask(asked)
            if self._is_done:
                return
            mixed_cost, wanted, excess_h = self._mix(dearest)
            if mixed_cost - self._dual_value(price) <= self._allowance:
                if excess_h > _SAME_H:  # no price would bring the hours within the limits
                    self.bound = math.inf
                return
            low, high = price / step * (price > least), np.maximum(price, least) * step
            price = wanted.clip(low, high).round(9)

    def _is_off_at(self, block: int, price: Floats) -> bool:
        """A block that ran no limited machine at a lower price will not at this one."""
        return any(
            terms.most_h == self._uncapped and (terms.price <= price).all() and not a.used_h.any()
            for terms, a in self._solved(block)
        )

    def _solved(self, block: int) -> list[tuple[Terms, _Answer]]:
        return [(t, a) for t, a in self.answers.items() if t.block == block and a.best]

    def _dual_value(self, price: Floats) -> float:
        priced = (
            min(a.best.objective + price @ a.used_h for _, a in self._solved(n) if a.best)
            for n in range(len(self._blocks))
        )
        return float(sum(priced) - price @ self._limit_h)

    def _ask(self, all_terms: Iterable[Terms]) -> bool:
        """Solve the blocks under these terms; False if none of them is new."""
        new = [terms for terms in all_terms if terms not in self.answers]
        for terms in new:
            price = np.array(terms.price)
            days = self._blocks[terms.block].with_running(price, np.array(terms.most_h))
            outcome, used_h = self._solve(terms.block, days), 0 * price
            if best := outcome.best:
                used_h = running_h(days, best.operation)
                best = replace(best, before_penalty=best.before_penalty - float(price @ used_h))
            self.answers[terms] = _Answer(outcome.bound, best, used_h)
            self._timed_out |= outcome.timed_out
        if new and not self.unsolved:
            self._choose()
            self._offers = self._bound_and_offers() if self._exact else []
        elif any(self.answers[t].bound == math.inf and t.most_h == self._uncapped for t in new):
            self.bound = math.inf
        return bool(new)

    def _choice_model(self) -> tuple[Model, list[Solution], list[int]]:
        """Each block takes one of its solutions. Also returns those, and the block of each."""
        known = [(t.block, a.best, a.used_h) for t, a in self.answers.items() if a.best]
        blocks, solutions, used_h = (list(each) for each in zip(*known, strict=True))
        m = pyo.ConcreteModel()
        m.taken = pyo.Var(range(len(known)), domain=pyo.Binary)
        m.excess_h = pyo.Var(self._machines, bounds=(0, 0))
        taken = list(m.taken.values())
        m.one_each = pyo.Constraint(
            range(len(self._blocks)), rule=lambda _, n: dot(np.equal(blocks, n) * 1.0, taken) == 1
        )
        m.within_limit = pyo.Constraint(
            self._machines,
            rule=lambda m, u: (
                dot(np.array(used_h)[:, u], taken) - m.excess_h[u] <= float(self._limit_h[u])
            ),
        )
        m.cost = pyo.Objective(expr=dot([each.objective for each in solutions], taken))
        return m, solutions, blocks

    def _mix(self, dearest: Floats) -> tuple[float, Floats, float]:
        """The cost of the best mix of the known solutions, its dual prices and its excess hours."""
        solver = Solver(m := self._choice_model()[0])
        solver.set_bounds(solver.place(m.excess_h), 0, np.inf)
        solver.set_costs(solver.place(m.excess_h), dearest)
        solver.solve_relaxed(Watch())
        price = (-solver.duals()[solver.place(m.within_limit)]).clip(0, dearest)
        return solver.objective, price, float(solver.values(m.excess_h).sum())

    def _choose(self) -> None:
        m, solutions, blocks = self._choice_model()
        if (solver := Solver(m)).solve_integer(Watch(), 0.0, self._allowance / 50).solved:
            taken = np.flatnonzero(solver.values(m.taken) > 0.5).tolist()
            self.best = [solutions[n] for n in sorted(taken, key=blocks.__getitem__)]

    def _bound_and_offers(self) -> list[Terms]:
        """The hours that look best for each block, if it costs no more than is proven of it."""
        m = pyo.ConcreteModel()
        m.whole, m.cuts = pyo.VarList(domain=pyo.NonNegativeIntegers), pyo.ConstraintList()
        m.block_cost = pyo.Var(range(len(self._blocks)))
        m.given_h = pyo.Var(range(len(self._blocks)), self._machines)
        for n in range(len(self._blocks)):
            if not self._add_block(m, n):
                return []
        for u in self._machines:
            m.cuts.add(dot(1, list(m.given_h[:, u])) <= float(self._limit_h[u]))
        m.cost = pyo.Objective(expr=dot(1, list(m.block_cost.values())))
        found = (solver := Solver(m)).solve_integer(Watch(), 0.0, self._allowance / 50)
        dearest = max(abs(a.best.objective) for a in self.answers.values() if a.best)
        ruinous = found.bound > _RUINOUS * len(self._blocks) * (dearest + 1) and not self.best
        self.bound = math.inf if ruinous else max(self.bound, found.bound)
        if not found.solved:
            return []
        given_h = solver.values(m.given_h).reshape(len(self._blocks), -1)
        least = solver.values(m.block_cost) + self._allowance / len(self._blocks) / 4
        return [
            Terms(n, (0.0,) * len(hours), tuple((hours + _SAME_H / 5).round(3).tolist()))
            for n, hours in enumerate(given_h)
            if not any(
                a.best and a.best.objective <= least[n] and (a.used_h <= hours + 1e-6).all()
                for _, a in self._solved(n)
            )
        ]

    def _add_block(self, m: Model, n: int) -> bool:
        """Each answer bounds the block's cost, unless it is given more hours than that one had."""
        weights, cost = self._blocks[n].weight[::24], m.block_cost[n]
        given_h, most_h = list(m.given_h[n, :]), np.minimum(self._limit_h, 24 * weights.sum())
        for hours in given_h:
            daily = [m.whole.add() for _ in weights]
            for each in daily:
                each.setub(24)
            m.cuts.add(hours - dot(weights, daily) == 0)
        own = [
            (t, a.bound) for t, a in self.answers.items() if t.block == n and a.bound > -math.inf
        ]
        priced = [(t.price, bound) for t, bound in own if t.most_h == self._uncapped]
        if not priced:
            return False
        for price, bound in priced:
            m.cuts.add(cost + dot(price, given_h) >= bound)
        floor = max(bound - float(price @ most_h) for price, bound in priced)
        for terms, bound in own:
            if terms.most_h != self._uncapped and bound > floor:
                more = [m.whole.add() for _ in given_h]
                for hours, cap_h, has_more in zip(given_h, terms.most_h, more, strict=True):
                    has_more.setub(1)
                    m.cuts.add(hours >= (cap_h + _SAME_H) * has_more)
                if bound == math.inf:
                    m.cuts.add(dot(1, more) >= 1)
                else:
                    m.cuts.add(cost + dot(bound - floor, more) >= bound)
        return True

"""Brings days that have been run within each machine's `max_running_h`, at little cost.

Days are run again one at a time, at a rising price on each running hour. Every day stays secure,
so the hours that security needs go last. If hours are then left over, the price falls again.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.decomposition.branch_and_price import relax
from planner.errors import NoPlanError
from planner.operation.operator import Operated, Operator
from planner.operation.year import Days, Year
from planner.plan.decisions import running_h
from planner.problem.problem import Problem

_PRICE_STEP, _GREATEST_STEP = 1.25, 4.0
#: A price is given up if, after each so many days, it promises less than this share of the aim.
_SAMPLE_DAYS, _WORTHWHILE = 20, 0.2
_ROUNDING_H = 1e-6


class TooManyHoursError(NoPlanError):
    """A fleet needs `daily_h` (days, limited machines), which add up to more than its limits."""

    def __init__(self, message: str, daily_h: Floats | None = None) -> None:
        super().__init__(message)
        self.daily_h = np.zeros((0, 0)) if daily_h is None else daily_h


def hours_needed(problem: Problem, needed_h: Floats) -> str:
    """Which machines run for longer than their case allows, and what to change."""
    specs = [problem.assets[u].spec for u in problem.limited]
    clauses, settings = [], []
    for name, spec in {spec.name: spec for spec in specs}.items():
        own_h = needed_h[[each.name == name for each in specs]]
        if own_h.max() > spec.yearly_running_h + _ROUNDING_H:
            shared = f" between its {len(own_h)} copies" * (len(own_h) > 1)
            clauses.append(
                f"{name} must be on for {math.ceil(own_h.sum() - _ROUNDING_H):,} h a year{shared},"
                f" but has max_running_h = {spec.max_running_h:g}"
            )
            settings.append(f"units.{name}.max_running_h to {math.ceil(own_h.max() - _ROUNDING_H)}")
    return (
        f"{'; '.join(clauses)}. Raise {' and '.join(settings)}, or offer another machine, or a"
        " battery that forms the grid"
    )


def dual_price(operator: Operator, days: Problem) -> Floats:
    """What a running hour is worth on these days, in their linear relaxation."""
    master = operator.build(days, operator.given(smooth=False).settings)
    allowance = operator.allowance_of(days) / 10
    solved = relax(master, operator.watch, 0.0, allowance, math.inf) < math.inf
    return np.maximum(master.running_price() if solved else 0, days.running_price_range[0])


def fit_running_hours(year: Year, done: Days, price: Floats) -> None:
    """Change `done`, which was run at `price`. Raises `TooManyHoursError` if it cannot fit."""
    fitting = _Fitting(year, done)
    fitting.spend(fitting.save(price))


class _Fitting:
    def __init__(self, year: Year, done: Days) -> None:
        self._year, self._done, self._problem = year, done, year.problem
        self._least, self._dearest = year.problem.running_price_range
        self._daily_h = np.array([self._hours(done[day]) for day in sorted(done)])
        self._random = random.Random(0)
        #: The hours that all days would gain at the last price, to judge by those that were run.
        self._promised_h = 0.0

    @staticmethod
    def _hours(day: Operated) -> Floats:
        assert day.operation is not None
        return running_h(day.problem, day.operation)

    @property
    def _spare_h(self) -> Floats:
        return self._problem.running_limit_h - self._daily_h.sum(axis=0)

    @property
    def _over(self) -> Flags:
        return self._spare_h < -_ROUNDING_H

    def save(self, price: Floats) -> Floats:
        """Raise the price until the days fit, and return it."""
        step = _PRICE_STEP
        while self._over.any():
            excess_h = -self._spare_h.clip(max=0).sum()
            last = bool((price >= self._dearest)[self._over].all())
            # Where that no longer helps, the other machines must make room to take over.
            price = np.minimum(price * np.where(self._over | last, step, 1), self._dearest)
            final = bool((price >= self._dearest).all())
            days = np.asarray(self._daily_h[:, self._over | last].any(axis=1))
            saved_h = math.fsum(self._saved_h(days, price, excess_h * (not final), last=last))
            if final and not saved_h:
                message = hours_needed(self._problem, self._daily_h.sum(axis=0))
                raise TooManyHoursError(message, self._daily_h)
            step = self._next_step(step, excess_h)
        return price

    def _saved_h(self, days: Flags, price: Floats, aim_h: float, *, last: bool) -> Iterator[float]:
        gains: list[float] = []
        for day in self._while_worthwhile(days, gains, aim_h):
            over, own_h = self._over, self._daily_h[day]
            found = self._again(day, price, np.where(over, np.inf, own_h + self._spare_h))
            saved_h = own_h - self._hours(found) if found else 0 * own_h
            gain = float(np.minimum(saved_h, -self._spare_h)[over].sum())
            if found and (gain > 0 or (last and saved_h.min() >= 0 < saved_h.sum())):
                self._take(day, found)
                gains.append(gain)
                yield max(gain, float(saved_h.sum()))
            if not self._over.any():
                return

    def spend(self, price: Floats) -> None:
        """Lower the price for as long as the spare hours could save more than the allowance."""
        allowance, step = self._year.operator.allowance_of(self._problem) / 2, _PRICE_STEP
        weights = self._problem.weight[::24]

        def wanted() -> Flags:
            worth = self._spare_h * price * (price > self._least)
            return np.asarray((worth > allowance) & (self._spare_h >= weights.min()))

        while (lowered := wanted()).any():
            price = np.maximum(price / np.where(lowered, step, 1), self._least)
            days = np.asarray((self._daily_h[:, lowered] < 24 * weights[:, None]).any(axis=1))
            gains: list[float] = []
            spare_h = self._spare_h[lowered].sum()
            for day in self._while_worthwhile(days, gains, spare_h):
                found = self._again(day, price, self._daily_h[day] + self._spare_h)
                if found and (gain := (self._hours(found) - self._daily_h[day])[lowered].sum()) > 0:
                    self._take(day, found)
                    gains.append(gain)
                if (self._spare_h[lowered] < weights.min()).all():
                    break
            step = self._next_step(step, spare_h)

    def _while_worthwhile(self, marked: Flags, gains: list[float], aim_h: float) -> Iterator[int]:
        """The days in any order, so that the first few tell what all of them would gain."""
        days, self._promised_h = np.flatnonzero(marked).tolist(), 0.0
        for count, day in enumerate(self._random.sample(days, len(days)), 1):
            yield day
            self._promised_h = sum(gains) * len(days) / count
            if not count % _SAMPLE_DAYS and self._promised_h < _WORTHWHILE * aim_h:
                return

    def _next_step(self, step: float, aim_h: float) -> float:
        """The price moves ever faster while it has little effect."""
        telling = self._promised_h > _WORTHWHILE * aim_h
        return _PRICE_STEP if telling else min(step**2, _GREATEST_STEP)

    def _again(self, day: int, price: Floats, most_h: Floats) -> Operated | None:
        self._year.operator.watch.say(f"Fitting the running hours to max_running_h: day {day + 1}")
        return self._year.with_running(price, most_h + _ROUNDING_H / 2).again(self._done, day)

    def _take(self, day: int, found: Operated) -> None:
        self._done[day], self._daily_h[day] = found, self._hours(found)

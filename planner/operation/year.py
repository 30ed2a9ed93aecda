"""Run a fleet through consecutive days as one history, on as many workers as there are.

Every other day is run alone, as a cycle. Each day between is then run from where the day before
ended to where the day after begins. Stretches of the year can so be run in any order or at once.

Where the bill ties a month's days together, a stretch is a month, and is first run as a whole.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Floats
from planner.errors import NoPlanError, SolverError
from planner.jobs.parallel import Workers, run_jobs
from planner.operation.operator import Operated, Operator
from planner.operation.window import between, joined, operate, operate_each_day
from planner.plan.decisions import hourly_costs, islanding_penalties
from planner.plan.marginal_bill import with_rest_of_month
from planner.problem.problem import Problem, hours_of

STRETCH_DAYS = 15
#: A day that cannot join its neighbours is run together with so many days on either side.
_WIDENINGS = (1, 3, 7)
_PATIENCE = 4

#: Each real day's operation, by its number from 0.
Days = dict[int, Operated]


@dataclass(frozen=True, eq=False)
class Year:
    """`problem` has every real day. `known` are days that were planned as they are."""

    problem: Problem
    operator: Operator
    known: Mapping[int, Operated]
    #: False if the case's days do not follow each other.
    joins: bool = True
    by_month: bool = False

    @property
    def stretches(self) -> Sequence[Sequence[int]]:
        """Months; or runs that begin and end with a day run alone, with a seam between two."""
        count = len(self.problem.days)
        if self.by_month:
            return self.problem.months()
        if not self.joins:
            return [range(n, min(n + STRETCH_DAYS, count)) for n in range(0, count, STRETCH_DAYS)]
        last = max(count - 2 - count % 2, 0)
        firsts = range(0, last + 1, STRETCH_DAYS + 1)
        return [range(first, min(first + STRETCH_DAYS, last + 1)) for first in firsts]

    def run(self, workers: Workers | None) -> Days:
        """Every day. They follow from each other only if all have an operation."""
        done, unjoined, count = Days(), list[int](), len(self.problem.days)
        jobs, say = {days[0]: (self, days) for days in self.stretches}, self.operator.watch.say
        for _, (operated, left) in run_jobs(_run_stretch, jobs, workers, say):
            done, unjoined = done | operated, unjoined + left
            seams = [day for day in range(1, count - 1) if day not in done]
            ready = [day for day in seams if day - 1 in done and day + 1 in done]
            unjoined += [day for day in ready if not self._fill(done, day)]
            say(f"Operating the real days: {len(done)} of {count}")
        unjoined += [day for day in range(count) if day not in done and not self._fill(done, day)]
        before = dict(done)
        for day in sorted(set(unjoined)) if all(day.operation for day in done.values()) else ():
            if done[day] is before[day]:  # else it was joined along with another
                self._join(done, day)
        return done

    def alone(self, day: int) -> Operated:
        return self.known.get(day) or self._operate(self.problem.on_days([day]))

    def stretch(self, days: Sequence[int]) -> tuple[Days, list[int]]:
        """Each day's operation, and the days that do not yet follow from their neighbours."""
        if self.by_month:
            return self._month(days)
        done = {day: self.alone(day) for day in days[:: 1 + self.joins]}
        return done, [day for day in days if day not in done and not self._fill(done, day)]

    def _month(self, days: Sequence[int]) -> tuple[Days, list[int]]:
        """The month ends where it began, so its last day has yet to join the next month."""
        month, operator = replace(self.problem.on_days(days), continuous=self.joins), self.operator
        start, unjoined = operator.cheapest(month, by_month=True), [days[-1]] * self.joins
        if start is None:
            problem = replace(self.problem, rest_of_month=operator.planned_bill)
            done, left = replace(self, problem=problem, known={}, by_month=False).stretch(days)
            return done, left + unjoined
        done = Days()
        with suppress(SolverError):  # the days are then run alone
            done |= {days[n]: found for n, found in operate_each_day(operator, month, start)}
        for n, day in enumerate(days):
            if day not in done or done[day].operation is None:
                done[day] = self._operate(with_rest_of_month(month, start.grid_kw).on_days([n]))
                unjoined += [day] * self.joins
        return done, unjoined

    def _fill(self, done: Days, day: int) -> bool:
        """Run the day between its neighbours. If that fails, run it alone and return False."""
        if not (filled := self._rerun(done, [day])):
            done[day] = self.alone(day)
        return filled

    def _join(self, done: Days, day: int) -> None:
        """Run a day that has not joined its neighbours again, with more and more of them."""
        count = len(self.problem.days)
        for width in _WIDENINGS:
            window = [(day + step) % count for step in range(-width, width + 1)]
            if self._rerun(done, window if len(window) < count - 1 else range(count)):
                return
        raise NoPlanError(
            f"Day {day + 1} can be run securely alone, but no way was found to run it on from the"
            " days round it. Relax ramp limits, min_up_h or min_down_h, or offer more storage."
        )

    def improve(self, done: Days, dearest_first: Sequence[int]) -> None:
        """Run days again with their two neighbours, for as long as that saves anything."""
        count, fruitless = len(self.problem.days), 0
        for day in dearest_first if self.joins and count > 4 else ():
            window, trial = [(day + step) % count for step in (-1, 0, 1)], dict(done)
            before = self._cost(done, window)
            saves = self._rerun(trial, window) and (
                self._cost(trial, window) < before - 3 * self.operator.allowance
            )
            done |= trial if saves else {}
            fruitless = 0 if saves else fruitless + 1
            if fruitless == _PATIENCE:
                return

    def _cost(self, done: Days, days: Sequence[int]) -> float:
        """Of these days and the next, each with a weight of 1, and with their worst penalty."""
        days = [*days, (days[-1] + 1) % len(self.problem.days)]
        window = replace(self.problem.on_days(days), continuous=True)
        operation = joined(window, [done[day] for day in days])[1]
        worst = max(
            islanding_penalties(window, operation.island_load_kw).max(),
            self.operator.settings.penalty_floor,
        )
        running = np.sum(hourly_costs(window, self.operator.design, operation))
        return float(running + window.grid.islandings_per_year * worst / window.weight.mean())

    def with_running(self, price: Floats, most_h: Floats) -> Year:
        return replace(self, problem=self.problem.with_running(price, most_h))

    def again(self, done: Days, day: int) -> Operated | None:
        """Another operation of one day, which fits in with the others as they are."""
        return trial[day] if self._rerun(trial := dict(done), [day]) else None

    def _rerun(self, done: Days, days: Sequence[int]) -> bool:
        count, year = len(self.problem.days), self.problem
        if year.tied_by_bill:
            imports_kw = [run.grid_kw for day in range(count) if (run := done[day].operation)]
            year = with_rest_of_month(year, np.concatenate(imports_kw))
        window = replace(year.on_days(days), continuous=self.joins)
        if self.joins and len(days) < count:
            sides = [done.get(day % count) for day in (days[0] - 1, days[-1] + 1)]
            operations = [side.operation for side in sides if side and side.operation]
            if len(operations) < 2:
                return False
            window = between(self.operator, window, *operations)
        found = self._operate(window)
        for n, day in enumerate(days):
            if found.operation:
                done[day] = Operated(found.problem.on_days([n]), found.operation.at(hours_of([n])))
        return found.operation is not None

    def _operate(self, window: Problem) -> Operated:
        try:
            return operate(self.operator, window)
        except SolverError:
            return Operated(window, None)


def _run_stretch(job: tuple[Year, Sequence[int]]) -> tuple[Days, list[int]]:
    year, days = job
    return replace(year, operator=year.operator.warm_started()).stretch(days)

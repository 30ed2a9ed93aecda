"""Run a fleet through consecutive days as one history.

Every other day is run alone, as a cycle. Each day between is then run from where the day before
ended to where the day after begins. Stretches of the year can so be run in any order or at once.

Where the bill ties a month's days together, a stretch is a month, and is first run as a whole.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from planner.errors import NoPlanError, SolverError
from planner.methods.daily_operation import OperatedDay, Operator
from planner.methods.month_search import search_month
from planner.plan.decisions import Design, Operation, hourly_costs, islanding_penalties, units_on
from planner.plan.marginal_bill import with_rest_of_month
from planner.plan.plan import BASELINE
from planner.plan.stored_energy import drawn_kw
from planner.problem.boundary import BoundaryConditions
from planner.problem.problem import Problem, hours_of

STRETCH_DAYS = 15
#: A day that cannot join its neighbours is run together with so many days on either side.
_WIDENINGS = (1, 3, 7)
_PATIENCE = 4


@dataclass(frozen=True, eq=False)
class YearRunner:
    """`year` has every real day. `known` are days that were planned as they are, by number."""

    year: Problem
    operator: Operator
    with_losses: bool
    known: Mapping[int, OperatedDay]
    #: False if the case's days do not follow each other.
    joins: bool = True
    may_run_months: bool = True

    @property
    def by_month(self) -> bool:
        """A baseline's month is often a plain linear program, and far quicker than its days."""
        return self.may_run_months and (self.year.tied_by_bill or self.operator.method == BASELINE)

    @property
    def stretches(self) -> Sequence[Sequence[int]]:
        """Months; or runs that begin and end with a day run alone, with a seam between two."""
        count = len(self.year.days)
        if self.by_month:
            return self.year.months()
        if not self.joins:
            return [range(n, min(n + STRETCH_DAYS, count)) for n in range(0, count, STRETCH_DAYS)]
        last = max(count - 2 - count % 2, 0)
        firsts = range(0, last + 1, STRETCH_DAYS + 1)
        return [range(first, min(first + STRETCH_DAYS, last + 1)) for first in firsts]

    def alone(self, day: int) -> OperatedDay:
        return self.known.get(day) or self._run(self.year.on_days([day]))

    def stretch(self, days: Sequence[int]) -> tuple[dict[int, OperatedDay], list[int]]:
        """Each day's operation, and the days that do not yet follow from their neighbours."""
        if self.by_month:
            return self._month(days)
        done = {day: self.alone(day) for day in days[:: 1 + self.joins]}
        between = [day for day in days if day not in done]
        return done, [day for day in between if not self.fill(done, day)]

    def _month(self, days: Sequence[int]) -> tuple[dict[int, OperatedDay], list[int]]:
        """The month ends where it began, so its last day has yet to join the next month."""
        month = replace(self.year.on_days(days), continuous=self.joins)
        switching, last = self.operator.for_month(month), [days[-1]] * self.joins
        best = search_month(switching).best
        if best is None:
            year = replace(self.year, rest_of_month=switching.apart.rest_of_month)
            done, apart = replace(self, year=year, known={}, may_run_months=False).stretch(days)
            return done, apart + last
        is_baseline = self.operator.method == BASELINE
        lossy = (
            self._under_losses(month, best.operation) if is_baseline and self.with_losses else None
        )
        month, operation = lossy or (self._ready(month, best.operation), best.operation)
        done = {
            day: OperatedDay(month.on_days([n]), operation.at(hours_of([n])).rounded())
            for n, day in enumerate(days)
        }
        if lossy:
            return done, last
        apart = []
        for n, day in enumerate(days):
            problem, start = done[day].problem, done[day].operation
            before, after = (done[days[(n + by) % len(days)]].operation for by in (-1, 1))
            if self.joins and before and after:
                problem = replace(
                    problem, continuous=True, boundary=self._neighbours(before, after)
                )
            assert start is not None
            done[day] = self._finish(problem, self.operator.tidied(problem, start).rounded())
            if done[day].operation is None:
                done[day] = self._run(month.on_days([n]))
                apart += [day] * self.joins
        return done, apart + last

    def _under_losses(
        self, month: Problem, operation: Operation
    ) -> tuple[Problem, Operation] | None:
        """Run the month again with its last losses. For a cost alone, two rounds will do."""
        from planner.methods.settling.hours import FleetHours

        fleet = FleetHours(month, self._design.built, with_losses=True)
        for _ in range(2):
            flow = fleet.flow(fleet.decisions(operation))
            if flow is None or np.isnan(flow.loss_kw).any():
                return None
            month = replace(month, corrections=flow.corrections())
            if (best := search_month(self.operator.for_month(month)).best) is None:
                return None
            operation = best.operation
        return month, operation

    def _ready(self, month: Problem, operation: Operation) -> Problem:
        if not self.with_losses:
            return with_rest_of_month(month, operation.grid_kw)
        from planner.methods.settling.day import ready_to_settle

        return ready_to_settle(month, self._design.built, operation, with_losses=True)

    def fill(self, done: dict[int, OperatedDay], day: int) -> bool:
        """Run the day between its neighbours. If that fails, run it alone and return False."""
        if self._rerun(done, [day]):
            return True
        done[day] = self.alone(day)
        return False

    def join(self, done: dict[int, OperatedDay], day: int) -> None:
        """Run a day that has not joined its neighbours again, with more and more of them."""
        count = len(self.year.days)
        for width in _WIDENINGS:
            window = [(day + step) % count for step in range(-width, width + 1)]
            if self._rerun(done, window if len(window) < count - 1 else range(count)):
                return
        raise NoPlanError(
            f"Day {day + 1} can be run securely alone, but no way was found to run it on from the"
            " days round it. Relax ramp limits, min_up_h or min_down_h, or offer more storage."
        )

    def improve(self, done: dict[int, OperatedDay], dearest_first: Sequence[int]) -> None:
        """Run days again with their two neighbours, for as long as that saves anything."""
        count, fruitless = len(self.year.days), 0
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

    def _cost(self, done: Mapping[int, OperatedDay], days: Sequence[int]) -> float:
        """Of these days and the next, each with a weight of 1, and with their worst penalty."""
        days = [*days, (days[-1] + 1) % len(self.year.days)]
        problem = replace(self.year.on_days(days), continuous=True)
        operation = Operation.joined([found for day in days if (found := done[day].operation)])
        worst = max(
            islanding_penalties(problem, operation.island_load_kw).max(),
            self.operator.terms.penalty_floor,
        )
        running = np.sum(hourly_costs(problem, self._design, operation))
        return float(running + problem.grid.islandings_per_year * worst / problem.weight.mean())

    @property
    def _design(self) -> Design:
        terms = self.operator.terms
        assert terms.built is not None
        assert terms.upgraded is not None
        return Design(terms.built, terms.upgraded)

    def _rerun(self, done: dict[int, OperatedDay], days: Sequence[int]) -> bool:
        count, year = len(self.year.days), self.year
        if year.tied_by_bill:
            imports_kw = [run.grid_kw for day in range(count) if (run := done[day].operation)]
            year = with_rest_of_month(year, np.concatenate(imports_kw))
        problem = replace(year.on_days(days), continuous=True)
        if len(days) < count:
            sides = [done.get(day % count) for day in (days[0] - 1, days[-1] + 1)]
            operations = [side.operation for side in sides if side and side.operation]
            if len(operations) < 2:
                return False
            problem = replace(problem, boundary=self._neighbours(*operations))
        found = self._run(problem)
        for n, day in enumerate(days if found.operation else ()):
            assert found.operation is not None
            done[day] = OperatedDay(found.problem.on_days([n]), found.operation.at(hours_of([n])))
        return found.operation is not None

    def _neighbours(self, before: Operation, after: Operation) -> BoundaryConditions:
        both = Operation.joined([before, after])
        drawn_kwh = drawn_kw(before.output_kw, self.year.per_asset("efficiency"))[:, -1]
        stores = self.year.per_asset("storage_kwh")[:, 0] > 0
        levels_kwh = (before.level_kwh[:, -1] - drawn_kwh) * stores, after.level_kwh[:, 0]
        on = units_on(self.year, self._design, both)
        return BoundaryConditions(on, both.output_kw, np.column_stack(levels_kwh))

    def _run(self, days: Problem) -> OperatedDay:
        return self._finish(days, self.operator.operate(days))

    def _finish(self, days: Problem, operation: Operation | None) -> OperatedDay:
        if operation is None or not (self.with_losses or self.operator.simulates):
            return OperatedDay(days, operation)
        from planner.methods.settling.day import settle_day

        try:
            return settle_day(self.operator, days, operation, with_losses=self.with_losses)
        except SolverError:
            return OperatedDay(days, None)

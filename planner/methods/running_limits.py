"""What to do, and what to say, when `max_running_h` stands in the way of a plan."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dynamics.arrays import Floats
from planner.errors import NoPlanError, listing
from planner.methods import certified
from planner.methods.fleet_search import a_unit_never_harms
from planner.operation.running_hours import TooManyHoursError, hours_needed
from planner.plan.decisions import running_h
from planner.plan.plan import Plan
from planner.problem.days import Day, single_out
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch

#: The fewest hours are sought to each of these gaps in turn, for so many seconds.
_TRIES = ((5e-3, 20), (0.2, 60))
_MOST_OVERRUNS, _JOINING_DAYS = 8, 2
#: A fleet that is chosen again after its year has overrun gets this share of its hours.
_FEWER = 0.7


def _names(problem: Problem) -> str:
    return listing(dict.fromkeys(problem.assets[u].spec.name for u in problem.limited))


def always_on(problem: Problem, method: str) -> str:
    return (
        f"The method {method} keeps every machine on in every hour, so it cannot meet the"
        f" max_running_h of {_names(problem)}. Use --method certified, or remove that key."
    )


def too_few_hours(problem: Problem, watch: Watch) -> str | None:
    """Why there is no plan, if there is one with the limits lifted and every hour made dear."""
    limit_h, dearest = problem.running_limit_h, problem.running_price_range[1].max()
    # The machine with the most hours to give is asked first.
    lifted = problem.with_running(dearest * (2 - limit_h / (limit_h.max() + 1)), limit_h + np.inf)
    every = np.ones(len(problem.assets), dtype=bool) if a_unit_never_harms(problem) else None
    for gap, seconds in _TRIES:
        found = certified.solve(replace(lifted, fleet=every), gap, watch.share(1, seconds))
        if found.outcome.best or not found.outcome.timed_out:
            break
    if (best := found.outcome.best) is None:
        if not found.outcome.timed_out:
            return None
        return (
            f"No plan exists, and time ran out finding why. The max_running_h of {_names(problem)}"
            " may be too low: raise it, or remove it to see the hours that a plan uses."
        )
    needed_h = running_h(problem, best.operation)
    if (needed_h <= problem.with_running().running_limit_h + 1e-6).all():
        return "No plan was found within max_running_h, though one exists. Raise it a little."
    needed = hours_needed(problem, needed_h)
    return f"No plan meets max_running_h. With every candidate on offer, {needed}."


@dataclass
class Overruns:
    """The fleets whose real year needed too many hours. The planning days then get fewer."""

    count: int = 0
    _errors: dict[bytes, TooManyHoursError] = field(default_factory=dict)
    _most_h: Floats | None = None

    def unless_known(self, plan: Plan) -> Plan:
        """A fleet that has overrun is not run again."""
        if error := self._errors.get(plan.design.built.tobytes()):
            raise error
        return plan

    def next_days(self, plan: Plan, error: TooManyHoursError) -> Problem:
        """The planning days, with the real ones whose hours they most understate."""
        problem, fleet = plan.problem, plan.design.built.tobytes()
        self.count += 1
        if plan.design.built.all() or self.count > _MOST_OVERRUNS:
            offered = "With every candidate on offer" if plan.design.built.all() else "At best"
            raise NoPlanError(f"No plan meets max_running_h on the real days. {offered}, {error}.")
        limit_h, needed_h = problem.with_running().running_limit_h, error.daily_h.sum(axis=0)
        over = needed_h > limit_h + 1e-6
        share = _FEWER if fleet in self._errors else limit_h / needed_h.clip(min=1e-6)
        fewer_h = running_h(problem, plan.operation) * share
        self._most_h = np.where(over, fewer_h, limit_h if self._most_h is None else self._most_h)
        self._errors[fleet] = error

        weights, days = plan.case.weights, problem.days
        understated_h = error.daily_h[:, over].sum(axis=1)
        planned_h = plan.operation.responding[problem.limited[over]].sum(axis=0).reshape(-1, 24)
        for day, hours in zip(days, planned_h.sum(axis=1), strict=True):
            understated_h[list(day.represents)] -= hours * weights[list(day.represents)]
        worst = [n for n in np.argsort(-understated_h).tolist() if Day.real(n) not in days]
        for real in worst[:_JOINING_DAYS]:
            days = single_out(days, real) if understated_h[real] > 0 else days
        return Problem(plan.case, days)

    def plan(self, days: Problem, plan_days: Callable[[Problem], Plan]) -> Plan:
        """If the fewer hours leave no plan, the largest fleet may still fit the real days."""
        if self._most_h is None or days.fleet is not None:
            return plan_days(days)
        if self.count < _MOST_OVERRUNS:
            try:
                return plan_days(days.with_running(most_h=self._most_h))
            except OutOfTimeError:
                raise
            except NoPlanError:
                pass
        plan = plan_days(days)  # if this has none, it says why
        if plan.design.built.tobytes() in self._errors:
            with suppress(NoPlanError):
                return plan_days(replace(days, fleet=np.ones(len(days.assets), dtype=bool)))
        return plan

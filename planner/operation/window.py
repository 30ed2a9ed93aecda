"""The one way to operate a fixed fleet through a window of hours, between boundary conditions.

The linear model is solved, and its schedule is tidied. It is then corrected by successive
linearisation until its losses balance, and until every hour passes in simulation.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from planner.operation.after_islanding import with_secure_island
from planner.operation.linearisation import corrected
from planner.operation.operator import Operated, Operator
from planner.operation.tidying import tidy
from planner.plan.decisions import Operation, running_h, units_on
from planner.plan.marginal_bill import with_rest_of_month
from planner.plan.stored_energy import drawn_kw
from planner.problem.boundary import BoundaryConditions, LossCorrections
from planner.problem.problem import Problem, hours_of
from planner.simulated.hours import FleetHours


def operate(
    operator: Operator,
    window: Problem,
    start: Operation | None = None,
    *,
    may_upgrade: bool = False,
    passes: bool = False,
) -> Operated:
    """With a `start`, the linear model has been solved. Say if that `passes` in simulation."""
    found = _on_grid(operator, window, start, may_upgrade, passes)
    if not (operator.simulates(window) and window.case.events_after_islanding):
        return found
    plan_again = partial(_on_grid, window=window, start=None, may_upgrade=may_upgrade, passes=False)
    return with_secure_island(operator, found, plan_again)


def _on_grid(
    operator: Operator, window: Problem, start: Operation | None, may_upgrade: bool, passes: bool
) -> Operated:
    """All but the simulation of the hours after an islanding."""
    solved = start or operator.cheapest(window)
    if solved is None:
        return Operated(window, None)
    operation = tidy(operator, window, solved, smooth=start is None)
    if (passes and operation is start) or not (operator.with_losses or operator.simulates(window)):
        return Operated(window, operation.rounded(), operator.settings.upgraded)
    return corrected(operator, window, operation.rounded(), may_upgrade=may_upgrade)


def operate_each_day(
    operator: Operator,
    window: Problem,
    start: Operation,
    order: Iterable[int] | None = None,
    *,
    may_upgrade: bool = False,
) -> Iterator[tuple[int, Operated]]:
    """Finish a solution of several days one at a time, under its peaks and between its days."""
    count, grid_kw = len(window.days), start.grid_kw
    if window.tied_by_bill and operator.with_losses:
        flow = power_flow(operator, window, start)
        grid_kw = grid_kw + (np.nan_to_num(flow.loss_kw) - window.loss_kw if flow else 0)
    passing = [False] * count
    if operator.simulates(window) and not operator.with_losses:  # far quicker than day by day
        fleet = FleetHours(window, operator.design.built, with_losses=False)
        reasons = fleet.judge(start.rounded()).by_hour
        passing = [not any(reasons[24 * n : 24 * n + 24]) for n in range(count)]
    by_day = with_rest_of_month(window, grid_kw)
    days = [start.at(hours_of([n])) for n in range(count)]
    spare_h = window.running_limit_h - running_h(window, start)
    for n in range(count) if order is None else order:
        day = by_day.on_days([n])
        own_h = running_h(day, days[n])
        day = day.with_running(day.running_price, own_h + spare_h.clip(min=0) + 1e-7)
        if window.continuous:
            day = between(operator, day, days[n - 1], days[(n + 1) % count])
        found = operate(operator, day, days[n], may_upgrade=may_upgrade, passes=passing[n])
        if found.operation:
            days[n], operator = found.operation, operator.given(upgraded=found.upgraded)
            spare_h += own_h - running_h(day, found.operation)
        yield n, found


def power_flow(operator: Operator, window: Problem, operation: Operation) -> LossCorrections | None:
    """What the AC power flow of an operation adds to the lossless model, if it has a solution."""
    fleet = FleetHours(window, operator.design.built, with_losses=True)
    flow = fleet.flow(fleet.decisions(operation))
    return flow.corrections() if flow else None


def between(operator: Operator, window: Problem, before: Operation, after: Operation) -> Problem:
    """The window as part of a history, from where one day ends to where another begins."""
    both = Operation.joined([before, after])
    drawn_kwh = drawn_kw(before.output_kw, window.per_asset("efficiency"))[:, -1]
    stores = window.per_asset("storage_kwh")[:, 0] > 0
    levels_kwh = (before.level_kwh[:, -1] - drawn_kwh) * stores, after.level_kwh[:, 0]
    on = units_on(window, operator.design, both)
    boundary = BoundaryConditions(on, both.output_kw, np.column_stack(levels_kwh))
    return replace(window, continuous=True, boundary=boundary)


def joined(problem: Problem, days: Sequence[Operated]) -> tuple[Problem, Operation]:
    """Days that all have an operation, as the whole problem with their losses."""
    losses = [day.problem.corrections for day in days]
    problem = replace(problem, corrections=LossCorrections.joined(losses) if all(losses) else None)
    return problem, Operation.joined([day.operation for day in days if day.operation])

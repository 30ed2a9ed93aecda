"""Among schedules of one cost, find the one that an operator would write.

The linear program already evens out the machines' loads. This tries switching them otherwise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import permutations

import numpy as np

from dynamics.arrays import Flags, Indices
from planner.case.problem import Problem
from planner.plan.decisions import Design, Operation, costs_of, starts

#: A machine that is on below this share of its capacity is idle.
_IDLE_SHARE = 0.02
_MOST_TRIALS = 12
_SAME_COST = 1e-7


def tidy(
    day: Problem,
    design: Design,
    operation: Operation,
    run_with: Callable[[Flags], Operation | None],
    *,
    smooth: bool,
) -> Operation:
    """`run_with` gives the cheapest operation with the responding sets that it is given."""
    costs = costs_of(day, design, operation)
    ceiling = costs.total + _SAME_COST * abs(costs.total - costs.investment)
    tried = {operation.responding.tobytes()}

    def no_dearer(responding: Flags) -> Operation | None:
        found = run_with(responding)
        return found if found and costs_of(day, design, found).total <= ceiling else None

    if not smooth and (day.machines & day.supporting & design.built).sum() > 1:
        operation = no_dearer(operation.responding) or operation
    while len(tried) <= _MOST_TRIALS:
        fresh = (each for each in _proposals(day, operation) if each.tobytes() not in tried)
        if (responding := next(fresh, None)) is None:
            break
        tried.add(responding.tobytes())
        found = no_dearer(responding)
        if found and _untidiness(day, found) < _untidiness(day, operation):
            operation = found
    return operation


def _machines_on(day: Problem, operation: Operation) -> Flags:
    return np.asarray(operation.responding & day.machines[:, None])


def _idle(day: Problem, operation: Operation) -> Flags:
    low = operation.output_kw < _IDLE_SHARE * day.per_asset("capacity_kw")
    return np.asarray(_machines_on(day, operation) & low)


def _untidiness(day: Problem, operation: Operation) -> tuple[int, int]:
    return int(_idle(day, operation).sum()), int(starts(day, _machines_on(day, operation)).sum())


def _stretches(hours: Flags) -> list[Indices]:
    found = np.flatnonzero(hours)
    return [each for each in np.split(found, np.flatnonzero(np.diff(found) > 1) + 1) if len(each)]


def _proposals(day: Problem, operation: Operation) -> Iterator[Flags]:
    on, idle = _machines_on(day, operation), _idle(day, operation)
    machines = np.flatnonzero(on.any(axis=1)).tolist()
    # One that costs something to keep on would be off already if it could be.
    free = [u for u in machines if not day.assets[u].spec.running_cost]

    def changed(hours: Indices, *, off: int | None = None, instead: int | None = None) -> Flags:
        responding = operation.responding.copy()
        for machine, state in ((off, False), (instead, True)):
            if machine is not None:
                responding[machine, hours] = state
        return responding

    for u in free:
        yield changed(np.flatnonzero(idle[u]), off=u)
    for u in free:
        yield from (changed(hours, off=u) for hours in _stretches(idle[u]))
    for u, other in permutations(machines, 2):
        for hours in _stretches(on[u] & ~on[other]):
            if on[other, [max(hours[0] - 1, 0), min(hours[-1] + 1, day.hour_count - 1)]].any():
                yield changed(hours, off=u, instead=other)
    for u in free if len(machines) > 1 else ():
        yield from (changed(hours, instead=u) for hours in _stretches(~on[u]))

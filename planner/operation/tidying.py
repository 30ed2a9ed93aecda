"""Among schedules of one cost, find the one that an operator would write.

The linear program already evens out the machines' loads. This tries switching them otherwise.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from dynamics.arrays import Flags, Indices
from planner.model.islanding.responding_sets import RespondingSets
from planner.operation.commitment import stretches
from planner.operation.operator import Operator
from planner.plan.decisions import Operation, costs_of, starts
from planner.problem.problem import Problem

#: A machine that is on below this share of its capacity is idle.
_IDLE_SHARE = 0.02
_MOST_TRIALS = 12
_SAME_COST = 1e-7


def tidy(operator: Operator, day: Problem, operation: Operation, *, smooth: bool) -> Operation:
    """The same cost with fewer idle machines and starts. Say if it is `smooth` already."""
    if (sets := operator.sets) is None or not _machines_on(day, operation).any():
        return operation
    costs, armed = costs_of(day, operator.design, operation), operation.armed
    ceiling = costs.total + _SAME_COST * abs(costs.total - costs.investment)
    tried = {operation.responding.tobytes()}

    def no_dearer(responding: Flags) -> Operation | None:
        held = operator.held_to(responding, armed)
        found = held.cheapest(day) if held else None
        return found if found and costs_of(day, operator.design, found).total <= ceiling else None

    if not smooth and (_machines_on(day, operation).sum(axis=0) > 1).any():
        operation = no_dearer(operation.responding) or operation
    while len(tried) <= _MOST_TRIALS:
        fresh = (each for each in _proposals(day, operation, sets) if each.tobytes() not in tried)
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


def _spare(day: Problem, operation: Operation, sets: RespondingSets, machine: int) -> Flags:
    """The hours in which the other members could answer every event as they are dispatched."""
    others, grid_kw = operation.responding.copy(), operation.grid_kw
    others[machine] = False
    up_kw, down_kw, usage = sets.needs(day, others, grid_kw, operation.output_kw, 0 * grid_kw)
    fits = (operation.output_kw + up_kw <= day.short_time_kw + 1e-6) & (
        operation.output_kw - down_kw >= day.per_asset("floor_kw") - 1e-6
    )
    covered = (usage <= 1 + 1e-8).all(axis=0)
    return np.asarray((sets.find(others) >= 0) & covered & fits.all(axis=0))


def _proposals(day: Problem, operation: Operation, sets: RespondingSets) -> Iterator[Flags]:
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
        yield changed(np.flatnonzero(idle[u] & _spare(day, operation, sets, u)), off=u)
    loaded, count = np.asarray((on & ~idle).any(axis=0)), starts(day, on).sum()
    fewer_starts = [
        changed(hours, off=u, instead=other)
        for u, other in permutations(machines, 2)
        for hours in stretches(on[u] & ~on[other])
        if day.assets[other].spec.energy_cost <= day.assets[u].spec.energy_cost
    ]
    # A machine may stay on through a gap if there is load to share.
    gaps = ((u, hours) for u in free for hours in stretches(~on[u]) if loaded[hours].all())
    fewer_starts += [changed(hours, instead=u) for u, hours in gaps]
    yield from (r for r in fewer_starts if starts(day, r & day.machines[:, None]).sum() < count)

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
    if (sets := operator.sets) is None or not (_machines_on(day, operation) | operation.dark).any():
        return operation
    costs, armed = costs_of(day, operator.design, operation), operation.armed
    ceiling = costs.total + _SAME_COST * abs(costs.total - costs.investment)
    tried = {operation.responding.tobytes()}

    def no_dearer(responding: Flags, dark: Flags | None = None) -> Operation | None:
        held = operator.held_to(responding, armed, operation.dark if dark is None else dark)
        found = held.cheapest(day) if held else None
        return found if found and costs_of(day, operator.design, found).total <= ceiling else None

    # Where it must pass in simulation too, a seamless hour may yet turn out dearer.
    if not operator.simulates(day) and (lit := _needlessly_dark(day, operation, sets)).any():
        secured = np.where(lit.any(axis=0), lit, operation.responding)
        operation = no_dearer(secured, operation.dark & ~lit.any(axis=0)) or operation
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


def _needlessly_dark(day: Problem, operation: Operation, sets: RespondingSets) -> Flags:
    """As (assets, hours): for each dark hour, a set that secures it as it is dispatched, if any."""
    found = np.zeros(operation.responding.shape, dtype=bool)
    converters = (sets.members.any(axis=0) & ~day.machines)[:, None] & (day.available_kw > 0)
    charged = np.minimum(operation.level_kwh, day.end_level_kwh(operation.level_kwh))
    converters &= charged >= day.per_asset("least_level_kwh")
    for members in (operation.responding | converters, operation.responding):
        if (hours := operation.dark & members.any(axis=0)).any():
            found = np.where(hours & _answers(day, operation, sets, members), members, found)
    return found


def _answers(day: Problem, operation: Operation, sets: RespondingSets, members: Flags) -> Flags:
    """The hours in which these units could answer every event as they are dispatched."""
    grid_kw, output_kw = operation.grid_kw, operation.output_kw
    up_kw, down_kw, usage = sets.needs(day, members, grid_kw, output_kw, 0 * grid_kw)
    fits = (output_kw + up_kw <= day.short_time_kw + 1e-6) & (
        output_kw - down_kw >= day.per_asset("floor_kw") - 1e-6
    )
    covered = (usage <= 1 + 1e-8).all(axis=0) & members.any(axis=0)
    return np.asarray((sets.find(members) >= 0) & covered & fits.all(axis=0))


def _spare(day: Problem, operation: Operation, sets: RespondingSets, machine: int) -> Flags:
    """The hours that need no response from this machine."""
    others = operation.members
    others[machine] = False
    return _answers(day, operation, sets, others) | operation.dark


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

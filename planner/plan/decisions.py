"""The decisions of a plan as plain arrays, and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.plan.marginal_bill import other_charges
from planner.problem.problem import Problem

#: Saved powers and energies have this many decimals.
DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Design:
    """The assets in service, existing ones included, and the upgraded lines."""

    built: Flags
    upgraded: Flags


@dataclass(frozen=True, eq=False)
class Operation:
    """Arrays of (hours,), (assets, hours) or (loads, hours).

    The `island_` arrays are one way to run the hour after an islanding, which proves its penalty.
    """

    grid_kw: Floats
    output_kw: Floats
    reactive_kvar: Floats
    responding: Flags
    level_kwh: Floats
    reserve_up_kw: Floats
    reserve_down_kw: Floats
    load_kw: Floats
    island_load_kw: Floats
    island_output_kw: Floats
    island_reactive_kvar: Floats
    #: Nothing responds there unless the plan secures events of the island.
    island_responding: Flags
    #: The loads that drop if the tie opens.
    armed: Flags
    #: The hours that would go dark if it did. A machine that is on in them counts as responding.
    dark: Flags

    @classmethod
    def joined(cls, parts: Sequence[Operation]) -> Operation:
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))

    @property
    def members(self) -> Flags:
        """Each hour's responding set, which is empty if the hour is dark."""
        return self.responding & ~self.dark

    @property
    def shed_kw(self) -> Floats:
        return np.asarray((self.armed * self.load_kw).sum(axis=0))

    def rounded(self) -> Operation:
        """The numbers as they are saved."""
        arrays = (getattr(self, field.name) for field in fields(self))
        return Operation(*(a if a.dtype == bool else a.round(DECIMALS) + 0.0 for a in arrays))

    def at(self, hours: Indices) -> Operation:
        return Operation(*(getattr(self, field.name)[..., hours] for field in fields(self)))


@dataclass(frozen=True)
class Costs:
    """Per year. The four parts add up to the total. `demand_shift` includes curtailed load."""

    total: float
    investment: float
    operation: float
    demand_shift: float
    islanding: float


def units_on(problem: Problem, design: Design, operation: Operation) -> Flags:
    """Every unit in service is on, except a machine that does not respond."""
    return design.built[:, None] & (operation.responding | ~problem.machines[:, None])


def running_h(problem: Problem, operation: Operation) -> Floats:
    """The hours of a year for which each of the problem's `limited` machines is on."""
    return np.asarray(operation.responding[problem.limited] @ problem.weight)


def starts(problem: Problem, on: Flags) -> Flags:
    """The hours in which each unit is on after an hour off."""
    return np.asarray(on & ~problem.shifted(on, -1, "on"))


def islanding_penalties(problem: Problem, island_load_kw: Floats) -> Floats:
    return (problem.per_load("disconnection_cost") * _unserved_kw(problem, island_load_kw)).sum(0)


def _unserved_kw(problem: Problem, load_kw: Floats) -> Floats:
    short_kw = problem.demand_kw - load_kw
    return np.where(short_kw > 10.0**-DECIMALS, short_kw, 0.0)


def curtailed_kw(problem: Problem, load_kw: Floats) -> Floats:
    """What each curtailable load goes without, and does not make up in the same day."""
    by_day = len(problem.loads), -1, 24
    short_kw = _unserved_kw(problem, load_kw).reshape(by_day)
    room_kw = (problem.per_load("flexible_share") * problem.demand_kw).reshape(by_day)
    movable_kw = np.minimum(short_kw, room_kw)
    raised_kwh = (load_kw - problem.demand_kw).clip(min=0).reshape(by_day).sum(2, keepdims=True)
    moved = (raised_kwh / movable_kw.sum(2, keepdims=True).clip(min=1e-12)).clip(max=1)
    return (short_kw - moved * movable_kw).reshape(load_kw.shape) * problem.per_load("curtailable")


def hourly_costs(problem: Problem, design: Design, operation: Operation) -> list[Floats]:
    """Of running, of shifting or cutting load, and of arming it or going dark, in one such hour."""
    price = np.where(operation.grid_kw > 0, problem.import_price, problem.export_price)
    on = units_on(problem, design, operation)
    of_units = (
        problem.per_asset("energy_cost") * operation.output_kw.clip(min=0)
        + problem.running_cost * on
        + problem.per_asset("start_cost") * starts(problem, on)
    )
    cut_kw = curtailed_kw(problem, operation.load_kw)
    shifted = problem.per_load("shift_cost") * _unserved_kw(problem, operation.load_kw + cut_kw)
    shifted += problem.per_load("disconnection_cost") * cut_kw
    armed = problem.shed_price * operation.armed * operation.load_kw
    return [
        price * operation.grid_kw + of_units.sum(axis=0),
        shifted.sum(axis=0),
        armed.sum(axis=0) + problem.dark_price * operation.dark,
    ]


def costs_of(problem: Problem, design: Design, operation: Operation) -> Costs:
    running, shifting, arming = np.array(hourly_costs(problem, design, operation)) @ problem.weight
    worst_penalty = islanding_penalties(problem, operation.island_load_kw).max(initial=0.0)
    parts = [
        float(problem.annual_cost @ design.built + problem.upgrade_cost @ design.upgraded),
        float(running) + other_charges(problem, operation.grid_kw),
        float(shifting),
        float(problem.grid.islandings_per_year * worst_penalty + arming),
    ]
    return Costs(sum(parts), *parts)

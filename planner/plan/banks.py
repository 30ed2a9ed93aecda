"""The copies of a converter as one unit, a bank: they are dispatched and respond together.

That spares the solver their symmetry. Machines start one by one, so each is a bank of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynamics.arrays import Flags, Indices
from planner.case.schema.unit_spec import UnitSpec
from planner.plan.decisions import Design, Operation
from planner.plan.plan import Plan
from planner.problem.problem import Problem

_SHARED_OUT = (
    *("output_kw", "reactive_kvar", "level_kwh", "reserve_up_kw", "reserve_down_kw"),
    *("island_output_kw", "island_reactive_kvar"),
)
_SETS = ("responding", "island_responding")


@dataclass(frozen=True, eq=False)
class Banks:
    """A fleet is then `counts`, the number of copies in each bank."""

    problem: Problem

    @cached_property
    def _first(self) -> Indices:
        """The first asset of each bank."""
        assets = self.problem.assets
        joins = [
            n > 0 and asset.spec is assets[n - 1].spec and not asset.is_machine
            for n, asset in enumerate(assets)
        ]
        return np.flatnonzero(np.logical_not(joins))

    @cached_property
    def most(self) -> Indices:
        return np.diff(self._first, append=len(self.problem.assets))

    @property
    def existing(self) -> Indices:
        return self.counts(self.problem.existing)

    def counts(self, built: Flags) -> Indices:
        return np.add.reduceat(built.astype(np.intp), self._first) if len(built) else self._first

    def built(self, counts: Indices) -> Flags:
        place = np.arange(len(self.problem.assets)) - np.repeat(self._first, self.most)
        return np.asarray(place < np.repeat(counts, self.most))

    def problem_of(self, counts: Indices) -> Problem:
        """The problem with an asset for each bank. An empty bank stays, as one copy on offer."""
        if (self.most == 1).all():
            return self.problem
        case = self.problem.case
        size = {case.assets[n].spec.name: int(k) for n, k in zip(self._first, counts, strict=True)}
        units = [_as_one(unit, max(size[unit.name], 1)) for unit in case.spec.units]
        spec = case.spec.model_copy(update={"units": units})
        return replace(self.problem, case=replace(case, spec=spec, on_offer=case))

    def merged(self, plan: Plan) -> Plan:
        counts, operation = self.counts(plan.design.built), plan.operation
        sums = {key: np.add.reduceat(getattr(operation, key), self._first) for key in _SHARED_OUT}
        sets = {key: getattr(operation, key)[self._first] for key in _SETS}
        return replace(
            plan,
            problem=replace(plan.problem, case=self.problem_of(counts).case),
            design=Design(counts > 0, plan.design.upgraded),
            operation=replace(operation, **sets, **sums),
        )

    def split(self, counts: Indices, operation: Operation) -> Operation:
        """Each copy that is built takes an equal share."""
        bank, built = np.repeat(np.arange(len(counts)), self.most), self.built(counts)[:, None]
        shares = built / np.maximum(counts, 1)[bank, None]
        parts = {key: getattr(operation, key)[bank] * shares for key in _SHARED_OUT}
        sets = {key: getattr(operation, key)[bank] & built for key in _SETS}
        return replace(operation, **sets, **parts)


def _as_one(unit: UnitSpec, count: int) -> UnitSpec:
    return unit if unit.is_machine or unit.max_count == 1 else unit.as_bank(count)

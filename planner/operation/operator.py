"""The model of a fixed fleet, solved for a window of hours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Flags
from planner.decomposition.branch_and_price import Outcome, minimise, minimise_committed
from planner.decomposition.master import Builder, Master
from planner.model.islanding.responding_sets import RespondingSets
from planner.model.settings import ModelSettings
from planner.operation.commitment import hold_machines, minimise_locally
from planner.operation.month import Month, is_long
from planner.operation.peak_search import search_month
from planner.plan.decisions import Design, Operation, costs_of, islanding_penalties
from planner.problem.boundary import RestOfMonth
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch

#: Each day stops this near its optimum, unless the plan's own gap is wider.
DAY_GAP = 1e-3


class Operated(NamedTuple):
    """Some days, with their true losses if any. If they have no operation, `reason` may say why."""

    problem: Problem
    operation: Operation | None
    upgraded: Flags | None = None
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Operator:
    """`build` writes the security rule of the method that made the plan."""

    build: Builder
    settings: ModelSettings
    sets: RespondingSets | None
    watch: Watch
    #: How far from its optimum a day of weight 1 may stop.
    allowance: float = 0.0
    with_losses: bool = False
    #: The peaks and tiers that the planning days came to, from which a real month starts.
    planned_bill: RestOfMonth | None = None

    def like(self, problem: Problem, design: Design, operation: Operation, gap: float) -> Operator:
        """To run more days of a solution, under its line upgrades and its worst penalty."""
        paid = float(islanding_penalties(problem, operation.island_load_kw).max())
        settings = ModelSettings(design.built, design.upgraded, penalty_floor=paid, smooth=True)
        cost = abs(costs_of(problem, design, operation).total)
        return replace(self, settings=settings, allowance=gap * cost / problem.case.weights.sum())

    def given(self, **changes: object) -> Operator:
        return replace(self, settings=replace(self.settings, **changes))  # type: ignore[arg-type]

    def warm_started(self) -> Operator:
        """Each model starts from the basis of the last one like it, and so depends on the order."""
        bases: dict[tuple[int, int], object] = {}

        def build(window: Problem, settings: ModelSettings) -> Master:
            master = self.build(window, settings)
            master.solver.bases = bases
            return master

        return replace(self, build=build)

    @property
    def design(self) -> Design:
        assert self.settings.built is not None
        assert self.settings.upgraded is not None
        return Design(self.settings.built, self.settings.upgraded)

    def simulates(self, window: Problem) -> bool:
        """Whether each hour must also pass in simulation."""
        return self.sets is not None and window.case.needs_simulation

    def allowance_of(self, window: Problem) -> float:
        return self.allowance * float(window.weight.sum()) / 24 + window.running_allowance

    def solve(
        self, window: Problem, allowance: float | None = None, *, by_month: bool = False
    ) -> tuple[Master, Outcome]:
        """The cheapest secure operation in the linear, lossless model."""
        allowance = self.allowance_of(window) if allowance is None else allowance
        if by_month:
            month = Month(self.build, window, self.settings, self.watch, allowance)
            outcome = search_month(month, self.planned_bill)
            return month.master, outcome
        master = self.build(window, self.settings)
        if self.sets is None and hold_machines(master, self.settings.linearisation):
            if (outcome := minimise_committed(master, self.watch, allowance)).best:
                return master, outcome
            master = self.build(window, self.settings)
        return master, minimise(master, self.watch, 0.0, allowance)

    def cheapest(self, window: Problem, *, by_month: bool = False) -> Operation | None:
        """As `solve`, where no bound is needed. A MILP of several days in a row seldom closes."""
        if by_month or self.settings.allowed_sets is not None:
            outcome = self.solve(window, by_month=by_month)[1]
        else:
            build = partial(self.build, window, self.settings)
            always = is_long(window) and len(window.days) > 1
            outcome = minimise_locally(build, self.watch, self.allowance_of(window), always=always)
        if outcome.timed_out:
            raise OutOfTimeError
        return outcome.best.operation if outcome.best else None

    def held_to(self, responding: Flags, armed: Flags, dark: Flags) -> Operator | None:
        """With these responding sets and armed loads; None if one is not a set that serves."""
        assert self.sets is not None
        allowed = np.arange(len(self.sets.shares))[:, None] == self.sets.find(responding & ~dark)
        held = self.given(allowed_sets=allowed, armed=1.0 * armed, on_in_dark=responding & dark)
        return replace(held, allowance=0.0) if allowed.any(axis=0).all() else None

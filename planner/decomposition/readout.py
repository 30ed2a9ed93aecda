"""The model's variables, as solved, in arrays of (assets, hours) or (loads, hours)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.plan.decisions import Design
from planner.problem.problem import Problem
from planner.solver.highs import Solver


class Readout:
    def __init__(self, solver: Solver, problem: Problem) -> None:
        self._solver, self._problem, self._m = solver, problem, solver.model

    def _table(self, variable: Any, owners: list[int], like: Floats | None = None) -> Floats:
        table = np.zeros((self._problem.available_kw if like is None else like).shape)
        table[owners] = self._solver.values(variable).reshape(-1, self._problem.hour_count)
        return table

    def problem(self) -> Problem:
        """The problem, with the losses that the solution reckons with."""
        known, extra = self._problem.corrections, getattr(self._m, "extra_loss_kw", None)
        if known is None or extra is None:
            return self._problem
        loss_kw = known.loss_kw + self._solver.values(extra)
        return replace(self._problem, corrections=replace(known, loss_kw=loss_kw))

    def design(self) -> Design:
        return Design(*(self._solver.values(v) > 0.5 for v in (self._m.build, self._m.upgrade)))

    def exchange_kw(self) -> Floats:
        return self._solver.values(self._m.bought) - self._solver.values(self._m.sold)

    def supply_kw(self) -> Floats:
        return self._table(self._m.supply, self._m.units)

    def charge_kw(self) -> Floats:
        return self._table(self._m.charge, self._m.batteries)

    def output_kw(self) -> Floats:
        return self.supply_kw() - self.charge_kw()

    def level_kwh(self) -> Floats:
        return self._table(self._m.level, self._m.batteries)

    def responding(self) -> Floats:
        return self._table(self._m.responds, self._m.switched)

    def armed_shares(self) -> Floats:
        like = self._problem.demand_kw
        if not hasattr(self._m, "armed"):
            return np.zeros(like.shape)
        return self._table(self._m.armed, self._m.sheddable, like)

    def dark(self) -> Floats:
        if not len(getattr(self._m, "dark", ())):
            return np.zeros(self._problem.hour_count)
        return self._solver.values(self._m.dark)

    def reactive_kvar(self) -> Floats:
        m = self._m
        if not self._problem.feeder:
            return np.zeros(self._problem.available_kw.shape)
        return self._table(m.kvar_given, m.units) - self._table(m.kvar_taken, m.units)

    def load_kw(self) -> Floats:
        m, demand_kw = self._m, self._problem.demand_kw
        raised, lowered = (self._table(v, m.flexible, demand_kw) for v in (m.raised, m.lowered))
        return demand_kw + raised - lowered - self._table(m.curtailed, m.curtailable, demand_kw)

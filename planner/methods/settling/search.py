"""`certified` with a network, real gensets or relays: the cheapest plan found that passes.

The linear, lossless model ranks the fleets, and each promising one is then settled. Its bounds
leave out what settling costs, so they guide the search but prove nothing.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Indices
from planner.decomposition.branch_and_price import Solution
from planner.errors import SolverError
from planner.methods.certified import Node, Tree
from planner.methods.history import RELAX, NoPlan, Result
from planner.methods.settling.fleets import Failure, FleetSettler
from planner.progress import Watch

#: The search ends once this many fleets running have been settled and found no cheaper.
_PATIENCE = 6
#: Another fleet is taken to pay at least this share of the least that losses have cost so far.
_SHARE_OF_LOSSES = 0.5


class SettlingTree(Tree):
    SHARE_OF_TIME = 0.8

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        watch = self.finishing if self.may_give_up else Watch(progress=self.watch.say)
        self.settler = FleetSettler(self.banks, self.fleet, watch)
        self.failure: Failure | None = None
        self.settled_costs: dict[tuple[int, ...], float] = {}
        self.hopeless: list[Indices] = []
        self.least_surcharge, self.no_cheaper = math.inf, 0

    @property
    def cutoff(self) -> float:
        if self.outcome.best is None:
            return math.inf
        if self.no_cheaper >= _PATIENCE:
            return -math.inf
        return super().cutoff - _SHARE_OF_LOSSES * self.least_surcharge

    def expand(self, node: Node) -> list[Node]:
        if any((node.most <= fleet).all() for fleet in self.hopeless):
            node.bound = math.inf
            return []
        return super().expand(node)

    def offer(self, node: Node, found: Solution, *, final: bool) -> None:
        if not final or found.objective >= self.cutoff:
            return
        best = self.outcome.best
        try:
            settled = self.settler.settle(node.most, found, best.objective if best else math.inf)
        except SolverError:
            return  # the node keeps its bound, so this is not taken for having no plan
        if isinstance(settled, Failure):
            node.bound = math.inf
            self.rule_out(node.most, settled)
            return
        if settled:
            self.settled_costs[tuple(node.most.tolist())] = settled.objective
            price = self.problem.weight * np.abs(self.problem.import_price)
            losses = float(price @ settled.corrections.loss_kw) if settled.corrections else 0.0
            self.least_surcharge = max(
                min(self.least_surcharge, losses, settled.objective - found.objective), 0.0
            )
            super().offer(node, settled, final=True)
        self.no_cheaper = self.no_cheaper + 1 if self.outcome.best is best else 0

    def search(self) -> None:
        try:
            super().search()
        finally:
            self.fleet_costs = self.settled_costs  # the others leave out what settling costs

    def finish(self, best: Solution) -> Solution:
        return best  # it was tidied before it was settled

    def rule_out(self, counts: Indices, failure: Failure) -> None:
        fleet, self.failure = self.settler.widen(counts, failure)
        self.hopeless.append(fleet)
        build, sizes = self.master.model.build, self.banks.most
        wider = np.flatnonzero(fleet < sizes).tolist()
        if others := [float(sizes[u] / (fleet[u] + 1)) * build[u] for u in wider]:
            self.master.solver.constrain("needs_another_unit", [sum(others) >= 1])

    def result(self) -> Result:
        found = super().result()
        if self.failure is None or found.outcome.best:
            return found
        message = (
            "No plan passes in simulation. With every candidate on offer, the closest fails in"
            f"\n  {self.failure.reason}."
        )
        return replace(found, failure=NoPlan(message, (self.failure.day,), RELAX))

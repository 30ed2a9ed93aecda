"""Which units are built and which lines are upgraded."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from dynamics.arrays import Floats
from planner.model.notation import Model, Relation, bound, dot, given, priced
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem


def add_investment(m: Model, problem: Problem, settings: ModelSettings) -> None:
    """The paper's χ^inv and its cost Θ^inv. `m.built[u]` is 1, or the unit's binary."""
    assets = problem.assets
    m.certain = problem.existing if settings.built is None else settings.built
    m.possible = np.ones(len(assets), dtype=bool) if settings.built is None else settings.built
    m.units = np.flatnonzero(m.possible).tolist()

    m.build = pyo.Var(
        range(len(assets)),
        domain=pyo.Integers,
        bounds=lambda m, u: (int(m.certain[u]), int(m.possible[u])),
    )
    m.built = {u: 1 if m.certain[u] else m.build[u] for u in m.units}
    if settings.built is None:
        m.cost["units"] = dot(problem.annual_cost, list(m.build.values()))

        @m.Constraint([u for u in m.units[1:] if assets[u].spec is assets[u - 1].spec])
        def copies_in_order(m: Model, u: int) -> Relation:
            return m.build[u] <= m.build[u - 1]

    m.upgrade = pyo.Var(range(len(problem.upgrade_cost)), domain=pyo.Integers)
    bound(m, m.upgrade, _upgrade_range)
    m.upgrade_cost = given(m, _upgrade_prices, m.upgrade.index_set())
    m.cost["lines"] = priced(m.upgrade_cost, list(m.upgrade.values()))


def _upgrade_range(problem: Problem, settings: ModelSettings) -> tuple[ArrayLike, ArrayLike]:
    if settings.upgraded is not None:
        return settings.upgraded, settings.upgraded
    before = 0 if settings.upgraded_before is None else settings.upgraded_before
    return before, problem.feeder.upgrade_kva > 0 if problem.feeder else 0


def _upgrade_prices(problem: Problem, settings: ModelSettings) -> Floats:
    prices = problem.upgrade_cost if settings.upgrade_cost is None else settings.upgrade_cost
    return prices * (settings.upgraded is None)

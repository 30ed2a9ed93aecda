"""Which units are built and which lines are upgraded."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from planner.model.notation import Model, Relation, dot
from planner.model.terms import Terms
from planner.problem.problem import Problem


def add_investment(m: Model, problem: Problem, terms: Terms) -> None:
    """The paper's χ^inv and its cost Θ^inv. `m.built[u]` is 1, or the unit's binary."""
    assets, feeder = problem.assets, problem.feeder
    m.certain = problem.existing if terms.built is None else terms.built
    m.possible = np.ones(len(assets), dtype=bool) if terms.built is None else terms.built
    m.units = np.flatnonzero(m.possible).tolist()

    m.build = pyo.Var(
        range(len(assets)),
        domain=pyo.Integers,
        bounds=lambda m, u: (int(m.certain[u]), int(m.possible[u])),
    )
    m.built = {u: 1 if m.certain[u] else m.build[u] for u in m.units}
    if terms.built is None:
        m.cost["units"] = dot(problem.annual_cost, list(m.build.values()))

        @m.Constraint([u for u in m.units[1:] if assets[u].spec is assets[u - 1].spec])
        def copies_in_order(m: Model, u: int) -> Relation:
            return m.build[u] <= m.build[u - 1]

    offered = feeder.upgrade_kva > 0 if feeder else np.zeros(0)
    before = 0 * offered if terms.upgraded_before is None else terms.upgraded_before
    least, most = (before, offered) if terms.upgraded is None else (terms.upgraded,) * 2
    m.upgrade = pyo.Var(
        range(len(offered)), domain=pyo.Integers, bounds=lambda _, n: (int(least[n]), int(most[n]))
    )
    if terms.upgraded is None:
        prices = problem.upgrade_cost if terms.upgrade_cost is None else terms.upgrade_cost
        m.cost["lines"] = dot(prices, list(m.upgrade.values()))

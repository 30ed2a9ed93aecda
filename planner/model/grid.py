"""The exchange with the main grid, and the balance of power that it closes."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from planner.model.notation import Model, Relation, dot
from planner.problem.problem import Problem


def add_exchange(m: Model, problem: Problem) -> None:
    """`m.exchange[h]` is the paper's p^grid: what islanding would take away, import positive."""
    # What the microgrid can take or give is a far tighter bound than the connection's size.
    demand_kw, tie_kw = problem.demand_kw.sum(axis=0) + problem.loss_kw, problem.grid.capacity_kw
    m.most_import_kw = np.minimum(tie_kw, 2 * demand_kw - problem.per_asset("floor_kw").sum())
    m.most_export_kw = np.minimum(tie_kw, problem.available_kw.sum(axis=0))
    m.bought = pyo.Var(m.hours, bounds=lambda m, h: (0, float(m.most_import_kw[h])))
    m.sold = pyo.Var(m.hours, bounds=lambda m, h: (0, float(m.most_export_kw[h])))
    m.exchange = [m.bought[h] - m.sold[h] for h in m.hours]
    m.cost["imports"] = dot(problem.weight * problem.import_price, list(m.bought.values()))
    m.cost["exports"] = dot(-problem.weight * problem.export_price, list(m.sold.values()))

    tempting = np.flatnonzero(problem.exports_fetch_more).tolist()
    m.importing = pyo.Var(tempting, domain=pyo.Binary)

    @m.Constraint(tempting)
    def buy_if_importing(m: Model, h: int) -> Relation:
        return m.bought[h] <= m.bought[h].ub * m.importing[h]

    @m.Constraint(tempting)
    def sell_otherwise(m: Model, h: int) -> Relation:
        return m.sold[h] <= m.sold[h].ub * (1 - m.importing[h])


def add_power_balance(m: Model, problem: Problem) -> None:
    """The grid supplies the demand, the losses, and whatever the units and shifts draw."""
    demand_kw = (problem.demand_kw.sum(axis=0) + problem.loss_kw).tolist()

    @m.Constraint(m.hours)
    def power_balance(m: Model, h: int) -> Relation:
        drawn = sum(draw.kw * draw.variables[h] for draw in m.draws)
        return m.exchange[h] - drawn == demand_kw[h]

"""The exchange with the main grid, and the balance of power that it closes."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from planner.model.notation import Model, Relation, bound, given, priced
from planner.problem.problem import Problem


def add_exchange(m: Model, problem: Problem) -> None:
    """`m.exchange[h]` is the paper's p^grid: what islanding would take away, import positive."""
    m.bought, m.sold = pyo.Var(m.hours), pyo.Var(m.hours)
    bound(m, m.bought, lambda p, _: (0, p.most_import_kw))
    bound(m, m.sold, lambda p, _: (0, p.most_export_kw))
    m.exchange = [m.bought[h] - m.sold[h] for h in m.hours]
    m.import_price = given(m, lambda p, _: p.weight * p.import_price, m.hours)
    m.export_price = given(m, lambda p, _: p.weight * p.export_price, m.hours)
    m.cost["imports"] = priced(m.import_price, list(m.bought.values()))
    m.cost["exports"] = -priced(m.export_price, list(m.sold.values()))

    tempting = np.flatnonzero(problem.exports_fetch_more).tolist()
    m.importing = pyo.Var(tempting, domain=pyo.Binary)
    m.most_import_kw = given(m, lambda p, _: p.most_import_kw[tempting], tempting)
    m.most_export_kw = given(m, lambda p, _: p.most_export_kw[tempting], tempting)

    @m.Constraint(tempting)
    def buy_if_importing(m: Model, h: int) -> Relation:
        return m.bought[h] <= m.most_import_kw[h] * m.importing[h]

    @m.Constraint(tempting)
    def sell_otherwise(m: Model, h: int) -> Relation:
        return m.sold[h] <= m.most_export_kw[h] * (1 - m.importing[h])


def add_power_balance(m: Model) -> None:
    """The grid supplies the demand, the losses, and whatever the units and shifts draw."""
    m.needed_kw = given(m, lambda p, _: p.demand_kw.sum(axis=0) + p.loss_kw, m.hours)

    @m.Constraint(m.hours)
    def power_balance(m: Model, h: int) -> Relation:
        drawn = sum(draw.kw * draw.variables[h] for draw in m.draws)
        return m.exchange[h] - drawn - m.needed_kw[h] == 0


def add_reactive_balance(m: Model) -> None:
    """With no grid, the units supply all the reactive power of the loads and of the network."""
    m.needed_kvar = given(
        m, lambda p, _: (p.per_load("kvar_per_kw") * p.demand_kw).sum(axis=0) + p.loss_kvar, m.hours
    )

    @m.Constraint(m.hours)
    def reactive_balance(m: Model, h: int) -> Relation:
        drawn = sum(draw.kvar * draw.variables[h] for draw in m.draws if draw.kvar)
        return -drawn - m.needed_kvar[h] == 0

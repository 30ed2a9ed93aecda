"""One outage as a linear program, and the rule that something forms the grid throughout."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats, Indices
from planner.model.notation import Model, Relation, dot
from planner.outage.outages import Outages
from planner.size_limits import MAX_UNITS


def shortfall_model(outages: Outages, hours: int) -> Model:
    """The least energy by which an outage of `hours` falls short. Any supply may be spilt.

    All that differs between starts and fleets is in the bounds, which the caller sets: `demand`
    and `kept` are fixed, `flow` is limited each way, and the other variables have a ceiling.
    """
    m, zones, eta = pyo.ConcreteModel(), outages.zones, outages.per_asset("efficiency").tolist()
    hour, zone, units = range(hours), range(len(zones)), range(len(outages.assets))
    batteries, tanks = (np.flatnonzero(x).tolist() for x in (outages.batteries, outages.tanks))
    forming = [b for bank in outages.forming_banks for b in bank]
    m.supply = pyo.Var(units, hour)
    m.burnt = pyo.Var(tanks)
    m.charge, m.level = pyo.Var(batteries, hour), pyo.Var(batteries, range(hours + 1))
    m.kept, m.demand, m.flow = pyo.Var(forming, hour), pyo.Var(zone, hour), pyo.Var(zone[1:], hour)
    m.unserved = pyo.Var(zone, hour, bounds=(0, None))
    m.too_low = pyo.Var(forming, range(hours + 1), bounds=(0, None))
    m.shortfall = pyo.Objective(expr=dot(1, [*m.unserved.values(), *m.too_low.values()]))

    @m.Constraint(zone, hour)
    def power_balance(m: Model, z: int, t: int) -> Relation:
        here = np.flatnonzero(outages.asset_zone == z).tolist()
        given = sum(m.supply[u, t] - (m.charge[u, t] if u in batteries else 0) for u in here)
        sent = sum(m.flow[line + 1, t] for line in np.flatnonzero(zones.near == z).tolist())
        return given + (m.flow[z, t] if z else 0) - sent + m.unserved[z, t] >= m.demand[z, t]

    @m.Constraint(tanks)
    def fuel(m: Model, u: int) -> Relation:
        return dot(1, [m.supply[u, t] for t in hour]) == m.burnt[u]

    @m.Constraint(batteries, hour)
    def energy_balance(m: Model, b: int, t: int) -> Relation:
        gain = eta[b] * m.charge[b, t] - m.supply[b, t] / eta[b]
        return m.level[b, t + 1] == m.level[b, t] + gain

    @m.Constraint(forming, hour, [0, 1])
    def charged_to_form_the_grid(m: Model, b: int, t: int, end: int) -> Relation:
        return m.level[b, t + end] + m.too_low[b, t + end] >= m.kept[b, t]

    return m


def forming_weights(outages: Outages) -> Floats:
    """(assets, hours). A weight times `m.build` is 1 or more for a unit that could form the grid.

    The fleet search builds a converter's bank by shares, of which one copy is the least.
    """
    machines = np.array([asset.is_machine for asset in outages.assets], dtype=bool)
    return np.asarray(outages.forming * np.where(machines, 1.0, MAX_UNITS)[:, None])


def add_grid_former(block: Model, outages: Outages, hours: int) -> None:
    """Each hour of each outage has a unit that can form the grid.

    Among several banks of batteries, `forms[bank, start]` chooses one for the whole outage.
    """
    m, weights, stores = block.model(), forming_weights(outages), outages.batteries
    build = list(m.build.values())
    in_doubt = ~outages.forming[m.certain & ~stores].any(axis=0)
    banks = [bank for bank in outages.forming_banks if m.possible[bank].any()]
    block.banks = banks if len(banks) > 1 and in_doubt.any() else []
    starts = range(len(outages.starts) if block.banks else 0)
    block.forms = pyo.Var(range(len(block.banks)), starts, domain=pyo.Binary)
    block.formed = pyo.ConstraintList()

    def kinds_of_hour(first_hours: Indices) -> Floats:
        columns = np.unique(first_hours[:, None] + np.arange(hours))
        return np.unique(weights[:, columns[in_doubt[columns]]].T, axis=0)

    if not block.banks:
        in_doubt &= ~outages.forming[m.certain].any(axis=0)
        for kind in kinds_of_hour(outages.starts) if in_doubt.any() else ():
            block.formed.add((1, dot(kind, build), None))
    for start in starts:
        forms = [block.forms[n, start] for n in range(len(banks))]
        block.formed.add(dot(1, forms) <= 1)
        for chosen, bank in zip(forms, banks, strict=True):
            block.formed.add(chosen <= dot(MAX_UNITS, [build[b] for b in bank]))
        for kind in kinds_of_hour(outages.starts[[start]]):
            able = [float(kind[bank].any()) for bank in banks]
            block.formed.add((1, dot([*kind * ~stores, *able], [*build, *forms]), None))

"""Islanded hours with given responding sets, all in one LP: the most load, at the best margins."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats, Indices
from planner.decomposition.islanded_dispatch import Supply
from planner.model.islanding.island_events import IslandRules
from planner.progress import Watch
from planner.solver.compiled import Rows
from planner.solver.highs import Solver

#: The worth of meeting every condition, and of serving the dearest load, against that of a margin.
_FEASIBILITY, _SERVICE = 1e6, 1e3
#: Once the least margin is the best that it can be, each other is widened up to this share.
_AMPLE = 0.3
_RANKED_AT_ONCE = 2000


def ranked_sets(rules: IslandRules, supply: Supply, hours: Indices) -> Indices:
    """As (sets, hours), likeliest first, and -1 for those that are not offered.

    First is the largest that can take the events with no load. The rest are ranked by their margins
    when the critical loads are shared by capability.
    """
    problem, members = rules.problem, rules.shares > 0
    idle, loaded = np.full((2, len(members), len(hours)), np.inf)
    pairs = np.argwhere(rules.offered[:, hours])
    for first in range(0, len(pairs), _RANKED_AT_ONCE):
        sets, places = pairs[first : first + _RANKED_AT_ONCE].T
        own = hours[places]
        most_kw = supply.most_kw[:, own].T * (members[sets] | ~problem.machines)
        kept_kw = (problem.demand_kw * rules.kept)[:, own].sum(axis=0)
        share = kept_kw / most_kw.sum(axis=1).clip(min=1e-9)
        slopes, fixed = rules.rows_of(sets, own)
        fixed -= (rules.on_stored @ supply.stored_kwh[:, own]).T
        excess = np.einsum("nrp,np->nr", slopes, rules.powers(most_kw * share[:, None], own))
        loaded[sets, places] = ((excess + fixed) / _sizes(rules, sets).clip(min=1)).max(axis=1)
        idle[sets, places] = (fixed * (slopes >= 0).all(axis=2)).max(axis=1)
    able = idle <= 1e-6
    size = np.where(able, members @ (problem.per_asset("capacity_kw") + 1), 0)
    first_choice = able & (size == size.max(axis=0, initial=0))
    order = np.lexsort((loaded, ~able, ~first_choice), axis=0)
    return np.where(np.take_along_axis(np.isfinite(idle), order, axis=0), order, -1)


def obvious_dispatch(rules: IslandRules, supply: Supply, sets: Indices, hours: Indices) -> Floats:
    """Laid out as `IslandedDispatch.table`. An hour that misses its conditions comes nearest."""
    problem, powers = rules.problem, rules.conditions.power_count
    assets, demand_kw = len(problem.assets), (problem.demand_kw * ~rules.dropped)[:, hours].T
    least_kw = demand_kw * (1 - problem.per_load("flexible_share").T)
    on = (rules.shares[sets] > 0) | ~problem.machines
    most_kvar, kvar_per_kw = on * supply.most_kvar, problem.per_load("kvar_per_kw")[:, 0]
    kvar_per_kw, peak_kw = kvar_per_kw * bool(problem.feeder), max(demand_kw.sum(axis=1).max(), 1)

    # An hour's columns: powers, served loads, each kind of margin, the least, and two shortfalls.
    slopes, fixed = rules.rows_of(sets, hours)
    labels = [
        (row.kind, row.contingency if row.unit < 0 else row.unit) for row in rules.conditions.rows
    ]
    kinds = np.array([[own == kind for kind in dict.fromkeys(labels)] for own in labels])
    served, sizes = powers + np.arange(len(problem.loads)), _sizes(rules, sets)[..., None]
    loads = np.zeros((*fixed.shape, len(served)))
    matrix = np.concatenate([slopes, loads, sizes * kinds, sizes, -sizes.clip(min=1), 0 * sizes], 2)
    balances = np.zeros((len(hours), 2, matrix.shape[2]))
    balances[:, 0, served], balances[:, 1, served], balances[:, 1, :assets] = kvar_per_kw, 1, -1
    balances[:, 0, -2] = balances[:, 1, -1] = -peak_kw
    matrix = np.concatenate([matrix, balances], axis=1)
    room = (rules.on_stored @ supply.stored_kwh[:, hours]).T - fixed
    high = np.column_stack([room, most_kvar.sum(axis=1), np.zeros(len(hours))])
    low = np.where(np.arange(high.shape[1]) == high.shape[1] - 1, high, -np.inf)

    lower, upper, cost = np.zeros((3, len(hours), matrix.shape[2]))
    upper[:] = np.inf
    upper[:, :assets], upper[:, served] = supply.most_kw[:, hours].T * on, demand_kw
    upper[:, served[-1] + 1 : -2], lower[:, served] = _AMPLE, least_kw * rules.kept[:, hours].T
    worth = problem.per_load("disconnection_cost")[:, 0] + 1e-9
    cost[:, served] = -_SERVICE * (0.1 + worth / worth.max()) / peak_kw
    cost[:, served[-1] + 1 :] = -1 / kinds.shape[1]
    cost[:, -3:] = -2, _FEASIBILITY, 10 * _FEASIBILITY

    solver = Solver(pyo.ConcreteModel())
    columns = solver.add_columns(cost.ravel(), lower.ravel(), upper.ravel()).reshape(cost.shape)
    hour, row, column = np.nonzero(np.abs(matrix) > 1e-9)
    entries = hour * matrix.shape[1] + row, columns[hour, column], matrix[hour, row, column]
    solver.add_rows(Rows(low.ravel(), high.ravel(), *entries))
    while solver.solve_relaxed(Watch()):
        served_kw = solver.values(columns[:, served])
        if not (partly := (served_kw > 1e-7) & (served_kw < least_kw - 1e-7)).any():
            break
        solver.set_bounds(columns[:, served][partly], 0, 0)
    served_kw, output_kw = solver.values(columns[:, served]), solver.values(columns[:, :assets])
    share = served_kw @ kvar_per_kw / most_kvar.sum(axis=1).clip(min=1e-12)
    return np.column_stack([served_kw, output_kw, most_kvar * share[:, None], sets]).T


def _sizes(rules: IslandRules, sets: Indices) -> Floats:
    return np.column_stack([row.size[sets] for row in rules.conditions.rows])

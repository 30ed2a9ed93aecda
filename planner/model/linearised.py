"""The AC network and the simulated event, as linear functions near a known operation.

The *decisions* of an hour are each unit's kW, each unit's kvar if there is a network, and each
flexible or curtailable load's kW.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from planner.model.loads import served_kw
from planner.model.notation import Draw, Model, Relation, bound, dot, given
from planner.model.settings import STRETCHES, Linearisation
from planner.problem.problem import RIDE_THROUGH_H, Problem


def add_extra_loss(m: Model) -> None:
    """What the lines lose beyond `problem.loss_kw`. It must join the draws before the balance."""
    m.extra_loss_kw = pyo.Var(m.hours)
    m.draws.append(Draw(list(m.extra_loss_kw.values()), bus=0, kw=1, kvar=0))


def add_moves(m: Model, problem: Problem) -> None:
    """How far each decision is from the known operation, what that costs, and what it loses."""
    kvar = [
        [m.kvar_given[u, h] - m.kvar_taken[u, h] for h in m.hours]
        for u in m.units
        if problem.feeder
    ]
    loads = [[served_kw(m, n, h) for h in m.hours] for n in problem.adjustable]
    decisions: list[list[Any]] = [*(m.output[u] for u in m.units), *kvar, *loads]
    m.decisions, stretches, ways = range(len(decisions)), range(STRETCHES), [1, -1]
    m.known = given(m, lambda _, s: s.linearisation.decisions, m.decisions, m.hours)
    m.loss_slope = given(m, lambda _, s: s.linearisation.loss_slopes, m.decisions, m.hours)
    m.stretch_price = given(
        m, lambda _, s: s.linearisation.stretch_prices, m.decisions, m.hours, stretches
    )
    m.move = pyo.Var(m.decisions, m.hours)
    m.stretch = pyo.Var(m.decisions, m.hours, stretches, ways)
    bound(
        m,
        m.stretch,
        lambda p, s: (
            0,
            np.tile(np.repeat(s.linearisation.stretch_kw, 2), len(decisions) * p.hour_count),
        ),
    )
    m.cost["moves"] = sum(m.stretch_price[key[:3]] * kw for key, kw in m.stretch.items())
    m.moves = [[m.move[d, h] for d in m.decisions] for h in m.hours]

    @m.Constraint(m.decisions, m.hours)
    def moved(m: Model, d: int, h: int) -> Relation:
        return decisions[d][h] - m.move[d, h] - m.known[d, h] == 0

    @m.Constraint(m.decisions, m.hours)
    def stretched(m: Model, d: int, h: int) -> Relation:
        parts = [m.stretch[d, h, k, way] for k in stretches for way in ways]
        return dot([*ways * STRETCHES, -1], [*parts, m.move[d, h]]) == 0

    @m.Constraint(m.hours)
    def losses(m: Model, h: int) -> Relation:
        return m.extra_loss_kw[h] == sum(m.loss_slope[d, h] * m.move[d, h] for d in m.decisions)


def add_cuts(m: Model, problem: Problem, near: Linearisation) -> None:
    """The limits of the event. A tangent may ask too much, so a cut can be missed at a price."""
    cuts, spec = near.cuts, [asset.spec for asset in problem.assets]
    m.missed_kw = pyo.Var(range(len(cuts)), bounds=(0, None))
    m.cost["misses"] = dot(near.miss_prices[[cut.hour for cut in cuts]], list(m.missed_kw.values()))
    values = [
        cut.value + dot(cut.slopes, m.moves[cut.hour]) - m.missed_kw[n]
        for n, cut in enumerate(cuts)
    ]

    @m.Constraint(range(len(cuts)))
    def within_limit(m: Model, n: int) -> Relation:
        return values[n] <= cuts[n].ceiling

    @m.Constraint([n for n, cut in enumerate(cuts) if cut.battery], ["start", "end"])
    def kept_up(m: Model, n: int, end: str) -> Relation:
        (b, sign), h = cuts[n].battery or (0, 0), cuts[n].hour
        level = m.level[b, h] if end == "start" else m.end_level[b][h]
        spare_kwh = level - spec[b].empty_kwh if sign > 0 else spec[b].full_kwh - level
        return values[n] <= spec[b].efficiency / RIDE_THROUGH_H * spare_kwh

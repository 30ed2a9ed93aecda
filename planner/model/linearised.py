"""The AC network and the simulated event, as linear functions near a known operation.

The *decisions* of an hour are each unit's kW, each unit's kvar if there is a network, and each
flexible load's kW.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.model.notation import Draw, Model, Relation, dot
from planner.problem.problem import RIDE_THROUGH_H, Problem


class Cut(NamedTuple):
    """value + slopes · (the hour's moves) ≤ ceiling, in kW or scaled to them."""

    hour: int
    value: float
    slopes: Floats
    ceiling: float
    #: Where the value is the power that a battery gives (1) or takes (-1), that battery and sign.
    battery: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Arrays are (decisions, hours), with any further axis last."""

    decisions: Floats
    loss_slopes: Floats
    cuts: list[Cut]
    #: A move is made in stretches, each dearer than the last, so that it stays near the tangents.
    stretch_kw: list[float | None]
    stretch_prices: Floats
    #: For each hour, the price of missing its cuts by a kW.
    miss_prices: Floats
    #: And that of a machine's lacking a kW of its least share of the load.
    idle_prices: Floats


def add_extra_loss(m: Model) -> None:
    """What the lines lose beyond `problem.loss_kw`. It must join the draws before the balance."""
    m.extra_loss_kw = pyo.Var(m.hours)
    m.draws.append(Draw(list(m.extra_loss_kw.values()), bus=0, kw=1, kvar=0))


def add_moves(m: Model, problem: Problem, near: Linearisation) -> None:
    """How far each decision is from the known operation, what that costs, and what it loses."""
    demand_kw = problem.demand_kw.tolist()
    decisions: list[list[Any]] = [
        *(m.output[u] for u in m.units),
        *(
            [m.kvar_given[u, h] - m.kvar_taken[u, h] for h in m.hours]
            for u in m.units
            if problem.feeder
        ),
        *(
            [demand_kw[n][h] + m.raised[n, h] - m.lowered[n, h] for h in m.hours]
            for n in m.flexible
        ),
    ]
    m.decisions, stretches = range(len(decisions)), range(len(near.stretch_kw))
    m.move = pyo.Var(m.decisions, m.hours)
    m.stretch = pyo.Var(
        m.decisions,
        m.hours,
        stretches,
        [1, -1],
        bounds=lambda _, d, h, k, way: (0, near.stretch_kw[k]),
    )
    m.cost["moves"] = dot(np.repeat(near.stretch_prices.ravel(), 2), list(m.stretch.values()))
    m.moves = [[m.move[d, h] for d in m.decisions] for h in m.hours]
    known, ways = near.decisions.tolist(), [1, -1] * len(stretches)

    @m.Constraint(m.decisions, m.hours)
    def moved(m: Model, d: int, h: int) -> Relation:
        return decisions[d][h] - m.move[d, h] == known[d][h]

    @m.Constraint(m.decisions, m.hours)
    def stretched(m: Model, d: int, h: int) -> Relation:
        parts = [m.stretch[d, h, k, way] for k in stretches for way in (1, -1)]
        return dot([*ways, -1], [*parts, m.move[d, h]]) == 0

    @m.Constraint(m.hours)
    def losses(m: Model, h: int) -> Relation:
        return m.extra_loss_kw[h] == dot(near.loss_slopes[:, h], m.moves[h])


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
        spare_kwh = level if sign > 0 else spec[b].storage_kwh - level
        return values[n] <= spec[b].efficiency / RIDE_THROUGH_H * spare_kwh

"""Which machines run when: a good choice by linear programs alone, and a bound on its cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import permutations

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.decomposition.branch_and_price import Outcome, minimise, minimise_committed, relax
from planner.decomposition.master import Master
from planner.model.settings import Linearisation
from planner.progress import Watch

_WHOLE = 1e-6
#: Local search chooses machines about this near their best. A MILP is far slower.
LOCAL_SEARCH_GAP = 5e-3
_MOST_TRIALS = 60
#: A search that starts from `_round_both_ways` ends once so many trials in a row save nothing.
_PATIENCE = 6


def is_partly_on(shares: Floats) -> Flags:
    return (shares > _WHOLE) & (shares < 1 - _WHOLE)


def round_up(
    master: Master, switches: Indices, watch: Watch, allowance: float, cutoff: float = math.inf
) -> float:
    """On each day, switch fully on what is most nearly on, until none of `switches` is partly on.

    They are columns as (units or loads, hours). Returns the cost, or `cutoff` or more on failure.
    """
    days = len(master.problem.days)
    daily = switches.reshape(-1, days, 24).swapaxes(0, 1).reshape(days, -1)
    while (cost := relax(master, watch, 0.0, allowance / 20, cutoff)) < cutoff:
        shares = master.solver.values(daily)
        partly = shares * is_partly_on(shares)
        if not (open_days := np.flatnonzero(partly.any(axis=1))).size:
            break
        master.solver.set_bounds(daily[open_days, partly[open_days].argmax(axis=1)], 1, 1)
    return cost


def round_dark_hours(master: Master, watch: Watch, allowance: float) -> None:
    """Fix which hours are dark, the plainest first. One that cannot be seamless is dark."""
    solver, columns = master.solver, master.dark
    while len(columns) and relax(master, watch, 0.0, allowance / 20, math.inf) < math.inf:
        shares = solver.values(columns)
        doubt = np.where(is_partly_on(shares), np.minimum(shares, 1 - shares), np.inf)
        chosen = doubt <= doubt.min() + 0.1
        dark = shares[chosen] > 0.5
        solver.set_bounds(columns[chosen], dark, dark)
        cost = relax(master, watch, 0.0, allowance / 20, math.inf)
        if np.isinf(doubt).all():
            return
        if cost == math.inf or master.leans_on_artificials:
            solver.set_bounds(columns[chosen], 1, 1)


def _round_both_ways(master: Master, switches: Indices, watch: Watch, allowance: float) -> float:
    """As `round_up`, but while nothing is half on, the half that is least on is switched off.

    With no grid the relaxation keeps a sliver of a machine on in most hours, for its reserve, and
    rounding all those up would start the search far from its end.
    """
    solver, columns = master.solver, switches.ravel()
    cost = relax(master, watch, 0.0, allowance / 20, math.inf)
    while cost < math.inf and (partly := is_partly_on(shares := solver.values(columns))).any():
        ranked, most = columns[partly][np.argsort(shares[partly])], shares[partly].max()
        if most < 0.5:
            least, cutoff = ranked[: max(len(ranked) // 2, 1)], cost + abs(cost) / 2
            bounds = solver.bounds(least)
            solver.set_bounds(least, 0, 0)
            if (found := relax(master, watch, 0.0, allowance / 20, cutoff)) < cutoff:
                cost = found
                continue
            solver.set_bounds(least, *bounds)
        solver.set_bounds(columns[partly & (shares >= min(most, 0.8))], 1, 1)
        cost = relax(master, watch, 0.0, allowance / 20, math.inf)
    return cost


def _machines(master: Master) -> Indices:
    """The columns that say which machines are on, as (machines, hours)."""
    columns = master.solver.place(master.model.responds).reshape(-1, master.problem.hour_count)
    return columns[master.problem.machines[master.model.switched]]


def hold_machines(master: Master, near: Linearisation | None) -> bool:
    """Keep the machines as they are switched in the known operation, if its outputs tell that.

    The losses are then corrected by a linear program. False if nothing was held.
    """
    m, problem = master.model, master.problem
    may_idle = (problem.per_asset("start_cost") > 0) & (problem.per_asset("min_output_kw") == 0)
    if near is None or not m.switched or may_idle.any():
        return False
    on = (near.decisions[[m.units.index(u) for u in m.switched]] > _WHOLE).ravel()
    master.solver.set_bounds(master.solver.place(m.responds), on, on)
    return True


def cost_of_whole_hours(master: Master, watch: Watch, allowance: float) -> float:
    """A bound on what the LP gains by running machines for part of an hour."""
    relaxed = relax(master, watch, 0.0, allowance / 20, math.inf)
    if master.pricing:
        master.pricing.close()
        master.pricing.widen(len(master.pricing.sets.shares), math.inf)
    found = master.solver.solve_integer(watch, 0.0, allowance, only=_machines(master).ravel())
    return max(found.bound - relaxed, 0.0) if relaxed < math.inf else 0.0


def minimise_locally(
    build: Callable[[], Master],
    watch: Watch,
    allowance: float,
    *,
    always: bool = False,
    suffices: Callable[[Master], bool] = lambda _: False,
) -> Outcome:
    """As `minimise`, but by local search where the allowance is wide enough. It proves no bound.

    If the relaxation with its switches fixed `suffices`, the outcome is left empty.
    """
    master = build()
    relaxed = relax(master, watch, 0.0, allowance / 20, math.inf)
    locally = relaxed < math.inf and (always or allowance >= LOCAL_SEARCH_GAP * abs(relaxed))
    # An hour that is partly dark says little of whether it should be, so one day gets the MILP.
    if locally and (len(master.problem.days) > 1 or not is_partly_on(master.solved.dark()).any()):
        round_dark_hours(master, watch, allowance)
        if _fix_machines(master, watch, allowance, relaxed) and _fix_rest(master, watch, allowance):
            if suffices(master):
                return Outcome()
            found = minimise_committed(master, watch, allowance)
            if found.best or found.timed_out:
                return found
        master = build()
    return minimise(master, watch, 0.0, allowance)


def _fix_rest(master: Master, watch: Watch, allowance: float) -> bool:
    """Fix the other switches if rounding them up costs little: all at once, or else in turn.

    The solver then holds the relaxation with what is fixed. Returns False if that is infeasible.
    """
    solver, switches = master.solver, master.switches()
    shares, bounds = solver.values(switches), solver.bounds(switches)
    ceiling = solver.objective + allowance / 2
    solver.set_bounds(switches, shares > _WHOLE, shares > _WHOLE)
    if not is_partly_on(shares).any():
        return True
    for _ in range(2):
        cost = round_up(master, switches, watch, allowance, ceiling)
        if cost < ceiling and not master.leans_on_artificials:
            on = solver.values(switches) > 0.5
            solver.set_bounds(switches, on, on)
            return True
        solver.set_bounds(switches, *bounds)
    return relax(master, watch, 0.0, allowance / 20, math.inf) < math.inf


def _fix_machines(master: Master, watch: Watch, allowance: float, bound: float) -> bool:
    """Round the relaxation, and move the ends of each machine's runs for as long as that saves."""
    solver, columns, tried = master.solver, _machines(master), set()

    def cost_of(on: Flags, cutoff: float = math.inf) -> float:
        tried.add(on.tobytes())
        solver.set_bounds(columns.ravel(), on.ravel(), on.ravel())
        return relax(master, watch, 0.0, allowance / 20, cutoff)

    if is_partly_on(solver.values(columns)).any():
        has_grid, fruitless = master.problem.case.has_grid, 0
        rounded, patience = (round_up, _MOST_TRIALS) if has_grid else (_round_both_ways, _PATIENCE)
        if rounded(master, columns, watch, allowance) == math.inf:
            return False
        best = last = solver.values(columns) > 0.5
        least = cost_of(best)
        moves = _promising(best, solver.reduced_costs(columns), allowance / 10)
        while moves and least > bound + allowance and len(tried) < _MOST_TRIALS:
            if (on := moves.pop()).tobytes() not in tried:
                last, cost = on, cost_of(on, least)
                if cost < least - allowance / 100:
                    best, least, fruitless = on, cost, 0
                    moves = _promising(best, solver.reduced_costs(columns), allowance / 10)
                elif (fruitless := fruitless + 1) == patience:
                    break
        if last is not best:
            cost_of(best)
    return not master.leans_on_artificials


def _promising(on: Flags, slopes: Floats, gain: float) -> list[Flags]:
    """The cost is convex, so a move saves at most what the slopes promise. The best is last."""
    moves = [(float((slopes * (1.0 * each - on)).sum()), each) for each in _moves(on)]
    return [each for change, each in sorted(moves, key=lambda x: -x[0]) if change < -gain]


def _moves(on: Flags) -> Iterator[Flags]:
    def changed(*settings: tuple[int, Indices, bool]) -> Flags:
        found = on.copy()
        for machine, hours, state in settings:
            found[machine, hours % on.shape[1]] = state
        return found

    for u in range(len(on)):
        for run in stretches(on[u]):
            ends, beyond = (run[:1], run[-1:]), (run[-1:] + 1, run[:1] - 1)
            yield changed((u, run, False))
            for end, added in zip(ends, beyond, strict=True):
                yield changed((u, end, False))
                yield changed((u, added, True))
                yield changed((u, end, False), (u, added, True))
        yield from (changed((u, gap, True)) for gap in stretches(~on[u]) if len(gap) < 6)
    for u, other in permutations(range(len(on)), 2):
        yield from (changed((u, run, False), (other, run, True)) for run in stretches(on[u]))


def stretches(hours: Flags) -> list[Indices]:
    """Each unbroken run of the hours that are marked."""
    found = np.flatnonzero(hours)
    return [each for each in np.split(found, np.flatnonzero(np.diff(found) > 1) + 1) if len(each)]

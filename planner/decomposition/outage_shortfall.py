"""The Benders subproblem of an outage: how short it falls, and what would lessen that."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dynamics.arrays import Floats
from planner.errors import SolverError
from planner.model.islanding.outage import forming_weights, shortfall_model
from planner.outage.outages import Outages
from planner.progress import Watch
from planner.solver.highs import Solver


class Provision(NamedTuple):
    """What the plan gives an outage, by asset and by line; or the shortfall's slope in each."""

    built: Floats
    level_kwh: Floats
    #: 1 for the batteries that form the grid when nothing else does.
    forms: Floats
    upgraded: Floats


class ShortfallLP:
    """One LP serves every start and fleet of a case. Its optimum is convex in the provision."""

    def __init__(self, outages: Outages, hours: int) -> None:
        self._hours, self._m = hours, shortfall_model(outages, hours)
        self._solver = Solver(self._m)
        self._batteries, self._tanks = outages.batteries, outages.tanks
        self._forming = [b for bank in outages.forming_banks for b in bank]
        self._sizes = [outages.per_asset(key) for key in ("fuel_kwh", "capacity_kw", "empty_kwh")]
        self._sizes += [outages.usable_kwh, outages.forming_kwh]

    def forget(self) -> None:
        """Drop the basis, so that what follows does not depend on what this process did before."""
        self._solver.highs.clearSolver()

    def solve(self, outages: Outages, start: int, given: Provision) -> tuple[float, Provision]:
        """The shortfall in kWh of the outage from the hour `start`, and a subgradient."""
        m, solver, batteries, forming = self._m, self._solver, self._batteries, self._forming
        window, built = slice(start, start + self._hours), given.built
        fuel_kwh, rated_kw, empty_kwh, size_kwh, least_kwh = self._sizes
        available_kw = outages.available_kw[:, window]
        others = forming_weights(outages)[:, window] * ~batteries[:, None]
        # For any whole fleet this is the bank's share if it must form the grid, and else 0 or less.
        relied_on = (built + given.forms - 1)[forming, None] - built @ others
        kept_kwh = least_kwh[forming, None] * relied_on.clip(min=0)
        most_kwh = np.tile((size_kwh * built)[batteries, None], self._hours + 1)
        most_kwh[:, 0] = (given.level_kwh - empty_kwh * built).clip(min=0)[batteries]
        limit_kw = outages.zones.limit_kw(given.upgraded).repeat(self._hours)
        load_kw = outages.critical_kw[:, window]
        for variable, low, high in (
            (m.supply, 0, available_kw * built[:, None]),
            (m.burnt, 0, (fuel_kwh * built)[self._tanks]),
            (m.charge, 0, (rated_kw * built)[batteries].repeat(self._hours)),
            (m.level, 0, most_kwh),
            (m.kept, kept_kwh, kept_kwh),
            (m.demand, load_kw, load_kw),
            (m.flow, -limit_kw, limit_kw),
        ):
            solver.set_bounds(solver.place(variable), np.ravel(low), np.ravel(high))
        if not solver.solve_relaxed(Watch()):
            raise SolverError

        def costs(variable: Any, width: int = self._hours) -> Floats:
            return solver.reduced_costs(variable).reshape(-1, width)

        slopes = Provision(*(np.zeros(len(each)) for each in given))
        by_level = costs(m.level, self._hours + 1).clip(max=0)
        slopes.level_kwh[batteries] = by_level[:, 0]
        slopes.built[:] = (costs(m.supply).clip(max=0) * available_kw).sum(axis=1)
        slopes.built[:] -= slopes.level_kwh * empty_kwh
        slopes.built[self._tanks] += costs(m.burnt, 1)[:, 0].clip(max=0) * fuel_kwh[self._tanks]
        slopes.built[batteries] += by_level[:, 1:].sum(axis=1) * size_kwh[batteries]
        slopes.built[batteries] += costs(m.charge).clip(max=0).sum(axis=1) * rated_kw[batteries]
        by_reliance = costs(m.kept).clip(min=0) * least_kwh[forming, None] * (relied_on > 0)
        slopes.forms[forming] = by_reliance.sum(axis=1)
        slopes.built[:] += slopes.forms - others @ by_reliance.sum(axis=0)
        zones = outages.zones
        slopes.upgraded[zones.lines] = -np.abs(costs(m.flow)).sum(axis=1) * zones.upgrade_kw
        return solver.objective, slopes

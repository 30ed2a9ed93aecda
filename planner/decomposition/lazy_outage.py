"""The battery levels and the fleet from which the island lasts `[outage] hours`.

No outage is in the model. A start that falls short gets a Benders feasibility cut, which holds for
every fleet.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Floats
from planner.decomposition.outage_shortfall import Provision, ShortfallLP
from planner.decomposition.readout import Readout
from planner.model.islanding.outage import add_grid_former
from planner.model.notation import dot
from planner.model.settings import ModelSettings
from planner.outage.outages import Outages
from planner.outage.survival import survived_h
from planner.problem.problem import Problem
from planner.series.hourly import FEW_DAYS
from planner.solver.highs import Solver

#: Against rounding, a cut counts a level less this share of the room above it, and a solution is
#: checked with half of that. A full battery counts whole, so one that is just large enough will do.
_MARGIN = 1e-5
_CUTS_PER_DAY = 24
_NO_SHORTFALL_KWH, _NO_SHARE = 1e-6, 1e-6

_real_hours = lru_cache(2)(Outages.of_case)
_shortfall_lp = lru_cache(2)(lambda case: ShortfallLP(_real_hours(case), case.outage_h))


class LazyOutage:
    def __init__(self, solver: Solver, problem: Problem, settings: ModelSettings) -> None:
        self._solver, self._problem, self._m = solver, problem, solver.model
        #: The hour behind each row.
        self.hour_of_row: dict[int, int] = {}
        #: Whether a line's upgrade is in any of them.
        self.counts_on_upgrades = False
        self._cuts: set[tuple[int, bytes]] = set()

        case = problem.case
        outages = _real_hours(case).from_days(problem.days, case.weights, case.outage_h)
        #: For each start, the hour whose levels it has.
        self._hours = np.arange(problem.hour_count)
        if settings.smooth and _is_cycle_in_history(problem):
            # It ends at its first level, and the next day must start from there.
            outages = replace(outages, starts=np.arange(25))
            self._hours = np.arange(25) % 24
        self._outages = outages
        self._checked_margin = np.full(len(self._hours), _MARGIN / 2)
        # A level that the day before has left has been rounded since.
        self._checked_margin[0] /= 2 if problem.boundary else 1
        self._empty_kwh, self._full_kwh = map(outages.per_asset, ("empty_kwh", "full_kwh"))
        least = 0 * outages.available_kw[:, self._hours], self._m.certain, 0 * problem.upgrade_cost
        #: Whether it lasts with nothing more built and with empty batteries, whatever is decided.
        self._always_lasts = survived_h(outages, *least, case.outage_h).min() >= case.outage_h
        if not self._always_lasts:
            self._m.grid_former = pyo.Block()
            add_grid_former(self._m.grid_former, outages, case.outage_h)
            solver.load(self._m.grid_former)

    @cached_property
    def _subproblem(self) -> ShortfallLP:
        (shared := _shortfall_lp(self._problem.case)).forget()
        return shared

    def separate(self) -> bool:
        """Cut off the starts that fall shortest; False if none does."""
        if self._always_lasts:
            return False
        solver, m, needed_h = self._solver, self._m, self._problem.case.outage_h
        built, upgraded = (solver.values(each).clip(0, 1) for each in (m.build, m.upgrade))
        built[built < _NO_SHARE] = 0.0
        empty_kwh, full_kwh = ((kwh * built)[:, None] for kwh in (self._empty_kwh, self._full_kwh))
        level_kwh = Readout(solver, self._problem).level_kwh()[:, self._hours]
        level_kwh = level_kwh - self._checked_margin * (full_kwh - level_kwh)
        level_kwh = level_kwh.clip(empty_kwh, full_kwh)
        lasts_h = survived_h(self._outages, level_kwh, built, upgraded, needed_h, whole_banks=True)
        cuts = {}
        for start in np.argsort(lasts_h, kind="stable")[: (lasts_h < needed_h).sum()].tolist():
            given = Provision(built, level_kwh[:, start], self._forms(start), upgraded)
            if (cut := self._cut(start, given)) is not None:
                cuts[start] = cut
            if len(cuts) == _CUTS_PER_DAY * len(self._problem.days):
                break
        if cuts:
            rows = solver.constrain("outage_cut", cuts.values()).tolist()
            self.hour_of_row.update(zip(rows, self._hours[list(cuts)].tolist(), strict=True))
        return bool(cuts)

    def _choices(self, start: int) -> list[tuple[list[int], Any]]:
        """Each bank that may form the grid, with its binary. With only one, there is no choice."""
        block = self._m.grid_former
        return [(bank, block.forms[n, start]) for n, bank in enumerate(block.banks)]

    def _forms(self, start: int) -> Floats:
        forms = np.ones(len(self._full_kwh))
        for bank, chosen in self._choices(start):
            forms[bank] = self._solver.values(self._solver.columns([chosen]))
        return forms

    def _cut(self, start: int, given: Provision) -> Any:
        """shortfall + slopes · (variables − given) ≤ 0; None if that would add nothing."""
        m, outages, hour = self._m, self._outages, int(self._hours[start])
        short_kwh, slopes = self._subproblem.solve(outages, outages.starts[start], given)
        if short_kwh < _NO_SHORTFALL_KWH:
            return None
        choices = self._choices(start)
        by_choice = [slopes.forms[bank].sum() for bank, _ in choices]
        most = (
            slopes.built @ given.built
            + slopes.level_kwh @ given.level_kwh
            + slopes.upgraded @ given.upgraded
            + np.dot(by_choice, [given.forms[bank[0]] for bank, _ in choices])
            - short_kwh
        )
        factors = np.concatenate(
            [
                slopes.built - _MARGIN * slopes.level_kwh * self._full_kwh,
                (1 + _MARGIN) * slopes.level_kwh[m.batteries],
                slopes.upgraded,
                by_choice,
            ]
        )
        factors[np.abs(factors) < 1e-9] = 0.0
        # Many starts share a cut on the fleet alone.
        own = slopes.level_kwh.any() or any(by_choice)
        key = start if own else -1, np.append(factors, most).round(7).tobytes()
        if key in self._cuts:
            return None
        self._cuts.add(key)
        self.counts_on_upgrades |= bool(slopes.upgraded.any())
        levels = [m.level[b, hour] for b in m.batteries]
        variables = [*m.build.values(), *levels, *m.upgrade.values(), *(x for _, x in choices)]
        return None, dot(factors, variables), float(most)


def _is_cycle_in_history(problem: Problem) -> bool:
    """Whether it is one real day, run alone, of a case whose days `run` joins up."""
    case, profiles = problem.case, problem.case.spec.profiles
    planned_whole = case.day_count <= min(FEW_DAYS, profiles.representative_days or FEW_DAYS)
    alone = not problem.continuous and [len(day.sources) for day in problem.days] == [1]
    return alone and profiles.weights is None and not planned_whole

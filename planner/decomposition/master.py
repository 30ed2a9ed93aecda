"""The planning model in a solver, with the rows and columns that it has needed so far."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from dynamics.arrays import Flags, Floats, Indices
from planner.decomposition.lazy_islanding import LazyIslanding
from planner.decomposition.lazy_network import LazyNetwork
from planner.decomposition.lazy_outage import LazyOutage
from planner.decomposition.pricing import SetPricing
from planner.decomposition.readout import Readout
from planner.decomposition.templates import solver_for
from planner.model.generation import reactive_only_if_on
from planner.model.islanding.responding_sets import RespondingSets
from planner.model.settings import ModelSettings
from planner.model.storage import add_one_way
from planner.plan.decisions import Operation
from planner.problem.problem import Problem


class Master:
    """Without `sets` there is no frequency security yet; a method adds its own rows."""

    def __init__(
        self,
        problem: Problem,
        settings: ModelSettings | None = None,
        sets: RespondingSets | None = None,
    ) -> None:
        settings = settings or ModelSettings()
        solver = self.solver = solver_for(problem, settings, sets, _cost_scale(problem))
        m = self.model = solver.model
        self.problem, self.solved = problem, Readout(solver, problem)
        self.islanding = LazyIslanding(solver, problem, settings, certified=sets is not None)
        self.pricing = SetPricing(solver, problem, sets, settings.allowed_sets) if sets else None
        elastic = problem.elastic
        self.network = LazyNetwork(solver, m.network, elastic=elastic) if problem.feeder else None
        must_last = problem.case.outage_h and not elastic
        self.outage = LazyOutage(solver, problem, settings) if must_last else None
        self._reactive_hours: set[int] = set()
        if self.network and (settings.linearisation or not problem.case.has_grid):
            self.limit_reactive_power(set(m.hours))

    def separate(self) -> bool:
        """Add the rows that the solution breaks; False if it breaks none."""
        broken = self.network.broken() if self.network else []
        grew = self.islanding.separate() | bool(self.outage and self.outage.separate())
        if self.network and self.network.add(broken):
            self.limit_reactive_power({hour for hour, _ in broken})
            return True
        return grew

    @property
    def leans_on_artificials(self) -> bool:
        return bool(self.pricing and self.pricing.leans_on_artificials)

    def commit(self, responding: Flags, armed: Flags, dark: Flags) -> None:
        """Hold each hour to these responding units and armed loads, or to being dark."""
        if self.pricing:
            self.pricing.include(responding & ~dark, armed)
        fixed = np.append(
            responding[self.model.switched], armed[getattr(self.model, "sheddable", [])]
        )
        fixed = np.append(fixed, dark[: len(self.dark)])
        self.solver.set_bounds(self.switches(), fixed, fixed)

    @property
    def dark(self) -> Indices:
        """The column of each hour that says if it is dark; none without `[interruption]`."""
        family = getattr(self.model, "dark", ())
        return self.solver.place(family) if len(family) else np.zeros(0, dtype=np.intp)

    def switches(self) -> Indices:
        """By hour, the columns that say which units respond, which loads are armed, and if dark."""
        families = (getattr(self.model, name, None) for name in ("responds", "armed", "dark"))
        return np.concatenate([self.solver.place(each) for each in families if each is not None])

    def limit_reactive_power(self, hours: set[int]) -> None:
        """Only a unit that is on has reactive power. That matters once an hour has a use for it."""
        m, new = self.model, sorted(hours - self._reactive_hours)
        self._reactive_hours |= hours
        units = [u for u in m.units if not isinstance(m.on[u][0], int)]
        rows = (reactive_only_if_on(m, self.problem, u, h) for u in units for h in new)
        self.solver.constrain("reactive_only_if_on", rows)

    def forbid_overlap(self) -> bool:
        """Give binaries to each day on which a battery charges and discharges at once. Few do."""
        overlap = np.minimum(self.solved.charge_kw(), self.solved.supply_kw()) > 1e-6
        grew = False
        for battery, day in sorted({(b, h // 24) for b, h in np.argwhere(overlap).tolist()}):
            if self.model.component(name := f"one_way_{battery}_{day}") is None:
                self.model.add_component(name, block := pyo.Block())
                add_one_way(block, self.problem, battery, day)
                self.solver.load(block)
                grew = True
        return grew

    def tie_breaks(self) -> tuple[Indices, Floats]:
        """Columns that should be low where that costs nothing, and how much each matters.

        Batteries are kept as full as they can be, which is best for an outage and for the next day.
        """
        weights = dict.fromkeys(("kvar_given", "kvar_taken", "charge", "lowered", "sold"), 1.0)
        weights |= {"uneven_kw": 3.0, "moved_kw": 0.5, "level": -0.1}
        families = {name: getattr(self.model, name, None) for name in weights}
        places = {name: self.solver.place(v) for name, v in families.items() if v is not None}
        each = [np.full(len(columns), weights[name]) for name, columns in places.items()]
        return np.concatenate(list(places.values())), np.concatenate(each)

    def shared_prices(self) -> Floats:
        """What each day pays, in the LP, towards the worst penalty and then each upgrade."""
        hour_of = self.islanding.hour_of_row | (self.outage.hour_of_row if self.outage else {})
        if self.network:
            hour_of |= {row: hour for (hour, _), row in self.network.rows.items()}
        for hour, island in self.islanding.hours.items():
            hour_of |= dict.fromkeys(island.network.rows.values() if island.network else (), hour)
        columns = self.solver.columns([self.model.worst_penalty, *self.model.upgrade.values()])
        prices, duals = np.zeros((len(self.problem.days), len(columns))), self.solver.duals()
        for place, column in enumerate(columns):
            for row, value in zip(*self.solver.entries(int(column)), strict=True):
                if row < len(duals) and row in hour_of:
                    prices[hour_of[row] // 24, place] += duals[row] * value
        prices[prices < 1e-9] = 0.0
        return prices

    def running_price(self) -> Floats:
        """What one more hour of each limited machine is worth in the LP."""
        limited, rows = self.problem.limited, self.solver.place(self.model.running_limit)
        price = np.zeros(len(limited))
        price[np.isin(limited, self.model.limited)] = -self.solver.duals()[rows]
        return price.clip(0, self.problem.running_price_range[1])

    def operation(self) -> Operation:
        """The solution. The islanded hours must have been dispatched."""
        problem, solved, grid_kw = self.problem, self.solved, self.solved.exchange_kw()
        load_kw, armed = solved.load_kw(), solved.armed_shares() > 0.5
        dark = solved.dark() > 0.5
        if self.pricing:
            responding = solved.responding() > 0.5
            powers_kw = grid_kw, solved.output_kw(), (armed * load_kw).sum(axis=0)
            reserves = list(self.pricing.sets.needs(problem, responding & ~dark, *powers_kw)[:2])
        else:
            fleet = solved.design().built & problem.supporting
            responding = np.repeat(fleet[:, None], problem.hour_count, axis=1)
            responding[self.model.switched] = solved.responding()[self.model.switched] > 0.5
            reserves = list(np.zeros((2, *responding.shape)))
        (up_kw, down_kw), dispatch = reserves, self.islanding.dispatch
        units = solved.output_kw(), solved.reactive_kvar(), responding, solved.level_kwh()
        served_kw, island_kw, island_kvar = dispatch.parts(dispatch.table.copy())
        islanded = served_kw, island_kw, island_kvar, dispatch.responding
        return Operation(grid_kw, *units, up_kw, down_kw, load_kw, *islanded, armed, dark)


#: Makes the model of some days, with a method's own rule of security.
Builder = Callable[[Problem, ModelSettings], Master]


def certified_master(sets: RespondingSets | None, days: Problem, settings: ModelSettings) -> Master:
    """With no `sets` no hour need ride through, and machines are switched for their cost alone."""
    return Master(days, replace(settings, switching=sets is None), sets)


def _cost_scale(problem: Problem) -> float:
    """A power of two that brings a typical kWh near 10, whatever the currency and the weights."""
    price = max(
        np.abs(problem.import_price).mean(), problem.per_asset("energy_cost").max(initial=0)
    )
    typical = float(price * problem.weight.mean())
    return 1.0 if problem.elastic or typical < 1e-12 else 2.0 ** round(math.log2(10 / typical))

"""Simulate the events of the island in each hour after an islanding, and tighten where they fail.

A contingency that fails is taken to be larger, by enough to rule out the dispatch that was tried.
The hour is then dispatched again, and if its batteries cannot back that, the day is planned again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.island import OperatingPoints
from dynamics.units import Fleets
from planner.decomposition.islanded_dispatch import Supply
from planner.decomposition.secured_dispatch import SecuredDispatch
from planner.model.islanding.island_conditions import Conditions
from planner.model.islanding.island_events import IslandRules, stored_kwh
from planner.model.settings import IslandTightening
from planner.operation.operator import Operated, Operator
from planner.plan.at_rest import balanced
from planner.plan.decisions import Operation, islanding_penalties
from planner.problem.problem import Problem
from planner.simulated.trials import States, trials

_MOST_ROUNDS, _MOST_RETREATS = 30, 3
#: The least and the most by which a contingency grows, in an hour's first failure and in its next.
_GROWTH = np.array([(1.005, 1.2), (1.02, 1.2), (1.06, 1.3), (1.15, 1.5), (1.4, 2.0)])


def with_secure_island(
    operator: Operator, found: Operated, plan_again: Callable[[Operator], Operated]
) -> Operated:
    """`plan_again` operates the same hours under other settings."""
    if found.operation is None:
        return found
    island = _Island(operator, found.problem)
    dispatched, retreats = island.dispatch(found), 0
    for _ in range(_MOST_ROUNDS):
        found = dispatched or found
        if not island.fails(found):
            return found
        operator.watch.remaining_s()
        if island.tighten(found):
            if dispatched := island.dispatch(found):
                continue
            if island.depends_on_schedule:
                given = operator.given(island_tightening=island.tightening, upgraded=found.upgraded)
                if (again := plan_again(given)).operation:
                    dispatched = island.dispatch(again) or again
                    continue
        retreats += 1
        island.retreat(found)
        if retreats > _MOST_RETREATS or not (dispatched := island.dispatch(found)):
            break
    return Operated(found.problem, None, reason=island.reason)


class _Island:
    """One fleet's hours after an islanding, and what their simulations have shown."""

    def __init__(self, operator: Operator, problem: Problem) -> None:
        self._problem, self._operator, self._built = problem, operator, operator.design.built
        self._units, count = np.flatnonzero(self._built), problem.hour_count
        self._conditions = Conditions.of(problem.case, self._built, self._built)
        self.tightening = IslandRules(problem, self._conditions).tightening
        self._trials = trials(problem.case, self._units, problem.case.events_after_islanding)
        #: (trials, contingencies): which of the latter each stands for.
        self._stands_for = np.array(
            [
                [
                    each.event is None
                    or (each.event.name, each.lost)
                    == (trial.event.name, self._units[trial.lost] if trial.lost >= 0 else -1)
                    for each in self._conditions.listed
                ]
                for trial in self._trials
            ]
        ).reshape(-1, len(self._conditions.listed))
        #: (contingencies, hours): the share of a limit at which each has just failed, or else 0.
        self._failing = np.zeros(self.tightening.factors.shape)
        self._failures, self._passed = np.zeros(count, dtype=np.intp), set[bytes]()
        self._reasons: dict[int, str] = {}
        #: The hours that the last tightening left with no dispatch.
        self._stuck: Flags = np.zeros(count, dtype=bool)

    @property
    def depends_on_schedule(self) -> bool:
        specs = [self._problem.assets[u].spec for u in self._units]
        return any(spec.storage_kwh or spec.hourly_ramp_kw < spec.capacity_kw for spec in specs)

    @property
    def reason(self) -> str:
        hour = max(self._reasons, key=lambda hour: self._stuck[hour])
        return f"{self._problem.when(hour)}: in the hour after an islanding, {self._reasons[hour]}"

    def dispatch(self, found: Operated) -> Operated | None:
        """The same schedule, with islanded hours that meet the tightening at their best margins."""
        assert found.operation is not None
        dispatch, supply, table = self._as_dispatched(found)
        penalties = islanding_penalties(self._problem, found.operation.island_load_kw)
        paid = max(float(penalties.max()), self._operator.settings.penalty_floor)
        # What has been simulated and has passed stays as it is.
        passed = [
            self._key(found.operation, hour) in self._passed for hour in range(len(penalties))
        ]
        dispatch.table = np.where(passed, table, dispatch.table)
        price = self._problem.grid.islandings_per_year
        allowance = self._operator.allowance_of(self._problem) / (price or 1)
        stuck = np.isinf(dispatch.offer(table, supply, dispatch.try_obvious(supply, paid), paid))
        if not all(dispatch.has_dispatch(hour, supply) for hour in np.flatnonzero(stuck).tolist()):
            self._stuck = stuck
            return None
        dispatch.complete(supply, paid if price else math.inf, allowance)
        served_kw, output_kw, kvar = dispatch.parts(dispatch.table)
        operation = replace(
            found.operation,
            island_load_kw=served_kw,
            island_output_kw=output_kw,
            island_reactive_kvar=kvar,
            island_responding=dispatch.responding,
        )
        return found._replace(operation=operation.rounded())

    def fails(self, found: Operated) -> bool:
        """Simulate the hours that have not yet passed as they are."""
        operation = found.operation
        assert operation is not None
        keys = [self._key(operation, hour) for hour in range(self._problem.hour_count)]
        hours = np.flatnonzero([key not in self._passed for key in keys])
        states, unable = self._states(operation, hours)
        self._failing[:], reasons = 0.0, dict[int, str]()
        for trial, own in zip(self._trials, self._stands_for, strict=True):
            if len(rows := np.flatnonzero(trial.happens(states))):
                whys, usage = trial.judge(states.take(rows))
                for row, why, share in zip(rows.tolist(), whys, usage, strict=True):
                    if why := why or unable[row]:
                        at = own, hours[row]
                        self._failing[at] = np.fmax(self._failing[at], max(1.0, share))
                        reasons.setdefault(int(hours[row]), why)
        self._passed |= {keys[hour] for hour in hours if hour not in reasons}
        # The first reason is that of the likeliest set, at the best margins.
        self._reasons = {hour: self._reasons.get(hour, why) for hour, why in reasons.items()}
        return bool(reasons)

    def tighten(self, found: Operated) -> bool:
        """False if some failure has nothing to do with the kW that the linear model sees."""
        dispatch, supply, table = self._as_dispatched(found)
        hours = np.flatnonzero(self._failing.any(axis=0))
        room, response = dispatch.values(table, supply, hours)
        responds = (response > 1e-4) & dispatch.rules.tightens
        slack = np.where(responds, room / np.where(responds, response, 1), np.inf).clip(min=1)
        of_row = np.array([row.contingency for row in self._conditions.rows])
        # A failure within every limit, as for lack of energy, says nothing of how far off it is.
        unmeasured = hours[self._failing[:, hours].max(axis=0) <= 1]
        self._failures[unmeasured] = self._failures[unmeasured].clip(min=2)
        least, most = _GROWTH[self._failures[hours].clip(max=len(_GROWTH) - 1)].T
        factors, moved = self.tightening.factors.copy(), np.zeros(len(hours), dtype=bool)
        for c, usage in enumerate(self._failing[:, hours]):
            growth = slack[:, of_row == c].min(axis=1, initial=np.inf) * usage.clip(least, most)
            grows = (usage > 0) & np.isfinite(growth)
            factors[c, hours] *= np.where(grows, growth, 1.0)
            moved |= grows
        self._failures[hours] += 1
        self._stuck = np.isin(np.arange(len(self._stuck)), hours[~moved])
        self.tightening = self.tightening._replace(factors=factors)
        return bool(moved.all())

    def retreat(self, found: Operated) -> None:
        """Stuck hours start afresh with the critical loads alone, or else with another set."""
        dispatch, _, table = self._as_dispatched(found)
        factors, banned, lightened = deepcopy(self.tightening)
        factors[:, self._stuck], self._failures[self._stuck] = 1.0, 0
        can_drop = (dispatch.parts(table)[0] * ~dispatch.rules.kept).any(axis=0)
        hours = np.flatnonzero(self._stuck & ~can_drop)
        banned[table[-1, hours].astype(np.intp), hours] = True
        self.tightening = IslandTightening(factors, banned, lightened | self._stuck)

    def _as_dispatched(self, found: Operated) -> tuple[SecuredDispatch, Supply, Floats]:
        """An empty dispatch under the tightening, what the schedule leaves it, and the table."""
        operation = found.operation
        assert operation is not None
        problem, built = self._problem, self._built
        stored = stored_kwh(problem, operation.level_kwh, built)
        stored_kw = problem.per_asset("efficiency") * stored[: len(built)]
        ceilings_kw = (
            problem.available_kw * built[:, None],
            operation.output_kw + problem.per_asset("hourly_ramp_kw"),
            np.where(problem.per_asset("storage_kwh") > 0, stored_kw, np.inf),
        )
        most_kvar = problem.per_asset("reactive_limit_kvar")[:, 0] * built
        upgraded = self._operator.design.upgraded if found.upgraded is None else found.upgraded
        supply = Supply(
            np.min(ceilings_kw, axis=0).clip(min=0), most_kvar, upgraded.astype(float), stored
        )
        same = (self._conditions.shares[..., None] > 0) == operation.island_responding
        powers = operation.island_output_kw, operation.island_reactive_kvar
        table = np.vstack([operation.island_load_kw, *powers, same.all(axis=1).argmax(axis=0)])
        rules = IslandRules(problem, self._conditions, self.tightening)
        return SecuredDispatch(rules), supply, table

    @staticmethod
    def _key(operation: Operation, hour: int) -> bytes:
        powers = operation.island_output_kw, operation.island_reactive_kvar
        state = *powers, operation.island_load_kw, operation.island_responding, operation.level_kwh
        return np.concatenate([[hour], *(each[:, hour] for each in state)]).tobytes()

    def _states(self, operation: Operation, hours: Indices) -> tuple[States, list[str]]:
        """Also why, in each hour, the units cannot supply the losses as well."""
        problem, case, at = self._problem, self._problem.case, np.ix_(self._units, hours)
        output_kva = (operation.island_output_kw + 1j * operation.island_reactive_kvar)[at].T
        members, available_kw = operation.island_responding[at].T, problem.available_kw[at].T
        load_kw, level_kwh = operation.island_load_kw[:, hours].T, operation.level_kwh[at].T
        efficiency, floor_kw, least_kwh = (
            problem.per_asset(key)[self._units, 0]
            for key in ("efficiency", "floor_kw", "least_level_kwh")
        )
        island, output_kw = case.island([problem.assets[u] for u in self._units]), output_kva.real
        if case.needs_phasor and len(hours):
            loads = case.loads_on_network(load_kw)
            points = OperatingPoints(
                output_kva=output_kva,
                responding=members,
                headroom_kw=available_kw,
                footroom_kw=available_kw,
                **loads,
            )
            forming, range_kw = Fleets.of(island.units, members).forming, (floor_kw, available_kw)
            output_kw = balanced(island, points, forming, range_kw, np.ones(len(hours)))[0].real
        end_kwh = level_kwh - output_kw.clip(min=0) / efficiency
        short = (output_kw > available_kw + 1e-4) | (
            members & (least_kwh > 0) & (end_kwh < least_kwh * (1 - 1e-4))
        )
        unable = [
            f"{island.names[each.argmax()]} cannot also supply the losses" * bool(each.any())
            for each in short
        ]
        idle = np.zeros(load_kw.shape, dtype=bool), np.zeros(len(hours))
        return States(output_kva, members, available_kw, end_kwh, level_kwh, load_kw, *idle), unable

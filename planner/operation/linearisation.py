"""Correct a day's operation by successive linearisation.

Each round solves the AC power flow, if there are losses, and for `certified` simulates each hour.
The day is then planned again with tangents to what was found. Moving costs more in each round, so
the first rounds seek the cheapest operation and the last only mend what still fails.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.decomposition.branch_and_price import Solution
from planner.errors import SolverError
from planner.model.settings import Cut, Linearisation
from planner.operation.operator import Operated, Operator
from planner.operation.set_choice import SetChoice
from planner.operation.tidying import tidy
from planner.plan.ac_flow import PowerFlow, violations
from planner.plan.audit import audit
from planner.plan.decisions import Operation, costs_of, units_on
from planner.problem.boundary import LossCorrections
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError
from planner.simulated.hours import FleetHours
from planner.simulated.tangents import loss_slopes
from planner.simulated.watching import WatchedTrials

_MAX_ROUNDS, _MOST_CHOICES = 40, 3
#: Tangents aim this share inside each limit, and further in an hour that keeps failing.
_MARGIN, _MOST_MARGIN = 3e-4, 0.01
#: An event that uses less of every limit than this says little of the greatest that would pass.
_TELLING_USAGE = 0.5
#: Where each stretch of a move ends, as shares of the peak load. The last has no end.
_STRETCH_ENDS = np.array([0.0, 0.01, 0.04, 0.16, 0.5])
#: The price of moving in each round, as a multiple of what a move's own losses would cost.
_STIFFNESS = (0.6, 1.5, 6.0, 40.0, 400.0, 4000.0)
#: The most that a kW of moving, of missing a cut, and of idling cost, in prices of a kWh.
_MOST_MOVE_PRICE, _MISS_PRICE, _IDLE_PRICE = 5.0, 200.0, 0.2
_DISTRUST = 3.0


def corrected(
    operator: Operator, day: Problem, operation: Operation, *, may_upgrade: bool
) -> Operated:
    """Move an operation until it really holds. Lines are upgraded only if they must be.

    If that is dear, the linear model may have overrated the sets that it chose. On one bus, it then
    chooses again with each of them derated to what simulation found. Anywhere, it chooses again
    without those that failed an event which is no step, or where going dark may be cheaper.
    """
    first = _Rounds(operator, day, operation, may_upgrade)
    best, derating, troubled = first.run(), first.derating, first.troubled

    def cost(found: Operation | None) -> float:
        return costs_of(day, first.design, found).total if found else math.inf

    hoped, allowance = cost(operation), operator.allowance_of(day)
    may_go_dark = day.case.spec.interruption is not None
    may_go_dark &= day.dark_price * day.weight.max() < cost(best.operation) - hoped
    derates = may_go_dark or not operator.with_losses
    for _ in range(_MOST_CHOICES if derates or troubled.any() else 0):
        if cost(best.operation) <= hoped + allowance or (np.isnan(derating) & ~troubled).all():
            break
        # A set is taken to do as well in the other hours as it did in the best of those tried.
        elsewhere = np.nan_to_num(np.fmax.reduce(derating, axis=1, keepdims=True), nan=1.0)
        allowed = np.where(np.isnan(derating), elsewhere, derating) * ~troubled
        start = operator.given(allowed_sets=allowed).cheapest(day)
        start = start and tidy(operator, day, start, smooth=True).rounded()
        if start is None or (hoped := cost(start)) >= cost(best.operation) - allowance / 2:
            break
        again = _Rounds(operator, day, start, may_upgrade)
        best = min(best, again.run(), key=lambda found: cost(found.operation))
        if not (derates or again.troubled.any()):
            break
        derating, troubled = np.fmin(derating, again.derating), troubled | again.troubled
    return best


class _Rounds:
    def __init__(
        self, operator: Operator, day: Problem, operation: Operation, may_upgrade: bool
    ) -> None:
        self.operator, self.day, self.operation = operator, day, operation
        self.design, self.may_upgrade = operator.design, may_upgrade
        self.fleet = FleetHours(day, self.design.built, with_losses=operator.with_losses)
        self.tangents = WatchedTrials(self.fleet) if operator.simulates(day) else None
        self.choice = SetChoice(day, operator.sets) if operator.sets else None
        self.hours = np.arange(day.hour_count)
        self.failed_rounds = np.zeros(day.hour_count)
        self.missed_kw = np.zeros(day.hour_count)
        self.round, self.checks, self.reason, self.moved = 0, 0, "", False
        #: (sets, hours): the share of a set's linear secure events that passes; NaN if not known.
        self.derating = np.full(
            (len(operator.sets.shares) if operator.sets else 0, day.hour_count), np.nan
        )
        #: Likewise, whether a set has failed a sag, a start or a cloud.
        self.troubled = np.zeros(self.derating.shape, dtype=bool)

    def run(self) -> Operated:
        decisions = self.first_guess()
        flow = self.fleet.flow(decisions)
        day = replace(self.day, corrections=flow.corrections() if flow else None)
        if flow is None and self.passes(day, flow):
            return Operated(day, self.operation, self.design.upgraded)
        for _ in range(_MAX_ROUNDS):
            if not self.plan_again(decisions, flow):
                break
            decisions = self.fleet.decisions(self.operation)
            flow = self.fleet.flow(decisions)
            day = replace(self.day, corrections=flow.corrections() if flow else None)
            if self.passes(day, flow):
                return Operated(day, self.operation, self.design.upgraded)
            self.round += 1
        return Operated(day, None, reason=self.reason)

    def first_guess(self) -> Floats:
        """The lossless model leaves reactive power to the grid, where the island would lose it."""
        fleet, decisions = self.fleet, self.fleet.decisions(self.operation)
        if self.tangents and self.day.case.needs_phasor:
            on = units_on(self.day, self.design, self.operation)[fleet.units]
            most_kvar = fleet.per_unit("reactive_limit_kvar") * on
            # With no grid it is all with the units already, but split in no useful way.
            decisions[fleet.kvar] *= self.day.case.has_grid
            lost_kvar = fleet.drawn_kva(decisions, self.hours).sum(axis=1).imag
            shared_kvar = lost_kvar * most_kvar / most_kvar.sum(axis=0).clip(min=1e-9)
            decisions[fleet.kvar] = (decisions[fleet.kvar] + shared_kvar).clip(
                -most_kvar, most_kvar
            )
        return decisions

    def passes(self, day: Problem, flow: PowerFlow | None) -> bool:
        # The linear model's own solution has been audited already.
        faults = audit(day, self.design, self.operation) if flow or self.moved else []
        faults[:0] = [
            f"{day.when(hour)}: the power flow before the event has no solution"
            for hour in np.flatnonzero(np.isnan(flow.loss_kw if flow else 0)).tolist()
        ]
        if self.tangents and self.choice:
            # All the trials cost much, and say little while the losses are still far out.
            found, grew = self.tangents.judge(
                self.operation, in_full=not faults or self.checks == 1
            )
            self.checks += 1
            reasons = found.by_hour
            failing = np.array(reasons, dtype=bool)
            self.failed_rounds = np.where(failing, self.failed_rounds + 1, 0)
            chosen = self.choice.allowed(self.operation.members, np.True_)
            self.troubled |= chosen & self.tangents.failing_beyond_steps
            hopeless = self.tangents.hopeless(found)
            missed_kw = self.missed_kw * ~self.tangents.improving
            stuck = self.choice.review(self.operation.members, reasons, missed_kw, hopeless)
            self.round = min(self.round, 0) if grew else self.round
            if stuck.any():
                self.failed_rounds[stuck], self.round = 0, -1
            if failing.any():
                worst = int(np.argmax(failing * (1 + self.missed_kw)))
                faults.insert(0, f"{day.when(worst)}: {reasons[worst]}")
        self.reason = faults[0] if faults else ""
        return not faults

    def plan_again(self, decisions: Floats, flow: PowerFlow | None) -> bool:
        """Keep the responding sets and the lines if that can be done. False if nothing can."""
        responding, choice = self.operation.members, self.choice
        day = replace(self.day, corrections=_with_margin(flow) if flow else None)
        near = self.linearise(decisions)
        kept = choice.usable(responding) if choice else np.ones(len(self.hours), dtype=bool)
        if self.tangents:
            self.tangents.move_to(decisions, self.operation, self.failed_rounds > 2, kept)
            self.note_derating(self.tangents.usage_of_steps)
            # Such tangents hold only nearby, so the last stretch is dearer than missing them.
            wary = kept & self.tangents.beyond_steps
            near.stretch_prices[:, wary, -1] = _DISTRUST * near.miss_prices[wary]
        none, settings = (
            np.zeros_like(kept),
            replace(self.operator.settings, upgraded=self.design.upgraded),
        )
        attempts = [(kept, settings), *[(none, settings)] * bool(choice)]
        if self.may_upgrade and day.feeder and day.feeder.upgrade_kva.any():
            attempts.append(
                (none, replace(settings, upgraded=None, upgraded_before=settings.upgraded))
            )
        for keep, given in attempts:
            cuts = self.cuts(keep)
            allowed = choice.allowed(responding, keep) if choice else None
            armed = np.where(keep, self.operation.armed, np.nan)
            given = replace(
                given, linearisation=replace(near, cuts=cuts), allowed_sets=allowed, armed=armed
            )
            master, outcome = replace(self.operator, settings=given).solve(day)
            if outcome.timed_out:
                raise OutOfTimeError
            if outcome.best:
                self.adopt(outcome.best, cuts, master.solver.values(master.model.missed_kw))
                return True
        if outcome.bound < math.inf:
            raise SolverError
        if flow and not (choice and choice.has_bans):
            self.reason = self.why_infeasible(flow)
        return False

    def note_derating(self, usage: Floats) -> None:
        if (sets := self.operator.sets) is not None:
            now, hours = self.operation, np.flatnonzero(usage > _TELLING_USAGE)
            needs = sets.needs(self.day, now.members, now.grid_kw, now.output_kw, now.shed_kw)
            linear = needs.usage.max(axis=0)[hours]
            shares = (1 - 2 * _MARGIN) * linear / usage[hours]
            self.derating[sets.find(now.members)[hours], hours] = np.where(
                shares < 1 - 2 * _MARGIN, shares, 1.0
            )

    def adopt(self, found: Solution, cuts: list[Cut], missed_kw: Floats) -> None:
        self.operation, self.design, self.moved = found.operation.rounded(), found.design, True
        self.missed_kw = np.zeros(len(self.hours))
        np.maximum.at(
            self.missed_kw, np.array([cut.hour for cut in cuts], dtype=np.intp), missed_kw
        )

    def cuts(self, kept: Flags) -> list[Cut]:
        """Tangents hold only for the set that they were taken with."""
        if not self.tangents:
            return []
        margins = (_MARGIN * 2 ** (self.failed_rounds - 2).clip(min=0)).clip(max=_MOST_MARGIN)
        return self.tangents.cuts(kept, margins)

    def linearise(self, decisions: Floats) -> Linearisation:
        """At first a move costs about what its own extra losses would, which are quadratic."""
        fleet, day, feeder = self.fleet, self.day, self.day.feeder
        fuel_price = fleet.per_unit("energy_cost").sum() / max(len(fleet.units), 1)
        kwh_price = max(np.abs(day.import_price).mean(), fuel_price, 1e-3)
        prices = kwh_price * (day.weight + 1e-3)
        loss_per_kw2 = feeder.drop_per_flow[0] @ feeder.feeds / 2 if feeder else np.zeros(1)
        least = max(loss_per_kw2.max() / 4, 0.01 / fleet.peak_kw)
        ends_kw = fleet.peak_kw * _STRETCH_ENDS
        slopes = np.outer(loss_per_kw2[fleet.buses].clip(min=least), ends_kw[1:] + ends_kw[:-1])
        stiffness = _STIFFNESS[min(self.round, len(_STIFFNESS) - 1)]
        slopes = (stiffness * slopes).clip(max=_MOST_MOVE_PRICE * np.arange(1, len(ends_kw)))
        return Linearisation(
            decisions=decisions,
            loss_slopes=loss_slopes(fleet, decisions),
            cuts=[],
            stretch_kw=np.append(np.diff(ends_kw)[:-1], np.inf),
            stretch_prices=slopes[:, None] * prices[:, None],
            miss_prices=_MISS_PRICE * prices,
            idle_prices=_IDLE_PRICE * prices,
        )

    def why_infeasible(self, flow: PowerFlow) -> str:
        true_kw = self.operation.load_kw.sum(0) + flow.loss_kw - self.operation.output_kw.sum(0)
        for hour, fault in enumerate(violations(self.day, self.design.upgraded, flow, true_kw)):
            if fault:
                return f"{self.day.when(hour)}: with losses, and before any event, {fault}"
        hour = int(flow.loss_kw.argmax())
        return (
            f"{self.day.when(hour)}: the units cannot also cover the {flow.loss_kw[hour]:,.1f} kW"
            " that the lines lose, and keep their reserves"
        )


def _with_margin(flow: PowerFlow) -> LossCorrections:
    """The corrections shift with each move, so the model keeps a little inside the AC limits."""
    known = flow.corrections()
    return replace(
        known,
        line_kva=known.line_kva + _MARGIN * np.nan_to_num(flow.line_kva),
        squared_drop=known.squared_drop + 3 * _MARGIN * np.nan_to_num(1 - flow.voltage_pu**2),
    )

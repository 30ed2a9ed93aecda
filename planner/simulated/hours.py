"""Simulates one fleet's hours for given decisions: their power flow and their events."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.network.power_flow import power_flow
from planner.model.islanding.contingencies import scheduled_events
from planner.plan.ac_flow import PowerFlow
from planner.plan.decisions import Operation
from planner.problem.problem import Problem
from planner.simulated.trials import States, Trial, trials


class FleetHours:
    """Decisions are (decisions, events), in the order of `planner.model.linearised`.

    Each event belongs to one of the problem's hours, and an hour may have many.
    """

    def __init__(self, problem: Problem, built: Flags, *, with_losses: bool) -> None:
        self.problem, self.with_losses = problem, with_losses
        self.units = np.flatnonzero(built)
        self.island = problem.case.island([problem.assets[u] for u in self.units])
        self.flexible = np.array(problem.adjustable, dtype=np.intp)
        kinds = 2 if problem.feeder else 1
        self.kw, self.kvar = slice(len(self.units)), slice(len(self.units), kinds * len(self.units))
        self.loads = slice(self.kvar.stop, None)
        #: The bus at which each decision acts.
        self.buses = np.concatenate(
            [*[self.island.unit_bus] * kinds, problem.load_bus[self.flexible]]
        )
        self.peak_kw = max(float(problem.demand_kw.sum(axis=0).max()), 1e-3)

    def per_unit(self, key: str) -> Floats:
        return self.problem.per_asset(key)[self.units]

    def decisions(self, operation: Operation) -> Floats:
        powers = operation.output_kw[self.units], operation.reactive_kvar[self.units]
        return np.vstack([np.vstack(powers)[: self.kvar.stop], operation.load_kw[self.flexible]])

    def output_kva(self, decisions: Floats) -> Complexes:
        kvar = decisions[self.kvar] if self.problem.feeder else 0
        return np.asarray(decisions[self.kw] + 1j * kvar)

    def load_kw(self, decisions: Floats, hours: Indices) -> Floats:
        """As (loads, events)."""
        load_kw = self.problem.demand_kw[:, hours]
        load_kw[self.flexible] = decisions[self.loads]
        return load_kw

    def drawn_kva(self, decisions: Floats, hours: Indices) -> Complexes:
        """The loads less the units, as (events, buses)."""
        problem, found = self.problem, np.zeros((len(self.island.buses), len(hours)), dtype=complex)
        load_kva = self.load_kw(decisions, hours) * (1 + 1j * problem.per_load("kvar_per_kw"))
        np.add.at(found, problem.load_bus, load_kva)
        np.subtract.at(found, self.island.unit_bus, self.output_kva(decisions))
        return found.T

    def loss_kw(self, decisions: Floats, hours: Indices) -> Floats:
        if not self.with_losses:
            return np.zeros(len(hours))
        drawn_kva = self.drawn_kva(decisions, hours)
        return (power_flow(self.island, drawn_kva).grid_kva - drawn_kva.sum(axis=1)).real

    def flow(self, decisions: Floats) -> PowerFlow | None:
        """The power flow of every hour, unless losses are left out."""
        if not self.with_losses or (feeder := self.problem.feeder) is None:
            return None
        drawn_kva = self.drawn_kva(decisions, np.arange(self.problem.hour_count))
        found, far_ends = power_flow(self.island, drawn_kva), [far for _, far in feeder.ends]
        flows = feeder.flows(np.array([drawn_kva.T.real, drawn_kva.T.imag]))
        return PowerFlow(
            loss_kw=(found.grid_kva - drawn_kva.sum(axis=1)).real,
            voltage_pu=np.abs(found.voltage_pu).T,
            line_kva=np.maximum(abs(found.sent_kva), abs(found.received_kva)).T[far_ends],
            linear_flows=flows,
            linear_drops=feeder.drops(flows),
            loss_kvar=(found.grid_kva - drawn_kva.sum(axis=1)).imag,
        )

    @cached_property
    def trials(self) -> list[Trial]:
        return trials(self.problem.case, self.units, scheduled_events(self.problem.case))

    def states(self, decisions: Floats, hours: Indices, chosen: Operation) -> States:
        """With the responding sets, levels and armed loads of `chosen`."""
        problem, at = self.problem, np.ix_(self.units, hours)
        ends_kwh = chosen.level_kwh[at], problem.end_level_kwh(chosen.level_kwh)[at]
        of_units = self.output_kva(decisions), chosen.responding[at], problem.available_kw[at]
        of_loads = self.load_kw(decisions, hours), chosen.armed[:, hours]
        columns = *of_units, np.minimum(*ends_kwh), np.maximum(*ends_kwh), *of_loads
        apart = not problem.case.needs_phasor
        loss_kw = self.loss_kw(decisions, hours) if apart else np.zeros(len(hours))
        return States._make([*(each.T for each in columns), loss_kw])

    def judge(self, operation: Operation, wanted: Flags | bool = True) -> Findings:
        """Simulate each trial in each hour, or only the pairs that are `wanted`."""
        hours = np.arange(self.problem.hour_count)
        states = self.states(self.decisions(operation), hours, operation)
        shape = len(self.trials), len(hours)
        found = Findings(np.full(shape, "", dtype=object), np.zeros(shape))
        for n, (trial, own) in enumerate(
            zip(self.trials, np.broadcast_to(wanted, shape), strict=True)
        ):
            if len(rows := np.flatnonzero(own & trial.happens(states) & ~operation.dark)):
                reasons, found.usage[n, rows] = trial.judge(states.take(rows))
                for row, reason in zip(rows, reasons, strict=True):
                    found.reasons[n, row] = reason
        return found


class Findings(NamedTuple):
    """As (trials, hours): why each fails, and the greatest share that it uses of a limit."""

    reasons: NDArray[np.object_]
    usage: Floats

    @property
    def failing(self) -> Flags:
        return self.reasons.astype(bool)

    @property
    def by_hour(self) -> list[str]:
        """Each hour's worst failure; empty if it passes."""
        worst = np.where(self.failing, self.usage + 1, 0).argmax(axis=0)
        return list(self.reasons[worst, np.arange(len(worst))])

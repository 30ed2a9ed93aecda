"""Simulates one fleet's hours for given decisions: their power flow and their islanding."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.events.limits import limits_of, stalling
from dynamics.events.verdict import STALLING, failures
from dynamics.island import OperatingPoints
from dynamics.network.power_flow import power_flow
from dynamics.response import Response
from dynamics.simulation import simulate
from dynamics.units import Fleets
from planner.plan.ac_flow import PowerFlow
from planner.plan.decisions import Operation
from planner.problem.problem import RIDE_THROUGH_H, Problem


class FleetHours:
    """Decisions are (decisions, events), in the order of `planner.model.linearised`.

    Each event belongs to one of the problem's hours, and an hour may have many.
    """

    def __init__(self, problem: Problem, built: Flags, *, with_losses: bool) -> None:
        self.problem, self.with_losses = problem, with_losses
        self.units = np.flatnonzero(built)
        self.island = problem.case.island([problem.assets[u] for u in self.units])
        self.limits = limits_of(self.island, problem.case.limits, problem.case.voltage_limits)
        # At its limit a converter can lose the voltage at once, so tangents are to its peak.
        self._unlimited = self.island.without_current_limits()
        self.flexible = np.flatnonzero(problem.per_load("flexible_share"))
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
        )

    def simulate(
        self, decisions: Floats, hours: Indices, chosen: Operation, *, clipped: bool
    ) -> Response:
        """With the responding sets and armed loads of `chosen`.

        Without `clipped` no unit meets a limit, so that the results vary smoothly.
        """
        output_kw, members = decisions[self.kw], chosen.responding[self.units][:, hours]
        headroom_kw = self.problem.available_kw[self.units][:, hours] - output_kw
        footroom_kw = output_kw - self.per_unit("floor_kw")
        if not clipped:
            headroom_kw = footroom_kw = np.full(output_kw.shape, np.inf)
        case = self.problem.case
        points = OperatingPoints(
            output_kva=self.output_kva(decisions).T,
            responding=members.T,
            headroom_kw=headroom_kw.T,
            footroom_kw=footroom_kw.T,
            **case.loads_on_network(self.load_kw(decisions, hours).T, chosen.armed[:, hours].T),
        )
        if not case.needs_phasor:
            lost_kw = points.drawn_kva(self.island).real.sum(axis=1) + self.loss_kw(
                decisions, hours
            )
            points = replace(points, exchange_kw=np.nan_to_num(lost_kw))
        return simulate(
            self.island if clipped else self._unlimited,
            points,
            on_network=case.needs_phasor,
            limits=self.limits,
            rocof_window_s=case.limits.rocof_window_s,
        )

    def failures(self, operation: Operation) -> list[str]:
        """Why each hour fails, with none of the verifier's allowance; empty if it passes."""
        hours = np.arange(self.problem.hour_count)
        found = self.simulate(self.decisions(operation), hours, operation, clipped=True)
        # Time outside a range jumps with the least change, so the planner keeps well inside it.
        found = replace(found, overload_s=2 * found.overload_s, overtime_s=1.02 * found.overtime_s)
        reasons = failures(self.island, found, self.limits, allowance=0.0)
        for unit, hour in np.argwhere(self._short_of_energy(operation, found)):
            name = self.island.units[unit].name
            reasons[hour] = reasons[hour] or f"{name} cannot keep up its response for 15 minutes"
        for hour, unit in np.argwhere(self._stalling(operation, found)):
            reasons[hour] = reasons[hour] or STALLING.format(unit=self.island.units[unit].name)
        return reasons

    def _stalling(self, operation: Operation, found: Response) -> Flags:
        responding, output_kw = (
            operation.responding[self.units].T,
            operation.output_kw[self.units].T,
        )
        most_kw = self.problem.available_kw[self.units] * self.per_unit("overload_factor")
        spare_kw = ((most_kw.T - found.settled_kva.real) * responding).sum(axis=1)
        return stalling(Fleets.of(self.island.units, responding), output_kw, spare_kw)

    def _short_of_energy(self, operation: Operation, found: Response) -> Flags:
        size_kwh, output_kw = self.per_unit("storage_kwh"), operation.output_kw[self.units]
        ends_kwh = self.problem.end_level_kwh(operation.level_kwh)
        levels_kwh = operation.level_kwh[self.units], ends_kwh[self.units]
        kwh_per_kw = RIDE_THROUGH_H / self.per_unit("efficiency")
        empty_kwh, full_kwh = self.per_unit("empty_kwh"), self.per_unit("full_kwh")
        lacking_kwh = np.maximum(
            kwh_per_kw * (output_kw + found.rise_kw.T) + empty_kwh - np.minimum(*levels_kwh),
            kwh_per_kw * (found.fall_kw.T - output_kw) - full_kwh + np.maximum(*levels_kwh),
        )
        return np.asarray((size_kwh > 0) & (lacking_kwh > 5e-6 * size_kwh))

"""An AC power flow of each planned hour, beside the lossless model, and the limits it breaks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.metrics import LIMIT_TOLERANCE
from planner.case.case import Case
from planner.case.feeder import Feeder, polygon_kva
from planner.case.problem import Corrections, Problem
from planner.errors import InputError
from planner.extras import require
from planner.plan.decisions import Operation

_VOLTAGE_TOLERANCE_PU = 1e-5
#: pandapower needs some impedance in every line.
LEAST_OHM_PER_KV2 = 1e-5


def feeder_for(case: Case, flag: str) -> Feeder:
    if case.feeder is None:
        raise InputError(f"{case.source}: {flag} needs a [network]. Add one, or leave {flag} out.")
    return case.feeder


@dataclass(frozen=True)
class PowerFlow:
    """Hours are the last axis. An hour that does not converge is NaN."""

    loss_kw: Floats
    voltage_pu: Floats
    #: The greater of each line's two ends.
    line_kva: Floats
    linear_flows: Floats
    linear_drops: Floats

    def corrections(self) -> Corrections:
        """What the linear model must add to agree, in the hours that converged."""
        extra_kva = (self.line_kva - polygon_kva(self.linear_flows)[0]).clip(min=0)
        extra_drop = 1 - self.voltage_pu**2 - self.linear_drops
        return Corrections(*map(np.nan_to_num, (self.loss_kw, extra_kva, extra_drop)))


class AcNetwork:
    def __init__(self, feeder: Feeder) -> None:
        self._pandapower: Any = require("pandapower", "pandapower", "--ac")
        self._feeder, count, kv = feeder, len(feeder.buses), feeder.spec.voltage_kv
        self._net = self._pandapower.create_empty_network(sn_mva=feeder.rating_kva.max() / 1000)
        self._pandapower.create_buses(self._net, count, kv)
        self._pandapower.create_ext_grid(self._net, 0)
        self._pandapower.create_loads(self._net, range(count), 0.0)
        self._pandapower.create_lines_from_parameters(
            self._net,
            *np.array(feeder.ends).T,
            length_km=1.0,
            r_ohm_per_km=feeder.column("r_ohm"),
            x_ohm_per_km=feeder.column("x_ohm").clip(min=LEAST_OHM_PER_KV2 * kv**2),
            c_nf_per_km=0.0,
            max_i_ka=1.0,
        )

    def solve(self, drawn: Floats) -> PowerFlow:
        """From the kW and kvar drawn at each bus, as (2, buses, hours)."""
        net, feeder, hours = self._net, self._feeder, drawn.shape[-1]
        loss_kw, voltage_pu = np.full(hours, np.nan), np.full(drawn.shape[1:], np.nan)
        line_kva, reuse = np.full((len(feeder.ends), hours), np.nan), None
        for hour in range(hours):
            net.load["p_mw"], net.load["q_mvar"] = drawn[..., hour] / 1000
            try:
                self._pandapower.runpp(
                    net, init="flat", numba=False, tolerance_mva=1e-9, recycle=reuse
                )
            except self._pandapower.LoadflowNotConverged:
                reuse = None
                continue
            reuse, lines = {"bus_pq": True, "trafo": False, "gen": False}, net.res_line
            loss_kw[hour], voltage_pu[:, hour] = 1000 * lines.pl_mw.sum(), net.res_bus.vm_pu
            ends = (
                np.hypot(lines[f"p_{end}_mw"].values, lines[f"q_{end}_mvar"].values)
                for end in ("from", "to")
            )
            line_kva[:, hour] = 1000 * np.maximum(*ends)
        flows = feeder.flows(drawn)
        return PowerFlow(loss_kw, voltage_pu, line_kva, flows, feeder.drops(flows))

    def of(self, problem: Problem, operation: Operation) -> PowerFlow:
        return self.solve(
            problem.drawn(operation.load_kw, operation.output_kw, operation.reactive_kvar)
        )


def violations(problem: Problem, upgraded: Flags, flow: PowerFlow, true_kw: Floats) -> list[str]:
    """For each hour, the AC limits that it breaks; empty if none."""
    feeder = feeder_for(problem.case, "--ac")
    spec, rating_kva = feeder.spec, feeder.rating_kva + feeder.upgrade_kva * upgraded
    found = []
    for hour, voltage_pu in enumerate(flow.voltage_pu.T):
        loading, parts = flow.line_kva[:, hour] / rating_kva, []
        if np.isnan(voltage_pu).any():
            parts.append("not verified: the power flow does not converge")
        band = (
            spec.min_voltage_pu - _VOLTAGE_TOLERANCE_PU,
            spec.max_voltage_pu + _VOLTAGE_TOLERANCE_PU,
        )
        for bus in {int(voltage_pu.argmin()), int(voltage_pu.argmax())}:
            if voltage_pu[bus] < band[0] or voltage_pu[bus] > band[1]:
                parts.append(f"bus {feeder.buses[bus]} is at {voltage_pu[bus]:.4f} p.u.")
        if loading.max(initial=0) > 1 + LIMIT_TOLERANCE:
            parts.append(
                f"line {spec.lines[loading.argmax()].name} is at {loading.max():.1%} of its rating"
            )
        if abs(true_kw[hour]) > problem.grid.capacity_kw * (1 + LIMIT_TOLERANCE) + 1e-3:
            parts.append(f"the exchange of {true_kw[hour]:,.1f} kW is above the grid's capacity")
        found.append("; ".join(parts))
    return found

"""The feeder's AC power flow in pandapower."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Floats
from planner.case.feeder import Feeder
from planner.extras import require
from planner.plan.ac_flow import PowerFlow
from planner.plan.decisions import Operation
from planner.problem.problem import Problem

#: pandapower needs some impedance in every line.
_LEAST_OHM_PER_KV2 = 1e-5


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
            x_ohm_per_km=feeder.column("x_ohm").clip(min=_LEAST_OHM_PER_KV2 * kv**2),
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

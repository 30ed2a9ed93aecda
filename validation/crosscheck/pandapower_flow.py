"""The feeder's AC power flow in pandapower."""

from __future__ import annotations

import math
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
        self._feeder, count = feeder, len(feeder.buses)
        self._net = self._pandapower.create_empty_network(sn_mva=feeder.rating_kva.max() / 1000)
        # Where no voltage is stated, any serves.
        kv = np.nan_to_num([feeder.bus_kv[bus] for bus in feeder.buses], nan=1.0)
        self._pandapower.create_buses(self._net, count, kv)
        self._pandapower.create_ext_grid(self._net, 0)
        self._pandapower.create_loads(self._net, range(count), 0.0)
        if lines := feeder.spec.lines:
            near, far = np.array(feeder.ends[: len(lines)]).T
            self._pandapower.create_lines_from_parameters(
                *(self._net, near, far),
                length_km=1.0,
                r_ohm_per_km=[line.r_ohm for line in lines],
                x_ohm_per_km=np.maximum(
                    [x.x_ohm for x in lines], _LEAST_OHM_PER_KV2 * kv[far] ** 2
                ),
                c_nf_per_km=0.0,
                max_i_ka=1.0,
            )
        for each in feeder.spec.transformers:
            first, second = feeder.number(each.from_bus), feeder.number(each.to_bus)
            self._pandapower.create_transformer_from_parameters(
                *(self._net, first, second),
                sn_mva=each.rating_kva / 1000,
                vn_hv_kv=kv[first] / each.ratio,
                vn_lv_kv=kv[second],
                vk_percent=100 * each.impedance_pu,
                vkr_percent=100 * each.impedance_pu / math.hypot(1, each.x_over_r),
                pfe_kw=0.0,
                i0_percent=0.0,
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
            reuse = {"bus_pq": True, "trafo": False, "gen": False}
            lines = net.res_line[["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]]
            trafos = net.res_trafo[["p_hv_mw", "q_hv_mvar", "p_lv_mw", "q_lv_mvar"]]
            entering = 1000 * np.vstack([lines, trafos])
            kw, kvar = entering[:, ::2], entering[:, 1::2]
            loss_kw[hour], voltage_pu[:, hour] = kw.sum(), net.res_bus.vm_pu
            line_kva[:, hour] = np.hypot(kw, kvar).max(axis=1)
        flows = feeder.flows(drawn)
        return PowerFlow(loss_kw, voltage_pu, line_kva, flows, feeder.drops(flows))

    def of(self, problem: Problem, operation: Operation) -> PowerFlow:
        return self.solve(
            problem.drawn(operation.load_kw, operation.output_kw, operation.reactive_kvar)
        )

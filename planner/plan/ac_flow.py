"""An AC power flow of each planned hour, beside the lossless model, and the limits it breaks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.metrics import LIMIT_TOLERANCE
from planner.case.case import Case
from planner.case.feeder import Feeder, polygon_kva
from planner.errors import InputError
from planner.problem.boundary import LossCorrections
from planner.problem.problem import Problem

_VOLTAGE_TOLERANCE_PU = 1e-5


def feeder_for(case: Case, flag: str) -> Feeder:
    if case.feeder is None:
        raise InputError(f"{case.source}: {flag} needs a [network]. Add one, or leave {flag} out.")
    return case.feeder


@dataclass(frozen=True)
class PowerFlow:
    """Hours are the last axis. An hour that does not converge is NaN."""

    loss_kw: Floats
    voltage_pu: Floats
    #: The greater of each branch's two ends.
    line_kva: Floats
    linear_flows: Floats
    linear_drops: Floats
    loss_kvar: Floats | float = 0.0

    def corrections(self) -> LossCorrections:
        """What the linear model must add to agree, in the hours that converged."""
        extra_kva = (self.line_kva - polygon_kva(self.linear_flows)[0]).clip(min=0)
        extra_drop = 1 - self.voltage_pu**2 - self.linear_drops
        parts = self.loss_kw, extra_kva, extra_drop, self.loss_kvar + 0 * self.loss_kw
        return LossCorrections(*map(np.nan_to_num, parts))


def violations(problem: Problem, upgraded: Flags, flow: PowerFlow, true_kw: Floats) -> list[str]:
    """For each hour, the AC limits that it breaks; empty if none."""
    feeder = feeder_for(problem.case, "--ac")
    spec, rating_kva = feeder.spec, feeder.rating_kva + feeder.upgrade_kva * upgraded
    low_pu, high_pu = spec.min_voltage_pu, spec.max_voltage_pu
    found, outside_pu = [], np.maximum(low_pu - flow.voltage_pu, flow.voltage_pu - high_pu)
    for hour, voltage_pu in enumerate(flow.voltage_pu.T):
        loading, parts = flow.line_kva[:, hour] / rating_kva, []
        if np.isnan(voltage_pu).any():
            parts.append("not verified: the power flow does not converge")
        for bus in {int(voltage_pu.argmin()), int(voltage_pu.argmax())}:
            if outside_pu[bus, hour] > _VOLTAGE_TOLERANCE_PU:
                parts.append(f"bus {feeder.buses[bus]} is at {voltage_pu[bus]:.4f} p.u.")
        if loading.max(initial=0) > 1 + LIMIT_TOLERANCE:
            parts.append(
                f"{feeder.labels[loading.argmax()]} is at {loading.max():.1%} of its rating"
            )
        if not problem.case.has_grid:
            if abs(true_kw[hour]) > LIMIT_TOLERANCE * problem.demand_kw[:, hour].sum() + 1e-3:
                parts.append(f"the units miss the load and the losses by {true_kw[hour]:,.2f} kW")
        elif abs(true_kw[hour]) > problem.grid.capacity_kw * (1 + LIMIT_TOLERANCE) + 1e-3:
            parts.append(f"the exchange of {true_kw[hour]:,.1f} kW is above the grid's capacity")
        found.append("; ".join(parts))
    return found

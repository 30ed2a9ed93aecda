"""Judge a plan again with the losses and voltages of pandapower's power flow."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dynamics.events.verdict import Reason, joined, names_in
from planner.errors import InputError
from planner.plan.ac_flow import feeder_for, violations
from validation.crosscheck.pandapower_flow import AcNetwork
from validation.verify.judging import ModelResult, judge
from validation.verify.verification import Verification

if TYPE_CHECKING:
    import pandas as pd


def check_power_flow(found: Verification) -> Verification:
    """Add each hour's AC power flow, and judge its voltages and its branches' loading.

    If the verdict is on one frequency, that is also judged again at the exchange with losses.
    """
    import pandas as pd

    if (plan := found.plan) is None:
        raise InputError(
            "--ac checks a plan with its line upgrades, which a schedule lacks. Leave it out."
        )
    feeder = feeder_for(plan.case, "--ac")
    if not feeder.ends:
        note = "The network has no lines, so --ac had nothing to check."
        return replace(found, notes=(*found.notes, note))
    flow = AcNetwork(feeder).of(plan.problem, plan.operation)
    true_kw = plan.operation.grid_kw - plan.problem.loss_kw + flow.loss_kw
    rating_kva = (feeder.rating_kva + feeder.upgrade_kva * plan.design.upgraded)[:, None]
    linear_pu = np.sqrt((1 - flow.linear_drops).clip(min=0))
    columns = {
        "grid_kw": plan.operation.grid_kw,
        "true_grid_kw": true_kw,
        "loss_kw": flow.loss_kw,
        "planned_loss_kw": plan.problem.loss_kw,
        "min_voltage_pu": flow.voltage_pu.min(axis=0),
        "linear_min_voltage_pu": linear_pu.min(axis=0),
        "max_voltage_pu": flow.voltage_pu.max(axis=0),
        "linear_max_voltage_pu": linear_pu.max(axis=0),
        "voltage_error_pu": np.abs(flow.voltage_pu - linear_pu).max(axis=0),
        "loading": (flow.line_kva / rating_kva).max(axis=0),
        "linear_loading": (np.hypot(*flow.linear_flows) / rating_kva).max(axis=0),
    }
    table = pd.DataFrame(plan.time_columns() | columns).round(6)
    table["violation"] = violations(plan.problem, plan.design.upgraded, flow, true_kw)
    return with_power_flow(found, table)


def with_power_flow(found: Verification, table: pd.DataFrame) -> Verification:
    reasons: list[str] = [Reason(each, "ac_violation") for each in table["violation"]]
    metrics = np.full((found.hours, 3), np.nan)
    if found.verdict_model != "phasor" and found.event == "islanding":  # `phasor` has the losses
        true_kw = table["true_grid_kw"].fillna(table["grid_kw"]).to_numpy()
        judged = judge(replace(found.schedule, grid_kw=true_kw), False)
        metrics = np.where(found.schedule.dark[:, None], np.nan, judged.metrics)
        for row in np.flatnonzero(judged.failing & ~found.schedule.dark):
            why, lost = judged.reasons[row], f"with losses {true_kw[row]:,.1f} kW is lost"
            reasons[row] = joined(reasons[row], Reason(f"{lost}, and {why}", *names_in(why)))
    models = found.models | {"ac": ModelResult(metrics, reasons)}
    return replace(found, models=models, power_flow=table)


def describe_power_flow(found: Verification) -> str:
    table = found.power_flow
    assert table is not None
    insecure = sum("with losses" in reason for reason in found.models["ac"].reasons)
    frequency = f", and {insecure:,} are insecure at the true exchange" * found.schedule.has_grid
    return (
        f"AC power flow: voltages {table['min_voltage_pu'].min():.4f} to"
        f" {table['max_voltage_pu'].max():.4f} p.u. (the linear model errs by up to"
        f" {table['voltage_error_pu'].max():.4f}), loading up to {table['loading'].max():.1%},"
        f" losses up to {table['loss_kw'].max():,.2f} kW. {(table['violation'] != '').sum():,}"
        f" hours break a network limit{frequency * (found.verdict_model != 'phasor')}."
    )

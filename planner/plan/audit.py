"""Check a plan's numbers against the case, with no solver and none of the model's rows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dynamics.arrays import Floats
from planner.case.feeder import polygon_kva
from planner.case.problem import Problem, next_hour
from planner.errors import SolverError
from planner.plan.decisions import Design, Operation, units_on
from planner.plan.plan import Plan

#: A rule, who it is about, and by how much each (who, hour) breaks it.
_Excess = tuple[str, Sequence[str], Floats]


def audit(problem: Problem, design: Design, operation: Operation) -> list[str]:
    """A sentence for each rule that is broken, naming its worst hour."""
    sizes_kw = [problem.demand_kw.sum(axis=0).max(), *problem.per_asset("capacity_kw")[:, 0]]
    tolerance_kw = 1e-4 + 2e-6 * max(sizes_kw)
    faults = []
    for check in (_connected, _units, _storage, _islanded, network_excess):
        for rule, names, excess in check(problem, design, operation):
            broken = np.atleast_2d(np.nan_to_num(excess, nan=np.inf))
            tolerance = 2e-6 if "p.u." in rule else tolerance_kw
            if broken.size and broken.max() > tolerance:
                who, hour = np.unravel_index(broken.argmax(), broken.shape)
                sentence = rule.format(name=names[int(who)], by=f"{broken.max():,.4g}")
                hours = (broken > tolerance).any(axis=0).sum()
                more = f" (the worst of {hours} hours)" if hours > 1 else ""
                faults.append(f"{problem.when(int(hour))}: {sentence}{more}")
    return faults


def require_sound(plan: Plan, objective: float | None = None) -> None:
    """Refuse a plan whose saved numbers break a rule, or do not cost what the solver said."""
    problem = plan.problem
    faults = audit(problem, plan.design, plan.operation)
    # Costs of opposite sign can cancel, so rounding is measured against their sizes.
    prices = (
        abs(problem.import_price)
        + abs(problem.export_price)
        + problem.per_asset("energy_cost").sum()
    )
    lost_load = problem.grid.islandings_per_year * problem.per_load("disconnection_cost").sum()
    rounding = 1e-5 * (problem.weight @ prices + lost_load + 1)
    if objective is not None and not math.isclose(
        plan.costs.total, objective, rel_tol=1e-6, abs_tol=rounding
    ):
        faults.append(
            f"its parts cost {plan.costs.total:,.2f}, but the objective is {objective:,.2f}"
        )
    if faults:
        raise SolverError(
            f"The solver's plan failed its audit, and was discarded: {'; '.join(faults)}. "
            "Look for sizes or prices that differ by many orders of magnitude."
        )


def _daily(values: Floats) -> Floats:
    """Each day's sum, placed in its first hour."""
    sums = np.zeros(values.shape)
    sums[:, ::24] = values.reshape(len(values), values.shape[1] // 24, 24).sum(axis=2)
    return sums


def shortfall_kw(problem: Problem, operation: Operation) -> Floats:
    supplied_kw = operation.grid_kw + operation.output_kw.sum(axis=0)
    return operation.load_kw.sum(axis=0) + problem.loss_kw - supplied_kw


def _connected(problem: Problem, _: Design, operation: Operation) -> Iterator[_Excess]:
    loads, shift_kw = [load.name for load in problem.loads], operation.load_kw - problem.demand_kw
    yield "supply and demand differ by {by} kW", [""], np.abs(shortfall_kw(problem, operation))
    over_kw = np.abs(operation.grid_kw) - problem.grid.capacity_kw
    yield "the exchange is {by} kW above the grid's capacity", [""], over_kw
    room_kw = problem.per_load("flexible_share") * problem.demand_kw
    yield "{name} is shifted {by} kW too far", loads, np.abs(shift_kw) - room_kw
    yield "the day's energy of {name} changes by {by} kWh", loads, np.abs(_daily(shift_kw))


def _optional(problem: Problem, key: str) -> Floats:
    values = [getattr(asset.spec, key) for asset in problem.assets]
    return np.array([np.inf if value is None else value for value in values], dtype=float)[:, None]


def _units(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    names, on = [asset.name for asset in problem.assets], units_on(problem, design, operation)
    output_kw, floor_kw = operation.output_kw, problem.per_asset("floor_kw") * on
    top_kw, bottom_kw = output_kw + operation.reserve_up_kw, output_kw - operation.reserve_down_kw
    yield (
        "{name} needs {by} kW more than is available",
        names,
        np.maximum(top_kw - problem.short_time_kw * on, output_kw - problem.available_kw * on),
    )
    yield "{name} needs to go {by} kW below its floor", names, floor_kw - bottom_kw
    least_kw = problem.per_asset("min_output_kw") * on + floor_kw
    yield "{name} is {by} kW below its least output", names, least_kw - output_kw
    over_kvar = np.abs(operation.reactive_kvar) - problem.per_asset("reactive_limit_kvar") * on
    yield "{name} exceeds its reactive limit by {by} kvar", names, over_kvar
    step_kw = np.abs(next_hour(output_kw) - output_kw) * (np.arange(problem.hour_count) % 24 < 23)
    yield "{name} ramps {by} kW too fast", names, step_kw - problem.per_asset("hourly_ramp_kw")
    daily_kwh = 24 * problem.per_asset("capacity_kw") * _optional(problem, "max_capacity_factor")
    yield "{name} exceeds its capacity factor by {by} kWh", names, _daily(output_kw) - daily_kwh


def _storage(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    names, size_kwh = [asset.name for asset in problem.assets], problem.per_asset("storage_kwh")
    output_kw, level_kwh, eta = (
        operation.output_kw,
        operation.level_kwh,
        problem.per_asset("efficiency"),
    )
    # Following the net output alone also shows any charging during discharge.
    drawn_kwh = np.where(output_kw > 0, output_kw / eta, output_kw * eta) * (size_kwh > 0)
    drift_kwh = np.abs(next_hour(level_kwh) - level_kwh + drawn_kwh)
    yield "the level of {name} is {by} kWh off its output", names, drift_kwh
    outside_kwh = np.maximum(-level_kwh, level_kwh - size_kwh * design.built[:, None])
    yield "the level of {name} is {by} kWh out of range", names, outside_kwh


def _islanded(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    names, loads = [a.name for a in problem.assets], [load.name for load in problem.loads]
    served_kw, output_kw, built = (
        operation.island_load_kw,
        operation.island_output_kw,
        design.built[:, None],
    )
    stored_kw = problem.per_asset("efficiency") * operation.level_kwh
    most_kw = np.minimum(
        np.minimum(
            problem.available_kw * built, operation.output_kw + problem.per_asset("hourly_ramp_kw")
        ),
        np.where(problem.per_asset("storage_kwh") > 0, stored_kw, np.inf),
    )
    outside_kw = np.maximum(-output_kw, output_kw - most_kw)
    yield "islanded, {name} is {by} kW out of range", names, outside_kw
    least_kw = problem.demand_kw * (1 - problem.per_load("flexible_share"))
    between_kw = np.minimum(np.abs(served_kw), least_kw - served_kw)
    outside_kw = np.maximum(between_kw, served_kw - problem.demand_kw)
    yield "islanded, {name} is {by} kW from either served or disconnected", loads, outside_kw
    left = problem.drawn(served_kw, output_kw, operation.island_reactive_kvar).sum(axis=1)
    kinds = ["kW", "kvar"][: 2 if problem.feeder else 1]
    yield "islanded, supply and demand differ by {by} {name}", kinds, np.abs(left[: len(kinds)])
    over_kvar = (
        np.abs(operation.island_reactive_kvar) - problem.per_asset("reactive_limit_kvar") * built
    )
    yield "islanded, {name} exceeds its reactive limit by {by} kvar", names, over_kvar


def network_excess(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    if (feeder := problem.feeder) is None:
        return
    lines, known = [line.name for line in feeder.spec.lines], problem.corrections
    rating_kva = (feeder.rating_kva + feeder.upgrade_kva * design.upgraded)[:, None]
    flows = feeder.flows(
        problem.drawn(operation.load_kw, operation.output_kw, operation.reactive_kvar)
    )
    over_kva = polygon_kva(flows)[0] + (known.line_kva if known else 0) - rating_kva
    yield "line {name} is {by} kVA over its rating", lines, over_kva
    voltage = np.sqrt((1 - feeder.drops(flows) - (known.squared_drop if known else 0)).clip(min=0))
    yield (
        "bus {name} is {by} p.u. below min_voltage_pu",
        feeder.buses,
        feeder.spec.min_voltage_pu - voltage,
    )
    yield (
        "bus {name} is {by} p.u. above max_voltage_pu",
        feeder.buses,
        voltage - feeder.spec.max_voltage_pu,
    )

    island = operation.island_load_kw, operation.island_output_kw, operation.island_reactive_kvar
    flows, (low, high) = feeder.flows(problem.drawn(*island)), feeder.squared_band
    yield (
        "islanded, line {name} is {by} kVA over its rating",
        lines,
        polygon_kva(flows)[0] - rating_kva,
    )
    spread = np.ptp(feeder.drops(flows), axis=0) - (high - low)
    yield "islanded, the squared voltages spread {by} p.u. too far", [""], spread

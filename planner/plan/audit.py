"""Check a plan's numbers against the case, with no solver and none of the model's rows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dynamics.arrays import Floats
from planner.case.feeder import polygon_kva
from planner.errors import SolverError
from planner.plan import operating_rules
from planner.plan.decisions import DECIMALS, Design, Operation, curtailed_kw, units_on
from planner.plan.operating_rules import Breach, Dispatch, Excess, daily_sums
from planner.plan.plan import Plan
from planner.plan.restart import can_restart
from planner.plan.stored_energy import Battery
from planner.problem.critical_loads import kept_connected
from planner.problem.problem import Problem

#: The first words of the rules on reserves, on the islanded hour and on a restart.
PROVISIONS = ("with its reserve", "islanded", "dark")
#: The plan's reactive losses are those of its last round but one, so may be out by this share.
_OF_REACTIVE_LOSS = 0.1
#: A rule, who it is about, and by how much each (who, hour) breaks it.
_Excess = tuple[str, Sequence[str], Floats]


def audit(problem: Problem, design: Design, operation: Operation) -> list[str]:
    """A sentence for each rule that is broken, naming its worst hour."""
    found = breaches(problem, design, operation)
    return [breach.sentence(problem.when(breach.worst_row)) for breach in found]


def breaches(problem: Problem, design: Design, operation: Operation) -> list[Breach]:
    """Every rule that is broken by more than the solver's tolerance and the saved rounding."""
    # By the size of one copy, so that a day which passes as banks also passes once they are split.
    sizes_kw = problem.per_asset("capacity_kw") / problem.per_asset("copies")
    size_kw = max([problem.demand_kw.sum(axis=0).max(), *sizes_kw[:, 0]])
    # Every term of a balance is saved rounded, and alike terms all round the same way.
    terms = len(problem.loads) + len(problem.assets)
    tolerance_kw = 1e-4 + 2e-6 * size_kw + terms * 10.0**-DECIMALS / 2
    found = Breach.among(_connected(problem, design, operation), tolerance_kw)
    of_island = _islanded if problem.case.has_grid else _reactive_balance
    for check in (_loads, _reserves, _reserves_in_box, of_island, _island_events, _dark, _network):
        for rule, names, by in check(problem, design, operation):
            allowed = 2e-6 if "p.u." in rule else tolerance_kw
            found += Breach.among([Excess(rule, names, by, allowed)])
    return found


def same_cost(plan: Plan, total: float) -> bool:
    """Whether the plan's numbers cost `total`, but for rounding."""
    problem = plan.problem
    # Costs of opposite sign can cancel, so rounding is measured against their sizes.
    fuel = problem.per_asset("energy_cost").sum()
    fuel += (problem.per_load("disconnection_cost") * problem.per_load("curtailable")).sum()
    prices = abs(problem.import_price) + abs(problem.export_price) + fuel
    lost_load = problem.grid.islandings_per_year * problem.per_load("disconnection_cost").sum()
    demand = problem.case.billing.most_per_peak_kw
    rounding = 1e-5 * (problem.weight @ prices + lost_load + demand + 1)
    return math.isclose(plan.costs.total, total, rel_tol=1e-6, abs_tol=rounding)


def require_sound(plan: Plan, objective: float | None = None) -> None:
    """Refuse a plan whose saved numbers break a rule, or do not cost what the solver said."""
    faults = audit(plan.problem, plan.design, plan.operation)
    if objective is not None and not same_cost(plan, objective):
        faults.append(
            f"its parts cost {plan.costs.total:,.2f}, but the objective is {objective:,.2f}"
        )
    if faults:
        raise SolverError(
            f"The solver's plan failed its audit, and was discarded: {'; '.join(faults)}. "
            "Look for sizes or prices that differ by many orders of magnitude."
        )


def shortfall_kw(problem: Problem, operation: Operation) -> Floats:
    supplied_kw = operation.grid_kw + operation.output_kw.sum(axis=0)
    return operation.load_kw.sum(axis=0) + problem.loss_kw - supplied_kw


def _connected(problem: Problem, design: Design, operation: Operation) -> Iterator[Excess]:
    day = np.arange(problem.hour_count) // 24
    # A day that stands alone has a free first output, and its level ends where it began.
    runs = np.arange(problem.hour_count).reshape(1 if problem.continuous else len(problem.days), -1)
    days = list(runs if problem.boundary else np.column_stack([runs, runs[:, 0]]))
    ramp_h = np.ones(problem.hour_count)
    ramp_h[runs[:, 0]] = np.inf
    # A plan knows every level, so one that is missing is out of range.
    level_kwh = np.nan_to_num(operation.level_kwh, nan=-1e30)
    dispatch = Dispatch(
        problem.assets,
        operation.grid_kw,
        operation.output_kw,
        operation.reactive_kvar,
        problem.available_kw,
        units_on(problem, design, operation),
        day,
        1.0,
        ramp_h,
        {
            n: (Battery(asset.spec, operation.output_kw[n], level_kwh[n]), days)
            for n, asset in enumerate(problem.assets)
            if asset.spec.storage_kwh and design.built[n]
        },
    )
    short_kw = shortfall_kw(problem, operation)
    yield from operating_rules.balance(short_kw, -short_kw, 0.0)
    yield from operating_rules.exchange(dispatch, problem.grid.capacity_kw)
    yield from operating_rules.units(dispatch)
    yield from operating_rules.up_and_down(
        dispatch, lambda h: problem.shifted(dispatch.on, -h, "on")
    )
    most_h = np.full((len(problem.assets), 1), np.inf)
    most_h[problem.limited, 0] = problem.running_limit_h
    yield from operating_rules.running_hours(dispatch, problem.weight, most_h)
    if problem.continuous:
        yield from _joins(problem, operation)


def _joins(problem: Problem, operation: Operation) -> Iterator[Excess]:
    """The ramps at the ends of consecutive days: from their own last hour, or a boundary day."""
    names, output_kw = [asset.name for asset in problem.assets], operation.output_kw
    first, last = (np.arange(problem.hour_count) == h for h in (0, problem.hour_count - 1))
    for by, edge in ((-1, first), (1, last))[: 1 + bool(problem.boundary)]:
        step_kw = np.abs(problem.shifted(output_kw, by, "output_kw") - output_kw) * edge
        over_kw = step_kw - problem.per_asset("hourly_ramp_kw")
        yield Excess("{name} ramps {by} kW too fast", names, over_kw)


def _loads(problem: Problem, _: Design, operation: Operation) -> Iterator[_Excess]:
    loads, load_kw = [load.name for load in problem.loads], operation.load_kw
    yield "{name} is {by} kW below nothing", loads, -load_kw * problem.per_load("curtailable")
    shift_kw = load_kw + curtailed_kw(problem, load_kw) - problem.demand_kw
    room_kw = problem.per_load("flexible_share") * problem.demand_kw
    yield "{name} is shifted {by} kW too far", loads, np.abs(shift_kw) - room_kw
    shift_kwh = daily_sums(shift_kw, np.arange(problem.hour_count) // 24)
    yield "the day's energy of {name} changes by {by} kWh", loads, np.abs(shift_kwh)


def _reserves(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    names, on = [asset.name for asset in problem.assets], units_on(problem, design, operation)
    up_kw, down_kw = operation.reserve_up_kw, operation.reserve_down_kw
    over_kw = (operation.output_kw + up_kw - problem.short_time_kw * on) * (up_kw != 0)
    yield "with its reserve, {name} needs {by} kW more than is available", names, over_kw
    under_kw = (problem.per_asset("floor_kw") * on - operation.output_kw + down_kw) * (down_kw != 0)
    yield "with its reserve, {name} goes {by} kW below its floor", names, under_kw


def _reserves_in_box(problem: Problem, _: Design, operation: Operation) -> Iterator[_Excess]:
    """What follows from the balance of power alone, at the most and the least load and sun."""
    case, names = problem.case, [asset.name for asset in problem.assets]
    load, sun = map(case.uncertain_share, ("load", "availability"))
    output_kw, up_kw, down_kw = (
        operation.output_kw,
        operation.reserve_up_kw,
        operation.reserve_down_kw,
    )
    doubt = sun * problem.per_asset("varies")
    over_kw = (output_kw + up_kw - (1 - doubt) * problem.short_time_kw) * (up_kw * doubt != 0)
    yield "with its reserve, {name} needs {by} kW more than the least sun gives", names, over_kw
    if case.needs_simulation or not (load or sun):
        return
    error_kw = load * (operation.grid_kw + output_kw.sum(axis=0) - operation.shed_kw)
    shaded_kw = (output_kw - (1 - doubt) * problem.available_kw).clip(min=0).sum(axis=0)
    left_kw = operation.grid_kw - operation.shed_kw
    # A machine's damping takes a little, and needs no reserve. No tolerance can double it.
    damping_kw = problem.per_asset("damping") * problem.per_asset("capacity_kw")
    damping_kw = 2 * (damping_kw * problem.machines[:, None] * operation.responding).sum(axis=0)
    free_kw = damping_kw * case.limits_in(case.events[0])[0].qss_hz / case.spec.frequency_hz
    needed_kw = np.array([left_kw + error_kw + shaded_kw, error_kw - left_kw])
    short_kw = needed_kw - 1.001 * np.array([up_kw, down_kw]).sum(axis=1) - free_kw * case.has_grid
    yield (
        "with its reserves, the fleet can turn {name} {by} kW too little for [uncertainty]",
        ["up", "down"],
        short_kw * (up_kw + down_kw).any(axis=0),
    )


def _islanded(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    names, loads = [a.name for a in problem.assets], [load.name for load in problem.loads]
    served_kw, output_kw = operation.island_load_kw, operation.island_output_kw
    kvar, built = operation.island_reactive_kvar, design.built[:, None]
    usable_kwh = operation.level_kwh - problem.per_asset("empty_kwh") * built
    stored_kw = problem.per_asset("efficiency") * usable_kwh
    stored_kw = np.where(problem.per_asset("storage_kwh") > 0, stored_kw, np.inf)
    ramped_kw = operation.output_kw + problem.per_asset("hourly_ramp_kw")
    most_kw = np.min([problem.available_kw * built, ramped_kw, stored_kw], axis=0)
    outside_kw = np.maximum(-output_kw, output_kw - most_kw)
    yield "islanded, {name} is {by} kW out of range", names, outside_kw
    least_kw = problem.demand_kw * (1 - problem.per_load("flexible_share"))
    between_kw = np.minimum(np.abs(served_kw), least_kw - served_kw)
    outside_kw = np.maximum(between_kw, served_kw - problem.demand_kw)
    yield "islanded, {name} is {by} kW from either served or disconnected", loads, outside_kw
    left = problem.drawn(served_kw, output_kw, kvar).sum(axis=1)
    kinds = ["kW", "kvar"][: 2 if problem.feeder else 1]
    yield "islanded, supply and demand differ by {by} {name}", kinds, np.abs(left[: len(kinds)])
    over_kvar = np.abs(kvar) - problem.per_asset("reactive_limit_kvar") * built
    yield "islanded, {name} exceeds its reactive limit by {by} kvar", names, over_kvar


def _island_events(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    """What an islanded hour with a responding set must obey. Simulation judges its reserves."""
    if not (responding := operation.island_responding).any():
        return
    names, specs = [a.name for a in problem.assets], [a.spec for a in problem.assets]
    served_kw, output_kw = operation.island_load_kw, operation.island_output_kw
    least_kw = problem.demand_kw * (1 - problem.per_load("flexible_share"))
    dropped_kw = (least_kw - served_kw) * kept_connected(problem)
    yield (
        "islanded, the critical load {name} goes without {by} kW that the units could supply",
        [load.name for load in problem.loads],
        dropped_kw,
    )
    # A breach must exceed the tolerance in kW, so that of a yes or a no is as large as can be.
    able = design.built & [spec.control != "none" for spec in specs]
    yield "islanded, {name} cannot respond", names, np.where(responding & ~able[:, None], np.inf, 0)
    off_kva = np.hypot(output_kw, operation.island_reactive_kvar) * ~responding
    yield "islanded, {name} is off but gives {by} kVA", names, off_kva * problem.machines[:, None]
    end_kwh = operation.level_kwh - output_kw / problem.per_asset("efficiency")
    least_kwh = problem.per_asset("least_level_kwh") * responding
    yield (
        "islanded, {name} ends {by} kWh too low to form the grid",
        names,
        (least_kwh - end_kwh) * (least_kwh > 0),
    )
    forms = np.array([asset.unit.forms_grid for asset in problem.assets])[:, None]
    forms = forms & responding & (problem.available_kw > 0)
    yield "islanded, no unit forms the grid", [""], np.where(forms.any(axis=0), 0, np.inf)
    # A bank of several copies outlives the loss of one.
    single = np.array([spec.copies == 1 for spec in specs])
    for event in problem.case.events_after_islanding:
        alone = forms & (forms.sum(axis=0) == 1) & (event.lost_in_turn(specs) & single)[:, None]
        yield "islanded, {name} alone forms the grid", names, np.where(alone, np.inf, 0)


def _dark(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    """What a dark hour needs in order to restart. Simulation judges the steps."""
    if not (dark := operation.dark).any():
        return
    if not problem.case.spec.interruption:
        yield "the hour is dark, which needs [interruption]", [""], np.where(dark, np.inf, 0)
    level_kwh = np.minimum(operation.level_kwh, problem.end_level_kwh(operation.level_kwh))
    starts = (design.built & [can_restart(asset) for asset in problem.assets])[:, None]
    starts = starts & (level_kwh + 1e-4 >= problem.per_asset("least_level_kwh"))
    most_kw = (starts * problem.available_kw).sum(axis=0)
    short_kw = np.where(most_kw > 0, problem.critical_kw.sum(axis=0) - most_kw, np.inf)
    rule = "dark, the units that can restart are {by} kW short of the critical loads"
    yield rule, [""], np.where(dark, short_kw, 0)


def _reactive_balance(problem: Problem, _: Design, operation: Operation) -> Iterator[_Excess]:
    if problem.feeder:
        drawn = problem.drawn(operation.load_kw, operation.output_kw, operation.reactive_kvar)
        off_kvar = np.abs(drawn[1].sum(axis=0) + problem.loss_kvar)
        off_kvar -= _OF_REACTIVE_LOSS * np.abs(problem.loss_kvar)
        yield "the units miss the reactive power that is drawn by {by} kvar", [""], off_kvar


def _network(problem: Problem, design: Design, operation: Operation) -> Iterator[_Excess]:
    if (feeder := problem.feeder) is None:
        return
    branches, known, band = feeder.labels, problem.corrections, feeder.spec
    rating_kva = (feeder.rating_kva + feeder.upgrade_kva * design.upgraded)[:, None]
    connected = operation.load_kw, operation.output_kw, operation.reactive_kvar
    flows = feeder.flows(problem.drawn(*connected))
    over_kva = polygon_kva(flows)[0] + (known.line_kva if known else 0) - rating_kva
    yield "{name} is {by} kVA over its rating", branches, over_kva
    voltage = np.sqrt(
        (feeder.squared_voltages(flows) - (known.squared_drop if known else 0)).clip(min=0)
    )
    for side, sign, key in (("below", -1, "min_voltage_pu"), ("above", 1, "max_voltage_pu")):
        outside_pu = sign * (voltage - getattr(band, key))
        yield f"bus {{name}} is {{by}} p.u. {side} {key}", feeder.buses, outside_pu

    if not problem.case.has_grid:
        return
    island = operation.island_load_kw, operation.island_output_kw, operation.island_reactive_kvar
    flows = feeder.flows(problem.drawn(*island))
    over_kva = polygon_kva(flows)[0] - rating_kva
    yield "islanded, {name} is {by} kVA over its rating", branches, over_kva
    yield (
        "islanded, the squared voltages spread {by} p.u. too far",
        [""],
        feeder.excess_spread(flows),
    )

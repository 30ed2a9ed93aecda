"""Say what an infeasible case cannot meet, where and when.

The same method solves the case again with supply and network limits allowed to be missed,
and with nothing else costing anything.
"""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from dynamics.arrays import Indices
from dynamics.metrics import METRICS
from planner.case.feeder import polygon_kva
from planner.case.uncertainty import corners
from planner.decomposition.branch_and_price import Solution
from planner.errors import listing
from planner.methods import certified, island_limits
from planner.methods.fleet_search import a_unit_never_harms
from planner.methods.history import RELAX, NoPlan
from planner.methods.island_diagnosis import insecure_island, levels_in_the_way
from planner.methods.paper import base, exact
from planner.methods.paper import master as paper
from planner.model.islanding.dark_hours import starters
from planner.model.islanding.responding_sets import forming_sets
from planner.model.islanding.set_responses import linear_response
from planner.outage.outages import Outages
from planner.outage.survival import survived_h
from planner.plan.audit import audit, shortfall_kw
from planner.plan.banks import Banks
from planner.plan.plan import BASELINE
from planner.plan.restart import Restart
from planner.problem.problem import Problem
from planner.progress import Watch
from planner.size_limits import MAX_OUTAGE_H

_TIME_LIMIT_S = 15
_NO_MISS_KW = 1e-4
_GAP = 1e-3
_MOST_HOURS = 5
_AT_LIMIT = 1 - 1e-5


def without_grid_former(problem: Problem) -> str | None:
    """Why no responding set exists, if some hour has none."""
    may_go_dark = bool(problem.case.spec.interruption)
    forming = [a.unit.forms_grid and (a.supports or may_go_dark) for a in problem.assets]
    hours = np.flatnonzero(~(problem.available_kw[forming] > 0).any(axis=0)).tolist()
    if not hours:
        unstable, all_are = _unstable_sets(problem)
        return f"No secure plan exists. {unstable}" if all_are and not may_go_dark else None
    when = listing(map(problem.when, hours), 3) if any(forming) else "any hour"
    return (
        "No secure plan exists: even with every candidate, the fleet does not form the grid in "
        f"{when}. Add a synchronous machine, a diesel, or a battery with control = 'forming-droop',"
        " or with control = 'vsm' and time_constant_s = 0."
        + " A standby set starts too late to do it, unless [interruption] lets the site go dark."
        * bool(problem.standby.any())
    )


def _unstable_sets(problem: Problem) -> tuple[str, bool]:
    """A sentence on the sets that are unstable, or nothing; and whether all are."""
    if not problem.case.has_responding_gensets:
        return "", False  # only a dead time can make one frequency unstable
    banks = Banks(problem)
    problem = banks.problem_of(banks.most)
    members = forming_sets(problem.case, sizes=banks.most)
    response = linear_response(problem.case, members)
    if not response.unstable.any():
        return "", False
    smallest = min(members[response.unstable], key=sum)
    names = listing(problem.assets[asset].name for asset in np.flatnonzero(smallest))
    sentence = (
        f"{response.unstable.sum()} of the {len(members)} sets of units that form the grid are"
        f" unstable, such as {names}: an oscillation grows instead of dying away. Check"
        " dead_time_s, governor_gain and the inertia, or offer a battery that damps it."
    )
    return sentence, bool(response.unstable.all())


def cannot_last(problem: Problem) -> str | None:
    """Why no plan can meet `[outage] hours`, if even everything on offer falls short."""
    case = problem.case
    if not case.outage_h:
        return None
    outages, lasts_h = _at_best(problem, case.outage_h)
    if not (short := int((lasts_h < case.outage_h).sum())):
        return None
    start, year = int(lasts_h.argmin()), Problem.of_year(case)
    dark = start + int(lasts_h[start])
    if not outages.forming[:, dark].any():
        cause = "nothing can form the grid. Offer a machine with fuel, or a battery that forms it"
    elif (over_kw := outages.critical_kw[:, dark].sum() - outages.available_kw[:, dark].sum()) > 0:
        cause = f"the critical loads are {over_kw:,.1f} kW above all units. Offer more units"
    elif len(outages.zones) > 1:
        cause = (
            "stored energy runs out, or a line cannot carry it. Raise fuel_kwh, offer more storage"
            " or an upgrade, or add a unit near the critical loads"
        )
    else:
        cause = "fuel and stored energy run out. Raise fuel_kwh, or offer more storage or units"
    return (
        f"No plan meets outage.hours = {case.outage_h}. With every candidate and full batteries, an"
        f" outage from {year.when(start)} lasts {lasts_h[start]} h, and {short:,} of"
        f" {len(lasts_h):,} starts fall short. In {year.when(dark % len(lasts_h))} {cause}. Or else"
        " set critical = false on a load, or lower outage.hours."
    )


def _at_best(problem: Problem, most_h: int) -> tuple[Outages, Indices]:
    """The hours from each real start, with every candidate and upgrade, and full batteries."""
    outages = Outages.of_case(problem.case).from_every_hour(most_h)
    full_kwh = np.tile(problem.per_asset("full_kwh"), len(outages.starts))
    everything = np.ones(len(problem.assets)), np.ones(len(problem.upgrade_cost))
    return outages, survived_h(outages, full_kwh, *everything, most_h)


def _cannot_stay_charged(problem: Problem) -> str:
    lasts_h = _at_best(problem, MAX_OUTAGE_H)[1]
    when = Problem.of_year(problem.case).when(int(lasts_h.argmin()))
    return (
        f"No plan meets outage.hours = {problem.case.outage_h}. With every candidate and full"
        f" batteries, the hardest outage, from {when}, lasts {lasts_h.min()} h. But the batteries"
        " cannot stay full enough while they also serve the site and keep room to respond. Raise"
        " fuel_kwh, offer more storage or units, or lower outage.hours."
    )


def explain(problem: Problem, method: str) -> NoPlan:
    if method == "certified" and not problem.case.has_grid:
        # No event is to blame if the units cannot even carry the load.
        if (unsecured := _closest_plan(problem, BASELINE)).message:
            return unsecured
        if reason := island_limits.nothing_left(problem) or island_limits.too_great_a_load(problem):
            return NoPlan(reason)
    found = insecure_island(problem) if method == "certified" else None
    found = found or _closest_plan(problem, method)
    unstable = _unstable_sets(problem)[0] if method == "certified" else ""
    dark = _cannot_restart(problem, found.days) if method == "certified" else ""
    return replace(found, message="\n".join(filter(None, [found.message, unstable, dark])))


def _cannot_restart(problem: Problem, days: tuple[int, ...]) -> str:
    """Why going dark is no way out on the days that fail, even with every candidate."""
    if not problem.case.spec.interruption:
        return ""
    problem = problem.on_days(days) if days else problem
    units = np.flatnonzero(starters(problem))
    assets, available_kw = [problem.assets[u] for u in units], problem.available_kw[units].T
    restart = Restart(corners(problem.case, units), assets, available_kw, problem.critical_kw.T)
    found = restart.judge(np.tile(restart.of("full_kwh"), (problem.hour_count, 1)))
    if not found.failing.any():
        return ""
    hour = int(np.argmax(found.failing * (1 + problem.critical_kw.sum(axis=0))))
    return (
        f"Nor can {problem.when(hour)} go dark, as it cannot restart: {found.reasons[hour]}. Offer"
        " a unit that forms the grid, split that load, or widen interruption.limits."
    )


def _closest_plan(problem: Problem, method: str) -> NoPlan:
    """Without security, as `BASELINE`, the message is empty if that is all it takes."""
    solvers = {"base": base.solve, "certified": certified.solve}
    solve = (solvers | {BASELINE: certified.solve_without_security}).get(method, exact.solve)
    every, days = np.ones(len(problem.assets), dtype=bool), tuple(range(len(problem.days)))
    elastic = replace(problem, elastic=True, fleet=every if a_unit_never_harms(problem) else None)
    outcome = solve(elastic, _GAP, Watch(_TIME_LIMIT_S)).outcome
    if outcome.best is None and method == "certified" and not problem.case.has_grid:
        return NoPlan(island_limits.no_set_serves(problem), days[:1])
    forming = (asset.unit.forms_grid and asset.supports for asset in problem.assets)
    if outcome.best is None and method == "certified" and not any(forming):
        return NoPlan("No secure plan exists: no unit can ride through an islanding.", days)
    if outcome.best is None:
        return NoPlan(f"No feasible plan exists. {_unit_conflict(problem)}")
    faults = audit(problem, outcome.best.design, outcome.best.operation)
    short_kw = shortfall_kw(problem, outcome.best.operation)
    lines = _supply_lines(problem, method, outcome.best)
    at_limit = problem.case.has_grid or method == "certified"
    advice = (RELAX if at_limit else island_limits.MORE_SUPPLY) * bool(lines)
    if not lines and (reactive := [fault for fault in faults if "that is drawn" in fault]):
        lines += [*reactive, island_limits.MORE_KVAR]
    if network := [fault for fault in faults if re.search(" (line|transformer|bus) ", fault)]:
        tap = ", change a transformer's ratio" * bool(problem.case.spec.transformer_names)
        remedy = f"Raise the rating, offer an upgrade, widen the band{tap} or add a unit nearby."
        lines += [*network, remedy]
    if method == BASELINE and not lines:
        return NoPlan("")
    cutting = method in ("a0", "a1", "a2")
    # The closest plan knows no outage, so that may be all that stands in the way.
    suspect = not lines and problem.case.outage_h
    if suspect and not (cutting and exact.solve(problem, 0.5, Watch(_TIME_LIMIT_S)).outcome.best):
        return NoPlan(_cannot_stay_charged(problem))
    if not lines and method == "certified" and problem.case.events_after_islanding:
        return levels_in_the_way(problem)
    if not lines and cutting:
        return NoPlan(
            f"The cuts of {method} removed every plan, although a secure one exists. "
            "Use --method exact or certified."
        )
    if not lines:
        hour = int(np.lexsort((np.abs(outcome.best.operation.grid_kw), np.abs(short_kw)))[-1])
        limits = _limits_in(hour, problem, method, outcome.best)
        lines, advice = [f"{problem.when(hour)}: no margin at all; {limits}"], RELAX
    daily_kw = np.abs(short_kw).reshape(-1, 24).max(axis=1)
    worst = sorted(days, key=lambda day: -daily_kw[day])[: max((daily_kw > _NO_MISS_KW).sum(), 1)]
    closest = f"closest plan{f' found in {_TIME_LIMIT_S} s' * outcome.timed_out}"
    head = f"No feasible plan exists. With every candidate on offer, the {closest} has:"
    return NoPlan("\n  ".join([head, *lines]), tuple(worst) * bool(advice), advice)


def _unit_conflict(problem: Problem) -> str:
    for asset in np.flatnonzero(problem.existing):
        spec, available_kw = problem.assets[asset].spec, problem.available_kw[asset]
        if available_kw.min() < spec.min_output_kw:
            return (
                f"{spec.name} must give min_output_kw = {spec.min_output_kw:g}, but has"
                f" {available_kw.min():g} kW available in"
                f" {problem.when(int(available_kw.argmin()))}. Lower min_output_kw."
            )
        if (
            spec.max_capacity_factor is not None
            and spec.min_output_kw > spec.capacity_kw * spec.max_capacity_factor
        ):
            return (
                f"{spec.name} breaks max_capacity_factor when it runs all day at min_output_kw."
                " Relax one."
            )
    return "Check that a unit that forms the grid can run all day within its own limits."


def _supply_lines(problem: Problem, method: str, closest: Solution) -> list[str]:
    short_kw = shortfall_kw(problem, closest.operation)
    worst_first = np.argsort(-np.abs(short_kw).round(4), kind="stable").tolist()
    hours = [hour for hour in worst_first if abs(short_kw[hour]) > _NO_MISS_KW]
    lines = [
        f"{problem.when(hour)}: {'short by' if short_kw[hour] > 0 else 'a surplus of'} "
        f"{abs(short_kw[hour]):,.2f} kW; {_limits_in(hour, problem, method, closest)}"
        for hour in hours[:_MOST_HOURS]
    ]
    if len(hours) > _MOST_HOURS:
        lines.append(f"... {len(hours)} hours in all, and {np.abs(short_kw).sum():,.0f} kWh")
    return lines


def _limits_in(hour: int, problem: Problem, method: str, closest: Solution) -> str:
    network, tie_kw = _network_limits(hour, problem, closest), problem.grid.capacity_kw
    if not problem.case.has_grid:
        limit = island_limits.event_limit if method == "certified" else island_limits.supply_limit
        return ", and ".join([*network, limit(hour, problem, closest.operation)])
    if method == "base" or abs(closest.operation.grid_kw[hour]) >= tie_kw * _AT_LIMIT:
        units = "" if network else " and the units can give no more"
        return ", and ".join([*network, f"grid.capacity_kw allows {tie_kw:g} kW{units}"])
    return ", and ".join([*network, _frequency_limit(hour, problem, method, closest)])


def _network_limits(hour: int, problem: Problem, closest: Solution) -> list[str]:
    """The lines and voltages at their limits that keep a unit from giving more in this hour."""
    if (feeder := problem.feeder) is None or not feeder.ends:
        return []
    operation, day = closest.operation, slice(hour - hour % 24, hour - hour % 24 + 24)
    drawn = problem.drawn(operation.load_kw, operation.output_kw, operation.reactive_kvar)
    flows, names = feeder.flows(drawn[..., day]), np.array([a.name for a in problem.assets])
    rating_kva = feeder.rating_kva + feeder.upgrade_kva * closest.design.upgraded
    full = polygon_kva(flows)[0] >= _AT_LIMIT * rating_kva[:, None]
    spare_kw = problem.available_kw - operation.output_kw - operation.reserve_up_kw
    beyond = (feeder.feeds[:, problem.asset_bus] > 0) & (spare_kw[:, hour] > 1e-3)
    exporting = full[:, hour % 24] & (flows[0, :, hour % 24] < 0)
    # A battery is also held back by a line that was too full to charge it.
    starved = (full & (flows[0] > 0)).any(axis=1)[:, None] & (
        problem.per_asset("storage_kwh").T > 0
    )
    held = beyond & (exporting[:, None] | starved)
    found = [
        f"{feeder.labels[line]} is at its rating of {rating_kva[line]:g} kVA, which"
        f" holds back {listing(names[held[line]], 3)}"
        for line in np.flatnonzero(held.any(axis=1))[:3]
    ]
    squared = feeder.squared_voltages(flows)[:, hour % 24]
    bus = 1 + int(squared[1:].argmax())
    raising = beyond[feeder.feeds[:, bus] > 0].any(axis=0)
    if squared[bus] >= _AT_LIMIT * feeder.squared_band[1] and raising.any():
        found.append(
            f"bus {feeder.buses[bus]} is at max_voltage_pu = {feeder.spec.max_voltage_pu:g}, which"
            f" holds back {listing(names[raising], 3)}"
        )
    return found


def _frequency_limit(hour: int, problem: Problem, method: str, closest: Solution) -> str:
    case, exchange_kw = problem.case, abs(closest.operation.grid_kw[hour])
    if closest.operation.dark[hour]:
        return "the units can give no more"
    members = closest.operation.responding[:, hour]
    if method == "certified":
        per_kw = linear_response(case, members).metrics[0]
    else:
        per_kw = paper.metrics_per_kw(case, members)[0]
    names = listing(problem.assets[asset].name for asset in np.flatnonzero(members))
    secure_kw = case.limits.secure_exchange_kw(per_kw)
    key = METRICS[(per_kw / case.limits.as_array()).argmax()]
    limit = (
        f"limits.{key} = {getattr(case.limits, key):g} allows an exchange of {secure_kw:,.1f} kW"
        f" with {names}"
    )
    spare = exchange_kw < 0.999 * secure_kw
    return f"{limit}, but the units have no headroom or energy left to back it" if spare else limit

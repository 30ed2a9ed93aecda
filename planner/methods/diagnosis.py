"""Say what an infeasible case cannot meet, where and when.

The same method solves the case again with supply and network limits allowed to be missed,
and with nothing else costing anything.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.linear.batch import simulate_linear
from dynamics.metrics import METRICS
from planner.case.problem import Problem
from planner.decomposition.branch_and_price import Solution
from planner.errors import listing
from planner.methods import base, certified, exact, paper
from planner.plan.audit import audit, shortfall_kw
from planner.progress import Watch

_TIME_LIMIT_S = 60
_MOST_HOURS = 5


def without_grid_former(problem: Problem) -> str | None:
    """Why no responding set exists, if some hour has none."""
    forming = [asset.unit.forms_grid for asset in problem.assets]
    hours = np.flatnonzero(~(problem.available_kw[forming] > 0).any(axis=0)).tolist()
    if not hours:
        return None
    when = listing(map(problem.when, hours), 3) if any(forming) else "any hour"
    return (
        "No secure plan exists: even with every candidate, the fleet does not form the grid in "
        f"{when}. Add a synchronous machine, or a battery with control = 'vsm' and "
        "time_constant_s = 0."
    )


def explain(problem: Problem, method: str) -> str:
    solve = {"base": base.solve, "certified": certified.solve}.get(method, exact.solve)
    outcome = solve(replace(problem, elastic=True), 0.02, Watch(_TIME_LIMIT_S)).outcome
    if outcome.best is None:
        return f"No feasible plan exists. {_unit_conflict(problem)}"
    faults = audit(problem, outcome.best.design, outcome.best.operation)
    lines = _supply_lines(problem, method, outcome.best)
    if network := [fault for fault in faults if " line " in fault or " bus " in fault]:
        lines += [
            *network,
            "Raise the rating, offer an upgrade, widen the band or add a unit nearby.",
        ]
    if not lines and method in ("a0", "a1", "a2"):
        return (
            f"The cuts of {method} removed every plan, although a secure one exists. "
            "Use --method exact or certified."
        )
    lines = lines or ["It misses its limits by too little to show. Relax one slightly."]
    return (
        "No feasible plan exists. With every candidate on offer, the closest plan has:\n  "
        + "\n  ".join(lines)
    )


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
    hours = [hour for hour in np.argsort(-np.abs(short_kw)).tolist() if abs(short_kw[hour]) > 1e-4]
    lines = [
        f"{problem.when(hour)}: {'short by' if short_kw[hour] > 0 else 'a surplus of'} "
        f"{abs(short_kw[hour]):,.2f} kW; {_limit_in(hour, problem, method, closest)}"
        for hour in hours[:_MOST_HOURS]
    ]
    if len(hours) > _MOST_HOURS:
        lines.append(f"... {len(hours)} hours in all, and {np.abs(short_kw).sum():,.0f} kWh")
    return [*lines, "Relax the limit named, or offer more or larger units."] if lines else []


def _limit_in(hour: int, problem: Problem, method: str, closest: Solution) -> str:
    case, exchange_kw = problem.case, abs(closest.operation.grid_kw[hour])
    if method == "base" or exchange_kw >= problem.grid.capacity_kw * (1 - 1e-6):
        return (
            f"grid.capacity_kw allows {problem.grid.capacity_kw:g} kW and the units can give no"
            " more"
        )
    members = closest.operation.responding[:, hour]
    if method == "certified":
        fleets = paper.fleets_of(case, members)
        per_kw = simulate_linear(
            fleets, case.spec.frequency_hz, case.limits.rocof_window_s
        ).metrics[0]
    else:
        per_kw = paper.metrics_per_kw(case, members)[0]
    names = listing(problem.assets[asset].name for asset in np.flatnonzero(members))
    secure_kw, key = (
        case.limits.secure_exchange_kw(per_kw),
        METRICS[(per_kw / case.limits.as_array()).argmax()],
    )
    limit = (
        f"limits.{key} = {getattr(case.limits, key):g} allows an exchange of {secure_kw:,.1f} kW"
        f" with {names}"
    )
    spare = exchange_kw < 0.999 * secure_kw
    return f"{limit}, but the units have no headroom or energy left to back it" if spare else limit

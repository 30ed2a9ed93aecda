"""The loop of `a0`, `a1` and `a2`: solve the master, find the insecure hours, cut, repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.decomposition.branch_and_price import Outcome, minimise
from planner.decomposition.master import Master
from planner.errors import NoPlanError
from planner.methods.history import Result, record
from planner.methods.paper import master as paper
from planner.methods.paper.exact import exact_model
from planner.model.settings import ModelSettings
from planner.plan.plan import Iteration
from planner.problem.problem import Problem
from planner.progress import Watch

MAX_ITERATIONS = 50

#: Adds rows to the master, given the fleet and the exchange of each insecure hour.
Cutter = Callable[[Master, Flags, dict[int, float]], None]


def iterate(problem: Problem, gap: float, watch: Watch, cut: Cutter) -> Result:
    case, master = problem.case, paper.master_model(problem)
    history: list[Iteration] = []
    cut_fleet, bound = None, -np.inf
    for number in range(1, MAX_ITERATIONS + 1):
        outcome = minimise(master, watch, gap)
        if outcome.best is None:
            if outcome.timed_out and cut_fleet is not None:
                return Result(_secured(problem, cut_fleet, gap, bound), history, cut_fleet)
            return Result(outcome, history, cut_fleet)
        built, grid_kw = outcome.best.design.built, outcome.best.operation.grid_kw
        per_kw = paper.metrics_per_kw(case, built)
        size_kw: Floats = np.abs(grid_kw)
        with np.errstate(invalid="ignore"):  # no exchange times no damping
            secure = case.limits.met_by(size_kw[:, None] * per_kw).all(axis=1) | (size_kw < 1e-6)
        insecure = {hour: float(grid_kw[hour]) for hour in np.flatnonzero(~secure).tolist()}
        excess_kw = size_kw.max() - case.limits.secure_exchange_kw(per_kw)[0] if insecure else 0.0
        entry = record(problem, outcome, watch)[0]
        history.append(
            replace(entry, insecure_hours=len(insecure), greatest_correction_kw=float(excess_kw))
        )
        watch.say(f"Iteration {number}: cost {entry.cost:,.0f}, {len(insecure)} insecure hours")
        if not insecure:
            return Result(outcome, history, cut_fleet)
        cut(master, built, insecure)
        cut_fleet, bound = built, max(bound, outcome.bound)
    raise NoPlanError(
        f"The method did not converge in {MAX_ITERATIONS} iterations: {history[-1].insecure_hours} "
        f"hours are still insecure, by up to {history[-1].greatest_correction_kw:.3g} kW. "
        "Use --method exact or certified, which need no cuts."
    )


def _secured(problem: Problem, built: Flags, gap: float, bound: float) -> Outcome:
    """When time runs out, the last fleet with its exchange held to what is secure."""
    found = minimise(exact_model(problem, ModelSettings(built=built)), Watch(), max(gap, 0.01)).best
    if found is not None:
        investment = float(problem.annual_cost @ built)
        found = replace(found, before_penalty=found.before_penalty + investment)
    return Outcome(found, bound, timed_out=True)

"""From a case to an audited plan."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from planner.case.case import Case
from planner.case.uncertainty import box_words
from planner.errors import InputError, NoPlanError, SolverError, suggest
from planner.methods.history import Result
from planner.plan.audit import require_sound
from planner.plan.plan import BASELINE, Keep, Plan
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Progress, Watch

METHODS = ("base", "a0", "a1", "a2", "exact", "certified")
DEFAULT_GAP = 1e-4


def plan_case(
    case: Case,
    method: str = "certified",
    *,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
    keep: Keep | None = None,
) -> Plan:
    """The least-cost plan by `method`, to within the relative `gap`.

    A `certified` plan passes in every hour. With a network, real gensets or relays its gap is an
    estimate. At the time limit the best plan so far is returned, with the status "time_limit".
    If numerical trouble kept the solver from the gap, the plan is sound and its status "feasible".
    Raises `NoPlanError`, with the reason, if there is none. `keep` is given each plan that is the
    best so far.
    """
    check_settings(method, gap, time_limit_s)
    watch = Watch(time_limit_s, progress)
    return plan_problem(Problem.of(case), method, gap, watch, keep or (lambda _: None))


def check_settings(method: str, gap: float, time_limit_s: float | None) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, METHODS)}")
    if not 0 <= gap < 1:
        raise InputError(f"The gap must be from 0 to below 1, not {gap:g}. For 1 % write 0.01.")
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"The time limit must be above 0 seconds, not {time_limit_s:g}.")


def _solve(problem: Problem, method: str, gap: float, watch: Watch, keep: Keep | None) -> Result:
    from planner.methods import certified
    from planner.methods.paper import a0, base, dual_cuts, exact

    if method == "certified" and keep:
        return certified.solve(
            problem, gap, watch, lambda r: keep(_as_plan(problem, method, gap, r, watch))
        )
    solvers: dict[str, Callable[[Problem, float, Watch], Result]] = {
        "base": base.solve,
        "a0": a0.solve,
        "a1": partial(dual_cuts.solve, on_sums=True),
        "a2": partial(dual_cuts.solve, on_sums=False),
        "exact": exact.solve,
        "certified": certified.solve,
        BASELINE: certified.solve_without_security,
    }
    return solvers[method](problem, gap, watch)


def plan_problem(
    problem: Problem, method: str, gap: float, watch: Watch, keep: Keep | None = None
) -> Plan:
    """With `keep`, this is a run's first plan, and under a time limit a rough one is made early."""
    from planner.methods import diagnosis, remedies, running_limits

    if method == "certified" and (reason := diagnosis.without_grid_former(problem)):
        raise NoPlanError(reason)
    if method not in ("certified", BASELINE) and problem.limited.size:
        raise NoPlanError(running_limits.always_on(problem, method))
    if reason := diagnosis.cannot_last(problem):
        raise NoPlanError(reason)
    watch.say(f"Planning {problem.hour_count:,} hours by {method}")
    result = _solve(problem, method, gap, watch, keep)
    if result.outcome.best:
        plan = _as_plan(problem, method, gap, result, watch)
        if keep:
            keep(plan)
        return plan
    if result.outcome.timed_out:
        raise OutOfTimeError
    if result.outcome.bound < math.inf:
        raise SolverError
    if method == BASELINE:
        sources = "The grid and the units" if problem.case.has_grid else "The units"
        raise NoPlanError(f"{sources} cannot supply the load within the case's limits.")
    if problem.fleet is not None:
        raise NoPlanError("This fleet has no secure operation.")
    watch.say("No plan exists; finding out why")
    if problem.limited.size and not result.failure:
        if reason := running_limits.too_few_hours(problem, watch):
            raise NoPlanError(reason)
        problem = problem.with_running(most_h=problem.running_limit_h + math.inf)
    why = result.failure or diagnosis.explain(problem, method)
    mending = remedies.sentences(problem, why.days, partial(_has_plan, method), watch)
    box = box_words(problem.case.spec.uncertainty) * (method == "certified")
    doubt = [f"[uncertainty] may be the cause: the plan must hold within {box}."] * bool(box)
    raise NoPlanError("\n".join([why.message, *doubt, *(mending or filter(None, [why.advice]))]))


def _has_plan(method: str, problem: Problem, watch: Watch) -> bool:
    """The paper's cutting methods can miss a plan that `exact` finds."""
    method = method if method in ("base", "certified") else "exact"
    return _solve(problem, method, 0.5, watch, None).outcome.best is not None


def _as_plan(problem: Problem, method: str, gap: float, result: Result, watch: Watch) -> Plan:
    from planner.model.bill import is_exact
    from planner.operation.peak_search import is_searched

    best, timed_out = result.outcome.best, result.outcome.timed_out
    assert best is not None
    bound = result.outcome.bound if math.isfinite(result.outcome.bound) else _trivial_bound(problem)
    proven = round(max(best.objective - bound, 0.0) / max(abs(best.objective), 1.0), 12)
    exact_bill = is_exact(problem.case.billing)
    estimated = (method == "certified" and problem.case.needs_simulation) or not exact_bill
    estimated |= method in ("certified", BASELINE) and is_searched(problem) and proven > gap + 1e-6
    closed = estimated or proven <= gap + 1e-6
    plan = Plan(
        problem=replace(problem, corrections=best.corrections) if best.corrections else problem,
        method=method,
        status="time_limit" if timed_out else "optimal" if closed else "feasible",
        gap=proven,
        design=best.design,
        operation=best.operation.rounded(),
        history=result.history,
        seconds=watch.elapsed_s,
        taylor_fleet=result.taylor_fleet,
        gap_is_estimate=estimated,
        runners_up=tuple(result.runners_up),
    )
    require_sound(plan, best.objective if exact_bill else None)
    return plan


def _trivial_bound(problem: Problem) -> float:
    """Only the grid can pay us."""
    best_price = (-problem.import_price).clip(min=problem.export_price).clip(min=0)
    return -float(problem.weight @ best_price * problem.grid.capacity_kw)

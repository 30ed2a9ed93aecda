"""What a margin costs with [uncertainty], against tightening the limits alone."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.timing import Row
from dynamics.metrics import METRICS
from planner import load_case, save_plan
from planner.case.case import Case
from planner.errors import NoPlanError
from planner.methods.outer_loop import Planning
from planner.methods.remedies import changed
from planner.plan.plan import Plan
from planner.problem.problem import Problem
from planner.progress import Watch
from validation import Workers, run_tolerance_study, verify_plan

BOX = {"load": 0.1, "inertia_s": 0.2}
_SAMPLES, _GAP, _HALVINGS = 2000, 1e-3, 4


def _planned(case: Case) -> Plan:
    """Through the whole year, as `run` plans it."""
    planning, watch = Planning("certified", _GAP, whole_year=True, with_losses=False), Watch()
    plan = planning.on_days(Problem.of(case), watch)
    return planning.finished(plan, Workers(1), watch, lambda _: None)


def _failures(plan: Plan, case: Case) -> int:
    """Of a tolerance study, by the limits of this case."""
    with tempfile.TemporaryDirectory() as folder:
        save_plan(replace(plan, problem=replace(plan.problem, case=case)), folder)
        study = run_tolerance_study(folder, BOX, samples=_SAMPLES, workers=Workers(1))
    return int(study.summary["failure"]["failures"])


def _row(case: Case, how: str, plan: Plan | None, failures: int = 0) -> Row:
    return {
        "Case": case.name,
        "Planned with": how,
        "Cost a year": f"{plan.costs.total:,.0f}" if plan else "no plan",
        "Built": ", ".join(plan.built) if plan else "",
        f"Failing of {_SAMPLES:,}": f"{failures:,}" if plan else "",
    }


def with_the_box(case: Case) -> Row:
    plan = _planned(changed(case, "uncertainty", BOX))
    verdict = "secure" if verify_plan(plan, workers=Workers(1)).secure else "NOT SECURE"
    return _row(case, f"[uncertainty]: {verdict} in it", plan, _failures(plan, case))


def with_tighter_limits(case: Case) -> Iterator[Row]:
    """Bisects one factor on every limit, for the greatest with which no sample fails."""
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        factor, tighter = (low + high) / 2, case
        for key in (*METRICS, *("voltage_dip_pu", "voltage_rise_pu") * case.needs_phasor):
            tighter = changed(tighter, f"limits.{key}", factor * getattr(case.spec.limits, key))
        try:
            plan = _planned(tighter)
        except NoPlanError:
            plan = None
        failures = _failures(plan, case) if plan else 0
        low, high = (low, factor) if failures else (factor, high)
        yield _row(case, f"limits × {factor:g}", plan, failures)


def against_tighter_limits() -> Iterator[Row]:
    """Load within 10 % and inertia within 20 %. Every plan is judged by the case's own limits."""
    for case in map(load_case, ("campus", "cigre18")):
        yield with_the_box(case)
        yield from with_tighter_limits(case)

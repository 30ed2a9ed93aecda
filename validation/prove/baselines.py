"""Plan a case without security, with and without its candidates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from planner.case.case import Case
from planner.case.problem import Problem
from planner.errors import NoPlanError
from planner.plan.baselines import Baseline, Baselines
from planner.plan.money import co2_kg
from planner.plan.plan import BASELINE
from validation.jobs.parallel import Workers, in_background
from validation.prove.planning import Planning

#: A comparison should not hold up a plan, so it gets this long, or a share of the plan's limit.
_TIME_LIMIT_S, _SHARE_OF_LIMIT, _LEAST_LIMIT_S = 30.0, 0.25, 2.0


def start_baselines(
    problem: Problem, planning: Planning, workers: Workers | None
) -> Callable[[], Baselines]:
    """On the plan's own days, tariff and losses. Calling the result waits for them."""
    case = replace(problem.case, spec=problem.case.spec.model_copy(update={"outage": None}))
    limit_s = planning.time_limit_s
    planning = replace(
        planning,
        method=BASELINE,
        time_limit_s=max(_SHARE_OF_LIMIT * limit_s, _LEAST_LIMIT_S) if limit_s else _TIME_LIMIT_S,
        with_losses=planning.with_losses or (case.needs_phasor and planning.method == "certified"),
    )
    may_build = (~problem.existing).any() or bool(
        problem.feeder and problem.feeder.upgrade_kva.any()
    )
    jobs = [(Problem(_as_it_stands(case), problem.days), planning, False)]
    jobs += [(Problem(case, problem.days), planning, True)] * bool(may_build)
    answers = [in_background(_baseline, job, workers) for job in jobs]

    def wait() -> Baselines:
        found = [each for answer in answers if (each := answer())]
        nothing, cheapest = found[0], found[-1]
        if nothing.costs and cheapest.costs and nothing.costs.total < cheapest.costs.total:
            cheapest = replace(nothing, unproven_gap=cheapest.unproven_gap)
        return Baselines(nothing, cheapest)

    return wait


def _as_it_stands(case: Case) -> Case:
    network = case.spec.network
    if network:
        plain = {"upgrade_kva": None, "upgrade_cost": None}
        lines = [line.model_copy(update=plain) for line in network.lines]
        network = network.model_copy(update={"lines": lines})
    units = [unit for unit in case.spec.units if unit.existing]
    return replace(case, spec=case.spec.model_copy(update={"units": units, "network": network}))


def _baseline(job: tuple[Problem, Planning, bool]) -> Baseline | None:
    """None if it may build but does not, since that is doing nothing."""
    problem, planning, may_build = job
    try:
        plan = planning.on_days(problem)
        if may_build and plan.status != "time_limit" and not (plan.built or plan.upgraded_lines):
            return None
        plan = planning.finished(plan, problem, Workers(1))
    except NoPlanError as error:
        return Baseline(reason=str(error))
    built, upgraded = tuple(plan.built), tuple(plan.upgraded_lines)
    cut_short = plan.gap if plan.status == "time_limit" else 0.0
    return Baseline(plan.costs, plan.bill, co2_kg(plan), built, upgraded, unproven_gap=cut_short)

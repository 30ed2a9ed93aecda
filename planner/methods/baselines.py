"""What a plan is compared with: the case without security, and with fewer of its events."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from planner.case.case import Case
from planner.economics.energy import energy_of
from planner.economics.money import co2_kg
from planner.errors import NoPlanError, SolverError
from planner.jobs.parallel import Workers, in_background
from planner.methods.outer_loop import Planning
from planner.plan.baselines import Baseline, Baselines
from planner.plan.event_costs import EventCost
from planner.plan.plan import BASELINE, RUNNING_THE_YEAR, Plan
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch

#: A comparison should not hold up a plan, so choosing its fleet gets no longer than this.
_TIME_LIMIT_S = 30.0


def start_baselines(
    problem: Problem, planning: Planning, workers: Workers | None, watch: Watch
) -> Callable[[Plan], Plan]:
    """On the plan's own days, tariff and losses. The result waits, and adds them to the plan."""
    case = replace(problem.case, spec=problem.case.spec.model_copy(update={"outage": None}))
    steps = _start_steps(problem, planning, workers, watch.silent())
    lossy = planning.with_losses or (case.needs_phasor and planning.method == "certified")
    planning = replace(planning, method=BASELINE, with_losses=lossy)
    may_build = (~problem.existing).any() or (problem.feeder and problem.feeder.upgrade_kva.any())
    quiet = watch.silent()
    jobs = [(Problem(_as_it_stands(case), problem.days), planning, quiet, False)]
    jobs += [(Problem(case, problem.days), planning, quiet, True)] * bool(may_build)
    answers = [in_background(_baseline, job, workers) for job in jobs]

    def wait(plan: Plan) -> Plan:
        watch.say("Comparing with doing nothing, and with the cheapest plan")
        try:
            found = [each for answer in answers if (each := answer())]
        except OutOfTimeError:
            return plan.without("the comparison with doing nothing")
        nothing, cheapest = found[0], found[-1]
        if nothing.costs and cheapest.costs and nothing.costs.total < cheapest.costs.total:
            cheapest = replace(nothing, unproven_gap=cheapest.unproven_gap)
        plan = replace(plan, baselines=Baselines(nothing, cheapest))
        try:
            return replace(plan, event_costs=steps(plan))
        except OutOfTimeError:
            return plan.without("the cost of each event")

    return wait


def _start_steps(
    problem: Problem, planning: Planning, workers: Workers | None, watch: Watch
) -> Callable[[Plan], tuple[EventCost, ...]]:
    """Plan the days with no event, then with one more at a time. The last is the plan itself."""
    case, events = problem.case, problem.case.events
    names = [
        "",
        *(event.name for event in events),
        *["[uncertainty]"] * bool(case.spec.uncertainty),
    ]
    if planning.method != "certified" or len(names) < 3:
        return lambda _: ()
    insecure = replace(
        planning, method=BASELINE, with_losses=planning.with_losses or case.needs_phasor
    )
    answers = []
    for count, name in enumerate(names[:-1]):
        spec = case.spec.model_copy(update={"events": list(events[:count]), "uncertainty": {}})
        days = Problem(replace(case, spec=spec), problem.days)
        answers.append(
            in_background(_step, (name, days, planning if count else insecure, watch), workers)
        )

    def wait(plan: Plan) -> tuple[EventCost, ...]:
        costs = plan.estimate.costs if plan.estimate else plan.costs
        last = EventCost(names[-1], costs.total, tuple(plan.built))
        return (*(answer() for answer in answers), last)

    return wait


def _step(job: tuple[str, Problem, Planning, Watch]) -> EventCost:
    name, problem, planning, watch = job
    watch.remaining_s()
    try:
        plan = planning.on_days(problem, watch.share(0.5, _TIME_LIMIT_S))
    except (NoPlanError, SolverError):
        return EventCost(name, None)
    cut_short = plan.gap if plan.status == "time_limit" else 0.0
    return EventCost(name, plan.costs.total, tuple(plan.built), cut_short)


def _as_it_stands(case: Case) -> Case:
    network = case.spec.network
    if network:
        plain = {"upgrade_kva": None, "upgrade_cost": None}
        kept = {
            key: [branch.model_copy(update=plain) for branch in getattr(network, key)]
            for key in ("lines", "transformers")
        }
        network = network.model_copy(update=kept)
    units = [unit for unit in case.spec.units if unit.existing]
    return replace(case, spec=case.spec.model_copy(update={"units": units, "network": network}))


def _baseline(job: tuple[Problem, Planning, Watch, bool]) -> Baseline | None:
    """None if it may build but does not, since that is doing nothing."""
    problem, planning, watch, may_build = job
    watch.remaining_s()
    try:
        plan = planning.on_days(problem, watch.share(0.5, _TIME_LIMIT_S))
        if may_build and plan.status != "time_limit" and not (plan.built or plan.upgraded_lines):
            return None
        plan = planning.finished(plan, Workers(1), watch)
    except NoPlanError as error:
        if isinstance(error, OutOfTimeError) and watch.deadline is not None:
            raise
        return Baseline(reason=str(error))
    if RUNNING_THE_YEAR in plan.left_undone:
        raise OutOfTimeError
    built, upgraded = tuple(plan.built), tuple(plan.upgraded_lines)
    cut_short = plan.gap if plan.status == "time_limit" else 0.0
    return Baseline(
        plan.costs, plan.bill, co2_kg(plan), built, upgraded, "", cut_short, energy_of(plan)
    )

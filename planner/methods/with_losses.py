"""Feed losses and voltage error back to the planner until the AC power flow agrees with it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from planner.errors import NoPlanError
from planner.methods.daily_operation import Operator
from planner.methods.settling.day import ready_to_settle, settle_day
from planner.methods.settling.hours import FleetHours
from planner.plan.ac_flow import feeder_for
from planner.plan.audit import require_sound
from planner.plan.banks import Banks
from planner.plan.decisions import Operation
from planner.plan.plan import Plan
from planner.problem.boundary import LossCorrections
from planner.problem.problem import Problem, hours_of
from planner.progress import OutOfTimeError, Watch

_MAX_PLANS = 8


def plan_with_losses(
    problem: Problem, make_plan: Callable[[Problem], Plan], gap: float, watch: Watch
) -> Plan:
    """Plan, measure, and plan again with the corrections; then settle each day exactly."""
    feeder_for(problem.case, "--ac")
    plan = make_plan(problem)
    if plan.problem.corrections is not None:  # `certified` has settled it on the network already
        return plan
    hours = FleetHours(problem, plan.design.built, with_losses=True)
    flow = hours.flow(hours.decisions(plan.operation))
    corrections = flow.corrections() if flow else None
    for number in range(1, _MAX_PLANS + 1):
        watch.say(f"Planning again with losses, round {number}")
        with suppress(OutOfTimeError):  # the last plan's days are then corrected as they are
            plan = make_plan(replace(problem, corrections=corrections))
        banks = Banks(plan.problem)
        banked = banks.merged(plan)
        operator = Operator.of(banked, gap, Watch())
        apart = ready_to_settle(
            banked.problem, banked.design.built, banked.operation, with_losses=True
        )
        settled = [
            settle_day(
                operator,
                apart.on_days([day]),
                banked.operation.at(hours_of([day])),
                with_losses=True,
            )
            for day in range(len(problem.days))
        ]
        corrections = LossCorrections.joined([day.problem.corrections for day in settled])
        operations = [day.operation for day in settled if day.operation]
        if len(operations) == len(settled):
            final = replace(
                plan,
                problem=replace(problem, corrections=corrections),
                operation=banks.split(
                    banks.counts(plan.design.built), Operation.joined(operations)
                ),
            )
            require_sound(final)
            bound = plan.costs.total - plan.gap * abs(plan.costs.total)
            return replace(
                final,
                gap_is_estimate=True,
                gap=max(final.costs.total - bound, 0.0) / max(abs(final.costs.total), 1.0),
            )
    raise NoPlanError(
        f"The plan and the AC power flow did not converge in {_MAX_PLANS} rounds. The feeder may be"
        " near voltage collapse: narrow its voltage band, or plan without --ac and use `verify"
        " --ac`."
    )

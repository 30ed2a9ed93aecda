"""Feed losses and voltage error back to the planner until the AC power flow agrees with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from planner.case.problem import Corrections, Problem, hours_of
from planner.errors import NoPlanError
from planner.methods.daily_operation import Operator
from planner.plan.ac_flow import AcNetwork, feeder_for, violations
from planner.plan.audit import require_sound
from planner.plan.decisions import Operation
from planner.plan.plan import Plan
from planner.progress import Progress

_MAX_PLANS = 8
_MAX_DAY_ROUNDS = 25

#: A day's problem with its corrections, and its operation; None if the day has none.
SettledDay = tuple[Problem, Operation | None]


def settle_day(
    operator: Operator, network: AcNetwork, day: Problem, operation: Operation
) -> SettledDay:
    """Move the day's operation as little as needed for its own losses and voltages."""
    assert operator.terms.upgraded is not None
    agreed_kw = 1e-5 + 2e-7 * day.demand_kw.sum(axis=0).max()
    for _ in range(_MAX_DAY_ROUNDS):
        flow = network.of(day, operation)
        true_kw = operation.grid_kw - day.loss_kw + flow.loss_kw
        agrees = (
            day.corrections is not None and np.abs(true_kw - operation.grid_kw).max() <= agreed_kw
        )
        if agrees and not any(violations(day, operator.terms.upgraded, flow, true_kw)):
            return day, operation
        day = replace(day, corrections=flow.corrections())
        moved = operator.operate(day, near=operation) or operator.operate(day)
        if moved is None:
            break
        operation = moved
    return day, None


def joined_corrections(days: Sequence[Problem]) -> Corrections:
    parts = (vars(day.corrections).values() for day in days)
    return Corrections(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def plan_with_losses(
    problem: Problem, make_plan: Callable[[Problem], Plan], gap: float, say: Progress
) -> Plan:
    """Plan, measure, and plan again with the corrections; then settle each day exactly."""
    network = AcNetwork(feeder_for(problem.case, "--ac"))
    plan = make_plan(problem)
    corrections = network.of(problem, plan.operation).corrections()
    for number in range(1, _MAX_PLANS + 1):
        say(f"Planning again with losses, round {number}")
        plan = make_plan(replace(problem, corrections=corrections))
        operator = Operator.of(plan, gap)
        settled = [
            settle_day(
                operator, network, plan.problem.on_days([day]), plan.operation.at(hours_of([day]))
            )
            for day in range(len(problem.days))
        ]
        corrections = joined_corrections([day for day, _ in settled])
        operations = [operation for _, operation in settled if operation]
        if len(operations) == len(settled):
            final = replace(
                plan,
                problem=replace(problem, corrections=corrections),
                operation=Operation.joined(operations),
            )
            require_sound(final)
            bound = plan.costs.total - plan.gap * abs(plan.costs.total)
            return replace(
                final, gap=max(final.costs.total - bound, 0.0) / max(abs(final.costs.total), 1.0)
            )
    raise NoPlanError(
        f"The plan and the AC power flow did not converge in {_MAX_PLANS} rounds. The feeder may be"
        " near voltage collapse: narrow its voltage band, or plan without --ac and use `verify"
        " --ac`."
    )

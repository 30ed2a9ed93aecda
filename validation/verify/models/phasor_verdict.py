"""The verdict on a network: each hour in the `phasor` model, and its secure exchange."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from dynamics.arrays import Complexes, Floats, Indices
from dynamics.response import Response
from validation.schedules.schedule import Schedule
from validation.verify.judging import UNLIMITED, Effort, Judged, ModelResult, greatest_usage, judge
from validation.verify.models.exchange_search import nearest_secure_kw, round_down
from validation.verify.models.tightening import repeat_tightly
from validation.verify.unverified import BLOCK, NOT_VERIFIED, behind, blocks, is_past

#: `grid_kw` may miss the power flow by these shares of the load and of the losses.
_BALANCE_OF_LOAD, _BALANCE_OF_LOSSES = 1e-3, 0.1


@dataclass(frozen=True)
class PhasorVerdict:
    result: ModelResult
    secure_exchange_kw: Floats
    #: How many hours were repeated with tight tolerances, and the greatest difference.
    repeated: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()


def judge_on_network(schedule: Schedule, effort: Effort = UNLIMITED) -> PhasorVerdict:
    hours, deadline = len(schedule), effort.deadline
    secure_kw = np.full(hours, np.nan)
    if obstacle := schedule.phasor_obstacle:
        reasons = [NOT_VERIFIED + obstacle] * hours
        return PhasorVerdict(ModelResult(np.full((hours, 3), np.nan), reasons), secure_kw)

    effort.say("Simulating the network")
    run = judge(schedule, True, effort)
    repeats = effort.repeats or not effort.verdict_only
    run, repeated = repeat_tightly(schedule, run, effort) if repeats else (run, {})
    if not schedule.event.opens_tie:
        return PhasorVerdict(run, secure_kw, repeated)

    gap_kw = unexplained_kw(schedule, run.response.lost_kva) * ~run.skipped
    gap_kw[list(schedule.broken_rules)] = 0.0
    result, worst = with_stated_exchange(schedule, run, gap_kw, effort)
    extra_kw = gap_kw * ~run.failing
    failing = np.setdiff1d(np.flatnonzero(result.refuted), list(schedule.broken_rules)).astype(int)
    # After a fault an hour can fail at any exchange, or pass again at a greater one.
    searched = schedule.event.is_clean_islanding and not (is_past(deadline) or effort.verdict_only)
    for block in blocks(len(failing) * searched, deadline, BLOCK):
        effort.say(f"Finding the secure exchange: {block[0]:,} of {len(failing):,} failing hours")
        rows = failing[block]
        secure_kw[rows] = secure_exchanges(
            with_more_load(schedule, rows, extra_kw[rows]),
            worst[rows],
            _counted_losses(schedule, run.response)[rows],
        )
    return PhasorVerdict(result, secure_kw, repeated, *gap_words(schedule, gap_kw))


def with_stated_exchange(
    schedule: Schedule, run: Judged, gap_kw: Floats, effort: Effort = UNLIMITED
) -> tuple[Judged, Floats]:
    """Where the loads and `grid_kw` contradict each other, the hour must be secure either way.

    Also returns each hour's greatest usage of a limit, in the last way that it was tried.
    """
    reasons, worst = list(run.reasons), run.usage.max(axis=1)
    if len(rows := np.flatnonzero((gap_kw != 0) & ~run.failing)):
        stated = judge(with_more_load(schedule, rows, gap_kw[rows]), True, effort)
        worst[rows] = stated.usage.max(axis=1)
        for row, reason in zip(rows.tolist(), stated.reasons, strict=True):
            scaled = f"with the loads scaled to match its grid_kw of {schedule.grid_kw[row]:g}, "
            reasons[row] = reason and behind(scaled, reason)
    return replace(run, reasons=reasons), worst


def with_more_load(schedule: Schedule, rows: Indices, extra_kw: Floats) -> Schedule:
    """These hours with `extra_kw` spread over the loads by their size, and the same dispatch."""
    some = schedule.take(rows)
    assert some.load_kw is not None
    sizes = np.where(some.load_kw.any(axis=1, keepdims=True), np.abs(some.load_kw), 1.0)
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    return replace(some, load_kw=some.load_kw + extra_kw[:, None] * shares)


def _losses_kw(schedule: Schedule, flow_kva: Complexes) -> Floats:
    return np.asarray(np.nan_to_num(flow_kva.real - schedule.net_load_kw).clip(min=0))


def unexplained_kw(schedule: Schedule, flow_kva: Complexes) -> Floats:
    """How far `grid_kw` is from the net load, with or without losses; 0 if it agrees.

    `flow_kva` is the exchange that the power flow finds.
    """
    assert schedule.load_kw is not None
    losses_kw, surplus_kw = _losses_kw(schedule, flow_kva), schedule.grid_kw - schedule.net_load_kw
    gap_kw = surplus_kw - surplus_kw.clip(0, losses_kw)
    allowed_kw = _BALANCE_OF_LOAD * schedule.load_kw.sum(axis=1) + _BALANCE_OF_LOSSES * losses_kw
    return np.where(np.abs(gap_kw) > allowed_kw + 1e-3, gap_kw, 0.0)


def _counted_losses(schedule: Schedule, response: Response) -> Floats:
    """The share of the losses that `grid_kw` includes: 0 in a lossless schedule."""
    surplus_kw = schedule.grid_kw - schedule.net_load_kw
    return np.asarray((surplus_kw / (_losses_kw(schedule, response.lost_kva) + 1e-9)).clip(0, 1))


def gap_words(schedule: Schedule, gap_kw: Floats) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A note, and a clause for the verdict's line; neither if there is no gap."""
    if not gap_kw.any():
        return (), ()
    row = int(np.abs(gap_kw).argmax())
    count, when, net_kw = np.count_nonzero(gap_kw), schedule.when(row), schedule.net_load_kw[row]
    what, sizes = "grid_kw", f"it is {schedule.grid_kw[row]:,.1f} kW, and they need {net_kw:,.1f}"
    if not schedule.has_grid:
        what, sizes = "an exchange of 0", f"the outputs are above the loads by {-net_kw:,.1f}"
    clause = f"in {count:,} hours {what} does not match the power flow"
    note = (
        f"In {count:,} of {len(schedule):,} hours {what} does not match the loads and outputs: in"
        f" {when} {sizes} kW before losses. Such an hour passes only if it is secure both with its"
        " loads and with them scaled to match. Check the schedule, and give each load's own power"
        " as LOAD_kw."
    )
    return (note,), (clause,)


def secure_exchanges(schedule: Schedule, worst: Floats, counted_losses: Floats) -> Floats:
    """The greatest `grid_kw` that each hour can lose, as its loads shrink or grow in proportion.

    `worst` is the hour's greatest usage of a limit as it stands. Every value returned was itself
    simulated and found secure. NaN means that the hour fails even with no net load. With loads
    armed it is the nearest that is secure, and they shrink or grow with the rest.
    """
    net_kw, found_kw = schedule.net_load_kw, np.full(len(schedule), np.nan)

    def usage(at: Indices, trial_kw: Floats) -> Floats:
        trial = with_more_load(schedule, at, trial_kw - net_kw[at])
        shares, response = greatest_usage(trial, True)
        real = (shares <= 1) & (trial.output_kw.sum(axis=1) + trial_kw >= 0)
        exchange_kw = trial_kw + counted_losses[at] * _losses_kw(trial, response.lost_kva)
        found_kw[at[real]] = exchange_kw[real]
        return shares

    guess = np.where(np.isfinite(worst) & (worst > 1), 1 / np.maximum(worst, 1), 0.5)
    nearest_secure_kw(usage, net_kw, schedule.shed_kw, np.abs(net_kw - schedule.shed_kw) * guess)
    return np.copysign(round_down(np.abs(found_kw)), found_kw) + 0.0

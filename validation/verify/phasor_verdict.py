"""The verdict on a network: each hour in the `phasor` model, and its secure exchange."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.events.verdict import joined
from dynamics.metrics import LIMIT_TOLERANCE
from dynamics.response import Response
from planner.progress import Progress
from validation.schedules.schedule import Schedule
from validation.verify.exchange_search import nearest_secure_kw, round_down
from validation.verify.judging import Judged, ModelResult, greatest_usage, judge
from validation.verify.spot_checks import choose_rows
from validation.verify.unverified import BLOCK, NOT_VERIFIED, behind, blocks, is_past

#: How far the two tolerances may differ in any result, as a share of its limit.
AGREEMENT = 5e-3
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


def judge_on_network(
    schedule: Schedule, progress: Progress | None = None, deadline: float | None = None
) -> PhasorVerdict:
    say, hours = progress or (lambda _: None), len(schedule)
    secure_kw = np.full(hours, np.nan)
    if obstacle := schedule.phasor_obstacle:
        reasons = [NOT_VERIFIED + obstacle] * hours
        return PhasorVerdict(ModelResult(np.full((hours, 3), np.nan), reasons), secure_kw)

    say("Simulating the network")
    run = judge(schedule, True, progress=say, deadline=deadline)
    say("Repeating the worst hours with tighter tolerances")
    run, repeated = _repeat_tightly(schedule, run, deadline)
    if schedule.lost_unit is not None:  # there is no exchange to search for
        return PhasorVerdict(run, secure_kw, repeated)

    gap_kw = unexplained_kw(schedule, run.response) * ~run.skipped
    gap_kw[list(schedule.broken_rules)] = 0.0
    result, worst = with_stated_exchange(schedule, run, gap_kw, progress=say, deadline=deadline)
    extra_kw = gap_kw * ~run.failing
    failing = np.setdiff1d(np.flatnonzero(result.refuted), list(schedule.broken_rules)).astype(int)
    for block in blocks(0 if is_past(deadline) else len(failing), deadline, BLOCK):
        say(f"Finding the secure exchange: {block[0]:,} of {len(failing):,} failing hours")
        rows = failing[block]
        secure_kw[rows] = secure_exchanges(
            with_more_load(schedule, rows, extra_kw[rows]),
            worst[rows],
            _counted_losses(schedule, run.response)[rows],
        )
    unchecked = (f"in {np.count_nonzero(gap_kw):,} hours grid_kw does not match the power flow",)
    notes = _gap_notes(schedule, gap_kw)
    return PhasorVerdict(result, secure_kw, repeated, notes, unchecked * len(notes))


def with_stated_exchange(
    schedule: Schedule, run: Judged, gap_kw: Floats, **options: Any
) -> tuple[Judged, Floats]:
    """Where the loads and `grid_kw` contradict each other, the hour must be secure either way.

    Also returns each hour's greatest usage of a limit, in the last way that it was tried.
    """
    reasons, worst = list(run.reasons), run.usage.max(axis=1)
    if len(rows := np.flatnonzero((gap_kw != 0) & ~run.failing)):
        stated = judge(with_more_load(schedule, rows, gap_kw[rows]), True, **options)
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


def _repeat_tightly(
    schedule: Schedule, run: Judged, deadline: float | None
) -> tuple[Judged, dict[str, float]]:
    """The run with tighter results in place of some, and how the two tolerances compare."""
    finite = np.where(np.isfinite(run.usage), run.usage, np.nan)
    # A passing hour near a limit is where a false "secure" would hide.
    passing, ran = np.where(run.failing[:, None], np.nan, finite), np.flatnonzero(~run.skipped)
    each_ending = np.unique(run.response.ending[ran], return_index=True)[1]
    rows = ran[np.union1d(choose_rows(np.column_stack([passing, finite])[ran], 2), each_ending)]
    run, differences = _tighten(schedule, run, rows, None)
    # So is any hour that passes by less than the error just seen.
    errors = np.where(run.response.settled[rows], differences, differences.clip(max=AGREEMENT))
    edge = 1 + LIMIT_TOLERANCE - 2 * errors.max()
    if len(narrow := np.setdiff1d(np.flatnonzero((passing > edge).any(axis=1)), rows)):
        run, further = _tighten(schedule, run, narrow, deadline)
        differences = np.append(differences, further)
    return run, {"hours": len(differences), "greatest_difference": float(differences.max())}


def _tighten(
    schedule: Schedule, run: Judged, rows: Indices, deadline: float | None
) -> tuple[Judged, Floats]:
    """Put a tighter run in place of these hours, and return how far each moved.

    One that moves much is run tighter still. If it moves again, by enough to change its verdict,
    it is not verified.
    """
    smooth = [not limit.is_timer for limit in schedule.limits]

    def again(rows: Indices, tight: int) -> tuple[Judged, Floats]:
        found = judge(schedule.take(rows), True, tight=tight, deadline=deadline)
        old, new = (np.nan_to_num(x[:, smooth], posinf=0.0) for x in (run.usage[rows], found.usage))
        return found, (np.abs(old - new) / np.maximum(new, 1.0)).max(axis=1) * ~found.skipped

    found, differences = again(rows, 1)
    run = run.with_rows(rows, found)
    if len(rows := rows[differences > AGREEMENT]):
        (found, moved), reasons = again(rows, 2), []
        near = found.usage.max(axis=1) + 2 * moved > 1 + LIMIT_TOLERANCE
        doubted = (run.failing[rows] != found.failing) | (near & ~found.failing)
        for reason, share, in_doubt in zip(found.reasons, moved, doubted, strict=True):
            doubt = f"tighter tolerances still change a result by {share:.2%} of its limit"
            unsure = in_doubt and share > AGREEMENT
            reasons.append(joined(NOT_VERIFIED + doubt, reason) if unsure else reason)
        run = run.with_rows(rows, replace(found, reasons=reasons))
    return run, differences


def _losses_kw(schedule: Schedule, response: Response) -> Floats:
    return np.asarray(np.nan_to_num(response.lost_kva.real - schedule.net_load_kw).clip(min=0))


def unexplained_kw(schedule: Schedule, response: Response) -> Floats:
    """How far `grid_kw` is from the net load, with or without losses; 0 if it agrees."""
    assert schedule.load_kw is not None
    losses_kw, surplus_kw = _losses_kw(schedule, response), schedule.grid_kw - schedule.net_load_kw
    gap_kw = surplus_kw - surplus_kw.clip(0, losses_kw)
    allowed_kw = _BALANCE_OF_LOAD * schedule.load_kw.sum(axis=1) + _BALANCE_OF_LOSSES * losses_kw
    return np.where(np.abs(gap_kw) > allowed_kw + 1e-3, gap_kw, 0.0)


def _counted_losses(schedule: Schedule, response: Response) -> Floats:
    """The share of the losses that `grid_kw` includes: 0 in a lossless schedule."""
    surplus_kw = schedule.grid_kw - schedule.net_load_kw
    return np.asarray((surplus_kw / (_losses_kw(schedule, response) + 1e-9)).clip(0, 1))


def _gap_notes(schedule: Schedule, gap_kw: Floats) -> tuple[str, ...]:
    if not gap_kw.any():
        return ()
    row = int(np.abs(gap_kw).argmax())
    return (
        f"In {np.count_nonzero(gap_kw):,} of {len(schedule):,} hours grid_kw does not match the"
        f" loads and outputs: in {schedule.when(row)} it is {schedule.grid_kw[row]:,.1f} kW, and"
        f" they need {schedule.net_load_kw[row]:,.1f} kW before losses. Such an hour passes only"
        " if it is secure both with its loads and with them scaled to match grid_kw. Check the"
        " schedule, and give each load's own power as LOAD_kw.",
    )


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
        exchange_kw = trial_kw + counted_losses[at] * _losses_kw(trial, response)
        found_kw[at[real]] = exchange_kw[real]
        return shares

    guess = np.where(np.isfinite(worst) & (worst > 1), 1 / np.maximum(worst, 1), 0.5)
    nearest_secure_kw(usage, net_kw, schedule.shed_kw, np.abs(net_kw - schedule.shed_kw) * guess)
    return np.copysign(round_down(np.abs(found_kw)), found_kw) + 0.0

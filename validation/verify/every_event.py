"""Every event in every hour.

A **trial** is one simulation: an hour, with one of the units that the event loses in turn. Each
trial is a row of a `Schedule`, so the same models and limits judge every kind of event.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events.verdict import joined
from planner.case.schema.event_spec import EventSpec
from validation.schedules.schedule import Schedule
from validation.verify.dark_hours import RESTART, verify_restarts
from validation.verify.island_start import IslandStart
from validation.verify.judging import Effort, Judged, ModelResult
from validation.verify.models.every_model import in_every_model
from validation.verify.outage import short_outages
from validation.verify.unit_rules import circumstances
from validation.verify.unverified import NO_TIE, behind, is_past
from validation.verify.verification import Verification

#: Besides the metrics, what an hour has the worst of over its trials.
_EXTREMES = {
    "lowest_pu": np.fmin,
    "deepest_pu": np.fmin,
    "highest_pu": np.fmax,
    "slowest_speed": np.fmin,
    "at_limit_s": np.fmax,
}


def verify_events(
    schedule: Schedule,
    events: Sequence[EventSpec],
    effort: Effort,
    taylor_fleet: Flags | None = None,
) -> Verification:
    """With a grid, the first of `events` must be the clean islanding."""
    results, start = list[Verification](), None
    for event in events:
        named = (
            replace(effort, progress=partial(_say, effort, event.name)) if events[1:] else effort
        )
        if event.opens_tie:
            found = in_every_model(replace(schedule, event=event), named, taylor_fleet)
        else:
            start = start or IslandStart.of(schedule, results[0] if events[0].opens_tie else None)
            found = verify_in_island(start, event, named)
        if not results and event.opens_tie and schedule.dark.any():
            found = replace(
                found, models=found.models | {RESTART: verify_restarts(schedule, effort)}
            )
        results.append(found)
    first, fails = results[0], np.zeros(len(schedule), dtype=bool)
    for each in results:
        fails |= each.refuted & each.schedule.event.opens_tie
    if not effort.verdict_only and (short := short_outages(schedule, fails)):
        results[0] = replace(
            first, schedule=replace(first.schedule, broken=(*schedule.broken, *short))
        )
    first, *others = (
        replace(with_broken_rules(each), cut_short=is_past(effort.deadline)) for each in results
    )
    if not others and first.event == "islanding" and schedule.has_no_tie:
        # With no tie to open, an hour that passes has proven nothing.
        first = _with_reasons(first, [why or NO_TIE for why in first.verdict.reasons])
    notes = dict.fromkeys(note for each in results for note in each.notes)
    return replace(first, others=tuple(others), notes=tuple(notes))


def _say(effort: Effort, name: str, text: str) -> None:
    effort.say(f"{name}: {text}")


def with_broken_rules(found: Verification) -> Verification:
    """An hour that cannot be run as it is written fails, whatever its simulation gave."""
    reasons = list(found.verdict.reasons)
    for row in np.flatnonzero(found.verdict.refuted).tolist():
        reasons[row] = joined(reasons[row], *circumstances(found.schedule, row))
    for row, words in found.schedule.broken_rules.items():
        reasons[row] = joined(words, reasons[row])
    return _with_reasons(found, reasons)


def _with_reasons(found: Verification, reasons: list[str]) -> Verification:
    verdict = replace(found.verdict, reasons=reasons)
    return replace(found, models=found.models | {found.verdict_model: verdict})


def verify_in_island(
    start: IslandStart, event: EventSpec, effort: Effort, *, one_trial: bool = False
) -> Verification:
    """Each hour must pass all its trials. It has the reason and the schedule of the worst.

    It has each metric's worst over them all, or with `one_trial` the metrics of that trial.
    """
    given, (points, trials) = start.given, _trials(start.points, event)
    found, rows = in_every_model(trials, effort), start.rows[points]
    prefixes = [
        "with the loads scaled to match the supply, " * (point >= len(given))
        + f"with {name} lost, " * bool(name)
        for point, name in zip(points.tolist(), found.lost_units, strict=True)
    ]
    nearness = found.limit_usage.max(axis=1), np.abs(trials.lost_kw)
    worst, models = _worst_trials(rows, found.verdict, *nearness), {}
    for name, model in found.models.items():
        own = worst if one_trial else _worst_trials(rows, model, *nearness)
        of_hours = model.take(own)
        if model is found.verdict or not one_trial:
            reasons = [model.reasons[n] and behind(prefixes[n], model.reasons[n]) for n in own]
            of_hours = replace(of_hours, reasons=reasons)
        models[name] = of_hours if one_trial else _each_worst(of_hours, model, rows)
    verdict = models[found.verdict_model]
    found = replace(
        found,
        schedule=replace(
            trials.take(worst),
            broken=given.broken,
            unchecked=(*given.unchecked, *start.unchecked),
            given=given,
        ),
        models=models,
        linear_secure_kw=found.linear_secure_kw[worst],
        secure_exchange_kw=found.secure_exchange_kw[worst],
        clipped=found.clipped[worst],
        notes=(*found.notes, *start.notes),
        phasor=verdict.response if found.phasor and isinstance(verdict, Judged) else None,
    )
    return _with_reasons(found, [start.faults.get(n, why) for n, why in enumerate(verdict.reasons)])


def _trials(island: Schedule, event: EventSpec) -> tuple[Indices, Schedule]:
    """The row of `island` that each trial starts from, and the trials: one a row at least."""
    lost = event.lost_in_turn(island.specs) & _worth_losing(island)
    rows, units = np.nonzero(np.column_stack([~lost.any(axis=1), lost]))
    trials = replace(island.take(rows), event=event, lost_unit=units - 1)
    return rows, replace(trials, responding=trials.responding & ~trials.removed)


def _worth_losing(island: Schedule) -> Flags:
    """The units that run, but for a copy that is in the same state as the one before it."""
    running = island.responding | (np.hypot(island.output_kw, island.running_kvar) > 1e-4)
    states = [island.output_kw, island.reactive_kvar, island.available_kw, island.responding]
    states += [island.level_kwh, island.footroom_kw]
    states += [] if island.varied_units is None else vars(island.fleets).values()
    for n in range(len(island.assets) - 1, 0, -1):
        if island.assets[n].spec is island.assets[n - 1].spec:
            same = [np.isclose(each[:, n], each[:, n - 1], equal_nan=True) for each in states]
            running[:, n] &= ~np.all(same, axis=0)
    return np.asarray(running)


def _worst_trials(rows: Indices, model: ModelResult, usage: Floats, lost_kw: Floats) -> Indices:
    """For each hour, the trial that fails, or else is not verified, or comes nearest to a limit."""
    order = np.lexsort((lost_kw, usage, model.failing, model.refuted, rows))
    return order[np.diff(rows[order], append=-1) != 0]


def _each_worst(of_hours: ModelResult, of_trials: ModelResult, rows: Indices) -> ModelResult:
    order = np.argsort(rows, kind="stable")
    firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))

    def over_trials(worse: np.ufunc, values: np.ndarray) -> np.ndarray:
        return np.asarray(worse.reduceat(values[order], firsts))

    metrics = over_trials(np.maximum, of_trials.metrics)
    if not (isinstance(of_hours, Judged) and isinstance(of_trials, Judged)):
        covered = of_trials.covered
        covered = None if covered is None else over_trials(np.logical_and, covered)
        return replace(of_hours, metrics=metrics, covered=covered)
    extremes = {
        key: over_trials(worse, getattr(of_trials.response, key))
        for key, worse in _EXTREMES.items()
    }
    response = replace(of_hours.response, metrics=metrics, **extremes)
    usage = over_trials(np.maximum, of_trials.usage)
    return replace(of_hours, metrics=metrics, response=response, usage=usage)

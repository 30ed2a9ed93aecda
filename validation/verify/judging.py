"""Hours of a schedule in `limited` or `phasor`: what happens, why they fail, and how narrowly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.events import verdict
from dynamics.events.limits import ON_FREQUENCY, above_limit
from dynamics.metrics import Limits
from dynamics.response import Ending, Response
from dynamics.simulation import TIGHT_TOLERANCE, TOLERANCE
from planner.jobs.parallel import Workers, run_jobs
from planner.progress import Progress
from validation.schedules.schedule import Schedule
from validation.verify.unit_rules import UnitFaults, lacking_kw, saturation, short_of_room
from validation.verify.unverified import BLOCK, NOT_VERIFIED, OUT_OF_TIME, blocks, is_past

LINEAR_UNSTABLE = verdict.UNSTABLE.format(unit="the island")


@dataclass(frozen=True)
class Effort:
    """Whom to tell of progress, when to stop, and who shares the simulations on a network."""

    progress: Progress | None = None
    #: A value of `time.monotonic()`.
    deadline: float | None = None
    #: With None, this process does them all.
    workers: Workers | None = None
    #: Whether to run only the verdict's model, once: with no checks, searches or outages.
    verdict_only: bool = False
    #: Whether even then to repeat the doubtful hours of a network with tighter tolerances.
    repeats: bool = False

    def say(self, text: str) -> None:
        if self.progress:
            self.progress(text)


UNLIMITED = Effort()


@dataclass(frozen=True, eq=False)
class ModelResult:
    """Metrics as (hours, 3), and why each hour fails. `covered` is None if all hours were run."""

    metrics: Floats
    reasons: list[str]
    covered: Flags | None = None

    @cached_property
    def failing(self) -> Flags:
        return np.array([bool(reason) for reason in self.reasons], dtype=bool)

    @cached_property
    def refuted(self) -> Flags:
        """The failing hours, but for those that were only not verified."""
        return self.failing & [not reason.startswith(NOT_VERIFIED) for reason in self.reasons]

    @cached_property
    def skipped(self) -> Flags:
        """The hours that the deadline left with no simulation."""
        words = OUT_OF_TIME.removeprefix(NOT_VERIFIED)
        return np.array([words in reason for reason in self.reasons], dtype=bool)

    def take(self, rows: Indices) -> ModelResult:
        covered = None if self.covered is None else self.covered[rows]
        return ModelResult(self.metrics[rows], [self.reasons[n] for n in rows], covered)


@dataclass(frozen=True, eq=False, kw_only=True)
class Judged(ModelResult):
    """The result of a model that can give the verdict."""

    response: Response
    #: The share used of each of `Schedule.limits`, as (hours, limits).
    usage: Floats

    def take(self, rows: Indices) -> Judged:
        response, reasons = self.response.take(rows), [self.reasons[n] for n in rows]
        return Judged(response.metrics, reasons, response=response, usage=self.usage[rows])

    def with_rows(self, rows: Indices, other: Judged) -> Judged:
        """These hours replaced by those of `other`."""
        order, reasons = np.arange(len(self.reasons)), self.reasons + other.reasons
        order[rows] = len(order) + np.arange(len(rows))
        response = Response.joined([self.response, other.response]).take(order)
        usage = np.vstack([self.usage, other.usage])[order]
        return Judged(response.metrics, [reasons[n] for n in order], response=response, usage=usage)


@dataclass(frozen=True, eq=False, kw_only=True)
class InBox(ModelResult):
    """The verdict's model over [uncertainty]: each hour's worst values at any point."""

    usage: Floats
    #: The point that is worst for each hour, in words.
    places: list[str]


def breaches(metrics: Floats, limits: Limits) -> list[str]:
    """For each row of bare metrics, the limits that it breaks, in words; empty if none."""
    found, allowed, within = [""] * len(metrics), limits.as_array(), limits.met_by(metrics)
    for row in np.flatnonzero(~within.all(axis=1)):
        over = np.flatnonzero(~within[row]).tolist()
        found[row] = "; ".join(above_limit(k, metrics[row, k], allowed[k]) for k in over)
    return found


def judge(
    schedule: Schedule, on_network: bool, effort: Effort = UNLIMITED, *, tight: int = 0
) -> Judged:
    """Every hour of the schedule, judged by its limits and by the rules of the units.

    With `tight` 1 or 2, the integrator's tolerance is a hundredth or a thousandth of its usual.
    """
    tolerance = (TOLERANCE, TIGHT_TOLERANCE, TIGHT_TOLERANCE / 10)[tight]
    response, done = _simulate(schedule, on_network, tolerance, effort)
    reasons = verdict.failures(schedule.actions.on(schedule.island), response, schedule.limits)
    faults, short = UnitFaults.of(schedule, response), short_of_room(schedule, response)
    # A unit's lack of room is told only where it explains a frequency that is off.
    explained = {*ON_FREQUENCY, "frequency_collapse", *["unstable", "unsettled"] * (not on_network)}
    short_kw = lacking_kw(schedule, response)
    for row in np.flatnonzero(faults.failing | short.any(axis=(0, 2))).tolist():
        parts, importing = [reasons[row]], bool(short_kw[row] >= 0)
        ways = (importing, not importing) if schedule.shed_kw[row] else (importing,)
        for unit in range(len(schedule.assets)):
            for rising in ways if explained & verdict.names_in(reasons[row]) else ():
                if short[int(rising), row, unit]:
                    asked_kw = (response.rise_kw if rising else response.fall_kw)[row, unit]
                    parts.append(saturation(schedule, row, unit, asked_kw, rising))
            parts += faults.words(row, unit)
        reasons[row] = verdict.joined(*parts)
    reasons = [reason if ran else OUT_OF_TIME for reason, ran in zip(reasons, done, strict=True)]
    usage = verdict.usage(response, schedule.limits)
    return Judged(response.metrics, reasons, response=response, usage=usage)


def greatest_usage(schedule: Schedule, on_network: bool) -> tuple[Floats, Response]:
    """The most that each hour uses of any limit, which is above 1 if it fails for any reason."""
    response = _simulate(schedule, on_network, TOLERANCE, UNLIMITED)[0]
    shares = verdict.usage(response, schedule.limits).max(axis=1)
    fails = verdict.failing(response, schedule.limits) | UnitFaults.of(schedule, response).failing
    return np.where(fails & (shares <= 1), np.inf, shares), response


def _simulate(
    schedule: Schedule, on_network: bool, tolerance: float, effort: Effort
) -> tuple[Response, Flags]:
    """The response, and the hours that there was time for. Hours that are alike are run once."""
    first = _first_alike(schedule, on_network)
    events, batches = np.unique(first), list[Response]()
    jobs = {
        int(block[0]): (schedule.take(events[block]), on_network, tolerance)
        for block in blocks(len(events), effort.deadline, BLOCK if on_network else None)
    }
    if on_network and effort.workers and len(jobs) > 1:
        answers = run_jobs(_simulate_block, jobs, effort.workers)
    else:
        answers = ((start, _simulate_block(job)) for start, job in jobs.items())
    place, count = np.full(len(events), -1), 0
    for start, response in answers:
        place[start : start + len(response)] = count + np.arange(len(response))
        batches.append(response)
        count += len(response)
        if is_past(effort.deadline):
            break
        if on_network and count < len(events):
            effort.say(f"Simulating the network: {count:,} of {len(events):,} different events")
    unknown = Response(*(np.nan * np.zeros_like(each[:1]) for each in vars(batches[0]).values()))
    unknown = replace(unknown, ending=np.array([Ending.UNSETTLED]), ending_unit=np.array([-1]))
    places = place[np.searchsorted(events, first)]
    return Response.joined([*batches, unknown]).take(places), places >= 0


def _simulate_block(job: tuple[Schedule, bool, float]) -> Response:
    hours, on_network, tolerance = job
    return hours.simulate(on_network, tolerance=tolerance)


def _first_alike(schedule: Schedule, on_network: bool) -> Indices:
    """For each hour, the first with the same inputs."""
    if schedule.varied_units is not None or len(schedule) == 1:
        return np.arange(len(schedule))
    inputs = [schedule.output_kw, schedule.responding, schedule.headroom_kw, schedule.footroom_kw]
    inputs += [schedule.forms_grid, schedule.removed, schedule.shaded_kw]
    if not on_network:
        inputs += [schedule.grid_kw, schedule.shed_kw]
    else:
        start_pu = (
            None if schedule.start_pu is None else np.nan_to_num(abs(schedule.start_pu[:, 0]))
        )
        optional = schedule.load_kw, schedule.running_kvar, schedule.armed, start_pu
        inputs += [each for each in optional if each is not None]
    _, first, copies = np.unique(np.column_stack(inputs), True, True, axis=0)
    return first[copies.ravel()]

"""Some hours of a schedule in the `phasor` model: what happens, why they fail, and how narrowly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.engine.failures import OVERLOAD_ALLOWED_S, failures
from dynamics.engine.response import Ending, Response
from planner.progress import Progress
from validation.schedules.schedule import Schedule
from validation.verify.unit_rules import UnitFaults, saturation, timer_usage
from validation.verify.unverified import BLOCK, OUT_OF_TIME, blocks

#: The columns of `limit_usage` after the three frequency metrics. The last three are timers.
FURTHER_LIMITS = ("dip", "rise", "low", "high", "current", "overload", "trip", "overtime")


@dataclass(frozen=True)
class PhasorRun:
    response: Response
    reasons: list[str]
    usage: Floats

    @property
    def failing(self) -> Flags:
        return np.array([bool(reason) for reason in self.reasons], dtype=bool)

    def adopt(self, rows: Indices, other: PhasorRun) -> None:
        """Replace these hours with those of `other`."""
        for key, values in vars(self.response).items():
            values[rows] = getattr(other.response, key)
        self.usage[rows] = other.usage
        for row, reason in zip(rows, other.reasons, strict=True):
            self.reasons[row] = reason


def run_phasor(
    schedule: Schedule,
    *,
    tight: int = 0,
    progress: Progress | None = None,
    deadline: float | None = None,
) -> PhasorRun:
    """Every hour of the schedule, judged by the rules of the network and of the units.

    With `tight` 1 or 2, the integrator's tolerance is a hundredth or a thousandth of its usual.
    """
    case, (response, done) = schedule.case, _simulate(schedule, tight, progress, deadline)
    reasons = failures(schedule.island, response, case.limits, case.voltage_limits)
    rise_kw, fall_kw = response.rise_kw, response.fall_kw
    given_kw = (response.settled_kva.real - schedule.output_kw).sum(axis=1)
    faults = UnitFaults.of(schedule, np.arange(len(schedule)), rise_kw, fall_kw, given_kw)
    off_frequency = (response.ending == Ending.FREQUENCY_COLLAPSE) | (
        ~case.limits.met_by(response.metrics).all(axis=1) & (response.ending == Ending.SETTLED)
    )
    for row in np.flatnonzero(faults.failing | off_frequency).tolist():
        lost_kw, shed_kw = response.lost_kva[row].real, schedule.shed_kw[row]
        noticed_kw, parts = 1e-3 * max(abs(lost_kw), shed_kw) + 1e-5, [reasons[row]]
        for unit in range(len(schedule.assets)):
            for rising in (True, False) if shed_kw else (lost_kw > 0,):
                asked_kw = (rise_kw if rising else fall_kw)[row, unit]
                room_kw = schedule.short_time_headroom_kw if rising else schedule.footroom_kw
                saturated = asked_kw > room_kw[row, unit] + noticed_kw
                if off_frequency[row] and saturated and schedule.responding[row, unit]:
                    parts.append(saturation(schedule, row, unit, asked_kw, rising))
            parts += faults.words(row, unit)
        reasons[row] = "; ".join(filter(None, parts))
    reasons = [reason if ran else OUT_OF_TIME for reason, ran in zip(reasons, done, strict=True)]
    return PhasorRun(response, reasons, limit_usage(schedule, response))


def _simulate(
    schedule: Schedule, tight: int, progress: Progress | None, deadline: float | None
) -> tuple[Response, Flags]:
    """The response, and the hours that there was time for. Hours that are alike are run once."""
    from dynamics.engine.events import TIGHT_TOLERANCE, TOLERANCE  # Numba is slow to import

    assert schedule.load_kw is not None
    inputs = [schedule.load_kw, schedule.output_kw, schedule.running_kvar, schedule.available_kw]
    inputs += [] if schedule.armed is None else [schedule.armed]
    if schedule.lost_unit is not None and schedule.start_pu is not None:
        inputs += [schedule.lost_unit * 1.0, np.nan_to_num(np.abs(schedule.start_pu[:, 0]))]
    _, first, copies = np.unique(
        np.column_stack([*inputs, schedule.responding]),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    events, batches = np.sort(first), []
    for block in blocks(len(events), deadline, BLOCK):
        if progress and block[0]:
            progress(f"Simulating the network: {block[0]:,} of {len(first):,} different events")
        some = schedule.take(events[block])
        batches.append(
            some.on_network(tolerance=(TOLERANCE, TIGHT_TOLERANCE, TIGHT_TOLERANCE / 10)[tight])
        )
    places, count = np.searchsorted(events, first[copies.ravel()]), sum(map(len, batches))
    fields = zip(*(vars(batch).values() for batch in [*batches, _blank(batches[0])]), strict=True)
    found = Response(*(np.concatenate(parts)[places.clip(max=count)] for parts in fields))
    return found, places < count


def _blank(like: Response) -> Response:
    """One event of which nothing is known."""
    blank = Response(*(np.nan * np.zeros_like(values[:1]) for values in vars(like).values()))
    return replace(blank, ending=np.array([Ending.UNSETTLED]), ending_unit=np.array([-1]))


def limit_usage(schedule: Schedule, found: Response) -> Floats:
    """The share of each limit that each hour uses; infinite if the island is lost."""
    voltages = schedule.case.voltage_limits
    current_limit_pu = [each.current_limit_pu for each in schedule.island.connections]
    # A band may end at 1 p.u., and a share of nothing has no meaning.
    below_pu, above_pu = (
        max(width_pu, 1e-9)
        for width_pu in (1 - voltages.settled_min_pu, voltages.settled_max_pu - 1)
    )
    by_place = (
        (1 - found.lowest_pu) / voltages.dip_pu,
        (found.highest_pu - 1) / voltages.rise_pu,
        (1 - found.settled_pu) / below_pu,
        (found.settled_pu - 1) / above_pu,
        found.current_pu / current_limit_pu,
        found.overload_s / OVERLOAD_ALLOWED_S,
    )
    shares = np.column_stack(
        [
            found.metrics / schedule.case.limits.as_array(),
            *(np.fmax.reduce(each, axis=1, initial=0.0) for each in by_place),
            timer_usage(schedule, found.relay_held, found.overtime_s),
        ]
    )
    return np.where((found.ending == Ending.SETTLED)[:, None], shares, np.inf)


def with_more_load(schedule: Schedule, rows: Indices, extra_kw: Floats) -> Schedule:
    """These hours with `extra_kw` spread over the loads by their size, and the same dispatch."""
    some = schedule.take(rows)
    assert some.load_kw is not None
    sizes = np.where(some.load_kw.any(axis=1, keepdims=True), np.abs(some.load_kw), 1.0)
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    return replace(some, load_kw=some.load_kw + extra_kw[:, None] * shares)

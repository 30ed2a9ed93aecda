"""Operating points drawn round a schedule, each judged by the verifier."""

from __future__ import annotations

import hashlib
import json
import zlib
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.metrics import METRICS
from planner.errors import InputError
from planner.saving import case_text
from planner.size_limits import MAX_SAMPLES
from validation.schedules.saved_schedule import schedule_text
from validation.schedules.schedule import Schedule
from validation.study.tolerances import LOAD, Parameter, values_of, varied
from validation.verify.limited_verdict import judge
from validation.verify.phasor_hours import run_phasor, with_more_load
from validation.verify.phasor_verdict import unexplained_kw
from validation.verify.verification import Verification

#: Samples are drawn and run in blocks of this size, each from streams of its own.
BLOCK = 100


@dataclass(frozen=True, eq=False)
class Judged:
    """Some hours in the verdict's model. `usage` is the share used of the nearest limit."""

    lost_kw: Floats
    metrics: Floats
    usage: Floats
    reasons: list[str]


def judge_hours(schedule: Schedule, gap_kw: Floats) -> Judged:
    """As `verify` does, without its second opinions and its search for a secure exchange."""
    if not schedule.case.needs_phasor:
        result = judge(schedule, schedule.grid_kw)[0]
        assert result.timers is not None
        usage = np.hstack([result.metrics / schedule.case.limits.as_array(), result.timers])
        return Judged(schedule.grid_kw, result.metrics, usage.max(axis=1), result.reasons)
    run = run_phasor(schedule)
    reasons = list(run.reasons)
    if len(rows := np.flatnonzero((gap_kw != 0) & ~run.failing)):
        stated = run_phasor(with_more_load(schedule, rows, gap_kw[rows]))
        for row, reason in zip(rows.tolist(), stated.reasons, strict=True):
            reasons[row] = reason and f"with the loads scaled to match its grid_kw, {reason}"
    return Judged(run.response.lost_kva.real, run.response.metrics, run.usage.max(axis=1), reasons)


@dataclass(frozen=True, eq=False)
class UncertainSchedule:
    """A schedule, the weights of its rows in hours, and what is uncertain about it."""

    schedule: Schedule
    weights_h: Floats
    parameters: tuple[Parameter, ...]
    seed: int
    #: By how much each hour's `grid_kw` contradicts its loads on a network.
    gap_kw: Floats
    #: The verdict's reason for each hour that fails whatever the dynamics do.
    standing_faults: dict[int, str]

    @classmethod
    def of(cls, found: Verification, parameters: list[Parameter], seed: int) -> UncertainSchedule:
        schedule, case = found.schedule, found.schedule.case
        gap_kw = np.zeros(len(schedule))
        if found.phasor is not None:
            gap_kw = unexplained_kw(schedule, found.phasor)
        if found.plan:
            weights_h = found.plan.problem.weight
        elif len(schedule) == 24 * case.day_count and case.spec.profiles.weights:
            weights_h = np.repeat(case.weights, 24)
        else:
            weights_h = np.full(len(schedule), schedule.step_h)
        standing = {}
        if len(rows := np.flatnonzero(found.failing)):
            again = judge_hours(schedule.take(rows), gap_kw[rows]).reasons
            pairs = zip(rows.tolist(), again, strict=True)
            standing = {row: found.reason(row) for row, reason in pairs if not reason}
        standing |= schedule.broken_rules
        return cls(schedule, weights_h, tuple(parameters), seed, gap_kw, standing)

    def digest(self) -> str:
        """Of all that decides a sample, given its number."""
        rest = [self.seed, self.weights_h.tolist(), self.standing_faults, self.schedule.step_h]
        text = json.dumps([*rest, *map(asdict, self.parameters)])
        text += case_text(self.schedule.case) + schedule_text(self.schedule)
        if self.schedule.shed_kw.any():
            text += repr(
                [np.asarray(x).tolist() for x in (self.schedule.shed_kw, self.schedule.armed)]
            )
        return hashlib.sha256(text.encode()).hexdigest()

    def draw(self, first: int, count: int) -> tuple[Indices, Floats]:
        """The hours of consecutive samples of one block, and their (samples, parameters) factors.

        Each parameter has its own stream, so adding a tolerance leaves the other draws alone.
        """
        block, start = divmod(first, BLOCK)

        def uniforms(name: str) -> Floats:
            stream = np.random.default_rng([self.seed, block, zlib.crc32(name.encode())])
            return stream.random(BLOCK)[start : start + count]

        passed_h = self.weights_h.cumsum()
        rows = np.searchsorted(passed_h, uniforms("hour") * passed_h[-1], side="right")
        factors = [1 + each.share * (2 * uniforms(each.name) - 1) for each in self.parameters]
        return rows, np.column_stack(factors)

    def sample(self, row: int, factors: Floats) -> Schedule:
        """One hour with these factors. The grid makes up for more load, and for lost capacity."""
        hour = self.schedule.take(np.array([row]))
        drawn = list(zip(self.parameters, factors.tolist(), strict=True))
        assets = tuple(
            varied(asset, [(each, factor) for each, factor in drawn if n in each.units])
            for n, asset in enumerate(hour.assets)
        )
        size = replace(hour, assets=assets).per_unit("capacity_kw") / hour.per_unit("capacity_kw")
        # An output that was out of range already stays so, and still fails.
        least_kw, most_kw = hour.per_unit("floor_kw"), hour.available_kw
        within_kw = hour.output_kw.clip(least_kw, most_kw)
        short_kw = within_kw - within_kw.clip(size * least_kw, size * most_kw)
        load = next((factor for each, factor in drawn if each.key == LOAD), 1.0)
        supply_kw = (hour.grid_kw + hour.output_kw.sum(axis=1)).clip(min=0)
        total_kw = supply_kw if hour.load_kw is None else hour.load_kw.sum(axis=1)
        return replace(
            hour,
            assets=assets,
            grid_kw=hour.grid_kw + (load - 1) * total_kw + short_kw.sum(axis=1),
            output_kw=hour.output_kw - short_kw,
            available_kw=size * most_kw,
            shed_kw=load * hour.shed_kw,
            load_kw=None if hour.load_kw is None else load * hour.load_kw,
        )

    def outcome(self, row: int, factors: Floats) -> dict[str, Any]:
        found = judge_hours(self.sample(row, factors), self.gap_kw[[row]])
        reason = self.standing_faults.get(row) or found.reasons[0]
        return {
            "lost_kw": float(found.lost_kw[0]),
            **dict(zip(METRICS, found.metrics[0].tolist(), strict=True)),
            "limit_usage": float(found.usage[0]),
            "secure": int(not reason),
            "reason": reason,
        }

    def replay(self, number: int) -> dict[str, Any]:
        """One sample in full, drawn again from its number."""
        if not 0 <= number < MAX_SAMPLES:
            raise InputError(f"--replay must be a sample's number, from 0 to {MAX_SAMPLES - 1:,}.")
        (row,), (factors,) = self.draw(number, 1)
        hour = self.sample(row, factors)
        units = [
            {"name": asset.name, "responding": bool(hour.responding[0, n])}
            | {"output_kw": float(hour.output_kw[0, n]), **values_of(asset)}
            for n, asset in enumerate(hour.assets)
        ]
        return {
            "sample": number,
            "day": int(hour.day[0]),
            "hour": int(hour.hour[0]),
            "factors": {p.name: f for p, f in zip(self.parameters, factors.tolist(), strict=True)},
            "units": units,
            **({"shed_kw": float(hour.shed_kw[0])} if hour.case.spec.protection else {}),
            **self.outcome(int(row), factors),
        }


def block_text(job: tuple[UncertainSchedule, int, int]) -> str:
    """The outcomes of `count` samples from number `first`, as JSON."""
    uncertain, first, count = job
    rows, factors = uncertain.draw(first, count)
    pairs = zip(rows.tolist(), factors, strict=True)
    return json.dumps([uncertain.outcome(row, drawn) for row, drawn in pairs])

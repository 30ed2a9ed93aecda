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
from planner.case.case import Asset
from planner.saving import case_text
from validation.schedules.saved_schedule import schedule_text
from validation.schedules.schedule import Schedule
from validation.study.settings import check_sample_number
from validation.study.tolerances import LOAD, Parameter, values_of, varied
from validation.verify.judging import judge
from validation.verify.models.phasor_verdict import unexplained_kw, with_stated_exchange
from validation.verify.verification import Verification

#: Samples are drawn in blocks of this size, each from streams of its own.
BLOCK = 100


def job_size(schedule: Schedule) -> int:
    """One bus simulates a whole job at once, but on a network each sample runs alone."""
    return BLOCK if schedule.case.needs_phasor else 20 * BLOCK


def judge_hours(schedule: Schedule, gap_kw: Floats) -> dict[str, Any]:
    """Columns of `study.csv`, as `verify` finds them, without its checks of the simulation."""
    run = with_stated_exchange(schedule, judge(schedule, schedule.case.needs_phasor), gap_kw)[0]
    numbers = {
        "lost_kw": run.response.lost_kva.real,
        **dict(zip(METRICS, run.metrics.T, strict=True)),
    }
    numbers["limit_usage"] = run.usage.max(axis=1)
    return {key: values.tolist() for key, values in numbers.items()} | {"reason": run.reasons}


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
    fixed_faults: dict[int, str]
    planned_usage: Floats

    @classmethod
    def of(cls, found: Verification, parameters: list[Parameter], seed: int) -> UncertainSchedule:
        schedule, case = found.schedule, found.schedule.case
        phasor = found.phasor
        gap_kw = (
            np.zeros(len(schedule)) if phasor is None else unexplained_kw(schedule, phasor.lost_kva)
        )
        if found.plan:
            weights_h = found.plan.problem.weight
        elif len(schedule) == 24 * case.day_count and case.spec.profiles.weights:
            weights_h = np.repeat(case.weights, 24)
        else:
            weights_h = np.full(len(schedule), schedule.step_h)
        fixed = {}
        if len(rows := np.flatnonzero(found.failing)):
            again = judge_hours(schedule.take(rows), gap_kw[rows])["reason"]
            pairs = zip(rows.tolist(), again, strict=True)
            fixed = {row: found.reason(row) for row, reason in pairs if not reason}
        fixed, usage = fixed | schedule.broken_rules, found.first.limit_usage.max(axis=1)
        return cls(schedule, weights_h, tuple(parameters), seed, gap_kw, fixed, usage)

    def digest(self) -> str:
        """A hash of everything that decides the samples, which names their checkpoints."""
        hours = self.schedule
        rest = [self.seed, self.fixed_faults, hours.step_h, *map(asdict, self.parameters)]
        rest += [np.asarray(x).tolist() for x in (self.weights_h, hours.shed_kw, hours.armed)]
        text = json.dumps(rest) + case_text(hours.case) + schedule_text(hours)
        return hashlib.sha256(text.encode()).hexdigest()

    def draw(self, first: int, count: int) -> tuple[Indices, Floats]:
        """The hours of consecutive samples, and their factors as (samples, parameters).

        Each parameter has its own stream, so adding a tolerance leaves the other draws alone.
        """
        blocks = range(first // BLOCK, (first + count - 1) // BLOCK + 1)

        def uniforms(name: str) -> Floats:
            seeds = ([self.seed, block, zlib.crc32(name.encode())] for block in blocks)
            numbers = np.concatenate([np.random.default_rng(each).random(BLOCK) for each in seeds])
            return numbers[first % BLOCK :][:count]

        passed_h = self.weights_h.cumsum()
        rows = np.searchsorted(passed_h, uniforms("hour") * passed_h[-1], side="right")
        factors = [1 + each.share * (2 * uniforms(each.name) - 1) for each in self.parameters]
        return rows, np.column_stack(factors)

    def assets(self, factors: Floats) -> tuple[Asset, ...]:
        """The units in service, with one sample's factors."""
        drawn = list(zip(self.parameters, factors.tolist(), strict=True))
        return tuple(
            varied(asset, [(each, factor) for each, factor in drawn if n in each.units])
            for n, asset in enumerate(self.schedule.assets)
        )

    def samples(self, rows: Indices, factors: Floats) -> Schedule:
        """A row for each sample. The grid makes up for more load, and for lost capacity.

        The network's data is in `assets`, which only a sample on its own can change.
        """
        hours, assets = self.schedule.take(rows), [self.assets(each) for each in factors]
        units = np.array([[asset.unit for asset in own] for own in assets], dtype=object)
        size = np.array([[unit.capacity_kw for unit in own] for own in units])
        size /= hours.per_unit("capacity_kw")
        # An output that was out of range already stays so, and still fails.
        least_kw, most_kw = hours.per_unit("floor_kw"), hours.available_kw
        within_kw = hours.output_kw.clip(least_kw, most_kw)
        short_kw = within_kw - within_kw.clip(size * least_kw, size * most_kw)
        load = factors[:, [each.key == LOAD for each in self.parameters]].prod(axis=1)
        supply_kw = (hours.grid_kw + hours.output_kw.sum(axis=1)).clip(min=0)
        total_kw = supply_kw if hours.load_kw is None else hours.load_kw.sum(axis=1)
        return replace(
            hours,
            assets=assets[0] if len(rows) == 1 else hours.assets,
            varied_units=units,
            grid_kw=hours.grid_kw + (load - 1) * total_kw + short_kw.sum(axis=1),
            output_kw=hours.output_kw - short_kw,
            available_kw=size * most_kw,
            floor_kw=size * least_kw if hours.floor_kw is None else hours.floor_kw,
            shed_kw=load * hours.shed_kw,
            load_kw=None if hours.load_kw is None else load[:, None] * hours.load_kw,
        )

    def outcomes(self, rows: Indices, factors: Floats) -> dict[str, list[Any]]:
        """The last columns of `study.csv`."""
        found: dict[str, list[Any]] = {}
        # The `phasor` model takes one set of units at a time.
        batches = len(rows) if self.schedule.case.needs_phasor else 1
        for some, drawn in zip(np.split(rows, batches), np.split(factors, batches), strict=True):
            for key, values in judge_hours(self.samples(some, drawn), self.gap_kw[some]).items():
                found.setdefault(key, []).extend(values)
        pairs = zip(rows.tolist(), found.pop("reason"), strict=True)
        reasons = [self.fixed_faults.get(row) or reason for row, reason in pairs]
        return found | {"secure": [int(not reason) for reason in reasons], "reason": reasons}

    def replay(self, number: int) -> dict[str, Any]:
        """One sample in full, drawn again from its number."""
        check_sample_number(number)
        rows, factors = self.draw(number, 1)
        hour, names = self.samples(rows, factors), [each.name for each in self.parameters]
        units = [
            {"name": asset.name, "responding": bool(hour.responding[0, n])}
            | {"output_kw": float(hour.output_kw[0, n]), **values_of(asset)}
            for n, asset in enumerate(hour.assets)
        ]
        return {
            "sample": number,
            "day": int(hour.day[0]),
            "hour": int(hour.hour[0]),
            "factors": dict(zip(names, factors[0].tolist(), strict=True)),
            "units": units,
            **({"shed_kw": float(hour.shed_kw[0])} if hour.case.spec.protection else {}),
            **{key: values[0] for key, values in self.outcomes(rows, factors).items()},
        }


def block_text(job: tuple[UncertainSchedule, int, int]) -> str:
    """The columns of `study.csv` for `count` samples from number `first`, as JSON."""
    uncertain, first, count = job
    (rows, factors), schedule = uncertain.draw(first, count), uncertain.schedule
    columns: dict[str, Any] = {"sample": first + np.arange(count), "day": schedule.day[rows]}
    columns["hour"] = schedule.hour[rows]
    columns |= {each.column: factors[:, n] for n, each in enumerate(uncertain.parameters)}
    columns["planned_usage"] = uncertain.planned_usage[rows]
    drawn = {key: values.tolist() for key, values in columns.items()}
    return json.dumps(drawn | uncertain.outcomes(rows, factors))

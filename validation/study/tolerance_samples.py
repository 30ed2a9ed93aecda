"""Operating points drawn round a schedule, each judged by the verifier."""

from __future__ import annotations

import hashlib
import json
import zlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dynamics.arrays import Floats, Indices
from dynamics.metrics import METRICS
from planner.case.tolerances import values_of
from planner.case.variation import Parameter, entry_at, entry_values
from planner.saving import case_text
from validation.schedules.saved_schedule import schedule_text
from validation.schedules.schedule import Schedule
from validation.schedules.variation import varied_batches, varied_schedule
from validation.study.settings import check_sample_number
from validation.verify.causes import causes_of
from validation.verify.every_event import verify_events
from validation.verify.judging import Effort
from validation.verify.verification import Verification

#: The causes of a sample with no verdict, or with no balance before the event.
NO_VERDICT, NO_BALANCE = "not_verified", "no_balance"
_BROKEN = ("broken_rule", "islanded_hour")
#: Samples are drawn in blocks of this size, each from streams of its own.
BLOCK = 100


def job_size(schedule: Schedule) -> int:
    """One bus simulates a whole job at once, but on a network each sample runs alone."""
    return BLOCK if schedule.case.needs_phasor else 20 * BLOCK


def event_column(name: str) -> str:
    return f"secure:{name}"


def outcomes_of(found: Verification) -> list[dict[str, Any]]:
    """For each row, the last columns of `study.csv`. The numbers are those of its worst event."""
    causes = {row: each.key for each in causes_of(found) for row in each.rows}
    usage, outcomes = found.limit_usage.max(axis=1).tolist(), []
    events = found.by_event if found.others else {}
    for row in range(found.hours):
        worst, fails = found.worst_event(row) if events else found, bool(found.failing[row])
        outcomes.append(
            {"lost_kw": float(worst.lost_kw[row])}
            | dict(zip(METRICS, worst.verdict.metrics[row].tolist(), strict=True))
            | {"limit_usage": usage[row], "secure": int(not fails)}
            | {"reason": str(found.reason(row)) if fails else ""}
            | {"event": worst.schedule.event.name, "cause": causes.get(row, NO_VERDICT * fails)}
            | {event_column(name): int(not each.failing[row]) for name, each in events.items()}
        )
    return outcomes


def _judged(hours: Schedule) -> list[dict[str, Any]]:
    """As `verify` finds them, but without its checks of the simulation."""
    outcomes = outcomes_of(verify_events(hours, hours.events, Effort(verdict_only=True)))
    # The planned hours come without their broken rules, so any are the sample's own.
    for each in outcomes:
        if each["cause"] in _BROKEN:
            each["cause"] = NO_BALANCE
    return outcomes


@dataclass(frozen=True, eq=False)
class UncertainSchedule:
    """A schedule, the weights of its rows in hours, and what is uncertain about it."""

    schedule: Schedule
    weights_h: Floats
    parameters: tuple[Parameter, ...]
    seed: int
    #: The verdict's columns for each hour that fails whatever the dynamics do.
    fixed_faults: dict[int, dict[str, Any]]
    planned_usage: Floats

    @classmethod
    def of(cls, found: Verification, parameters: list[Parameter], seed: int) -> UncertainSchedule:
        schedule, case = found.schedule.as_given, found.schedule.case
        if found.plan:
            weights_h = found.plan.problem.weight
        elif len(schedule) == 24 * case.day_count and case.spec.profiles.weights:
            weights_h = np.repeat(case.weights, 24)
        else:
            weights_h = np.full(len(schedule), schedule.step_h)
        fixed = {}
        if len(rows := np.flatnonzero(found.failing)):
            planned, numbers = outcomes_of(found), ("lost_kw", *METRICS, "limit_usage")
            broken = {*found.schedule.broken_rules}.union(*(x.rows for x in schedule.island_broken))
            fixed = {
                row: {key: value for key, value in planned[row].items() if key not in numbers}
                for row, again in zip(rows.tolist(), _judged(schedule.take(rows)), strict=True)
                if again["secure"] or row in broken
            }
        usage = found.limit_usage.max(axis=1)
        return cls(schedule, weights_h, tuple(parameters), seed, fixed, usage)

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

    def outcomes(self, rows: Indices, factors: Floats) -> dict[str, list[Any]]:
        """The last columns of `study.csv`."""
        judged: dict[int, dict[str, Any]] = {}
        for places, hours in varied_batches(self.schedule.take(rows), self.parameters, factors):
            judged.update(zip(places.tolist(), _judged(hours), strict=True))
        found = [judged[n] | self.fixed_faults.get(row, {}) for n, row in enumerate(rows.tolist())]
        return {key: [each[key] for each in found] for key in found[0]}

    def replay(self, number: int) -> dict[str, Any]:
        """One sample in full, drawn again from its number."""
        check_sample_number(number)
        rows, factors = self.draw(number, 1)
        hour = varied_schedule(self.schedule.take(rows), self.parameters, factors)
        names, others = [each.name for each in self.parameters], dict[str, Any]()
        for place in sorted(
            {x for each in self.parameters for x in each.places if x[0] != "units"}
        ):
            name = getattr(entry_at(hour.case, place), "name", "grid")
            others.setdefault(place[0], []).append({"name": name} | entry_values(hour.case, place))
        units = [
            {"name": asset.name, "responding": bool(hour.responding[0, n])}
            | {key: float(getattr(hour, key)[0, n]) for key in ("output_kw", "available_kw")}
            | values_of(asset)
            for n, asset in enumerate(hour.assets)
        ]
        return {
            "sample": number,
            "day": int(hour.day[0]),
            "hour": int(hour.hour[0]),
            "factors": dict(zip(names, factors[0].tolist(), strict=True)),
            "units": units,
            **others,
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

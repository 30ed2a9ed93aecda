"""The verdict on one frequency: each hour in the `limited` model, and its secure exchange."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.engine.failures import UNSTABLE, timer_faults
from dynamics.limited.response import LimitedResponse, Outcome, simulate_limited
from dynamics.metrics import NO_GRID
from validation.schedules.schedule import Schedule
from validation.verify.exchange_search import nearest_secure_kw
from validation.verify.unit_rules import UnitFaults, saturation, timer_usage
from validation.verify.unverified import OUT_OF_TIME, blocks
from validation.verify.verification import ModelResult, breaches

LINEAR_UNSTABLE = UNSTABLE.format(unit="the island")
_ENDINGS = {
    Outcome.NO_GRID: NO_GRID,
    Outcome.COLLAPSE: "collapse: the responding units cannot cover the loss",
    Outcome.UNSETTLED: "not verified: the response does not settle",
    Outcome.UNSTABLE: LINEAR_UNSTABLE,
}


@dataclass(frozen=True)
class Run:
    """Some hours at some exchange. Arrays are (rows,) or (rows, units)."""

    response: LimitedResponse
    outcome: Indices
    room_kw: Floats
    faults: UnitFaults
    timers: Floats

    @property
    def metrics(self) -> Floats:
        return np.where((self.outcome == Outcome.SETTLED)[:, None], self.response.metrics, np.nan)


def simulate_hours(
    schedule: Schedule,
    rows: Indices,
    lost_kw: Floats,
    time_s: Floats | None = None,
    *,
    tight: bool = False,
) -> LimitedResponse:
    """Simulate these hours; those that are alike in every input, once."""
    rooms = schedule.headroom_kw[rows], schedule.footroom_kw[rows]
    inputs = np.column_stack([lost_kw, schedule.shed_kw[rows], schedule.responding[rows], *rooms])
    if schedule.varied_units is not None:  # no two rows are alike
        inputs = rows[:, None]
    _, first, copies = np.unique(inputs, axis=0, return_index=True, return_inverse=True)
    found = simulate_limited(
        schedule.fleets.take(rows[first]),
        lost_kw[first],
        rooms[0][first],
        rooms[1][first],
        schedule.case.spec.frequency_hz,
        schedule.case.limits.rocof_window_s,
        time_s,
        output_kw=schedule.output_kw[rows[first]],
        relays=schedule.relays,
        shed_kw=schedule.shed_kw[rows[first]],
        shed_delay_s=schedule.case.shed_delay_s,
        tight=tight,
    )
    found = LimitedResponse(*(values[copies.ravel()] for values in vars(found).values()))
    if schedule.lost_unit is not None:
        owner = np.array([relay.unit for relay in schedule.relays], dtype=np.intp)
        gone = (schedule.lost_unit[rows, None] == owner) & (owner >= 0)
        found.relay_held[gone] = found.trip_s[gone] = np.nan
    return found


def run_hours(schedule: Schedule, rows: Indices, lost_kw: Floats, *, tight: bool = False) -> Run:
    response = simulate_hours(schedule, rows, lost_kw, tight=tight)
    importing = (lost_kw >= 0)[:, None]
    room_kw = np.where(importing, schedule.short_time_headroom_kw[rows], schedule.footroom_kw[rows])
    asked_kw = response.demand_kw
    # A swing back is over in a moment, but what a drop of load leaves can last.
    back_kw = response.reverse_demand_kw * (schedule.shed_kw[rows, None] > 0)
    rise_kw, fall_kw = np.where(importing, (asked_kw, back_kw), (back_kw, asked_kw))
    outcome = np.where(schedule.forms_grid[rows], response.outcome, Outcome.NO_GRID)
    carried_kw = np.where(outcome == Outcome.SETTLED, lost_kw - schedule.shed_kw[rows], np.nan)
    faults = UnitFaults.of(schedule, rows, rise_kw, fall_kw, carried_kw)
    timers = timer_usage(schedule, response.relay_held, response.overtime_s, rows)
    return Run(response, outcome, room_kw, faults, timers)


def judge(
    schedule: Schedule, lost_kw: Floats, deadline: float | None = None, *, tight: bool = False
) -> tuple[ModelResult, Flags]:
    """The `limited` model's result, and the hours in which some unit met a limit."""
    hours = len(schedule)
    metrics, timers = np.full((hours, 3), np.nan), np.zeros((hours, 2))
    reasons, clipped = np.full(hours, OUT_OF_TIME, dtype=object), np.zeros(hours, dtype=bool)
    for rows in blocks(hours, deadline):
        found = _judge_block(schedule.take(rows), lost_kw[rows], tight=tight)
        metrics[rows], reasons[rows], timers[rows], clipped[rows] = found
    return ModelResult(metrics, reasons.tolist(), timers=timers), clipped


def _judge_block(
    schedule: Schedule, lost_kw: Floats, *, tight: bool
) -> tuple[Floats, list[str], Floats, Flags]:
    run = run_hours(schedule, np.arange(len(schedule)), lost_kw, tight=tight)
    noticed_kw = 1e-3 * np.maximum(np.abs(lost_kw), schedule.shed_kw)[:, None] + 1e-5
    saturated = run.response.demand_kw > run.room_kw + noticed_kw
    other_room_kw = schedule.short_time_headroom_kw + schedule.footroom_kw - run.room_kw
    back_kw = run.response.reverse_demand_kw
    held_back = back_kw > other_room_kw + noticed_kw
    clipped = saturated | held_back
    over_limit = breaches(run.metrics, schedule.case.limits)

    reasons = [""] * len(schedule)
    timed_out = np.isfinite(run.response.trip_s).any(axis=1) | (run.timers[:, 1] > 1)
    failing = run.faults.failing | np.array(over_limit, dtype=bool) | timed_out
    for row in np.flatnonzero(failing).tolist():
        parts = [_ENDINGS.get(Outcome(run.outcome[row]), over_limit[row])]
        timers = run.response.overtime_s[row], run.response.trip_s[row]
        parts += timer_faults(schedule.units(row), schedule.relays, *timers)
        for unit, asked_kw in enumerate(run.response.demand_kw[row]):
            if over_limit[row] and saturated[row, unit]:
                parts.append(saturation(schedule, row, unit, asked_kw, lost_kw[row] >= 0))
            if over_limit[row] and held_back[row, unit] and schedule.shed_kw[row]:
                parts.append(
                    saturation(schedule, int(row), unit, back_kw[row, unit], lost_kw[row] < 0)
                )
            parts += run.faults.words(row, unit)
        reasons[row] = "; ".join(filter(None, parts))
    return run.metrics, reasons, run.timers, np.asarray(clipped.any(axis=1))


def secure_exchanges(schedule: Schedule, rows: Indices, guess_kw: Floats) -> Floats:
    """The greatest exchange, in the scheduled direction, that each hour's dispatch can lose.

    With loads armed, too small an import fails too, and this is the nearest that does not. Every
    value returned was itself simulated and found secure. NaN means that none was.
    """
    limits = schedule.case.limits.as_array()

    def usage(at: Indices, lost_kw: Floats) -> Floats:
        run = run_hours(schedule, rows[at], lost_kw)
        short = run.faults.failing | np.isnan(run.metrics[:, 0])
        short |= np.isfinite(run.response.trip_s).any(axis=1) & (run.timers[:, 0] <= 1)
        return np.where(short, np.inf, np.hstack([run.metrics / limits, run.timers]).max(axis=1))

    return nearest_secure_kw(usage, schedule.grid_kw[rows], schedule.shed_kw[rows], guess_kw)

"""The verdict: each hour in the `limited` model, with its reasons and its secure exchange."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.limited.response import LimitedResponse, Outcome, simulate_limited
from dynamics.metrics import NO_GRID
from planner.case.problem import RIDE_THROUGH_H
from validation.verify.schedule import Schedule
from validation.verify.verification import ModelResult, breaches

# Schedules from other tools are often rounded to a few decimals.
_OUTPUT_TOLERANCE = 1e-4
_SEARCH_STEPS = 20
_ENDINGS = {
    Outcome.NO_GRID: NO_GRID,
    Outcome.COLLAPSE: "collapse: the responding units cannot cover the loss",
    Outcome.UNSETTLED: "not verified: the response does not settle",
}


@dataclass(frozen=True)
class Run:
    """Some hours at some exchange. Arrays are (rows,) or (rows, units)."""

    response: LimitedResponse
    outcome: Indices
    room_kw: Floats
    #: The energy, and the room for energy, that each battery lacks.
    lacking_kwh: Floats
    overflow_kwh: Floats

    @property
    def metrics(self) -> Floats:
        return np.where((self.outcome == Outcome.SETTLED)[:, None], self.response.metrics, np.nan)


def simulate_hours(
    schedule: Schedule, rows: Indices, lost_kw: Floats, time_s: Floats | None = None
) -> LimitedResponse:
    """Simulate these hours; those that are alike in every input, once."""
    rooms = schedule.headroom_kw[rows], schedule.footroom_kw[rows]
    inputs = np.column_stack([lost_kw, schedule.responding[rows], *rooms])
    _, first, copies = np.unique(inputs, axis=0, return_index=True, return_inverse=True)
    found = simulate_limited(
        schedule.fleets.take(rows[first]),
        lost_kw[first],
        rooms[0][first],
        rooms[1][first],
        schedule.case.spec.frequency_hz,
        schedule.case.limits.rocof_window_s,
        time_s,
    )
    return LimitedResponse(*(values[copies.ravel()] for values in vars(found).values()))


def run_hours(schedule: Schedule, rows: Indices, lost_kw: Floats) -> Run:
    response = simulate_hours(schedule, rows, lost_kw)
    importing = (lost_kw >= 0)[:, None]
    room_kw = np.where(importing, schedule.headroom_kw[rows], schedule.footroom_kw[rows])
    answer_kw = np.minimum(response.demand_kw, room_kw)

    output_kw, eta = schedule.output_kw[rows], schedule.per_unit("efficiency")
    start_kwh, size_kwh = schedule.level_kwh[rows], schedule.per_unit("storage_kwh")
    end_kwh = (
        start_kwh - np.where(output_kw > 0, output_kw / eta, output_kw * eta) * schedule.step_h
    )
    kwh_per_kw = RIDE_THROUGH_H / eta
    least_kwh = np.minimum(start_kwh, end_kwh) - kwh_per_kw * (output_kw + answer_kw * importing)
    most_kwh = np.maximum(start_kwh, end_kwh) - kwh_per_kw * (output_kw - answer_kw * ~importing)
    tolerance_kwh = 1e-3 * kwh_per_kw * answer_kw + 1e-5 * size_kwh + 1e-5
    lacking, overflow = (
        np.where(kwh > tolerance_kwh, kwh, 0.0) for kwh in (-least_kwh, most_kwh - size_kwh)
    )
    outcome = np.where(schedule.forms_grid[rows], response.outcome, Outcome.NO_GRID)
    return Run(response, outcome, room_kw, lacking, overflow)


def _beyond_range(schedule: Schedule) -> Flags:
    slack_kw = _OUTPUT_TOLERANCE * schedule.per_unit("capacity_kw")
    below = schedule.output_kw < schedule.per_unit("floor_kw") - slack_kw
    return np.asarray(below | (schedule.output_kw > schedule.available_kw + slack_kw))


def judge(schedule: Schedule, lost_kw: Floats) -> tuple[ModelResult, Flags]:
    """The `limited` model's result, and the hours in which some unit met a limit."""
    run = run_hours(schedule, np.arange(len(schedule)), lost_kw)
    noticed_kw = 1e-3 * np.abs(lost_kw)[:, None] + 1e-5
    saturated = run.response.demand_kw > run.room_kw + noticed_kw
    other_room_kw = schedule.headroom_kw + schedule.footroom_kw - run.room_kw
    clipped = saturated | (run.response.reverse_demand_kw > other_room_kw + noticed_kw)
    beyond, over_limit = _beyond_range(schedule), breaches(run.metrics, schedule.case.limits)
    troubled = (beyond | (run.lacking_kwh > 0) | (run.overflow_kwh > 0)).any(axis=1)

    reasons = [""] * len(schedule)
    for row in np.flatnonzero(troubled | np.array(over_limit, dtype=bool)).tolist():
        parts = [_ENDINGS.get(Outcome(run.outcome[row]), over_limit[row])]
        for unit, name in enumerate(schedule.names):
            if over_limit[row] and saturated[row, unit]:
                parts.append(f"{name} {_saturation(schedule, run, row, unit, lost_kw[row] > 0)}")
            if beyond[row, unit]:
                parts.append(
                    f"{name} cannot give the scheduled {schedule.output_kw[row, unit]:g} kW: "
                    f"{schedule.available_kw[row, unit]:g} kW available"
                )
            for what, kwh in (("energy", run.lacking_kwh), ("room", run.overflow_kwh)):
                if kwh[row, unit]:
                    parts.append(
                        f"{name} lacks {kwh[row, unit]:.3g} kWh of {what} for a quarter of an hour"
                    )
        reasons[row] = "; ".join(filter(None, parts))
    return ModelResult(run.metrics, reasons), np.asarray(clipped.any(axis=1))


def _saturation(schedule: Schedule, run: Run, row: int, unit: int, importing: bool) -> str:
    room_kw, asked_kw = run.room_kw[row, unit], run.response.demand_kw[row, unit]
    if room_kw >= 0.05:
        way = "headroom" if importing else "room to turn down"
        return f"has only {room_kw:.1f} kW of {way} and is asked for {asked_kw:.1f} kW"
    if not importing:
        return f"cannot turn down: it is at {round(schedule.output_kw[row, unit], 1) + 0:g} kW"
    available_kw = round(schedule.available_kw[row, unit], 1)
    return f"has no headroom: {available_kw:g} kW available" + (
        ", all in use" if available_kw else ""
    )


def secure_exchanges(schedule: Schedule, rows: Indices, guess_kw: Floats) -> Floats:
    """The greatest exchange, in the scheduled direction, that each hour's dispatch can lose.

    Every value returned was itself simulated and found secure. NaN means that not even 0 is.
    """
    sign, limits = np.where(schedule.grid_kw[rows] < 0, -1.0, 1.0), schedule.case.limits.as_array()

    def usage(at: Indices, size_kw: Floats) -> Floats:
        run = run_hours(schedule, rows[at], sign[at] * size_kw)
        short = (run.lacking_kwh + run.overflow_kwh).any(axis=1) | np.isnan(run.metrics[:, 0])
        return np.where(short, np.inf, (run.metrics / limits).max(axis=1))

    low_kw, high_kw = np.zeros(len(rows)), np.abs(schedule.grid_kw[rows])
    low, high = usage(np.arange(len(rows)), low_kw), np.full(len(rows), np.inf)
    hopeless = np.isinf(low) | _beyond_range(schedule)[rows].any(axis=1)
    at = np.flatnonzero(~hopeless)
    trial_kw = _round_down(np.minimum(high_kw, guess_kw * (1 - 1e-5)))[at]
    for step in range(_SEARCH_STEPS):
        found = usage(at, trial_kw)
        for end_kw, end, moved in ((low_kw, low, found <= 1), (high_kw, high, found > 1)):
            end_kw[at[moved]], end[at[moved]] = trial_kw[moved], found[moved]
        at = at[(low[at] < 0.999) & (high_kw[at] - low_kw[at] > 1e-3 * high_kw[at] + 2e-3)]
        if not len(at):
            break
        # Metrics are nearly linear in the exchange; halving keeps a corner from stalling that.
        share = (0.9995 - low[at]) / (high[at] - low[at])
        share = np.where((share > 0) & (step % 3 < 2), share, 0.5)
        trial_kw = _round_down(low_kw[at] + share * (high_kw[at] - low_kw[at]))
    return np.where(hopeless, np.nan, sign * low_kw + 0.0)


def _round_down(size_kw: Floats) -> Floats:
    return np.floor(size_kw * 1000) / 1000

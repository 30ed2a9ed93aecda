"""One event in one hour in ANDES, as the record that is saved and reported."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.events.verdict import names_in
from dynamics.metrics import METRICS, NO_GRID
from dynamics.response import Ending, Response
from validation.crosscheck.andes_gaps import acting, left_out
from validation.crosscheck.andes_run import AndesRun, SimulationError, simulate_andes
from validation.crosscheck.andes_verdict import (
    AGREEMENT_PU,
    AGREEMENT_SHARE,
    disagreement,
    measure,
    signed_metrics,
    why_it_fails,
)
from validation.verify.curves import drop_s, horizon_s, sample_times_s
from validation.verify.unverified import NOT_VERIFIED
from validation.verify.verification import Verification

Record = dict[str, Any]


def record_of(found: Verification, row: int, constant_power: bool) -> Record:
    """`found` is of one event. An hour that is `not_comparable` is not judged by ANDES."""
    hour = found.schedule.take(np.array([row]))
    island, point, event = hour.island, hour.operating_points.take(0), hour.actions
    if not hour.forms_grid[0]:
        return {"reason": NO_GRID, "broken": ["no_grid"]}
    # An allowance is safe only where `phasor` holds the same hour to the limits themselves.
    judged_twice = "phasor" in found.models
    if gaps := left_out(island, event) or _no_island(found, row):
        return _not_comparable(gaps, judged=judged_twice or not event.opens_tie)
    ours = hour.simulate(True)
    if gaps := acting(island, point, ours):
        return _not_comparable(gaps, judged=judged_twice)
    try:
        run = simulate_andes(island, point, event, constant_power=constant_power)
    except SimulationError as error:
        return {"reason": f"{NOT_VERIFIED}{error}"}
    andes = measure(island, point, run, hour.frequency_limits.rocof_window_s)
    if gaps := acting(island, point, andes):
        # `phasor` found none of this, so beyond the allowance the engines disagree.
        clear = acting(island, point, andes, margin_share=AGREEMENT_SHARE, margin_pu=AGREEMENT_PU)
        judged = judged_twice and not (clear and constant_power)
        return _not_comparable([f"{each} in ANDES alone" for each in gaps], judged=judged)

    limits = hour.frequency_limits, hour.voltage_limits
    reason = why_it_fails(island, point, run, *limits, allow_disagreement=judged_twice)
    record: Record = {"reason": reason, "broken": sorted(names_in(reason))}
    record |= {"constant_power_loads": constant_power} | _results(found, row, run, andes)
    if judged_twice and constant_power and andes.settled[0] and ours.settled[0]:
        shares, gap_pu = disagreement(andes, ours, hour.frequency_limits)
        record |= {"phasor_difference": float(shares.max()), "phasor_difference_pu": gap_pu}
    return record


def _no_island(found: Verification, row: int) -> list[str]:
    start_pu = found.schedule.start_pu
    if found.schedule.event.opens_tie:
        return []
    if start_pu is None:
        return ["a lossless case has no island at rest on the network to start from"]
    lost = np.isnan(start_pu[row]).any() or "islanding" in names_in(found.verdict.reasons[row])
    return ["there is no island at rest to start from"] * bool(lost)


def _not_comparable(clauses: list[str], *, judged: bool) -> Record:
    """Unless another model has `judged` what ANDES left out, the hour is not verified."""
    why = ", and ".join(clauses)
    return {"not_comparable": why, "reason": "" if judged else f"{NOT_VERIFIED}{why}"}


def _named(metrics: Floats) -> dict[str, float]:
    return dict(zip(METRICS, metrics.tolist(), strict=True))


def _results(found: Verification, row: int, run: AndesRun, andes: Response) -> Record:
    schedule, rows = found.schedule, np.array([row])
    span_s = min(horizon_s(schedule, rows, clipped=found.clipped[row]), run.time_s[-1])
    shown_s = sample_times_s(span_s, drop_s(schedule, rows))
    window_s = schedule.frequency_limits.rocof_window_s
    record: Record = {
        "lost_kw": run.lost_kva.real,
        "lost_kvar": run.lost_kva.imag,
        "min_voltage_pu": float(andes.lowest_pu.min()),
        "max_voltage_pu": float(andes.highest_pu.max()),
        "voltage_dip_pu": float((andes.before_pu - andes.lowest_pu).max()),
        "small_signal_stable": run.growth_per_s <= 0,
        "growth_per_s": run.growth_per_s,
        "converters_not_clipped": [],
        "time_s": shown_s.round(4).tolist(),
        "deviation_hz": np.interp(shown_s, run.time_s, run.centre_hz).round(5).tolist(),
    }
    if andes.ending[0] == Ending.SETTLED:
        record["metrics"] = _named(andes.metrics[0])
        record["units"] = {
            schedule.names[n]: _named(np.abs(signed_metrics(run, fall_hz, window_s)[0]).max(axis=1))
            for n, fall_hz in run.unit_hz.items()
        }
    return record

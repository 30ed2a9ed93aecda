"""Simulate chosen hours of a schedule in ANDES, as one more model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.events.verdict import Reason, names_in
from dynamics.metrics import METRICS, NO_GRID
from dynamics.response import Ending, Response
from planner.errors import InputError
from planner.extras import require
from planner.progress import Progress
from validation.crosscheck.andes_run import SimulationError, simulate_andes
from validation.crosscheck.andes_verdict import (
    AGREEMENT_PU,
    AGREEMENT_SHARE,
    disagreement,
    measure,
    signed_metrics,
    why_it_fails,
)
from validation.schedules.schedule import Schedule
from validation.verify.curves import horizon_s, sample_times_s
from validation.verify.judging import ModelResult, breaches
from validation.verify.verification import Verification

MAPPING_LIMITS = (
    "ANDES runs its own machines, exciters and turbine governors on the same data, voltage droop"
    " included. For a genset's governor, a deadband and a converter that follows the grid it solves"
    " our equations, as it has none like them. It does not judge stored energy."
)
_EARLIER_MAPPING = (
    "The ANDES results were saved by an earlier version, with cruder converters and no voltage"
    " droop. Run `verify --network` to replace them."
)
_MAPPING = 2
_DEFAULT_HOURS = 3


def check_network(
    found: Verification,
    hours: Sequence[tuple[int, int]] = (),
    *,
    constant_power: bool = True,
    progress: Progress | None = None,
) -> Verification:
    """Open the tie in ANDES in these (day, hour)s, by default three of the worst.

    Loads keep their power when the voltage falls, or else their impedance.
    """
    schedule = found.schedule
    if found.event != "islanding":
        raise InputError("--network checks an islanding, so it needs a grid and no --event trip.")
    if schedule.case.feeder is None:
        raise InputError(
            f"{schedule.case.source}: --network needs a [network] table, and grid.bus if it has"
            " lines. Add them, or leave out --network."
        )
    if schedule.load_kw is None:
        raise InputError(
            "--network needs each hour's loads. Give the case [[loads]], and leave"
            " network.lossless false."
        )
    require("andes", "andes", "--network")
    runs = []
    rows = _rows(found, hours)
    for count, row in enumerate(rows, 1):
        if progress:
            progress(f"Simulating {schedule.when(row)} in ANDES ({count} of {len(rows)})")
        when = {"row": row, "day": int(schedule.day[row]), "hour": int(schedule.hour[row])}
        runs.append(when | {"mapping": _MAPPING} | _simulate(found, row, constant_power))
    return with_network_runs(found, runs)


def _rows(found: Verification, hours: Sequence[tuple[int, int]]) -> list[int]:
    schedule, rows = found.schedule, []
    for day, hour in hours:
        matches = np.flatnonzero((schedule.day == day) & (schedule.hour == hour))
        if not len(matches):
            raise InputError(
                f"The schedule has no day {day} hour {hour}. Days run from 1 to"
                f" {schedule.day.max()}, hours from 0 to 23."
            )
        rows.append(int(matches[0]))
    if not rows:
        # Many hours tie at a limit, so the worst export, drop and reactive exchange come first.
        ranked, points = found.worst_first, schedule.operating_points
        reactive_kvar = np.abs((points.load_kva.sum(axis=1) - points.output_kva.sum(axis=1)).imag)
        rows = [
            *ranked[:1],
            *ranked[schedule.grid_kw[ranked] < 0][:1],
            *ranked[schedule.shed_kw[ranked] > 0][:1],
            int(reactive_kvar.argmax()),
            *ranked,
        ]
        rows = list(dict.fromkeys(map(int, rows)))[:_DEFAULT_HOURS]
    return list(dict.fromkeys(rows))


def _named(metrics: Floats) -> dict[str, float]:
    return dict(zip(METRICS, metrics.tolist(), strict=True))


def _simulate(found: Verification, row: int, constant_power: bool) -> dict[str, Any]:
    schedule, case = found.schedule, found.schedule.case
    if not schedule.forms_grid[row]:
        return {"reason": NO_GRID, "broken": ["no_grid"]}
    island, point = schedule.island, schedule.operating_points.take(row)
    try:
        run = simulate_andes(island, point, constant_power=constant_power)
    except SimulationError as error:
        return {"reason": f"not verified: {error}"}
    window_s = case.limits.rocof_window_s
    response = measure(island, point, run, window_s)
    # The allowance is safe only where `phasor` holds the same hour to the limits themselves.
    judged_twice = "phasor" in found.models
    span_s = min(horizon_s(schedule, np.array([row]), clipped=found.clipped[row]), run.time_s[-1])
    shown_s = sample_times_s(span_s, run.switchings_s[-1])
    limits = case.limits, case.voltage_limits
    reason = why_it_fails(island, point, run, *limits, allow_disagreement=judged_twice)
    record: dict[str, Any] = {
        "reason": reason,
        "broken": sorted(names_in(reason)),
        "lost_kw": run.lost_kva.real,
        "lost_kvar": run.lost_kva.imag,
        "min_voltage_pu": float(run.voltage_pu.min()),
        "max_voltage_pu": float(run.voltage_pu.max()),
        "voltage_dip_pu": float((run.voltage_before_pu[:, None] - run.voltage_pu).max()),
        "small_signal_stable": run.growth_per_s <= 0,
        "growth_per_s": run.growth_per_s,
        "constant_power_loads": constant_power,
        "converters_not_clipped": [],
        "time_s": shown_s.round(4).tolist(),
        "deviation_hz": np.interp(shown_s, run.time_s, run.centre_hz).round(5).tolist(),
    }
    if response.ending[0] != Ending.SETTLED:
        return record
    record["metrics"] = _named(response.metrics[0])
    record["units"] = {
        island.units[number].name: _named(
            np.abs(signed_metrics(run, fall_hz, window_s)[0]).max(axis=1)
        )
        for number, fall_hz in run.unit_hz.items()
    }
    if judged_twice and constant_power:
        record |= _against_phasor(schedule, row, response)
    return record


def _against_phasor(schedule: Schedule, row: int, andes: Response) -> dict[str, float]:
    ours = schedule.take(np.array([row])).simulate(True)
    if not ours.settled[0]:
        return {}
    shares, gap_pu = disagreement(andes, ours, schedule.case.limits)
    return {"phasor_difference": float(shares.max()), "phasor_difference_pu": gap_pu}


def with_network_runs(found: Verification, runs: list[dict[str, Any]]) -> Verification:
    metrics, reasons = np.full((found.hours, 3), np.nan), [""] * found.hours
    covered = np.zeros(found.hours, dtype=bool)
    current = all(run.get("mapping") == _MAPPING for run in runs)
    notes = [MAPPING_LIMITS if current else _EARLIER_MAPPING, *_agreement(runs)]
    for run in runs:
        row = run["row"]
        covered[row], reasons[row] = True, Reason(run["reason"], *run.get("broken", ()))
        metrics[row] = [run.get("metrics", {}).get(key, np.nan) for key in METRICS]
        notes += [f"In {found.schedule.when(row)}, {text}." for text in _local_excess(found, run)]
    models = found.models | {"network": ModelResult(metrics, reasons, covered)}
    return replace(found, models=models, network_runs=runs, notes=(*found.notes, *notes))


def _agreement(runs: list[dict[str, Any]]) -> Iterator[str]:
    if compared := [run for run in runs if "phasor_difference" in run]:
        share = max(run["phasor_difference"] for run in compared)
        gap_pu = max(run["phasor_difference_pu"] for run in compared)
        verb = "agree to" if share <= AGREEMENT_SHARE and gap_pu <= AGREEMENT_PU else "differ by"
        yield (
            f"ANDES and phasor {verb} {100 * share:.2f} % in nadir, RoCoF and qss, and"
            f" {gap_pu:.5f} p.u. in voltage. An hour fails in ANDES when it is more than"
            f" {100 * AGREEMENT_SHARE:g} % or {AGREEMENT_PU:g} p.u. past a limit."
        )


def _local_excess(found: Verification, run: dict[str, Any]) -> Iterator[str]:
    """What could trip a relay although the verdict, on the centre of inertia, does not count it."""
    if run["reason"]:
        return
    limits = found.schedule.case.limits
    allowed = (1 + AGREEMENT_SHARE) * limits.as_array()
    for name, metrics in run["units"].items():
        local = np.array([metrics[key] for key in METRICS])
        if over := breaches(np.where(local > allowed, local, 0)[None], limits)[0]:
            yield f"the local {over} at {name}"

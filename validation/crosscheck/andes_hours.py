"""Simulate chosen hours of a plan on its network, as one more model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.metrics import METRICS, NO_GRID
from planner.errors import InputError
from planner.extras import require
from planner.plan.ac_flow import feeder_for
from planner.progress import Progress
from validation.crosscheck.andes_model import Island, SimulationError, Source, simulate_island
from validation.verify.curves import horizon_s, sample_times_s
from validation.verify.limited_verdict import simulate_hours
from validation.verify.verification import ModelResult, Verification, breaches

MAPPING_LIMITS = (
    "In ANDES a converter has no lag and no current limit, a droop converter forms the grid, a unit"
    " that does not respond is a constant injection, and stored energy is endless. Windings,"
    " exciters and reactances are typical values, since a case gives none."
)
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
    if found.plan is None:
        raise InputError(
            "--network needs a plan's loads and reactive powers, which a schedule lacks."
        )
    feeder_for(found.plan.case, "--network")
    require("andes", "andes", "--network")
    runs = []
    for row in _rows(found, hours):
        if progress:
            progress(f"Simulating {found.schedule.when(row)} in ANDES")
        runs.append(_simulate(found, row, constant_power))
    return with_network_runs(found, runs)


def _rows(found: Verification, hours: Sequence[tuple[int, int]]) -> list[int]:
    schedule, rows = found.schedule, []
    for day, hour in hours:
        matches = np.flatnonzero((schedule.day == day) & (schedule.hour == hour))
        if not len(matches):
            raise InputError(
                f"The plan has no day {day} hour {hour}. Days run from 1 to {schedule.day.max()},"
                " hours from 0 to 23."
            )
        rows.append(int(matches[0]))
    if not rows:
        # Many hours tie at a limit, so the worst export and reactive exchange come before the rest.
        assert found.plan is not None
        ranked, operation = found.worst_first, found.plan.operation
        drawn = found.plan.problem.drawn(
            operation.load_kw, operation.output_kw, operation.reactive_kvar
        )
        reactive_kvar = np.abs(drawn[1].sum(axis=0))
        rows = [
            *ranked[:1],
            *ranked[schedule.grid_kw[ranked] < 0][:1],
            int(reactive_kvar.argmax()),
            *ranked,
        ]
        rows = list(dict.fromkeys(map(int, rows)))[:_DEFAULT_HOURS]
    return list(dict.fromkeys(rows))


def _island(found: Verification, row: int, constant_power: bool) -> tuple[Island, list[str]]:
    """The hour's island, and the converters whose clipping it cannot show."""
    plan, schedule = found.plan, found.schedule
    assert plan is not None
    problem, operation, lost_kw = (
        plan.problem,
        plan.operation.at(np.array([row])),
        schedule.grid_kw[[row]],
    )
    demand_kw = simulate_hours(schedule, np.array([row]), lost_kw).demand_kw[0]
    room_kw = (schedule.headroom_kw if lost_kw[0] >= 0 else schedule.footroom_kw)[row]
    output_kw, reactive_kvar = operation.output_kw.copy(), operation.reactive_kvar.copy()
    sources, unclipped = [], []
    for unit, n in enumerate(np.flatnonzero(plan.design.built).tolist()):
        asset = problem.assets[n]
        spent = not asset.unit.forms_grid and room_kw[unit] < 1e-3 * demand_kw[unit] + 1e-9
        if not schedule.responding[row, unit] or spent:
            continue
        point = output_kw[n, 0], reactive_kvar[n, 0], schedule.available_kw[row, unit]
        sources.append(Source(asset.unit, int(problem.asset_bus[n]), *map(float, point)))
        output_kw[n] = reactive_kvar[n] = 0.0
        if not asset.is_machine and demand_kw[unit] > 1.001 * room_kw[unit]:
            unclipped.append(asset.name)
    drawn = problem.drawn(operation.load_kw, output_kw, reactive_kvar)[..., 0]
    feeder = feeder_for(plan.case, "--network")
    return Island(feeder, plan.case.spec.frequency_hz, drawn, sources, constant_power), unclipped


def metrics_of_curve(time_s: Floats, deviation_hz: Floats, window_s: float) -> dict[str, float]:
    window_s = window_s or 0.005  # the first step stands for the initial slope
    change_hz = np.interp(time_s + window_s, time_s, deviation_hz) - deviation_hz
    values = np.abs(deviation_hz).max(), np.abs(change_hz).max() / window_s, abs(deviation_hz[-1])
    return dict(zip(METRICS, map(float, values), strict=True))


def _simulate(found: Verification, row: int, constant_power: bool) -> dict[str, Any]:
    schedule, limits = found.schedule, found.schedule.case.limits
    run: dict[str, Any] = {
        "row": row,
        "day": int(schedule.day[row]),
        "hour": int(schedule.hour[row]),
    }
    if not schedule.forms_grid[row]:
        return run | {"reason": NO_GRID}
    island, unclipped = _island(found, row, constant_power)
    span_s = horizon_s(schedule, np.array([row]), clipped=found.clipped[row])
    try:
        response = simulate_island(island, 2 * span_s)
    except SimulationError as error:
        return run | {"reason": f"not verified: {error}"}
    time_s, centre_hz = response.time_s, response.centre_hz
    metrics = metrics_of_curve(time_s, centre_hz, limits.rocof_window_s)
    reasons = [breaches(np.array([list(metrics.values())]), limits)[0]]
    stable = response.growth_per_s < 0
    if not stable:
        reasons.append(
            f"the island is small-signal unstable (a mode grows at {response.growth_per_s:.3g}/s)"
        )
    elif (
        np.ptp(centre_hz[time_s > 0.9 * time_s[-1]])
        > 0.01 * limits.qss_hz + 0.01 * metrics["qss_hz"]
    ):
        reasons.append("not verified: the frequency has not settled")
    shown_s = sample_times_s(span_s)
    return run | {
        "reason": "; ".join(filter(None, reasons)),
        "metrics": metrics,
        "units": {
            source.unit.name: metrics_of_curve(time_s, local_hz, limits.rocof_window_s)
            for source, local_hz in zip(island.sources, response.deviation_hz, strict=True)
        },
        "lost_kw": response.lost_kw,
        "lost_kvar": response.lost_kvar,
        "min_voltage_pu": float(response.voltage_pu.min()),
        "voltage_dip_pu": float((response.voltage_before_pu[:, None] - response.voltage_pu).max()),
        "small_signal_stable": stable,
        "growth_per_s": response.growth_per_s,
        "constant_power_loads": constant_power,
        "converters_not_clipped": unclipped,
        "time_s": shown_s.round(4).tolist(),
        "deviation_hz": np.interp(shown_s, time_s, centre_hz).round(5).tolist(),
    }


def with_network_runs(found: Verification, runs: list[dict[str, Any]]) -> Verification:
    metrics, reasons = np.full((found.hours, 3), np.nan), [""] * found.hours
    covered, notes = np.zeros(found.hours, dtype=bool), [MAPPING_LIMITS]
    for run in runs:
        row = run["row"]
        covered[row], reasons[row] = True, run["reason"]
        metrics[row] = [run.get("metrics", {}).get(key, np.nan) for key in METRICS]
        notes += [f"In {found.schedule.when(row)}, {text}." for text in _warnings(found, run)]
    models = found.models | {"network": ModelResult(metrics, reasons, covered)}
    return replace(found, models=models, network_runs=runs, notes=(*found.notes, *notes))


def _warnings(found: Verification, run: dict[str, Any]) -> Iterator[str]:
    """What could trip a relay although the verdict, on the centre of inertia, does not count it."""
    case = found.schedule.case
    if names := run.get("converters_not_clipped"):
        yield f"ANDES lets {', '.join(names)} give more than it has"
    if run.get("min_voltage_pu", 1) < feeder_for(case, "--network").spec.min_voltage_pu:
        yield f"the voltage dips to {run['min_voltage_pu']:.3f} p.u., under min_voltage_pu"
    if run["reason"]:
        return
    for name, metrics in run["units"].items():
        if over := breaches(np.array([[metrics[key] for key in METRICS]]), case.limits)[0]:
            yield f"the local {over} at {name}"

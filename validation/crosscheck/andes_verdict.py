"""Measure a run of ANDES, and judge it by the rules of the `phasor` model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats
from dynamics.engine.failures import VoltageLimits, failures
from dynamics.engine.response import Ending, Response
from dynamics.island import Island, OperatingPoints
from dynamics.metrics import METRICS, OVERLOAD_TOLERANCE, Limits
from validation.crosscheck.andes_run import AndesRun

#: How nearly the engines must agree: a share of each metric, current and reserve, and a voltage.
AGREEMENT_SHARE, AGREEMENT_PU = 0.01, 0.005


def signed_metrics(time_s: Floats, fall_hz: Floats, window_s: float) -> tuple[Floats, Floats]:
    """The least and greatest fall, rate and final fall as (3, 2), and when each was reached."""
    if window_s:
        time_s, fall_hz = np.append(0.0, time_s), np.append(0.0, fall_hz)
        rate = (np.interp(time_s + window_s, time_s, fall_hz) - fall_hz) / window_s
    else:
        rate = np.diff(fall_hz[:2]) / np.diff(time_s[:2])
    curves = ((time_s, fall_hz), (time_s, rate), (time_s[-1:], fall_hz[-1:]))
    values = [[curve.min(), curve.max()] for _, curve in curves]
    return np.array(values), np.array([times[np.abs(curve).argmax()] for times, curve in curves])


def _ending(run: AndesRun) -> Ending:
    if run.collapsed:
        return Ending.FREQUENCY_COLLAPSE
    if run.growth_per_s > 0:
        return Ending.UNSTABLE
    return Ending.SETTLED if run.settled else Ending.UNSETTLED


def measure(island: Island, point: OperatingPoints, run: AndesRun, window_s: float) -> Response:
    """The run as a response of one event, with its curves at ANDES's own steps."""
    ending, time_s, voltage_pu = _ending(run), run.time_s, run.voltage_pu
    if_settled = 1.0 if ending == Ending.SETTLED else np.nan
    signed, metrics_s = signed_metrics(time_s, run.centre_hz, window_s)
    units, ratings_kva = island.units, np.array([each.rating_kva for each in island.connections])
    converter = np.array([unit.control != "synchronous" for unit in units])
    current_pu = (
        np.abs(run.output_kva) / voltage_pu[island.unit_bus] * (converter / ratings_kva)[:, None]
    )
    extra_kw = run.output_kva.real - point.output_kva.real[:, None]
    beyond_kw = np.maximum(
        extra_kw - point.headroom_kw[:, None], -extra_kw - point.footroom_kw[:, None]
    )
    slack_kw = np.array([OVERLOAD_TOLERANCE * unit.capacity_kw for unit in units])
    outside = (beyond_kw > slack_kw[:, None]) & converter[:, None]
    absent_hz = np.full(len(time_s), np.nan)
    event = {
        "ending": ending,
        "end_s": time_s[-1],
        "ending_unit": -1,
        "lost_kva": run.lost_kva,
        "before_pu": run.voltage_before_pu,
        "metrics": np.abs(signed).max(axis=1) * if_settled,
        "metrics_s": metrics_s,
        "signed_metrics": signed * if_settled,
        "lowest_pu": voltage_pu.min(axis=1),
        "lowest_s": time_s[voltage_pu.argmin(axis=1)],
        "highest_pu": voltage_pu.max(axis=1),
        "highest_s": time_s[voltage_pu.argmax(axis=1)],
        "settled_pu": voltage_pu[:, -1] * if_settled,
        "current_pu": current_pu.max(axis=1),
        "current_s": time_s[current_pu.argmax(axis=1)],
        "overload_s": np.where(outside[:, -1], np.inf, outside @ np.gradient(time_s)),
        "overload_from_s": time_s[outside.argmax(axis=1)],
        "deviation_hz": run.centre_hz,
        "unit_deviation_hz": [run.unit_hz.get(n, absent_hz) for n in range(len(units))],
        "unit_kw": extra_kw,
        "voltage_pu": voltage_pu,
        # No rule needs these, and ANDES does not give them.
        "rise_kw": np.full(len(units), np.nan),
        "fall_kw": np.full(len(units), np.nan),
        "imbalance_kw": np.nan,
        **dict.fromkeys(
            ("settled_kva", "overtime_s", "lasting_rise_kw"), np.full(len(units), np.nan)
        ),
        **dict.fromkeys(("relay_held", "trip_s"), np.full(len(island.relays), np.nan)),
        "settled_phasor_pu": np.full(len(island.buses), np.nan),
    }
    return Response(**{key: np.array([value]) for key, value in event.items()})


def why_it_fails(
    island: Island,
    point: OperatingPoints,
    run: AndesRun,
    limits: Limits,
    voltages: VoltageLimits,
    *,
    allow_disagreement: bool,
) -> str:
    """Empty if the run passes. A plan sits on its limits, so another engine may be just past."""
    window_s = limits.rocof_window_s
    reason = failures(island, measure(island, point, run, window_s), limits, voltages)[0]
    if not (reason and allow_disagreement):
        return reason
    more, more_pu = 1 + AGREEMENT_SHARE, AGREEMENT_PU
    stronger = [replace(c, current_limit_pu=more * c.current_limit_pu) for c in island.connections]
    roomier = replace(
        point, headroom_kw=more * point.headroom_kw, footroom_kw=more * point.footroom_kw
    )
    still_fails = failures(
        replace(island, connections=stronger),
        measure(island, roomier, run, window_s),
        replace(limits, **{key: more * getattr(limits, key) for key in METRICS}),
        VoltageLimits(
            voltages.dip_pu + more_pu,
            voltages.rise_pu + more_pu,
            voltages.settled_min_pu - more_pu,
            voltages.settled_max_pu + more_pu,
        ),
    )[0]
    return reason if still_fails else ""


def disagreement(
    andes: Response, phasor: Response, limits: Limits | None = None
) -> tuple[Floats, float]:
    """The gap in each metric, as a share of it, and in voltage, in p.u.

    An hour that loses nothing has no metric to divide by, so a tenth of the limit is the least.
    """
    floor = 0.1 * limits.as_array() if limits else 0.0
    shares = np.abs(andes.metrics - phasor.metrics) / np.maximum(andes.metrics, floor)
    voltages = ("lowest_pu", "highest_pu", "settled_pu")
    apart_pu = np.abs([getattr(andes, key) - getattr(phasor, key) for key in voltages])
    return shares.max(axis=0), float(apart_pu.max())

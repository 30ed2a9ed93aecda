"""Every model's metrics at given operating points, and what may drive their errors."""

from __future__ import annotations

from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.limited.response import LimitedResponse, simulate_limited
from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate, SecondOrder
from dynamics.linear.batch import simulate_linear
from dynamics.metrics import METRICS
from dynamics.units import OPTIONS, PARAMETERS
from validation.study.equipment import limited_outcomes, relays_of
from validation.study.phasor_samples import describe_on_feeder, feeder_drivers, phasor_columns
from validation.study.sampling import Points, draw_samples
from validation.study.settings import StudySettings, check_sample_number


def _limited(settings: StudySettings, points: Points) -> LimitedResponse:
    return simulate_limited(
        points.fleets,
        points.lost_kw,
        points.headroom_kw,
        points.footroom_kw,
        points.frequency_hz,
        settings.judged_by.rocof_window_s,
        output_kw=points.output_kw,
        relays=relays_of(settings),
    )


def model_metrics(settings: StudySettings, points: Points, model: str) -> Floats:
    window_s, frequency_hz = settings.judged_by.rocof_window_s, points.frequency_hz
    if model == "limited":
        return _limited(settings, points).metrics
    if model == "simulated":
        per_kw = simulate_linear(
            points.fleets, frequency_hz, window_s, output_kw=points.output_kw
        ).metrics
    else:
        fleet = Aggregate.of(points.fleets)
        found = (
            taylor.denominators(fleet, points.about)
            if model == "taylor"
            else analytical.denominators(fleet)
        )
        per_kw = analytical.metrics_per_kw(found, frequency_hz)
        per_kw[points.fleets.isochronous.any(axis=1)] = np.nan
    with np.errstate(invalid="ignore"):  # an undamped fleet can lose nothing
        return per_kw * np.abs(points.lost_kw)[:, None]


def drivers(points: Points) -> dict[str, Floats]:
    fleets, fleet = points.fleets, Aggregate.of(points.fleets)
    present, lag_s = fleets.capacity_kw > 0, analytical.turbines(fleets)[1]
    slowest_s = (lag_s * fleets.machine).max(axis=1)
    fastest_s = np.where(fleets.machine & (lag_s > 0), lag_s, np.inf).min(axis=1)
    own, about = fleet.sums, points.about.sums
    steps = np.abs(own - about) / np.maximum(np.maximum(own, about), 1e-300)
    return {
        "units": present.sum(axis=1),
        "frequency_hz": points.frequency_hz,
        "lost_kw": points.lost_kw,
        "unit_step": points.unit_step * 1.0,
        "step_size": steps.max(axis=1),
        "damping_ratio": np.where(slowest_s > 0, SecondOrder.of(fleet).damping_ratio, np.nan),
        "converter_lag_s": (lag_s * (present & ~fleets.machine)).max(axis=1),
        "turbine_spread": np.where(slowest_s > 0, slowest_s / fastest_s, np.nan),
    } | (feeder_drivers(points) if points.feeder else {})


def _evaluate(
    settings: StudySettings, points: Points
) -> tuple[dict[str, Floats], dict[str, np.ndarray]]:
    """The metrics of each model with one frequency, and the columns that real equipment adds."""
    linear = (model for model in settings.models if model not in ("limited", "phasor"))
    found = {model: model_metrics(settings, points, model) for model in linear}
    fleets, gensets_kw = points.fleets, (points.fleets.capacity_kw * points.fleets.diesel).sum(1)
    columns = {
        "genset_share": gensets_kw / fleets.capacity_kw.sum(axis=1),
        "isochronous": fleets.isochronous.any(axis=1) * 1.0,
        "unstable": ((gensets_kw > 0) & ~np.isfinite(found["simulated"][:, 0])) * 1.0,
    }
    if "limited" in settings.models:
        limited = _limited(settings, points)
        found["limited"] = limited.metrics
        columns["limited_outcome"] = limited_outcomes(settings, points, limited)
    return found, columns if settings.real_equipment else {}


def columns_of(settings: StudySettings, points: Points) -> dict[str, np.ndarray]:
    columns = drivers(points)
    found, outcomes = _evaluate(settings, points)
    for model, metrics in found.items():
        columns |= {f"{model}_{key}": v for key, v in zip(METRICS, metrics.T, strict=True)}
    return columns | outcomes | (phasor_columns(settings, points) if points.feeder else {})


def block_text(job: tuple[StudySettings, int, int]) -> str:
    """`count` samples from number `first` as lines of CSV; sample 0 brings the header."""
    settings, first, count = job
    points = draw_samples(settings, first, count)
    columns = {"sample": first + np.arange(count), **columns_of(settings, points)}
    line = ",".join("%s" if v.dtype.kind == "U" else "%.10g" for v in columns.values()) + "\n"
    values = chain.from_iterable(zip(*(v.tolist() for v in columns.values()), strict=True))
    text = (line * count % tuple(values)).replace("nan", "").replace("inf", "")
    return text if first else ",".join(columns) + "\n" + text


def describe_point(settings: StudySettings, points: Points) -> dict[str, Any]:
    """All of the first operating point, in plain values."""
    present = points.fleets.capacity_kw[0] > 0
    rooms = zip(
        points.output_kw[0, present].tolist(),
        points.headroom_kw[0, present].tolist(),
        points.footroom_kw[0, present].tolist(),
        strict=True,
    )
    units = []
    for unit, (output_kw, headroom_kw, footroom_kw) in zip(
        points.fleets.units(0), rooms, strict=True
    ):
        keys: tuple[str, ...] = ("control", "capacity_kw", *PARAMETERS[unit.control])
        keys += OPTIONS[unit.control] * unit.beyond_paper
        units.append({key: value for key, value in asdict(unit).items() if key in keys})
        if "limited" in settings.models:
            units[-1] |= {"headroom_kw": headroom_kw, "footroom_kw": footroom_kw}
        if settings.real_equipment:
            units[-1]["output_kw"] = output_kw
    found, outcomes = _evaluate(settings, points)
    columns = drivers(points) | outcomes
    described: dict[str, Any] = {
        **{key: values[0].item() for key, values in columns.items() if key != "units"},
        "units": units,
        "taylor_about": {key: float(values[0]) for key, values in vars(points.about).items()},
        "models": {
            model: dict(zip(METRICS, metrics[0].tolist(), strict=True))
            for model, metrics in found.items()
        },
    }
    if points.feeder:
        described["feeder"], described["models"]["phasor"] = describe_on_feeder(settings, points)
    return described


def replay_sample(settings: StudySettings, number: int) -> dict[str, Any]:
    """The units and every model's metrics of one sample, drawn again from its number."""
    check_sample_number(number)
    return {"sample": number, **describe_point(settings, draw_samples(settings, number))}

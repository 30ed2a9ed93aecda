"""Every model's metrics at given operating points, and what may drive their errors."""

from __future__ import annotations

from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.linear import analytical, taylor
from dynamics.linear.analytical import Aggregate, SecondOrder
from dynamics.linear.batch import simulate_linear
from dynamics.metrics import LIMIT_TOLERANCE, METRICS
from dynamics.response import Ending
from dynamics.simulation import simulate_limited
from dynamics.units import OPTIONS, PARAMETERS
from validation.study.event_samples import describe_event, event_columns
from validation.study.feeder_sampling import responders
from validation.study.phasor_samples import describe_on_feeder, feeder_drivers, phasor_columns
from validation.study.sampling import Points, draw_samples
from validation.study.settings import StudySettings, check_sample_number


def _limited(settings: StudySettings, points: Points) -> tuple[Floats, np.ndarray]:
    """The metrics, and "secure", the first rule that is broken, or how the island is lost."""
    case, fleets, limits = settings.case, points.fleets, settings.judged_by
    relays = case.relays(case.assets) if case else []
    found = simulate_limited(
        fleets,
        points.lost_kw,
        points.headroom_kw,
        points.footroom_kw,
        points.frequency_hz,
        limits.rocof_window_s,
        output_kw=points.output_kw,
        relays=[replace(relay, unit=-1) for relay in relays],
    )
    tripped = np.isfinite(found.trip_s)
    if case:
        # Only the relays of present units count. The last column is for the loads', and on one bus
        # a unit with no control is not drawn, and is always there.
        present = np.ones((len(fleets), len(case.assets) + 1), dtype=bool)
        present[:, np.flatnonzero(responders(case))] = fleets.capacity_kw > 0
        if points.feeder:
            present[:, :-1] = points.feeder.size > 0
        tripped &= present[:, [relay.unit for relay in relays]]
    lost = (each for each in Ending if each != Ending.SETTLED)
    broken = {
        **{each.name.lower().removeprefix("frequency_"): found.ending == each for each in lost},
        "frequency": ~limits.met_by(found.metrics).all(axis=1),
        "trip": tripped.any(axis=1),
        "overload": (found.overtime_s > fleets.overload_s * (1 + LIMIT_TOLERANCE)).any(axis=1),
    }
    return found.metrics, np.select(list(broken.values()), list(broken), "secure")


def model_metrics(settings: StudySettings, points: Points, model: str) -> Floats:
    """In one of the three linear models."""
    fleets, frequency_hz = points.fleets, points.frequency_hz
    if model == "simulated":
        window_s = settings.judged_by.rocof_window_s
        per_kw = simulate_linear(fleets, frequency_hz, window_s, output_kw=points.output_kw).metrics
    else:
        sums, exact = Aggregate.of(fleets), model == "analytical"
        found = analytical.denominators(sums) if exact else taylor.denominators(sums, points.about)
        per_kw = analytical.metrics_per_kw(found, frequency_hz)
        per_kw[fleets.isochronous.any(axis=1)] = np.nan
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
    } | (feeder_drivers(points.feeder) if points.feeder else {})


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
        found["limited"], columns["limited_outcome"] = _limited(settings, points)
    return found, columns if settings.real_equipment else {}


def block_text(job: tuple[StudySettings, int, int]) -> str:
    """`count` samples from number `first` as lines of CSV; sample 0 brings the header."""
    settings, first, count = job
    points = draw_samples(settings, first, count)
    found, outcomes = _evaluate(settings, points)
    columns = {"sample": first + np.arange(count), **drivers(points)}
    for model, metrics in found.items():
        columns |= {f"{model}_{key}": v for key, v in zip(METRICS, metrics.T, strict=True)}
    columns |= outcomes | (phasor_columns(settings, points) if points.feeder else {})
    columns |= event_columns(settings, points) if settings.draws_events else {}
    line = ",".join("%s" if v.dtype.kind == "U" else "%.10g" for v in columns.values()) + "\n"
    values = chain.from_iterable(zip(*(v.tolist() for v in columns.values()), strict=True))
    text = (line * count % tuple(values)).replace("nan", "").replace("inf", "")
    return text if first else ",".join(columns) + "\n" + text


def describe_point(settings: StudySettings, points: Points) -> dict[str, Any]:
    """All of the first operating point, in plain values."""
    dispatch = ["headroom_kw", "footroom_kw"] * ("limited" in settings.models)
    dispatch += ["output_kw"] * settings.real_equipment
    units, places = [], np.flatnonzero(points.fleets.capacity_kw[0])
    for unit, n in zip(points.fleets.units(0), places, strict=True):
        keys: tuple[str, ...] = ("control", "capacity_kw", *PARAMETERS[unit.control])
        keys += OPTIONS[unit.control] * unit.is_nonlinear
        units.append({key: value for key, value in asdict(unit).items() if key in keys})
        units[-1] |= {key: float(getattr(points, key)[0, n]) for key in dispatch}
    found, outcomes = _evaluate(settings, points)
    columns = drivers(points) | outcomes
    described: dict[str, Any] = {
        **{key: values[0].item() for key, values in columns.items() if key != "units"},
        "units": units,
        "taylor_about": {key: float(values[0]) for key, values in vars(points.about).items()},
        "models": {m: dict(zip(METRICS, v[0].tolist(), strict=True)) for m, v in found.items()},
    }
    if points.feeder:
        described["feeder"], described["models"]["phasor"] = describe_on_feeder(settings, points)
        if settings.draws_events:
            described["event"], of_event = describe_event(settings, points)
            described["models"] |= of_event
    return described


def replay_sample(settings: StudySettings, number: int) -> dict[str, Any]:
    """The units and every model's metrics of one sample, drawn again from its number."""
    check_sample_number(number)
    return {"sample": number, **describe_point(settings, draw_samples(settings, number))}

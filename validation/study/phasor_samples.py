"""The samples of a study in the `phasor` model. Each has units of its own, so each runs alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from math import inf
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.events.actions import Event
from dynamics.events.limits import ON_FREQUENCY, limits_of
from dynamics.events.verdict import failures, names_in
from dynamics.island import Island, OperatingPoints, electrical_keys
from dynamics.metrics import METRICS
from dynamics.response import Ending
from dynamics.simulation import TIGHT_TOLERANCE, TOLERANCE, simulate
from validation.study.feeder_sampling import FeederPoints, one_event
from validation.study.ladder import LOWEST_VOLTAGE
from validation.study.sampling import Points, draw_samples
from validation.study.settings import StudySettings

#: The outcomes of an island that settles. That of any other is the name of its `Ending`.
SETTLED_OUTCOMES = ("secure", "frequency", "converter", "voltage", "trip", "overload", "motor")
#: The relative difference that a run with tighter tolerances may show.
REPEAT_TOLERANCE = 5e-3
#: An island that fails has the first outcome that fits a name in its reason, or else "voltage".
_OUTCOMES = {
    **{each.name.lower(): each.name.lower() for each in Ending},
    **dict.fromkeys(ON_FREQUENCY, "frequency"),
    **{"trip": "trip", "overtime": "overload", "machine_current": "overload"},
    **dict.fromkeys(("starting_current", "sag_current", "current", "overload"), "converter"),
    **dict.fromkeys(("stall", "dropout"), "motor"),
}


def _events(settings: StudySettings, points: Points) -> Iterator[tuple[Island, OperatingPoints]]:
    case = settings.case
    assert case is not None
    assert points.feeder is not None
    island = case.island(case.assets)
    for row in range(len(points.fleets)):
        yield one_event(case, island, points.fleets, points.feeder, row)


def judged(
    settings: StudySettings,
    island: Island,
    state: OperatingPoints,
    event: Event | None = None,
    tolerance: float = TOLERANCE,
) -> dict[str, Any]:
    """The metrics, voltages and verdict of one event, which is by default the clean islanding."""
    assert settings.case is not None
    island, window_s = event.on(island) if event else island, settings.judged_by.rocof_window_s
    limits = limits_of(island, settings.judged_by, settings.case.voltage_limits)
    found = simulate(
        island, state, event, limits=limits, rocof_window_s=window_s, tolerance=tolerance
    )
    (reason,) = failures(island, found, limits)
    fitting = (outcome for name, outcome in _OUTCOMES.items() if name in names_in(reason))
    return {
        **dict(zip(METRICS, found.metrics[0].tolist(), strict=True)),
        "min_voltage_pu": float(found.lowest_pu.min()),
        "max_voltage_pu": float(found.highest_pu.max()),
        **({LOWEST_VOLTAGE: float(found.deepest_pu.min())} if event else {}),
        "outcome": next(fitting, "voltage") if reason else "secure",
        "reason": reason,
    }


def feeder_drivers(feeder: FeederPoints) -> dict[str, Floats]:
    return {
        "lost_kvar": feeder.grid_kva.imag,
        "load_kw": feeder.load_kva.real.sum(axis=1),
        "loss_kw": feeder.loss_kw,
        "overstressed": (feeder.violation > 0) * 1.0,
    }


def phasor_columns(settings: StudySettings, points: Points) -> dict[str, np.ndarray]:
    """The model's columns of `study.csv`. A reason holds users' names, so it is left to replay."""
    rows = [judged(settings, *event) for event in _events(settings, points)]
    keys = (key for key in rows[0] if key != "reason")
    return {f"phasor_{key}": np.array([row[key] for row in rows]) for key in keys}


def describe_island(island: Island, state: OperatingPoints) -> dict[str, Any]:
    """The loads of each bus, the units, and the motors and impedances among those loads."""
    loads = [
        {"bus": bus, "kw": kva.real, "kvar": kva.imag}
        for bus, kva in zip(island.buses, state.load_kva[0].tolist(), strict=True)
        if kva
    ]
    units = [
        {"name": each.unit.name, "bus": each.bus, "kw": kva.real, "kvar": kva.imag}
        | {key: value for key, value in asdict(each).items() if key in electrical_keys(each.unit)}
        for each, kva in zip(island.connections, state.output_kva[0].tolist(), strict=True)
    ]
    devices = [
        {"kind": each.kind, "name": each.name, "bus": each.bus, "kw": kva.real, "kvar": kva.imag}
        | (
            {**each.parameters, "stall_s": each.stall_s, "dropout_pu": each.dropout_pu}
            if each.parameters
            else {}
        )
        for each, kva in zip(island.loads, state.parts_kva(island)[0][0].tolist(), strict=True)
    ]
    return {"loads": loads, "units": units} | ({"devices": devices} if devices else {})


def describe_on_feeder(settings: StudySettings, points: Points) -> tuple[dict[str, Any], ...]:
    """The first sample in plain values, and what the model finds."""
    island, state = next(_events(settings, points))
    return describe_island(island, state), judged(settings, island, state)


def tighter_difference(settings: StudySettings, number: int, metrics: Floats) -> float:
    """How far a sample's metrics are from those found with tighter tolerances, as a share."""
    island, state = next(_events(settings, draw_samples(settings, number)))
    found = judged(settings, island, state, tolerance=TIGHT_TOLERANCE)
    tight, limits = np.array([found[key] for key in METRICS]), settings.judged_by
    if np.isnan(tight).any() or np.isnan(metrics).any():
        return 0.0 if np.isnan(tight).any() and np.isnan(metrics).any() else inf
    # Against the limit too, because a metric can be all but zero.
    return float((np.abs(metrics - tight) / np.maximum(tight, limits.as_array())).max())

"""Samples with real equipment: their relays, how they end, and what the paper's models cost."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.limited.response import LimitedResponse, Outcome
from dynamics.linear.batch import simulate_linear
from dynamics.metrics import LIMIT_TOLERANCE, METRICS
from dynamics.relays import Relay
from validation.study import statistics
from validation.study.feeder_sampling import responders
from validation.study.sampling import Points
from validation.study.settings import PAPER_MODELS, StudySettings

if TYPE_CHECKING:
    import pandas as pd


def linear_per_kw(points: Points, window_s: float) -> Floats:
    """The `simulated` metrics per kW lost; infinite where a fleet is unstable.

    A study's worst fleets ring for many cycles, so gensets are integrated more tightly than
    `simulate_linear` does it.
    """
    engines, per_kw = points.fleets.diesel.any(axis=1), np.zeros((len(points.fleets), 3))
    others = points.fleets.take(~engines), points.frequency_hz[~engines]
    per_kw[~engines] = simulate_linear(*others, window_s).metrics
    if engines.any():
        from dynamics.engine.events import simulate_one_frequency  # Numba is slow to import

        fleets = points.fleets.take(engines).linear_part
        endless_kw = np.full(fleets.control.shape, np.inf)
        size_kw = 0.02 * (fleets.capacity_kw * fleets.forming).sum(axis=1)
        event = size_kw, points.output_kw[engines], (endless_kw, endless_kw)
        found = simulate_one_frequency(
            fleets, *event, points.frequency_hz[engines], window_s, tolerance=1e-5, linear=True
        ).metrics
        per_kw[engines] = np.nan_to_num(found / size_kw[:, None], nan=np.inf)
    return per_kw


def relays_of(settings: StudySettings) -> list[Relay]:
    """Every setting of the case. `limited_outcomes` leaves out those of absent units."""
    case = settings.case
    return [replace(each, unit=-1) for each in case.relays(case.assets)] if case else []


def _watching(settings: StudySettings, points: Points) -> Flags:
    """(samples, relays). On one bus, a unit with no control is not drawn, and is always there."""
    if not (case := settings.case):
        return np.zeros((len(points.fleets), 0), dtype=bool)
    present = np.ones((len(points.fleets), len(case.assets) + 1), dtype=bool)  # the last is a load
    present[:, np.flatnonzero(responders(case))] = points.fleets.capacity_kw > 0
    if points.feeder:
        present[:, :-1] = points.feeder.size > 0
    return present[:, [relay.unit for relay in case.relays(case.assets)]]


def limited_outcomes(settings: StudySettings, points: Points, found: LimitedResponse) -> np.ndarray:
    """For each sample "secure", the first rule that it breaks, or how its island is lost."""
    broken = {
        **{each.name.lower(): found.outcome == each for each in Outcome if each != Outcome.SETTLED},
        "frequency": ~settings.judged_by.met_by(found.metrics).all(axis=1),
        "trip": (np.isfinite(found.trip_s) & _watching(settings, points)).any(axis=1),
        "overload": (found.overtime_s > points.fleets.overload_s * (1 + LIMIT_TOLERANCE)).any(1),
    }
    return np.select(list(broken.values()), list(broken), "secure")


def summarise_equipment(settings: StudySettings, samples: pd.DataFrame) -> dict[str, Any]:
    unstable, isochronous = samples["unstable"] == 1, samples["isochronous"] == 1
    share = samples["genset_share"]
    groups = {"gensets alone": share == 1, "gensets and other units": (share > 0) & (share < 1)}
    errors = []
    for fleets, rows in groups.items():
        for model in (name for name in PAPER_MODELS if name in settings.models and rows.any()):
            found, truth = (statistics.metrics_of(samples[rows], x) for x in (model, "simulated"))
            errors += [
                {"fleets": fleets, "model": model, "reference": "simulated", "metric": key}
                | statistics.metric_statistics(found[:, k], truth[:, k])
                for k, key in enumerate(METRICS[:2])
            ]
    called = {
        model: int((statistics.secure_in(samples, model, settings.judged_by) & unstable).sum())
        for model in PAPER_MODELS
        if model in settings.models
    }
    outcomes = samples.get("limited_outcome")
    return {
        "fleets": {
            name: {"samples": int(rows.sum()), "unstable": int((rows & unstable).sum())}
            for name, rows in groups.items()
        },
        "isochronous": int(isochronous.sum()),
        "unstable": int(unstable.sum()),
        "unstable_called_secure": called,
        "first_unstable": int(unstable.to_numpy().argmax()) if unstable.any() else None,
        "limited_outcomes": {} if outcomes is None else outcomes.value_counts().to_dict(),
        "errors": [entry for entry in errors if entry["compared"]],
    }

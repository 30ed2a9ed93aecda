"""Each sample's own event in the `detailed` model, and with each simplification of that."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.metrics import METRICS
from planner.case.events import CLEAN_ISLANDING
from planner.case.schema.event_spec import LoadStep, MotorStart
from validation.study.event_sampling import Trial, draw_trials
from validation.study.ladder import DETAILED, LOWEST_VOLTAGE, NO_CURRENT_LIMIT, NO_MOTORS, NO_SAG
from validation.study.phasor_samples import describe_island, judged
from validation.study.sampling import Points
from validation.study.settings import StudySettings

SAG = "sag"
_WORSE: dict[str, np.ufunc] = dict.fromkeys((*METRICS, "max_voltage_pu"), np.maximum)
_WORSE |= dict.fromkeys(("min_voltage_pu", LOWEST_VOLTAGE), np.minimum)


def _without_motors(trial: Trial) -> Trial:
    island, state, event = trial.island, trial.state, trial.event
    kept = [n for n, each in enumerate(island.loads) if each.kind != "motor"]
    shares = {key: getattr(state, key)[:, kept] for key in ("whole_load_kva", "armed_share")}
    if isinstance(event, MotorStart):
        event = LoadStep(kind="load-step", bus=event.bus, kw=event.kw)
    island = replace(island, loads=[island.loads[n] for n in kept])
    return replace(trial, island=island, state=replace(state, **shares), event=event)


def _in_each_model(settings: StudySettings, trial: Trial) -> dict[str, dict[str, Any]]:
    """As in `verify`, a site that meets a sag must pass the clean islanding too."""
    variants, found = {DETAILED: trial, NO_MOTORS: _without_motors(trial)}, {}
    variants[NO_CURRENT_LIMIT] = replace(trial, island=trial.island.without_current_limits())
    for model, each in variants.items():
        found[model] = result = judged(settings, each.island, each.state, each.actions)
        if trial.event.opens_tie:
            actions = replace(each, event=CLEAN_ISLANDING).actions
            clean = judged(settings, each.island, each.state, actions)
            worst = {key: float(worse(result[key], clean[key])) for key, worse in _WORSE.items()}
            # A lost island has no metrics, and its outcome must say why.
            tells = result["reason"] and not np.isnan(clean["nadir_hz"])
            found[model] = (result if tells else clean) | worst
            found.setdefault(NO_SAG, clean)
    return found


def event_columns(settings: StudySettings, points: Points) -> dict[str, np.ndarray]:
    """Their columns of `study.csv`. Those of `no_sag` are empty where no sag was drawn."""
    rows, empty = [], dict.fromkeys(_WORSE, np.nan) | {"outcome": ""}
    for trial in draw_trials(settings, points):
        event, found = trial.event, _in_each_model(settings, trial)
        row = {"event": SAG if event.opens_tie else event.kind, "motor_share": trial.motor_share}
        row |= {key: getattr(event, key, np.nan) for key in ("sag_pu", "open_delay_s")}
        row["event_kw"] = event.added_kw or np.nan
        for model in (NO_MOTORS, NO_SAG, NO_CURRENT_LIMIT, DETAILED):
            row |= {f"{model}_{key}": found.get(model, empty)[key] for key in empty}
        rows.append(row)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def describe_event(settings: StudySettings, points: Points) -> tuple[dict[str, Any], ...]:
    """The first sample's event and devices in plain values, and what each model finds."""
    trial = next(draw_trials(settings, points))
    island, event = trial.island, trial.event
    described = event.model_dump(exclude={"limits"}, exclude_none=True) | {"what": event.words}
    described |= {"lost_unit": island.names[trial.lost_unit]} if trial.lost_unit >= 0 else {}
    described |= {"short_circuit_kva": island.short_circuit_kva}
    described |= describe_island(island, trial.state)
    return described, _in_each_model(settings, trial)

"""Errors of each simpler model against each more detailed one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dynamics import Limits
from dynamics.arrays import Flags, Floats
from dynamics.metrics import METRICS
from validation.study.ladder import DETAILED, LOWEST_VOLTAGE, NO_SAG, pairs, rungs
from validation.study.settings import PAPER_MODELS

#: Differences under this share are within the integrator's accuracy, and count as neither side.
_NOISE = 1e-4
#: Some events hardly move the frequency. An error is no share of less than this, in Hz or Hz/s.
_STILL = 1e-3
_QUANTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p999": 0.999}


def metrics_of(samples: pd.DataFrame, model: str) -> Floats:
    return samples[[f"{model}_{key}" for key in METRICS]].to_numpy(dtype=float)


def secure_in(samples: pd.DataFrame, model: str, limits: Limits) -> Flags:
    """Each model's verdicts. An outcome also covers relays, overloads, voltages and converters."""
    if f"{model}_outcome" in samples:
        return np.asarray(samples[f"{model}_outcome"] == "secure")
    return np.asarray(limits.met_by(metrics_of(samples, model)).all(axis=1))


def _paired(samples: pd.DataFrame, model: str, reference: str) -> tuple[Floats, Floats]:
    truth = metrics_of(samples, reference)
    still = (truth < _STILL) & (reference == DETAILED)
    return metrics_of(samples, model), np.where(still, np.nan, truth)


def _lowest_pu(samples: pd.DataFrame, model: str) -> Floats:
    """NaN if the island is lost."""
    lowest_pu = samples[f"{model}_{LOWEST_VOLTAGE}"].to_numpy(dtype=float)
    return np.where(samples[f"{model}_nadir_hz"].isna(), np.nan, lowest_pu)


def relative_errors(samples: pd.DataFrame, model: str, reference: str) -> Floats:
    """(model − reference) / reference, as (samples, 3). Negative is optimistic."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.divide(*_paired(samples, model, reference)) - 1)


def _spread(values: Floats, *, signed: bool = False) -> dict[str, float | None]:
    levels = ({"min": 0.0, "p01": 0.01} if signed else {}) | _QUANTILES | {"max": 1.0}
    if not len(values):
        return dict.fromkeys(["mean", *levels])
    quantiles = np.quantile(values, list(levels.values())).tolist()
    return {"mean": float(values.mean()), **dict(zip(levels, quantiles, strict=True))}


def false_secure(called_secure: Flags, truly_secure: Flags) -> dict[str, Any]:
    """The share of the samples that the model calls secure which are not, with a 95 % interval."""
    from scipy.stats import binomtest

    wrong, called = int((called_secure & ~truly_secure).sum()), int(called_secure.sum())
    ends = list(binomtest(wrong, called).proportion_ci(0.95, "wilson")) if called else [0.0, 1.0]
    rate = wrong / called if called else None
    return {"count": wrong, "called_secure": called, "rate": rate, "interval": ends}


def metric_statistics(found: Floats, truth: Floats) -> dict[str, Any]:
    usable = (found > 0) & (truth > 0)
    found, truth = found[usable], truth[usable]
    relative = found / truth - 1
    needed = float(np.quantile(truth / found - 1, 0.999, method="higher")) if len(found) else None
    return {
        "compared": len(found),
        "signed": _spread(found - truth, signed=True),
        "absolute": _spread(np.abs(found - truth)),
        "signed_relative": _spread(relative, signed=True),
        "relative": _spread(np.abs(relative)),
        "optimistic_share": float((relative < -_NOISE).mean()) if len(found) else None,
        "margin_999": needed and (needed if needed > _NOISE else 0.0),
    }


def _voltage_statistics(found: Floats, truth: Floats) -> dict[str, Any]:
    """Here it is the higher value that is optimistic."""
    entry, swapped = metric_statistics(found, truth), metric_statistics(truth, found)
    return entry | {"optimistic_share": swapped["optimistic_share"], "margin_999": None}


def _groups(samples: pd.DataFrame, model: str, reference: str) -> dict[str, Flags]:
    """The samples that a pair is compared on: "all", and by the kind of step or of event."""
    groups, by_unit = (
        {"all": np.ones(len(samples), dtype=bool)},
        samples["unit_step"].to_numpy() == 1,
    )
    if model == NO_SAG:
        return {"all": samples[f"{NO_SAG}_outcome"].notna().to_numpy()}
    if model == "taylor" and 0 < by_unit.sum() < len(samples):
        groups |= {"perturbation": ~by_unit, "unit": by_unit}
    if reference == DETAILED and len(kinds := sorted(set(samples["event"]))) > 1:
        groups |= {kind: samples["event"].to_numpy() == kind for kind in kinds}
    return groups


def compare_models(
    samples: pd.DataFrame, models: list[str], limits: Limits
) -> list[dict[str, Any]]:
    """An entry for each pair of models, and for each of its groups of samples."""
    entries, compared = [], pairs(models, "event" in samples)
    secure = {x: secure_in(samples, x, limits) for x in {x for pair in compared for x in pair}}
    for model, reference in compared:
        both = _paired(samples, model, reference)
        passes = [limits.met_by(metrics_of(samples, name)) for name in (model, reference)]
        for step, rows in _groups(samples, model, reference).items():
            (found, truth), (called, real) = (x[rows] for x in both), (x[rows] for x in passes)
            metrics = {
                key: metric_statistics(found[:, k], truth[:, k])
                | {"false_secure": false_secure(called[:, k], real[:, k])}
                for k, key in enumerate(METRICS)
            }
            entry = {"model": model, "reference": reference, "step": step, "samples": len(found)}
            called, real = secure[model][rows], secure[reference][rows]
            entry |= {"false_secure": false_secure(called, real), "metrics": metrics}
            insecure = false_secure(~called, ~real)
            insecure["called_insecure"] = insecure.pop("called_secure")
            entry["false_insecure"] = insecure
            if reference == DETAILED:
                voltages = (_lowest_pu(samples, name)[rows] for name in (model, reference))
                entry[LOWEST_VOLTAGE] = _voltage_statistics(*voltages)
                wrong = np.flatnonzero(rows & secure[model] & ~secure[reference])
                entry["first_false_secure"] = int(wrong[0]) if len(wrong) else None
            entries.append(entry)
    return entries


def outcomes(samples: pd.DataFrame, top: str, simpler: list[str], limits: Limits) -> dict[str, Any]:
    """How many samples have each outcome in `top`: of all, and of those that each model passes."""
    found = samples[f"{top}_outcome"]

    def counted(rows: Flags) -> dict[str, int]:
        return {str(key): int(n) for key, n in found[rows].value_counts().sort_index().items()}

    return {
        "outcomes": counted(np.ones(len(samples), dtype=bool)),
        "called_secure": {name: counted(secure_in(samples, name, limits)) for name in simpler},
        "first_sample": {str(key): int(row) for row, key in found.drop_duplicates().items()},
    }


def equipment_outcomes(samples: pd.DataFrame, models: list[str], limits: Limits) -> dict[str, Any]:
    """How the samples with real equipment end, and what the paper's models cost on gensets."""
    unstable, isochronous = samples["unstable"] == 1, samples["isochronous"] == 1
    share = samples["genset_share"]
    groups = {"gensets alone": share == 1, "gensets and other units": (share > 0) & (share < 1)}
    errors, papers = [], [model for model in models if model in PAPER_MODELS]
    for fleets, rows in groups.items():
        for model in papers if rows.any() else ():
            found, truth = (metrics_of(samples[rows], x) for x in (model, "simulated"))
            errors += [
                {"fleets": fleets, "model": model, "reference": "simulated", "metric": key}
                | metric_statistics(found[:, k], truth[:, k])
                for k, key in enumerate(METRICS[:2])
            ]
    called = {m: int((secure_in(samples, m, limits) & unstable).sum()) for m in papers}
    limited = samples.get("limited_outcome")
    return {
        "fleets": {
            name: {"samples": int(rows.sum()), "unstable": int((rows & unstable).sum())}
            for name, rows in groups.items()
        },
        "isochronous": int(isochronous.sum()),
        "unstable": int(unstable.sum()),
        "unstable_called_secure": called,
        "first_unstable": int(unstable.to_numpy().argmax()) if unstable.any() else None,
        "limited_outcomes": {} if limited is None else limited.value_counts().to_dict(),
        "errors": [entry for entry in errors if entry["compared"]],
    }


def worst_samples(samples: pd.DataFrame, models: list[str]) -> list[dict[str, Any]]:
    """For each rung, and each metric: the most optimistic and pessimistic."""
    found = []
    for model, reference, *_ in rungs(models, "event" in samples):
        errors, keys = relative_errors(samples, model, reference), [*METRICS]
        if reference == DETAILED:
            lower = _lowest_pu(samples, model) / _lowest_pu(samples, reference).clip(1e-3) - 1
            errors, keys = np.column_stack([errors, lower]), [*keys, LOWEST_VOLTAGE]
        errors = np.nan_to_num(errors, posinf=0.0)
        for k, key in enumerate(keys):
            for row in {int(errors[:, k].argmin()): 0, int(errors[:, k].argmax()): 0}:
                if abs(errors[row, k]) > _NOISE:
                    pair = {"model": model, "reference": reference, "metric": key}
                    found.append(pair | {"sample": row, "relative_error": float(errors[row, k])})
    return found

"""What the samples of a tolerance study say: how likely a failure is, when, and what decides it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.arrays import Flags, Floats
from validation.study.tolerances import Parameter

if TYPE_CHECKING:
    import pandas as pd

#: A parameter's range is cut into this many equal parts.
PARTS = 5
#: How often a study may name a parameter although none has any effect.
_FALSE_ALARM = 0.01
_REWEIGHTINGS = 30


def factor_column(name: str) -> str:
    return f"factor:{name}"


def chance(failures: int, samples: int) -> dict[str, Any]:
    """The failing share, with Clopper and Pearson's 95 % interval, which is never too narrow."""
    from scipy.special import betaincinv

    passes = samples - failures
    low = betaincinv(failures, passes + 1, 0.025) if failures else 0.0
    high = betaincinv(failures + 1, passes, 0.975) if passes else 1.0
    return {
        "samples": samples,
        "failures": failures,
        "chance": failures / samples if samples else None,
        "interval": [float(low), float(high)],
    }


def hours_at_risk(samples: pd.DataFrame) -> list[dict[str, Any]]:
    """Each hour in which a sample failed, those that most surely fail often first."""
    drawn, failed = (
        samples.groupby(["day", "hour"]).size().to_dict(),
        samples[samples["secure"] == 0],
    )
    by_hour = failed.fillna({"limit_usage": np.inf}).groupby(["day", "hour"])["limit_usage"]
    worst = failed.loc[by_hour.idxmax(), ["day", "hour", "sample", "reason"]]
    found = [
        {"day": day, "hour": hour}
        | chance(int(count), drawn[day, hour])
        | {"worst_sample": sample, "reason": reason}
        for count, (day, hour, sample, reason) in zip(by_hour.size(), worst.to_numpy(), strict=True)
    ]
    return sorted(found, key=lambda each: -each["interval"][0])


def by_hour_of_day(samples: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"hour": hour} | chance(int((some["secure"] == 0).sum()), len(some))
        for hour, some in samples.groupby(samples["hour"] % 24)
    ]


def sensitivities(samples: pd.DataFrame, parameters: Sequence[Parameter]) -> list[dict[str, Any]]:
    """How much each parameter decides, the most first. Those with no tolerance are left out."""
    varied = [each for each in parameters if each.share]
    if not varied:
        return []
    failed = samples["secure"].to_numpy() == 0
    places = np.column_stack(
        [(samples[factor_column(each.name)] - 1) / each.share for each in varied]
    )
    change = (samples["limit_usage"] - samples["planned_usage"]).to_numpy()
    known = np.isfinite(change)
    slopes = np.full(len(varied), np.nan)
    if known.sum() > len(varied) + 1:
        slopes = median_slopes(places[known], change[known])
    found = [
        {"name": each.name, "planned": each.planned, "tolerance": each.share}
        | first_order(place, failed, _FALSE_ALARM / len(varied))
        | {"usage_change": float(slope)}
        for each, place, slope in zip(varied, places.T, slopes, strict=True)
    ]
    return sorted(found, key=lambda x: (-x["index"], -abs(np.nan_to_num(x["usage_change"]))))


def median_slopes(places: Floats, change: Floats) -> Floats:
    """A fit by least absolute deviations, since a few samples go far past their limits."""
    terms, weights = np.column_stack([places, np.ones(len(places))]), np.ones(len(places))
    for _ in range(_REWEIGHTINGS):
        fit = np.linalg.lstsq(terms * weights[:, None], change * weights, rcond=None)[0]
        weights = np.maximum(np.abs(change - terms @ fit), 1e-4) ** -0.5
    return np.asarray(fit[:-1])


def first_order(place: Floats, failed: Flags, level: float) -> dict[str, Any]:
    """Sobol's first-order index of failure, from its chance in each part of the range (−1, 1).

    That correlation ratio is Pearson's χ² over the samples, less what chance alone would give.
    """
    from scipy.stats import chi2

    part = np.minimum((place + 1) / 2 * PARTS, PARTS - 1).astype(int)
    counts, failures = (
        np.bincount(part, minlength=PARTS),
        np.bincount(part[failed], minlength=PARTS),
    )
    mean, freedom, statistic = failed.mean(), int(np.count_nonzero(counts)) - 1, 0.0
    if 0 < mean < 1:
        squares = (failures - mean * counts) ** 2 / np.maximum(counts, 1)
        statistic = float(squares.sum() / (mean * (1 - mean)))
    return {
        "index": max(statistic - freedom, 0.0) / max(len(failed) - freedom, 1),
        "significant": bool(freedom and chi2.sf(statistic, freedom) < level),
        "parts": [chance(*pair) for pair in zip(failures.tolist(), counts.tolist(), strict=True)],
    }

"""What the samples of a tolerance study say: how likely a failure is, when, and what decides it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dynamics.arrays import Flags, Floats
from planner.case.variation import Parameter
from planner.files.result_folder import FORMAT
from validation.study.thresholds import above
from validation.study.tolerance_samples import (
    NO_VERDICT,
    UncertainSchedule,
    event_column,
)
from validation.verify.causes import cause_words
from validation.verify.unverified import NO_TIE, NOT_VERIFIED
from validation.verify.verification import Verification

#: A parameter's range is cut into this many equal parts.
PARTS = 5
#: How often a study may name a parameter although none has any effect.
_FALSE_ALARM = 0.01
_REWEIGHTINGS = 30
_OWN_CAUSES = {
    NO_VERDICT: ("The sample has no verdict, and so counts as failing", "Read its reason."),
}


def summarise(
    found: Verification, uncertain: UncertainSchedule, table: pd.DataFrame, threshold: float | None
) -> dict[str, Any]:
    """The content of `study.json`, but for the command."""
    failure = chance(int((table["secure"] == 0).sum()), len(table))
    ranked, total_h = sensitivities(table, uncertain.parameters), uncertain.weights_h.sum()
    why = NO_TIE.removeprefix(NOT_VERIFIED) * (
        found.event == "islanding" and found.schedule.has_no_tie
    )
    failures = ["with no grid to lose, the samples prove nothing"] * bool(why)
    if threshold is not None and failure["chance"] > threshold:
        failures.append(f"the chance of failure {above(failure['chance'], threshold)}")
    return {
        "format": FORMAT,
        "kind": "tolerance",
        "case": found.schedule.case.name,
        "samples": len(table),
        "seed": uncertain.seed,
        "verdict_model": found.verdict_model,
        "tolerances": {each.name: each.share for each in uncertain.parameters},
        "as_planned": {
            "hours": found.hours,
            "secure_hours": found.secure_hours,
            "not_proven": why or None,
            "dark": found.restart and found.restart.words,
            "represented_h": float(total_h),
            "exchanges": bool(found.schedule.as_given.grid_kw.any()),
            "unchecked": list(found.unchecked),
            "notes": list(found.notes),
        },
        "failure": failure,
        "by_event": by_event(found, table),
        "by_cause": by_cause(found, table),
        "unstable_samples": int(table["reason"].str.contains("unstable: ").sum()),
        "expected_failing_h": failure["chance"] * float(total_h),
        "hours_drawn": table.groupby(["day", "hour"]).ngroups,
        "hours_at_risk": hours_at_risk(table),
        "by_hour_of_day": by_hour_of_day(table),
        "parameters": ranked,
        "worth_measuring": next((each["name"] for each in ranked if each["significant"]), None),
        "threshold": threshold,
        "failures": failures,
    }


def chance(failures: int, samples: int) -> dict[str, Any]:
    """The failing share, with Clopper and Pearson's 95 % interval, which is never too narrow."""
    from scipy.special import betaincinv

    passes = samples - failures
    low = float(betaincinv(failures, passes + 1, 0.025)) if failures else 0.0
    high = float(betaincinv(failures + 1, passes, 0.975)) if passes else 1.0
    share = failures / samples if samples else None
    return {"samples": samples, "failures": failures, "chance": share, "interval": [low, high]}


def _worst_sample(samples: pd.DataFrame) -> int | None:
    usage = samples["limit_usage"].fillna(np.inf)
    return int(samples["sample"][usage.idxmax()]) if len(samples) else None


def by_event(found: Verification, samples: pd.DataFrame) -> list[dict[str, Any]]:
    """A sample counts under each event that it fails, and once more under its worst."""
    entries, failed = [], samples[samples["secure"] == 0]
    for name, each in found.by_event.items():
        secure = samples[event_column(name) if found.others else "secure"]
        worst = failed[failed["event"] == name]
        entries.append(
            {"event": name, "kind": each.schedule.event.kind, "what": each.schedule.event.words}
            | chance(int((secure == 0).sum()), len(samples))
            | {"worst_in": len(worst), "worst_sample": _worst_sample(worst)}
        )
    return entries


def by_cause(found: Verification, samples: pd.DataFrame) -> list[dict[str, Any]]:
    """Each failing sample counts once, by its worst event's reason. The commonest is first."""
    entries = []
    for cause, some in samples[samples["secure"] == 0].groupby("cause"):
        events, key = some["event"].value_counts().index.tolist(), str(cause)
        relief = found.by_event[events[0]].schedule.event.relief
        what, remedy = _OWN_CAUSES.get(key) or cause_words(key, relief)
        entries.append(
            {"cause": key, "failures": len(some), "events": events, "what": what, "remedy": remedy}
            | {"worst_sample": _worst_sample(some)}
        )
    return sorted(entries, key=lambda each: -each["failures"])


def hours_at_risk(samples: pd.DataFrame) -> list[dict[str, Any]]:
    """Each hour in which a sample failed, those that most surely fail often first."""
    drawn = samples.groupby(["day", "hour"]).size().to_dict()
    failed = samples[samples["secure"] == 0]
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
    places = np.column_stack([(samples[each.column] - 1) / each.share for each in varied])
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
    counts, failures = (np.bincount(each, minlength=PARTS) for each in (part, part[failed]))
    mean, freedom, statistic = failed.mean(), int(np.count_nonzero(counts)) - 1, 0.0
    if 0 < mean < 1:
        squares = (failures - mean * counts) ** 2 / np.maximum(counts, 1)
        statistic = float(squares.sum() / (mean * (1 - mean)))
    return {
        "index": max(statistic - freedom, 0.0) / max(len(failed) - freedom, 1),
        "significant": bool(freedom and chi2.sf(statistic, freedom) < level),
        "parts": [chance(*pair) for pair in zip(failures.tolist(), counts.tolist(), strict=True)],
    }

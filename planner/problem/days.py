"""The days that a plan is made on: the real ones if they are few, else representatives."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Case
from planner.series.hourly import FEW_DAYS

_DEFAULT_COUNT, _LEAST_PER_MONTH = 12, 2


@dataclass(frozen=True)
class Day:
    """The weighted mean of the real days `sources`, standing for the real days `represents`."""

    sources: tuple[int, ...]
    represents: tuple[int, ...]

    @classmethod
    def real(cls, day: int) -> Day:
        return cls((day,), (day,))


def real_days(case: Case) -> tuple[Day, ...]:
    return tuple(Day.real(day) for day in range(case.day_count))


def choose_days(case: Case, demand_kw: Floats, renewable_kw: Floats) -> tuple[Day, ...]:
    """Cluster the case's days, given its total demand and variable supply as (days, 24)."""
    few = case.day_count <= FEW_DAYS or case.spec.profiles.weights
    count = case.spec.profiles.representative_days or (case.day_count if few else _DEFAULT_COUNT)
    if count >= case.day_count:
        return real_days(case)
    if case.billing.ties_days:
        return _by_month(case, count, demand_kw, renewable_kw)
    net_kw = demand_kw - renewable_kw
    extremes = {int(net_kw.max(axis=1).argmax()), int(net_kw.min(axis=1).argmin())}
    others = np.array([day for day in range(case.day_count) if day not in extremes], dtype=int)
    clusters = _cluster(case, others, max(count - len(extremes), 1)) if len(others) else []
    return tuple(sorted([*clusters, *map(Day.real, extremes)], key=lambda day: day.represents))


def _by_month(case: Case, count: int, demand_kw: Floats, renewable_kw: Floats) -> tuple[Day, ...]:
    """Each month's peak days, and its other days in groups by what their net load would cost."""
    billing, found = case.billing, []
    net_kw = demand_kw - renewable_kw / 2  # how much will be built is not known yet
    parts_kw = np.array([demand_kw, renewable_kw / 2, net_kw])
    totals = (parts_kw * (billing.import_price + 1e-6)).sum(axis=2).T
    energy_cost = totals[:, -1]
    groups = max(math.ceil(count / len(billing.months)), _LEAST_PER_MONTH)
    # The dearest days are the ones that are shaved, so their groups are a little smaller.
    cuts = (np.arange(1, groups) / groups) ** 1.3
    for month in range(len(billing.months)):
        days = np.flatnonzero(billing.month_of_day == month)
        charges = [each for each in billing.demand if each.month == month]
        charged = sum(c.tiers.rates.max() * (c.hours * net_kw).max(axis=1) for c in charges)
        scores = demand_kw.max(axis=1), charged + 1e-6 * net_kw.max(axis=1)
        peaks = {int(days[score[days].argmax()]) for score in scores}
        rest = [day for day in days[np.argsort(-energy_cost[days])].tolist() if day not in peaks]
        for group in filter(len, np.split(np.array(rest), np.ceil(len(rest) * cuts).astype(int))):
            # A mean day has no passing cloud to shave, so a real one with its totals is taken.
            central = int(group[np.abs(totals[group] - totals[group].mean(axis=0)).sum(1).argmin()])
            found.append(Day((central,), tuple(sorted(group.tolist()))))
        found += map(Day.real, peaks)
    return tuple(sorted(found, key=lambda day: day.represents))


def _cluster(case: Case, days: np.ndarray, count: int) -> list[Day]:
    settings = case.spec.profiles
    used = dict.fromkeys(name for _, name in case.spec.series_uses())
    prices = [case.billing.import_price] * bool(case.tariff)
    values = np.stack([each[days] for each in (*(case.series[n] for n in used), *prices)], axis=-1)
    spread = np.ptp(values, axis=(0, 1))
    scaled = (values - values.min(axis=(0, 1))) / np.where(spread > 0, spread, 1)
    shapes = scaled.reshape(len(days), -1)
    labels = np.unique(shapes.round(9), axis=0, return_inverse=True)[1].ravel()
    if labels.max() >= count:
        labels = _k_means(values, count, settings.seed)
    found = []
    for label in np.unique(labels):
        own = shapes[labels == label]
        members = tuple(days[labels == label].tolist())
        central = members[np.square(own - own.mean(axis=0)).sum(axis=1).argmin()]
        found.append(Day((central,) if settings.clustering == "real-days" else members, members))
    return found


def _k_means(values: Floats, count: int, seed: int) -> np.ndarray:
    import pandas as pd
    import tsam

    hours = pd.date_range("2001-01-01", periods=24 * len(values), freq="h")
    frame = pd.DataFrame(values.reshape(len(hours), -1), index=hours).rename(columns=str)
    method = tsam.ClusterConfig(method=tsam.KMeans(n_init=20, random_state=seed))
    with warnings.catch_warnings(action="ignore"):  # about its representatives, which we do not use
        found = tsam.aggregate(frame, count, cluster=method, preserve_column_means=False)
    return np.asarray(found.cluster_assignments)


def single_out(days: tuple[Day, ...], real: int) -> tuple[Day, ...]:
    """Take one real day, with its weight, out of its cluster and plan on it as it is."""
    kept = []
    for day in days:
        rest = tuple(each for each in day.represents if each != real)
        if rest:
            sources = tuple(each for each in day.sources if each != real) or day.sources
            kept.append(replace(day, sources=sources, represents=rest))
    return (*kept, Day.real(real))


def hardest_outage_days(case: Case, demand_kw: Floats, renewable_kw: Floats) -> list[int]:
    """At most three days, from 0; none without `[outage] hours`.

    From them, an outage has the most critical energy, the most that every renewable on offer would
    leave, and the highest such power. `demand_kw` is (loads, hours), and `renewable_kw` a total.
    """
    critical_kw = demand_kw[[load.is_critical for load in case.spec.loads]].sum(axis=0)
    if not case.outage_h or not critical_kw.any():
        return []

    def hardest_start(kw: Floats) -> int:
        total_kwh = np.append(0, np.resize(kw, len(kw) + case.outage_h - 1)).cumsum()
        return int((total_kwh[case.outage_h :] - total_kwh[: len(kw)]).argmax())

    net_kw = (critical_kw - renewable_kw).clip(min=0)
    hours = hardest_start(critical_kw), hardest_start(net_kw), int(net_kw.argmax())
    return sorted({hour // 24 for hour in hours})

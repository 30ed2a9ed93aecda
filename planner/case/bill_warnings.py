"""Where the case's days and hours make its bill differ from the utility's."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from planner.case.case import Case
from planner.case.profiles import Profiles
from planner.files.tables.stamps import DAY_MINUTES
from planner.tariff.tariff import Tariff

_USUAL_WINDOW_MINUTES = 15


def bill_warnings(case: Case, profiles: Profiles) -> list[str]:
    if not (case.series and case.spec.loads and case.has_monthly_bill):
        return []
    found = (_on_months(case), _on_the_clock(case, profiles), _on_peaks(case, profiles))
    return list(filter(None, found))


def _on_months(case: Case) -> str | None:
    tariff, billing = case.tariff or Tariff(), case.billing
    by_date = tariff.monthly_adders or (tariff.energy and len(tariff.energy.periods) > 1)
    if case.dates or not (billing.ties_days or by_date):
        return None
    first, last = (
        f"{date.day} {date:%B}" + f" {date.year}" * bool(case.years)
        for date in (case.calendar[0], case.calendar[-1])
    )
    span = first if case.day_count == 1 else f"{first} to {last}"
    effect = (
        "A month that comes twice has one peak, the higher"
        if case.day_count > 366
        else f"The rates and peaks of {len(billing.months)} month(s) stand for the whole year"
    )
    return (
        f"The {case.day_count} day(s) have no dates, so they are billed as {span}. {effect}. Give"
        " the load its dates, or one whole year."
    )


def _on_the_clock(case: Case, profiles: Profiles) -> str | None:
    """Stamps with one UTC offset may be a clock that never changes, or not the local clock."""
    if case.summer_hours or not (case.tariff and case.tariff.varies_by_hour):
        return None
    for load in case.spec.loads:
        if (minutes := profiles.utc_offsets_minutes.get(load.profile)) is not None:
            own = case.spec.profiles.series.get(load.profile)
            offset_h = minutes / 60 + (own.shift_hours if own and abs(own.shift_hours) < 24 else 0)
            return (
                f"The tariff's hours are taken to be in UTC{offset_h:+g} on every day, as the times"
                f" of '{load.profile}' are. If the utility's clock differs, as in summer time, its"
                " periods fall on the wrong hours. Give the load in local time."
            )
    return None


def _on_peaks(case: Case, profiles: Profiles) -> str | None:
    billing, stated = case.billing, case.tariff.demand_window_minutes if case.tariff else None
    window = stated or _USUAL_WINDOW_MINUTES
    if not billing.demand or window == 60:
        return None
    peak = f"a {window}-minute peak" + " (the tariff's demandwindow)" * bool(stated)
    if window > 60:
        return f"Demand is charged here on hourly means, which overstate {peak}."
    start = f"Demand is charged here on hourly means, which understate {peak}."
    finer = {load.profile for load in case.spec.loads} & set(profiles.fine_kw)
    if not finer:
        return f"{start} The load is hourly, so by how much is not known."
    hourly_kw, window_kw = _peaks_by_hour(case, profiles, window)
    months = [billing.month_of_day == month for month in range(len(billing.months))]
    low, high = (billing.bills @ [kw[own].max() for own in months] for kw in (hourly_kw, window_kw))
    charged, due = (
        sum(billing.bills[c.month] * c.tiers.cost(kw[c.hours].max()) for c in billing.demand)
        for kw in (hourly_kw, window_kw)
    )
    step = min(case.readings[name].step_minutes for name in finer)
    partly = any(load.profile not in finer for load in case.spec.loads)
    more = " Some loads are hourly, so it may be more." if partly else ""
    return (
        f"{start} Over {max(window, step)} minutes the load's monthly peaks are"
        f" {max(100 * (high / low - 1), 0) if low else 0:.1f} % higher, which would add"
        f" {case.money(float(due - charged))} a year to the bill of the load alone.{more}"
    )


def _peaks_by_hour(case: Case, profiles: Profiles, window_minutes: int) -> tuple[Floats, Floats]:
    """The total load's mean in each hour, and its greatest mean over a window that starts there."""
    demand_kw = np.array([case.series[x.profile] * case.scale_of(x) for x in case.spec.loads])
    by_step: dict[int, Floats] = {}
    for load, kw in zip(case.spec.loads, demand_kw, strict=True):
        if load.profile in profiles.fine_kw:
            kw = case.scale_of(load) * profiles.fine_kw[load.profile]
        by_step[kw.shape[1]] = by_step.get(kw.shape[1], 0.0) + kw
    by_minute = np.sum([kw.repeat(DAY_MINUTES // n, axis=1) for n, kw in by_step.items()], axis=0)
    starts = np.arange(0, DAY_MINUTES, window_minutes)
    means = np.add.reduceat(by_minute, starts, axis=1) / np.diff(starts, append=DAY_MINUTES)
    firsts = np.searchsorted(starts, 60 * np.arange(24))
    return demand_kw.sum(axis=0), np.maximum.reduceat(means, firsts, axis=1)

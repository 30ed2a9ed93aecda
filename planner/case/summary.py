"""What was understood of a case, with its tariff in the terms of a utility's rate sheet."""

from __future__ import annotations

import calendar
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from planner.case.case import Case
from planner.case.schema.presets import PRESETS
from planner.tariff.tariff import Rates, Tariff, Tier


def describe_case(case: Case) -> dict[str, Any]:
    """Counts, warnings, and for each series its step, span, sum, peak and the rows passed over."""
    spec = case.spec
    series: dict[str, dict[str, Any]] = {}
    for name, each in case.series.items():
        series[name] = {"hours": each.size, "sum": float(each.sum()), "peak": float(each.max())}
        if reading := case.readings.get(name):
            skipped = [{"row": row, "why": why} for row, why in reading.passed_over]
            series[name] |= vars(reading) | {"passed_over": skipped}
    derived = {unit.name: unit.derived_values() for unit in spec.units}
    for unit in spec.units:
        if (recovery_s := unit.model_recovery_s(spec.frequency_hz)) is not None:
            derived[unit.name]["recovery_s"] = recovery_s
    branches = [(x.kind, x.model_dump(by_alias=True) | {"name": x.name}) for x in spec.branches]
    return {
        "name": spec.name,
        "frequency_hz": spec.frequency_hz,
        "limits": spec.limits.model_dump(),
        "events": [
            each.model_dump(exclude={"own_name"}) | {"name": each.name} for each in case.events
        ],
        "days": case.day_count,
        "buses": len(branches) + 1,
        "lines": [each for kind, each in branches if kind == "line"],
        "transformers": [each for kind, each in branches if kind == "transformer"],
        "loads": [load.name for load in spec.loads],
        "units": [
            {
                "name": asset.name,
                "control": asset.spec.control,
                "capacity_kw": asset.spec.capacity_kw,
                "existing": asset.spec.existing,
                "annual_cost": asset.annual_cost,
            }
            for asset in case.assets
        ],
        "typical_values": case.typical_values(case.assets),
        "preset_sources": {u.preset: PRESETS[u.preset].source for u in spec.units if u.preset},
        "derived_values": {name: values for name, values in derived.items() if values},
        "series": series,
        "tariff": describe_tariff(case),
        "can_be_planned": bool(spec.loads),
        "warnings": list(case.warnings),
    }


def describe_tariff(case: Case) -> dict[str, Any] | None:
    """Its name, and for each charge when it applies and its rate. None with only a price."""
    grid, tariff = case.grid, case.tariff or Tariff()
    if not (case.tariff or grid.demand_charge):
        return None
    charges = [*_periods("Energy", tariff.energy, "kWh")]
    if tariff.energy and tariff.sell:
        sell = tariff.energy.model_copy(update={"periods": [[Tier(rate=x)] for x in tariff.sell]})
        charges += _periods("Export", sell, "kWh")
    for month, adder in enumerate(tariff.monthly_adders or (), 1):
        charges.append(("Fuel adjustment", calendar.month_abbr[month], f"{adder:g} a kWh"))
    charges += _periods("Flat demand", tariff.flat_demand, "kW")
    charges += _periods("Time-of-use demand", tariff.time_of_use_demand, "kW")
    others = [
        ("demand_charge", grid.demand_charge, "kW"),
        ("Fixed", tariff.fixed_per_day, "day"),
        ("Fixed", tariff.fixed_per_month, "month"),
        ("Minimum", tariff.minimum_per_day, "day"),
        ("Minimum", tariff.minimum_per_month, "month"),
        ("Minimum", tariff.minimum_per_year, "year"),
    ]
    charges += [(name, "always", f"{rate:,.10g} a {per}") for name, rate, per in others if rate]
    return {
        "name": tariff.name or grid.tariff or "",
        "years": sorted(set(case.years)),
        "follows_summer_time": bool(case.tariff and case.summer_hours),
        "charges": [dict(zip(("charge", "when", "rate"), each, strict=True)) for each in charges],
    }


def _periods(name: str, rates: Rates | None, unit: str) -> Iterator[tuple[str, str, str]]:
    if rates is None:
        return
    for n, tiers in enumerate(rates.periods):
        steps = [
            f"{tier.rate:g} a {unit}"
            + (f" to {tier.up_to:,.10g} {unit}{' a day' * tier.daily}" if tier.up_to else "")
            for tier in tiers
        ]
        yield (
            f"{name} {n}" if len(rates.periods) > 1 else name,
            _when(rates, n),
            ", then ".join(steps),
        )


def _when(rates: Rates, period: int) -> str:
    months_of: dict[str, list[int]] = {}
    for month, tables in enumerate(zip(rates.weekday, rates.weekend, strict=True), 1):
        weekday, weekend = (
            ", ".join(f"{a}–{b + 1} h" for a, b in _runs(h for h in range(24) if row[h] == period))
            for row in tables
        )
        days = {"weekdays ": weekday, "weekends ": weekend} if weekday != weekend else {"": weekday}
        if text := " and ".join(kind + hours for kind, hours in days.items() if hours):
            months_of.setdefault(re.sub(r"\b0–24 h", "all day", text), []).append(month)
    parts = []
    for text, months in months_of.items():
        spans = ("–".join(calendar.month_abbr[m] for m in sorted({*run})) for run in _runs(months))
        parts.append(f"{', '.join(spans)} {text}")
    return "; ".join(parts).replace("Jan–Dec all day", "always") or "never"


def _runs(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    return [(run[0], run[-1]) for run in runs]

"""What was understood of a case."""

from __future__ import annotations

from typing import Any

from planner.case.case import Case
from planner.case.schema.presets import PRESETS
from planner.case.schema.unit_spec import UnitSpec
from planner.case.tariff_summary import describe_tariff


def _derived(unit: UnitSpec, frequency_hz: float) -> dict[str, float]:
    recovery_s = unit.model_recovery_s(frequency_hz)
    return unit.derived_values() | ({} if recovery_s is None else {"recovery_s": recovery_s})


def describe_case(case: Case) -> dict[str, Any]:
    """Counts, warnings, and for each series its step, span, sum, peak and the rows passed over."""
    spec = case.spec
    series: dict[str, dict[str, Any]] = {}
    for name, values in case.series.items():
        series[name] = {
            "hours": values.size,
            "sum": float(values.sum()),
            "peak": float(values.max()),
        }
        if reading := case.readings.get(name):
            skipped = [{"row": row, "why": why} for row, why in reading.passed_over]
            series[name] |= vars(reading) | {"passed_over": skipped}
    return {
        "name": spec.name,
        "frequency_hz": spec.frequency_hz,
        "limits": spec.limits.model_dump(),
        "days": case.day_count,
        "buses": len(case.feeder.buses) if case.feeder else 1,
        "lines": [
            line.model_dump(by_alias=True) | {"name": line.name} for line in spec.network.lines
        ]
        if spec.network
        else [],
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
        "derived_values": {
            unit.name: derived
            for unit in spec.units
            if (derived := _derived(unit, spec.frequency_hz))
        },
        "series": series,
        "tariff": describe_tariff(case),
        "can_be_planned": bool(spec.grid and spec.loads),
        "warnings": list(case.warnings),
    }

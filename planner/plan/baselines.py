"""What a plan is compared with: doing nothing, and the cheapest plan that need not ride through."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from planner.plan.bill import Bill, MonthlyBill
from planner.plan.decisions import Costs


@dataclass(frozen=True)
class Baseline:
    """Per year. If it has no `costs`, `reason` says why."""

    costs: Costs | None = None
    bill: Bill | None = None
    co2_kg: float | None = None
    built: tuple[str, ...] = ()
    upgraded_lines: tuple[str, ...] = ()
    reason: str = ""
    #: If time ran out, the share by which its cost may be too high.
    unproven_gap: float = 0.0

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Baseline:
        costs, bill = saved["costs"], saved["bill"]
        return cls(
            costs and Costs(**{key: float(value) for key, value in costs.items()}),
            bill and Bill(**bill | {"months": [MonthlyBill(**each) for each in bill["months"]]}),
            saved["co2_kg"],
            tuple(saved["built"]),
            tuple(saved["upgraded_lines"]),
            saved["reason"],
            float(saved["unproven_gap"]),
        )


@dataclass(frozen=True)
class Baselines:
    do_nothing: Baseline
    cheapest: Baseline

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Baselines:
        return cls(**{key: Baseline.from_json(each) for key, each in saved.items()})

"""What a plan is compared with: doing nothing, and the cheapest plan that need not ride through."""

from __future__ import annotations

from dataclasses import dataclass

from planner.plan.bill import Bill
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


@dataclass(frozen=True)
class Baselines:
    do_nothing: Baseline
    cheapest: Baseline

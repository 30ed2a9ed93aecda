"""What a plan is compared with: doing nothing, and the cheapest plan that need not ride through."""

from __future__ import annotations

from dataclasses import dataclass

from planner.plan.bill import Bill
from planner.plan.decisions import Costs


@dataclass(frozen=True)
class UnitYear:
    """What does not apply to its kind of unit is None."""

    output_kwh: float
    fuel_cost: float | None
    running_h: float | None
    starts: float | None
    spilt_kwh: float | None


@dataclass(frozen=True)
class Energy:
    """A year at a site with no grid. `fuel_kwh` is the electrical energy that is made from fuel."""

    served_kwh: float
    curtailed_kwh: float
    fuel_kwh: float
    #: Of all the energy that is generated.
    renewable_share: float
    cost_per_kwh: float | None
    fuel_cost: float
    running_h: float
    starts: float
    spilt_kwh: float
    units: dict[str, UnitYear]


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
    energy: Energy | None = None


@dataclass(frozen=True)
class Baselines:
    do_nothing: Baseline
    cheapest: Baseline

"""A case that has been read and checked."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dynamics import Limits, Unit
from dynamics.arrays import Floats
from planner.case.feeder import Feeder
from planner.case.profiles import SeriesReading
from planner.case.schema import CaseSpec, UnitSpec


@dataclass(frozen=True)
class Asset:
    """One unit that exists or could be built. A `max_count` of n gives n of them."""

    name: str
    spec: UnitSpec
    unit: Unit
    annual_cost: float

    @property
    def is_machine(self) -> bool:
        return self.spec.control == "synchronous"

    @property
    def supports(self) -> bool:
        """Whether it can answer a change of frequency."""
        return self.spec.control != "none"


@dataclass(frozen=True, eq=False)
class Case:
    """A case with everything it refers to. Each of `series` is an array of (days, 24)."""

    spec: CaseSpec
    series: dict[str, Floats]
    #: "MM-DD" of each day, or empty.
    dates: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    readings: dict[str, SeriesReading] = field(default_factory=dict)
    source: str = "case"

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def limits(self) -> Limits:
        return self.spec.limits.as_limits()

    @property
    def day_count(self) -> int:
        return max(map(len, self.series.values()), default=0)

    @cached_property
    def weights(self) -> Floats:
        """The days of a year that each day stands for."""
        given = self.spec.profiles.weights
        return np.array(given or [365 / self.day_count for _ in range(self.day_count)])

    @cached_property
    def assets(self) -> tuple[Asset, ...]:
        return tuple(
            Asset(name, spec, spec.as_unit(name), spec.cost_per_year(self.spec.discount_rate))
            for spec in self.spec.units
            for name in spec.copy_names
        )

    @cached_property
    def feeder(self) -> Feeder | None:
        network, grid = self.spec.network, self.spec.grid
        return Feeder.of(network, grid.bus) if network and grid and grid.bus else None

    def hourly(self, value: float | str) -> Floats:
        """A series by name, or a constant, as (days, 24)."""
        return (
            self.series[value] if isinstance(value, str) else np.full((self.day_count, 24), value)
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "format": 1,
            "case": self.spec.model_dump(by_alias=True, exclude_defaults=True),
            "dates": list(self.dates),
            "warnings": list(self.warnings),
            "series": {name: values.tolist() for name, values in self.series.items()},
        }

"""What the verifier is told about each hour. It knows nothing else of how a plan was made."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.units import Fleets
from planner.case.case import Asset, Case
from planner.plan.decisions import DECIMALS
from planner.plan.plan import Plan


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays of (hours,) or (hours, units in service). A level is NaN where it is not known."""

    case: Case
    assets: tuple[Asset, ...]
    day: Indices
    hour: Indices
    grid_kw: Floats
    output_kw: Floats
    available_kw: Floats
    responding: Flags
    level_kwh: Floats
    step_h: float = 1.0
    assumptions: tuple[str, ...] = ()
    #: The file of a schedule from another tool.
    source: Path | None = None

    @classmethod
    def of(cls, plan: Plan) -> Schedule:
        built, operation, problem = plan.design.built, plan.operation, plan.problem
        stores = problem.per_asset("storage_kwh") > 0
        return cls(
            plan.case,
            tuple(problem.assets[n] for n in np.flatnonzero(built)),
            plan.time_columns()["day"],
            plan.time_columns()["hour"],
            operation.grid_kw,
            operation.output_kw[built].T,
            problem.available_kw[built].T.round(DECIMALS),
            operation.responding[built].T,
            np.where(stores, operation.level_kwh, np.nan)[built].T,
        )

    def __len__(self) -> int:
        return len(self.grid_kw)

    @property
    def names(self) -> list[str]:
        return [asset.name for asset in self.assets]

    def per_unit(self, key: str) -> Floats:
        return np.array([getattr(asset.spec, key) or 0.0 for asset in self.assets], dtype=float)

    @cached_property
    def fleets(self) -> Fleets:
        """The responding units of each hour."""
        return Fleets.of([asset.unit for asset in self.assets], self.responding)

    @cached_property
    def forms_grid(self) -> Flags:
        return np.asarray((self.fleets.forming & (self.available_kw > 0)).any(axis=1))

    @cached_property
    def headroom_kw(self) -> Floats:
        return _with_rounding(self.available_kw - self.output_kw) * self.responding

    @cached_property
    def footroom_kw(self) -> Floats:
        return _with_rounding(self.output_kw - self.per_unit("floor_kw")) * self.responding

    def when(self, row: int) -> str:
        return f"day {self.day[row]} hour {self.hour[row]}"


def _with_rounding(room_kw: Floats) -> Floats:
    """A reserve that is exactly enough must not fail on the last saved decimal."""
    return np.where(room_kw > 0, room_kw + 10 * 10.0**-DECIMALS, 0.0)

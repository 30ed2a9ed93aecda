"""What another tool's result says, in kW and kWh and under that tool's own names."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dynamics.arrays import Floats
from planner.errors import InputError
from planner.series.clock import Clock

#: Solvers leave traces below this.
IDLE_BELOW_KW = 1e-3
# Only a coarse guard against a part of the result that was not understood; the audit is finer.
_BALANCE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Storage:
    """The energy as each step starts (NaN where the tool does not say) and as it ends."""

    size_kwh: float | None
    start_kwh: Floats | None = None
    end_kwh: Floats | None = None


@dataclass(frozen=True)
class Bottleneck:
    """A converter between a unit and the site that is smaller than the unit."""

    name: str
    #: Its rating on the unit's side, and then on the site's if that differs.
    sizes_kw: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Component:
    """Something that gives power to the site, or takes it where `output_kw` is negative."""

    name: str
    output_kw: Floats
    #: Empty if the tool does not say. A converter has two, one for each of its sides.
    sizes_kw: tuple[float, ...] = ()
    available_kw: Floats | None = None
    #: The share of its size that is switched on.
    running: Floats | None = None
    storage: Storage | None = None
    #: The names of its other parts, such as a store's links.
    aliases: tuple[str, ...] = ()
    #: The lowest output that it can go to, where the tool limits that.
    floor_kw: Floats | None = None
    bottleneck: Bottleneck | None = None
    #: The greatest `overload` that the branches on its way can pass.
    overload: float = np.inf

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, *self.aliases)

    @property
    def idle(self) -> bool:
        return bool(np.abs(self.output_kw).max() < IDLE_BELOW_KW)


@dataclass(frozen=True, eq=False)
class ToolResult:
    """`clock` says when each step starts. `grid_kw` leaves out components that are the grid."""

    tool: str
    path: Path
    clock: Clock
    step_minutes: int
    grid_kw: Floats
    components: list[Component]
    loads_kw: dict[str, Floats]
    losses_kw: Floats | float = 0.0
    notes: list[str] = field(default_factory=list)
    #: Each step's row in the file, if the file has rows.
    row_numbers: list[int] | None = None
    #: The load that the tool did not serve, which `loads_kw` leaves out.
    unmet_kw: Floats | float = 0.0
    #: Whether the tool modelled a grid, besides any of `components`.
    has_grid: bool = False
    #: What the verdict's own line must say, such as the tool's own reports of failure.
    clauses: list[str] = field(default_factory=list)

    def check_balance(self) -> None:
        """Refuse a result whose own supply does not meet its own loads."""
        if not self.loads_kw and self.grid_kw.any():
            return  # It states the exchange, and the audit has the case's loads to go by.
        supply_kw = self.grid_kw + sum(each.output_kw for each in self.components)
        demand_kw = sum(self.loads_kw.values(), np.zeros(len(supply_kw))) + self.losses_kw
        slack_kw = _BALANCE_SHARE * np.abs(demand_kw).max() + 0.01
        for step in np.flatnonzero(np.abs(supply_kw - demand_kw) > slack_kw)[:1]:
            place = f"row {self.row_numbers[step]}" if self.row_numbers else f"step {step + 1}"
            raise InputError(
                f"{self.path}, {place}: the grid and the components supply {supply_kw[step]:.6g}"
                f" kW, but the loads and losses take {demand_kw[step]:.6g} kW. Something is missing"
                f" or was changed. Export the whole result from {self.tool} again."
            )


def step_starts(end_kwh: Floats, initial_kwh: float = np.nan) -> Floats:
    """All three tools give the level at the end of a step, which is where the next starts."""
    return np.append(initial_kwh, end_kwh[:-1])

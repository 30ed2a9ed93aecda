"""The rules of the hours on the grid, which our plans and other tools' schedules must both obey.

The two differ only in how much rounding is allowed for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.case import Asset
from planner.plan.stored_energy import Battery

STANDBY_RULE = "{name} is a standby set, and may not run or respond while the grid is there"
_TRACE = 1e-5


class Excess(NamedTuple):
    """A rule, who it is about, by how much each (who, row) breaks it, and what is let pass."""

    rule: str
    names: Sequence[str]
    by: Floats
    allowed: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Breach:
    """A rule that is broken. `by` is (who, rows), and 0 where the rule holds."""

    rule: str
    names: Sequence[str]
    by: Floats

    @classmethod
    def among(cls, excesses: Iterable[Excess], tolerance: float = 0.0) -> list[Breach]:
        found = []
        for rule, names, by, allowed in excesses:
            by = np.atleast_2d(np.nan_to_num(by, nan=np.inf))
            if (broken := by > allowed + tolerance).any():
                found.append(cls(rule, names, np.where(broken, by, 0.0)))
        return found

    @property
    def rows(self) -> Indices:
        return np.flatnonzero(self.by.any(axis=0))

    @property
    def worst_row(self) -> int:
        return int(self.by.max(axis=0).argmax())

    def words(self, row: int) -> str:
        who = int(self.by[:, row].argmax())
        return self.rule.format(name=self.names[who], by=f"{self.by[who, row]:,.4g}")

    def sentence(self, when_worst: str) -> str:
        more = f" (the worst of {len(self.rows):,} hours)" if len(self.rows) > 1 else ""
        return f"{when_worst}: {self.words(self.worst_row)}{more}"


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Arrays of (rows,) or (units, rows), in order of time."""

    assets: Sequence[Asset]
    grid_kw: Floats
    output_kw: Floats
    reactive_kvar: Floats
    available_kw: Floats
    on: Flags
    day: Indices
    step_h: float
    #: How long the output has had to reach each row from the one before; infinite if it is free.
    ramp_h: Floats
    #: By the unit's number, each battery and the runs of rows through which its level carries over.
    batteries: Mapping[int, tuple[Battery, Sequence[Indices]]]
    off_grid: bool = False
    #: How far the exchange may be from the true one, and as (units, 1) each unit's kW and kvar.
    grid_error_kw: float = 0.0
    error_kw: Floats | float = 0.0
    error_kvar: Floats | float = 0.0

    @property
    def supply_error_kw(self) -> float:
        return self.grid_error_kw + float(np.sum(self.error_kw))

    @property
    def names(self) -> list[str]:
        return [asset.name for asset in self.assets]

    def per_unit(self, key: str, default: float = 0.0) -> Floats:
        values = (getattr(asset.spec, key) for asset in self.assets)
        return np.array([default if v is None else v for v in values], dtype=float)[:, None]


def balance(
    short_kw: Floats, over_kw: Floats, allowed_kw: Floats | float, loss_kw: Floats | float = 0.0
) -> Iterator[Excess]:
    """`loss_kw` is the most that unstated losses can take of a surplus."""
    yield Excess("supply and demand differ: supply is {by} kW short", [""], short_kw, allowed_kw)
    rule = "supply and demand differ: supply is {by} kW over"
    yield Excess(rule, [""], over_kw, allowed_kw + loss_kw)


def exchange(dispatch: Dispatch, capacity_kw: float) -> Iterator[Excess]:
    rule = "the exchange is {by} kW above the grid's capacity"
    yield Excess(rule, [""], np.abs(dispatch.grid_kw) - capacity_kw, dispatch.grid_error_kw)


def ranges(
    names: Sequence[str], under_kw: Floats, over_kw: Floats, error_kw: Floats | float
) -> Iterator[Excess]:
    yield Excess("{name} needs {by} kW more than is available", names, over_kw, error_kw)
    yield Excess("{name} needs to go {by} kW below its floor", names, under_kw, error_kw)


def ramps(dispatch: Dispatch) -> Iterator[Excess]:
    output_kw, free = dispatch.output_kw, np.isinf(dispatch.ramp_h)
    most_kw = dispatch.per_unit("hourly_ramp_kw") * np.where(free, 1.0, dispatch.ramp_h)
    step_kw = np.abs(np.diff(output_kw, axis=1, prepend=output_kw[:, :1])) * ~free
    rule = "{name} ramps {by} kW too fast"
    yield Excess(rule, dispatch.names, step_kw - most_kw, 2 * dispatch.error_kw)


def units(dispatch: Dispatch) -> Iterator[Excess]:
    """Each unit's range, ramp, daily energy and stored energy."""
    names, output_kw, on = dispatch.names, dispatch.output_kw, dispatch.on
    barred = (dispatch.per_unit("standby") > 0) & (not dispatch.off_grid)
    runs_now = on | (output_kw > dispatch.error_kw + _TRACE * dispatch.per_unit("capacity_kw"))
    yield Excess(STANDBY_RULE, names, dispatch.per_unit("capacity_kw") * (barred & runs_now))
    on = on | (barred & runs_now)
    least_kw, most_kw = dispatch.per_unit("floor_kw") * on, dispatch.available_kw * on
    yield from ranges(names, least_kw - output_kw, output_kw - most_kw, dispatch.error_kw)
    under_kw = dispatch.per_unit("min_output_kw") * on - output_kw.clip(min=0)
    yield Excess("{name} is {by} kW below its least output", names, under_kw, dispatch.error_kw)
    over_kvar = np.abs(dispatch.reactive_kvar) - dispatch.per_unit("reactive_limit_kvar") * on
    rule = "{name} exceeds its reactive limit by {by} kvar"
    yield Excess(rule, names, over_kvar, dispatch.error_kvar)
    yield from ramps(dispatch)
    share = dispatch.per_unit("max_capacity_factor", np.inf)
    over_kwh = daily_sums(output_kw, dispatch.day) * dispatch.step_h
    over_kwh -= 24 * dispatch.per_unit("capacity_kw") * share
    rule = "{name} exceeds its capacity factor by {by} kWh"
    yield Excess(rule, names, over_kwh, 24 * dispatch.error_kw)
    for n, (battery, runs) in dispatch.batteries.items():
        yield from storage(names[n], battery, runs)


def up_and_down(dispatch: Dispatch, earlier: Callable[[int], Flags]) -> Iterator[Excess]:
    """Each machine's least times. `earlier` gives `dispatch.on` as it was so many rows before."""
    for key, state, words in (("min_up_h", True, "stops"), ("min_down_h", False, "starts")):
        least_h = dispatch.per_unit(key)
        # The default of an hour is no rule, even where rows are shorter.
        least_rows = np.ceil(least_h * (least_h > 1) / dispatch.step_h - 1e-9)
        ending = (dispatch.on != state) & (earlier(1) == state)
        short_rows = np.zeros(ending.shape)
        for back in range(int(least_rows.max(initial=1)), 1, -1):
            changed = ending & (earlier(back) != state) & (back <= least_rows)
            short_rows = np.where(changed, least_rows - back + 1, short_rows)
        rule = f"{{name}} {words} {{by}} h sooner than its {key} allows"
        yield Excess(rule, dispatch.names, short_rows * dispatch.step_h, 0.0)


def running_hours(dispatch: Dispatch, row_h: Floats, most_h: Floats) -> Iterator[Excess]:
    """Each row stands for `row_h` of one year. It fails if a machine is on beyond its `most_h`."""
    used_h = np.cumsum(dispatch.on * row_h, axis=1)
    beyond = dispatch.on & (row_h > 0) & (used_h > most_h + 1e-3)
    over_h = np.where(beyond, used_h[:, -1:] - most_h, 0.0)
    rule = "{name} is on for {by} h more in the year than its max_running_h allows"
    yield Excess(rule, dispatch.names, over_h)


def daily_sums(values: Floats, day: Indices) -> Floats:
    """Each day's sum, placed in its first row."""
    sums, firsts = np.zeros(values.shape), np.flatnonzero(np.diff(day, prepend=day[0] - 1))
    sums[..., firsts] = np.add.reduceat(values, firsts, axis=-1)
    return sums


def storage(name: str, battery: Battery, runs: Sequence[Indices]) -> Iterator[Excess]:
    level_kwh, drift_kwh = battery.level_kwh, battery.drift_kwh(runs)
    if np.isnan(level_kwh).all():
        rule = (
            "no starting level lets {name} follow its output: it runs {by} kWh past empty or full"
        )
        yield Excess(rule, [name], drift_kwh)
        return
    yield Excess("the level of {name} is {by} kWh off its output", [name], drift_kwh)
    spec = battery.spec
    outside_kwh = np.maximum(spec.empty_kwh - level_kwh, level_kwh - spec.full_kwh)
    rule = "the level of {name} is {by} kWh out of range"
    if spec.min_soc or spec.max_soc < 1:
        rule += f" (min_soc = {spec.min_soc:g}, max_soc = {spec.max_soc:g})"
    yield Excess(rule, [name], outside_kwh, battery.error_kwh)

"""What an island must serve, and has to serve it with, in the hours that follow each start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.case import Asset, Case
from planner.case.feeder import Feeder
from planner.problem.days import Day
from planner.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Zones:
    """A feeder with only the lines that could bind. Line n feeds zone n + 1 from an earlier one."""

    of_bus: Indices
    #: For each of these lines: its number in the case, and the zone that it comes from.
    lines: Indices
    near: Indices
    rating_kw: Floats
    upgrade_kw: Floats

    @classmethod
    def of(cls, feeder: Feeder | None, taken_kw: Floats, given_kw: Floats) -> Zones:
        """From the most that each bus could take and give, as (buses, hours)."""
        of_bus, none = np.zeros(len(taken_kw), dtype=np.intp), np.zeros(0, dtype=np.intp)
        if feeder is None or not feeder.ends:
            return cls(of_bus, none, none, np.zeros(0), np.zeros(0))

        def beyond_and_before(kw: Floats) -> Floats:
            beyond_kw = feeder.feeds @ kw
            return np.array([beyond_kw.max(axis=1), (kw.sum(axis=0) - beyond_kw).max(axis=1)])

        most_kw = np.minimum(beyond_and_before(taken_kw), beyond_and_before(given_kw)[::-1])
        binds, ends = most_kw.max(axis=0) > feeder.rating_kva, np.array(feeder.ends)
        outward = np.argsort(ends[:, 1])
        for line, zone in zip(outward, np.cumsum(binds[outward]), strict=True):
            of_bus[ends[line, 1]] = zone if binds[line] else of_bus[ends[line, 0]]
        lines = outward[binds[outward]]
        ratings_kw = feeder.rating_kva[lines], feeder.upgrade_kva[lines]
        return cls(of_bus, lines, of_bus[ends[lines, 0]], *ratings_kw)

    def __len__(self) -> int:
        return len(self.lines) + 1

    def limit_kw(self, upgraded: Flags | Floats) -> Floats:
        """`upgraded` has an entry for each of the case's lines."""
        return np.asarray(self.rating_kw + self.upgrade_kw * upgraded[self.lines])


@dataclass(frozen=True, eq=False)
class Outages:
    """Hours are the last axis. An outage begins at one of `starts`, and runs on along that axis."""

    assets: tuple[Asset, ...]
    zones: Zones
    asset_zone: Indices
    critical_kw: Floats
    available_kw: Floats
    starts: Indices

    @classmethod
    def of(
        cls, case: Case, assets: Sequence[Asset], demand_kw: Floats, available_kw: Floats
    ) -> Outages:
        """A whole period, with no starts yet. `demand_kw` has a row for every load."""
        feeder = case.feeder
        shape = len(feeder.buses) if feeder else 1, demand_kw.shape[1]
        buses = np.array([case.bus_number(a.spec.bus) for a in assets], np.intp)
        load_kw, given_kw, charge_kw = np.zeros(shape), np.zeros(shape), np.zeros((shape[0], 1))
        for load, kw in zip(case.spec.loads, demand_kw, strict=True):
            if load.is_critical:
                load_kw[case.bus_number(load.bus)] += kw
        for asset, bus, kw in zip(assets, buses, available_kw, strict=True):
            given_kw[bus] += kw
            charge_kw[bus] -= asset.spec.floor_kw
        zones = Zones.of(feeder, load_kw + charge_kw, given_kw)
        critical_kw = (np.arange(len(zones))[:, None] == zones.of_bus) @ load_kw
        return cls(tuple(assets), zones, zones.of_bus[buses], critical_kw, available_kw, buses[:0])

    @classmethod
    def of_case(cls, case: Case) -> Outages:
        """Every real hour, with every unit that exists or is on offer."""
        year = Problem.of_year(case)
        return cls.of(case, case.assets, year.demand_kw, year.available_kw)

    def from_every_hour(self, hours: int) -> Outages:
        """Outages of up to `hours`. One that passes the period's end goes on at its start."""
        count = self.critical_kw.shape[1]
        columns = np.arange(count + hours) % count
        return replace(
            self,
            critical_kw=self.critical_kw[:, columns],
            available_kw=self.available_kw[:, columns],
            starts=np.arange(count),
        )

    def from_days(self, days: Sequence[Day], weights: Floats, hours: int) -> Outages:
        """From each hour of these days. After a mean of days comes the mean of what follows."""
        count, stretches = self.critical_kw.shape[1], list[tuple[list[int], int]]()
        for n, day in enumerate(days):
            # Real days that follow each other share their hours.
            if n and len(day.sources) == 1 and days[n - 1].sources == (day.sources[0] - 1,):
                stretches[-1] = stretches[-1][0], stretches[-1][1] + 24
            else:
                stretches.append((list(day.sources), 24))

        def along(table: Floats) -> Floats:
            parts = []
            for sources, length in stretches:
                columns = (24 * np.array(sources)[:, None] + np.arange(length + hours)) % count
                shares = weights[sources] + 1e-12
                parts.append((shares / shares.sum()) @ table[:, columns])
            return np.hstack(parts)

        starting = np.concatenate([np.arange(length + hours) < length for _, length in stretches])
        return replace(
            self,
            critical_kw=along(self.critical_kw),
            available_kw=along(self.available_kw),
            starts=np.flatnonzero(starting),
        )

    def per_asset(self, key: str) -> Floats:
        """0 where it is not given."""
        return np.array([getattr(asset.spec, key) or 0.0 for asset in self.assets], dtype=float)

    @cached_property
    def batteries(self) -> Flags:
        return self.per_asset("storage_kwh") > 0

    @cached_property
    def usable_kwh(self) -> Floats:
        """Within an outage, each level is counted from the battery's `empty_kwh` up to this."""
        return self.per_asset("full_kwh") - self.per_asset("empty_kwh")

    @cached_property
    def forming_kwh(self) -> Floats:
        """What a battery must hold of that to form the grid."""
        return (self.per_asset("least_level_kwh") - self.per_asset("empty_kwh")).clip(min=0)

    @cached_property
    def tanks(self) -> Flags:
        """The machines whose fuel is limited."""
        return np.array([asset.spec.fuel_kwh is not None for asset in self.assets], dtype=bool)

    @cached_property
    def forming(self) -> Flags:
        """Whether each unit could form the grid in each hour. A battery must also hold enough."""
        able = [asset.unit.forms_grid and asset.spec.fuel_kwh != 0 for asset in self.assets]
        return np.array(able, dtype=bool)[:, None] & (self.available_kw > 0)

    @cached_property
    def forming_banks(self) -> list[list[int]]:
        """The copies of each battery that forms the grid."""
        banks: dict[str, list[int]] = {}
        for n, asset in enumerate(self.assets):
            if asset.spec.least_level_kwh:
                banks.setdefault(asset.spec.name, []).append(n)
        return list(banks.values())

"""Every set of units that could respond together, and what one linear simulation says of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from itertools import groupby

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.linear.batch import LinearResponse, simulate_linear
from dynamics.units import Fleets
from planner.case.case import Asset, Case
from planner.errors import InputError
from planner.size_limits import MAX_RESPONDING_SETS


@dataclass(frozen=True, eq=False)
class RespondingSets:
    """Stable sets that form the grid. `rise` is κ⁺ and `dip` is −κ⁻, each as (sets, assets)."""

    members: Flags
    secure_kw: Floats
    rise: Floats
    dip: Floats

    @classmethod
    def of(cls, case: Case, possible: Flags | None = None) -> RespondingSets:
        """Tabulate the sets of the `possible` assets, by default all."""
        members, response = simulate_sets(case, possible)
        secure_kw = case.limits.secure_exchange_kw(response.metrics)
        found = cls(members, secure_kw, response.greatest_signal, -response.least_signal)
        return found.take(np.flatnonzero(~response.unstable))

    def within(self, possible: Flags) -> Indices:
        """The sets that need only the `possible` assets."""
        return np.flatnonzero(~self.members[:, ~possible].any(axis=1))

    def take(self, rows: Indices) -> RespondingSets:
        return RespondingSets(*(getattr(self, field.name)[rows] for field in fields(self)))

    def find(self, responding: Flags) -> Indices:
        """The set that each hour of `responding` (assets, hours) uses."""
        index = {row.tobytes(): n for n, row in enumerate(self.members)}
        return np.array([index[column.tobytes()] for column in responding.T], dtype=np.intp)

    def reserves_kw(self, responding: Flags, grid_kw: Floats) -> tuple[Floats, Floats]:
        """The room that each asset must keep above and below its output, as (assets, hours)."""
        chosen = self.find(responding)
        rise_kw, dip_kw = (each[chosen].T * np.abs(grid_kw) for each in (self.rise, self.dip))
        return np.where(grid_kw > 0, rise_kw, dip_kw), np.where(grid_kw > 0, dip_kw, rise_kw)


def simulate_sets(case: Case, possible: Flags | None = None) -> tuple[Flags, LinearResponse]:
    """Each set that forms the grid, as (sets, assets), and its response to a kW lost."""
    possible = np.ones(len(case.assets), dtype=bool) if possible is None else possible
    members = list_sets(case, possible, in_order=[_has_no_memory(a) for a in case.assets])
    members = members[members[:, [asset.unit.forms_grid for asset in case.assets]].any(axis=1)]
    return members, linear_response(case, members)


def linear_response(case: Case, members: Flags) -> LinearResponse:
    """A diesel is taken at no output, where it is best damped. Settling then tightens each hour."""
    fleets = Fleets.of([asset.unit for asset in case.assets], members)
    return simulate_linear(
        fleets,
        case.spec.frequency_hz,
        case.limits.rocof_window_s,
        signals=True,
        output_kw=np.zeros(fleets.capacity_kw.shape),
    )


def _has_no_memory(asset: Asset) -> bool:
    """Whether copies can swap roles from one hour to the next, so that only their number counts."""
    spec = asset.spec
    return (spec.storage_kwh, spec.ramp_kw_per_h, spec.max_capacity_factor) == (None, None, None)


def list_sets(
    case: Case, possible: Flags, in_order: list[bool], always: Flags | None = None
) -> Flags:
    """Each choice of supporting assets as (sets, assets). Copies `in_order` join lowest first."""
    assets = case.assets
    fixed = np.zeros(len(assets), dtype=bool) if always is None else always
    free = [n for n, asset in enumerate(assets) if asset.supports and possible[n] and not fixed[n]]
    groups = [
        list(group)
        for _, group in groupby(free, lambda n: assets[n].spec.name if in_order[n] else n)
    ]
    count = math.prod(len(group) + 1 for group in groups)
    if count > MAX_RESPONDING_SETS:
        raise InputError(
            f"{case.source}: the {len(free)} units with a control can respond in {count:,} "
            f"combinations, above the limit of {MAX_RESPONDING_SETS:,}. Offer fewer or larger ones."
        )
    members = np.tile(fixed, (count, 1))
    digits = np.arange(count)
    for group in groups:
        digits, taken = np.divmod(digits, len(group) + 1)
        members[:, group] = np.arange(len(group)) < taken[:, None]
    return members

"""Every set of units that could respond together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.case import Asset, Case
from planner.errors import InputError
from planner.model.islanding.set_responses import CORNERS, EXPORT, IMPORT, Responses, tabulate
from planner.progress import Watch
from planner.size_limits import MAX_RESPONDING_SETS


@dataclass(frozen=True, eq=False)
class RespondingSets:
    """Stable sets that form the grid, and the greatest events that each can take.

    `shares` is how much of each asset is in each set. Only while the size of a bank is still to be
    chosen is that ever between 0 and 1.
    """

    shares: Floats
    events: Responses

    @classmethod
    def of(
        cls, case: Case, shares: Floats, gap: float = 0.0, watch: Watch | None = None
    ) -> RespondingSets:
        stable, events = tabulate(case, shares, gap, watch or Watch())
        return cls(shares[stable], events)

    @property
    def members(self) -> Flags:
        return self.shares > 0

    @property
    def secure_kw(self) -> Floats:
        """(sets, 2): the greatest import, and the greatest export."""
        return np.abs(self.events.lost_kw[:, [IMPORT, EXPORT]])

    def per_kw(self, reserve_kw: Floats) -> Floats:
        """A table of `events`, for a kW of import and for a kW of export, as (2, sets, assets)."""
        both_kw = reserve_kw[:, [IMPORT, EXPORT]] / self.secure_kw.clip(min=1e-300)[..., None]
        return both_kw.swapaxes(0, 1)

    def within(self, least: Floats, most: Floats) -> Indices:
        """The sets in which each member's share is in this range."""
        fits = (self.shares >= least - 1e-9) & (self.shares <= most + 1e-9)
        return np.flatnonzero((fits | ~self.members).all(axis=1))

    def of_fleet(self, shares: Floats) -> RespondingSets:
        """The sets of one fleet, whose banks are now whole assets."""
        rows = self.within(shares, shares)
        return RespondingSets(self.members[rows].astype(float), self.events.take(rows))

    def without_trips(self, in_service: Flags) -> RespondingSets:
        """With each event cut back to what trips no frequency relay of a load or of these units."""
        usage = self.events.relay_usage[..., np.append(in_service, True)].max(axis=2)
        return replace(self, events=self.events.scaled(1 / usage.clip(min=1)))

    def without_relays(self) -> RespondingSets:
        return replace(self, events=replace(self.events, relay_usage=0 * self.events.relay_usage))

    def find(self, responding: Flags) -> Indices:
        """The set that each hour of `responding` (assets, hours) uses, or -1 if there is none."""
        index = {row.tobytes(): n for n, row in enumerate(self.members)}
        return np.array([index.get(column.tobytes(), -1) for column in responding.T], dtype=np.intp)

    def reserves_kw(self, responding: Flags, grid_kw: Floats, shed_kw: Floats) -> list[Floats]:
        """The room that each asset must keep above and below its output, as (assets, hours)."""
        events = self.events.take(self.find(responding))
        return [_between(events, kw, grid_kw, shed_kw) for kw in (events.up_kw, events.down_kw)]

    def usage(self, responding: Flags, grid_kw: Floats, shed_kw: Floats) -> Floats:
        """Each hour's event as a share of the greatest of its kind that the hour's set can take."""
        events = self.events.take(self.find(responding))
        return _between(events, np.ones((*events.lost_kw.shape, 1)), grid_kw, shed_kw)[0]


def _between(events: Responses, table: Floats, grid_kw: Floats, shed_kw: Floats) -> Floats:
    """From a table of (hours, events, columns) to (columns, hours), for each hour's own event."""
    per_kw = table / events.size_kw.clip(min=1e-300)[..., None]
    found = np.where(grid_kw > 0, per_kw[:, IMPORT].T, per_kw[:, EXPORT].T) * np.abs(grid_kw)
    for hour in np.flatnonzero(shed_kw):
        real = 2 + np.flatnonzero(events.size_kw[hour, CORNERS])
        known = events.shed_kw[hour, real] / events.size_kw[hour, real]
        size_kw = max(grid_kw[hour], 0) + shed_kw[hour]
        share = shed_kw[hour] / size_kw
        found[:, hour] = [size_kw * np.interp(share, known, each) for each in per_kw[hour, real].T]
    return found


def forming_sets(case: Case, possible: Flags | None = None, sizes: Indices | None = None) -> Floats:
    """The sets that form the grid, of the `possible` assets, each of which has so many `sizes`."""
    possible = np.ones(len(case.assets), dtype=bool) if possible is None else possible
    shares = list_sets(case, possible, list(map(_has_no_memory, case.assets)), sizes=sizes)
    return _that_form(case, shares)


def likely_sets(case: Case) -> Floats:
    """A few sets of all the assets, with which a first plan is quick to find.

    The machines join one by one, cheapest first, with and without each kind of converter.
    """
    assets = case.assets
    supports = np.array([asset.supports for asset in assets], dtype=bool)
    machines = supports & [asset.is_machine for asset in assets]
    forming = supports & ~machines & [asset.unit.forms_grid for asset in assets]
    rank = np.argsort(np.lexsort(([asset.spec.energy_cost for asset in assets], ~machines)))
    converters = forming & False, forming, supports & ~machines
    sets = [(rank < count) | each for count in range(machines.sum() + 1) for each in converters]
    return _that_form(case, 1.0 * np.unique(sets, axis=0))


def _that_form(case: Case, shares: Floats) -> Floats:
    return shares[shares[:, [asset.unit.forms_grid for asset in case.assets]].any(axis=1)]


def _has_no_memory(asset: Asset) -> bool:
    """Whether copies can swap roles from one hour to the next, so that only their number counts."""
    spec = asset.spec
    timed = spec.min_up_h > 1 or spec.min_down_h > 1
    return (spec.ramp_kw_per_h, spec.max_capacity_factor) == (None, None) and not timed


def list_sets(
    case: Case,
    possible: Flags,
    in_order: list[bool],
    always: Flags | None = None,
    sizes: Indices | None = None,
) -> Floats:
    """Each choice of supporting assets as (sets, assets). Copies `in_order` join lowest first."""
    assets = case.assets
    fixed = np.zeros(len(assets), dtype=bool) if always is None else always
    sizes = np.ones(len(assets), dtype=np.intp) if sizes is None else sizes
    free = [n for n, asset in enumerate(assets) if asset.supports and possible[n] and not fixed[n]]
    groups = [
        list(group)
        for _, group in groupby(free, lambda n: assets[n].spec.name if in_order[n] else n)
    ]
    count = math.prod(int(sizes[group].sum()) + 1 for group in groups)
    if count > MAX_RESPONDING_SETS:
        raise InputError(
            f"{case.source}: the {sizes[free].sum()} units with a control can respond in {count:,} "
            f"combinations, above the limit of {MAX_RESPONDING_SETS:,}. Offer fewer or larger ones."
        )
    shares = np.tile(1.0 * fixed, (count, 1))
    digits = np.arange(count)
    for group in groups:
        digits, taken = np.divmod(digits, sizes[group].sum() + 1)
        shares[:, group] = (taken[:, None] / sizes[group] - np.arange(len(group))).clip(0, 1)
    return shares

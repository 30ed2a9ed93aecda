"""Every set of units that could respond together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.case.case import Asset, Case
from planner.case.schema.event_spec import EventSpec
from planner.case.uncertainty import data_corners
from planner.errors import InputError
from planner.model.islanding.contingencies import Contingency, contingencies, powers_of
from planner.model.islanding.set_responses import (
    Responses,
    in_steady_state,
    shared_by_rating,
    tabulate,
    worst_of,
)
from planner.problem.problem import Problem
from planner.progress import Watch
from planner.size_limits import MAX_RESPONDING_SETS


@dataclass(frozen=True, eq=False)
class RespondingSets:
    """Sets that form the grid and are stable in every contingency, and how much each can take.

    `shares` is how much of each asset is in each set. Only while the size of a bank is still to be
    chosen is that ever between 0 and 1. With `[interruption]` the last set is empty, and stands
    for a dark hour.
    """

    shares: Floats
    #: One for each of the case's `contingencies`.
    tables: tuple[Responses, ...]

    @classmethod
    def of(
        cls,
        case: Case,
        shares: Floats,
        gap: float = 0.0,
        watch: Watch | None = None,
        events: Sequence[EventSpec] | None = None,
    ) -> RespondingSets:
        listed = contingencies(case, events)
        left = np.array([_less_one_copy(each, shares) for each in listed])
        forming = np.array([asset.unit.forms_grid for asset in case.assets], dtype=bool)
        serves = left[..., forming].any(axis=2).all(axis=0)
        shares, left, tables = shares[serves], left[:, serves], dict[int, Responses]()
        stable = np.ones(len(shares), dtype=bool)
        for event in {id(each.event): each.event for each in listed}.values():
            own = [n for n, each in enumerate(listed) if each.event is event]
            sets, places = np.unique(np.vstack(list(left[own])), axis=0, return_inverse=True)
            steady, table = _tabulated(listed[own[0]], sets, gap, watch or Watch())
            for n, rows in zip(own, places.reshape(len(own), -1), strict=True):
                stable &= steady[rows]
                tables[n] = _for_whole_banks(table.take(rows), shares, left[n])
        kept = np.flatnonzero(stable)
        found = cls(shares[kept], tuple(tables[n].take(kept) for n in sorted(tables)))
        return found._with_empty_set() if case.spec.interruption and events is None else found

    def _with_empty_set(self) -> RespondingSets:
        def longer(values: Floats) -> Floats:
            return np.concatenate([values, np.zeros((1, *values.shape[1:]))])

        tables = (Responses(*map(longer, vars(table).values())) for table in self.tables)
        return RespondingSets(longer(self.shares), tuple(tables))

    @property
    def members(self) -> Flags:
        return self.shares > 0

    def within(self, least: Floats, most: Floats) -> Indices:
        """The sets in which each member's share is in this range."""
        fits = (self.shares >= least - 1e-9) & (self.shares <= most + 1e-9)
        return np.flatnonzero((fits | ~self.members).all(axis=1))

    def of_fleet(self, shares: Floats) -> RespondingSets:
        """The sets of one fleet, whose banks are now whole assets."""
        rows = self.within(shares, shares)
        tables = tuple(table.take(rows) for table in self.tables)
        return RespondingSets(self.members[rows].astype(float), tables)

    def without_trips(self, in_service: Flags) -> RespondingSets:
        """With each event cut back to what trips no frequency relay of a load or of these units."""

        def cut_back(table: Responses) -> Responses:
            usage = table.relay_usage[..., np.append(in_service, True)].max(axis=2)
            return table.scaled(1 / usage.clip(min=1))

        return replace(self, tables=tuple(map(cut_back, self.tables)))

    def without_relays(self) -> RespondingSets:
        tables = (replace(table, relay_usage=0 * table.relay_usage) for table in self.tables)
        return replace(self, tables=tuple(tables))

    def find(self, responding: Flags) -> Indices:
        """The set that each hour of `responding` (assets, hours) uses, or -1 if there is none."""
        index = {row.tobytes(): n for n, row in enumerate(self.members)}
        return np.array([index.get(column.tobytes(), -1) for column in responding.T], dtype=np.intp)

    def needs(
        self,
        problem: Problem,
        responding: Flags,
        grid_kw: Floats,
        output_kw: Floats,
        shed_kw: Floats,
        events: Sequence[EventSpec] | None = None,
    ) -> Needs:
        now, chosen, found = powers_of(problem, grid_kw, output_kw), self.find(responding), []
        moved_kw = {side: np.zeros(output_kw.shape) for side in (1, 0, -1)}
        for each, whole in zip(contingencies(problem.case, events), self.tables, strict=True):
            table, before_kw = whole.take(chosen), moved_kw[each.side]
            lost_kw = each.lost_kw(now, before_kw.__getitem__) * responding.any(axis=0)
            dropped_kw = shed_kw * (1 + each.side * problem.case.uncertain_share("load"))
            up_kw, down_kw, usage = (
                table.between(values, lost_kw, dropped_kw)
                for values in (table.up_kw, table.down_kw, np.ones((*table.lost_kw.shape, 1)))
            )
            found.append((before_kw + up_kw, down_kw - before_kw, usage[0]))
            if each.event is None:
                moved_kw[each.side] = up_kw - down_kw
        up_kw, down_kw, usage = map(np.array, zip(*found, strict=True))
        return Needs(up_kw.max(axis=0).clip(min=0), down_kw.max(axis=0).clip(min=0), usage)


class Needs(NamedTuple):
    """What a schedule's events ask of it."""

    #: The room that each asset must keep above and below its output, as (assets, hours).
    up_kw: Floats
    down_kw: Floats
    #: Each contingency as a share of the greatest that the hour's set can take.
    usage: Floats


def _less_one_copy(contingency: Contingency, shares: Floats) -> Floats:
    left = shares.copy()
    if (lost := contingency.lost) >= 0:
        rest = left[:, lost] - 1 / contingency.case.assets[lost].spec.copies
        left[:, lost] = np.where(rest > 1e-9, rest, 0.0)
    return left


def _for_whole_banks(table: Responses, shares: Floats, left: Floats) -> Responses:
    """The copies that are left must have the room, so a bank keeps as much for each of its own."""
    scale = np.divide(shares, left, np.ones(shares.shape), where=left > 0)[:, None]
    keys = ("up_kw", "down_kw", "lasting_kw")
    return replace(table, **{key: scale * getattr(table, key) for key in keys})


def _tabulated(
    contingency: Contingency, shares: Floats, gap: float, watch: Watch
) -> tuple[Flags, Responses]:
    """Which sets are stable, and their responses at the worst of the equipment's data."""
    case, event, stable = contingency.case, contingency.event, np.ones(len(shares), dtype=bool)
    if event is None or not event.is_step:
        return stable, (in_steady_state if event else shared_by_rating)(case, shares)
    case = case if event.opens_tie else case.with_nothing_armed()
    found = [tabulate(each, shares, gap, watch) for each in data_corners(case)]
    return np.all([each for each, _ in found], axis=0), worst_of([each for _, each in found])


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
    limits = spec.ramp_kw_per_h, spec.max_capacity_factor, spec.max_running_h
    return limits == (None, None, None) and not timed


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

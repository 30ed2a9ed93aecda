"""What the events of the island ask of the hour after an islanding, for each responding set.

Once the set is chosen every condition is linear in the outputs. So each is kept as a row of
coefficients, which serves the model, a quick dispatch and its check alike.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from dynamics.arrays import Flags, Floats
from planner.case.case import Case
from planner.model.islanding.contingencies import Contingency, Powers, contingencies
from planner.model.islanding.responding_sets import RespondingSets, forming_sets
from planner.model.islanding.set_responses import Responses
from planner.problem.problem import RIDE_THROUGH_H

Kind = Literal["secure", "headroom", "lasting", "footroom", "energy", "room", "forming", "shade"]

_MOST_KEPT = 16
_KEPT: dict[Hashable, Conditions] = {}


class Row(NamedTuple):
    """`before` and `response` are (sets, terms), and their sum is at most 0 or what is stored."""

    kind: Kind
    #: Its place among the contingencies, or -1 for the island at rest.
    contingency: int
    unit: int
    before: Floats
    response: Floats
    #: The size against which its margin is measured, by set.
    size: Floats


@dataclass(frozen=True, eq=False)
class Conditions:
    """The terms of a row are the powers, then each asset's available and short-time kW, and 1.

    The powers are each asset's output, and then what each of `shaded` gives beyond its share.
    """

    listed: list[Contingency]
    #: (sets, assets)
    shares: Floats
    shaded: list[tuple[int, float]]
    rows: list[Row]

    @classmethod
    def of(cls, case: Case, possible: Flags, certain: Flags) -> Conditions:
        """For the assets that may be built. Every day of a fleet shares them."""
        copies = np.array([asset.spec.copies for asset in case.assets])
        key = case.spec.model_dump_json(), *(x.tobytes() for x in (copies, possible, certain))
        if (found := _KEPT.get(key)) is None:
            case, events = with_standby_running(case), case.events_after_islanding
            shares = forming_sets(case, possible, np.where(certain, 1, copies))
            sets = RespondingSets.of(case, shares, events=events).without_trips(certain)
            found = _Writer(case, possible, sets.shares).conditions(sets.tables)
            if len(_KEPT) == _MOST_KEPT:
                _KEPT.clear()
            _KEPT[key] = found
        return found

    @property
    def power_count(self) -> int:
        return self.shares.shape[1] + len(self.shaded)

    @cached_property
    def terms(self) -> Floats:
        """Each row's `before` and `response`, as (2, sets, rows, terms)."""
        sets, assets = self.shares.shape
        shape = len(self.rows), 2, sets, self.power_count + 2 * assets + 1
        found = np.reshape([(row.before, row.response) for row in self.rows], shape)
        return found.transpose(1, 2, 0, 3)


def with_standby_running(case: Case) -> Case:
    """In an island a standby set responds as any other machine does."""
    units = [unit.model_copy(update={"standby": False}) for unit in case.spec.units]
    return replace(case, spec=case.spec.model_copy(update={"units": units}))


class _Writer:
    """Writes each quantity as its coefficients of the terms."""

    def __init__(self, case: Case, possible: Flags, shares: Floats) -> None:
        self.case, self.shares, count = case, shares, len(case.assets)
        self.units = np.flatnonzero(possible).tolist()
        self.listed = contingencies(case, case.events_after_islanding)
        lowered = {pair for each in self.listed for pair in each.shares_left.items()}
        self.shaded = sorted(pair for pair in lowered if possible[pair[0]])
        edges = np.cumsum([count, len(self.shaded), count, count])
        terms = np.split(np.eye(edges[-1] + 1), edges)
        self.output, self.beyond, self.available, self.short_time, (self.one,) = terms
        self.none = np.zeros((len(shares), len(self.one)))
        #: How much of each bank is there. Of one that does not respond, that may be all.
        self.built = np.where(shares > 0, shares, 1.0)[..., None]

    def conditions(self, tables: tuple[Responses, ...]) -> Conditions:
        moved = {side: [self.none] * len(self.output) for side in (1, 0, -1)}
        rows = list(self._at_rest())
        for c, (each, table) in enumerate(zip(self.listed, tables, strict=True)):
            if each.lost in (-1, *self.units):
                lost = self._lost_kw(each, moved[each.side].__getitem__)
                for way in (way for way in (0, 1) if ((-1) ** way * lost > 0).any()):
                    rows += self._in_event(c, table, way, (-1) ** way * lost, moved[each.side])
                if each.event is None:
                    moved[each.side] = list(table.per_kw(table.up_kw)[0].T[..., None] * lost)
        return Conditions(self.listed, self.shares, self.shaded, rows)

    def _lost_kw(self, each: Contingency, moved_kw: Callable[[int], Floats]) -> Floats:
        def beyond_kw(u: int, share: float) -> Floats:
            return np.asarray(self.beyond[self.shaded.index((u, share))])

        nothing = Powers(0.0, dict.fromkeys(self.units, 0.0), lambda u, share: 0.0)
        fixed_kw = each.lost_kw(nothing, lambda u: 0.0)
        now = Powers(0.0, {u: self.output[u] for u in self.units}, beyond_kw)
        lost = self.none + each.lost_kw(now, moved_kw) - fixed_kw + fixed_kw * self.one
        # One copy's output is the greater, the fewer copies there are.
        return np.asarray(lost / self.built[:, each.lost] if each.lost >= 0 else lost)

    def _at_rest(self) -> Iterator[Row]:
        for u in self.units:
            yield from self._of_unit(-1, u, self.none, *[self.none] * 5)
            spec, size = self.case.assets[u].spec, np.zeros(len(self.shares))
            if spec.least_level_kwh:
                kept_kwh = (spec.least_level_kwh - spec.empty_kwh) * self.shares[:, [u]] * self.one
                drawn_kwh = self.output[u] / spec.efficiency
                yield Row("forming", -1, u, drawn_kwh + kept_kwh, self.none, size + spec.full_kwh)
        for (u, share), beyond in zip(self.shaded, self.beyond, strict=True):
            over = self.output[u] - share * self.built[:, u] * self.available[u] - beyond
            yield Row("shade", -1, u, over, self.none, np.zeros(len(self.shares)))

    def _in_event(
        self, c: int, table: Responses, way: int, size_kw: Floats, moved: list[Floats]
    ) -> Iterator[Row]:
        """With `way` 0 the island lacks `size_kw`, and with 1 it has that much to spare."""
        secure_kw = table.secure_kw[:, way]
        yield Row("secure", c, -1, -secure_kw[:, None] * self.one, size_kw, secure_kw)
        for u in self.units:
            up, down, lasting = (
                table.per_kw(each)[way][:, [u]] * size_kw
                for each in (table.up_kw, table.down_kw, table.lasting_kw)
            )
            # A swing back is over in a moment, and takes no energy unless a simulation counts it.
            given, taken = (self.case.needs_simulation or way == side for side in (0, 1))
            rows = self._of_unit(c, u, moved[u], up, down, lasting, up * given, down * taken)
            yield from (row for row in rows if row.response.any() or moved[u].any())

    def _of_unit(self, c: int, u: int, moved: Floats, *responses: Floats) -> Iterator[Row]:
        up, down, lasting, given, taken = responses
        spec, built, before = self.case.assets[u].spec, self.built[:, u], self.output[u] + moved
        size_kw = spec.capacity_kw * self.shares[:, u]
        doubt = self.case.uncertain_share("availability") * spec.varies * (self.shares[:, [u]] > 0)
        sure = built * (1 - doubt)
        if self.shares[:, u].any():
            yield Row("headroom", c, u, before - sure * self.short_time[u], up, size_kw)
            if spec.overload_factor > 1:
                yield Row("lasting", c, u, before - sure * self.available[u], lasting, size_kw)
            yield Row("footroom", c, u, built * spec.floor_kw * self.one - before, down, size_kw)
        if spec.storage_kwh:
            # The hour's own output has lowered the level by its end, and not at its start.
            kwh_per_kw = RIDE_THROUGH_H / spec.efficiency
            drawn_kwh = self.output[u] / spec.efficiency + kwh_per_kw * before
            size_kwh = kwh_per_kw * spec.capacity_kw * built[:, 0]
            yield Row("energy", c, u, drawn_kwh, kwh_per_kw * given, size_kwh)
            yield Row("room", c, u, -kwh_per_kw * before, kwh_per_kw * taken, size_kwh)

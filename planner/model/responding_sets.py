"""Every set of units that could respond together, and what linear simulation says of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from itertools import groupby

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.linear.batch import LinearResponse, simulate_linear
from dynamics.relays import Relay
from dynamics.units import Fleets
from planner.case.case import Asset, Case
from planner.errors import InputError
from planner.model.shedding_polygon import Polygons
from planner.size_limits import MAX_RESPONDING_SETS


@dataclass(frozen=True, eq=False)
class RespondingSets:
    """Stable sets that form the grid. `rise` is κ⁺ and `dip` is −κ⁻, each as (sets, assets).

    `shares` is how much of each asset is in each set. Only while the size of a bank is still to be
    chosen is that ever between 0 and 1.
    """

    shares: Floats
    #: (sets, 2): the greatest import, and the greatest export.
    secure_kw: Floats
    rise: Floats
    dip: Floats
    polygons: Polygons

    @classmethod
    def of(
        cls, case: Case, possible: Flags | None = None, sizes: Indices | None = None
    ) -> RespondingSets:
        """Tabulate the sets of the `possible` assets, each of which comes in so many `sizes`."""
        shares, response = simulate_sets(case, possible, sizes)
        stable = ~response.unstable
        secure_kw = case.limits.secure_exchange_kw(response.metrics)[stable]
        return cls(
            shares[stable],
            np.column_stack([secure_kw, secure_kw]),
            response.greatest_signal[stable],
            -response.least_signal[stable],
            Polygons.of(case, shares[stable]),
        )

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
        tables = {field.name: getattr(self, field.name)[rows] for field in fields(self)[:-1]}
        found = RespondingSets(**tables, polygons=self.polygons.take(rows))
        return replace(found, shares=found.members.astype(float))

    def without_trips(self, case: Case, in_service: Flags) -> RespondingSets:
        """With each exchange cut back to what trips no frequency relay of a load or these units."""
        relays = [
            relay
            for relay in case.relays(case.assets)
            if not relay.trip.on_voltage and (relay.unit < 0 or in_service[relay.unit])
        ]
        if not relays or case.spec.grid is None:
            return self
        most_kw = self.secure_kw.clip(max=case.spec.grid.capacity_kw)
        lost_kw = np.hstack([most_kw * [1, -1], self.polygons.lost_kw])
        shed_kw = np.hstack([0 * most_kw, self.polygons.shed_kw])
        scale = 1 / _relay_usage(case, self.shares, relays, lost_kw, shed_kw).clip(min=1)
        return replace(
            self, secure_kw=most_kw * scale[:, :2], polygons=self.polygons.scaled(scale[:, 2:])
        )

    def find(self, responding: Flags) -> Indices:
        """The set that each hour of `responding` (assets, hours) uses, or -1 if there is none."""
        index = {row.tobytes(): n for n, row in enumerate(self.members)}
        return np.array([index.get(column.tobytes(), -1) for column in responding.T], dtype=np.intp)

    def reserves_kw(
        self, responding: Flags, grid_kw: Floats, shed_kw: Floats
    ) -> tuple[Floats, Floats]:
        """The room that each asset must keep above and below its output, as (assets, hours)."""
        chosen = self.find(responding)
        rise_kw, dip_kw = (each[chosen].T * np.abs(grid_kw) for each in (self.rise, self.dip))
        up_kw, down_kw = np.where(grid_kw > 0, [rise_kw, dip_kw], [dip_kw, rise_kw])
        for hour in np.flatnonzero(shed_kw):
            event = chosen[hour], grid_kw[hour], shed_kw[hour]
            up_kw[:, hour], down_kw[:, hour] = self.polygons.reserves_kw(*event)
        return up_kw, down_kw


def simulate_sets(
    case: Case, possible: Flags | None = None, sizes: Indices | None = None
) -> tuple[Floats, LinearResponse]:
    """Each set that forms the grid, as (sets, assets), and its response to a kW lost."""
    possible = np.ones(len(case.assets), dtype=bool) if possible is None else possible
    in_order = [_has_no_memory(asset) for asset in case.assets]
    shares = list_sets(case, possible, in_order, sizes=sizes)
    shares = shares[shares[:, [asset.unit.forms_grid for asset in case.assets]].any(axis=1)]
    return shares, linear_response(case, shares)


def linear_response(case: Case, shares: Floats | Flags) -> LinearResponse:
    """A diesel is taken at no output, where it is best damped. Settling then tightens each hour."""
    fleets = Fleets.of([asset.unit for asset in case.assets], shares)
    return simulate_linear(
        fleets,
        case.spec.frequency_hz,
        case.limits.rocof_window_s,
        signals=True,
        output_kw=np.zeros(fleets.capacity_kw.shape),
    )


def _relay_usage(
    case: Case, shares: Floats, relays: list[Relay], lost_kw: Floats, shed_kw: Floats
) -> Floats:
    """The greatest share of a setting in each of (sets, events). It grows with the event's size."""
    from dynamics.engine.events import simulate_one_frequency  # Numba is slow to import

    members = np.repeat(shares, lost_kw.shape[1], axis=0)
    endless_kw, frequency_hz = np.full(members.shape, np.inf), case.spec.frequency_hz
    held = simulate_one_frequency(
        Fleets.of([asset.unit for asset in case.assets], members).linear_part,
        lost_kw.ravel(),
        np.zeros(members.shape),
        (endless_kw, endless_kw),
        frequency_hz,
        case.limits.rocof_window_s,
        relays=relays,
        linear=True,
        shed_kw=shed_kw.ravel(),
        shed_delay_s=case.shed_delay_s,
    ).relay_held
    allowed = [relay.trip.allowed_excursion(frequency_hz) for relay in relays]
    return np.asarray(np.fmax.reduce(held / allowed, axis=1, initial=0.0)).reshape(lost_kw.shape)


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

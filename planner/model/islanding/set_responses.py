"""What the linear model says of each responding set: how much it can lose, and at what reserves.

With loads armed the response is lost·r(t) − shed·r(t − delay). So the secure events are a convex
region in (lost, shed), and each reserve is a convex function on it. Both are tabulated at the
corners of a polygon inside that region, between which interpolation errs only on the safe side.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.linear.batch import LinearResponse, simulate_linear
from dynamics.linear.modes import stable_modes
from dynamics.linear.superposition import FALL, RATE, UNITS, Superposition
from dynamics.units import Fleets
from planner.case.case import Case
from planner.progress import Watch

#: A corner is added wherever it would gain this share of a limit, or of the event's size.
_ACCURACY = 3e-4
#: A genset's linear response is only a first guess, so finer corners would add nothing but time.
_ACCURACY_WITH_GENSETS = 3e-3
#: Where plans are simulated, the tables keep this share inside each limit. An hour that is in fact
#: linear then passes as it is, and does not need energy that the day may not have.
_MARGIN = 4e-4
_FIRST_CORNERS, _MOST_ROUNDS = 5, 11
_SETS_AT_ONCE, _SAMPLED_AT_ONCE = 500, 12
#: The places of the two events with no shedding. The polygon's corners follow.
IMPORT, EXPORT, CORNERS = 0, 1, slice(2, None)
_ONE_MORE = (0, 0), (0, 0), (0, 1)


@dataclass(frozen=True, eq=False)
class Responses:
    """The greatest secure events of each set, as (sets, events) and (sets, events, assets).

    An export is a negative `lost_kw`. A set with fewer corners than another has the rest at 0.
    """

    lost_kw: Floats
    shed_kw: Floats
    up_kw: Floats
    down_kw: Floats
    #: The part of `up_kw` that lasts longer than the asset's overload may.
    lasting_kw: Floats
    #: The greatest share of a frequency relay's setting, of each asset and last of the loads.
    relay_usage: Floats

    @property
    def size_kw(self) -> Floats:
        return np.abs(self.lost_kw) + self.shed_kw

    @property
    def secure_kw(self) -> Floats:
        """(sets, 2): the greatest import, and the greatest export."""
        return np.abs(self.lost_kw[:, [IMPORT, EXPORT]])

    def per_kw(self, reserve_kw: Floats) -> Floats:
        """One of the tables, for a kW of import and for a kW of export, as (2, sets, assets)."""
        both_kw = reserve_kw[:, [IMPORT, EXPORT]] / self.secure_kw.clip(min=1e-300)[..., None]
        return both_kw.swapaxes(0, 1)

    def between(self, table: Floats, lost_kw: Floats, shed_kw: Floats) -> Floats:
        """From a table of (hours, events, columns) to (columns, hours), for each hour's event."""
        per_kw = table / self.size_kw.clip(min=1e-300)[..., None]
        found = np.where(lost_kw > 0, per_kw[:, IMPORT].T, per_kw[:, EXPORT].T) * np.abs(lost_kw)
        for hour in np.flatnonzero(shed_kw).tolist():
            size_kw = max(lost_kw[hour], 0) + shed_kw[hour]
            found[:, hour] = size_kw * self.at_shares(per_kw, hour, shed_kw[hour] / size_kw)
            # With less load than forecast, an armed hour may export.
            found[:, hour] += per_kw[hour, EXPORT] * max(-lost_kw[hour], 0)
        return found

    def at_shares(self, per_kw: Floats, row: int, shares: Floats | float) -> Floats:
        """A row of a table for each kW, where these shares of the event are shed."""
        real = 2 + np.flatnonzero(self.size_kw[row, CORNERS])
        known = self.shed_kw[row, real] / self.size_kw[row, real]
        return np.array([np.interp(shares, known, each) for each in per_kw[row, real].T]).T

    def take(self, rows: Indices) -> Responses:
        return Responses(*(values[rows] for values in vars(self).values()))

    def scaled(self, scale: Floats) -> Responses:
        """With each event at this share of its size."""
        return Responses(*((values.T * scale.T).T for values in vars(self).values()))


def linear_response(case: Case, shares: Floats | Flags) -> LinearResponse:
    """A genset is taken at no output, where it is best damped. Simulation then corrects that."""
    fleets = Fleets.of([asset.unit for asset in case.assets], shares)
    idle_kw, window_s = np.zeros(fleets.capacity_kw.shape), case.limits.rocof_window_s
    return simulate_linear(
        fleets, case.spec.frequency_hz, window_s, signals=True, output_kw=idle_kw
    )


def tabulate(case: Case, shares: Floats, gap: float, watch: Watch) -> tuple[Flags, Responses]:
    """Which sets are stable, and their responses. An estimate needs no more than the `gap`."""
    found: list[tuple[Indices, Floats]] = []
    accuracy = max(
        _ACCURACY_WITH_GENSETS if case.has_responding_gensets else _ACCURACY,
        gap * case.needs_simulation,
    )
    for first in range(0, len(shares), _SETS_AT_ONCE):
        some = shares[first : first + _SETS_AT_ONCE]
        sampled = case.sheds or case.needs_simulation
        for rows, table in _sampled(case, some, accuracy) if sampled else _exact(case, some):
            found.append((first + rows, table))
            watch.remaining_s()
    count, events = shares.shape[1], max((table.shape[1] for _, table in found), default=2)
    tables = np.zeros((len(shares), events, 3 + 4 * count))
    # A set with no damping can lose nothing, but only a genset can make one unstable.
    stable = np.asarray(~shares[:, [a.spec.is_genset for a in case.assets]].any(axis=1))
    for rows, table in found:
        tables[rows, : table.shape[1]], stable[rows] = table, True
    lost_kw, shed_kw, *of_assets = np.split(tables, [1, *(2 + count * np.arange(4))], 2)
    return stable, Responses(lost_kw[..., 0], shed_kw[..., 0], *of_assets)


def worst_of(tables: Sequence[Responses]) -> Responses:
    """Events that are secure in every one of these tables of the same sets, at their most reserves.

    The polygons' corners lie in the directions of the first table's.
    """
    first = tables[0]
    if not tables[1:]:
        return first
    size_kw = first.size_kw.clip(min=1e-300)
    worst = np.zeros(())
    for each in tables:
        needs = each.up_kw, each.down_kw, each.lasting_kw, each.relay_usage
        own = np.concatenate([np.ones((*each.size_kw.shape, 1)), *needs], axis=2)
        own /= each.size_kw.clip(min=1e-300)[..., None]
        per_kw = np.zeros((*size_kw.shape, own.shape[2]))
        per_kw[:, :2] = own[:, :2]
        for row in np.flatnonzero(first.shed_kw.any(axis=1)).tolist():
            per_kw[row, CORNERS] = each.at_shares(own, row, (first.shed_kw / size_kw)[row, CORNERS])
        worst = np.maximum(worst, per_kw)
    secure_kw = np.where(first.size_kw > 0, 1 / worst[..., 0].clip(min=1e-300), 0.0)
    edges = first.up_kw.shape[2] * np.arange(1, 4)
    reserves = np.split(worst[..., 1:] * secure_kw[..., None], edges, axis=2)
    scale = secure_kw / size_kw
    return Responses(first.lost_kw * scale, first.shed_kw * scale, *reserves)


def in_steady_state(case: Case, shares: Floats) -> Responses:
    """What any slow change asks of each set: the qss, and each member's share once settled."""
    fleets = Fleets.of([asset.unit for asset in case.assets], shares)
    gain_kw = fleets.droop_gain_kw + fleets.damping_kw * ~fleets.machine
    stiffness_kw = (fleets.droop_gain_kw + fleets.damping_kw).sum(axis=1, keepdims=True)
    sharing_kw = fleets.sharing_kw.sum(axis=1, keepdims=True)
    parts = np.where(sharing_kw > 0, fleets.sharing_kw, gain_kw)
    parts /= np.where(sharing_kw > 0, sharing_kw, stiffness_kw).clip(min=1e-300)
    most_kw = stiffness_kw * case.limits.qss_hz / case.spec.frequency_hz
    return _in_proportion(parts, most_kw.clip(max=_beyond_any_kw(case)))


def shared_by_rating(case: Case, shares: Floats) -> Responses:
    """How each set takes up an error of the forecast, at nominal frequency."""
    rated_kw = shares * [asset.spec.capacity_kw for asset in case.assets]
    most_kw = np.full((len(shares), 1), _beyond_any_kw(case))
    return _in_proportion(rated_kw / rated_kw.sum(axis=1, keepdims=True), most_kw)


def _in_proportion(parts: Floats, most_kw: Floats) -> Responses:
    lost_kw, none = most_kw * [1, -1], 0 * parts
    up_kw, down_kw = (
        np.stack(sides, axis=1) * most_kw[..., None] for sides in ((parts, none), (none, parts))
    )
    return Responses(lost_kw, 0 * lost_kw, up_kw, down_kw, up_kw, np.pad(0 * up_kw, _ONE_MORE))


def _exact(case: Case, shares: Floats) -> Sequence[tuple[Indices, Floats]]:
    """Tables of (sets, events, the fields of `Responses`), from the poles alone."""
    found = linear_response(case, shares)
    rise, dip, none = found.greatest_signal, -found.least_signal, np.zeros((len(shares), 1))
    per_kw = [
        np.hstack([none + sign, none, up, down, 0 * up, 0 * up, none])
        for sign, up, down in ((1, rise, dip), (-1, dip, rise))
    ]
    secure_kw = case.limits.secure_exchange_kw(found.metrics)
    return [(np.arange(len(shares)), np.stack(per_kw, axis=1) * secure_kw[:, None, None])]


def _sampled(case: Case, shares: Floats, accuracy: float) -> Sequence[tuple[Indices, Floats]]:
    fleets, found = Fleets.of([asset.unit for asset in case.assets], shares), []
    for modes in stable_modes(fleets, np.zeros(shares.shape), signals=True):
        for first in range(0, len(modes.rows), _SAMPLED_AT_ONCE):
            some = modes.take(slice(first, first + _SAMPLED_AT_ONCE))
            timing = case.shed_delay_s * case.sheds, case.limits.rocof_window_s
            responses = Superposition(some, *timing, rough=case.needs_simulation)
            found.append((some.rows, _table(case, responses, len(some.rows), accuracy)))
    return found


def _table(case: Case, responses: Superposition, count: int, accuracy: float) -> Floats:
    sets, share = _corners(case, responses, count, accuracy)
    rows = np.concatenate([np.arange(count), np.arange(count), sets])
    place = np.concatenate([np.repeat([IMPORT, EXPORT], count), 2 + _ranks(sets)])
    lost = np.concatenate([np.repeat([1.0, -1.0], count), 1 - share])
    shed = np.append(np.zeros(2 * count), share)
    curves = responses.curves(rows, lost, shed)
    usage, *reserves = _per_kw(case, responses, curves).T
    timed = _lasting(case, responses, curves), _relay_usage(case, responses, curves)
    table = np.zeros((count, place.max() + 1, 3 + 4 * len(case.assets)))
    margin = 1 + _MARGIN * case.needs_simulation
    needs = margin * np.column_stack([*reserves, *timed])
    table[rows, place] = np.column_stack([lost, shed, needs]) / (margin * usage[:, None])
    return table


def _ranks(sets: Indices) -> Indices:
    return np.arange(len(sets)) - np.searchsorted(sets, sets)


def _corners(
    case: Case, responses: Superposition, count: int, accuracy: float
) -> tuple[Indices, Floats]:
    """Each corner's set and its share that is shed, in order, found by halving where that gains."""

    def per_kw(sets: Indices, share: Floats) -> Floats:
        return _per_kw(case, responses, responses.curves(sets, 1 - share, share))

    sets = np.repeat(np.arange(count), _FIRST_CORNERS * case.sheds)
    share = np.tile(np.linspace(0, 1, _FIRST_CORNERS * case.sheds), count)
    values, left = per_kw(sets, share), np.flatnonzero(share < 1)
    right = left + 1
    for _ in range(_MOST_ROUNDS * case.sheds):
        middle = (share[left] + share[right]) / 2
        found = per_kw(sets[left], middle)
        gain = (values[left] + values[right]) / 2 - found
        gain[:, 0] /= found[:, 0]
        if not (curved := gain.max(axis=1) > accuracy).any():
            break
        new = len(share) + np.arange(curved.sum())
        sets, share = np.append(sets, sets[left[curved]]), np.append(share, middle[curved])
        values = np.vstack([values, found[curved]])
        left, right = np.append(left[curved], new), np.append(new, right[curved])
    order = np.lexsort((share, sets))
    return sets[order], share[order]


def _per_kw(case: Case, responses: Superposition, curves: Floats) -> Floats:
    """Where lost + shed is 1 kW: the greatest share of a limit, each rise and each dip."""
    least, greatest = responses.extremes(curves)
    metrics = responses.metrics(curves, least, greatest) * case.spec.frequency_hz
    # With no delay, shedding just what is lost has no limit but the connection's.
    usage = (metrics / case.limits.as_array()).max(axis=1).clip(min=1 / _beyond_any_kw(case))
    swings = np.hstack([greatest[:, UNITS:], -least[:, UNITS:]])
    # What is left of a swing that is not there is rounding.
    return np.column_stack([usage, np.where(swings > 1e-6, swings, 0.0)])


def _beyond_any_kw(case: Case) -> float:
    tie_kw = case.spec.grid.capacity_kw if case.spec.grid else 0.0
    return 4 * (tie_kw or sum(asset.spec.capacity_kw for asset in case.assets)) + 1


def _lasting(case: Case, responses: Superposition, curves: Floats) -> Floats:
    found = np.zeros((len(curves), len(case.assets)))
    for n, unit in enumerate(asset.unit for asset in case.assets):
        if unit.overload > 1 and curves[:, UNITS + n].any():
            found[:, n] = responses.held(curves[:, UNITS + n], unit.overload_s)
    return np.where(found > 1e-6, found, 0.0)


def _relay_usage(case: Case, responses: Superposition, curves: Floats) -> Floats:
    found, frequency_hz = np.zeros((len(curves), len(case.assets) + 1)), case.spec.frequency_hz
    relays = [relay for relay in case.relays(case.assets) if not relay.trip.on_voltage]
    for trip in dict.fromkeys(relay.trip for relay in relays):
        allowed, on_rate = trip.allowed_excursion(frequency_hz), trip.quantity == "rocof_hz_per_s"
        if on_rate or allowed < case.limits.nadir_hz:
            way = -1 if trip.quantity == "above_hz" else 1
            watched = np.abs(curves[:, RATE]) if on_rate else way * curves[:, FALL]
            usage = responses.held(watched, trip.seconds) * frequency_hz / allowed
            owners = [relay.unit for relay in relays if relay.trip == trip]
            found[:, owners] = np.maximum(found[:, owners], usage[:, None])
    return found

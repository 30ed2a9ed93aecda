"""Put each sample's fleet on the case's feeder: loads, a dispatch, and their AC power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.island import Island, OperatingPoints
from dynamics.network.power_flow import power_flow
from dynamics.units import Fleets
from planner.case.case import Case
from planner.case.feeder import Feeder
from validation.study.settings import StudySettings

#: Loads and dispatch are drawn again, up to this often, until the feeder can carry them.
MOST_DRAWS = 40
#: A load's weight in the total is its peak times a factor this far from 1 at most.
_LOAD_SPREAD = 0.2
_LOSS_ROUNDS = 6
#: An island is at rest if it lacks less than this share of its load.
_AT_REST = 1e-5


@dataclass(frozen=True)
class FeederPoints:
    """The state before each event. Its units are all the case's, and an absent one has no size."""

    #: (samples, units): the drawn capacity over the case's.
    size: Floats
    #: (samples, the case's loads), and the same by bus.
    load_kw: Floats
    load_kva: Complexes
    output_kva: Complexes
    #: What the grid supplies in the AC power flow, or without losses where that has no solution.
    grid_kva: Complexes
    #: How far the worst bus is outside its band, in p.u., or the worst line over its rating.
    violation: Floats

    @property
    def at_rest(self) -> Flags:
        """Whether the units supply all that is drawn, so that no grid is needed."""
        return np.asarray(np.abs(self.grid_kva) <= _AT_REST * np.abs(self.load_kva.sum(axis=1)))

    @property
    def loss_kw(self) -> Floats:
        return np.asarray((self.grid_kva + self.output_kva.sum(1) - self.load_kva.sum(1)).real)


def _per_unit(case: Case, key: str) -> Floats:
    return np.array([getattr(asset.spec, key) for asset in case.assets], dtype=float)


def responders(case: Case) -> Flags:
    """The case's units that are the columns of a sample's fleet."""
    return np.array([asset.supports for asset in case.assets])


def rooms_kw(case: Case, points: FeederPoints) -> tuple[Floats, Floats]:
    """The headroom and footroom of all the case's units; none for one that does not respond."""
    size, output_kw = points.size * responders(case), points.output_kva.real * responders(case)
    headroom_kw = size * _per_unit(case, "capacity_kw") - output_kw
    return headroom_kw.clip(min=0), (output_kw - size * _per_unit(case, "floor_kw")).clip(min=0)


def draw_on_feeder(
    settings: StudySettings, fleets: Fleets, exchange_kw: Floats | None, numbers: Indices
) -> FeederPoints:
    """For the samples with these numbers, a state in which the grid supplies `exchange_kw`.

    With None it supplies no kvar either, so far as the units can do without it.
    """
    case = settings.case
    assert case is not None
    streams = [np.random.default_rng([settings.seed, number, 1]) for number in numbers.tolist()]
    coins = np.array([stream.random(len(case.assets)) for stream in streams])
    size = np.maximum(coins < 0.5, _per_unit(case, "existing"))
    responds = responders(case)
    size[:, responds] = fleets.capacity_kw / _per_unit(case, "capacity_kw")[responds]
    island, width = case.island(case.assets), 2 + 2 * len(case.assets) + len(case.spec.loads)

    def draw(rows: Indices) -> FeederPoints:
        shares = np.array([streams[row].random(width) for row in rows])
        own_kw = None if exchange_kw is None else exchange_kw[rows]
        return _state(settings, island, size[rows], own_kw, shares)

    best = draw(np.arange(len(numbers)))
    for _ in range(MOST_DRAWS - 1):
        if not len(rows := np.flatnonzero(best.violation > 0)):
            break
        again = draw(rows)
        better = again.violation < best.violation[rows]
        for kept, new in zip(vars(best).values(), vars(again).values(), strict=True):
            kept[rows[better]] = new[better]
    return best


def _state(
    settings: StudySettings, island: Island, size: Floats, wanted_kw: Floats | None, shares: Floats
) -> FeederPoints:
    case = settings.case
    assert case is not None
    feeder = case.feeder
    assert feeder is not None
    islanded, exchange_kw = wanted_kw is None, 0.0 if wanted_kw is None else wanted_kw
    cuts = np.cumsum([1, 1, size.shape[1], size.shape[1]])
    level, reactive, loading, weights, of_loads = np.split(shares, cuts, axis=1)
    most_kw = size * _per_unit(case, "capacity_kw")
    least_kw = size * (_per_unit(case, "floor_kw") + _per_unit(case, "min_output_kw"))
    carried_kw = exchange_kw + np.sum([least_kw, most_kw], axis=2)
    buses, loads = np.eye(len(island.buses)), case.spec.loads
    placed = [buses[feeder.number(load.bus)] * (1 + 1j * load.kvar_per_kw) for load in loads]
    load_kw = _load_kw(settings, carried_kw, level[:, 0], of_loads)
    load_kva = load_kw @ np.array(placed)
    demand_kva = load_kva.sum(axis=1)

    most_kvar = size * _per_unit(case, "reactive_limit_kvar")
    wanted_kvar = demand_kva.imag * (1 if islanded else settings.within("reactive", reactive[:, 0]))
    drawn_kw = least_kw + (most_kw - least_kw) * settings.within("loading", loading)
    at_bus, loss_kva = buses[island.unit_bus], np.zeros(len(size), dtype=complex)
    for _ in range(_LOSS_ROUNDS * (1 + islanded)):
        supply_kw = demand_kva.real + loss_kva.real - exchange_kw
        supply_kvar = wanted_kvar + loss_kva.imag * islanded
        output_kw = _shared(supply_kw, drawn_kw, least_kw, most_kw)
        output_kvar = _shared(supply_kvar, weights * most_kvar, 0 * most_kvar, most_kvar)
        output_kva = output_kw + 1j * output_kvar
        net_kva = load_kva - output_kva @ at_bus
        flow, lossless_kva = power_flow(island, net_kva), net_kva.sum(axis=1)
        grid_kva = np.where(np.isfinite(flow.grid_kva), flow.grid_kva, lossless_kva)
        loss_kva = grid_kva - lossless_kva
    violation = _violation(feeder, np.abs(flow.voltage_pu), np.abs(flow.sent_kva))
    found = FeederPoints(size.copy(), load_kw, load_kva, output_kva, grid_kva, violation)
    return (
        replace(found, violation=np.where(found.at_rest, violation, np.inf)) if islanded else found
    )


def _load_kw(settings: StudySettings, carried_kw: Floats, level: Floats, shares: Floats) -> Floats:
    """The total is within the range `load`, and if possible within what the fleet can balance."""
    peaks_kw = settings.load_peaks_kw
    low_kw, high_kw = carried_kw.clip(*np.multiply(settings.range("load"), peaks_kw.sum()))
    weights = peaks_kw * (1 + _LOAD_SPREAD * (2 * shares - 1))
    return weights * ((low_kw + (high_kw - low_kw) * level) / weights.sum(axis=1))[:, None]


def _shared(total: Floats, drawn: Floats, least: Floats, most: Floats) -> Floats:
    """Move every unit the same share of the way to an end of its range, to add up to `total`."""
    lacking = (total - drawn.sum(axis=1))[:, None]
    way = np.where(lacking > 0, most, least) - drawn
    reach = np.abs(way.sum(axis=1, keepdims=True))
    return drawn + way * np.minimum(np.abs(lacking) / np.maximum(reach, 1e-12), 1)


def _violation(feeder: Feeder, voltage_pu: Floats, sent_kva: Floats) -> Floats:
    rating_kva = feeder.rating_kva + feeder.upgrade_kva
    loading = sent_kva[:, [far for _, far in feeder.ends]] / rating_kva
    band = feeder.spec.min_voltage_pu - voltage_pu, voltage_pu - feeder.spec.max_voltage_pu
    worst = np.column_stack([*band, loading - 1]).max(axis=1)
    return np.where(worst <= 1e-9, 0.0, np.nan_to_num(worst, nan=np.inf))


def one_event(
    case: Case, island: Island, fleets: Fleets, points: FeederPoints, row: int
) -> tuple[Island, OperatingPoints]:
    """One sample as the `phasor` model takes it, from the `island` of all the case's units."""
    present, drawn = np.flatnonzero(points.size[row]), iter(fleets.units(row))
    connections = []
    for n in present.tolist():
        given = island.connections[n]
        unit = replace(next(drawn), name=given.unit.name) if case.assets[n].supports else given.unit
        rating_kva = given.rating_kva * float(points.size[row, n])
        connections.append(replace(given, unit=unit, rating_kva=rating_kva))
    alone = FeederPoints(*(values[row : row + 1] for values in vars(points).values()))
    of_units: Any = alone.output_kva, responders(case)[None], *rooms_kw(case, alone)
    loads = case.loads_on_network(alone.load_kw)
    shares = {key: loads[key] for key in ("whole_load_kva", "armed_share")}
    state = OperatingPoints(alone.load_kva, *(each[:, present] for each in of_units), **shares)
    place = {-1: -1} | {n: new for new, n in enumerate(present.tolist())}
    relays = [replace(each, unit=place[each.unit]) for each in island.relays if each.unit in place]
    return replace(island, connections=connections, relays=relays), state

"""A schedule with its uncertain values changed, each by a factor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.network.power_flow import power_flow
from planner.case.variation import (
    AVAILABILITY,
    LOAD,
    Factors,
    Parameter,
    varied_assets,
    with_varied_entries,
)
from planner.plan.operating_rules import Breach, Excess
from validation.schedules.schedule import Schedule

#: Powers this close, as a share of the unit's capacity, differ only by rounding.
_ROUNDING = 1e-4


def varied_schedule(
    schedule: Schedule, parameters: Sequence[Parameter], factors: Floats
) -> Schedule:
    """Each row with its own factors, given as (rows, parameters), or as (parameters,) for all.

    A network takes one set of devices at a time, so there only the load and the availability may
    differ between rows. `varied_batches` has no such rule.
    """
    (_, varied), *others = varied_batches(schedule, parameters, factors)
    if others:
        raise ValueError("on a network all rows must have the same devices")
    return varied


def varied_batches(
    schedule: Schedule, parameters: Sequence[Parameter], factors: Floats
) -> Iterator[tuple[Indices, Schedule]]:
    """The varied rows in sets that can be simulated together, each with its rows' numbers."""
    factors = np.broadcast_to(factors, (len(schedule), len(parameters)))
    hours = _with_powers(schedule, parameters, factors)
    of_devices = np.array([not each.is_forecast for each in parameters], dtype=bool)
    drawn, kinds = np.unique(np.where(of_devices, factors, 1.0), axis=0, return_inverse=True)
    devices = [
        [(each, x) for each, x in zip(parameters, own, strict=True) if x != 1]
        for own in drawn.tolist()
    ]
    if len(drawn) == 1:
        yield np.arange(len(hours)), _with_devices(hours, devices[0])
    elif not schedule.case.needs_phasor:
        units = [[asset.unit for asset in varied_assets(hours.assets, own)] for own in devices]
        varied_units = np.array(units, dtype=object)[kinds.ravel()]
        yield np.arange(len(hours)), replace(hours, varied_units=varied_units)
    else:
        for kind, own in enumerate(devices):
            rows = np.flatnonzero(kinds == kind)
            broken: dict[str, Any] = {
                key: tuple(replace(each, by=each.by[:, rows]) for each in getattr(hours, key))
                for key in ("broken", "island_broken")
            }
            yield rows, _with_devices(replace(hours.take(rows), **broken), own)


def _with_powers(hours: Schedule, parameters: Sequence[Parameter], factors: Floats) -> Schedule:
    """A plan's own hour after an islanding has the same load and sun, and no grid."""
    varied = _balanced(hours, parameters, factors, has_grid=hours.has_grid)
    if (island := hours.after_islanding()) is None:
        return varied
    island = _balanced(island, parameters, factors, has_grid=False)
    return replace(
        varied,
        island_load_kw=island.load_kw,
        island_output_kva=island.output_kw + 1j * island.reactive_kvar,
        island_planned_kw=island.connected_kw,
        island_broken=(*hours.island_broken, *island.broken),
    )


def _balanced(
    hours: Schedule, parameters: Sequence[Parameter], factors: Floats, *, has_grid: bool
) -> Schedule:
    """The loads, the units' ranges, and the outputs and exchange that then balance them."""
    load = factors[:, [each.key == LOAD for each in parameters]].prod(axis=1)
    size, sun = np.ones((2, *hours.output_kw.shape))
    for each, factor in zip(parameters, factors.T, strict=True):
        if each.key in ("capacity_kw", AVAILABILITY):
            scaled = sun if each.key == AVAILABILITY else size
            scaled[:, [n for _, n in each.places]] *= factor[:, None]
    capacity_kw, least_kw = hours.per_unit("capacity_kw"), hours.per_unit("floor_kw")
    most_kw = np.minimum(sun * hours.available_kw, np.maximum(capacity_kw, hours.available_kw))
    # An output that was out of range already stays so, and still fails.
    within_kw = hours.output_kw.clip(least_kw, hours.available_kw)
    gives_all = hours.available_kw - within_kw <= 10 * _ROUNDING * capacity_kw
    wanted_kw = within_kw + (most_kw - hours.available_kw) * (gives_all & (within_kw > 0))
    short_kw = within_kw - wanted_kw.clip(size * least_kw, size * most_kw)
    supply_kw = (hours.grid_kw + hours.output_kw.sum(axis=1)).clip(min=0)
    total_kw = supply_kw if hours.load_kw is None else hours.load_kw.sum(axis=1)
    lacking_kw = (load - 1) * total_kw + short_kw.sum(axis=1)
    restart_kw = hours.restart_load_kw
    varied = replace(
        hours,
        output_kw=hours.output_kw - short_kw,
        available_kw=size * most_kw,
        floor_kw=size * least_kw if hours.floor_kw is None else hours.floor_kw,
        shed_kw=load * hours.shed_kw,
        restart_load_kw=None if restart_kw is None else load[:, None] * restart_kw,
        load_kw=None if hours.load_kw is None else load[:, None] * hours.load_kw,
    )
    if hours.case.needs_phasor and not hours.phasor_obstacle and lacking_kw.any():
        lacking_kw += _more_losses_kw(hours, varied)
    if has_grid:
        return replace(varied, grid_kw=hours.grid_kw + lacking_kw)
    return _taken_up(varied, lacking_kw, size * capacity_kw)


def _more_losses_kw(planned: Schedule, varied: Schedule) -> Floats:
    """The change in the lines' losses, so far as the schedule's supply includes them."""
    before_kw, after_kw = (
        power_flow(planned.island, each.operating_points.drawn_kva(planned.island)).grid_kva.real
        - each.net_load_kw
        for each in (planned, varied)
    )
    counted = ((planned.grid_kw - planned.net_load_kw) / (np.abs(before_kw) + 1e-9)).clip(0, 1)
    return np.asarray(np.nan_to_num(counted * (after_kw - before_kw)))


def _taken_up(hours: Schedule, lacking_kw: Floats, capacity_kw: Floats) -> Schedule:
    """With no grid the responding units share it by their capacities, each while it has room."""
    assert hours.floor_kw is not None
    rising, weights = lacking_kw[:, None] > 0, capacity_kw * hours.responding
    sign, end_kw = np.where(rising, 1, -1), np.where(rising, hours.available_kw, hours.floor_kw)
    room_kw, taken_kw = (sign * (end_kw - hours.output_kw)).clip(min=0), np.zeros(weights.shape)

    def shares_kw(able: Flags | bool) -> Floats:
        left_kw = (np.abs(lacking_kw) - taken_kw.sum(axis=1))[:, None]
        return np.asarray(left_kw * weights * able / (weights * able).sum(1)[:, None].clip(1e-9))

    for _ in hours.assets:
        taken_kw = np.minimum(taken_kw + shares_kw(taken_kw < room_kw), room_kw)
    beyond_kw, allowed_kw = shares_kw(True), _ROUNDING * capacity_kw.T
    rules = {
        "{name} must give {by} kW more than is available, to supply the island": rising,
        "{name} must turn down {by} kW more than it can, to balance the island": ~rising,
    }
    excesses = (Excess(x, hours.names, (beyond_kw * way).T, allowed_kw) for x, way in rules.items())
    return replace(
        hours,
        output_kw=hours.output_kw + sign * (taken_kw + beyond_kw),
        # The batteries' levels stay as planned.
        connected_kw=hours.output_kw,
        broken=(*hours.broken, *Breach.among(excesses)),
    )


def _with_devices(hours: Schedule, factors: Factors) -> Schedule:
    if not factors:
        return hours
    assets = tuple(varied_assets(hours.assets, factors))
    return replace(hours, case=with_varied_entries(hours.case, factors), assets=assets)

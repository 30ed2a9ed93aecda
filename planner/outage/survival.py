"""How many whole hours an island serves its critical loads, from each start.

Each answer is that of a linear program, which `planner/model/outage.py` states. Two exact methods
find it far sooner: a recursion for one battery and one tank, and augmenting paths for the rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.outage.outages import Outages
from planner.outage.resources import TRACE_KWH, Resources, alike, resources_of


def survived_h(
    outages: Outages,
    level_kwh: Floats,
    built: Flags | Floats,
    upgraded: Flags | Floats,
    most_h: int,
    *,
    whole_banks: bool = False,
) -> Indices:
    """Up to `most_h` hours from each start, with the levels (assets, starts).

    `built` may be a share of each asset. Copies at equal levels form the grid together, and so do
    any others if `whole_banks`.
    """
    shares = np.asarray(built, dtype=float)
    tanks = alike(outages, outages.tanks, shares, level_kwh[:, :0])
    batteries = alike(outages, outages.batteries, shares, level_kwh)
    resources = resources_of(outages, shares, upgraded, tanks, batteries)
    level_kwh = (batteries @ np.nan_to_num(level_kwh)).clip(0, resources.size_kwh[:, None])

    unformed = np.asarray(~outages.forming[(shares > 0) & ~outages.batteries].any(axis=0))
    least_kwh = batteries @ (shares * outages.per_asset("least_level_kwh"))
    formers = [[n] for n in np.flatnonzero(least_kwh).tolist()]
    if whole_banks:
        formers = [np.flatnonzero(batteries[:, b].any(1)).tolist() for b in outages.forming_banks]
    formers = [each for each in formers if each and unformed.any()] or [[]]

    starts = outages.starts
    found = _hours_until(unformed | (resources.surplus_kw < 0).any(axis=0), starts, most_h)
    for former in formers:
        kept_kwh = np.zeros(resources.kept_kwh.shape)
        kept_kwh[former] = least_kwh[former, None] * unformed
        able = outages.forming[batteries[former].any(axis=0)].any(axis=0)
        limit_h = _hours_until(unformed & ~able, starts, most_h)
        limit_h *= (level_kwh >= kept_kwh[:, starts] - TRACE_KWH).all(axis=0)
        if (rest := found < limit_h).any():
            island = replace(resources, kept_kwh=kept_kwh)
            lasts_h = _exactly(island, starts[rest], level_kwh[:, rest], limit_h[rest])
            found[rest] = np.maximum(found[rest], lasts_h)
    return found


def _hours_until(marked: Flags, starts: Indices, most_h: int) -> Indices:
    hours = np.append(np.flatnonzero(marked), len(marked) + most_h)
    return np.minimum(hours[np.searchsorted(hours, starts)] - starts, most_h)


def _exactly(island: Resources, starts: Indices, level_kwh: Floats, limit_h: Indices) -> Indices:
    if len(island.near) == 0 and len(island.fuel_kwh) <= 1 and len(island.size_kwh) <= 1:
        return _by_recursion(island, starts, level_kwh.sum(axis=0), limit_h)
    from planner.outage.augmenting_paths import by_augmenting_paths  # Numba is slow to import

    return by_augmenting_paths(island, starts, level_kwh, limit_h)


def _by_recursion(
    island: Resources, starts: Indices, level_kwh: Floats, limit_h: Indices
) -> Indices:
    """Dynamic programming for at most one battery and one tank, on one bus.

    The least fuel with which the battery reaches a level is convex in it, and has three slopes.
    A first part needs no more fuel. A second needs the machine to take over from the battery, at
    η for each kWh. A third needs the machine to charge it, at 1/η. Each part's top is carried on.
    """
    eta, size_kwh = island.efficiency.prod(), island.size_kwh.sum()
    surplus_kw, discharge_kw = island.surplus_kw[0], island.discharge_kw.sum(axis=0)
    machine_kw, kept_kwh = island.machine_kw.sum(axis=0), island.kept_kwh.sum(axis=0)
    least_kw = surplus_kw.clip(-discharge_kw, island.charge_kw.sum())
    most_kw = np.minimum(surplus_kw + machine_kw, island.charge_kw.sum())
    stored_kw = np.array([least_kw, np.maximum(least_kw, most_kw.clip(max=0)), most_kw])
    gain_kwh = np.where(stored_kw > 0, stored_kw * eta, stored_kw / eta)
    forced_kwh = (-surplus_kw - discharge_kw).clip(min=0)
    forced_kwh[forced_kwh > machine_kw + TRACE_KWH] = np.inf

    found, going, hour = limit_h.copy(), np.arange(len(starts)), starts.copy()
    tops_kwh, fuel_kwh = np.tile(level_kwh, (3, 1)), np.full(len(starts), island.fuel_kwh.sum())

    def reach(floor_kwh: Floats) -> None:
        short_kwh = np.maximum(floor_kwh - tops_kwh, 0)
        fuel_kwh[:] -= (short_kwh[0] - short_kwh[1]) * eta + (short_kwh[1] - short_kwh[2]) / eta
        fuel_kwh[short_kwh[2] > TRACE_KWH] = -np.inf
        tops_kwh[:] += short_kwh

    battery_forms = kept_kwh.any()
    for passed_h in range(limit_h.max()):
        floor_kwh = kept_kwh[hour]
        if battery_forms:
            reach(floor_kwh)
        np.minimum(tops_kwh + gain_kwh.take(hour, axis=1), size_kwh, out=tops_kwh)
        fuel_kwh -= forced_kwh[hour]
        reach(floor_kwh)
        if (dark := fuel_kwh < -TRACE_KWH).any():
            found[going[dark]] = np.minimum(passed_h, limit_h[going[dark]])
            going, hour = going[~dark], hour[~dark]
            tops_kwh, fuel_kwh = tops_kwh[:, ~dark], fuel_kwh[~dark]
            if not len(going):
                break
        hour += 1
    return found

"""How many whole hours an island serves its critical loads, from each start.

Each answer is that of a linear program, which `planner/model/islanding/outage.py` states.
Shortest augmenting paths find the same far sooner.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from planner.outage.flow_network import TRACE_KWH, alike, empty_flow, zone_balance
from planner.outage.outages import Outages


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
    balance = zone_balance(outages, shares, upgraded)
    size_kwh = batteries @ (shares * outages.usable_kwh)
    level_kwh = np.nan_to_num(level_kwh) - (shares * outages.per_asset("empty_kwh"))[:, None]
    level_kwh = (batteries @ level_kwh).clip(0, size_kwh[:, None])

    unformed = np.asarray(~outages.forming[(shares > 0) & ~outages.batteries].any(axis=0))
    least_kwh = batteries @ (shares * outages.forming_kwh)
    formers = [[n] for n in np.flatnonzero(least_kwh).tolist()]
    if whole_banks:
        formers = [np.flatnonzero(batteries[:, b].any(1)).tolist() for b in outages.forming_banks]
    formers = [each for each in formers if each and unformed.any()] or [[]]

    starts = outages.starts
    found = _hours_until(unformed | (balance[0] < 0).any(axis=0), starts, most_h)
    for former in formers:
        kept_kwh = np.zeros((len(batteries), len(unformed)))
        kept_kwh[former] = least_kwh[former, None] * unformed
        able = outages.forming[batteries[former].any(axis=0)].any(axis=0)
        limit_h = _hours_until(unformed & ~able, starts, most_h)
        limit_h *= (level_kwh >= kept_kwh[:, starts] - TRACE_KWH).all(axis=0)
        if (rest := found < limit_h).any():
            from planner.outage.augmenting_paths import hours_lasted  # Numba loads slowly

            flow = empty_flow(outages, balance, tanks * shares, batteries * shares, kept_kwh)
            lasts_h = hours_lasted(flow, starts[rest], level_kwh.T[rest].copy(), limit_h[rest])
            found[rest] = np.maximum(found[rest], lasts_h)
    return found


def _hours_until(marked: Flags, starts: Indices, most_h: int) -> Indices:
    hours = np.append(np.flatnonzero(marked), len(marked) + most_h)
    return np.minimum(hours[np.searchsorted(hours, starts)] - starts, most_h)

"""The search for the greatest exchange that an hour can lose, in any model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dynamics.arrays import Floats, Indices
from validation.schedules.schedule import Schedule
from validation.verify.judging import greatest_usage

_SEARCH_STEPS = 20
_SHARES_OF_SHED = (1.0, 0.8, 0.6, 0.9, 0.7, 0.4, 0.2, 0.0)

#: For some of the hours, each at a size of exchange: the greatest share of any limit that is used.
Usage = Callable[[Indices, Floats], Floats]


def secure_on_one_bus_kw(schedule: Schedule, guess_kw: Floats) -> Floats:
    """The greatest exchange, in the scheduled direction, that each hour can lose in `limited`."""

    def usage(at: Indices, trial_kw: Floats) -> Floats:
        return greatest_usage(replace(schedule.take(at), grid_kw=trial_kw), False)[0]

    return nearest_secure_kw(usage, schedule.grid_kw, schedule.shed_kw, guess_kw)


def greatest_secure_kw(usage: Usage, most_kw: Floats, guess_kw: Floats) -> Floats:
    """Each value returned was itself simulated and found secure. NaN means that 0 is not."""
    low_kw, high_kw = np.zeros(len(most_kw)), most_kw.copy()
    low, high = usage(np.arange(len(most_kw)), low_kw), np.full(len(most_kw), np.inf)
    hopeless = ~(low <= 1)
    at = np.flatnonzero(~hopeless)
    trial_kw = round_down(np.minimum(high_kw, guess_kw * (1 - 1e-5)))[at]
    for step in range(_SEARCH_STEPS):
        if not len(at):
            break
        found = usage(at, trial_kw)
        for end_kw, end, moved in ((low_kw, low, found <= 1), (high_kw, high, found > 1)):
            end_kw[at[moved]], end[at[moved]] = trial_kw[moved], found[moved]
        at = at[(low[at] < 0.999) & (high_kw[at] - low_kw[at] > 1e-3 * high_kw[at] + 2e-3)]
        # Metrics are nearly linear in the exchange; halving keeps a corner from stalling that.
        share = (0.9995 - low[at]) / (high[at] - low[at])
        share = np.where((share > 0) & (step % 3 < 2), share, 0.5)
        trial_kw = round_down(low_kw[at] + share * (high_kw[at] - low_kw[at]))
    return np.where(hopeless, np.nan, low_kw)


def nearest_secure_kw(
    usage: Usage, exchange_kw: Floats, shed_kw: Floats, guess_kw: Floats
) -> Floats:
    """The secure exchange that is nearest to each of these; NaN if none was found.

    `usage` takes an import as positive. With nothing armed the search starts from no exchange.
    Armed loads are a disturbance themselves, so it then starts from an import that they offset.
    """
    start_kw, at = np.zeros(len(shed_kw)), np.flatnonzero(shed_kw > 0)
    for share in _SHARES_OF_SHED:
        if len(at):
            start_kw[at] = round_down(share * shed_kw[at])
            at = at[~(usage(at, start_kw[at]) <= 1)]
    sign = np.where(exchange_kw < start_kw, -1.0, 1.0)
    further_kw = greatest_secure_kw(
        lambda rows, size_kw: usage(rows, start_kw[rows] + sign[rows] * size_kw),
        np.abs(exchange_kw - start_kw),
        guess_kw,
    )
    return (start_kw + sign * further_kw).round(3) + 0.0


def round_down(size_kw: Floats) -> Floats:
    return np.floor(size_kw * 1000) / 1000

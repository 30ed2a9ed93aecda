"""A unit's parameters from what its maker publishes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dynamics.arrays import Floats
from dynamics.response import Response
from dynamics.simulation import simulate_limited
from dynamics.units import Fleets, Unit

#: A set has recovered once it stays within this share of the nominal frequency.
RECOVERY_BAND = 0.005
_GAINS = np.geomspace(0.01, 1000, 61)


class UnreachableDipError(ValueError):
    """No stable gain gives the dip. `dips` is the range that they give, or None if none settles."""

    def __init__(self, dips: tuple[float, float] | None) -> None:
        super().__init__(f"stable governors give dips in the range {dips}")
        self.dips = dips


def inertia_s(inertia_kg_m2: float, speed_rpm: float, capacity_kw: float) -> float:
    """M = J·ω²/P."""
    return inertia_kg_m2 * (speed_rpm * math.pi / 30) ** 2 / (1000 * capacity_kw)


def forming_droop(droop: float, filter_s: float) -> dict[str, float]:
    """The VSM that is the same as a grid-forming droop converter with a filter on its power."""
    return {"inertia_s": filter_s / droop, "damping": 1 / droop, "time_constant_s": 0.0}


def load_acceptance(
    genset: Unit,
    gains: Floats,
    load_step: float,
    frequency_hz: float,
    time_s: Floats | None = None,
) -> Response:
    """The set alone and isochronous, given a share of its capacity from no load, for each gain."""
    alone = Fleets.of([replace(genset, droop=0.0)], np.ones((len(gains), 1)))
    return simulate_limited(
        replace(alone, governor_gain=gains[:, None]),
        np.full(len(gains), load_step * genset.capacity_kw),
        alone.capacity_kw,
        np.zeros((len(gains), 1)),
        frequency_hz,
        0.0,
        time_s,
    )


@lru_cache(maxsize=256)
def governor_gain(genset: Unit, load_step: float, dip: float, frequency_hz: float) -> float:
    """The least gain at which the load step gives this dip, as a share of the nominal frequency."""

    def dips(gains: Floats) -> Floats:
        return load_acceptance(genset, gains, load_step, frequency_hz).metrics[:, 0] / frequency_hz

    gains, found = _GAINS, dips(_GAINS)
    if np.isnan(found).all():
        raise UnreachableDipError(None)
    # The range ends where the set stalls or hunts, which is between two of these gains.
    for _ in range(3):
        edges = np.flatnonzero(np.diff(np.isnan(found)))
        between = np.geomspace(gains[edges], gains[edges + 1], 6)[1:-1].ravel()
        gains, found = np.append(gains, between), np.append(found, dips(between))
        gains, found = np.sort(gains), found[np.argsort(gains)]
    crossings = np.flatnonzero((found[:-1] >= dip) & (found[1:] <= dip))
    if not len(crossings):
        raise UnreachableDipError((float(np.nanmin(found)), float(np.nanmax(found))))
    low, high = gains[crossings[0] : crossings[0] + 2]
    while high > 1.00001 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if dips(np.array([middle]))[0] < dip else (middle, high)
    return float(low)


def recovery_s(genset: Unit, load_step: float, frequency_hz: float) -> float:
    """How long after the load step the frequency is last outside `RECOVERY_BAND`."""
    time_s = np.geomspace(0.01, 1000, 3000)
    gain = np.array([genset.governor_gain])
    deviation_hz = load_acceptance(genset, gain, load_step, frequency_hz, time_s).deviation_hz[0]
    return float(time_s[~(np.abs(deviation_hz) <= RECOVERY_BAND * frequency_hz)].max(initial=0))

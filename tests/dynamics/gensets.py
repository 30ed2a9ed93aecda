"""The genset of the check values, and seeded random events of fleets with gensets."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynamics import Connection, Island, Line, Unit
from dynamics.island import OperatingPoints
from dynamics.reference.clipped_system import ClippedSystem, reference_metrics
from dynamics.simulation import simulate, simulate_limited
from dynamics.units import Fleets
from tests.fleets import random_unit

GENSET = Unit(name="genset", control="diesel", capacity_kw=500, inertia_s=1.4)
ISOCHRONOUS = replace(GENSET, droop=0)
BATTERY = Unit(name="battery", control="vsm", capacity_kw=200, inertia_s=4, damping=20)


class Event(NamedTuple):
    """At 60 Hz, with all of each unit's capacity available."""

    units: list[Unit]
    output_kw: list[float]
    lost_kw: float

    @property
    def headroom_kw(self):
        return [unit.capacity_kw - kw for unit, kw in zip(self.units, self.output_kw, strict=True)]

    def limited(self, window_s=0.1, time_s=None, relays=()):
        rows = (self.lost_kw, self.headroom_kw, self.output_kw)
        arrays = (np.array([row], dtype=float) for row in rows)
        return simulate_limited(Fleets.of(self.units), *arrays, 60, window_s, time_s, relays=relays)

    def reference(self, window_s=0.1):
        rooms_kw = self.headroom_kw, self.output_kw
        system = ClippedSystem(self.units, self.lost_kw, *rooms_kw, frequency_hz=60)
        return reference_metrics(system, 60, window_s)

    def phasor(self, line_ohm, load_kvar=0.0, stiffness=1.0, time_s=None, relays=()):
        """With the load at the tie, and the units at the far end of one line."""
        connections = [
            Connection(unit=unit, bus="far", rating_kva=stiffness * unit.capacity_kw / 0.8)
            for unit in self.units
        ]
        island = Island(
            frequency_hz=60,
            voltage_kv=0.48,
            grid_bus="tie",
            lines=[Line("tie", "far", line_ohm.real, line_ohm.imag)],
            connections=connections,
            relays=relays,
        )
        output_kw = np.array([self.output_kw], dtype=float)
        point = OperatingPoints(
            load_kva=np.array([[output_kw.sum() + self.lost_kw + 1j * load_kvar, 0]]),
            output_kva=output_kw + 0j,
            responding=np.ones(output_kw.shape, dtype=bool),
            headroom_kw=np.array([self.headroom_kw], dtype=float),
            footroom_kw=output_kw,
        )
        return simulate(island, point, time_s=time_s)


def scaled(response, share):
    """The response of an engine that misreads every metric by this factor."""
    wrong = {key: share * getattr(response, key) for key in ("metrics", "signed_metrics")}
    return replace(response, **wrong)


def random_genset(rng, isochronous):
    lags = ("t1_s", "t2_s", "t3_s", "t4_s", "t5_s", "t6_s")
    return replace(
        GENSET,
        capacity_kw=rng.uniform(100, 800),
        inertia_s=rng.uniform(0.8, 3),
        droop=0 if isochronous else rng.uniform(0.03, 0.07),
        governor_gain=rng.uniform(5, 18),
        dead_time_s=rng.uniform(0.01, 0.05),
        **{key: getattr(GENSET, key) * rng.uniform(0.7, 1.3) for key in lags},
    )


def random_event(seed):
    """One to three gensets, in droop, isochronous or both, with up to three other units."""
    rng = np.random.default_rng(seed)
    share = (0, 1, 0.5)[seed % 3]
    units = [random_genset(rng, rng.random() < share) for _ in range(rng.integers(1, 4))]
    for kind in rng.choice(["synchronous", "droop", "vsm"], rng.integers(0, 4)):
        units.append(random_unit(rng, str(kind), rng.random() < 0.2))
    for n, unit in enumerate(units):
        if unit.control != "vsm" and unit.droop and rng.random() < 0.4:
            units[n] = replace(units[n], deadband_hz=rng.uniform(0.01, 0.2))
        if rng.random() < 0.3:
            units[n] = replace(units[n], overload=rng.uniform(1.02, 1.2))
    capacity_kw = np.array([unit.capacity_kw for unit in units])
    output_kw = capacity_kw * rng.uniform(-0.1, 1.1, len(units)).clip(0, 1)
    return Event(units, output_kw.tolist(), capacity_kw.sum() * rng.uniform(-0.3, 0.3))

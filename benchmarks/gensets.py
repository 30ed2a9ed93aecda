"""A year with gensets in the compiled engine, against LSODA and python-control hour by hour."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.timing import Row, cpu_s, timed
from dynamics import FullModel, Unit
from dynamics.arrays import Floats
from dynamics.linear.batch import simulate_linear
from dynamics.reference.clipped_system import ClippedSystem, reference_metrics
from dynamics.simulation import simulate_limited
from dynamics.units import Fleets

_FREQUENCY_HZ, _WINDOW_S = 60, 0.1


@dataclass(frozen=True)
class Hours:
    """Arrays are (hours, units), but for the loss."""

    fleets: Fleets
    lost_kw: Floats
    output_kw: Floats
    headroom_kw: Floats
    footroom_kw: Floats

    def limited(self) -> Floats:
        rooms_kw = self.headroom_kw, self.footroom_kw
        return simulate_limited(
            self.fleets, self.lost_kw, *rooms_kw, _FREQUENCY_HZ, _WINDOW_S, output_kw=self.output_kw
        ).metrics

    def linear(self) -> Floats:
        found = simulate_linear(self.fleets, _FREQUENCY_HZ, _WINDOW_S, output_kw=self.output_kw)
        return found.metrics * np.abs(self.lost_kw)[:, None]

    def in_lsoda(self, hour: int) -> Floats:
        running = self.fleets.capacity_kw[hour] > 0
        powers_kw = (self.headroom_kw, self.footroom_kw, self.output_kw)
        headroom_kw, footroom_kw, output_kw = (kw[hour, running].tolist() for kw in powers_kw)
        units, lost_kw = self.fleets.units(hour), float(self.lost_kw[hour])
        system = ClippedSystem(units, lost_kw, headroom_kw, footroom_kw, output_kw, _FREQUENCY_HZ)
        metrics = reference_metrics(system, _FREQUENCY_HZ, _WINDOW_S)
        return metrics.as_array() if metrics else np.full(3, np.nan)

    def in_python_control(self, hour: int) -> Floats:
        output_kw = self.output_kw[hour, self.fleets.capacity_kw[hour] > 0]
        model = FullModel(self.fleets.units(hour), _FREQUENCY_HZ, output_kw)
        return model.metrics(self.lost_kw[hour], _WINDOW_S).as_array()


def genset_hours(count: int, droop: float) -> Hours:
    """Hours that all differ: one or two gensets, a battery that forms the grid, and PV."""
    rng, diesel = np.random.default_rng(1), {"control": "diesel", "droop": droop, "overload": 1.1}
    inverter = {"control": "droop", "droop": 0.05, "time_constant_s": 0.2, "deadband_hz": 0.036}
    units = [
        Unit(name="large", capacity_kw=500, inertia_s=1.4, **diesel),
        Unit(name="small", capacity_kw=300, inertia_s=1.0, governor_gain=12, **diesel),
        Unit(name="battery", control="vsm", capacity_kw=150, inertia_s=2, damping=20),
        Unit(name="pv", capacity_kw=300, **inverter),
    ]
    running = np.ones((count, 4))
    running[:, 1] = rng.random(count) < 0.5
    fleets = Fleets.of(units, running)
    available_kw = fleets.capacity_kw.copy()
    available_kw[:, 3] *= rng.uniform(-0.8, 1, count).clip(0)
    output_kw = available_kw * rng.uniform([0.3, 0.3, -0.8, 0.8], [0.75, 0.9, 0.9, 1], (count, 4))
    footroom_kw = output_kw + available_kw * [0, 0, 1, 0]
    lost_kw = rng.uniform(20, 140, count) * rng.choice([1, -1], count, p=[0.8, 0.2])
    return Hours(fleets, lost_kw, output_kw, available_kw - output_kw, footroom_kw)


def greatest_difference(found: Floats, expected: Floats) -> float:
    """As a share. It is infinite where only one of the two has lost the island, or has a 0."""
    differ = (found != expected) & ~(np.isnan(found) & np.isnan(expected))
    with np.errstate(divide="ignore"):
        shares = np.abs(found[differ] / expected[differ] - 1)
    return float(np.nan_to_num(shares, nan=np.inf, posinf=np.inf).max(initial=0.0))


def _compare(batch: Callable[[], Floats], one: Callable[[int], Floats], looped: int) -> Row:
    one(0)  # loads SciPy and python-control
    expected, loop_s = timed(lambda: np.array([one(hour) for hour in range(looped)]), clock=cpu_s)
    found, seconds = timed(batch, clock=cpu_s)
    return {
        "Each, ms": f"{1e3 * seconds / len(found):.2f}",
        "Loop, ms": f"{1e3 * loop_s / looped:.1f}",
        "Ratio": f"{loop_s / looped / (seconds / len(found)):.0f}",
        "Greatest difference": f"{greatest_difference(found[:looped], expected):.0e}",
    }


def year_with_gensets(count: int = 8760, looped: int = 100) -> Iterator[Row]:
    """8,760 different hours, in processor time on one core. Each loop is timed on 100 of them."""
    genset_hours(1, 0.05).limited()  # loads the compiled code
    for mode, droop in (("droop", 0.05), ("isochronous", 0.0)):
        year = genset_hours(count, droop)
        for what, batch, one in (
            ("`limited` against LSODA", year.limited, year.in_lsoda),
            ("`simulated` against python-control", year.linear, year.in_python_control),
        ):
            yield {"Run": f"{what}, {mode}"} | _compare(batch, one, looped)

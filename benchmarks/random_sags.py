"""Seeded random sags on feeders with motors, and whether their verdicts hang on the numerics."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.random_islands import random_island, random_kinds
from benchmarks.timing import Row
from dynamics import Limits, Unit
from dynamics.branches import Transformer
from dynamics.events.actions import Event
from dynamics.events.kinds import islanding
from dynamics.events.limits import VoltageLimits, limits_of
from dynamics.events.verdict import failures, names_in, usage
from dynamics.island import Island, OperatingPoints
from dynamics.loads import MOTORS, load_devices
from dynamics.simulation import TOLERANCE, simulate

LIMITS = Limits(3, 12, 1.5)
#: The endings that a fault of the numerics would cause. The equations always have a root.
NUMERICAL = {"voltage_collapse", "unsettled"}


def random_sag(seed: int) -> tuple[Island, OperatingPoints, Event]:
    """A third have a lone, well loaded battery, whose limit gives the network several roots."""
    rng = np.random.default_rng([seed, 3])
    lone = seed % 3 == 0
    kinds = ["forming", "none"] if lone else random_kinds(seed, following=True)
    island, point = random_island(seed, kinds)
    connections = list(island.connections)
    for n, each in enumerate(connections):
        unit = each.unit
        if unit.is_machine and rng.random() < 0.5:
            keys = {"name": unit.name, "capacity_kw": unit.capacity_kw, "overload": 1.1}
            unit = Unit(control="diesel", inertia_s=rng.uniform(1.5, 4), **keys)
        connections[n] = replace(
            each,
            unit=unit,
            roll_off_slope=rng.choice([0, 2]),
            current_limit_pu=rng.uniform(1.1, 1.2 if lone else 2),
            cease_above_pu=rng.choice([np.inf, 1.1]),
        )
    loads = [
        device
        for bus in island.buses
        for device in load_devices(
            f"load {bus}",
            bus,
            motor_share=rng.uniform(0, 0.2 if seed % 6 == 0 else 0.7) * (rng.random() < 0.7),
            motor=MOTORS["fan" if rng.random() < 0.7 else "compressor"],
            impedance_share=rng.uniform(0, 0.1 if seed % 6 == 0 else 0.6),
            dropout_pu=rng.choice([0, 0, 0, 0, 0.5]),
        )
    ]
    load_kw = point.load_kva.real.sum()
    size = (rng.uniform(1.5, 4) * load_kw, 0.055, 6, rng.uniform(0.98, 1.03))
    island = replace(
        island,
        voltage_kv=11,
        grid_bus="utility",
        lines=[Transformer("utility", "0", 0.4, *size), *island.lines],
        connections=connections,
        loads=loads,
        short_circuit_kva=rng.choice([np.inf, rng.uniform(10, 100) * load_kw]),
        shed_delay_s=rng.uniform(0.05, 0.3),
    )
    more_kw = 0.3 * island.units[0].capacity_kw * lone
    load_kva = np.insert(point.load_kva * (1 + more_kw / load_kw), 0, 0, axis=1)
    armed = (rng.random(load_kva.shape) < 0.2) & (rng.random() < 0.3)
    point = replace(point, load_kva=load_kva, armed_kva=load_kva * armed)
    jump_deg = rng.uniform(-25, 25) * (rng.random() < 0.5)
    return island, point, islanding(island, rng.uniform(0, 0.95), jump_deg, rng.uniform(0.02, 0.2))


def verdict(seed: int, tolerance: float = TOLERANCE) -> tuple[str, float, bool]:
    """Why it fails, the greatest share that it uses of a limit, and whether on a second root."""
    island, point, event = random_sag(seed)
    limits = limits_of(island, LIMITS, VoltageLimits())
    found = simulate(island, point, event, limits=limits, tolerance=tolerance)
    return failures(island, found, limits)[0], usage(found, limits).max(), found.other_root[0]


def thousand_sags() -> list[Row]:
    """Each of 1,000 random sags at the usual tolerance, and at a hundredth of it."""
    count: Counter[str] = Counter()
    for seed in range(1000):
        (usual, _, other_root), (tight, _, _) = verdict(seed), verdict(seed, TOLERANCE / 100)
        count["Fail" if usual else "Pass"] += 1
        count["Fail only on a second root"] += bool(usual and other_root)
        count["Numerical failures"] += bool((names_in(usual) | names_in(tight)) & NUMERICAL)
        count["Verdict changes"] += bool(usual) != bool(tight)
    return [{key: f"{value:,}" for key, value in count.items()}]

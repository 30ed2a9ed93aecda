"""Seeded random radial feeders, each with one event, for comparing `phasor` with ANDES."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dynamics import Unit
from dynamics.branches import Line
from dynamics.island import Connection, Island, OperatingPoints

KINDS = ("machine", "forming", "droop", "vsm", "none")


def _unit(rng: np.random.Generator, kind: str, name: str) -> Unit:
    between = rng.uniform
    swing = {"inertia_s": between(4, 14)}
    control, parameters = {
        "machine": (
            "synchronous",
            swing
            | {"damping": between(0.5, 2), "droop": between(0.03, 0.06)}
            | {"turbine_fraction": between(0.15, 0.4), "time_constant_s": between(1, 7)},
        ),
        "forming": ("vsm", swing | {"damping": between(20, 60)}),
        "droop": ("droop", {"droop": between(0.03, 0.06), "time_constant_s": between(0, 0.3)}),
        "vsm": ("vsm", swing | {"damping": between(5, 30), "time_constant_s": between(0.05, 0.3)}),
        "none": ("none", {}),
    }[kind]
    return Unit(name=name, control=control, capacity_kw=between(100, 300), **parameters)


def _connection(rng: np.random.Generator, unit: Unit, bus: str) -> Connection:
    typical = Connection(unit=unit, bus=bus, rating_kva=unit.capacity_kw)
    varied = (
        *("xd_pu", "xq_pu", "xd_transient_pu", "xq_transient_pu", "x_subtransient_pu"),
        *("td_transient_s", "td_subtransient_s", "tq_transient_s", "tq_subtransient_s"),
        *("voltage_droop", "exciter_gain", "exciter_lead_s", "exciter_lag_s", "exciter_field_s"),
    )
    data = {key: getattr(typical, key) * rng.uniform(0.8, 1.2) for key in varied}
    return Connection(unit=unit, bus=bus, rating_kva=unit.capacity_kw / rng.uniform(0.8, 1), **data)


def random_island(
    seed: int, kinds: Sequence[str], buses: int | None = None
) -> tuple[Island, OperatingPoints]:
    """A unit of each of `kinds`. The feeder's total length does not grow with its buses.

    The units, their schedule and the total load depend on the seed alone.
    """
    rng, layout = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    buses = buses or int(layout.integers(3, 16))
    lines = [
        Line(
            f"{layout.integers(max(0, n - 3), n)}",
            f"{n}",
            *layout.uniform((0.02, 0.02), (0.1, 0.1)) / buses,
        )
        for n in range(1, buses)
    ]
    units = [_unit(rng, kind, f"{kind}{n}") for n, kind in enumerate(kinds)]
    island = Island(
        frequency_hz=float(rng.choice([50, 60])),
        voltage_kv=0.4,
        grid_bus="0",
        lines=lines,
        connections=[_connection(rng, unit, f"{int(rng.random() * buses)}") for unit in units],
    )
    capacity_kw = np.array([unit.capacity_kw for unit in units])
    output_kva = capacity_kw * (
        rng.uniform(0.3, 0.6, len(units)) + 1j * rng.uniform(0, 0.2, len(units))
    )
    forms = np.array([unit.forms_grid for unit in units])
    lost_kva = capacity_kw[forms].sum() * complex(
        rng.choice([-1, 1]) * rng.uniform(0.08, 0.2), rng.uniform(-0.05, 0.25)
    )
    load_kva = (output_kva.sum() + lost_kva) * layout.dirichlet(np.ones(buses))
    # Converters that follow the grid have so little room that many meet their limit.
    room = np.where(forms, 1.0, rng.uniform(0.02, 0.3, len(units)))
    rooms_kw = room * (capacity_kw - output_kva.real), room * output_kva.real
    responding = np.array([unit.control != "none" for unit in units])
    event = load_kva, output_kva, responding, *rooms_kw
    return island, OperatingPoints(*(values[None] for values in event))


def random_kinds(seed: int, following: bool) -> list[str]:
    """One to three units that form the grid, and one or two that do not if `following`."""
    rng = np.random.default_rng([seed, 2])
    others = rng.choice(KINDS[2:], rng.integers(1, 3)) if following else []
    return [*map(str, rng.choice(KINDS[:2], rng.integers(1, 4))), *map(str, others)]

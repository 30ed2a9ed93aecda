"""The metrics of a single islanding, in the `limited` and the `phasor` model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dynamics.island import Island, OperatingPoints
from dynamics.metrics import Metrics
from dynamics.simulation import simulate, simulate_limited
from dynamics.units import Fleets, Unit


def limited_metrics(
    units: Sequence[Unit],
    lost_kw: float,
    frequency_hz: float,
    *,
    headroom_kw: Sequence[float],
    footroom_kw: Sequence[float],
    rocof_window_s: float = 0.1,
    shed_kw: float = 0.0,
    shed_delay_s: float = 0.0,
) -> Metrics | None:
    """The metrics when each unit can rise and fall only so far; None if the island is lost.

    A diesel's output before the event is its footroom. `shed_kw` drops after `shed_delay_s`.
    """
    found = simulate_limited(
        Fleets.of(units),
        np.array([lost_kw], dtype=float),
        np.array([headroom_kw], dtype=float),
        np.array([footroom_kw], dtype=float),
        frequency_hz,
        rocof_window_s,
        shed_kw=shed_kw,
        shed_delay_s=shed_delay_s,
    )
    return Metrics(*found.metrics[0].tolist()) if found.settled[0] else None


@dataclass(frozen=True)
class PhasorMetrics(Metrics):
    """The frequency metrics, the kW + j kvar that were lost, and the extremes over all buses."""

    lost_kva: complex
    min_voltage_pu: float
    max_voltage_pu: float
    min_settled_voltage_pu: float
    max_settled_voltage_pu: float


def phasor_metrics(
    island: Island,
    load_kva: Mapping[str, complex],
    output_kva: Mapping[str, complex],
    *,
    headroom_kw: Mapping[str, float] | None = None,
    footroom_kw: Mapping[str, float] | None = None,
    rocof_window_s: float = 0.1,
) -> PhasorMetrics | None:
    """Open the tie of a feeder, and return what follows; None if the island is lost.

    `load_kva` is the kW + j kvar drawn at each bus, and `output_kva` what each unit gives before
    the event. A unit that `output_kva` leaves out is off. A unit can rise to its capacity and fall
    to 0 kW, unless `headroom_kw` or `footroom_kw` names it.
    """
    names, headroom_kw, footroom_kw = (
        island.names,
        headroom_kw or {},
        footroom_kw or {},
    )
    _require_known("bus", load_kva, island.buses)
    _require_known("unit", [*output_kva, *headroom_kw, *footroom_kw], names)
    outputs = [(unit, complex(output_kva.get(unit.name, 0))) for unit in island.units]
    point = OperatingPoints(
        load_kva=np.array([[load_kva.get(bus, 0) for bus in island.buses]], dtype=complex),
        output_kva=np.array([[kva for _, kva in outputs]], dtype=complex),
        responding=np.array([[name in output_kva for name in names]], dtype=bool),
        headroom_kw=np.array(
            [[headroom_kw.get(u.name, u.capacity_kw - kva.real) for u, kva in outputs]]
        ),
        footroom_kw=np.array([[footroom_kw.get(u.name, kva.real) for u, kva in outputs]]),
    )
    found = simulate(island, point, rocof_window_s=rocof_window_s)
    if not found.settled[0]:
        return None
    nadir_hz, rocof_hz_per_s, qss_hz = found.metrics[0].tolist()
    return PhasorMetrics(
        nadir_hz,
        rocof_hz_per_s,
        qss_hz,
        complex(found.lost_kva[0]),
        float(found.lowest_pu.min()),
        float(found.highest_pu.max()),
        float(found.settled_pu.min()),
        float(found.settled_pu.max()),
    )


def _require_known(kind: str, given: Iterable[str], known: Iterable[str]) -> None:
    if unknown := sorted(set(given) - set(known)):
        raise ValueError(f"the island has no {kind} named {unknown[0]}")

"""The `phasor` model of many events on one island."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Complexes, Floats, Indices
from dynamics.phasor import trace as columns
from dynamics.phasor.equipment import FIXED, FORMING, Units, unit_records
from dynamics.phasor.integrator import integrate
from dynamics.phasor.island import Island, OperatingPoints
from dynamics.phasor.network import bus_records
from dynamics.phasor.power_flow import power_flow
from dynamics.phasor.response import Ending, PhasorResponse
from dynamics.phasor.trace import GREATEST, GREATEST_S, LAST, LEAST, LEAST_S, PER_UNIT, summarise

#: The error allowed in a step, as a share of each state's scale.
TOLERANCE = 1e-4
TIGHT_TOLERANCE = 1e-6
_MAX_STEPS = 20_000
#: A mode that grows faster than this is an instability, and not rounding in the Jacobian.
_GROWTH_PER_S = 1e-3


def simulate_phasor(
    island: Island,
    points: OperatingPoints,
    rocof_window_s: float,
    *,
    time_s: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> PhasorResponse:
    """Open the tie at each operating point, with curves at `time_s` if given."""
    buses, units, count = bus_records(island), unit_records(island), len(points)
    time_s = np.empty(0) if time_s is None else time_s
    drawn_kva = np.array(points.load_kva, dtype=complex)
    np.subtract.at(drawn_kva.T, island.unit_bus, points.output_kva.T)
    before = power_flow(island, drawn_kva)
    kinds = np.where(points.responding, units["responds_as"], FIXED)
    headroom_kw, footroom_kw = points.headroom_kw.clip(min=0), points.footroom_kw.clip(min=0)
    forms = ((kinds >= FORMING) & (headroom_kw + footroom_kw > 0)).any(axis=1)
    ending = np.select(
        [~forms, np.isnan(before.grid_kva)], [Ending.NO_GRID, Ending.NO_POWER_FLOW], Ending.SETTLED
    )

    width = columns.SIGNAL + PER_UNIT * len(units) + len(buses)
    trace, blamed = np.empty((_MAX_STEPS, width)), np.full(count, -1)
    summary, curves = (
        np.full((count, 5, width), np.nan),
        np.full((count, width, len(time_s)), np.nan),
    )
    overloads = np.zeros((count, 2, len(units)))
    for row in np.flatnonzero(ending == Ending.SETTLED):
        buses["load"], buses["admittance"], buses["source"] = points.load_kva[row], 0, 0
        buses["voltage"] = buses["accepted_voltage"] = before.voltage_pu[row]
        units["kind"], units["scheduled_kva"] = kinds[row], points.output_kva[row]
        units["headroom_kw"], units["footroom_kw"] = headroom_kw[row], footroom_kw[row]
        ending[row], blamed[row], steps, jacobian = integrate(
            units, buses, float(island.frequency_hz), float(tolerance), trace
        )
        if ending[row] == Ending.SETTLED and (growing := _growing_unit(jacobian, units)) >= 0:
            ending[row], blamed[row] = Ending.UNSTABLE, growing
        if steps:
            summarise(trace[:steps], units, float(rocof_window_s), summary[row], overloads[row])
        if steps > 1 and len(time_s):
            curves[row] = _sample(trace[:steps], time_s, ending[row] == Ending.SETTLED)
    return _response(
        island,
        ending,
        blamed,
        before.grid_kva,
        np.abs(before.voltage_pu),
        summary,
        overloads,
        curves,
    )


def _growing_unit(jacobian: Floats, units: Units) -> int:
    """The unit that takes most part in a growing mode of the steady state, or -1.

    Long implicit steps would settle on an unstable steady state too, so this must be asked.
    """
    if np.linalg.eigvals(jacobian).real.max() <= _GROWTH_PER_S:
        return -1
    rates, shapes = np.linalg.eig(jacobian)
    mode = rates.real.argmax()
    state = np.abs(shapes[:, mode] * np.linalg.pinv(shapes)[mode]).argmax()
    return int(np.searchsorted(units["first_state"], state, side="right") - 1)


def _sample(trace: Floats, time_s: Floats, settled: bool) -> Floats:
    from scipy.interpolate import PchipInterpolator

    steps_s, absent = trace[:, columns.TIME], np.isnan(trace[0])
    curve = PchipInterpolator(steps_s, np.nan_to_num(trace), extrapolate=False)
    return np.where(absent, np.nan, curve(time_s.clip(0, steps_s[-1] if settled else None))).T


def _response(
    island: Island,
    ending: Indices,
    blamed: Indices,
    lost_kva: Complexes,
    before_pu: Floats,
    summary: Floats,
    overloads: Floats,
    curves: Floats,
) -> PhasorResponse:
    voltages = slice(columns.SIGNAL + PER_UNIT * len(island.connections), None)
    signal, power, current, own_fall = (
        slice(first, voltages.start, PER_UNIT)
        for first in (columns.SIGNAL, columns.POWER, columns.CURRENT, columns.OWN_FALL)
    )
    settled = np.where((ending == Ending.SETTLED)[:, None, None], summary, np.nan)
    metric_columns = np.array([columns.FALL, columns.FALL_RATE, columns.FALL])[:, None]
    metric_rows = np.array([[LEAST, GREATEST], [LEAST, GREATEST], [LAST, LAST]])
    signed = settled[:, metric_rows, metric_columns] * island.frequency_hz
    times_s = settled[:, [[LEAST_S, GREATEST_S]] * 3, metric_columns]
    times_s[:, 2] = settled[:, LAST, columns.TIME, None]
    return PhasorResponse(
        ending=ending,
        end_s=np.nan_to_num(summary[:, LAST, columns.TIME]),
        ending_unit=blamed,
        lost_kva=lost_kva,
        before_pu=before_pu,
        metrics=np.abs(signed).max(axis=2),
        metrics_s=np.where(signed.sum(axis=2) < 0, times_s[..., 0], times_s[..., 1]),
        signed_metrics=signed,
        lowest_pu=summary[:, LEAST, voltages],
        lowest_s=summary[:, LEAST_S, voltages],
        highest_pu=summary[:, GREATEST, voltages],
        highest_s=summary[:, GREATEST_S, voltages],
        settled_pu=settled[:, LAST, voltages],
        current_pu=summary[:, GREATEST, current],
        current_s=summary[:, GREATEST_S, current],
        rise_kw=np.fmax(summary[:, GREATEST, signal], 0.0),
        fall_kw=np.fmax(-summary[:, LEAST, signal], 0.0),
        overload_s=overloads[:, 0],
        overload_from_s=overloads[:, 1],
        imbalance_kw=np.abs(summary[:, [LEAST, GREATEST], columns.IMBALANCE]).max(axis=1),
        deviation_hz=curves[:, columns.FALL] * island.frequency_hz,
        unit_deviation_hz=curves[:, own_fall] * island.frequency_hz,
        unit_kw=curves[:, power],
        voltage_pu=curves[:, voltages],
    )

"""One planned hour as an ANDES system, and what it does when the tie opens."""

from __future__ import annotations

import contextlib
import io
import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynamics import Unit
from dynamics.arrays import Floats
from planner.case.feeder import Feeder
from planner.extras import require
from planner.plan.ac_flow import LEAST_OHM_PER_KV2, AcNetwork

_OPENS_AT_S = 0.1
#: Each source sits on a bus of its own behind this reactance, so that several can share a bus.
_COUPLING_PU = 0.01
# A case gives no electrical data, so these are typical values on the unit's own base.
_WINDINGS = {"xl": 0.1, "xd": 1.8, "xq": 1.7, "xd1": 0.25, "xq1": 0.5, "xd2": 0.15, "xq2": 0.15}
_WINDING_TIMES = {"Td10": 5.0, "Td20": 0.03, "Tq10": 0.5, "Tq20": 0.05}
_EXCITER = {"K": 100.0, "TATB": 0.2, "TB": 5.0, "TE": 0.05, "EMIN": -3.0, "EMAX": 6.0}
_VSM_REACTANCE_PU = 0.2


class SimulationError(Exception):
    """ANDES did not produce a result that can be trusted."""


@dataclass(frozen=True)
class Source:
    """A responding unit at its operating point."""

    unit: Unit
    bus: int
    output_kw: float
    reactive_kvar: float
    available_kw: float


@dataclass(frozen=True)
class Island:
    """`drawn` is (2, buses): the kW and kvar of the loads, less those of units that hold still."""

    feeder: Feeder
    frequency_hz: float
    drawn: Floats
    sources: list[Source]
    constant_power: bool = True


@dataclass(frozen=True)
class NetworkResponse:
    """From the opening of the tie. Deviations are falls in Hz, one row for each source."""

    time_s: Floats
    deviation_hz: Floats
    centre_hz: Floats
    voltage_pu: Floats
    voltage_before_pu: Floats
    lost_kw: float
    lost_kvar: float
    #: The greatest real part among the island's eigenvalues where it settles, in 1/s.
    growth_per_s: float


def simulate_island(island: Island, horizon_s: float) -> NetworkResponse:
    andes = require("andes", "andes", "--network")
    logging.getLogger("andes").setLevel(logging.CRITICAL)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        system = _Builder(andes, island).system
        try:
            return _run(system, island, horizon_s)
        except (ValueError, ArithmeticError, np.linalg.LinAlgError) as error:
            raise SimulationError(f"ANDES stopped: {error}") from None


class _Builder:
    def __init__(self, andes: Any, island: Island) -> None:
        self._island, feeder = island, island.feeder
        self._base_kva = sum(source.unit.capacity_kw for source in island.sources)
        self._kv, self._hz = feeder.spec.voltage_kv, island.frequency_hz
        system = self.system = andes.System(default_config=True, no_output=True)
        system.config.mva, system.config.freq = self._base_kva / 1000, self._hz
        share = float(island.constant_power)
        system.PQ.config.update(p2p=share, q2q=share, p2z=1 - share, q2z=1 - share, pq2z=0)

        drawn = island.drawn.copy()
        for source in island.sources:
            drawn[:, source.bus] -= source.output_kw, source.reactive_kvar
        voltage_pu = AcNetwork(feeder).solve(drawn[..., None]).voltage_pu[:, 0]
        if np.isnan(voltage_pu).any():
            raise SimulationError("the power flow does not converge")
        self._add_feeder(voltage_pu, drawn.sum(axis=1))
        for number, source in enumerate(island.sources):
            self._add_source(f"unit{number}", source, voltage_pu[source.bus])
        system.setup()

    def _add(self, model: str, /, **parameters: Any) -> None:
        self.system.add(model, parameters)

    def _line(self, name: str, one: Any, other: Any, r_pu: float, x_pu: float, kva: float) -> None:
        rating = {"Sn": kva / 1000, "Vn1": self._kv, "Vn2": self._kv, "fn": self._hz}
        self._add("Line", idx=name, bus1=f"{one}", bus2=f"{other}", r=r_pu, x=x_pu, **rating)

    def _behind(self, name: str, bus: int, voltage_pu: float, power: complex, kva: float) -> float:
        """Add a bus that feeds `power` into the feeder; returns the voltage that this takes."""
        terminal_pu = abs(voltage_pu + 1j * _COUPLING_PU * (power / kva).conjugate() / voltage_pu)
        self._add("Bus", idx=name, Vn=self._kv, v0=terminal_pu)
        self._line(f"{name}-link", name, bus, 0.0, _COUPLING_PU, kva)
        return terminal_pu

    def _add_feeder(self, voltage_pu: Floats, total: Floats) -> None:
        feeder, base_kva = self._island.feeder, self._base_kva
        base_ohm = 1000 * self._kv**2 / base_kva
        for bus, (kw, kvar) in enumerate(self._island.drawn.T):
            self._add("Bus", idx=f"{bus}", Vn=self._kv, v0=voltage_pu[bus])
            if kw or kvar:
                self._add("PQ", bus=f"{bus}", Vn=self._kv, p0=kw / base_kva, q0=kvar / base_kva)
        for number, (ends, line) in enumerate(zip(feeder.ends, feeder.spec.lines, strict=True)):
            x_ohm = max(line.x_ohm, LEAST_OHM_PER_KV2 * self._kv**2)
            self._line(f"line{number}", *ends, line.r_ohm / base_ohm, x_ohm / base_ohm, base_kva)
        grid_pu = self._behind("grid", 0, 1.0, complex(*total), base_kva)
        self._add("Slack", idx="grid", bus="grid", Vn=self._kv, Sn=base_kva / 1000, v0=grid_pu)
        self._add("Toggle", model="Line", dev="grid-link", t=_OPENS_AT_S)

    def _add_source(self, name: str, source: Source, voltage_pu: float) -> None:
        unit, power = source.unit, complex(source.output_kw, source.reactive_kvar)
        size_mva = unit.capacity_kw / 1000
        terminal_pu = self._behind(name, source.bus, voltage_pu, power, unit.capacity_kw)
        output_pu = source.output_kw / self._base_kva
        self._add("PV", idx=name, bus=name, Vn=self._kv, Sn=size_mva, p0=output_pu, v0=terminal_pu)
        device = {"idx": name, "bus": name, "gen": name, "Sn": size_mva, "fn": self._hz}
        swing = {"Vn": self._kv, "M": unit.inertia_s, "D": unit.damping, "ra": 0.0}
        if unit.control == "vsm":
            self._add("GENCLS", **device, **swing, xd1=_VSM_REACTANCE_PU)
        elif unit.control == "droop":
            slope = unit.droop / unit.gain * self._base_kva / unit.capacity_kw
            self._add(
                "REGF1",
                **device,
                wdrp=slope,
                KPplim=0,
                KIplim=0,
                KPqlim=0,
                KIqlim=0,
                Pmax=9,
                Pmin=-9,
                Qmax=9,
                Qmin=-9,
            )
        else:
            lag_s = unit.time_constant_s or 1.0
            lead_s = lag_s * (unit.turbine_fraction if unit.time_constant_s else 1.0)
            valve = {
                "VMAX": max(source.available_kw, source.output_kw) / unit.capacity_kw + 1e-6,
                "VMIN": -1e-6,
            }
            self._add("GENROU", **device, **swing, **_WINDINGS, **_WINDING_TIMES)
            self._add("SEXS", syn=name, **_EXCITER)
            self._add(
                "TGOV1", syn=name, R=unit.droop / unit.gain, T1=0.005, T2=lead_s, T3=lag_s, **valve
            )


def _run(system: Any, island: Island, horizon_s: float) -> NetworkResponse:
    system.PFlow.run()
    if not system.PFlow.converged:
        raise SimulationError("the power flow does not converge")
    base_kva, steps = 1000 * system.config.mva, system.TDS
    lost_kw, lost_kvar = (float(each.v[0]) * base_kva for each in (system.Slack.p, system.Slack.q))
    steps.config.update(no_tqdm=1, criteria=0, tol=1e-7, max_iter=30)
    steps.init()
    if not steps.test_ok:
        raise SimulationError("the operating point is not an equilibrium of the unit models")
    for until_s, step_s in ((min(2.0, horizon_s / 2), 0.005), (horizon_s, 0.04)):
        steps.config.update(tf=_OPENS_AT_S + until_s, tstep=step_s)
        if not steps.run(no_summary=True) or system.dae.t < until_s:
            raise SimulationError(
                f"the simulation broke down {max(system.dae.t - _OPENS_AT_S, 0):.2f} s after"
                " islanding"
            )

    series, deviations = system.dae.ts, []
    for number, source in enumerate(island.sources):
        model = {"synchronous": system.GENROU, "vsm": system.GENCLS, "droop": system.REGF1}[
            source.unit.control
        ]
        place = model.idx2uid(f"unit{number}")
        if source.unit.control == "droop":
            deviations.append(-series.y[:, model.dw_y.a[place]] / (2 * np.pi))
        else:
            deviations.append((1 - series.x[:, model.omega.a[place]]) * island.frequency_hz)
    after = series.t >= _OPENS_AT_S - 1e-9
    deviation_hz = np.array(deviations)[:, after]
    inertias = np.array(
        [source.unit.capacity_kw * source.unit.inertia_s for source in island.sources]
    )
    voltage_pu = series.y[:, system.Bus.v.a[: len(island.feeder.buses)]]
    if not np.isfinite(deviation_hz).all():
        raise SimulationError("the simulation diverged")
    return NetworkResponse(
        series.t[after] - _OPENS_AT_S,
        deviation_hz,
        inertias @ deviation_hz / inertias.sum(),
        voltage_pu[after].T,
        voltage_pu[0],
        lost_kw,
        lost_kvar,
        _growth_per_s(system),
    )


def _growth_per_s(system: Any) -> float:
    system.j_update(system.exist.pflow_tds)
    values = np.linalg.eigvals(np.array(system.EIG.calc_As()))
    # An island's angle has no reference, and a switched-off integrator holds still: both give 0.
    return float(values.real[np.abs(values) > 1e-3].max())

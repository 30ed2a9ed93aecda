"""Hypothesis strategies for units, fleets, Taylor steps, motors and events, to test models with.

Needs the extra `hypothesis`. See `docs/properties.md` for an example.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from hypothesis import strategies as st

from dynamics import Connection, Island, Line, Unit
from dynamics.branches import Transformer
from dynamics.data_sheet import forming_droop
from dynamics.events import kinds
from dynamics.events.actions import Event
from dynamics.island import OperatingPoints
from dynamics.loads import MOTORS, Motor, load_devices
from dynamics.network.power_flow import power_flow
from dynamics.units import OPTIONS
from validation.study.settings import RANGES

__all__ = [
    "REGIMES",
    "converters",
    "events",
    "fleets",
    "forming_droop_converters",
    "genset_fleets",
    "gensets",
    "ideal_fleets",
    "losses_kw",
    "machines",
    "motor_sites",
    "motors",
    "unit_steps",
    "with_deadband",
    "with_overload",
]

Regime = Literal["underdamped", "critical", "overdamped", "no_overshoot", "no_machine"]
REGIMES: tuple[Regime, ...] = (
    "underdamped",
    "critical",
    "overdamped",
    "no_overshoot",
    "no_machine",
)


def _within(name: str) -> st.SearchStrategy[float]:
    """The study's default range, at a precision that keeps failing examples readable."""
    return _thousandths(*RANGES[name][:2])


def _thousandths(low: float, high: float) -> st.SearchStrategy[float]:
    return st.integers(round(low * 1000), round(high * 1000)).map(lambda count: count / 1000)


def machines() -> st.SearchStrategy[Unit]:
    """The paper's synchronous machines, with turbines from fast to slow."""
    return st.builds(
        Unit,
        name=st.just("machine"),
        control=st.just("synchronous"),
        capacity_kw=_within("capacity_kw"),
        inertia_s=_within("machine_inertia_s"),
        damping=_within("machine_damping"),
        gain=_within("gain"),
        droop=_within("droop"),
        turbine_fraction=_within("turbine_fraction"),
        time_constant_s=_within("turbine_s"),
    )


def _vsms(lag_s: st.SearchStrategy[float]) -> st.SearchStrategy[Unit]:
    return st.builds(
        Unit,
        name=st.just("vsm"),
        control=st.just("vsm"),
        capacity_kw=_within("capacity_kw"),
        inertia_s=_within("vsm_inertia_s"),
        damping=_within("vsm_damping"),
        time_constant_s=lag_s,
    )


def converters(*, lagging: bool = True) -> st.SearchStrategy[Unit]:
    """Droop converters and VSMs, with a lag or with none."""
    lag_s = _within("converter_lag_s") if lagging else st.just(0.0)
    droops = st.builds(
        Unit,
        name=st.just("droop"),
        control=st.just("droop"),
        capacity_kw=_within("capacity_kw"),
        gain=_within("gain"),
        droop=_within("droop"),
        time_constant_s=lag_s,
    )
    return droops | _vsms(lag_s)


@st.composite
def fleets(draw: st.DrawFn, max_units: int = 6) -> list[Unit]:
    """Mixed fleets. The first unit forms the grid."""
    others = st.lists(machines() | converters() | converters(lagging=False), max_size=max_units - 1)
    return [draw(machines() | _vsms(st.just(0.0))), *draw(others)]


def gensets(*, isochronous: bool | None = None) -> st.SearchStrategy[Unit]:
    """Diesel sets in droop, isochronous, or by default either. Some are unstable on their own."""
    droops = {False: _within("droop"), True: st.just(0.0)}
    return st.builds(
        Unit,
        name=st.just("genset"),
        control=st.just("diesel"),
        capacity_kw=_within("capacity_kw"),
        inertia_s=_within("genset_inertia_s"),
        droop=st.one_of(*droops.values()) if isochronous is None else droops[isochronous],
        governor_gain=_within("governor_gain"),
        dead_time_s=_within("dead_time_s"),
    )


@st.composite
def forming_droop_converters(draw: st.DrawFn) -> Unit:
    """Grid-forming converters with a droop and a power filter, as the VSMs that they equal."""
    same_vsm = forming_droop(draw(_thousandths(0.01, 0.05)), draw(_thousandths(0.005, 0.2)))
    capacity_kw = draw(_within("capacity_kw"))
    return Unit(name="forming-droop", control="vsm", capacity_kw=capacity_kw, **same_vsm)


@st.composite
def with_deadband(draw: st.DrawFn, units: st.SearchStrategy[Unit]) -> Unit:
    """These units with a deadband of up to 0.1 Hz. A VSM cannot have one, and stays as it is."""
    unit = draw(units)
    if "deadband_hz" not in OPTIONS[unit.control]:
        return unit
    return replace(unit, deadband_hz=draw(_thousandths(0, 0.1)))


@st.composite
def with_overload(draw: st.DrawFn, units: st.SearchStrategy[Unit]) -> Unit:
    """These units with an overload of up to 1.5 times their capacity, for 1 to 30 s."""
    overload, overload_s = draw(_thousandths(1, 1.5)), draw(_thousandths(1, 30))
    return replace(draw(units), overload=overload, overload_s=overload_s)


@st.composite
def genset_fleets(
    draw: st.DrawFn, max_units: int = 4, *, isochronous: bool | None = None
) -> list[Unit]:
    """A genset, with more of them and converters of every kind. Any may have a deadband."""
    sets = gensets(isochronous=isochronous)
    others = sets | converters() | forming_droop_converters()
    rest = st.lists(others | with_deadband(others), max_size=max_units - 1)
    return [draw(sets | with_deadband(sets)), *draw(rest)]


@st.composite
def ideal_fleets(draw: st.DrawFn, regime: Regime | None = None) -> list[Unit]:
    """Fleets for which the closed form is exact: no converter lag, and one turbine constant.

    The constant is chosen to put the fleet in the `regime`. "critical" is on or within a part in
    a thousand of either border where the damping ratio is 1.
    """
    regime = regime or draw(st.sampled_from(REGIMES))
    if regime not in REGIMES:
        raise ValueError(f"regime must be one of {', '.join(REGIMES)}")
    instant = draw(st.lists(converters(lagging=False), max_size=2))
    if regime == "no_machine":
        return [draw(_vsms(st.just(0.0))), *instant]
    turbines = draw(st.lists(machines(), min_size=1, max_size=3))
    units = turbines + instant
    inertia_kws = sum(unit.capacity_kw * unit.inertia_s for unit in units)
    steady_kw = sum(u.capacity_kw * (u.damping + u.gain / u.droop) for u in units)
    slow_kw = sum(u.capacity_kw * u.gain / u.droop * (1 - u.turbine_fraction) for u in turbines)
    # The damping ratio is 1 at these two constants, and under 1 between them.
    short_s, long_s = (
        inertia_kws / (math.sqrt(steady_kw) + side * math.sqrt(slow_kw)) ** 2 for side in (1, -1)
    )
    share = draw(st.integers(5, 95)) / 100
    if regime == "critical":
        nudge = draw(st.sampled_from([0, 1e-12, -1e-12, 1e-7, -1e-7, 1e-3, -1e-3]))
        turbine_s = draw(st.sampled_from([long_s, short_s])) * (1 + nudge)
    else:
        between_s = short_s * (long_s / short_s) ** share
        turbine_s = {
            "underdamped": between_s,
            "overdamped": long_s / share,
            "no_overshoot": short_s * share,
        }[regime]
    return [*(replace(unit, time_constant_s=turbine_s) for unit in turbines), *instant]


@st.composite
def unit_steps(draw: st.DrawFn) -> tuple[list[Unit], list[Unit]]:
    """(about, fleet): two fleets that differ by one unit, the step that a planner takes."""
    smaller = draw(fleets(5))
    larger = [*smaller, draw(machines() | converters())]
    return (smaller, larger) if draw(st.booleans()) else (larger, smaller)


def losses_kw() -> st.SearchStrategy[float]:
    """Lost imports and exports of 0.1 to 100 kW."""
    return st.builds(
        lambda tenths, sign: sign * tenths / 10, st.integers(1, 1000), st.sampled_from([1, -1])
    )


@st.composite
def motors(draw: st.DrawFn) -> Motor:
    """Fans and compressors, within 30 % of their type and up to four times as heavy."""
    typical = draw(st.sampled_from(list(MOTORS.values())))
    keys = ("r_pu", "x_pu", "x_transient_pu", "t_transient_s")
    varied = {key: getattr(typical, key) * draw(_thousandths(0.7, 1.3)) for key in keys}
    return replace(typical, inertia_s=typical.inertia_s * draw(_thousandths(1, 4)), **varied)


@st.composite
def motor_sites(draw: st.DrawFn, *, connected: bool = True) -> tuple[Island, OperatingPoints]:
    """(island, point): a fleet at "main", and PV and a load with a motor behind a transformer.

    If it is not `connected`, the first unit balances it, so that it is an island at rest.
    """
    fleet = draw(st.lists(machines() | forming_droop_converters(), min_size=1, max_size=3))
    size_kw = sum(unit.capacity_kw for unit in fleet)
    units = [*fleet, Unit(name="pv", control="none", capacity_kw=0.2 * fleet[0].capacity_kw)]
    ohms = 0.4**2 * 1000 / size_kw * draw(_thousandths(0.001, 0.03))
    shares = {key: draw(_thousandths(0, 0.8)) for key in ("motor_share", "impedance_share")}
    island = Island(
        frequency_hz=draw(st.sampled_from([50, 60])),
        voltage_kv=11,
        grid_bus="main",
        short_circuit_kva=size_kw * draw(st.sampled_from([math.inf, 100, 10])),
        lines=[
            Transformer("main", "board", 0.4, size_kw, 0.05, 5, draw(_thousandths(0.975, 1.05))),
            Line("board", "works", ohms, ohms),
        ],
        connections=[
            Connection(
                unit=replace(unit, name=f"{unit.name}{n}"),
                bus="main" if n < len(fleet) else "board",
                rating_kva=unit.capacity_kw / 0.8,
            )
            for n, unit in enumerate(units)
        ],
        loads=load_devices("works", "works", motor=draw(motors()), dropout_pu=0, **shares),
    )
    capacity_kw = np.array([[unit.capacity_kw for unit in units]])
    output_kva = capacity_kw * draw(_thousandths(0.2, 0.5)) * (1 + 0.4j)
    more_kw = fleet[0].capacity_kw * draw(_thousandths(-0.1, 0.2))
    load_kva = np.array([[0, 0, output_kva.sum() + more_kw]])
    responding = np.arange(len(units))[None] < len(fleet)
    point = OperatingPoints(load_kva, output_kva, responding, capacity_kw, capacity_kw)
    if not connected:
        output_kva[:, 0] += power_flow(island, point.drawn_kva(island)).grid_kva
    rooms_kw = capacity_kw - output_kva.real, output_kva.real
    return island, OperatingPoints(load_kva, output_kva, responding, *rooms_kw)


def events(island: Island, *, connected: bool = True) -> st.SearchStrategy[Event]:
    """Islandings with a sag if it is `connected`, and otherwise the four events of an island."""
    own, share = st.just(island), _thousandths(0.01, 1)
    if connected:
        jump_deg, delay_s = _thousandths(-20, 20), _thousandths(0, 0.2)
        return st.builds(kinds.islanding, own, _thousandths(0, 1), jump_deg, delay_s)
    bus, units = st.sampled_from(island.buses), range(len(island.units))
    kw = _thousandths(0.01, 0.15).map(lambda part: part * island.units[0].capacity_kw)
    steady = [n for n in units if island.units[n].control == "none"]
    return st.one_of(
        st.sampled_from(units).map(lambda unit: kinds.unit_loss(np.array([unit]))),
        st.builds(kinds.load_step, bus, kw | kw.map(lambda size: -size)),
        st.builds(kinds.motor_start, st.just("pump"), bus, kw, motors(), _thousandths(0.5, 1)),
        st.builds(kinds.cloud, st.just(steady), share, _thousandths(0, 10)),
    )

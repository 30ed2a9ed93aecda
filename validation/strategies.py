"""Hypothesis strategies for units, fleets and Taylor steps, to test a linearisation of your own.

Needs the extra `hypothesis`. See `docs/properties.md` for an example.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

from hypothesis import strategies as st

from dynamics import Unit
from dynamics.data_sheet import forming_droop
from dynamics.units import OPTIONS
from validation.study.settings import RANGES

__all__ = [
    "REGIMES",
    "converters",
    "fleets",
    "forming_droop_converters",
    "genset_fleets",
    "gensets",
    "ideal_fleets",
    "losses_kw",
    "machines",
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

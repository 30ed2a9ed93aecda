"""The balance of power where there is no network: every unit turns at one speed, state 0."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from dynamics.engine.compiling import compiled
from dynamics.engine.controls import clipped_kw, diesel_torque_kw, shared_throttle, turbine_kw
from dynamics.engine.records import DIESEL, FORMING, TURBINE, Record, Units
from dynamics.metrics import OVERLOAD_TOLERANCE


@compiled
def balance(units: Units, lost_kw: float, linear: bool, state: Floats, rate: Floats) -> bool:
    """Find the rate of fall at which the units give `lost_kw` more; False if none does.

    The converters that follow have their `power_kw` already. If `linear`, an engine's power is
    taken to first order in the fall.
    """
    fall, shared = -state[0], shared_throttle(units, state)
    engine_speed = 1.0 if linear else 1 - fall
    short_kw, inertia_kws = lost_kw, 0.0
    for n in range(len(units)):
        unit = units[n]
        output_kw = unit.scheduled_kva.real
        if unit.kind == DIESEL:
            torque_kw = diesel_torque_kw(unit, fall, shared, state, rate)
            unit.power_kw = (1 - fall) * output_kw + engine_speed * torque_kw
        elif unit.kind == TURBINE:
            unit.power_kw = output_kw + turbine_kw(unit, fall, state, rate) + unit.damping_kw * fall
        if unit.kind != FORMING:
            short_kw -= unit.power_kw - output_kw
        inertia_kws += _rotating_kws(unit, engine_speed)
    slack = 0.0
    fall_rate = _fall_rate(units, fall, inertia_kws, short_kw, slack)
    if np.isnan(fall_rate):
        # Converters that form the grid with no machine beside them may pass their range a little.
        slack = OVERLOAD_TOLERANCE
        fall_rate = _fall_rate(units, fall, inertia_kws, short_kw, slack)
    if np.isnan(fall_rate):
        return False
    for n in range(len(units)):
        unit = units[n]
        unit.power_kw += _rotating_kws(unit, engine_speed) * fall_rate
        if unit.kind == FORMING:
            unit.signal_kw = unit.damping_kw * fall + unit.inertia_kws * fall_rate
            unit.power_kw = unit.scheduled_kva.real + _formed_kw(unit, unit.signal_kw, slack)
    rate[0] = -fall_rate
    return True


@compiled
def _rotating_kws(unit: Record, engine_speed: float) -> float:
    if unit.kind < TURBINE:
        return 0.0
    return unit.inertia_kws * (engine_speed if unit.kind == DIESEL else 1.0)


@compiled
def _formed_kw(unit: Record, signal_kw: float, slack: float) -> float:
    """A forming converter's extra power, if it may pass its range by this share of capacity."""
    slack_kw = slack * unit.capacity_kw
    within_kw = clipped_kw(unit, signal_kw)
    return within_kw + min(max(signal_kw - within_kw, -slack_kw), slack_kw)


@compiled
def _fall_rate(
    units: Units, fall: float, rotating_kws: float, short_kw: float, slack: float
) -> float:
    """The root of a rising, piecewise-linear balance, or NaN.

    Solve as if no converter were clipped, hold those on the side that is further out at their
    limits, and repeat. Each pass holds at least one more, and those held stay right.
    """
    low, high = -np.inf, np.inf
    for _ in range(len(units) + 1):
        slope, needed_kw = rotating_kws, short_kw
        for n in range(len(units)):
            unit = units[n]
            if unit.kind == FORMING:
                steady_kw = unit.damping_kw * fall
                least_kw = _formed_kw(unit, max(steady_kw + unit.inertia_kws * low, -1e300), slack)
                most_kw = _formed_kw(unit, min(steady_kw + unit.inertia_kws * high, 1e300), slack)
                free = least_kw < most_kw
                slope += unit.inertia_kws * free
                needed_kw -= steady_kw if free else least_kw
        if slope == 0:
            return np.nan
        guess = needed_kw / slope
        given_kw = rotating_kws * guess
        for n in range(len(units)):
            if units[n].kind == FORMING:
                signal_kw = units[n].damping_kw * fall + units[n].inertia_kws * guess
                given_kw += _formed_kw(units[n], signal_kw, slack)
        cut_off_kw = short_kw - given_kw
        if abs(cut_off_kw) <= 1e-11 * (abs(short_kw) + abs(slope * guess) + 1):
            return guess
        low, high = (guess, high) if cut_off_kw > 0 else (low, guess)
    return np.nan

"""How each kind of unit answers a fall in frequency, which is a share of nominal.

Every state here is scaled like that fall, so that one tolerance suits them all.
"""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Floats
from dynamics.engine.compiling import compiled
from dynamics.engine.records import DIESEL, Record, Units
from dynamics.metrics import OVERLOAD_TOLERANCE
from dynamics.units import LOAD_SHARING_DROOP

#: How many states the control of each kind has.
CONTROL_STATES = (0, 1, 0, 1, 10)
_FILTER, _FILTER_RATE, _LEAD_LAG, _ACTUATOR, _THROTTLE, _DELAY = range(6)
#: The throttle's change is kept times this.
_THROTTLE_SCALE = 0.05
#: A state comes to rest on its limit with this time constant: no wind-up, and no jump.
_STOP_S = 1e-4
#: A governor whose error is below this is at rest, and does not press its throttle to a stop.
_LEAST_ERROR = 1e-5


@compiled
def stopped(rate: float, value: float, low: float, high: float) -> float:
    """The rate of a state that cannot pass its limits."""
    return min(max(rate, (low - value) / _STOP_S), (high - value) / _STOP_S)


@compiled
def clipped_kw(unit: Record, extra_kw: float) -> float:
    return min(max(extra_kw, -unit.footroom_kw), unit.headroom_kw)


@compiled
def _sensed(unit: Record, fall: float) -> float:
    return fall - unit.fall_offset - min(max(fall, -unit.deadband), unit.deadband)


@compiled
def lift_deadband(unit: Record, fall: float) -> None:
    """Make the control answer every change from `fall`. A drift inside the band ends at its edge,
    so it is the response beyond the band that decides whether the island is stable."""
    unit.fall_offset, unit.deadband = fall - _sensed(unit, fall), 0.0


@compiled
def lift_idle_limits(unit: Record, state: Floats) -> None:
    """Remove the limits that a unit does not press against. An isochronous set leaves the others
    just where they were, often on a limit, and differences across that corner are no Jacobian."""
    if unit.kind == DIESEL:
        pressing = unit.at_stop and abs(state[unit.control_at + _ACTUATOR]) > _LEAST_ERROR
    else:
        beyond_kw = abs(unit.signal_kw - clipped_kw(unit, unit.signal_kw))
        pressing = beyond_kw > OVERLOAD_TOLERANCE * unit.capacity_kw
    if not pressing and unit.headroom_kw + unit.footroom_kw > 0:
        unit.headroom_kw = unit.footroom_kw = np.inf


@compiled
def follow(unit: Record, fall: float, state: Floats, rate: Floats) -> None:
    """A converter's P·(K/R + D + sM)/(1 + sT), clipped at its output."""
    at, steady_kw, sensed = (
        unit.control_at,
        unit.droop_gain_kw + unit.damping_kw,
        _sensed(unit, fall),
    )
    if unit.time_constant_s > 0:
        rate[at] = (sensed - state[at]) / unit.time_constant_s
        unit.signal_kw = steady_kw * state[at] + unit.inertia_kws * rate[at]
    else:
        rate[at] = -state[at]
        unit.signal_kw = steady_kw * sensed
    extra_kw = clipped_kw(unit, unit.signal_kw)
    # Only a converter with inertia makes the equations much stiffer when it is not clipped.
    unit.at_stop = unit.inertia_kws > 0 and extra_kw != unit.signal_kw
    unit.power_kw = unit.scheduled_kva.real + extra_kw


@compiled
def turbine_kw(unit: Record, fall: float, state: Floats, rate: Floats) -> float:
    """The turbine's extra power: (1 + sFT)/(1 + sT) on the clipped valve demand."""
    at = unit.control_at
    unit.signal_kw = unit.droop_gain_kw * _sensed(unit, fall)
    valve, lagged = clipped_kw(unit, unit.signal_kw) / unit.droop_gain_kw, state[at]
    if unit.time_constant_s == 0:
        rate[at] = -lagged
        return unit.droop_gain_kw * valve
    rate[at] = (valve - lagged) / unit.time_constant_s
    return unit.droop_gain_kw * (lagged + unit.turbine_fraction * (valve - lagged))


@compiled
def shared_throttle(units: Units, state: Floats) -> float:
    """The mean change of throttle of the isochronous sets, weighted by capacity."""
    total, capacity_kw = 0.0, 0.0
    for n in range(len(units)):
        if units[n].kind == DIESEL and units[n].droop == 0:
            total += units[n].capacity_kw * state[units[n].control_at + _THROTTLE]
            capacity_kw += units[n].capacity_kw
    return total / capacity_kw / _THROTTLE_SCALE if capacity_kw else 0.0


@compiled
def note_stops(units: Units, at_stops: Flags) -> bool:
    """Bring `at_stops` up to date, and say whether any unit has met or left a stop."""
    changed = False
    for n in range(len(units)):
        changed |= at_stops[n] != units[n].at_stop
        at_stops[n] = units[n].at_stop
    return changed


@compiled
def hold_throttles(units: Units, at_stops: Flags, jacobian: Floats) -> None:
    """Give each throttle at a stop its exact row, since a difference may step off the stop."""
    for n in range(len(units)):
        if units[n].kind == DIESEL and at_stops[n]:
            at = units[n].control_at + _THROTTLE
            for k in range(len(jacobian)):
                jacobian[at, k] = -1 / _STOP_S if k == at else 0.0


@compiled
def leaving_rate(units: Units, at_stops: Flags, rate: Floats) -> float:
    """The rate of the fastest throttle that has left its stop since `at_stops` was noted."""
    fastest = 0.0
    for n in range(len(units)):
        if units[n].kind == DIESEL and at_stops[n] and not units[n].at_stop:
            fastest = max(fastest, abs(rate[units[n].control_at + _THROTTLE]))
    return fastest


@compiled
def hunting_band(units: Units) -> float:
    """The widest deadband of an isochronous set. Within it, nothing holds the frequency."""
    band = 0.0
    for n in range(len(units)):
        if units[n].kind == DIESEL and units[n].droop == 0:
            band = max(band, units[n].deadband)
    return band


@compiled
def diesel_torque_kw(
    unit: Record, fall: float, shared: float, state: Floats, rate: Floats
) -> float:
    """DEGOV1. The engine's extra torque, as the power that it would give at nominal speed."""
    at = unit.control_at
    throttle = state[at + _THROTTLE] / _THROTTLE_SCALE
    feedback = unit.droop * throttle if unit.droop else LOAD_SHARING_DROOP * (throttle - shared)
    # (1 + sT3)/(1 + sT1 + s²T1·T2), with the filter's rate kept times a time.
    span_s = max(unit.t1_s, unit.t3_s)
    slope = rate[at + _FILTER] = state[at + _FILTER_RATE] / span_s
    drive = _sensed(unit, fall) - feedback - state[at + _FILTER] - unit.t1_s * slope
    rate[at + _FILTER_RATE] = span_s * drive / (unit.t1_s * unit.t2_s)
    control = state[at + _FILTER] + unit.t3_s * slope
    # K(1 + sT4)/((1 + sT5)(1 + sT6)), and last the integrator with its stops.
    rate[at + _LEAD_LAG] = (control - state[at + _LEAD_LAG]) / unit.t5_s
    led = state[at + _LEAD_LAG] + unit.t4_s * rate[at + _LEAD_LAG]
    rate[at + _ACTUATOR] = (led - state[at + _ACTUATOR]) / unit.t6_s
    low, high = -unit.footroom_kw / unit.capacity_kw, unit.headroom_kw / unit.capacity_kw
    asked = unit.governor_gain * state[at + _ACTUATOR]
    # Only the stop ahead counts, or the Jacobian would hold back a throttle that is leaving one.
    opening = stopped(asked, throttle, low if asked < 0 else -np.inf, high if asked > 0 else np.inf)
    unit.at_stop = opening != asked
    rate[at + _THROTTLE] = _THROTTLE_SCALE * opening
    unit.signal_kw = unit.capacity_kw * throttle
    delayed = _delay(state[at + _THROTTLE], unit.dead_time_s, at + _DELAY, state, rate)
    return unit.capacity_kw * delayed / _THROTTLE_SCALE


@compiled
def _delay(value: float, dead_time_s: float, at: int, state: Floats, rate: Floats) -> float:
    """The fifth-order Padé form of a dead time. Each state is one term of its denominator.

    The third order would misjudge RoCoF by 0.5 % where the dead time is near the window.
    """
    first, second, third, fourth = state[at + 1], state[at + 2], state[at + 3], state[at + 4]
    even = state[at] + second + fourth
    rate[at] = 2 * first / dead_time_s
    rate[at + 1] = 4.5 * second / dead_time_s
    rate[at + 2] = 8 * third / dead_time_s
    rate[at + 3] = 14 * fourth / dead_time_s
    rate[at + 4] = 30 * (value - even - first - third) / dead_time_s
    return 2 * even - value

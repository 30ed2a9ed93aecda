"""A genset with the Woodward governor, DEGOV1."""

from __future__ import annotations

import numpy as np

from dynamics.compiling import compiled
from dynamics.devices.blocks import sensed_fall, stopped
from dynamics.devices.device import LIKE_FALL, Control, Device, Record
from dynamics.devices.windings import WINDINGS
from dynamics.units import LOAD_SHARING_DROOP

#: The throttle's change is kept times this, which makes it about as large as the fall.
_THROTTLE_SCALE = 0.05
#: A governor whose error is below this is at rest, and does not press its throttle to a stop.
_LEAST_ERROR = 1e-5
#: A lag of 0 is taken as this, which no result can tell from none.
_LEAST_LAG_S = 1e-5


def _respond(port: Record, own: Record, state: Record, rate: Record) -> None:
    throttle = state.throttle / _THROTTLE_SCALE
    beyond_others = throttle - port.shared_mean / _THROTTLE_SCALE
    feedback = own.droop * throttle if own.droop else LOAD_SHARING_DROOP * beyond_others
    # (1 + sT3)/(1 + sT1 + s²T1·T2), with the filter's rate kept times a time.
    span_s = max(own.t1_s, own.t3_s)
    rate.filter = state.filter_rate / span_s
    drive = sensed_fall(port) - feedback - state.filter - own.t1_s * rate.filter
    rate.filter_rate = span_s * drive / (own.t1_s * max(own.t2_s, _LEAST_LAG_S))
    control = state.filter + own.t3_s * rate.filter
    # K(1 + sT4)/((1 + sT5)(1 + sT6)), and last the integrator with its stops.
    rate.lead_lag = (control - state.lead_lag) / max(own.t5_s, _LEAST_LAG_S)
    led = state.lead_lag + own.t4_s * rate.lead_lag
    rate.actuator = (led - state.actuator) / max(own.t6_s, _LEAST_LAG_S)
    asked = own.governor_gain * state.actuator
    # Only the stop ahead counts, or the Jacobian would hold back a throttle that is leaving one.
    low = -port.footroom_kw / own.capacity_kw if asked < 0 else -np.inf
    high = port.headroom_kw / own.capacity_kw if asked > 0 else np.inf
    opening = stopped(asked, throttle, low, high)
    rate.throttle = _THROTTLE_SCALE * opening
    port.at_stop = opening != asked
    port.pressing = port.at_stop and abs(state.actuator) > _LEAST_ERROR
    port.signal_kw = own.capacity_kw * throttle
    # An engine gives torque, so its power falls with its speed.
    delayed = _delayed_throttle(max(own.dead_time_s, _LEAST_LAG_S), state, rate) / _THROTTLE_SCALE
    speed = 1 - port.fall
    port.extra_kw = speed * own.capacity_kw * delayed - port.fall * port.scheduled_kva.real
    port.inertia_kws = speed * own.inertia_kws


@compiled
def _delayed_throttle(dead_time_s: float, state: Record, rate: Record) -> float:
    """The fifth-order Padé form of a dead time. Each state is one term of its denominator.

    The third order would misjudge RoCoF by 0.5 % where the dead time is near the window.
    """
    even = state.delay0 + state.delay2 + state.delay4
    rate.delay0 = 2 * state.delay1 / dead_time_s
    rate.delay1 = 4.5 * state.delay2 / dead_time_s
    rate.delay2 = 8 * state.delay3 / dead_time_s
    rate.delay3 = 14 * state.delay4 / dead_time_s
    rate.delay4 = 30 * (state.throttle - even - state.delay1 - state.delay3) / dead_time_s
    return 2 * even - state.throttle


_STATES = ("filter", "filter_rate", "lead_lag", "actuator", "throttle")
_GOVERNOR = Control(
    respond=_respond,
    parameters=(
        *("capacity_kw", "inertia_kws", "droop", "governor_gain"),
        *("t1_s", "t2_s", "t3_s", "t4_s", "t5_s", "t6_s", "dead_time_s"),
    ),
    states=dict.fromkeys([*_STATES, *(f"delay{n}" for n in range(5))], LIKE_FALL),
    stopped="throttle",
    shared="throttle",
)
DIESEL = Device(control=_GOVERNOR, terminal=WINDINGS)

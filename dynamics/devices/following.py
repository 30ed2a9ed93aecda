"""A converter that follows the grid: a current that gives the power that is asked of it."""

from __future__ import annotations

from dynamics.devices.blocks import clipped_kw, hold_current, sensed_fall, squared
from dynamics.devices.device import LIKE_FALL, Control, Device, Record, Terminal
from dynamics.response import Ending

#: A converter has ceased altogether this far outside its band, and does so with this lag.
_CEASING_PU, _CEASING_S = 0.02, 0.01
#: Below this there is no angle to follow, and its current fades. The network would have no root.
_LOCKING_PU = 0.05


def _respond(port: Record, own: Record, state: Record, rate: Record) -> None:
    """P·(K/R + D + sM)/(1 + sT), clipped at its output."""
    steady_kw, sensed = own.droop_gain_kw + own.damping_kw, sensed_fall(port)
    if own.time_constant_s > 0:
        rate.lagged = (sensed - state.lagged) / own.time_constant_s
        port.signal_kw = steady_kw * state.lagged + own.inertia_kws * rate.lagged
    else:
        rate.lagged = -state.lagged
        port.signal_kw = steady_kw * sensed
    port.extra_kw = clipped_kw(port, port.signal_kw)
    # Only a converter with inertia makes the equations much stiffer when it is not clipped.
    port.at_stop = own.inertia_kws > 0 and port.extra_kw != port.signal_kw


def _rest(port: Record, own: Record, state: Record, rate: Record) -> None:
    state.gate = 1.0
    if not own.cease_below_pu <= abs(port.voltage) <= own.cease_above_pu:
        port.ending = Ending.OUTSIDE_BAND.value


def _current(port: Record, own: Record, state: Record, rate: Record) -> None:
    power_kva, size = state.gate * (port.scheduled_kva + port.extra_kw), squared(port.voltage)
    hold_current(port, own, power_kva.conjugate() * port.voltage * (1 / max(size, 1e-12)))
    if size < _LOCKING_PU**2:
        port.current *= size**0.5 / _LOCKING_PU


def _rates(port: Record, own: Record, state: Record, rate: Record) -> None:
    """Outside its band of voltage it ceases quickly, and inside it returns slowly."""
    voltage_pu = squared(port.voltage) ** 0.5
    beyond_pu = max(own.cease_below_pu - voltage_pu, voltage_pu - own.cease_above_pu, 0.0)
    aim = max(1 - beyond_pu / _CEASING_PU, 0.0)
    port.terminal_at_stop = aim < 1
    rate.gate = (aim - state.gate) / (_CEASING_S if aim < min(state.gate, 1.0) else own.return_s)


_CONTROL = Control(
    respond=_respond,
    parameters=("inertia_kws", "damping_kw", "droop_gain_kw", "time_constant_s"),
    states={"lagged": LIKE_FALL},
)
_CONVERTER = Terminal(
    rest=_rest,
    current=_current,
    rates=_rates,
    parameters=("rating_kva", "current_limit_pu", "cease_below_pu", "cease_above_pu", "return_s"),
    states={"gate": 1.0},
)
FOLLOWING = Device(control=_CONTROL, terminal=_CONVERTER)
#: A converter that does not respond to the frequency.
STEADY_CONVERTER = Device(terminal=_CONVERTER)

"""Each device at each operating point as a record, which is how compiled code takes it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynamics.compiling import compiled_callback
from dynamics.devices.device import LIKE_FALL, PORT_FIELDS, Control, Device, Equation, Terminal

Ports = NDArray[Any]
#: What devices share besides voltages: the centre of inertia's fall, and `port.shared_mean`.
SIGNALS = 2
CENTRE, SHARED = range(SIGNALS)
#: The addresses of a device's compiled equations; 0 where it has none.
_EQUATIONS = ("current_equation", "respond", "rest", "source_equation", "rates")
PORT = np.dtype(
    [
        *((name, np.intp) for name in ("bus", *_EQUATIONS)),
        # The addresses of its parameters, and where its states are in the state vector.
        *((name, np.intp) for name in ("control_parameters", "terminal_parameters")),
        *((name, np.intp) for name in ("first_state", "control_states", "state_count")),
        # Whether it is in service, and whether the balance on one frequency holds it at a limit.
        *((name, np.bool_) for name in ("connected", "limits_all_power", "held", "was_at_stop")),
        *PORT_FIELDS,
        # How it stood at the last step, and when the slopes of its current were taken.
        *((name, np.bool_) for name in ("terminal_was_at_stop", "was_at_limit", "sloped_at_limit")),
        *((name, np.float64) for name in ("last_trigger", "ramp_start_kw", "headroom_kw_per_s")),
        # The places among its own states of its angle, its stops and each signal's; or -1.
        *((name, np.intp) for name in ("kind", "angle_state", "stopped_state", "terminal_stopped")),
        ("signal_state", np.intp, SIGNALS),
        # What it weighs in each signal, and that as a share of all that are connected.
        ("signal_weight", np.float64, SIGNALS),
        ("signal_share", np.float64, SIGNALS),
        # By how much it may pass its range unnoticed, and a unit's 1 / kVA.
        *((name, np.float64) for name in ("slack_kw", "per_rating")),
    ],
    align=True,
)


class Kind(NamedTuple):
    """What all devices of one kind have in common, in one model."""

    port: Ports
    scales: list[float]
    #: The control's parameters and then the terminal's, and how many numbers those take.
    parameters: tuple[str, ...]
    width: int


#: On one frequency, the port whose only state is the fall.
COMMON_FREQUENCY = Kind(_port := np.zeros(1, PORT), [LIKE_FALL], (), 0)
_port["state_count"], _port["signal_state"], _port["signal_weight"] = 1, (0, -1), (1, 0)
_port["angle_state"] = _port["stopped_state"] = _port["terminal_stopped"] = -1
_port["trigger"] = -1


@cache
def kind_of(device: Device, on_network: bool) -> Kind:
    """Compiles the device's equations, or loads them. On one frequency it has no terminal."""
    port, control = np.zeros(1, PORT), device.control
    terminal = device.terminal if on_network else Terminal()
    if control:
        port["respond"] = _address(control.respond, control, control.parameters)
    own = (*terminal.parameters, *terminal.memory)
    for field, equation in (
        ("rest", terminal.rest),
        ("source_equation", terminal.source),
        ("current_equation", terminal.current),
        ("rates", terminal.rates),
    ):
        port[field] = _address(equation, terminal, own) if equation else 0
    of_control, parameters = (control.states, control.parameters) if control else ({}, ())
    port["control_states"] = len(of_control)
    port["state_count"] = len(of_control) + len(terminal.states)
    port["terminal_parameters"] = 8 * len(parameters)
    port["limits_all_power"] = device.limits_all_power

    places = {name: n for n, name in enumerate([*of_control, *terminal.states])}
    port["angle_state"] = places["angle"] if "angle" in terminal.states else -1
    port["stopped_state"] = places[control.stopped] if control and control.stopped else -1
    port["terminal_stopped"] = places[terminal.stopped] if terminal.stopped else -1
    port["speed"], port["trigger"] = np.nan, -1
    shared = places[control.shared] if control and control.shared else -1
    port["signal_state"] = places["fall"] if "fall" in terminal.states else -1, shared
    scales = [*of_control.values(), *terminal.states.values()]
    return Kind(port, scales, (*parameters, *terminal.parameters), len(parameters) + len(own))


def _address(equation: Equation, part: Control | Terminal, own: Iterable[str]) -> int:
    parameters, states = (
        np.dtype([(name, np.float64) for name in names or ["nothing"]], align=True)
        for names in (own, part.states)
    )
    return compiled_callback(equation, PORT, parameters, states, states).address

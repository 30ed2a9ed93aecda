"""What a device is: a control that sets its active power, and a terminal on the network.

Each equation is a function of four records. `port` is what the device and the engine tell each
other, `own` holds its parameters, and `state` and `rate` its named states and their derivatives.
Numba compiles these functions, so they use only numbers, records and `compiled` helpers.

A *fall* is a fall in frequency or speed, as a share of nominal.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Record = Any
Equation = Callable[[Record, Record, Record, Record], None]

#: The scale of a state that is measured like the fall, against the event's own deviation.
LIKE_FALL = 0.0

PORT_FIELDS = [
    # Its bus's voltage in p.u., and the current that it gives there, in kVA for each p.u.
    ("voltage", np.complex128),
    ("current", np.complex128),
    # Its schedule, which an event may change. A load's power is negative.
    ("scheduled_kva", np.complex128),
    # What an event scales the voltage of a source by, or the voltage that a starter passes on.
    ("voltage_factor", np.complex128),
    # A terminal's Norton equivalent, if it has one. The admittance changes only at a switching.
    ("admittance", np.complex128),
    ("source", np.complex128),
    # How far its power can rise, with any overload, and fall.
    *((name, np.float64) for name in ("headroom_kw", "footroom_kw")),
    # Its own fall if it forms the grid, or else that of the centre of inertia.
    *((name, np.float64) for name in ("fall", "centre_fall", "nominal_rad_per_s")),
    *((name, np.float64) for name in ("deadband", "fall_offset")),
    # The mean of the `shared` states of all units, weighted by their `Fleets.sharing_kw`.
    ("shared_mean", np.float64),
    # From the control: its power beyond the schedule, the inertia that adds to that as the
    # frequency falls, and the signal that its range limits.
    *((name, np.float64) for name in ("extra_kw", "inertia_kws", "signal_kw")),
    # Whether it is at a stop that changes its equations much, and whether it pushes against it.
    *((name, np.bool_) for name in ("at_stop", "pressing")),
    # The same for its terminal.
    ("terminal_at_stop", np.bool_),
    # The current that a converter would give with no limit, whether the engine lets it hold its
    # limit, and whether it is there.
    ("asked_current", np.complex128),
    *((name, np.bool_) for name in ("holds_current", "at_current_limit")),
    # Once `trigger` rises to 0, the engine sets `triggered` for good, and treats it as a switching.
    ("trigger", np.float64),
    ("triggered", np.bool_),
    # A motor's speed, as a share of nominal.
    ("speed", np.float64),
    # An `Ending` that `rest` sets if the device cannot start.
    ("ending", np.intp),
]


@dataclass(frozen=True, kw_only=True, eq=False)
class Control:
    """Sets `port.extra_kw` and its states' rates from `port.fall`. At rest every state is 0."""

    respond: Equation
    #: Names of attributes of `Fleets`, or of a load's parameters.
    parameters: tuple[str, ...] = ()
    #: Each state, with the scale against which its error is measured.
    states: Mapping[str, float] = field(default_factory=dict)
    #: The state that `port.at_stop` holds still, and the one that goes into `port.shared_mean`.
    stopped: str = ""
    shared: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Terminal:
    """The electrical side, which only a network has. Any equation may be left out.

    A terminal that forms the grid has states named "fall" and "angle".
    """

    #: Sets the states and `port.admittance` from `port.voltage` and `port.current`.
    rest: Equation | None = None
    #: Sets `port.source` from the states, and `port.admittance` if an event can change it.
    source: Equation | None = None
    #: Sets `port.current` from `port.voltage`, in any way. By default it is the Norton current.
    current: Equation | None = None
    #: Sets the rates, once the network is solved.
    rates: Equation | None = None
    #: Names of fields of `Connection` or `Island`, or of a load's parameters.
    parameters: tuple[str, ...] = ()
    #: Further fields of `own`, in which one equation leaves a value for another.
    memory: tuple[str, ...] = ()
    states: Mapping[str, float] = field(default_factory=dict)
    #: The state that `port.terminal_at_stop` holds still.
    stopped: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Device:
    control: Control | None = None
    terminal: Terminal = Terminal()
    #: Whether its range limits all of its power, inertia included. On one frequency the engine
    #: then clips that power, and on a network it times how long the range is left.
    limits_all_power: bool = False

    @property
    def forms_grid(self) -> bool:
        return "angle" in self.terminal.states

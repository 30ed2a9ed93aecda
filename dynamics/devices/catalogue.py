"""Every kind of device. A new one is a file in this folder and a line here."""

from __future__ import annotations

from collections.abc import Callable

from dynamics.arrays import Flags
from dynamics.devices.device import Device
from dynamics.devices.diesel import DIESEL
from dynamics.devices.following import FOLLOWING, STEADY_CONVERTER
from dynamics.devices.forming import FORMING
from dynamics.devices.impedance import IMPEDANCE
from dynamics.devices.load import LOAD
from dynamics.devices.motor import MOTOR, STANDING_MOTOR
from dynamics.devices.turbine import TURBINE
from dynamics.units import Fleets

#: Which units are of each kind. A machine that does not respond only holds its schedule.
UNITS: dict[Device, Callable[[Fleets], Flags]] = {
    DIESEL: lambda fleets: fleets.diesel,
    TURBINE: lambda fleets: fleets.machine & ~fleets.diesel,
    FORMING: lambda fleets: fleets.forming & ~fleets.machine,
    FOLLOWING: lambda fleets: fleets.following,
    STEADY_CONVERTER: lambda fleets: fleets.converter & ~fleets.forming & ~fleets.following,
}
#: By the `kind` of a `Load`.
LOADS: dict[str, Device] = {
    "constant_power": LOAD,
    "impedance": IMPEDANCE,
    "motor": MOTOR,
    "starting motor": STANDING_MOTOR,
}

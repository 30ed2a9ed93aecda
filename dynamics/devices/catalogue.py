"""Every kind of device. A new one is a file in this folder and a line here."""

from __future__ import annotations

from collections.abc import Callable

from dynamics.arrays import Flags
from dynamics.devices.device import Device
from dynamics.devices.diesel import DIESEL
from dynamics.devices.following import FOLLOWING
from dynamics.devices.forming import FORMING
from dynamics.devices.load import LOAD
from dynamics.devices.turbine import TURBINE
from dynamics.units import Fleets

#: Which of the responding units are of each kind. The others hold their schedule.
UNITS: dict[Device, Callable[[Fleets], Flags]] = {
    DIESEL: lambda fleets: fleets.diesel,
    TURBINE: lambda fleets: fleets.machine & ~fleets.diesel,
    FORMING: lambda fleets: fleets.forming & ~fleets.machine,
    FOLLOWING: lambda fleets: fleets.following,
}
#: By the `kind` of a `Load`.
LOADS: dict[str, Device] = {"constant_power": LOAD}

"""An event is data: a name, and actions that each change the devices' settings at some time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dynamics.arrays import Complexes, Indices
from dynamics.island import Island, OperatingPoints
from dynamics.loads import Load

#: What an action may change in each device. A load's power is negative. At time t the headroom is
#: `headroom_kw` + `headroom_kw_per_s` × t. `voltage_factor` scales a source or a starter's voltage.
SETTING = np.dtype(
    [
        *((name, np.complex128) for name in ("scheduled_kva", "voltage_factor")),
        *((name, np.float64) for name in ("headroom_kw", "headroom_kw_per_s", "footroom_kw")),
        ("connected", np.bool_),
    ],
    align=True,
)


class Settings:
    """Views of (points, devices) records of `SETTING`, which an action changes in place."""

    def __init__(self, island: Island, points: OperatingPoints, records: NDArray[Any]) -> None:
        self.island, self.points = island, points
        units, grid = points.output_kva.shape[1], points.output_kva.shape[1] + len(island.loads)
        self.units, self.loads = records[:, :units], records[:, units:grid]
        #: Each bus has one load of constant power.
        self.grid, self.buses = records[:, grid], records[:, grid + 1 :]


class Action(Protocol):
    @property
    def at_s(self) -> float: ...

    def apply(self, settings: Settings) -> None: ...


@dataclass(frozen=True)
class ScaleGrid:
    """The grid's source voltage becomes `factor` times what it was before the event."""

    factor: complex
    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        settings.grid["voltage_factor"] = self.factor


@dataclass(frozen=True)
class OpenTie:
    """The grid goes, and with it whatever it supplied."""

    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        settings.grid["connected"] = False


@dataclass(frozen=True)
class ShedArmed:
    """The loads that are armed at each point drop."""

    at_s: float

    def apply(self, settings: Settings) -> None:
        of_loads, of_buses = settings.points.parts_kva(settings.island, armed=True)
        settings.loads["scheduled_kva"] += of_loads
        settings.buses["scheduled_kva"] += of_buses


@dataclass(frozen=True, eq=False)
class RemoveUnit:
    """`unit` is the place of the one that goes at each point, or -1 if none does."""

    unit: Indices
    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        points = np.flatnonzero(self.unit >= 0)
        settings.units["connected"][points, self.unit[points]] = False


@dataclass(frozen=True, eq=False)
class SwitchLoad:
    """Constant-power load is added at a bus, or taken away if it is negative."""

    bus: str
    added_kva: Complexes | complex
    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        bus = settings.island.bus_number[self.bus] if settings.buses.shape[1] > 1 else 0
        settings.buses["scheduled_kva"][:, bus] -= self.added_kva


@dataclass(frozen=True, eq=False)
class SupplyLoad:
    """One of the event's own loads is on, at `kw`, and sees this share of its bus's voltage."""

    load: Load
    kw: float
    voltage_share: float = 1.0
    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        own = settings.loads[:, [each is self.load for each in settings.island.loads].index(True)]
        own["scheduled_kva"], own["voltage_factor"] = -self.kw, self.voltage_share


@dataclass(frozen=True)
class RampAvailability:
    """From now on these units' available power falls each second by a share of what it was.

    It has fallen by `share` so far.
    """

    units: Sequence[int]
    share: float
    share_per_s: float
    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        points, own, units = settings.points, settings.units, list(self.units)
        assert points.fleets is not None
        given_kw = points.available_kw if points.availability_kw is None else points.availability_kw
        available_kw = np.maximum(given_kw, points.output_kva.real)
        most_kw = (available_kw + points.fleets.overload_kw(available_kw))[:, units]
        left_kw = most_kw * (1 - self.share + self.share_per_s * self.at_s)
        own["headroom_kw"][:, units] = left_kw - points.output_kva.real[:, units]
        own["headroom_kw_per_s"][:, units] = -self.share_per_s * most_kw


@dataclass(frozen=True, eq=False)
class Event:
    """One that opens no tie happens in an island, so the grid must supply nothing."""

    name: str
    actions: Sequence[Action]
    #: Devices that the event brings with it, which draw nothing before.
    loads: Sequence[Load] = ()
    #: The limits on voltage dip and RoCoF hold from this time on.
    judged_from_s: float = 0.0
    #: Whether it is made of steps of power, so that the frequency is steepest just after one.
    sudden: bool = True
    needs_network: bool = False

    @property
    def opens_tie(self) -> bool:
        return any(isinstance(action, OpenTie) for action in self.actions)

    @property
    def opens_s(self) -> float:
        """From when there is an island."""
        return min((each.at_s for each in self.actions if isinstance(each, OpenTie)), default=0.0)

    def on(self, island: Island) -> Island:
        """The island with the event's own loads."""
        new = [load for load in self.loads if not any(load is each for each in island.loads)]
        return replace(island, loads=[*island.loads, *new]) if new else island

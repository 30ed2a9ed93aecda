"""An event is data: a name, and actions that each change the devices' settings at some time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dynamics.arrays import Complexes, Flags, Floats, Indices
from dynamics.island import Island, OperatingPoints


@dataclass(frozen=True, eq=False)
class Settings:
    """What an action may change in place, as (points, devices).

    The devices are the units, the island's `loads`, a constant-power load at each bus, and last
    the grid. A load's power is negative.
    """

    connected: Flags
    scheduled_kva: Complexes
    headroom_kw: Floats
    footroom_kw: Floats


class Action(Protocol):
    @property
    def at_s(self) -> float: ...

    def apply(self, settings: Settings) -> None: ...


@dataclass(frozen=True)
class OpenTie:
    """The grid goes, and with it whatever it supplied. Time is counted from this instant."""

    at_s = 0.0

    def apply(self, settings: Settings) -> None:
        settings.connected[:, -1] = False


@dataclass(frozen=True, eq=False)
class RemoveUnit:
    """`unit` is the place of the one that goes at each point, or -1 if none does."""

    unit: Indices
    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        points = np.flatnonzero(self.unit >= 0)
        settings.connected[points, self.unit[points]] = False


@dataclass(frozen=True, eq=False)
class SwitchLoad:
    """Constant-power load is added, as (points, buses). What is shed is negative."""

    added_kva: Complexes
    at_s: float = 0.0

    def apply(self, settings: Settings) -> None:
        settings.scheduled_kva[:, -1 - self.added_kva.shape[1] : -1] -= self.added_kva


@dataclass(frozen=True, eq=False)
class Event:
    """One that leaves the tie alone happens in an island, so the grid must supply nothing."""

    name: str
    actions: Sequence[Action]


def islanding(island: Island, points: OperatingPoints) -> Event:
    """The tie opens, and the armed loads drop after the island's delay."""
    return Event("islanding", [OpenTie(), SwitchLoad(-points.armed_kva, island.shed_delay_s)])


def unit_loss(unit: Indices) -> Event:
    return Event("trip", [RemoveUnit(unit)])

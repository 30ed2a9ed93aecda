"""What a model takes as given, so that one model serves a whole plan and a single day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from dynamics.arrays import Flags, Floats

STRETCHES = 4


class Cut(NamedTuple):
    """value + slopes · (the hour's moves) ≤ ceiling, in kW or scaled to them."""

    hour: int
    value: float
    slopes: Floats
    ceiling: float
    #: Where the value is the power that a battery gives (1) or takes (-1), that battery and sign.
    battery: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Arrays are (decisions, hours), with any further axis last."""

    decisions: Floats
    loss_slopes: Floats
    cuts: list[Cut]
    #: A move is made in stretches, each dearer than the last, so that it stays near the tangents.
    stretch_kw: Floats
    stretch_prices: Floats
    #: For each hour, the price of missing its cuts by a kW.
    miss_prices: Floats
    #: And that of a machine's lacking a kW of its least share of the load.
    idle_prices: Floats


class IslandTightening(NamedTuple):
    """What simulation has shown of the hours after an islanding."""

    #: (contingencies, hours): each is taken to be this many times its size.
    factors: Floats
    #: (sets, hours): the responding sets that have failed at every dispatch tried.
    banned: Flags
    #: (hours,): those that must drop every load that is not critical.
    lightened: Flags


@dataclass(frozen=True, eq=False)
class ModelSettings:
    """What is None is the model's to decide, at the case's price. What is given is not charged."""

    built: Flags | None = None
    upgraded: Flags | None = None
    upgrade_cost: Floats | None = None
    #: The price of the worst islanding penalty, and a penalty that is paid in any case.
    penalty_price: float | None = None
    penalty_floor: float = 0.0
    #: Lines that are upgraded already, where `upgraded` leaves the rest to decide.
    upgraded_before: Flags | None = None
    #: The share of each responding set's secure events that each hour may use, as (sets, hours).
    allowed_sets: Floats | Flags | None = None
    #: Which loads each hour arms, as (loads, hours); NaN where the model decides.
    armed: Floats | None = None
    #: Which machines are on in dark hours, as (assets, hours).
    on_in_dark: Flags | None = None
    #: Whether machines may be switched off, in a model with no frequency security.
    switching: bool = False
    #: Whether the machines' loads should be even and steady, where that costs nothing.
    smooth: bool = False
    #: Tangents to the losses and to the event on the network.
    linearisation: Linearisation | None = None
    island_tightening: IslandTightening | None = None

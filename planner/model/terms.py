"""What a model takes as given, so that one model serves a whole plan and a single day."""

from __future__ import annotations

from dataclasses import dataclass

from dynamics.arrays import Flags, Floats
from planner.model.linearised import Linearisation


@dataclass(frozen=True, eq=False)
class Terms:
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
    #: Whether machines may be switched off, in a model with no frequency security.
    switching: bool = False
    #: Whether the machines' loads should be even and steady, where that costs nothing.
    smooth: bool = False
    #: Tangents to the losses and to the event on the network.
    near: Linearisation | None = None

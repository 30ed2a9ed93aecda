"""What a model takes as given, so that one model serves a whole plan and a single day."""

from __future__ import annotations

from dataclasses import dataclass

from dynamics.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Terms:
    """What is None is the model's to decide, at the case's price. What is given is not charged."""

    built: Flags | None = None
    upgraded: Flags | None = None
    upgrade_cost: Floats | None = None
    #: The price of the worst islanding penalty, and a penalty that is paid in any case.
    penalty_price: float | None = None
    penalty_floor: float = 0.0

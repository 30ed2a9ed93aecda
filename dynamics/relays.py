"""Relays: what trips when a quantity stays beyond a setting for long enough."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

Quantity = Literal["below_hz", "above_hz", "below_pu", "above_pu", "rocof_hz_per_s"]
_WORDS: dict[Quantity, str] = {
    "below_hz": "below {:g} Hz",
    "above_hz": "above {:g} Hz",
    "below_pu": "below {:g} p.u.",
    "above_pu": "above {:g} p.u.",
    "rocof_hz_per_s": "RoCoF above {:g} Hz/s",
}


@dataclass(frozen=True)
class Trip:
    """One setting. Its timer runs while the condition holds, and resets when it ends."""

    quantity: Quantity
    setting: float
    seconds: float

    @property
    def on_voltage(self) -> bool:
        return self.quantity.endswith("_pu")

    def allowed_excursion(self, frequency_hz: Any) -> Any:
        """How far the setting is from normal, in its own unit, at one frequency or an array."""
        if self.quantity == "rocof_hz_per_s":
            return self.setting
        above = self.setting - (1.0 if self.on_voltage else frequency_hz)
        return above if self.quantity.startswith("above") else -above

    def __str__(self) -> str:
        return f"{_WORDS[self.quantity].format(self.setting)} for {self.seconds:g} s"


@dataclass(frozen=True)
class Relay:
    """A setting of one unit or load. `unit` is that unit's place in the fleet, or -1 for a load.

    It sees the voltage of bus number `bus`, and the frequency of the centre of inertia.
    """

    owner: str
    trip: Trip
    bus: int = 0
    unit: int = -1


def _category(over_s: float, *under: tuple[float, float]) -> tuple[Trip, ...]:
    return (
        *(Trip("above_hz", 62, 0.16), Trip("above_hz", 61.2, 300)),
        *(Trip("below_hz", 56.5, 0.16), Trip("below_hz", 58.5, 300)),
        *(Trip("above_pu", 1.2, 0.16), Trip("above_pu", 1.1, over_s)),
        *(Trip("below_pu", *setting) for setting in under),
    )


#: The default settings of IEEE 1547-2018's three categories, as EPRI's OpenDER has them.
IEEE_1547 = {
    "ieee1547-I": _category(2, (0.45, 0.16), (0.7, 2)),
    "ieee1547-II": _category(2, (0.45, 0.16), (0.7, 10)),
    "ieee1547-III": _category(13, (0.5, 2), (0.88, 21)),
}
IEEE_1547_HZ = 60

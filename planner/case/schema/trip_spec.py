"""The relay settings of a unit or a load."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Self, cast, get_args

from pydantic import BeforeValidator, Field, model_validator

from dynamics.relays import IEEE_1547, IEEE_1547_HZ, Quantity, Trip
from planner.errors import suggest
from planner.spec import KeyProblemError, Name, Number, Spec

_MOST_SETTINGS = 50


class TripSpec(Spec):
    below_hz: Number | None = Field(default=None, gt=0, le=1000)
    above_hz: Number | None = Field(default=None, gt=0, le=2000)
    below_pu: Number | None = Field(default=None, gt=0, lt=1)
    above_pu: Number | None = Field(default=None, gt=1, le=5)
    rocof_hz_per_s: Number | None = Field(default=None, gt=0, le=1000)
    seconds: Number = Field(ge=0, le=1e5)

    @model_validator(mode="after")
    def _watches_one_quantity(self) -> Self:
        given = [key for key in get_args(Quantity) if getattr(self, key) is not None]
        if len(given) > 1:
            raise KeyProblemError(
                given[1], f"cannot stand beside {given[0]}. Give each its own {{ }}."
            )
        if not given:
            keys = ", ".join(get_args(Quantity))
            raise KeyProblemError("seconds", f"has nothing to time. Add one of {keys}.")
        return self

    def as_trip(self) -> Trip:
        [(quantity, setting)] = self.model_dump(exclude={"seconds"}, exclude_none=True).items()
        return Trip(cast(Quantity, quantity), setting, self.seconds)


def _as_settings(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    named = {name.lower(): trips for name, trips in IEEE_1547.items()}
    if value.strip().lower() not in named:
        raise ValueError(f"is not a built-in set of settings. {suggest(value, IEEE_1547)}")
    return [{t.quantity: t.setting, "seconds": t.seconds} for t in named[value.strip().lower()]]


class ProtectedSpec(Spec):
    name: Name
    bus: Name | None = None
    trips: Annotated[list[TripSpec] | None, BeforeValidator(_as_settings)] = Field(
        default=None, max_length=_MOST_SETTINGS
    )

    @property
    def trip_settings(self) -> Sequence[Trip]:
        return tuple(trip.as_trip() for trip in self.trips or ())

    @property
    def trip_category(self) -> str | None:
        """The name of the built-in settings that these are, if any."""
        return next((key for key, trips in IEEE_1547.items() if trips == self.trip_settings), None)

    def check_trips(self, frequency_hz: float, place: tuple[str | int, ...]) -> None:
        if self.trip_category and frequency_hz != IEEE_1547_HZ:
            raise KeyProblemError(
                "trips",
                f"the settings {self.trip_category} are for {IEEE_1547_HZ} Hz only, and"
                f" frequency_hz is {frequency_hz:g}. List your grid code's own, as in trips ="
                f" [{{ below_hz = {0.95 * frequency_hz:g}, seconds = 0.2 }}].",
                place,
            )
        for n, trip in enumerate(self.trip_settings):
            is_frequency = trip.quantity in ("below_hz", "above_hz")
            if is_frequency and not 0 < trip.allowed_excursion(frequency_hz) < frequency_hz / 2:
                raise KeyProblemError(
                    trip.quantity,
                    f"is {trip.setting:g}, but must be a little {trip.quantity.removesuffix('_hz')}"
                    f" frequency_hz, which is {frequency_hz:g}. Give the frequency at which the"
                    " relay acts, and not its deviation.",
                    (*place, "trips", n),
                )

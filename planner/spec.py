"""The kinds of value that a case file holds, and what all its tables share."""

from __future__ import annotations

import math
import unicodedata
from typing import Annotated, Any

from annotated_types import Interval, Len
from pydantic import AllowInfNan, BaseModel, BeforeValidator, ConfigDict, ValidationError

MAX_POWER_KW = 1e7
MAX_PRICE = 1e7


class KeyProblemError(ValueError):
    """A fault that one key is to blame for. That key may be in a table `within` this one."""

    def __init__(self, key: str, message: str, within: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.key, self.within = key, within


def no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false.")
    return value


def as_name(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        return value
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in value):
        raise ValueError("holds a control character, such as a line break. Remove it.")
    return value.strip()


def parse_share(text: str | float) -> float:
    """A share written as 20% or 0.2; NaN if it is neither."""
    words = str(text).strip().removeprefix("±")
    try:
        return float(words.removesuffix("%")) / (100 if words.endswith("%") else 1)
    except ValueError:
        return math.nan


def _as_price(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip()
    if not isinstance(no_flag(value), int | float) or not abs(value) <= MAX_PRICE:
        raise ValueError(f"must be a series name, or a price per kWh within ±{MAX_PRICE:g}.")
    return value


# No `Field` here: some versions of pydantic write one key's default into a `Field` that keys share,
# and a required key would then silently take it.
Number = Annotated[float, BeforeValidator(no_flag), AllowInfNan(False)]
Whole = Annotated[int, BeforeValidator(no_flag)]
Name = Annotated[str, Len(1, 200), BeforeValidator(as_name)]
Size = Annotated[Number, Interval(ge=1e-3, le=MAX_POWER_KW)]
Power = Annotated[Number, Interval(ge=0, le=MAX_POWER_KW)]
Share = Annotated[Number, Interval(ge=0, le=1)]
PowerFactor = Annotated[Number, Interval(ge=0.1, le=1)]
Rate = Annotated[Number, Interval(ge=0, le=MAX_PRICE)]
Money = Annotated[Number, Interval(ge=0, le=1e12)]
Price = Annotated[float | str, BeforeValidator(_as_price)]
Emission = Annotated[Number, Interval(ge=0, le=10)]
Ohms = Annotated[Number, Interval(ge=0, le=1e4)]
Reactance = Annotated[Number, Interval(ge=0, le=10)]
Lag = Annotated[Number, Interval(ge=1e-3, le=1000)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def first_fault(error: ValidationError) -> tuple[tuple[str | int, ...], str]:
    """Its place, and its cause with no full stop."""
    fault = error.errors()[0]
    return fault["loc"], fault["msg"].removeprefix("Value error, ").rstrip(".")

"""The rows of a pandapower network's tables, and the numbers in them."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

LEFT_OUT = "cannot be represented, and was left out."


class BadValueError(ValueError):
    """An element holds a value that no case can."""


def live_rows(net: Any, table: str) -> list[Any]:
    rows = () if net.get(table) is None else net[table].itertuples()
    return [row for row in rows if getattr(row, "in_service", True)]


def stated(row: Any, key: str) -> float | None:
    """An optional number. pandapower leaves one out as NaN, as None or as a missing column."""
    value = getattr(row, key, None)
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def finite(table: str, row: Any, key: str, least: float = -math.inf) -> float:
    if (value := stated(row, key)) is None or value < least:
        wanted = "a number" + f" of at least {least:g}" * math.isfinite(least)
        raise BadValueError(
            f"{table} {row.Index} has {key} = {getattr(row, key, None)}, and a case needs {wanted}"
        )
    return value

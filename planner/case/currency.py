"""A sum of money as text."""

from __future__ import annotations

import math


def in_currency(amount: float, currency: str, decimals: int = 0) -> str:
    """A symbol stands close to the number, and a code apart: $1,200 and EUR 1,200."""
    if not math.isfinite(amount):
        return "–"
    sign, space = "-" if round(amount, decimals) < 0 else "", " " * currency[-1].isalpha()
    return f"{sign}{currency}{space}{abs(amount):,.{decimals}f}"

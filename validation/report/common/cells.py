"""A table of text, for the page and the terminal alike, and the numbers in its cells."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from dynamics.metrics import METRIC_LABELS, METRIC_UNITS, METRICS

METRIC_HEADINGS = [
    f"{label}, {unit}" for label, unit in zip(METRIC_LABELS, METRIC_UNITS, strict=True)
]
LABEL_OF = dict(zip(METRICS, METRIC_LABELS, strict=True))

Emphasis = Literal["strong", "faint"]


@dataclass(frozen=True)
class TextTable:
    """The columns numbered in `words` hold text, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    words: tuple[int, ...] = (0,)
    #: What the reader needs to know of the table, shown beneath it.
    note: str = ""
    #: By the row's number.
    emphasis: Mapping[int, Emphasis] = field(default_factory=dict)

    @classmethod
    def of(cls, title: str, rows: Sequence[Mapping[str, str]], *rest: Any, **named: Any) -> Self:
        """From rows that each map the headings to their cells."""
        header = list(rows[0]) if rows else []
        return cls(title, header, [list(row.values()) for row in rows], *rest, **named)


def number(value: float | None, form: str = ".4f") -> str:
    if value is None or not math.isfinite(value):
        return "–"
    text = format(value, form)
    return text.lstrip("+-") if not text.strip("+-0.,%") else text


def percent(share: float | None) -> str:
    """Three significant digits; what is left of rounding shows as 0."""
    if share is None or not math.isfinite(share):
        return "–"
    return f"{round(100 * share, 3) + 0:.3g} %" if abs(share) < 9.99 else f"{100 * share:,.0f} %"

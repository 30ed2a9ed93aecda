"""The colours and dashes of every figure, which readers who are colour-blind can tell apart."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

#: In the order of drawing, from Okabe and Ito's palette. Each has its own dash too, for print.
MODEL_STYLES: dict[str, dict[str, Any]] = {
    "simulated": {"color": "#56B4E9", "linestyle": "-", "linewidth": 3.0},
    "analytical": {"color": "#E69F00", "linestyle": "--"},
    "taylor": {"color": "#CC79A7", "linestyle": ":"},
    "limited": {"color": "#0062A3", "linestyle": "-", "linewidth": 1.3},
    "phasor": {"color": "#1B1E23", "linestyle": "-", "linewidth": 2.0},
    "ac": {"color": "#D55E00", "linestyle": "-."},
    "network": {"color": "#009E73", "linestyle": "-."},
}
AFTER_EVENT = "Time after the event, s"
#: For units and plans, from Paul Tol's muted palette, so that none looks like a model.
ITEM_COLOURS = (
    *("#882255", "#44AA99", "#999933", "#332288"),
    *("#CC6677", "#117733", "#AA4499", "#DDCC77"),
)
GREY, FAIL, SECURE = "#8A8F98", "#B3261E", "#9EC5E4"
LIMIT_STYLE: dict[str, Any] = {"color": "black", "linestyle": (0, (6, 3)), "linewidth": 0.9}
FREQUENCY_LIMIT_STYLES: dict[str, dict[str, Any]] = {
    "nadir limit": LIMIT_STYLE,
    "qss limit, once settled": LIMIT_STYLE | {"linestyle": ":", "linewidth": 1.2},
    "RoCoF limit, a slope": LIMIT_STYLE | {"linestyle": "-.", "color": "#565C66"},
}


def item_styles() -> Iterator[dict[str, Any]]:
    dashes = product(("-", "--", ":"), ITEM_COLOURS)
    return cycle({"color": colour, "linestyle": dash} for dash, colour in dashes)


def label(name: str, width: int = 28) -> str:
    """A user's name, short enough to draw. Matplotlib would hide one that starts with "_"."""
    short = name if len(name) <= width else name[: width - 1] + "…"
    return "\u200b" + short if short.startswith("_") else short

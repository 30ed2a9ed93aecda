"""One look for every figure. Colours are from Okabe and Ito's colour-blind palette."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, product
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

#: Each model also has a dash of its own, for print.
MODEL_STYLES: dict[str, dict[str, Any]] = {
    "analytical": {"color": "#E69F00", "linestyle": "--"},
    "taylor": {"color": "#CC79A7", "linestyle": ":"},
    "simulated": {"color": "#56B4E9", "linestyle": "-", "linewidth": 3.0},
    "limited": {"color": "#0062A3", "linestyle": "-", "linewidth": 1.3},
    "phasor": {"color": "#1B1E23", "linestyle": "-", "linewidth": 2.0},
    "ac": {"color": "#D55E00", "linestyle": "-."},
    "network": {"color": "#009E73", "linestyle": "-."},
}
DRAWING_ORDER = ("simulated", "analytical", "taylor", "limited", "phasor", "ac", "network")
AFTER_EVENT = "Time after the event, s"
#: For units and plans, from Paul Tol's muted palette, so that none looks like a model.
ITEM_COLOURS = (
    "#882255",
    "#44AA99",
    "#999933",
    "#332288",
    "#CC6677",
    "#117733",
    "#AA4499",
    "#DDCC77",
)
GREY, FAIL = "#8A8F98", "#B3261E"
LIMIT_STYLE: dict[str, Any] = {"color": "black", "linestyle": (0, (6, 3)), "linewidth": 0.9}

_SETTINGS: Any = {
    "text.parse_math": False,  # names are text, whatever they look like
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "islandproof",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "grid.color": "#E4E6EA",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
}


@dataclass
class Chart:
    """A figure, its file's name and its caption. `svg` is filled when the drawing ends."""

    name: str
    caption: str
    wide: bool
    axes: Axes
    svg: str = ""


@contextmanager
def chart(
    name: str, caption: str, x: str, y: str, *, wide: bool = False, height: float = 3.3
) -> Iterator[Chart]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib does not know of.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure = Figure(figsize=(9.6 if wide else 4.7, height), layout="constrained")
        made = Chart(name, caption, wide, figure.add_subplot(xlabel=x, ylabel=y))
        yield made
        handles, labels = made.axes.get_legend_handles_labels()
        if handles:
            columns = max(
                1, int((125 if wide else 58) / (sum(map(len, labels)) / len(labels) + 7.5))
            )
            figure.legend(
                handles,
                labels,
                loc="outside upper center",
                ncols=columns,
                columnspacing=1.0,
                handletextpad=0.5,
            )
        text = io.StringIO()
        figure.savefig(text, format="svg", dpi=110, metadata={"Date": None, "Creator": None})
        made.svg = text.getvalue()


def label(name: str, width: int = 28) -> str:
    """A user's name, short enough to draw. Matplotlib would hide one that starts with "_"."""
    short = name if len(name) <= width else name[: width - 1] + "…"
    return "\u200b" + short if short.startswith("_") else short


def item_styles() -> Iterator[dict[str, Any]]:
    dashes = product(("-", "--", ":"), ITEM_COLOURS)
    return cycle({"color": colour, "linestyle": dash} for dash, colour in dashes)


def log_scale(axes: Axes, *sides: str) -> None:
    """With plain tick labels, since mathematical text is switched off."""
    for side in sides:
        axes.set(**{f"{side}scale": "log"})
        axis = axes.xaxis if side == "x" else axes.yaxis
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())

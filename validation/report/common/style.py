"""One look for every figure. Colours are from Okabe and Ito's colour-blind palette."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, product
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, NullFormatter

from validation.report.common.margins import fit_margins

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
GREY, FAIL, SECURE = "#8A8F98", "#B3261E", "#9EC5E4"
LIMIT_STYLE: dict[str, Any] = {"color": "black", "linestyle": (0, (6, 3)), "linewidth": 0.9}
FREQUENCY_LIMIT_STYLES: dict[str, dict[str, Any]] = {
    "nadir limit": LIMIT_STYLE,
    "qss limit, once settled": LIMIT_STYLE | {"linestyle": ":", "linewidth": 1.2},
    "RoCoF limit, a slope": LIMIT_STYLE | {"linestyle": "-.", "color": "#565C66"},
}
#: The widths of a figure, in inches. Text keeps its size, so a narrow figure stays legible.
WIDE_IN, HALF_IN, PHONE_IN = 9.6, 4.7, 4.4
_LETTER_IN, _LEGEND_KEY_IN, _LEGEND_ROW_IN, _Y_AXIS_IN = 0.072, 0.44, 0.19, 0.7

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
    "axes.titley": 1.0,  # no chart has a title, and finding its place is slow
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
}


@dataclass
class Chart:
    """A figure, its file's name and its caption. The SVGs are filled when the drawing ends."""

    name: str
    caption: str
    wide: bool
    axes: Axes
    svg: str = ""
    #: A wide figure, laid out again for a phone.
    phone_svg: str = ""
    #: A second panel, on the same x axis.
    beneath: Axes | None = None


@contextmanager
def chart(
    name: str,
    caption: str,
    x: str,
    y: str,
    *,
    wide: bool = False,
    height: float = 3.3,
    y_beneath: str = "",
    for_phone: bool = True,
    colour_bar: bool = False,
) -> Iterator[Chart]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib does not know of.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        size_in = WIDE_IN if wide else HALF_IN, height
        figure = Figure(size_in, layout="constrained" if colour_bar else "none")
        if y_beneath:
            upper, lower = figure.subplots(2, sharex=True, height_ratios=(2.3, 1))
            upper.set_ylabel(y)
            lower.set(xlabel=x, ylabel=y_beneath)
            made = Chart(name, caption, wide, upper, beneath=lower)
        else:
            made = Chart(name, caption, wide, figure.add_subplot(xlabel=x, ylabel=y))
        yield made
        made.svg = _svg(figure, made.axes, figure.get_figwidth(), height)
        if wide and for_phone:
            made.phone_svg = _svg(figure, made.axes, PHONE_IN, height)


def _svg(figure: Figure, axes: Axes, width_in: float, height_in: float) -> str:
    handles, labels = axes.get_legend_handles_labels()
    figure.legends.clear()
    columns = _legend_columns(labels, width_in)
    rows, constrained = math.ceil(len(labels) / columns), figure.get_constrained_layout()
    if handles:
        place = "outside upper center" if constrained else "upper center"
        figure.legend(handles, labels, loc=place, ncols=columns)
    figure.set_size_inches(width_in, height_in + _LEGEND_ROW_IN * max(rows - 2, 0))
    if not constrained:
        fit_margins(figure, rows)
    figure.set_dpi(110)
    text = io.StringIO()
    # `savefig` would draw everything twice.
    FigureCanvasSVG(figure).print_svg(text, metadata={"Date": None, "Creator": None})
    return text.getvalue()


def _legend_columns(labels: Sequence[str], width_in: float) -> int:
    """The most that fit. Matplotlib fills one column after another."""
    lengths = [len(each) for each in labels]
    for count in range(len(labels), 1, -1):
        letters = sum(column.max() for column in np.array_split(lengths, count))
        if letters * _LETTER_IN + count * _LEGEND_KEY_IN <= width_in:
            return count
    return 1


class _Fitted(Locator):
    """Every tick, or every second or third, as the figure's width allows at the time."""

    def __init__(self, axes: Axes, places: list[float], letters: int) -> None:
        self.axes, self.places, self.letters = axes, places, letters

    def __call__(self) -> list[float]:
        figure = self.axes.figure
        room_in = figure.bbox.width / figure.dpi - _Y_AXIS_IN
        needed_in = len(self.places) * (self.letters + 1.8) * _LETTER_IN
        return self.places[:: max(math.ceil(needed_in / room_in), 1)]


def fitted_ticks(axes: Axes, places: Iterable[float], names: Sequence[str]) -> None:
    """Name evenly spaced places on the x axis, as many as there is room for."""
    name_at = dict(zip(map(float, places), names, strict=True))
    letters = max((len(line) for name in names for line in name.split("\n")), default=1)
    axes.xaxis.set_major_locator(_Fitted(axes, list(name_at), letters))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda place, _: name_at.get(place, "")))


def label(name: str, width: int = 28) -> str:
    """A user's name, short enough to draw. Matplotlib would hide one that starts with "_"."""
    short = name if len(name) <= width else name[: width - 1] + "…"
    return "\u200b" + short if short.startswith("_") else short


def group_label(name: str) -> str:
    """A unit's name may be followed by its number and size."""
    return label(name, 44)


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

"""A figure as SVG, and the marks that many figures have in common."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, MaxNLocator, NullFormatter

from validation.report.common.margins import fit_margins
from validation.report.common.style import LIMIT_STYLE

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
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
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
    #: A heading above it, where a section has several alike.
    title: str = ""

    @property
    def panels(self) -> list[Axes]:
        """From the top down. They share the x axis."""
        shared = self.axes.get_shared_x_axes().get_siblings(self.axes)
        return [axes for axes in self.axes.figure.axes if axes in shared]

    @property
    def beneath(self) -> Axes | None:
        """The lowest panel, if there are several."""
        return self.panels[-1] if self.panels[1:] else None

    def zero_line(self) -> None:
        self.axes.axhline(0, color="black", linewidth=0.6)

    def limit(self, y: float, name: str | None = "limit") -> None:
        self.axes.axhline(y, label=name, **LIMIT_STYLE)

    def dots(self, x: Any, y: Any, marker: str, colour: str, name: str | None = None) -> None:
        look: dict[str, Any] = {"markersize": 3.2, "markeredgewidth": 0, "alpha": 0.65}
        self.axes.plot(x, y, marker, color=colour, label=name, rasterized=True, **look)

    def ranked(self, values: np.ndarray, sign: int = 1, **look: Any) -> None:
        """A duration curve, thinned to what can be seen. With `sign` -1, the lowest come first."""
        falling = np.sort(sign * values[np.isfinite(values)])[::-1]
        kept = np.unique(np.linspace(0, len(falling) - 1, min(len(falling), 500)).astype(int))
        self.axes.plot(kept + 1.0, sign * falling[kept], **look)
        self.count_along_x(6)

    def stacked_rows(self, parts: Mapping[str, Any], colours: Iterable[str]) -> np.ndarray:
        """A bar for each row, of each part's values. Returns where the bars end."""
        ends = np.zeros(len(next(iter(parts.values()))))
        for (name, values), colour in zip(parts.items(), colours, strict=False):
            look: dict[str, Any] = {"color": colour, "edgecolor": "white", "label": name}
            self.axes.barh(range(len(ends)), values, 0.6, ends * np.greater(values, 0), **look)
            ends += np.maximum(values, 0)
        return ends

    def name_rows(self, names: Sequence[str]) -> None:
        self.axes.set_yticks(range(len(names)), names)
        self.axes.set_ylim(len(names) - 0.5, -0.5)
        self.axes.grid(False, axis="y")

    def count_along_x(self, most_steps: int = 10) -> None:
        self.axes.xaxis.set_major_locator(MaxNLocator(most_steps, integer=True, min_n_ticks=1))

    def name_along_x(self, places: Iterable[float], names: Sequence[str]) -> None:
        """Name evenly spaced places, as many as there is room for."""
        axes, name_at = self.beneath or self.axes, dict(zip(map(float, places), names, strict=True))
        letters = max((len(line) for name in names for line in name.split("\n")), default=1)
        axes.xaxis.set_major_locator(_Fitted(axes, list(name_at), letters))
        axes.xaxis.set_major_formatter(lambda place, _: name_at.get(place, ""))

    def log_scale(self, side: str) -> None:
        """With plain tick labels, since mathematical text is switched off."""
        self.axes.set(**{f"{side}scale": "log"})
        axis = self.axes.xaxis if side == "x" else self.axes.yaxis
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


@contextmanager
def chart(
    name: str,
    caption: str,
    x: str,
    y: str,
    *,
    wide: bool = False,
    height: float = 3.3,
    y_beneath: Sequence[str] = (),
    top_share: float = 1.0,
    colour_bar: bool = False,
) -> Iterator[Chart]:
    """A figure with the axis labels `x` and `y`, which is turned into SVG when the block ends.

    Each of `y_beneath` labels a further panel, and the first is `top_share` times as high as those.
    """
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib does not know of.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        size_in = WIDE_IN if wide else HALF_IN, height
        figure = Figure(size_in, layout="constrained" if colour_bar else None)
        heights = [top_share] + [1] * len(y_beneath)
        panels = np.ravel(figure.subplots(len(heights), sharex=True, height_ratios=heights))
        panels[-1].set_xlabel(x)
        for axes, heading in zip(panels, (y, *y_beneath), strict=True):
            axes.set_ylabel(heading)
        made = Chart(name, caption, wide, panels[0])
        yield made
        made.svg = _svg(figure, made.axes, figure.get_figwidth(), height)
        if wide and figure.axes[0].axison:  # a map is drawn afresh for a phone
            made.phone_svg = _svg(figure, made.axes, PHONE_IN, height)


def _svg(figure: Figure, axes: Axes, width_in: float, height_in: float) -> str:
    handles, labels = axes.get_legend_handles_labels()
    figure.legends.clear()
    columns = _legend_columns(labels, width_in)
    rows, constrained = math.ceil(len(labels) / columns), figure.get_constrained_layout()
    if handles:
        place: Any = "outside upper center" if constrained else "upper center"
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

"""A figure's margins, from the sizes of its texts.

Matplotlib's constrained layout gives much the same, but takes longer than the drawing itself.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

#: In points: the figure's edge, a tick with its gap, a line of text, and the gap before a label.
_EDGE, _TICK, _LINE, _GAP = 3.0, 7.0, 10.5, 4.0
_LEGEND_ROW, _PANEL_GAP = 13.6, 12.0


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    places, (low, high) = axis.get_majorticklocs(), sorted(axis.get_view_interval())
    names, slack = axis.get_major_formatter().format_ticks(list(places)), 1e-9 * (high - low)
    return [
        each for each in zip(places, names, strict=True) if low - slack <= each[0] <= high + slack
    ]


def _width_pt(text: str) -> float:
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, FontProperties(), ismath=False)[0] for line in text.split("\n"))


def fit_margins(figure: Figure, legend_rows: int) -> None:
    """Leave room for the legend above the panels, and for their ticks and labels."""
    (width, height), panels, lowest = 72 * figure.get_size_inches(), figure.axes, figure.axes[-1]
    lines = max((name.count("\n") + 1 for _, name in _ticks(lowest.xaxis)), default=1)
    x_label = _TICK + lines * _LINE + _GAP
    bottom = _EDGE + x_label + (_LINE if lowest.get_xlabel() else -_GAP)
    top = _EDGE + _LINE / 2 + (legend_rows * _LEGEND_ROW + _GAP) * bool(legend_rows)
    gap = _PANEL_GAP + _LINE * any(axes.get_legend() for axes in panels)
    spacing = gap * len(panels) / (height - top - bottom - gap * (len(panels) - 1))
    figure.subplots_adjust(bottom=bottom / height, top=1 - top / height, hspace=spacing)

    # The ticks depend on the axis's length, so each side is fitted after the last.
    names = [name for axes in panels for _, name in _ticks(axes.yaxis)]
    y_label = _TICK + max(map(_width_pt, names), default=0) + _GAP
    left = min(_EDGE + y_label + (_LINE if lowest.get_ylabel() else -_GAP), 0.75 * width)
    if panels[0].yaxis.get_major_formatter().get_offset():
        figure.subplots_adjust(top=1 - (top + _LINE) / height)
    figure.subplots_adjust(left=left / width, right=1 - _EDGE / width)
    # The last tick's name, and those at the ends of bars, may reach past the axis.
    reaches = [(place, _width_pt(name) / 2) for place, name in _ticks(lowest.xaxis)[-1:]]
    named_bars = (text for text in lowest.texts if isinstance(text, Annotation))
    reaches += [(text.xy[0], _GAP + _width_pt(text.get_text())) for text in named_bars]
    to_pt = lowest.get_xaxis_transform() + Affine2D().scale(72 / figure.dpi)
    end = max((to_pt.transform((place, 0))[0] + pt for place, pt in reaches), default=0)
    figure.subplots_adjust(right=np.clip(2 - (end + 2 * _EDGE) / width, 0.8, 1 - _EDGE / width))

    for axes in panels:
        box = axes.get_position()
        axes.xaxis.set_label_coords(0.5, -x_label / (height * box.height))
        axes.yaxis.set_label_coords(-y_label / (width * box.width), 0.5)

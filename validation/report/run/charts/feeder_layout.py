"""Where the buses of a radial feeder are drawn, and which of their names there is room for."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dynamics.arrays import Floats
from planner.case.feeder import Feeder

_GAP_PT = 9
_BACKING = {"facecolor": "#FFFFFFCC", "linewidth": 0, "pad": 0.5}


def depths_and_lanes(feeder: Feeder) -> Floats:
    """Each bus's (depth, lane), such that no two lines cross.

    The longest branch keeps its parent's lane, and any other takes the first that is free.
    """
    children: dict[int, list[int]] = {bus: [] for bus in range(len(feeder.buses))}
    for parent, child in feeder.ends:
        children[parent].append(child)
    reach = [0] * len(children)
    for bus in reversed(children):
        reach[bus] = max((reach[child] + 1 for child in children[bus]), default=0)
    places, last_used = np.zeros((len(children), 2)), np.zeros(reach[0] + 1)
    stack: list[tuple[int, int, float | None]] = [(0, 0, 0.0)]
    while stack:
        bus, depth, lane = stack.pop()
        if lane is None:
            spanned = slice(depth - 1, depth + reach[bus] + 1)
            lane = last_used[spanned] = float(last_used[spanned].max() + 1)
        places[bus] = depth, lane
        ranked = sorted(children[bus], key=reach.__getitem__)
        stack += [(child, depth + 1, lane if child == ranked[-1] else None) for child in ranked]
    return places


class Labels:
    """Writes beside points, and leaves out a text that would cover an earlier one."""

    def __init__(self, axes: Axes) -> None:
        axes.figure.draw_without_rendering()  # type: ignore[union-attr]
        self._axes, self._points_per_pixel = axes, 72 / axes.figure.dpi
        self._right = axes.bbox.x1 * self._points_per_pixel
        self._taken: list[tuple[float, float, float, float]] = []

    def write(self, text: str, place: Floats, above: bool, size: float, **look: Any) -> bool:
        """On the preferred side if it is free, and else on another. False if none is."""
        x, y = self._axes.transData.transform(place) * self._points_per_pixel
        width = 0.68 * size * len(text)
        heights = (7, -7 - size) if above else (-7 - size, 7)
        for dx, dy in ((dx, dy) for dx in (_GAP_PT, -_GAP_PT - width) for dy in heights):
            box = x + dx, x + dx + width, y + dy, y + dy + size + 1
            covers = any(
                box[0] < right and left < box[1] and box[2] < top and bottom < box[3]
                for left, right, bottom, top in self._taken
            )
            if not covers and box[0] > 0 and box[1] < self._right:
                self._taken.append(box)
                offset, side = (_GAP_PT if dx > 0 else -_GAP_PT, dy), "left" if dx > 0 else "right"
                note = self._axes.annotate(text, tuple(place), offset, textcoords="offset points")
                note.set(size=size, ha=side, va="bottom", bbox=_BACKING, in_layout=False, **look)
                return True
        return False

"""Hours against events: how much of its nearest limit each hour uses in each."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap

from dynamics.arrays import Floats, Indices
from validation.report.common.dates import Dates
from validation.report.common.figure import Chart, chart
from validation.report.common.style import FAIL, GREY, SECURE, label
from validation.report.common.verdict_tables import has_no_island
from validation.report.run.charts.security import DARK, FEW_HOURS, mark_days
from validation.verify.verification import Verification

#: From best to worst, each with its colour, and a mark for those who cannot rely on colour.
_STATES = {
    "passes": (SECURE, ""),
    "passes within 10 %": ("#F2B134", ""),
    "goes dark": (DARK, ""),
    "not verified": (GREY, "o"),
    "no island to start from": ("#565C66", "v"),
    "fails": (FAIL, "X"),
}
_NEAR = 0.9
#: A band's height in steps, and that of the gap above it, which holds its name.
_BAND, _GAP = 25, 20
_MOST_NUMBERED, _MOST_MARKS = 12, 32
_MARK: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "markersize": 8}


def _states(found: Verification) -> tuple[Indices, Floats]:
    """Each hour's place in `_STATES`, and the height of its bar."""
    used = found.limit_usage.max(axis=1)
    tests = found.unverified, has_no_island(found), found.failing, ~found.tried, used >= _NEAR
    heights = np.where(found.failing | ~found.tried, 1.0, used.clip(max=1))
    return np.select(tests, [3, 4, 5, 2, 1]), heights


def event_map(found: Verification) -> Chart:
    days, column = np.unique(found.schedule.day, return_inverse=True)
    caption = "A bar's height is the share of its nearest limit that the hour uses in that event."
    if by_day := found.hours > FEW_HOURS and len(days) > 7:
        caption += " Each bar is the worst hour of a day."
    else:
        column = np.arange(found.hours)
    count, events = int(column.max()) + 1, found.by_event
    caption += " The top of a band is the limit, and marked hours do not pass."
    image = np.full((len(events), _GAP + _BAND, count), np.nan)
    size: dict[str, Any] = {"wide": count > 6, "height": 1.15 + 0.46 * len(events)}
    with chart("events", caption, "Hour", "", **size) as made:
        axes, seen = made.axes, {0}
        for n, (name, each) in enumerate(events.items()):
            state, used = np.zeros(count, dtype=int), np.zeros(count)
            for worst, of_hours in zip((state, used), _states(each), strict=True):
                np.maximum.at(worst, column, of_hours)
            filled = np.arange(_BAND)[::-1, None] < np.ceil(_BAND * used)
            image[n, _GAP:] = np.where(filled, state, -1)
            binds = len(events) > 1 and each is found.binding
            look: dict[str, Any] = {"size": 8.5, "va": "bottom", "in_layout": False}
            axes.text(
                0, n + 0.41, label(name, 60) + " (binds)" * binds, weight=400 + 300 * binds, **look
            )
            _mark(made, n + 1 - _BAND / (_GAP + _BAND) / 2, state, used)
            seen |= set(state.tolist())
        colours = ListedColormap(["#EEF0F3", *(colour for colour, _ in _STATES.values())])
        place: Any = {"extent": (0, count, len(events), 0), "aspect": "auto"}
        drawn = axes.imshow(np.vstack(list(image)), colours, interpolation="none", **place)
        drawn.set_clim(-1.5, len(_STATES) - 0.5)
        for n, (name, (colour, mark)) in enumerate(_STATES.items()):
            if n in seen:
                axes.plot([], [], mark or "s", color=colour, markersize=9, label=name)
        if count <= 48:
            tops = np.arange(len(events))[:, None] + _GAP / (_GAP + _BAND)
            edges, tops = (each.ravel() for each in np.meshgrid(np.arange(1, count), tops))
            axes.vlines(edges, tops, np.ceil(tops), color="white", linewidth=1)
        axes.set(yticks=[], ylim=(len(events) + 0.1, 0))
        axes.spines["left"].set_visible(False)
        axes.grid(False)
        _name_hours(made, found, days if by_day else None)
    return made


def _mark(made: Chart, y: float, state: Indices, used: Floats) -> None:
    """Mark the bars that do not pass, as many as there is room for, and number a few that do."""
    for n, (_, mark) in enumerate(_STATES.values()):
        places = np.flatnonzero(state == n)
        if mark and len(places):
            step = -(-len(state) // _MOST_MARKS)
            places = places[np.unique(places // step, return_index=True)[1]]
            made.axes.plot(places + 0.5, [y] * len(places), mark, clip_on=False, **_MARK)
        elif len(state) <= _MOST_NUMBERED and n < 2:
            for x in places:
                text = f"{100 * used[x]:.0f}" + " %" * (len(state) <= 8)
                made.axes.text(x + 0.5, y, text, size=8.5, ha="center", va="center_baseline")


def _name_hours(made: Chart, found: Verification, days: Indices | None) -> None:
    schedule = found.schedule
    if days is not None:
        Dates.of(found).mark(made, days, np.arange(len(days)))
    elif found.hours > _MOST_NUMBERED:
        mark_days(made, found, np.arange(found.hours))
    else:
        names = [f"{h}\nday {d}" for d, h in zip(schedule.day, schedule.hour, strict=True)]
        made.name_along_x(np.arange(found.hours) + 0.5, names)

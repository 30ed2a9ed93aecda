"""Every hour's margin to its nearest limit, as a calendar."""

from __future__ import annotations

import numpy as np
from matplotlib.colors import ListedColormap

from dynamics.arrays import Floats
from validation.report.common.dates import Dates
from validation.report.common.figure import Chart, chart
from validation.report.common.style import FAIL, GREY
from validation.verify.verification import Verification

#: An hour with less margin than this share of a limit is said to be on it.
ON_THE_LIMIT = 0.01
#: Red is for failure alone, and is the darkest, so that it shows in grey print too.
_CLASSES = {
    "not verified": GREY,
    "fails": FAIL,
    "on a limit (under 1 %)": "#F2B134",
    "1 to 10 %": "#FBE7B2",
    "10 to 25 %": "#DCEBF6",
    "25 to 50 %": "#A9CDE9",
    "over 50 %": "#6FA8D6",
}
_EDGES = (ON_THE_LIMIT, 0.1, 0.25, 0.5)


def margins(found: Verification) -> Floats:
    """As shares of the nearest limit. An hour that fails within its limits has no margin: NaN."""
    margin = 1 - found.limit_usage.max(axis=1)
    return np.where(found.failing & (margin >= 0), np.nan, margin)


def margin_calendar(found: Verification) -> Chart:
    schedule = found.schedule
    days, column = np.unique(schedule.day, return_inverse=True)
    classes = 1 + np.searchsorted(_EDGES, margins(found))
    classes = np.where(found.failing, -1 * found.unverified, classes)
    cells = np.full((24, len(days)), np.nan)
    np.fmin.at(cells, (schedule.hour, column), classes)
    of_what = "frequency, voltage or current" if found.verdict_model == "phasor" else "frequency"
    caption = (
        f"Each cell is an hour. Its margin is the unused share of its nearest limit of {of_what}."
    )
    caption += " White hours are not in the schedule." * bool(np.isnan(cells).any())
    with chart("margin", caption, "Day", "Hour of the day", wide=len(days) > 7) as made:
        axes, colours = made.axes, ListedColormap(list(_CLASSES.values()))
        image = axes.imshow(cells, colours, aspect="auto", origin="lower", interpolation="none")
        image.set(clim=(-1.5, len(_CLASSES) - 1.5), extent=(0, len(days), 0, 24))
        for n, (name, colour) in enumerate(_CLASSES.items(), -1):
            if n > 0 or n in classes:
                axes.plot([], [], "s", color=colour, markersize=9, label=name)
        Dates.of(found).mark(made, days, np.arange(len(days)) + 0.5)
        axes.set_yticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
        axes.grid(False)
        if len(days) <= 31:
            axes.hlines(range(1, 24), 0, len(days), color="white", linewidth=0.5)
            axes.vlines(range(1, len(days)), 0, 24, color="white", linewidth=1)
    return made

"""How long the island lasts: one sentence for the client, and the survival curve."""

from __future__ import annotations

import math

import numpy as np

from dynamics.arrays import Floats
from planner.errors import listing
from planner.size_limits import MAX_OUTAGE_H
from validation.report.rendering import Section
from validation.report.style import ITEM_COLOURS, LIMIT_STYLE, Chart, chart
from validation.report.text_tables import TextTable
from validation.verify import outage
from validation.verify.verification import Verification

_LEFT_OUT = (
    "These figures assume a controller that knows the coming load and sun. They leave out ramps,"
    " least outputs, line losses, reactive power, the fuel that an idle machine burns, and"
    " breakdowns, so a real island lasts somewhat less."
)


def outage_sentence(found: Verification) -> str:
    """Such as "At least 24 h from any hour; 3 days in 9 of 10 starts", with no full stop."""
    if (lasts_h := found.survived_h) is None:
        return f"Not known, as {outage.obstacle(found.schedule)}"
    chances, least_h = outage.chance_of_lasting(found.schedule, lasts_h), int(lasts_h.min())
    if not lasts_h.any():
        return "Less than an hour, whenever the outage starts"
    first = f"At least {_span(least_h)} from any hour"
    if not least_h:
        first = f"Less than an hour from {(lasts_h == 0).sum():,} of {len(lasts_h):,} starts"
    parts = [first]
    for share, words in ((0.9, "9 of 10 starts"), (0.5, "half of the starts")):
        hours = outage.lasted_by(chances, share)
        if hours and _span(hours) != _span(least_h):
            parts.append(f"{_span(hours)} in {words}")
            break
    if least_h < (needed_h := found.schedule.case.outage_h):
        parts.append(f"the {needed_h} h required are not always met")
    return "; ".join(parts)


def _span(hours: int) -> str:
    """Rounded down, so that it promises no more than was found."""
    if hours == MAX_OUTAGE_H:
        return "two weeks"
    return f"{hours // 24} days" if hours >= 72 else f"{hours} h"


def outage_sections(found: Verification) -> list[Section]:
    """None for the loss of a unit, and otherwise one."""
    schedule, lasts_h, title = found.schedule, found.survived_h, "How long the island lasts"
    if found.event == "trip":
        return []
    if lasts_h is None:
        return [Section(title, [f"{outage_sentence(found)}."])]
    names = [load.name for load in schedule.case.spec.loads if load.is_critical]
    serves = (
        f"It lasts for as long as the critical loads ({listing(names)}) are served in full"
        if names
        else "No load is critical, so it lasts for as long as a unit forms the grid"
    )
    text = [
        "An outage was started in every hour, from that hour's battery levels and with full tanks,"
        f" and followed for up to two weeks. {serves}. An hour that fails the islanding counts as"
        f" 0 h. The shortest is from {schedule.when(int(lasts_h.argmin()))}.",
        _LEFT_OUT,
    ]
    unlimited = [a.name for a in schedule.assets if a.is_machine and a.spec.fuel_kwh is None]
    if unlimited:
        text.append(
            f"Fuel was taken as unlimited for {listing(unlimited)}. Set fuel_kwh to count the tank."
        )
    if any(len(day.sources) > 1 for day in schedule.days):
        text.append("A mean day hides the worst weather, so some real starts last less than these.")
    chances, needed_h = outage.chance_of_lasting(schedule, lasts_h), schedule.case.outage_h
    return [Section(title, text, [_table(chances, needed_h)], [_curve(chances, needed_h)])]


def _table(chances: Floats, needed_h: int) -> TextTable:
    """From the last length that every start lasts to the first that none does."""
    lengths = sorted({*outage.QUOTED_H, needed_h} - {0})
    low = max((hours for hours in lengths if chances[hours] == 1), default=0)
    high = min((hours for hours in lengths if chances[hours] == 0), default=MAX_OUTAGE_H)
    rows = [
        [
            f"{hours} h" + " (required)" * (hours == needed_h),
            f"{math.floor(1000 * chances[hours] + 1e-9) / 10:.1f} %",
        ]
        for hours in lengths
        if low <= hours <= high or hours == needed_h
    ]
    return TextTable("The chance of lasting", ["Length of the outage", "Starts that last it"], rows)


def _curve(chances: Floats, needed_h: int) -> Chart:
    longest_h = max(int(np.flatnonzero(chances)[-1]), needed_h)
    tick_h = next(step for step in (1, 2, 6, 12, 24, 48) if longest_h <= 8 * step)
    shown_h = min(tick_h * (longest_h // tick_h + 1), MAX_OUTAGE_H)
    hours, percent = np.arange(shown_h + 1), 100 * chances[: shown_h + 1]
    caption = "The chance that the island lasts an outage, which is as likely to start in any hour."
    with chart("survival", caption, "Length of the outage, h", "Chance of lasting, %") as made:
        axes = made.axes
        axes.step(hours, percent, where="pre", color=ITEM_COLOURS[3])
        axes.fill_between(hours, percent, step="pre", color=ITEM_COLOURS[3], alpha=0.1, lw=0)
        if needed_h:
            axes.axvline(needed_h, label=f"required: {needed_h} h", clip_on=False, **LIMIT_STYLE)
        axes.set(xlim=(0, shown_h), ylim=(0, 103), xticks=hours[::tick_h])
    return made

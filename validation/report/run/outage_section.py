"""How long the island lasts: the first screen's card, and the survival curve."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Floats
from planner.errors import listing
from planner.size_limits import MAX_OUTAGE_H
from validation.report.common.cells import TextTable
from validation.report.common.dates import when
from validation.report.common.figure import Chart, chart
from validation.report.common.rendering import Card, Section
from validation.report.common.style import ITEM_COLOURS, LIMIT_STYLE
from validation.verify import outage
from validation.verify.verification import Verification

_LEFT_OUT = (
    "These figures assume a controller that knows the coming load and sun. They leave out ramps,"
    " least outputs, line losses, reactive power, the fuel that an idle machine burns, and"
    " breakdowns, so a real island lasts somewhat less."
)
_OTHER_DAYS = "The year's other days were not run, and an outage on one of them may last less."


def outage_card(found: Verification) -> Card:
    schedule, title = found.schedule, "How long does it last?"
    if (lasts_h := found.survived_h) is None:
        return Card(title, ["Not known"], [f"That is because {found.outage_obstacle}."])
    chances, least_h = outage.chance_of_lasting(schedule, lasts_h), int(lasts_h.min())
    starts = "any hour of the planning days" if _is_sample(found) else "any hour"
    figure = f"At least {_span(least_h)}"
    lines = [f"That is from {starts}, for the critical loads."]
    if not least_h:
        figure = "Under an hour" + " at worst" * bool(lasts_h.any())
        lines = [f"That is from {(lasts_h == 0).sum():,} of the {len(lasts_h):,} starting hours."]
    longer = {_span(least_h): ""}
    for words, share in (("9 in 10 starts", 0.9), ("half of all starts", 0.5)):
        longer.setdefault(_span(outage.lasted_by(chances, share)), words)
    if told := [f"{span} from {words}" for span, words in longer.items() if words]:
        lines.append(f"It lasts {', and '.join(told)}.")
    if unlimited := _with_unlimited_fuel(found):
        lines.append(f"Fuel was taken as unlimited for {unlimited}.")
    if needed_h := schedule.case.outage_h:
        met = "met on those days" if _is_sample(found) else "always met"
        met = met if least_h >= needed_h else "not always met"
        lines.append(f"The {needed_h} h required are {met}.")
    lines += [_OTHER_DAYS] * _is_sample(found)
    return Card(title, [figure], lines, least_h >= needed_h if needed_h else None)


def _is_sample(found: Verification) -> bool:
    return bool(found.plan and found.plan.clustered)


def _with_unlimited_fuel(found: Verification) -> str:
    machines = (asset.spec for asset in found.schedule.assets if asset.is_machine)
    return listing(dict.fromkeys(spec.name for spec in machines if spec.fuel_kwh is None))


def _span(hours: int) -> str:
    """Rounded down, so that it promises no more than was found."""
    if hours == MAX_OUTAGE_H:
        return "two weeks"
    return f"{hours // 24} days" if hours >= 72 else f"{hours} h"


def outage_section(found: Verification) -> Section:
    """The chance of lasting an outage; empty if the hours survived are not known."""
    schedule, lasts_h, title = found.schedule, found.survived_h, "How long the island lasts"
    if lasts_h is None:
        return Section(title)
    names = [load.name for load in schedule.case.spec.loads if load.is_critical]
    serves = (
        f"It lasts for as long as the critical loads ({listing(names)}) are served in full"
        if names
        else "No load is critical, so it lasts for as long as a unit forms the grid"
    )
    fails = " An hour that fails an islanding counts as 0 h."
    if not schedule.has_grid:
        fails = " With no grid, an outage is a time in which no fuel is delivered."
    text = [
        "An outage was started in every hour, from that hour's battery levels and with full tanks,"
        f" and followed for up to two weeks. {serves}.{fails}"
        f" The shortest is from {when(found, int(lasts_h.argmin()))}.",
        _LEFT_OUT,
    ]
    if unlimited := _with_unlimited_fuel(found):
        text.append(f"Fuel was taken as unlimited for {unlimited}. Set fuel_kwh to count the tank.")
    text += [_OTHER_DAYS] * _is_sample(found)
    chances, needed_h = outage.chance_of_lasting(schedule, lasts_h), schedule.case.outage_h
    return Section(title, text, [_table(chances, needed_h)], [_curve(chances, needed_h)])


def _table(chances: Floats, needed_h: int) -> TextTable:
    """From the last length that every start lasts to the first that none does."""
    lengths = sorted({*outage.QUOTED_H, needed_h} - {0})
    low = max((hours for hours in lengths if chances[hours] == 1), default=0)
    high = min((hours for hours in lengths if chances[hours] == 0), default=MAX_OUTAGE_H)
    percent = np.floor(1000 * chances + 1e-9) / 10
    rows = [
        [f"{hours} h" + " (required)" * (hours == needed_h), f"{percent[hours]:.1f} %"]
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

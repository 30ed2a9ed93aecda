"""The events that a case lists: all of them at a glance, and the worst hour of each."""

from __future__ import annotations

import numpy as np

from dynamics.arrays import Flags, Indices
from dynamics.response import Ending
from validation.report.common.cells import TextTable
from validation.report.common.dates import describe_hour, when
from validation.report.common.rendering import Section
from validation.report.common.verdict_tables import event_table, has_no_island
from validation.report.run.charts.event_map import event_map
from validation.report.run.charts.event_response import response_chart
from validation.verify.judging import Judged
from validation.verify.verification import Verification

_WORST = "The worst hour of each event"
_BINDING = (
    "An hour is secure only if it passes every event. The event that binds is the one that fails"
    " the most hours, or else that comes nearest to a limit. Here it is {name}."
)
_PANELS = (
    "Frequency is that of the whole island. A motor's speed is a share of nominal, and it may stay"
    " below the limit only for its stall_s. Current is that of each converter, on its rating. Each"
    " panel names its two worst curves, which for voltage are the lowest bus and the highest."
)
_ONE_BUS = "With no network, there are no voltages, motors or currents to draw."


def events_section(found: Verification) -> Section:
    if not (found.names_events and found.simulated):
        return Section("Events", tables=[event_table(found)])
    events, binding = list(found.by_event.values()), found.binding
    rows = [
        {
            "Event": each.schedule.event.name,
            "What happens": each.schedule.event.words,
            "Hours passed": f"{(each.tried & ~each.failing).sum():,} of {each.tried.sum():,}",
            "Worst hour": when(each, row),
            "Nearest limit in that hour": _nearest_limit(each, row),
        }
        for each in events
        for row in _worst_first(each)[:1]
    ]
    table = TextTable.of("Each event", rows, (0, 1, 3, 4), "", {events.index(binding): "strong"})
    text = [_BINDING.format(name=binding.schedule.event.name)] * bool(found.others)
    return Section("Events", text, [table], [event_map(found)], charts_first=True)


def worst_hours_section(found: Verification) -> Section:
    """The event that binds comes first."""
    if not (found.names_events and found.simulated):
        return Section(_WORST)
    text, charts = [_ONE_BUS if found.phasor is None else _PANELS], []
    numbered = enumerate(found.by_event.items(), 1)
    for number, (name, each) in sorted(numbered, key=lambda x: x[1][1] is not found.binding):
        rows = _worst_first(each)
        if not len(drawable := rows[_has_curves(each)[rows]]):
            worst = describe_hour(each, rows[0])
            text.append(f"In {name} no hour has a response to draw. The worst is {worst}.")
            continue
        row = int(drawable[0])
        caption = _caption(each, row, int(rows[0]))
        # A user's name could not be a file's.
        made = response_chart(each, row, f"event_{number}", caption)
        made.title = f"{name}: {each.schedule.event.words}"
        charts.append(made)
    return Section(_WORST, text, [event_table(found)], charts)


def _caption(found: Verification, row: int, worst: int) -> str:
    verdict = (
        "Not verified" if found.unverified[row] else "Fails" if found.failing[row] else "Passes"
    )
    caption = f"{verdict} on {describe_hour(found, row).removesuffix('.')}."
    if found.event == "trip" and not found.failing[row]:
        caption += " The curves are of that loss, and each value is the worst of any loss."
    if row != worst:
        undrawn = f"The worst hour has no response to draw ({describe_hour(found, worst)})."
        caption = f"{undrawn} This is the worst that has one. {caption}"
    return caption


def _worst_first(found: Verification) -> Indices:
    """An hour that never comes to the event says least about it, and so goes last."""
    rows = found.worst_first
    return rows[np.argsort(has_no_island(found)[rows], kind="stable")]


def _has_curves(found: Verification) -> Flags:
    assert isinstance(found.verdict, Judged)
    response = found.verdict.response
    return np.asarray(
        (response.end_s > 0)
        & (response.ending != Ending.NO_GRID)
        & ~has_no_island(found)
        & ~found.skipped
    )


def _nearest_limit(found: Verification, row: int) -> str:
    usage = found.limit_usage[row]
    if found.unverified[row]:
        return "not verified"
    if not found.tried[row]:
        return "none: the site goes dark"
    if has_no_island(found)[row]:
        return "none: the islanding before it fails"
    if found.island_lost[row]:
        return "none: the island is lost"
    k = int(usage.argmax())
    used = (
        f"{100 * usage[k]:,.0f}\N{NO-BREAK SPACE}% used"
        if np.isfinite(usage[k])
        else "broken for good"
    )
    other = "; it fails for another reason" * bool(found.failing[row] and usage[k] <= 1)
    return f"{found.schedule.limits[k].bound}: {used}{other}"

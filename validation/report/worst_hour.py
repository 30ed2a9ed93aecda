"""Figures of frequency and power through the worst hour, in the model that gives the verdict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Floats
from dynamics.engine.response import Ending, Response
from validation.report.dates import when
from validation.report.fleet_names import groups
from validation.report.frequency_limits import draw_frequency_limits
from validation.report.style import (
    AFTER_EVENT,
    DRAWING_ORDER,
    MODEL_STYLES,
    Chart,
    chart,
    group_label,
    item_styles,
)
from validation.verify.curves import (
    drop_s,
    horizon_s,
    phasor_curves,
    sample_times_s,
    worst_hour_curves,
)
from validation.verify.verification import Verification


@dataclass(frozen=True)
class Event:
    """One hour in the `phasor` model; the arrays of `response` have no axis of events."""

    row: int
    time_s: Floats
    response: Response


def phasor_event(found: Verification, row: int) -> Event:
    """Until it has nearly settled or is lost, and finely enough for the swings between machines."""
    assert found.phasor is not None
    rows, summary = np.array([row]), found.phasor.take(row)
    span_s = horizon_s(found.schedule, rows, clipped=bool(found.clipped[row]))
    if summary.ending not in (Ending.SETTLED, Ending.UNSTABLE):
        span_s = max(1.05 * float(summary.end_s), 0.1)
    time_s = sample_times_s(span_s, drop_s(found.schedule, rows), points=600)
    return Event(row, time_s, phasor_curves(found, rows, time_s).take(0))


def worst_hour_charts(found: Verification) -> list[Chart]:
    schedule, row, model = found.schedule, int(found.worst_first[0]), found.verdict_model
    unsolved = found.phasor is None or np.isnan(found.phasor.lowest_pu[row]).all()
    if not schedule.forms_grid[row] or (model == "phasor" and unsolved):
        return []
    curves = worst_hour_curves(found)
    falls_hz = {name: (curves.time_s, hz[0]) for name, hz in curves.deviation_hz.items()}
    time_s, unit_kw = curves.time_s, curves.unit_kw[0]
    if model == "phasor":
        event = phasor_event(found, row)
        time_s, unit_kw = event.time_s, event.response.unit_kw
        falls_hz["phasor"] = time_s, event.response.deviation_hz
    for run in found.network_runs or ():
        if run["row"] == row and "time_s" in run:
            falls_hz["network"] = np.array(run["time_s"]), np.array(run["deviation_hz"])

    caption = f"What each unit adds in that hour, in the {model} model."
    with chart("worst_units", caption, AFTER_EVENT, "Extra power, kW") as units:
        for group, line in zip(groups(schedule.assets), item_styles(), strict=False):
            if responding := [n for n in group.members if schedule.responding[row, n]]:
                added_kw = unit_kw[responding].sum(axis=0)
                units.axes.plot(time_s, added_kw, label=group_label(group.name), **line)
        units.axes.axhline(0, color="black", linewidth=0.6)
    return [_frequency_chart(found, row, falls_hz), units]


def _frequency_chart(
    found: Verification, row: int, falls_hz: dict[str, tuple[Floats, Floats]]
) -> Chart:
    caption = (
        f"Frequency in the worst hour, {when(found, row)}. The {found.verdict_model} model"
        " gives the verdict."
    )
    if shed_kw := found.schedule.shed_kw[row]:
        caption += f" {shed_kw:,.1f} kW is shed after {found.schedule.case.shed_delay_s:g} s"
        caption += ", in every model but analytical." if "analytical" in found.models else "."
    with chart("worst_frequency", caption, AFTER_EVENT, "Change of frequency, Hz") as made:
        for name in (name for name in DRAWING_ORDER if name in falls_hz and name in found.models):
            made.axes.plot(falls_hz[name][0], -falls_hz[name][1], label=name, **MODEL_STYLES[name])
        draw_frequency_limits(
            made.axes, found.schedule.case.limits, [falls_hz[found.verdict_model][1]]
        )
    return made

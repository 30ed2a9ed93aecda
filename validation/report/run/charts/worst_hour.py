"""Figures of frequency and power through the worst hour, in the model that gives the verdict."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from dynamics.arrays import Floats
from dynamics.metrics import Limits
from dynamics.response import Ending, Response
from validation.report.common import style
from validation.report.common.dates import when
from validation.report.common.figure import Chart, chart
from validation.report.common.fleet_names import groups
from validation.report.common.style import AFTER_EVENT, FAIL, GREY, MODEL_STYLES
from validation.verify import curves
from validation.verify.verification import Verification


@dataclass(frozen=True)
class Event:
    """One hour in the `phasor` model; the arrays of `response` have no axis of events."""

    row: int
    time_s: Floats
    response: Response


def phasor_event(found: Verification, row: int) -> Event:
    """Simulates the hour until it is nearly steady, finely enough to show the machines swing."""
    assert found.phasor is not None
    rows, summary = np.array([row]), found.phasor.take(row)
    span_s = curves.horizon_s(found.schedule, rows, clipped=bool(found.clipped[row]))
    if summary.ending not in (Ending.SETTLED, Ending.UNSTABLE):
        span_s = max(1.05 * float(summary.end_s), 0.1)
    time_s = curves.sample_times_s(span_s, curves.drop_s(found.schedule, rows), points=600)
    return Event(row, time_s, curves.phasor_curves(found, rows, time_s).take(0))


def lost_island_text(found: Verification) -> list[str]:
    text = (
        "The island is lost in the worst hour. Its curves end where the island does, and there are"
        " none if that is at once. The simpler models are not drawn for it, since they may settle"
        " where the real units cannot."
    )
    return [text] * bool(found.island_lost[found.worst_first[0]])


def worst_hour_charts(found: Verification) -> list[Chart]:
    schedule, row, model = found.schedule, int(found.worst_first[0]), found.verdict_model
    unsolved = found.phasor is None or np.isnan(found.phasor.lowest_pu[row]).all()
    if not (schedule.forms_grid & found.tried)[row] or (model == "phasor" and unsolved):
        return []
    simple, lost = curves.worst_hour_curves(found), found.island_lost[row]
    falls_hz = {name: (simple.time_s, hz[0]) for name, hz in simple.deviation_hz.items()}
    time_s, unit_kw = simple.time_s, simple.unit_kw[0]
    if model == "phasor":
        event = phasor_event(found, row)
        time_s, unit_kw = event.time_s, event.response.unit_kw
        falls_hz["phasor"] = time_s, event.response.deviation_hz
    elif len(after_s := time_s[np.isnan(falls_hz[model][1])]):
        rows, span_s = np.array([row]), max(after_s[0], 1e-3)
        time_s = curves.sample_times_s(span_s, curves.drop_s(schedule, rows), points=300)
        until_lost = schedule.take(rows).simulate(False, time_s=time_s)
        falls_hz[model], unit_kw = (time_s, until_lost.deviation_hz[0]), until_lost.unit_kw[0]
    shortfall = _shortfall_charts(found, row) if lost else []
    if lost:
        falls_hz = {model: falls_hz[model]}
    if np.isfinite(falls_hz[model][1]).sum() < 2:
        return shortfall
    for run in found.network_runs or ():
        if run["row"] == row and "time_s" in run:
            falls_hz["network"] = np.array(run["time_s"]), np.array(run["deviation_hz"])

    caption = f"What each unit adds in that hour, in the {model} model."
    with chart("worst_units", caption, AFTER_EVENT, "Extra power, kW") as units:
        for group in groups(schedule.assets):
            if responding := [n for n in group.members if schedule.responding[row, n]]:
                added_kw = unit_kw[responding].sum(axis=0)
                units.axes.plot(time_s, added_kw, label=group.label, **group.line)
        units.zero_line()
    return [_frequency_chart(found, row, falls_hz), units, *shortfall]


def _shortfall_charts(found: Verification, row: int) -> list[Chart]:
    """What is lost beside what the units can make up, if that is too little."""
    schedule = found.schedule
    needed_kw = found.lost_kw[row] - schedule.shed_kw[row]
    room_kw = (schedule.short_time_headroom_kw if needed_kw > 0 else schedule.footroom_kw)[row]
    if abs(needed_kw) <= room_kw.sum():
        return []
    way = "add" if needed_kw > 0 else "take off"
    caption = (
        f"In {when(found, row)}, the responding units must {way} {abs(needed_kw):,.1f} kW, and can"
        f" {way} only {room_kw.sum():,.1f} kW."
    )
    if schedule.fleets.machine[row].any():
        caption += " The difference comes out of the machines' speed."
    with chart("worst_shortfall", caption, "Power, kW", "") as made:
        made.axes.barh("needed", abs(needed_kw), color=FAIL)
        made.axes.barh("available", 0, color=GREY)
        start_kw = 0.0
        for group in groups(schedule.assets):
            if own_kw := room_kw[group.members].sum():
                colour = group.line["color"]
                made.axes.barh("available", own_kw, left=start_kw, color=colour, label=group.label)
                start_kw += own_kw
    return [made]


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
        for name in (name for name in MODEL_STYLES if name in falls_hz and name in found.models):
            made.axes.plot(falls_hz[name][0], -falls_hz[name][1], label=name, **MODEL_STYLES[name])
        time_s, fall_hz = falls_hz[found.verdict_model]
        if found.island_lost[row] and np.isnan(fall_hz[-1]):
            end = np.flatnonzero(np.isfinite(fall_hz))[-1]
            made.axes.plot(time_s[end], -fall_hz[end], "X", color=FAIL, label="island lost")
        draw_frequency_limits(made.axes, found.schedule.frequency_limits, [fall_hz])
    return made


def draw_frequency_limits(
    axes: Axes, limits: Limits, falls_hz: Iterable[Floats], nominal_hz: float = 0.0
) -> None:
    """Draws the limits on the side that the frequency goes to, or both if it swings far back."""
    sides = set()
    for fall_hz in falls_hz:
        known = fall_hz[np.isfinite(fall_hz)]
        reach_hz = {-1: known.max(initial=0), 1: -known.min(initial=0)}
        sides.add(max(reach_hz, key=lambda side: reach_hz[side]))
        far_hz = min(limits.qss_hz, limits.nadir_hz, max(reach_hz.values()) / 2)
        sides |= {side for side, hz in reach_hz.items() if hz > far_hz}
    end_s = min(limits.nadir_hz / limits.rocof_hz_per_s, axes.dataLim.x1)
    nadir, qss, rocof = style.FREQUENCY_LIMIT_STYLES.items()
    for n, side in enumerate(sorted(sides)):
        for (name, look), hz in ((nadir, limits.nadir_hz), (qss, limits.qss_hz)):
            axes.axhline(nominal_hz + side * hz, label=None if n else name, **look)
        slope_hz = [nominal_hz, nominal_hz + side * limits.rocof_hz_per_s * end_s]
        axes.plot([0, end_s], slope_hz, label=None if n else rocof[0], **rocof[1])

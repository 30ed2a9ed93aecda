"""The arming table for the operator, and what the drop does for the worst armed hour."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps

from dynamics.arrays import Floats, Indices
from validation.report.common.cells import METRIC_HEADINGS, TextTable, number
from validation.report.common.dates import Dates, when
from validation.report.common.figure import Chart, chart
from validation.report.common.rendering import Section
from validation.report.common.style import AFTER_EVENT, FAIL, GREY, MODEL_STYLES, label
from validation.report.run.charts.security import FEW_HOURS
from validation.report.run.charts.worst_hour import draw_frequency_limits
from validation.schedules.arming import known_load_kw
from validation.schedules.schedule import Schedule
from validation.verify.curves import horizon_s, sample_times_s
from validation.verify.judging import judge
from validation.verify.verification import Verification

#: With more armed loads than this, the map shows only their total.
_MOST_MAPS = 6
_GAP_ROWS = 3


def shedding_section(found: Verification) -> Section:
    schedule = found.schedule.as_given
    if not (armed := schedule.shed_kw > 0).any():
        return Section("Load shedding")
    text = [
        f"Loads are armed in {armed.sum():,} of {len(schedule):,} hours. If the tie opens in such"
        f" an hour, the controller must drop them {schedule.case.shed_delay_s:g} s later, and no"
        " others: shedding too much fails as shedding too little does. The table of every hour"
        " lists what is armed in each."
    ]
    loads = _armed_kw(schedule)
    tables, charts = [_load_table(schedule, loads)], []
    if len(np.unique(schedule.day)) * 24 <= FEW_HOURS:
        tables.append(_day_table(schedule, loads, Dates.of(found)))
    else:
        charts.append(_arming_map(schedule, loads, Dates.of(found)))
    ranked = found.worst_first[(armed & schedule.forms_grid)[found.worst_first]]
    if len(ranked) and found.event == "islanding" and found.simulated:
        hour, its_time = schedule.take(ranked[:1]), when(found, int(ranked[0]))
        events = {"with the drop": hour, "without the drop": hour.disarmed()}
        tables.append(_event_table(events, its_time))
        charts.insert(0, _event_chart(events, found.verdict_model, its_time))
    return Section("Load shedding", text, tables, charts)


def _armed_kw(schedule: Schedule) -> list[tuple[str, Floats]]:
    """Each load that is ever armed, and last their total: 0 when it is not, NaN if not known."""
    found = []
    if schedule.armed is not None:
        load_kw = known_load_kw(schedule) if schedule.load_kw is None else schedule.load_kw
        armed_kw = np.where(schedule.armed > 0, load_kw, 0.0).T
        loads = zip(schedule.case.spec.loads, armed_kw, strict=True)
        found = [(load.name, kw) for load, kw in loads if kw.any()]
    return found if len(found) == 1 else [*found, ("All armed loads", schedule.shed_kw)]


def _load_table(schedule: Schedule, loads: list[tuple[str, Floats]]) -> TextTable:
    rows = []
    for name, kw in loads:
        armed_kw = kw[kw != 0]
        hours = f"{len(armed_kw):,}", f"{100 * len(armed_kw) / len(schedule):.1f} %"
        rows.append([name, *hours, number(armed_kw.mean(), ",.1f"), number(kw.max(), ",.1f")])
    header = ["Load", "Hours armed", "Share of hours", "Mean, kW", "Greatest, kW"]
    return TextTable("Armed loads", header, rows)


def _spans(hours: Indices) -> str:
    runs = np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1)
    return ", ".join(f"{run[0]:02}:00–{run[-1] + 1:02}:00" for run in runs)


def _day_table(schedule: Schedule, loads: list[tuple[str, Floats]], dates: Dates) -> TextTable:
    rows = [
        [f"{day} ({date})" if (date := dates.words(int(day))) else str(day), name, _spans(hours)]
        for day in np.unique(schedule.day)
        for name, kw in loads[:-1] or loads
        if len(hours := np.unique(schedule.hour[(schedule.day == day) & (kw != 0)]))
    ]
    return TextTable("Arming table", ["Day", "Load", "Armed"], rows, (0, 1, 2))


def _arming_map(schedule: Schedule, loads: list[tuple[str, Floats]], dates: Dates) -> Chart:
    shown = loads[:-1] if 1 < len(loads) <= _MOST_MAPS + 1 else loads[-1:]
    days, column = np.unique(schedule.day, return_inverse=True)
    tops = (24 + _GAP_ROWS) * np.arange(len(shown))
    image = np.full((tops[-1] + 24, len(days)), np.nan)
    for top, (_, kw) in zip(tops, shown, strict=True):
        known_kw = np.where(np.isnan(kw), schedule.shed_kw, kw)
        np.fmax.at(image, (top + schedule.hour, column), np.where(kw == 0, -1.0, known_kw))
    caption = "When each load is armed. Each band runs from hour 0 at its top to hour 23."
    height = 1.6 + 1.0 * len(shown)
    with chart("arming", caption, "Day", "", wide=True, height=height, colour_bar=True) as made:
        axes, colours = made.axes, colormaps["viridis_r"].with_extremes(under="#E4E6EA")
        drawn = axes.imshow(image, cmap=colours, vmin=0, aspect="auto", interpolation="none")
        axes.figure.colorbar(drawn, label="Armed, kW", location="top", shrink=0.6, aspect=30)
        dates.mark(made, days, np.arange(len(days)))
        names = [label(name, 13) for name, _ in shown]
        axes.set_yticks(tops + 11.5, names, rotation=90, va="center")
        axes.grid(False)
    return made


def _event_table(events: dict[str, Schedule], its_time: str) -> TextTable:
    rows = []
    for name, hour in events.items():
        run = judge(hour, hour.case.needs_phasor)
        outcome = f"Fails: {run.reasons[0]}" if run.reasons[0] else "Rides through"
        values = (number(value, ".3f") for value in run.metrics[0])
        rows.append([name.capitalize(), f"{hour.shed_kw[0]:,.1f}", *values, outcome])
    title = f"The worst armed hour: {its_time}, importing {hour.grid_kw[0]:,.1f} kW"
    title += f", in the event {hour.event.name}" * bool(hour.case.spec.events)
    return TextTable(title, ["Event", "Shed, kW", *METRIC_HEADINGS, "Result"], rows, (0, 5))


def _event_chart(events: dict[str, Schedule], model: str, its_time: str) -> Chart:
    hour, first = next(iter(events.values())), np.arange(1)
    time_s = sample_times_s(horizon_s(hour, first), hour.case.shed_delay_s, points=300)
    caption = f"Frequency in {its_time} with and without the drop, in the {model} model."
    with chart("shedding", caption, AFTER_EVENT, "Change of frequency, Hz") as made:
        lines: list[dict[str, Any]] = [MODEL_STYLES[model] | {"linewidth": 2.0}, {"color": FAIL}]
        falls_hz = []
        for (name, event), line in zip(events.items(), lines, strict=True):
            fall_hz = event.simulate(model == "phasor", time_s=time_s).deviation_hz[0]
            made.axes.plot(time_s, -fall_hz, label=name, **line)
            falls_hz.append(fall_hz)
        draw_frequency_limits(made.axes, hour.frequency_limits, falls_hz)
        made.axes.axvline(hour.case.shed_delay_s, color=GREY, linestyle=":", label="loads drop")
    return made

"""Figures of the `phasor` model: the voltage of every bus, and the frequency of every machine."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from dynamics.arrays import Floats, Indices
from dynamics.events.limits import VoltageLimits
from dynamics.response import Ending, Response
from validation.report.common.dates import when
from validation.report.common.figure import Chart, chart
from validation.report.common.fleet_names import groups
from validation.report.common.style import AFTER_EVENT, FAIL, ITEM_COLOURS, label
from validation.report.run.charts.feeder import feeder_chart, voltage_colours
from validation.report.run.charts.worst_hour import Event, draw_frequency_limits, phasor_event
from validation.verify.verification import Verification

#: The dip and the swings between machines are over in about this time.
_EARLY_S = 2.0
_MOST_VECTOR_CURVES = 60


def network_charts(found: Verification) -> list[Chart]:
    """The network's figures; none if no hour has a voltage, as when no unit forms the grid."""
    phasor, feeder = found.phasor, found.schedule.case.feeder
    assert phasor is not None
    assert feeder is not None
    lowest_pu = phasor.lowest_pu.min(axis=1)
    # The loss of one unit may leave voltages where that of another, which is drawn, leaves none.
    lowest_pu[np.isnan(phasor.lowest_s).all(axis=1) | ~found.schedule.forms_grid] = np.nan
    drawable: Indices = found.worst_first[np.isfinite(lowest_pu[found.worst_first])]
    if not len(drawable):
        return []
    row, dip_row = int(drawable[0]), int(np.nanargmin(lowest_pu))
    worst = "the worst hour" + " that has a response" * (row != int(found.worst_first[0]))
    which, event = f"{worst}, {when(found, row)}", phasor_event(found, row)
    early = f"The first {min(_EARLY_S, event.time_s[-1]):.2g} s of that event."
    charts = [
        feeder_chart(found, feeder, phasor.lowest_pu),
        _voltage_chart(found, event, "worst_voltage", f"The voltage of every bus in {which}."),
        _voltage_chart(found, event, "worst_voltage_early", early, _EARLY_S),
        *_unit_frequency_charts(found, event),
        _hourly_chart(phasor, found.schedule.voltage_limits),
    ]
    if lowest_pu[dip_row] < lowest_pu[row] - 1e-3:
        caption = f"Every bus in the hour of the lowest voltage, {when(found, dip_row)}."
        deepest_s = phasor.lowest_s[dip_row, phasor.lowest_pu[dip_row].argmin()]
        event, span_s = phasor_event(found, dip_row), max(_EARLY_S, 1.5 * deepest_s)
        charts.append(_voltage_chart(found, event, "lowest_voltage", caption, span_s))
    return charts


def _voltage_limits(made: Chart, limits: VoltageLimits) -> None:
    band = limits.settled_min_pu, limits.settled_max_pu
    made.axes.axhspan(*band, color="#E6EFF9", linewidth=0, zorder=0, label="settling band")
    made.limit(1 - limits.dip_pu, "dip and rise limits")
    made.limit(1 + limits.rise_pu, None)


def _voltage_chart(
    found: Verification, event: Event, name: str, caption: str, span_s: float = np.inf
) -> Chart:
    response, buses = event.response, found.schedule.island.buses
    shown, end_s = event.time_s <= span_s, min(span_s, event.time_s[-1])
    time_s = np.concatenate([[-0.05 * end_s, 0], event.time_s[shown]])
    before_pu = np.repeat(response.before_pu[:, None], 2, axis=1)
    curves_pu: Floats = np.column_stack([before_pu, response.voltage_pu[:, shown]])
    limits = found.schedule.voltage_limits
    colours = voltage_colours(response.lowest_pu, limits.dip_pu).to_rgba(response.lowest_pu)
    bus = int(response.lowest_pu.argmin())
    if span_s == np.inf and len(buses) > 1:
        caption += " The darker a bus, the lower it dips."
    with chart(name, caption, AFTER_EVENT, "Voltage, p.u.") as made:
        axes = made.axes
        paths = list(np.stack(np.broadcast_arrays(time_s, curves_pu), axis=-1))
        many = len(buses) > _MOST_VECTOR_CURVES
        axes.add_collection(LineCollection(paths, colors=colours, linewidth=0.8, rasterized=many))
        key = f"bus {label(buses[bus], 12)}, {response.lowest_pu[bus]:.3f} p.u."
        axes.plot(time_s, curves_pu[bus], color=colours[bus], linewidth=1.8, label=key)
        _voltage_limits(made, limits)
        if response.ending != Ending.SETTLED and response.end_s <= end_s:
            axes.axvline(float(response.end_s), color=FAIL, linewidth=1, label="simulation ends")
        axes.set_xlim(time_s[0], end_s)
    return made


def _hourly_chart(phasor: Response, limits: VoltageLimits) -> Chart:
    caption = "The highest and lowest voltage of any bus in each hour's event, worst first."
    marker = "o" if len(phasor) < 3 else None
    with chart("voltages", caption, "Hours, worst first", "Voltage, p.u.") as made:
        for key, sign, values_pu, colour, dash in (
            ("highest", 1, phasor.highest_pu, ITEM_COLOURS[0], "-"),
            ("highest settled", 1, phasor.settled_pu, ITEM_COLOURS[0], ":"),
            ("lowest settled", -1, phasor.settled_pu, ITEM_COLOURS[3], ":"),
            ("lowest", -1, phasor.lowest_pu, ITEM_COLOURS[3], "-"),
        ):
            extreme_pu = sign * (sign * values_pu).max(axis=1)
            made.ranked(extreme_pu, sign, linestyle=dash, color=colour, label=key, marker=marker)
        _voltage_limits(made, limits)
    return made


def _unit_frequency_charts(found: Verification, event: Event) -> list[Chart]:
    schedule, response = found.schedule, event.response
    formers = [
        ("_" if n else group.label, response.unit_deviation_hz[unit], group.line)
        for group in groups(schedule.assets)
        for n, unit in enumerate(u for u in group.members if schedule.fleets.forming[event.row, u])
    ]
    caption = "The frequency of each machine and grid-forming converter in that event."
    with chart("worst_machines", caption, AFTER_EVENT, "Frequency, Hz") as whole:
        nominal_hz, centre_hz = schedule.case.spec.frequency_hz, response.deviation_hz
        look: dict[str, Any] = {"color": "#C8CBD0", "linewidth": 4, "label": "centre of inertia"}
        whole.axes.plot(event.time_s, nominal_hz - centre_hz, **look)
        for name, fall_hz, line in formers:
            whole.axes.plot(event.time_s, nominal_hz - fall_hz, label=name, linewidth=1.1, **line)
        draw_frequency_limits(whole.axes, schedule.frequency_limits, [centre_hz], nominal_hz)
    if len(formers) < 2:
        return [whole]
    caption = "How they swing against each other: each one's frequency less the centre's."
    with chart("worst_swings", caption, AFTER_EVENT, "Difference, Hz") as swings:
        shown = event.time_s <= _EARLY_S
        for name, fall_hz, line in formers:
            swings.axes.plot(event.time_s[shown], (centre_hz - fall_hz)[shown], label=name, **line)
    return [whole, swings]

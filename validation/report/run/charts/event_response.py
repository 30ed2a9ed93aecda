"""One hour of one event, in panels that share a time axis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, NullLocator

from dynamics.arrays import Floats
from dynamics.loads import RUNNING_SPEED
from dynamics.response import Ending, Response
from validation.report.common import style
from validation.report.common.figure import Chart, chart
from validation.report.common.fleet_names import groups
from validation.schedules.schedule import Schedule
from validation.verify.curves import drop_s
from validation.verify.judging import Judged
from validation.verify.verification import Verification

#: Time is linear up to here and logarithmic after, so that a sag and a slow start both show.
_LINEAR_S = 0.1
_BEFORE_S = (-0.025, -1e-9)
_LEAST_SPAN_S = 10.0
_TICKS_S = (0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000)
#: Those of a panel's curves that have a name. The rest are grey.
_NAMED: tuple[dict[str, Any], ...] = (
    {"color": style.ITEM_COLOURS[3], "linestyle": "-"},
    {"color": style.ITEM_COLOURS[4], "linestyle": (0, (3, 1))},
)
_SETTLED = style.FREQUENCY_LIMIT_STYLES["qss limit, once settled"]
_MOST_PANELS, _MOST_VECTOR_CURVES = 4, 30


@dataclass(frozen=True)
class _Panel:
    heading: str
    names: Sequence[str]
    #: As (names, times), and the value of each before the event.
    curves: Floats
    before: Floats
    #: The curves that are highest in this are named.
    severity: Floats
    limits: Sequence[float] = ()
    settled_limits: Sequence[float] = ()
    #: Where the curves' limits differ, that of each.
    own_limits: Floats | None = None


def response_chart(found: Verification, row: int, name: str, caption: str) -> Chart:
    """`found` is of one event."""
    hour, on_network = found.schedule.take(np.array([row])), found.phasor is not None
    assert isinstance(found.verdict, Judged)
    time_s = _times_s(hour, found.verdict.response.take(row))
    response = hour.simulate(on_network, time_s=time_s).take(0)
    panels = [*_panels(hour, response)][:_MOST_PANELS]
    logarithmic = f" (logarithmic after {_LINEAR_S:g})" * bool(time_s[-1] > _LINEAR_S)
    x, (y, *beneath) = style.AFTER_EVENT + logarithmic, (each.heading for each in panels)
    height = 1.0 + 1.4 * len(panels)
    with chart(name, caption, x, y, y_beneath=beneath, height=height) as made:
        made.axes.set_xscale("symlog", linthresh=_LINEAR_S, linscale=0.7)
        for axes, panel in zip(made.panels, panels, strict=True):
            _draw(axes, panel, time_s)
        _mark_times(made, hour, response)
        if any(len(each.names) > len(_NAMED) for each in panels):
            made.axes.plot([], [], color=style.GREY, linewidth=0.7, label="others")
        made.axes.plot([], [], label="limit", **style.LIMIT_STYLE)
        made.axes.plot([], [], label="limit once settled", **_SETTLED)
        ticks_s = _TICKS_S if logarithmic else (0, float(f"{time_s[-1] / 1.1:.1g}"))
        made.axes.set_xticks(ticks_s, [f"{each:g}" for each in ticks_s])
        made.axes.xaxis.set_minor_locator(NullLocator())
        made.axes.set_xlim(_BEFORE_S[0], time_s[-1])
    return made


def _times_s(hour: Schedule, summary: Response) -> Floats:
    """Until it has settled or is lost, with a time on each side of every switching."""
    # A response that has settled has stood still for the second half of its time.
    span_s = max(float(summary.end_s) / 2, _LEAST_SPAN_S)
    if summary.ending not in (Ending.SETTLED, Ending.UNSTABLE):
        span_s = max(1.2 * float(summary.end_s), 0.02)
    switchings_s = np.array([hour.actions.opens_s, drop_s(hour, np.arange(1))])
    late_s = np.geomspace(_LINEAR_S, max(span_s, _LINEAR_S), 500)
    time_s = (
        np.linspace(0, min(span_s, _LINEAR_S), 50),
        late_s,
        switchings_s - 1e-4,
        switchings_s + 1e-4,
    )
    return np.unique(np.concatenate(time_s).clip(0, span_s))


def _panels(hour: Schedule, response: Response) -> Iterator[_Panel]:
    """In the order of their worth, and only those that have something to show."""
    limits, nominal_hz = hour.frequency_limits, hour.case.spec.frequency_hz
    reach_hz = {-1: np.nanmax(response.deviation_hz), 1: -np.nanmin(response.deviation_hz)}
    far_hz = min(limits.qss_hz, max(reach_hz.values()))
    sides = [side for side, hz in reach_hz.items() if hz >= far_hz]
    yield _Panel(
        "Frequency, Hz",
        [""],
        nominal_hz - response.deviation_hz[None],
        np.array([nominal_hz]),
        np.zeros(1),
        [nominal_hz + side * limits.nadir_hz for side in sides],
        [nominal_hz + side * limits.qss_hz for side in sides],
    )
    if response.on_network:
        yield from _network_panels(hour, response)
    units = groups(hour.assets)
    added_kw = np.array([response.unit_kw[each.members].sum(axis=0) for each in units])
    if (moved_kw := np.nan_to_num(np.abs(added_kw)).max(axis=1)).any():
        shown = np.flatnonzero(moved_kw > 1e-3 * moved_kw.max())
        names = [units[n].name for n in shown]
        yield _Panel(
            "Extra power, kW", names, added_kw[shown], np.zeros(len(shown)), moved_kw[shown]
        )


def _network_panels(hour: Schedule, response: Response) -> Iterator[_Panel]:
    island, limits = hour.actions.on(hour.island), hour.voltage_limits
    # The lowest bus is named, and then the highest.
    severity = -np.where(np.isnan(response.lowest_pu), response.deepest_pu, response.lowest_pu)
    severity[response.highest_pu.argmax()] = np.nextafter(severity.max(), -np.inf)
    yield _Panel(
        "Voltage, p.u.",
        [f"bus {bus}" * (len(island.buses) > 1) for bus in island.buses],
        response.voltage_pu,
        response.before_pu,
        severity,
        (1 - limits.dip_pu, 1 + limits.rise_pu),
        (limits.settled_min_pu, limits.settled_max_pu),
    )
    if len(motors := np.flatnonzero(np.isfinite(response.slowest_speed))):
        speed, own = response.motor_speed[motors], len(hour.island.loads)
        names = [island.loads[n].name if n < own else "the motor started" for n in motors.tolist()]
        slowness = -response.slowest_speed[motors]
        yield _Panel("Motor speed, p.u.", names, speed, speed[:, 0], slowness, [RUNNING_SPEED])
    limit_pu = np.array([each.current_limit_pu for each in island.connections])
    if len(units := np.flatnonzero(~hour.machines & (response.current_pu > 1e-6))):
        used = (response.current_pu / limit_pu + response.at_limit_s.clip(max=1))[units]
        differ = np.ptp(limit_pu[units]) > 0
        yield _Panel(
            "Current, p.u.",
            [hour.names[n] for n in units],
            response.unit_current_pu[units],
            response.before_current_pu[units],
            used,
            limits=[] if differ else [limit_pu[units[0]]],
            own_limits=limit_pu[units] if differ else None,
        )


def _draw(axes: Axes, panel: _Panel, time_s: Floats) -> None:
    time_s = np.append(_BEFORE_S, time_s)
    curves = np.column_stack([panel.before, panel.before, panel.curves])
    order = np.argsort(-panel.severity, kind="stable")
    if len(rest := curves[order[len(_NAMED) :]]):
        paths = list(np.stack(np.broadcast_arrays(time_s, rest), axis=-1))
        look: dict[str, Any] = {"linewidth": 0.7, "rasterized": len(rest) > _MOST_VECTOR_CURVES}
        axes.add_collection(LineCollection(paths, color=style.GREY, **look))
    named = zip(order, _NAMED, strict=False)
    lines = [axes.plot(time_s, curves[n], **line)[0] for n, line in named]
    for levels, look in ((panel.limits, style.LIMIT_STYLE), (panel.settled_limits, _SETTLED)):
        for level in levels:
            axes.plot(time_s[[0, -1]], [level, level], **look)
    if panel.own_limits is not None:
        for line, level in zip(lines, panel.own_limits[order], strict=False):
            look = style.LIMIT_STYLE | {"color": line.get_color()}
            axes.plot(time_s[[0, -1]], [level, level], **look)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.margins(y=0.08)
    if any(names := [style.label(panel.names[n], 22) for n in order[: len(_NAMED)]]):
        axes.legend(lines, names, loc=(0, 1), ncols=len(names), borderpad=0.1, fontsize=8.5)


def _mark_times(made: Chart, hour: Schedule, response: Response) -> None:
    actions = hour.actions
    if actions.judged_from_s:
        for axes in made.panels[:2]:
            key = "dip and RoCoF not judged"
            axes.axvspan(0, actions.judged_from_s, color="#FBE7B2", lw=0, zorder=0, label=key)
    lost = response.ending not in (Ending.SETTLED, Ending.UNSTABLE, Ending.UNSETTLED)
    for name, at_s, colour, dash in (
        ("tie opens", actions.opens_s, "#565C66", "-"),
        ("loads drop", drop_s(hour, np.arange(1)), "#565C66", "-."),
        ("island lost", float(response.end_s) * lost, style.FAIL, "-"),
    ):
        for axes in made.panels if at_s else ():
            axes.axvline(at_s, color=colour, linestyle=dash, linewidth=0.8, label=name)

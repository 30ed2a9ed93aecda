"""When the site would go dark, and its hardest restart."""

from __future__ import annotations

import numpy as np

from dynamics.metrics import NEGLIGIBLE_KW
from dynamics.response import Response
from planner.errors import listing
from validation.report.common import style
from validation.report.common.cells import percent
from validation.report.common.dates import when
from validation.report.common.figure import Chart, chart
from validation.report.common.rendering import Section
from validation.report.run.charts.security import DARK, calendar
from validation.verify.dark_hours import Restarted
from validation.verify.verification import Verification

_MEANING = (
    "If the grid fails in a dark hour, the site loses its supply. The units that can form the grid"
    " then start, and pick up the critical loads one at a time. Each of those steps was simulated."
)
_POINTS, _FAILING_STEP_S = 150, 10.0


def interruption_section(found: Verification) -> Section:
    if (restarted := found.restart) is None:
        return Section("")
    case, row = found.schedule.case, restarted.worst_row
    share, spec = restarted.summary()["seamless_share"], case.spec.interruption
    facts = {"Dark hours": f"{len(restarted.rows):,} of {found.hours:,}"}
    facts["Seamless"] = f"{percent(share)} of the {'year' if found.plan else 'rows'}"
    if restarted.longest_s:
        facts["Longest blackout"] = f"{restarted.longest_s:,} s, until the last step has settled"
    if found.plan and spec:
        chance = case.grid.islandings_per_year * (1 - share)
        facts["Blackouts to expect"] = (
            f"{chance:.2g} a year, at {case.money(spec.cost)} each. That is"
            f" {case.money(chance * spec.cost)} of the cost of islanding"
        )
    started = np.array(found.schedule.names)[restarted.found.started[row]]
    usage = restarted.found.usage[row]
    outcome = (
        restarted.reasons[row] or f"by {listing(started)}, at {usage:.0%} of its nearest limit"
    )
    facts["Hardest restart"] = f"{when(found, row)}: {outcome}"
    classes = {"seamless": style.SECURE, "goes dark": DARK, "cannot restart": style.FAIL}
    kinds = found.schedule.dark * (1 + restarted.refuted)
    caption = "What a loss of the grid does in each hour."
    charts = [calendar(found, "dark_hours", caption, classes, kinds)]
    if restarted.found.started[row].any():
        charts += _restart_chart(found, restarted, row)
    return Section("When the site goes dark", [_MEANING], charts=charts, facts=facts)


def _restart_chart(found: Verification, restarted: Restarted, row: int) -> list[Chart]:
    rows, corner = np.array([row]), int(restarted.found.corner[row])
    hour, started = restarted.restart.take(rows), restarted.found.started[rows]
    steps = hour.steps(corner)[: restarted.found.step[row] + 1 if restarted.failing[row] else None]
    steps = [step for step in steps if step.switched_kw + step.motor_kw > NEGLIGIBLE_KW]
    if not steps:
        return []
    delay_s, case = float((hour.of("start_delay_s") * started).max()), found.schedule.case
    pieces: list[tuple[np.ndarray, Response]] = []
    for step in steps:
        tried = hour.tried(corner, step, started, planning=False)
        time_s = np.linspace(
            0, max(tried.settled_s[0], _FAILING_STEP_S * bool(tried.reasons[0])), _POINTS
        )
        response = hour.simulate(corner, step, started, time_s).response
        begins_s = pieces[-1][0][-1] if pieces else delay_s
        pieces.append((begins_s + time_s, response))
    caption = (
        f"The hardest restart, in {when(found, row)}"
        f"{', at its worst corner of [uncertainty]' * (not hour.corners[corner].is_planned)}. The"
        f" units take {delay_s:g} s to start. The steps pick up {listing(x.words for x in steps)}."
        " Each starts from an island at rest, at its nominal frequency."
    )
    limits, voltages = case.restart_limits
    beneath = ["Output, kW", *["Lowest bus, p.u."] * case.needs_phasor]
    x, y, height = "Time since the blackout, s", "Frequency, Hz", 2.6 + 1.3 * len(beneath)
    with chart("restart", caption, x, y, wide=True, height=height, y_beneath=beneath) as made:
        nominal_hz, line = case.spec.frequency_hz, {"color": style.MODEL_STYLES["limited"]["color"]}
        for n, (time_s, response) in enumerate(pieces):
            made.axes.plot(time_s, nominal_hz - response.deviation_hz[0], **line)
            before_kw = steps[n].before_kw.sum()
            given_kw = before_kw + (response.unit_kw[0] * started.T).sum(axis=0)
            made.panels[1].plot([time_s[0], *time_s], [before_kw, *given_kw], **line)
            if case.needs_phasor:
                made.panels[2].plot(time_s, response.voltage_pu[0].min(axis=0), **line)
        made.limit(nominal_hz - limits.nadir_hz, "nadir limit")
        if case.needs_phasor:
            made.panels[2].axhline(1 - voltages.dip_pu, **style.LIMIT_STYLE)
        end_s = pieces[-1][0][-1]
        for axes in made.panels:
            axes.axvspan(0, delay_s, color=DARK, alpha=0.25, linewidth=0, label="units start")
            axes.set_xlim(max(1.15 * delay_s - 0.15 * end_s, 0), end_s)
        made.panels[1].set_ylim(0, 1.1 * made.panels[1].get_ylim()[1])
    return [made]

"""The hour that comes nearest to tripping a relay, drawn against the trip curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from dynamics.relays import Relay, Trip
from planner.errors import listing
from validation.report.common.dates import when
from validation.report.common.figure import Chart, chart
from validation.report.common.style import AFTER_EVENT, MODEL_STYLES, item_styles, label
from validation.verify.curves import phasor_curves, verdict_deviation_hz
from validation.verify.verification import Verification

_FIRST_S, _MOST_GROUPS = 0.01, 8


def trip_charts(found: Verification) -> list[Chart]:
    """A figure for each quantity that relays watch, and that was simulated."""
    if not found.schedule.relays:
        return []
    found = max(found.by_event.values(), key=lambda each: _nearness(each).max())
    schedule, case, row = found.schedule, found.schedule.case, int(_nearness(found).argmax())
    if not schedule.forms_grid[row]:
        return []
    stopped = schedule.fleets.stopped[row]
    relays = [relay for relay in schedule.relays if relay.unit < 0 or not stopped[relay.unit]]
    longest_s = max((relay.trip.seconds for relay in relays), default=0)
    time_s, rows = np.geomspace(_FIRST_S, max(10, 3 * longest_s), 700), np.array([row])
    fall_hz = verdict_deviation_hz(found, rows, time_s)[0]
    window_s = schedule.frequency_limits.rocof_window_s or _FIRST_S / 10
    earlier_hz = verdict_deviation_hz(found, rows, (time_s - window_s).clip(min=0))[0]
    watched = {
        "hz": ("Frequency, Hz", {"island": case.spec.frequency_hz - fall_hz}),
        "s": ("RoCoF, Hz/s", {"island": np.abs(fall_hz - earlier_hz) / window_s}),
    }
    if found.phasor is not None and (buses := [r.bus for r in relays if r.trip.on_voltage]):
        voltage_pu = phasor_curves(found, rows, time_s).voltage_pu[0, buses]
        extremes = {"lowest": voltage_pu.min(axis=0), "highest": voltage_pu.max(axis=0)}
        watched["pu"] = "Voltage at the relays, p.u.", extremes
    return [
        _against_settings(found, row, unit, own, time_s, *watched[unit])
        for unit in watched
        if (own := [relay for relay in relays if relay.trip.quantity.endswith(f"_{unit}")])
    ]


def _nearness(found: Verification) -> Floats:
    """How near each hour of one event comes to a trip."""
    schedule = found.schedule
    usage = found.limit_usage[:, [limit.name for limit in schedule.limits].index("trip")]
    return np.where(schedule.forms_grid, np.nan_to_num(usage, posinf=-1), -np.inf)


def _against_settings(
    found: Verification,
    row: int,
    unit: str,
    relays: Sequence[Relay],
    time_s: Floats,
    heading: str,
    curves: dict[str, Floats],
) -> Chart:
    event = f" of the event {found.schedule.event.name}" * found.names_events
    caption = (
        f"{heading.partition(',')[0]} in {when(found, row)}{event}, the hour nearest to a trip."
        " Each setting starts at its delay. Its timer runs only while the curve is beyond it."
    )
    with chart(f"trips_{unit}", caption, AFTER_EVENT, heading) as made:
        for n, (name, values) in enumerate(curves.items()):
            line: Any = dict(MODEL_STYLES[found.verdict_model], linestyle="-:"[n])
            made.axes.plot(time_s, values, label=name, **line)
        settings = _by_settings(relays, [asset.spec.name for asset in found.schedule.assets])
        for (trips, owners), line in zip(settings, item_styles(), strict=False):
            look: Any = dict(line, marker="o", markevery=[0], markersize=4)
            for n, trip in enumerate(trips):
                span_s, name = [max(trip.seconds, _FIRST_S), time_s[-1]], label(listing(owners, 2))
                made.axes.plot(span_s, [trip.setting] * 2, label=None if n else name, **look)
        made.log_scale("x")
    return made


def _by_settings(
    relays: Sequence[Relay], kind_of_unit: Sequence[str]
) -> list[tuple[tuple[Trip, ...], list[str]]]:
    """Each distinct list of settings, with the units and loads that have it."""
    of_owner: dict[str, list[Trip]] = {}
    for relay in relays:
        own = of_owner.setdefault(relay.owner if relay.unit < 0 else kind_of_unit[relay.unit], [])
        if relay.trip not in own:
            own.append(relay.trip)
    owners: dict[tuple[Trip, ...], list[str]] = {}
    for owner, trips in of_owner.items():
        owners.setdefault(tuple(trips), []).append(owner)
    return list(owners.items())[:_MOST_GROUPS]

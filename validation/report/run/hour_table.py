"""The data behind the page's table of hours, small enough for a year.

A linear response is one shape for each responding set, scaled by the exchange. Where loads are
armed, the page subtracts the same shape, delayed and scaled by what is shed.
Only an hour in which a unit clips needs curves of its own. On a network every hour does, and
the worst hours have them.
"""

from __future__ import annotations

import base64
import json
import zlib
from itertools import compress
from typing import Any

import numpy as np

from dynamics.arrays import Floats, Indices
from validation.report.common import style
from validation.report.common.cells import METRIC_HEADINGS
from validation.report.common.dates import Dates
from validation.report.common.fleet_names import counted, groups
from validation.report.run.charts.security import margins, passing_exchange_kw
from validation.schedules.schedule import Schedule
from validation.verify.curves import drop_s, horizon_s, linear_curves, phasor_curves, sample_times_s
from validation.verify.verification import Verification

#: At most this many curves of each kind are kept, those of the worst hours first.
_MOST_CURVES = {"linear": 6_000, "clipped": 36_000, "phasor": 6_000}
_HOURS_AT_ONCE = 50
_MOST_EVENTS_NAMED, _MOST_LETTERS = 6, 18
_LINES = {
    **style.MODEL_STYLES,
    **style.FREQUENCY_LIMIT_STYLES,
    "limit": style.LIMIT_STYLE,
    "lowest bus": {"color": style.ITEM_COLOURS[3], "linestyle": "-"},
    "highest bus": {"color": style.ITEM_COLOURS[0], "linestyle": "-"},
}
_DASHES = {"-": "", "--": "7 4", ":": "2 3", "-.": "8 3 2 3"}


def _pack(curves: Floats) -> list[list[list[float]]]:
    """Each of (hours, curves, times): its scale, and then its steps in thousandths of that."""
    known = np.isfinite(curves)
    sizes = np.abs(curves).max(axis=-1, initial=0, where=known)
    scales = np.reshape([float(f"{size:.4g}") for size in sizes.flat], sizes.shape)
    levels = np.rint(1000 * np.where(known, curves, 0) / np.where(scales, scales, 1)[..., None])
    steps = np.diff(levels.astype(int), prepend=0).tolist()
    # A curve ends where its simulation does.
    return [
        [[scale, *own[:count]] for scale, own, count in zip(*hour, strict=True)]
        for hour in zip(scales.tolist(), steps, known.sum(axis=-1).tolist(), strict=True)
    ]


def _stroke(of_line: dict[str, Any]) -> dict[str, Any]:
    width, dashes = 1.4 * of_line.get("linewidth", 1.4), _DASHES.get(of_line["linestyle"], "9 5")
    return {"stroke": of_line["color"], "stroke-width": width, "stroke-dasharray": dashes}


def _values(values: Floats, digits: int) -> list[float | None]:
    return list(np.where(np.isfinite(values), values.round(digits) + 0, np.array(None)).tolist())


def _curves(found: Verification, time_s: Floats) -> dict[str, Any]:
    """The curves, and for each hour the place of its own; −1 where they were left out."""
    schedule, per_hour = found.schedule, len(found.schedule.assets) + 2
    ranked = found.worst_first[(schedule.forms_grid & found.tried)[found.worst_first]]
    if on_network := found.verdict_model == "phasor":
        # No hour is drawn without the model that judges it.
        ranked = ranked[: 0 if found.phasor is None else _MOST_CURVES["phasor"] // (per_hour + 1)]
    # A diesel's shape also depends on its output, which is taken to the nearest 2 %.
    loading = schedule.fleets.diesel * schedule.output_kw / schedule.per_unit("capacity_kw")
    shapes = [row.tobytes() for row in schedule.responding + np.rint(50 * loading).astype(int)]
    first_of_set: dict[bytes, int] = {}
    for row in ranked.tolist():
        first_of_set.setdefault(shapes[row], row)
    most = _MOST_CURVES["linear"] // per_hour * ("simulated" in found.models)
    examples = list(first_of_set.values())[:most]
    linear = linear_curves(schedule, np.array(examples, dtype=np.intp), time_s)
    curves = _pack(np.hstack([np.stack([*linear.deviation_hz.values()], axis=1), linear.unit_kw]))
    place_of_set = dict(zip(first_of_set, range(len(examples)), strict=False))

    lost = np.isnan(found.models.get("limited", found.verdict).metrics[:, 0])
    differs = found.clipped | schedule.fleets.is_nonlinear | lost
    differs |= not schedule.event.is_step
    most = _MOST_CURVES["clipped"] // (per_hour - 1) * ("limited" in found.models)
    rows = ranked[differs[ranked]][:most]
    own = {row: len(curves) + n for n, row in enumerate(rows.tolist())}
    if len(rows):
        limited = schedule.take(rows).simulate(False, time_s=time_s)
        curves += _pack(np.hstack([limited.deviation_hz[:, None], limited.unit_kw]))
    return {
        "curves": curves,
        "phasor": _phasor_curves(found, ranked, time_s) if on_network else None,
        "linear": [place_of_set.get(shape, -1) for shape in shapes],
        "clipped": [own.get(row, -1) if differs[row] else None for row in range(found.hours)],
    }


def _phasor_curves(found: Verification, rows: Indices, time_s: Floats) -> dict[int, Any]:
    """By hour: the fall in frequency, the lowest and highest voltage less 1, and each unit."""
    curves: dict[int, Any] = {}
    for first in range(0, len(rows), _HOURS_AT_ONCE):
        some = rows[first : first + _HOURS_AT_ONCE]
        response = phasor_curves(found, some, time_s)
        swing_pu = response.voltage_pu - 1
        drawn = np.stack([response.deviation_hz, swing_pu.min(axis=1), swing_pu.max(axis=1)], 1)
        unit_kw = response.unit_kw * found.schedule.responding[some, :, None]
        curves |= dict(zip(some.tolist(), _pack(np.hstack([drawn, unit_kw])), strict=True))
    return curves


def _numbers(found: Verification) -> list[tuple[str, Any, int]]:
    """Each column's heading, values and decimals. The page reads the first two by place."""
    schedule = found.schedule
    numbers: list[tuple[str, Any, int]] = [("Day", schedule.day, 0), ("Hour", schedule.hour, 0)]
    if found.event == "islanding":
        numbers.append(("Import, kW", schedule.lost_kw, 1))
    elif not found.others:
        numbers.append(
            ("Added, kW" if schedule.event.added_kw else "Lost, kW", schedule.lost_kw, 1)
        )
    if (shed_kw := schedule.as_given.shed_kw).any():
        numbers.append(("Armed, kW", shed_kw, 1))
    if not found.simulated:
        return numbers
    if found.others:
        return [*numbers, ("Margin, %", 100 * margins(found), 1)]
    if (phasor := found.phasor) and found.event in ("islanding", "trip"):
        numbers += [("Lost, kW", phasor.lost_kva.real, 1)] * (found.event == "islanding")
        numbers.append(("Lost, kvar", phasor.lost_kva.imag, 1))
    numbers += [(heading, values, 3) for heading, values in _metrics(found).items()]
    numbers.append(("Margin, %", 100 * margins(found), 1))
    if not found.secure and found.event == "islanding":
        numbers.append(("Would pass at, kW", _would_pass_kw(found), 1))
    return numbers


def _metrics(found: Verification) -> dict[str, Floats]:
    """Of one event, by their headings."""
    metrics = dict(zip(METRIC_HEADINGS, found.verdict.metrics.T, strict=True))
    if phasor := found.phasor:
        metrics["Lowest, p.u."] = phasor.lowest_pu.min(axis=1)
        metrics["Highest, p.u."] = phasor.highest_pu.max(axis=1)
    return {key: np.where(found.tried, values, np.nan) for key, values in metrics.items()}


def _would_pass_kw(found: Verification) -> Floats:
    """Rounded away from the exchange that fails."""
    tenths = 10 * passing_exchange_kw(found)
    return np.where(tenths > 10 * found.schedule.grid_kw, np.ceil(tenths), np.floor(tenths)) / 10


def _verdicts(found: Verification, passing: str) -> list[str]:
    verdicts = np.where(found.unverified | (not found.simulated), "Not proven", passing).tolist()
    for row in np.flatnonzero(~found.tried & ~found.failing).tolist():
        lasts = f" for {np.ceil(found.restart.found.dark_s[row]):.0f} s" if found.restart else ""
        verdicts[row] = f"Goes dark{lasts}"
    for row in np.flatnonzero(found.refuted & found.simulated).tolist():
        verdicts[row] = f"Fails: {found.reason(row)}"
    return list(verdicts)


def _event_headings(found: Verification) -> dict[str, str]:
    """Their names if those fit, and otherwise their numbers."""
    fit = (
        len(found.by_event) <= _MOST_EVENTS_NAMED and max(map(len, found.by_event)) <= _MOST_LETTERS
    )
    return {name: name if fit else str(n) for n, name in enumerate(found.by_event, 1)}


def _event_columns(found: Verification) -> list[dict[str, Any]]:
    """The share of its nearest limit that each event uses, and what a chosen hour shows of it."""
    columns, events = [], found.by_event if found.others and found.simulated else {}
    for name, each in events.items():
        verdicts = _verdicts(each, "Passes")
        if each.schedule.event.is_clean_islanding:
            for row, kw in enumerate(_values(_would_pass_kw(each), 1)):
                verdicts[row] += (
                    "" if kw is None else f". It would pass at an import of {kw:,.1f} kW"
                )
        columns.append(
            {
                "name": _event_headings(found)[name],
                "digits": 0,
                "values": _values(100 * (1 - margins(each)), 1),
                "event": name,
                "verdicts": verdicts,
                "metrics": {key: _values(values, 3) for key, values in _metrics(each).items()},
            }
        )
    return columns


def _what_happens(schedule: Schedule) -> str | None:
    """For an event in which no import or unit is lost."""
    event = schedule.event
    return None if event.opens_tie or event.kind == "unit-loss" else event.words


def _texts(found: Verification) -> dict[str, list[str]]:
    """The columns of words, by their headings."""
    schedule, given = found.schedule, found.schedule.as_given
    texts = {"Lost unit": found.lost_units} if found.event == "trip" else {}
    if found.others and found.simulated:
        worst = (found.worst_event(row).schedule.event for row in range(found.hours))
        headings = _event_headings(found)
        texts = {"Binding event": [headings[event.name] for event in worst]}
    if given.armed is not None and given.shed_kw.any():
        names = [load.name for load in schedule.case.spec.loads]
        texts["Armed"] = [", ".join(compress(names, shares)) for shares in given.armed.tolist()]
    sets, set_of_row = np.unique(schedule.responding, axis=0, return_inverse=True)
    responding = [counted(compress(schedule.assets, members)) for members in sets]
    texts["Responding"] = [responding[n] for n in set_of_row.ravel()]
    return texts | {"Verdict": _verdicts(found, "Secure")}


def hour_data(found: Verification) -> str:
    schedule, voltages = found.schedule, found.schedule.voltage_limits
    rows = np.arange(found.hours)
    span_s = horizon_s(schedule, rows, clipped=bool(found.clipped.any()))
    time_s = sample_times_s(span_s, drop_s(schedule, rows))
    dates, texts, taylor = Dates.of(found), _texts(found), found.models.get("taylor")
    columns = [
        {"name": name, "digits": digits, "values": _values(values, digits + 2)}
        for name, values, digits in _numbers(found)
    ]
    columns += _event_columns(found)
    columns += [{"name": name, "digits": None, "values": each} for name, each in texts.items()]
    data = {
        "columns": columns,
        "order": found.worst_first.tolist(),
        "failing": found.failing.tolist(),
        "settles": np.isfinite(found.first.usage).all(axis=1).tolist(),
        "forms": (schedule.forms_grid & found.tried).tolist(),
        "time": time_s.round(4).tolist(),
        "simulated": found.simulated,
        "lost": None if found.phasor is None else _values(found.lost_kw, 3),
        "shed": _values(schedule.shed_kw, 3) if schedule.shed_kw.any() else None,
        "drop": round(drop_s(schedule, rows), 4),
        "lostUnits": found.lost_units if found.event == "trip" else None,
        "scheduled": _values(schedule.lost_kw, 3),
        "happens": _what_happens(schedule),
        "voltageLimits": [1 - voltages.dip_pu, 1 + voltages.rise_pu],
        "settledLimits": [voltages.settled_min_pu, voltages.settled_max_pu],
        "limits": schedule.frequency_limits.as_array().tolist(),
        "dates": {day: dates.searchable(day) for day in dates.of_day},
        "taylor": taylor and _values(taylor.metrics[:, 0], 4),
        "network": {
            run["row"]: {"x": run["time_s"], "y": run["deviation_hz"]}
            for run in found.network_runs or ()
            if "time_s" in run
        },
        "units": [
            {"name": name, "members": members, "style": _stroke(line)}
            for name, members, line in groups(schedule.assets)
        ],
        "styles": {name: _stroke(line) for name, line in _LINES.items()},
    }
    text = json.dumps(data | _curves(found, time_s), separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(), 5)).decode()

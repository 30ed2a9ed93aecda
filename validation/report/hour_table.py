"""The data behind the page's table of hours, small enough for a year.

A linear response is one shape for each responding set, scaled by the exchange.
Only an hour in which a unit clips needs curves of its own.
"""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any

import numpy as np

from dynamics.arrays import Floats
from validation.report import style
from validation.report.text_tables import METRIC_HEADINGS
from validation.verify.curves import horizon_s, linear_curves, sample_times_s
from validation.verify.limited_verdict import simulate_hours
from validation.verify.verification import Verification

#: At most this many curves of each kind are kept, those of the worst hours first.
_MOST_CURVES = {"linear": 6_000, "clipped": 36_000}
_DASHES = {"-": "", "--": "7 4", ":": "2 3", "-.": "8 3 2 3"}


def _pack(curve: Floats) -> list[float]:
    known = curve[np.isfinite(curve)]
    scale = float(f"{np.abs(known).max(initial=0):.4g}")
    steps = np.diff(np.rint(1000 * known / (scale or 1)).astype(int), prepend=0)
    return [scale, *steps.tolist()]


def _stroke(of_line: dict[str, Any]) -> dict[str, Any]:
    dashes = _DASHES.get(of_line["linestyle"], "9 5")
    return {
        "stroke": of_line["color"],
        "stroke-width": 1.4 * of_line.get("linewidth", 1.4),
        "stroke-dasharray": dashes,
    }


def _values(values: Floats, digits: int) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in (values.round(digits) + 0).tolist()]


def _curves(found: Verification, time_s: Floats) -> dict[str, Any]:
    """The curves, and for each hour the place of its own; −1 where they were left out."""
    schedule, per_hour = found.schedule, len(found.schedule.assets) + 2
    ranked = found.worst_first[schedule.forms_grid[found.worst_first]]
    first_of_set: dict[bytes, int] = {}
    for row in ranked.tolist():
        first_of_set.setdefault(schedule.responding[row].tobytes(), row)
    leaders = list(first_of_set.values())[: _MOST_CURVES["linear"] // per_hour]
    linear = linear_curves(schedule, np.array(leaders, dtype=np.intp), time_s)
    curves = [
        [*(_pack(each[n]) for each in linear.deviation_hz.values()), *map(_pack, linear.unit_kw[n])]
        for n in range(len(leaders))
    ]
    place_of_set = dict(zip(first_of_set, range(len(leaders)), strict=False))

    differs = found.clipped | np.isnan(found.models["limited"].metrics[:, 0])
    rows = ranked[differs[ranked]][: _MOST_CURVES["clipped"] // (per_hour - 1)]
    limited = simulate_hours(schedule, rows, schedule.grid_kw[rows], time_s)
    own = {row: len(curves) + n for n, row in enumerate(rows.tolist())}
    curves += [
        [_pack(hz), *map(_pack, kw)]
        for hz, kw in zip(limited.deviation_hz, limited.unit_kw, strict=True)
    ]
    return {
        "curves": curves,
        "linear": [place_of_set.get(members.tobytes(), -1) for members in schedule.responding],
        "clipped": [own.get(row, -1) if differs[row] else None for row in range(found.hours)],
    }


def hour_data(found: Verification) -> str:
    schedule, limited = found.schedule, found.models["limited"].metrics
    time_s = sample_times_s(
        horizon_s(schedule, np.arange(found.hours), clipped=bool(found.clipped.any()))
    )
    names = np.array(schedule.names, dtype=object)
    numbers: list[tuple[str, Any, int]] = [
        ("Day", schedule.day, 0),
        ("Hour", schedule.hour, 0),
        ("Import, kW", schedule.grid_kw, 1),
        *((heading, limited[:, k], 3) for k, heading in enumerate(METRIC_HEADINGS)),
        ("Margin, %", np.maximum(100 * (1 - found.usage.max(axis=1)), -9999), 1),
    ]
    if not found.secure:
        numbers.append(("Secure import, kW", found.secure_exchange_kw, 1))
    texts = {
        "Responding": [", ".join(names[members]) for members in schedule.responding],
        "Verdict": [
            f"Fails: {found.reason(row)}" if fails else "Secure"
            for row, fails in enumerate(found.failing)
        ],
    }
    columns = [
        {"name": name, "digits": digits, "values": _values(values, digits + 2)}
        for name, values, digits in numbers
    ]
    data = {
        "columns": columns
        + [{"name": name, "digits": None, "values": values} for name, values in texts.items()],
        "order": found.worst_first.tolist(),
        "failing": found.failing.tolist(),
        "forms": schedule.forms_grid.tolist(),
        "time": time_s.round(4).tolist(),
        "nadirLimit": schedule.case.limits.nadir_hz,
        "taylor": _values(found.models["taylor"].metrics[:, 0], 4)
        if "taylor" in found.models
        else None,
        "network": {
            run["row"]: {"x": run["time_s"], "y": run["deviation_hz"]}
            for run in found.network_runs or ()
            if "time_s" in run
        },
        "units": schedule.names,
        "unitStyles": [_stroke(each) for each, _ in zip(style.item_styles(), names, strict=False)],
        "styles": {
            name: _stroke(each)
            for name, each in (style.MODEL_STYLES | {"limit": style.LIMIT_STYLE}).items()
        },
        **_curves(found, time_s),
    }
    return base64.b64encode(
        zlib.compress(json.dumps(data, separators=(",", ":")).encode(), 7)
    ).decode()

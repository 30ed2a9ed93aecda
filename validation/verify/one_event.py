"""One islanding event, in each model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dynamics import FullModel, analytical_metrics
from dynamics.arrays import Floats
from dynamics.metrics import METRICS, NO_GRID
from planner.case.case import Asset, Case
from planner.case.schema import MAX_POWER_KW
from planner.errors import InputError, suggest
from validation.verify.limited_verdict import judge, secure_exchanges
from validation.verify.schedule import Schedule
from validation.verify.verification import breaches


def simulate_event(
    case: Case,
    units: Sequence[str],
    lost_kw: float,
    *,
    output_kw: Mapping[str, float] | None = None,
    available_kw: Mapping[str, float] | None = None,
) -> dict[str, dict[str, Any]]:
    """Each model's metrics, `secure_exchange_kw`, `secure` and `reason` for the named units.

    An export is negative. With `output_kw` for every unit, `limited` is among the models;
    `available_kw` is then needed for each unit whose availability is a series.
    """
    if not abs(lost_kw) <= MAX_POWER_KW:
        raise InputError(f"--lost-kw must be within ±{MAX_POWER_KW:g} kW, not {lost_kw:g}.")
    assets = _named(case, units)
    fleet, frequency_hz = [asset.unit for asset in assets], case.spec.frequency_hz
    if not any(unit.forms_grid for unit in fleet):
        none = _entry(np.full(3, np.nan), 0.0, NO_GRID)
        return {"analytical": none, "simulated": none}
    per_kw = {
        "analytical": analytical_metrics(fleet, 1, frequency_hz),
        "simulated": FullModel(fleet, frequency_hz).metrics(1, case.limits.rocof_window_s),
    }
    found = {}
    for name, metrics in per_kw.items():
        scaled = metrics.as_array() * abs(lost_kw) if lost_kw else np.zeros(3)
        secure_kw = float(case.limits.secure_exchange_kw(metrics.as_array()))
        found[name] = _entry(scaled, secure_kw, breaches(scaled[None], case.limits)[0])
    if output_kw or available_kw:
        linear_kw = found["simulated"]["secure_exchange_kw"]
        found["limited"] = _limited(
            case, assets, lost_kw, output_kw or {}, available_kw or {}, linear_kw
        )
    return found


def _entry(metrics: Floats, secure_kw: float, reason: str) -> dict[str, Any]:
    values = dict(zip(METRICS, metrics.tolist(), strict=True))
    return values | {"secure_exchange_kw": secure_kw, "secure": not reason, "reason": reason}


def _named(case: Case, names: Sequence[str]) -> tuple[Asset, ...]:
    known = {asset.name: asset for asset in case.assets}
    for n, name in enumerate(names):
        if name not in known:
            raise InputError(f"{case.source}: there is no unit '{name}'. {suggest(name, known)}")
        if name in names[:n]:
            raise InputError(f"Unit '{name}' is named twice. For copies, set its max_count.")
    if not names:
        raise InputError(f"Name at least one unit. {suggest('', known)}")
    return tuple(known[name] for name in names)


def _limited(
    case: Case,
    assets: tuple[Asset, ...],
    lost_kw: float,
    output_kw: Mapping[str, float],
    available_kw: Mapping[str, float],
    linear_kw: float,
) -> dict[str, Any]:
    names = [asset.name for asset in assets]
    for name, value in (*output_kw.items(), *available_kw.items()):
        if name not in names or not math.isfinite(value):
            raise InputError(f"{name}={value:g}: give a finite power for one of --units.")
    most_kw = []
    for asset in assets:
        share, capacity_kw = asset.spec.availability, asset.spec.capacity_kw
        if asset.name not in output_kw:
            raise InputError(
                f"The output of {asset.name} is missing. Add --output {asset.name}=KW."
            )
        if asset.name in available_kw:
            most_kw.append(min(available_kw[asset.name], capacity_kw))
        elif isinstance(share, str):
            raise InputError(f"The power of {asset.name} varies. Add --available {asset.name}=KW.")
        else:
            most_kw.append(capacity_kw * share)

    def at(grid_kw: float) -> Schedule:
        first, outputs = (
            np.zeros(1, dtype=np.intp),
            np.array([[output_kw[name] for name in names]], dtype=float),
        )
        responding = np.array([[asset.supports for asset in assets]])
        return Schedule(
            case,
            assets,
            first,
            first,
            np.array([grid_kw]),
            outputs,
            np.array([most_kw]),
            responding,
            outputs * np.nan,
        )

    judged, _ = judge(at(lost_kw), np.array([float(lost_kw)]))
    widest = at(math.copysign(linear_kw, lost_kw))
    secure_kw = secure_exchanges(widest, np.zeros(1, dtype=np.intp), np.array([linear_kw]))
    return _entry(judged.metrics[0], float(np.nan_to_num(abs(secure_kw[0]))), judged.reasons[0])

"""One event at one operating point that the user gives, in each model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics import FullModel, analytical_metrics
from dynamics.arrays import Floats, Indices
from dynamics.linear.analytical import NO_CLOSED_FORM
from dynamics.metrics import METRICS, NO_GRID
from dynamics.units import Fleets
from planner.case.case import Asset, Case
from planner.case.no_grid import with_reference_bus
from planner.errors import InputError, suggest
from planner.spec import MAX_POWER_KW
from validation.schedules.schedule import Schedule, has_no_tie
from validation.schedules.schedule_audit import out_of_range
from validation.schedules.schedule_loads import with_loads
from validation.verify.every_event import verify_events
from validation.verify.judging import LINEAR_UNSTABLE, UNLIMITED, Judged, breaches, judge
from validation.verify.models.exchange_search import nearest_secure_kw, secure_on_one_bus_kw
from validation.verify.models.phasor_verdict import (
    judge_on_network,
    secure_exchanges,
    with_more_load,
)
from validation.verify.unverified import NO_TIE


def simulate_event(
    case: Case,
    units: Sequence[str],
    lost_kw: float = 0.0,
    *,
    output_kw: Mapping[str, float] | None = None,
    available_kw: Mapping[str, float] | None = None,
    reactive_kvar: Mapping[str, float] | None = None,
    shed_kw: float = 0.0,
    event: str | None = None,
) -> dict[str, dict[str, Any]]:
    """Each model's metrics, `secure_exchange_kw`, `secure` and `reason` for the named units.

    An export is negative. With `output_kw` for every unit, `limited` is among the models;
    `available_kw` is then needed for each unit whose availability is a series. On a network that
    adds `phasor`, which also takes `reactive_kvar`, and each result has its `caveat`. Loads
    of `shed_kw` drop after the case's delay, and the secure exchange is then the greatest import.

    `event` names one of the case's events, to run in place of the clean islanding as `verify`
    would. It needs `output_kw`, and `lost_kw` is then the import before it.
    """
    if not abs(lost_kw) <= MAX_POWER_KW:
        raise InputError(f"--lost-kw must be within ±{MAX_POWER_KW:g} kW, not {lost_kw:g}.")
    if reactive_kvar and not case.needs_phasor:
        raise InputError("--kvar needs a [network] that is not lossless. Add one, or leave it out.")
    _check_shedding(case, shed_kw)
    assets = _named(case, units)
    given = output_kw or {}, available_kw or {}, reactive_kvar or {}
    if event is not None:
        return _named_event(_one_hour(case, assets, *given, shed_kw), lost_kw, event)
    fleet, frequency_hz = [asset.unit for asset in assets], case.spec.frequency_hz
    if not any(unit.forms_grid for unit in fleet):
        none = _entry(np.full(3, np.nan), 0.0, NO_GRID)
        return {"analytical": none, "simulated": none}
    # A diesel is linearised about its own output, or else about full load.
    about_kw = [(output_kw or {}).get(asset.name, asset.spec.capacity_kw) for asset in assets]
    model = FullModel(
        fleet, frequency_hz, np.nan_to_num(about_kw).clip(-MAX_POWER_KW, MAX_POWER_KW)
    )
    per_kw = {"simulated": model.metrics(1, case.limits.rocof_window_s)}
    if not Fleets.of(fleet).isochronous.any():
        per_kw = {"analytical": analytical_metrics(fleet, 1, frequency_hz)} | per_kw
    found = {}
    for name, metrics in per_kw.items():
        scaled = metrics.as_array() * abs(lost_kw) if lost_kw else np.zeros(3)
        secure_kw = float(case.limits.secure_exchange_kw(metrics.as_array()))
        found[name] = _entry(scaled, secure_kw, breaches(scaled[None], case.limits)[0])
    linear_kw = found["simulated"]["secure_exchange_kw"]
    if shed_kw:
        found["simulated"] = _linear_with_drop(case, model, lost_kw, shed_kw, linear_kw)
        if "analytical" in found:
            found["analytical"]["note"] = "`analytical` has no load shedding, and drops nothing"
    if not model.stable and any(unit.control == "diesel" for unit in fleet):
        found["simulated"] = _entry(np.full(3, np.nan), 0.0, LINEAR_UNSTABLE)
    if "analytical" not in found:
        found["simulated"]["note"] = f"`analytical` is left out: {NO_CLOSED_FORM}"
    hour = None
    if any(given):
        hour = _one_hour(case, assets, *given, shed_kw)
        found["limited"] = _limited(hour, lost_kw, linear_kw)
    for name, entry in found.items():
        if caveat := _caveat(case, assets, name):
            entry["caveat"] = caveat
    if hour is not None and case.needs_phasor:
        found["phasor"] = _phasor(hour, lost_kw, linear_kw)
    if hour is not None and (broken := replace(hour, broken=out_of_range(hour)).broken_rules):
        for entry in (found[name] for name in ("limited", "phasor") if name in found):
            reason = "; ".join(filter(None, [broken[0], entry["reason"]]))
            entry |= {"secure": False, "secure_exchange_kw": 0.0, "reason": reason}
    if has_no_tie(case, lost_kw):
        for entry in found.values():
            entry |= {"secure": False, "reason": entry["reason"] or NO_TIE}
    return found


def _check_shedding(case: Case, shed_kw: float) -> None:
    if not 0 <= shed_kw <= MAX_POWER_KW:
        raise InputError(f"--shed-kw must be from 0 to {MAX_POWER_KW:g} kW, not {shed_kw:g}.")
    if shed_kw and case.spec.protection is None:
        raise InputError(
            "--shed-kw needs the time that shedding takes. Add [protection] with shed_delay_s to"
            " the case, or --set protection.shed_delay_s=0.1."
        )


def _linear_with_drop(
    case: Case, model: FullModel, lost_kw: float, shed_kw: float, linear_kw: float
) -> dict[str, Any]:
    def metrics(import_kw: float) -> Floats:
        drop = shed_kw, case.shed_delay_s, case.limits.rocof_window_s
        return model.metrics_with_drop(import_kw, *drop).as_array()

    def usage(_: Indices, trial_kw: Floats) -> Floats:
        return np.array([(metrics(kw) / case.limits.as_array()).max() for kw in trial_kw])

    bounds_kw = np.array([[1.01 * (shed_kw + linear_kw)], [shed_kw], [np.inf]])
    secure_kw, found = np.nan_to_num(nearest_secure_kw(usage, *bounds_kw)[0]), metrics(lost_kw)
    return _entry(found, float(secure_kw), breaches(found[None], case.limits)[0])


def _caveat(case: Case, assets: Sequence[Asset], model: str) -> str:
    relays, left_out = case.relays(assets), []
    if model != "limited" and (relays or any(asset.unit.deadband_hz for asset in assets)):
        left_out = ["without relays or deadbands"]
    elif any(relay.trip.on_voltage for relay in relays):
        left_out = ["with voltage settings not checked"]
    left_out += ["with motor_share not checked"] * any(x.motor_share for x in case.spec.loads)
    return ", ".join(["on frequency alone and without losses"] * bool(case.spec.network) + left_out)


def _entry(metrics: Floats, secure_kw: float, reason: str) -> dict[str, Any]:
    values = dict(zip(METRICS, metrics.tolist(), strict=True))
    return values | {"secure_exchange_kw": secure_kw, "secure": not reason, "reason": reason}


def _named(case: Case, names: Sequence[str]) -> tuple[Asset, ...]:
    known = {asset.name: asset for asset in case.assets}
    for n, name in enumerate(names):
        if name not in known:
            raise InputError(f"{case.source}: there is no unit '{name}'. {suggest(name, known)}")
        if known[name].spec.standby:
            raise InputError(
                f"{name} is a standby set, so it is not running when the tie opens. Leave it out"
                " of --units."
            )
        if name in names[:n]:
            raise InputError(f"Unit '{name}' is named twice. For copies, set its max_count.")
    if not names:
        raise InputError(f"Name at least one unit. {suggest('', known)}")
    return tuple(known[name] for name in names)


def _one_hour(
    case: Case,
    assets: tuple[Asset, ...],
    output_kw: Mapping[str, float],
    available_kw: Mapping[str, float],
    reactive_kvar: Mapping[str, float],
    shed_kw: float,
) -> Schedule:
    """The units as the user gave them, with no exchange yet."""
    names = [asset.name for asset in assets]
    for name, value in (*output_kw.items(), *available_kw.items(), *reactive_kvar.items()):
        if name not in names or not abs(value) <= 100 * MAX_POWER_KW:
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

    first, outputs = np.zeros(1, dtype=np.intp), np.array([[output_kw[x] for x in names]], float)
    return Schedule(
        case,
        assets,
        first,
        first,
        np.zeros(1),
        outputs,
        np.array([most_kw]),
        np.array([[asset.supports for asset in assets]]),
        outputs * np.nan,
        reactive_kvar=np.array([[reactive_kvar.get(name, 0.0) for name in names]], float),
        shed_kw=np.array([float(shed_kw)]),
    )


def _losing(hour: Schedule, lost_kw: float) -> Schedule:
    return replace(hour, grid_kw=np.array([float(lost_kw)]))


def _limited(hour: Schedule, lost_kw: float, linear_kw: float) -> dict[str, Any]:
    judged = judge(_losing(hour, lost_kw), False)
    # Only with the paper's units is the linear model a bound.
    widest_kw = linear_kw * (1.5 if hour.fleets.is_nonlinear[0] else 1.0)
    shed_kw = hour.shed_kw[0]
    widest = _losing(hour, widest_kw + shed_kw if shed_kw else math.copysign(widest_kw, lost_kw))
    secure_kw = secure_on_one_bus_kw(widest, np.array([linear_kw]))
    return _entry(judged.metrics[0], float(np.nan_to_num(abs(secure_kw[0]))), judged.reasons[0])


def _with_shared_loads(hour: Schedule) -> Schedule:
    schedule = with_loads(hour, {}, None)
    if (shed_kw := hour.shed_kw[0]) and schedule.load_kw is not None:
        sheddable = np.array([[load.sheddable for load in hour.case.spec.loads]])
        if shed_kw > (most_kw := (schedule.load_kw * sheddable).sum()) + 1e-4:
            raise InputError(
                f"--shed-kw {shed_kw:g} is above the {most_kw:,.1f} kW that the sheddable loads"
                " draw in this event. Lower it, or set sheddable = true on more loads."
            )
        schedule = replace(schedule, armed=sheddable * shed_kw / max(most_kw, shed_kw))
    return schedule


def _phasor(hour: Schedule, lost_kw: float, linear_kw: float) -> dict[str, Any]:
    schedule, shed_kw = _with_shared_loads(_losing(hour, lost_kw)), hour.shed_kw[0]
    verdict = judge_on_network(schedule)
    reason, secure_kw = verdict.result.reasons[0], verdict.secure_exchange_kw
    if not reason:
        # Search beyond this event, which is known to be secure.
        widest_kw = np.array([math.copysign(2 * max(linear_kw, abs(lost_kw)), lost_kw)])
        widest_kw = np.abs(widest_kw) + 2 * shed_kw if shed_kw else widest_kw
        widest = with_more_load(schedule, np.arange(1), widest_kw - schedule.net_load_kw)
        searched_kw = secure_exchanges(widest, np.array([2.0]), np.zeros(1))
        secure_kw = np.fmax(np.abs(searched_kw), abs(lost_kw))
    entry = _entry(verdict.result.metrics[0], float(np.nan_to_num(abs(secure_kw[0]))), reason)
    if not isinstance(verdict.result, Judged):
        return entry
    found = verdict.result.response
    return entry | {
        "lost_kw": float(found.lost_kva[0].real),
        "lost_kvar": float(found.lost_kva[0].imag),
        "min_voltage_pu": float(found.lowest_pu.min()),
        "max_voltage_pu": float(found.highest_pu.max()),
        "caveat": _loads_caveat(shed_kw),
    }


def _loads_caveat(shed_kw: float) -> str:
    shared = "with the total supply shared among the loads by their peaks"
    return shared + ", and the drop among the sheddable ones" * bool(shed_kw)


def _named_event(hour: Schedule, lost_kw: float, name: str) -> dict[str, dict[str, Any]]:
    hour = replace(_losing(hour, lost_kw), off_grid=not lost_kw, broken=out_of_range(hour))
    known = {each.name: each for each in hour.events}
    if name not in known:
        raise InputError(f"{hour.case.source}: there is no event '{name}'. {suggest(name, known)}")
    event, in_island = known[name], not known[name].opens_tie
    hour = replace(hour, off_grid=hour.off_grid and in_island)
    if not hour.has_grid:
        hour = replace(hour.disarmed(), case=with_reference_bus(hour.case))
    hour = _with_shared_loads(hour) if hour.case.needs_phasor else hour
    before = hour.events[: hour.has_grid and in_island]
    found, entries = verify_events(hour, [*before, event], UNLIMITED).by_event[name], {}
    for model, result in found.models.items():
        secure_kw = found.secure_exchange_kw[0] if result is found.verdict else np.nan
        entries[model] = _entry(result.metrics[0], float(secure_kw), str(result.reasons[0]))
        entries[model] |= {"lost_unit": found.lost_units[0]} if found.lost_units[0] else {}
        if model != "phasor" and (caveat := _caveat(hour.case, hour.assets, model)):
            entries[model]["caveat"] = caveat
    if found.phasor is not None:
        lost_kva = found.phasor.lost_kva[0]
        entries["phasor"] |= {"lost_kw": float(lost_kva.real), "lost_kvar": float(lost_kva.imag)}
        entries["phasor"] |= {key: float(values[0]) for key, values in found.extremes.items()}
        entries["phasor"]["caveat"] = _loads_caveat(hour.shed_kw[0])
    return entries

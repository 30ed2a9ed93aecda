"""A schedule with its uncertain values changed, each by a factor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dynamics.arrays import Flags, Floats, Indices
from dynamics.island import ELECTRICAL_KEYS, Island
from dynamics.network.power_flow import power_flow
from planner.case.case import Asset, Case
from planner.case.schema.event_spec import MotorStart
from planner.case.schema.load_spec import MOTOR_LIMITS, LoadSpec
from planner.case.schema.motor_spec import MotorSpec, motor_of
from planner.plan.operating_rules import Breach, Excess
from validation.schedules.schedule import Schedule

LOAD, AVAILABILITY, MOTOR = "load", "availability", "motor."
DATA_SHEET = ("inertia_kg_m2", "speed_rpm", "frequency_dip", "filter_s")
#: A varied value stops at the end of its meaning.
_BOUNDS = {"overload": (1.0, math.inf)} | dict.fromkeys(
    ("turbine_fraction", "motor_share", "impedance_share", "dropout_pu"), (0.0, 1.0)
)
#: Powers this close, as a share of the unit's capacity, differ only by rounding.
_ROUNDING = 1e-4

#: "units" and a place in the schedule's units, or "loads", "events" or "grid" and one in the case.
Place = tuple[str, int]


@dataclass(frozen=True)
class Parameter:
    """One uncertain value: the load, or a key that is varied alike in all these places."""

    name: str
    key: str
    share: float
    places: tuple[Place, ...] = ()
    planned: float | None = None
    #: For a `frequency_dip`, the governor's gain at factors evenly spread over its range.
    gains: tuple[float, ...] = ()

    @property
    def column(self) -> str:
        return f"factor:{self.name}"


Factors = Sequence[tuple[Parameter, float]]


def varied_schedule(
    schedule: Schedule, parameters: Sequence[Parameter], factors: Floats
) -> Schedule:
    """Each row with its own factors, given as (rows, parameters), or as (parameters,) for all.

    A network takes one set of devices at a time, so there only the load and the availability may
    differ between rows. `varied_batches` has no such rule.
    """
    (_, varied), *others = varied_batches(schedule, parameters, factors)
    if others:
        raise ValueError("on a network all rows must have the same devices")
    return varied


def varied_batches(
    schedule: Schedule, parameters: Sequence[Parameter], factors: Floats
) -> Iterator[tuple[Indices, Schedule]]:
    """The varied rows in sets that can be simulated together, each with its rows' numbers."""
    factors = np.broadcast_to(factors, (len(schedule), len(parameters)))
    hours = _with_powers(schedule, parameters, factors)
    of_devices = np.array([each.key not in (LOAD, AVAILABILITY) for each in parameters], dtype=bool)
    drawn, kinds = np.unique(np.where(of_devices, factors, 1.0), axis=0, return_inverse=True)
    devices = [
        [(each, x) for each, x in zip(parameters, own, strict=True) if x != 1]
        for own in drawn.tolist()
    ]
    if len(drawn) == 1:
        yield np.arange(len(hours)), _with_devices(hours, devices[0])
    elif not schedule.case.needs_phasor:
        units = [[asset.unit for asset in _varied_assets(hours, own)] for own in devices]
        varied_units = np.array(units, dtype=object)[kinds.ravel()]
        yield np.arange(len(hours)), replace(hours, varied_units=varied_units)
    else:
        for kind, own in enumerate(devices):
            rows = np.flatnonzero(kinds == kind)
            broken: dict[str, Any] = {
                key: tuple(replace(each, by=each.by[:, rows]) for each in getattr(hours, key))
                for key in ("broken", "island_broken")
            }
            yield rows, _with_devices(replace(hours.take(rows), **broken), own)


def _with_powers(hours: Schedule, parameters: Sequence[Parameter], factors: Floats) -> Schedule:
    """A plan's own hour after an islanding has the same load and sun, and no grid."""
    varied = _balanced(hours, parameters, factors, has_grid=hours.has_grid)
    if (island := hours.after_islanding()) is None:
        return varied
    island = _balanced(island, parameters, factors, has_grid=False)
    return replace(
        varied,
        island_load_kw=island.load_kw,
        island_output_kva=island.output_kw + 1j * island.reactive_kvar,
        island_broken=(*hours.island_broken, *island.broken),
    )


def _balanced(
    hours: Schedule, parameters: Sequence[Parameter], factors: Floats, *, has_grid: bool
) -> Schedule:
    """The loads, the units' ranges, and the outputs and exchange that then balance them."""
    load = factors[:, [each.key == LOAD for each in parameters]].prod(axis=1)
    size, sun = np.ones((2, *hours.output_kw.shape))
    for each, factor in zip(parameters, factors.T, strict=True):
        if each.key in ("capacity_kw", AVAILABILITY):
            scaled = sun if each.key == AVAILABILITY else size
            scaled[:, [n for _, n in each.places]] *= factor[:, None]
    capacity_kw, least_kw = hours.per_unit("capacity_kw"), hours.per_unit("floor_kw")
    most_kw = np.minimum(sun * hours.available_kw, np.maximum(capacity_kw, hours.available_kw))
    # An output that was out of range already stays so, and still fails.
    within_kw = hours.output_kw.clip(least_kw, hours.available_kw)
    gives_all = hours.available_kw - within_kw <= 10 * _ROUNDING * capacity_kw
    wanted_kw = within_kw + (most_kw - hours.available_kw) * (gives_all & (within_kw > 0))
    short_kw = within_kw - wanted_kw.clip(size * least_kw, size * most_kw)
    supply_kw = (hours.grid_kw + hours.output_kw.sum(axis=1)).clip(min=0)
    total_kw = supply_kw if hours.load_kw is None else hours.load_kw.sum(axis=1)
    lacking_kw = (load - 1) * total_kw + short_kw.sum(axis=1)
    varied = replace(
        hours,
        output_kw=hours.output_kw - short_kw,
        available_kw=size * most_kw,
        floor_kw=size * least_kw if hours.floor_kw is None else hours.floor_kw,
        shed_kw=load * hours.shed_kw,
        load_kw=None if hours.load_kw is None else load[:, None] * hours.load_kw,
    )
    if hours.case.needs_phasor and not hours.phasor_obstacle and lacking_kw.any():
        lacking_kw += _more_losses_kw(hours, varied)
    if has_grid:
        return replace(varied, grid_kw=hours.grid_kw + lacking_kw)
    return _taken_up(varied, lacking_kw, size * capacity_kw)


def _more_losses_kw(planned: Schedule, varied: Schedule) -> Floats:
    """The change in the lines' losses, so far as the schedule's supply includes them."""
    before_kw, after_kw = (
        power_flow(planned.island, each.operating_points.drawn_kva(planned.island)).grid_kva.real
        - each.net_load_kw
        for each in (planned, varied)
    )
    counted = ((planned.grid_kw - planned.net_load_kw) / (np.abs(before_kw) + 1e-9)).clip(0, 1)
    return np.asarray(np.nan_to_num(counted * (after_kw - before_kw)))


def _taken_up(hours: Schedule, lacking_kw: Floats, capacity_kw: Floats) -> Schedule:
    """With no grid the responding units share it by their capacities, each while it has room."""
    assert hours.floor_kw is not None
    rising, weights = lacking_kw[:, None] > 0, capacity_kw * hours.responding
    sign, end_kw = np.where(rising, 1, -1), np.where(rising, hours.available_kw, hours.floor_kw)
    room_kw, taken_kw = (sign * (end_kw - hours.output_kw)).clip(min=0), np.zeros(weights.shape)

    def shares_kw(able: Flags | bool) -> Floats:
        left_kw = (np.abs(lacking_kw) - taken_kw.sum(axis=1))[:, None]
        return np.asarray(left_kw * weights * able / (weights * able).sum(1)[:, None].clip(1e-9))

    for _ in hours.assets:
        taken_kw = np.minimum(taken_kw + shares_kw(taken_kw < room_kw), room_kw)
    beyond_kw, allowed_kw = shares_kw(True), _ROUNDING * capacity_kw.T
    rules = {
        "{name} must give {by} kW more than is available, to supply the island": rising,
        "{name} must turn down {by} kW more than it can, to balance the island": ~rising,
    }
    excesses = (Excess(x, hours.names, (beyond_kw * way).T, allowed_kw) for x, way in rules.items())
    return replace(
        hours,
        output_kw=hours.output_kw + sign * (taken_kw + beyond_kw),
        # The batteries' levels stay as planned.
        connected_kw=hours.output_kw,
        broken=(*hours.broken, *Breach.among(excesses)),
    )


def _at(place: Place, factors: Factors) -> Factors:
    return [(each, factor) for each, factor in factors if place in each.places]


def _varied_assets(hours: Schedule, factors: Factors) -> Iterator[Asset]:
    """Copies that are varied alike stay copies, so that only one of them need be lost."""
    made: dict[tuple[str, ...], Asset] = {}
    for n, asset in enumerate(hours.assets):
        own = _at(("units", n), factors)
        alike = made.get(kind := (asset.spec.name, *(each.name for each, _ in own)))
        made[kind] = alike or varied_asset(asset, own)
        unit = replace(alike.unit, name=asset.name) if alike else made[kind].unit
        yield replace(asset, spec=made[kind].spec, unit=unit)


def _with_devices(hours: Schedule, factors: Factors) -> Schedule:
    if not factors:
        return hours
    case, changes = hours.case, dict[str, Any]()
    for table, n in {place for each, _ in factors for place in each.places if place[0] != "units"}:
        entry = varied_entry(case, (table, n), _at((table, n), factors))
        if table == "grid":
            changes[table] = entry
        else:
            changes.setdefault(table, list(getattr(case.spec, table)))[n] = entry
    if changes:
        case = replace(case, spec=case.spec.model_copy(update=changes))
    return replace(hours, case=case, assets=tuple(_varied_assets(hours, factors)))


def _bounded(key: str, value: float) -> float:
    low, high = _BOUNDS.get(key, (-math.inf, math.inf))
    return min(max(value, low), high)


def varied_asset(asset: Asset, factors: Factors) -> Asset:
    """The unit with each parameter times its factor. What a data sheet gives is derived again."""
    if all(factor == 1 for _, factor in factors):
        return asset
    spec, by_key = asset.spec, {each.key: factor for each, factor in factors}
    sources = ("capacity_kw", *DATA_SHEET, *["droop"] * (spec.control == "forming-droop"))
    stated = {key: getattr(spec, key) * by_key.pop(key) for key in sources if key in by_key}
    spec = spec.model_copy(update=stated)
    values = spec.derived_values()
    for each, factor in factors:
        if each.gains:
            fitted_at = np.linspace(1 - each.share, 1 + each.share, len(each.gains))
            logarithm = np.interp(np.log(factor), np.log(fitted_at), np.log(each.gains))
            values["governor_gain"] = float(np.exp(logarithm))
    for key, factor in by_key.items():
        holder = spec.as_connection(asset.name, "") if key in ELECTRICAL_KEYS else asset.unit
        values[key] = _bounded(key, values.get(key, getattr(holder, key)) * factor)
    spec = spec.model_copy(update=values | dict.fromkeys(DATA_SHEET))
    spec._fitted_gain = None  # it is among the values now
    return replace(asset, spec=spec, unit=spec.as_unit(asset.name))


def entry_at(case: Case, place: Place) -> Any:
    """A load, an event or the grid."""
    return case.spec.grid if place[0] == "grid" else getattr(case.spec, place[0])[place[1]]


def entry_values(case: Case, place: Place) -> dict[str, float]:
    """What can be varied in a load, an event or the grid, whether it is given or typical."""
    entry, frequency_hz = entry_at(case, place), case.spec.frequency_hz
    protected: Any
    if isinstance(entry, LoadSpec):
        values = {"motor_share": entry.motor_share, "impedance_share": entry.impedance_share}
        if not entry.motor_share:
            return values
        protected, inertia_s = entry.devices("", frequency_hz)[0], None
    elif isinstance(entry, MotorStart):
        values, protected, inertia_s = {}, entry, entry.inertia_s
    elif place[0] == "grid" and entry and entry.short_circuit_kva:
        x_over_r = entry.x_over_r or Island.grid_x_over_r
        return {"short_circuit_kva": entry.short_circuit_kva, "x_over_r": x_over_r}
    else:
        return {}
    motor = asdict(motor_of(entry.motor, frequency_hz))
    stated = {"inertia_s": inertia_s}
    stated["starting_current_pu"] = entry.motor and entry.motor.starting_current_pu
    motor |= {key: value for key, value in stated.items() if value}
    values |= {MOTOR + key: value for key, value in motor.items()}
    return values | {key: getattr(protected, key) for key in MOTOR_LIMITS}


def varied_entry(case: Case, place: Place, factors: Factors) -> Any:
    """A load, an event or the grid, with each parameter times its factor.

    Raises `KeyProblemError` if no real motor has the data that this gives.
    """
    entry, planned = entry_at(case, place), entry_values(case, place)
    by_key, frequency_hz = {each.key: x for each, x in factors}, case.spec.frequency_hz
    if factor := by_key.pop(MOTOR + "starting_current_pu", None):
        current = {"starting_current_pu": planned[MOTOR + "starting_current_pu"] * factor}
        starting = motor_of(entry.motor.model_copy(update=current), frequency_hz)
        scale = starting.x_transient_pu / planned[key := MOTOR + "x_transient_pu"]
        by_key[key] = by_key.get(key, 1.0) * scale
    values = {key: _bounded(key, value * by_key.get(key, 1.0)) for key, value in planned.items()}
    values.pop(MOTOR + "starting_current_pu", None)
    changes: dict[str, Any] = {key: x for key, x in values.items() if not key.startswith(MOTOR)}
    if motor := {key.removeprefix(MOTOR): x for key, x in values.items() if key not in changes}:
        changes["motor"] = MotorSpec().model_copy(update=motor)
        motor_of(changes["motor"], frequency_hz)
        changes |= {"inertia_s": None} if isinstance(entry, MotorStart) else {}
    return entry.model_copy(update=changes)

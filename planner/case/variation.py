"""The data of units, loads, events and the grid, each changed by a factor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dynamics.island import ELECTRICAL_KEYS, Island
from planner.case.case import Asset, Case
from planner.case.schema.event_spec import MotorStart
from planner.case.schema.load_spec import MOTOR_LIMITS, LoadSpec
from planner.case.schema.motor_spec import MotorSpec, motor_of

LOAD, AVAILABILITY, MOTOR = "load", "availability", "motor."
DATA_SHEET = ("inertia_kg_m2", "speed_rpm", "frequency_dip", "filter_s")
#: The keys of which more, as a rule, makes an event worse. Of any other it is less.
_WORSE_IF_HIGH = {
    *(LOAD, "droop", "time_constant_s", "dead_time_s", "deadband_hz", "frequency_dip"),
    *("t1_s", "t2_s", "t5_s", "t6_s", "voltage_droop", "xd_transient_pu", "x_subtransient_pu"),
    *("motor_share", "dropout_pu", "motor.starting_current_pu"),
}
#: A varied value stops at the end of its meaning.
_BOUNDS = {"overload": (1.0, math.inf)} | dict.fromkeys(
    ("turbine_fraction", "motor_share", "impedance_share", "dropout_pu"), (0.0, 1.0)
)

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

    @property
    def is_forecast(self) -> bool:
        """Whether it changes the hours' powers, and not the equipment."""
        return self.key in (LOAD, AVAILABILITY)

    @property
    def worse_end(self) -> float:
        """1 for the top of its range and -1 for the bottom. It is only where a search starts."""
        return 1.0 if self.key in _WORSE_IF_HIGH else -1.0


Factors = Sequence[tuple[Parameter, float]]


def _at(place: Place, factors: Factors) -> Factors:
    return [(each, factor) for each, factor in factors if place in each.places]


def varied_assets(assets: Sequence[Asset], factors: Factors) -> Iterator[Asset]:
    """Copies that are varied alike stay copies, so that only one of them need be lost."""
    made: dict[tuple[str, ...], Asset] = {}
    for n, asset in enumerate(assets):
        own = _at(("units", n), factors)
        alike = made.get(kind := (asset.spec.name, *(each.name for each, _ in own)))
        made[kind] = alike or varied_asset(asset, own)
        unit = replace(alike.unit, name=asset.name) if alike else made[kind].unit
        yield replace(asset, spec=made[kind].spec, unit=unit)


def with_varied_entries(case: Case, factors: Factors) -> Case:
    """The case with its loads, events and grid varied. Its units stay."""
    changes = dict[str, Any]()
    for table, n in {place for each, _ in factors for place in each.places if place[0] != "units"}:
        entry = varied_entry(case, (table, n), _at((table, n), factors))
        if table == "grid":
            changes[table] = entry
        else:
            changes.setdefault(table, list(getattr(case.spec, table)))[n] = entry
    return replace(case, spec=case.spec.model_copy(update=changes)) if changes else case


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

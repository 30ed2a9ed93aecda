"""What is uncertain about a schedule, and its units with those values changed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations, product

import numpy as np

from dynamics import data_sheet
from dynamics.island import ELECTRICAL_KEYS, ElectricalDataError, electrical_keys
from dynamics.units import OPTIONS, PARAMETERS
from planner.case.case import Asset
from planner.errors import InputError, listing, suggest
from validation.schedules.schedule import Schedule

LOAD = "load"
_DATA_SHEET = ("inertia_kg_m2", "speed_rpm", "frequency_dip", "filter_s")
_EVERY_KEY = {
    *("capacity_kw", *_DATA_SHEET, *ELECTRICAL_KEYS),
    *(key for table in (PARAMETERS, OPTIONS) for keys in table.values() for key in keys),
}
#: A drawn value stops at the end of its meaning.
_BOUNDS = {"turbine_fraction": (0.0, 1.0), "overload": (1.0, math.inf)}
#: The governor is fitted at this many dips, and interpolated between them.
_FITS = 7


@dataclass(frozen=True)
class Parameter:
    """One uncertain value: the load, or a key that these units of the schedule share."""

    name: str
    key: str
    share: float
    units: tuple[int, ...] = ()
    planned: float | None = None
    #: For a `frequency_dip`, the governor's gain at factors evenly spread over its range.
    gains: tuple[float, ...] = ()

    @property
    def column(self) -> str:
        return f"factor:{self.name}"


def parse_share(text: str | float) -> float:
    """A share written as 20% or 0.2; NaN if it is neither."""
    words = str(text).strip().removeprefix("±")
    try:
        return float(words.removesuffix("%")) / (100 if words.endswith("%") else 1)
    except ValueError:
        return math.nan


def parse_tolerances(texts: Iterable[str]) -> dict[str, str]:
    """The options NAME=SHARE as a mapping."""
    found: dict[str, str] = {}
    for text in texts:
        name, _, share = (part.strip() for part in text.rpartition("="))
        if not name:
            raise InputError(f"--tolerance {text}: expected NAME=SHARE, such as inertia_s=20%.")
        if name in found:
            raise InputError(f"--tolerance {name} is given twice. Remove one.")
        found[name] = share
    return found


def values_of(asset: Asset) -> dict[str, float]:
    """Each parameter of the unit's dynamics, whether given, derived or typical."""
    spec, unit = asset.spec, asset.unit
    keys = ["capacity_kw", *PARAMETERS[unit.control]]
    keys += [key for key in OPTIONS[unit.control] if unit.overload > 1 or "overload" not in key]
    connection = asdict(spec.as_connection(asset.name, ""))
    stated = {key: value for key in (*_DATA_SHEET, "droop") if (value := getattr(spec, key))}
    electrical = {key: connection[key] for key in electrical_keys(unit)}
    return {key: getattr(unit, key) for key in keys} | stated | electrical


def parameters_of(schedule: Schedule, tolerances: Mapping[str, str | float]) -> list[Parameter]:
    """One for the load, and one for each key of each kind of unit. A unit's own name wins."""
    if not tolerances:
        raise InputError("No tolerance is given. Add one, such as --tolerance inertia_s=20%.")
    found: list[Parameter] = []
    chosen: dict[tuple[int, str], tuple[int, str, float]] = {}
    for name, given in tolerances.items():
        if not 0 <= (share := parse_share(given)) < 1:
            raise InputError(
                f"--tolerance {name}={given}: the share must be from 0 to under 100 %. For ±20 %"
                " write 20% or 0.2."
            )
        if name == LOAD:
            found.append(Parameter(LOAD, LOAD, share))
            continue
        owner, key, units = _addressed(schedule, name)
        for n in units:
            asset = schedule.assets[n]
            closeness = (owner == asset.name) + bool(owner)
            earlier = chosen.get((n, key), (-1,))[0]
            if closeness == earlier:
                raise InputError(f"--tolerance {name} is given twice. Remove one.")
            if closeness > earlier:
                chosen[n, key] = closeness, f"{owner or asset.spec.name}.{key}", share
    for label, key, share in sorted({(x, key, s) for (_, key), (_, x, s) in chosen.items()}):
        units = sorted(n for (n, _), (_, other, _) in chosen.items() if other == label)
        planned = values_of(schedule.assets[units[0]])[key]
        found.append(_with_gains(schedule, Parameter(label, key, share, tuple(units), planned)))
    _check_electrical_data(schedule, found)
    return found


def _addressed(schedule: Schedule, name: str) -> tuple[str, str, list[int]]:
    """The unit that a tolerance names, if any, its key, and the units that it changes."""
    owner, _, key = name.rpartition(".")
    known = {each for asset in schedule.case.assets for each in (asset.name, asset.spec.name)}
    owner = owner if owner in known else owner.removeprefix("units.")

    def refuse(problem: str) -> InputError:
        return InputError(f"--tolerance {name}: {problem}")

    values = {
        n: values_of(asset)
        for n, asset in enumerate(schedule.assets)
        if owner in ("", asset.name, asset.spec.name)
    }
    if owner and not values:
        if owner in known:
            raise refuse(f"{owner} is not in service. Choose from: {listing(schedule.names, 20)}.")
        raise refuse(f"there is no unit '{owner}'. {suggest(owner, schedule.names)}")
    unused = () if schedule.case.needs_phasor else ELECTRICAL_KEYS
    having = [n for n in values if key in values[n]]
    if having and key in unused:
        raise refuse(
            "only the phasor model uses it, which needs a network that is not lossless. Remove the"
            " option."
        )
    if not having:
        offered = dict.fromkeys(k for own in values.values() for k in own if own[k])
        choices = [*[LOAD] * (not owner), *(k for k in offered if k not in unused)]
        if key in _EVERY_KEY:
            who = f"{owner} has no" if owner else "no unit in service has"
            raise refuse(f"{who} {key}. Choose from: {listing(choices, 60)}.")
        raise refuse(f"'{key}' is not a parameter of the dynamics. {suggest(key, choices)}")
    if not (units := [n for n in having if values[n][key]]):
        names = listing(schedule.names[n] for n in having)
        raise refuse(f"it is 0 in {names}, and a share of 0 changes nothing. Remove the option.")
    return owner, key, units


def _with_gains(schedule: Schedule, parameter: Parameter) -> Parameter:
    asset, share = schedule.assets[parameter.units[0]], parameter.share
    step, dip = asset.spec.load_step, asset.spec.frequency_dip
    if parameter.key != "frequency_dip" or not (share and step and dip):
        return parameter
    try:
        gains = [
            data_sheet.governor_gain(asset.unit, step, each, schedule.case.spec.frequency_hz)
            for each in (dip * np.linspace(1 - share, 1 + share, _FITS)).tolist()
        ]
    except data_sheet.UnreachableDipError as fault:
        low, high = fault.dips or (dip, dip)
        raise InputError(
            f"--tolerance {parameter.name}: stable governors give dips from {low:.3g} to"
            f" {high:.3g}, and {dip:g} ± {100 * share:g} % goes beyond that. Narrow it."
        ) from None
    return replace(parameter, gains=tuple(gains))


def _check_electrical_data(schedule: Schedule, parameters: Sequence[Parameter]) -> None:
    """Reactances must keep their order, and each such rule binds just two of them."""
    for n, asset in enumerate(schedule.assets):
        own = [each for each in parameters if n in each.units and each.key in ELECTRICAL_KEYS]
        for some in (*combinations(own, 1), *combinations(own, 2)):
            for factors in product(*((1 - each.share, 1 + each.share) for each in some)):
                try:
                    varied(asset, list(zip(some, factors, strict=True))).spec.as_connection("", "")
                except ElectricalDataError as fault:
                    raise InputError(
                        f"--tolerance {' and '.join(each.name for each in some)}: at an end of the"
                        f" range, {fault.key} {fault.problem} Narrow the tolerance."
                    ) from None


def varied(asset: Asset, factors: Sequence[tuple[Parameter, float]]) -> Asset:
    """The unit with each parameter times its factor. What a data sheet gives is derived again."""
    if all(factor == 1 for _, factor in factors):
        return asset
    spec, by_key = asset.spec, {each.key: factor for each, factor in factors}
    sources = ("capacity_kw", *_DATA_SHEET, *["droop"] * (spec.control == "forming-droop"))
    stated = {key: getattr(spec, key) * by_key.pop(key) for key in sources if key in by_key}
    spec = spec.model_copy(update=stated)
    values = spec.derived_values()
    for each, factor in factors:
        if each.gains:
            fitted_at = np.linspace(1 - each.share, 1 + each.share, _FITS)
            logarithm = np.interp(np.log(factor), np.log(fitted_at), np.log(each.gains))
            values["governor_gain"] = float(np.exp(logarithm))
    for key, factor in by_key.items():
        holder = spec.as_connection(asset.name, "") if key in ELECTRICAL_KEYS else asset.unit
        low, high = _BOUNDS.get(key, (-math.inf, math.inf))
        values[key] = min(max(values.get(key, getattr(holder, key)) * factor, low), high)
    spec = spec.model_copy(update=values | dict.fromkeys(_DATA_SHEET))
    spec._fitted_gain = None  # it is among the values now
    return replace(asset, spec=spec, unit=spec.as_unit(asset.name))

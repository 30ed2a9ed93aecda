"""What is uncertain about a case: from names such as `diesel.inertia_s` to parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations, product

import numpy as np

from dynamics import data_sheet
from dynamics.island import ELECTRICAL_KEYS, ElectricalDataError, electrical_keys
from dynamics.loads import Motor
from dynamics.units import OPTIONS, PARAMETERS
from planner.case.case import Asset, Case
from planner.case.schema.load_spec import MOTOR_LIMITS
from planner.case.variation import (
    AVAILABILITY,
    DATA_SHEET,
    LOAD,
    MOTOR,
    Parameter,
    Place,
    entry_at,
    entry_values,
    varied_asset,
    varied_entry,
)
from planner.errors import InputError, listing, suggest
from planner.spec import KeyProblemError, parse_share

_MOTOR_KEYS = tuple(MOTOR + x for x in (*(x.name for x in fields(Motor)), "starting_current_pu"))
_OF_MOTORS = ("motor_share", *_MOTOR_KEYS, *MOTOR_LIMITS)
#: The keys of what is no unit, each with what a case lacks that does not have it.
_LACKS = {
    **dict.fromkeys(_OF_MOTORS, "load with a motor_share, and no motor-start event, has"),
    **dict.fromkeys(("motor_share", "impedance_share"), "load has"),
    **dict.fromkeys(("short_circuit_kva", "x_over_r"), "[grid] with a short_circuit_kva has"),
}
_EVERY_KEY = {
    *("capacity_kw", AVAILABILITY, *DATA_SHEET, *ELECTRICAL_KEYS, *_LACKS),
    *(key for table in (PARAMETERS, OPTIONS) for keys in table.values() for key in keys),
}
#: The governor is fitted at this many dips, and interpolated between them.
_FITS = 7
_Label = Callable[[str], str]


@dataclass(frozen=True)
class _Holder:
    """A unit in service, a load, an event or the grid. Copies of a unit share their `kind`."""

    place: Place
    name: str
    kind: str
    values: dict[str, float]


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
    connection = vars(spec.as_connection(asset.name, ""))
    stated = {key: value for key in (*DATA_SHEET, "droop") if (value := getattr(spec, key))}
    electrical = {key: x for key in electrical_keys(unit) if math.isfinite(x := connection[key])}
    if not connection["roll_off_slope"]:
        electrical.pop("roll_off_hz", None)
    return {key: getattr(unit, key) for key in keys} | stated | electrical


def _holders(case: Case, assets: Sequence[Asset]) -> list[_Holder]:
    found = []
    for n, asset in enumerate(assets):
        series = {AVAILABILITY: math.nan} if asset.spec.varies else {}
        found.append(_Holder(("units", n), asset.name, asset.spec.name, values_of(asset) | series))
    places = [(x, n) for x in ("loads", "events") for n in range(len(getattr(case.spec, x)))]
    for place in (*places, ("grid", 0)):
        name = getattr(entry_at(case, place), "name", "grid")
        found.append(_Holder(place, name, name, entry_values(case, place)))
    return found


def parameters_of(
    case: Case,
    assets: Sequence[Asset],
    tolerances: Mapping[str, str | float],
    label: _Label = "--tolerance {}".format,
    *,
    skip_idle: bool = False,
) -> list[Parameter]:
    """One for the load, one for the availability, and one for each other key of each kind.

    The name of a unit, a load or an event wins. A message opens with the `label` of the name.
    A name that changes nothing with these `assets` in service is refused, or else skipped.
    """
    if not tolerances:
        raise InputError("No tolerance is given. Add one, such as --tolerance inertia_s=20%.")
    found, holders = list[Parameter](), {each.place: each for each in _holders(case, assets)}
    chosen: dict[tuple[Place, str], tuple[int, str, float]] = {}
    for name, given in tolerances.items():
        if not 0 <= (share := parse_share(given)) < 1:
            raise InputError(
                f"{label(name)}={given}: the share must be from 0 to under 100 %. For ±20 %"
                " write 20% or 0.2."
            )
        if name == LOAD:
            found.append(Parameter(LOAD, LOAD, share))
            continue
        try:
            owner, key, having = _addressed(case, list(holders.values()), name, label)
        except InputError:
            if skip_idle:
                continue
            raise
        for each in having:
            closeness = (owner == each.name) + bool(owner)
            earlier = chosen.get((each.place, key), (-1,))[0]
            if closeness == earlier:
                raise InputError(f"{label(name)} is given twice. Remove one.")
            if closeness > earlier:
                # All units are under one sky.
                title = key if name == AVAILABILITY else f"{owner or each.kind}.{key}"
                chosen[each.place, key] = closeness, title, share
    for title, key, share in sorted({(x, key, s) for (_, key), (_, x, s) in chosen.items()}):
        places = sorted(place for (place, _), (_, other, _) in chosen.items() if other == title)
        planned = None if key == AVAILABILITY else holders[places[0]].values[key]
        parameter = Parameter(title, key, share, tuple(places), planned)
        found.append(_with_gains(case, assets, parameter, label))
    for place in holders:
        _check_ends(case, assets, place, [each for each in found if place in each.places], label)
    return found


def _split(name: str, holders: Sequence[_Holder], units: set[str]) -> tuple[str, str]:
    """The owner that a name gives, if any, and the key. A motor's keys begin with `MOTOR`."""
    owner, _, key = name.rpartition(".")
    known = units | {each.name for each in holders}
    if f".{owner}".endswith(".motor") and (
        owner not in known or (owner not in units and MOTOR + key in _MOTOR_KEYS)
    ):
        owner, key = owner.removesuffix("motor").removesuffix("."), MOTOR + key
    table, _, within = owner.partition(".")
    if owner not in known and table in ("units", "loads", "events") and within:
        owner = within
    of_units = key == "inertia_s" and (owner in units or owner not in known)
    return owner, MOTOR + key if MOTOR + key in _MOTOR_KEYS and not of_units else key


def _addressed(
    case: Case, holders: list[_Holder], name: str, label: _Label
) -> tuple[str, str, list[_Holder]]:
    """The owner that a tolerance names, if any, its key, and what it changes."""
    assets = (case.on_offer or case).assets
    units = {each for asset in assets for each in (asset.name, asset.spec.name)}
    owner, key = _split(name, holders, units)

    def refuse(problem: str) -> InputError:
        return InputError(f"{label(name)}: {problem}")

    named = [each for each in holders if owner in ("", each.name, each.kind)]
    if not named:
        if owner in units:
            serving = (each.name for each in holders if each.place[0] == "units")
            raise refuse(f"{owner} is not in service. Choose from: {listing(serving, 20)}.")
        names = [each.name for each in holders if any(each.values.values())]
        raise refuse(f"there is no unit, load or event '{owner}'. {suggest(owner, names)}")
    unused = () if case.needs_phasor else (*ELECTRICAL_KEYS, *_LACKS)
    having = [each for each in named if key in each.values]
    if having and key in unused:
        raise refuse(
            "only the phasor model uses it, which needs a network that is not lossless. Remove the"
            " tolerance."
        )
    if not having:
        offered = dict.fromkeys(k for each in named for k, value in each.values.items() if value)
        choices = [*[LOAD] * (not owner), *(k for k in offered if k not in unused)]
        if key not in _EVERY_KEY:
            raise refuse(f"'{key}' is not a parameter of the dynamics. {suggest(key, choices)}")
        who = f"{owner} has no" if owner else f"no {_LACKS.get(key, 'unit in service has')}"
        remedy = f"Choose from: {listing(choices, 80)}." if choices else "Remove the tolerance."
        raise refuse(f"{who} {key}{' series' * (key == AVAILABILITY)}. {remedy}")
    if not (changed := [each for each in having if each.values[key]]):
        who = listing(each.name for each in having)
        raise refuse(f"it is 0 in {who}, and a share of 0 changes nothing. Remove the tolerance.")
    return owner, key, changed


def _with_gains(
    case: Case, assets: Sequence[Asset], parameter: Parameter, label: _Label
) -> Parameter:
    if parameter.key != "frequency_dip":
        return parameter
    asset, share = assets[parameter.places[0][1]], parameter.share
    step, dip = asset.spec.load_step, asset.spec.frequency_dip
    if not (share and step and dip):
        return parameter
    try:
        gains = [
            data_sheet.governor_gain(asset.unit, step, each, case.spec.frequency_hz)
            for each in (dip * np.linspace(1 - share, 1 + share, _FITS)).tolist()
        ]
    except data_sheet.UnreachableDipError as fault:
        low, high = fault.dips or (dip, dip)
        raise InputError(
            f"{label(parameter.name)}: stable governors give dips from {low:.3g} to"
            f" {high:.3g}, and {dip:g} ± {100 * share:g} % goes beyond that. Narrow it."
        ) from None
    return replace(parameter, gains=tuple(gains))


def _check_ends(
    case: Case,
    assets: Sequence[Asset],
    place: Place,
    parameters: Sequence[Parameter],
    label: _Label,
) -> None:
    """Reactances must keep their order, and a motor must be able to draw its load."""
    own = [each for each in parameters if each.key in (*ELECTRICAL_KEYS, *_MOTOR_KEYS)]
    # Each rule of a unit binds just two of its keys.
    sizes = (1, 2) if place[0] == "units" else range(1, len(own) + 1)
    for some in (some for size in sizes for some in combinations(own, size)):
        for ends in product(*((1 - each.share, 1 + each.share) for each in some)):
            factors = list(zip(some, ends, strict=True))
            try:
                if place[0] == "units":
                    varied_asset(assets[place[1]], factors).spec.as_connection("", "")
                else:
                    varied_entry(case, place, factors)
            except (ElectricalDataError, KeyProblemError) as fault:
                problem = fault.problem if isinstance(fault, ElectricalDataError) else fault
                raise InputError(
                    f"{label(' and '.join(each.name for each in some))}: at an end of the"
                    f" range, {fault.key} {problem} Narrow the tolerance."
                ) from None

"""The box of what is not known, anywhere in which a plan must pass its events."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from dynamics.arrays import Floats
from dynamics.island import ELECTRICAL_KEYS
from planner.case.case import Asset, Case
from planner.case.source import Source
from planner.case.tolerances import parameters_of
from planner.case.variation import (
    AVAILABILITY,
    LOAD,
    Parameter,
    varied_assets,
    with_varied_entries,
)

#: Up to this many parameters, plans are made for every corner of the equipment's data.
_FEW = 3


@dataclass(frozen=True, eq=False)
class Corner:
    """A case with its equipment's data as they are there, and factors on its load and its sun."""

    case: Case
    load: float = 1.0
    availability: float = 1.0
    is_planned: bool = False


def check_uncertainty(case: Case, source: Source) -> None:
    """Each name must be one that changes something in this case."""

    def label(name: str) -> str:
        quoted = name in source.tables["uncertainty"]
        place = "uncertainty", *([name] if quoted else name.split("."))
        return source.describe(place, "").removesuffix(": ")

    if case.spec.uncertainty:
        parameters_of(case, case.assets, case.spec.uncertainty, label)


def box_words(shares: Mapping[str, float]) -> str:
    """Such as "load ±10 %, inertia_s ±20 %"."""
    return ", ".join(f"{name} ±{100 * share:.3g} %" for name, share in shares.items() if share)


def box_of(case: Case, assets: Sequence[Asset]) -> list[Parameter]:
    """The parameters of [uncertainty] that change something with these assets in service.

    A bank has the widest share that any of its copies has.
    """
    offered, parameters = _on_offer(case)
    widest: dict[tuple[int, str], Parameter] = {}
    for each in sorted(parameters, key=lambda each: each.share):
        owners = [offered[n] for table, n in each.places if table == "units"]
        names = {name for owner in owners for name in (owner.name, owner.spec.name)}
        widest |= {(n, each.key): each for n, asset in enumerate(assets) if asset.name in names}
    found = []
    for each in parameters:
        places = [("units", n) for (n, _), own in widest.items() if own is each]
        places += [place for place in each.places if place[0] != "units"]
        if each.share and (places or each.key == LOAD):
            found.append(replace(each, places=tuple(sorted(places))))
    return found


@lru_cache(maxsize=16)
def _on_offer(case: Case) -> tuple[Sequence[Asset], list[Parameter]]:
    if not (shares := case.spec.uncertainty):
        return (), []
    assets, label = (case.on_offer or case).assets, f"{case.source}: uncertainty.".__add__
    return assets, parameters_of(case, assets, shares, label, skip_idle=True)


def likely_ends(parameters: Sequence[Parameter]) -> Floats:
    """Corners as (corners, parameters) of ±1: all of them if they are few.

    Otherwise all at their worse end and all at their better, and each parameter and each unit set
    against the rest, since a unit that is strong among weak ones takes the most.
    """
    if (count := len(parameters)) <= _FEW:
        return np.array(list(product((-1.0, 1.0), repeat=count)))
    worse = [each.worse_end for each in parameters]
    places = {place for each in parameters for place in each.places}
    of_units = [[place in each.places for each in parameters] for place in places]
    ends = np.where(np.vstack([np.zeros(count), np.eye(count), *of_units]), -1, 1) * worse
    return np.unique(np.vstack([ends, -ends]), axis=0)


def _at_ends(case: Case, parameters: Sequence[Parameter]) -> list[Case]:
    found = []
    for ends in likely_ends(parameters).tolist() if parameters else ():
        factors = [(each, 1 + end * each.share) for each, end in zip(parameters, ends, strict=True)]
        assets = tuple(varied_assets(case.assets, factors))
        found.append(replace(with_varied_entries(case, factors), varied_assets=assets))
    return found or [case]


def _of_equipment(case: Case, units: Iterable[int], *, linear: bool) -> list[Parameter]:
    """Those of these units; and unless the model is `linear`, of the loads, events and grid."""
    places = {("units", n) for n in units}
    return [
        each
        for each in box_of(case, case.assets)
        if not (each.is_forecast or (linear and each.key in ELECTRICAL_KEYS))
        if any(place in places or (place[0] != "units" and not linear) for place in each.places)
    ]


@lru_cache(maxsize=16)
def data_corners(case: Case) -> list[Case]:
    """The case at each corner that can be worst, of the data that the linear model sees."""
    responding = [n for n, asset in enumerate(case.assets) if asset.spec.control != "none"]
    return _at_ends(case, _of_equipment(case, responding, linear=True))


def corners(case: Case, units: Iterable[int]) -> list[Corner]:
    """Those at which `certified` simulates plans with these assets. The first is as planned."""
    return _corners(case, tuple(map(int, units)))


@lru_cache(maxsize=16)
def _corners(case: Case, units: tuple[int, ...]) -> list[Corner]:
    load = case.uncertain_share(LOAD)
    sun = case.uncertain_share(AVAILABILITY) * any(case.assets[n].spec.varies for n in units)
    sides = dict.fromkeys(product((1 + load, 1 - load), (1 - sun, 1 + sun)))
    cases = _at_ends(case, _of_equipment(case, units, linear=False))
    found = [Corner(each, *side) for each in cases for side in sides]
    return [Corner(case, is_planned=True), *(found if found[1:] else ())]

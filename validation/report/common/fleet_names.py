"""A fleet as people name it: "pv, 4 × 50 kW", where the result files list pv-1 to pv-4."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from planner.case.case import Asset, Case
from planner.case.schema.unit_spec import UnitSpec
from validation.report.common.style import item_styles, label

#: A name with one of these words in it says what the unit is.
_KIND_IN_NAME = {
    "battery": "batter|bess|storage",
    "PV": "pv|solar",
    "genset": "genset|diesel|engine",
    "generator": "genset|diesel|engine|generator|turbine|wind|hydro",
}
_NIGHT_HOURS = [23, 0, 1, 2]


def equipment(case: Case, spec: UnitSpec) -> str:
    """What kind of thing a unit is. One that is available by day and never by night is PV."""
    if spec.is_machine:
        return "genset" if spec.is_genset else "synchronous generator"
    if spec.storage_kwh:
        return f"grid-{'forming' if spec.least_level_kwh else 'following'} battery"
    share = case.series.get(spec.availability) if isinstance(spec.availability, str) else None
    by_day = share is not None and share.any() and not share[:, _NIGHT_HOURS].any()
    return "solar PV" if by_day or spec.preset == "ieee1547-pv" else "inverter-based generator"


def size_words(spec: UnitSpec, count: int = 1) -> str:
    energy = f" / {spec.storage_kwh:,.10g} kWh" if spec.storage_kwh else ""
    return f"{count} × " * (count > 1) + f"{spec.capacity_kw:,.10g} kW{energy}"


def kinds(assets: Iterable[Asset], case: Case | None = None) -> list[str]:
    """Each kind of unit among these, with its number and size; given the case, with what it is."""
    copies: dict[str, list[UnitSpec]] = {}
    for asset in assets:
        copies.setdefault(asset.spec.name, []).append(asset.spec)
    named = []
    for name, specs in copies.items():
        what = equipment(case, specs[0]) if case else ""
        unclear = what and not re.search(_KIND_IN_NAME[what.split()[-1]], name, re.IGNORECASE)
        named.append(f"{name}{f' ({what})' if unclear else ''}, {size_words(specs[0], len(specs))}")
    return named


def counted(assets: Iterable[Asset]) -> str:
    """Without the sizes, where room is short: "diesel, 2 × battery"."""
    counts = Counter(asset.spec.name for asset in assets)
    return ", ".join(f"{count} × " * (count > 1) + name for name, count in counts.items())


def upgrade_words(names: Sequence[str], transformers: Collection[str]) -> str:
    """Such as "line a-b, b-c and transformer T1", where `transformers` has the case's."""
    lists = {
        "line": [name for name in names if name not in transformers],
        "transformer": [name for name in names if name in transformers],
    }
    return " and ".join(f"{kind} {', '.join(each)}" for kind, each in lists.items() if each)


def build_words(
    new_kinds: Sequence[str], upgraded: Sequence[str], transformers: Collection[str]
) -> str:
    upgrades = f"; upgrade {upgrade_words(upgraded, transformers)}" * bool(upgraded)
    return ("; ".join(new_kinds) or "No new units") + upgrades


class Group(NamedTuple):
    """The units that a chart draws as one, by their places among the units in service."""

    name: str
    members: list[int]
    line: dict[str, Any]

    @property
    def label(self) -> str:
        return label(self.name, 44)


def groups(assets: Sequence[Asset]) -> list[Group]:
    """A converter's copies together. Each machine starts and stops alone, so it stays apart."""
    places: dict[str, list[int]] = {}
    for n, asset in enumerate(assets):
        places.setdefault(asset.name if asset.is_machine else asset.spec.name, []).append(n)
    return [
        Group(name if len(own) == 1 else kinds(assets[n] for n in own)[0], own, line)
        for (name, own), line in zip(places.items(), item_styles(), strict=False)
    ]

"""Which of the case's names another tool's component goes by."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from planner.case.case import Case
from planner.case.schema.unit_spec import UnitSpec
from planner.errors import InputError, listing, suggest
from planner.files.tables.cells import fold

#: From a name in the case, or "grid", to the name or names in the other tool.
NameMap = Mapping[str, str | Sequence[str]]

GRID = "grid"
_GRID_NAME = re.compile(
    r"(utility|main|external)?grid(connection|supply|imports?|exports?|buy|sell|purchases?|sales?"
    r"|feedin)?|(import|export)s?((from|to)?grid)?"
)


def parse_map(pairs: Iterable[str]) -> dict[str, list[str]]:
    """From the command line's NAME=THEIRS."""
    found: dict[str, list[str]] = {}
    for pair in pairs:
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not ours or not theirs:
            raise InputError(
                f"--map {pair}: write NAME=THEIRS, with the case's name first, as in "
                "--map battery=ElectricStorage."
            )
        found.setdefault(ours, []).append(theirs)
    return found


def _pairs(given: NameMap) -> list[tuple[str, str]]:
    if isinstance(given, Mapping):
        pairs = [
            (ours, name)
            for ours, theirs in given.items()
            for name in (theirs if isinstance(theirs, list | tuple) else [theirs])
        ]
        if all(isinstance(name, str) for pair in pairs for name in pair):
            return [(ours, str(name)) for ours, name in pairs]
    raise InputError('name_map: give a dict of names, as in {"battery": "ElectricStorage"}.')


def _assign(mapped: dict[str, str], theirs: str, ours: str) -> None:
    if mapped.setdefault(theirs, ours) != ours:
        raise InputError(f"--map gives '{theirs}' to both {mapped[theirs]} and {ours}. Remove one.")


def spelt_like(name: str, known: Iterable[str]) -> list[str]:
    names = list(dict.fromkeys(known))
    return [name] if name in names else [each for each in names if fold(each) == fold(name)]


class Names:
    """The map comes first; a name of the case that is not in it matches its own spelling."""

    def __init__(self, case: Case, path: Path, given: NameMap | None) -> None:
        self._path = path
        self.units: dict[str, UnitSpec] = {a.name: a.spec for a in case.assets}
        self.units |= {spec.name: spec for spec in case.spec.units}
        self.loads = [load.name for load in case.spec.loads]
        known = [*self.units, GRID, *self.loads]
        #: From their name to ours.
        self.mapped: dict[str, str] = {}
        for written, theirs in _pairs(given or {}):
            if len(ours := spelt_like(written, known)) != 1:
                raise InputError(
                    f"--map {written}=...: {case.source} has no unit or load '{written}', and its"
                    f" name comes first. {suggest(written, known)}"
                )
            _assign(self.mapped, theirs, ours[0])

    def match_spelling(self, theirs: Sequence[str]) -> None:
        """Spell the map as the result does, and refuse a name that the result does not have."""
        spelt: dict[str, str] = {}
        for name, ours in self.mapped.items():
            if len(found := spelt_like(name, theirs)) != 1:
                raise InputError(
                    f"{self._path}: --map {ours}={name} names no single component of this result. "
                    f"{suggest(name, dict.fromkeys(theirs))}"
                )
            _assign(spelt, found[0], ours)
        self.mapped = spelt

    def of_component(self, *theirs: str) -> str | None:
        """The unit, the grid or, by the map alone, the load that goes by one of these names."""
        if ours := self._by_map(theirs) or self._by_spelling(theirs, self.units):
            return ours
        return GRID if any(_GRID_NAME.fullmatch(fold(name)) for name in theirs) else None

    def of_load(self, theirs: str) -> str | None:
        return self._by_map([theirs]) or self._by_spelling([theirs], self.loads)

    def unit(self, *theirs: str) -> UnitSpec | None:
        return self.units.get(self.of_component(*theirs) or "")

    def _by_map(self, theirs: Sequence[str]) -> str | None:
        return next((self.mapped[name] for name in theirs if name in self.mapped), None)

    def _by_spelling(self, theirs: Sequence[str], ours: Iterable[str]) -> str | None:
        free = [name for name in ours if name not in self.mapped.values()]
        for name in theirs:
            if len(found := spelt_like(name, free)) > 1:
                raise InputError(
                    f"{self._path}: '{name}' could be any of {listing(found)}. "
                    "Say which with --map NAME=THEIRS."
                )
            if found:
                return found[0]
        return None

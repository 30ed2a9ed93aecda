"""The columns of a schedule that look as if they matter, and were not used."""

from __future__ import annotations

import re
from collections.abc import Collection

from planner.case.case import Case
from planner.errors import listing, nearest
from planner.files.tables.cells import fold
from planner.files.tables.table import Table
from planner.files.tables.units import unit_in, unit_under_header
from planner.plan.plan import load_columns
from planner.saving import names_in

_ENDINGS = ("kw", "available_kw", "floor_kw", "responding", "level_kwh", "kvar")
_MATTERS = re.compile(
    r"\b(soc|soe|level|charg\w*|discharg\w*|stor\w+|batt\w*|bess|respon\w+|on|online|status|running"
    r"|commit\w*|avail\w*|outage|output|power|gen|genset|generat\w+|pv|solar|wind|diesel|grid"
    r"|import\w*|export\w*|load|demand|shed\w*|armed|unmet|unserved|curtail\w*)\b"
)
_HARMLESS = re.compile(r"\b(price|cost|tariff|revenue|fuel|emissions?|co2|temp\w*|reserve)\b")


def unused_columns(table: Table, case: Case, used: Collection[int]) -> tuple[list[str], list[str]]:
    """A note for each such column, and what the verdict's line says of them all."""
    owners = [fold(name) for name in names_in(case)]
    known = [f"{asset.name}_{end}" for asset in case.assets for end in _ENDINGS]
    known += [f"{load.name}_armed" for load in case.spec.loads if load.sheddable]
    absent = [each for each in (*known, *load_columns(case)) if each not in table.names]
    names, notes = [], []
    for column, name in enumerate(table.names):
        words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|[\W_\d]+", " ", name).casefold()
        matters = (
            _MATTERS.search(words)
            or unit_in(name)
            or unit_in(unit_under_header(table.unit_rows, column) or "")
            or fold(name).endswith(("kw", "kwh", "mw", "mwh", "kvar"))
            or any(fold(name) == x or (len(x) > 2 and x in fold(name)) for x in owners)
            or set(re.split(r"[\W_]+", name.casefold())) & set(owners)
        )
        idle = column in used or table.kinds[column] == "time" or not any(table.columns[column])
        if matters and not idle and not _harmless(words, name):
            meant = nearest(name, absent)
            hint = f" Did you mean '{meant}'?" if meant else ""
            notes.append(f"Column '{name}' matches nothing that is read, and was not used.{hint}")
            names.append(f"'{name}'")
    said = "column {} was not used" if len(names) == 1 else "columns {} were not used"
    return notes, [said.format(listing(names))] * bool(names)


def _harmless(words: str, name: str) -> bool:
    """Money, weather and reserves decide nothing. A `fuel_cell_kw` is none of them."""
    if fold(name).endswith(("reserveupkw", "reservedownkw")):
        return True
    return bool(_HARMLESS.search(words)) and not unit_in(name)

"""Values that carry their unit, as "1.25 kWh" does."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from planner.files.tables.cells import Cells
from planner.files.tables.numbers import is_number
from planner.files.tables.units import as_unit

_WITH_UNIT = re.compile(r"([^a-z]*\d)\s?([a-z]{1,5})", re.IGNORECASE)


def _split(cell: str) -> tuple[str, str] | None:
    found = _WITH_UNIT.fullmatch(cell)
    symbol = found and is_number(found[1]) and as_unit(found[2])
    return (found[1], symbol) if found and symbol else None


def take_units_off(cells: Cells) -> tuple[Cells, dict[int, str]]:
    """The bare numbers, and each such column's unit. A cell in another unit stays as it is."""
    filled = [row for _, row in cells.rows if any(row)]
    sample = filled[:: max(1, len(filled) // 50)]
    votes = Counter(
        (column, found[1])
        for row in sample
        for column, cell in enumerate(row)
        if (found := _split(cell))
    )
    units = {column: symbol for (column, symbol), n in votes.items() if 2 * n > len(sample)}
    if not units:
        return cells, units

    def bare(column: int, cell: str) -> str:
        found = _split(cell) if column in units else None
        return found[0] if found and found[1] == units[column] else cell

    rows = [(number, [bare(*each) for each in enumerate(row)]) for number, row in cells.rows]
    return replace(cells, rows=rows), units

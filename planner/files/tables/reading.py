"""From a file of any format to its `Table`. The content tells the format, and not the name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import fields, replace
from itertools import product
from pathlib import Path

from planner.errors import InputError, listing
from planner.files.tables.cells import Cells, check_width, padded, split_text
from planner.files.tables.formats.day_rows import days_into_rows, unfold_days
from planner.files.tables.formats.green_button import read_green_button
from planner.files.tables.formats.nem12 import is_nem, read_nem12
from planner.files.tables.formats.workbook import read_workbook
from planner.files.tables.layout import OTHER_UNIT, Headings, Layout, find_layout
from planner.files.tables.numbers import (
    is_number,
)
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.table import Table, unprotect
from planner.files.tables.text import decode, read_bytes
from planner.files.tables.units import (
    as_unit,
)
from planner.size_limits import MAX_TABLE_BYTES

_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(feed|entry)\b)")
_WITH_UNIT = re.compile(r"([^a-z]*\d)\s?([a-z]{1,5})", re.IGNORECASE)


def read_table(
    path: Path, options: ReadOptions | None = None, expected: Collection[str] = ()
) -> Table:
    """Read CSV, text, xlsx or a meter's file. Columns with no header are "1", "2" and so on."""
    options = options or ReadOptions()
    cells, layout = _read(path, options, expected)
    if not layout.data:
        raise InputError(f"{path}: found no rows of data. Check that this is the right file.")
    header = layout.names or [""] * len(layout.kinds)
    check_width(layout.data, width := len(header), path)
    headings = {each.name: getattr(layout, each.name) for each in fields(Headings)}
    headings["kinds"] = [*layout.kinds, *["blank"] * width][:width]
    table = Table(
        path,
        options,
        [unprotect(name) or _unnamed(c, header) for c, name in enumerate(header)],
        list(zip(*(padded(row, width) for _, row in layout.data), strict=True)),
        [number for number, _ in layout.data],
        separator=cells.separator,
        notes=cells.notes,
        from_1904=cells.from_1904,
        **headings,
    )
    totals = [number for number, why in layout.passed_over if why == "totals"]
    if totals and table.kinds[0] == "text":  # where the word may have been a name
        table.warn(f"row {listing(totals)} was passed over as a total; if it is data, fill it in")
    return table.with_options(step_minutes=layout.step_minutes or options.step_minutes)


def _read(path: Path, options: ReadOptions, expected: Collection[str]) -> tuple[Cells, Layout]:
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or locked workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        cells = read_workbook(raw, path, options.sheet, expected)
    else:
        text, page = decode(raw, path, options.encoding, expected)
        notes = [f"not UTF-8, so read as {page}; set `encoding` if that is wrong"] if page else []
        if _XML_START.match(text):
            return Cells([], [], ",", notes), read_green_button(text, path, notes)
        cells = split_text(text, path, options, expected, notes)
    if is_nem(cells):
        return cells, read_nem12(cells, path)
    units = _take_units_off([row for _, row in cells.rows if any(row)])
    layout = find_layout(cells, expected)
    for number in [number for number, why in layout.passed_over if why == OTHER_UNIT][:1]:
        raise InputError(
            f"{path}: the file holds several tables, and the one at row {number} is in another"
            " unit than the first. Keep the tables of one unit."
        )
    if units:
        layout = replace(layout, unit_rows=[units, *layout.unit_rows], units_from="the file")
    return cells, unfold_days(days_into_rows(layout, expected), path, cells.notes)


def _take_units_off(rows: list[list[str]]) -> list[str]:
    """Turn "1.25 kWh" into "1.25" where most of its column has that unit, and give the units."""

    def unit_of(cell: str) -> str | None:
        found = _WITH_UNIT.fullmatch(cell)
        return as_unit(found[2]) if found and is_number(found[1]) else None

    sample = rows[:: max(1, len(rows) // 50)]
    votes = Counter(each for row in sample for each in enumerate(map(unit_of, row)))
    units = {column: unit for (column, unit), n in votes.items() if unit and 2 * n > len(sample)}
    for (column, unit), row in product(units.items(), rows):
        if column < len(row) and unit_of(row[column]) == unit:
            row[column] = _WITH_UNIT.sub(r"\1", row[column])
    return [units.get(column, "") for column in range(max(units, default=-1) + 1)]


def _unnamed(column: int, header: list[str]) -> str:
    """A column is known by its number, unless another has that as its name."""
    return f"Unnamed {column + 1}" if str(column + 1) in header else str(column + 1)

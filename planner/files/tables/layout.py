"""Tell the rows of data from the header, totals, legends and the heads of further pages."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from planner.files.tables.cells import Cells, Kind, Row, kind_of, padded
from planner.files.tables.header import (
    cells_fit,
    find_header,
    gives_units,
    header_rows_above,
    header_rows_below,
    merge_header,
)
from planner.files.tables.numbers import is_missing, is_number, to_number
from planner.files.tables.units import as_unit, unit_in

_TOTALS = re.compile(
    r"((grand|sub|annual|yearly|monthly|daily|page) ?)?(totals?|sum|summe|gesamt|somme|totale"
    r"|totaal|suma|average|avg|mean|mittelwert|min(imum)?|max(imum)?|count)\b.{0,20}"
    r"|合计|合計|итого",
    re.IGNORECASE,
)
#: Why a row was passed over, if it opens a further table that cannot be joined to the first.
OTHER_UNIT = "another unit"


@dataclass(frozen=True, kw_only=True)
class Headings:
    """What a file says of its columns, besides their names and cells."""

    kinds: list[Kind]
    #: Each row that is not data, and why.
    passed_over: list[tuple[int, str]] = field(default_factory=list)
    unit_rows: list[list[str]] = field(default_factory=list)
    #: Where `unit_rows` come from, for messages.
    units_from: str = "the file"
    #: The titles and comments before the data.
    lines_above: list[list[str]] = field(default_factory=list)
    #: Every row of a header that has several, with merged cells written out.
    header_rows: list[list[str]] = field(default_factory=list)
    #: The share of each column's values that the file itself calls estimated.
    estimated: dict[int, float] = field(default_factory=dict)

    @property
    def rows_left_out(self) -> list[tuple[int, str]]:
        """Those of `passed_over` that might have been meant as data."""
        return [row for row in self.passed_over if row[1] in ("text", "below the table", "totals")]


@dataclass(frozen=True)
class Layout(Headings):
    #: Empty if there is no header.
    names: list[str]
    data: list[Row]
    #: The length of every interval, if the file's format tells it.
    step_minutes: int | None = None


def find_layout(cells: Cells, expected: Collection[str]) -> Layout:
    """Tell the rows apart. Knowing some `expected` column names decides which is the header."""
    rows = [row for row in cells.rows if any(row[1])]
    header, titles, body, kinds = find_header(rows, cells.comments, expected)
    below = header_rows_below(body, kinds) if header else []
    units = [row for row in below if gives_units(row[1], under_header=True)]
    passed_over = [
        *((number, "comment") for number, _ in cells.comments),
        *((number, "blank") for number, row in cells.rows if not any(row)),
        *((number, "above the table") for number, _ in titles),
        *((row[0], "units" if row in units else "header") for row in below),
    ]
    head, body = [row for _, row in [*titles, *below]], body[len(below) :]
    names: list[str] = []
    stack: list[list[str]] = []
    if header:
        head.append(header[1])
        stack = [*header_rows_above(titles, header, kinds), header[1]]
        stack += [row[1] for row in below if row not in units]
        names, stack = merge_header(header[1], stack, over_units=bool(units))
    while body and (reason := _footer(body, kinds)):
        passed_over.append((body.pop()[0], reason))
    data = _without_interruptions(body, head, kinds, passed_over)
    titles += [row for row in cells.comments if data and row[0] < data[0][0] and row != header]
    return Layout(
        names,
        data,
        kinds=kinds,
        passed_over=sorted(passed_over),
        unit_rows=[row for _, row in units],
        units_from="the units row",
        lines_above=[row for _, row in titles],
        header_rows=stack,
    )


def _footer(body: list[Row], kinds: list[Kind]) -> str | None:
    """Why the last row is not data, if it is not."""
    row = body[-1][1]
    fits, label = cells_fit(row, kinds), next(cell for cell in row if cell)
    if _TOTALS.fullmatch(label) and (False in fits or _lacks_a_cell(body, kinds)):
        return "totals"
    if fits and True not in fits and not all(map(is_missing, row)):
        return "below the table"
    wordy = kind_of(row[0]) == "text" and not row[0][:1].isdigit()
    if wordy and (kinds[:1] == ["time"] or 2 * sum(map(bool, row)) <= len(kinds)):
        return "below the table"
    return "totals" if _is_sum(body, kinds) else None


def _lacks_a_cell(body: list[Row], kinds: list[Kind]) -> bool:
    """Whether the last row has a blank where a record has none. "Max Hall" may be a name."""
    blanks = [c for c, cell in enumerate(body[-1][1][: len(kinds)]) if not cell]
    if not blanks or kinds[:1] != ["text"]:
        return bool(blanks)
    records = [padded(row, len(kinds)) for _, row in body if not _TOTALS.fullmatch(row[0])]
    return any(all(row[c] for row in records) for c in blanks)


def _is_sum(body: list[Row], kinds: list[Kind]) -> bool:
    """Whether the last row is an unlabelled sum of the rows above."""
    last = body[-1][1]
    columns = [c for c, cell in enumerate(last[: len(kinds)]) if is_number(cell)]
    if len(body) < 24 or not columns or (len(kinds) > 1 and last[0]):
        return False
    for decimal in ".,":
        *values, total = (
            to_number(row[columns[-1]], decimal) or 0.0 if len(row) > columns[-1] else 0.0
            for _, row in body
        )
        if abs(total) > max(map(abs, values)) and math.isclose(sum(values), total, rel_tol=1e-4):
            return True
    return False


def _without_interruptions(
    body: list[Row], head: list[list[str]], kinds: list[Kind], passed_over: list[tuple[int, str]]
) -> list[Row]:
    """The rows of data. `head` is all that stood above them, which each page may repeat."""
    repeats = {_wording(row) for row in head if not all(cells_fit(row, kinds) or [False])}
    data = []
    units = {unit for row in head for cell in row if (unit := unit_in(cell))}
    for number, row in body:
        if reason := _interruption(row, repeats, kinds):
            own = set(filter(None, map(unit_in, row))) if reason != "totals" else set()
            passed_over.append((number, OTHER_UNIT if units and own - units else reason))
        else:
            data.append((number, row))
    return data


def _wording(row: list[str]) -> tuple[str, ...]:
    """The row without what changes from page to page."""
    return tuple(re.sub(r"\d+", "0", cell) for cell in row if cell)


def _interruption(row: list[str], repeats: set[tuple[str, ...]], kinds: list[Kind]) -> str | None:
    """Why a row within the table is not data, if it is not."""
    if row[0][:1].isdigit() and (any(row[1:]) or "time" not in kinds):
        return None
    if _wording(row) in repeats and ("time" in kinds or True not in cells_fit(row, kinds)):
        return "repeated header"
    if "time" in kinds and any(cell[:1].isdigit() for cell in row[kinds.index("time") :][:1]):
        return None
    if "time" in kinds and any(map(as_unit, row)) and gives_units(row, under_header=True):
        return "units"
    if _TOTALS.fullmatch(row[0]) and kinds[:1] != ["text"]:
        return "totals"
    alone = sum(map(bool, row)) == 1 and sum(kind != "blank" for kind in kinds) > 1
    if kinds[:1] == ["text"] or kind_of(row[0]) != "text":
        return None
    return "text" if alone or ("time" in kinds and True not in cells_fit(row, kinds)) else None

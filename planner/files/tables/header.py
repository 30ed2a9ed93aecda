"""Find a table's header among titles, units and further rows of names."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from itertools import accumulate
from statistics import mode, multimode

from planner.files.tables.cells import Kind, Row, fold, kind_of, padded
from planner.files.tables.numbers import is_missing, is_number
from planner.files.tables.stamps import parse_stamp
from planner.files.tables.units import as_unit

_UNIT = re.compile(
    r"units?:?|[\[(].*[\])]|[-=_:+ ]*|%|°?[cf]|p\.?u\.?|ohms?|ω|h|m/s|utc"
    r"|[kmg]?(wh?|va|var|v)(/.+)?|.{1,4}/[km]?wh|[$€£](/.+)?",
    re.IGNORECASE,
)
_TIME_FORMAT = re.compile(r"[\[(]?[dmyhstj]{2,4}([-./: ]+[dmyhstj]{2,4})+[\])]?", re.IGNORECASE)
_TIME_NAMES = ("time", "timestamp", "date", "datetime")
_SEARCHED_ROWS = 500
_MOST_HEADER_ROWS = 6


def find_header(
    rows: list[Row], comments: list[Row], expected: Collection[str]
) -> tuple[Row | None, list[Row], list[Row], list[Kind]]:
    """The header, the rows above it and below it, and the kind of each column."""
    if (place := _named_header(rows, expected)) is not None:
        return rows[place], rows[:place], rows[place + 1 :], _column_kinds(rows[place + 1 :])
    kinds = _column_kinds(rows)
    start = _first_data_row(rows, kinds)
    while len(kinds) == 1 and start > 1 and is_missing(rows[start - 1][1][0]):
        start -= 1  # a gap in the first hour is no header
    if (place := _header_above(rows[:start], kinds)) is not None:
        return rows[place], rows[:place], rows[place + 1 :], kinds
    above = (row for row in comments if rows and row[0] == rows[start][0] - 1)
    header = next((row for row in above if len(row[1]) == len(kinds)), None)
    return header, rows[:start], rows[start:], kinds


def header_rows_below(body: list[Row], kinds: list[Kind]) -> list[Row]:
    """The rows of units and further names between the header and the data."""
    count = 0
    for place, (_, row) in enumerate(body[:-1][:_MOST_HEADER_ROWS]):
        if len(kinds) == 1 and is_missing(row[0]):
            break  # a gap in the first hour
        words = kinds.count("time") and _is_words(row)
        if gives_units(row, under_header=True) or (words and not row[0][:1].isdigit()):
            count = place + 1
        elif row[0] or kinds[:1] != ["time"]:  # meters' serial numbers may stand among the names
            break
    return body[:count]


def header_rows_above(titles: list[Row], header: Row, kinds: list[Kind]) -> list[list[str]]:
    """The rows right above the header that name its columns or groups of them."""
    stack: list[list[str]] = []
    for number, row in reversed(titles[-_MOST_HEADER_ROWS:]):
        names = not row[0] or (
            sum(map(bool, row)) > 1 and not row[0].endswith(":") and _is_words(row)
        )
        if number != header[0] - len(stack) - 1 or not names or 2 * len(row) <= len(kinds):
            break
        stack.insert(0, row)
    return stack


def merge_header(
    header: list[str], stack: list[list[str]], *, over_units: bool
) -> tuple[list[str], list[list[str]]]:
    """Name each blank from another row, and write a merged cell out over its columns."""
    width = max(map(len, stack[stack.index(header) :]))
    rows = [padded(row, width) for row in stack]
    names = [
        own or next(filter(None, reversed(column)), "")
        for own, column in zip(padded(header, width), zip(*rows, strict=True), strict=True)
    ]
    merged = [list(accumulate(row, _or_left)) for row in rows]
    return names, merged if over_units else [*merged[:-1], rows[-1]]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def gives_units(row: list[str], *, under_header: bool) -> bool:
    """Whether this is a row of units. Any may be unknown if the row can be nothing else."""
    known = [bool(_UNIT.fullmatch(c) or as_unit(c) or _TIME_FORMAT.fullmatch(c)) for c in row]
    if all(known):
        return True
    if not _is_words(row):
        return False
    named = any(fits and not is_missing(cell) for cell, fits in zip(row, known, strict=True))
    return named and (under_header or known[0])


def _is_words(row: list[str]) -> bool:
    return not {"number", "time"} & set(map(kind_of, row))


def _usual(widths: Iterable[int]) -> int:
    """The commonest, and of equally common ones the greatest."""
    return max(multimode(widths), default=0)


def _named_header(rows: list[Row], expected: Collection[str]) -> int | None:
    names = {fold(name) for name in expected}
    head = [row for _, row in rows[:_SEARCHED_ROWS]]
    usual = _usual(sum(map(bool, row)) for row in head)
    hits = [len(names & {fold(cell.lstrip("'")) for cell in row}) for row in head]
    # A name that keeps coming among numbers is a channel's, in its rows of data.
    of_rows = sum(any(map(is_number, row)) for row, n in zip(head, hits, strict=True) if n) > 11
    scores = {
        place: (n, -sum(map(is_number, row)))
        for place, (row, n) in enumerate(zip(head, hits, strict=True))
        if n and (2 * sum(map(bool, row)) > usual or "" in row[:1])
        if not (any(map(is_number, row)) and (of_rows or _is_dated(row)))
    }
    return max(scores, key=scores.__getitem__, default=None)


def _is_dated(row: list[str]) -> bool:
    stamps = (parse_stamp(cell) for cell in row if not is_number(cell))
    return any(stamp and stamp[0] and (stamp[0].year or len(row) > 24) for stamp in stamps)


def _column_kinds(rows: list[Row]) -> list[Kind]:
    sample = [row for _, row in rows[:: max(1, len(rows) // 100)]]
    kinds = [[kind_of(cell) for cell in row] for row in sample]
    kinds = [row for row in kinds if "number" in row or "time" in row] or kinds
    columns = ([row[c] for row in kinds if len(row) > c] for c in range(_usual(map(len, kinds))))
    return [mode([kind for kind in column if kind != "blank"] or ["blank"]) for column in columns]


def cells_fit(row: list[str], kinds: list[Kind]) -> list[bool | None]:
    """For each column of numbers or times: whether the cell is one, or None if it is empty."""
    cells = [kind_of(cell) for cell in row] + ["blank"] * len(kinds)
    return [
        None if cell == "blank" else cell == kind
        for cell, kind in zip(cells, kinds, strict=False)
        if kind in ("number", "time")
    ]


def _first_data_row(rows: list[Row], kinds: list[Kind]) -> int:
    """The first row that fits the columns and is not part of a smaller table above."""
    opens = [all(cells_fit(row, kinds)[:1] or [False]) for _, row in rows[:_SEARCHED_ROWS]]
    for place, (_, row) in enumerate(rows[:_SEARCHED_ROWS]):
        # A workbook's row ends at its last value, so a gap in the first hour leaves a time alone.
        gap = kinds[:1] == ["time"] and all(opens[place + 1 : place + 2]) and ":" in row[0]
        if opens[place] and (2 * len(row) > len(kinds) or gap):
            return place
    return 0


def _header_above(preamble: list[Row], kinds: list[Kind]) -> int | None:
    filled = sum(kind != "blank" for kind in kinds)
    found = None
    for place in reversed(range(len(preamble))):
        row = preamble[place][1]
        names = sum(map(bool, row))
        if found is None and names == 1 < filled and fold(row[0]) in _TIME_NAMES:
            continue  # under stacked names, pandas gives the times' name a row of its own
        if 2 * names <= filled and not (names and len(row) == len(kinds) and not row[0]):
            break
        if found is not None and any(map(is_number, row)) and "time" in kinds and row[0]:
            numbered = sum(map(is_number, row)) > 1
            if not numbered and preamble[found][1][0].isalpha():
                break  # "Meter,17" above "UTC,kWh" is a title
        found = place
        if not gives_units(row, under_header=False):
            break
    return found

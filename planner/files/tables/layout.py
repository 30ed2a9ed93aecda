"""Find the header and the rows of data among titles, units, totals and legends."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Literal

from planner.files.tables.cells import Cells, Row, fold
from planner.files.tables.numbers import UNCALCULATED, is_missing, is_number, to_number
from planner.files.tables.stamps import parse_stamp
from planner.files.tables.units import as_unit, unit_in

Kind = Literal["blank", "number", "time", "text"]

_TOTALS = re.compile(
    r"((grand|sub|annual|yearly|monthly|daily|page) ?)?(totals?|sum|summe|gesamt|somme|totale"
    r"|totaal|suma|average|avg|mean|mittelwert|min(imum)?|max(imum)?|count)\b.{0,20}"
    r"|合计|合計|итого",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"units?:?|[\[(].*[\])]|[-=_:+ ]*|%|°?[cf]|p\.?u\.?|ohms?|ω|h|m/s|utc"
    r"|[kmg]?(wh?|va|var|v)(/.+)?|.{1,4}/[km]?wh|[$€£](/.+)?",
    re.IGNORECASE,
)
_TIME_FORMAT = re.compile(r"[\[(]?[dmyhstj]{2,4}([-./: ]+[dmyhstj]{2,4})+[\])]?", re.IGNORECASE)
_TIME_NAMES = ("time", "timestamp", "date", "datetime")
_SEARCHED_ROWS = 500
_MOST_HEADER_ROWS = 6
#: Why a row was passed over, if it opens a further table that cannot be joined to the first.
OTHER_UNIT = "another unit"


@dataclass(frozen=True)
class Layout:
    header: Row | None
    kinds: list[Kind]
    data: list[Row]
    passed_over: list[tuple[int, str]]
    unit_rows: list[list[str]] = field(default_factory=list)
    #: The titles and comments before the data.
    lines_above: list[list[str]] = field(default_factory=list)
    #: The length of every interval, if the file's format tells it.
    step_minutes: int | None = None
    units_from: str = "the units row"
    header_rows: list[list[str]] = field(default_factory=list)
    estimated: dict[int, float] = field(default_factory=dict)


def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return "blank"
    if is_number(cell) or cell == UNCALCULATED:
        return "number"
    return "time" if parse_stamp(cell) else "text"


def find_layout(cells: Cells, expected: Collection[str]) -> Layout:
    """Tell the rows apart. Knowing some `expected` column names settles which is the header."""
    passed_over = [(number, "comment") for number, _ in cells.comments]
    passed_over += [(number, "blank") for number, row in cells.rows if not any(row)]
    rows = [row for row in cells.rows if any(row[1])]
    place = _named_header(rows, expected)
    kinds = _column_kinds(rows if place is None else rows[place + 1 :])
    start = _first_data_row(rows, kinds) if place is None else place + 1
    if place is None:
        while len(kinds) == 1 and start > 1 and is_missing(rows[start - 1][1][0]):
            start -= 1  # a gap in the first hour is no header
        place = _header_above(rows[:start], kinds)
    header = None if place is None else rows[place]
    if header is None and cells.comments and start < len(rows):
        above = [row for row in cells.comments if row[0] == rows[start][0] - 1]
        header = above[0] if above and len(above[0][1]) == len(kinds) else None
    titles = rows[: start if place is None else place]
    passed_over += [(n, "above the table") for n, _ in titles]

    body = rows[start if place is None else place + 1 :]
    below = body[: _header_rows_below(body, kinds)] if header else []
    body = body[len(below) :]
    unit_rows: list[list[str]] = []
    stack: list[list[str]] = []
    for number, row in below:
        gives_units = _gives_units(row, under_header=True)
        (unit_rows if gives_units else stack).append(row)
        passed_over.append((number, "units" if gives_units else "header"))
    head = [row for _, row in [*titles, *below]]
    if header:
        head.append(header[1])
        stack = [*_header_rows_above(titles, header, kinds), header[1], *stack]
        header, stack = _merge_header(header, stack, over_units=bool(unit_rows))
    while body and (reason := _footer(body, kinds)):
        passed_over.append((body.pop()[0], reason))
    data = _without_interruptions(body, head, kinds, passed_over)
    titles += [row for row in cells.comments if data and row[0] < data[0][0] and row != header]
    lines = [row for _, row in titles]
    return Layout(header, kinds, data, sorted(passed_over), unit_rows, lines, header_rows=stack)


def _header_rows_below(body: list[Row], kinds: list[Kind]) -> int:
    """How many rows of units and further names stand between the header and the data."""
    count = 0
    for place, (_, row) in enumerate(body[:-1][:_MOST_HEADER_ROWS]):
        if len(kinds) == 1 and is_missing(row[0]):
            break  # a gap in the first hour
        words = kinds.count("time") and not {"number", "time"} & set(map(kind_of, row))
        if _gives_units(row, under_header=True) or (words and not row[0][:1].isdigit()):
            count = place + 1
        elif row[0] or kinds[:1] != ["time"]:  # meters' serial numbers may stand among the names
            break
    return count


def _header_rows_above(titles: list[Row], header: Row, kinds: list[Kind]) -> list[list[str]]:
    """The rows right above the header that name its columns or groups of them."""
    stack: list[list[str]] = []
    for number, row in reversed(titles[-_MOST_HEADER_ROWS:]):
        names = not row[0] or (
            sum(map(bool, row)) > 1
            and not row[0].endswith(":")
            and not {"number", "time"} & set(map(kind_of, row))
        )
        if number != header[0] - len(stack) - 1 or not names or 2 * len(row) <= len(kinds):
            break
        stack.insert(0, row)
    return stack


def _merge_header(
    header: Row, stack: list[list[str]], *, over_units: bool
) -> tuple[Row, list[list[str]]]:
    """Name each blank from another row, and write a merged cell out over its columns."""
    width = max(map(len, stack[stack.index(header[1]) :]))
    rows = [(row + [""] * width)[:width] for row in stack]
    names = [
        own or next(filter(None, reversed(column)), "")
        for own, column in zip(header[1] + [""] * width, zip(*rows, strict=True), strict=False)
    ]
    merged = [list(accumulate(row, _or_left)) for row in rows]
    return (header[0], names), merged if over_units else [*merged[:-1], rows[-1]]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _gives_units(row: list[str], *, under_header: bool) -> bool:
    """Whether this is a row of units. Any may be unknown if the row can be nothing else."""
    known = [bool(_UNIT.fullmatch(c) or as_unit(c) or _TIME_FORMAT.fullmatch(c)) for c in row]
    if all(known):
        return True
    if any(kind_of(cell) in ("number", "time") for cell in row):
        return False
    named = any(fits and not is_missing(cell) for cell, fits in zip(row, known, strict=True))
    return named and (under_header or known[0])


def _named_header(rows: list[Row], expected: Collection[str]) -> int | None:
    names = {fold(name) for name in expected}
    head = [row for _, row in rows[:_SEARCHED_ROWS]]
    widths = Counter(sum(map(bool, row)) for row in head)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    hits = [len(names & {fold(cell.lstrip("'")) for cell in row}) for row in head]
    # A name that keeps coming among numbers is a channel's, in its rows of data.
    of_rows = sum(any(map(is_number, row)) for row, n in zip(head, hits, strict=True) if n) > 11
    scores = [
        (
            (n, -sum(map(is_number, row)))
            if n
            and (2 * sum(map(bool, row)) > usual or "" in row[:1])
            and not (any(map(is_number, row)) and (of_rows or _is_dated(row)))
            else (0, 0)
        )
        for row, n in zip(head, hits, strict=True)
    ]
    return scores.index(max(scores)) if scores and max(scores)[0] else None


def _is_dated(row: list[str]) -> bool:
    stamps = (parse_stamp(cell) for cell in row if not is_number(cell))
    return any(stamp and stamp[0] and (stamp[0].year or len(row) > 24) for stamp in stamps)


def _column_kinds(rows: list[Row]) -> list[Kind]:
    sample = [row for _, row in rows[:: max(1, len(rows) // 100)]]
    kinds = [[kind_of(cell) for cell in row] for row in sample]
    kinds = [row for row in kinds if "number" in row or "time" in row] or kinds
    widths = Counter(map(len, kinds))
    width = max(widths, key=lambda each: (widths[each], each), default=0)
    found: list[Kind] = []
    for column in range(width):
        votes = Counter(
            row[column] for row in kinds if len(row) > column and row[column] != "blank"
        )
        found.append(votes.most_common(1)[0][0] if votes else "blank")
    return found


def _fits(row: list[str], kinds: list[Kind]) -> list[bool | None]:
    """For each column of numbers or times: whether the cell is one, or None if it is empty."""
    cells = [kind_of(cell) for cell in row] + ["blank"] * len(kinds)
    return [
        None if cell == "blank" else cell == kind
        for cell, kind in zip(cells, kinds, strict=False)
        if kind in ("number", "time")
    ]


def _first_data_row(rows: list[Row], kinds: list[Kind]) -> int:
    """The first row that fits the columns and is not part of a smaller table above."""
    opens = [all(_fits(row, kinds)[:1] or [False]) for _, row in rows[:_SEARCHED_ROWS]]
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
        if not _gives_units(row, under_header=False):
            break
    return found


def _footer(body: list[Row], kinds: list[Kind]) -> str | None:
    """Why the last row is not data, if it is not."""
    row = body[-1][1]
    fits, label = _fits(row, kinds), next(cell for cell in row if cell)
    if _TOTALS.fullmatch(label) and (False in fits or "" in row[: len(kinds)]):
        return "totals"
    if fits and True not in fits and not all(map(is_missing, row)):
        return "below the table"
    wordy = kind_of(row[0]) == "text" and not row[0][:1].isdigit()
    if wordy and (kinds[:1] == ["time"] or 2 * sum(map(bool, row)) <= len(kinds)):
        return "below the table"
    return "totals" if _is_sum(body, kinds) else None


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
    repeats = {_wording(row) for row in head if not all(_fits(row, kinds) or [False])}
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
    if _wording(row) in repeats and ("time" in kinds or True not in _fits(row, kinds)):
        return "repeated header"
    if "time" in kinds and any(cell[:1].isdigit() for cell in row[kinds.index("time") :][:1]):
        return None
    if "time" in kinds and any(map(as_unit, row)) and _gives_units(row, under_header=True):
        return "units"
    if _TOTALS.fullmatch(row[0]) and kinds[:1] != ["text"]:
        return "totals"
    alone = sum(map(bool, row)) == 1 and sum(kind != "blank" for kind in kinds) > 1
    if kinds[:1] == ["text"] or kind_of(row[0]) != "text":
        return None
    return "text" if alone or ("time" in kinds and True not in _fits(row, kinds)) else None

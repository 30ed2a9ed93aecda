"""Find the header and the rows of data among titles, units, totals and legends."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from planner.files.tables.cells import Cells, Row, fold
from planner.files.tables.numbers import UNCALCULATED, is_missing, is_number, to_number
from planner.files.tables.stamps import parse_stamp
from planner.files.tables.units import as_unit

Kind = Literal["blank", "number", "time", "text"]

_TOTALS = re.compile(
    r"((grand|sub|annual|yearly) ?)?(totals?|sum|summe|gesamt|somme|totale|totaal|suma|average|avg"
    r"|mean|mittelwert|min(imum)?|max(imum)?|count)\b.{0,20}|合计|合計|итого",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"units?:?|[\[(].*[\])]|[-=_:+ ]*|%|°?[cf]|p\.?u\.?|ohms?|ω|h|m/s|utc"
    r"|[kmg]?(wh?|va|var|v)(/.+)?|.{1,4}/[km]?wh|[$€£](/.+)?",
    re.IGNORECASE,
)
_TIME_FORMAT = re.compile(r"[\[(]?[dmyhstj]{2,4}([-./: ]+[dmyhstj]{2,4})+[\])]?", re.IGNORECASE)
_SEARCHED_ROWS = 500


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
    unit_rows = []
    while header and len(body) > 1 and _gives_units(body[0][1], under_header=True):
        if len(kinds) == 1 and is_missing(body[0][1][0]):
            break  # a gap in the first hour
        unit_rows.append(body[0][1])
        passed_over.append((body.pop(0)[0], "units"))
    while body and (reason := _footer(body, kinds)):
        passed_over.append((body.pop()[0], reason))
    data = []
    for row in body:
        if reason := _interruption(row[1], header, kinds):
            passed_over.append((row[0], reason))
        else:
            data.append(row)
    titles += [row for row in cells.comments if data and row[0] < data[0][0] and row != header]
    return Layout(header, kinds, data, sorted(passed_over), unit_rows, [row for _, row in titles])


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
    scores = [
        (
            (len(names & {fold(cell.lstrip("'")) for cell in row}), -sum(map(is_number, row)))
            if (2 * sum(map(bool, row)) > usual or "" in row[:1]) and not _holds_a_day(row)
            else (0, 0)
        )
        for row in head
    ]
    return scores.index(max(scores)) if scores and max(scores)[0] else None


def _holds_a_day(row: list[str]) -> bool:
    """Such a row may begin with its channel's name, and is still no header."""
    if len(row) < 25 or sum(map(is_number, row)) < 23:
        return False
    return any(parse_stamp(cell) for cell in row if not is_number(cell))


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
    for place, (_, row) in enumerate(rows[:_SEARCHED_ROWS]):
        fits = _fits(row, kinds)
        if fits and fits[0] and 2 * len(row) > len(kinds):
            return place
    return 0


def _header_above(preamble: list[Row], kinds: list[Kind]) -> int | None:
    filled = sum(kind != "blank" for kind in kinds)
    found = None
    for place in reversed(range(len(preamble))):
        row = preamble[place][1]
        names = sum(map(bool, row))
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


def _interruption(row: list[str], header: Row | None, kinds: list[Kind]) -> str | None:
    """Why a row within the table is not data, if it is not."""
    if row[0][:1].isdigit():
        return None
    if header and row == header[1]:
        return "repeated header"
    if _TOTALS.fullmatch(row[0]) and kinds[:1] != ["text"]:
        return "totals"
    alone = sum(map(bool, row)) == 1 and sum(kind != "blank" for kind in kinds) > 1
    return "text" if alone and kind_of(row[0]) == "text" and kinds[0] != "text" else None

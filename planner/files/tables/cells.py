"""From a file's text to numbered rows of trimmed cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from planner.errors import InputError
from planner.files.tables.numbers import UNCALCULATED, is_missing, is_number
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.stamps import parse_stamp
from planner.files.tables.text import mend_letters
from planner.size_limits import MAX_ROWS

Row = tuple[int, list[str]]
Kind = Literal["blank", "number", "time", "text"]
NUMBER: Kind = "number"

COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?A]|[,;\t])|//)')
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S*\d[-/.]\d+ \d+:\d\d\S*(?: [AP]M)?|\S+)')
INVISIBLE = " \t\xa0\u200b\u2009\u202f\u3000"


@dataclass(frozen=True)
class Cells:
    """All rows but comments, with their numbers in the file."""

    rows: list[Row]
    comments: list[Row]
    separator: str
    notes: list[str]
    #: Whether a workbook counts its days from 1904, and not from 1900.
    from_1904: bool = False


def padded(row: list[str], width: int) -> list[str]:
    return row if len(row) == width else (row + [""] * width)[:width]


def check_width(rows: list[Row], width: int, path: Path) -> None:
    for number, row in rows:
        if any(row[width:]):
            raise InputError(
                f"{path}, row {number}: {len(row)} cells, but the table has {width} columns. "
                "Look for a stray separator or an unquoted decimal comma, or set `separator`."
            )


def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return "blank"
    if is_number(cell) or cell == UNCALCULATED:
        return "number"
    return "time" if parse_stamp(cell) else "text"


def fold(name: str) -> str:
    """A column name without its letter case and spacing."""
    return re.sub(r"[\s_\-\u200b]+", "", mend_letters(name)).casefold()


def split_text(
    text: str, path: Path, options: ReadOptions, expected: Collection[str], notes: list[str]
) -> Cells:
    check_length(text.count("\n"), path)
    lines = _unwrapped(text.rstrip("\n").split("\n"), options)
    separator = options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    marked = tuple(name for name in expected if COMMENT.match(name))
    comments = [
        (number, line.lstrip('#/ \t"'))
        for number, line in enumerate(lines, 1)
        if COMMENT.match(line) and not line.startswith(marked)
    ]
    for number, _ in comments:
        lines[number - 1] = ""
    separator = separator or _find_separator(lines, path, options)
    commented = {number for number, _ in comments}
    try:
        rows = [row for row in _split(lines, separator) if row[0] not in commented]
        split_comments = [(number, _cells(line, separator)) for number, line in comments]
    except csv.Error as error:
        raise InputError(f"{path}: {error}. Look for a quotation mark left open.") from None
    return Cells(rows, split_comments, separator, notes)


def check_length(rows: int, path: Path) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path}: more than {MAX_ROWS:,} rows. Keep one year of data.")


def _unwrapped(lines: list[str], options: ReadOptions) -> list[str]:
    """A spreadsheet that expects another separator holds each line in one cell, and saves that."""
    if options.separator or not (first := re.fullmatch(r'"(.*[,;].*)"[,;\t]*', lines[0])):
        return lines
    found = [re.fullmatch(r'(?:"((?:[^"]|"")*)")?[,;\t]*', line) for line in lines]
    inner = [(each[1] or "").replace('""', '"') for each in found if each]
    mark = max(",;", key=first[1].count)
    alike = all(line.count(mark) >= first[1].count(mark) for line in inner if line)
    one_number = all(is_number(line) for line in inner[1:] if line) and first[1].count(mark) == 1
    return inner if len(inner) == len(lines) and alike and not one_number else lines


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        found = (_SPACED_CELL.findall(line) for line in lines)
        return [(n, [a or b for a, b in cells]) for n, cells in enumerate(found, 1)]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, number = [], 1
    for cells in reader:
        rows.append((number, [cell.strip(INVISIBLE) for cell in cells]))
        number = reader.line_num + 1
    return rows


def _cells(line: str, separator: str) -> list[str]:
    return _split([line], separator)[0][1]


def _is_within_cells(mark: str, lines: list[str]) -> bool:
    """Whether commas split more of the lines alike than `mark` does, and are no decimal commas."""

    def evenness(separator: str) -> tuple[int, int]:
        widths = Counter(len(_cells(line, separator)) for line in lines)
        return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))

    cells = (cell for line in lines if mark in line for cell in _cells(line, mark))
    return evenness(",") > evenness(mark) and not any("," in x and is_number(x) for x in cells)


def _find_separator(lines: list[str], path: Path, options: ReadOptions) -> str:
    """The mark that splits most rows of data alike; "\\0" for a single column."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    data = [(number, line) for number, line in filled if any(map(str.isdigit, line))] or filled
    sample = [line for _, line in data[:: max(1, len(data) // 200)]]
    above = [line for number, line in filled if number < data[0][0]][-1:]
    for separator in "\t;|, ":
        widths = Counter(len(_cells(line, separator)) for line in sample)
        split = sum(count for width, count in widths.items() if width > 1)
        if split * 2 < len(sample) or not split:
            continue
        if separator in ";|" and _is_within_cells(separator, [*above, *sample]):
            continue
        if separator in "\t;|" or sum(is_number(line.strip()) for line in sample) < len(sample) / 4:
            return separator
        numeric = [(number, line) for number, line in data if is_number(line.strip())]
        if len(numeric) < 0.9 * len(data) - 1 or not numeric:
            return separator
        # Rows such as "1,5" are one number or two, and only a header or a setting can tell.
        first, example = numeric[0]
        header = [line for number, line in filled if number < first][-1:]
        if header and len(_cells(header[0], separator)) == widths.most_common(1)[0][0]:
            named_twice = "(" not in header[0] and "[" not in header[0]
            if named_twice and options.decimal != separator:
                return separator
        if header or options.decimal or any(separator not in line for _, line in numeric):
            return "\0"
        if any(re.search(r"[, ]0\d", line) for _, line in numeric):
            return "\0"
        raise InputError(
            f"{path}, row {first}: '{example}' could be one number or two. Set "
            f'`decimal = ","` for one, or `separator = "{separator}"` for two.'
        )
    return "\0"

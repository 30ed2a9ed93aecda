"""From a text file or workbook to numbered rows of trimmed cells."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from planner.errors import InputError, listing, suggest
from planner.extras import require
from planner.files.tables.numbers import GROUPED_WITH_DOTS, is_number
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.text import decode, read_bytes
from planner.size_limits import MAX_ROWS, MAX_TABLE_BYTES

Row = tuple[int, list[str]]

_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?A]|[,;\t])|//)')
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S*\d[-/.]\d+ \d+:\d\d\S*(?: [AP]M)?|\S+)')
_INVISIBLE = " \t\xa0\u200b\u2009\u202f\u3000"


@dataclass(frozen=True)
class Cells:
    """All rows but comments, with their numbers in the file."""

    rows: list[Row]
    comments: list[Row]
    separator: str
    notes: list[str]


def fold(name: str) -> str:
    """A column name without its letter case and spacing."""
    return re.sub(r"[\s_\-\u200b]+", "", name).casefold()


def read_cells(path: Path, options: ReadOptions, expected: Collection[str]) -> Cells:
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        return _read_workbook(raw, path, options.sheet, expected)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or locked workbook. Save it as .xlsx or CSV.")
    text, guessed = decode(raw, path, options.encoding, expected)
    _check_length(text.count("\n"), path)
    notes = [f"not UTF-8, so read as {guessed}; set `encoding` if that is wrong"] if guessed else []
    lines = text.rstrip("\n").split("\n")
    separator = options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    marked = tuple(name for name in expected if _COMMENT.match(name))
    comments = [
        (number, line.lstrip('#/ \t"'))
        for number, line in enumerate(lines, 1)
        if _COMMENT.match(line) and not line.startswith(marked)
    ]
    for number, _ in comments:
        lines[number - 1] = ""
    separator = separator or _find_separator(lines, path, options)
    commented = {number for number, _ in comments}
    try:
        rows = [row for row in _split(lines, separator) if row[0] not in commented]
        split_comments = [(number, _split([line], separator)[0][1]) for number, line in comments]
    except csv.Error as error:
        raise InputError(f"{path}: {error}. Look for a quotation mark left open.") from None
    return Cells(rows, split_comments, separator, notes)


def _check_length(rows: int, path: Path) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{path}: more than {MAX_ROWS:,} rows. Keep one year of data.")


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        found = (_SPACED_CELL.findall(line) for line in lines)
        return [(n, [a or b for a, b in cells]) for n, cells in enumerate(found, 1)]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, number = [], 1
    for cells in reader:
        rows.append((number, [cell.strip(_INVISIBLE) for cell in cells]))
        number = reader.line_num + 1
    return rows


def _find_separator(lines: list[str], path: Path, options: ReadOptions) -> str:
    """The mark that splits most rows of data alike; "\\0" for a single column."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    data = [(number, line) for number, line in filled if any(map(str.isdigit, line))] or filled
    sample = [line for _, line in data[:: max(1, len(data) // 200)]]
    for separator in "\t;|, ":
        widths = Counter(len(_split([line], separator)[0][1]) for line in sample)
        split = sum(count for width, count in widths.items() if width > 1)
        if split * 2 < len(sample) or not split:
            continue
        numeric = [(number, line) for number, line in data if is_number(line.strip())]
        if separator in "\t;|" or len(numeric) < 0.9 * len(data) - 1 or not numeric:
            return separator
        # Rows such as "1,5" are one number or two, and only a header or a setting can tell.
        first, example = numeric[0]
        header = [line for number, line in filled if number < first][-1:]
        if header and len(_split(header, separator)[0][1]) == widths.most_common(1)[0][0]:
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


def _read_workbook(raw: bytes, path: Path, sheet: str | None, expected: Collection[str]) -> Cells:
    openpyxl = require("openpyxl", "xlsx", f"{path}: reading a workbook")
    sheets: dict[str, list[Row]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for page in book.worksheets:
                if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                    page.reset_dimensions()
                    sheets[page.title] = _sheet_rows(page.iter_rows(values_only=True), path)
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path}: not a readable workbook ({error}). Save it as .xlsx.") from None
    if sheet is not None and not sheets:
        raise InputError(f"{path}: no sheet named '{sheet}'. {suggest(sheet, book.sheetnames)}")
    names = {fold(name) for name in expected}

    def rank(rows: list[Row]) -> tuple[int, bool]:
        hits = max((len(names & set(map(fold, cells))) for _, cells in rows[:200]), default=0)
        return hits, sum(any(map(is_number, cells)) for _, cells in rows[:200]) > 20

    best = max(map(rank, sheets.values()), default=None)
    titles = [title for title, rows in sheets.items() if rows and rank(rows) == best]
    if not titles:
        raise InputError(f"{path}: the workbook is empty. Save or export it again.")
    if len(titles) > 1:
        raise InputError(f"{path}: several sheets could be meant: {listing(titles)}. Set `sheet`.")
    notes = [f"read from sheet '{titles[0]}'"] if len(book.sheetnames) > 1 else []
    rows = sheets[titles[0]]
    comments = [row for row in rows if row[1] and _COMMENT.match(row[1][0])]
    return Cells([row for row in rows if row not in comments], comments, "", notes)


def _sheet_rows(values: Iterable[tuple[object, ...]], path: Path) -> list[Row]:
    rows = []
    for number, row in enumerate(values, 1):
        _check_length(number, path)
        rows.append((number, [_cell_text(value) for value in row]))
    while rows and not any(rows[-1][1]):
        rows.pop()
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A typed 1.234 must never be taken for a thousand.
        return text + "0" if GROUPED_WITH_DOTS.fullmatch(text) else text
    return "" if value is None else str(value).strip(_INVISIBLE)

"""From an xlsx workbook to the rows of the sheet that is meant."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection
from functools import cache
from pathlib import Path

from planner.errors import InputError, listing, suggest
from planner.extras import require
from planner.files.tables.cells import COMMENT, INVISIBLE, Cells, Row, check_length, fold
from planner.files.tables.numbers import UNCALCULATED, is_number, number_text

#: The filled cells of a sheet, by row number and then by column from 0.
_Sheet = dict[int, dict[int, str]]

#: At most this many cells or rows, this far from the table, are strays and no part of it.
_STRAYS, _FAR_COLUMNS, _FAR_ROWS = 3, 5, 1000


def read_workbook(raw: bytes, path: Path, sheet: str | None, expected: Collection[str]) -> Cells:
    require("openpyxl", "xlsx", f"{path}: reading a workbook")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = _Book(raw, path)
            title, cells = _choose(book, sheet, {fold(name) for name in expected})
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(
            f"{path}: not a readable workbook ({error}). Save it as .xlsx, or unpack it if it is"
            " a zip file."
        ) from None
    notes = []
    if len(book.visible) > 1:
        hidden = [f"'{name}'" for name, shown in book.visible.items() if not shown]
        notes.append(f"read from sheet '{title}'" + f" (hidden: {listing(hidden)})" * bool(hidden))
    rows = _rows(cells, notes)
    comments = {number: row for number, row in rows if row and COMMENT.match(row[0])}
    rows = [row for row in rows if row[0] not in comments]
    return Cells(rows, list(comments.items()), "", notes, book.as_written.epoch.year == 1904)


def _choose(book: _Book, sheet: str | None, names: set[str]) -> tuple[str, _Sheet]:
    if sheet is not None and sheet not in book.visible:
        raise InputError(f"{book.path}: no sheet named '{sheet}'. {suggest(sheet, book.visible)}")

    def rank(title: str) -> tuple[int, bool]:
        head = [list(cells.values()) for cells in list(sheets[title].values())[:200]]
        hits = max((len(names & set(map(fold, cells))) for cells in head), default=0)
        values = [sum(is_number(c) or c == UNCALCULATED for c in cells) for cells in head]
        return hits, sum(map(bool, values)) > 20 or max(values, default=0) >= 24

    shown = [sheet] if sheet is not None else [t for t, visible in book.visible.items() if visible]
    sheets = {title: cells for title in shown if (cells := book.cells(title))}
    if sheet is None and not any(any(rank(title)) for title in sheets):
        for title in [title for title in book.visible if title not in shown]:
            sheets[title] = book.cells(title)  # what is shown holds no table
            if not any(rank(title)):
                del sheets[title]
    if not sheets:
        raise InputError(f"{book.path}: the workbook is empty. Save or export it again.")
    best = max(map(rank, sheets))
    titles = [title for title in sheets if rank(title) == best]
    if len(titles) > 1:
        raise InputError(
            f"{book.path}: several sheets could be meant: {listing(titles)}. Set `sheet`."
        )
    return titles[0], sheets[titles[0]]


class _Book:
    def __init__(self, raw: bytes, path: Path) -> None:
        from openpyxl import load_workbook

        self.raw, self.path = raw, path
        self._open = cache(lambda results: load_workbook(io.BytesIO(raw), True, data_only=results))
        self.as_written = self._open(results=False)
        self.visible = {p.title: p.sheet_state == "visible" for p in self.as_written.worksheets}

    def cells(self, title: str) -> _Sheet:
        page, found, formulas = self.as_written[title], {}, {}
        page.reset_dimensions()
        for number, row in enumerate(page.iter_rows(values_only=True), 1):
            check_length(number, self.path)
            if values := {c: value for c, value in enumerate(row) if value is not None}:
                found[number] = {c: _text(value) for c, value in values.items()}
                if columns := [c for c, value in values.items() if _is_formula(value)]:
                    formulas[number] = columns
        if formulas:
            self._put_results(title, found, formulas)
        filled = {n: {c: text for c, text in row.items() if text} for n, row in found.items()}
        return {number: row for number, row in filled.items() if row}

    def _put_results(self, title: str, found: _Sheet, formulas: dict[int, list[int]]) -> None:
        """A program that writes formulas stores no results for them, or 0 for every one."""
        page = self._open(results=True)[title]
        page.reset_dimensions()
        for number, row in enumerate(page.iter_rows(max_row=max(formulas)), 1):
            for c in formulas.get(number, ()):
                stored = row[c].value is not None or row[c].data_type == "str"
                found[number][c] = _text(row[c].value) if stored else UNCALCULATED
        places = [(number, c) for number, columns in formulas.items() for c in columns]
        if all(found[number][c] in ("0", "00:00:00") for number, c in places):
            settings = zipfile.ZipFile(io.BytesIO(self.raw)).read("xl/workbook.xml")
            if re.search(rb'fullCalcOnLoad="(1|true)"', settings):
                for number, c in places:
                    found[number][c] = UNCALCULATED


def _is_formula(value: object) -> bool:
    return value.startswith("=") if isinstance(value, str) else "Formula" in type(value).__name__


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1904 and value.month == 1:
        # A time of day from 24:00 on is stored as the first day after the epoch.
        epoch = datetime.datetime(1904, 1, 1)
        value -= epoch if value >= epoch else datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None else str(value).strip(INVISIBLE)


def _rows(cells: _Sheet, notes: list[str]) -> list[Row]:
    """The sheet's rows, without stray cells or the empty space that leads to them."""
    from openpyxl.utils import get_column_letter

    numbers = list(cells)
    for place in range(max(len(numbers) - _STRAYS, 1), len(numbers)):
        if numbers[place] - numbers[place - 1] > _FAR_ROWS:
            del numbers[place:]
            break
    counts = Counter(column for number in numbers for column in cells[number])
    few = min(_STRAYS, max(counts.values()) // 4)
    columns: list[int] = []
    for column in sorted(counts):
        gap = range(columns[-1] + 1 if columns else 0, column)
        if not (columns and len(gap) >= _FAR_COLUMNS and counts[column] <= few):
            columns += [*gap[:50], column]
    kept = set(columns)
    strays = [
        f"{get_column_letter(c + 1)}{number}"
        for number, row in cells.items()
        for c in row
        if c not in kept or number > numbers[-1]
    ]
    if strays:
        notes.append(f"passed over {listing(strays)}, far from the table")
    rows: list[Row] = []
    for number in numbers:
        blanks = range(rows[-1][0] + 1 if rows else 1, number)
        rows += [(blank, []) for blank in blanks[:_FAR_ROWS]]
        last = max(cells[number].keys() & kept, default=-1)
        rows.append((number, [cells[number].get(c, "") for c in columns if c <= last]))
    return rows

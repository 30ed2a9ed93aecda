"""A table that has been read: named columns of text, and numbers on request."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.errors import InputError, listing
from planner.files.tables.cells import Cells, fold, split_text
from planner.files.tables.formats.day_rows import days_into_rows, unfold_days
from planner.files.tables.formats.green_button import read_green_button
from planner.files.tables.formats.nem12 import is_nem, read_nem12
from planner.files.tables.formats.workbook import read_workbook
from planner.files.tables.layout import OTHER_UNIT, Kind, Layout, find_layout
from planner.files.tables.numbers import UNCALCULATED, decimal_shown_by, is_missing, to_number
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.text import decode, read_bytes
from planner.files.tables.unit_cells import take_units_off
from planner.files.tables.units import (
    MONEY,
    StatedUnit,
    unit_above,
    unit_in,
    unit_under_header,
    units_of_rows,
)
from planner.size_limits import MAX_TABLE_BYTES

_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(feed|entry)\b)")


def protect(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `read_table` takes the mark off again."""
    return "'" + text if _FORMULA_START.match(text) else text


def _unprotect(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", fold(name))


def _first_unit(headings: list[str]) -> str | None:
    return next(filter(None, (unit_in(heading, title=True) for heading in headings)), None)


@dataclass(frozen=True)
class Table:
    """`notes` collects each assumption made while reading, so that none is silent."""

    path: Path
    options: ReadOptions
    separator: str
    names: list[str]
    kinds: list[Kind]
    columns: list[tuple[str, ...]]
    row_numbers: list[int]
    passed_over: list[tuple[int, str]]
    notes: list[str]
    unit_rows: list[list[str]] = field(default_factory=list)
    lines_above: list[list[str]] = field(default_factory=list)
    units_from: str = "the units row"
    from_1904: bool = False
    #: Every row of a header that has several, with merged cells written out.
    header_rows: list[list[str]] = field(default_factory=list)
    #: The share of each column's values that the file itself calls estimated.
    estimated: dict[int, float] = field(default_factory=dict)
    #: How the columns were made from another layout, for messages.
    reshaped: str = ""
    #: Those notes that may well be wrong.
    warnings: list[str] = field(default_factory=list)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, row {self.row_numbers[row]}: {message}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.warnings.append(text)

    def headings(self, column: int) -> list[str]:
        """All that stands over the column, from the top down to its unit."""
        rows = [*(self.header_rows or [self.names]), *self.unit_rows]
        return list(dict.fromkeys(row[column] for row in rows if any(row[column : column + 1])))

    def label(self, column: int) -> str:
        """What `pick` knows the column by: its name, or else its headings, or else its number."""
        names = [self.names[column], " ".join(self.headings(column))]
        return next((name for name in names if self._matches(name) == [column]), str(column + 1))

    def _named(self, name: str) -> list[int]:
        exact = [c for c, each in enumerate(self.names) if each == name]
        return exact or [c for c, each in enumerate(self.names) if fold(each) == fold(name)]

    def _matches(self, name: str) -> list[int]:
        def spellings(column: int) -> set[str]:
            parts = [_letters(heading) for heading in self.headings(column)[-6:]]
            return {"".join(some) for n in range(6) for some in combinations(parts, n + 1)}

        columns = range(len(self.names))
        numbered = [c for c in columns if name == str(c + 1)]
        return (
            self._named(name) or numbered or [c for c in columns if _letters(name) in spellings(c)]
        )

    def find(self, name: str) -> int | None:
        """The column of this name, whatever its letter case and spacing."""
        return self._only(self._named(name), name, "Rename or remove one.")

    def pick(self, name: str) -> int | None:
        """As `find`, but also by the column's number, or by any of its headings in their order."""
        found = self._matches(name)
        labels = listing(f"'{self.label(column)}'" for column in found[:20]) * (len(found) > 1)
        return self._only(found, name, f"Set `column` to one of: {labels}.")

    def _only(self, columns: list[int], name: str, remedy: str) -> int | None:
        if len({(self.columns[c], *self.headings(c)) for c in columns}) > 1:
            raise InputError(
                f"{self.path}: columns {columns[0] + 1} and {columns[1] + 1} are both named"
                f" '{name}'. {remedy}"
            )
        return columns[0] if columns else None

    def require(self, name: str, *, loosely: bool = False) -> int:
        column = self.pick(name) if loosely else self.find(name)
        if column is None:
            guessed = any("`encoding`" in note for note in self.notes)
            names = list(map(self.label, range(len(self.names)))) if loosely else self.names
            raise InputError(
                f"{self.path}: no column '{name}' among {listing(names, 20)}"
                f"{f', as {self.reshaped}' * bool(self.reshaped)}. "
                f"Correct the name{', or set `encoding`, which had to be guessed' * guessed}."
            )
        return column

    def unit(self, column: int) -> StatedUnit | None:
        """The column's unit, from a units row, its header, a unit column or the lines above."""
        name = self.names[column]
        if symbol := unit_under_header(self.unit_rows, column):
            return StatedUnit(symbol, self.units_from)
        stacked = [row[column] for row in reversed(self.header_rows) if column < len(row)]
        if symbol := unit_in(name) or (None if MONEY.search(name) else _first_unit(stacked)):
            return StatedUnit(symbol, "the header")
        if self._unit_columns:
            # Of several, each follows its values, unless the first comes before any values.
            leads = "number" not in self.kinds[: min(self._unit_columns)]
            own = min(self._unit_columns, key=lambda c: ((c < column) != leads, abs(c - column)))
            symbol, *others = self._unit_columns[own]
            if others:
                raise InputError(
                    f"{self.path}: column '{self.names[own]}' gives both {symbol} and {others[0]}."
                    " Keep the rows of one unit."
                )
            return StatedUnit(symbol, f"column '{self.names[own]}'")
        symbol = unit_above(self.lines_above, name, column)
        return StatedUnit(symbol, "the lines above the table") if symbol else None

    @cached_property
    def _unit_columns(self) -> dict[int, list[str]]:
        texts = [c for c, kind in enumerate(self.kinds) if kind in ("text", "blank")]
        return {c: units for c in texts if (units := units_of_rows(self.names[c], self.columns[c]))}

    def in_order(self, rows: Indices) -> Table:
        """The table with only these rows, in this order."""
        places = rows.tolist()
        columns = [tuple(cells[row] for row in places) for cells in self.columns]
        return replace(self, columns=columns, row_numbers=[self.row_numbers[row] for row in places])

    def check_calculated(self, column: int) -> None:
        if UNCALCULATED in self.columns[column]:
            raise self.error(
                self.columns[column].index(UNCALCULATED),
                f"column '{self.names[column]}' holds a formula with no stored result. Open the"
                " workbook in a spreadsheet program and save it, or paste the values.",
            )

    def texts(self, column: int) -> list[str]:
        self.check_calculated(column)
        return [_unprotect(cell) for cell in self.columns[column]]

    def numbers(self, column: int, *, gaps: bool = False) -> Floats:
        """The column's values. An empty cell is NaN if `gaps` are allowed, and else an error."""
        self.check_calculated(column)
        cells = self.columns[column]
        decimal = self._decimal(column)
        values = {cell: to_number(cell, decimal) for cell in dict.fromkeys(cells)}
        for cell, value in values.items():
            if value is None and not (gaps and is_missing(cell)):
                what = (
                    "has no value" if is_missing(cell) else f"holds '{cell}', which is not a number"
                )
                marks = f" with '{decimal}' as its decimal mark" if decimal_shown_by(cell) else ""
                raise self.error(
                    cells.index(cell),
                    f"column '{self.names[column]}' {what}{marks}. Correct the cell.",
                )
        return np.array([values[cell] for cell in cells], dtype=float)

    @cached_property
    def _marks_shown(self) -> list[str | None]:
        return [
            next(filter(None, map(decimal_shown_by, cells)), None) if kind == "number" else None
            for cells, kind in zip(self.columns, self.kinds, strict=True)
        ]

    def _decimal(self, column: int) -> str:
        if shown := self.options.decimal or self._marks_shown[column]:
            return shown
        elsewhere = set(filter(None, self._marks_shown))
        if len(elsewhere) == 1:
            return elsewhere.pop()
        for row, cell in enumerate(self.columns[column]):
            dot, comma = to_number(cell, "."), to_number(cell, ",")
            if dot is None or comma is None or dot == comma:
                continue
            if "," in cell or self.separator == ";":
                raise self.error(
                    row,
                    f"'{cell}' in column '{self.names[column]}' could be {dot:g} or {comma:g}. "
                    'Set `decimal` to "." or ",".',
                )
            if self.separator != ",":
                self.note(f"'{cell}' was read as {dot:g}; set `decimal` if that is wrong")
            break
        return "."


def read_table(
    path: Path, options: ReadOptions | None = None, expected: Collection[str] = ()
) -> Table:
    """Read CSV, text, xlsx or a meter's file. Columns with no header are "1", "2" and so on."""
    options = options or ReadOptions()
    cells, layout = _read(path, options, expected)
    if layout.step_minutes is not None:
        options = options.model_copy(update={"step_minutes": layout.step_minutes})
    if not layout.data:
        raise InputError(f"{path}: found no rows of data. Check that this is the right file.")
    header = layout.header[1] if layout.header else [""] * len(layout.kinds)
    width = len(header)
    for number, row in layout.data:
        if any(row[width:]):
            raise InputError(
                f"{path}, row {number}: {len(row)} cells, but the table has {width} columns. "
                "Look for a stray separator or an unquoted decimal comma, or set `separator`."
            )
    padded = (row if len(row) == width else (row + [""] * width)[:width] for _, row in layout.data)
    blank: list[Kind] = ["blank"] * width
    return Table(
        path=path,
        options=options,
        separator=cells.separator,
        names=[_unprotect(name) or _unnamed(c, header) for c, name in enumerate(header)],
        kinds=(layout.kinds + blank)[:width],
        columns=list(zip(*padded, strict=True)),
        row_numbers=[number for number, _ in layout.data],
        passed_over=layout.passed_over,
        notes=cells.notes,
        unit_rows=layout.unit_rows,
        lines_above=layout.lines_above,
        units_from=layout.units_from,
        from_1904=cells.from_1904,
        header_rows=layout.header_rows,
        estimated=layout.estimated,
    )


def _read(path: Path, options: ReadOptions, expected: Collection[str]) -> tuple[Cells, Layout]:
    """The content tells the format, whatever the file is called."""
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or locked workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        cells = read_workbook(raw, path, options.sheet, expected)
    else:
        text, guessed = decode(raw, path, options.encoding, expected)
        notes = [f"not UTF-8, so read as {guessed}; set `encoding` if that is wrong"] * bool(
            guessed
        )
        if _XML_START.match(text):
            return Cells([], [], ",", notes), read_green_button(text, path, notes)
        cells = split_text(text, path, options, expected, notes)
    if is_nem(cells):
        return cells, read_nem12(cells, path)
    cells, units = take_units_off(cells)
    layout = find_layout(cells, expected)
    for number in [number for number, why in layout.passed_over if why == OTHER_UNIT][:1]:
        raise InputError(
            f"{path}: the file holds several tables, and the one at row {number} is in another"
            " unit than the first. Keep the tables of one unit."
        )
    if units:
        unit_rows = [[units.get(column, "") for column in range(max(units) + 1)], *layout.unit_rows]
        layout = replace(layout, unit_rows=unit_rows, units_from="the file")
    return cells, unfold_days(days_into_rows(layout, expected), path, cells.notes)


def _unnamed(column: int, header: list[str]) -> str:
    """A column is known by its number, unless another has that as its name."""
    return f"Unnamed {column + 1}" if str(column + 1) in header else str(column + 1)

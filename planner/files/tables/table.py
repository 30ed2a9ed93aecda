"""A table that has been read: named columns of text, and numbers on request."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import combinations
from pathlib import Path

import numpy as np

from dynamics.arrays import Floats, Indices
from planner.errors import InputError, listing
from planner.files.tables.cells import NUMBER, Row, fold
from planner.files.tables.layout import Headings
from planner.files.tables.numbers import UNCALCULATED, decimal_shown_by, is_missing, to_number
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.units import (
    MONEY,
    StatedUnit,
    only_unit,
    unit_above,
    unit_in,
    unit_under_header,
    units_of_rows,
)

_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")


def protect(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. `read_table` takes the mark off again."""
    return "'" + text if _FORMULA_START.match(text) else text


@lru_cache(maxsize=2)
def _values_of(cells: tuple[str, ...], decimal: str) -> dict[str, float | None]:
    """Kept, since reading a load goes over its column several times."""
    return {cell: to_number(cell, decimal) for cell in dict.fromkeys(cells)}


def unprotect(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", fold(name))


@dataclass(frozen=True)
class Table(Headings):
    """`notes` collects each assumption made while reading, so that none is silent."""

    path: Path
    options: ReadOptions
    names: list[str]
    columns: list[tuple[str, ...]]
    row_numbers: list[int]
    separator: str = ","
    notes: list[str] = field(default_factory=list)
    from_1904: bool = False
    #: How the columns were made from another layout, for messages.
    reshaped: str = ""
    #: Those notes that may well be wrong.
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, path: Path, options: ReadOptions, names: list[str], rows: list[Row]) -> Table:
        """Numbered rows of numbers, all as wide as the header, with nothing among them to guess."""
        columns = [tuple(row[c] for _, row in rows) for c in range(len(names))]
        return cls(path, options, names, columns, [n for n, _ in rows], kinds=[NUMBER] * len(names))

    def with_options(self, **changes: object) -> Table:
        return replace(self, options=self.options.model_copy(update=changes))

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, row {self.row_numbers[row]}: {message}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        self.note(text)
        if text not in self.warnings:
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

    def find_each(self, names: list[str]) -> dict[str, int]:
        """Those that have a column. Names that differ only in letter case each need their own."""
        found = {name: column for name in names if (column := self.find(name)) is not None}
        return {n: c for n, c in found.items() if self.names[c] == n or self.names[c] not in names}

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
        above = (unit_in(each, title=True) for each in stacked if not MONEY.search(name))
        if symbol := unit_in(name) or next(filter(None, above), None):
            return StatedUnit(symbol, "the header")
        if self._unit_columns:
            # Of several, each follows its values, unless the first comes before any values.
            leads = "number" not in self.kinds[: min(self._unit_columns)]
            own = min(self._unit_columns, key=lambda c: ((c < column) != leads, abs(c - column)))
            symbol = only_unit(self._unit_columns[own], self.names[own], self.path)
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
        return [unprotect(cell) for cell in self.columns[column]]

    def numbers(self, column: int | str, *, gaps: bool = False) -> Floats:
        """By the column's place or name. An empty cell is NaN with `gaps`, and else an error."""
        column = self.require(column) if isinstance(column, str) else column
        self.check_calculated(column)
        name, cells, decimal = self.names[column], self.columns[column], self._decimal(column)
        values = _values_of(cells, decimal)
        for cell, value in values.items():
            if value is None and not (gaps and is_missing(cell)):
                what = f"holds '{cell}', which is not a number"
                what += f" with '{decimal}' as its decimal mark" if decimal_shown_by(cell) else ""
                fault = f"column '{name}' {'has no value' if is_missing(cell) else what}"
                raise self.error(cells.index(cell), f"{fault}. Correct the cell.")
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

"""Our own tables, which a spreadsheet may have saved again in its own language's way."""

from __future__ import annotations

import io
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from planner.errors import InputError
from planner.files.tables.numbers import decimal_shown_by
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.reading import read_table
from planner.files.tables.table import Table
from planner.files.tables.text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd


def _decoded(path: Path, names: Collection[str]) -> tuple[str, str | None]:
    if not path.is_file():
        raise InputError(f"{path}: the file is missing. Restore it, or run again.")
    return decode(read_bytes(path, path.stat().st_size), path, expected=names)


def read_saved_table(path: Path, expected: Collection[str], names: Collection[str]) -> Table:
    """`expected` are some of its columns, and `names` any words that its header may hold."""
    table = read_table(path, ReadOptions(encoding=_decoded(path, names)[1]), expected)
    cells = {cell for column in table.columns for cell in column}
    if any(map(decimal_shown_by, cells)):
        return table
    # We group no thousands, so the mark in a cell such as 1,234 or 1.234 is the decimal one.
    comma = table.separator != "," and any("," in cell for cell in cells)
    return table.with_options(decimal="," if comma else ".")


def read_saved_frame(path: Path, names: Collection[str] = ()) -> pd.DataFrame:
    """A table that is too long, or has too much text, for `read_saved_table`."""
    import pandas as pd

    text, _ = _decoded(path, names)
    try:
        separator = max(",;\t", key=text.partition("\n")[0].count)
        frames = [
            pd.read_csv(io.StringIO(text), sep=separator, decimal=mark).dropna(how="all")
            for mark in ("." if separator == "," else ".,")
        ]
    except ValueError as error:
        raise InputError(f"{path}: cannot be read ({error}). Restore it, or run again.") from None
    return max(frames, key=lambda frame: frame.select_dtypes("number").shape[1])

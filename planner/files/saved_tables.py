"""Our own tables, which a spreadsheet may have saved again in its own language's way."""

from __future__ import annotations

import codecs
import io
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from planner.errors import InputError
from planner.files.tables.numbers import decimal_shown_by
from planner.files.tables.read_options import ReadOptions
from planner.files.tables.reading import read_table
from planner.files.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

#: What Excel's plain "CSV" means on Windows in each region, and on an older Mac.
_CODE_PAGES = (
    *(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp874", "cp932", "cp936", "cp949", "cp950", "cp850", "cp437", "mac_roman"),
)


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Restore it, or run again."
        ) from None


def _encoding(raw: bytes, names: Collection[str]) -> str:
    """The encoding in which the most of the names that were written can be read again."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"

    def score(encoding: str) -> int:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            return -1
        return sum(name in text for name in names if not name.isascii())

    return max(("utf-8-sig", *_CODE_PAGES), key=score) if not raw.isascii() else "utf-8"


def read_saved_table(path: Path, expected: Collection[str], names: Collection[str]) -> Table:
    """`expected` are some of its columns, and `names` any words that its header may hold."""
    options = ReadOptions(encoding=_encoding(_content(path), names))
    table = read_table(path, options, expected)
    cells = {cell for column in table.columns for cell in column}
    if any(map(decimal_shown_by, cells)):
        return table
    # We group no thousands, so the mark in a cell such as 1,234 or 1.234 is the decimal one.
    comma = table.separator != "," and any("," in cell for cell in cells)
    return table.with_options(decimal="," if comma else ".")


def read_saved_frame(path: Path, names: Collection[str] = ()) -> pd.DataFrame:
    """A table that is too long, or has too much text, for `read_saved_table`."""
    import pandas as pd

    raw = _content(path)
    try:
        text = raw.decode(_encoding(raw, names))
        separator = max(",;\t", key=text.partition("\n")[0].count)
        frames = [
            pd.read_csv(io.StringIO(text), sep=separator, decimal=mark).dropna(how="all")
            for mark in ("." if separator == "," else ".,")
        ]
    except ValueError as error:
        raise InputError(f"{path}: cannot be read ({error}). Restore it, or run again.") from None
    return max(frames, key=lambda frame: frame.select_dtypes("number").shape[1])

"""Numbers in either convention for the decimal mark."""

from __future__ import annotations

import math
import re

_MISSING = {"", "-", "--", "–", "?", "na", "n/a", "n/e", "n.a.", "nan", "null", "none", "#n/a"}
_CURRENCY = "$€£¥₹"
_FIXES = str.maketrans("−’\xa0\u202f\u2009０１２３４５６７８９．，－", "-'   0123456789.,-")

_GROUPED_WITH_DOTS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")

#: Stands for a workbook's formula that has no stored result.
UNCALCULATED = "=(formula)"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?%?")


_CONVENTIONS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def _bare(cell: str) -> str:
    """The cell without what spreadsheets put around a number."""
    text = cell.translate(_FIXES).removeprefix("=").strip("'\"")
    for symbol in _CURRENCY:
        text = text.replace(symbol, "")
    text = text.strip().replace(" %", "%")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is no such number."""
    pattern = _CONVENTIONS[decimal]
    found = pattern.fullmatch(cell) or pattern.fullmatch(_bare(cell))
    if found is None:
        return None
    text = found[0]
    digits = text.replace("," if decimal == "." else ".", "").replace(" ", "").replace("'", "")
    digits = digits.replace(",", ".")
    value = float(digits[:-1]) / 100 if digits.endswith("%") else float(digits)
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def number_text(value: float) -> str:
    """A number as a cell that can be read in only one way: 1.234 must not pass for a thousand."""
    text = str(int(value)) if value.is_integer() else repr(value)
    return text + "0" if _GROUPED_WITH_DOTS.fullmatch(text) else text


def decimal_shown_by(cell: str) -> str | None:
    """The decimal mark, if this cell is a number under only one."""
    if "." not in cell and "," not in cell:
        return None
    fitting = [mark for mark in _CONVENTIONS if to_number(cell, mark) is not None]
    return fitting[0] if len(fitting) == 1 else None

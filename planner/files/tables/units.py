"""The unit that a table states for a column, wherever it does so."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from planner.errors import InputError
from planner.files.tables.numbers import is_number

#: The kW in each unit of power, and the kWh in each unit of energy.
POWER_KW = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
ENERGY_KWH = {f"{symbol}h": size for symbol, size in POWER_KW.items()} | {
    f"{prefix}J": 1000**n / 3.6e6 for n, prefix in enumerate(("", "k", "M", "G"))
}
_OTHERS = [p + base for p in ("", "k", "M") for base in ("VA", "VAh", "var", "varh")]
#: A utility exports gas and water in the same layout as electricity.
_OTHERS += ["therm", "therms", "ccf", "m3", "kBtu", "MMBtu", "gallons"]
_SYMBOLS = {symbol.casefold(): symbol for symbol in (*POWER_KW, *ENERGY_KWH, *_OTHERS)}
_SPELLINGS = [
    (re.compile(pattern), symbol)
    for pattern, symbol in (
        (r"kilo[- ]?watts?|квт|千瓦", "kw"),
        (r"mega[- ]?watts?|мвт", "mw"),
        (r"(?<!\w)([kmg]) (?=wh?\b|var?h?\b)", r"\1"),
        (r"\bwatts?|\bвт", "w"),
        (r"(?<![a-z])([kmg]?w)[-·⋅*. ]?(?:hours?|hrs?|stunden?|heures?|h|ч|时)(?!\w)", r"\1h"),
        (r"(?<![a-z])([kmg]?w)h ?(?:/|per) ?(?:hour|hr|h)\b", r"\1"),
        (r"(?<=wh) ?(?:/|per) ?(?:\d+[- ]?min\w*|interval|period|step|hh|half[- ]?hour)", ""),
    )
]
_LETTER = "[a-zß-ɏа-я]"  # of the scripts that put spaces between words
_TOKEN = re.compile(rf"(?<!{_LETTER})({'|'.join(_SYMBOLS)})(?!{_LETTER})")
#: A number that is a label or a year, and so no rating.
_NUMBERING = re.compile(r"(\b(meter|channel|register|phase|tariff?|no\.?) ?\d+|\b20[0-4]\d) $")
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
MONEY = re.compile(r"price|costs?(?![a-z])|preis|prix|[$€£¥]", re.IGNORECASE)
_PER = re.compile(r"(\bper|(\b(c|ct|p|g|kg|t|eur|usd|gbp|aud|chf|cents?|co2)|wh|¢) ?/) ?$")
_POWER_WORD = re.compile(r"power|load|demand|output|leistung|puissance|energy|\bin\b|^p\b|/")
_LABEL = re.compile(
    r"\W*((\w+ )?units?( of measure(ment)?)?|uom|\w*einheit|unité|unidad|unità|eenheid|enhet)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class StatedUnit:
    """`symbol` is spelt as in `POWER_KW` or `ENERGY_KWH`, or is another unit such as "%"."""

    symbol: str
    #: Such as "the header", to follow "according to".
    where: str


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[kKMG][wW]|Wh)", " ", text).replace("_", " ").casefold()
    for pattern, symbol in _SPELLINGS:
        text = pattern.sub(symbol, text)
    return text


def as_unit(cell: str) -> str | None:
    """The symbol, if the cell holds a unit of power or energy and nothing else."""
    return _SYMBOLS.get(_plain(cell).strip("()[]{} .:'\"").removeprefix("in "))


def unit_in(text: str, *, title: bool = False) -> str | None:
    """The one unit in a name or a title. A rating ("4 kW array") or a rate ("$/kWh") is none."""
    if whole := as_unit(text):
        return whole
    for inside in reversed(_BRACKETS.findall(text)):
        if symbol := as_unit(inside):
            return symbol
    plain, found = _plain(text), set()
    for token in _TOKEN.finditer(plain):
        before, after = plain[: token.start()], plain[token.end() :]
        rate = re.match(r" ?(/|per\b)", after) or _PER.search(before)
        # A column's name may end in a number and its unit, as "Meter 2 kWh" does.
        numbered = (not title and not after and before.endswith(" ")) or _NUMBERING.search(before)
        rating = re.search(r"(?<![a-z\d])\d[\d.,]*[- ]?$", before) and not numbered
        # A lone letter is as likely to name a wing of the building.
        vague = token[1] in ("w", "j", "va", "var") and (after or not _POWER_WORD.search(before))
        vague = vague or token[1] in ("m3", "therm")
        if not (rate or vague or rating or MONEY.search(plain)):
            found.add(_SYMBOLS[token[1]])
    return found.pop() if len(found) == 1 else None


def unit_under_header(unit_rows: Sequence[list[str]], column: int) -> str | None:
    cells = [row[column].strip("()[]-=_:+ ") for row in unit_rows if column < len(row)]
    stated = [cell for cell in cells if cell]
    return next(filter(None, map(unit_in, stated)), stated[0] if stated else None)


def units_of_rows(name: str, cells: Sequence[str]) -> list[str]:
    """The units that a column of text gives to its rows, or none if it is no such column."""
    texts = [cell for cell in dict.fromkeys(cells) if cell]
    if len(texts) > 8:
        return []
    found = [unit_in(text) for text in texts]
    if all(found) or (any(found) and _LABEL.match(name)):
        return list(dict.fromkeys(unit or text for unit, text in zip(found, texts, strict=True)))
    return []


def only_unit(symbols: list[str], name: str, path: Path) -> str:
    """Of the `units_of_rows` of the column `name`."""
    if len(symbols) > 1:
        raise InputError(
            f"{path}: column '{name}' gives both {symbols[0]} and {symbols[1]}. Keep the rows of"
            " one unit."
        )
    return symbols[0]


def unit_above(lines: Sequence[list[str]], name: str, column: int) -> str | None:
    """What the lines above a table say. A line labelled "Unit" counts before a title."""
    labelled: set[str | None] = set()
    titled: set[str | None] = set()
    for above, cells in pairwise([[], *([] if MONEY.search(name) else lines)]):
        under = [as_unit(c) for label, c in zip(above, cells, strict=False) if _LABEL.match(label)]
        filled = [cell for cell in cells if cell]
        alone = [unit for cell in filled if (unit := as_unit(cell))]
        if len(alone) > 1 or (alone and not cells[0] and len(cells) > column):
            labelled.add(as_unit(cells[column]) if column < len(cells) else None)
        elif any(under):
            labelled.update(under)
        elif labels := [n for n, cell in enumerate(filled) if _LABEL.match(cell)]:
            rest = _LABEL.sub("", " ".join(filled[labels[0] : labels[0] + 2]), count=1)
            labelled.add(unit_in(rest.strip(" :=")))
        elif not any(map(is_number, filled)) and not re.search(r"[:=] ?[\d., ]+$", "".join(cells)):
            titled.add(unit_in(" ".join(filled), title=True))
    found = (labelled - {None}) or (titled - {None})
    return found.pop() if len(found) == 1 else None

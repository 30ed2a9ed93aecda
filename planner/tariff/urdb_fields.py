"""The fields of a URDB file under the names of its API, however the file spells them."""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from planner.errors import InputError, listing
from planner.files.tables.numbers import to_number
from planner.files.tables.text import one_line, read_text
from planner.size_limits import MAX_CASE_BYTES
from planner.spec import MAX_PRICE

#: The bulk download has names of its own.
API_NAMES = {
    "ratename": "name",
    "utilityname": "utility",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "coincidentsched": "coincidentrateschedule",
    "coincidentrateunits": "coincidentrateunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
}
#: How the bulk download's database may wrap a number.
_WRAPPERS = ("$numberInt", "$numberLong", "$numberDouble", "$numberDecimal")


@dataclass(frozen=True)
class Entry:
    """A value, or None if it is absent. `place` names it as the file does. Warnings are shared."""

    path: Path
    place: str
    value: Any
    warnings: list[str] = field(default_factory=list)

    def at(self, step: str, value: Any) -> Entry:
        return Entry(self.path, (self.place + step).removeprefix("."), value, self.warnings)

    def _about(self, message: str) -> str:
        return ": ".join(filter(None, (str(self.path), self.place, message)))

    def error(self, message: str) -> InputError:
        return InputError(self._about(message))

    def warn(self, message: str) -> None:
        self.warnings.append(self._about(message))

    @property
    def text(self) -> str:
        return shown(self.value)

    @property
    def words(self) -> str:
        """The text for comparing, without letter case or spaces."""
        return "".join(self.text.casefold().split())

    @property
    def is_zero(self) -> bool:
        """Whether it holds nothing but zeros, blanks and false."""
        return _is_zero(self.value)

    def number(self, most: float = MAX_PRICE) -> float:
        """0 if it is absent."""
        value = 0.0 if self.value is None else self.value
        if isinstance(value, str) and "%" not in value:
            dot, comma = (to_number(value.strip(), mark) for mark in ".,")
            if "," in value and dot is not None and comma is not None:
                raise self.error(f"'{self.text}' could be {dot:g} or {comma:g}. Remove the comma.")
            value = comma if dot is None else dot
        if not isinstance(value, float) or math.isnan(value):
            raise self.error(f"'{self.text}' is not a number. Write one such as 0.12.")
        if abs(value) > most:
            raise self.error(f"{value:g} is beyond ±{most:g}. Check the value and its unit.")
        return value

    def items(self, of: str, count: int | None = None) -> list[Entry]:
        if not isinstance(self.value, list):
            raise self.error(f"must be a list of {of}, not '{self.text}'. Put them in [ ].")
        if count not in (None, len(self.value)):
            raise self.error(f"has {len(self.value)} {of}. Give {count}.")
        return [self.at(f"[{n}]", each) for n, each in enumerate(self.value)]

    def fields(self, example: str) -> Fields:
        if not isinstance(self.value, dict):
            raise self.error(f"must be an object such as {example}, not '{self.text}'.")
        found = Fields(self)
        for key, value in self.value.items():
            if value is None or value == [] or (isinstance(value, str) and not value.strip()):
                continue
            name = re.sub(r"[\W_]", "", key.casefold())
            entry = self.at(f".{shown(key)}", value)
            first = found.setdefault(API_NAMES.get(name, name), entry)
            if first is not entry and first.value != value:
                raise entry.error(f"is the same field as {first.place}, but differs. Remove one.")
        return found


class Fields(dict[str, Entry]):
    """The entries of an object. A null or a blank counts as absent."""

    def __init__(self, whole: Entry) -> None:
        super().__init__()
        self.whole = whole

    def __missing__(self, name: str) -> Entry:
        return self.whole.at(f".{name}", None)


def shown(value: Any, most: int = 80) -> str:
    """A value from the file, as one short and printable line."""
    if value is None or isinstance(value, float):
        return "" if value is None else f"{value:.12g}"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = one_line(text[: 4 * most])
    return text if len(text) <= most else text[: most - 3] + "..."


def _is_zero(value: Any) -> bool:
    if isinstance(value, dict):
        # A tier's end and unit charge nothing.
        value = [each for key, each in value.items() if key.casefold() not in ("max", "unit")]
    if isinstance(value, list):
        return all(map(_is_zero, value))
    if isinstance(value, str):
        return value.strip().casefold() in ("", "false") or to_number(value.strip(), ".") == 0
    return not value


def read_fields(path: Path, warnings: list[str]) -> Fields:
    """The one tariff in an answer of the API, in a list, or standing alone."""
    entry = Entry(path, "", _read_json(path, warnings), warnings)
    example = '{"energyratestructure": ...}'
    if isinstance(entry.value, dict):
        fields = entry.fields(example)
        if "error" in fields or "errors" in fields:
            said = fields.get("error", fields["errors"]).text
            raise entry.error(f"this is an error from the API: {said}. Download the tariff again.")
        if not any(key.casefold() == "items" for key in entry.value):
            return fields
        entry = fields["items"]
    if not isinstance(entry.value, list | None):
        return entry.fields(example)
    tariffs = entry.items("tariffs") if entry.value else []
    if not tariffs:
        raise entry.error("holds no tariff. Check the label that was asked for.")
    if len(tariffs) > 1:
        names = listing(_title(each.fields(example)) for each in tariffs)
        raise entry.error(
            f"holds {len(tariffs):,} tariffs: {names}. Keep one, or download it alone with"
            " getpage=LABEL."
        )
    return Entry(path, "", tariffs[0].value, warnings).fields(example)


def _title(fields: Fields) -> str:
    label = f" ({fields['label'].text})" * ("label" in fields)
    return f"'{fields['name'].text or 'no name'}'{label}"


def _read_json(path: Path, warnings: list[str]) -> Any:
    def as_object(pairs: list[tuple[str, Any]]) -> Any:
        if len(pairs) == 1 and pairs[0][0] in _WRAPPERS:
            return pairs[0][1]
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                raise InputError(f"{path}: {shown(key)}: is given twice, and differs. Remove one.")
        return found

    text = read_text(path, MAX_CASE_BYTES, warnings)
    try:
        return json.loads(text, object_pairs_hook=as_object, parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}."
            f" {_json_remedy(text, error)}"
        ) from None


def _json_remedy(text: str, error: json.JSONDecodeError) -> str:
    before, rest = text[: error.pos].rstrip(), text[error.pos :].strip()
    if rest.startswith(("```", "//", "/*", "#")) and "{" in text:
        return "Remove comments and lines of backticks."
    if not before:
        return "`tariff` names a JSON file from URDB. For a table of prices use `import_price`."
    if error.msg == "Extra data":
        return "Keep one tariff in the file, and nothing after it."
    if not rest or error.msg.startswith("Unterminated"):
        return "The file is cut short. Download it again."
    if rest[0] in "“”‘’'":
        return 'Use straight double quotation marks (").'
    if re.match(r",\s*[\]}]", before[-1] + rest) or re.match(r",\s*[\]}]", rest):
        return "Remove the comma before the closing bracket."
    return "Check the commas and brackets there, and write decimals with a point."

"""The case file as text and raw tables, with overrides, and messages that point into it."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from planner.errors import InputError, listing, suggest
from planner.files.tables.text import read_text
from planner.size_limits import MAX_CASE_BYTES

Place = tuple[str | int, ...]
Overrides = Mapping[str, Any] | Iterable[str]

EXAMPLES_FOLDER = Path(__file__).parent.parent / "examples"

_MOST_KEY_PARTS = 32
# Each string or comment. One that is never closed matches too, so that no text is scanned twice.
_TEXT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
#: By what a line that is not TOML holds.
_TOML_REMEDIES = {
    r"^\s*```": "Remove the lines of backticks.",
    "[“”‘’]": 'Use straight quotation marks (").',
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"\\": "Write paths with / instead of \\.",
    "": "Text needs quotation marks, and each key may appear once.",
}


def example_names() -> list[str]:
    """The bundled cases."""
    return sorted(path.parent.name for path in EXAMPLES_FOLDER.glob("*/case.toml"))


def locate_case(case: str | Path) -> Path:
    """The file that a path, a folder or an example's name stands for."""
    path = Path(case)
    for candidate in (path, path / "case.toml"):
        if candidate.is_file():
            return candidate
    if str(case) in example_names():
        return EXAMPLES_FOLDER / case / "case.toml"
    found = "this folder has no case.toml" if path.is_dir() else "no such file, folder or example"
    raise InputError(f"{case}: {found}. The examples are {listing(example_names())}.")


def read_toml(text: str) -> dict[str, Any]:
    """Raises `ValueError`. tomllib's time and memory grow with the square of a key's parts."""
    bare = _TEXT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for run in re.finditer(rf"[^=,\n]{{{_MOST_KEY_PARTS},}}", bare):
        if run[0].count(".") >= _MOST_KEY_PARTS:
            line = bare.count("\n", 0, run.start()) + 1
            raise ValueError(f"a key has more than {_MOST_KEY_PARTS} parts (at line {line})")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None


def parse_value(text: str) -> Any:
    """A value as TOML would read it; a bare word is text."""
    try:
        return read_toml(f"value = {text}")["value"]
    except ValueError:
        return float(text) if re.fullmatch(r"\s*-?\.\d+\s*", text) else text.strip()


def parse_overrides(overrides: Overrides) -> dict[str, Any]:
    if isinstance(overrides, Mapping):
        return dict(overrides)
    parsed = {}
    for setting in [overrides] if isinstance(overrides, str) else overrides:
        # A name may hold "=", and so may a table, a list or a quoted text.
        opening = re.match(r"(.*?)(=)(\s*[{\[\"'].*[}\]\"']\s*)$", setting, re.DOTALL)
        key, equals, value = opening.groups() if opening else setting.rpartition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: expected KEY=VALUE, such as limits.qss_hz=0.1.")
        parsed[key.strip()] = parse_value(value)
    return parsed


@dataclass
class Source:
    path: Path
    text: str
    tables: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    #: Places whose value came from somewhere other than the case file.
    origins: dict[Place, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> Source:
        warnings: list[str] = []
        text = read_text(path, MAX_CASE_BYTES, warnings)
        # Text pasted from a web page is often indented with no-break spaces.
        text = re.sub(r"(?m)^[ \t\xa0]+|\xa0(?==)|(?<==)\xa0", " ", text)
        try:
            tables = read_toml(text)
        except ValueError as error:
            remedy = _toml_remedy(text, error)
            raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from None
        return cls(path, text, tables, warnings)

    def override(self, key: str, value: Any) -> None:
        """Set a dotted key. An item of a list is reached by its name, which may hold dots."""
        if key.count(".") >= _MOST_KEY_PARTS:
            raise InputError(f"--set {key[:40]}...: no key has so many parts. Check the dots.")
        node: Any = self.tables
        place: Place = ()
        rest = key
        while True:
            if isinstance(node, list):
                names = {name: n for n, item in enumerate(node) for name in _item_names(item)}
                fitting = [name for name in names if rest.startswith(f"{name}.")]
                if not fitting:
                    word = rest.split(".")[0]
                    raise InputError(
                        f"--set {key}: expected {place[-1]}.NAME.KEY with a known name, not "
                        f"'{rest}'. {suggest(word, names)}"
                    )
                name = max(fitting, key=len)
                node, place, rest = node[names[name]], (*place, names[name]), rest[len(name) + 1 :]
            if not isinstance(node, dict):
                raise InputError(f"--set {key}: '{place[-1]}' is a value, and has no '{rest}'.")
            head, dot, rest = (rest, "", "") if rest in node else rest.partition(".")
            place = (*place, head)
            if not dot or head not in node:
                self.origins[place] = f"{self.path}, --set {key}"
            if not dot:
                node[head] = value
                return
            node = node.setdefault(head, {})

    def error(self, place: Place, message: str) -> InputError:
        return InputError(self.describe(place, message))

    def describe(self, place: Place, message: str) -> str:
        """The message behind the origin of the key, or else of the table that should hold it."""
        prefixes = [place[:length] for length in range(len(place), 0, -1)]
        known = (of[each] for of in (self.origins, self._lines) for each in prefixes if each in of)
        return f"{next(known, self.path)}: {self._dotted(place)}: {message}"

    def _dotted(self, place: Place) -> str:
        node: Any = self.tables
        parts = []
        for part in place:
            try:
                node = node[part]
            except (KeyError, IndexError, TypeError):
                node = None
            parts.append(part if isinstance(part, str) else [*_item_names(node), str(part + 1)][0])
        return ".".join(parts)

    @cached_property
    def _lines(self) -> dict[Place, str]:
        counts: dict[Place, int] = {}
        table: Place = ()
        key: Place = ()
        lines: dict[Place, str] = {}
        # No key is longer than this, and the patterns below are slow on a long run of spaces.
        for number, line in enumerate((each[:250] for each in self.text.split("\n")), 1):
            if header := re.match(r"\s*(\[\[?)([^\]\[,]+)\]\]?\s*(#|$)", line):
                key = table = tuple(part.strip(" \"'") for part in header[2].split("."))
                listed = header[1] == "[["
            elif assigned := re.match(r"\s*[\"']?([^#={\"']+?)[\"']?\s*=", line):
                key, listed = (*table, assigned[1]), False
            elif not (listed := line.lstrip().startswith("{")):
                continue
            found = key
            if listed:
                counts[key] = counts.get(key, -1) + 1
                found = (*key, counts[key])
                table = found if header else table
            lines.setdefault(found, f"{self.path}, line {number}")
        return lines


def _item_names(item: Any) -> list[str]:
    """Its own name or else its kind, and for a branch its two buses."""
    if not isinstance(item, dict):
        return []
    ends = [f"{item['from']}-{item['to']}"] if "from" in item and "to" in item else []
    return [name for name in (str(item.get("name") or item.get("kind", "")), *ends) if name]


def _toml_remedy(text: str, error: Exception) -> str:
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if not isinstance(error, tomllib.TOMLDecodeError):
        return "No case needs that, so remove it."
    return next(remedy for sign, remedy in _TOML_REMEDIES.items() if re.search(sign, line))

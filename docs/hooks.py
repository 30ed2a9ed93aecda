"""A MkDocs hook that fills the API reference from each package's `__all__`."""

import importlib
import re
from typing import Any


def _entries(marker: re.Match[str]) -> str:
    package = importlib.import_module(marker[1])
    entries = []
    for name in sorted(package.__all__, key=str.swapcase):  # functions first
        value = getattr(package, name)
        # `validation` loads its names on first use, so mkdocstrings must be told where each lives.
        module = getattr(value, "__module__", package.__name__)
        # A dataclass's signature already shows its fields.
        hidden = ["!^_", *(f"!^{field}$" for field in getattr(value, "__dataclass_fields__", ()))]
        entries.append(f"::: {module}.{name}\n    options:\n      filters: {hidden}")
    return "\n\n".join(entries)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- public names of (\w+) -->", _entries, markdown)

"""A MkDocs hook that fills the API reference from each package's `__all__`."""

import importlib
import re
from typing import Any


def _entries(marker: re.Match[str]) -> str:
    package = importlib.import_module(marker[1])
    entries = []
    for name in package.__all__:
        # `validation` loads its names on first use, so mkdocstrings must be told where each lives.
        module = getattr(getattr(package, name), "__module__", package.__name__)
        entries.append(f"::: {module}.{name}")
    return "\n\n".join(entries)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- public names of (\w+) -->", _entries, markdown)

"""The names that a network gives its elements, made fit for a case."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

from planner.files.tables.cells import fold
from planner.files.tables.text import one_line

_LONGEST = 180


def as_text(name: Any) -> str:
    """Empty if there is none. It never starts as a spreadsheet's formula or a comment does."""
    if isinstance(name, Real):
        return f"{name:.15g}" if math.isfinite(name) else ""
    return one_line(name).lstrip("=+-@# ")[:_LONGEST].strip() if isinstance(name, str) else ""


def distinct(
    given: Sequence[tuple[Any, str]], taken: Collection[str] = (), endings: Collection[str] = ()
) -> list[str]:
    """From each element's own name and its place, such as "sgen3", which no two share.

    One with no name goes by its place. The place is added to a name that is not the only one, or
    that has one of the `endings`.
    """
    own = [(as_text(name), place) for name, place in given]
    names = [name if fold(name) else place for name, place in own]
    reserved = tuple(map(fold, endings))
    while True:
        uses = Counter(map(fold, [*names, *taken]))
        unfit = [
            n
            for n, name in enumerate(names)
            if fold(own[n][0]) and (uses[fold(name)] > 1 or fold(name).endswith(reserved))
        ]
        if not unfit:
            return names
        for n in unfit:
            names[n] += f" ({own[n][1]})"

"""Hours with no verdict either way. They never count as secure.

Such an hour's reason starts with `NOT_VERIFIED`. If no other hour fails, the line is "Not proven".
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from dynamics.arrays import Indices
from dynamics.events.verdict import Reason, names_in

NOT_VERIFIED = "not verified: "
OUT_OF_TIME = f"{NOT_VERIFIED}the time limit ran out"
NO_TIE = (
    f"{NOT_VERIFIED}the site has no grid to lose. Run `verify` with --event trip, which loses each"
    " running unit instead"
)
BLOCK = 200


def is_past(deadline: float | None) -> bool:
    """`deadline` is a value of `time.monotonic()`, or None for no limit."""
    return deadline is not None and time.monotonic() >= deadline


def blocks(count: int, deadline: float | None, size: int | None = None) -> Iterator[Indices]:
    """The rows in blocks, until the deadline has passed. The first block is always given.

    With no deadline and no `size`, there is one block.
    """
    size = size or (max(count, 1) if deadline is None else BLOCK)
    for start in range(0, count, size):
        if start and is_past(deadline):
            return
        yield np.arange(start, min(start + size, count))


def behind(prefix: str, reason: str) -> str:
    """The reason with words put before it, which do not hide that it is no verdict."""
    mark = NOT_VERIFIED * reason.startswith(NOT_VERIFIED)
    return Reason(f"{mark}{prefix}{reason.removeprefix(mark)}", *names_in(reason))

"""The clock and the voice of a planning run."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

#: Receives one line about what is being done now.
Progress = Callable[[str], None]


class OutOfTimeError(Exception):
    """The time limit passed. Whoever holds the best plan so far catches this."""


class Watch:
    def __init__(self, time_limit_s: float | None = None, progress: Progress | None = None) -> None:
        self._start = time.monotonic()
        self._limit_s = math.inf if time_limit_s is None else time_limit_s
        self._progress = progress

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._start

    def remaining_s(self) -> float:
        """The time left; raises `OutOfTimeError` if there is none."""
        if (left_s := self._limit_s - self.elapsed_s) <= 0:
            raise OutOfTimeError
        return left_s

    def say(self, text: str) -> None:
        if self._progress:
            self._progress(text)

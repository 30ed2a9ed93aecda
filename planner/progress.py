"""The time limit and the progress messages of a planning run."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from planner.errors import NoPlanError

#: Receives one line about what is being done now.
Progress = Callable[[str], None]


class OutOfTimeError(NoPlanError):
    """The time limit passed. Whoever holds the best plan so far catches this."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The time limit passed before any plan was found. Raise --time-limit, or plan on "
            "fewer representative days."
        )


class Watch:
    def __init__(self, time_limit_s: float | None = None, progress: Progress | None = None) -> None:
        self._start, self._progress = time.monotonic(), progress
        #: A value of `time.monotonic()`, or None for no limit.
        self.deadline = None if time_limit_s is None else self._start + time_limit_s
        #: The watch of the whole run, if this is a `share` of it.
        self.whole = self

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._start

    @property
    def is_over(self) -> bool:
        return self._left_s <= 0

    @property
    def _left_s(self) -> float:
        return math.inf if self.deadline is None else self.deadline - time.monotonic()

    def remaining_s(self) -> float:
        """The time left; raises `OutOfTimeError` if there is none."""
        if (left_s := self._left_s) <= 0:
            raise OutOfTimeError
        return left_s

    def share(self, share: float, most_s: float = math.inf) -> Watch:
        """For a step that may take this share of the time that is left, and at most `most_s`."""
        limit_s = min(share * self._left_s, most_s)
        if limit_s == math.inf:
            return self
        part = Watch(limit_s, self._progress)
        part.whole = self.whole
        return part

    def silent(self) -> Watch:
        return Watch(None if self.deadline is None else self._left_s)

    def say(self, text: str) -> None:
        if self._progress:
            self._progress(text)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the same deadline by the time of day, and says nothing."""
        return _watch_until, (time.time() + self._left_s,)


def _watch_until(time_of_day: float) -> Watch:
    return Watch(None if time_of_day == math.inf else time_of_day - time.time())

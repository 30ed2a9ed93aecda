"""Settings that resolve what a table leaves open."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from planner.spec import Spec, Whole

#: Which end of its interval a time is.
Mark = Literal["start", "end"]


class ReadOptions(Spec):
    """Each is needed only when a message asks for it."""

    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    time_column: str | None = None
    time_marks: Mark | None = None
    step_minutes: Whole | None = Field(default=None, ge=1, le=60)
    fill_gaps: Literal["interpolate", "previous-day", "zero"] | None = None

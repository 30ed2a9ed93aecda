"""Settings that resolve what a table leaves open."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

#: Which end of its interval a time is.
Mark = Literal["start", "end"]


class ReadOptions(BaseModel):
    """Each is needed only when a message asks for it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    time_column: str | None = None
    time_marks: Mark | None = None
    step_minutes: int | None = Field(default=None, ge=1, le=60)
    fill_gaps: Literal["interpolate", "previous-day", "zero"] | None = None

    @field_validator("step_minutes", mode="before")
    @classmethod
    def _no_flag(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("must be a number, not true or false.")
        return value

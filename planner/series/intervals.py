"""The interval of standard time that each row stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Flags, Indices
from planner.errors import InputError
from planner.files.tables.stamps import DAY_MINUTES
from planner.files.tables.table import Table
from planner.series.clock import Clock
from planner.series.summer_time import to_standard_time

#: A spacing that lasts this long is a step of its own, and not a run of missing rows.
_LASTING_MINUTES = 720


@dataclass(frozen=True)
class Intervals:
    """The rows in order of time, with the minute at which each starts and its length."""

    rows: Indices
    starts: Indices
    minutes: Indices
    #: Whether the first and last days may be incomplete through no fault of the file.
    part_days: bool = False
    #: Whether each row's time was written in summer time. None if none was.
    in_summer: Flags | None = None
    #: The share of the time in gaps over which a running total was spread.
    spread_share: float = 0.0

    @property
    def before_lost_hour(self) -> Flags:
        """For all rows but the last: whether summer time ends with its doubled hour not written."""
        in_summer = np.zeros(len(self.rows), bool) if self.in_summer is None else self.in_summer
        return in_summer[:-1] & ~in_summer[1:] & (np.diff(self.starts) == self.minutes[:-1] + 60)


def find_intervals(
    table: Table, clock: Clock, filled: Flags, *, one_step: bool = False, instants: bool = False
) -> Intervals:
    """With `instants`, as of a meter's running total, a time is never an interval's end."""
    assert clock.minutes is not None
    times, rows = clock.minutes, np.arange(len(clock.minutes))
    if len(rows) > 1 and (np.diff(times) < 0).mean() > 0.9:
        times, rows, filled = times[::-1], rows[::-1], filled[::-1]
    spacings, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    usual = table.options.step_minutes or (int(spacings[counts.argmax()]) if len(counts) else 60)
    if usual > 60:
        raise table.error(1, f"rows are {usual} minutes apart. Give at least one row an hour.")

    def steps(of: Indices, *, ends: bool = False) -> Indices:
        fixed = one_step or table.options.step_minutes
        return np.full(len(of), usual) if fixed else _local_steps(of, usual, ends)

    written, moved = clock.minutes + clock.ahead_minutes, clock.utc_offset_minutes is not None
    if clock.dated and not moved:
        standard = to_standard_time(times, filled, steps(times), clock.real_year)
        moved = standard is not None
        if standard is not None:
            table.note("a skipped or doubled hour was read as a change to or from summer time")
            times, rows = standard[standard >= 0], rows[standard >= 0]
    order = np.argsort(times, kind="stable")
    times, rows = times[order], rows[order]
    lengths = steps(times)
    if clock.marks is not None:
        ends = clock.marks == "end" and not times[0] % DAY_MINUTES % lengths[0]
    else:
        ends = not instants and _guess_ends(table, times, written[rows], lengths, sure=one_step)
    starts = times
    if ends and not instants:
        table.note("each time was read as the end of its interval")
        lengths = steps(times, ends=True)
        starts = times - lengths
    spacing, finer = np.diff(starts), np.minimum(lengths[:-1], lengths[1:])
    for place in np.flatnonzero((spacing % finer != 0) | (spacing < lengths[:-1]))[:1]:
        again = times[place] == times[place + 1]
        fault = "comes twice" if again else f"is off the step of {lengths[place]} minutes"
        if (np.diff(times) == 0).sum() >= max(24, len(times) / 10):
            raise InputError(
                f"{table.path}: the table holds several series, one after another or in turns:"
                f" {(np.diff(times) == 0).sum():,} rows repeat a time, as row"
                f" {table.row_numbers[rows[place + 1]]} does that of row"
                f" {table.row_numbers[rows[place]]}. Keep the rows of one meter and channel."
            )
        raise table.error(
            rows[place + 1],
            f"{clock.describe(times[place + 1])} {fault} (see row "
            f"{table.row_numbers[rows[place]]}). Remove or correct one of the two.",
        )
    for place in np.flatnonzero(np.diff(lengths)):
        table.note(
            f"the step changes from {lengths[place]} to {lengths[place + 1]} minutes at "
            f"{clock.describe(starts[place + 1])}"
        )
    starts, in_summer = starts - starts[0] % DAY_MINUTES % lengths[0], written[rows] - times >= 60
    return Intervals(rows, starts, lengths, moved, in_summer if in_summer.any() else None)


def _guess_ends(
    table: Table, times: Indices, written: Indices, lengths: Indices, *, sure: bool
) -> bool:
    """Whether times are interval ends, by the first and last. If `sure`, both must say so."""
    # Midnight may be the clock's or standard time's, where the table starts or ends in summer.
    first, last = ({times[end] % DAY_MINUTES, written[end] % DAY_MINUTES} for end in (0, -1))
    for_ends = (lengths[0] in first and bool(written[0] % DAY_MINUTES)) + (0 in last)
    for_starts = (0 in first) + (DAY_MINUTES - lengths[-1] in last)
    within_intervals = times[0] % DAY_MINUTES % lengths[0]
    if sure or within_intervals or 2 in (for_ends, for_starts):
        return for_ends == 2
    ends = for_ends > for_starts
    taken, other = ("end", "start") if ends else ("start", "end")
    (table.note if for_starts > for_ends else table.warn)(
        f"the table does not say whether a time is the start or the end of its interval, and the"
        f' {taken} is a guess; confirm it with time_marks = "{taken}", or else set "{other}"'
    )
    return ends


def _local_steps(times: Indices, usual: int, ends: bool) -> Indices:
    """The step after each time, or before it. Across a gap, the step is that of the rows nearby."""
    distinct, places = np.unique(times, return_inverse=True)
    spacing = np.diff(distinct)
    runs = np.cumsum(np.diff(spacing, prepend=0) != 0)
    lasting = np.flatnonzero(
        (np.bincount(runs)[runs] * spacing >= _LASTING_MINUTES) & (spacing <= 60)
    )
    if set(spacing[lasting].tolist()) <= {usual}:
        return np.full(len(times), usual)
    following = np.searchsorted(lasting, np.arange(len(spacing)), side="right")
    before, after = (spacing[lasting[np.clip(following + n, 0, len(lasting) - 1)]] for n in (-1, 0))
    steps = np.where(spacing % before == 0, before, after)
    steps = np.append(steps[0], steps) if ends else np.append(steps, steps[-1])
    return np.asarray(steps[places])

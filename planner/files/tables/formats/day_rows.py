"""A table with a day in each row, unfolded to one row for each interval."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from planner.files.tables.cells import NUMBER, Kind, Row, check_length, check_width, fold, padded
from planner.files.tables.formats.channels import channel_labels
from planner.files.tables.layout import Layout
from planner.files.tables.stamps import DAY_MINUTES, parse_stamp
from planner.files.tables.units import only_unit, unit_in, unit_under_header, units_of_rows

_TIME = re.compile(r"(?<![\d:.])(\d\d?)[:h.](\d\d)(?::00)?\s?([ap]m)?|(\d\d?)\s?([ap]m)", re.I)
_NUMBERED = re.compile(r"(\D*)(\d{1,4})(?:\s?[-–]\s?\d+)?(\D*)")


def days_into_rows(layout: Layout, expected: Collection[str]) -> Layout:
    """The layout as it is, unless each column is a day and each row a time of day."""
    header = layout.names
    days = [c for c, name in enumerate(header) if (s := parse_stamp(name)) and s[0] and s[0].year]
    if len(days) < 2 or 0 in days or {*expected} & {*header}:
        return layout
    columns = [[padded(row, c + 1)[c] for _, row in layout.data] for c in (0, *days)]
    names = [header[0], *columns[0]]
    if not (_timed_slots(names) or _numbered_slots(names)):
        return layout
    kinds: list[Kind] = ["time", *[NUMBER] * len(layout.data)]
    data = [(layout.data[0][0], [header[c], *columns[n]]) for n, c in enumerate(days, 1)]
    unit_rows = [["", *row[days[0] :][:1]] for row in layout.unit_rows]
    names[0] = unit_in(names[0]) or "date"
    return replace(layout, names=names, kinds=kinds, data=data, unit_rows=unit_rows)


def unfold_days(layout: Layout, path: Path, notes: list[str]) -> Layout:
    """The layout as it is, unless its columns are the intervals of a day."""
    header = layout.names or _implied_header(layout.kinds)
    if len(header) < 25:
        return layout
    slots, step = _timed_slots(header) or _numbered_slots(header) or ([], 0)
    others = [c for c in range(min(len(header), len(layout.kinds))) if c not in slots]
    if not slots or any(fold(header[c]) in ("hour", "minute") for c in others):
        return layout
    rows = [(number, padded(row, len(header))) for number, row in layout.data]
    dating = [c for c in others if fold(header[c]) in ("year", "month", "day", "date", "datum")]
    dating = [c for c in others if layout.kinds[c] == "time"][:1] or dating
    stamps = (parse_stamp(row[c]) for c in dating for _, row in rows)
    if not dating or any(stamp and stamp[1] for stamp in stamps):
        return layout
    days = [tuple(row[c] for c in dating) for _, row in rows]
    labels = ["value"] * len(rows)
    if 3 * len(set(days)) <= 2 * len(days):
        texts = {c: (header[c], [row[c] for _, row in rows]) for c in others if c not in dating}
        if (found := channel_labels(days, texts)) is None:
            return layout
        labels = found[1]
    names = list(dict.fromkeys(labels))
    check_length(len(set(days)) * len(slots), path)
    check_width(layout.data, len(header), path)

    unfolded: dict[tuple[object, int], Row] = {}
    for index, ((number, row), day, label) in enumerate(zip(rows, days, labels, strict=True)):
        for place, (minute, cell) in enumerate(_intervals([row[c] for c in slots], step)):
            empty = [*day, f"{minute // 60:02}:{minute % 60:02}", *[""] * len(names)]
            key = (index if len(names) == 1 else day, place)
            cells = unfolded.setdefault(key, (number, empty))[1]
            cells[len(day) + 1 + names.index(label)] = cell

    def unit_of(name: str) -> str:
        first = slots[0]
        symbol = unit_under_header(layout.unit_rows, first) or unit_in(_TIME.sub("", header[first]))
        own = [row for (_, row), label in zip(rows, labels, strict=True) if label == name]
        for c in () if symbol else others:
            if symbols := units_of_rows(header[c], [row[c] for row in own]):
                return only_unit(symbols, header[c], path)
        return symbol or unit_in(header[0]) or ""  # the corner of a pivot table

    notes.append(f"each row was read as a day of {DAY_MINUTES // step} intervals")
    return replace(
        layout,
        names=[*(header[c] or "date" for c in dating), "start", *names],
        kinds=[*(layout.kinds[c] for c in dating), "time", *[NUMBER] * len(names)],
        data=list(unfolded.values()),
        unit_rows=[[""] * (len(dating) + 1) + list(map(unit_of, names))],
        header_rows=[],
        step_minutes=step,
        units_from="the file",
    )


def _implied_header(kinds: list[Kind]) -> list[str]:
    """With no header, a date and then just one day's numbers can mean nothing else."""
    count = len(kinds) - 1
    if count in (24, 48, 96) and kinds == ["time", *["number"] * count]:
        return ["date", *map(str, range(1, count + 1))]
    return []


def _timed_slots(header: list[str]) -> tuple[list[int], int] | None:
    """Columns named by their start, their end or both, and the step."""
    minutes = {}
    for column, name in enumerate(header):
        if found := _TIME.search(re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", name)):
            hour, half = int(found[1] or found[4]), (found[3] or found[5] or "").lower()
            hour = hour % 12 + 12 * (half == "pm") if half else hour
            minutes[column] = 60 * hour + int(found[2] or 0)
    if len(minutes) < 24 or DAY_MINUTES % len(minutes):
        return None
    step, times = DAY_MINUTES // len(minutes), list(minutes.values())
    even = all((time - times[0] - n * step) % DAY_MINUTES == 0 for n, time in enumerate(times))
    return (list(minutes), step) if even and times[0] <= step else None


def _numbered_slots(header: list[str]) -> tuple[list[int], int] | None:
    """Columns such as 1 to 48 or HE1 to HE24, perhaps with an hour more for a day of 25."""
    families: dict[tuple[str, str], dict[int, int]] = {}
    for column, name in enumerate(header):
        if found := _NUMBERED.fullmatch(name):
            families.setdefault((fold(found[1]), fold(found[3])), {})[column] = int(found[2])
    slots = max(families.values(), key=len, default={})
    numbers, per_hour = list(slots.values()), len(slots) // 24
    if not per_hour or 60 % per_hour or len(slots) not in (24 * per_hour, 25 * per_hour):
        return None
    counted = numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(slots)))
    return (list(slots), 60 // per_hour) if counted else None


def _intervals(cells: list[str], step: int) -> list[tuple[int, str]]:
    """Each cell's start on the clock. With room for 25 hours, a day's length shows its change."""
    minutes = [n * step for n in range(DAY_MINUTES // step)]
    if len(cells) > len(minutes):
        filled = step * max((n for n, cell in enumerate(cells, 1) if cell), default=0)
        if filled > DAY_MINUTES:
            minutes = [m for m in minutes if m < 180] + [m for m in minutes if m >= 120]
        elif filled == DAY_MINUTES - 60:
            minutes = [m for m in minutes if not 120 <= m < 180]
    return list(zip(minutes, cells, strict=False))

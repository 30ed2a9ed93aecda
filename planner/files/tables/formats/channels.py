"""A meter's channels, laid out as one table with a column for each."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from planner.files.tables.cells import Row, check_length
from planner.files.tables.layout import Kind, Layout
from planner.files.tables.numbers import is_number, number_text
from planner.files.tables.stamps import DAY_MINUTES
from planner.files.tables.summer_rules import SummerRule

MOST_CHANNELS = 20
_IDENTIFIER = re.compile(
    r"(channel|register|meter|account|site|obis|mp[ar]n|nmi|esiid|direction)"
    r"\W*(id|no\.?|number|code|#)?|.*[_ ]id",
    re.IGNORECASE,
)


@dataclass
class Channel:
    """`readings` has each interval's row, minutes and value, by its start as `Clock` counts it."""

    name: str
    unit: str
    readings: dict[int, tuple[int, int, float | None]] = field(default_factory=dict)
    #: The starts of the readings that were not measured.
    estimated: set[int] = field(default_factory=set)


def channel_labels(
    times: Sequence[Hashable], columns: Mapping[int, tuple[str, Sequence[str]]]
) -> tuple[tuple[int, ...], list[str]] | None:
    """The fewest of these named columns that tell the rows of one time apart, and their texts."""
    words, numbers = [], []
    for column, (name, cells) in columns.items():
        if 1 < len(distinct := set(cells)) <= MOST_CHANNELS:
            if not any(map(is_number, distinct)):
                words.append(column)
            elif _IDENTIFIER.fullmatch(name):
                numbers.append(column)
    repeats = len(times) - len(set(times))
    for size in (1, 2, 3):
        for naming in combinations((words + numbers)[:8], size):
            texts = zip(*(columns[column][1] for column in sorted(naming)), strict=True)
            labels = [" ".join(filter(None, each)) or "unnamed" for each in texts]
            # The end of summer time may repeat a few.
            if len(times) - len(set(zip(times, labels, strict=True))) <= repeats / 10:
                return tuple(sorted(naming)), labels
    return None


def lay_out(
    channels: list[Channel],
    utc_offset_minutes: int,
    path: Path,
    summer: SummerRule | None = None,
    summer_minutes: int = 0,
) -> Layout:
    """Every channel is brought to the finest step, over which its energy is shared evenly."""
    lengths = {minutes for each in channels for _, minutes, _ in each.readings.values()}
    step = math.gcd(*lengths)
    rows: dict[int, Row] = {}
    for column, channel in enumerate(channels, 1):
        for start, (number, minutes, value) in channel.readings.items():
            parts = minutes // step if channel.unit.endswith("h") else 1
            text = "" if value is None else number_text(value / parts)
            for minute in range(start, start + minutes, step):
                rows.setdefault(minute, (number, [""] * (len(channels) + 1)))[1][column] = text
            check_length(len(rows), path)
    for standard, (_, cells) in rows.items():
        ahead = summer_minutes if summer and summer.applies(standard, summer_minutes) else 0
        minute, offset = standard + ahead, utc_offset_minutes + ahead
        zone = f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"
        date = datetime.date.fromordinal(minute // DAY_MINUTES)
        cells[0] = f"{date} {minute % DAY_MINUTES // 60:02}:{minute % 60:02}{zone}"
    kinds: list[Kind] = ["time"]
    kinds += ["number"] * len(channels)
    return Layout(
        header=(0, ["start", *(channel.name for channel in channels)]),
        kinds=kinds,
        data=[rows[minute] for minute in sorted(rows)],
        passed_over=[],
        unit_rows=[["", *(channel.unit for channel in channels)]],
        step_minutes=step,
        units_from="the file",
        estimated={c: len(e.estimated) / len(e.readings) for c, e in enumerate(channels, 1)},
    )

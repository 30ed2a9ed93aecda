"""A meter's channels, laid out as one table with a column for each."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass, field
from pathlib import Path

from planner.files.tables.cells import Row, check_length
from planner.files.tables.layout import Kind, Layout
from planner.files.tables.numbers import number_text
from planner.files.tables.stamps import DAY_MINUTES


@dataclass
class Channel:
    """`readings` has each interval's row, minutes and value, by its start as `Clock` counts it."""

    name: str
    unit: str
    readings: dict[int, tuple[int, int, float | None]] = field(default_factory=dict)


def lay_out(channels: list[Channel], utc_offset_minutes: int, path: Path) -> Layout:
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
    hours, past = divmod(abs(utc_offset_minutes), 60)
    zone = f"{'-' if utc_offset_minutes < 0 else '+'}{hours:02}:{past:02}"
    for minute, (_, cells) in rows.items():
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
    )

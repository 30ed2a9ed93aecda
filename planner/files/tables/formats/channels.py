"""A meter's channels, laid out as one table with a column for each."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from planner.files.tables.cells import NUMBER, Row, check_length
from planner.files.tables.layout import Layout
from planner.files.tables.numbers import is_number, number_text
from planner.files.tables.stamps import DAY_MINUTES
from planner.files.tables.summer_rules import SummerRule

#: By its place, the name and the cells of each column.
Columns = Mapping[int, tuple[str, Sequence[str]]]
#: The columns that name the channels, and each row's channel.
Labelling = tuple[list[int], list[str]]

MOST_CHANNELS = 20
_IDENTIFIER = re.compile(
    r"(channel|register|meter|account|site|obis|mp[ar]n|nmi|esiid|direction)"
    r"\W*(id|no\.?|number|code|#)?|.*[_ ]id",
    re.IGNORECASE,
)


@dataclass(eq=False)
class Channel:
    """`readings` has each interval's row, minutes and value, by its start as `Clock` counts it."""

    name: str
    unit: str
    readings: dict[int, tuple[int, int, float | None]] = field(default_factory=dict)
    #: The starts of the readings that were not measured.
    estimated: set[int] = field(default_factory=set)


def labellings(columns: Columns) -> Iterator[Labelling]:
    """Each way in which up to three of these columns could name channels, the fewest first."""
    words, numbers = [], []
    for column, (name, cells) in columns.items():
        if 1 < len(distinct := set(cells)) <= MOST_CHANNELS:
            if not any(map(is_number, distinct)):
                words.append(column)
            elif _IDENTIFIER.fullmatch(name):
                numbers.append(column)
    for size in (1, 2, 3):
        for naming in map(sorted, combinations((words + numbers)[:8], size)):
            texts = zip(*(columns[column][1] for column in naming), strict=True)
            yield naming, [" ".join(filter(None, each)) or "unnamed" for each in texts]


def channel_labels(times: Sequence[Hashable], columns: Columns) -> Labelling | None:
    """The first that tells the rows of one time apart. The end of summer time may repeat a few."""
    least = len(times) - (len(times) - len(set(times))) / 10
    fitting = (x for x in labellings(columns) if len(set(zip(times, x[1], strict=True))) >= least)
    return next(fitting, None)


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
        time = datetime.datetime.min + datetime.timedelta(minutes=minute - DAY_MINUTES)
        zone = datetime.timezone(datetime.timedelta(minutes=offset))
        cells[0] = time.replace(tzinfo=zone).isoformat(" ", "minutes")
    return Layout(
        names=["start", *(channel.name for channel in channels)],
        kinds=["time", *[NUMBER] * len(channels)],
        data=[rows[minute] for minute in sorted(rows)],
        unit_rows=[["", *(channel.unit for channel in channels)]],
        step_minutes=step,
        estimated={c: len(e.estimated) / len(e.readings) for c, e in enumerate(channels, 1)},
    )

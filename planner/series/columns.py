"""The column that a series is read from: as it stands, a channel's rows, or a sum of several."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from itertools import groupby
from statistics import median_low

import numpy as np

from planner.errors import InputError, listing
from planner.files.tables.cells import NUMBER, fold
from planner.files.tables.formats.channels import (
    MOST_CHANNELS,
    Columns,
    Labelling,
    channel_labels,
    labellings,
)
from planner.files.tables.numbers import number_text
from planner.files.tables.stamps import DAY_MINUTES
from planner.files.tables.table import Table
from planner.files.tables.units import MONEY, unit_in
from planner.series.clock import Clock
from planner.series.running_total import counts_up


def value_columns(table: Table, clock: Clock) -> list[int]:
    return [c for c, kind in enumerate(table.kinds) if kind == "number" and c not in clock.columns]


def only_value_column(table: Table, clock: Clock) -> int:
    columns = value_columns(table, clock)
    if not columns:
        raise InputError(
            f"{table.path}: no column holds numbers, apart from any times. Check that the export"
            " has its readings, or set `separator` or `sheet`."
        )
    if len(columns) > 1:
        names = listing((f"'{table.label(c)}'" for c in columns), 20)
        found = table.reshaped or "several columns hold numbers"
        raise InputError(f"{table.path}: {found}. Set `column` to one of: {names}.")
    return columns[0]


def _find_channels(
    table: Table, clock: Clock, wanted: Collection[str]
) -> tuple[Sequence[Hashable], Labelling] | None:
    """Each row's time, the columns that name its channel, and that name."""
    if clock.minutes is None:
        return None
    times, named = clock.minutes.tolist(), enumerate(zip(table.names, table.columns, strict=True))
    others = {c: column for c, column in named if c not in clock.columns}
    if clock.counted_days is not None and (found := _channels_of_days(table, clock, others)):
        return clock.counted_days.tolist(), found
    shared_hours = {time // 60 for time, count in Counter(times).items() if count > 1}
    if len(shared_hours) >= 8:  # the end of summer time doubles one a year
        return (found := channel_labels(times, others)) and (times, found)
    missing = {fold(name) for name in wanted if table.pick(name) is None}
    for column, (_, cells) in others.items():
        few = table.kinds[column] == "text" and len(set(cells)) <= MOST_CHANNELS
        if few and missing & set(map(fold, set(cells))):
            return times, ([column], list(cells))
    return None


def _channels_of_days(table: Table, clock: Clock, columns: Columns) -> Labelling | None:
    """With dates but no times, the most channels that each have a whole day's rows on a date.

    They come in turns or in blocks. A label that comes back later in the day, as "off-peak" does,
    or that `step_minutes` makes a part of the day, is no channel.
    """
    days, best = np.asarray(clock.counted_days).tolist(), None
    per_day = median_low(Counter(days).values())
    for naming, labels in labellings(columns):
        count, rows = len(set(labels)), list(zip(days, labels, strict=True))
        sizes = Counter(rows)
        in_turns = labels[count:] == labels[:-count]
        in_blocks = len(list(groupby(rows))) == len(sizes) > 1.5 * len(set(days))
        in_blocks &= not median_low(sizes.values()) % 24 and not {*map(fold, labels)} & {"am", "pm"}
        in_blocks &= per_day * (table.options.step_minutes or 0) != DAY_MINUTES
        if (in_turns or in_blocks) and (best is None or count > len(set(best[1]))):
            best = naming, labels
    return best


def spread_channels(table: Table, clock: Clock, wanted: Collection[str]) -> Table | None:
    """The table with a column for each channel, if its channels share a column of values."""
    numeric = value_columns(table, clock)
    if not numeric or (found := _find_channels(table, clock, wanted)) is None:
        return None
    times, (naming, labels) = found
    numeric = [c for c in numeric if c not in naming]
    numeric = [c for c in numeric if len(set(table.columns[c])) > 1] or numeric
    amounts = [c for c in numeric if not MONEY.search(table.names[c])]

    # An hour that summer time doubles has two rows in each channel, and so keeps two.
    seen: Counter[tuple[Hashable, str]] = Counter()
    first_rows: dict[tuple[Hashable, int], int] = {}
    channels: dict[str, dict[int, int]] = {label: {} for label in labels}
    for row, (time, label) in enumerate(zip(times, labels, strict=True)):
        seen[time, label] += 1
        channels[label][first_rows.setdefault((time, seen[time, label]), row)] = row
    kept = list(first_rows.values())
    spread, timing = table.in_order(np.array(kept)), sorted(clock.columns)
    names, columns = [table.names[c] for c in timing], [spread.columns[c] for c in timing]
    units = [" ".join(row[c] for row in table.unit_rows if c < len(row)) for c in timing]
    for label, rows in channels.items():
        own = table.in_order(np.array(list(rows.values())))
        for column in numeric:
            alone = [column] in (numeric, amounts)
            names.append(label if alone else f"{label} {table.names[column]}")
            columns.append(tuple(table.columns[column][rows[r]] if r in rows else "" for r in kept))
            stated = own.unit(column)
            units.append((alone and unit_in(label)) or (stated.symbol if stated else ""))
    by = " and ".join(f"'{table.names[c]}'" for c in naming)
    reshaped = f"the rows are of {len(channels)} channel(s), which are named in {by}"
    table.note(reshaped)
    return replace(
        spread,
        names=names,
        kinds=[table.kinds[c] for c in timing] + [NUMBER] * (len(names) - len(timing)),
        columns=columns,
        unit_rows=[units],
        header_rows=[],
        units_from="the file",
        reshaped=reshaped,
    )


def add_up(table: Table, clock: Clock, columns: list[int]) -> Table:
    """The table with the columns' sum as its last. A row that is blank in all is still a gap."""
    name = " + ".join(map(table.label, columns))
    units = {stated.symbol for column in columns if (stated := table.unit(column))}
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.path}: `column` has one column twice in {name}. Remove one.")
    if len(units) > 1:
        raise InputError(
            f"{table.path}: {name} cannot be added up, since they are in {listing(sorted(units))}."
            " Give columns of one unit, or make each a series and a load of its own."
        )
    values = np.array([table.numbers(column, gaps=True) for column in columns])
    blank, estimated = np.isnan(values), max(table.estimated.get(c, 0.0) for c in columns)
    if any(counts_up(table, clock, column) for column in columns):
        import pandas as pd

        order = clock.order(len(table.row_numbers))
        for column, readings in zip(columns, values, strict=True):
            known = pd.Series(readings[order])
            if not counts_up(table, clock, column) and (known.dropna().diff() < 0).sum() > 1:
                raise InputError(
                    f"{table.path}: {name} cannot be added up, since '{table.label(column)}' is"
                    " no running total and another is. Make each a series and a load of its own."
                )
            readings[order] = known.ffill().bfill()  # a register that is not read stands still
    elif (~blank).all(axis=0).mean() > 0.5:
        # Meters that run side by side do not take turns, so a blank is a lost reading.
        estimated += (blank.any(axis=0) & ~blank.all(axis=0)).mean()
    sums = zip(np.nansum(values, axis=0).tolist(), blank.all(axis=0), strict=True)
    cells = tuple("" if gap else number_text(value) for value, gap in sums)
    last = len(table.names)
    return replace(
        table.with_options(decimal="."),
        names=[*table.names, name],
        kinds=[*table.kinds, "number"],
        columns=[*table.columns, cells],
        unit_rows=[[""] * last + list(units)],
        units_from="the file",
        estimated={last: estimated},
    )

"""Which columns of a table tell the time, and which end of its interval a time is."""

from __future__ import annotations

import re

from planner.files.tables.cells import fold
from planner.files.tables.read_options import Mark
from planner.files.tables.stamps import is_interval, parse_stamp
from planner.files.tables.table import Table

_STAMP_NAMES = ("time", "timestamp", "datetime", "date", "datum", "zeit", "snapshot", "utc")
_INDEX_NAMES = ("index", "step", "timestep", "period", "interval", "t", "#", "no", "row", "id")
_HOUR_NAME = re.compile(
    r"(end(ing)?|start(ing)?|delivery|opr|trading)?(hour|hr|he|h?ora|heure|stunde|uur)"
    r"(ofday|end(ing)?|beg(in(ning)?)?|start(ing)?|he|no|number)?"
)
_PERIOD_NAME = re.compile(r"(settlement|trading)?(period[eo]?|interval|halfhour)(no|number|id)?")
_PARTS_OF_AN_HOUR = [list(range(1, count + 1)) for count in (2, 4, 6, 12)]
#: A date on which something was done to the record, and not that of its energy.
_RECORD_KEEPING = re.compile(
    r"revis|updat|modif|creat|export(ed|date)|download|publi|insert|bill|process|issue|receiv"
)
_HOUR_ENDING = re.compile(
    r"[(\[]he[)\]]|\b(hour|interval)[-_ ]?end(ing)?\b(?!\W*\d)|\bend of (the |each )?interval",
    re.IGNORECASE,
)


def part_columns(table: Table) -> dict[str, int]:
    """The columns of numbers that tell the time. A "period" is of a day, a "part" of an hour."""
    names = ("year", "month", "day", "hour", "minute")
    parts = {name: column for name in names if (column := table.find(name)) is not None}
    for column, name in enumerate(map(_bare, table.names)):
        if column in parts.values() or table.kinds[column] != "number":
            continue
        if not (name == "time" or _HOUR_NAME.fullmatch(name) or _PERIOD_NAME.fullmatch(name)):
            continue
        # A load may have such a name too, but not such values.
        cells = set(table.columns[column])
        if not all(cell.isdecimal() for cell in cells):
            continue
        numbers = sorted(set(map(int, cells)))
        counts = numbers[0] <= 1 and len(numbers) >= 23 and numbers[-1] <= len(numbers) + 1
        if not _PERIOD_NAME.fullmatch(name):
            if is_hhmm(numbers) or (counts and name != "time"):
                parts.setdefault("hour", column)
        elif numbers in _PARTS_OF_AN_HOUR and "hour" in parts:
            parts["part"] = column
        elif counts and numbers[-1] <= 300:
            parts.setdefault("period", column)
    return parts


def is_hhmm(numbers: list[int]) -> bool:
    """Whether these are clock times without their colon, as 2330 is."""
    return 2300 <= max(numbers) <= 2400 and all(n % 100 < 60 for n in numbers) and len(numbers) > 22


def _bare(name: str) -> str:
    return fold(re.split(r"[(\[]", name)[0]).rstrip(".")


def named_as_times(table: Table) -> list[int]:
    return [column for column, name in enumerate(table.names) if _bare(name) in _STAMP_NAMES]


def counts_rows(table: Table, column: int) -> bool:
    name = table.names[column]
    unnamed = name == str(column + 1) or name.startswith("Unnamed")
    if len(table.names) < 2 or not (fold(name) in _INDEX_NAMES or (unnamed and column == 0)):
        return False
    cells = table.columns[column]
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def choose_stamps(
    table: Table, stamped: list[int], hour: int | None, given: int | None
) -> list[int]:
    """The column, or the two with the time of day first, that best tell the rows apart."""
    if len(stamped) < 2:
        return stamped

    def is_dated(column: int) -> bool:
        stamps = filter(None, map(parse_stamp, table.columns[column]))
        return bool(next(stamps, [None])[0])

    def rank(column: int) -> tuple[bool, bool]:
        name = table.names[column]
        return bool(_RECORD_KEEPING.search(fold(name))), _named_mark(name) == "end"

    ranked = sorted(stamped, key=rank)
    dated = [column for column in ranked if is_dated(column)]
    clocks = [column for column in ranked if column not in dated]
    choices = [[*clock, date] for date in dated for clock in ([], *([c] for c in clocks))]
    choices = [c for c in choices or [[c] for c in clocks] if given is None or given in c]
    extra = [] if hour is None or hour in stamped else [hour]
    distinct = [
        len(set(zip(*(table.columns[c] for c in choice + extra), strict=True)))
        for choice in choices
    ]
    best = next(c for c, n in zip(choices, distinct, strict=True) if n >= 0.9 * max(distinct))
    if given is None and len(best) < len(stamped):
        names = " and ".join(f"'{table.names[column]}'" for column in sorted(best))
        table.note(f"times are from {names}; `time_column` picks another")
    return best


def stated_mark(table: Table, column: int) -> Mark | None:
    """What the column's header and cells, or any other heading, say of its times."""
    first = table.columns[column][0]
    if is_interval(first):
        return "start"
    name, headings = table.names[column], table.headings(column)
    # What stands above the name may be a title, such as "Exported from".
    for heading in headings[headings.index(name) if name in headings else 0 :]:
        if mark := _named_mark(heading):
            return mark
    texts = [" ".join(headings), *(cell for row in table.lines_above for cell in row)]
    values = [each for c, each in enumerate(table.names) if table.kinds[c] == "number"]
    by_he = first[:2].casefold() == "he" or any("(he)" in each.casefold() for each in values)
    return "end" if by_he or any(map(_HOUR_ENDING.search, texts)) else None


def _named_mark(name: str) -> Mark | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()
    if re.search(r"\b(start\w*|beg(in\w*)?|from|von|début|inicio|hb)\b", words):
        return "start"
    ending = r"\b((hour|interval|period)?end(ed?|ing|time|zeit)?|until|fin|he)\b|\b(to|bis)$"
    return "end" if re.search(ending, words) else None

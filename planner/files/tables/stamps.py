"""Dates and clock times as they are written."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

DAY_MINUTES = 1440

_ENGLISH = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_GERMAN = {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_MONTHS = {name: number for number, name in enumerate(_ENGLISH, 1)} | _GERMAN
_CLOCK = re.compile(
    r"(?<![\d:+])(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"|(?=\s?[ap]m))\s?(?P<half>[ap]\.?m\.?)?"
    r"\s?(?P<zone>z|(?:utc|gmt)?[-+]\d\d:?(?:\d\d)?|utc|gmt)?(?: \(?[a-z]{3,4}\)?)?$"
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[:t _]?(\d\d)(\d\d)?(\d\d)?(z)?")
_INTERVAL = re.compile(r"\s+(?:-|–|to)\s+(?=\S*\d)|(?<=^\d\d:\d\d)-(?=\d\d:\d\d$)")
#: A whole hour with no minutes, as in "HE07" or "31/01/2025 07". A star marks the doubled one.
_BARE_HOUR = re.compile(r"(?:he ?|(\d\d?[-/.]\d\d?[-/.]\d{4}|\d{4}-\d\d-\d\d) (?:he ?)?)(\d\d?)\*?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")


@dataclass(frozen=True, slots=True)
class Date:
    """Year 0 is unknown. If `open_order`, the writer may have meant month and day swapped."""

    year: int
    month: int
    day: int
    open_order: bool = False
    dotted: bool = False


#: A date, the minutes since its midnight, and the minutes ahead of UTC. Any may be missing.
Stamp = tuple[Date | None, int | None, int | None]


def parse_stamp(cell: str) -> Stamp | None:
    """What the cell says of time; of an interval, its start. None if it is not a time."""
    text = cell.casefold().replace("\u202f", " ").replace("\xa0", " ")
    if compact := _COMPACT.fullmatch(text):
        date = _parse_date(compact[1])
        minutes = int(compact[2]) * 60 + int(compact[3] or 0)
        return (date, minutes, 0 if compact[5] else None) if date and minutes <= 1440 else None
    if (bare := _BARE_HOUR.fullmatch(text)) and int(bare[2]) <= 24:
        return _parse_date(bare[1] or ""), 60 * int(bare[2]), None
    text = _INTERVAL.split(text)[0]
    clock = _CLOCK.search(text)
    if clock is None:
        date = _parse_date(text)
        return (date, None, None) if date else None
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if clock["half"]:
        hour = hour % 12 + 12 * clock["half"].startswith("p")
    minutes = hour * 60 + minute + (int(clock["second"] or 0) >= 30)
    before = re.sub(r"(?<=\d)t$", "", text[: clock.start()]).rstrip(" ,_")
    date = _parse_date(before)
    if minute > 59 or minutes > 1440 or (before and date is None):
        return None
    return date, minutes, _zone_minutes(clock["zone"])


def is_interval(cell: str) -> bool:
    return bool(_INTERVAL.search(cell))


def _zone_minutes(zone: str | None) -> int | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (int(digits[:2]) * 60 + int(digits[2:])) * (-1 if "-" in zone else 1)


def _year(text: str | None) -> int:
    if not text:
        return 0
    return int(text) + (0 if len(text) > 2 else 2000 if int(text) < 70 else 1900)


@lru_cache(maxsize=4096)
def _parse_date(text: str) -> Date | None:
    text = _WEEKDAY.sub("", text)
    found = re.fullmatch(r"(\d{4})[-/.年]\s?(\d\d?)[-/.月]\s?(\d\d?)[.日]?", text)
    if found := found or re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)", text):
        return Date(int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)(?:\2 ?(\d{4}|\d\d)?)?", text):
        return Date(_year(found[4]), int(found[3]), int(found[1]), True, found[2] == ".")
    day, month, year = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-zä]{3})[a-z]*", r"\d{2,4}"
    for order in (rf"{day}[-./ ]*{month}", rf"{month}[-./ ]*{day}"):
        found = re.fullmatch(rf"{order}(?:[-.,/ ]+(?P<year>{year}))?", text)
        if found and found["month"] in _MONTHS:
            return Date(_year(found["year"]), _MONTHS[found["month"]], int(found["day"]))
    return None

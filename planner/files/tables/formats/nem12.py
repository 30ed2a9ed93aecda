"""NEM12, the interval meter file of Australia's electricity market.

A record 200 opens a channel, each 300 holds one day of it, and a 400 grades part of that day.
"""

from __future__ import annotations

import datetime
import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from planner.errors import InputError
from planner.files.tables.cells import Cells
from planner.files.tables.formats.channels import Channel, lay_out
from planner.files.tables.layout import Layout
from planner.files.tables.numbers import is_number, to_number
from planner.files.tables.stamps import DAY_MINUTES
from planner.files.tables.units import ENERGY_KWH, POWER_KW, as_unit

_MARKET_TIME_MINUTES = 600  # UTC+10 all year
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.IGNORECASE)
_REMEDY = "Ask the retailer for the file again."


def is_nem(cells: Cells) -> bool:
    """Some network operators leave the opening record out, so a channel's start counts too."""
    head = [row for _, row in cells.rows[:50] if len(row) > 1 and row[0]]
    return any(row[0] == "100" and row[1].upper() in ("NEM12", "NEM13") for row in head) or any(
        (a[0], b[0]) == ("200", "300") and len(a) > 8 and as_unit(a[7]) for a, b in pairwise(head)
    )


def read_nem12(cells: Cells, path: Path) -> Layout:
    """A column for each channel, named by its suffix, and by its NMI too if there are several."""
    reader, passed_over = _Reader(cells.separator), []
    kinds: list[str] = []
    for number, row in cells.rows:
        if not any(row):
            continue
        try:
            if row[0] == "100" and "NEM13" in map(str.upper, row):
                raise ValueError("NEM13 holds a few readings a year, not intervals. Ask for NEM12.")
            if row[0] == "200":
                reader.open_channel(row)
            elif row[0] == "300":
                reader.add_day(number, row)
            elif row[0] == "400":
                reader.grade(row)
            elif row[0] not in ("100", "500", "900"):
                if kinds[-1:] not in ([], ["100"], ["900"]):
                    raise ValueError(f"'{row[0][:20]}' is no NEM12 record. {_REMEDY}")
                passed_over.append((number, "text"))
                continue
        except ValueError as fault:
            raise InputError(f"{path}, row {number}: {fault}") from None
        kinds.append(row[0])
    found = {key: channel for key, channel in reader.channels.items() if channel.readings}
    if not found or (kinds[0] == "100" and kinds[-1] != "900"):
        lack = "ends without its record 900, so it was cut short" if found else "holds no days"
        raise InputError(f"{path}: the NEM12 file {lack}. {_REMEDY}")
    several = len({nmi for nmi, _ in found}) > 1
    channels = [replace(x, name=" ".join(key)) if several else x for key, x in found.items()]
    cells.notes.append("read as NEM12, in market time (UTC+10)")
    cells.notes.extend(f"{count} day(s) {what}" for what, count in reader.remarks.items())
    if any(suffix.upper().startswith("B") for _, suffix in found):
        cells.notes.append("a B channel is export, so an E channel is the load less own generation")
    return replace(lay_out(channels, _MARKET_TIME_MINUTES, path), passed_over=passed_over)


class _Reader:
    """Its methods raise ValueError with the cause and the remedy."""

    def __init__(self, separator: str) -> None:
        self.channels: dict[tuple[str, str], Channel] = {}
        self.remarks: Counter[str] = Counter()
        self._decimals = "." if separator == "," else ".,"
        self._channel: Channel | None = None
        self._step, self._factor = 30, 1.0
        self._midnight: int | None = None
        self._updated: dict[tuple[Channel, int], float] = {}

    def open_channel(self, row: list[str]) -> None:
        if len(row) < 9 or not row[8].isdecimal() or not int(row[8]) or 60 % int(row[8]):
            raise ValueError(f"the record 200 has no interval length in field 9. {_REMEDY}")
        unit = as_unit(row[7]) or row[7]
        key, self._step = (row[1], row[4] or row[3]), int(row[8])
        self._channel = channel = self.channels.setdefault(key, Channel(key[1], unit))
        self._factor, self._midnight = 1.0, None
        if unit != channel.unit:  # a new meter may count in Wh where the old one had kWh
            sizes = ENERGY_KWH if unit in ENERGY_KWH else POWER_KW
            if unit not in sizes or channel.unit not in sizes:
                raise ValueError(f"{channel.name} was in {channel.unit}, and is now in {unit}.")
            self._factor = sizes[unit] / sizes[channel.unit]

    def add_day(self, number: int, row: list[str]) -> None:
        if (channel := self._channel) is None:
            raise ValueError(f"a record 300 comes before any record 200. {_REMEDY}")
        try:
            midnight = datetime.date.fromisoformat(row[1]).toordinal() * DAY_MINUTES
        except (ValueError, IndexError):
            raise ValueError("field 2 is no date. Write it as 20250131.") from None
        count = DAY_MINUTES // self._step
        end = next((n for n in range(2, len(row)) if _QUALITY.fullmatch(row[n])), None)
        end = end or max(n for n, cell in enumerate(row) if cell) + 1
        if end - 2 != count:
            raise ValueError(
                f"{end - 2} values, but a day has {count} of {self._step} minutes. {_REMEDY}"
            )
        quality, _, _, stamp = (row[end:] + [""] * 4)[:4]
        updated, readings = self._value(stamp) if is_number(stamp) else 0, channel.readings
        self._midnight = None
        if (channel, midnight) in self._updated:
            self.remarks["came twice, and the later revision was used"] += 1
            if updated < self._updated[channel, midnight]:
                return
            for minute in range(midnight, midnight + DAY_MINUTES):
                readings.pop(minute, None)
                channel.estimated.discard(minute)
        self._updated[channel, midnight], self._midnight = updated, midnight
        flag = quality[:1].upper()
        if flag in ("E", "F", "S", "V"):
            self.remarks["hold values that the meter's reader estimated or substituted"] += 1
        for place, cell in enumerate(row[2:end]):
            value = self._value(cell) * self._factor if cell and flag != "N" else None
            readings[midnight + place * self._step] = number, self._step, value
        self._grade(flag, range(count))

    def grade(self, row: list[str]) -> None:
        if len(row) < 4 or not (row[1].isdecimal() and row[2].isdecimal()):
            raise ValueError(f"the record 400 names no intervals. {_REMEDY}")
        last = min(int(row[2]), DAY_MINUTES // self._step)
        self._grade(row[3][:1].upper(), range(max(int(row[1]) - 1, 0), last))

    def _grade(self, flag: str, places: range) -> None:
        """Null data are written as 0, but are a gap."""
        if (channel := self._channel) is None or self._midnight is None:
            return
        for start in (self._midnight + place * self._step for place in places):
            if flag == "N":
                channel.readings[start] = channel.readings[start][0], self._step, None
            elif flag in ("E", "F", "S"):
                channel.estimated.add(start)

    def _value(self, cell: str) -> float:
        for decimal in self._decimals:
            if (value := to_number(cell, decimal)) is not None:
                return value
        raise ValueError(f"'{cell}' is not a number. Correct the cell.")

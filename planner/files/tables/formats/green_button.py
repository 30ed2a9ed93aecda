"""Green Button (NAESB ESPI), the XML meter file of North American utilities."""

from __future__ import annotations

import datetime
import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from planner.errors import InputError
from planner.files.tables.cells import check_length
from planner.files.tables.formats.channels import Channel, lay_out
from planner.files.tables.layout import Layout
from planner.files.tables.stamps import DAY_MINUTES
from planner.files.tables.summer_rules import LAST, Change, SummerRule

_UNIX_EPOCH_MINUTES = datetime.date(1970, 1, 1).toordinal() * DAY_MINUTES
#: By ESPI's code for the unit. Values are given in thousands of it.
_UNITS = {"38": "kW", "72": "kWh"}
_DIRECTIONS = {"1": "delivered", "19": "received", "4": "net", "20": "total"}
#: ESPI's kinds of accumulation that are a register's running total.
_RUNNING = ("1", "2", "3", "9")
#: ESPI's qualities of a reading that was edited, estimated, questionable or forecast.
_NOT_MEASURED = {"7", "8", "9", "10", "12"}
_AGAIN = "Download the file again."
_RECORD = re.compile("ReadingType|LocalTimeParameters|MeterReading|Interval(Block|Reading)")


@dataclass
class _Record:
    """A `_RECORD`: the texts within it by tag, and the links of its Atom entry."""

    tag: str
    line: int
    links: list[tuple[str, str]]
    texts: dict[str, str] = field(default_factory=dict)
    qualities: set[str] = field(default_factory=set)
    within: _Record | None = None
    #: How many records it holds.
    count: int = 0

    def hrefs(self, *relations: str) -> list[str]:
        return [href for relation, href in self.links if relation in relations]

    def number(self, tag: str, low: float, high: float, default: str = "") -> float:
        text = self.texts.get(tag) or default
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            fault = f"has the {tag} '{text[:30]}', which cannot be" if text else f"has no {tag}"
            raise ValueError(f"line {self.line}: the {self.tag} {fault}. {_AGAIN}")
        return value


def read_green_button(text: str, path: Path, notes: list[str]) -> Layout:
    """A column for each electric channel, named by its direction, such as "delivered"."""
    try:
        records = _parse(text, path)
        channels = _channels(records, notes)
        offset, summer, summer_minutes = _zone(records, channels, notes)
    except expat.ExpatError as error:
        cause = f"the XML is damaged ({expat.ErrorString(error.code)})"
        raise InputError(f"{path}, line {error.lineno}: {cause}. {_AGAIN}") from None
    except ValueError as fault:
        raise InputError(f"{path}, {fault}") from None
    if not channels:
        raise InputError(
            f"{path}: this XML file holds no Green Button readings of electricity, an hour or less"
            " apart. Download the interval data, or give a table."
        )
    for channel in channels:
        channel.readings = {start + offset: each for start, each in channel.readings.items()}
    if any(channel.name.startswith("received") for channel in channels):
        notes.append("'received' is export, so 'delivered' is the load less own generation")
    return lay_out(channels, offset, path, summer, summer_minutes)


def _parse(text: str, path: Path) -> dict[str, list[_Record]]:
    """Entities need a document type, so refusing one rules out their expansion and fetching."""
    parser = expat.ParserCreate()
    records: dict[str, list[_Record]] = defaultdict(list)
    links: list[tuple[str, str]] = []
    record: _Record | None = None
    pieces: list[str] = []

    def refuse(*_: object) -> None:
        raise ValueError(
            f"line {parser.CurrentLineNumber}: a Green Button file has no DOCTYPE, and none is"
            " read. Download the file again, or give a table."
        )

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal links, record
        tag = name.rpartition(":")[2]
        pieces.clear()
        if tag == "entry":
            links = []
        elif tag == "link":
            links.append((attributes.get("rel", ""), attributes.get("href", "").rstrip("/")))
        elif _RECORD.fullmatch(tag):
            if record is not None:
                record.count += 1
            record = _Record(tag, parser.CurrentLineNumber, links, within=record)
            records[tag].append(record)
            check_length(len(records[tag]), path)

    def end(name: str) -> None:
        nonlocal record
        tag = name.rpartition(":")[2]
        if record is None:
            return
        if _RECORD.fullmatch(tag):
            record = record.within
        elif tag == "quality":
            record.qualities.add("".join(pieces).strip())
        else:
            record.texts[tag] = "".join(pieces).strip()

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = pieces.append
    parser.Parse(text.lstrip(), True)
    return records


def _owners(reading: _Record, records: dict[str, list[_Record]]) -> tuple[int, _Record]:
    """The number of a reading's MeterReading, and its ReadingType, by the entries' links."""
    types, own = records["ReadingType"], reading.hrefs("self", "up")
    for number, meter in enumerate(records["MeterReading"]):
        roots = [f"{root}/" for root in meter.hrefs("self", "related")]
        if any(f"{href}/".startswith(root) for href in own for root in roots):
            linked = [t for t in types if set(t.hrefs("self")) & set(meter.hrefs("related"))]
            if len(linked or types) == 1:
                return number, (linked or types)[0]
    if len(types) != 1:
        raise ValueError(
            f"line {reading.line}: no link tells which of {len(types)} ReadingTypes gives this"
            " reading's unit. Download one channel at a time."
        )
    return -1, types[0]


def _channels(records: dict[str, list[_Record]], notes: list[str]) -> list[Channel]:
    found: dict[int, Channel] = {}
    names: Counter[str] = Counter()
    placeholders = 0
    links, left_out, block, next_start = None, 0, None, ""
    for reading in records["IntervalReading"]:
        if reading.links is not links:
            links, (meter, kind) = reading.links, _owners(reading, records)
        unit = _UNITS.get(kind.texts.get("uom", ""))
        electric = kind.texts.get("commodity", "0") in ("0", "1", "2")
        # With no timePeriod, the readings follow each other from the start of their block.
        if reading.within is not block:
            block = reading.within
            next_start = block.texts.get("start", "") if block else ""
        seconds = reading.number("duration", 0, 1e9, _usual_seconds(kind, block))
        start_s = reading.number("start", 0, 1e10, next_start)
        next_start = str(start_s + seconds)
        running = kind.texts.get("accumulationBehaviour") in _RUNNING and unit == "kWh"
        if unit is None or not electric or seconds > 3600:
            left_out += 1
            continue
        if meter not in found:
            name = _DIRECTIONS.get(kind.texts.get("flowDirection", "1"), "value")
            name += " register" if running else " demand" if unit == "kW" else ""
            names[name] += 1
            found[meter] = Channel(name if names[name] == 1 else f"{name} {names[name]}", unit)
        start = _UNIX_EPOCH_MINUTES + round(start_s / 60)
        minutes = round(reading.number("duration", 60, 3600, str(seconds)) / 60)
        power = kind.number("powerOfTenMultiplier", -12, 12, "0")
        value = None
        if reading.texts.get("value"):
            value = reading.number("value", -1e18, 1e18) * 10**power / 1000
        if (reading.qualities or {kind.texts.get("defaultQuality", "")}) & _NOT_MEASURED:
            if value == 0:  # it only holds the place of a lost reading
                value, placeholders = None, placeholders + 1
            else:
                found[meter].estimated.add(start)
        earlier = found[meter].readings.setdefault(start, (reading.line, minutes, value))
        if earlier[1:] != (minutes, value):
            raise ValueError(
                f"line {reading.line}: this interval has another value on line {earlier[0]}."
                " Remove one of the two."
            )
    if left_out:
        notes.append(f"{left_out:,} readings are not of active power by the hour, and are left out")
    if estimated := sum(len(channel.estimated) for channel in found.values()):
        notes.append(f"by their ReadingQuality, {estimated:,} readings are estimated or in doubt")
    if placeholders:
        notes.append(f"{placeholders:,} readings of 0 are gaps, by their ReadingQuality")
    return list(found.values())


def _usual_seconds(kind: _Record, block: _Record | None) -> str:
    if kind.texts.get("intervalLength") or block is None or not block.texts.get("duration"):
        return kind.texts.get("intervalLength", "")
    return str(block.number("duration", 0, 1e10) / block.count)


def _change(zone: _Record, tag: str) -> Change | None:
    """ESPI packs month, operator, day, weekday, hour and second into 4, 3, 5, 3, 5 and 12 bits."""
    text = zone.texts.get(tag, "")
    if not text.strip("0") or text.upper() == "FFFFFFFF":
        return None
    bits = int(text, 16) if re.fullmatch(r"[0-9a-fA-F]{8}", text) else 0
    month, operator, day, weekday = bits >> 28, bits >> 25 & 7, bits >> 20 & 31, bits >> 17 & 7
    day = day if operator < 2 else LAST if operator == 7 else 7 * (operator - 2) + 1
    if not (1 <= month <= 12 and day and (weekday or not operator)):
        raise ValueError(f"line {zone.line}: the {tag} '{text[:30]}' names no day. {_AGAIN}")
    minute = 60 * (bits >> 12 & 31) + (bits & 4095) // 60
    return Change(month, day, minute, weekday - 1 if operator else None)


def _zone(
    records: dict[str, list[_Record]], channels: list[Channel], notes: list[str]
) -> tuple[int, SummerRule | None, int]:
    """The minutes ahead of UTC, the rule for summer time, and the minutes that it adds."""
    if not records["LocalTimeParameters"] or not channels:
        notes.append("read as Green Button, in UTC since it names no zone; set `shift_hours`")
        return 0, None, 0
    zone, readings = records["LocalTimeParameters"][0], channels[0].readings
    offset = round(zone.number("tzOffset", -50400, 50400) / 60)
    shift = round(zone.number("dstOffset", 0, 7200, "0") / 60)
    start, stop = (_change(zone, tag) if shift else None for tag in ("dstStartRule", "dstEndRule"))
    if start and stop:
        notes.append(f"read as Green Button, in UTC{offset / 60:+g} with its rule for summer time")
        return offset, SummerRule(start, stop), shift
    # With no rule, only whole days on the summer clock show that a file lies within one summer.
    first, end = min(readings), max(readings) + readings[max(readings)][1]
    midnights = not any((minute + offset + shift) % DAY_MINUTES for minute in (first, end))
    months = [datetime.date.fromordinal(m // DAY_MINUTES).month for m in (first, end)]
    if midnights and end - first < 240 * DAY_MINUTES and months[0] <= months[1]:
        offset += shift
    notes.append(f"read as Green Button, in UTC{offset / 60:+g} with no rule for summer time")
    return offset, None, 0

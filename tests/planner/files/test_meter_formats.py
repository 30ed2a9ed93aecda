"""NEM12, Green Button, and tables with a day in each row."""

import re

import numpy as np
import pandas as pd
import pytest

from planner import InputError
from tests.planner.files.meters import KW, case_with, kwh, notes, read, times

DAYS = times(60)[::24]


def by_day(minutes, values=None):
    values = kwh(minutes) if values is None else values
    return list(zip(DAYS, (",".join(map(str, d)) for d in values.reshape(14, -1)), strict=True))


def channel(suffix, minutes, unit="kWh", values=None, days=slice(None), nmi="6000000001"):
    opening = f"200,{nmi},E1B1,{suffix},{suffix},N1,77,{unit},{minutes},"
    return [
        opening,
        *(f"300,{t:%Y%m%d},{v},A,,,20230520000000," for t, v in by_day(minutes, values)[days]),
    ]


def nem12(*records):
    return ["100,NEM12,202305200000,FROM,TO", *records, "900"]


def test_nem12_has_a_column_for_each_channel(tmp_path):
    new_meter = channel("E1", 5, "WH", 1000 * kwh(5), slice(7, None))
    lines = nem12(
        *channel("E1", 30, days=slice(7)), *channel("B1", 30, "KWH", kwh(30) / 2), *new_meter
    )
    assert read(tmp_path, lines, column="E1") == pytest.approx(KW)
    assert read(tmp_path, lines, column="B1") == pytest.approx(KW / 2)
    with pytest.raises(InputError, match="Set `column` to one of: 'E1', 'B1'"):
        read(tmp_path, lines)


def test_nem12_of_two_sites_with_no_opening_record(tmp_path):
    lines = [*channel("E1", 30, nmi="A1"), *channel("E1", 30, values=2 * kwh(30), nmi="B2")]
    assert read(tmp_path, lines, column="B2 E1") == pytest.approx(2 * KW)


def test_the_later_revision_of_a_day_counts(tmp_path):
    stale = channel("E1", 30, values=0 * kwh(30))[3].replace("20230520", "20230504")
    assert read(tmp_path, nem12(*channel("E1", 30), stale)) == pytest.approx(KW)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda x: x[:-3], "cut short"),
        (lambda x: [*x[:4], x[4].replace(",A,", ",1,A,"), *x[5:]], "row 5: 49 values"),
        (lambda x: [*x[:4], x[4].replace(",A,", ",N,"), *x[5:]], "24 h missing"),
        (lambda x: [*x[:5], "400,3,6,N,,", *x[5:]], r"05-03 01:00 \(2 h missing"),
        (lambda x: [x[0], *x[2:]], "before any record 200"),
        (lambda x: [x[0].replace("NEM12", "NEM13"), *x[1:]], "Ask for NEM12"),
    ],
)
def test_a_faulty_nem12_file_is_refused(tmp_path, damage, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, damage(nem12(*channel("E1", 30))))


def entry(content, **links):
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
    return f"<entry><content>{content}</content>{tags}</entry>"


def meter(number, direction, minutes, values, start="2023-05-01", uom=72):
    kind = (
        f"<e:ReadingType><e:flowDirection>{direction}</e:flowDirection><e:uom>{uom}</e:uom>"
        "<e:powerOfTenMultiplier>-1</e:powerOfTenMultiplier></e:ReadingType>"
    )
    readings = "\n".join(
        f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>{60 * minutes}"
        f"</e:duration><e:start>{t.timestamp():.0f}</e:start></e:timePeriod>"
        f"<e:value>{1e4 * v:.0f}</e:value></e:IntervalReading>"
        for t, v in zip(times(minutes, start, len(values) * minutes // 60), values, strict=True)
    )
    own = f"UsagePoint/1/MeterReading/{number}"
    return [
        entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", up=f"{own}/IntervalBlock"),
        entry("<e:MeterReading/>", self=own, related=f"ReadingType/{number}"),
        entry(kind, self=f"ReadingType/{number}"),
    ]


def feed(*entries):
    head = '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
    return ['<?xml version="1.0" encoding="UTF-8"?>', head, *entries, "</feed>"]


def test_green_button_follows_the_links_to_each_channel(tmp_path):
    gas = meter(2, 1, 60, KW, uom=169)
    lines = feed(*meter(1, 19, 60, KW / 2), *meter(10, 1, 15, kwh(15)), *gas)
    assert read(tmp_path, lines, column="delivered") == pytest.approx(KW)
    assert read(tmp_path, lines, column="received") == pytest.approx(KW / 2)


@pytest.mark.parametrize("start", ["2023-01-09 08:00", "2023-07-09 07:00"])
def test_green_button_is_read_in_local_time(tmp_path, start):
    zone = "<e:dstOffset>3600</e:dstOffset><e:tzOffset>-28800</e:tzOffset>"
    pacific = entry(f"<e:LocalTimeParameters>{zone}</e:LocalTimeParameters>")
    assert read(tmp_path, feed(pacific, *meter(1, 1, 60, KW, start))) == pytest.approx(KW)


@pytest.mark.parametrize(
    ("zone", "hours", "rules"),
    [
        ("America/Los_Angeles", -8, ("360E2000", "B40E2000")),  # second and first Sundays
        ("America/New_York", -5, ("328E2000", "B21E2000")),  # Sundays from the 8th and the 1st
        ("Europe/Berlin", 1, ("3E0E2000", "AE0E3000")),  # last Sundays
        ("Europe/Berlin", 1, ("31A02000", "A1D03000")),  # 26 March and 29 October
        ("Australia/Sydney", 10, ("A40E2000", "440E3000")),
        ("America/Phoenix", -7, ("FFFFFFFF", "FFFFFFFF")),
    ],
)
def test_green_button_follows_its_rule_for_summer_time(tmp_path, zone, hours, rules):
    local = entry(
        f"<e:LocalTimeParameters><e:dstStartRule>{rules[0]}</e:dstStartRule><e:dstEndRule>"
        f"{rules[1]}</e:dstEndRule><e:dstOffset>3600</e:dstOffset><e:tzOffset>{3600 * hours}"
        "</e:tzOffset></e:LocalTimeParameters>"
    )
    start, kw = pd.Timestamp("2023-03-01") - pd.Timedelta(hours=hours), np.resize(KW, 260 * 24)
    case = case_with(tmp_path, feed(local, *meter(1, 1, 60, kw, start)))
    assert case.series["load"].ravel() == pytest.approx(kw)
    summer = [n for n, t in enumerate(times(60, start, len(kw), "UTC").tz_convert(zone)) if t.dst()]
    assert [hour for span in case.summer_hours for hour in range(*span)] == summer


@pytest.mark.parametrize("stated", [False, True])
def test_green_button_readings_with_no_time_follow_their_block(tmp_path, stated):
    length = "<e:intervalLength>900</e:intervalLength>" * stated
    blocks = [
        f"<e:IntervalBlock><e:interval><e:duration>86400</e:duration><e:start>{t.timestamp():.0f}"
        "</e:start></e:interval>"
        + "".join(
            f"<e:IntervalReading><e:value>{1e3 * v}</e:value></e:IntervalReading>" for v in day
        )
        + "</e:IntervalBlock>"
        for t, day in zip(DAYS, kwh(15).reshape(14, -1), strict=True)
    ]
    kind = entry(f"<e:ReadingType>{length}<e:uom>72</e:uom></e:ReadingType>")
    assert read(tmp_path, feed(kind, entry("".join(blocks[::-1])))) == pytest.approx(KW)


def test_green_button_readings_that_were_not_measured(tmp_path):
    def graded(quality, kw):
        mark = f"<e:ReadingQuality><e:quality>{quality}</e:quality></e:ReadingQuality><e:cost>"
        return re.sub("<e:cost>", mark, "\n".join(feed(*meter(1, 1, 60, kw))), count=84).encode()

    assert case_with(tmp_path, graded(19, KW)).doubts == ()
    case = case_with(tmp_path, graded(8, KW))
    assert case.series["load"].ravel() == pytest.approx(KW)
    assert case.doubts == ("25 % of the series 'load' was filled in or estimated",)
    with pytest.raises(InputError, match=r"3 h missing.*ReadingQuality"):
        read(tmp_path, graded(10, np.where(np.arange(len(KW)) // 3 == 9, 0, KW)))


def test_nem12_readings_that_were_not_measured(tmp_path):
    lines = nem12(*channel("E1", 30))
    lines[3:5] = lines[3].replace(",A,", ",S14,"), lines[4].replace(",A,", ",V,"), "400,1,24,E52,,"
    assert "11 % of the series" in case_with(tmp_path, lines).doubts[0]


@pytest.mark.parametrize(
    "entity", ['<!ENTITY a "1"><!ENTITY b "&a;&a;&a;">', '<!ENTITY b SYSTEM "case.toml">']
)
def test_xml_entities_are_never_expanded(tmp_path, entity):
    lines = feed(*meter(1, 1, 60, KW), "<title>&b;</title>")
    lines.insert(1, f"<!DOCTYPE feed [{entity}]>")
    with pytest.raises(InputError, match=r"line 2: .* no DOCTYPE"):
        read(tmp_path, lines)


def test_faulty_xml_is_refused(tmp_path):
    with pytest.raises(InputError, match="the XML is damaged"):
        read(tmp_path, feed(*meter(1, 1, 60, KW))[:-1])
    with pytest.raises(InputError, match="no Green Button readings of electricity"):
        read(tmp_path, feed(*meter(1, 1, 60, KW, uom=169)))


HALVES = [f"{t:%H:%M}" for t in times(30, hours=24)]


@pytest.mark.parametrize(
    "labels",
    [
        HALVES,
        [*HALVES[1:], "24:00"],
        [*HALVES[1:], "0:00"],
        [f"{a}-{b}" for a, b in zip(HALVES, [*HALVES[1:], "00:00"], strict=True)],
        [f"{t:%I:%M %p}" for t in times(30, hours=24)],
        [half.replace(":", "") for half in HALVES],
        [str(n) for n in range(1, 49)],
        [f"HH{n:02}" for n in range(1, 49)],
    ],
    ids=lambda labels: labels[-1],
)
def test_a_day_in_each_row(tmp_path, labels):
    lines = [f"Meter,Date,Unit,{','.join(labels)},Total"]
    lines += [f"17,{t:%d/%m/%Y},kWh,{values},999" for t, values in by_day(30)]
    case = case_with(tmp_path, lines)
    assert case.series["load"].ravel() == pytest.approx(KW)
    assert "a day of 48 intervals" in notes(case)


def test_days_in_rows_with_no_header(tmp_path):
    lines = [f"{t:%F},{values}" for t, values in by_day(15)]
    assert read(tmp_path, lines, unit="kWh") == pytest.approx(KW)


def test_a_day_in_each_column(tmp_path):
    lines = ["kWh," + ",".join(f"{t:%F}" for t in DAYS)]
    columns = kwh(30).reshape(14, -1).T
    lines += [f"{t},{','.join(map(str, v))}" for t, v in zip(HALVES, columns, strict=True)]
    assert read(tmp_path, lines) == pytest.approx(KW)


def test_days_in_rows_for_two_channels(tmp_path):
    lines = [f"Date,Flow,{','.join(f'{label} kWh' for label in HALVES)}"]
    for (t, drawn), (_, sent) in zip(by_day(30), by_day(30, kwh(30) / 2), strict=True):
        lines += [f"{t:%F},Export,{sent}", f"{t:%F},Import,{drawn}"]
    assert read(tmp_path, lines, column="Import") == pytest.approx(KW)


def test_a_day_of_25_hours_in_a_row(tmp_path):
    days = np.split(np.append(KW, 8), np.append(24 * np.arange(1, 7), 24 * np.arange(7, 14) + 1))
    dates = times(60, "2023-10-23")[::24]
    lines = ["Date," + ",".join(f"H{n}" for n in range(1, 26))]
    lines += [f"{t:%F},{','.join(map(str, day))}" for t, day in zip(dates, days, strict=True)]
    assert read(tmp_path, lines) == pytest.approx(np.append(KW[1:], 8))


def test_24_numbered_loads_are_not_a_day(tmp_path):
    lines = ["time," + ",".join(f"bus{n}" for n in range(1, 25))]
    lines += [f"{t:%F %R}" + f",{v}" * 24 for t, v in zip(times(60), KW, strict=True)]
    assert read(tmp_path, lines, column="bus7") == pytest.approx(KW)

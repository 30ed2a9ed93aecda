"""Look-alikes of real exports, each holding a year whose values are known."""

import json

import numpy as np
import pandas as pd
import pytest

from planner import InputError, load_case, size_limits
from tests.making import SUN, write_case

VALUES = np.random.default_rng(0).uniform(1, 900, 8760).round(2)
TIMES = pd.date_range("2019-01-01", periods=8760, freq="h")
BERLIN = TIMES.tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin")


def rows(form, times=TIMES, values=VALUES):
    return [form.format(t=t, v=v) for t, v in zip(times.to_pydatetime(), values, strict=True)]


def case_of(tmp_path, lines, *, saved_as="utf-8", other=None, **options):
    if lines is not None:
        (tmp_path / "data.csv").write_bytes("\n".join(lines).encode(saved_as))
    series = {"load": {"file": "data.csv"} | options} | (other or {})
    return write_case(tmp_path, {}, profiles={"series": series})


def read(tmp_path, lines, **options):
    return load_case(case_of(tmp_path, lines, **options)).series["load"].ravel()


def pvwatts():
    head = ['"PV Performance Data"', '"Lat (deg N):","39.7"', '"DC System Size (kW):","4"', ""]
    body = rows('"{t.month}","{t.day}","{t.hour}","12","{v}"')
    totals = f'"Totals"," "," ","105120","{VALUES.sum()}"'
    header = '"Month","Day","Hour","Temp (C)","AC (W)"'
    return [*head, header, *body, totals], {"column": "AC (W)", "scale": 1}


def pvgis():
    times = pd.DatetimeIndex([t.replace(year=2005 + 5 * t.month % 11) for t in TIMES])
    head = ["Latitude: 45.0", "month,year", *(f"{m},{2005 + 5 * m % 11}" for m in range(1, 13))]
    body = rows("{t:%Y%m%d:%H%M},3.5,{v}", times)
    legend = ["", "T2m: air temperature", "G(h): irradiance (W/m2)"]
    return [*head, "time(UTC),T2m,G(h)", *body, *legend], {"column": "G(h)"}


def ninja():
    head = ["# Solar PV (Point API) - 51.5, -0.1", '# {"units": {"electricity": "kW"}}']
    return [*head, "time,local_time,electricity", *rows("{t:%F %R},{t:%F %R},{v}")], {}


def reopt():
    return [f"{v}\r\r" for v in VALUES], {}


def homer():
    head = ["sep=,", "Time,AC Primary Load,Served", ",kW,kW"]
    body = rows("{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p},{v},0")
    return [*head, *body], {"column": "ac primary load"}


def entsoe():
    body = rows('"{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59","{v}"', BERLIN)
    spring = np.flatnonzero(BERLIN.strftime("%m-%d %H") == "03-31 03")[0]
    body.insert(spring, '"31.03.2019 02:00 - 31.03.2019 03:00",""')
    return ['"Time (CET)","Actual Total Load [MW]"', *body], {"scale": 1}


def simbench():
    times = pd.date_range("2019-01-01", periods=4 * 8760, freq="15min", tz="Etc/GMT-1")
    quarters = (VALUES[:, None] + [-0.5, 0.25, 0.5, -0.25]).ravel().round(2)
    body = rows("{t:%d.%m.%Y %H:%M};{v};0", times.tz_convert("Europe/Berlin"), quarters)
    return ["time;H0_pload;H0_qload", *body], {"column": "H0_pload"}


def german_meter():
    body = [row.replace(".", ",") for row in rows("{t:%F};{t:%R};{v}")]
    lines = ["Zähler 17;;", "", "Datum;Uhrzeit; Wirkleistung ", "-;-;-", *body, "Summe;;1"]
    return lines, {"saved_as": "cp1252"}


def with_offsets():
    return ["stamp\tkW", *rows("{t:%FT%T%z}\t{v}", BERLIN)], {"saved_as": "utf-16"}


def newest_first():
    return ["time,kW", *reversed(rows("{t:%F %R},{v}"))], {"saved_as": "utf-8-sig"}


def hour_ending():
    return ["time,kW", *rows("{t:%F %R},{v}", TIMES + pd.Timedelta(hours=1))], {}


def from_july():
    times = pd.date_range("2018-07-01", periods=8760, freq="h")
    return ["time,kW", *rows("{t:%F %R},{v}", times, np.roll(VALUES, -181 * 24))], {}


@pytest.mark.parametrize(
    "export",
    [
        *(pvwatts, pvgis, ninja, reopt, homer, entsoe, simbench),
        *(german_meter, with_offsets, newest_first, hour_ending, from_july),
    ],
)
def test_every_hour_is_read_right(tmp_path, export):
    lines, options = export()
    assert read(tmp_path, lines, **options) == pytest.approx(VALUES)


def test_a_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "meter.xlsx") as book:
        pd.DataFrame({"About": ["exported"]}).to_excel(book, sheet_name="Notes", index=False)
        table = pd.DataFrame({"Time": TIMES[:48], "kW": VALUES[:48]})
        table.to_excel(book, sheet_name="Data", index=False, startrow=2)
    assert read(tmp_path, None, file="meter.xlsx") == pytest.approx(VALUES[:48])


@pytest.mark.parametrize("step", [1, 5, 20, 45])
def test_steps_are_averaged_to_hours(tmp_path, step):
    times = pd.date_range("2019-01-01", periods=1440 // step, freq=f"{step}min")
    values = VALUES[: len(times)]
    expected = np.repeat(values, step).reshape(24, 60).mean(axis=1)
    assert read(tmp_path, ["t,kW", *rows("{t:%F %R},{v}", times, values)]) == pytest.approx(
        expected
    )


def test_a_leap_year_lines_up_with_a_plain_one(tmp_path):
    leap = pd.date_range("2020-01-01", periods=8784, freq="h")
    values = np.insert(VALUES, 59 * 24, np.full(24, 5.0))
    (tmp_path / "plain.txt").write_text("\n".join(map(str, VALUES)))
    lines, other = ["t,kW", *rows("{t:%F %R},{v}", leap, values)], {"plain": {"file": "plain.txt"}}
    case = load_case(case_of(tmp_path, lines, other=other))
    assert (case.series["load"] == case.series["plain"]).all()
    assert "02-29" in case.warnings[0]


def test_a_gap_names_its_row_and_the_setting_that_fills_it(tmp_path):
    lines = ["time,kW", *rows("{t:%F %R},{v}")]
    del lines[101]
    with pytest.raises(InputError, match=r"data.csv, row 102: .* 2019-01-05 04:00 .*`fill_gaps`"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, fill_gaps="previous-day")[100] == VALUES[76]
    between = read(tmp_path, lines, fill_gaps="interpolate")[100]
    assert between == pytest.approx((VALUES[99] + VALUES[101]) / 2)


def test_a_date_that_reads_two_ways_is_refused_until_it_is_set(tmp_path):
    lines = ["time,kW", *rows("{t:%d/%m/%Y %R},{v}", TIMES[:72], VALUES[:72])]
    with pytest.raises(InputError, match=r"data.csv, row 26: .*`date_order`"):
        read(tmp_path, lines)
    assert load_case(case_of(tmp_path, lines, date_order="day-first")).dates[1] == "01-02"
    assert load_case(case_of(tmp_path, lines, date_order="month-first")).dates[1] == "02-01"


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["hour;kW", *(f"{h};1,234" for h in range(24))], "could be 1234 or 1.234. Set `decimal`"),
        (["kW", *["1"] * 10, "oops", *["1"] * 13], "row 12: .* 'oops', which is not a number"),
        (["hour,kW", *(f"{min(h, 22)},1" for h in range(24))], "row 25: .* comes twice"),
        (["a,b", *["1.5,2.5"] * 24], "several columns hold numbers. Set `column`"),
        (["kW", *["1"] * 25], "not whole days"),
        ([""], "the file is empty"),
    ],
)
def test_what_cannot_be_known_is_not_guessed(tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, lines)


def test_a_stray_byte_in_utf8_is_pointed_at(tmp_path):
    (tmp_path / "data.csv").write_bytes("Küche, Büro, Süd\n".encode() + b"S\xfcd\n" + b"1\n" * 24)
    with pytest.raises(InputError, match="line 2: a letter is not in UTF-8"):
        read(tmp_path, None)


def test_a_table_past_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match=f"more than {size_limits.MAX_ROWS:,} rows"):
        read(tmp_path, ["1"] * (size_limits.MAX_ROWS + 2))


def test_pv_in_another_time_zone_draws_a_warning_that_mends_it(tmp_path):
    unit = {"name": "pv", "capacity_kw": 9, "existing": True, "availability": "sun"}
    folder = write_case(tmp_path, {"load": SUN + 1, "sun": np.roll(SUN, 6)}, units=[unit])
    assert "try shift_hours = -6" in load_case(folder).warnings[0]
    moved = {"file": "profiles.csv", "column": "sun", "shift_hours": -6}
    case = load_case(folder, {"profiles.series.sun": moved})
    assert case.warnings == ()
    assert case.series["sun"][0] == pytest.approx(SUN)


def test_check_shows_what_was_understood(cli, tmp_path):
    lines, options = pvwatts()
    folder = case_of(tmp_path, lines, **options | {"scale": 0.001})
    found = json.loads(cli("check", folder, "--json").out)["series"]["load"]
    assert (found["hours"], found["step_minutes"]) == (8760, 60)
    assert (found["sum"], found["peak"]) == pytest.approx((VALUES.sum() / 1e3, VALUES.max() / 1e3))
    assert "8766 (totals)" in cli("check", folder).out

"""Steps, summer time, and the weekdays of series from different years."""

import json

import numpy as np
import pandas as pd
import pytest

from planner import InputError, load_case
from tests.making import DIESEL, PV, SUN, write_case
from tests.planner.files.meters import KW, case_with, kwh, notes, read, rows, times
from tests.planner.tariff.tariffs import schedules, tiers


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("steps", [(30, 15), (15, 60), (60, 5)])
def test_a_step_that_changes_midway(tmp_path, steps, ends):
    lines = ["Time,kWh"]
    for step, start, kw in zip(
        steps, ("2023-05-01", "2023-05-04"), (KW[:72], KW[72:96]), strict=True
    ):
        stamps = times(step, start, len(kw)) + pd.Timedelta(minutes=step * ends)
        lines += rows("{t:%F %R},{v}", stamps, kwh(step, kw))
    case = case_with(tmp_path, lines)
    assert case.series["load"].ravel() == pytest.approx(KW[:96])
    assert f"from {steps[0]} to {steps[1]} minutes at 2023-05-04 00:00" in notes(case)


def test_missing_rows_are_no_change_of_step(tmp_path):
    lines = ["Time,kWh", *rows("{t:%F %R},{v}", times(15), kwh(15))]
    del lines[100:110:2]
    with pytest.raises(InputError, match=r"1\.25 h missing"):
        read(tmp_path, lines)


@pytest.mark.parametrize("form", ["{t:%F %R},{v}", "{t:%FT%T%z},{v}"])
@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize(
    ("start", "hours", "kept"),
    [("2023-03-20", 335, slice(312)), ("2023-10-23", 169, slice(1, None))],
)
def test_weeks_across_a_clock_change(tmp_path, form, ends, start, hours, kept):
    stamps = times(30, start, hours, "Europe/Paris") + pd.Timedelta(minutes=30 * ends)
    lines = ["Time,kWh", *rows(form, stamps, kwh(30, KW[:hours]))]
    assert read(tmp_path, lines) == pytest.approx(KW[:hours][kept])


@pytest.mark.parametrize(
    ("zone", "summer_h"), [("Australia/Sydney", 1), ("America/Santiago", 1), ("Asia/Jerusalem", 0)]
)
def test_interval_ends_through_a_year_of_clock_changes(tmp_path, zone, summer_h):
    kw = np.resize(KW, 8760)
    stamps = times(60, "2023-01-01 01:00", 8760, zone)
    found = read(tmp_path, ["Time,kW", *rows("{t:%F %R},{v}", stamps, kw)])
    assert found == pytest.approx(np.roll(kw, -summer_h))


def test_a_header_can_say_that_times_are_ends(tmp_path):
    lines = ["Interval end,kW", *rows("{t:%F %R},{v}", times(60, "2023-05-01 01:00"), KW)]
    assert read(tmp_path, lines[:-1], fill_gaps="zero") == pytest.approx(np.append(KW[:-1], 0))


@pytest.mark.parametrize("order", [1, -1])
def test_midnight_written_on_the_day_that_it_ends(tmp_path, order):
    lines = [f"{t:%F},{(t.hour + 1) % 24}:00,{v}" for t, v in zip(times(60), KW, strict=True)]
    assert read(tmp_path, ["Date,Time,kW", *lines[::order]]) == pytest.approx(KW)


def ending(form, stamps=None, values=KW):
    """Rows whose hour `h` runs from 1 to 24."""
    stamps = times(60) if stamps is None else stamps
    return [form.format(t=t, h=t.hour + 1, v=v) for t, v in zip(stamps, values, strict=True)]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("day;hour;kWh", "{t:%d/%m/%Y};{h}:00;{v}"),
        ("date,hour,kWh", "{t:%F},{h},{v}"),
        ("Year,Month,Day,Hour,kWh", "{t.year},{t.month},{t.day},{h},{v}"),
        ("Year,Month,Day,Hour,Minute,kWh", "{t.year},{t.month},{t.day},{h},60,{v}"),
        ("Date,Hour Ending,kWh", "{t:%F},{h},{v}"),
        ("Date,HE,kWh", "{t:%F},{h},{v}"),
        ("Fecha;Hora;kWh", "{t:%d/%m/%Y};{h};{v}"),
        ("Date,Interval,kWh", "{t:%F},HE{h:02},{v}"),
        ("Date,Time,kWh", "{t:%Y%m%d},{h:02}00,{v}"),
        ("Date (HE),kWh", "{t:%m/%d/%Y} {h:02},{v}"),
        ("Date,Settlement Period,kWh", "{t:%F},{h},{v}"),
    ],
)
def test_hours_from_1_to_24_are_ends_though_both_end_days_are_partial(tmp_path, header, form):
    case = case_with(tmp_path, [header, *ending(form)[5:-7]])
    assert case.series["load"].ravel() == pytest.approx(KW[24:-24])
    assert "guess" not in notes(case)


@pytest.mark.parametrize(
    "head",
    [
        ["Time (he),kWh"],
        ["INTERVAL_END,kWh"],
        ["All times are hour ending", "", "Time,kWh"],
        ["Time,Energy", "(interval end),kWh"],
    ],
)
def test_any_heading_can_say_that_times_are_ends(tmp_path, head):
    lines = rows("{t:%F %R},{v}", times(15, "2023-05-01 00:15"), kwh(15))[9:-9]
    case = case_with(tmp_path, [*head, *lines])
    assert case.series["load"].ravel() == pytest.approx(KW[24:-24])
    assert "guess" not in notes(case)


@pytest.mark.parametrize(
    ("part", "guess"), [(slice(-7), "end"), (slice(7, None), "end"), (slice(7, -7), "start")]
)
def test_a_guess_at_the_clock_is_warned_of_until_it_is_set(tmp_path, part, guess):
    lines = ["Time,kW", *rows("{t:%F %R},{v}", times(60, "2023-05-01 01:00"), KW)[part]]
    assert f"the {guess} is a guess" in case_with(tmp_path, lines).warnings[0]
    case = case_with(tmp_path, lines, time_marks="end")
    assert case.series["load"][case.dates.index("05-03")] == pytest.approx(KW[48:72])
    assert "guess" not in notes(case)


def with_guessed_clock(folder, beside, **keys):
    lines = rows("{t:%F %R},{v}", times(60, "2023-05-01 01:00", 72), KW[:72])[:-7]
    (folder / "meter.csv").write_text("\n".join(["Time,kW", *lines]))
    periods = [tiers(0.1), tiers(0.3)]
    peak = schedules("energy", lambda _, hour: beside == "tariff" and hour > 16)
    (folder / "rate.json").write_text(json.dumps({"energyratestructure": periods} | peak))
    prices = {"import_price": "sun"} if beside == "price" else {"tariff": "rate.json"}
    grid = {"capacity_kw": 300} | prices
    profiles = {"series": {"load": {"file": "meter.csv"} | keys}}
    units = [DIESEL, PV] if beside == "pv" else [DIESEL]
    return load_case(
        write_case(folder, {"sun": np.tile(SUN, 2)}, profiles=profiles, grid=grid, units=units)
    )


@pytest.mark.parametrize("beside", ["pv", "price", "tariff", "nothing"])
def test_a_guessed_clock_is_a_doubt_beside_other_hours(tmp_path, beside):
    assert len(with_guessed_clock(tmp_path, beside).doubts) == (beside != "nothing")
    assert not with_guessed_clock(tmp_path, beside, time_marks="end").doubts


def test_a_guessed_clock_stands_in_the_verdicts_line(cli, tmp_path):
    with_guessed_clock(tmp_path, "pv")
    ran = cli("run", ".", "--out", "out", "--workers", 1)
    again = cli("verify", ".", "--dispatch", "out/dispatch.csv", "--out", "again")
    for each in (ran, again):
        assert "series 'load', beside 'sun', rest on a guess" in each.out.splitlines()[-1]


def test_intervals_numbered_within_hours_from_1(tmp_path):
    lines = [
        f"{t:%F},{t.hour + 1},{t.minute // 15 + 1},{v}"
        for t, v in zip(times(15), kwh(15), strict=True)
    ]
    assert read(tmp_path, ["Date,Hour,Interval,kWh", *lines]) == pytest.approx(KW)


def on_the_clock(zone, minutes=60):
    """A year of load by standard time, its stamps on the zone's clock, and the summer hours."""
    offset = min(pd.Timestamp(day, tz=zone).utcoffset() for day in ("2023-01", "2023-07"))
    stamps = times(minutes, pd.Timestamp("2023") - offset, 8760, "UTC").tz_convert(zone)
    kw = np.tile(np.where(np.arange(24) == 17, 80.0, 20.0), 365)
    return kw, stamps, [n for n, t in enumerate(stamps[:: 60 // minutes]) if t.dst()]


@pytest.mark.parametrize(
    ("zone", "minutes", "doubled_hour"),
    [
        ("America/Chicago", 60, "first"),
        ("America/Chicago", 30, "sum"),
        ("Europe/London", 60, "last"),
        ("Europe/Helsinki", 60, "first"),
        ("Australia/Sydney", 60, "sum"),
        ("Pacific/Auckland", 60, "first"),
    ],
)
def test_a_skipped_hour_with_no_doubled_one(tmp_path, zone, minutes, doubled_hour):
    kw, stamps, summer = on_the_clock(zone, minutes)
    read_kwh = pd.Series(kwh(minutes, kw)).groupby(stamps.tz_localize(None)).agg(doubled_hour)
    case = case_with(tmp_path, ["Start,kWh", *rows("{t:%F %R},{v}", read_kwh.index, read_kwh)])
    assert case.series["load"].ravel() == pytest.approx(kw)
    assert len({hour for span in case.summer_hours for hour in range(*span)} ^ {*summer}) <= 1


def test_a_running_total_with_no_doubled_hour(tmp_path):
    kw, stamps, _ = on_the_clock("America/Chicago")
    total = pd.Series(kw.cumsum() - kw).groupby(stamps.tz_localize(None)).first()
    lines = ["Time,Register kWh", *rows("{t:%F %R},{v}", total.index, total)]
    assert read(tmp_path, lines) == pytest.approx(kw[:-24])


def test_hours_numbered_through_days_of_23_and_25(tmp_path):
    kw, stamps, _ = on_the_clock("Europe/Madrid")
    hours = pd.Series(kw).groupby(stamps.date).cumcount() + 1
    lines = [f"{t:%d/%m/%Y};{h};{v}" for t, h, v in zip(stamps, hours, kw, strict=True)]
    assert read(tmp_path, ["Fecha;Hora;Consumo_kWh", *lines]) == pytest.approx(kw)


def test_an_hour_missing_on_another_sunday_is_a_gap(tmp_path):
    lines = rows("{t:%F %R},{v}", times(60, "2023-03-01"), KW)
    del lines[4 * 24 + 2]
    with pytest.raises(InputError, match="no value for 2023-03-05 02:00"):
        read(tmp_path, ["Time,kW", *lines])


def lined_up(folder, starts, days=365, **price_keys):
    """Each series is its weekday's number, but for the sun, which counts the days."""
    series = {name: {"file": f"{name}.csv"} for name in ("load", "price", "sun")}
    series["price"] |= price_keys
    for name, start in zip(series, starts, strict=True):
        stamps = times(60, start or "2018", 24 * days)
        values = stamps.dayofyear / 400 if name == "sun" else stamps.dayofweek + 1
        lines = rows("{t:%F %R},{v}" if start else "{v}", stamps, values)
        (folder / f"{name}.csv").write_text("\n".join(lines))
    grid = {"capacity_kw": 500, "import_price": "price"}
    units = [{"name": "pv", "capacity_kw": 9, "existing": True, "availability": "sun"}]
    return load_case(write_case(folder, {}, profiles={"series": series}, grid=grid, units=units))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2023-01-01", "2019-07-01"])
def test_weekdays_are_lined_up_and_the_sun_keeps_its_dates(tmp_path, start):
    case = lined_up(tmp_path, ("2018", start, "2021"))
    assert (case.series["price"] == case.series["load"]).all()
    assert case.series["load"][:7, 0].tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert (np.diff(case.series["sun"][:, 0]) > 0).all()
    assert "weekdays up, 'price' was moved" in case.warnings[-1]


def test_a_series_that_was_moved_by_hand_is_not_moved_again(tmp_path):
    case = lined_up(tmp_path, ("2018", "2023", "2018"), 35, shift_hours=-24)
    assert (case.series["price"] == case.series["load"]).all()
    assert case.warnings == ()


def test_weekdays_that_cannot_be_lined_up_are_warned_of(tmp_path):
    assert "too few days" in lined_up(tmp_path, ("2018", "2023", "2018"), 3).warnings[0]
    undated = lined_up(tmp_path, (None, "2023", None), 35)
    assert "'price' with shift_hours = -24" in undated.warnings[0]

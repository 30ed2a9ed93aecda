"""Steps, summer time, and the weekdays of series from different years."""

import numpy as np
import pandas as pd
import pytest

from planner import InputError, load_case
from tests.making import write_case
from tests.planner.files.meters import KW, case_with, kwh, notes, read, rows, times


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

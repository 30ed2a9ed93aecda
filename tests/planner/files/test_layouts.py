"""Channels in rows, columns that are added up, and headers of several rows or on every page."""

import numpy as np
import pandas as pd
import pytest

from planner import InputError
from planner.files.tables.reading import read_table
from tests.making import make_case
from tests.planner.files.meters import KW, case_with, kwh, notes, read, rows, times

HALVES = times(30)
KINDS = (("Import", 1), ("Solar", 2))


def in_turns(*blocks):
    return [line for lines in zip(*blocks, strict=True) for line in lines]


def in_blocks(*blocks):
    return [line for lines in blocks for line in lines]


@pytest.mark.parametrize("arrange", [in_turns, in_blocks, lambda *b: in_turns(*b)[::-1]])
@pytest.mark.parametrize(
    ("header", "wanted", "others", "column"),
    [
        ("Id,Kind,Time,Value", "81,Import (kWh)", ["81,Export (kWh)"], "import (kWh)"),
        ("Unit,Time,Value", "kWh", ["kvarh"], "kWh"),
        ("Channel,Time,kWh", "2", ["1"], "2"),
        ("Flow,UOM,Time,Value", "In,kWh", ["In,kvarh", "Out,kWh", "Out,kvarh"], "In kWh"),
        ("Flow,UOM,Time,Value", "In,kWh", ["Out,Wh"], "In"),
    ],
)
def test_channels_that_share_a_column(tmp_path, arrange, header, wanted, others, column):
    blocks = [rows(other + ",{t:%F %R},{v}", HALVES, kwh(30) / 4) for other in others]
    lines = [header, *arrange(*blocks, rows(wanted + ",{t:%F %R},{v}", HALVES, kwh(30)))]
    assert read(tmp_path, lines, column=column) == pytest.approx(KW)
    with pytest.raises(InputError, match=r"rows are of \d channel.*Set `column`"):
        read(tmp_path, lines)


def test_channels_with_costs_through_the_end_of_summer_time(tmp_path):
    stamps = times(30, "2023-10-23", 169, "Europe/Dublin")
    form = "{t:%F},{t:%R},%s,{v},{v}"
    blocks = [rows(form.replace("%s", k), stamps, kwh(30, KW[:169]) * n) for k, n in KINDS]
    lines = ["Date,Time,Kind,kWh,Cost", *in_turns(*blocks)]
    assert read(tmp_path, lines, column="Import") == pytest.approx(KW[1:169])
    assert read(tmp_path, lines, column=["Import", "Solar"]) == pytest.approx(3 * KW[1:169])


def test_channels_that_never_share_a_time(tmp_path):
    rates = np.where(HALVES.hour < 7, "Night", "Day")
    lines = [f"{t:%F %R},{rate},{v}" for t, rate, v in zip(HALVES, rates, kwh(30), strict=True)]
    for keys in ({}, {"column": "kWh"}, {"column": ["Day", "Night"]}):
        assert read(tmp_path, ["Time,Rate,kWh", *lines], **keys) == pytest.approx(KW)


def test_channels_in_turns_with_dates_but_no_times(tmp_path):
    blocks = [rows("{t:%F}," + kind + ",{v}", times(60), n * KW) for kind, n in KINDS]
    lines = ["Date,Kind,kW", *in_turns(*blocks)]
    assert read(tmp_path, lines, column="Import") == pytest.approx(KW)


@pytest.mark.parametrize("days_a_block", [1, 14])
@pytest.mark.parametrize(
    ("header", "kinds", "column"),
    [
        ("Kind", ["Export", "Import"], "Import"),
        ("Channel", ["1", "3", "2"], "2"),
        ("Meter,Flow", ["a,In", "a,Out", "b,Out", "b,In"], "b In"),
    ],
)
def test_channels_in_blocks_with_dates_but_no_times(tmp_path, days_a_block, header, kinds, column):
    sizes = [*[0.25] * (len(kinds) - 1), 1]
    channels = [
        rows("{t:%F}," + kind + ",{v}", times(60), size * KW)
        for kind, size in zip(kinds, sizes, strict=True)
    ]
    length = 24 * days_a_block
    blocks = [each[n : n + length] for n in range(0, len(KW), length) for each in channels]
    lines = [f"Date,{header},kW", *in_blocks(*blocks)]
    assert read(tmp_path, lines, column=column) == pytest.approx(KW)
    with pytest.raises(InputError, match=r"rows are of \d channel.*Set `column`"):
        read(tmp_path, lines)


@pytest.mark.parametrize(
    ("labels", "keys"),
    [
        (np.where((HALVES.hour >= 7) & (HALVES.hour < 19), "Peak", "Off"), {}),
        (np.where(HALVES.hour < 7, "Night", "Day"), {}),
        (np.where(HALVES.hour < 12, "AM", "PM"), {}),
        (np.where(HALVES.day % 2, "Actual", "Estimate"), {}),
        (np.where(HALVES.hour < 12, "Early", "Late"), {"step_minutes": 30}),
    ],
)
def test_parts_of_a_day_with_no_times_are_no_channels(tmp_path, labels, keys):
    lines = [f"{t:%F},{label},{v}" for t, label, v in zip(HALVES, labels, kwh(30), strict=True)]
    assert read(tmp_path, ["Date,Rate,kWh", *lines], **keys) == pytest.approx(KW)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,bus0,p_nom\nway; east,far,1.5\n", ["name", "bus0", "p_nom"]),
        ('to,kva,note\nb,100,"laid 1998; wet"\nc,90,\n', ["to", "kva", "note"]),
        ("Feeder 7\nto,kva,note\nb,100,a|b\nc,90,a|c\n", ["to", "kva", "note"]),
        ("to,kva,a; b\nb,100,c; d\n", ["to", "kva", "a; b"]),
        ("to;kva;note\nb;1,5;wet, old, long, thin\n", ["to", "kva", "note"]),
        ("to, far;r;x\nb;1,5\nc;2,5;1\n", ["to, far", "r", "x"]),
    ],
)
def test_a_mark_inside_a_cell_of_a_short_file_is_not_the_separator(tmp_path, text, names):
    (tmp_path / "table.csv").write_text(text)
    assert read_table(tmp_path / "table.csv", expected=names[:1]).names == names


def feeder_with(folder, last_row):
    header = "from,to,r_ohm,x_ohm,rating_kva,upgrade_kva,upgrade_cost"
    lines = [header, "grid,Max Hall,0.01,0.01,300,100,50", "grid,shop,0.01,0.01,300,,", last_row]
    (folder / "lines.csv").write_text("\n".join(lines))
    network = {"voltage_kv": 0.4, "lines": "lines.csv"}
    return make_case(folder, grid=None, network=network)


def test_a_name_that_starts_as_a_total_does_is_data(tmp_path):
    case = feeder_with(tmp_path, "Max Hall,annex,0.01,0.01,200,,")
    assert (case.spec.lines[-1].name, case.warnings) == ("Max Hall-annex", ())


def test_a_total_among_names_is_passed_over_with_a_warning(tmp_path):
    case = feeder_with(tmp_path, "Total,,0.02,0.02,600,,")
    assert len(case.spec.lines) == 2
    assert [each.partition(": ")[2] for each in case.warnings] == [
        "row 4 was passed over (totals)."
    ]
    lines = [f"weekday,{hour},{kw}" for hour, kw in enumerate(KW[:24])]
    case = case_with(tmp_path, ["day,hour,kW", *lines, "Max day,,100"])
    assert "row 26 was passed over as a total" in case.warnings[0]


def test_series_that_no_column_tells_apart_are_refused_as_such(tmp_path):
    block = ["Time,kW", *rows("{t:%F %R},{v}", times(60), KW)]
    with pytest.raises(InputError, match=r"holds several series.*336 rows repeat"):
        read(tmp_path, ["Delivered", *block, "Received", *block])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Revised,Start,End,kWh", "{t:%F},{later:%F} 06:10:33,{t:%R},{end:%R},{v}"),
        ("Revision date,Date,Time,kWh", "{later:%F},{t:%F},{t:%R},{v}"),
        ("Stored,Time,kWh", "{later:%F} 06:10,{t:%F %R},{v}"),
        ("Cycle,Day,Time,kWh", "2023-05-31,{t:%F},{t:%R},{v}"),
        ("To,From,kWh", "{end:%F %R},{t:%F %R},{v}"),
        ("Start date,Start time,End date,End time,kWh", "{t:%F},{t:%R},{end:%F},{end:%R},{v}"),
    ],
)
def test_a_second_date_column(tmp_path, header, form):
    lines = [
        form.format(t=t, end=t + pd.Timedelta("30min"), later=t + pd.Timedelta("2D"), v=v)
        for t, v in zip(HALVES, kwh(30), strict=True)
    ]
    case = case_with(tmp_path, [header, *lines])
    assert case.series["load"].ravel() == pytest.approx(KW)
    assert case.dates[0] == "05-01"


THREE = [f"{t:%F %R},1,{v},2" for t, v in zip(HALVES, kwh(30), strict=True)]


@pytest.mark.parametrize(
    ("head", "column"),
    [
        ([",A,A,B", ",Volts,Drawn,Sent", ",Analog,Analog,Analog", "Time,[V],[kWh],[kWh]"], "Drawn"),
        ([",Volts,Drawn,Sent", ",3001,3001,3002", ",Mean,Sum,Sum", ",V,kWh,kWh"], "Drawn"),
        ([",North,South,", "Time,Energy,Energy,Peak", ",kWh,kWh,kW"], "South Energy"),
        (["Time,Main,,Shed", ",kW,kWh,kWh"], "Main kWh"),
        (["Time,Peak,Energy (kWh),Peak", ",a,b,c"], "b"),
        (["Time,Total,Total,Other", ",kW,kWh,kW"], "Total (kWh)"),
        (["site,A,B,B", "kind,kWh,kWh,kW", "time,,,"], "B kWh"),
        (["Time,kWh,kWh,kWh"], 3),
    ],
)
def test_stacked_headers_and_columns_of_one_name(tmp_path, head, column):
    assert read(tmp_path, ["Plant 7", "", *head, *THREE], column=column) == pytest.approx(KW)


def test_columns_of_one_name_are_offered_by_what_tells_them_apart(tmp_path):
    with pytest.raises(InputError, match="one of: 'North kWh', 'South kWh'"):
        read(tmp_path, [",North,South,", "Time,kWh,kWh,V", *THREE], column="kWh")
    with pytest.raises(InputError, match="one of: '2', '3'"):
        read(tmp_path, ["Time,kWh,kWh,V", *THREE], column="kWh")


@pytest.mark.parametrize(
    "head", [["Exported from,Portal", "Time,kW"], ["Period ending 14 May 2023", "Time,kW"]]
)
@pytest.mark.parametrize("start", ["2023-05-01", "2023-05-01 01:00"])
def test_a_title_is_no_word_on_the_clock(tmp_path, head, start):
    assert read(tmp_path, [*head, *rows("{t:%F %R},{v}", times(60, start), KW)]) == pytest.approx(
        KW
    )


def test_a_gap_in_the_first_row_does_not_hide_the_header(tmp_path):
    lines = ["Time,kWh", "2023-05-01 00:00", *rows("{t:%F %R},{v}", HALVES, kwh(30))[1:]]
    assert read(tmp_path, lines, fill_gaps="zero")[1:] == pytest.approx(KW[1:])


def pages(last_unit="kWh"):
    lines, data = [], rows("{t:%F %R},{v}", HALVES, kwh(30))
    for page, day in enumerate(HALVES[::48]):
        lines += [
            "=====",
            "Meter,4711",
            f"Readings of {day:%A},Electricity",
            f"Page {page + 1}",
            "",
        ]
        lines += ["Time,Usage", f",{'kWh' if page < 13 else last_unit}", *data[48 * page :][:48]]
    return lines


def test_titles_on_every_page(tmp_path):
    assert read(tmp_path, pages()) == pytest.approx(KW)
    with pytest.raises(InputError, match=r"several tables.* another unit"):
        read(tmp_path, pages("Wh"))


BY_DAY = np.isin(times(60).hour, range(7, 23))


def registers(day, night):
    frame = pd.DataFrame({"day kWh": day, "night kWh": night}, times(60, hours=len(day)))
    return frame.to_csv(sep=";", decimal=",").splitlines()


def test_a_list_of_columns_is_added_up(tmp_path):
    day, night = np.where(BY_DAY, KW + 0.5, np.nan), np.where(BY_DAY, np.nan, KW + 0.5)
    case = case_with(tmp_path, registers(day, night), column=["day kWh", "night kWh"])
    assert case.series["load"].ravel() == pytest.approx(KW + 0.5)
    assert case.warnings == ()
    day[12] = np.nan
    with pytest.raises(InputError, match="no value for 2023-05-01 12:00"):
        read(tmp_path, registers(day, night), column=["day kWh", "night kWh"])


def test_running_totals_are_added_up_though_each_is_blank_while_it_rests(tmp_path):
    day, night = (
        np.append(5e4, np.where(runs, 5e4 + (KW * runs).cumsum(), np.nan))
        for runs in (BY_DAY, ~BY_DAY)
    )
    found = read(tmp_path, registers(day, night), column=["day kWh", "night kWh"])
    assert found == pytest.approx(KW)


@pytest.mark.parametrize(
    ("column", "words"),
    [(["a kW", "b kWh"], "they are in kW, kWh"), (["c", "C"], "twice"), ([], "list of names")],
)
def test_what_cannot_be_added_up(tmp_path, column, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, ["Time,a kW,b kWh,c", *THREE], column=column)


def test_much_filling_is_warned_of_and_a_little_is_noted(tmp_path):
    lines = registers(np.where(BY_DAY, KW, np.nan), np.where(np.arange(len(KW)) == 9, np.nan, KW))
    much = case_with(tmp_path, lines, column="day kWh", fill_gaps="interpolate")
    assert "`fill_gaps` made up 33.3 %" in much.warnings[0]
    assert much.doubts == ("33 % of the series 'load' was filled in or estimated",)
    little = case_with(tmp_path, lines, column="night kWh", fill_gaps="interpolate")
    assert (little.warnings, little.doubts) == ((), ())
    assert "1 h of 'night kWh' were filled in" in notes(little)

"""Workbooks, code pages, and what Excel does to a CSV file."""

import csv
import io
import re
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from planner import InputError
from planner.files.result_folder import to_csv
from planner.files.tables.reading import read_table
from tests.planner.files.meters import KW, case_with, notes, read, rows, times

STAMPS, VALUES = times(60, hours=48), KW[:48]


def workbook(*lines, from_1904=False):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    for line in lines or [("Time", "kW"), *zip(STAMPS.to_pydatetime(), VALUES, strict=True)]:
        book.active.append(line)
    return book


def with_results(book, result):
    """The workbook as a program saves it that stores each formula's result."""
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<f>([\d.]+)</f><v ?(/>|></v>)", result, old.read(name)))
    return saved.getvalue()


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("form", ["h:mm", "[h]:mm"])
def test_hour_24(tmp_path, from_1904, form):
    lines = [(t.date(), (t.hour + 1) / 24, v) for t, v in zip(STAMPS, VALUES, strict=True)]
    book = workbook(("Date", "Time", "kW"), *lines, from_1904=from_1904)
    for cell in book.active["B"]:
        cell.number_format = form
    case = case_with(tmp_path, book)
    assert case.series["load"].ravel() == pytest.approx(VALUES)
    assert case.dates == ("05-01", "05-02")


def test_day_numbers_from_1904(tmp_path):
    serials = (STAMPS - pd.Timestamp("1904-01-01")) / pd.Timedelta(days=1)
    book = workbook(("Time", "kW"), *zip(serials, VALUES, strict=True), from_1904=True)
    assert case_with(tmp_path, book).readings["load"].span.startswith("2023-05-01 00:00")


def test_a_formula_needs_its_stored_result(tmp_path):
    book = workbook()
    for row in range(5, 9):
        book.active.cell(row, 2, f"={VALUES[row - 2]}")
    for content in (book, with_results(book, rb"<f>\1</f><v>0</v>")):
        with pytest.raises(InputError, match=r"row 5: .*formula with no stored result"):
            read(tmp_path, content, fill_gaps="zero")
    assert read(tmp_path, with_results(book, rb"<f>\1</f><v>\1</v>")) == pytest.approx(VALUES)


def test_formulas_that_are_not_used_do_no_harm(tmp_path):
    book = workbook()
    for row in range(1, 50):
        book.active.cell(row, 3, f"=B{row}*2" if row > 1 else "Twice")
    book.active.append(["Total", "=SUM(B2:B49)"])
    assert read(tmp_path, book, column="kW") == pytest.approx(VALUES)


def test_a_hidden_sheet_is_read_only_if_no_other_holds_a_table(tmp_path):
    book = workbook()
    book.active.sheet_state = "hidden"
    shown = book.create_sheet("Shown")
    shown.append(["Time", "kW"])
    book.active = 1
    assert read(tmp_path, book) == pytest.approx(VALUES)
    for line in zip(STAMPS.to_pydatetime(), 2 * VALUES, strict=True):
        shown.append(line)
    case = case_with(tmp_path, book)
    assert case.series["load"].ravel() == pytest.approx(2 * VALUES)
    assert "read from sheet 'Shown' (hidden: 'Sheet')" in notes(case)


def test_stray_cells_cost_no_memory(tmp_path):
    book = workbook()
    book.active["XFD1"], book.active["XFD7"], book.active["XFD100000"] = "x", 3, 5
    book.save(tmp_path / "meter.xlsx")
    tracemalloc.start()
    table = read_table(tmp_path / "meter.xlsx")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (table.names, table.numbers(1).tolist()) == (["Time", "kW"], VALUES.tolist())
    assert "XFD1, XFD7, XFD100000" in table.notes[0]
    assert peak < 5e6


@pytest.mark.parametrize(
    ("header", "page"),
    [("Время;Мощность", "cp1251"), ("時刻;電力", "cp932"), ("Čas;Příkon žšťč", "cp1250")],
)
def test_a_few_foreign_letters_cannot_spoil_the_numbers(tmp_path, header, page):
    raw = "\n".join([header, *rows("{t:%F %R};{v}", STAMPS, VALUES)]).encode(page)
    case = case_with(tmp_path, raw)
    assert case.series["load"].ravel() == pytest.approx(VALUES)
    assert re.search("read as (cp1252|latin-1); set `encoding`", notes(case))
    assert read(tmp_path, raw, column=header.split(";")[1]) == pytest.approx(VALUES)


def in_one_cell(text):
    csv.writer(saved := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(zip(text.splitlines()))
    return saved.getvalue().encode()


@pytest.mark.parametrize(
    "excel",
    [
        lambda text: text.encode().decode("cp1252").encode("utf-8-sig"),
        lambda text: (
            text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252")
        ),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        in_one_cell,
    ],
    ids=["opened as cp1252", "semicolons", "unicode text", "one cell"],
)
def test_our_own_table_after_excel_has_saved_it(tmp_path, excel):
    ours = pd.DataFrame({"hour": range(48), "Générateur_kw": VALUES / 8, "=pv_kw": 1e-5})
    (tmp_path / "dispatch.csv").write_bytes(excel(to_csv(ours)))
    table = read_table(tmp_path / "dispatch.csv", expected=["hour"])
    for name in ours:
        assert table.numbers(table.require(name)).tolist() == ours[name].tolist()


def test_an_unnamed_column_does_not_take_the_name_of_another(tmp_path):
    lines = [";1;2", *(f"{n};{v};{2 * v}".replace(".", ",") for n, v in enumerate(VALUES))]
    assert read(tmp_path, lines, column="1") == pytest.approx(VALUES)

"""The page of a case that lists events: what it says and draws of each."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from planner import load_case
from planner.files.result_folder import to_json
from tests.making import BATTERY, CASES, DIESEL, PV, SUN, make_case
from tests.validation.report.run.test_network_report import hours_of
from validation import verify_dispatch
from validation.prove.comparison import verdict_summary
from validation.report.comparison.tables import events_table
from validation.report.run.charts.event_map import event_map
from validation.report.run.charts.event_response import response_chart
from validation.report.run.event_sections import events_section, worst_hours_section
from validation.report.run.first_screen import ride_through_card
from validation.report.run.hour_table import hour_data
from validation.report.run.page import run_page

ODD = "<b>$\\x$, ../a/b"
EVENTS = [
    {"name": ODD, "kind": "load-step", "kw": 45},
    {"kind": "cloud", "share": 0.9, "seconds": 5},
]


def off_grid(folder, sun, events=EVENTS):
    """On one bus, with PV at its available power. A cloud fails only with more than 70 kW of it."""
    limits = {"nadir_hz": 0.8, "rocof_hz_per_s": 2.5, "qss_hz": 0.35}
    series, rows = {"load": np.full(len(sun), 150.0), "sun": sun}, np.arange(len(sun))
    tables = {"units": [DIESEL | {"capacity_kw": 205}, BATTERY, PV], "limits": limits}
    case = make_case(folder, series, grid=None, events=events, **tables)
    hours = {"day": rows // 24 + 1, "hour": rows % 24, "battery_kw": 0, "battery_level_kwh": 100}
    hours |= {"diesel_kw": 150 - 100 * sun, "pv_kw": 100 * sun}
    pd.DataFrame(hours).to_csv(folder / "hours.csv", index=False)
    return verify_dispatch(case, folder / "hours.csv")


@pytest.fixture(scope="module")
def plant():
    return verify_dispatch(load_case(CASES / "plant"), CASES / "plant/hours.csv")


def marked(made):
    """Each cross, as its band and its column."""
    crosses = (line.get_xydata() for line in made.axes.lines if line.get_marker() == "X")
    return {(int(y), int(x)) for each in crosses for x, y in each}


def test_the_map_marks_each_hour_that_fails_and_the_table_names_its_limit(plant):
    section = events_section(plant)
    assert marked(section.charts[0]) == {(1, 2), (2, 0), (2, 2)}
    (table,) = section.tables
    assert [row[2] for row in table.rows] == ["3 of 3", "2 of 3", "1 of 3"]
    assert table.rows[1][3:] == [
        "day 1 hour 4",
        "a motor's time below running speed: broken for good",
    ]
    assert table.emphasis == {2: "strong"}
    advice = ride_through_card(plant).lines[0]
    assert re.search("binds is deep sag .* fails 2 of 3 hours.* open the tie sooner", advice)


def test_a_sag_is_drawn_from_before_it_with_the_values_of_the_verdict(plant):
    sag = plant.by_event["deep sag"]
    frequency, voltage, speed, current = response_chart(sag, 0, "", "").panels
    assert 60 - frequency.lines[0].get_ydata().min() == pytest.approx(0.592, abs=0.01)
    time_s, lowest_pu = voltage.lines[0].get_data()
    assert lowest_pu[time_s < 0.08].min() < 0.5
    assert lowest_pu[time_s > 0.28].min() == pytest.approx(sag.phasor.lowest_pu[0].min(), abs=3e-3)
    assert [(x.get_x(), x.get_width()) for x in voltage.patches] == [pytest.approx((0, 0.28))]
    assert speed.lines[0].get_ydata().min() == pytest.approx(0.912, abs=3e-3)
    assert speed.lines[1].get_ydata()[0] == 0.85
    assert current.get_legend().texts[0].get_text() == "battery"
    assert current.lines[0].get_ydata().max() == pytest.approx(current.lines[2].get_ydata()[0])


def test_the_table_of_hours_has_each_events_verdict(plant):
    data, columns = hours_of(hour_data(plant))
    verdicts = {x["event"]: [v[0] for v in x["verdicts"]] for x in data["columns"] if "event" in x}
    assert verdicts == {"clean": [*"PPP"], "sag": [*"PPF"], "deep sag": [*"FPF"]}
    assert columns["Binding event"][0] == "deep sag"
    assert columns["deep sag"][0] > 100 > columns["clean"][0]


def test_a_comparison_counts_each_events_failures(plant):
    point = json.loads(to_json(verdict_summary(plant))) | {"label": "a"}
    assert events_table([point]).rows == [["a", "deep sag", "sag: 1; deep sag: 2"]]


def test_one_failing_hour_in_many_days_is_marked(tmp_path):
    sun = np.tile(0.3 * SUN, 20)
    sun[24 * 13 + 12] = 1
    found = off_grid(tmp_path, sun)
    assert np.flatnonzero(found.failing).tolist() == [24 * 13 + 12]
    assert marked(event_map(found)) == {(1, 13)}


def test_names_stay_text_and_one_bus_has_no_voltage(tmp_path):
    found = off_grid(tmp_path, SUN)
    files = run_page(found)
    assert "<b>" not in files["report.html"]
    assert all(re.fullmatch(r"report\.html|figures/\w+\.svg", name) for name in files)
    assert ODD in ElementTree.fromstring(files["figures/events.svg"]).itertext()
    for made in worst_hours_section(found).charts:
        assert [axes.get_ylabel() for axes in made.panels] == ["Frequency, Hz", "Extra power, kW"]


@pytest.mark.slow
def test_a_site_with_no_grid_is_told_of_none():
    found = verify_dispatch(load_case(CASES / "plant/island.toml"), CASES / "plant/island.csv")
    files = run_page(found)
    page = re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", files.pop("report.html"))
    drawn = [" ".join(ElementTree.fromstring(svg).itertext()) for svg in files.values()]
    told = " ".join([page, *drawn, *hours_of(hour_data(found))[1]])
    assert re.findall(r"(?i)\b(tie|imports?|exports?|islanding)\b", told) == []
    assert "nan" not in told.split()
    assert "The worst hour has no response to draw (day 1 hour 2, diesel lost" in page

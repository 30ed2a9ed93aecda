"""Hours survived in a verification, its files and its report."""

import json

import numpy as np
import pandas as pd
import pytest

from planner import plan_case
from tests.making import BATTERY, DIESEL, HOURS, make_case
from validation import save_results, verify_dispatch, verify_folder, verify_plan, verify_unit_loss
from validation.report.run.outage_section import outage_card, outage_section
from validation.verify import sentences
from validation.verify.summary import summary as verdict_summary

UNITS = [DIESEL | {"fuel_kwh": 105}, BATTERY]


def foreign(folder, hours, edit=lambda table: table):
    """Two days of 10 kW, the second three times as likely. The battery holds 50 and then 150."""
    series, profiles = {"load": np.full(48, 10.0)}, {"weights": [1, 3]}
    case = make_case(folder, series, units=UNITS, profiles=profiles, outage={"hours": hours})
    table = pd.DataFrame({"day": np.repeat([1, 2], 24), "hour": np.tile(HOURS, 2), "grid_kw": 10})
    table = table.assign(diesel_kw=0, battery_kw=0, battery_level_kwh=np.repeat([50, 150], 24))
    edit(table).to_csv(folder / "other.csv", index=False)
    return verify_dispatch(case, folder / "other.csv")


def test_a_start_that_falls_short_fails_and_keeps_its_hours(tmp_path):
    found = foreign(tmp_path, 20)
    assert found.survived_h.tolist() == [15] * 24 + [24] * 24
    assert found.failing.tolist() == [True] * 24 + [False] * 24
    assert found.reason(0) == "the island would last 15 h, which is 5 h less than outage.hours"
    summary = verdict_summary(found)["outage"]
    assert (summary["required_h"], summary["least_h"], summary["median_h"]) == (20, 15, 24)
    assert [summary["chance_of_lasting"][hours] for hours in ("12", "20", "48")] == [1, 0.75, 0]
    card = outage_card(found)
    assert (card.figure, card.good) == (["At least 15 h"], False)
    assert card.lines[1:] == [
        "It lasts 24 h from half of all starts.",
        "The 20 h required are not always met.",
    ]
    section = outage_section(found)
    assert ["20 h (required)", "75.0 %"] in section.tables[0].rows
    assert "required: 20 h" in section.charts[0].svg


def test_an_hour_whose_islanding_fails_lasts_no_time(tmp_path):
    def nothing_responds_at_five(table):
        responds = (table.hour != 5).astype(int)
        return table.assign(diesel_responding=responds, battery_responding=responds)

    found = foreign(tmp_path, 0, nothing_responds_at_five)
    assert np.flatnonzero(found.survived_h == 0).tolist() == [5, 29]
    assert outage_card(found).figure == ["Under an hour at worst"]
    assert "from 2 of the 48" in outage_card(found).lines[0]
    assert "15 h from 9 in 10 starts" in outage_card(found).lines[1]


@pytest.mark.parametrize(
    ("edit", "why"),
    [
        (lambda table: table.drop(columns="battery_level_kwh"), "no level is given for battery"),
        (lambda table: table.drop(index=7), "the schedule leaves hours out"),
        (lambda table: table[:24], "the schedule leaves hours out"),
    ],
)
def test_what_cannot_be_known_is_said_in_the_verdict(tmp_path, edit, why):
    found = foreign(tmp_path, 20, edit)
    assert found.survived_h is None
    assert f"outage.hours = 20 was not checked, as {why}" in sentences.headline(found)
    assert outage_card(found).lines == [f"That is because {why}."]


def test_the_loss_of_a_unit_has_no_hours_survived(tmp_path):
    found = verify_unit_loss(foreign(tmp_path, 12))
    assert found.survived_h is None
    assert not any("outage" in clause for clause in found.unchecked)


@pytest.mark.slow
def test_a_saved_plan_has_the_table_and_an_edit_is_caught(tmp_path):
    units, out = [DIESEL | {"capacity_kw": 400, "fuel_kwh": 105}], tmp_path / "out"
    case = make_case(tmp_path, {"load": np.full(24, 10.0)}, units=units, outage={"hours": 8})
    save_results(verify_plan(plan_case(case)), out)
    expected = {"day": [1] * 24, "hour": HOURS.tolist(), "survived_h": [10] * 24}
    assert pd.read_csv(out / "outage.csv").to_dict("list") == expected
    assert json.loads((out / "verification.json").read_text())["outage"]["least_h"] == 10

    dispatch = pd.read_csv(out / "dispatch.csv")
    dispatch.loc[2, "diesel_available_kw"] = 5
    dispatch.to_csv(out / "dispatch.csv", index=False)
    found = verify_folder(out)
    assert found.survived_h[[17, 19, 23, 1, 2, 3]].tolist() == [9, 7, 3, 1, 0, 10]
    assert found.secure_hours == 24 - 8


@pytest.mark.parametrize("clustering", ["kmeans", "real-days"])
def test_planning_days_alone_promise_nothing_of_the_other_days(tmp_path, clustering):
    series = {"load": np.repeat(np.linspace(5, 10, 6), 24)}
    profiles = {"representative_days": 3, "clustering": clustering}
    case = make_case(tmp_path, series, units=UNITS, profiles=profiles, outage={"hours": 4})
    found = verify_plan(plan_case(case))
    card = " ".join(outage_card(found).lines)
    assert "any hour of the planning days" in card
    assert "always met" not in card
    assert "other days were not run" in " ".join(outage_section(found).text)

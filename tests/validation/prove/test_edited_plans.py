"""A saved plan keeps its cost and its status only while it is the plan that was made."""

import json
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest

from planner import load_plan, plan_case, save_plan
from planner.plan.audit import audit
from tests.making import BATTERY, DIESEL, make_case
from tests.validation.prove.test_result_folders import unpacked
from validation import verify_folder
from validation.verify.sentences import headline
from validation.verify.summary import summary

SAVED = Path(__file__).parents[2] / "saved"
NAME = "Dieselaggregat Süd"


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return plan_case(
        make_case(tmp_path_factory.mktemp("case"), units=[DIESEL | {"name": NAME}, BATTERY])
    )


@pytest.fixture
def out(plan, tmp_path):
    save_plan(plan, tmp_path / "out")
    return tmp_path / "out"


def edit(folder, **columns):
    pd.read_csv(folder / "dispatch.csv").assign(**columns).to_csv(
        folder / "dispatch.csv", index=False
    )


@pytest.mark.slow
def test_a_plan_that_breaks_a_rule_has_no_cost_until_it_is_mended(cli, out):
    before = {name: (out / name).read_bytes() for name in ("dispatch.csv", "plan.json")}
    edit(out, grid_kw=0.0)
    ran = cli("verify", out)
    assert (ran.code, "optimal" in ran.out, "kW short" in ran.out) == (1, False, True)
    saved = json.loads((out / "plan.json").read_text())
    assert (saved["status"], saved["costs"], saved["gap"]) == ("invalid", None, None)
    assert "optimal" not in (out / "report.html").read_text()
    assert math.isnan(load_plan(out).costs.total)
    (out / "dispatch.csv").write_bytes(before["dispatch.csv"])
    assert cli("verify", out).code == 0
    assert (out / "plan.json").read_bytes() == before["plan.json"]


def test_an_edit_within_the_rules_is_costed_afresh(tmp_path):
    plan = plan_case(make_case(tmp_path / "case"), "base")
    save_plan(plan, tmp_path / "out")
    edit(tmp_path / "out", grid_kw=lambda x: x.grid_kw - 10, diesel_kw=10, diesel_responding=1)
    edited = load_plan(tmp_path / "out")
    assert edited.status == "edited"
    assert edited.costs.total == pytest.approx(plan.costs.total + 8760 * 10 * (0.3 - 0.1))


def test_reserves_that_no_longer_fit_take_the_cost_away(out):
    edit(out, battery_reserve_up_kw=500)
    found = verify_folder(out)
    assert (found.secure, found.plan.status) == (True, "invalid")
    assert "reserves or islanded hours no longer fit" in headline(found)


def test_additions_to_a_plans_dispatch_are_named(out):
    edit(out, wind_kw=5, battery_available_kw=900)
    assert summary(verify_folder(out))["unchecked"] == [
        "column 'wind_kw' was not used",
        "battery_available_kw was not used where it is above what the case makes available",
    ]


@pytest.mark.parametrize("path", sorted(SAVED.rglob("plan.json")), ids=lambda x: x.parent.name)
def test_an_untouched_folder_of_an_earlier_release_keeps_both(path, tmp_path):
    saved, plan = json.loads(path.read_text()), load_plan(unpacked(path.parent, tmp_path))
    assert (plan.status, plan.gap) == (saved["status"], saved["gap"])
    assert plan.costs.total == pytest.approx(saved["costs"]["total"])


def save_as_excel(folder, sep, decimal, encoding):
    for path in folder.glob("*.csv"):
        ways = {"sep": sep, "decimal": decimal, "encoding": encoding, "lineterminator": "\r\n"}
        pd.read_csv(path).to_csv(path, index=False, float_format="%.10G", **ways)


@pytest.mark.parametrize(
    "ways",
    [(";", ",", "cp1252"), (",", ".", "utf-8-sig"), ("\t", ",", "utf-16"), (",", ".", "mac_roman")],
    ids=str,
)
def test_a_plan_reads_the_same_after_excel_has_saved_it(plan, out, ways):
    save_as_excel(out, *ways)
    found = verify_folder(out)
    assert headline(found) == "Secure: 24 of 24 hours ride through islanding."
    assert found.plan.status == plan.status
    assert found.plan.costs.total == pytest.approx(plan.costs.total)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "words"), [("run", "AC power flow: voltages"), ("study", "<h1>")])
def test_so_do_the_other_tables(cli, tmp_path, name, words):
    folder = shutil.copytree(SAVED / "format-1" / name, tmp_path / name)
    save_as_excel(folder, ";", ",", "cp1252")
    assert cli("report", folder).code == 0
    assert words in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_thousand_alike_loads_all_round_one_way(tmp_path):
    load = {"profile": "load", "peak_kw": 0.0100004999, "disconnection_cost": 1}
    loads = [load | {"name": f"home{n}"} for n in range(1000)]
    case = make_case(
        tmp_path, {"load": [1.0] * 24}, loads=loads, units=[DIESEL | {"capacity_kw": 20}]
    )
    plan = plan_case(case, "base")
    assert abs(plan.operation.load_kw.sum(axis=0) - plan.operation.grid_kw).max() > 4e-4
    assert audit(plan.problem, plan.design, plan.operation) == []

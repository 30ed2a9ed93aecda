"""Results stand alone, are written whole, and never cost a user a file."""

import json
import lzma
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from planner import InputError, load_plan, save_plan
from tests.making import SMALL_BUS, SMALL_FEEDER, write_case
from validation import verify_folder

SAVED = Path(__file__).parents[2] / "saved"
RELEASED = SAVED / "format-1-4054b3c"


def content(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def unpacked(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "saved")
    for packed in copy.glob("*.xz"):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()
    return copy


@pytest.mark.parametrize("case", [SMALL_BUS, SMALL_FEEDER], ids=str)
@pytest.mark.parametrize("method", ["a1", "certified"])
def test_a_plan_reads_back_whole(planned, tmp_path, case, method):
    save_plan(planned(case, method), tmp_path / "first")
    save_plan(load_plan(tmp_path / "first"), tmp_path / "second")
    assert content(tmp_path / "first") == content(tmp_path / "second")


@pytest.mark.slow
def test_results_need_nothing_outside_their_folder(cli, tmp_path):
    shutil.copytree(SMALL_FEEDER, tmp_path / "case")
    assert cli("run", "case", "--out", "out").code == 0
    shutil.rmtree(tmp_path / "case")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    before = content(moved)
    (moved / "report.html").unlink()
    assert cli("report", "moved").code == 0
    assert content(moved) == before
    assert cli("verify", "moved").code == 0


def test_a_failed_run_leaves_earlier_results_whole(cli, tmp_path, monkeypatch):
    cli("plan", SMALL_BUS, "--out", "out")
    before = content(tmp_path / "out")
    assert cli("run", SMALL_BUS, "--out", "out", "--set", "loads.works.peak_kw=9000").code == 3
    write, calls = Path.write_bytes, iter(range(99))

    def fill_up(path, data):
        if next(calls) == 3:
            raise OSError(28, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    ran = cli("plan", SMALL_FEEDER, "--out", "out")
    assert (ran.code, "No space left" in ran.err) == (2, True)
    assert content(tmp_path / "out") == before


def test_a_new_plan_takes_the_old_verdict_away_and_nothing_else(cli, tmp_path):
    out = tmp_path / "out"
    cli("run", SMALL_BUS, "--out", out)
    for name in ("notes.txt", "figures/mine.svg"):
        (out / name).write_text("mine")
    cli("plan", SMALL_BUS, "--method", "base", "--out", out)
    assert not (out / "report.html").exists()
    assert not (out / "verification.csv").exists()
    assert (out / "notes.txt").read_text() == (out / "figures/mine.svg").read_text() == "mine"


def test_a_users_file_of_the_same_name_is_not_overwritten(cli, tmp_path):
    (tmp_path / "dispatch.csv").write_text("mine")
    ran = cli("run", SMALL_BUS, "--out", ".")
    assert (ran.code, "dispatch.csv would be overwritten" in ran.err) == (2, True)
    assert content(tmp_path) == {Path("dispatch.csv"): b"mine"}


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("plan.json", lambda text: text[:50], "damaged"),
        ("plan.json", lambda text: text.replace('"format": 1', '"format": 9'), "Upgrade"),
        ("dispatch.csv", lambda text: text.rsplit("\n", 2)[0], "not the plan's 24 hours"),
    ],
)
def test_damaged_results_are_refused(planned, tmp_path, file, change, words):
    save_plan(planned(SMALL_BUS, "certified"), tmp_path)
    (tmp_path / file).write_text(change((tmp_path / file).read_text()))
    with pytest.raises(InputError, match=words):
        load_plan(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(SAVED.glob("format-?/*")), ids=lambda path: path.name)
def test_results_saved_in_each_format_still_open(cli, tmp_path, folder):
    copy = shutil.copytree(folder, tmp_path / "saved")
    assert cli("report", copy).code == 0
    assert "<h1>" in (copy / "report.html").read_text("utf-8")
    if (copy / "plan.json").exists():
        total = json.loads((copy / "plan.json").read_text())["costs"]["total"]
        assert load_plan(copy).costs.total == pytest.approx(total)
    if (copy / "verification.json").exists():
        secure = json.loads((copy / "verification.json").read_text())["secure"]
        # The one saved plan on a network was called secure before the network was simulated.
        corrected = folder == SAVED / "format-1/run"
        assert cli("verify", copy).code == int(corrected or not secure)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "event"), [("year", "islanding"), ("feeder", "islanding"), ("unit-loss", "trip")]
)
def test_a_released_result_opens_whole_and_keeps_its_verdict(cli, tmp_path, name, event):
    """`verify` loads the folder, simulates every hour again and draws the report."""
    copy = unpacked(RELEASED / name, tmp_path)
    was = json.loads((copy / "verification.json").read_text("utf-8"))
    hours_were = pd.read_csv(copy / "verification.csv", low_memory=False)
    if name != "unit-loss":
        costs, plan = json.loads((copy / "plan.json").read_text("utf-8"))["costs"], load_plan(copy)
        assert plan.costs.total == pytest.approx(costs["total"])
    if name == "year":
        assert (plan.problem.hour_count, plan.case.outage_h) == (8760, 6)
        assert plan.operation.shed_kw.any()
    else:
        assert cli("report", copy).code == 0

    assert cli("verify", copy).code == int(not was["secure"])
    now = json.loads((copy / "verification.json").read_text("utf-8"))
    assert (now["event"], now["secure_hours"]) == (event, was["secure_hours"])
    assert now["outage"] == was["outage"]
    assert was.keys() <= now.keys()
    hours = pd.read_csv(copy / "verification.csv", low_memory=False)
    assert set(hours_were) <= set(hours)
    for key in ("nadir_hz", "rocof_hz_per_s", "qss_hz"):
        np.testing.assert_allclose(hours[key], hours_were[key], rtol=1e-3, atol=1e-5)
    assert was["verdict"].partition(" hours")[0] in (copy / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_released_tolerance_study_is_drawn_again(cli, tmp_path):
    copy = unpacked(RELEASED / "tolerance", tmp_path)
    secure = pd.read_csv(copy / "study.csv")["secure"]
    assert cli("report", copy).code == 0
    page = (copy / "report.html").read_text("utf-8")
    assert f"{(secure == 0).sum()} of {len(secure)} fail" in page


@pytest.mark.slow
def test_a_report_never_repeats_a_verdict_that_left_the_network_out(cli, tmp_path):
    run = shutil.copytree(SAVED / "format-1/run", tmp_path / "run")
    assert json.loads((run / "verification.json").read_text())["secure"]
    assert cli("report", run).code == 0
    page = (run / "report.html").read_text("utf-8")
    for words in ("Not secure: ", "hold an earlier verdict", "AC power flow: voltages"):
        assert words in page
    assert "Secure: " not in page


@pytest.mark.slow
def test_nor_does_the_report_of_a_sweep(cli, tmp_path):
    sweep = shutil.copytree(SAVED / "format-1/sweep", tmp_path / "sweep")
    saved = json.loads((sweep / "sweep.json").read_text())
    point = next(each for each in saved["points"] if each.get("secure"))
    shutil.copytree(SAVED / "format-1/run", sweep / "feeder")
    verdict = json.loads((sweep / "feeder/verification.json").read_text())
    verdict["caveats"] = ["The exchange includes the planned losses; --ac checks them again."]
    saved["points"] = [point | verdict | {"folder": "feeder"}]
    (sweep / "sweep.json").write_text(json.dumps(saved))
    assert cli("report", sweep).code == 0
    assert "0 of 1 points" in (sweep / "report.html").read_text("utf-8")


def test_a_load_edited_in_the_dispatch_is_the_one_verified(planned, tmp_path):
    save_plan(planned(SMALL_FEEDER, "a1"), tmp_path)
    hours = pd.read_csv(tmp_path / "dispatch.csv")
    hours.loc[5, "homes_kw"] += 40
    hours[::-1].to_csv(tmp_path / "dispatch.csv", index=False)
    found = verify_folder(tmp_path)
    assert found.lost_kw[5] > hours["grid_kw"][5] + 40
    assert "supply is 40 kW short" in found.reason(5)


@pytest.mark.parametrize(("unit", "in_doubt"), [({}, True), ({"unit": "kW"}, False)])
def test_a_load_whose_unit_is_in_doubt_stands_in_the_verdicts_line(cli, tmp_path, unit, in_doubt):
    profiles = {"step_minutes": 15} | unit
    write_case(tmp_path / "case", {"load": np.full(96, 20.0)}, profiles=profiles)
    for ran in (cli("run", "case", "--out", "out"), cli("verify", "out")):
        assert ran.code == 0
        assert (
            "but the load's series 'load' states no unit" in ran.out.splitlines()[-1]
        ) == in_doubt

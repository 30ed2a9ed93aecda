"""A verification that finds no failure, and yet proves nothing."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from planner import load_case, plan_case
from tests.making import BATTERY, DIESEL, write_case
from validation import save_results, verify_plan
from validation.schedules.schedule import Schedule
from validation.verify import judging, sentences, unverified
from validation.verify.every_hour import verify_schedule


@pytest.fixture
def off_grid(tmp_path):
    units = [DIESEL | {"existing": True}, BATTERY | {"existing": True}]
    return write_case(tmp_path, grid={"capacity_kw": 0, "import_price": 0}, units=units)


def test_a_grid_of_0_kw_has_no_islanding_but_can_lose_a_unit(cli, off_grid, tmp_path):
    code, said, _ = cli("run", off_grid, "--method", "base", "--out", "out", "--workers", 1)
    summary = json.loads((tmp_path / "out" / "verification.json").read_text())
    assert (code, summary["event"], summary["unverified_hours"]) == (1, "trip", 0)
    assert "fail when a unit is lost" in said

    code, said, _ = cli("study", "out", "--tolerance", "load=1%", "--samples", 4, "--workers", 1)
    assert (code, "Not proven" in said, "any one running unit" in said) == (0, False, True)


def test_an_islanding_proves_nothing_of_a_grid_of_0_kw(cli, off_grid):
    schedule = plan_case(load_case(off_grid), "base").dispatch()
    schedule.assign(grid_kw=0).to_csv("hours.csv", index=False)
    for words in (
        ("verify", "--dispatch", "hours.csv"),
        ("simulate", "--units", "diesel", "--lost-kw", 0),
    ):
        code, said, _ = cli(words[0], off_grid, *words[1:])
        assert (code, "Not proven" in said, "--event trip" in said) == (1, True, True)


@pytest.fixture(params=[["network.lossless=true"], []], ids=["limited", "phasor"])
def plan(request, monkeypatch):
    monkeypatch.setattr(unverified, "BLOCK", 5)
    monkeypatch.setattr(judging, "BLOCK", 5)
    return plan_case(load_case("cigre18", request.param), "base")


def test_a_deadline_leaves_the_later_hours_not_verified(plan, tmp_path):
    whole, cut = verify_plan(plan), verify_plan(plan, deadline=time.monotonic())
    ran = ~cut.skipped
    assert ran[:5].all()
    assert cut.skipped.sum() > cut.hours / 2
    assert np.allclose(cut.usage[ran], whole.usage[ran], rtol=1e-3)  # some are run tighter
    assert (cut.failing[ran] == whole.failing[ran]).all()
    assert cut.unverified[cut.skipped].all()
    assert "the time limit ran out" in sentences.headline(cut)
    assert "no exchange" not in sentences.describe_hour(cut, int(cut.worst_first[0]))
    save_results(cut, tmp_path / "cut")

    in_time = verify_plan(plan, deadline=time.monotonic() + 1e6)
    assert (in_time.failing == whole.failing).all()
    assert np.allclose(in_time.usage, whole.usage)


def test_unverified_hours_alone_are_not_proven(tmp_path, monkeypatch):
    monkeypatch.setattr(unverified, "BLOCK", 5)
    plan = plan_case(load_case(write_case(tmp_path)))
    cut = verify_plan(plan, deadline=0.0)
    assert not cut.secure
    # Hours that are alike are one event, and the first five events are twenty hours.
    assert sentences.headline(cut).startswith(
        "Not proven: 4 of 24 hours were not verified, because the time limit ran out"
    )
    save_results(cut, tmp_path / "cut")
    assert "not verified" in (tmp_path / "cut/figures/margin.svg").read_text("utf-8")

    schedule = Schedule.of(plan)
    failing = verify_schedule(replace(schedule, grid_kw=schedule.grid_kw + 1e3), deadline=0.0)
    assert sentences.headline(failing).startswith("Not secure: 20 of 24 hours fail")

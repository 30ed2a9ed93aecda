"""The verdict on hours that go dark, and the pages that tell of them."""

import json

import numpy as np
import pandas as pd
import pytest

from planner import InputError, load_case
from tests.making import BATTERY, CASES, DIESEL, make_case, write_case
from validation import simulate_event, verify_dispatch
from validation.verify.causes import causes_of
from validation.verify.sentences import headline

LOOSE = {"nadir_hz": 6, "rocof_hz_per_s": 20, "qss_hz": 1}
STANDBY = DIESEL | {"name": "standby", "standby": True, "start_delay_s": 12}
LOADS = [{"name": name, "profile": "load", "disconnection_cost": 1} for name in "ab"]
SITE = {"loads": LOADS, "units": [STANDBY], "interruption": {"cost": 0, "limits": LOOSE}}


def verified(folder, a_kw, b_kw, tables=None, **columns):
    case = make_case(folder, {}, **SITE | (tables or {}))
    rows = {"grid_kw": np.add(a_kw, b_kw), "a_kw": a_kw, "b_kw": b_kw, "seamless": 0} | columns
    pd.DataFrame({f"{x.name}_kw": 0 for x in case.assets} | rows).to_csv(
        folder / "s.csv", index=False
    )
    return verify_dispatch(case, folder / "s.csv")


@pytest.fixture(autouse=True)
def no_series_needed(monkeypatch):
    monkeypatch.setattr("tests.making.load_case", lambda path: load_case(path, need_series=False))


def test_each_step_is_a_load_step_and_a_failure_names_its_load_and_limit(tmp_path):
    found = verified(tmp_path, [60, 60, 104], [90, 110, 100])
    # The set settles 1 Hz low after a step of 104 kW, and has 200 kW.
    assert found.restart.metrics[0, 2] == pytest.approx(90 / 104, rel=1e-3)
    alone = make_case(tmp_path, {}, units=[DIESEL])
    step = simulate_event(alone, ["diesel"], 90, output_kw={"diesel": 60})["limited"]
    assert found.restart.metrics[0, 0] == pytest.approx(step["nadir_hz"], rel=1e-4)
    assert found.failing.tolist() == [False, True, True]
    assert "picking up b (110.0 kW), qss 1.058" in found.reason(1)
    assert [cause.key for cause in causes_of(found)] == ["restart"]
    assert 12 < found.restart.longest_s < 40
    assert "Not secure" in headline(found)
    assert f"dark in 3 of 3 hours, for up to {found.restart.longest_s} s" in headline(found)
    assert found.table()[["event", "secure"]].values.tolist() == [["restart", x] for x in (1, 0, 0)]


def test_a_load_that_is_not_critical_stays_off(tmp_path):
    loads = [LOADS[0], LOADS[1] | {"critical": False}]
    assert verified(tmp_path, [60], [150], {"loads": loads}).secure


def test_the_column_counts_only_with_the_table_and_only_where_it_says_0(tmp_path):
    assert not verified(tmp_path, [60], [60], {"interruption": None}).secure
    assert verified(tmp_path, [60, 60], [60, 60], seamless=[0, 1]).failing.tolist() == [False, True]
    with pytest.raises(InputError, match=r"seamless = 2. Write 1"):
        verified(tmp_path, [60], [60], seamless=2)


def test_a_battery_needs_its_2_per_cent_and_a_quarter_of_an_hour(tmp_path):
    needed_kwh = 0.02 * 200 + 0.25 * 72 / 0.9
    for level_kwh, fault in ((3, "lacks its 2 %"), (needed_kwh - 0.1, "battery holds"), (24.1, "")):
        found = verified(tmp_path, [36], [36], {"units": [BATTERY]}, battery_level_kwh=[level_kwh])
        assert (found.secure, fault in found.reason(0)) == (not fault, True)
    beside = {"units": [BATTERY, STANDBY]}
    assert verified(tmp_path, [36], [36], beside, battery_level_kwh=[5]).secure


def test_a_restart_and_the_events_after_it_hold_throughout_the_uncertainty(tmp_path):
    found = verified(tmp_path, [90, 100], [50, 50], {"uncertainty": {"load": 0.1}})
    assert found.failing.tolist() == [False, True]
    step = {"events": [{"kind": "load-step", "kw": 25}]}
    assert verified(tmp_path, [80, 90], [80, 90], step).failing.tolist() == [False, True]


def test_on_a_network_the_motors_start_from_rest_unless_the_largest_is_stated(tmp_path):
    rows = pd.read_csv(CASES / "plant" / "hours.csv")[:1].assign(seamless=0)
    rows.to_csv(tmp_path / "s.csv", index=False)
    keys = {"interruption.cost": 0, "interruption.limits.nadir_hz": 6, "events": []}
    keys |= {"interruption.limits.qss_hz": 3}
    whole, staged = (
        verify_dispatch(load_case(CASES / "plant", keys | more), tmp_path / "s.csv")
        for more in ({}, {"loads.works.largest_motor_kw": 20})
    )
    assert "picking up works" in whole.reason(0)
    assert staged.secure
    steps = staged.restart.restart.steps(0)
    assert [step.motor_kw[0] for step in steps] == [0, 20, 0]


def test_no_command_calls_a_plan_with_dark_hours_secure(tmp_path, cli):
    units = [DIESEL | {"running_cost": 3}]
    case = write_case(tmp_path / "site", units=units, interruption=SITE["interruption"])
    ran = cli("run", case, "--workers", 1, "--out", "run")
    saved = json.loads((tmp_path / "run" / "verification.json").read_text())
    dark = (pd.read_csv(tmp_path / "run" / "dispatch.csv")["seamless"] == 0).sum()
    assert (ran.code, saved["interruption"]["dark_hours"]) == (0, dark)
    assert 0 < dark < 24
    page = (tmp_path / "run" / "report.html").read_text()
    for text in (" ".join(ran.out.split()), saved["verdict"], page):
        assert f"goes dark in {dark} of 24 hours, for up to" in text
        assert "Secure:" not in text
    assert "The hardest restart" in page

    ran = cli("sweep", case, "--vary", "interruption.cost=0,1e7", "--workers", 1, "--out", "sweep")
    assert "1 of 2 points gives a secure plan, and 1 a plan that goes dark" in " ".join(
        ran.out.split()
    )
    table = pd.read_csv(next((tmp_path / "sweep").glob("*.csv")))
    assert table["seamless_share"].tolist() == pytest.approx([1 - dark / 24, 1])
    assert "against the share of hours" in (tmp_path / "sweep" / "report.html").read_text()

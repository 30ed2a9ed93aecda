"""`--network` names each hour in which physics acts that ANDES leaves out."""

from dataclasses import replace

import pandas as pd
import pytest

from planner import load_case
from tests.making import BATTERY, CASES, make_case
from validation import check_network, verify_dispatch
from validation.crosscheck import andes_record
from validation.crosscheck.andes_run import simulate_andes

# ANDES generates its code into one folder on first use, so only one process may start it.
pytestmark = [pytest.mark.xdist_group("andes"), pytest.mark.slow]
PLANT = CASES / "plant"
LOAD = {"name": "load", "profile": "load", "disconnection_cost": 10}


def test_a_converter_at_its_limit_is_named_and_not_judged(cli, tmp_path):
    hours = PLANT / "hours.csv"
    ran = cli("verify", PLANT, "--dispatch", hours, "--network", "--hours", "1:4", "--out", "out")
    cli("report", "out")
    for text in (" ".join(ran.out.split()), (tmp_path / "out/report.html").read_text("utf-8")):
        assert "hour 4 (sag), ANDES is not comparable with phasor, because battery reaches" in text
        assert "pv ceases outside its band" in text
        assert "ANDES and phasor agree" in text
    table = pd.read_csv(tmp_path / "out/verification.csv").query("model == 'network'")
    assert table[["event", "secure"]].to_numpy().tolist() == [["clean", 1]]


def test_an_island_has_its_events_checked_but_for_the_cloud():
    case = load_case(PLANT / "island.toml")
    kept = [each for each in case.spec.events if each.kind in ("load-step", "cloud")]
    case = replace(case, spec=case.spec.model_copy(update={"events": kept}))
    found = check_network(verify_dispatch(case, PLANT / "island.csv"), [(1, 2)])
    step, cloud = found.network_runs
    assert step["phasor_difference"] < 0.01
    assert cloud["not_comparable"] == "ANDES has no cloud"
    assert "network" not in found.by_event["cloud"].models
    assert found.secure_hours == 2


def lone_battery(folder, current_limit_pu=9.0, load=LOAD, **network):
    battery = BATTERY | {"current_limit_pu": current_limit_pu}
    network |= {"voltage_kv": 0.4}
    case = make_case(folder, network=network, units=[battery], loads=[load])
    hours = {"grid_kw": [2], "battery_kw": [10], "load_kw": [12]}
    pd.DataFrame(hours).to_csv(folder / "hours.csv", index=False)
    return verify_dispatch(case, folder / "hours.csv")


def test_a_torque_curve_that_andes_lacks_is_named(tmp_path):
    load = LOAD | {"motor_share": 0.3, "motor": {"type": "fan", "torque_exponent": 1.5}}
    found = check_network(lone_battery(tmp_path, load=load))
    assert any("no torque_exponent of 1.5" in note for note in found.notes)
    assert "network" not in found.models


def test_a_limit_that_andes_alone_passes_leaves_the_hour_unverified(tmp_path, monkeypatch):
    def with_more_current(*arguments, **options):
        run = simulate_andes(*arguments, **options)
        return replace(run, output_kva=20 * run.output_kva)

    found = lone_battery(tmp_path, 1.2)
    assert not found.failing[0]
    monkeypatch.setattr(andes_record, "simulate_andes", with_more_current)
    found = check_network(found)
    assert found.unverified[0]
    assert "battery reaches its current limit in ANDES alone" in found.reason(0)

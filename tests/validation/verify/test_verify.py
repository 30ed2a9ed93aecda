import json

import numpy as np
import pandas as pd
import pytest

from dynamics.simulation import simulate
from planner import InputError, NoPlanError, load_case, plan_case
from tests.dynamics.gensets import scaled
from tests.making import BATTERY, DIESEL, PV, SMALL_BUS, SMALL_FEEDER, make_case, random_case
from validation import verify_dispatch, verify_plan
from validation.verify.sentences import headline

LOSSLESS = "network.lossless=true"


@pytest.mark.slow
def test_certified_plans_never_fail_and_some_exact_plans_do(tmp_path):
    failing = {"certified": [], "exact": []}
    for seed in range(100, 124):
        case = random_case(tmp_path, seed)
        case = load_case(case.source, [LOSSLESS]) if case.spec.network else case
        for method, counts in failing.items():
            try:
                counts.append(int(verify_plan(plan_case(case, method, gap=1e-3)).failing.sum()))
            except NoPlanError:
                continue
    assert len(failing["certified"]) >= 20
    assert not any(failing["certified"])
    assert any(failing["exact"])


@pytest.mark.parametrize("case", ["cigre18", "mv30", SMALL_BUS, SMALL_FEEDER], ids=str)
def test_a_certified_plan_drives_no_unit_into_a_limit(planned, case):
    found = verify_plan(planned(case, "certified", *[LOSSLESS] * (case != SMALL_BUS)))
    assert found.secure
    assert not found.clipped.any()
    limited, linear = (found.models[name].metrics for name in ("limited", "simulated"))
    assert limited == pytest.approx(linear, rel=1e-3, abs=1e-6)


@pytest.mark.slow
def test_run_proves_the_papers_microgrid(cli, tmp_path):
    ran = cli("run", "cigre18", "--out", "out")
    assert ran.code == 0
    assert ran.out.endswith("Secure: 96 of 96 hours ride through islanding.\n")
    assert "does not match" not in ran.out
    saved = json.loads((tmp_path / "out/plan.json").read_text())
    assert (saved["method"], saved["built"]) == ("certified", ["SG2", "PV3"])
    assert sum(saved["costs"].values()) == pytest.approx(2 * saved["costs"]["total"])
    table = pd.read_csv(tmp_path / "out/verification.csv")
    models = dict.fromkeys(["analytical", "taylor", "simulated", "limited", "phasor"], 96)
    assert table["model"].value_counts().to_dict() == models
    verdict = json.loads((tmp_path / "out/verification.json").read_text())
    assert verdict["verdict_model"] == "phasor"
    assert verdict["repeated_with_tighter_tolerances"]["hours"] >= 3


@pytest.mark.slow
def test_the_papers_method_fails_at_night_and_is_told_why(cli, tmp_path):
    ran = cli("run", "cigre18", "--method", "a1", "--set", "limits.qss_hz=0.1")
    assert ran.code == 1
    assert "PV2 has no headroom" in ran.out
    reasons = (tmp_path / "results/cigre18/verification.csv").read_text()
    assert "PV2 has no headroom: 0 kW available" in reasons


@pytest.mark.slow
def test_an_exchange_raised_by_hand_fails(cli, tmp_path):
    assert cli("plan", "cigre18", "--set", LOSSLESS, "--out", "out").code == 0
    path = tmp_path / "out/dispatch.csv"
    hours = pd.read_csv(path)
    row = hours["grid_kw"].idxmax()
    hours.loc[row, "grid_kw"] *= 1.01
    hours.to_csv(path, index=False)
    ran = cli("verify", "out")
    assert ran.code == 1
    assert "1 of 96 hours fail" in ran.out
    assert f"day {hours['day'][row]} hour {hours['hour'][row]}" in ran.out
    assert pd.read_csv(path)["grid_kw"][row] == hours["grid_kw"][row]


def test_a_fault_in_the_fast_engine_is_not_called_secure(planned, monkeypatch):
    def optimistic(*arguments, **options):
        return scaled(simulate(*arguments, **options), 0.99)

    monkeypatch.setattr("validation.schedules.schedule.simulate", optimistic)
    found = verify_plan(planned(SMALL_BUS, "certified"))
    assert not found.secure
    assert "off python-control's result" in found.reason(found.worst_first[0])


def verified(tmp_path, units, **columns):
    case = make_case(tmp_path, {}, units=units, grid=None, loads=[], **columns.pop("tables", {}))
    pd.DataFrame(columns).to_csv(tmp_path / "schedule.csv", index=False)
    return verify_dispatch(case, tmp_path / "schedule.csv")


def test_another_tools_schedule_is_told_its_secure_exchange(tmp_path):
    """The qss allows 52 kW; at 190 kW the valve adds 10 kW and the damping 2 kW."""
    limits = {"limits": {"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 0.5}}
    columns = {"grid_kw": [51, 60, -60, 30, 5], "diesel_kw": [100, 100, 100, 190, 0]}
    found = verified(tmp_path, [DIESEL], tables=limits, **columns)
    assert found.failing.tolist() == [False, True, True, True, True]
    expected = [np.nan, 52, -52, 12, np.nan]
    assert found.secure_exchange_kw == pytest.approx(expected, rel=2e-3, nan_ok=True)
    assert "diesel has only 10.0 kW of headroom" in found.reason(3)
    assert "does not form the grid" in found.reason(4)
    assert "A machine at 0 kW was taken as off: diesel." in found.notes


def test_a_collapse_leaves_its_metrics_empty(tmp_path):
    found = verified(tmp_path, [BATTERY], grid_kw=[15], battery_kw=[90])
    row = found.table().set_index("model").loc["limited"]
    assert row["reason"].startswith("collapse")
    assert row[["nadir_hz", "rocof_hz_per_s", "qss_hz"]].isna().all()
    assert "stored energy was not checked for battery" in headline(found)


def test_a_battery_needs_energy_and_room(tmp_path):
    """Answering 18 kW for a quarter of an hour takes 5 kWh."""
    levels = {"battery_level_kwh": [5.1, 4.9, 194.9, 195.1]}
    found = verified(tmp_path, [BATTERY], grid_kw=[18, 18, -18, -18], battery_kw=0, **levels)
    assert found.failing.tolist() == [False, True, False, True]
    assert "lacks 0.1 kWh of energy" in found.reason(1)
    assert "lacks 0.1 kWh of room" in found.reason(3)


@pytest.mark.slow
def test_what_a_schedule_leaves_out_is_taken_on_the_safe_side(cli, tmp_path):
    folder = tmp_path / "case"
    make_case(folder, units=[DIESEL, PV, BATTERY])
    (folder / "profiles.csv").unlink()
    (tmp_path / "s.csv").write_text("Grid kW;Diesel_kW;pv_kw;batery_kw\n52,5;100;10;0\n")
    ran = cli("verify", folder, "--dispatch", "s.csv", "--out", "out")
    assert ran.code == 1
    for words in ("absent: battery", "has no headroom: pv", "Did you mean 'battery_kw'"):
        assert words in ran.out
    assert cli("verify", "out").out == ran.out


@pytest.mark.slow
def test_a_plans_own_dispatch_verifies_as_another_tools(planned, tmp_path):
    plan = planned(SMALL_BUS, "exact")
    plan.dispatch().to_csv(tmp_path / "dispatch.csv")
    imported, own = (
        verify_dispatch(load_case(SMALL_BUS), tmp_path / "dispatch.csv"),
        verify_plan(plan),
    )
    assert own.failing.any()
    assert imported.models["limited"].reasons == own.models["limited"].reasons


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"grid": [1], "diesel_kw": [1]}, "no column 'grid_kw'"),
        ({"grid_kw": [1, 2], "diesel_kw": [1, None]}, "row 3: column 'diesel_kw' has no value"),
        ({"grid_kw": [1], "diesel_kw": [1], "diesel_responding": [2]}, "must be 0 or 1"),
        ({"grid_kw": [1] * 8785, "diesel_kw": 1}, "more than 8,784 hours"),
    ],
)
def test_a_bad_schedule_is_refused(tmp_path, columns, words):
    with pytest.raises(InputError, match=words):
        verified(tmp_path, [DIESEL], **columns)


def test_simulate_prints_the_check_values(cli):
    event = ["simulate", "cigre18", "--lost-kw", 30, "--json", "--units"]
    found = json.loads(cli(*event, "SG1,PV1").out)
    assert found["analytical"]["nadir_hz"] == pytest.approx(0.26517, abs=1e-5)
    assert found["simulated"]["rocof_hz_per_s"] == pytest.approx(0.20978, abs=1e-5)
    assert found["analytical"]["secure_exchange_kw"] == pytest.approx(39.6, abs=0.05)
    at_night = ["--output", "SG1=100", "--output", "PV2=0", "--available", "PV2=0"]
    limited = json.loads(cli(*event, "SG1,PV2", *at_night).out)["limited"]
    assert limited["nadir_hz"] == pytest.approx(0.32034, rel=1e-3)
    alone = cli(*event, "PV2")
    assert alone.code == 1
    assert "does not form the grid" in alone.out

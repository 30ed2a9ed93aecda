"""Armed loads in plans and in other tools' schedules."""

import json

import numpy as np
import pandas as pd
import pytest

from dynamics import FullModel
from planner import InputError, plan_case
from tests.making import BATTERY, DIESEL, HOURS, make_case, write_case
from validation import (
    run_tolerance_study,
    save_results,
    simulate_event,
    verify_dispatch,
    verify_folder,
    verify_plan,
    verify_unit_loss,
)
from validation.schedules.saved_schedule import read_saved_schedule, schedule_facts, schedule_text
from validation.verify.sentences import describe_hour
from validation.verify.summary import summary

LIMITS = {"nadir_hz": 0.8, "rocof_hz_per_s": 2.5, "qss_hz": 0.25, "rocof_window_s": 0.5}
LOADS = [
    {"name": "clinic", "profile": "flat", "peak_kw": 60, "disconnection_cost": 100},
    {"name": "pumps", "profile": "flat", "peak_kw": 40, "disconnection_cost": 2, "sheddable": True},
    {"name": "homes", "profile": "flat", "peak_kw": 70, "disconnection_cost": 9, "sheddable": True},
]
SITE = {"limits": LIMITS, "loads": LOADS, "protection": {"shed_delay_s": 0.1}}
FLAT = {"flat": np.ones(24)}
FEEDER = {
    "grid": {"capacity_kw": 300, "import_price": 0.1, "bus": "g"},
    "network": {
        "voltage_kv": 0.4,
        "lines": [{"from": "g", "to": "a", "r_ohm": 0.005, "x_ohm": 0.005, "rating_kva": 400}],
    },
    "loads": [
        load | {"bus": bus, "power_factor": 1} for load, bus in zip(LOADS, "gag", strict=True)
    ],
    "units": [DIESEL | {"bus": "g"}],
}


def site(folder, **tables):
    return make_case(folder / "case", FLAT, **SITE | tables)


def verified(case, folder, grid_kw=50.0, **columns):
    hours = {"day": 1, "hour": HOURS, "grid_kw": grid_kw, "diesel_kw": 170 - np.asarray(grid_kw)}
    pd.DataFrame(hours | columns).to_csv(folder / "hours.csv", index=False)
    return verify_dispatch(case, folder / "hours.csv")


@pytest.mark.parametrize("columns", [{"shed_kw": 40}, {"pumps_armed": 1}, {"Pumps armed": "yes"}])
def test_either_column_arms_a_load_on_one_bus(tmp_path, columns):
    case = site(tmp_path)
    found = verified(case, tmp_path, **columns)
    assert found.secure
    assert found.unchecked == []
    assert "no load shedding" in found.notes[-1]
    expected = FullModel([case.assets[0].unit], 50).metrics_with_drop(50, 40, 0.1, 0.5).as_array()
    for model in ("simulated", "limited"):
        assert found.models[model].metrics[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("tables", [{}, FEEDER], ids=["bus", "feeder"])
def test_too_much_fails_as_too_little_does_and_each_is_given_a_secure_import(tmp_path, tables):
    case, grid_kw = site(tmp_path, **tables), np.resize([50.0, 75, 5, 50], 24)
    armed = np.resize([1, 1, 1, 0], 24)
    found = verified(case, tmp_path, grid_kw, pumps_armed=armed)
    assert found.failing[:4].tolist() == [False, True, True, True]
    assert "leaves a surplus of 35.0 kW" in found.reason(2)
    assert "the nearest secure import is" in describe_hour(found, 2)
    if not tables:
        secure_kw = np.where(found.failing, found.secure_exchange_kw, grid_kw)
        assert 5 < secure_kw[2] < 40 < secure_kw[1] < 75
        assert verified(case, tmp_path, secure_kw, pumps_armed=armed).secure
        nearer_kw = secure_kw + 0.5 * np.sign(grid_kw - secure_kw)
        assert (
            verified(case, tmp_path, nearer_kw, pumps_armed=armed).failing == found.failing
        ).all()
    else:
        # The armed load shrinks and grows with the others there.
        assert 5 < found.secure_exchange_kw[2] < 40 < found.secure_exchange_kw[1] < 75


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"shed_kw": 120}, "shed_kw is 10 kW above the sheddable load"),
        ({"shed_kw": 45, "pumps_armed": 1}, "5 kW above the loads that are armed"),
        ({"shed_kw": 0, "pumps_armed": 1}, "40 kW below the loads that are armed"),
        ({"clinic_armed": 1, "pumps_armed": 1}, "clinic is armed, but is not sheddable"),
    ],
)
def test_what_the_case_cannot_shed_breaks_a_rule_and_reads_back(tmp_path, columns, words):
    found = verified(site(tmp_path), tmp_path, **columns)
    assert found.failing.all()
    assert words in found.reason(0)
    (path := tmp_path / "saved.csv").write_text(schedule_text(found.schedule))
    saved = read_saved_schedule(
        found.schedule.case, path, summary(found) | schedule_facts(found.schedule)
    )
    assert saved.broken_rules == found.schedule.broken_rules
    assert saved.shed_kw.tolist() == found.schedule.shed_kw.tolist()


def test_bad_columns_are_refused(tmp_path):
    for columns, words in (({"shed_kw": -5}, "negative"), ({"pumps_armed": 0.5}, "0 or 1")):
        with pytest.raises(InputError, match=words):
            verified(site(tmp_path), tmp_path, **columns)
    with pytest.raises(InputError, match="such as pumps_armed"):
        verified(site(tmp_path, **FEEDER), tmp_path, shed_kw=40)


def test_what_is_not_known_of_the_armed_loads_is_said(tmp_path):
    for tables, columns, words in (
        ({"loads": []}, {"shed_kw": 40}, "shed_kw was not checked against the sheddable load"),
        ({}, {"shed_kw": 40, "day": 30}, "so shed_kw was not checked against it"),
        ({}, {"pumps_armed": 1, "day": 30}, "the power of pumps is not known"),
        (
            {"loads": [LOADS[0], LOADS[1] | {"flexible_share": 0.2}, LOADS[2]]},
            {"pumps_armed": 1},
            "the flexible load pumps has no column",
        ),
    ):
        case = make_case(tmp_path / "case", {"flat": np.ones(48)}, **SITE | tables)
        found = verified(case, tmp_path, **columns)
        assert found.secure
        assert words in "; ".join(found.unchecked)


def test_a_full_battery_has_no_room_for_a_surplus(tmp_path):
    case = site(tmp_path, units=[DIESEL, BATTERY])
    idle = {"grid_kw": 10.0, "pumps_armed": 1, "battery_kw": 0}
    assert verified(case, tmp_path, **idle, battery_level_kwh=100).secure
    assert "of room" in verified(case, tmp_path, **idle, battery_level_kwh=199).reason(0)


@pytest.mark.parametrize("tables", [{}, FEEDER], ids=["bus", "feeder"])
def test_armed_loads_are_gone_before_a_unit_is_lost(tmp_path, tables):
    units = [unit | {"max_count": 1} for unit in tables.get("units", [DIESEL])]
    units.append(units[0] | {"name": "spare"})
    case = site(tmp_path, **tables | {"units": units})
    trip = verify_unit_loss(verified(case, tmp_path, pumps_armed=1, diesel_kw=60, spare_kw=60))
    assert trip.lost_kw == pytest.approx((170 - 40) / 2, rel=2e-3)
    # The set that is left takes the whole of it, and nothing more drops.
    per_kw = FullModel([case.assets[0].unit], 50).metrics(1).qss_hz
    assert trip.models[trip.verdict_model].metrics[0, 2] == pytest.approx(65 * per_kw, rel=5e-3)


@pytest.mark.slow
def test_a_plan_passes_and_its_edits_count(tmp_path):
    found, out = verify_plan(plan_case(site(tmp_path))), tmp_path / "out"
    assert found.secure
    assert found.schedule.shed_kw.all()
    save_results(found, out)
    assert summary(verify_folder(out)) == summary(found)
    saved = pd.read_csv(out / "dispatch.csv")
    other = int(saved.shed_kw[0] != 110)
    for edit, words in (
        ({"shed_kw": 0}, "below the loads that are armed"),
        ({"shed_kw": 0, "pumps_armed": 0, "homes_armed": 0}, "above its limit"),
        ({"pumps_armed": other, "homes_armed": other}, "the loads that are armed"),
        ({"clinic_armed": 1}, "not sheddable"),
    ):
        saved.assign(**edit).to_csv(out / "dispatch.csv", index=False)
        edited = verify_folder(out)
        assert words in edited.reason(0)
        assert edited.plan.status == ("edited" if "limit" in words else "invalid")


@pytest.mark.slow
def test_a_tolerance_study_drops_the_armed_loads_at_their_drawn_size(tmp_path):
    case = site(tmp_path)
    save_results(verified(case, tmp_path, pumps_armed=1), tmp_path / "out")
    samples = run_tolerance_study(tmp_path / "out", {"load": "3%"}, samples=10).samples
    factor = 1 + (samples.lost_kw - 50) / 170
    per_kw = FullModel([case.assets[0].unit], 50).metrics(1).qss_hz
    expected = (samples.lost_kw - 40 * factor) * per_kw
    assert samples.qss_hz.tolist() == pytest.approx(expected.tolist(), rel=2e-3)


@pytest.mark.parametrize("tables", [{}, FEEDER], ids=["bus", "feeder"])
def test_one_event_with_a_drop(tmp_path, cli, tables):
    folder = write_case(tmp_path / "case", FLAT, **SITE | tables)
    words = "simulate", folder, "--units", "diesel", "--lost-kw", 50, "--output", "diesel=120"
    found = json.loads(cli(*words, "--shed-kw", 40, "--json").out)
    assert "no load shedding" in found.pop("analytical")["note"]
    for entry in found.values():
        assert entry["secure"]
        assert entry["nadir_hz"] == pytest.approx(found["simulated"]["nadir_hz"], rel=0.05)
        assert 50 < entry["secure_exchange_kw"] < 75
    assert not json.loads(cli(*words, "--json").out)["limited"]["secure"]
    with pytest.raises(InputError, match="shed_delay_s"):
        simulate_event(make_case(tmp_path / "plain"), ["diesel"], 50, shed_kw=40)

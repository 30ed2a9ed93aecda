"""The verdict covers every event. The check values are from an independent implementation."""

import json
import time

import numpy as np
import pandas as pd
import pytest

from dynamics import limited_metrics, simulation
from planner import InputError, load_case
from tests.making import BATTERY, CASES, DIESEL, PV, make_case, write_case
from tests.validation.verify.test_network_verdict import verified
from validation import (
    Workers,
    event_response,
    simulate_event,
    verify_dispatch,
    verify_unit_loss,
)
from validation.schedules.schedule import Schedule
from validation.verify import every_hour, judging, unverified
from validation.verify.causes import causes_of
from validation.verify.every_hour import verify_schedule
from validation.verify.sentences import headline

PLANT = CASES / "plant"
WIDE = {"nadir_hz": 9, "rocof_hz_per_s": 90, "qss_hz": 9}
METRICS = ["nadir_hz", "rocof_hz_per_s", "qss_hz"]
VOLTAGES = ["min_voltage_pu", "max_voltage_pu"]
# The metrics, the voltages, the slowest motor and the time at the current limit.
CONNECTED = {
    (0, "clean"): (0.367, 2.123, 0.2764, 0.974, 1.018, 0.963, 0),
    (0, "sag"): (0.374, 0.106, 0.2764, 0.986, 1.081, 0.937, 0.023),
    (0, "deep sag"): (0.592, 0.546, 0.2764, 0.986, 1.104, 0.912, 0.109),
    (2, "clean"): (1.646, 6.858, 0.6244, 0.943, 1.012, 0.941, 0),
    (2, "sag"): (1.715, 2.222, 0.6244, 0.951, 1.055, 0.935, 0),
    (2, "deep sag"): (2.535, 3.025, 0.6244, 0.940, 1.049, 0.907, 0),
    (4, "clean"): (0.739, 4.477, 0.7385, 0.943, 1.009, 0.956, 0),
}
# The metrics, the voltages and the time to run up.
ISLANDED = {
    (0, "pump"): (0.573, 1.753, 0.1862, 0.885, 1.031, 0.669),
    (2, "load-step"): (2.013, 8.335, 0.7484, 0.907, 0.994, np.nan),
    (2, "cloud"): (0.970, 0.776, 0.5764, 0.961, 1.004, np.nan),
    (2, "pump"): (2.489, 5.291, 0.4602, 0.809, 1.019, 0.759),
    (2, "pump, star-delta"): (0.881, 3.965, 0.4602, 0.917, 1.001, 3.075),
}


def rows_of(table, model):
    return table[table["model"] == model].set_index(["hour", "event"])


def assert_matches(row, expected):
    for key, value in zip(METRICS, expected, strict=False):
        assert row[key] == pytest.approx(value, rel=0.01, abs=0.005), key
    assert row[VOLTAGES].tolist() == pytest.approx(expected[3:5], abs=0.003)


def plant(*settings):
    return verify_dispatch(load_case(PLANT, settings), PLANT / "hours.csv")


def test_the_check_values_of_the_islandings(cli, tmp_path):
    ran = cli("verify", PLANT, "--dispatch", PLANT / "hours.csv", "--out", "out")
    rows = rows_of(pd.read_csv(tmp_path / "out/verification.csv"), "phasor")
    for key, expected in CONNECTED.items():
        assert_matches(rows.loc[key], expected)
        assert rows.loc[key, "slowest_motor_pu"] == pytest.approx(expected[5], abs=0.003)
        assert rows.loc[key, "at_current_limit_s"] == pytest.approx(expected[6], abs=0.005)
    assert set(rows.index[rows["secure"] == 0]) == {(0, "deep sag"), (4, "sag"), (4, "deep sag")}
    for event in ("sag", "deep sag"):
        assert all(word in rows.loc[(4, event), "reason"] for word in ("battery", "motor", "works"))

    saved = json.loads((tmp_path / "out/verification.json").read_text())
    passed = {each["name"]: each["secure_hours"] for each in saved["events"]}
    assert passed == {"clean": 3, "sag": 2, "deep sag": 1}
    assert (ran.code, saved["secure_hours"], saved["binding_event"]) == (1, 1, "deep sag")
    assert "Events tried: clean, sag, deep sag" in ran.out.splitlines()[-1]
    assert "Binding event: deep sag" in ran.out
    assert "other" not in {each["cause"] for each in saved["causes"]}

    assert (cli("report", "out").code, cli("verify", "out").code) == (0, 1)
    assert json.loads((tmp_path / "out/verification.json").read_text())["events"] == saved["events"]


def test_the_check_values_of_a_site_with_no_grid(cli, tmp_path):
    ran = cli("verify", PLANT / "island.toml", "--dispatch", PLANT / "island.csv", "--out", "out")
    table = pd.read_csv(tmp_path / "out/verification.csv")
    rows = rows_of(table, "phasor")
    for key, expected in ISLANDED.items():
        assert_matches(rows.loc[key], expected)
        run_up_s = pytest.approx(expected[5], rel=0.01, abs=0.005, nan_ok=True)
        assert rows.loc[key, "motor_run_up_s"] == run_up_s
    assert (ran.code, len(rows), "islanding" in set(table["event"])) == (1, 10, False)
    assert rows.loc[(2, "unit-loss"), "reason"].startswith("with diesel lost, ")
    models = table.groupby("event")["model"].agg(set)
    assert (models["pump"], models["cloud"]) == ({"phasor"}, {"limited", "phasor"})
    assert cli("verify", "out").code == 1
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/verification.csv"), table)


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        (["diesel"], (0.894, 5.375, 0.8935, 0.907, 0.982)),
        (["battery"], (0.934, 3.845, 0.3531, 0.959, 0.997)),
        (["diesel", "battery"], (0.934, 5.375, 0.8935, 0.907, 0.997)),
    ],
)
def test_the_loss_of_a_unit_has_each_metrics_worst(units, expected):
    case = load_case(PLANT / "island.toml", {"events": [{"kind": "unit-loss", "units": units}]})
    rows = rows_of(verify_dispatch(case, PLANT / "island.csv").table(), "phasor")
    assert_matches(rows.loc[0, "unit-loss"], expected)


def test_trip_keeps_one_loss_whole_and_names_the_events_that_it_leaves_out():
    found = verify_unit_loss(
        verify_dispatch(load_case(PLANT / "island.toml"), PLANT / "island.csv")
    )
    assert (list(found.by_event), found.lost_units[0]) == (["unit-loss"], "diesel")
    assert found.models["phasor"].metrics[0] == pytest.approx([0.894, 5.375, 0.8935], rel=0.01)
    assert "not tried: load-step, cloud, pump, 'pump, star-delta'" in headline(found)


def test_an_event_has_its_own_limits_key_by_key():
    found = plant(
        "events.clean.limits={rocof_window_s=0.5}",
        "events.sag.limits={voltage_rise_pu=0.06}",
        "events.deep sag.limits={nadir_hz=2}",
    )
    clean, sag, _ = found.by_event.values()
    assert clean.secure
    # Over half a second the frequency cannot fall by more than its nadir.
    assert clean.verdict.metrics[1, 1] <= 1.001 * clean.verdict.metrics[1, 0] / 0.5
    assert sag.failing.tolist() == [True, False, True]
    assert "above its limit of 1.06" in sag.reason(0)
    assert found.reason(1).startswith("in deep sag, nadir 2.5")
    assert found.usage[1, 0] == pytest.approx(2.535 / 2, rel=0.01)


def test_the_clean_islanding_is_there_unlisted_and_a_sag_to_one_is_the_same():
    events = '[{kind="islanding", sag_pu=0.9, open_delay_s=0.05}, {name="late", kind="islanding", open_delay_s=0.3}]'  # noqa: E501
    found = plant(f"events={events}")
    assert list(found.by_event) == ["clean", "islanding", "late"]
    assert found.by_event["late"].verdict.metrics == pytest.approx(found.verdict.metrics, rel=1e-3)


def test_events_of_the_island_start_at_rest_after_the_islanding():
    """The loads drew less once the islanding had settled, which must not count as a step."""
    found = plant('events=[{kind="load-step", bus="works", kw=0}]').by_event["load-step"]
    assert found.secure
    assert found.verdict.metrics.max() < 1e-4
    assert found.phasor.lowest_pu == pytest.approx(found.phasor.highest_pu, abs=1e-5)


def test_armed_loads_drop_after_the_tie_opens_and_a_failed_sag_lasts_no_time(tmp_path):
    settings = ["protection={shed_delay_s=0.05}", "loads.office.sheddable=true"]
    hour = pd.read_csv(PLANT / "hours.csv").iloc[[1]]
    day = pd.concat([hour] * 24).assign(hour=range(24), office_armed=[1] + [0] * 23)
    day.to_csv(tmp_path / "day.csv", index=False)
    case = load_case(PLANT, [*settings, "events.sag.limits={qss_hz=0.3}"])
    found = verify_dispatch(case, tmp_path / "day.csv")
    assert found.by_event["clean"].secure
    assert found.failing.tolist() == [False] + [True] * 23
    assert (found.survived_h > 0).tolist() == [True] + [False] * 23

    time_s = np.array([0.12, 0.145, 0.16])
    armed, unarmed = (event_response(found, "sag", 1, n, time_s)[1].unit_kw[0] for n in (0, 1))
    assert armed[:2] == pytest.approx(unarmed[:2], abs=0.1)
    assert armed[2] < unarmed[2] - 50


def on_one_bus(folder, events, **tables):
    units = [DIESEL, BATTERY, PV | {"control": "none", "droop": None, "time_constant_s": None}]
    units[2] = {key: value for key, value in units[2].items() if value is not None}
    tables = {"limits": WIDE, "grid": None, "units": units, "events": events} | tables
    return make_case(folder / "case", {"load": [150] * 24, "sun": [0.8] * 24}, **tables)


HOUR = {"hour": [0], "diesel_kw": 80, "battery_kw": 10, "pv_kw": 60}


def test_one_bus_judges_what_needs_no_voltage(tmp_path):
    events = [
        {"kind": "load-step", "kw": 40},
        {"kind": "load-step", "kw": -30, "name": "drop"},
        {"kind": "cloud", "share": 0.5, "seconds": 0},
        {"kind": "cloud", "share": 0.2, "seconds": 3, "name": "thin"},
        {"kind": "unit-loss", "units": ["pv"]},
    ]
    load = {"name": "load", "profile": "load", "disconnection_cost": 1, "motor_share": 0.3}
    case = on_one_bus(tmp_path, events, loads=[load])
    found = verified(tmp_path, case, day=1, **HOUR)
    fleet, rooms_kw = [a.unit for a in case.assets[:2]], {"headroom_kw": [120, 90]}
    # The PV is curtailed by 20 kW, so that much of a cloud costs nothing.
    for name, kw in {"load-step": 40, "drop": -30, "cloud": 20, "thin": 0, "unit-loss": 60}.items():
        step = limited_metrics(fleet, kw, 50, **rooms_kw, footroom_kw=[80, 110]).as_array()
        assert found.by_event[name].verdict.metrics[0] == pytest.approx(step, rel=2e-3, abs=1e-6)
    assert (found.secure, found.binding) == (True, found.by_event["unit-loss"])
    assert "every event (load-step, drop, cloud, thin, unit-loss)" in headline(found)
    assert "motor_share was not checked for load" in headline(found)


def test_an_exchange_of_nothing_is_a_grid_but_no_exchange_is_none(tmp_path):
    case = on_one_bus(tmp_path, [])
    assert list(verified(tmp_path, case, **HOUR).by_event) == ["unit-loss"]
    stated = verified(tmp_path, case, grid_kw=0, **HOUR)
    assert list(stated.by_event) == ["islanding"]
    assert "never uses its grid" in headline(stated)
    with pytest.raises(InputError, match=r"events\.islanding: the site has no grid to lose"):
        verified(tmp_path, on_one_bus(tmp_path, [{"kind": "islanding"}]), **HOUR)


def test_an_hour_whose_islanding_fails_has_no_island_for_the_other_events(tmp_path):
    tables = {"grid": {"capacity_kw": 300, "import_price": 0.1}, "limits": WIDE | {"qss_hz": 0.3}}
    case = on_one_bus(tmp_path, [{"kind": "load-step", "kw": 1}], **tables)
    hours = {"grid_kw": [10, 80], "diesel_kw": [70, 5], "battery_kw": [10, 5], "pv_kw": 60}
    found = verified(tmp_path, case, day=1, hour=[0, 1], **hours)
    assert found.by_event["load-step"].reason(1).startswith("the islanding before it fails")
    assert found.reason(1).startswith("in islanding, qss")
    assert (found.binding.event, [each.key for each in causes_of(found)]) == ("islanding", ["qss"])


def test_an_event_that_tests_nothing_says_so(tmp_path):
    case = on_one_bus(tmp_path, [{"kind": "unit-loss", "units": ["battery"]}])
    found = verified(tmp_path, case, diesel_kw=[90], pv_kw=60)
    assert "proves less than it says, as the schedule has no battery" in headline(found)


def test_a_cloud_leaves_no_headroom_that_could_save_a_genset_from_stalling(tmp_path):
    genset = {"name": "diesel", "capacity_kw": 120, "existing": True, "control": "diesel"}
    pv = {"name": "pv", "capacity_kw": 100, "existing": True, "availability": "sun"}
    units, cloud = [genset | {"inertia_s": 1.4, "droop": 0}, pv], {"kind": "cloud", "seconds": 300}
    for share, secure in ((0.6, True), (0.6245, False)):
        case = on_one_bus(tmp_path, [cloud | {"share": share}], units=units)
        found = verified(tmp_path, case, day=1, hour=[0], diesel_kw=70, pv_kw=80)
        assert (found.secure, "would stall diesel" in found.reason(0)) == (secure, not secure)


def test_an_island_must_carry_its_losses_and_the_loads_that_its_supply_implies(tmp_path):
    settings = ['events=[{kind="load-step", bus="works", kw=5}]', "units.diesel.capacity_kw=283"]
    hours = {"diesel_kw": [280, 282], "battery_kw": 0, "battery_responding": 0, "pv_kw": 120}
    case = load_case(PLANT / "island.toml", settings)
    found = verified(tmp_path, case, **hours, works_kw=[300, 240], office_kw=100)
    assert "diesel must give" in found.reason(0)
    assert found.reason(1).startswith("with the loads scaled to match the supply, ")


def test_a_deadline_leaves_no_event_passed_unseen(tmp_path, monkeypatch):
    monkeypatch.setattr(judging, "BLOCK", 2)
    monkeypatch.setattr(unverified, "BLOCK", 2)
    whole = verified(tmp_path, on_one_bus(tmp_path, []), **HOUR)
    cut = verify_schedule(whole.schedule.as_given, deadline=time.monotonic())
    assert (whole.secure, cut.skipped.all()) == (True, True)
    assert headline(cut).startswith("Not proven: 1 of 1 hours was not verified, because with pv")


def test_a_verdict_that_hangs_on_the_tolerance_is_not_verified(monkeypatch):
    honest = Schedule.simulate

    def stalling_when_tight(schedule, on_network, **options):
        found = honest(schedule, on_network, **options)
        if schedule.event.name == "sag" and options["tolerance"] < simulation.TOLERANCE:
            found.stalled_s[schedule.hour == 2, 0] = 11
        return found

    monkeypatch.setattr(Schedule, "simulate", stalling_when_tight)
    found = plant()
    assert (found.unverified.tolist(), found.secure_hours) == ([False, True, False], 0)
    assert "the verdict changes with the tolerance" in found.reason(1)


@pytest.mark.slow
def test_workers_find_what_one_process_does(monkeypatch):
    alone = plant().table()
    monkeypatch.setattr(judging, "BLOCK", 1)
    monkeypatch.setattr(every_hour, "_SIMULATIONS_A_WORKER", 1)
    shared = verify_dispatch(load_case(PLANT), PLANT / "hours.csv", workers=Workers(2))
    pd.testing.assert_frame_equal(shared.table(), alone)


def test_a_plan_that_fails_an_event_says_that_it_was_not_made_for_it(cli, tmp_path):
    write_case(tmp_path / "case", events=[{"kind": "load-step", "kw": 150, "name": "kiln"}])
    ran = cli("run", "case", "--out", "out", "--method", "exact", "--workers", 1)
    assert (ran.code, "take no notice of kiln" in ran.out) == (1, True)
    assert cli("verify", "out").code == 1
    varied = "--vary", "events.kiln.kw=1,150", "--method", "exact"
    cli("sweep", "case", *varied, "--out", "swept", "--workers", 1)
    assert pd.read_csv(tmp_path / "swept/sweep.csv")["secure"].tolist() == [1, 0]


def test_simulate_runs_an_event_by_its_name(cli):
    words = ["--units", "diesel,pv", "--output", "diesel=280", "--output", "pv=120"]
    words += ["--available", "pv=120", "--json"]
    ran = cli("simulate", PLANT / "island.toml", "--event", "pump", *words)
    found = json.loads(ran.out)["phasor"]
    assert [found[key] for key in METRICS] == pytest.approx(ISLANDED[2, "pump"][:3], rel=0.01)
    assert found["motor_run_up_s"] == pytest.approx(0.759, rel=0.01)
    assert (
        "Did you mean 'pump'?"
        in cli("simulate", PLANT / "island.toml", "--event", "pum", *words).err
    )

    powers = {"output_kw": {"battery": 100, "pv": 120}, "available_kw": {"pv": 120}}
    found = simulate_event(load_case(PLANT), ["battery", "pv"], 180, event="sag", **powers)
    assert (list(found), found["phasor"]["secure"]) == (["phasor"], False)

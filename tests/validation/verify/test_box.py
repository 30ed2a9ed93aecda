"""[uncertainty] in the case and in the verdict, against closed forms and brute force."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from planner import InputError, NoPlanError, init_case, load_case, plan_case
from planner.case.uncertainty import box_of, data_corners
from planner.methods.remedies import changed
from planner.plan.audit import audit
from planner.plan.banks import Banks
from planner.problem.problem import Problem
from tests.making import BATTERY, DIESEL, PV, SMALL_BUS, candidate, make_case, write_case
from validation import save_results, verify_dispatch, verify_plan
from validation.schedules.variation import varied_schedule
from validation.verify.causes import causes_of
from validation.verify.every_event import verify_events
from validation.verify.every_hour import verify_schedule, verify_unit_loss
from validation.verify.judging import Effort
from validation.verify.sentences import headline

#: The diesel alone has a RoCoF of 50 Hz × kW / (200 kW × 5 s), which is 1 Hz/s at 20 kW.
ROCOF = {"nadir_hz": 5, "rocof_hz_per_s": 1, "qss_hz": 5, "rocof_window_s": 0}
SERIES = {"load": np.full(24, 100.0), "sun": np.full(24, 0.5)}
PLAIN_PV = {key: PV[key] for key in ("name", "capacity_kw", "existing", "availability")}


def verified(folder, columns, box, units=(DIESEL,), limits=ROCOF, **tables):
    case = make_case(folder, SERIES, units=list(units), limits=limits, uncertainty=box, **tables)
    pd.DataFrame(columns).to_csv(folder / "schedule.csv", index=False)
    return verify_dispatch(case, folder / "schedule.csv")


def importing(*grid_kw):
    return {"grid_kw": grid_kw, "diesel_kw": 100 - np.array(grid_kw)}


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        ({"diesel.inertia_s": "20%"}, []),
        ({"diesel": {"inertia_s": 0.2}}, []),
        ({}, ["uncertainty.diesel.inertia_s=20%"]),
        ({"diesel.inertia_s": 0.1}, ["uncertainty.diesel.inertia_s=0.2"]),
    ],
)
def test_each_way_to_write_a_share(tmp_path, table, settings):
    case = load_case(write_case(tmp_path, uncertainty=table), settings)
    assert case.spec.uncertainty == {"diesel.inertia_s": 0.2}
    assert [each.assets[0].unit.inertia_s for each in data_corners(case)] == [4, 6]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"inertia": 0.2}, r"line \d+: uncertainty.inertia: .*Did you mean 'inertia_s'"),
        ({"load": 10}, r"uncertainty.load: is 10, .*write 0.2"),
        ({"diesl": {"droop": 0.1}}, "Did you mean 'diesel'"),
        ({"diesel.droop": 0.1, "diesel": {"droop": 0.2}}, "given twice"),
        ({"xd_pu": 0.1}, "only the phasor model"),
    ],
)
def test_a_bad_entry_gets_one_message(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        make_case(tmp_path, uncertainty=table)


def test_a_bank_takes_the_widest_share_of_its_copies(tmp_path):
    box = {"battery.inertia_s": 0.1, "battery-2.inertia_s": 0.3}
    case = make_case(tmp_path, units=[DIESEL, candidate(BATTERY, 1, max_count=3)], uncertainty=box)
    merged = Banks(Problem.of(case)).problem_of(np.array([1, 3])).case
    banks = [each.assets[1] for each in data_corners(merged)]
    found = [(x.unit.inertia_s, x.unit.capacity_kw, x.spec.copies) for x in banks]
    assert found == [(7, 300, 3), (13, 300, 3)]


def test_an_hour_fails_where_the_closed_form_says(tmp_path):
    """With 20 % less inertia 16 kW may be lost, and 10 kW of that is the load's error."""
    box = {"load": 0.1, "inertia_s": 0.2}
    found = verified(tmp_path, importing(5.9, 6.1, -5.9, -6.1, 21), box)
    assert found.failing.tolist() == [False, True, False, True, True]
    assert found.reason(1).startswith("at load +10 %, diesel.inertia_s -20 %: RoCoF")
    assert found.reason(3).startswith("at load -10 %, diesel.inertia_s -20 %: RoCoF")
    assert "load ±10 %, inertia_s ±20 %; at the planned values 1 fail" in headline(found)

    save_results(found, tmp_path / "saved")
    table = pd.read_csv(tmp_path / "saved/verification.csv").query("model == 'uncertainty'")
    assert table["rocof_hz_per_s"].tolist()[:2] == pytest.approx([15.9 / 16, 16.1 / 16], rel=1e-3)
    assert table["corner"].iloc[0] == "load +10 %, diesel.inertia_s -20 %"
    saved = json.loads((tmp_path / "saved/verification.json").read_text("utf-8"))
    assert (saved["secure_hours"], saved["uncertainty"]["secure_hours_as_planned"]) == (2, 4)


def test_the_secure_line_states_the_box(tmp_path):
    found = verified(tmp_path, importing(5), {"load": 0.1})
    assert "ride through islanding, anywhere within load ±10 %" in headline(found)
    assert "corner" not in verified(tmp_path, importing(5), {}).table()


def test_with_no_grid_more_sun_is_more_to_lose(tmp_path):
    """The diesel takes over 60 kW of PV, and not 50."""
    columns, limits = {"diesel_kw": [50], "pv_kw": [50]}, ROCOF | {"rocof_hz_per_s": 2.95}
    tables = {"grid": None, "events": [{"kind": "unit-loss", "units": ["pv"]}]}
    found = verified(tmp_path, columns, {"availability": 0.2}, [DIESEL, PLAIN_PV], limits, **tables)
    assert found.reason(0).startswith("at availability +20 %: with pv lost, RoCoF 3")


def test_with_no_grid_the_units_must_have_room_for_the_load(tmp_path):
    tables = {"grid": None, "events": [{"kind": "load-step", "kw": -1}]}
    found = verified(
        tmp_path, {"diesel_kw": [100]}, {"load": 0.2}, [DIESEL | {"capacity_kw": 115}], **tables
    )
    assert found.reason(0).startswith("at load +20 %: diesel must give 5")
    assert [each.key for each in causes_of(found)] == ["no_balance"]


def test_the_loss_of_a_unit_alone_is_tried_in_the_box(tmp_path):
    units = [DIESEL, DIESEL | {"name": "second"}]
    columns = {"grid_kw": [0], "diesel_kw": [50], "second_kw": [50]}
    limits = ROCOF | {"rocof_hz_per_s": 3}
    for share, secure in ((0.1, True), (0.2, False)):
        found = verified(tmp_path, columns, {"inertia_s": share}, units, limits)
        assert (found.secure, verify_unit_loss(found).secure) == (True, secure)


@pytest.mark.slow
def test_with_many_parameters_the_verdict_is_that_of_every_corner(tmp_path):
    rng = np.random.default_rng(0)
    battery_kw, grid_kw = rng.uniform(0, 90, 120).round(), rng.uniform(-25, 25, 120).round()
    columns = {"grid_kw": grid_kw, "battery_kw": battery_kw}
    columns["diesel_kw"] = 160 - battery_kw - grid_kw
    box = {"load": 0.1, "inertia_s": 0.3, "damping": 0.3, "droop": 0.2, "turbine_fraction": 0.3}
    store = {
        key: x for key, x in BATTERY.items() if key not in ("storage_kwh", "round_trip_efficiency")
    }
    limits = {"nadir_hz": 0.3, "rocof_hz_per_s": 1.1, "qss_hz": 0.24}
    given = verified(tmp_path, columns, {}, [DIESEL, store], limits, loads=None).schedule
    given = replace(given, case=changed(given.case, "uncertainty", box))
    found, parameters = verify_schedule(given), box_of(given.case, given.assets)
    failing = np.zeros(len(given), dtype=bool)
    for factors in product(*((1 - x.share, 1 + x.share) for x in parameters)):
        corner = varied_schedule(given, parameters, np.array(factors))
        failing |= verify_events(corner, corner.events, Effort(verdict_only=True)).failing
    assert len(parameters) == 7
    assert found.verdict.failing.sum() + 10 < failing.sum() < 110
    assert found.failing.tolist() == failing.tolist()


def test_corners_that_there_is_no_time_for_leave_no_verdict(tmp_path):
    given = verified(tmp_path, importing(5), {"load": 0.1}).schedule
    assert headline(verify_schedule(given, deadline=0)).startswith("Not proven")


def test_a_plan_made_without_the_box_fails_in_it():
    plain = plan_case(load_case(SMALL_BUS))
    case = changed(plain.case, "uncertainty", {"inertia_s": 0.2, "load": 0.05})
    assert not verify_plan(replace(plain, problem=replace(plain.problem, case=case))).secure


@pytest.mark.slow
@pytest.mark.parametrize(
    "box",
    [
        {"capacity_kw": 0.1},
        {"load": 0.05, "availability": 0.2, "inertia_s": 0.2, "droop": 0.1, "damping": 0.1},
    ],
)
def test_a_plan_made_for_the_box_passes_in_it(box):
    assert verify_plan(
        plan_case(changed(load_case(SMALL_BUS), "uncertainty", box), gap=0.01)
    ).secure


def test_the_audit_finds_reserves_that_leave_out_the_box(tmp_path):
    case = make_case(tmp_path, SERIES, units=[DIESEL | {"damping": 0}], limits=ROCOF)
    plain = plan_case(case)
    wider = replace(plain.problem, case=changed(case, "uncertainty.load", 0.5))
    (fault,) = audit(wider, plain.design, plain.operation)
    # With 50 kW more load it must take up 70 kW.
    assert f"can turn up {70 - 1.001 * plain.operation.reserve_up_kw.min():.3g}" in fault


def test_a_box_that_leaves_no_plan_is_named_and_narrowed(tmp_path):
    """The diesel can lose 20 kW, and the load's error is 24 kW."""
    with pytest.raises(NoPlanError) as caught:
        plan_case(make_case(tmp_path, SERIES, limits=ROCOF, uncertainty={"load": 0.24}))
    assert "[uncertainty] may be the cause" in str(caught.value)
    assert "--set uncertainty.load=0.18" in str(caught.value)


@pytest.mark.slow
def test_a_run_with_no_box_says_how_often_it_would_fail(cli, tmp_path):
    """It imports 20 kW. More load and less inertia are equally likely, so half of them fail."""
    write_case(tmp_path / "case", SERIES, limits=ROCOF)
    ran = cli("run", "case", "--out", "plan", "--workers", "1")
    risk = json.loads((tmp_path / "plan/verification.json").read_text("utf-8"))["risk"]
    assert (ran.code, risk["low"] < 0.5 < risk["high"]) == (0, True)
    assert cli("report", "plan").code == 0
    for text in (ran.out, (tmp_path / "plan/report.html").read_text("utf-8")):
        assert f"{risk['failures']} of {risk['samples']} samples fail" in text
        assert "add [uncertainty] to the case" in text

    study = cli("study", "plan", "--tolerance", "diesel.inertia_s=20%", "--samples", "20")
    assert 'uncertainty = { "diesel.inertia_s" = 0.2 }' in study.out


def test_a_new_case_starts_with_a_margin(tmp_path):
    assert load_case(init_case(tmp_path)).spec.uncertainty == {"load": 0.05, "inertia_s": 0.2}

"""With a grid, the events of the island are secured in the hour after an islanding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.flat import FlatModel
from planner import NoPlanError, load_plan, plan_case, save_plan
from planner.methods.remedies import changed
from planner.plan.audit import audit
from planner.problem.problem import Problem
from tests.making import (
    BATTERY,
    DIESEL,
    GENSET,
    HOURS,
    PV,
    candidate,
    make_case,
    random_case,
)
from validation import verify_plan
from validation.prove.saved_results import verify_folder
from validation.verify.sentences import headline

LOSS, STEP = {"kind": "unit-loss"}, {"kind": "load-step", "kw": 20}
WIDE = {"nadir_hz": 2, "rocof_hz_per_s": 6, "qss_hz": 1}
STANDBY = candidate(DIESEL, 5000, name="spare", standby=True)


@pytest.fixture(scope="module")
def with_standby(tmp_path_factory):
    folder = tmp_path_factory.mktemp("standby")
    return plan_case(make_case(folder, units=[DIESEL, STANDBY], limits=WIDE, events=[LOSS]))


def test_a_standby_set_is_bought_only_for_the_event(tmp_path, with_standby):
    plain = plan_case(make_case(tmp_path, units=[DIESEL, STANDBY], limits=WIDE))
    assert (plain.built, with_standby.built) == ([], ["spare"])
    assert with_standby.costs.total == pytest.approx(plain.costs.total + 5000)
    assert not with_standby.gap_is_estimate
    assert not plain.operation.island_responding.any()
    assert with_standby.operation.island_responding.all()
    assert not with_standby.operation.responding[1].any()
    assert headline(verify_plan(with_standby)).endswith("every event (islanding, unit-loss).")


def edited(plan, folder, change):
    save_plan(plan, folder)
    change(pd.read_csv(folder / "islanded.csv")).to_csv(folder / "islanded.csv", index=False)
    return verify_folder(folder)


def test_the_verifier_starts_from_the_saved_islanded_hour(tmp_path, with_standby):
    def on_one_machine(table):
        table.loc[12, ["unit:diesel_kw", "unit:spare_kw"]] = table.loc[12, "load:load_kw"], 0
        return table

    # 110 kW on 200 kW at a droop of 4 % settles 1.06 Hz low.
    found = edited(with_standby, tmp_path, on_one_machine)
    assert np.flatnonzero(found.failing).tolist() == [12]
    assert "with diesel lost" in found.reason(12)


def test_emptying_the_island_is_no_way_to_pass(tmp_path, with_standby):
    def emptied(table):
        table.loc[3, table.columns.str.endswith("_kw")] = 0
        return table

    found = edited(with_standby, tmp_path, emptied)
    assert np.flatnonzero(found.failing).tolist() == [3]
    assert "the critical load load goes without 80 kW" in found.reason(3)


def test_a_folder_with_no_set_starts_from_the_islanding(tmp_path, with_standby):
    found = edited(with_standby, tmp_path, lambda t: t.loc[:, ~t.columns.str.endswith("ding")])
    assert not load_plan(tmp_path).operation.island_responding.any()
    assert found.by_event["islanding"].secure
    assert found.by_event["unit-loss"].failing.all()


def test_the_audit_finds_a_machine_that_is_off_but_gives_power(with_standby):
    responding = with_standby.operation.island_responding.copy()
    responding[1, 5] = False
    operation = replace(with_standby.operation, island_responding=responding)
    faults = " ".join(audit(with_standby.problem, with_standby.design, operation))
    assert "hour 5: islanded, spare is off but gives" in faults
    assert "hour 5: islanded, diesel alone forms the grid" in faults


def test_hours_whose_critical_load_exceeds_all_units_are_counted(tmp_path):
    series = {"load": np.where(HOURS < 21, 80, 205)}
    units = [DIESEL | {"capacity_kw": 100}, BATTERY | {"capacity_kw": 200, "storage_kwh": 100}]
    plan = plan_case(make_case(tmp_path, series, limits=WIDE, events=[STEP], units=units))
    assert (plan.operation.island_load_kw[0] > 0).tolist() == (HOURS < 21).tolist()
    assert "in 3 hours the island does not supply all" in headline(verify_plan(plan))


@pytest.mark.parametrize("error", [0, 0.1])
def test_a_battery_keeps_the_energy_for_the_hour_and_the_step(tmp_path, error):
    series = {"load": np.full(24, 50), "tariff": np.where(HOURS < 12, 0.05, 0.4)}
    grid = {"capacity_kw": 300, "import_price": "tariff", "islandings_per_year": 0}
    case = make_case(tmp_path, series, units=[BATTERY], limits=WIDE, grid=grid, events=[STEP])
    plan = plan_case(changed(case, "uncertainty", {"load": error} if error else {}))
    least_kwh = (50 + 0.25 * (50 * (1 + error) + 20)) / 0.9
    assert plan.operation.level_kwh.min() == pytest.approx(least_kwh, rel=1e-3)
    assert verify_plan(plan).secure


def test_a_machine_too_small_for_its_share_of_the_step_stays_off(tmp_path):
    weak = DIESEL | {"name": "weak", "availability": 0.02, "standby": True}
    case = make_case(tmp_path, units=[DIESEL, weak], limits=WIDE, events=[STEP])
    plan = plan_case(case)
    assert plan.operation.island_responding.all(axis=1).tolist() == [True, False]
    assert verify_plan(plan).secure


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (LOSS, "in the event 'unit-loss', no stable set of units is left to form the grid"),
        (
            STEP | {"kw": 60, "limits": {"qss_hz": 0.5}},
            "'load-step', limits.qss_hz = 0.5 allows 52.0",
        ),
        (STEP | {"kw": 95, "limits": {"nadir_hz": 5}}, "in the event 'load-step', diesel lacks"),
    ],
)
def test_the_message_names_the_event_the_limit_and_the_hour(tmp_path, monkeypatch, event, words):
    monkeypatch.setattr("planner.methods.remedies.sentences", lambda *_: [])
    with pytest.raises(NoPlanError, match="day 1 hour 11") as caught:
        plan_case(make_case(tmp_path, limits=WIDE, events=[event]))
    assert words in str(caught.value)


@pytest.mark.slow
def test_gensets_are_simulated_until_each_hour_passes(tmp_path):
    spare = candidate(GENSET, 3000, name="spare", standby=True, max_count=3)
    cloud = {"kind": "cloud", "share": 0.8, "seconds": 2}
    limits = {"nadir_hz": 2, "rocof_hz_per_s": 8, "qss_hz": 1}
    case = make_case(tmp_path, units=[DIESEL, PV, spare], limits=limits, events=[LOSS, cloud])
    plan = plan_case(case, gap=0.01)
    assert plan.gap_is_estimate
    assert verify_plan(plan).secure


@pytest.mark.slow
def test_a_load_that_a_motor_start_trips_is_dropped_unless_it_is_critical(tmp_path, monkeypatch):
    monkeypatch.setattr("planner.methods.remedies.sentences", lambda *_: [])

    def planned(critical):
        pump = {"name": "pump", "profile": "pump", "disconnection_cost": 1, "critical": critical}
        loads = [{"name": "load", "profile": "load", "disconnection_cost": 10}]
        loads.append(pump | {"motor_share": 1, "dropout_pu": 0.93})
        tables = {"network": {"voltage_kv": 0.4}, "events": [{"kind": "motor-start", "kw": 20}]}
        series = {"load": np.full(24, 20), "pump": np.full(24, 15)}
        case = make_case(tmp_path, series, loads=loads, limits=WIDE, **tables)
        return plan_case(case, gap=0.01)

    plan = planned(False)
    assert plan.costs.islanding == pytest.approx(15)
    assert verify_plan(plan).secure
    with pytest.raises(NoPlanError, match=r"hour 0: .* 'motor-start', the motor of pump drops out"):
        planned(True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 8, 12])
def test_random_cases_cost_what_the_flat_model_does(tmp_path, seed):
    limits = {"nadir_hz": 2.5, "rocof_hz_per_s": 5, "qss_hz": 1.2}
    events = [LOSS | {"limits": limits}, STEP | {"kw": 20 * (-1) ** seed, "bus": "b"}]
    case = changed(random_case(tmp_path, seed), "events", events)
    case = changed(case, "loads.works.critical", seed % 3 > 0)
    flat = FlatModel(Problem.of(case), "certified").solve(1e-4)
    plan = plan_case(case)
    assert plan.costs.total == pytest.approx(flat, rel=2e-4)
    assert plan.costs.total * (1 - plan.gap) <= flat * (1 + 1e-7)
    assert verify_plan(plan).secure

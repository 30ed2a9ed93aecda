"""`study DIR --tolerance`, against closed forms and against `verify` of a changed case."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta

from planner import InputError, load_case, plan_case, save_plan
from planner.case.tolerances import parameters_of
from planner.case.variation import varied_asset
from tests.making import BATTERY, DIESEL, GENSET, SMALL_FEEDER, make_case
from validation import (
    Workers,
    redraw_report,
    run_tolerance_study,
    save_results,
    verify_dispatch,
    verify_folder,
)
from validation.prove import studies
from validation.study import risk, tolerance_samples

#: Only the initial slope binds: 50 Hz × import / (200 kW × 1.4 s), which is 5 Hz/s at 28 kW.
SLOPE = {"nadir_hz": 9, "rocof_hz_per_s": 5, "qss_hz": 9, "rocof_window_s": 0}
SHEET = {key: value for key, value in GENSET.items() if key != "inertia_s"}
SHEET |= {"inertia_kg_m2": 11, "speed_rpm": 1500, "load_step": 0.5, "frequency_dip": 0.08}
FORMING = {"name": "store", "capacity_kw": 50, "existing": True, "storage_kwh": 100}
FORMING |= {"control": "forming-droop", "droop": 0.02, "filter_s": 0.05}


def verified(folder, grid_kw, units=(GENSET,), limits=SLOPE, **tables):
    """A saved schedule in which the first unit supplies what is left of 100 kW."""
    series = {"load": np.full(24, 100.0)}
    case = make_case(folder / "case", series, units=list(units), limits=limits, **tables)
    columns = {"grid_kw": grid_kw} | {f"{unit['name']}_kw": 0.0 for unit in units}
    columns[f"{units[0]['name']}_kw"] = 100 - np.array(grid_kw)
    pd.DataFrame(columns).to_csv(folder / "schedule.csv", index=False)
    return verify_dispatch(case, folder / "schedule.csv")


def saved(folder, *args, **kwargs):
    save_results(verified(folder, *args, **kwargs), folder / "saved")
    return folder / "saved"


def study(folder, tolerances, samples, **options):
    return run_tolerance_study(folder, tolerances, samples=samples, workers=Workers(1), **options)


@pytest.fixture(scope="module")
def two_hours(tmp_path_factory):
    """The first hour uses 90 % of the limit, and the second 25 %."""
    return saved(tmp_path_factory.mktemp("two"), [25.2, 7])


@pytest.mark.slow
def test_the_chance_is_that_of_the_closed_form(two_hours):
    found = study(two_hours, {"inertia_s": "20%", "dead_time_s": 0.2}, 400)
    samples, summary = found.samples, found.summary
    usage = np.where(samples["hour"] == 0, 0.9, 0.25) / samples["factor:genset.inertia_s"]
    assert samples["limit_usage"].to_numpy() == pytest.approx(usage, rel=1e-4)
    assert (samples["secure"] == (usage <= 1.001)).all()
    low, high = summary["failure"]["interval"]
    assert low < 0.5 * (0.9 / 1.001 - 0.8) / 0.4 < high < low + 0.08
    failures = summary["failure"]["failures"]
    assert low == pytest.approx(beta.ppf(0.025, failures, 401 - failures))
    assert [each["hour"] for each in summary["hours_at_risk"]] == [0]
    assert summary["worth_measuring"] == "genset.inertia_s"
    assert not summary["parameters"][1]["significant"]


@pytest.mark.slow
def test_more_load_is_more_import_lost(two_hours):
    samples = study(two_hours, {"load": 0.1}, 60).samples
    lost_kw = np.where(samples["hour"] == 0, 25.2, 7) + 100 * (samples["factor:load"] - 1)
    assert samples["lost_kw"].to_numpy() == pytest.approx(lost_kw)
    assert (samples["secure"] == (lost_kw <= 28 * 1.001)).all()
    assert not samples["secure"].all()


@pytest.mark.slow
def test_samples_judged_together_are_what_verify_finds_for_each(tmp_path):
    unit, limits = GENSET | {"overload": 1.5, "overload_s": 1}, SLOPE | {"rocof_hz_per_s": 50}
    unit |= {"capacity_kw": 110, "dead_time_s": 0.03}
    keys = "inertia_s", "capacity_kw", "dead_time_s", "overload", "overload_s"
    samples = study(saved(tmp_path, [40], [unit], limits), dict.fromkeys(keys, 0.3), 6).samples
    assert 0 < samples["secure"].sum() < len(samples)
    for n, sample in samples.iterrows():
        own = unit | {key: unit[key] * sample[f"factor:genset.{key}"] for key in keys}
        found = verified(tmp_path / str(n), [40], [own], limits)
        assert found.reason(0) == sample["reason"]
        nadir_hz = found.models["limited"].metrics[0, 0]
        assert nadir_hz == pytest.approx(sample["nadir_hz"], nan_ok=True)


def test_the_index_is_sobols():
    """Failing when a + b > 1, each on (−1, 1): Var(a⁺/2) / (1/8 · 7/8) is 5/21."""
    a, b, idle = np.random.default_rng(0).uniform(-1, 1, (3, 100_000))
    index, none = (risk.first_order(place, a + b > 1, 0.01) for place in (a, idle))
    assert index["index"] == pytest.approx(5 / 21, abs=0.025)  # five parts resolve a little less
    assert (index["significant"], none["significant"], none["index"] < 1e-4) == (True, False, True)


def test_a_few_samples_far_past_their_limits_do_not_tilt_the_slopes():
    places = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    change = 0.2 * places[:, 0] + 9 * (places[:, 1] > 0.9)
    assert risk.median_slopes(places, change) == pytest.approx([0.2, 0], abs=1e-3)


@pytest.mark.slow
def test_hours_are_drawn_by_their_weights(tmp_path):
    case = make_case(tmp_path, {"load": np.full(48, 80.0)}, profiles={"weights": [292, 73]})
    save_plan(plan_case(case), tmp_path / "plan")
    found = verify_folder(tmp_path / "plan")
    parameters = parameters_of(found.schedule.case, found.schedule.assets, {"load": 0.1})
    uncertain = tolerance_samples.UncertainSchedule.of(found, parameters, 0)
    rows = np.concatenate([uncertain.draw(first, 100)[0] for first in range(0, 5000, 100)])
    assert (rows < 24).mean() == pytest.approx(0.8, abs=0.02)
    assert set(rows) == set(range(48))


@pytest.mark.slow
def test_on_a_network_a_sample_is_what_verify_finds_for_those_values(tmp_path):
    save_plan(plan_case(load_case(SMALL_FEEDER), gap=0.05), tmp_path / "plan")
    exact = study(tmp_path / "plan", {"inertia_s": "0%", "load": 0}, 40)
    assert exact.summary["verdict_model"] == "phasor"
    assert exact.summary["failure"]["failures"] == 0

    keys = {"inertia_s": load_case(SMALL_FEEDER).assets[0].unit.inertia_s, "xd_transient_pu": 0.25}
    tolerances = {f"units.diesel.{key}": 0.3 for key in keys}
    sample = study(tmp_path / "plan", tolerances, 1).samples.iloc[0]
    path = tmp_path / "plan/case.json"
    case = json.loads(path.read_text())
    case["case"]["units"][0] |= {k: v * sample[f"factor:diesel.{k}"] for k, v in keys.items()}
    path.write_text(json.dumps(case))
    found, row = verify_folder(tmp_path / "plan"), 24 * (sample["day"] - 1) + sample["hour"]
    assert found.models["phasor"].metrics[row, 1] == pytest.approx(sample["rocof_hz_per_s"])
    assert found.reason(row) == sample["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "tolerance", "reason"),
    [
        ({"trips": [{"below_hz": 49.45, "seconds": 30}]}, "droop", "genset trips at"),
        ({"dead_time_s": 0.2}, "dead_time_s", "unstable"),
        ({"capacity_kw": 102, "overload": 1.5}, "capacity_kw", "genset is overloaded"),
    ],
)
def test_relays_instability_and_overload_fail_a_sample(tmp_path, changes, tolerance, reason):
    folder = saved(tmp_path, [40], [GENSET | changes], SLOPE | {"rocof_hz_per_s": 50})
    samples = study(folder, {tolerance: 0.3 + 0.5 * (reason == "unstable")}, 20).samples
    assert samples["reason"].str.contains(reason).any()
    assert samples["secure"].any()


@pytest.mark.slow
def test_what_a_data_sheet_gives_is_derived_again(tmp_path):
    schedule = verified(tmp_path, [5], [SHEET, FORMING]).schedule

    def unit_with(name, factor):
        (parameter,) = parameters_of(schedule.case, schedule.assets, {name: 0.2})
        return varied_asset(schedule.assets[parameter.places[0][1]], [(parameter, factor)]).unit

    def stated(n, **changes):
        return make_case(tmp_path / "other", units=[[SHEET, FORMING][n] | changes]).assets[0].unit

    genset = schedule.assets[0].unit
    for key in ("inertia_s", "inertia_kg_m2"):
        lighter = unit_with(f"genset.{key}", 0.9)
        assert lighter.inertia_s == pytest.approx(0.9 * genset.inertia_s)
        assert lighter.governor_gain == genset.governor_gain
    assert unit_with("governor_gain", 1.1).governor_gain == 1.1 * genset.governor_gain
    assert unit_with("frequency_dip", 1.1).governor_gain == pytest.approx(
        stated(0, frequency_dip=0.088).governor_gain, rel=1e-3
    )
    assert unit_with("store.droop", 1.1) == stated(1, droop=0.02 * 1.1)
    assert unit_with("filter_s", 0.9) == stated(1, filter_s=0.05 * 0.9)
    assert unit_with("store.inertia_s", 1.2).inertia_s == pytest.approx(1.2 * 0.05 / 0.02)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return verified(tmp_path_factory.mktemp("mixed"), [5], [DIESEL, BATTERY]).schedule


def test_a_named_unit_overrides_the_tolerance_for_all(mixed):
    found = parameters_of(
        mixed.case, mixed.assets, {"units.battery.inertia_s": "5%", "inertia_s": 0.2, "droop": 0.1}
    )
    assert {each.name: each.share for each in found} == {
        "battery.inertia_s": 0.05,
        "diesel.inertia_s": 0.2,
        "diesel.droop": 0.1,
    }


@pytest.mark.parametrize(
    ("tolerances", "message"),
    [
        ({}, "No tolerance"),
        ({"inertia": 0.1}, "Did you mean 'inertia_s'"),
        ({"dead_time_s": 0.1}, "no unit in service has dead_time_s"),
        ({"battery.droop": 0.1}, "battery has no droop"),
        ({"deisel.droop": 0.1}, "Did you mean 'diesel'"),
        ({"battery.time_constant_s": 0.1}, "it is 0 in battery"),
        ({"xd_pu": 0.1}, "only the phasor model"),
        ({"diesel.droop": 0.1, "units.diesel.droop": 0.2}, "given twice"),
        *(({"load": share}, "write 20% or 0.2") for share in (20, "-5%", "100%", "nan", "", "a")),
    ],
)
def test_a_bad_tolerance_gets_one_message(mixed, tolerances, message):
    with pytest.raises(InputError, match=message):
        parameters_of(mixed.case, mixed.assets, tolerances)


@pytest.mark.slow
def test_reactances_must_keep_their_order(tmp_path):
    schedule = verified(tmp_path, [5], network={"voltage_kv": 0.4}).schedule
    assert parameters_of(schedule.case, schedule.assets, {"xd_transient_pu": 0.3})
    with pytest.raises(InputError, match="must be above x_subtransient_pu"):
        parameters_of(
            schedule.case, schedule.assets, {"xd_transient_pu": 0.3, "x_subtransient_pu": 0.3}
        )


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_workers_change_nothing(two_hours, tmp_path, monkeypatch):
    monkeypatch.setattr(studies, "study_page", lambda *_: {})
    monkeypatch.setattr(tolerance_samples, "job_size", lambda _: 100)
    tolerances, drawn, draw = {"inertia_s": 0.2}, [], tolerance_samples.block_text
    whole = run_tolerance_study(two_hours, tolerances, samples=103, workers=Workers(2))

    def counted(job):
        drawn.append(job[1])
        if len(drawn) == 2:
            raise KeyboardInterrupt
        return draw(job)

    monkeypatch.setattr(tolerance_samples, "block_text", counted)
    with pytest.raises(KeyboardInterrupt):
        study(two_hours, tolerances, 103, out=tmp_path)
    assert study(two_hours, tolerances, 103, out=tmp_path).samples.equals(whole.samples)
    assert drawn == [0, 100, 100]
    assert not study(two_hours, tolerances, 5, seed=1).samples.equals(whole.samples[:5])


@pytest.mark.slow
def test_the_command_leaves_the_plan_alone(cli, two_hours, tmp_path):
    before = {path: path.read_bytes() for path in two_hours.rglob("*.*")}
    command = "study", two_hours, "--tolerance", "inertia_s=20%", "--samples", 40
    ran = cli(*command, "--fail-above", "1%")
    assert (ran.code, "above 1 %" in ran.out) == (1, True)
    out = tmp_path / "results/saved-tolerance"
    page, summary = (out / "report.html").read_bytes(), json.loads((out / "study.json").read_text())
    assert b"An islanding fails with a chance of" in page
    assert b"day 1 hour 0" in redraw_report(out).read_bytes()

    worst = summary["hours_at_risk"][0]
    again = cli(*shlex.split(summary["command"])[1:], "--replay", worst["worst_sample"])
    assert json.loads(again.out)["reason"] == worst["reason"]
    for wrong, message in (
        (cli(*command, "--out", two_hours), "it holds a plan"),
        (cli(*command, "--set", "limits.qss_hz=1"), "does not go with --tolerance"),
        (cli("study", two_hours), "this is a saved plan"),
        (cli("study", "cigre18", "--tolerance", "load=1%"), "no plan or verified schedule"),
    ):
        assert (wrong.code, message in wrong.err) == (2, True)
    assert before == {path: path.read_bytes() for path in two_hours.rglob("*.*")}

"""What it costs to leave out motors, sags and current limits."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dynamics.events.actions import Event
from dynamics.simulation import simulate
from planner import InputError, load_case
from tests.making import SMALL_FEEDER
from validation import StudySettings, Workers, replay_sample, run_study, verify_dispatch
from validation.study.event_sampling import draw_trials
from validation.study.sampling import draw_samples

pytestmark = pytest.mark.slow  # the first of them may compile the model

PLANT = Path(__file__).parents[2] / "cases/plant"
NUMBERS = "nadir_hz", "rocof_hz_per_s", "qss_hz", "deepest_voltage_pu"


def study(case, samples, **settings):
    chosen = StudySettings(samples=samples, case=case, search=False, **settings)
    return run_study(chosen, workers=Workers(1))


def entry(found, model):
    return next(x for x in found.summary["comparisons"] if x["model"] == model)


@pytest.fixture(scope="module")
def plant():
    return study(load_case(PLANT), 24, ranges={"current_limit_pu": (1, 1.1)})


def test_events_change_nothing_else_in_a_study():
    plain, more = (study(load_case(SMALL_FEEDER), 4, events=x) for x in (None, True))
    assert "event" not in plain.samples
    pd.testing.assert_frame_equal(plain.samples, more.samples[plain.samples.columns])
    released = [x for x in more.summary["comparisons"] if x["reference"] != "detailed"]
    assert plain.summary["comparisons"] == released


def test_a_rung_with_nothing_to_simplify_costs_nothing():
    ranges = {"motor_share": (0, 0), "sags": (1, 1), "sag_pu": (1, 1), "jump_deg": (0, 0)}
    found = study(load_case(PLANT), 6, ranges=ranges | {"current_limit_pu": (100, 100)})
    for model, most in {"no_motors": 0, "no_sag": 0, "no_current_limit": 1e-6}.items():
        own = entry(found, model)
        for each in (*own["metrics"].values(), own["deepest_voltage_pu"]):
            assert each["compared"] > 3
            assert each["relative"]["max"] <= most
        assert own["false_secure"]["count"] == own["false_insecure"]["count"] == 0


@pytest.mark.parametrize("model", ["no_motors", "no_sag", "no_current_limit"])
def test_each_rung_is_what_its_columns_give(plant, model):
    own, rows = entry(plant, model), plant.samples
    rows = rows[rows["event"] == "sag"] if model == "no_sag" else rows
    called, real = (rows[f"{name}_outcome"] == "secure" for name in (model, "detailed"))
    assert own["false_secure"]["count"] == (called & ~real).sum()
    assert own["false_insecure"]["count"] == (~called & real).sum()
    assert own["false_insecure"]["called_insecure"] == (~called).sum()
    rows = rows.dropna(subset=[f"{model}_nadir_hz", "detailed_nadir_hz"])
    errors = rows[f"{model}_deepest_voltage_pu"] / rows["detailed_deepest_voltage_pu"] - 1
    assert errors.abs().max() > 0.01
    assert own["deepest_voltage_pu"]["relative"]["mean"] == pytest.approx(errors.abs().mean())
    assert own["deepest_voltage_pu"]["optimistic_share"] == (errors > 1e-4).mean()


@pytest.mark.parametrize("kind", ["sag", "motor-start"])
def test_a_replayed_sample_is_what_verify_finds_for_its_case(kind, tmp_path):
    """The sample is written as a case and a schedule, once for each simplification."""
    ranges = {"parameter_scale": (1, 1), "sags": (kind == "sag",) * 2, "exchange": (0.3, 0.5)}
    ranges |= {"current_limit_pu": (1, 1), "sag_pu": (0.5, 0.7), "compressors": (1, 1)}
    ranges["motor_start"] = 0.1, 0.4
    settings = StudySettings(case=load_case(PLANT), ranges=ranges)
    trials = enumerate(draw_trials(settings, draw_samples(settings, 0, 30)))
    number = next(n for n, x in trials if kind in ("sag", x.event.kind) and x.motor_share)
    sample = replay_sample(settings, number)
    drawn = sample["event"]
    load_kw = {each["bus"]: each["kw"] for each in drawn["loads"]}
    columns = {"works_kw": load_kw["works"], "office_kw": load_kw["main"], "pv_available_kw": 200}
    columns |= {"grid_kw": sample["lost_kw"] * (kind == "sag"), "battery_level_kwh": 300}
    changes = [f"grid.short_circuit_kva={drawn['short_circuit_kva']}"]
    for unit in drawn["units"]:
        columns |= {f"{unit['name']}_{key}": unit[key] for key in ("kw", "kvar")}
        changes += [f"units.{unit['name']}.current_limit_pu=1"] * (unit["name"] != "diesel")
    pd.DataFrame([columns]).to_csv(tmp_path / "hour.csv", index=False)
    keys = ["kind", "sag_pu", "jump_deg", "open_delay_s", "bus", "kw", "start_voltage_pu"]
    event = ", ".join(f"{key} = {json.dumps(drawn[key])}" for key in keys if key in drawn)
    started = ", motor = 'compressor'" * (kind != "sag")
    changes.append(f"events=[{{name = 'drawn', {event}{started}}}]")
    as_drawn, no_motors = [], []
    for name, bus in {"works": "works", "office": "main"}.items():
        share = {x["kind"]: x["kw"] / load_kw[bus] for x in drawn["devices"] if x["name"] == name}
        key = f"loads.{name}."
        as_drawn += [f"{key}motor_share={share['motor']}", f"{key}motor='compressor'"]
        as_drawn += [f"{key}impedance_share={share['impedance'] / (1 - share['motor'])}"]
        no_motors += [f"{key}motor_share=1e-9", f"{key}impedance_share={share['impedance']}"]
    if kind != "sag":
        no_motors.append(f"events=[{{kind='load-step', bus='{drawn['bus']}', kw={drawn['kw']}}}]")
    free = [f"units.{name}.current_limit_pu=10" for name in ("battery", "pv")]
    models = {"detailed": as_drawn, "no_motors": no_motors, "no_current_limit": as_drawn + free}
    for model, own in models.items():
        found = verify_dispatch(load_case(PLANT, changes + own), tmp_path / "hour.csv")
        results = list(found.by_event.values())[kind != "sag" :]
        metrics = np.max([each.verdict.metrics[0] for each in results], axis=0)
        lowest_pu = min(each.phasor.deepest_pu.min() for each in results)
        ours = [sample["models"][model][key] for key in NUMBERS]
        assert ours == pytest.approx([*metrics, lowest_pu], rel=3e-3)


def test_what_the_case_states_is_kept_and_the_rest_is_drawn():
    settings = StudySettings(case=load_case(PLANT))
    trials = list(draw_trials(settings, draw_samples(settings, 0, 60)))
    kinds = {each.event.kind for each in trials}
    assert kinds == {"islanding", "unit-loss", "load-step", "motor-start", "cloud"}
    motors = [x for each in trials for x in each.island.loads if x.kind == "motor"]
    assert {(x.share, x.dropout_pu) for x in motors if x.name == "works"} == {(0.5, 0)}
    assert len({x.share for x in motors if x.name == "office"}) == 60
    assert {x.parameters["torque_exponent"] for x in motors} == {0, 2}
    assert {each.island.connections[0].roll_off_slope for each in trials} == {2}
    assert len({each.island.connections[1].current_limit_pu for each in trials}) == 60
    assert [each.island.short_circuit_kva for each in trials] == pytest.approx([40_000] * 60)

    island = next(each for each in trials if each.event.kind == "cloud")
    at_rest = simulate(island.island, island.state, Event("nothing", []))
    assert at_rest.metrics[0] == pytest.approx(0, abs=1e-4)
    given = replace(settings, ranges={"motor_share": (0.1, 0.1)})
    assert next(draw_trials(given, draw_samples(given, 0))).motor_share == pytest.approx(0.1)


def test_a_site_with_no_grid_draws_events_of_the_island():
    assert "sag" not in set(study(load_case(PLANT / "island.toml"), 5).samples["event"])


def test_the_command_shows_the_rungs_and_replays_the_worst(cli, tmp_path):
    words = "study", SMALL_FEEDER, "--samples", 6, "--no-search", "--workers", 1, "--out", "out"
    assert "Add --events to find" in cli(*words).out
    ran = cli(*words, "--events", "--fail-above", "no_motors-detailed.nadir.max=0")
    assert (ran.code, "no_motors-detailed.nadir.max is" in ran.out) == (1, True)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(x in ran.out and x in page for x in ("No motors", "No sag", "No current limit"))
    summary = json.loads((tmp_path / "out/study.json").read_text())
    worst = next(each for each in summary["worst_samples"] if each["model"] == "no_motors")
    models = json.loads(cli(*shlex.split(worst["command"])[1:]).out)["models"]
    found, truth = (models[name][worst["metric"]] for name in ("no_motors", "detailed"))
    assert found / truth - 1 == pytest.approx(worst["relative_error"], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "settings", "message"),
    [
        (None, {"events": True}, "needs a case with loads and a network"),
        (None, {"ranges": {"sag_pu": (0.5, 1)}}, "only the phasor model uses it"),
        (PLANT, {"ranges": {"sag_pu": (0.5, 1)}, "events": False}, "only without --no-events"),
        (PLANT, {"ranges": {"sag_pu": (0.5, 2)}}, "lie within 0 to 1"),
    ],
)
def test_bad_settings_get_one_message(case, settings, message):
    with pytest.raises(InputError, match=message):
        StudySettings(case=case and load_case(case), **settings)

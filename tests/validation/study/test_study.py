import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dynamics import FullModel, Limits, Unit
from planner import load_case
from validation import StudySettings, Workers, replay_sample, run_study
from validation.study import blocks, statistics
from validation.study.sampling import BLOCK


def study(**settings):
    return run_study(StudySettings(search=False, **settings), workers=Workers(1))


@pytest.mark.slow
def test_the_same_seed_writes_the_same_file(cli, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        ran = cli("study", "--samples", 1000, "--seed", seed, "--no-search", "--out", name)
        assert ran.code == 0
    a, b, c = ((tmp_path / name / "study.csv").read_bytes() for name in "abc")
    assert a == b != c
    samples = pd.read_csv(tmp_path / "a/study.csv")
    assert set(samples["units"]) == set(range(1, 13))
    assert set(samples["frequency_hz"]) == {50, 60}
    assert set(np.sign(samples["lost_kw"])) == {-1, 1}

    worst = json.loads((tmp_path / "a/study.json").read_text())["worst_samples"][0]
    models = json.loads(cli(*shlex.split(worst["command"])[1:]).out)["models"]
    found, truth = (models[worst[side]][worst["metric"]] for side in ("model", "reference"))
    assert found / truth - 1 == pytest.approx(worst["relative_error"])


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_workers_change_nothing(tmp_path, monkeypatch):
    settings, drawn = StudySettings(samples=2 * BLOCK + 7, search=False), []
    whole = run_study(settings, workers=Workers(2))
    draw = blocks.block_text

    def counted(job):
        drawn.append(job[1])
        if len(drawn) == 2:
            raise KeyboardInterrupt
        return draw(job)

    monkeypatch.setattr(blocks, "block_text", counted)
    with pytest.raises(KeyboardInterrupt):
        run_study(settings, out=tmp_path, workers=Workers(1))
    assert run_study(settings, out=tmp_path, workers=Workers(1)).samples.equals(whole.samples)
    assert drawn == [0, BLOCK, BLOCK, 2 * BLOCK]


def test_the_released_samples_are_drawn_again():
    saved = pd.read_csv(Path(__file__).parents[2] / "saved/format-1/study/study.csv")
    pd.testing.assert_frame_equal(study(samples=20).samples, saved, rtol=1e-8)


def test_a_replayed_sample_is_the_same_in_python_control():
    row = study(samples=BLOCK + 5, seed=3).samples.iloc[-1]
    point = replay_sample(StudySettings(seed=3), BLOCK + 4)
    units = [Unit(name="unit", **values) for values in point["units"]]
    metrics = FullModel(units, point["frequency_hz"]).metrics(point["lost_kw"])
    assert metrics.nadir_hz == pytest.approx(row["simulated_nadir_hz"], rel=1e-6)


def test_ranges_that_make_the_closed_form_exact_leave_no_nadir_error():
    ranges = {"converter_lag_s": (0, 0), "turbine_s": (4, 4)}
    samples = study(samples=200, ranges=ranges, step="perturbation", spread=0).samples
    for model in ("taylor", "analytical"):
        assert np.abs(statistics.relative_errors(samples, model, "simulated")[:, 0]).max() < 1e-7


@pytest.mark.slow
def test_a_case_with_limits():
    found = study(samples=100, case=load_case("cigre18", ["network.lossless=true"]), limited=True)
    assert found.passed
    assert found.samples["units"].max() <= 4
    errors = statistics.relative_errors(found.samples, "simulated", "limited")[:, 2]
    assert np.nanmin(errors) < -0.01
    assert np.nanmax(errors) < 1e-6, "a limit can only worsen the qss"


def test_statistics_worked_by_hand():
    nadirs = {"analytical": [0.4, 0.45, 0.6, 0.3], "simulated": [0.4, 0.6, 0.5, 0.4]}
    columns = {"unit_step": 0}
    for model, values in nadirs.items():
        columns |= {f"{model}_nadir_hz": values, f"{model}_rocof_hz_per_s": 1, f"{model}_qss_hz": 1}
    (entry,) = statistics.compare_models(pd.DataFrame(columns), list(nadirs), Limits(0.5, 2, 2))
    nadir = entry["metrics"]["nadir_hz"]
    assert nadir["relative"]["mean"] == pytest.approx((0 + 0.25 + 0.2 + 0.25) / 4)
    assert nadir["signed"]["mean"] == pytest.approx(-0.15 / 4)
    assert (nadir["optimistic_share"], nadir["margin_999"]) == pytest.approx((0.5, 1 / 3))
    assert entry["false_secure"]["rate"] == pytest.approx(1 / 3)
    assert entry["false_secure"]["interval"] == pytest.approx([0.0615, 0.7923], abs=1e-4)


@pytest.mark.slow
def test_the_search_beats_the_samples_and_its_fleet_is_real():
    found = run_study(StudySettings(samples=50, ranges={"units": (1, 3)}))
    worst = found.summary["searched"][1]
    drawn = statistics.relative_errors(found.samples, "analytical", "simulated")[:, 0]
    assert worst["relative_error"] < drawn.min()
    point = worst["point"]
    units = [Unit(name="unit", **values) for values in point["units"]]
    truth = FullModel(units, point["frequency_hz"]).metrics(point["lost_kw"]).nadir_hz
    error = point["models"]["analytical"]["nadir_hz"] / truth - 1
    assert error == pytest.approx(worst["relative_error"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "code"),
    [("taylor-analytical.nadir.max=0.01%", 1), ("qss.max=1e-6", 0), ("0.001", 1), ("nadi=1", 2)],
)
def test_a_threshold_is_a_gate(cli, gate, code):
    assert cli("study", "--samples", 50, "--no-search", "--fail-above", gate).code == code

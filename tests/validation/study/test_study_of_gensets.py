"""Error studies of gensets, deadbands, overload and relays."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from dynamics import FullModel, Unit
from dynamics.linear.batch import simulate_linear
from dynamics.units import Fleets
from planner import InputError, load_case
from tests.making import BATTERY, GENSET, PV, candidate, make_case, write_case
from validation import StudySettings, Workers, replay_sample, run_study, strategies
from validation.study import statistics

LIMITS = {"nadir_hz": 2, "rocof_hz_per_s": 10, "qss_hz": 1}
FORMING = {key: BATTERY[key] for key in ("name", "capacity_kw", "existing", "storage_kwh")}
FORMING |= {"control": "forming-droop", "droop": 0.02, "filter_s": 0.05, "overload": 1.2}


def study(out=None, **chosen):
    return run_study(StudySettings(search=False, **chosen), out=out, workers=Workers(1))


def test_the_papers_units_keep_their_checkpoints():
    path = Path(__file__).parents[2] / "saved/format-1/study/study.json"
    assert (
        json.loads(json.dumps(StudySettings().described()))
        == json.loads(path.read_text())["settings"]
    )
    units = StudySettings(case=load_case("cigre18")).described()["units"]
    assert {len(unit) for unit in units} == {11}
    assert StudySettings(gensets=True).described() != StudySettings().described()


@pytest.mark.slow
def test_random_gensets_are_unstable_where_python_control_says_so(tmp_path):
    chosen = {"gensets": True, "ranges": {"units": (1, 2)}, "seed": 1}
    found = study(tmp_path, samples=40, **chosen)
    assert found.summary["failures"] == []
    for row in found.samples.itertuples():
        point = replay_sample(StudySettings(**chosen), row.sample)
        outputs_kw = [values.pop("output_kw") for values in point["units"]]
        units = [Unit(name="unit", **values) for values in point["units"]]
        assert FullModel(units, row.frequency_hz, outputs_kw).stable != row.unstable
        assert np.isnan(row.analytical_nadir_hz) == any(unit.droop == 0 for unit in units)
        assert row.lost_kw != 0
    counts, page = found.summary["equipment"], (tmp_path / "report.html").read_text("utf-8")
    assert min(counts["unstable"], counts["isochronous"]) > 0
    assert f"{counts['unstable']} of 40" in page
    assert "an isochronous governor has no droop" in page

    alone = found.samples.query("genset_share == 1 and not isochronous == 1 and unstable == 0")
    errors = statistics.relative_errors(alone, "analytical", "simulated")[:, 0]
    entry = next(each for each in counts["errors"] if each["model"] == "analytical")
    assert entry["signed_relative"]["mean"] == pytest.approx(errors.mean())


@pytest.mark.slow
@pytest.mark.parametrize(("droop", "network"), [(0, None), (0.05, {"voltage_kv": 0.4})])
def test_a_case_with_real_equipment_needs_no_option(cli, tmp_path, droop, network):
    relay = {"trips": [{"below_hz": 49.8, "seconds": 0.1}, {"above_hz": 50.2, "seconds": 0.1}]}
    units = [
        candidate(PV | relay, 1, deadband_hz=0.036),
        GENSET | {"droop": droop, "overload": 1.1},
        candidate(FORMING, 1),
    ]
    write_case(tmp_path / "case", units=units, limits=LIMITS, network=network)
    ran = cli("study", "case", "--samples", 30, "--out", "out", *["--no-search"] * bool(droop))
    assert ran.code == 0, ran.out + ran.err
    summary = json.loads((tmp_path / "out/study.json").read_text())
    assert ("analytical" in summary["models"]) == bool(droop)
    assert ("models were left out" in ran.out) == (not droop)
    assert all(each["samples"] for each in summary["checked_in_python_control"].values())
    assert summary["equipment"]["limited_outcomes"]["trip"]
    assert not network or summary["phasor"]["outcomes"]["trip"]


@pytest.mark.slow
@pytest.mark.parametrize("network", [None, {"voltage_kv": 0.4}])
def test_the_relay_of_an_absent_unit_does_not_trip(tmp_path, network):
    relay = {"trips": [{"rocof_hz_per_s": 0.01, "seconds": 0.01}]}
    units = [candidate(PV | relay, 1), GENSET]
    case = make_case(tmp_path, units=units, limits=LIMITS, network=network)
    samples = study(samples=12, case=case, ranges={"exchange": (0.1, 0.2)}).samples
    tripped = samples[f"{'phasor' if network else 'limited'}_outcome"] == "trip"
    assert 0 < tripped.sum() < 12
    assert (tripped == (samples["units"] == 2)).all()


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"ranges": {"dead_time_s": (0, 1)}}, "only with --gensets"),
        ({"gensets": True, "ranges": {"turbine_s": (1, 2)}}, "only without --gensets"),
    ],
)
def test_a_range_must_suit_the_machines(chosen, message):
    with pytest.raises(InputError, match=message):
        StudySettings(**chosen)


@pytest.mark.slow
@settings(deadline=None, derandomize=True, max_examples=15)
@given(strategies.genset_fleets(), strategies.with_overload(strategies.gensets()))
def test_the_strategies_draw_fleets_that_both_linear_engines_agree_on(units, extra):
    model = FullModel([*units, extra], 50)
    found = simulate_linear(Fleets.of([*units, extra]), 50, 0.1)
    assert found.unstable[0] != model.stable
    if model.stable:
        assert found.metrics[0, 0] == pytest.approx(model.metrics(1).nadir_hz, rel=1e-3)

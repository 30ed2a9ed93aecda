"""Studies of a case with a network, in which `phasor` is the top model."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve

from dynamics import Unit
from dynamics.island import Connection, Island, OperatingPoints
from dynamics.simulation import simulate
from planner import InputError, load_case
from tests.making import BATTERY, DIESEL, PV, SMALL_FEEDER, make_case, write_case
from validation import StudySettings, Workers, replay_sample, run_study
from validation.prove import studies
from validation.study import blocks, statistics

pytestmark = pytest.mark.slow  # the first of them may compile the model


def study(case, samples, out=None, **settings):
    chosen = StudySettings(samples=samples, case=case, search=False, **settings)
    return run_study(chosen, out=out, workers=Workers(1))


def nodal_power_flow(case, point):
    """The import and the voltages, from the admittance matrix."""
    buses, network = list(case.feeder.buses), case.spec.network
    admittance, drawn = np.zeros((len(buses), len(buses)), complex), np.zeros(len(buses), complex)
    for line in network.lines:
        ends = np.eye(len(buses))[[buses.index(line.from_bus), buses.index(line.to_bus)]]
        across = ends[0] - ends[1]
        kva_per_pu = 1000 * network.voltage_kv**2 / complex(line.r_ohm, line.x_ohm)
        admittance += kva_per_pu * np.outer(across, across)
    for kind, sign in (("loads", 1), ("units", -1)):
        for each in point["feeder"][kind]:
            drawn[buses.index(each["bus"])] += sign * complex(each["kw"], each["kvar"])

    def supplied(parts):
        voltage = np.append(1, parts.view(complex))
        return voltage * (admittance @ voltage).conj() + drawn

    start = np.ones(len(buses) - 1, complex).view(float)
    parts = fsolve(lambda parts: supplied(parts)[1:].view(float), start)
    return supplied(parts)[0], np.abs(parts.view(complex))


@pytest.fixture(scope="module")
def cigre():
    case = load_case("cigre18")
    return case, study(case, 60, seed=2)


def test_every_model_loses_the_import_of_a_flow_that_the_feeder_can_carry(cigre):
    case, found = cigre
    assert found.passed
    assert found.summary["models"] == ["taylor", "analytical", "simulated", "limited", "phasor"]
    assert found.samples["loss_kw"].min() > 0
    assert found.samples["load_kw"].between(0.2 * 440, 440).all()
    for number in range(0, 60, 6):
        point, row = (
            replay_sample(StudySettings(seed=2, case=case), number),
            found.samples.iloc[number],
        )
        grid_kva, voltages_pu = nodal_power_flow(case, point)
        assert grid_kva == pytest.approx(complex(row["lost_kw"], row["lost_kvar"]), abs=1e-3)
        assert 0.9 <= voltages_pu.min() <= voltages_pu.max() <= 1.1
        stiffness_kw = sum(
            u["capacity_kw"] * (u.get("damping", 0) + u.get("gain", 0) / u.get("droop", 1))
            for u in point["units"]
        )
        assert row["simulated_qss_hz"] == pytest.approx(
            50 * abs(grid_kva.real) / stiffness_kw, 1e-4
        )


def test_a_replayed_sample_holds_all_that_the_phasor_model_needs(cigre):
    case, found = cigre
    row = found.samples.query("units == 4").iloc[0]
    point = replay_sample(StudySettings(seed=2, case=case), int(row["sample"]))
    connections, outputs, rooms, responding = [], [], [], iter(point["units"])
    for placed in point["feeder"]["units"]:
        name, bus, kw, kvar = (placed.pop(key) for key in ("name", "bus", "kw", "kvar"))
        fixed = {"control": "none", "capacity_kw": 350, "headroom_kw": 0, "footroom_kw": 0}
        values = fixed if name == "PV3" else next(responding)
        rooms.append([values.pop("headroom_kw"), values.pop("footroom_kw")])
        if name != "PV3":
            assert rooms[-1] == pytest.approx([values["capacity_kw"] - kw, kw])
        assert placed["rating_kva"] == pytest.approx(values["capacity_kw"] / 0.9)
        connections.append(Connection(unit=Unit(name=name, **values), bus=bus, **placed))
        outputs.append(complex(kw, kvar))
    lines = case.island([]).lines
    island = Island(
        frequency_hz=50, voltage_kv=0.4, grid_bus="1", lines=lines, connections=connections
    )
    loads = {each["bus"]: complex(each["kw"], each["kvar"]) for each in point["feeder"]["loads"]}
    state = OperatingPoints(
        np.array([[loads.get(bus, 0j) for bus in island.buses]]),
        np.array([outputs]),
        np.array([np.any(rooms, axis=1)]),
        *np.array(rooms).T[:, None],
    )
    again = simulate(island, state)
    assert again.metrics[0, 0] == pytest.approx(row["phasor_nadir_hz"], rel=1e-4)
    assert again.lowest_pu.min() == pytest.approx(row["phasor_min_voltage_pu"], abs=1e-5)


def test_on_one_bus_the_network_costs_no_qss(tmp_path):
    tables = {"network": {"voltage_kv": 0.4}, "units": [DIESEL, PV, BATTERY]}
    found = study(make_case(tmp_path, **tables), 30, ranges={"exchange": (0.1, 0.3)})
    errors = statistics.relative_errors(found.samples, "limited", "phasor")[:, 2]
    assert np.abs(errors).max() < 2e-3


def test_a_sample_that_fails_on_voltage_alone_is_a_false_secure():
    case = load_case(SMALL_FEEDER, ["limits.voltage_dip_pu=0.03"])
    found = study(case, 60, ranges={"exchange": (0.2, 0.6)})
    samples, limits = found.samples, case.limits.as_array() * 1.001
    called, on_frequency = (
        (statistics.metrics_of(samples, model) <= limits).all(axis=1)
        for model in ("limited", "phasor")
    )
    dips = called & on_frequency & (samples["phasor_min_voltage_pu"] < 0.969)
    assert dips.sum() > 10
    assert set(samples["phasor_outcome"][dips]) <= {"voltage", "converter"}
    wrong = found.summary["comparisons"][-1]["false_secure"]
    assert (wrong["called_secure"], wrong["count"] >= dips.sum()) == (called.sum(), True)
    assert found.summary["phasor"]["called_secure"]["limited"]["voltage"] > 10


def test_lost_islands_and_overstressed_feeders_are_counted_and_shown(tmp_path):
    ranges = {"exchange": (1, 3), "load": (1.5, 3)}
    found = study(load_case(SMALL_FEEDER), 30, tmp_path, ranges=ranges)
    lost, over = found.samples["phasor_nadir_hz"].isna().sum(), found.samples["overstressed"].sum()
    assert min(lost, over) > 0
    assert sum(found.summary["phasor"]["outcomes"].values()) == len(found.samples) == 30
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"{lost} in which the island is lost" in page
    assert f"counted all the same: {over}." in page
    assert "Lost: the " in page


def test_an_interrupted_study_resumes_and_workers_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "FEEDER_BLOCK", 5)
    monkeypatch.setattr(studies, "study_page", lambda *_: {})
    settings = StudySettings(samples=8, case=load_case(SMALL_FEEDER), search=False)
    whole, drawn, draw = run_study(settings, workers=Workers(2)), [], blocks.block_text

    def counted(job):
        drawn.append(job[1])
        if len(drawn) == 2:
            raise KeyboardInterrupt
        return draw(job)

    monkeypatch.setattr(blocks, "block_text", counted)
    with pytest.raises(KeyboardInterrupt):
        run_study(settings, out=tmp_path, workers=Workers(1))
    assert run_study(settings, out=tmp_path, workers=Workers(1)).samples.equals(whole.samples)
    assert drawn == [0, 5, 5]
    replayed = replay_sample(settings, 6)["models"]["phasor"]["nadir_hz"]
    assert replayed == pytest.approx(whole.samples["phasor_nadir_hz"][6], rel=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        "network.voltage_kv=0.42",
        "loads.works.power_factor=1",
        "limits.voltage_dip_pu=0.1",
        "units.diesel.xd_pu=2",
    ],
)
def test_a_checkpoint_is_not_reused_after_the_feeder_changes(change):
    before, after = (StudySettings(case=load_case(SMALL_FEEDER, each)) for each in ([], [change]))
    assert before.described() != after.described()


def test_a_lossless_case_is_studied_as_one_without_a_network(tmp_path):
    lossless, plain = (
        study(make_case(tmp_path / str(n), network=network, units=[DIESEL, PV]), 20)
        for n, network in enumerate([{"voltage_kv": 0.4, "lossless": True}, None])
    )
    pd.testing.assert_frame_equal(lossless.samples, plain.samples)
    assert json.dumps(lossless.summary["settings"]) == json.dumps(plain.summary["settings"])


def test_a_network_without_loads_is_left_out_with_a_note(cli, tmp_path):
    write_case(tmp_path / "case", network={"voltage_kv": 0.4}, loads=[])
    ran = cli("study", "case", "--samples", 20, "--no-search")
    assert ran.code == 0
    assert "The phasor model was left out" in ran.out
    with pytest.raises(InputError, match="only the phasor model uses it"):
        StudySettings(case=load_case(tmp_path / "case"), ranges={"load": (0.5, 1)})

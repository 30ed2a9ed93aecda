"""Our models against ANDES, and the verdict that ANDES gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.random_islands import random_island
from dynamics import FullModel, Limits, limited_metrics
from dynamics.events.limits import VoltageLimits
from dynamics.island import OperatingPoints
from dynamics.network.power_flow import power_flow
from dynamics.simulation import simulate
from planner import InputError, load_case, plan_case
from tests.fleets import PV1, PV2, SG1
from tests.making import BATTERY, DIESEL, make_case
from validation import check_network, verify_dispatch, verify_plan
from validation.crosscheck import andes_record
from validation.crosscheck.andes_run import SimulationError, simulate_andes
from validation.crosscheck.andes_verdict import measure, why_it_fails

# ANDES generates its code into one folder on first use, so only one process may start it.
pytestmark = [pytest.mark.xdist_group("andes"), pytest.mark.slow]


def assert_engines_agree(island, points, window_s=0.1):
    point = points.take(0)
    andes = measure(island, point, simulate_andes(island, point), window_s)
    ours = simulate(island, points, rocof_window_s=window_s)
    assert ours.metrics == pytest.approx(andes.metrics, rel=0.01)
    assert ours.lost_kva == pytest.approx(andes.lost_kva, abs=1e-3)
    for key in ("lowest_pu", "highest_pu", "settled_pu", "current_pu"):
        assert getattr(ours, key) == pytest.approx(getattr(andes, key), abs=0.005), key
    return ours


@pytest.mark.parametrize(
    ("seed", "kinds", "window_s"),
    [
        (0, ["machine", "machine"], 0.1),
        (1, ["forming", "forming"], 0.5),
        (2, ["machine", "forming", "machine"], 0.0),
        (3, ["machine", "forming", "droop", "vsm", "none"], 0.1),
    ],
)
def test_phasor_matches_andes_on_random_feeders(seed, kinds, window_s):
    assert_engines_agree(*random_island(seed, kinds), window_s)


@pytest.mark.parametrize(
    ("share", "delay_s", "window_s"), [(0.1, 0.15, 0.1), (0.35, 0.4, 0.0), (0.3, 0.0, 0.5)]
)
def test_phasor_matches_andes_when_armed_loads_drop(share, delay_s, window_s):
    island, points = random_island(3, ["machine", "forming", "droop"])
    armed = replace(points, armed_kva=share * points.load_kva)
    ours = assert_engines_agree(replace(island, shed_delay_s=delay_s), armed, window_s)
    unarmed = simulate(island, points, rocof_window_s=window_s)
    assert ours.metrics[0, 2] != pytest.approx(unarmed.metrics[0, 2], rel=0.1)


def test_phasor_matches_andes_with_a_valve_and_a_converter_at_their_limits():
    island, points = random_island(1, ["machine", "forming", "droop"])
    room_kw = np.array([[4.0, 999, 2]])
    ours = assert_engines_agree(island, replace(points, headroom_kw=room_kw, footroom_kw=room_kw))
    assert (np.maximum(ours.rise_kw, ours.fall_kw) > 2 * room_kw)[0, [0, 2]].all()


def test_phasor_matches_andes_where_loads_become_impedances():
    island, points = random_island(1, ["machine"])
    ours = assert_engines_agree(island, replace(points, load_kva=points.load_kva.real * (1 + 2.3j)))
    assert ours.lowest_pu.min() < 0.67


def andes_nadir_hz(units, headroom_kw=200.0):
    """On cigre18, with 30 kW imported, no reactive load, and each unit at 60 kW."""
    case = load_case("cigre18")
    island = case.island([asset for asset in case.assets if asset.unit in units])
    shares, each = np.zeros((1, len(island.buses)), dtype=complex), np.ones((1, len(units)))
    for load in case.spec.loads:
        shares[0, island.bus_number[load.bus]] += load.peak_kw
    shares /= shares.sum()
    given_kw, load_kw = np.bincount(island.unit_bus, minlength=shares.size) * 60, 100.0
    for _ in range(5):  # the load gives way to the losses
        load_kw += 30 - power_flow(island, load_kw * shares - given_kw).grid_kva[0].real
    points = OperatingPoints(
        load_kw * shares, each * 60 + 0j, each > 0, each * headroom_kw, each * 60
    )
    run = simulate_andes(island, points.take(0))
    assert run.lost_kva.real == pytest.approx(30, abs=0.01)
    return np.abs(run.centre_hz).max()


@pytest.mark.parametrize("units", [[SG1], [SG1, PV1], [SG1, PV2]], ids=["machine", "vsm", "droop"])
def test_the_andes_nadir_is_within_2_percent_of_simulated(units):
    expected = FullModel(units, 50).metrics(30).nadir_hz
    assert andes_nadir_hz(units) == pytest.approx(expected, rel=0.02)


def test_with_a_valve_at_its_limit_it_is_within_5_percent_of_limited():
    expected = limited_metrics([SG1], 30, 50, headroom_kw=[33], footroom_kw=[60]).nadir_hz
    assert expected > 1.5 * FullModel([SG1], 50).metrics(30).nadir_hz
    assert andes_nadir_hz([SG1], 33) == pytest.approx(expected, rel=0.05)


def test_each_limit_fails_an_hour_only_beyond_the_agreement():
    island, points = random_island(4, ["forming"])
    point, ours = points.take(0), simulate(island, points).take(0)
    run = simulate_andes(island, point)

    def reason(qss=2.0, dip_pu=0.1, current=2.0, room=2.0, allow=True):
        """Each limit is a multiple of what the event needs, or that far beyond it."""
        unit = replace(island.connections[0], current_limit_pu=current * ours.before_current_pu[0])
        room_kw = room * np.maximum(ours.rise_kw, ours.fall_kw)
        return why_it_fails(
            replace(island, connections=[unit]),
            replace(point, headroom_kw=room_kw, footroom_kw=room_kw),
            run,
            Limits(9, 9, qss * ours.metrics[2]),
            VoltageLimits(dip_pu=1 - ours.lowest_pu.min() + dip_pu),
            allow_disagreement=allow,
        )

    for key, near, far, words in (
        ("qss", 0.995, 0.98, "qss"),
        ("dip_pu", -0.003, -0.007, "the voltage of bus"),
        ("current", 0.995, 0.98, "the current of forming0"),
        ("room", 0.985, 0.9, "outside its range"),
    ):
        assert reason(**{key: near}) == ""
        assert words in reason(**{key: near}, allow=False)
        assert words in reason(**{key: far})


def schedule_on_one_bus(folder, **network):
    """The first hour is sound, and the second loses too much."""
    units = [DIESEL, BATTERY]
    case = make_case(folder, network={"voltage_kv": 0.4} | network, units=units)
    hours = {"grid_kw": [20, 120], "diesel_kw": [60, 10], "battery_kw": [0, 0]}
    pd.DataFrame(hours | {"load_kw": [80, 130]}).to_csv(folder / "hours.csv", index=False)
    return verify_dispatch(case, folder / "hours.csv")


def test_a_foreign_schedule_on_a_network_without_lines(tmp_path):
    found = check_network(schedule_on_one_bus(tmp_path))
    andes = found.models["network"]
    assert andes.reasons[0] == ""
    assert "qss" in andes.reasons[1]
    assert andes.metrics == pytest.approx(found.models["phasor"].metrics, rel=0.01)
    assert any("ANDES and phasor agree" in note for note in found.notes)


def test_a_failed_simulation_is_not_verified(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise SimulationError("the integration diverged")

    monkeypatch.setattr(andes_record, "simulate_andes", fail)
    found = check_network(schedule_on_one_bus(tmp_path), [(1, 0)])
    assert found.reason(0) == "network: not verified: the integration diverged"


def test_a_case_without_a_network_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"--network needs a \[network\]"):
        check_network(verify_plan(plan_case(make_case(tmp_path))))

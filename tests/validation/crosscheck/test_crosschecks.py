"""The single-frequency, lossless models against ANDES and an AC power flow."""

import numpy as np
import pandas as pd
import pytest

from dynamics import FullModel, limited_metrics
from planner import load_case
from planner.case.problem import Problem
from planner.plan.ac_flow import AcNetwork
from tests.fleets import PV1, PV2, SG1
from tests.making import DIESEL, SMALL_FEEDER, make_case
from validation import (
    Workers,
    check_network,
    check_power_flow,
    run_case,
    verify_folder,
    verify_plan,
)
from validation.crosscheck import andes_hours
from validation.crosscheck.andes_model import Island, SimulationError, Source, simulate_island

# ANDES generates its code into one folder on first use, so only one process may start it.
pytestmark = pytest.mark.xdist_group("andes")


def andes_nadir_hz(units, available_kw):
    """On cigre18, with 30 kW imported, no reactive exchange, and each unit at 60 kW."""
    problem = Problem.of(load_case("cigre18"))
    bus_of = {
        asset.name: int(bus) for asset, bus in zip(problem.assets, problem.asset_bus, strict=True)
    }
    idle = np.zeros((len(bus_of), 1))
    shares = problem.demand_kw[:, :1] / problem.demand_kw[:, 0].sum()
    sources = [Source(u, bus_of[u.name], 60.0, 0.0, available_kw or u.capacity_kw) for u in units]
    load_kw = 30 + 60 * len(units)
    for _ in range(4):  # the load gives way to the losses
        drawn = problem.drawn(load_kw * shares, idle, idle)[..., 0] * [[1], [0]]
        net = drawn.copy()
        np.subtract.at(net[0], [source.bus for source in sources], 60)
        load_kw = 30 + 60 * len(units) - AcNetwork(problem.feeder).solve(net[..., None]).loss_kw[0]
    response = simulate_island(Island(problem.feeder, 50, drawn, sources, True), 20)
    assert response.lost_kw == pytest.approx(30, abs=0.01)
    assert abs(response.lost_kvar) < 1.5
    assert response.growth_per_s < 0
    return np.abs(response.centre_hz).max()


@pytest.mark.slow
@pytest.mark.parametrize("units", [[SG1], [SG1, PV1], [SG1, PV2]], ids=["machine", "vsm", "droop"])
def test_the_andes_nadir_is_within_2_percent_of_simulated(units):
    expected = FullModel(units, 50).metrics(30).nadir_hz
    assert andes_nadir_hz(units, None) == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_with_a_valve_at_its_limit_it_is_within_5_percent_of_limited():
    expected = limited_metrics([SG1], 30, 50, headroom_kw=[33], footroom_kw=[60]).nadir_hz
    assert expected > 1.5 * FullModel([SG1], 50).metrics(30).nadir_hz
    assert andes_nadir_hz([SG1], 93) == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_a_failed_simulation_is_not_verified(planned, monkeypatch):
    def fail(*_):
        raise SimulationError("the integration diverged")

    monkeypatch.setattr(andes_hours, "simulate_island", fail)
    found = check_network(verify_plan(planned("cigre18", "certified")), [(1, 3)])
    assert found.secure_hours == 95
    assert found.reason(3) == "network: not verified: the integration diverged"


def two_buses(folder, load_kw, r_ohm, **tables):
    line = {"from": "a", "to": "b", "r_ohm": r_ohm, "x_ohm": 0, "rating_kva": 999}
    load = {"name": "l", "bus": "b", "profile": "load", "power_factor": 1, "disconnection_cost": 0}
    return make_case(
        folder,
        {"load": load_kw},
        grid={"bus": "a", "capacity_kw": 999, "import_price": 0.1},
        network={"voltage_kv": 0.4, "min_voltage_pu": 0.2, "lines": [line]},
        loads=[load],
        units=[DIESEL | {"bus": "a"}],
        **tables,
    )


def test_losses_of_one_line_worked_by_hand(tmp_path):
    """V·(400 − V)/0.1 Ω = 100 kW."""
    found = check_power_flow(run_case(two_buses(tmp_path, np.full(24, 100.0), 0.1)))
    volts, hour = 200 + (200**2 - 0.1 * 100e3) ** 0.5, found.power_flow.iloc[0]
    assert hour["min_voltage_pu"] == pytest.approx(volts / 400, abs=1e-6)
    assert hour["true_grid_kw"] - hour["grid_kw"] == pytest.approx((400 - volts) ** 2 / 100, 1e-5)
    assert found.secure_hours == 0
    assert "with losses" in found.reason(0)


@pytest.mark.slow
def test_a_power_flow_without_a_solution_is_not_verified(tmp_path):
    found = check_power_flow(run_case(two_buses(tmp_path, np.full(24, 100.0), 0.5)))
    assert found.reason(0) == "ac: not verified: the power flow does not converge"


@pytest.mark.slow
@pytest.mark.parametrize("case", ["cigre18", "mv30", SMALL_FEEDER], ids=str)
def test_planning_with_losses_passes_the_ac_check(cli, tmp_path, case):
    ran = cli("run", case, "--ac", "--out", "out")
    assert ran.code == 0
    assert "lossless" not in ran.out
    flows = pd.read_csv(tmp_path / "out/power_flow.csv")
    assert flows["violation"].isna().all()
    assert flows["loss_kw"].max() > 1
    assert flows["true_grid_kw"].to_numpy() == pytest.approx(flows["grid_kw"], abs=0.01)
    assert verify_folder(tmp_path / "out").notes == ()


@pytest.mark.slow
def test_a_year_with_losses(tmp_path):
    load_kw = np.random.default_rng(0).uniform(60, 110, 24 * 5)
    case = two_buses(tmp_path, load_kw, 0.1, profiles={"representative_days": 3})
    found = run_case(case, ac=True, workers=Workers(1))
    assert found.secure_hours == len(found.power_flow) == 24 * 5


@pytest.mark.slow
def test_both_checks_show_in_the_report_and_survive_a_redraw(cli, tmp_path):
    cli("plan", "cigre18", "--out", "out")
    ran = cli("verify", "out", "--ac", "--network", "--hours", "3:15")
    assert ran.code == 1
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(words in report for words in ("AC power flow", "Local frequency", "day 3 hour 15"))
    assert "In day 3 hour 15, the voltage dips to" in ran.out
    cli("report", "out")
    redrawn = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(words in redrawn for words in ("Not secure", "AC power flow", "Local frequency"))
    assert pd.read_csv(tmp_path / "out/verification.csv")["model"].value_counts()["network"] == 1

"""Plans against an AC power flow, and both cross-checks from the command line."""

import numpy as np
import pandas as pd
import pytest

from tests.making import DIESEL, SMALL_FEEDER, make_case
from validation import (
    Workers,
    check_power_flow,
    run_case,
    verify_folder,
)

# ANDES generates its code into one folder on first use, so only one process may start it.
pytestmark = pytest.mark.xdist_group("andes")


def two_buses(folder, load_kw, r_ohm, **tables):
    line = {"from": "a", "to": "b", "r_ohm": r_ohm, "x_ohm": 0, "rating_kva": 999}
    load = {"name": "l", "bus": "b", "profile": "load", "power_factor": 1, "disconnection_cost": 0}
    return make_case(
        folder,
        {"load": load_kw},
        grid={"bus": "a", "capacity_kw": 999, "import_price": 0.1},
        network={"voltage_kv": 0.4, "min_voltage_pu": 0.2, "lossless": True, "lines": [line]},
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
@pytest.mark.parametrize(
    ("case", "lossless"), [("cigre18", "true"), (SMALL_FEEDER, "false")], ids=str
)
def test_planning_with_losses_passes_the_ac_check(cli, tmp_path, case, lossless):
    ran = cli("run", case, "--ac", "--set", f"network.lossless={lossless}", "--out", "out")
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
    found = run_case(case, ac=True, workers=Workers(1), baselines=False)
    assert found.secure_hours == len(found.power_flow) == 24 * 5


@pytest.mark.slow
def test_both_checks_show_in_the_report_and_survive_a_redraw(cli, tmp_path):
    cli("plan", "cigre18", "--set", "network.lossless=true", "--out", "out")
    ran = cli("verify", "out", "--ac", "--network", "--hours", "3:15")
    assert ran.code == 1
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(words in report for words in ("AC power flow", "Local frequency", "day 3 hour 15"))
    assert "ANDES runs its own machines" in ran.out
    cli("report", "out")
    redrawn = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(words in redrawn for words in ("Not secure", "AC power flow", "Local frequency"))
    assert pd.read_csv(tmp_path / "out/verification.csv")["model"].value_counts()["network"] == 1

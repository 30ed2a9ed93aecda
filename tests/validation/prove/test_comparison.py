import json

import pandas as pd
import pytest

from planner import METHODS
from tests.making import BATTERY, DIESEL, SMALL_BUS, write_case
from validation import Workers, sweep_case
from validation.prove import comparison


@pytest.mark.slow
def test_compare_shows_every_method(cli, planned, tmp_path):
    assert cli("compare", SMALL_BUS, "--out", "out").code == 0
    table = pd.read_csv(tmp_path / "out/compare.csv", index_col="method")
    assert tuple(table.index) == METHODS
    for method in METHODS:
        assert table["total"][method] == pytest.approx(planned(SMALL_BUS, method).costs.total)
    assert table["failing_analytical"]["exact"] == table["failing_limited"]["certified"] == 0
    assert table["failing_limited"]["exact"] > 0
    assert cli("verify", "out/exact").code == 1


def test_compare_and_run_give_one_price_of_security(cli, tmp_path):
    """Security costs the diesel's running, which base pays too since it never switches off."""
    units = [DIESEL | {"running_cost": 2}, BATTERY | {"capacity_kw": 5}]
    grid = {"capacity_kw": 300, "import_price": 0.1, "islandings_per_year": 0}
    write_case(tmp_path / "case", units=units, grid=grid)
    ran = cli("run", "case", "--out", "run", "--workers", 1)
    compared = cli("compare", "case", "--out", "compare", "--workers", 1)
    price = json.loads((tmp_path / "run/plan.json").read_bytes())["money"]["price_of_security"]
    totals = pd.read_csv(tmp_path / "compare/compare.csv", index_col="method")["total"]
    assert price == pytest.approx(totals["certified"] - totals["base"] + 2 * 8760, rel=1e-3)
    for text in (ran.out, compared.out, (tmp_path / "compare/report.html").read_text("utf-8")):
        assert f"${price:,.0f} is the price of security" in text
    assert "more than base, which is not the price of security" in compared.out


def test_an_infeasible_point_does_not_end_a_sweep(cli, tmp_path):
    vary = ["--vary", "loads.works.peak_kw=9000,121", "--vary", "limits.qss_hz=0.45,0.3"]
    ran = cli("sweep", SMALL_BUS, *vary, "--out", "out", "--workers", 1)
    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert ran.code == 0
    assert table["status"].tolist() == ["no_plan", "no_plan", "optimal", "optimal"]
    assert "short by" in table["message"][0]
    assert table["total"][3] > table["total"][2] == pytest.approx(154_332.70, rel=5e-4)


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(tmp_path, monkeypatch):
    solve, solved = comparison._solve, []

    def counted(point):
        solved.append(point.values["limits.qss_hz"])
        if len(solved) == 3:
            raise KeyboardInterrupt
        return solve(point)

    def sweep():
        vary = {"limits.qss_hz": [0.3, 0.4, 0.5]}
        return sweep_case(SMALL_BUS, vary, method="exact", out=tmp_path, workers=Workers(1))

    monkeypatch.setattr(comparison, "_solve", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep()
    assert [point["status"] for point in sweep()] == ["optimal"] * 3
    assert solved == [0.3, 0.4, 0.5, 0.5]
    assert not (tmp_path / ".unfinished").exists()

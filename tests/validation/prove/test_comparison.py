import pandas as pd
import pytest

from planner import METHODS
from tests.making import SMALL_BUS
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

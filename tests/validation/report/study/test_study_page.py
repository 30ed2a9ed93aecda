"""What the page of a study draws and explains."""

import pandas as pd
import pytest

from validation.report.study.terms import RANGE_MEANINGS
from validation.study.settings import RANGES


@pytest.mark.slow
def test_a_study_draws_no_error_that_is_zero(cli, tmp_path):
    cli("study", "--samples", 30, "--no-search", "--workers", 1, "--out", "out")
    samples = pd.read_csv(tmp_path / "out/study.csv")
    assert samples.taylor_qss_hz.to_numpy() == pytest.approx(samples.simulated_qss_hz)
    figures = {path.stem for path in (tmp_path / "out/figures").iterdir()}
    assert "errors_nadir_hz" in figures
    assert not any("qss" in name for name in figures)
    assert "The models agree on the qss" in (tmp_path / "out/report.html").read_text("utf-8")


def test_every_range_of_a_study_is_explained():
    assert set(RANGE_MEANINGS) == set(RANGES)

"""What the pages of a sweep and of a comparison say."""

import json
from pathlib import Path

import pytest

from tests.making import (
    write_case,
)
from tests.validation.report.run.test_wording import COPIES, FLEET
from validation.report.comparison.page import comparison_answer
from validation.report.comparison.tables import point_tables


@pytest.mark.slow
def test_a_sweep_says_what_it_varied_and_keeps_its_lists(cli, tmp_path):
    write_case(tmp_path / "case", units=COPIES, currency="£")
    ran = cli(
        "sweep", "case", "--vary", "grid.import_price=0.1,0.2", "--workers", 1, "--out", "out"
    )
    points = json.loads((tmp_path / "out/sweep.json").read_text("utf-8"))["points"]
    low, high = (point["costs"]["total"] for point in points)
    assert "pv-1" in points[0]["built"]
    for text in (ran.out, (tmp_path / "out/report.html").read_text("utf-8")):
        assert f"from £{low:,.0f} at grid.import_price=0.1 to £{high:,.0f}" in text
        assert FLEET in text
        assert "pv-1," not in text


def test_a_comparison_recommends_certified_only_if_it_is_secure():
    saved = Path(__file__).parents[3] / "saved/format-1/sweep/sweep.json"
    old = json.loads(saved.read_text("utf-8"))["points"][0]
    assert point_tables([old])[0].rows[0][2:] == ["$154,333", "solar; battery"]
    base = old | {"method": "base", "secure": False, "costs": {"total": 150_000}}

    def advice(*points):
        return comparison_answer({"kind": "compare", "points": points}).facts["Which to use"]

    assert advice(base, old).startswith("certified. Its plan is secure")
    assert "$4,333 more" in advice(base, old)
    assert "not secure" in advice(base, old | {"secure": False})

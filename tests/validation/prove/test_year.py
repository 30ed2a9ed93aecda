import numpy as np
import pytest

from planner import load_case, plan_case
from tests.making import DIESEL, HOURS, SUN, candidate, make_case
from validation import Workers, run_case
from validation.verify.sentences import headline

DAYS, RARE = 30, 17


@pytest.fixture
def case(tmp_path):
    """One day's load stays high for hours. It has neither the highest peak nor the least load."""
    load_kw = 60 + np.random.default_rng(0).uniform(0, 20, (DAYS, 1)) * SUN
    load_kw[3, 12], load_kw[RARE] = 130, np.where(HOURS < 20, 120, 70)
    units = [
        DIESEL | {"max_capacity_factor": 0.3},
        candidate(DIESEL, 50_000, name="second", capacity_kw=100),
    ]
    series = {"load": load_kw.ravel()}
    return make_case(tmp_path, series, profiles={"representative_days": 3}, units=units)


@pytest.mark.slow
def test_a_rare_day_that_clustering_misses_changes_the_plan(case):
    assert plan_case(case).built == []
    found = run_case(case, workers=Workers(1), baselines=False)
    assert found.plan.built == ["second"]
    assert found.plan.estimate.added_days == [RARE + 1]
    assert found.secure_hours == 24 * DAYS
    whole = load_case(case.source, {"profiles.representative_days": DAYS})
    assert found.plan.costs.total == pytest.approx(plan_case(whole).costs.total, rel=2e-3)


def test_skipping_the_year_says_how_many_hours_are_covered(case):
    found = run_case(case, whole_year=False)
    assert "covers the 72 hours of the representative days, not the 720" in headline(found)


@pytest.mark.slow
def test_the_year_does_not_depend_on_the_number_of_workers(case):
    one, two = (run_case(case, workers=Workers(n)).plan.dispatch() for n in (1, 2))
    assert one.equals(two)

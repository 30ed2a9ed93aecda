"""What the first screen says was assumed."""

import numpy as np

from planner import plan_case
from tests.making import DIESEL, make_case
from validation.report.run.assumptions import in_brief


def test_the_site_is_described_by_its_real_days_and_not_by_their_means(tmp_path):
    # The sun hides the third day's peak, so that day is merged with others.
    load_kw, sun = np.full((6, 24), 10.0), np.zeros((6, 24))
    load_kw[0, 12], load_kw[2, 12], sun[1:3, 12] = 20, 30, 1
    series = {"load": load_kw.ravel(), "sun": sun.ravel()}
    units = [DIESEL, {"name": "pv", "capacity_kw": 20, "existing": True, "availability": "sun"}]
    profiles = {"representative_days": 3, "clustering": "kmeans"}
    plan = plan_case(make_case(tmp_path, series, units=units, profiles=profiles))
    assert plan.problem.demand_kw.max() < 30
    assert f"uses {load_kw.mean() * 8.76:.0f} MWh a year, and 30 kW at most" in in_brief(plan)[0]

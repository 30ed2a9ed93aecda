import numpy as np
import pytest

from planner import load_case
from planner.problem.problem import Problem
from tests.making import SUN, make_case


@pytest.fixture(scope="module")
def year():
    return Problem.of(load_case("campus", {"profiles.representative_days": 365}))


def net_kw(problem):
    variable = [isinstance(asset.spec.availability, str) for asset in problem.assets]
    return problem.demand_kw.sum(axis=0) - problem.available_kw[variable].sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("clustering", ["kmeans", "real-days"])
def test_representatives_cover_the_year_and_keep_its_extremes(year, clustering):
    case = load_case("campus", {"profiles.clustering": clustering})
    problem = Problem.of(case)
    assert len(problem.days) == 12
    assert sorted(d for day in problem.days for d in day.represents) == list(range(365))
    assert problem.weight.sum() == pytest.approx(8760)
    assert net_kw(problem).max() == pytest.approx(net_kw(year).max())
    assert net_kw(problem).min() == pytest.approx(net_kw(year).min())
    assert Problem.of(case).days == problem.days
    if clustering == "kmeans":
        assert problem.weight @ net_kw(problem) == pytest.approx(net_kw(year).sum())
    else:
        assert {len(day.sources) for day in problem.days} == {1}


def test_more_days_than_there_are_shapes(tmp_path):
    load_kw = np.concatenate([50 + 20 * (day % 7 > 4) * SUN for day in range(365)])
    problem = Problem.of(make_case(tmp_path, {"load": load_kw}))
    assert len(problem.days) <= 4
    assert problem.weight @ problem.demand_kw[0] == pytest.approx(load_kw.sum())

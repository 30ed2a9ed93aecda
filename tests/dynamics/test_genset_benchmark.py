import numpy as np
import pytest

from benchmarks.gensets import greatest_difference, year_with_gensets


@pytest.mark.slow
def test_the_benchmark_of_gensets_agrees_with_its_loops():
    rows = list(year_with_gensets(count=20, looped=2))
    assert len(rows) == 4
    assert all(float(row["Greatest difference"]) < 1e-3 for row in rows)


def test_an_island_that_only_one_side_loses_is_a_difference():
    assert greatest_difference(np.array([np.nan, 0, 1.01]), np.array([np.nan, 0, 1])) < 0.011
    assert greatest_difference(np.array([np.nan]), np.array([1.0])) == np.inf

import numpy as np
import pytest

from dynamics.linear.analytical import Aggregate
from planner import NoPlanError, load_case, plan_case
from planner.methods.paper import cutting_loop
from planner.methods.paper.dual_cuts import find_cuts
from planner.methods.paper.master import fleets_of
from planner.methods.paper.subproblem import FeasibilityLP
from validation import verify_plan


def fleet(case, *names):
    return np.array([asset.name in names for asset in case.assets])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["a0", "a1", "a2"])
@pytest.mark.parametrize("case", ["cigre18", "mv30"])
def test_converges_to_a_secure_plan_no_cheaper_than_exact(planned, case, method):
    plan = planned(case, method)
    assert plan.costs.total >= planned(case, "exact").costs.total * (1 - 5e-4)
    assert not verify_plan(plan).models["analytical"].failing.any()
    insecure = [entry.insecure_hours for entry in plan.history]
    assert min(insecure[:-1]) > 0
    assert insecure[-1] == 0


@pytest.mark.parametrize("exchange_kw", [400.0, -400.0])
@pytest.mark.parametrize(
    "tight", ["limits.nadir_hz=0.1", "limits.rocof_hz_per_s=0.05", "limits.qss_hz=0.05"]
)
def test_duals_are_the_finite_differences(tight, exchange_kw):
    case = load_case("cigre18", [tight])
    built = fleet(case, "SG1", "PV1")
    program = FeasibilityLP(case, built, np.eye(4))
    point = np.array([exchange_kw, *Aggregate.of(fleets_of(case, built)).sums[0]])

    def size_kw(at):
        return program.solve(at[0], at[1:]).size_kw

    slopes = [(size_kw(point + step) - size_kw(point - step)) / 2 for step in np.eye(5)]
    found = program.solve(point[0], point[1:])
    assert [found.by_exchange, *found.by_parameter] == pytest.approx(slopes, abs=1e-9)
    assert np.abs(found.by_parameter).max() > 1e-4


@pytest.mark.parametrize("names", [("SG1",), ("SG1", "PV1"), ("SG1", "SG2", "PV2")])
def test_a1_and_a2_make_the_same_cut(names):
    case = load_case("cigre18", ["limits.nadir_hz=0.1"])
    insecure = {0: 300.0, 1: -250.0}
    a1, a2 = (find_cuts(case, fleet(case, *names), insecure, on_sums=on) for on in (True, False))
    for hour in insecure:
        assert np.hstack(a1[hour]) == pytest.approx(np.hstack(a2[hour]), abs=1e-8)


def test_a_method_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(cutting_loop, "MAX_ITERATIONS", 2)
    with pytest.raises(NoPlanError, match=r"did not converge in 2 iterations: \d+ hours"):
        plan_case(load_case("cigre18"), "a0")

"""Costs against regression values, a flat model, brute force and PyPSA."""

from itertools import product

import numpy as np
import pytest

from benchmarks.flat import FlatModel
from dynamics import analytical_metrics
from planner import NoPlanError, plan_case
from planner.problem.problem import Problem
from tests.making import (
    BATTERY,
    DIESEL,
    LOSSLESS,
    PV,
    SMALL_BUS,
    SMALL_FEEDER,
    SUN,
    candidate,
    make_case,
    random_case,
)

# Regression values: the optima at a gap of 1e-4 or less.
EXPECTED = {
    "cigre18": (79_225.70, 146_596.57, 146_707.79),
    "mv30": (1_614_609.10, 2_730_832.21, 3_034_073.68),
    SMALL_BUS: (134_745.70, 153_014.85, 154_332.70),
    SMALL_FEEDER: (113_527.97, 115_828.00, 156_991.90),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", EXPECTED, ids=str)
def test_totals_match_the_regression_values(planned, case):
    for method, total in zip(("base", "exact", "certified"), EXPECTED[case], strict=True):
        plan = planned(case, method, *[LOSSLESS] * (case != SMALL_BUS))
        assert plan.costs.total == pytest.approx(total, rel=5e-4), method
        assert plan.status == "optimal"
        assert plan.gap <= 1e-4
        assert plan.costs.total * (1 - plan.gap) <= total + 0.01, "the bound is above a known plan"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "method", "total", "built"),
    [
        ("limits.rocof_hz_per_s=0.5", "exact", 146_596.57, ["SG2", "PV3"]),
        ("limits.qss_hz=0.1", "exact", 158_811.92, ["SG2", "PV2"]),
        ("limits.qss_hz=0.1", "certified", 199_383.75, ["SG2", "PV2", "PV3"]),
    ],
)
def test_the_papers_cases_b_and_c(planned, setting, method, total, built):
    plan = planned("cigre18", method, setting, LOSSLESS)
    assert plan.costs.total == pytest.approx(total, rel=5e-4)
    assert plan.built == built


@pytest.mark.slow
@pytest.mark.parametrize("method", ["base", "exact", "certified"])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5])
def test_random_cases_cost_what_the_flat_model_does(tmp_path, seed, method):
    case = random_case(tmp_path, seed, days=1 + seed // 4)
    flat = FlatModel(Problem.of(case), method).solve(1e-4)
    if flat == np.inf:
        with pytest.raises(NoPlanError):
            plan_case(case, method)
        return
    plan = plan_case(case, method)
    assert plan.costs.total == pytest.approx(flat, rel=2e-4)
    assert plan.costs.total * (1 - plan.gap) <= flat * (1 + 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 11, 12])
def test_exact_equals_brute_force_over_every_fleet(tmp_path, seed):
    case, costs = random_case(tmp_path, seed), []
    for choice in product((0, 1), repeat=3):
        fleet = [a.unit for a, built in zip(case.assets, (1, *choice), strict=True) if built]
        per_kw = analytical_metrics(fleet, 1, 50).as_array()
        secure_kw = float(min(case.limits.as_array() / per_kw))
        model = FlatModel(Problem.of(case), "base")
        for variable, built in zip(model.build[1:], choice, strict=True):
            model.add(variable == built)
        for exchange in model.exchange:
            model.within(exchange, -secure_kw, secure_kw)
        costs.append(model.solve(1e-6))
    assert plan_case(case, "exact", gap=1e-6).costs.total == pytest.approx(min(costs), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_base_gives_pypsas_objective(tmp_path, seed):
    import pypsa

    rng = np.random.default_rng(seed)
    load_kw, price = rng.uniform(40, 190, 24).round(1), rng.uniform(0.05, 0.45, 24).round(3)
    pv_cost, battery_cost = rng.uniform(3e4, 8e4), rng.uniform(5e3, 4e4)
    grid = {"capacity_kw": 120, "import_price": "price", "export_price": 0.03}
    case = make_case(
        tmp_path,
        {"load": load_kw, "sun": SUN, "price": price},
        grid=grid | {"islandings_per_year": 0},
        units=[DIESEL, candidate(PV, pv_cost), candidate(BATTERY, battery_cost, energy_cost=0.01)],
    )

    network = pypsa.Network(snapshots=range(24))
    network.snapshot_weightings["objective"] = 365.0
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=load_kw)
    network.add("Generator", "import", bus="bus", p_nom=120, marginal_cost=price)
    selling = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": 0.03}
    network.add("Generator", "export", bus="bus", p_nom=120, **selling)
    network.add("Generator", "diesel", bus="bus", p_nom=200, marginal_cost=0.3)
    whole = {"bus": "bus", "p_nom_extendable": True, "p_nom_mod": 100, "p_nom_max": 100}
    network.add("Generator", "pv", p_max_pu=SUN, capital_cost=pv_cost / 100, **whole)
    network.add(
        "StorageUnit",
        "battery",
        capital_cost=battery_cost / 100,
        marginal_cost=0.01,
        max_hours=2,
        efficiency_store=0.9,
        efficiency_dispatch=0.9,
        cyclic_state_of_charge=True,
        **whole,
    )
    network.optimize(solver_name="highs", mip_rel_gap=1e-9, include_objective_constant=False)

    total = plan_case(case, "base", gap=1e-9).costs.total
    assert total == pytest.approx(network.objective, rel=1e-6)

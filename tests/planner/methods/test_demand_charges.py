"""The bill is optimised together with security, against flat MILPs and closed forms."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.core as pyo
import pytest

from benchmarks.flat import FlatModel
from planner import load_case, plan_case
from planner.decomposition import fleet_relaxation
from planner.decomposition.master import certified_master
from planner.problem.problem import Problem
from planner.progress import Watch
from tests.making import BATTERY, DIESEL, HOURS, SMALL_FEEDER, SUN, candidate, make_case
from tests.planner.tariff.tariffs import (
    FLAT,
    TIME_OF_USE,
    billed,
    energy,
    flat_demand,
    tiers,
    timed_demand,
)
from validation import Workers, run_case

SHAVER = DIESEL | {"min_output_kw": 30, "running_cost": 4}
STORE = BATTERY | {"capacity_kw": 250, "storage_kwh": 300, "damping": 60}
GRID = {"capacity_kw": 300, "import_price": 0.1, "islandings_per_year": 0}


def loads(days, seed=0):
    rng = np.random.default_rng(seed)
    peaks = rng.uniform(20, 70, (days, 1)) * np.exp(-(((HOURS - 15) / 3) ** 2))
    return {"load": (50 + peaks + rng.uniform(0, 8, (days, 24))).ravel().round(1)}


@pytest.mark.parametrize("method", ["base", "exact", "certified"])
def test_a_few_days_are_solved_exactly(tmp_path, method):
    tariff = TIME_OF_USE | flat_demand(tiers(6, 70, 14)) | timed_demand(*map(tiers, (0, 5, 9)))
    units, grid = [SHAVER, candidate(STORE, 9000)], {"islandings_per_year": 0}
    case = billed(tmp_path, tariff, loads(2), units=units, grid=grid)
    plan = plan_case(case, method)
    assert (plan.status, plan.gap_is_estimate) == ("optimal", False)
    assert plan.costs.total == pytest.approx(FlatModel(plan.problem, method).solve(), rel=2e-4)
    assert plan.bill.demand > 0


@pytest.mark.slow
def test_the_search_shaves_with_a_machine_as_the_flat_milp_does(tmp_path):
    grid = GRID | {"demand_charge": 25}
    case = make_case(tmp_path, loads(5), units=[SHAVER, STORE | {"storage_kwh": 110}], grid=grid)
    plan, flat = plan_case(case), FlatModel(Problem.of(case), "certified")
    flat.solve(3e-3)
    assert plan.operation.responding[0].any()
    assert flat.bound - 1e-3 <= plan.costs.total <= 1.005 * flat.bound


@pytest.mark.slow
def test_two_months_as_one_history_are_within_half_a_percent_of_the_flat_milp(tmp_path):
    series = loads(59) | {"sun": np.outer(np.random.default_rng(1).uniform(0, 1, 59), SUN).ravel()}
    pv = {"name": "pv", "capacity_kw": 30, "availability": "sun", "existing": True}
    case = make_case(tmp_path, series, units=[STORE, pv], grid=GRID | {"demand_charge": 20})
    load_kw, planned = case.series["load"], {day.sources for day in Problem.of(case).days}
    assert {(load_kw[:31].argmax() // 24,), (31 + load_kw[31:].argmax() // 24,)} <= planned

    found = run_case(case, workers=Workers(1), baselines=False)
    flat = FlatModel(replace(Problem.of_year(case), continuous=True), "certified")
    for variable in flat.model.x.values():
        variable.domain = pyo.Reals  # quicker, and a lower bound on the MILP
    least = flat.solve()
    assert found.secure
    assert found.plan.problem.continuous
    assert least - 1e-3 <= found.plan.costs.total <= 1.005 * least

    # At the peak the battery gives power, and holds all of the import in reserve as well.
    operation, top = found.plan.operation, load_kw.argmax()
    assert operation.output_kw[0, top] > 20
    assert operation.reserve_up_kw[0, top] >= operation.grid_kw[top] - 1e-3
    peaks_kw = [part.max() for part in np.split(operation.grid_kw, [31 * 24])]
    assert found.plan.bill.demand == pytest.approx(6 * 20 * sum(peaks_kw))


def january(tmp_path, tariff, days):
    """100 kW all month, which is 74,400 kWh, beside a diesel that costs 0.3."""
    profiles = {"year": 2018, "weights": [31 / days] * days}
    series, limits = (
        {"load": np.full(24 * days, 100)},
        {"nadir_hz": 9, "rocof_hz_per_s": 9, "qss_hz": 9},
    )
    units = [DIESEL | {"capacity_kw": 400}]
    return plan_case(
        billed(tmp_path, tariff, series, profiles=profiles, limits=limits, units=units)
    )


@pytest.mark.parametrize("days", [1, 5])
@pytest.mark.parametrize(
    ("tariff", "bought_kwh", "bill"),
    [
        (energy(tiers(0.1, 30_000, 0.5)), 30_000, 3000),
        (energy(tiers(0.5, 10_000, 0.1)), 74_400, 5000 + 6440),
        (energy(tiers(0.5, 60_000, 0.1)), 0, 0),
        (energy(tiers(0.4)) | {"minmonthlycharge": 4100, "fixedmonthlycharge": 100}, 10_000, 4100),
        (FLAT | flat_demand(tiers(100, 40, 200)), 40 * 744, 2976 + 4000),
        (FLAT | flat_demand(tiers(200, 40, 20)), 74_400, 7440 + 8000 + 1200),
        (FLAT | {"fixedmonthlycharge": 50}, 74_400, 7490),
    ],
)
def test_tiers_and_minimum_charges_are_optimised(tmp_path, tariff, bought_kwh, bill, days):
    plan = january(tmp_path, tariff, days)
    assert plan.bill.months[0].import_kwh == pytest.approx(bought_kwh, abs=1)
    assert plan.bill.total == pytest.approx(bill, abs=0.5)
    assert plan.costs.operation == pytest.approx(bill + 0.3 * (74_400 - bought_kwh), abs=0.5)


@pytest.mark.slow
def test_a_plan_on_a_network_pays_for_its_peak_with_losses(planned):
    plain = planned(SMALL_FEEDER, "certified")
    found = run_case(load_case(SMALL_FEEDER, {"grid.demand_charge": 60}), baselines=False)
    peak_kw = found.lost_kw.max()
    assert found.secure
    assert peak_kw < plain.operation.grid_kw.max() - 1
    assert found.plan.bill.demand == pytest.approx(12 * 60 * peak_kw, rel=1e-4)


def test_months_that_each_want_a_higher_penalty_bound_the_fleet_as_one_lp_does(
    tmp_path, monkeypatch
):
    grid = GRID | {"demand_charge": 20, "islandings_per_year": 2}
    units = [DIESEL | {"capacity_kw": 40, "min_output_kw": 0}]
    problem, bounds = Problem.of(make_case(tmp_path, loads(120), units=units, grid=grid)), []
    for least_months in (4, 99):
        monkeypatch.setattr(fleet_relaxation, "_LEAST_MONTHS", least_months)
        relaxation = fleet_relaxation.FleetRelaxation(problem, partial(certified_master, None))
        bounds.append(relaxation.bound(np.ones(1), np.ones(1), Watch(), 1e-4, np.inf))
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-4)

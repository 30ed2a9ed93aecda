"""Plans that secure several events, and a margin, against a flat model and closed forms."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.every_event import (
    DRAWS,
    DROP,
    LOSS,
    STEP,
    WIDE,
    drawn_case,
    random_island,
    with_keys,
)
from benchmarks.flat import FlatModel
from planner import NoPlanError, load_case, load_plan, plan_case, save_plan
from planner.plan.event_costs import needed_for
from planner.problem.problem import Problem
from tests.making import BATTERY, CASES, DIESEL, SMALL_BUS, candidate, make_case
from validation import run_case, verify_plan

SMALL_ISLAND = CASES / "small-island"
SAG = {"sag_pu": 0.5, "open_delay_s": 0.1}


# Regression values, from a flat MILP that was written apart from this project.
@pytest.mark.parametrize(
    ("path", "keys", "total", "built"),
    [
        (SMALL_ISLAND, {}, 281_675.05, ["second", "solar", "battery"]),
        (SMALL_ISLAND, {"events": [STEP]}, 230_638.72, ["solar", "battery"]),
        (SMALL_BUS, {"uncertainty": {"load": 0.1}}, 158_654.34, ["solar", "battery"]),
    ],
)
def test_check_values(path, keys, total, built):
    plan = plan_case(with_keys(load_case(path), **keys))
    assert (plan.costs.total, plan.built) == (pytest.approx(total, rel=1e-4), built)
    assert (plan.status, plan.gap_is_estimate) == ("optimal", False)
    assert verify_plan(plan).secure


@pytest.mark.slow
@pytest.mark.parametrize("draw", DRAWS, ids=str)
def test_with_the_same_sets_random_cases_cost_what_the_flat_model_does(tmp_path, draw):
    """`benchmarks/` lets the flat model choose the sets too, which takes minutes."""
    plan = plan_case(drawn_case(tmp_path, *draw), gap=0.05)
    flat = FlatModel(plan.problem, "certified")
    for variable, built in zip(flat.build, plan.design.built.tolist(), strict=True):
        flat.add(variable == int(built))
    for chosen, responding in zip(flat.chosen, plan.operation.responding.T, strict=True):
        flat.add(chosen[tuple(np.flatnonzero(responding).tolist())] == 1)
    assert plan.costs.total == pytest.approx(flat.solve(1e-5), rel=1e-4)
    assert verify_plan(plan).secure


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4])
def test_a_further_event_or_a_wider_margin_never_makes_a_plan_cheaper(tmp_path, seed):
    case, rng, gap = random_island(tmp_path, seed), np.random.default_rng(seed), 0.02
    listed = [STEP, LOSS | {"units": ["diesel"]}, DROP]
    events = [listed[n] for n in rng.permutation(3)]
    steps = [{"events": events[:count]} for count in (1, 2, 3)]
    steps += [{"uncertainty": {"load": 0.05}}, {"uncertainty": {"load": 0.15}}]
    plans = [plan_case(case := with_keys(case, **keys), gap=gap) for keys in steps]
    for before, after in pairwise(plans):
        assert after.costs.total >= before.costs.total * (1 - before.gap) * (1 - 1e-7)
    assert plans[0].costs.total < plans[-1].costs.total


def island_of(folder, units, load_kw=90, limits=WIDE, **tables):
    series = {"load": np.full(24, load_kw), "sun": np.ones(24)}
    return make_case(folder, series, grid=None, limits=limits, units=units, **tables)


@pytest.mark.parametrize("control", [{}, {"deadband_hz": 0.001}], ids=["linear", "simulated"])
def test_a_bank_loses_one_copy_at_a_time(tmp_path, control):
    """Each copy forms the grid and gives 40 kW at most, so 90 kW take three and one to spare."""
    hydro = BATTERY | {"name": "hydro", "capacity_kw": 40, "storage_kwh": None, "damping": 200}
    hydro = {key: v for key, v in hydro.items() if v is not None and "trip" not in key}
    idle = candidate(DIESEL, 1e9, **control)
    plan = plan_case(island_of(tmp_path, [candidate(hydro, 1000, max_count=6), idle]))
    assert plan.built == [f"hydro-{n}" for n in range(1, 5)]
    assert plan.operation.reserve_up_kw[:4] == pytest.approx(90 / 3 - 90 / 4, rel=1e-2)
    assert verify_plan(plan).secure


def test_an_events_own_limits_bind_the_plan(tmp_path):
    """A diesel settles 40 kW / (200 kW × 26) low, which is 0.385 Hz, and two settle half as low."""
    units = [DIESEL, candidate(DIESEL, 5000, name="second")]
    for qss_hz, built in ((0.39, []), (0.38, ["second"])):
        events = [STEP | {"limits": {"qss_hz": qss_hz}}]
        assert plan_case(island_of(tmp_path, units, events=events)).built == built


def test_a_cloud_is_secured_by_curtailing_or_by_a_further_unit(tmp_path):
    pv = {"name": "pv", "capacity_kw": 100, "existing": True, "availability": "sun"}
    cloud = {"kind": "cloud", "share": 0.8, "seconds": 3}
    case = island_of(tmp_path, [DIESEL, pv], limits=WIDE | {"qss_hz": 0.3}, events=[cloud])
    plan = plan_case(case)
    # The diesel can take 31.2 kW within the qss, and the cloud leaves 20 kW. 3 % is kept free.
    assert 20 + 0.96 * 31.2 < plan.operation.output_kw[1].min() <= 20 + 31.2
    assert plan.gap_is_estimate
    assert verify_plan(plan).secure


@pytest.mark.parametrize(
    ("units", "events", "words"),
    [
        ([DIESEL], [LOSS], r"unit-loss.*diesel"),
        ([DIESEL], [STEP | {"name": "crusher", "limits": {"qss_hz": 0.1}}], r"crusher.*qss"),
        ([DIESEL], [STEP | {"name": "crusher", "kw": 150}], r"hour \d+.*crusher"),
    ],
)
def test_with_no_plan_the_message_names_the_event(tmp_path, units, events, words):
    with pytest.raises(NoPlanError) as caught:
        plan_case(island_of(tmp_path, units, events=events))
    assert re.search(words, str(caught.value), re.DOTALL), caught.value


@pytest.mark.slow
def test_the_plant_rides_through_its_sag():
    case = load_case(CASES / "plant", ["units.diesel.running_cost=8"])
    case = with_keys(case, events=[{"name": "sag", "kind": "islanding", **SAG}])
    plan = plan_case(case, gap=0.01)
    found = verify_plan(plan)
    assert (found.secure, list(found.by_event)) == (True, ["islanding", "sag"])
    clean = plan_case(with_keys(case, events=[]), gap=0.01)
    assert clean.costs.total < plan.costs.total
    assert not verify_plan(replace(clean, problem=replace(clean.problem, case=case))).secure


def test_each_event_has_its_cost_and_its_units(tmp_path):
    plan = run_case(with_keys(load_case(SMALL_ISLAND), events=[STEP, LOSS])).plan
    none, step, loss = plan.event_costs
    assert (step.name, step.total) == ("load-step", pytest.approx(230_638.72, rel=1e-4))
    assert (loss.name, loss.total) == ("unit-loss", plan.costs.total)
    assert none.total == pytest.approx(
        FlatModel(Problem.of(plan.case), "baseline").solve(1e-4), 2e-4
    )
    assert needed_for(plan.event_costs)["second"] == 2
    save_plan(plan, tmp_path / "saved")
    assert load_plan(tmp_path / "saved").event_costs == plan.event_costs

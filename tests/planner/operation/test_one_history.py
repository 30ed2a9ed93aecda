"""A year is one history, and its cost is near the estimate or says why not."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from planner import load_plan, plan_case, save_plan
from planner.methods import outer_loop, real_days
from planner.operation.year import Year
from planner.plan.audit import audit
from planner.problem.problem import Problem
from planner.progress import Watch
from tests.making import BATTERY, DIESEL, HOURS, SUN, make_case
from validation import Workers, run_case
from validation.report.common.plan_tables import plan_facts

LIMITS = {"nadir_hz": 2, "rocof_hz_per_s": 10, "qss_hz": 0.5}


def weeks(folder, seed, units, days=12, **tables):
    rng = np.random.default_rng(seed)
    load_kw = rng.uniform(40, 90, (days, 1)) + rng.uniform(0, 90, (days, 1)) * np.roll(SUN, 10)
    price = np.where((HOURS + rng.integers(0, 24, (days, 1))) % 24 < 8, 0.35, 0.08)
    return make_case(
        folder,
        {"load": load_kw.ravel(), "price": price.ravel()},
        profiles={"representative_days": 3},
        grid={"capacity_kw": 300, "import_price": "price"},
        units=units,
        limits=LIMITS,
        **tables,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "days", "tables"), [(0, 7, {}), (1, 4, {}), (2, 5, {"network": {"voltage_kv": 0.4}})]
)
def test_levels_ramps_and_times_carry_over_every_midnight(tmp_path, seed, days, tables):
    diesel = DIESEL | {"running_cost": 3, "ramp_kw_per_h": 50, "start_cost": 4}
    units = [diesel | {"min_up_h": 4, "min_down_h": 3}, BATTERY]
    found = run_case(
        weeks(tmp_path, seed, units, days, **tables), gap=0.01, workers=Workers(1), baselines=False
    )
    hours = found.plan.dispatch()
    output_kw, level_kwh = hours["battery_kw"].to_numpy(), hours["battery_level_kwh"].to_numpy()
    drawn_kwh = np.where(output_kw > 0, output_kw / 0.9, output_kw * 0.9)
    assert np.roll(level_kwh, -1) == pytest.approx(level_kwh - drawn_kwh, abs=1e-3)
    assert np.ptp(level_kwh[::24]) > 1
    assert np.abs(hours["diesel_kw"] - np.roll(hours["diesel_kw"], 1)).max() <= 50 + 1e-4
    on = hours["diesel_responding"].to_numpy()
    on = np.roll(on, -np.flatnonzero(on != np.roll(on, 1))[0])
    assert all(len(list(run)) >= (4 if state else 3) for state, run in groupby(on))
    assert found.secure

    save_plan(found.plan, tmp_path / "out")
    again = load_plan(tmp_path / "out")
    assert (again.status, again.problem.continuous) == (found.plan.status, True)
    day = int(level_kwh.reshape(-1, 24).min(axis=1).argmax())
    jumping = again.operation.level_kwh.copy()
    jumping[1, 24 * day : 24 * day + 24] -= 1
    faults = audit(again.problem, again.design, replace(again.operation, level_kwh=jumping))
    assert "the level of battery is 1 kWh off its output" in faults[0]


@pytest.fixture
def spiky(tmp_path):
    """A mean day hides the peaks for which the dear set must start."""
    rng = np.random.default_rng(5)
    load_kw = 30 + 60.0 * (rng.random((16, 24)) < rng.uniform(0, 0.4, (16, 1)))
    units = [DIESEL | {"capacity_kw": 150}, DIESEL | {"name": "dear", "running_cost": 30}]
    units[0] |= {"ramp_kw_per_h": 40, "energy_cost": 0.5}
    profiles = {"representative_days": 3}
    return make_case(
        tmp_path, {"load": load_kw.ravel()}, profiles=profiles, units=units, limits=LIMITS
    )


@pytest.mark.slow
def test_days_are_added_until_the_estimate_is_near(spiky):
    plan = run_case(spiky, gap=0.01, workers=Workers(1), baselines=False).plan
    assert plan.estimate.days_added_for_cost
    assert plan.costs.total == pytest.approx(plan.estimate.costs.total, rel=0.03)
    assert all(other["cost"] >= plan.costs.total for other in plan.estimate.other_fleets)
    assert "is not proven to be the least" in plan_facts(plan)["Proven"]


@pytest.mark.slow
def test_an_estimate_that_stays_far_names_the_days(spiky, monkeypatch, tmp_path):
    monkeypatch.setattr(outer_loop, "_MOST_CORRECTIONS", 0)
    plan = run_case(spiky, gap=0.01, workers=Workers(1), baselines=False).plan
    assert abs(plan.costs.total / plan.estimate.costs.total - 1) > 0.03
    save_plan(plan, tmp_path / "out")
    days = json.loads((tmp_path / "out/plan.json").read_text())["estimate"]["days_responsible"]
    assert f"Days {days[0]}, " in plan_facts(plan)["Proven"]


@pytest.mark.slow
def test_days_that_want_other_midnight_levels_are_run_again_together(tmp_path, monkeypatch):
    case = weeks(tmp_path, 3, [DIESEL, BATTERY | {"storage_kwh": 600}], days=8)
    plan, costs = plan_case(case, gap=1e-3), []
    for far_share in (1, -1):
        monkeypatch.setattr(real_days, "FAR_SHARE", far_share)
        costs.append(real_days.operate_year(plan, 1e-3, [], Workers(1), Watch()).costs.total)
    whole = replace(Problem.of_year(case), continuous=True)
    least = (
        real_days.operator_of(plan, 1e-4, Watch())
        .given(penalty_floor=0)
        .solve(whole)[1]
        .best.objective
    )
    assert least * (1 - 1e-4) < costs[1] < min(costs[0] * 0.998, least * 1.01)


@pytest.mark.parametrize("count", [2, 3, 16, 17, 18, 33, 365, 366])
def test_stretches_leave_single_seams_and_cover_the_year(count):
    runner = Year(Problem(None, (None,) * count), None, {})
    alone = [day for days in runner.stretches for day in days[::2]]
    assert {days[-1] for days in runner.stretches} <= set(alone)
    assert set(np.diff([*alone, count])) <= {2, 3}

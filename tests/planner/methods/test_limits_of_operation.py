"""`min_soc`, `max_soc` and `max_running_h`, against the flat model and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flat import FlatModel
from planner import InputError, NoPlanError, plan_case
from planner.jobs.parallel import Workers
from planner.methods.outer_loop import Planning
from planner.outage.outages import Outages
from planner.outage.survival import survived_h
from planner.plan.audit import audit
from planner.problem.problem import Problem
from planner.progress import Watch
from tests.making import BATTERY, DIESEL, GENSET, HOURS, SUN, candidate, make_case

BAND = {"min_soc": 0.25, "max_soc": 0.8}
#: It forms the grid and can answer any islanding alone, and is too lossy to trade energy.
STRONG = BATTERY | {"capacity_kw": 400, "storage_kwh": 400, "damping": 100}
STRONG["round_trip_efficiency"] = 0.04
FORMER = BATTERY | {"capacity_kw": 200, "storage_kwh": 80, "damping": 80}
TARIFF = {"capacity_kw": 300, "import_price": "tariff"}


def hours_on(plan, unit=0):
    return plan.operation.responding[unit] @ plan.problem.weight


def whole_year(case):
    planning = Planning("certified", 1e-3, whole_year=True, with_losses=False)
    return planning.finished(planning.on_days(Problem.of(case), Watch()), Workers(1), Watch())


@pytest.mark.parametrize("method", ["base", "certified"])
def test_a_band_costs_what_the_flat_model_does(tmp_path, method):
    series = {"load": 80 + 30 * SUN, "tariff": np.where(HOURS > 16, 0.28, 0.05)}
    units = [DIESEL | {"capacity_kw": 70}, candidate(BATTERY | BAND, 3000, max_count=2)]
    case = make_case(tmp_path, series, grid=TARIFF | {"islandings_per_year": 3}, units=units)
    plan = plan_case(case, method)
    assert plan.costs.total == pytest.approx(FlatModel(Problem.of(case), method).solve(), rel=2e-4)
    level_kwh = plan.operation.level_kwh[1]
    assert 50 - 1e-4 <= level_kwh.min() < level_kwh.max() <= 160 + 1e-4


def test_a_battery_that_is_not_built_has_no_least_level(tmp_path):
    case = make_case(tmp_path, units=[DIESEL, candidate(BATTERY | BAND, 1e7)])
    assert plan_case(case, "base").built == plan_case(case).built == []


def test_an_outage_ends_at_the_forming_level_above_min_soc(tmp_path):
    case = make_case(tmp_path, {"load": np.full(24, 9.0)}, units=[BATTERY | BAND])
    outages = Outages.of_case(case).from_every_hour(24)
    level_kwh = np.linspace(50, 160, 24)
    found = survived_h(outages, level_kwh[None], np.ones(1), np.zeros(0), 24)
    # Each hour takes 9 / 0.9 kWh, down to 25 % + 2 % of 200 kWh.
    assert found.tolist() == ((level_kwh - 54) // 10).clip(min=0).tolist()


@pytest.mark.parametrize(("hours", "copies"), [(10, 1), (11, 2)])
def test_an_outage_requirement_counts_only_the_band(tmp_path, hours, copies):
    units = [candidate(BATTERY | BAND, 1000, max_count=3)]
    case = make_case(tmp_path, {"load": np.full(24, 9.0)}, units=units, outage={"hours": hours})
    plan = plan_case(case)
    assert len(plan.built) == copies
    assert plan.operation.level_kwh.sum(axis=0).min() >= 54 * copies + 10 * hours - 1e-3


def test_the_audit_finds_a_level_outside_the_band_and_too_many_hours(tmp_path):
    plan = plan_case(make_case(tmp_path / "free", units=[DIESEL, BATTERY]), "base")
    units = [DIESEL | {"max_running_h": 8000}, BATTERY | BAND]
    problem = Problem.of(make_case(tmp_path / "limited", units=units))
    full = replace(plan.operation, level_kwh=np.repeat([[0.0], [200.0]], 24, axis=1))
    faults = "; ".join(audit(problem, plan.design, full))
    assert "the level of battery is 40 kWh out of range" in faults
    assert "diesel is on for 760 h more in the year" in faults


@pytest.mark.parametrize(
    ("unit", "words"),
    [
        (BATTERY | {"min_soc": 20}, "min_soc.* For 20 % write 0.2"),
        (BATTERY | {"min_soc": 10, "max_soc": 90}, "min_soc.* For 10 % write 0.1"),
        (BATTERY | {"max_soc": 90}, "max_soc.* For 90 % write 0.9"),
        (BATTERY | {"min_soc": 0.9, "max_soc": 0.2}, "min_soc.* below max_soc = 0.2"),
        (BATTERY | {"min_soc": 0.5, "max_soc": 0.52}, "min_soc.* too narrow"),
        (DIESEL | {"max_soc": 0.9}, "max_soc.* for batteries only"),
        (BATTERY | {"max_running_h": 100}, "max_running_h.* for machines only"),
        (DIESEL | {"max_running_h": -1}, "max_running_h"),
    ],
)
def test_bad_limits_get_a_message(tmp_path, unit, words):
    with pytest.raises(InputError, match=words):
        make_case(tmp_path, units=[unit])


def dear_hours(folder, days, most_h, seed=0, machine=DIESEL, **tables):
    """A machine that saves 100 kW × (tariff − 0.3) in each hour for which it runs."""
    tariff = np.random.default_rng(seed).uniform(0.1, 0.6, 24 * days).round(3)
    series = {"load": np.full(24 * days, 100.0), "tariff": tariff}
    units = [machine | {"max_running_h": most_h}, STRONG]
    case = make_case(
        folder, series, grid=TARIFF | {"islandings_per_year": 0}, units=units, **tables
    )
    return case, tariff


def test_the_hours_go_to_the_dearest_of_all_days(tmp_path):
    case, tariff = dear_hours(tmp_path, 5, most_h=1000)
    plan, hours = plan_case(case), 1000 // 73
    least = 73 * 100 * (tariff.sum() - (np.sort(tariff)[-hours:] - 0.3).sum())
    assert (plan.status, hours_on(plan)) == ("optimal", 73 * hours)
    assert plan.costs.total == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("seed", "copies"), [(1, 1), pytest.param(2, 2, marks=pytest.mark.slow)])
def test_running_hours_cost_what_the_flat_model_does(tmp_path, seed, copies):
    draw = np.random.default_rng(seed).uniform
    series = {"load": draw(40, 110, 72).round(1), "tariff": draw(0.1, 0.6, 72).round(3)}
    engine = DIESEL | {"max_running_h": 1500, "running_cost": 2, "min_output_kw": 20}
    case = make_case(
        tmp_path,
        series,
        profiles={"weights": [200, 120, 45]},
        grid=TARIFF | {"islandings_per_year": 2 * seed},
        units=[candidate(engine, 4000, max_count=copies), STRONG | BAND],
    )
    plan = plan_case(case)
    assert plan.costs.total == pytest.approx(
        FlatModel(Problem.of(case), "certified").solve(), rel=2e-4
    )
    assert plan.status == "optimal"
    assert 1200 < hours_on(plan) <= 1500


def test_the_real_year_keeps_the_limit_at_little_cost(tmp_path):
    case, tariff = dear_hours(tmp_path, 12, most_h=900, profiles={"representative_days": 3})
    plan, weight = whole_year(case), 365 / 12
    best_hours = np.sort(tariff)[-int(900 / weight) :]
    least = weight * 100 * (tariff.sum() - (best_hours - 0.3).sum())
    assert len(plan.problem.days) == 12
    assert hours_on(plan) <= 900
    assert least - 1e-3 <= plan.costs.total <= 1.005 * least


def test_a_simulated_genset_keeps_the_limit(tmp_path):
    plan = plan_case(dear_hours(tmp_path, 2, most_h=1000, machine=GENSET)[0], gap=1e-3)
    assert hours_on(plan) == 5 * 182.5


def test_no_plan_names_the_unit_and_the_hours_that_it_needs(tmp_path):
    case = make_case(tmp_path, units=[DIESEL | {"max_running_h": 500}])
    with pytest.raises(NoPlanError, match=r"diesel must be on for 8,760 h.*max_running_h to 8760"):
        plan_case(case)
    with pytest.raises(NoPlanError, match=r"keeps every machine on.* of diesel. Use --method cert"):
        plan_case(case, "exact")


def test_a_standby_set_uses_none_of_its_hours(tmp_path):
    units = [DIESEL, DIESEL | {"name": "spare", "standby": True, "max_running_h": 0}]
    assert hours_on(plan_case(make_case(tmp_path, units=units), "exact"), 1) == 0


def peaky_year(folder, *offered):
    """The tie is too small in one hour of three days, and a cluster's mean hides two of them."""
    load = np.tile(60 + 10 * SUN, (10, 1))
    load[[2, 5, 7], [9, 12, 15]] = 82, 130, 82
    load[0] -= 5
    grid = {"capacity_kw": 80, "import_price": 0.1, "islandings_per_year": 0}
    units = [DIESEL | {"max_running_h": 80}, STRONG | {"ramp_kw_per_h": 0}, *offered]
    days = {"representative_days": 3}
    return make_case(folder, {"load": load.ravel()}, grid=grid, units=units, profiles=days)


def test_a_year_that_needs_more_hours_than_its_planning_days_gets_another_machine(tmp_path):
    with pytest.raises(NoPlanError, match=r"real days.* diesel must be on for 110 h"):
        whole_year(peaky_year(tmp_path / "alone"))
    plan = whole_year(peaky_year(tmp_path / "offer", candidate(DIESEL, 900, name="new")))
    assert plan.built == ["new"]
    assert hours_on(plan) <= 80

"""Single rules of the model, on cases small enough to work by hand."""

from dataclasses import replace

import numpy as np
import pytest

from planner import NoPlanError, load_case, plan_case
from planner.methods.catalogue import plan_problem
from planner.plan.audit import audit, require_sound
from planner.problem.problem import Problem
from planner.progress import OutOfTimeError, Watch
from tests.making import (
    BATTERY,
    DIESEL,
    HOURS,
    LOSSLESS,
    PV,
    SMALL_FEEDER,
    SUN,
    candidate,
    make_case,
)
from validation import verify_plan

FLAT = np.full(24, 50.0)


def grid(**values):
    return {"capacity_kw": 300, "import_price": 0.1} | values


@pytest.mark.parametrize("method", ["base", "exact", "certified"])
def test_no_battery_burns_energy_under_negative_prices(tmp_path, method):
    price = np.where((HOURS > 8) & (HOURS < 16), -0.5, 0.1)
    case = make_case(
        tmp_path,
        {"load": FLAT, "price": price},
        grid=grid(import_price="price", export_price=-1),
        units=[DIESEL, BATTERY | {"storage_kwh": 60}],
    )
    hours = plan_case(case, method).dispatch()
    output_kw, level_kwh = hours["battery_kw"].to_numpy(), hours["battery_level_kwh"].to_numpy()
    drawn_kwh = np.where(output_kw > 0, output_kw / 0.9, output_kw * 0.9)
    assert output_kw.min() < -10
    assert np.roll(level_kwh, -1) == pytest.approx(level_kwh - drawn_kwh, abs=1e-4)


@pytest.mark.parametrize("method", ["base", "exact", "certified"])
def test_a_higher_export_price_gives_no_free_money(tmp_path, method):
    case = make_case(tmp_path, {"load": FLAT / 5}, grid=grid(export_price=0.2))
    assert plan_case(case, method).costs.operation == pytest.approx(10 * 0.1 * 8760)


@pytest.mark.parametrize("method", ["base", "a1", "exact", "certified"])
def test_splitting_a_day_changes_no_cost(tmp_path, method):
    units = [DIESEL | {"capacity_kw": 90}, candidate(PV, 9000), candidate(BATTERY, 30_000)]
    totals = []
    for weights in ([365], [100, 265]):
        series = {"load": np.tile(60 + 70 * SUN, len(weights)), "sun": np.tile(SUN, len(weights))}
        case = make_case(tmp_path, series, profiles={"weights": weights}, units=units)
        totals.append(plan_case(case, method, gap=1e-8).costs.total)
    assert totals[0] == pytest.approx(totals[1], rel=1e-7)


def test_loads_are_disconnected_whole_and_the_worst_hour_pays(tmp_path):
    loads = [
        {"name": "dear", "profile": "load", "peak_kw": 150, "disconnection_cost": 20},
        {"name": "cheap", "profile": "load", "peak_kw": 80, "disconnection_cost": 3},
    ]
    case = make_case(tmp_path, loads=loads, grid=grid(islandings_per_year=2))
    assert plan_case(case, "base").costs.islanding == pytest.approx(2 * 3 * 80)


def test_the_plan_chooses_how_many_to_build(tmp_path):
    """At noon each array gives 99 kW, so the third would mostly be curtailed."""
    units = [DIESEL, candidate(PV, 15_000, max_count=4)]
    plan = plan_case(make_case(tmp_path, {"load": FLAT * 4, "sun": SUN}, units=units), "base")
    costs = [15_000 * n + 36.5 * (200 - 100 * n * SUN).clip(min=0).sum() for n in range(5)]
    assert plan.built == [f"pv-{n + 1}" for n in range(np.argmin(costs))]
    assert plan.costs.total == pytest.approx(min(costs))


@pytest.mark.parametrize("rate", [0, 0.07])
def test_capital_cost_is_repaid_over_the_lifetime(tmp_path, rate):
    unit = PV | {"existing": False, "capital_cost": 1e5, "lifetime_years": 20, "annual_upkeep": 700}
    payment = make_case(tmp_path, units=[unit], discount_rate=rate).assets[0].annual_cost - 700
    assert sum(payment / (1 + rate) ** year for year in range(1, 21)) == pytest.approx(1e5)


def test_certified_switches_a_dear_machine_off(tmp_path):
    units = [DIESEL | {"running_cost": 50}, BATTERY]
    plan = plan_case(make_case(tmp_path, {"load": FLAT / 2}, units=units))
    hours = plan.dispatch()
    assert not hours["diesel_responding"].any()
    assert hours["battery_reserve_up_kw"].to_numpy() == pytest.approx(hours["grid_kw"], abs=1e-5)


@pytest.mark.parametrize(
    ("array", "rule"),
    [
        ("grid_kw", "supply and demand differ"),
        ("output_kw", "more than is available"),
        ("load_kw", "shifted"),
        ("reactive_kvar", "reactive limit"),
        ("island_load_kw", "islanded"),
    ],
)
def test_the_audit_catches_a_changed_number(planned, array, rule):
    plan = planned(SMALL_FEEDER, "certified", LOSSLESS)
    assert audit(plan.problem, plan.design, plan.operation) == []
    values = getattr(plan.operation, array).copy()
    values[..., 30] += 500
    faults = audit(plan.problem, plan.design, replace(plan.operation, **{array: values}))
    assert any(fault.startswith("day 2 hour 6") and rule in fault for fault in faults)


def test_parts_that_miss_the_objective_are_refused(planned):
    plan = planned(SMALL_FEEDER, "certified", LOSSLESS)
    with pytest.raises(NoPlanError, match="but the objective is"):
        require_sound(plan, plan.costs.total + 10)


@pytest.mark.parametrize(
    ("method", "capacity_kw", "words"),
    [
        ("base", 60, "day 1 hour 7: short by 40.00 kW; grid.capacity_kw allows 60 kW"),
        # 200 kW · (1 + 1/0.04) · 0.5/50 = 52 kW
        ("exact", 300, "day 1 hour 7: short by 48.00 kW; limits.qss_hz = 0.5 allows .* 52.0 kW"),
        ("certified", 300, r"day 1 hour 7: short by \d+.* limits.qss_hz"),
    ],
)
def test_an_infeasible_case_says_what_where_and_when(tmp_path, method, capacity_kw, words):
    case = make_case(
        tmp_path,
        {"load": np.where(HOURS == 7, 300, 40)},
        limits={"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 0.5},
        grid=grid(capacity_kw=capacity_kw),
    )
    with pytest.raises(NoPlanError, match=words):
        plan_case(case, method)


def test_an_overloaded_line_is_named():
    settings = {"network.lines.a-b.rating_kva": 5, "network.lines.a-b.upgrade_kva": 0}
    case = load_case(SMALL_FEEDER, settings | {"units.engine.bus": "pcc"})
    with pytest.raises(NoPlanError, match=r"line a-b is \S+ kVA over its rating"):
        plan_case(case, "base")


def test_a_fleet_that_cannot_form_the_grid_is_told_so(tmp_path):
    with pytest.raises(NoPlanError, match="does not form the grid"):
        plan_case(make_case(tmp_path, units=[PV]))


class Countdown(Watch):
    """Runs out after some solves, whatever the machine's speed."""

    def __init__(self, solves):
        super().__init__()
        self.solves = solves

    def remaining_s(self):
        self.solves -= 1
        if self.solves < 0:
            raise OutOfTimeError
        return 1e6


@pytest.mark.slow
@pytest.mark.parametrize("method", ["a0", "certified"])
def test_a_time_limit_gives_the_best_plan_with_a_true_gap(method):
    problem, whole = Problem.of(load_case("mv30", [LOSSLESS])), Countdown(10**6)
    optimum = plan_problem(problem, method, 1e-6, whole).costs.total
    plan = plan_problem(problem, method, 1e-6, Countdown((10**6 - whole.solves) * 9 // 10))
    assert plan.status == "time_limit"
    assert plan.costs.total * (1 - plan.gap) <= optimum * (1 + 1e-9)
    judge = "limited" if method == "certified" else "analytical"
    assert not verify_plan(plan).models[judge].failing.any()
    with pytest.raises(NoPlanError, match="time limit passed before any plan"):
        plan_problem(problem, method, 1e-6, Countdown(0))

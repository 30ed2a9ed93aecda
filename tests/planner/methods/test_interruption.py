"""Plans that let the site go dark, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flat import FlatModel
from planner import InputError, NoPlanError, load_case, load_plan, plan_case, save_plan
from planner.plan.audit import audit
from planner.problem.problem import Problem
from tests.making import BATTERY, DIESEL, HOURS, SMALL_BUS, SMALL_FEEDER, candidate, make_case
from validation import verify_plan
from validation.verify.sentences import headline

LOOSE = {"nadir_hz": 6, "rocof_hz_per_s": 20, "qss_hz": 3}
STANDBY = DIESEL | {"name": "standby", "standby": True}
LOAD_KW = 40.0 + 5 * HOURS
#: The settled fall in frequency for each kW, of `DIESEL` with its droop and its damping.
QSS_HZ_PER_KW = 50 / (200 * (1 / 0.04 + 1))


def with_interruption(path, cost, **more):
    keys = {f"interruption.limits.{key}": value for key, value in LOOSE.items()}
    return load_case(path, keys | {"interruption.cost": cost} | more)


def site(folder, units, cost=0, of_restart=LOOSE, **tables):
    interruption = {"cost": cost, "limits": of_restart}
    return make_case(folder, {"load": LOAD_KW}, units=units, interruption=interruption, **tables)


def test_a_ruinous_blackout_leaves_the_plan_as_it_was_and_a_free_one_costs_least(planned):
    today = planned(SMALL_BUS, "certified")
    free, cheap, dear = (plan_case(with_interruption(SMALL_BUS, x)) for x in (0, 3000, 1e9))
    assert dear.costs.total == pytest.approx(today.costs.total, rel=1e-4)
    assert (dear.built, dear.operation.dark.any()) == (today.built, False)
    assert free.costs.total < cheap.costs.total < today.costs.total
    assert cheap.costs.islanding == pytest.approx(3000 * 3 * cheap.operation.dark.mean())
    assert free.operation.dark.sum() == cheap.operation.dark.sum()
    assert headline(verify_plan(dear)).startswith("Secure: 24 of 24")
    assert "seamless" not in today.dispatch()


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "load"), [(3000, 0), (6000, 0.1)])
def test_the_flat_model_agrees_where_every_hour_can_restart(cost, load):
    keys = {"units.diesel.capacity_kw": 260, "uncertainty.load": load}
    plan = plan_case(with_interruption(SMALL_BUS, cost, **keys))
    assert 0 < plan.operation.dark.sum() < 24
    flat = FlatModel(plan.problem, "certified")
    assert plan.costs.total == pytest.approx(flat.solve(1e-5), rel=2e-4)


@pytest.mark.parametrize("cost", [0, 60_000, 120_000])
def test_each_hour_takes_the_cheaper_way_that_is_open_to_it(tmp_path, cost):
    """The hours are independent, so each is decided by hand: the settled frequency binds."""
    limits = {"nadir_hz": 5, "rocof_hz_per_s": 20, "qss_hz": 0.5}
    units = [DIESEL | {"running_cost": 3}]
    plan = plan_case(site(tmp_path, units, cost, LOOSE | {"qss_hz": 1.17}, limits=limits))
    seamless = 3 + (0.3 - 0.1) * (LOAD_KW - 0.5 / QSS_HZ_PER_KW).clip(min=0)
    dark = np.where(LOAD_KW * QSS_HZ_PER_KW < 1.17, cost / 8760, np.inf)
    assert plan.operation.dark.tolist() == (dark < seamless).tolist()
    expected = 365 * (0.1 * LOAD_KW + np.minimum(seamless, dark)).sum()
    assert (plan.costs.total, plan.status) == (pytest.approx(expected, rel=1e-4), "optimal")
    assert not plan.operation.responding[:, plan.operation.dark].any()
    assert verify_plan(plan).secure


def test_the_fleet_is_the_cheapest_of_all_and_may_be_bought_only_to_restart(tmp_path):
    units = [
        DIESEL | {"capacity_kw": 160, "running_cost": 6},
        candidate(STANDBY, 4000),
        candidate(BATTERY, 2000, capacity_kw=30, storage_kwh=10, max_count=2),
    ]
    limits = LOOSE | {"qss_hz": 1}
    plan = plan_case(site(tmp_path, units, 5000, limits))
    costs = {}
    for standby in ([], [STANDBY | {"existing": True}]):
        for count in range(3):
            small = {"capacity_kw": 30, "storage_kwh": 10}
            batteries = [BATTERY | small | {"name": f"b{n}"} for n in range(count)]
            fixed = site(tmp_path, [units[0], *standby, *batteries], 5000, limits)
            costs[len(standby), count] = 4000 * len(standby) + 2000 * count
            costs[len(standby), count] += plan_case(fixed).costs.total
    assert plan.costs.total == pytest.approx(min(costs.values()), rel=2e-4)
    assert "standby" in plan.built
    assert verify_plan(plan).secure


def test_a_standby_set_alone_gives_a_plan_that_is_dark_throughout(tmp_path):
    plan = plan_case(site(tmp_path, [STANDBY], 1000, outage={"hours": 4}))
    assert plan.costs.total == pytest.approx(36.5 * LOAD_KW.sum() + 1000)
    save_plan(plan, tmp_path / "plan")
    again = load_plan(tmp_path / "plan")
    assert (again.status, again.dispatch()["seamless"].sum()) == ("optimal", 0)
    found = verify_plan(again)
    assert found.secure
    assert found.survived_h.min() >= 4
    assert "Secure" not in headline(found)
    with pytest.raises(NoPlanError, match=r"hour 23 go dark.*picking up load .155.0 kW., qss"):
        plan_case(site(tmp_path, [STANDBY], 0, LOOSE | {"qss_hz": 1}))


def test_a_battery_keeps_the_charge_that_its_restart_needs(tmp_path):
    grid = {"capacity_kw": 400, "import_price": "price"}
    series = {"load": LOAD_KW / 2, "price": np.where(HOURS % 6 < 3, 0.05, 0.5)}
    tables = {
        "interruption": {"cost": 0, "limits": LOOSE},
        "grid": grid | {"islandings_per_year": 0},
    }
    plan = plan_case(make_case(tmp_path, series, units=[BATTERY], **tables))
    dark, level_kwh = plan.operation.dark, plan.operation.level_kwh[0]
    spare_kwh = np.minimum(level_kwh, np.roll(level_kwh, -1)) - (4 + 0.25 * LOAD_KW / 2 / 0.9)
    assert spare_kwh[dark].min() == pytest.approx(0, abs=0.05)
    assert verify_plan(plan).secure


def test_the_restart_holds_throughout_the_uncertainty(tmp_path):
    units, limits = [DIESEL | {"running_cost": 3}], LOOSE | {"qss_hz": 1.17}
    plan = plan_case(site(tmp_path, units, 0, limits, uncertainty={"load": 0.2}))
    assert plan.operation.dark.tolist() == (1.2 * LOAD_KW * QSS_HZ_PER_KW < 1.17).tolist()
    assert verify_plan(plan).secure


def test_on_a_network_dark_hours_save_money_and_restart(planned):
    plan = plan_case(with_interruption(SMALL_FEEDER, 100), gap=0.01)
    assert plan.operation.dark.any()
    assert plan.costs.total < planned(SMALL_FEEDER, "certified").costs.total
    assert verify_plan(plan).secure


def test_the_audit_refuses_a_dark_hour_that_lacks_the_power_or_the_key(tmp_path, planned):
    plan = plan_case(site(tmp_path, [STANDBY]))
    smaller = Problem.of(site(tmp_path, [STANDBY | {"capacity_kw": 130}]))
    assert "25 kW short of the critical" in audit(smaller, plan.design, plan.operation)[-1]
    plan = planned(SMALL_BUS, "certified")
    operation = replace(plan.operation, dark=HOURS == 3)
    assert "needs [interruption]" in audit(plan.problem, plan.design, operation)[0]


@pytest.mark.parametrize("grid", [None, {"capacity_kw": 0}])
def test_a_site_with_no_grid_cannot_be_interrupted(tmp_path, grid):
    with pytest.raises(InputError, match=r"interruption.*has none. Remove"):
        plan_case(site(tmp_path, [DIESEL], grid=grid))

"""Hours survived, against one linear program for each start."""

import numpy as np
import pytest

from benchmarks.outages import OneStart
from planner.outage.outages import Outages
from planner.outage.survival import survived_h
from planner.problem.days import Day
from planner.problem.problem import Problem
from tests.making import BATTERY, DIESEL, PV, SUN, candidate, make_case

MOST_H = 40


def random_island(folder, rng, batteries, tanks, *, feeder=False, critical=True):
    draw = rng.uniform
    units = [PV | {"capacity_kw": draw(60, 260)}]
    for n in range(batteries):
        sizes = {"capacity_kw": draw(60, 200), "storage_kwh": draw(200, 1200)}
        units.append(
            BATTERY
            | {key: size / batteries for key, size in sizes.items()}
            | {"name": f"battery{n}", "round_trip_efficiency": draw(0.5, 1)}
        )
    for n in range(tanks):
        sizes = {"capacity_kw": draw(30, 130) / tanks, "fuel_kwh": draw(100, 1200) / tanks}
        units.append(DIESEL | sizes | {"name": f"diesel{n}", "availability": "service"})
    series = {
        "load": draw(15, 45, 48).round(1),
        "sun": (np.tile(SUN, 2) * draw(0.2, 1, 48)).round(3),
        "service": 1.0 * (draw(size=48) > 0.15),
    }
    loads = [
        {"name": name, "profile": "load", "disconnection_cost": 1, "critical": needed}
        for name, needed in (("one", critical), ("two", critical), ("rest", False))
    ]
    grid, network = {"capacity_kw": 300, "import_price": 0.1}, None
    if feeder:
        lines = [
            {"from": a, "to": b, "r_ohm": 0.01, "x_ohm": 0.01, "rating_kva": kva}
            | {"upgrade_kva": 15, "upgrade_cost": 1}
            for (a, b), kva in zip(("ba", "ga", "ca", "cd"), [*draw(30, 70, 3), 900], strict=True)
        ]
        network, grid = {"voltage_kv": 0.4, "lines": lines}, grid | {"bus": "g"}
        for item in (*units, *loads):
            item["bus"] = str(rng.choice(list("gabcd")))
    return make_case(folder, series, units=units, loads=loads, grid=grid, network=network)


def check_against_lp(case, rng, checked=8):
    year = Problem.of_year(case)
    level_kwh = year.per_asset("storage_kwh") * rng.uniform(-0.05, 1.2, (len(case.assets), 48))
    level_kwh = level_kwh.clip(0, year.per_asset("storage_kwh"))
    upgraded = rng.random(len(year.upgrade_cost)) < 0.3
    outages = Outages.of_case(case).from_every_hour(MOST_H)
    found = survived_h(outages, level_kwh, np.ones(len(case.assets)), upgraded, MOST_H)
    oracle = OneStart(case, year.demand_kw, year.available_kw, upgraded)
    for start in rng.choice(48, checked, replace=False):
        hours, levels = found[start], level_kwh[:, start]
        assert not hours or oracle.lasts(start, levels, hours), start
        assert hours == MOST_H or not oracle.lasts(start, levels, hours + 1), start
    return found


@pytest.mark.parametrize(("batteries", "tanks"), [(1, 0), (0, 1), (1, 1)])
def test_one_battery_and_one_tank_last_as_in_the_lp(tmp_path, batteries, tanks):
    rngs = [np.random.default_rng(seed) for seed in range(3)]
    found = [check_against_lp(random_island(tmp_path, r, batteries, tanks), r) for r in rngs]
    assert len(np.unique(found)) > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("batteries", "tanks", "feeder"), [(3, 0, False), (0, 3, False), (3, 2, False), (2, 2, True)]
)
def test_several_stores_and_weak_lines_last_as_in_the_lp(tmp_path, batteries, tanks, feeder):
    rngs = [np.random.default_rng(seed) for seed in range(2)]
    found = [
        check_against_lp(random_island(tmp_path, r, batteries, tanks, feeder=feeder), r)
        for r in rngs
    ]
    assert len(np.unique(found)) > 4


def test_with_no_critical_load_only_the_grid_former_counts(tmp_path):
    rng = np.random.default_rng(1)
    found = check_against_lp(random_island(tmp_path, rng, 1, 0, critical=False), rng)
    assert set(found) == {0, MOST_H}


def lasting(case, level_kwh=0.0, days=None):
    outages = Outages.of_case(case)
    outages = outages.from_days(days, case.weights, 99) if days else outages.from_every_hour(99)
    levels_kwh = np.full((len(case.assets), len(outages.starts)), level_kwh)
    return survived_h(outages, levels_kwh, np.ones(len(case.assets)), np.zeros(0), 99)


@pytest.mark.parametrize(
    ("units", "hours"),
    [
        ([DIESEL | {"fuel_kwh": 100}], 10),
        ([candidate(DIESEL, 1, fuel_kwh=100, max_count=3)], 30),
        # Of 112 kWh, 4 stay to form the grid, and nine tenths of the rest arrive.
        ([BATTERY], 9),
        ([BATTERY, DIESEL | {"fuel_kwh": 0}], 9),
        ([BATTERY, DIESEL | {"fuel_kwh": 1, "standby": True}], 10),
        ([BATTERY | {"time_constant_s": 0.1}], 0),
    ],
)
def test_a_steady_load_lasts_as_worked_by_hand(tmp_path, units, hours):
    case = make_case(tmp_path, {"load": np.full(24, 10.0)}, units=units)
    assert set(lasting(case, 112.0)) == {hours}


def test_a_mean_day_is_followed_by_the_mean_of_what_follows_its_days(tmp_path):
    series = {"load": np.repeat([10.0, 20, 30, 60], 24)}
    units, profiles = [DIESEL | {"fuel_kwh": 1000}], {"weights": [3, 5, 1, 5]}
    case = make_case(tmp_path, series, units=units, profiles=profiles)
    found = lasting(case, days=[Day((0, 2), (0, 2)), Day.real(3)])
    # 15 kW for a day and then 30; and 60 kW for an hour, 10 for a day, 20 for a day and then 30.
    assert (found[0], found[47]) == (24 + 640 // 30, 49 + 220 // 30)

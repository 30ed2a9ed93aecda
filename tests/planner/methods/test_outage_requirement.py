"""Plans that must last `[outage] hours` from every start."""

import numpy as np
import pytest

from benchmarks.flat import FlatModel
from benchmarks.outages import OneStart
from planner import NoPlanError, plan_case
from planner.problem.days import hardest_outage_days
from planner.problem.problem import Problem
from tests.making import BATTERY, DIESEL, HOURS, PV, SUN, candidate, make_case
from validation import Workers, run_case, verify_plan

PRICE = np.where((HOURS > 15) & (HOURS < 22), 0.4, 0.08)
GRID = {"capacity_kw": 300, "import_price": "price", "islandings_per_year": 0}
SERIES = {"load": 40 + 15 * np.roll(SUN, 5), "sun": SUN, "price": PRICE}


class FlatWithOutages(FlatModel):
    """Every outage is written out in full. The grid and any line are between units and loads."""

    def _islanded(self, h, scheduled, level):
        problem, specs, build = self.problem, self.specs, self.build
        machines = sum(b for spec, b in zip(specs, build, strict=True) if spec.is_machine)
        forms = {n: self.binary() for n, spec in enumerate(specs) if spec.least_level_kwh}
        self.add(machines + sum(forms.values()) >= 1)
        level, burnt = list(level), [0] * len(specs)
        for n, chosen in forms.items():
            self.add(chosen <= build[n])
            self.add(level[n] >= 0.02 * specs[n].storage_kwh * chosen)
        for t in (h + np.arange(problem.case.outage_h)) % problem.hour_count:
            supply = 0
            for n, spec in enumerate(specs):
                given, taken = self.real(), self.real()
                self.add(given <= float(problem.available_kw[n, t]) * build[n])
                self.add(taken <= -spec.floor_kw * build[n])
                supply, burnt[n] = supply + given - taken, burnt[n] + given
                if spec.storage_kwh:
                    level[n] = level[n] + spec.efficiency * taken - given / spec.efficiency
                    floor = 0.02 * spec.storage_kwh * forms.get(n, 0)
                    self.within(level[n], floor, spec.storage_kwh * build[n])
            self.add(supply >= float(problem.demand_kw[0, t]))
        for n, spec in enumerate(specs):
            if spec.fuel_kwh is not None:
                self.add(burnt[n] <= spec.fuel_kwh * build[n])


FLEETS = {
    "tanks": [
        DIESEL | {"fuel_kwh": 120},
        candidate(BATTERY, 9e3, storage_kwh=260),
        candidate(DIESEL, 4e3, name="engine", capacity_kw=20, fuel_kwh=60),
    ],
    "one former": [
        candidate(BATTERY, 9e3, storage_kwh=480),
        candidate(DIESEL, 9e3, fuel_kwh=10),
        candidate(PV, 9e3),
    ],
    "two formers": [
        BATTERY | {"storage_kwh": 330},
        candidate(BATTERY, 2e3, name="small", capacity_kw=30, storage_kwh=90),
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fleet", "method"), [("tanks", "certified"), ("one former", "base"), ("two formers", "exact")]
)
def test_the_cost_is_that_of_a_flat_milp(tmp_path, fleet, method):
    tables = {"units": FLEETS[fleet], "grid": GRID}
    case = make_case(tmp_path, SERIES, **tables, outage={"hours": 6})
    plan = plan_case(case, method, gap=1e-6)
    expected = FlatWithOutages(Problem.of(case), method).solve(1e-6)
    assert plan.costs.total == pytest.approx(expected, rel=2e-5)
    assert expected > 1.01 * plan_case(make_case(tmp_path, SERIES, **tables), method).costs.total


@pytest.mark.parametrize("method", ["base", "a1", "certified"])
def test_a_line_is_upgraded_to_bring_the_standby_set_to_the_load(tmp_path, method):
    line = {"from": "g", "to": "a", "r_ohm": 0.01, "x_ohm": 0.01, "rating_kva": 20}
    line |= {"upgrade_kva": 50, "upgrade_cost": 100}
    units = [
        DIESEL | {"bus": "g", "fuel_kwh": 200},
        DIESEL | {"name": "spare", "bus": "a", "standby": True},
    ]
    for hours, upgraded in ((5, []), (7, ["g-a"])):  # 200 kWh give the other 35 kW for 5.7 h
        case = make_case(
            tmp_path,
            {"load": np.full(24, 55.0), "price": PRICE},
            units=units,
            grid=GRID | {"bus": "g"},
            loads=[{"name": "load", "profile": "load", "disconnection_cost": 1, "bus": "g"}],
            network={"voltage_kv": 0.4, "lossless": True, "lines": [line]},
            outage={"hours": hours},
        )
        assert plan_case(case, method).upgraded_lines == upgraded


def test_fuel_and_storage_that_are_just_enough_will_do(tmp_path):
    units = [DIESEL | {"fuel_kwh": 60}, BATTERY]
    series = {"load": np.full(24, 10.0), "price": PRICE}
    case = make_case(tmp_path, series, units=units, grid=GRID, outage={"hours": 24})
    assert set(verify_plan(plan_case(case, "base")).survived_h) == {24}


@pytest.mark.slow
def test_no_start_of_a_whole_run_falls_short(tmp_path):
    rng, days = np.random.default_rng(1), 16
    series = {
        "load": np.tile(SERIES["load"], days) * rng.uniform(0.7, 1.2, days).repeat(24),
        "sun": np.tile(SUN, days) * rng.uniform(0.2, 1, days).repeat(24),
        "price": np.tile(PRICE, days),
    }
    units = [DIESEL | {"fuel_kwh": 650}, PV, candidate(BATTERY, 12e3, max_count=4)]
    tables = {"units": units, "grid": GRID, "profiles": {"representative_days": 3}}
    case = make_case(tmp_path, series, **tables, outage={"hours": 24})
    found = run_case(case, gap=0.01, workers=Workers(1))
    assert found.secure
    assert (len(found.survived_h), found.survived_h.min()) == (24 * days, 24)
    year, built = found.plan.problem, found.plan.design.built
    oracle = OneStart(case, year.demand_kw, year.available_kw * built[:, None], np.zeros(0))
    for start in np.flatnonzero(found.survived_h == 24)[::4]:
        assert oracle.lasts(start, found.plan.operation.level_kwh[:, start], 24)


def test_the_hardest_days_are_those_on_which_the_outage_starts(tmp_path):
    load_kw, sun_kw = np.full((2, 24 * 9), 10.0)
    load_kw[[24 * 8 + 23, 0, 1]] = sun_kw[[24 * 8 + 23, 0, 1]] = 90
    sun_kw[24 * 2 + 22 : 24 * 3 + 1], load_kw[24 * 5] = 0, 30
    case = make_case(tmp_path, {"load": load_kw}, outage={"hours": 3})
    assert hardest_outage_days(case, load_kw[None], sun_kw) == [2, 5, 8]


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ([DIESEL | {"fuel_kwh": 170}], "from day 1 hour 4 lasts 7 h.*Raise fuel_kwh"),
        ([DIESEL | {"capacity_kw": 70}], "from day 1 hour 11 lasts 0 h.*30.0 kW above"),
        ([DIESEL | {"fuel_kwh": 0}], "lasts 0 h.*nothing can form the grid"),
    ],
)
def test_an_impossible_requirement_is_explained(tmp_path, units, words):
    series = {"load": np.where(HOURS == 11, 100.0, 10.0) + (HOURS == 4)}
    with pytest.raises(NoPlanError, match=f"outage.hours = 8.*{words}"):
        plan_case(make_case(tmp_path, series, units=units, outage={"hours": 8}), "base")


def test_a_battery_that_cannot_stay_full_is_explained(tmp_path):
    series = {"load": np.where(HOURS == 11, 100.0, 10.0), "ward": np.full(24, 10.0)}
    loads = [
        {"name": name, "profile": name, "disconnection_cost": 1, "critical": name == "ward"}
        for name in series
    ]
    grid = {"capacity_kw": 50, "import_price": 0.1}
    case = make_case(
        tmp_path, series, units=[BATTERY], loads=loads, grid=grid, outage={"hours": 16}
    )
    with pytest.raises(NoPlanError, match=r"lasts 17 h\. But the batteries cannot stay full"):
        plan_case(case, "base")

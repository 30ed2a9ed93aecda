"""Baselines against flat MILPs, and the returns against the manual's worked example."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.flat import FlatModel
from planner import load_case, load_plan
from planner.case.schema.unit_spec import UnitSpec
from planner.economics.money import money_of, payback, running_total
from planner.methods.outer_loop import Planning
from planner.problem.problem import Problem
from planner.progress import Watch
from tests.making import DIESEL, candidate, make_case, random_case, write_case
from validation import Workers, check_power_flow, run_case, verify_plan
from validation.report.run.money_section import money_card, money_section

PAGE = (Path(__file__).parents[3] / "docs/money.md").read_text("utf-8")
PANELS = {"name": "pv", "capacity_kw": 50, "availability": 0.2}
BOUGHT = {"capital_cost": 100_000, "lifetime_years": 15, "annual_upkeep": 1520}
EXAMPLE = {
    "series": {"load": np.full(24, 40)},
    "discount_rate": 0.06,
    "grid": {"capacity_kw": 300, "import_price": 0.2, "co2_kg_per_kwh": 0.4},
    "units": [DIESEL | {"capacity_kw": 500}, PANELS | BOUGHT],
}


def money(tmp_path, **changes):
    return money_of(run_case(make_case(tmp_path, **EXAMPLE | changes)).plan)


def in_the_manual(name):
    return float(re.search(rf"\| {name} \|.*\| ([\d,.]+)[^|]* \|\n", PAGE)[1].replace(",", ""))


def test_the_worked_example(cli, tmp_path):
    ran = cli("run", write_case(tmp_path / "case", **EXAMPLE, currency="<€>"), "--out", "out")
    saved = json.loads((tmp_path / "out/plan.json").read_text("utf-8"))
    found = saved["money"]
    value = 16_000 * (1 - 1.06**-25) / 0.06 - 1e5 - 1e5 / 1.06**15 + 1e5 / 3 / 1.06**25
    assert found["net_present_value"] == pytest.approx(value)
    assert round(found["net_present_value"]) == in_the_manual("Net present value")
    assert found["payback_years"] == pytest.approx(in_the_manual("Payback"))
    assert found["yearly_saving"] == pytest.approx(in_the_manual("Yearly saving"))
    assert found["capital_cost"] == in_the_manual("Capital cost")
    assert found["co2_saved_kg"] == pytest.approx(in_the_manual("CO₂ saved"))
    assert found["price_of_security"] == pytest.approx(0, abs=1e-3)
    assert saved["bill"]["total"] == pytest.approx(30 * 8760 * 0.2)

    order = ["What to build", "Saves <€>16,000 a year", "ride through", "How long", "no tax"]
    assert sorted(order, key=ran.out.index) == order
    (tmp_path / "out/report.html").unlink()
    assert cli("report", "out").code == 0
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "&lt;€&gt;70,574" in page
    assert "<€>" not in page
    assert money_of(load_plan("out")).net_present_value == pytest.approx(value)


def test_a_life_that_ends_with_the_project_is_not_bought_again(tmp_path):
    assert money(tmp_path, project_years=15, discount_rate=0).net_present_value == pytest.approx(
        15 * 16_000 - 100_000
    )


@pytest.mark.parametrize("seed", range(30))
def test_payback_is_where_a_daily_account_first_reaches_zero(seed):
    rng = np.random.default_rng(seed)
    prices, lives = rng.uniform(1e4, 1e5, 3), rng.integers(6, 60, 3) / 2
    saving = rng.uniform(0.7, 1.8) * (prices / lives).sum()
    units = [
        UnitSpec(name="unit", capacity_kw=1, capital_cost=price, lifetime_years=life)
        for price, life in zip(prices, lives, strict=True)
    ]
    years = (np.arange(25 * 365) + 0.5) / 365
    ahead = saving * years >= np.ceil(years[:, None] / lives) @ prices
    turns = [*years[1:][np.diff(ahead)], None, None]
    assert payback(running_total(saving, units, 25)) == pytest.approx(tuple(turns[:2]), abs=0.003)


@pytest.mark.parametrize(
    ("life", "years", "words"),
    [
        (15, 6, "It does not pay back in the project's 6 years."),
        (7, 25, "It pays back in 6.2 years, but a replacement puts it behind again after 7."),
        (5, 25, "It does not pay back in the project's 25 years."),
    ],
)
def test_replacements_and_the_projects_end_count_against_payback(tmp_path, life, years, words):
    """The site has no other unit to form the grid, so it must buy this one."""
    engine = EXAMPLE["units"][0] | BOUGHT | {"existing": False, "lifetime_years": life}
    grid = EXAMPLE["grid"] | {"islandings_per_year": 0}
    # It saves 16,000 a year, as the example's PV does.
    changes = {"units": [engine | {"energy_cost": 0.15}], "grid": grid, "project_years": years}
    plan = run_case(make_case(tmp_path, **EXAMPLE | changes), workers=Workers(1)).plan
    assert money_of(plan).yearly_saving == pytest.approx(16_000)
    assert words in money_card(plan).lines[0]


def test_the_parts_of_the_saving_add_up_to_it_as_they_are_shown(tmp_path):
    grid = EXAMPLE["grid"] | {"import_price": 0.200005, "demand_charge": 10.003}
    units = [EXAMPLE["units"][0], PANELS | BOUGHT | {"annual_upkeep": 1519.6}]
    case = make_case(tmp_path, **EXAMPLE | {"grid": grid, "units": units})
    plan = run_case(case, workers=Workers(1)).plan
    by_hand = {
        "energy_charges": 87_600 * 0.200005,
        "demand_charges": 12 * 10 * 10.003,
        "upkeep_and_annual_costs": -1519.6,
    }
    found = money_of(plan)
    assert {k: v for k, v in found.saving_by_part.items() if abs(v) > 1e-3} == pytest.approx(
        by_hand
    )
    table = money_section(plan).tables[1]
    *parts, total = (int(re.sub("[$,]", "", row[-1])) for row in table.rows)
    assert sum(parts) == total == round(found.yearly_saving) != sum(map(round, by_hand.values()))


def test_an_annual_cost_leaves_out_what_needs_a_capital_cost(tmp_path):
    found = money(tmp_path, units=[EXAMPLE["units"][0], PANELS | {"annual_cost": 10_000}])
    assert (found.capital_cost, found.net_present_value, found.payback_years) == (None,) * 3
    assert found.yearly_saving == pytest.approx(7520)
    assert "capital_cost for pv" in found.left_out[0]


def test_security_alone_never_pays_back_and_has_a_price(tmp_path):
    """With no unit at all, doing nothing is the bill."""
    engine = EXAMPLE["units"][0] | BOUGHT | {"existing": False, "running_cost": 1}
    found = money(tmp_path, units=[engine], grid=EXAMPLE["grid"] | {"islandings_per_year": 0})
    assert found.payback_years is None
    assert found.yearly_saving == pytest.approx(-8760 - 1520)
    assert found.price_of_security == pytest.approx(8760 + 1520 + 6000 / (1 - 1.06**-15))


def test_a_site_that_cannot_be_supplied_as_it_stands_has_no_saving(cli, tmp_path):
    engine = EXAMPLE["units"][0] | BOUGHT | {"existing": False}
    changes = {"units": [engine], "grid": {"capacity_kw": 30, "import_price": 0.2}}
    assert cli("run", write_case(tmp_path / "case", **EXAMPLE | changes), "--out", "out").code == 0
    assert money_of(load_plan("out")).yearly_saving is None
    assert "cannot supply the load" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_baselines_may_switch_machines_off(tmp_path, seed):
    case = random_case(tmp_path, seed)
    found = run_case(case, "base").plan
    flat = FlatModel(Problem.of(case), "baseline")
    assert found.baselines.cheapest.costs.total == pytest.approx(flat.solve(), rel=3e-4)
    assert found.baselines.cheapest.costs.total < found.costs.total

    flat = FlatModel(Problem.of(case), "baseline")
    for variable in (*flat.build[1:], *flat.upgrade):
        variable.fix(0)
    nothing = found.baselines.do_nothing.costs
    assert (nothing.total if nothing else np.inf) == pytest.approx(flat.solve(), rel=3e-4)


def test_doing_nothing_shaves_each_months_peak_as_brute_force_does(tmp_path):
    load_kw = np.random.default_rng(0).gamma(6, 10, 59 * 24).round(1)
    shaver = DIESEL | {"capacity_kw": 300, "running_cost": 5}
    grid = {"capacity_kw": 300, "import_price": 0.1, "demand_charge": 15}
    case = make_case(tmp_path, {"load": load_kw}, units=[shaver], grid=grid)
    found = run_case(case, "base", workers=Workers(1)).plan.baselines.do_nothing

    def least(kw):
        over_kw = (kw - kw[:, None]).clip(min=0)
        hourly = 0.1 * kw.sum() + (0.2 * over_kw + 5 * (over_kw > 0)).sum(axis=1)
        return (365 / 59 * hourly + 6 * 15 * kw).min()

    best = sum(map(least, np.split(load_kw, [31 * 24])))
    assert best - 1e-3 <= found.costs.total <= 1.001 * best


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 15])
def test_a_baseline_on_a_network_pays_for_its_own_losses(tmp_path, days):
    source = random_case(tmp_path, 3, days=days, lossless=False).source
    plain = {"grid.islandings_per_year": 0, "profiles.representative_days": 3}
    problem = Problem.of(load_case(source, plain))
    planning = Planning("baseline", 0.01, whole_year=True, with_losses=True)
    plan = planning.finished(planning.on_days(problem, Watch()), Workers(1), Watch())
    flows = check_power_flow(verify_plan(plan)).power_flow
    assert plan.problem.loss_kw.sum() == pytest.approx(flows["loss_kw"].sum(), rel=0.01)
    assert plan.problem.loss_kw.min() > 0


@pytest.mark.parametrize("days", [1, pytest.param(16, marks=pytest.mark.slow)])
def test_doing_nothing_on_a_feeder_with_no_units_buys_the_load_and_its_losses(tmp_path, days):
    line = {"from": "grid", "to": "end", "r_ohm": 0.05, "x_ohm": 0, "rating_kva": 300}
    load = {"name": "load", "bus": "end", "profile": "load", "disconnection_cost": 10}
    case = make_case(
        tmp_path,
        {"load": np.full(24 * days, 40)},
        grid={"bus": "grid", "capacity_kw": 300, "import_price": 0.2},
        network={"voltage_kv": 0.4, "lines": [line]},
        loads=[load | {"power_factor": 1}],
        units=[candidate(DIESEL, 5000, bus="end")],
    )
    found = run_case(case, workers=Workers(1))
    volts = (400 + np.sqrt(400**2 - 4 * 0.05 * 40e3)) / 2
    assert found.secure
    assert found.plan.baselines.do_nothing.costs.operation == pytest.approx(
        40 * 400 / volts * 8760 * 0.2, rel=1e-5
    )

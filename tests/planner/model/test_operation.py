"""Starts, standby sets, banks of converters, and schedules that an operator would write."""

from itertools import groupby

import numpy as np
import pytest

from planner import InputError, NoPlanError, plan_case
from planner.decomposition import templates
from planner.decomposition.master import Master
from planner.model.islanding.responding_sets import RespondingSets, forming_sets
from planner.model.settings import ModelSettings
from planner.problem.problem import Problem
from tests.making import (
    BATTERY,
    DIESEL,
    HOURS,
    LOSSLESS,
    SUN,
    make_case,
    random_case,
)
from validation import verify_plan

LIMITS = {"nadir_hz": 2, "rocof_hz_per_s": 10, "qss_hz": 0.5}
PEAKS = np.isin(HOURS, [0, 7, 9, 10, 18, 22])


def cheapest_cycle(needed, on_cost, start_cost, up_h, down_h):
    """Of every way to be on in the hours `needed`, by filling or stretching its gaps."""
    free = np.flatnonzero(~needed)
    on = np.ones((2 ** len(free), 24), dtype=bool)
    on[:, free] = np.arange(len(on))[:, None] >> np.arange(len(free)) & 1
    started, stopped = on & ~np.roll(on, 1, axis=1), ~on & np.roll(on, 1, axis=1)
    allowed = np.ones(len(on), dtype=bool)
    for later in range(1, max(up_h, down_h)):
        allowed &= ~(started & ~np.roll(on, -later, axis=1) & (later < up_h)).any(axis=1)
        allowed &= ~(stopped & np.roll(on, -later, axis=1) & (later < down_h)).any(axis=1)
    return (on_cost * on.sum(axis=1) + start_cost * started.sum(axis=1))[allowed].min()


@pytest.mark.parametrize(("start_cost", "up_h", "down_h"), [(5, 1, 1), (0, 3, 1), (1, 2, 4)])
def test_starts_cost_what_brute_force_finds(tmp_path, start_cost, up_h, down_h):
    """In a peak the first set needs the second beside it. Both burn fuel at the grid's price."""
    first = DIESEL | {"energy_cost": 0.1, "capacity_kw": 100}
    second = first | {"name": "second", "running_cost": 2, "start_cost": start_cost}
    units = [first, second | {"min_up_h": up_h, "min_down_h": down_h}]
    load_kw = 50 + 100.0 * PEAKS
    plan = plan_case(make_case(tmp_path, {"load": load_kw}, units=units, limits=LIMITS), gap=0)
    daily = 0.1 * load_kw.sum() + cheapest_cycle(PEAKS, 2, start_cost, up_h, down_h)
    assert plan.costs.total == pytest.approx(365 * daily)


@pytest.mark.parametrize("method", ["certified", "exact", "base"])
def test_a_standby_set_never_runs_but_serves_the_island(tmp_path, method):
    battery = BATTERY | {"capacity_kw": 150, "storage_kwh": 60, "damping": 100}
    standby = DIESEL | {"standby": True, "energy_cost": 0.01, "min_output_kw": 50}
    alone, backed = (
        plan_case(make_case(tmp_path / str(n), units=units, limits=LIMITS), method)
        for n, units in enumerate([[battery], [battery, standby]])
    )
    assert not backed.operation.output_kw[1].any()
    assert not backed.operation.responding[1].any()
    assert backed.costs.islanding == 0 < alone.costs.islanding


def test_a_standby_set_cannot_form_the_grid_and_only_machines_start(tmp_path):
    with pytest.raises(NoPlanError, match="A standby set starts too late"):
        plan_case(make_case(tmp_path, units=[DIESEL | {"standby": True}]))
    with pytest.raises(InputError, match="start_cost: is for machines only"):
        make_case(tmp_path, units=[BATTERY | {"start_cost": 1}])


def test_a_battery_that_forms_the_grid_keeps_some_charge(tmp_path):
    price = np.where((HOURS < 6) | (HOURS > 22), 0.1, 0.2)
    grid = {"capacity_kw": 300, "import_price": "price", "islandings_per_year": 0}
    wind = {"name": "wind", "capacity_kw": 30, "existing": True, "availability": "late"}
    units = [BATTERY | {"storage_kwh": 450, "damping": 400, "capacity_kw": 200}, wind]
    series = {"load": np.full(24, 30.0), "price": price, "late": 1.0 * np.isin(HOURS, [23, 0])}
    plan = plan_case(make_case(tmp_path, series, units=units, grid=grid, limits=LIMITS))
    assert plan.operation.level_kwh[0].min() == pytest.approx(9)


def test_a_bank_costs_the_least_of_each_size_as_one_unit(tmp_path):
    def plan(name, **battery):
        units = [DIESEL | {"running_cost": 4}, BATTERY | {"existing": False} | battery]
        return plan_case(make_case(tmp_path / name, units=units, limits=LIMITS), gap=0)

    def size(count):
        return {"capacity_kw": 40 * count, "storage_kwh": 60 * count, "annual_cost": 6e3 * count}

    singly = [plan(str(count), **size(count)).costs.total for count in range(1, 9)]
    bank = plan("bank", **size(1), max_count=40)
    assert bank.costs.total == pytest.approx(min(singly))
    assert bank.built == [f"battery-{n}" for n in range(1, int(np.argmin(singly)) + 2)]
    assert 1 < len(bank.built) < 8
    hours = bank.dispatch()
    for ending in ("kw", "level_kwh", "responding"):
        assert (hours[f"battery-1_{ending}"] == hours[f"battery-2_{ending}"]).all()
    assert verify_plan(bank).secure


@pytest.mark.slow
@pytest.mark.parametrize("settings", [(LOSSLESS,), ()], ids=["lossless", "on the network"])
def test_no_machine_idles_beside_a_loaded_one(planned, settings):
    plan = planned("cigre18", "certified", *settings)
    machines = plan.problem.machines & plan.design.built
    output_kw, on = plan.operation.output_kw[machines], plan.operation.responding[machines]
    assert not (on & (output_kw < 1) & (output_kw.max(axis=0) > 10)).any()


def test_an_idle_machine_is_off_in_just_the_hours_that_do_not_need_it(tmp_path):
    """One set can lose 52 kW, so the second is needed only around noon."""
    units, load_kw = [DIESEL, DIESEL | {"name": "second"}], 30 + 60 * SUN
    plan = plan_case(make_case(tmp_path, {"load": load_kw}, units=units, limits=LIMITS))
    assert plan.operation.responding.sum(axis=0).tolist() == (1 + (load_kw > 52)).tolist()


def test_like_sets_do_not_take_turns_for_nothing(tmp_path):
    units = [DIESEL | {"name": name, "running_cost": 3, "energy_cost": 0.05} for name in "abc"]
    plan = plan_case(make_case(tmp_path, {"load": 60 + 60 * SUN}, units=units, limits=LIMITS))
    assert [len(list(groupby(on))) for on in plan.operation.responding] == [1, 1, 1]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_day_that_fills_another_days_template_gets_the_model_it_would_have_written(
    tmp_path, seed
):
    problem = Problem.of(random_case(tmp_path, seed, days=2))
    settings = ModelSettings(np.ones(len(problem.assets), dtype=bool), smooth=True)
    sets = RespondingSets.of(problem.case, forming_sets(problem.case))

    def model(day):
        lp = Master(problem.on_days([day]), settings, sets).solver.highs.getLp()
        matrix = lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_
        sides = lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_
        return [list(each) for each in (*matrix, *sides, [lp.offset_])]

    first, filled = model(0), model(1)
    templates._TEMPLATES.clear()
    assert first != filled == model(1)

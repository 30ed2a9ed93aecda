"""Planning with fast load shedding, against brute force in python-control."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq

from dynamics import FullModel
from planner import InputError, load_plan, plan_case, save_plan
from tests.making import CASES, DIESEL, HOURS, make_case
from validation import verify_plan

DELAY_S, WINDOW_S, STEP_S = 0.2, 0.3, 0.005
LIMITS = {"nadir_hz": 1.4, "rocof_hz_per_s": 3.5, "qss_hz": 0.4, "rocof_window_s": WINDOW_S}
COSTS = {"vital": 100, "pumps": 40, "fans": 300}


def shedding_case(folder, series, *, load=None, **tables):
    loads = [
        {"name": name, "profile": name, "disconnection_cost": cost, "sheddable": name != "vital"}
        | ((load or {}) if name == "pumps" else {})
        for name, cost in COSTS.items()
    ]
    tables = {"protection": {"shed_delay_s": DELAY_S}, "limits": LIMITS} | tables
    grid = {"capacity_kw": 300, "import_price": 0.1, "islandings_per_year": 4}
    return make_case(folder, series, loads=loads, grid=grid, **tables)


def test_the_optimum_is_that_of_trying_every_arming(tmp_path):
    series = {"vital": np.full(24, 60.0), "pumps": 10 + 4.0 * HOURS, "fans": 35 - 1.0 * HOURS}
    case = shedding_case(tmp_path, series)
    time_s, late, window = (
        np.arange(0, 16, STEP_S),
        round(DELAY_S / STEP_S),
        round(WINDOW_S / STEP_S),
    )
    per_kw = FullModel([case.assets[0].unit], 50).step_response(1, time_s).deviation_hz

    def excess(lost_kw, shed_kw, load_kw):
        fall_hz = lost_kw * per_kw - shed_kw * np.append(np.zeros(late), per_kw[:-late])
        rocof = np.abs(fall_hz[window:] - fall_hz[:-window]).max() / WINDOW_S
        valve_kw = load_kw - lost_kw + 200 / 0.04 * fall_hz / 50
        shares = np.abs(fall_hz).max() / 1.4, rocof / 3.5, abs(fall_hz[-1]) / 0.4
        return max(*shares, valve_kw.max() / 200, 1 - valve_kw.min() / 200) - 1

    total = 0.0
    for hour in HOURS:
        kw, costs = {name: values[hour] for name, values in series.items()}, []
        load_kw = sum(kw.values())
        for armed in product([0, 1], repeat=2):
            shed_kw = armed[0] * kw["pumps"] + armed[1] * kw["fans"]
            secure = [x for x in np.linspace(0, load_kw, 60) if excess(x, shed_kw, load_kw) <= 0]
            if secure:
                most_kw = secure[-1]
                if most_kw < load_kw:
                    most_kw = brentq(excess, most_kw, load_kw, (shed_kw, load_kw))
                at_risk = armed[0] * 40 * kw["pumps"] + armed[1] * 300 * kw["fans"]
                costs.append(365 * (0.3 * load_kw - 0.2 * most_kw) + 4 / 24 * at_risk)
        total += min(costs)
    plan = plan_case(case, gap=1e-6)
    assert plan.costs.total == pytest.approx(total, rel=3e-4)
    assert len(np.unique(plan.operation.armed, axis=1).T) > 1
    assert verify_plan(plan).secure


@pytest.mark.slow
def test_small_shed_costs_its_regression_value_and_opens_again(planned, tmp_path):
    plan = planned(CASES / "small-shed", "certified")
    assert plan.costs.total == pytest.approx(176_496.74, rel=5e-4)
    assert verify_plan(plan).secure
    save_plan(plan, tmp_path)
    again = load_plan(tmp_path)
    assert (again.status, again.costs.total) == (plan.status, pytest.approx(plan.costs.total))
    assert (again.operation.armed == plan.operation.armed).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"load": {"flexible_share": 0.3}},
        {"network": {"voltage_kv": 0.4}},
        {"protection": {"shed_delay_s": 0}},
    ],
    ids=str,
)
def test_armed_loads_pass_with_a_shift_a_network_or_no_delay(tmp_path, tables):
    series = {"vital": np.full(24, 60.0), "pumps": 20 + 1.0 * HOURS, "fans": np.full(24, 15.0)}
    plan = plan_case(shedding_case(tmp_path, series, units=[DIESEL], **tables), gap=1e-3)
    assert plan.operation.armed.any()
    assert verify_plan(plan).secure


def test_a_sheddable_load_needs_the_delay(tmp_path):
    with pytest.raises(InputError, match=r"loads.pumps.sheddable: .*Add \[protection\]"):
        shedding_case(tmp_path, dict.fromkeys(COSTS, HOURS), protection=None)

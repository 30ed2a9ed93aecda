"""What "no plan" asks for is enough, and nothing less is."""

import re

import numpy as np
import pytest

from planner import NoPlanError, load_case, plan_case
from tests.making import BATTERY, DIESEL, HOURS, PV, SUN, candidate, make_case, write_case
from validation import verify_plan

LOOSE = {"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 5}
LOAD = {"name": "load", "profile": "load", "disconnection_cost": 10, "power_factor": 1}
EVENING = np.where((HOURS >= 16) & (HOURS < 22), 100, 20)


def why(case, method):
    with pytest.raises(NoPlanError) as refusal:
        plan_case(case, method)
    return str(refusal.value)


def feeder_case(folder, series, unit, *, grid_kw, load_bus, rating_kva, r_ohm=0.001):
    line = {"from": "pcc", "to": "far", "r_ohm": r_ohm, "x_ohm": 0, "rating_kva": rating_kva}
    return make_case(
        folder,
        {"load": series},
        limits=LOOSE,
        grid={"bus": "pcc", "capacity_kw": grid_kw, "import_price": 0.1},
        network={"voltage_kv": 0.4, "lossless": True, "lines": [line]},
        loads=[LOAD | {"bus": load_bus}],
        units=[unit | {"bus": "far"}],
    )


@pytest.mark.parametrize("method", ["base", "exact", "certified"])
def test_a_line_that_holds_a_unit_back_is_named(tmp_path, method):
    sizes = {"grid_kw": 30, "load_bus": "pcc", "rating_kva": 50}
    text = why(feeder_case(tmp_path, EVENING, DIESEL, **sizes), method)
    assert "hour 16: short by 20.00 kW; line pcc-far is at its rating of 50 kVA" in text
    assert "holds back diesel" in text
    assert "can give no more" not in text


def test_a_voltage_that_holds_a_unit_back_is_named(tmp_path):
    # 2 · 0.336 Ω · 50 kW / (0.4 kV)² = 1.1² − 1
    sizes = {"grid_kw": 30, "load_bus": "pcc", "rating_kva": 500, "r_ohm": 0.336}
    text = why(feeder_case(tmp_path, EVENING, DIESEL, **sizes), "base")
    assert "short by 20.00 kW; bus far is at max_voltage_pu = 1.1" in text


@pytest.mark.parametrize("method", ["base", "certified"])
def test_a_battery_is_spread_over_the_hours_that_are_short(tmp_path, method):
    def case(grid_kw):
        grid = {"capacity_kw": grid_kw, "import_price": 0.1}
        return make_case(tmp_path, {"load": EVENING}, limits=LOOSE, grid=grid, units=[BATTERY])

    short_kw = float(re.search(r"short by (\S+) kW", why(case(50), method))[1])
    if method == "base":  # 180 kWh over six hours leave 20 kW of 100 − 50
        assert short_kw == 20
        assert plan_case(case(50 + short_kw), method).status == "optimal"
    assert "short by" in why(case(50 + 0.98 * short_kw), method)


def test_an_overload_is_the_least_that_a_battery_leaves(tmp_path):
    def case(rating_kva):
        sizes = {"grid_kw": 300, "load_bus": "far", "rating_kva": rating_kva}
        return feeder_case(tmp_path, EVENING, BATTERY, **sizes)

    text = why(case(50), "base")
    assert "line pcc-far is 20 kVA over its rating (the worst of 6 hours)" in text
    assert "short by" not in text
    assert plan_case(case(70), "base").status == "optimal"


def test_each_remedy_that_is_named_gives_a_plan(tmp_path):
    battery = {"name": "battery", "capacity_kw": 150, "existing": True, "preset": "forming-battery"}
    limits = {"nadir_hz": 1.5, "rocof_hz_per_s": 2, "qss_hz": 0.8}
    folder = write_case(tmp_path, {"load": np.full(24, 80.0)}, limits=limits, units=[battery])
    text = why(load_case(folder), "certified")
    assert re.search(r"hour \d+: short by .* limits.rocof_hz_per_s = 2 allows", text)
    remedies = re.findall(r"--set (\S+)", text)
    keys = {remedy.split("=")[0] for remedy in remedies}
    assert keys == {"units.battery.droop", "limits.rocof_window_s", "limits.rocof_hz_per_s"}
    for remedy in remedies:
        assert verify_plan(plan_case(load_case(folder, [remedy]))).secure


def test_no_smaller_fleet_is_tried_once_the_largest_has_failed(tmp_path):
    units = [candidate(BATTERY, 1e4, max_count=6, damping=1), candidate(PV, 1e4, max_count=6)]
    case, said = make_case(tmp_path, {"load": 400 + 0 * SUN, "sun": SUN}, units=units), []
    with pytest.raises(NoPlanError, match="hour"):
        plan_case(case, progress=said.append)
    assert sum("Choosing the fleet" in line for line in said) < 6

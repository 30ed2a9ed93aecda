"""A failing verdict counts its causes. Each hour here is made to fail in one known way."""

import json

import numpy as np
import pandas as pd
import pytest

from dynamics.events.verdict import Reason
from dynamics.response import Ending
from tests.making import BATTERY, DIESEL, GENSET, PV, make_case
from tests.validation.verify.test_network_verdict import LIMITS, feeder, load, verified
from validation import verify_unit_loss
from validation.report.run.charts.security import metric_charts
from validation.report.run.charts.worst_hour import worst_hour_charts
from validation.verify.causes import _key_of, causes_of

WIDE = {"nadir_hz": 9, "rocof_hz_per_s": 90, "qss_hz": 9}


def one_bus(folder, units, limits=None, **tables):
    tables = {"loads": [], "profiles": None, "limits": WIDE | (limits or {})} | tables
    return make_case(folder / "case", {}, units=units, **tables)


def rows_by_cause(found):
    return {each.key: sorted(each.rows) for each in causes_of(found)}


@pytest.mark.parametrize(
    ("key", "unit", "limits", "grid_kw", "columns"),
    [
        ("qss", DIESEL, {"qss_hz": 0.2, "nadir_hz": 0.2}, 30, {"diesel_kw": 50}),
        ("nadir", DIESEL, {"nadir_hz": 0.2}, 30, {"diesel_kw": 50}),
        ("rocof", DIESEL, {"rocof_hz_per_s": 0.5}, 30, {"diesel_kw": 50}),
        ("collapse", DIESEL, {}, 200, {"diesel_kw": 150}),
        ("no_room", DIESEL, {"qss_hz": 1}, 30, {"diesel_kw": 180}),
        ("no_grid_former", DIESEL, {}, 30, {"diesel_kw": 0, "diesel_responding": 0}),
        ("broken_rule", DIESEL, {}, 30, {"diesel_kw": 250}),
        ("stall", GENSET, {}, 0, {"genset_kw": 200}),
        ("unstable", GENSET | {"dead_time_s": 0.5}, {}, 20, {"genset_kw": 80}),
        ("overload", GENSET | {"overload": 1.1}, {}, 15, {"genset_kw": 195}),
        (
            "relay",
            DIESEL | {"trips": [{"below_hz": 49.9, "seconds": 0}]},
            {},
            30,
            {"diesel_kw": 50},
        ),
        ("battery_energy", BATTERY, {}, 60, {"battery_kw": 0, "battery_level_kwh": 10}),
    ],
)
def test_each_way_of_failing_has_its_cause(tmp_path, key, unit, limits, grid_kw, columns):
    found = verified(tmp_path, one_bus(tmp_path, [unit], limits), grid_kw=[grid_kw], **columns)
    assert rows_by_cause(found) == {key: [0]}, found.reason(0)


def test_every_limit_and_ending_has_a_remedy(tmp_path):
    found = verified(tmp_path, one_bus(tmp_path, [DIESEL]), grid_kw=[1], diesel_kw=50)
    no_fault = {Ending.SETTLED, Ending.HUNTING, Ending.UNSETTLED}
    names = [each.name for each in found.schedule.limits]
    names += [each.name.lower() for each in Ending if each not in no_fault]
    assert [name for name in names if _key_of(Reason("it fails", name)) == "other"] == []


def test_a_lone_former_is_counted_in_the_terminal_the_page_and_the_file(cli, tmp_path):
    units = [DIESEL, BATTERY | {"name": "<store>"}, PV | {"availability": 1, "control": "none"}]
    units[2] = {k: v for k, v in units[2].items() if k not in ("droop", "time_constant_s")}
    one_bus(tmp_path, units, {"qss_hz": 0.5}, grid=None)
    diesel_kw = [0, 0, 0, 150, 50, 10]
    hours = {"diesel_kw": diesel_kw, "diesel_responding": np.sign(diesel_kw)}
    pd.DataFrame(hours | {"<store>_kw": 5, "pv_kw": 5}).to_csv(tmp_path / "hours.csv", index=False)
    ran = cli("verify", "case", "--dispatch", "hours.csv", "--event", "trip", "--out", "out")
    saved = json.loads((tmp_path / "out/verification.json").read_bytes())
    counts = [(each["cause"], each["hours"]) for each in saved["causes"]]
    assert counts == [("sole_grid_former", 3), ("collapse", 1), ("qss", 1)]
    assert saved["secure_hours"] == 1
    assert saved["binding_limit"].startswith("The island is lost in 4 hours. In the rest: qss")
    assert "In 3 of these hours: one unit alone forms the grid" in ran.out
    assert "Why hours fail, and what to do" in ran.out
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Units lost: &lt;store&gt;" in page
    assert all(each["remedy"][:30].replace("'", "&#39;") in page for each in saved["causes"])


def test_a_secure_verdict_and_one_not_proven_have_no_causes(tmp_path):
    for grid_kw, capacity_kw in ((10, 300), (0, 0)):
        grid = {"capacity_kw": capacity_kw, "import_price": 0.1}
        case = one_bus(tmp_path, [DIESEL], grid=grid)
        found = verified(tmp_path, case, grid_kw=[grid_kw], diesel_kw=50)
        assert (found.secure, causes_of(found)) == (bool(capacity_kw), [])


def test_causes_on_a_network_for_both_events(tmp_path):
    tables = {"limits": LIMITS | {"voltage_dip_pu": 0.03}, "network": {"voltage_kv": 0.4}}
    case = feeder(tmp_path, loads=[load("pump", "grid", power_factor=0.8)], **tables)
    hours = {"grid_kw": [10, 10, 70, 100], "diesel_kw": [90, 90, 30, 0], "pump_kw": 100}
    found = verified(
        tmp_path, case, **hours, diesel_kvar=[75, 0, 75, 0], diesel_responding=[1, 1, 1, 0]
    )
    assert rows_by_cause(found) == {"voltage": [1], "qss": [2], "no_grid_former": [3]}
    on_trip = rows_by_cause(verify_unit_loss(found))
    assert on_trip == {"sole_grid_former": [0], "islanding_fails": [1, 2, 3]}


@pytest.mark.parametrize("unit", [DIESEL, GENSET, BATTERY], ids=lambda unit: unit["name"])
def test_a_collapse_is_drawn_with_no_blank_chart_and_no_model_that_settles(tmp_path, unit):
    columns = {"grid_kw": [10, 250], f"{unit['name']}_kw": 60}
    found = verified(tmp_path, one_bus(tmp_path, [unit]), **columns)
    *curves, shortfall = worst_hour_charts(found)
    assert f"add 250.0 kW, and can add only {unit['capacity_kw'] - 60:.1f} kW" in shortfall.caption
    # With no machine there is no inertia, and the frequency is gone at once.
    assert len(curves) == 2 * (unit is not BATTERY)
    for made in curves:
        assert np.isfinite(made.axes.lines[0].get_ydata()).sum() > 20
    if curves:
        drawn = curves[0].axes.get_legend_handles_labels()[1]
        assert [name for name in drawn if " limit" not in name] == ["limited", "island lost"]
    assert {len(line.get_ydata()) for line in metric_charts(found)[0].axes.lines[:-1]} == {1}


def test_a_load_that_the_network_cannot_carry_before_or_after_the_event(tmp_path):
    line = {"from": "grid", "to": "end", "r_ohm": 0.01, "x_ohm": 0.01, "rating_kva": 1e5}
    case = feeder(
        tmp_path,
        grid={"bus": "grid", "capacity_kw": 1e5, "import_price": 0.1},
        network={"voltage_kv": 0.4, "min_voltage_pu": 0.5, "lines": [line]},
        loads=[load("pump", power_factor=0.3, peak_kw=9000)],
        units=[BATTERY | {"bus": "grid", "capacity_kw": 20}],
    )
    found = verified(tmp_path, case, grid_kw=[100, 9000], battery_kw=0, pump_kw=[100, 9000])
    assert rows_by_cause(found) == {"current_limit": [0], "power_flow": [1]}


def test_too_much_shedding_and_too_short_an_outage(tmp_path):
    pump = {"name": "pump", "profile": "load", "disconnection_cost": 5, "sheddable": True}
    tables = {"loads": [pump], "protection": {"shed_delay_s": 0.2}}
    case = make_case(tmp_path / "shed", {"load": [100] * 24}, **tables)
    found = verified(tmp_path, case, grid_kw=[10], diesel_kw=90, pump_armed=1)
    assert rows_by_cause(found) == {"too_much_shed": [0]}

    tables = {"units": [BATTERY], "outage": {"hours": 12}, "limits": WIDE}
    case = make_case(tmp_path / "outage", {"load": [30] * 24}, **tables)
    found = verified(tmp_path, case, grid_kw=[30] * 24, battery_kw=0, battery_level_kwh=150)
    assert rows_by_cause(found) == {"short_outage": list(range(24))}

"""Verdicts with gensets, overload and relays, and on the loss of a unit."""

import json

import numpy as np
import pandas as pd
import pytest

from dynamics import limited_metrics
from dynamics.simulation import simulate_limited
from planner import load_case
from tests.making import BATTERY, GENSET, make_case, write_case
from validation import simulate_event, verify_dispatch, verify_unit_loss

WIDE = {"nadir_hz": 5, "rocof_hz_per_s": 30, "qss_hz": 2}
BIG = GENSET | {"capacity_kw": 500}


def schedule_case(folder, units, columns, **tables):
    tables = {"grid": None, "loads": None, "limits": WIDE, "frequency_hz": 60} | tables
    write_case(folder, {}, units=units, **tables)
    pd.DataFrame(columns).to_csv(folder / "schedule.csv", index=False)
    return load_case(folder), folder / "schedule.csv"


def one_hour(folder, unit, **tables):
    return verify_dispatch(
        *schedule_case(folder, [unit], {"grid_kw": [100], "genset_kw": [200]}, **tables)
    )


@pytest.mark.parametrize(("droop", "nadir_hz"), [(0.05, 1.806), (0, 1.269)])
def test_a_genset_is_verified_and_simulated_at_its_own_output(tmp_path, droop, nadir_hz):
    found = one_hour(tmp_path, BIG | {"droop": droop})
    assert found.secure
    assert found.models["limited"].metrics[0, 0] == pytest.approx(nadir_hz, rel=3e-3)
    assert ("analytical" in found.models) == bool(droop)
    assert any("isochronous" in note for note in found.notes) != bool(droop)
    case = found.schedule.case
    event = simulate_event(case, ["genset"], 100, output_kw={"genset": 200})
    for model in ("simulated", "limited"):
        assert event[model]["nadir_hz"] == pytest.approx(found.models[model].metrics[0, 0], 1e-3)
    loaded = simulate_event(case, ["genset"], 100)["simulated"]["nadir_hz"]
    assert loaded > 1.03 * event["simulated"]["nadir_hz"]


@pytest.mark.parametrize(
    ("trip", "trips"),
    [
        ({"below_hz": 58.5, "seconds": 0.16}, True),
        ({"below_hz": 58.5, "seconds": 2}, False),
        ({"below_hz": 58.1, "seconds": 0}, False),
        ({"below_hz": 59.5, "seconds": 1000}, True),
        ({"rocof_hz_per_s": 7, "seconds": 0}, True),
        ({"rocof_hz_per_s": 8, "seconds": 0}, False),
    ],
    ids=str,
)
def test_a_trip_fails_the_hour_and_is_named(tmp_path, trip, trips):
    """The set dips to 58.19 Hz at 7.69 Hz/s, and settles at 59.38 Hz."""
    found = one_hour(tmp_path, BIG | {"trips": [trip]})
    assert found.secure != trips
    assert ("genset trips at" in found.reason(0)) == trips
    if trips:
        case, secure_kw = found.schedule.case, found.secure_exchange_kw[0]
        for lost_kw, secure in ((secure_kw, True), (1.02 * secure_kw, False)):
            event = simulate_event(case, ["genset"], lost_kw, output_kw={"genset": 200})
            assert event["limited"]["secure"] == secure


def test_voltage_settings_need_the_network_and_the_verdict_says_so(tmp_path, cli):
    unit = BIG | {"trips": [{"below_pu": 0.99, "seconds": 0.01}]}
    one_hour(tmp_path / "a", unit)
    ran = cli("verify", "a", "--dispatch", "a/schedule.csv", "--out", "out")
    assert ran.code == 0
    assert "voltage settings were not checked for genset" in ran.out.splitlines()[-1]
    load = {"name": "load", "profile": "load", "peak_kw": 300, "disconnection_cost": 1}
    case = make_case(tmp_path, units=[unit], loads=[load], network={"voltage_kv": 0.4}, limits=WIDE)
    reason = simulate_event(case, ["genset"], 100, output_kw={"genset": 200})["phasor"]["reason"]
    assert "on its setting below 0.99 p.u." in reason


def test_an_unstable_set_is_called_unstable_in_every_model_that_can_tell(tmp_path):
    found = one_hour(tmp_path, BIG | {"dead_time_s": 0.5})
    assert found.reason(0).startswith("unstable")
    assert found.models["simulated"].reasons[0].startswith("unstable")
    assert simulate_event(found.schedule.case, ["genset"], 0)["simulated"]["secure"] is False


@pytest.mark.parametrize(
    ("lost_kw", "seconds", "words"), [(60, 10, ""), (60, 0.05, "for 0."), (105, 10, "for good")]
)
def test_overload_may_not_last(tmp_path, lost_kw, seconds, words):
    unit = BIG | {"overload": 1.2, "overload_s": seconds, "droop": 0}
    columns = {"grid_kw": [lost_kw], "genset_kw": [400 if words == "for good" else 435]}
    reason = verify_dispatch(*schedule_case(tmp_path, [unit], columns)).reason(0)
    assert f"genset is overloaded {words}" in reason if words else not reason


def three_sets(folder, columns, **tables):
    units = [BIG | {"name": "a"}, BIG | {"name": "b"}, GENSET | {"name": "c"}]
    if "network" in tables:
        units = [unit | {"bus": bus} for unit, bus in zip(units, "xyy", strict=True)]
    return schedule_case(folder, units, columns, **tables)


def test_each_running_unit_is_lost_in_turn_and_the_worst_is_named(tmp_path, cli):
    columns = {"a_kw": [200, 300, 90], "b_kw": [100, 400, 0], "c_kw": [20, 0, 0]}
    case, _ = three_sets(tmp_path / "site", columns)
    ran = cli("verify", "site", "--dispatch", "site/schedule.csv", "--event", "trip", "--out", "o")
    assert ran.code == 1, ran.err
    hours = pd.read_csv(tmp_path / "o/verification.csv").query("model == 'limited'")
    assert hours["secure"].tolist() == [1, 0, 0]
    assert hours["lost_unit"].tolist() == ["a", "b", "a"]
    assert "with b lost, collapse" in hours["reason"].iloc[1]
    assert "does not form the grid" in hours["reason"].iloc[2]
    rest = [asset.unit for asset in case.assets[1:]]
    alone = limited_metrics(rest, 200, 60, headroom_kw=[400, 180], footroom_kw=[100, 20])
    assert hours["nadir_hz"].iloc[0] == pytest.approx(alone.nadir_hz, rel=1e-4)
    saved = json.loads((tmp_path / "o/verification.json").read_text())
    assert (cli("report", "o").code, cli("verify", "o").code) == (0, 1)
    assert json.loads((tmp_path / "o/verification.json").read_text())["verdict"] == saved["verdict"]


def test_a_loss_starts_from_where_the_islanding_settled(tmp_path):
    droop = BATTERY | {"capacity_kw": 200, "storage_kwh": 2000, "max_count": 2, "existing": False}
    units = [droop | {"annual_cost": 1, "trips": [{"below_hz": 59, "seconds": 0}]}]
    columns = {"grid_kw": [80, 240], "battery-1_kw": [10, 10], "battery-2_kw": [10, 10]}
    found = verify_unit_loss(verify_dispatch(*schedule_case(tmp_path, units, columns)))
    # Each copy settles at 50 kW, which the other then takes with its damping of 40.
    assert found.lost_kw[0] == pytest.approx(50, rel=1e-4)
    assert found.models["limited"].metrics[0, 2] == pytest.approx(60 * 50 / 200 / 40, rel=1e-3)
    assert found.failing.tolist() == [False, True]
    assert "battery-1 trips" not in found.reason(1) or found.lost_units[1] != "battery-1"
    assert "restore the frequency" in found.schedule.unchecked[-1]


@pytest.mark.parametrize("import_kw", [None, 60])
def test_on_short_lines_a_loss_is_as_on_one_frequency(tmp_path, import_kw):
    columns = {"a_kw": [200], "b_kw": [100], "c_kw": [20]}
    columns |= {"grid_kw": [import_kw]} if import_kw else {}
    line = {"from": "x", "to": "y", "r_ohm": 1e-5, "x_ohm": 1e-4, "rating_kva": 2000}
    load = {
        "name": "load",
        "bus": "y",
        "profile": "load",
        "power_factor": 1,
        "disconnection_cost": 1,
    }
    tables = {"network": {"voltage_kv": 0.4, "lines": [line]}, "loads": [load]}
    if import_kw:
        tables["grid"] = {"bus": "x", "capacity_kw": 100, "import_price": 0.1}
    write_case(tmp_path / "net", {"load": np.full(24, 320.0 + (import_kw or 0))})
    files = three_sets(tmp_path / "net", columns, profiles={"file": "profiles.csv"}, **tables)
    found = verify_unit_loss(verify_dispatch(*files, off_grid=True))
    plain = verify_unit_loss(verify_dispatch(*three_sets(tmp_path, columns), off_grid=True))
    assert (found.verdict_model, found.secure, found.lost_units) == ("phasor", True, ["a"])
    assert found.models["phasor"].metrics == pytest.approx(
        plain.models["limited"].metrics, rel=0.02
    )


@pytest.mark.parametrize("network", [None, {"voltage_kv": 0.4}], ids=["limited", "phasor"])
@pytest.mark.parametrize(
    ("changes", "output_kw", "battery_kw", "stalls"),
    [
        ({}, 200, None, True),
        ({}, 199, None, False),
        ({"overload": 1.1}, 200, None, False),
        ({}, 200, 20, False),
        ({}, 200, 100, True),
    ],
    ids=str,
)
def test_a_genset_at_full_throttle_needs_some_headroom_beside_it(
    tmp_path, network, changes, output_kw, battery_kw, stalls
):
    """Nothing is lost. The hour must fail if losing a further 20 W would stall the set."""
    units, columns = [GENSET | changes], {"grid_kw": [0], "genset_kw": [output_kw]}
    if battery_kw:
        units.append(BATTERY | {"control": "droop", "droop": 0.02, "time_constant_s": 0.1})
        del units[1]["inertia_s"], units[1]["damping"]
        columns["battery_kw"] = [battery_kw]
    load = {"name": "load", "profile": "none", "disconnection_cost": 1, "power_factor": 1}
    tables = {"network": network, "loads": [load], "grid": {"capacity_kw": 9, "import_price": 1}}
    tables |= {"limits": WIDE, "units": units}
    case = make_case(tmp_path, {"none": np.full(24, output_kw + (battery_kw or 0))}, **tables)
    pd.DataFrame(columns).to_csv(tmp_path / "hour.csv", index=False)
    found = verify_dispatch(case, tmp_path / "hour.csv")
    assert found.secure != stalls
    # A rounding error may tip the simulation itself over the edge.
    assert ("would stall genset" in found.reason(0) or "collapse" in found.reason(0)) == stalls

    rooms_kw = found.schedule.headroom_kw, found.schedule.footroom_kw
    nudged = simulate_limited(found.schedule.fleets, np.array([0.02]), *rooms_kw, 50, 0.1)
    assert np.isnan(nudged.metrics).all() == stalls

"""On a network the `phasor` model gives the verdict, for plans and for other tools' schedules."""

import json

import numpy as np
import pandas as pd
import pytest

from dynamics import simulation
from planner import InputError, load_case
from tests.dynamics.gensets import scaled
from tests.making import BATTERY, DIESEL, SMALL_FEEDER, make_case
from validation import save_results, verify_dispatch, verify_folder, verify_plan
from validation.verify.sentences import binding_limit, caveats, headline

#: The diesel's droop and damping give 104 kW for each Hz, so it can lose 52 kW.
LIMITS = {"nadir_hz": 5, "rocof_hz_per_s": 50, "qss_hz": 0.5}
R_OHM = 0.1


def load(name, bus="end", **changes):
    return {"name": name, "bus": bus, "profile": "flat", "disconnection_cost": 1} | changes


def feeder(folder, **tables):
    """The diesel at the grid bus, and a load of 100 kW at the end of a resistive line."""
    line = {"from": "grid", "to": "end", "r_ohm": R_OHM, "x_ohm": 0, "rating_kva": 500}
    case = {
        "limits": LIMITS,
        "grid": {"bus": "grid", "capacity_kw": 300, "import_price": 0.1},
        "network": {"voltage_kv": 0.4, "min_voltage_pu": 0.8, "lines": [line]},
        "loads": [load("pump", power_factor=1)],
        "units": [DIESEL | {"bus": "grid"}],
    }
    return make_case(folder / "case", {"flat": np.full(24, 100.0)}, **case | tables)


def sent_kw(load_kw):
    """What enters the line at 400 V, from the quadratic for the voltage at its end."""
    volts = 200 + np.sqrt(200**2 - R_OHM * 1000 * np.asarray(load_kw))
    return load_kw * 400 / volts


def verified(folder, case=None, **columns):
    pd.DataFrame(columns).to_csv(folder / "schedule.csv", index=False)
    return verify_dispatch(case or feeder(folder), folder / "schedule.csv")


def test_the_losses_fail_an_hour_that_one_frequency_passes(tmp_path):
    found = verified(tmp_path, grid_kw=[40, 50], diesel_kw=[60, 50], pump_kw=100)
    lost_kw = sent_kw(100) - np.array([60, 50])
    assert not found.models["limited"].failing.any()
    assert found.failing.tolist() == [False, True]
    assert found.reason(1).startswith("qss 0.55")
    table = found.table().query("model == 'phasor'")
    assert table["lost_kw"].tolist() == pytest.approx(lost_kw)
    assert table["qss_hz"].tolist() == pytest.approx(lost_kw / 104, rel=0.01)
    assert found.usage[:, 2] == pytest.approx(lost_kw / 52, rel=0.01)
    assert table["secure"].tolist() == [1, 0]
    assert (table["min_voltage_pu"] < 100 / sent_kw(100)).all()
    assert (table["max_voltage_pu"] > 0.98).all()
    assert headline(found).startswith("Not secure: 1 of 2 hours fail (1 are secure).")


def test_a_lossless_network_is_judged_on_frequency_alone_and_says_so(tmp_path):
    case = load_case(feeder(tmp_path).source, ["network.lossless=true"])
    found = verified(tmp_path, case, grid_kw=[50], diesel_kw=50)
    assert (found.secure, found.verdict_model, found.phasor) == (True, "limited", None)
    assert headline(found).endswith("on frequency alone and without losses.")


def test_one_frequency_no_longer_decides(tmp_path):
    """The losses take 7 kW from an export of 55 kW."""
    found = verified(tmp_path, grid_kw=[-55], diesel_kw=155, pump_kw=100)
    assert found.models["limited"].failing.all()
    assert found.secure


def test_a_dip_fails_until_the_unit_supplies_the_reactive_power(tmp_path):
    tables = {"limits": LIMITS | {"voltage_dip_pu": 0.03}, "network": {"voltage_kv": 0.4}}
    case = feeder(tmp_path, loads=[load("pump", "grid", power_factor=0.8)], **tables)
    found = verified(tmp_path, case, grid_kw=10, diesel_kw=90, diesel_kvar=[75, 0], pump_kw=100)
    assert found.phasor.lost_kva == pytest.approx([10, 10 + 75j])
    assert found.failing.tolist() == [False, True]
    assert "the voltage of bus grid" in found.reason(1)
    assert binding_limit(found).startswith("voltage ≥ 0.97 p.u.")
    assert found.worst_first[0] == 1


@pytest.mark.parametrize("with_losses", [False, True])
def test_the_secure_exchange_is_secure_and_nearly_the_greatest(tmp_path, with_losses):
    diesel_kw, load_kw = np.array([40, 160]), np.array([110, 80])
    grid_kw = (sent_kw(load_kw) if with_losses else load_kw) - diesel_kw
    found = verified(tmp_path, grid_kw=grid_kw, diesel_kw=diesel_kw, pump_kw=load_kw)
    assert found.failing.all()
    for factor, fails in ((1, False), (1.01, True)):
        grid_kw = factor * found.secure_exchange_kw
        supply_kw = grid_kw + diesel_kw
        load_kw = supply_kw - with_losses * R_OHM * supply_kw**2 / 160
        again = verified(tmp_path, grid_kw=grid_kw, diesel_kw=diesel_kw, pump_kw=load_kw)
        assert again.failing.tolist() == [fails] * 2


def test_the_rules_on_range_and_energy_still_hold(tmp_path):
    """Answering 18 kW for a quarter of an hour takes 5 kWh."""
    tables = {"network": {"voltage_kv": 0.4}, "loads": [load("pump", "grid", power_factor=1)]}
    case = feeder(tmp_path, units=[BATTERY, DIESEL | {"capacity_kw": 10}], **tables)
    columns = {"battery_kw": 0, "battery_level_kwh": [5.1, 4.9, 100], "diesel_responding": 0}
    found = verified(
        tmp_path, case, grid_kw=18, diesel_kw=[0, 0, 12], pump_kw=[18, 18, 30], **columns
    )
    assert found.reason(0) == ""
    assert found.reason(1) == "battery lacks 0.1 kWh of energy for a quarter of an hour"
    assert found.reason(2) == "diesel needs 2 kW more than is available"


def test_an_hour_with_no_unit_or_too_little_headroom_is_told_why(tmp_path):
    found = verified(tmp_path, grid_kw=[30, 20], diesel_kw=[0, 195], pump_kw=[30, 180])
    assert "does not form the grid" in found.reason(0)
    assert "diesel has only 5.0 kW of headroom" in found.reason(1)
    assert "does not form the grid" in verified(tmp_path, grid_kw=[30], pump_kw=30).reason(0)


def test_loads_come_from_columns_then_profiles_then_shares_of_the_supply(tmp_path):
    peaks = {"pump": 30, "mill": 10, "shed": 20}
    case = feeder(tmp_path, loads=[load(name, peak_kw=kw) for name, kw in peaks.items()])
    matched = verified(tmp_path, case, day=1, hour=[7], grid_kw=15, diesel_kw=30, shed_kw=5)
    assert matched.schedule.load_kw.tolist() == [[30, 10, 5]]
    assert "peaks" not in headline(matched)
    shared = verified(tmp_path, case, day=[8, 9], hour=7, grid_kw=15, diesel_kw=70, shed_kw=5)
    assert shared.schedule.load_kw.tolist() == [[60, 20, 5]] * 2
    assert headline(shared).endswith("shared among the loads by their peaks.")


def test_a_grid_kw_that_contradicts_the_loads_cannot_hide_behind_them(tmp_path):
    """The profile's 100 kW leave a small import, whatever the schedule says that it takes."""
    found = verified(tmp_path, grid_kw=[20, 27, 35, 70, -70], diesel_kw=80)
    assert found.phasor.lost_kva.real == pytest.approx(sent_kw(100) - 80)
    assert found.failing.tolist() == [False, False, False, True, True]
    assert found.reason(3) == "supply and demand differ: supply is 50 kW over"
    assert found.reason(4) == "supply and demand differ: supply is 90 kW short"
    assert any("In 1 of 5 hours grid_kw does not match" in note for note in caveats(found))
    assert "in 1 hours grid_kw does not match the power flow" in headline(found)
    found = verified(tmp_path, grid_kw=[60], diesel_kw=60)
    assert found.reason(0).startswith("with the loads scaled to match its grid_kw of 60, qss")


@pytest.mark.parametrize("missing", [{"loads": []}, {"grid": None}], ids=["loads", "grid"])
def test_a_network_that_cannot_be_simulated_is_not_proven(cli, tmp_path, missing):
    case = feeder(tmp_path, **missing)
    (tmp_path / "s.csv").write_text("grid_kw,diesel_kw\n10,50\n")
    ran = cli("verify", case.source, "--dispatch", "s.csv", "--out", "out")
    verdict = ran.out.splitlines()[-1]
    assert ran.code == 1
    assert verdict.startswith("Not proven")
    assert "network.lossless" in verdict
    saved = json.loads((tmp_path / "out/verification.json").read_text())
    assert saved["secure"] is False
    assert set(saved["models"][-1]["greatest_error"].values()) == {None}


def test_a_load_may_share_its_name_with_a_unit(tmp_path):
    case = feeder(tmp_path, loads=[load("Diesel"), load("a"), load("A")])
    columns = {"diesel_kw": 90, "load:Diesel_kw": 7, "a_kw": 3}
    assert verified(tmp_path, case, grid_kw=[20], **columns).schedule.load_kw.tolist() == [
        [7, 3, 100]
    ]


def test_doubtful_columns_are_refused_or_named(tmp_path):
    with pytest.raises(InputError, match="row 3: pump_kw = -5, but a load is never negative"):
        verified(tmp_path, grid_kw=1, diesel_kw=1, pump_kw=[2, -5])
    notes = " ".join(verified(tmp_path, grid_kw=[9], diesel_kw=91, disel_kvar=4, pmp_kw=1).notes)
    for words in ("mean 'diesel_kvar'", "mean 'pump_kw'", "gives no reactive power: diesel"):
        assert words in notes


@pytest.mark.parametrize("share", [0.99, 0.996])
@pytest.mark.parametrize("settles", [True, False])
@pytest.mark.parametrize("usage", [0.6, 1.002])
def test_an_error_of_integration_counts_only_near_a_limit(
    tmp_path, monkeypatch, share, settles, usage
):
    """Even an error too small to count by itself must not carry any hour over its limit."""
    columns = {"grid_kw": 30, "diesel_kw": 70 + np.arange(12) / 1000, "pump_kw": 100}
    qss_hz = verified(tmp_path, **columns).phasor.metrics[:, 2].min()
    honest = simulation.simulate

    def optimistic(*arguments, tolerance, **options):
        found = honest(*arguments, tolerance=tolerance, **options)
        wrong = tolerance > simulation.TIGHT_TOLERANCE
        wrong |= not settles and tolerance < simulation.TIGHT_TOLERANCE
        return scaled(found, share if wrong and found.on_network else 1)

    monkeypatch.setattr("validation.schedules.schedule.simulate", optimistic)
    case = feeder(tmp_path, limits=LIMITS | {"qss_hz": qss_hz / usage})
    found = verified(tmp_path, case, **columns)
    assert set(found.failing) == {usage > 1}
    assert set(found.unverified) == {usage > 1 and not settles}
    assert found.reference["phasor"]["greatest_difference"] > 0.002


def test_alike_hours_are_simulated_once_and_many_show_progress(tmp_path, monkeypatch):
    honest, sizes, said = simulation.simulate, [], []

    def counted(island, points, event, **options):
        usual = options["on_network"] and options["tolerance"] == simulation.TOLERANCE
        sizes.extend([len(points)] * usual)
        return honest(island, points, event, **options)

    monkeypatch.setattr("validation.schedules.schedule.simulate", counted)
    grid_kw = np.tile(np.linspace(30, 0, 300), 3)
    pd.DataFrame({"grid_kw": grid_kw, "diesel_kw": 100 - grid_kw, "pump_kw": 100}).to_csv(
        tmp_path / "s.csv", index=False
    )
    found = verify_dispatch(feeder(tmp_path), tmp_path / "s.csv", progress=said.append)
    assert sizes == [200, 100]
    assert "Simulating the network: 200 of 300 different events" in said
    assert found.lost_kw == pytest.approx(grid_kw + sent_kw(100) - 100)


@pytest.mark.slow
def test_a_plans_dispatch_and_its_saved_copy_give_the_plans_verdict(planned, tmp_path):
    plan = planned(SMALL_FEEDER, "exact")
    plan.dispatch().to_csv(tmp_path / "dispatch.csv", index=False)
    own, imported = verify_plan(plan), verify_dispatch(plan.case, tmp_path / "dispatch.csv")
    save_results(imported, tmp_path / "out")
    assert 0 < own.secure_hours < own.hours
    for other in (imported, verify_folder(tmp_path / "out")):
        assert other.models["phasor"].reasons == own.models["phasor"].reasons
        assert other.usage == pytest.approx(own.usage, rel=1e-6)
        assert other.notes == ("A unit with no column was taken as absent: engine.",)


def test_simulate_says_what_each_model_left_out(cli):
    event = ["simulate", "cigre18", "--units", "SG1,SG2", "--lost-kw", 60]
    assert "none of this proves the event secure" in cli(*event).out
    powers = ["--output=SG1=80", "--output=SG2=80", "--kvar=SG1=40", "--kvar=SG2=40"]
    found = json.loads(cli(*event, *powers, "--json").out)
    assert found["limited"]["caveat"] == "on frequency alone and without losses"
    expected = {"lost_kw": 66.24, "lost_kvar": 16.12, "qss_hz": 0.1622, "min_voltage_pu": 0.9515}
    assert {key: found["phasor"][key] for key in expected} == pytest.approx(expected, rel=1e-3)
    assert 60 < found["phasor"]["secure_exchange_kw"] < found["limited"]["secure_exchange_kw"]


def test_check_lists_the_typical_values_that_it_assumed(cli):
    found = json.loads(cli("check", "cigre18", "--json", "--set", "units.SG1.xd_pu=2").out)
    assumed = found["typical_values"]
    assert ("xd_pu" in assumed["SG1"], assumed["SG2"]["xd_pu"]) == (False, 1.8)
    assert "current_limit_pu" in cli("check", "cigre18").out
    assert "Typical" not in cli("check", "cigre18", "--set", "network.lossless=true").out

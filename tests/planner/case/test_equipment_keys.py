"""Gensets, converters, relays and presets as a case file states them."""

import json

import pytest

from dynamics import limited_metrics
from planner import InputError, load_case
from planner.case.reading import case_from_json
from planner.case.schema.presets import PRESETS
from tests.making import BATTERY, GENSET, PV, make_case, write_case

BARE = {key: value for key, value in GENSET.items() if key != "inertia_s"}
SHEET = {"inertia_kg_m2": 8, "speed_rpm": 1500, "load_step": 0.5, "frequency_dip": 0.07}
OWN = {"name": "unit", "capacity_kw": 100, "existing": True}


@pytest.mark.parametrize(
    ("unit", "words"),
    [
        (GENSET | SHEET, "inertia_kg_m2: gives inertia_s a second time"),
        (BARE | SHEET | {"governor_gain": 9}, "frequency_dip: gives governor_gain a second time"),
        (BARE, "inertia_s: is missing. Give it, or inertia_kg_m2 and speed_rpm"),
        (BARE | {"inertia_kg_m2": 8}, "speed_rpm: is missing; inertia_kg_m2 needs it"),
        (BARE | SHEET | {"inertia_kg_m2": 8000}, "gives inertia_s = 987, where gensets have"),
        (GENSET | {"load_step": 0.5}, "frequency_dip: is missing; load_step needs it"),
        (BARE | SHEET | {"frequency_dip": 0.005}, r"no stable governor.* from 0.0\d+ to 0.2,"),
        (BARE | SHEET | {"frequency_dip": 0.3}, "no stable governor gives 0.3"),
        (BARE | SHEET | {"frequency_dip": 7}, "for 7 % write 0.07"),
        (BARE | SHEET | {"load_step": 1}, "overload: is 1, so a load_step of 1 leaves"),
        (BARE | SHEET | {"load_step": 0.995}, "load_step: the set stalls.*`overload`"),
        (GENSET | {"turbine_fraction": 0.3}, "not used by control = 'diesel'"),
        (GENSET | {"trips": "ieee1547-II"}, "trips: the settings ieee1547-II are for 60 Hz only"),
        (GENSET | {"trips": "ieee1574-II"}, "Did you mean 'ieee1547-II'"),
        (GENSET | {"trips": [{"below_hz": 57, "seconds": 1}]}, "trips.1.below_hz: is 57, but"),
        (GENSET | {"trips": [{"below_hz": 1.5, "seconds": 1}]}, "and not its deviation"),
        (GENSET | {"trips": [{"seconds": 1}]}, "has nothing to time"),
        (GENSET | {"trips": [{"below_hz": 47}]}, "seconds: is missing"),
        (GENSET | {"trips": [{"bellow_hz": 47, "seconds": 1}]}, "Did you mean 'below_hz'"),
        (GENSET | {"trips": [{"below_hz": 47, "above_hz": 52, "seconds": 1}]}, "cannot stand"),
        (PV | {"overload": 1.2}, "overload: needs a machine or a battery"),
        (PV | {"droop": 0}, "Only a diesel may have 0"),
        (BATTERY | {"deadband_hz": 0.1}, "not used by control = 'vsm'"),
        (OWN | {"control": "forming-droop", "droop": 0.01}, "filter_s: is missing"),
        (OWN | {"preset": "deisel"}, "preset: 'deisel' is unknown. Did you mean 'diesel'"),
        (OWN | {"preset": "diesel", "control": "vsm"}, "the preset 'diesel' has control"),
        (OWN | {"preset": "ieee1547-pv", "trips": []}, "availability: is missing"),
    ],
)
def test_a_bad_parameter_gets_one_message_with_its_line(tmp_path, unit, words):
    with pytest.raises(InputError, match=words) as fault:
        make_case(tmp_path, units=[unit])
    assert "case.toml, line " in str(fault.value)
    assert "\n" not in str(fault.value)


def test_a_set_given_by_its_data_sheet_reproduces_the_dip_and_check_shows_how(tmp_path, cli):
    folder = write_case(tmp_path / "a", units=[BARE | SHEET | {"droop": 0, "recovery_s": 30}])
    [asset] = load_case(folder).assets
    found = limited_metrics([asset.unit], 100, 50, headroom_kw=[200], footroom_kw=[0])
    assert found.nadir_hz == pytest.approx(3.5, rel=1e-3)
    derived = json.loads(cli("check", folder, "--json").out)["derived_values"]["genset"]
    assert derived["inertia_s"] == pytest.approx(0.98696, rel=1e-4)
    assert derived["governor_gain"] == asset.unit.governor_gain
    shown = cli("check", folder)
    assert "Derived from data sheets" in shown.out
    assert "The model of genset is optimistic" in shown.out + shown.err
    assert not load_case(folder, {"units.genset.recovery_s": 1}).warnings


def test_a_forming_droop_converter_is_a_vsm_with_no_lag(tmp_path):
    unit = OWN | {"control": "forming-droop", "droop": 0.02, "filter_s": 0.1}
    [asset] = make_case(tmp_path, units=[unit]).assets
    found = limited_metrics([asset.unit], 40, 50, headroom_kw=[50], footroom_kw=[50])
    # Frequency follows the filtered power: droop × share × (1 − exp(−t / filter_s)).
    assert found.qss_hz == pytest.approx(50 * 0.02 * 0.4)
    assert found.rocof_hz_per_s == pytest.approx(0.4 * 0.63212 / 0.1, rel=1e-3)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_needs_only_a_size_and_a_cost_and_is_saved_whole(tmp_path, preset):
    unit = OWN | {"preset": preset} | ({"availability": "sun"} if "pv" in preset else {})
    case = make_case(tmp_path, units=[unit], frequency_hz=60)
    typical = case.typical_values(case.assets)["unit"]
    assert set(PRESETS[preset].keys) - {"control"} <= set(typical)
    saved = json.loads(json.dumps(case.to_json()))
    assert set(PRESETS[preset].keys) <= set(saved["case"]["units"][0])
    again = case_from_json(saved, tmp_path)
    assert again.assets[0].unit == case.assets[0].unit
    assert again.typical_values(again.assets) == {"unit": typical}


@pytest.mark.parametrize("preset", PRESETS)
def test_a_given_value_is_not_typical_even_if_it_is_the_presets(tmp_path, preset):
    given = PRESETS[preset].keys | ({"storage_kwh": 200} if "battery" in preset else {})
    unit = OWN | {"preset": preset, "availability": "sun"} | given
    case = make_case(tmp_path, units=[unit], frequency_hz=60)
    for each in (case, case_from_json(case.to_json(), tmp_path)):
        assert not set(given) & set(each.typical_values(each.assets).get("unit", ()))


def test_what_the_case_gives_replaces_the_preset_and_is_not_called_typical(tmp_path):
    engine = OWN | {"preset": "gas-engine", "governor_gain": 9, "inertia_kg_m2": 4}
    pv = OWN | {"name": "pv", "preset": "ieee1547-pv", "trips": [], "availability": "sun"}
    case = make_case(tmp_path, units=[engine | {"speed_rpm": 1500}, pv])
    case = case_from_json(case.to_json(), tmp_path)
    assert case.assets[0].unit.governor_gain == 9
    assert not case.relays(case.assets)
    typical = case.typical_values(case.assets)
    assert not {"governor_gain", "inertia_s", "load_step"} & set(typical["unit"])
    assert "dead_time_s" in typical["unit"]
    assert "trips" not in typical["pv"]

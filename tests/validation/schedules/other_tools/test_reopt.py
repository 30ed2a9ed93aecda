import json

import numpy as np
import pytest

from planner import InputError
from tests.making import BATTERY, DIESEL, HOURS, PV, candidate, make_case
from tests.validation.schedules.other_tools.made_day import (
    DIESEL_KW,
    END_KWH,
    GRID_KW,
    REOPT_NAMES,
    assert_is_the_day,
    from_the_api,
    reopt_results,
    site_case,
    write_json,
)
from tests.validation.schedules.other_tools.manual import commands
from validation import verify_dispatch


@pytest.fixture
def verify(tmp_path):
    def run(results, name_map=REOPT_NAMES, **units):
        path = write_json(tmp_path / "results.json", results)
        return verify_dispatch(site_case(tmp_path, **units), path, name_map=name_map)

    return run


def version_2(results):
    text = json.dumps(results)
    for new, old in {
        '"electric_to_storage': '"year_one_to_battery',
        '"electric_to_': '"year_one_to_',
        '"storage_to_': '"year_one_to_',
        '"electric_curtailed': '"year_one_curtailed_production',
        '"soc_series_fraction': '"year_one_soc_series_pct',
        '"load_series_kw': '"year_one_electric_load_series_kw',
        "ElectricUtility": "ElectricTariff",
        "ElectricStorage": "Storage",
        "ElectricLoad": "LoadProfile",
    }.items():
        text = text.replace(new, old)
    return {"outputs": {"Scenario": {"status": "optimal", "Site": json.loads(text)}}}


@pytest.mark.parametrize(
    ("form", "names"),
    [(dict, {}), (from_the_api, {}), (version_2, {"battery": "Storage"})],
    ids=["julia", "api", "api-2"],
)
def test_a_result_is_read_as_the_day_it_was_made_from(verify, form, names):
    found = verify(form(reopt_results()), REOPT_NAMES | names)
    assert_is_the_day(found.schedule)
    assert found.secure
    assert not found.schedule.unchecked


def test_too_great_an_import_is_not_secure(verify):
    results = reopt_results()
    results["ElectricUtility"]["electric_to_load_series_kw"][3] += DIESEL_KW[3]
    results["Generator"]["electric_to_load_series_kw"][3] = 0
    found = verify(results)
    assert (found.secure, found.secure_hours) == (False, 23)


def test_several_arrays_go_by_their_names(tmp_path):
    results = reopt_results()
    half = {key: np.multiply(value, 0.5).tolist() for key, value in results["PV"].items()}
    results["PV"] = [half | {"name": "Roof"}, half | {"name": "ground"}]
    halves = [PV | {"name": name, "capacity_kw": 50} for name in ("roof", "field")]
    case = make_case(tmp_path, units=[DIESEL, BATTERY, *halves])
    path = write_json(tmp_path / "results.json", results)
    found = verify_dispatch(case, path, name_map=REOPT_NAMES | {"field": "GROUND"})
    assert found.schedule.output_kw.max(axis=0)[2:].tolist() == [42.5, 42.5]


@pytest.mark.slow
def test_a_year_takes_its_dates_from_the_inputs(tmp_path):
    path = write_json(tmp_path / "results.json", from_the_api(reopt_results(days=365)))
    case = site_case(tmp_path, pv=PV | {"availability": 1}, series={}, loads=[], profiles=None)
    found = verify_dispatch(case, path, name_map=REOPT_NAMES)
    assert (found.secure, found.hours, found.schedule.day[-1]) == (True, 8760, 365)


def test_quarter_hours(verify):
    results = from_the_api(reopt_results())
    results["inputs"]["Settings"]["time_steps_per_hour"] = 4
    for section in results["outputs"].values():
        section |= {k: np.repeat(v, 4).tolist() for k, v in section.items() if "series" in k}
    level_kwh = np.interp(np.arange(1, 97) / 4, range(25), [100, *END_KWH])
    results["outputs"]["ElectricStorage"]["soc_series_fraction"] = list((level_kwh / 200).round(3))
    found = verify(results)
    assert (found.secure, found.hours, found.schedule.unchecked) == (True, 96, ())


def test_an_unmatched_generator_is_refused_with_the_map_that_mends_it(verify):
    with pytest.raises(InputError, match=r"'Generator' gives up to .* --map diesel=Generator"):
        verify(reopt_results(), {"battery": "ElectricStorage"})


@pytest.mark.parametrize(
    ("name_map", "said"),
    [
        ({"Generator": "diesel"}, "no unit or load 'Generator', and its name comes first"),
        ({"diesel": "Generater"}, "names no single component.*Generator"),
        ({"diesel": "Generator", "pv": "Generator"}, "to both diesel and pv"),
        ({"pv": ["PV", "Generator"]}, "both match pv"),
        ({"diesel": "ElectricStorage", "battery": "Generator"}, "stores no energy"),
        ({"diesel": 3}, "name_map"),
        (["diesel=Generator"], "name_map"),
    ],
)
def test_a_wrong_map_is_refused(verify, name_map, said):
    with pytest.raises(InputError, match=said):
        verify(reopt_results(), name_map)


@pytest.mark.parametrize(
    ("units", "said"),
    [
        ({"diesel": DIESEL | {"capacity_kw": 205}}, "is 200 kW, but the case's diesel is 205 kW"),
        ({"pv": PV | {"capacity_kw": 98}}, "is 100 kW, but the case's pv is 98 kW"),
        ({"battery": BATTERY | {"storage_kwh": 400}}, "is 200 kWh.*Correct its storage_kwh"),
        ({"diesel": candidate(DIESEL, 1, capacity_kw=80, max_count=4)}, "1 to 4 whole copies"),
        ({"diesel": candidate(DIESEL, 1, capacity_kw=50, max_count=3)}, "1 to 3 whole copies"),
        ({"battery": candidate(BATTERY, 1, capacity_kw=50, max_count=3)}, "2 copies of 200 kWh"),
    ],
)
def test_another_size_is_refused(verify, units, said):
    with pytest.raises(InputError, match=said):
        verify(reopt_results(), **units)


def test_a_rounded_size_is_the_same(verify):
    results = reopt_results()
    results["ElectricStorage"] |= {"size_kw": 100.37, "size_kwh": 199.62}
    results["PV"]["size_kw"] = 99.71
    assert verify(results).secure


@pytest.mark.parametrize(("size_kw", "size_kwh"), [(7, 33), (7.2, 32.5), (6.9, 32.4)])
def test_a_battery_that_runs_at_its_unrounded_size_is_verified_at_it(tmp_path, size_kw, size_kwh):
    battery_kw = np.select([HOURS == 2, HOURS == 4], [-7.044, 7.044 * 0.81])
    results = {
        "ElectricUtility": {"electric_to_load_series_kw": [0] * 24},
        "Wind": {
            "size_kw": 100,
            "electric_to_load_series_kw": list(50 - battery_kw.clip(min=0)),
            "electric_to_storage_series_kw": list((-battery_kw).clip(min=0)),
        },
        "ElectricLoad": {"load_series_kw": [50] * 24},
        "ElectricStorage": {
            "size_kw": 7.04,
            "size_kwh": 32.8,
            "soc_series_fraction": list(np.where((HOURS == 2) | (HOURS == 3), 0.593, 0.4)),
            "storage_to_load_series_kw": list(battery_kw.clip(min=0)),
        },
    }
    battery = BATTERY | {"capacity_kw": size_kw, "storage_kwh": size_kwh}
    wind = {"name": "wind", "capacity_kw": 100, "existing": True}
    case = make_case(tmp_path, {"load": np.full(24, 50)}, units=[battery, wind])
    path = write_json(tmp_path / "results.json", results)
    found = verify_dispatch(case, path, name_map={"battery": "ElectricStorage"})
    assert (found.secure, found.unchecked) == (True, [])
    assert not found.schedule.grid_kw.any()
    assert found.schedule.level_kwh[0, 0] == pytest.approx(0.4 * 32.8)


@pytest.mark.parametrize(("size_kw", "given"), [(130, {"dc_ac_ratio": 1.3}), (120, {})])
def test_an_array_responds_as_its_inverter_whichever_size_the_case_gives(
    verify, cli, tmp_path, size_kw, given
):
    expected = verify(reopt_results()).models["limited"].metrics
    results = from_the_api(reopt_results())
    results["outputs"]["PV"]["size_kw"], results["inputs"]["PV"] = size_kw, given
    by_inverter, by_array = verify(results), verify(results, pv=PV | {"capacity_kw": size_kw})
    for found in (by_inverter, by_array):
        np.testing.assert_allclose(found.models["limited"].metrics, expected, rtol=1e-4)
    assert not by_inverter.unchecked
    assert f"pv counts as 100 kW and not {size_kw}" in by_array.unchecked[0]
    assert cli(*commands("REopt")[0], "--out", "out").code == 0
    assert cli("verify", "out").code == 0


@pytest.mark.parametrize("off_grid", [False, True])
def test_an_unused_grid_can_be_lost_but_a_missing_one_cannot(cli, tmp_path, off_grid):
    outputs = {
        "ElectricUtility": {"electric_to_load_series_kw": [0] * 24},
        "ElectricLoad": {"load_series_kw": [50] * 24},
        "Generator": {"size_kw": 200, "electric_to_load_series_kw": [50] * 24},
    }
    inputs = {"Settings": {"off_grid_flag": off_grid}}
    write_json(tmp_path / "results.json", {"inputs": inputs, "outputs": outputs})
    make_case(tmp_path, {"load": np.full(24, 50)}, grid=None)
    first = (".", "--dispatch", "results.json", "--map", "diesel=Generator", "--out", "out")
    for words in (first, ("out",)):
        ran = cli("verify", *words)
        assert (ran.code, "when a unit is lost" in ran.out) == (int(off_grid), off_grid)


def test_reopts_own_admissions_are_in_the_verdicts_line(verify):
    results = reopt_results() | {"status": "timed-out"}
    results["Outages"] = {"unserved_load_per_outage_kwh": [[0, 12.5], [3, 0]]}
    load = results["ElectricLoad"]
    load["offgrid_load_met_series_kw"] = list(load["load_series_kw"])
    load["load_series_kw"][5] += 8
    found = verify(results)
    assert np.flatnonzero(found.failing).tolist() == [5]
    for said in ("status is 'timed-out'", "12.5 kWh unmet in the outages", "8 kWh of unmet load"):
        assert said in "; ".join(found.unchecked)


def test_copies_share_the_output_and_act_as_the_whole(verify):
    whole = verify(reopt_results())
    copies = verify(
        reopt_results(),
        diesel=candidate(DIESEL, 1, capacity_kw=50, max_count=6),
        battery=candidate(BATTERY, 1, capacity_kw=50, storage_kwh=100, max_count=2),
    )
    assert copies.schedule.names == [
        *("diesel-1", "diesel-2", "diesel-3", "diesel-4", "pv", "battery-1", "battery-2")
    ]
    np.testing.assert_allclose(copies.schedule.output_kw[:, 3], DIESEL_KW / 4, atol=1e-3)
    np.testing.assert_allclose(copies.schedule.level_kwh[0, 5:], 50)
    metrics = (found.models["limited"].metrics for found in (copies, whole))
    np.testing.assert_allclose(*metrics, rtol=1e-4)
    assert copies.secure


def test_a_candidate_that_was_not_chosen_is_absent(tmp_path):
    case = make_case(tmp_path, units=[DIESEL, PV, BATTERY, candidate(PV, 1, name="wind")])
    path = write_json(tmp_path / "results.json", reopt_results())
    assert_is_the_day(verify_dispatch(case, path, name_map=REOPT_NAMES).schedule)


@pytest.mark.parametrize(
    ("section", "key", "value", "said"),
    [
        ("PV", "electric_to_grid_series_kw", [0.0] * 23, "has 23 values, and others 24"),
        ("PV", "electric_to_grid_series_kw", [0.0, None] * 12, "has null in step 2"),
        ("Generator", "size_kw", "big", "not a number"),
        ("Generator", "size_kw", None, "size_kw is missing"),
        ("Generator", "electric_to_load_series_kw", [1.0] * 24, "step 1: .* loads and losses take"),
    ],
)
def test_a_damaged_result_is_refused(verify, section, key, value, said):
    results = reopt_results()
    results[section][key] = value
    with pytest.raises(InputError, match=said):
        verify(results)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"status": "Optimizing...", "outputs": {}}', "status is 'optimizing...'"),
        ('{"Site": {"latitude": 1}, "PV": {}}', "it may be REopt's input"),
        ('{"PV": {"size_kw": 1', "not valid JSON"),
        ("[1, 2]", "not one result"),
    ],
)
def test_other_json_is_refused(tmp_path, text, said):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(InputError, match=said):
        verify_dispatch(site_case(tmp_path), tmp_path / "results.json")


@pytest.mark.slow
def test_a_result_is_audited_like_any_schedule(verify):
    frozen = reopt_results()
    frozen["ElectricStorage"]["soc_series_fraction"] = [0.5] * 24
    for found, rule in (
        (verify(frozen), "level of battery"),
        (verify(reopt_results(), pv=PV | {"availability": 0.5}), "more than is available"),
        (verify(reopt_results(), diesel=DIESEL | {"ramp_kw_per_h": 5}), "ramps"),
    ):
        assert not found.secure
        assert any(rule in each.words(each.worst_row) for each in found.schedule.broken)


def test_the_command(cli, tmp_path):
    site_case(tmp_path)
    write_json(tmp_path / "results.json", reopt_results())
    words = ("verify", ".", "--dispatch", "results.json", "--map", "diesel=Generator")
    refused = cli(*words)
    assert refused.code == 2
    assert "battery=ElectricStorage" in refused.err
    assert "write NAME=THEIRS" in cli(*words, "--map", "battery").err
    assert "--dispatch" in cli("verify", ".", "--map", "a=b").err


@pytest.mark.slow
def test_the_manuals_command(cli, tmp_path):
    site_case(tmp_path)
    write_json(tmp_path / "results.json", reopt_results())
    ran = cli(*commands("REopt")[0], "--out", "out")
    assert ran.code == 0, ran.err
    assert "REopt" in ran.out + ran.err


def test_the_map_renames_our_own_columns(tmp_path):
    rows = "".join(f"{grid},{diesel}\n" for grid, diesel in zip(GRID_KW, DIESEL_KW, strict=True))
    (tmp_path / "own.csv").write_text(f"pcc_kw,Gen 1_kw\n{rows}")
    case = site_case(tmp_path, loads=[])
    found = verify_dispatch(case, tmp_path / "own.csv", name_map={"diesel": "gen 1", "grid": "pcc"})
    np.testing.assert_allclose(found.schedule.output_kw[:, 0], DIESEL_KW)
    np.testing.assert_allclose(found.schedule.grid_kw, GRID_KW)

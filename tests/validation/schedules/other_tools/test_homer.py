import json

import numpy as np
import pytest

from planner import InputError
from tests.making import BATTERY, DIESEL, HOURS, PV, candidate
from tests.making import GENSET as ENGINE
from tests.validation.schedules.other_tools.made_day import (
    BATTERY_KW,
    DIESEL_KW,
    GRID_KW,
    HOMER_NAMES,
    LOAD_KW,
    PV_KW,
    SUN_KW,
    assert_is_the_day,
    homer_columns,
    site_case,
    write_homer,
)
from tests.validation.schedules.other_tools.manual import commands
from validation import verify_dispatch

GENSET, STORE = HOMER_NAMES["diesel"], HOMER_NAMES["battery"]


@pytest.fixture
def verify(tmp_path):
    def run(columns, name_map=HOMER_NAMES, **units):
        path = write_homer(tmp_path / "homer.csv", columns)
        return verify_dispatch(site_case(tmp_path, **units), path, name_map=name_map)

    return run


def test_an_export_is_read_as_the_day_it_was_made_from(verify):
    found = verify(homer_columns())
    assert_is_the_day(found.schedule, atol_kw=1e-4, atol_kwh=1e-3)
    assert (found.schedule.available_kw[:, 2] == 80).all()
    assert found.secure


def test_units_behind_the_inverter_bear_its_loss(verify):
    found = verify(homer_columns(inverter=0.95))
    output_kw = found.schedule.output_kw
    np.testing.assert_allclose(output_kw[:, 0], DIESEL_KW, atol=1e-4)
    np.testing.assert_allclose(output_kw.sum(axis=1) + GRID_KW, LOAD_KW, atol=1e-3)
    np.testing.assert_allclose(output_kw[:, 1:].T, [PV_KW, BATTERY_KW], atol=1e-3)
    np.testing.assert_allclose(found.schedule.available_kw[:, 1], SUN_KW, atol=1e-3)
    assert found.secure


def test_a_battery_behind_the_rectifier_draws_its_loss_too(verify):
    columns = homer_columns()
    direct_kw = np.where(BATTERY_KW > 0, BATTERY_KW / 0.95, BATTERY_KW * 0.95)
    for name, values in {
        f"{STORE} Input Power": -direct_kw,
        "Inverter Power Input": direct_kw.clip(min=0),
        "Inverter Power Output": BATTERY_KW.clip(min=0),
        "Rectifier Power Input": (-BATTERY_KW).clip(min=0),
        "Rectifier Power Output": (-direct_kw).clip(min=0),
    }.items():
        columns[name] = ("kW", values)
    found = verify(columns)
    assert_is_the_day(found.schedule, atol_kw=1e-4, atol_kwh=1e-3)
    assert found.secure


def test_a_gensets_excess_goes_to_a_dump_load(verify):
    columns, extra_kw = homer_columns(), np.where(HOURS < 3, 25.0, 0.0)
    for name in (f"{GENSET} Power Output", "Excess Electrical Production"):
        columns[name] = ("kW", columns[name][1] + extra_kw)
    found = verify(columns)
    np.testing.assert_allclose(found.schedule.output_kw[:, 0], DIESEL_KW + extra_kw, atol=1e-4)
    assert any("dump load" in note for note in found.notes)
    assert found.secure


def test_too_great_an_import_is_not_secure(verify):
    columns, moved_kw = homer_columns(), np.where(HOURS == 3, DIESEL_KW, 0)
    columns[f"{GENSET} Power Output"] = ("kW", DIESEL_KW - moved_kw)
    columns["Grid Purchases"] = ("kW", columns["Grid Purchases"][1] + moved_kw)
    found = verify(columns)
    assert (found.secure, found.secure_hours) == (False, 23)


@pytest.mark.parametrize("column", ["Unmet Electrical Load", "AC Primary Load"])
def test_unmet_load_fails_its_hours_even_when_verified_again(verify, cli, column):
    columns = homer_columns()
    columns[column] = ("kW", columns[column][1] + 30 * (HOURS == 18))
    found = verify(columns)
    assert np.flatnonzero(found.failing).tolist() == [18]
    assert "the schedule itself reports 30 kWh of unmet load" in found.unchecked
    assert cli(*commands("HOMER")[0], "--out", "out").code == 1
    again = cli("verify", "out")
    assert again.code == 1
    assert "30 kW of the load is unmet" in " ".join(again.out.split())


@pytest.mark.parametrize(
    ("column", "kw"), [("Capacity Shortage", 12), ("AC Required Operating Capacity", 312)]
)
def test_a_capacity_shortage_is_in_the_verdicts_line(verify, column, kw):
    found = verify(homer_columns() | {column: ("kW", kw * (HOURS < 2))})
    assert "HOMER reports a capacity shortage of up to 12 kW in 2 hours" in found.unchecked


def test_a_battery_takes_up_no_more_than_its_maximum_charge_power(verify):
    footroom_kw = verify(homer_columns()).schedule.footroom_kw[:, 2]
    np.testing.assert_allclose(footroom_kw, BATTERY_KW + 90, atol=1e-3)


@pytest.mark.parametrize("machine", [DIESEL, ENGINE | {"name": "diesel"}])
def test_any_machine_has_headroom_without_a_fuel_column(verify, machine):
    columns = homer_columns()
    del columns[f"{GENSET} Fuel"]
    assert (verify(columns, diesel=machine).schedule.available_kw[:, 0] == 200).all()


def test_an_output_that_passes_as_rounding_passes_the_audit(verify):
    found = verify(homer_columns(), diesel=DIESEL | {"capacity_kw": DIESEL_KW.max() - 0.3})
    assert not found.schedule.broken


@pytest.mark.parametrize(
    "dates", ["{t.month}/{t.day}/{t:%y} {t.hour}:00", "{t:%d/%m/%Y %H:%M}", "{t:%d.%m.%Y %H:%M:%S}"]
)
def test_dates_of_any_region(tmp_path, dates):
    path = write_homer(tmp_path / "homer.csv", homer_columns(), days=3, dates=dates)
    case = site_case(tmp_path, pv=PV | {"availability": 1}, series={}, loads=[], profiles=None)
    found = verify_dispatch(case, path, name_map=HOMER_NAMES)
    assert found.schedule.day.tolist() == np.repeat([1, 2, 3], 24).tolist()
    assert found.secure


def test_with_no_rating_only_the_copies_that_the_output_proves_count(verify):
    found = verify(homer_columns(), diesel=candidate(DIESEL, 1, capacity_kw=50, max_count=6))
    assert 50 < DIESEL_KW.max() < 100
    assert found.schedule.names == ["diesel-1", "diesel-2", "pv", "battery"]


def test_what_differs_from_the_case_is_refused(verify):
    with pytest.raises(InputError, match="is 200 kWh, but the case's battery is 250 kWh"):
        verify(homer_columns(), battery=BATTERY | {"storage_kwh": 250})
    with pytest.raises(InputError, match=r"'PV' gives up to .* matches no unit"):
        verify(homer_columns(), pv=None)
    with pytest.raises(InputError, match=r"'Autosize Genset' gives .* the case's diesel is 60 kW"):
        verify(homer_columns(), diesel=DIESEL | {"capacity_kw": 60})


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ("Grid Purchases", "row 4: .* loads and losses take 80 kW"),
        (f"{STORE} Energy Content", "no Energy Content"),
    ],
)
def test_a_missing_column_is_refused(verify, column, said):
    columns = homer_columns()
    del columns[column]
    with pytest.raises(InputError, match=said):
        verify(columns)


@pytest.mark.slow
def test_the_manuals_command(cli, tmp_path):
    site_case(tmp_path)
    write_homer(tmp_path / "homer.csv", homer_columns())
    for words in ((*commands("HOMER")[0], "--out", "out"), ("verify", "out")):
        assert cli(*words).code == 0
        saved = json.loads((tmp_path / "out/verification.json").read_text("utf-8"))
        assert "no rating" in saved["verdict"]
        assert len(saved["unchecked"]) == 1

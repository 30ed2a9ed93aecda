"""A load is read in kW, whatever its file counts in; nothing else is converted."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from planner import InputError, load_case
from planner.case.reading import case_from_json
from planner.case.schema import case_spec as schema
from planner.files.tables.units import unit_in
from tests.making import write_case
from tests.planner.files.meters import KW, case_with, kwh, notes, read, rows, times

QUARTERS = rows("{t:%F %R},{v}", times(15), kwh(15))
READINGS = 48210 + np.append(0, KW.cumsum())


def register(values=READINGS, name="Meter reading (kWh)"):
    return [f"Time,{name}", *rows("{t:%F %R},{v}", times(60, hours=len(values)), values)]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *((name, "kWh") for name in ("Usage (kWh)", "usageKwh", "KWH", "Meter 2 kWh", "E/kW·h")),
        *((name, "kWh") for name in ("kilowatt-hours", "kWh per 15 min", "Расход, кВт·ч")),
        *((name, "kWh") for name in ("Usage (K Wh)", "使用量kWh", "\uff4b\uff37\uff48")),
        *((name, "kWh") for name in ("Channel 1 kWh import", "Costa kWh", "Night tariff kWh")),
        *(("kWh/h", "kW"), ("feeder_1_mw", "MW"), ("Load [MW] - BG", "MW"), ("Power W", "W")),
        *((name, None) for name in ("Wing W", "ct/kWh", "price_kwh", "G (W/m2)", "kw_per_kwp")),
        *((name, None) for name in ("4 MW array", "kWh/day", "Growth", "Solar kWp")),
    ],
)
def test_the_unit_in_a_name(name, unit):
    assert unit_in(name) == unit


@pytest.mark.parametrize(
    "lines",
    [
        ["Time,Usage (kWh)", *QUARTERS],
        ["Meter,0001", "Unit,kWh", "", "Time,Value", *QUARTERS],
        ["Contract: 2 MW", "All values in kWh", "", "Time,Value", *QUARTERS],
        ["Peak (kW),100", "# unit: kWh", "Time,Value", *QUARTERS],
        ["Meter,Unit,Interval", "123,kWh,15", "", "Time,Value", *QUARTERS],
        ["Time,In each cell", *(f"{row} kWh" for row in QUARTERS)],
        ["Time,Value", "yyyy-mm-dd hh:mm,[kWh]", *QUARTERS],
        ["Time;Energy", ";Wh", *rows("{t:%d.%m.%Y %R};{v:.0f}", times(30), 1000 * kwh(30))],
        ["Type,Time,Usage,Units", *(f"Electric,{row},kWh" for row in QUARTERS)],
        ["Time,Value,Read type", *(f"{row},Active import (kWh)" for row in QUARTERS)],
        ["Time,Load [MW]", *rows("{t:%F %R},{v}", times(60), KW / 1000)],
        register(),
        register(1000 * READINGS, "Wh"),
        register((READINGS + 45000) % 100_000),
        ["kWh", *map(str, READINGS)],
    ],
    ids=lambda lines: lines[0],
)
def test_a_load_is_converted_with_a_note(tmp_path, lines):
    case = case_with(tmp_path, lines)
    assert case.series["load"].ravel() == pytest.approx(KW)
    assert "converted to kW" in notes(case)
    assert case.warnings == ()


def test_each_value_takes_its_own_unit_column(tmp_path):
    lines = ["Time,A,Unit,B,Unit", *rows("{t:%F %R},{v},kWh,{v},kW", times(15), kwh(15))]
    assert read(tmp_path, lines, column="A") == pytest.approx(KW)
    assert read(tmp_path, lines, column="B") == pytest.approx(KW / 4)
    lines[9] = lines[9].replace("kWh", "Wh")
    with pytest.raises(InputError, match="gives both kWh and Wh"):
        read(tmp_path, lines, column="A")


def test_a_units_row_may_hold_unknown_units(tmp_path):
    head = ["sep=,", "Time,Sun,Angle,2kWh Site,Cycles", ",kW/m2,Â°,W,cycles"]
    lines = [*head, *rows("{t:%m/%d/%y %R},0,1,{v},0", times(60), 1000 * KW)]
    assert read(tmp_path, lines, column="2kWh Site") == pytest.approx(KW)


def test_a_file_that_does_not_say_is_warned_of_until_unit_is_set(tmp_path):
    lines = ["Time,Value", *QUARTERS]
    assert 'set unit = "kWh"' in case_with(tmp_path, lines).warnings[0]
    case = case_with(tmp_path, lines, unit="kwh")
    assert (case.series["load"].ravel().tolist(), case.warnings) == (KW.tolist(), ())
    with pytest.raises(InputError, match=r"unit.* is no unit of power or energy"):
        read(tmp_path, lines, unit="therms")


def test_scale_keeps_the_values_as_they_are_written(tmp_path):
    lines = ["Time,kWh", *QUARTERS]
    case = case_with(tmp_path, lines, scale=4)
    assert (case.series["load"].ravel().tolist(), case.warnings) == (KW.tolist(), ())
    case = case_with(tmp_path, lines, scale=1)
    assert case.series["load"].ravel() == pytest.approx(KW / 4)
    assert "not converted" in case.warnings[0]
    assert read(tmp_path, lines, scale=0.5, unit="kWh") == pytest.approx(KW / 2)
    assert "Remove one" in case_with(tmp_path, lines, scale=4, unit="kWh").warnings[0]


def test_only_loads_are_converted(tmp_path):
    folder = write_case(
        tmp_path,
        {},
        profiles={"file": "all.csv"},
        grid={"capacity_kw": 500, "import_price": "tou"},
        units=[{"name": "pv", "capacity_kw": 9, "existing": True, "availability": "sun"}],
    )
    lines = ["Unit,kWh", "", "Time,load,tou,sun", *(f"{row},0.25,0.125" for row in QUARTERS)]
    (folder / "all.csv").write_text("\n".join(lines))
    case = load_case(folder)
    assert case.series["load"].ravel() == pytest.approx(KW)
    assert {*case.series["tou"].ravel(), *case.series["sun"].ravel()} == {0.25, 0.125}
    saved = case_from_json(json.loads(json.dumps(case.to_json())), folder)
    assert (saved.series["load"] == case.series["load"]).all()
    with pytest.raises(InputError, match="is also a price or an availability"):
        load_case(folder, {"grid.import_price": "load"})


def test_a_whole_country_can_give_its_shape_to_a_peak(tmp_path):
    load = {"name": "site", "profile": "load", "peak_kw": 50, "disconnection_cost": 1}
    lines = ["Time,Load (MW)", *rows("{t:%F %R},{v}", times(60), 800 * KW)]
    assert read(tmp_path, lines, tables={"loads": [load]}) == pytest.approx(800 * KW)


def test_a_day_that_climbs_is_no_running_total(tmp_path):
    assert read(tmp_path, register(np.arange(24.0), "kWh")) == pytest.approx(np.arange(24))


@pytest.mark.parametrize("misread", [[0], [0, 0, 0], [9e6]])
def test_a_misread_register_is_never_taken_for_load(tmp_path, misread):
    values = READINGS.copy()
    values[100 : 100 + len(misread)] = misread
    with pytest.raises(InputError, match=r"row 10[23]: the running total .* falls"):
        read(tmp_path, register(values))
    expected = KW.copy()
    expected[99 : 100 + len(misread)] = 0
    assert read(tmp_path, register(values), fill_gaps="zero") == pytest.approx(expected)


def test_a_missing_reading_loses_no_energy(tmp_path):
    lines = register()
    del lines[50:53]
    with pytest.raises(InputError, match="4 h missing"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, fill_gaps="interpolate").sum() == pytest.approx(KW.sum())


def test_a_net_meter_is_named_with_its_remedy(tmp_path):
    net = KW - 120 * np.isin(np.arange(len(KW)) % 24, (10, 11, 12, 13))
    for lines in (register(net, "kWh"), register(48210 + np.append(0, net.cumsum()))):
        with pytest.raises(InputError, match=r"56 hour.*net meter.*Add the generation back"):
            read(tmp_path, lines)
    brief = ["Time,kWh", "2023-05-01 00:00,-1", *QUARTERS[1:]]
    assert "net meter" in case_with(tmp_path, brief).warnings[0]


def test_a_cell_in_another_unit_is_refused(tmp_path):
    lines = ["Time,Value", *(f"{row} kWh" for row in QUARTERS)]
    lines[9] = lines[9].replace("kWh", "Wh")
    with pytest.raises(InputError, match=r"row 10: .* Wh', which is not a number"):
        read(tmp_path, lines)


def test_gas_is_not_taken_for_a_load_in_silence(tmp_path):
    lines = ["Time,Usage,Units", *rows("{t:%F %R},{v},therms", times(60), KW)]
    assert "is in therms" in case_with(tmp_path, lines).warnings[0]


def test_a_total_that_restarts_daily_is_not_taken_for_a_load_in_silence(tmp_path):
    today = KW.reshape(-1, 24).cumsum(axis=1).ravel()
    assert "restarts daily" in case_with(tmp_path, register(today, "kWh")).warnings[0]
    with pytest.raises(InputError, match="the meter was reset"):
        read(tmp_path, register(today, "Energy today (kWh)"))


def test_a_gap_in_the_first_hour_is_no_header(tmp_path):
    lines = ["kW", "NaN", *map(str, KW[1:])]
    assert read(tmp_path, lines, fill_gaps="zero") == pytest.approx(np.append(0, KW[1:]))


def test_a_flag_is_no_step(tmp_path):
    with pytest.raises(InputError, match=r"step_minutes.*not true or false"):
        read(tmp_path, ["1"] * 1440, step_minutes=True)


@pytest.mark.parametrize("flag", [True, False])
def test_no_number_in_a_case_may_be_a_flag(flag):
    models = [each for each in vars(schema).values() if hasattr(each, "model_fields")]
    keys = [(m, f.alias or name, f) for m in models for name, f in m.model_fields.items()]
    assert len(keys) > 100
    for model, key, field in keys:
        if key != "critical" and field.annotation is not bool:
            value = [flag] if key == "weights" else flag
            with pytest.raises(ValidationError) as refusal:
                model.model_validate({key: value})
            assert (key,) in [fault["loc"][:1] for fault in refusal.value.errors()]


def test_the_unit_of_a_shared_table_is_for_its_loads_alone(tmp_path):
    grid = {"capacity_kw": 500, "import_price": "tou"}
    series = {"load": KW / 1000, "tou": 0.25}
    case = load_case(write_case(tmp_path, series, profiles={"unit": "MW"}, grid=grid))
    assert case.series["load"].ravel() == pytest.approx(KW)
    assert (case.series["tou"] == 0.25).all()

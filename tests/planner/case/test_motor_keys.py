"""The keys for motors, impedances, converters' limits, the roll-off and the grid's strength."""

import json
import math

import numpy as np
import pytest

from planner import InputError, load_case
from planner.case.reading import case_from_json
from tests.making import BATTERY, DIESEL, PV, make_case

LOAD = {"name": "works", "profile": "load", "disconnection_cost": 10}
GRID = {"capacity_kw": 300, "import_price": 0.1}
MOTOR = {"motor_share": 0.5}


def one_bus(folder, load=None, **tables):
    tables = {"network": {"voltage_kv": 0.4}, "loads": [LOAD | (load or {})]} | tables
    return make_case(folder, **tables)


def test_each_device_gets_the_power_of_its_own_load(tmp_path):
    loads = [
        LOAD | {"name": "plain", "power_factor": 1},
        LOAD | {"motor_share": 0.25, "impedance_share": 0.4, "power_factor": 0.8, "stall_s": 3},
    ]
    case = one_bus(tmp_path, loads=loads)
    motor, impedance = case.island([]).loads
    assert (motor.kind, motor.share, motor.stall_s, motor.dropout_pu) == ("motor", 0.25, 3, 0.5)
    assert (impedance.kind, impedance.share) == ("impedance", pytest.approx(0.3))
    found = case.loads_on_network(np.array([[10.0, 40.0]]), np.array([[True, False]]))
    assert found["load_kva"][0] == pytest.approx([50 + 30j])
    assert found["armed_kva"][0] == pytest.approx([10])
    assert found["whole_load_kva"][0] == pytest.approx([40 + 30j] * 2)
    assert not found["armed_share"].any()


def test_the_starting_current_is_that_of_the_motors_equations_at_standstill(tmp_path):
    table = {"type": "compressor", "starting_current_pu": 5.5, "r_pu": 0.03}
    [motor] = one_bus(tmp_path, MOTOR | {"motor": table}).island([]).loads
    r, x, x_transient, t_s, inertia_s, _ = motor.parameters.values()
    rotor = 1j * (x - x_transient) / (1 + 1j * 100 * math.pi * t_s)
    assert 1 / abs(r + 1j * x_transient + rotor) == pytest.approx(5.5)
    assert (r, inertia_s) == (0.03, 0.2)


def test_the_keys_reach_the_island_and_survive_saving(tmp_path):
    units = [
        DIESEL | {"roll_off_slope": 2},
        PV | {"trips": "ieee1547-III", "return_s": 0.1},
        BATTERY | {"current_limit_s": 0, "sag_limit_s": 0.3},
    ]
    grid = GRID | {"short_circuit_kva": 9000}
    load = MOTOR | {"motor": {"inertia_s": 2}, "dropout_pu": 0}
    case = one_bus(tmp_path, load, units=units, grid=grid, frequency_hz=60)
    for each in (case, case_from_json(json.loads(json.dumps(case.to_json())), tmp_path)):
        island, typical = each.island(each.assets), each.typical_values(each.assets)
        diesel, pv, battery = island.connections
        assert (island.short_circuit_kva, diesel.roll_off_slope, pv.return_s) == (9000, 2, 0.1)
        assert (pv.cease_above_pu, battery.cease_above_pu) == (1.1, math.inf)
        assert (battery.current_limit_s, island.loads[0].dropout_pu) == (0, 0)
        assert (typical["grid"], typical["diesel"]["roll_off_hz"]) == ({"x_over_r": 5}, 1)
        assert {"motor.r_pu", "stall_s"} <= set(typical["load works"])
        assert not {"motor.inertia_s", "dropout_pu"} & set(typical["load works"])


def test_a_motor_can_be_switched_off_and_the_case_saved(tmp_path):
    one_bus(tmp_path, MOTOR | {"motor": "compressor", "stall_s": 2})
    case = load_case(tmp_path, ["loads.works.motor_share=0"])
    assert (case_from_json(case.to_json(), tmp_path).island([]).loads, case.warnings) == ([], ())


def test_a_key_with_no_effect_gets_a_warning(tmp_path):
    tables = {"grid": GRID | {"x_over_r": 8}, "units": [DIESEL | {"roll_off_hz": 2}]}
    warnings = one_bus(tmp_path, {"dropout_pu": 0.7}, **tables).warnings
    for key, warning in zip(("dropout_pu", "x_over_r", "roll_off_hz"), warnings, strict=True):
        assert key in warning


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"load": {"motor": "fan"}}, "loads.works.motor: needs motor_share"),
        ({"load": {"motor_share": 40}}, "for 40 % write 0.4"),
        ({"load": MOTOR | {"motor": "compresor"}}, "not a type of motor. .*'compressor'"),
        ({"load": MOTOR | {"motor": 3}}, "motor: 3 must be a type"),
        ({"load": MOTOR | {"motor": {"inertia": 1}}}, "motor.inertia: unknown key.*inertia_s"),
        ({"load": MOTOR | {"motor": {"x_transient_pu": 0.7}}}, "x_transient_pu: .*cannot draw"),
        ({"load": MOTOR | {"motor": {"x_pu": 0.15}}}, "must be below x_pu"),
        ({"load": MOTOR | {"motor": {"starting_current_pu": 600}}}, "current_pu: .*must be below"),
        ({"load": MOTOR | {"motor": {"starting_current_pu": 1}}}, "current_pu: .*too little"),
        ({"load": MOTOR | {"motor": {"starting_current_pu": 6, "x_transient_pu": 0.2}}}, "second"),
        ({"units": [DIESEL | {"sag_limit_s": 1}]}, "sag_limit_s: is for converters only"),
        ({"units": [PV | {"roll_off_slope": 1}]}, "roll_off_slope: is for machines only"),
        ({"units": [PV | {"cease_above_pu": 110}]}, "for 110 % write 1.1"),
        ({"units": [DIESEL | {"roll_off_hz": 48}]}, "roll_off_hz: .* fall below the nominal"),
        ({"grid": GRID | {"short_circuit_kva": 25}}, "short_circuit_kva: .* It is in kVA"),
    ],
)
def test_a_fault_gets_one_message(tmp_path, given, words):
    with pytest.raises(InputError, match=rf"\A.*case.toml.*{words}.*\Z"):
        one_bus(tmp_path, **given)

"""Sags, motors, clouds and converters at their limit, against check values and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks import random_sags
from dynamics import Connection, Island, Limits, Unit
from dynamics.branches import Transformer
from dynamics.engine import batch
from dynamics.engine.stability import GROWTH_PER_S, decays
from dynamics.events.kinds import cloud, islanding, load_step, motor_start, unit_loss
from dynamics.events.verdict import names_in
from dynamics.island import OperatingPoints
from dynamics.loads import MOTORS, MotorDataError, load_devices
from dynamics.response import Ending
from dynamics.simulation import TIGHT_TOLERANCE, simulate
from tests.dynamics.works import BATTERY, DIESEL, PV, at_rest, hour, judged, works

BOTH, DIESEL_ALONE, BATTERY_ALONE = (150 + 60j, 20 + 40j), (180 + 120j,), (None, 100 + 100j)
CLEAN, SAG, DEEP_SAG = (1, 0, 0), (0.6, 0, 0.1), (0.3, 0, 0.08)
STEP = load_step("works", 120 * complex(1, math.tan(math.acos(0.95))))
PUMP, STAR_DELTA = (motor_start("pump", "works", 75, start_voltage_pu=pu) for pu in (1, 0.577))


def assert_close(found, metrics, voltages_pu):
    assert found.metrics == pytest.approx(metrics, rel=2e-3, abs=1e-3)
    assert (found.lowest_pu.min(), found.highest_pu.max()) == pytest.approx(voltages_pu, abs=1e-3)


# Regression values, from two other implementations with a fixed step of 1 ms.
@pytest.mark.parametrize(
    ("outputs", "sag", "metrics", "voltages_pu", "speed", "at_limit_s"),
    [
        (BOTH, CLEAN, (0.367, 2.123, 0.2764), (0.974, 1.018), 0.963, 0),
        (BOTH, SAG, (0.374, 0.106, 0.2764), (0.986, 1.081), 0.937, 0.023),
        (BOTH, DEEP_SAG, (0.592, 0.546, 0.2764), (0.986, 1.104), 0.912, 0.109),
        (DIESEL_ALONE, CLEAN, (1.646, 6.858, 0.6244), (0.943, 1.012), 0.941, 0),
        (DIESEL_ALONE, SAG, (1.715, 2.222, 0.6244), (0.951, 1.055), 0.935, 0),
        (DIESEL_ALONE, DEEP_SAG, (2.535, 3.025, 0.6244), (0.940, 1.049), 0.907, 0),
        (BATTERY_ALONE, CLEAN, (0.739, 4.477, 0.7385), (0.943, 1.009), 0.956, 0),
    ],
)
def test_islandings(outputs, sag, metrics, voltages_pu, speed, at_limit_s):
    island = works()
    found, why = judged(island, hour(island, *outputs), islanding(island, *sag))
    assert_close(found, metrics, voltages_pu)
    assert found.slowest_speed[0] == pytest.approx(speed, abs=1e-3)
    assert found.at_limit_s[BATTERY] == pytest.approx(at_limit_s, abs=2e-3)
    assert names_in(why) == ({"current"} if at_limit_s > 0.1 else set())
    assert found.deepest_pu.min() <= found.lowest_pu.min() - 0.2 * (sag != CLEAN)


@pytest.mark.parametrize(
    ("battery_kva", "event", "metrics", "voltages_pu", "run_up_s"),
    [
        (60 + 50j, unit_loss(np.array([DIESEL])), (0.894, 5.375, 0.8935), (0.907, 0.982), None),
        (60 + 50j, unit_loss(np.array([BATTERY])), (0.934, 3.845, 0.3531), (0.959, 0.997), None),
        (60 + 50j, PUMP, (0.573, 1.753, 0.1862), (0.885, 1.031), 0.669),
        (None, STEP, (2.013, 8.335, 0.7484), (0.907, 0.994), None),
        (None, cloud([PV], 0.8, 2), (0.970, 0.776, 0.5764), (0.961, 1.004), None),
        (None, PUMP, (2.489, 5.291, 0.4602), (0.809, 1.019), 0.759),
        (None, STAR_DELTA, (0.881, 3.965, 0.4602), (0.917, 1.001), 3.075),
    ],
)
def test_events_of_the_island(battery_kva, event, metrics, voltages_pu, run_up_s):
    island = works(grid=False)
    found, why = judged(island, at_rest(island, hour(island, 200, battery_kva)), event)
    assert_close(found, metrics, voltages_pu)
    assert not why
    assert found.run_up_s[-1] == pytest.approx(run_up_s or np.nan, abs=3e-3, nan_ok=True)


@pytest.mark.parametrize("sag", [SAG, DEEP_SAG])
def test_a_lone_battery_sticks_at_its_limit_after_a_sag(sag):
    island = works()
    found, why = judged(island, hour(island, *BATTERY_ALONE), islanding(island, *sag))
    assert "the current of battery is at its limit of 1.2 p.u. for good" in why
    assert "the motor of works is below 0.85 of its speed for good" in why
    assert found.settled_pu.min() == pytest.approx(0.3, abs=0.02)
    assert found.settled_current_pu[BATTERY] == pytest.approx(1.2)


def lone_battery(load_kw, **data):
    unit = Unit(name="battery", control="vsm", capacity_kw=100, inertia_s=10, damping=50)
    connections = [Connection(unit=unit, bus="a", rating_kva=100, **data)]
    island = Island(frequency_hz=50, voltage_kv=1, grid_bus="a", connections=connections)
    load_kva, room_kw = np.array([[load_kw + 0j]]), np.array([[200.0]])
    return island, OperatingPoints(load_kva, load_kva, room_kw > 0, room_kw, room_kw)


def test_a_second_root_fails_an_hour_that_passes_on_the_first():
    """Below 0.7 p.u. the load is an impedance, and the limited current holds it there."""
    island, point = lone_battery(100)
    found, why = judged(island, point, islanding(island, 0.5, 0, 0.02))
    assert found.other_root
    assert found.settled_pu == pytest.approx(1.2 * 0.7**2)
    assert "second solution" in why
    # With a limit above 1 / 0.7 of the load there is one root only.
    island, point = lone_battery(100, current_limit_pu=1.5)
    assert not judged(island, point, islanding(island, 0.5, 0, 0.02))[1]


def test_the_time_at_the_limit_before_the_tie_opens_has_its_own_allowance():
    island, point = lone_battery(30, current_limit_s=1)
    found, why = judged(island, point, islanding(island, 0.5, 0, 0.25), Limits(9, 99, 9))
    assert found.sag_at_limit_s[0] == pytest.approx(0.25)
    assert "sag_current" in names_in(why)
    island, point = lone_battery(30, current_limit_s=1, sag_limit_s=0.3)
    why = judged(island, point, islanding(island, 0.5, 0, 0.25), Limits(9, 99, 9))[1]
    assert "sag_current" not in names_in(why)


def test_a_converter_that_starts_outside_its_limit_or_its_band_fails():
    island, point = lone_battery(100, current_limit_pu=0.95)
    assert "is 1.000 p.u. before the event" in judged(island, point, islanding(island))[1]
    island = works(pv={"cease_above_pu": 1.0})
    why = judged(island, hour(island, *BOTH), islanding(island))[1]
    assert why.startswith("pv is outside its band")


def test_a_converter_ceases_in_a_sag_and_returns_with_its_lag():
    island, time_s = works(), np.array([0.079, 0.3, 0.48, 5])
    event = islanding(island, 0.1, 0, 0.08)
    found, _ = judged(island, hour(island, *DIESEL_ALONE), event, time_s=time_s)
    share = 1 + found.unit_kw[PV] / 120
    assert share == pytest.approx(-np.expm1(-(time_s - 0.08).clip(0) / 0.25), abs=3e-3)


def test_a_bolted_fault_has_a_solution():
    island = works()
    found, _ = judged(island, hour(island, *DIESEL_ALONE), islanding(island, 0, 0, 0.05))
    assert found.ending == Ending.SETTLED


def test_a_contactor_drops_out_unless_the_sag_is_brief_or_its_load_was_shed():
    island = works(dropout_pu=0.7)
    point = hour(island, *DIESEL_ALONE)
    why = judged(island, point, islanding(island, 0.3, 0, 0.03))[1]
    assert why == "the motor of works drops out at 0.02 s, below 0.7 p.u."
    assert not judged(island, point, islanding(island, 0.3, 0, 0.015))[1]


def test_an_armed_motor_drops_after_the_tie_opens():
    island = replace(works(), shed_delay_s=0.1)
    point = hour(island, *DIESEL_ALONE, pv_kw=0)
    point = replace(point, armed_kva=point.load_kva * (np.array(island.buses) == "works"))
    found, _ = judged(island, point, islanding(island, *SAG), time_s=np.array([0.19, 0.21]))
    assert np.isnan(found.motor_speed[0]).tolist() == [False, True]
    # Only the office is left, of which 40 kW follow the square of the voltage.
    main = island.bus_number["main"]
    office_kw = 60 + 40 * (found.settled_pu[main] / found.before_pu[main]) ** 2
    assert found.settled_kva[DIESEL].real == pytest.approx(office_kw, rel=1e-5)


def test_a_motor_that_cannot_start_or_run_is_named():
    island = works(grid=False)
    point = at_rest(island, hour(island, 200, 50))
    heavy = motor_start(
        "crusher", "works", 40, replace(MOTORS["fan"], torque_exponent=0), 0.577, 99
    )
    found, why = judged(island, point, heavy, time_s=np.array([50.0]))
    assert found.motor_speed[-1, 0] == pytest.approx(0, abs=1e-9)
    assert "the starting motor of crusher is below 0.85 of its speed for" in why
    island = works(motor=replace(MOTORS["fan"], x_transient_pu=0.46))
    why = judged(island, hour(island, 0, works_kw=900), islanding(island))[1]
    assert why.startswith("the motor of works cannot draw its kW")


def test_a_starter_gives_full_voltage_when_its_time_is_over():
    island = works(grid=False)
    point = at_rest(island, hour(island, 200, 50))
    soon = motor_start("pump", "works", 75, start_voltage_pu=0.577, start_s=0.5)
    direct_s, soon_s, late_s = (
        judged(island, point, event)[0].run_up_s[-1] for event in (PUMP, soon, STAR_DELTA)
    )
    # Torque goes with the square of the voltage, so the first 0.5 s count as about a third.
    assert soon_s == pytest.approx(direct_s + 0.5 * 2 / 3, abs=0.05)
    assert late_s > 2


def test_a_machine_that_settles_above_its_rating_fails():
    island = works(diesel={"rating_kva": 300})
    found, why = judged(island, hour(island, 200 + 150j), islanding(island), Limits(9, 99, 9))
    current_pu = abs(found.settled_kva[DIESEL]) / found.settled_pu[1] / 300
    assert f"the current of diesel is {current_pu:.3f} p.u. once settled" in why


def test_the_voltage_rolls_off_beyond_the_knee():
    settled = []
    for slope in (0, 2):
        island = works(diesel={"roll_off_slope": slope, "exciter_gain": 1000, "voltage_droop": 0})
        settled.append(judged(island, hour(island, 150 + 120j), islanding(island))[0])
    fall_pu = settled[0].settled_pu[1] - settled[1].settled_pu[1]
    assert fall_pu == pytest.approx(2 * (settled[1].metrics[2] - 0.5) / 60, rel=0.01)


@pytest.mark.parametrize("on_network", [False, True])
def test_a_cloud_is_a_ramp_that_starts_once_the_spare_sun_is_gone(on_network):
    island, _ = lone_battery(0)
    pv = Connection(unit=Unit(name="pv", control="none", capacity_kw=50), bus="a", rating_kva=60)
    island, room_kw = replace(island, connections=[*island.connections, pv]), np.array([[90.0, 0]])
    point = OperatingPoints(
        *(np.array([[40 + 0j]]), np.array([[0j, 40]]), room_kw > 0, room_kw, room_kw),
        availability_kw=np.array([[100.0, 50]]),
    )
    time_s = np.array([0.9, 2, 3.9, 30])
    found = simulate(
        island, point, cloud([1], 0.8, 4), on_network=on_network, time_s=time_s, rocof_window_s=0
    )
    # 10 kW a second from 1 s to 4 s, through a lag of M/D = 0.2 s.
    since_s = (time_s[:3] - 1).clip(0)
    lagged_kw = [*(10 * (since_s + 0.2 * np.expm1(-since_s / 0.2))), 30]
    assert found.deviation_hz[0] == pytest.approx(np.array(lagged_kw) * 50 / 5000, abs=1e-4)
    assert found.metrics[0, 1] == pytest.approx(10 * 50 / 5000, rel=2e-3)


def test_a_sag_needs_the_network():
    island, point = lone_battery(50)
    with pytest.raises(ValueError, match="needs voltages"):
        simulate(island, point, islanding(island, 0.5, 0, 0.1), on_network=False)


@pytest.mark.parametrize("name", MOTORS)
def test_the_starting_current_is_that_of_the_equivalent_circuit(name):
    motor = MOTORS[name].with_starting_current(6, 60)
    # With all the leakage in the stator, X′ is that leakage and the rest magnetises.
    magnetising = motor.x_pu - motor.x_transient_pu
    rotor = magnetising / (2 * math.pi * 60 * motor.t_transient_s)
    stator = complex(motor.r_pu, motor.x_transient_pu)
    assert 1 / abs(stator + 1 / (1 / rotor + 1 / (1j * magnetising))) == pytest.approx(6)

    def drawn_pu(slip):
        return (1 / (stator + 1 / (slip / rotor + 1 / (1j * magnetising)))).real

    island, point = lone_battery(50)
    island = replace(island, frequency_hz=60, loads=load_devices("a", "a", 1, motor))
    slip = brentq(lambda slip: drawn_pu(slip) - 0.8, 1e-6, 0.1)
    assert simulate(island, point).slowest_speed[0, 0] == pytest.approx(1 - slip)


def test_impossible_motors_are_refused():
    for make, key in (
        (lambda: replace(MOTORS["fan"], x_transient_pu=0.9), "x_transient_pu"),
        (lambda: replace(MOTORS["fan"], inertia_s=0), "inertia_s"),
        (lambda: MOTORS["fan"].with_starting_current(1.2, 60), "starting_current_pu"),
        (lambda: MOTORS["fan"].with_starting_current(40, 60), "starting_current_pu"),
    ):
        with pytest.raises(MotorDataError) as caught:
            make()
        assert caught.value.key == key


def jacobian_of(island, point, monkeypatch):
    found = []
    monkeypatch.setattr(batch, "find_instabilities", lambda *given: found.append(given[-1][0]))
    simulate(island, point)
    return found[0]


def test_a_ratio_is_the_same_as_referring_all_beyond_it(monkeypatch):
    island, point = lone_battery(60)
    point = replace(point, load_kva=np.array([[0, 70 + 30j]]))
    rates = [
        np.sort_complex(
            np.linalg.eigvals(jacobian_of(replace(island, lines=[each]), point, monkeypatch))
        )
        for each in (
            Transformer("a", "b", 0.4, 100, 0.1, 3, 1.1),
            Transformer("a", "b", 0.4, 100, 0.1 / 1.1**2, 3),
        )
    ]
    assert rates[0] == pytest.approx(rates[1], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("governor_gain", [15, 60, 75, 120])
def test_with_many_motors_stability_is_as_all_the_eigenvalues_say(governor_gain, monkeypatch):
    island, rng = works(), np.random.default_rng(0)
    diesel, *others = island.connections
    diesel = replace(diesel, unit=replace(diesel.unit, governor_gain=governor_gain))
    motors = [replace(MOTORS["fan"], inertia_s=inertia_s) for inertia_s in rng.uniform(0.1, 1, 60)]
    loads = [device for motor in motors for device in load_devices("", "works", 0.002, motor)]
    island = replace(island, connections=[diesel, *others], loads=loads)
    point = at_rest(island, hour(island, 200))
    ending = simulate(island, point).ending[0]
    matrix = jacobian_of(island, point, monkeypatch)
    stable = np.linalg.eigvals(matrix).real.max() < GROWTH_PER_S
    assert stable == (governor_gain == 15) or governor_gain in (60, 75)
    assert decays(matrix, 55) == stable == (ending == Ending.SETTLED)


def test_random_sags_do_not_hang_on_the_numerics():
    """The thousand of `benchmarks/`, in short. The last four seeds sag to nearly nothing."""
    verdicts = []
    for seed in (*range(60), 321, 381, 543, 838):
        usual, tight = random_sags.verdict(seed)[0], random_sags.verdict(seed, TIGHT_TOLERANCE)[0]
        assert names_in(usual) == names_in(tight)
        assert not names_in(usual) & random_sags.NUMERICAL
        verdicts.append(bool(usual))
    assert 15 < sum(verdicts) < 50

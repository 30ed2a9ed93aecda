import math
from dataclasses import replace

import numpy as np
import pytest

from dynamics import FullModel, Unit, limited_metrics
from dynamics.reference.clipped_system import ClippedSystem, reference_metrics
from dynamics.response import Ending
from dynamics.simulation import simulate_limited
from dynamics.units import Fleets
from tests.fleets import PV1, PV2, SG1, random_fleet

BATTERY = Unit(name="battery", control="vsm", capacity_kw=100, inertia_s=10, damping=20)


def clipped(units, lost_kw, headroom_kw, footroom_kw=None, window_s=0.1):
    return limited_metrics(
        units,
        lost_kw,
        50,
        headroom_kw=headroom_kw,
        footroom_kw=footroom_kw or [50] * len(units),
        rocof_window_s=window_s,
    )


@pytest.mark.parametrize("seed", range(15))
def test_equals_simulated_when_nothing_clips(seed):
    units, window_s = random_fleet(seed), (0.1, 0, 0.5, 0.1)[seed % 4]
    room = [1e4] * len(units)
    expected = FullModel(units, 50).metrics(-5, window_s).as_array()
    assert clipped(units, -5, room, room, window_s).as_array() == pytest.approx(expected, rel=2e-5)


@pytest.mark.slow
def test_agrees_with_python_controls_nonlinear_simulation():
    changed = collapsed = 0
    for seed in range(40):
        units, rng = random_fleet(seed), np.random.default_rng(seed)
        capacity_kw = np.array([unit.capacity_kw for unit in units])
        output_kw = capacity_kw * rng.uniform(-0.3, 1.3, len(units)).clip(0, 1)
        lost_kw = capacity_kw.sum() * rng.uniform(-0.25, 0.25)
        rooms = (capacity_kw - output_kw).tolist(), output_kw.tolist()
        found = clipped(units, lost_kw, *rooms)
        expected = reference_metrics(ClippedSystem(units, lost_kw, *rooms), 50, 0.1)
        if expected is None:
            assert found is None
            collapsed += 1
            continue
        assert found.as_array() == pytest.approx(expected.as_array(), rel=1e-3)
        changed += found.nadir_hz > 1.01 * FullModel(units, 50).metrics(lost_kw).nadir_hz
    assert changed >= 10
    assert collapsed >= 2


def test_one_converter_is_a_first_order_lag():
    qss_hz = 50 * 20 / 2000
    expected = [qss_hz, qss_hz * (1 - math.exp(-0.1 / 0.5)) / 0.1, qss_hz]
    assert clipped([BATTERY], 20, [20]).as_array() == pytest.approx(expected, rel=1e-5)


def test_a_full_converter_leaves_the_rest_to_its_twin():
    # One gives its 5 kW throughout, so the other sees a step of 15 kW.
    expected = [50 * 15 / 2000, 50 * 15 / 1000, 50 * 15 / 2000]
    found = clipped([BATTERY, BATTERY], 20, [5, 80], window_s=0)
    assert found.as_array() == pytest.approx(expected, rel=1e-6)


def test_a_droop_converter_that_fills_up_changes_the_time_constant():
    # x = 0.005·(1 − e^(−4t)) until the droop unit gives 5 kW at x = 0.0025,
    # then x = 0.0075 − 0.005·e^(−2(t − t1)).
    droop = Unit(name="droop", control="droop", capacity_kw=100, droop=0.05)
    full_at_s = math.log(2) / 4
    at_half_second = 0.0075 - 0.005 * math.exp(-2 * (0.5 - full_at_s))
    found = clipped([BATTERY, droop], 20, [80, 5], window_s=0.5)
    assert found.as_array() == pytest.approx([0.375, 50 * at_half_second / 0.5, 0.375], rel=1e-4)


@pytest.mark.parametrize(("headroom_kw", "survives"), [(19.91, True), (19.89, False), (0, False)])
def test_the_last_forming_converter_may_be_overloaded_by_a_thousandth(headroom_kw, survives):
    assert (clipped([BATTERY], 20, [headroom_kw]) is not None) == survives


def test_a_lagging_converter_cannot_carry_the_first_instant():
    assert clipped([BATTERY, PV1], 20, [10, 300]) is None


def test_a_machine_at_full_output_settles_on_its_damping_or_collapses():
    assert clipped([SG1], 30, [0]).qss_hz == pytest.approx(50 * 30 / 252)
    assert clipped([SG1], 51, [0]) is None
    assert clipped([replace(SG1, damping=0)], 1, [0]) is None


def test_pv_at_night_gives_nothing():
    alone = FullModel([SG1], 50).metrics(30).as_array()
    found = clipped([SG1, PV1, PV2], 30, [200, 0, 0], [80, 0, 0])
    assert found.as_array() == pytest.approx(alone, rel=1e-5)


def test_an_export_meets_the_floor():
    assert clipped([SG1, PV2], -30, [1, 2], [40, 5]) == clipped([SG1, PV2], 30, [40, 5], [1, 2])


def test_outcomes_curves_and_demand():
    fleets = Fleets.of([SG1, PV2], np.array([[1, 1], [0, 1], [1, 0], [1, 1]]))
    room = np.array([[100.0, 5.0]] * 4)
    time_s = np.linspace(0, 30, 50)
    found = simulate_limited(fleets, np.array([30, 30, 270, 0.0]), room, room, 50, 0.1, time_s)
    assert list(found.ending) == [Ending.SETTLED, Ending.NO_GRID, Ending.FREQUENCY_COLLAPSE, 0]
    assert found.unit_kw[0].sum(axis=0) == pytest.approx(30)
    assert found.unit_kw[0, 1].max() == pytest.approx(5)
    assert found.rise_kw[0, 0] == pytest.approx(found.metrics[0, 0] / 50 * 280 / 0.03, rel=1e-3)
    assert np.isnan(found.metrics[1:3]).all()
    assert not found.metrics[3].any()


def test_a_valve_that_meets_its_limit_within_the_first_step():
    machine = Unit(
        name="g",
        control="synchronous",
        capacity_kw=261.1248,
        inertia_s=12.858756,
        damping=1.0016788,
        gain=0.96471536,
        droop=0.033093875,
        turbine_fraction=0.38016809,
        time_constant_s=7.4773179,
    )
    event = [machine], 19.770514, [1.520595], [259.6]
    expected = reference_metrics(ClippedSystem(*event), 50, 0.1).as_array()
    assert clipped(*event).as_array() == pytest.approx(expected, rel=2e-4)

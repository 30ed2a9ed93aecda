"""Linearised gensets: python-control against the block diagram, and the batch against both."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from dynamics import FullModel
from dynamics.linear.batch import simulate_linear
from dynamics.response import Ending
from dynamics.units import Fleets
from tests.dynamics.gensets import GENSET, ISOCHRONOUS, Event, random_event
from tests.fleets import PV2


def batch(units, output_kw, window_s=0.1):
    return simulate_linear(
        Fleets.of(units), 60, window_s, signals=True, output_kw=np.array([output_kw], dtype=float)
    )


def kw_per_fall(unit, output_kw, s):
    """A lone set's extra power, with a true dead time."""
    box = (1 + s * unit.t3_s) / (1 + s * unit.t1_s + s**2 * unit.t1_s * unit.t2_s)
    actuator = unit.governor_gain * (1 + s * unit.t4_s) / (1 + s * unit.t5_s) / (1 + s * unit.t6_s)
    throttle = 1 / (s / (box * actuator) + unit.droop)
    torque = throttle * np.exp(-s * unit.dead_time_s)
    return unit.capacity_kw * (torque + s * unit.inertia_s) - output_kw


@pytest.mark.parametrize(
    "unit", [GENSET, ISOCHRONOUS, replace(GENSET, t2_s=0, t5_s=0, t6_s=0, dead_time_s=0)]
)
@pytest.mark.parametrize("copies", [1, 12])
def test_the_full_model_is_the_block_diagram(unit, copies):
    model, s = FullModel([unit] * copies, 60, [200] * copies), 1j * np.geomspace(0.01, 50, 20)
    expected = 60 / kw_per_fall(unit, 200, s) / copies
    assert model.stable
    assert model.system(s)[0, 0] == pytest.approx(expected, rel=1e-7)
    assert model.transfer_function()(s) == pytest.approx(expected, rel=1e-7)
    assert model.step_response(30).unit_kw == pytest.approx(30 / copies)


@pytest.mark.parametrize("seed", range(30))
def test_the_batch_of_gensets_is_the_full_model(seed):
    (units, output_kw, _), window_s = random_event(seed), (0.1, 0.1, 0.5, 0)[seed % 4]
    model, found = FullModel(units, 60, output_kw), batch(units, output_kw, window_s)
    assert found.metrics[0] == pytest.approx(model.metrics(1, window_s).as_array(), rel=3e-4)
    ranges = np.vstack([found.least_signal, found.greatest_signal])
    assert ranges == pytest.approx(np.array(model.signal_ranges()), abs=5e-4)


def test_a_genset_is_taken_at_its_capacity_unless_its_output_is_given():
    full, light = (FullModel([GENSET], 60, [kw]).metrics(1) for kw in (500, 100))
    assert FullModel([GENSET], 60).metrics(1) == full
    assert full.qss_hz == pytest.approx(60 / (500 / 0.05 - 500))
    assert full.nadir_hz > 1.05 * light.nadir_hz
    with pytest.raises(ValueError, match="output_kw must hold"):
        FullModel([GENSET, PV2], 60, [100])


def test_a_small_loss_is_linear():
    event = Event([ISOCHRONOUS, GENSET, PV2], [300, 100, 100], 0.5)
    expected = FullModel(event.units, 60, event.output_kw).metrics(0.5).as_array()
    assert event.limited().metrics[0] == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("unit", [GENSET, ISOCHRONOUS, replace(GENSET, inertia_s=0.5)])
def test_every_model_turns_unstable_at_the_same_dead_time(unit):
    def growth_per_s(dead_time_s):
        model = FullModel([replace(unit, dead_time_s=dead_time_s)], 60, [200])
        return model.system.poles().real.max()

    border_s = brentq(growth_per_s, 0.02, 1)
    poles = FullModel([replace(unit, dead_time_s=border_s)], 60, [200]).system.poles()
    # With a true dead time too, the set swings by itself there.
    swing = poles[poles.real.argmax()]
    assert abs(kw_per_fall(replace(unit, dead_time_s=border_s), 200, swing)) < 1
    for share, stable in ((0.98, True), (1.02, False)):
        units = [replace(unit, dead_time_s=share * border_s)]
        model, found = FullModel(units, 60, [200]), batch(units, [200])
        assert (model.stable, not found.unstable[0]) == (stable, stable)
        assert found.metrics[0] == pytest.approx(model.metrics(1).as_array(), rel=3e-4)
        outcome = Event(units, [200], 1).limited().ending
        assert outcome == (Ending.SETTLED if stable else Ending.UNSTABLE)

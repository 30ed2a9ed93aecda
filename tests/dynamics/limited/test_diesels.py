"""Gensets, deadbands and overload in the compiled engine, against what shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import cont2discrete, tf2ss

from dynamics import Unit
from dynamics.reference.clipped_system import ClippedSystem
from dynamics.response import Ending
from tests.dynamics.gensets import BATTERY, GENSET, ISOCHRONOUS, Event, random_event
from tests.fleets import PV2, SG1

PV = Unit(
    name="pv", control="droop", capacity_kw=300, droop=0.05, time_constant_s=0.2, deadband_hz=0.036
)


def assert_as_in_lsoda(event, window_s=0.1):
    found, expected = event.limited(window_s), event.reference(window_s)
    assert (found.ending[0] == Ending.SETTLED) == (expected is not None)
    if expected is not None:
        assert found.metrics[0] == pytest.approx(expected.as_array(), rel=5e-4)
    return found


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        (Event([GENSET], [200], 100), (1.806, 7.689, 0.6188)),
        (Event([ISOCHRONOUS], [200], 100), (1.269, 7.351, 0)),
        (Event([GENSET], [350], 120), (2.276, 9.346, 0.7560)),
        (Event([GENSET, PV], [200, 100], 100), (0.996, 7.226, 0.3951)),
    ],
)
def test_check_values_of_a_genset(event, expected):
    assert event.limited().metrics[0] == pytest.approx(expected, rel=3e-3)
    assert event.reference().as_array() == pytest.approx(expected, rel=3e-3)


@pytest.mark.slow
def test_random_gensets_agree_with_lsoda():
    seen = set()
    for seed in (22, 25, 26, 27, 28, 30, 33, 34, 39, 40):
        event = random_event(seed)
        found = assert_as_in_lsoda(event, (0.1, 0.1, 0.5, 0)[seed % 4])
        engines = [n for n, unit in enumerate(event.units) if unit.control == "diesel"]
        room_kw = np.array(event.headroom_kw if event.lost_kw > 0 else event.output_kw)
        asked_kw = found.rise_kw if event.lost_kw > 0 else found.fall_kw
        kinds = {
            "lost": found.ending[0] != Ending.SETTLED,
            "export": event.lost_kw < 0,
            "load sharing": sum(unit.droop == 0 for unit in event.units) > 1,
            "deadband": any(unit.deadband_hz for unit in event.units),
            "throttle at a stop": (asked_kw[0] > room_kw - 1e-3)[engines].any(),
            "overload": found.overtime_s.any(),
        }
        seen |= {kind for kind, holds in kinds.items() if holds}
    assert seen == set(kinds)


SPECIAL = {
    "no lags": Event([replace(GENSET, t2_s=0, t5_s=0, t6_s=0, dead_time_s=0)], [200], 100),
    "leaving the upper stop": Event([ISOCHRONOUS, PV], [500, 200], -150),
    "leaving the lower stop": Event([ISOCHRONOUS], [0], 150),
    "sharing with a full set": Event([ISOCHRONOUS, ISOCHRONOUS], [490, 100], 120),
    "too little torque": Event([GENSET], [350], 135),
    "hunting": Event([replace(ISOCHRONOUS, deadband_hz=0.05), BATTERY], [200, 0], 50),
    "resting on a corner": random_event(1178),
    "a full battery at nominal frequency": random_event(1441),
    "barely leaving a stop": random_event(849),
    "resting against a stop": random_event(1199),
    "barely pressing a stop": random_event(172),
    "no diesel": Event([replace(SG1, deadband_hz=0.1, overload=1.1), PV], [270, 290], 40),
}


@pytest.mark.parametrize("name", SPECIAL)
def test_special_gensets_agree_with_lsoda(name):
    assert_as_in_lsoda(SPECIAL[name])


def fall_with_a_true_dead_time_hz(event, step_s=5e-4, span_s=3.0):
    """A lone set by fixed steps, with its throttle's past in a buffer."""
    (unit,), start = event.units, event.output_kw[0] / event.units[0].capacity_kw
    load = start + event.lost_kw / unit.capacity_kw
    leads = unit.governor_gain * np.polymul([unit.t3_s, 1], [unit.t4_s, 1])
    actuator = np.polymul([unit.t5_s, 1], [unit.t6_s, 1])
    lags = np.polymul([unit.t1_s * unit.t2_s, unit.t1_s, 1], actuator)
    a, b, c, _, _ = cont2discrete(tf2ss(leads, lags), step_s)
    state, falls, opening = np.zeros(4), [0.0], 0.0
    throttles = [start] * (round(unit.dead_time_s / step_s) + 2)
    delay = len(throttles) - 1
    for _ in range(round(span_s / step_s)):
        # Each step takes its inputs at its middle.
        torque = (throttles[-delay] + throttles[1 - delay]) / 2
        fall = falls[-1] + step_s / 2 * (load / (1 - falls[-1]) - torque) / unit.inertia_s
        falls.append(falls[-1] + step_s * (load / (1 - fall) - torque) / unit.inertia_s)
        change = (3 * throttles[-1] - throttles[-2]) / 2 - start
        state = a @ state + b[:, 0] * (fall - unit.droop * change)
        before, opening = opening, c[0] @ state
        throttle = throttles[-1] + step_s * (before + opening) / 2
        throttles.append(min(max(throttle, 0), unit.overload))
    return step_s * np.arange(len(falls)), 60 * np.array(falls)


@pytest.mark.parametrize(
    "event",
    [
        Event([GENSET], [350], 120),
        Event([ISOCHRONOUS], [150], -140),
        Event([replace(ISOCHRONOUS, dead_time_s=0.06)], [200], 100),
        Event([replace(GENSET, dead_time_s=0.1, governor_gain=10)], [200], 100),
    ],
)
def test_a_true_dead_time_gives_the_same(event):
    time_s, expected_hz = fall_with_a_true_dead_time_hz(event)
    found, nadir_hz = event.limited(time_s=time_s), np.abs(expected_hz).max()
    rocof = np.abs(expected_hz[200:] - expected_hz[:-200]).max() / 0.1
    assert found.metrics[0, 0] == pytest.approx(nadir_hz, rel=3e-4)
    assert found.metrics[0, 1] == pytest.approx(rocof, rel=2e-3)
    assert found.deviation_hz[0] == pytest.approx(expected_hz, abs=3e-3 * nadir_hz)


@pytest.mark.parametrize("dead_time_s", [0.15, 0.25])
def test_a_dead_time_beyond_the_window_overstates_rocof_a_little(dead_time_s):
    # The Padé form ripples before the dead time is over, where the true torque is still.
    event = Event([replace(GENSET, dead_time_s=dead_time_s)], [200], 100)
    _, expected_hz = fall_with_a_true_dead_time_hz(event)
    nadir_hz, rocof, _ = event.limited().metrics[0]
    assert nadir_hz == pytest.approx(expected_hz.max(), rel=3e-4)
    assert 1 < rocof / (np.abs(expected_hz[200:] - expected_hz[:-200]).max() / 0.1) < 1.01


def test_a_first_instant_far_faster_than_the_first_step():
    """The forming converter is full at once, and the lagging one takes over within 0.1 ms."""
    forming = Unit(name="forming", control="vsm", capacity_kw=560, inertia_s=17, damping=5)
    lagging = replace(forming, capacity_kw=640, inertia_s=12, damping=15, time_constant_s=0.015)
    light = replace(GENSET, capacity_kw=75, inertia_s=0.43)
    assert_as_in_lsoda(Event([forming, lagging, light], [48, 570, 71], -246))


def test_isochronous_sets_share_by_their_ratings():
    small = replace(ISOCHRONOUS, capacity_kw=250, governor_gain=6, inertia_s=2)
    found = Event([ISOCHRONOUS, small, PV2], [100, 150, 50], 90).limited(time_s=np.array([200.0]))
    assert found.metrics[0, 2] == 0
    assert found.unit_kw[0, :, 0] == pytest.approx([60, 30, 0], abs=1e-2)


@pytest.mark.parametrize("lost_kw", [0, 1, 100])
def test_a_long_dead_time_is_unstable(lost_kw):
    event = Event([replace(GENSET, dead_time_s=1)], [200], lost_kw)
    assert assert_as_in_lsoda(event).ending == Ending.UNSTABLE


def test_the_overload_timer_counts_the_time_above_capacity():
    time_s = np.linspace(0, 6, 6001)
    event = Event([replace(BATTERY, overload=1.5), GENSET], [140, 100], 150)
    found = event.limited(time_s=time_s)
    above_s = 1e-3 * np.count_nonzero(140 + found.unit_kw[0, 0] > 200.2)
    assert above_s > 0.2
    assert found.overtime_s[0] == pytest.approx([above_s, 0], abs=0.01)


def test_the_overload_timer_of_a_genset_follows_its_throttle():
    # Loads of 99, 102 and 112 % of capacity. In the first the throttle only overshoots.
    brief, lasting, beyond = (
        Event([replace(ISOCHRONOUS, overload=1.1)], [420], lost_kw).limited()
        for lost_kw in (75, 90, 140)
    )
    assert 0.2 < brief.overtime_s[0, 0] < 3
    assert (lasting.ending, lasting.overtime_s) == (Ending.SETTLED, np.inf)
    assert beyond.ending == Ending.FREQUENCY_COLLAPSE


def test_a_deadband_needs_the_frequency():
    with pytest.raises(ValueError, match="frequency_hz must be given"):
        ClippedSystem([GENSET, PV], 10, [50, 50], [50, 50])


@pytest.mark.parametrize("seed", range(20))
def test_gensets_on_a_short_line_give_the_limited_model(seed):
    event = random_event(seed)
    # On a network nothing clips a converter that forms the grid, so those are left out.
    kept = [n for n, unit in enumerate(event.units) if unit.is_machine or not unit.forms_grid]
    event = Event([event.units[n] for n in kept], [event.output_kw[n] for n in kept], event.lost_kw)
    found = event.phasor(1e-7 + 1e-7j, stiffness=30)
    assert found.metrics == pytest.approx(event.limited().metrics, rel=5e-3, nan_ok=True)


@pytest.mark.parametrize("seed", [296, 1069, 1336, 1594])
def test_a_converter_that_isochronous_sets_leave_on_its_limit_settles(seed):
    assert random_event(seed).phasor(0.02 + 0.02j, 100).ending == Ending.SETTLED


@pytest.mark.parametrize("seed", range(12))
def test_gensets_at_rest_stay_at_rest(seed):
    event = random_event(seed)._replace(lost_kw=0.0)
    assert not event.limited().metrics.any()
    assert event.phasor(1e-3j).ending == Ending.SETTLED

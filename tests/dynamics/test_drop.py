"""Loads that drop after a delay, in each model and against something independent."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.random_islands import random_island
from dynamics import FullModel, Unit, limited_metrics
from dynamics.linear.batch import simulate_linear
from dynamics.reference.clipped_system import ClippedSystem, reference_metrics
from dynamics.simulation import simulate
from dynamics.units import Fleets
from tests.fleets import PV2, SG1, random_fleet

#: Lost and shed kW, the delay and the RoCoF window: too little, too much, and the edges.
EVENTS = [
    (40, 25, 0.16, 0.5),
    (15, 50, 0.1, 0.1),
    (30, 30, 0.3, 0.1),
    (0, 20, 0.2, 0.5),
    (-10, 20, 0.1, 0.0),
    (40, 25, 0.0, 0.1),
    (20, 45, 8.0, 0.0),
]


def superposed(units, lost_kw, shed_kw, delay_s, window_s):
    """lost·r(t) − shed·r(t − delay), from python-control's step response on an even grid."""
    step_s, model = 1e-3, FullModel(units, 50)
    r = np.asarray(model.step_response(1.0, step_s * np.arange(20_001)).deviation_hz)
    fall = lost_kw * r - shed_kw * np.append(np.zeros(round(delay_s / step_s)), r)[: len(r)]
    qss, rows = abs(lost_kw - shed_kw) * model.metrics(1).qss_hz, round(window_s / step_s)
    return max(np.abs(fall).max(), qss), np.abs(fall[rows:] - fall[:-rows]).max() / window_s, qss


def linear(units, lost_kw, shed_kw, delay_s, window_s):
    event = {"lost_kw": lost_kw, "shed_kw": shed_kw, "shed_delay_s": delay_s}
    return simulate_linear(Fleets.of(units), 50, window_s, **event).metrics[0]


@pytest.mark.parametrize("event", [each for each in EVENTS if each[3]])
def test_the_linear_response_is_a_superposition(event):
    units = [SG1, PV2]
    assert linear(units, *event) == pytest.approx(superposed(units, *event), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(("seed", "event"), list(enumerate(EVENTS * 2)))
def test_the_engine_matches_python_control_on_random_fleets(seed, event):
    units = random_fleet(seed)
    expected = FullModel(units, 50).metrics_with_drop(*event).as_array()
    assert linear(units, *event) == pytest.approx(expected, rel=2e-4, abs=1e-6)


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("diesel", [False, True])
def test_limited_matches_lsoda_with_units_at_their_limits(event, diesel):
    lost_kw, shed_kw, delay_s, window_s = event
    genset = Unit(name="genset", control="diesel", capacity_kw=300, inertia_s=2, droop=0.04)
    units, rooms_kw = [genset if diesel else SG1, PV2], ([45, 1.0], [60, 0.5])
    system = ClippedSystem(units, lost_kw, *rooms_kw, None, 50, shed_kw, delay_s)
    expected = reference_metrics(system, 50, window_s).as_array()
    found = limited_metrics(
        units,
        lost_kw,
        50,
        headroom_kw=rooms_kw[0],
        footroom_kw=rooms_kw[1],
        rocof_window_s=window_s,
        shed_kw=shed_kw,
        shed_delay_s=delay_s,
    ).as_array()
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-5)
    assert found[0] > 1.05 * linear(units, *event)[0], "the limits must matter"


@pytest.mark.parametrize(("seed", "share"), [(0, 0.05), (1, 0.1), (2, 0.25)])
def test_short_lines_give_the_limited_model(seed, share):
    island, point = random_island(seed, ["machine", "forming", "droop"])
    short = [replace(line, r_ohm=1e-7, x_ohm=1e-7) for line in island.lines]
    stiff = [replace(each, rating_kva=100 * each.rating_kva) for each in island.connections]
    load_kva, output_kva = point.load_kva.real + 0j, point.output_kva.real + 0j
    point = replace(point, load_kva=load_kva, output_kva=output_kva, armed_kva=share * load_kva)
    island = replace(island, lines=short, connections=stiff, shed_delay_s=0.15)
    expected = limited_metrics(
        island.units,
        (load_kva.sum() - output_kva.sum()).real,
        island.frequency_hz,
        headroom_kw=point.headroom_kw[0],
        footroom_kw=point.footroom_kw[0],
        shed_kw=share * load_kva.sum().real,
        shed_delay_s=0.15,
    )
    found = simulate(island, point)
    assert found.metrics[0] == pytest.approx(expected.as_array(), rel=5e-3)


def test_like_gensets_of_different_sizes_agree_with_python_control():
    small = Unit(name="small", control="diesel", capacity_kw=100, inertia_s=1.2)
    units = [small, replace(small, capacity_kw=250), replace(small, droop=0.03, t5_s=0)]
    found = simulate_linear(Fleets.of(units), 50, 0.1, signals=True)
    model = FullModel(units, 50)
    assert found.metrics[0] == pytest.approx(model.metrics(1, 0.1).as_array(), rel=1e-5)
    assert found.greatest_signal[0] == pytest.approx(model.signal_ranges()[1], rel=1e-5)

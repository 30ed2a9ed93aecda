"""The `phasor` model against regression values, `limited`, closed forms and its own invariants."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dynamics
from benchmarks.random_islands import random_island, random_kinds
from dynamics import Connection, Island, Limits, Line, Unit, limited_metrics, phasor_metrics
from dynamics.events.limits import VoltageLimits, limits_of
from dynamics.events.verdict import failures
from dynamics.island import OperatingPoints
from dynamics.network.power_flow import power_flow
from dynamics.response import Ending
from dynamics.simulation import TIGHT_TOLERANCE, simulate
from planner import load_case

SEEDS = range(25)
MACHINE = Unit(
    name="diesel",
    control="synchronous",
    capacity_kw=200,
    inertia_s=5,
    damping=1,
    droop=0.04,
    turbine_fraction=0.2,
    time_constant_s=1,
)
BATTERY = Unit(name="battery", control="vsm", capacity_kw=100, inertia_s=10, damping=40)
WIDE = Limits(50, 500, 50)


def drawn(seed):
    return random_island(seed, random_kinds(seed, following=True))


def two_buses(*connections, r_ohm=0.02, x_ohm=0.01):
    lines = [Line("tie", "far", r_ohm, x_ohm)]
    return Island(
        frequency_hz=50, voltage_kv=0.4, grid_bus="tie", lines=lines, connections=connections
    )


def at(bus, unit, **data):
    return Connection(unit=unit, bus=bus, **{"rating_kva": unit.capacity_kw / 0.9} | data)


def event(island, far_load_kva, output_kva, room_kw=1e3):
    rooms = np.full((1, len(output_kva)), float(room_kw))
    loads, outputs = (np.array([each], dtype=complex) for each in ([0, far_load_kva], output_kva))
    return simulate(island, OperatingPoints(loads, outputs, rooms > 0, rooms, rooms))


def why(island, found, limits=WIDE, **voltages):
    return failures(island, found, limits_of(island, limits, VoltageLimits(**voltages)))[0]


# Regression values: lost, metrics, and three voltages.
@pytest.mark.parametrize(
    ("output_kva", "headroom_kw", "settings", "lost_kva", "metrics", "voltages_pu"),
    [
        ({"SG1": 190}, {}, [], 35.89 + 96.98j, (0.3861, 0.4557, 0.1887), (0.834, 0.9847, 0.9347)),
        (
            {"SG1": 80 + 40j, "SG2": 80 + 40j},
            {},
            [],
            66.24 + 16.12j,
            (0.3298, 0.3737, 0.1622),
            (0.9515, 1.0453, 0.9536),
        ),
        (
            {"SG2": 100 + 60j, "PV1": 20, "PV2": 40},
            {"PV1": 180, "PV2": 160},
            [],
            68.13 + 35.95j,
            (0.2878, 0.4723, 0.2054),
            (0.8997, 1.0479, 0.9357),
        ),
        (
            {"SG1": 60, "PV1": 200 + 50j},
            {},
            ["units.PV1.time_constant_s=0", "units.PV1.damping=30"],
            -29.68 + 47.25j,
            (0.1001, 0.1582, 0.0753),
            (0.9778, 1.0523, 0.9866),
        ),
    ],
)
def test_check_values(output_kva, headroom_kw, settings, lost_kva, metrics, voltages_pu):
    case, load_kva = load_case("cigre18", settings), {}
    for load in case.spec.loads:
        load_kva[load.bus] = load_kva.get(load.bus, 0) + load.peak_kw / 2 * (
            1 + 1j * load.kvar_per_kw
        )
    found = phasor_metrics(case.island(case.assets), load_kva, output_kva, headroom_kw=headroom_kw)
    assert found.lost_kva == pytest.approx(lost_kva, abs=0.01)
    assert found.as_array() == pytest.approx(metrics, rel=1e-3)
    extremes_pu = found.min_voltage_pu, found.max_voltage_pu, found.min_settled_voltage_pu
    assert extremes_pu == pytest.approx(voltages_pu, abs=2e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_hour_with_nothing_lost_stays_at_rest(seed):
    island, point = drawn(seed)
    load_kva = point.load_kva.copy()
    load_kva[:, 0] -= simulate(island, point).lost_kva
    found = simulate(island, replace(point, load_kva=load_kva))
    assert found.ending == Ending.SETTLED
    assert found.metrics.max() < 1e-6
    for voltage_pu in (found.lowest_pu, found.highest_pu, found.settled_pu):
        assert voltage_pu == pytest.approx(found.before_pu, abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_power_balances_throughout_and_once_settled(seed):
    island, point = drawn(seed)
    found, allowed_kw = simulate(island, point), 1e-7 * point.load_kva.real.sum()
    assert abs(found.lost_kva.real) > 5
    ends = [[island.bus_number[each.from_bus] for each in island.lines], slice(1, None)]
    near_pu, far_pu = (found.settled_phasor_pu[0, end] for end in ends)
    siemens = np.array([1 / complex(each.r_ohm, each.x_ohm) for each in island.lines])
    loss_kw = 1000 * island.voltage_kv**2 * (abs(near_pu - far_pu) ** 2 * siemens.real).sum()
    surplus_kw = (found.settled_kva.sum() - point.load_kva.sum()).real
    assert surplus_kw == pytest.approx(loss_kw, abs=allowed_kw)

    lossless = replace(island, lines=[replace(line, r_ohm=0) for line in island.lines])
    found = simulate(lossless, point, time_s=np.geomspace(1e-3, 30, 200))
    assert found.unit_kw[0].sum(axis=0) == pytest.approx(found.lost_kva[0].real, abs=allowed_kw)


@pytest.mark.parametrize("seed", SEEDS)
def test_short_lines_and_no_reactive_load_give_the_limited_model(seed):
    island, point = drawn(seed)
    short = [replace(line, r_ohm=1e-7, x_ohm=1e-7) for line in island.lines]
    # Rotors swing against each other through their own reactances, so those must be short too.
    stiff = [replace(each, rating_kva=30 * each.rating_kva) for each in island.connections]
    point = replace(point, load_kva=point.load_kva.real + 0j, output_kva=point.output_kva.real + 0j)
    found = simulate(replace(island, lines=short, connections=stiff), point)
    expected = limited_metrics(
        island.units,
        (point.load_kva.sum() - point.output_kva.sum()).real,
        island.frequency_hz,
        headroom_kw=point.headroom_kw[0],
        footroom_kw=point.footroom_kw[0],
    )
    assert found.metrics[0] == pytest.approx(expected.as_array(), rel=5e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_hundredth_of_the_tolerance_changes_little(seed):
    found, tight = (
        simulate(*drawn(seed), **given) for given in ({}, {"tolerance": TIGHT_TOLERANCE})
    )
    assert found.metrics == pytest.approx(tight.metrics, rel=3e-4)
    for key in ("lowest_pu", "highest_pu", "settled_pu"):
        assert getattr(found, key) == pytest.approx(getattr(tight, key), abs=5e-5)


def test_the_power_flow_of_one_line_is_the_root_of_a_quadratic():
    load_kva, impedance = 120 + 50j, (0.1 + 0.05j) / 160
    flow = power_flow(two_buses(r_ohm=0.1, x_ohm=0.05), np.array([[0, load_kva], [0, 1e4]]))
    half = 0.5 - (impedance * load_kva.conjugate()).real
    squared_pu = half + np.sqrt(half**2 - abs(impedance * load_kva) ** 2)
    assert abs(flow.voltage_pu[0, 1]) ** 2 == pytest.approx(squared_pu, rel=1e-10)
    assert flow.grid_kva[0] == pytest.approx(load_kva + impedance * abs(load_kva) ** 2 / squared_pu)
    assert np.isnan(flow.grid_kva[1])


def test_a_lone_converter_is_a_first_order_lag():
    island = two_buses(at("far", BATTERY))
    found = event(island, 50, [20])
    lost_kw = found.lost_kva[0].real
    qss_hz = 50 * 30 / (100 * 40)
    assert lost_kw > 30
    assert found.metrics[0] == pytest.approx([qss_hz, qss_hz * -np.expm1(-0.4) / 0.1, qss_hz], 2e-4)


@pytest.mark.parametrize(
    ("connections", "load_kva", "output_kva", "room_kw", "ending", "words"),
    [
        ([at("tie", MACHINE)], 150, [50], 20, Ending.FREQUENCY_COLLAPSE, "cannot cover"),
        ([at("tie", MACHINE)], 1e4, [50], 150, Ending.NO_POWER_FLOW, "before the event"),
        (
            [at("tie", MACHINE, field_max_pu=1.1)],
            150,
            [140],
            60,
            Ending.FIELD_LIMIT,
            "diesel needs",
        ),
        ([at("tie", replace(BATTERY, time_constant_s=1))], 50, [40], 60, Ending.NO_GRID, "form"),
    ],
)
def test_a_lost_island_has_no_metrics(connections, load_kva, output_kva, room_kw, ending, words):
    island = two_buses(*connections)
    found = event(island, load_kva, output_kva, room_kw)
    assert found.ending == ending
    assert np.isnan(found.metrics).all()
    assert words in why(island, found)


def test_an_island_that_never_settles_fails_on_the_limits_that_it_breaks():
    """A great export into a small battery: the two converters never come to rest."""
    pv = Unit(name="pv", control="none", capacity_kw=900)
    island = two_buses(at("tie", BATTERY), at("far", pv))
    found = event(island, 0, [0, 900])
    assert found.ending == Ending.UNSETTLED
    assert np.isnan(found.metrics).all()
    assert "current of battery is at its limit" in why(island, found)
    assert "not verified" not in why(island, found)


def test_an_unstable_island_fails_even_with_nothing_lost():
    """Long implicit steps would rest on the unstable steady state for ever."""
    nervous = at("far", MACHINE, exciter_gain=2000, exciter_lead_s=0, exciter_lag_s=0.5)
    for connection, ending in ((at("far", MACHINE), Ending.SETTLED), (nervous, Ending.UNSTABLE)):
        found = event(two_buses(connection), 100 + 20j, [100 + 20j])
        assert found.ending == ending
    assert "diesel" in why(two_buses(nervous), found)


def test_units_too_far_apart_lose_synchronism():
    island = two_buses(at("tie", replace(BATTERY, capacity_kw=2000)), at("far", BATTERY), x_ohm=2)
    point = OperatingPoints(
        np.array([[4000, 0j]]), np.array([[0, 0j]]), np.ones((1, 2), bool), *np.full((2, 1, 2), 1e4)
    )
    found = simulate(island, point)
    assert found.ending == Ending.OUT_OF_STEP
    assert "loses synchronism at" in why(island, found)


@pytest.mark.parametrize("lost_kw", [0, 1e-4, -1e-4, 1e-2])
def test_a_valve_that_rests_on_its_limit_settles(lost_kw):
    island = two_buses(at("far", MACHINE))
    assert phasor_metrics(island, {"far": lost_kw + 20j}, {"diesel": 20j}).qss_hz < 1e-3


def test_reasons_name_the_place_the_quantity_and_the_time():
    island = two_buses(at("tie", BATTERY, current_limit_pu=2))
    found = event(island, 110 + 70j, [20], room_kw=80)
    reason = why(island, found, Limits(1, 50, 50), dip_pu=0.05, settled_min_pu=0.99)
    for words in (
        r"nadir 1\.1\d+ Hz is above its limit of 1 at \d",
        r"voltage of bus far is 0\.8\d+ p\.u\. at the first instant, below its limit of 0\.95",
        r"voltage of bus far is 0\.9\d+ p\.u\. once settled",
        r"power of battery is outside its range for good",
    ):
        assert re.search(words, reason), reason
    island = two_buses(at("tie", BATTERY))
    words = "current of battery is at its limit of 1.2 p.u. for good, from the first instant"
    assert words in why(island, event(island, 110 + 70j, [20], room_kw=80))


def test_a_short_overload_is_allowed_and_a_long_one_is_not():
    """The converter takes most of the first instant, and then hands over to the machine."""
    island = two_buses(at("far", MACHINE), at("far", replace(BATTERY, inertia_s=1, damping=5)))
    peak_kw = event(island, 100, [40, 0]).rise_kw[0, 1]
    lasting_s = []
    for room_kw in (0.9 * peak_kw, 0.3 * peak_kw):
        rooms = np.array([[160, room_kw]])
        point = OperatingPoints(
            np.array([[0, 100 + 0j]]), np.array([[40, 0j]]), rooms > 0, rooms, rooms
        )
        found = simulate(island, point, time_s=np.arange(0, 10, 1e-3))
        lasting_s.append((abs(found.unit_kw[0, 1]) > room_kw + 0.1).sum() * 1e-3)
        assert found.overload_s[0, 1] == pytest.approx(lasting_s[-1], abs=5e-3)
        assert bool(why(island, found)) == (lasting_s[-1] > 0.1)
    assert 0 < lasting_s[0] < 0.1 < lasting_s[1]


def test_unknown_names_and_loops_are_refused():
    with pytest.raises(ValueError, match="no bus named near"):
        phasor_metrics(two_buses(at("far", MACHINE)), {"near": 10}, {"diesel": 5})
    with pytest.raises(ValueError, match="to a new bus"):
        replace(two_buses(), lines=[Line("tie", "far", 1, 1), Line("far", "tie", 1, 1)])


@pytest.mark.slow
def test_it_runs_where_no_compiled_code_can_be_kept(tmp_path):
    """A file stands where each cache folder would go, which stops the superuser too."""
    copy = tmp_path / "dynamics"
    shutil.copytree(Path(dynamics.__file__).parent, copy, ignore=shutil.ignore_patterns("__py*"))
    for blocked in (copy / "network" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    program = (
        "import numpy, dynamics, dynamics.network.power_flow as p;"
        "island = dynamics.Island(frequency_hz=50, voltage_kv=1, grid_bus='a', connections=[]);"
        "print(p.__file__, p.power_flow(island, numpy.array([[7 + 0j]])).grid_kva[0].real)"
    )
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=os.environ | home,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == [str(copy / "network" / "power_flow.py"), "7.0"], done.stderr
